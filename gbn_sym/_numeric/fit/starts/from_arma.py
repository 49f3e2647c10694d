"""Start values for a series that is an ARIMA model, however its nodes are arranged.

The first start is that of Hannan and Rissanen: a long autoregression estimates the innovations, and the series is then
regressed on its own past and on theirs. In further starts the moving average nearly cancels some roots of the
autoregression, since that is where the other maxima lie. In a seasonal model, each varies one of the two factors.

References:
    Hannan, E. J. and Rissanen, J. (1982). Recursive estimation of mixed autoregressive-moving average order.
    Biometrika 69, 81-94.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.floats import probe
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._numeric.likelihood.series import SeriesLikelihood

from .targets import Targets, Variation

_ENOUGH_STEPS = 5000  # they give each coefficient to about 0.02, which is close enough for a start
_FEWEST_VALUES = 10  # with fewer, a regression on the past is no better than a guess
_STEPS_PER_LAG = 4  # the long autoregression has at most one lag for so many steps
_MOST_DROPPED = 0.25  # the share of the values that the regression may drop for want of earlier ones
_PRIOR_VARIANCE = 0.25  # of a coefficient; this ridge decides where the two polynomials nearly share a factor
MOST_PERSISTENT = 0.99  # the largest inverse root of an autoregression, since at 1 it has no stationary law
_MOST_AVERAGED = 0.9  # that of a moving average; at 1 the score is zero, whether or not that is a maximum

# Inverse roots of the autoregression and of the moving average. Such a pair makes a narrow dip or peak in the spectrum,
# at its lowest or highest frequency, and changes the rest little.
_CANCELLING_PAIRS = (0.85, 0.97), (-0.85, -0.97), (0.95, 0.8), (-0.95, -0.8)
_PARTIAL_AUTOCORRELATION, _RANDOM_LAGS = (-0.97, 0.5), 4  # at lags 2 to 4; mostly negative, which makes cycles
_CANCELLATION = 0.85, 1  # how nearly a moving average starts at cancelling its autoregression

_Edges = dict[int, Expr]  # by lag
_Factors = list[np.ndarray]  # a polynomial in B and one in B^period


class ArimaForm(NamedTuple):
    """A series as ar(B) differences(B) (y - regression) = ma(B) noise, where B is the step back in time."""

    ar: _Edges
    ma: _Edges
    differences: np.ndarray  # the product of the polynomials that have no parameter
    noise: Expr
    regression: dict[str, Expr]  # by input


def arima_form(recurrence: Recurrence) -> ArimaForm | None:
    """The form of a chain of scalar nodes that leads from the only noise to the only observed node, or else None."""
    nodes = recurrence.step.nodes
    random = {name: node for name, node in nodes.items() if not node.known}
    observed = [name for name, node in random.items() if not node.hidden]
    is_scalar = not recurrence.step.complex and all(node.dim == 1 for node in random.values())
    if len(observed) != 1 or not is_scalar or recurrence.varying:
        return None
    edges: dict[str, dict[str, _Edges]] = {name: {} for name in random}  # by child and parent
    same_step = {(parent, name, 0): edge for name, node in random.items() for parent, edge in node.parents.items()}
    for (parent, child, lag), edge in (same_step | recurrence.lags).items():
        edges[child].setdefault(parent, {})[lag] = edge
    name = observed[0]
    inputs = [parent for parent, own in edges[name].items() if nodes[parent].known and own.keys() == {0}]
    regression = {parent: edges[name].pop(parent)[0] for parent in inputs if name not in edges[name]}
    ars: list[_Edges] = []
    mas: list[_Edges] = []
    differences = np.ones(1)
    while name in edges:
        parents = edges.pop(name)
        own = parents.pop(name, {})
        if any(edge.params for edge in own.values()):
            ars.append(own)
        elif own:
            differences = np.convolve(differences, _polynomial({k: -probe(edge).item() for k, edge in own.items()}))
        if not parents and len(ars) <= 1 and len(mas) <= 1:
            return ArimaForm(next(iter(ars), {}), next(iter(mas), {}), differences, nodes[name].noise, regression)
        if len(parents) != 1 or not nodes[name].noise.is_zero:
            return None
        name, average = parents.popitem()
        if 0 not in average or probe(average.pop(0)).item() != 1:
            return None
        mas += [average] if average else []
    return None


def has_room_for_cancelling_cycle(recurrence: Recurrence) -> bool:
    """Whether the series is an ARIMA model in which a moving average can nearly cancel some roots beside a cycle.

    A cycle takes two roots of the autoregression. With a further root, or with two in the moving average, the model can
    also shape its spectrum at another frequency, and each choice of frequency has its own maximum.
    """
    if (form := arima_form(recurrence)) is None:
        return False
    period = _period([*form.ar], [*form.ma])
    p, q = _orders(form.ar, period)[0], _orders(form.ma, period)[0]
    return (p > 2 and q > 0) or (p == 2 and q >= 2)


class ArimaStarts:
    """Targets for the coefficients and the noise of an `ArimaForm`."""

    def __init__(self, experiment: SeriesLikelihood, form: ArimaForm, values: np.ndarray, slopes: Targets) -> None:
        self.form = form
        self._table = experiment.entry_map.table
        self._slopes = slopes
        self._values = values
        self._period = period = _period([*form.ar], [*form.ma])
        self._orders = _orders(form.ar, period), _orders(form.ma, period)
        self._usual, self._variance = self._estimated([*form.ar], [*form.ma])
        mixed = [k for k in range(2) if self._orders[0][k] and self._orders[1][k]]
        self._pairs = [(k, pair) for pair in _CANCELLING_PAIRS for k in mixed]

    @classmethod
    def of(cls, experiment: SeriesLikelihood) -> ArimaStarts | None:
        """None if the series is no ARIMA model, or if its data are too short or too flat for a regression."""
        series = experiment.series
        if (form := arima_form(series.recurrence)) is None:
            return None
        columns = np.hstack([series.history.observed, *map(series.input_rows, form.regression)])
        table = _differenced(columns, series.history.lengths, form.differences)
        present = np.isfinite(table).all(axis=1)
        if present.sum() < _FEWEST_VALUES:
            return None
        if _has_constant(series.recurrence):
            table -= table[present].mean(axis=0)
        y, inputs = table[:, 0], table[:, 1:]
        sizes = np.linalg.norm(table[present], axis=0)
        if not sizes.all():
            return None
        slopes = np.linalg.lstsq(inputs[present] / sizes[1:], y[present])[0] / sizes[1:]
        sources = [
            source for edge in form.regression.values() for source in experiment.entry_map.table.sources(edge)[0]
        ]
        targets = Targets(np.array(sources, dtype=int), slopes, sizes[0] / sizes[1:])
        starts = cls(experiment, form, y - inputs @ slopes, targets)
        return starts if starts._variance > 0 else None

    def targets(self, variation: Variation | None) -> Targets:
        ar, ma = self._varied(variation) if variation else self._usual
        weights = [-weight for weight in self._weights(ar, self.form.ar)] + self._weights(ma, self.form.ma)
        expressions = [*self.form.ar.values(), *self.form.ma.values(), self.form.noise]
        own = (
            [self._table.sources(expr).item() for expr in expressions],
            [*weights, self._variance],
            [1.0] * len(weights) + [self._variance],
        )
        return Targets(*map(np.append, self._slopes, own))

    def _estimated(self, ar_lags: list[int], ma_lags: list[int]) -> tuple[tuple[_Factors, _Factors], float]:
        """The factors of a stationary autoregression and an invertible moving average, and the noise's variance."""
        ar, ma, variance = _hannan_rissanen(self._values, ar_lags, ma_lags)
        return (_factors(ar, self._period, MOST_PERSISTENT), _factors(ma, self._period, _MOST_AVERAGED)), variance

    def _varied(self, variation: Variation) -> tuple[_Factors, _Factors]:
        """The first turns add each of the cancelling pairs to a model with one lag less. Later ones are random."""
        if variation.turn < len(self._pairs):
            k, roots = self._pairs[variation.turn]
            fewer = (
                [lag for lag in edges if self._power(lag, k) < orders[k]]
                for edges, orders in zip((self.form.ar, self.form.ma), self._orders)
            )
            ar, ma = self._estimated(*fewer)[0]
            ar[k], ma[k] = np.convolve(ar[k], [1, -roots[0]]), np.convolve(ma[k], [1, -roots[1]])
            return ar, ma
        ar, ma = map(list, self._usual)
        with_lags = [k for k in range(2) if self._orders[0][k] or self._orders[1][k]]
        k = variation.rng.choice(with_lags or [0])
        ar[k], ma[k] = _random_pair(self._orders[0][k], self._orders[1][k], variation)
        return ar, ma

    def _power(self, lag: int, factor: int) -> int:
        """The power that the regular factor (0) or the seasonal one (1) contributes to a lag of their product."""
        return lag // self._period if factor else lag % self._period

    def _weights(self, factors: _Factors, lags: Iterable[int]) -> list[float]:
        """The coefficients of the factors' product at these lags."""
        regular, seasonal = (dict(enumerate(factor)) for factor in factors)
        return [regular.get(lag % self._period, 0) * seasonal.get(lag // self._period, 0) for lag in lags]


def _has_constant(recurrence: Recurrence) -> bool:
    return any(node.offset is not None and not node.known for node in recurrence.step.nodes.values())


def _polynomial(coefficients: dict[int, float]) -> np.ndarray:
    """1 + c_1 B + c_2 B^2 + ..., from the c that are not zero."""
    polynomial = np.zeros(max(coefficients, default=0) + 1)
    polynomial[[0, *coefficients]] = [1, *coefficients.values()]
    return polynomial


def _differenced(columns: np.ndarray, lengths: list[int], differences: np.ndarray) -> np.ndarray:
    """The differences of the first rows. They are NaN at gaps, and left out at the start of each series."""
    first = int(np.isfinite(columns[:, 0]).argmax())
    used = slice(first, first + _ENOUGH_STEPS)
    age = np.arange(len(columns)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    table = np.sum([differences[lag] * np.roll(columns[used], lag, axis=0) for lag in np.flatnonzero(differences)], 0)
    return table[np.minimum(age[used], np.arange(len(table))) >= len(differences) - 1]


def _hannan_rissanen(values: np.ndarray, ar: list[int], ma: list[int]) -> tuple[np.ndarray, np.ndarray, float]:
    """The two polynomials, which have terms at these lags, and the variance of the noise. Gaps are interpolated."""
    present, steps = np.isfinite(values), np.arange(len(values))
    y = np.interp(steps, steps[present], values[present])
    longest, most = max([0, *ar, *ma]), len(y) // _STEPS_PER_LAG
    errors = _burg_errors(y, min(max(int(np.log(len(y)) ** 2), 2 * longest), most) if ma else min(longest, most))
    earlier = [np.where(steps >= lag, np.roll(x, lag), 0) for x, lags in ((y, ar), (errors, ma)) for lag in lags]
    rows = present & (steps >= min(max(ar, default=0), steps[present][int(_MOST_DROPPED * present.sum())]))
    X = np.reshape(earlier, (-1, len(y))).T[rows]
    ridge = errors[rows].var() / _PRIOR_VARIANCE * np.eye(X.shape[1])
    weights = np.linalg.lstsq(X.T @ X + ridge, X.T @ y[rows])[0]
    variance = np.mean((y[rows] - X @ weights) ** 2)
    return _polynomial(dict(zip(ar, -weights))), _polynomial(dict(zip(ma, weights[len(ar) :]))), float(variance)


def _burg_errors(y: np.ndarray, order: int) -> np.ndarray:
    """The prediction errors of an autoregression by Burg's method. The first values are predicted from fewer lags.

    Unlike the Yule-Walker equations it is accurate near a unit root, and unlike least squares it loses no rows.
    """
    errors, backward = y.copy(), y
    for lag in range(1, order + 1):
        forward, backward = errors[lag:], backward[:-1]
        partial = 2 * (forward @ backward) / (forward @ forward + backward @ backward or 1)
        errors[lag:], backward = forward - partial * backward, backward - partial * forward
    return errors


def _period(*lags: list[int]) -> int:
    """The shortest lag that does not follow another of its polynomial; or if there is none, one past all of them."""
    apart = [lag for own in lags for lag in own if lag > 1 and lag - 1 not in own]
    return min(apart, default=1 + max(max(own, default=0) for own in lags))


def _orders(edges: _Edges, period: int) -> tuple[int, int]:
    """The degrees of the two factors."""
    return max((lag for lag in edges if lag < period), default=0), max(edges, default=0) // period


def _factors(polynomial: np.ndarray, period: int, largest: float) -> _Factors:
    """The factors of which this polynomial is taken to be the product, with no inverse root above `largest`."""
    return [_stable(np.trim_zeros(factor, "b"), largest) for factor in (polynomial[:period], polynomial[::period])]


def _stable(polynomial: np.ndarray, largest: float) -> np.ndarray:
    """The polynomial with all its inverse roots shrunk alike, until none has a modulus above `largest`."""
    modulus = abs(np.roots(polynomial)).max(initial=largest)
    return polynomial * (largest / modulus) ** np.arange(len(polynomial))


def _random_pair(p: int, q: int, variation: Variation) -> tuple[np.ndarray, np.ndarray]:
    """Polynomials of the degrees p and q, of which the second nearly cancels the first."""
    rng = variation.rng
    weights = autoregressions(random_autocorrelations(rng, 1), np.array([p or q]), max(p, q, 1), variation)[0]
    ar = np.append(1, -weights)
    return ar[: p + 1], (ar * cancellation(rng) ** np.arange(len(ar)))[: q + 1]


def cancellation(rng: np.random.Generator) -> float:
    """The ratio of a moving average's inverse roots to those of the autoregression that it nearly cancels."""
    return rng.uniform(*_CANCELLATION)


def random_autocorrelations(rng: np.random.Generator, count: int) -> np.ndarray:
    """Mostly near 1 or -1, where the other maxima of a series tend to lie."""
    return MOST_PERSISTENT * np.cos(rng.uniform(0, np.pi, count))


def autoregressions(first: np.ndarray, order: np.ndarray, lags: int, variation: Variation | None) -> np.ndarray:
    """A row of stationary weights for each `order`, from partial autocorrelations by the Durbin-Levinson recursion.

    Those at lag 1 are `first`. The later ones are zero, or random in a variation.
    """
    weights = np.zeros((len(order), lags))
    weights[:, 0] = first * (order > 0)
    if variation and variation.turn > 1:  # the first two turns try a plain positive and negative autoregression
        for lag in range(1, min(order.max(), _RANDOM_LAGS)):
            partial = variation.rng.uniform(*_PARTIAL_AUTOCORRELATION, len(order)) * (order > lag)
            weights[:, :lag] -= partial[:, None] * weights[:, lag - 1 :: -1]
            weights[:, lag] = partial
    return weights
