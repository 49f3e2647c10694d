"""Ready models: the usual time series, and the state-space models of Wadayama's paper.

The paper is "A Differentiable Covariance Calculus for Linear Gaussian Bayesian Networks".
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import TypeAlias

import numpy as np

from ._core.errors import ModelError, choose, count
from ._core.expressions.builders import matrix
from ._core.expressions.expr import Expr, ExprLike, as_expr
from ._core.expressions.named_functions import named_call
from ._core.expressions.param import Covariance, Param
from ._core.series.dynamic import unroll
from ._core.series.recurrence import Initial, Start
from ._front.api.network import Network
from ._front.api.series import Series

__all__ = ["arima", "arma", "chain", "dynamic_factor", "skip", "structural", "var"]

_Inputs: TypeAlias = str | Iterable[str] | Mapping[str, int] | None
_Lags: TypeAlias = dict[tuple[str, str, int], ExprLike]
_Weights: TypeAlias = dict[int, Expr]  # of a variable's earlier values, by lag

_DECIMALS = 15  # of a season's sines and cosines, so that those which are 0, 1/2 or 1 are so exactly


def arma(p: int, q: int = 0, *, mean: bool = False, inputs: _Inputs = None, initial: Initial = "stationary") -> Series:
    """y_t = ar1 y_(t-1) + ... + e_t + ma1 e_(t-1) + ..., where e has the variance `sigma2`.

    Unless it is a plain autoregression, it is built as a hidden autoregression `x`, of which y is the moving average.

    Args:
        p, q: The autoregressive and the moving-average order. Either may be zero.
        mean: Whether y has a free `mean`.
        inputs: Regressors, as names or as a dict of dimensions by name. y is then a regression with ARMA errors.
        initial: The start of the autoregression, as for `gs.Series`.

    Returns:
        A `gs.Series` that observes `y`.

    >>> import gbn_sym as gs
    >>> list(gs.models.arma(2, 1, mean=True).params)
    ['ar1', 'ar2', 'ma1', 'sigma2', 'mean']
    """
    return arima((p, 0, q), mean=mean, inputs=inputs, initial=initial)


def arima(
    order: Sequence[int],
    seasonal_order: Sequence[int] | None = None,
    *,
    mean: bool = False,
    inputs: _Inputs = None,
    initial: Initial = "stationary",
) -> Series:
    """The seasonal ARIMA model of Box and Jenkins, with the signs of R and statsmodels.

    With B for the step back in time, and e for a noise of variance `sigma2`, the model is

        (1 - ar1 B - ...) (1 - sar1 B^s - ...) (1 - B)^d (1 - B^s)^D y = (1 + ma1 B + ...) (1 + sma1 B^s + ...) e.

    The first d + D s values are diffuse, and the differences are stationary. The data are never differenced, so they
    may have gaps, and forecasts are those of y itself.

    Args:
        order: (p, d, q): the autoregressive order, the number of differences, and the moving-average order.
        seasonal_order: (P, D, Q, s): the same for the lags s, 2 s, ..., and then the period s. None for no season.
        mean: Whether y has a free `mean`. One difference removes a mean, so y then has a free `drift` instead, which
            is its mean change in one step. With two or more differences, it is refused.
        inputs: Regressors, as names or as a dict of dimensions by name. y is then a regression with ARIMA errors.
        initial: The start of the autoregression, as for `gs.Series`.

    Returns:
        A `gs.Series` that observes `y`.

    >>> import gbn_sym as gs
    >>> sorted(gs.models.arima((1, 1, 1), (0, 1, 1, 12)).params)
    ['ar1', 'ma1', 'sigma2', 'sma1']
    """
    p, d, q = _orders("order", order, "pdq")
    P, D, Q, s = (0, 0, 0, 0) if seasonal_order is None else _orders("seasonal_order", seasonal_order, "PDQs")
    if P or D or Q:
        count("the period s", s, 2)
    ar = _multiplied(_weights("ar", p, 1), _weights("sar", P, s), -1)
    ma = _multiplied(_weights("ma", q, 1), _weights("sma", Q, s), 1)
    noise = Covariance("sigma2")
    if not d + D:
        return _autoregression(1, ar, ma, noise, mean, inputs, initial)
    if _checked_flag("mean", mean) and d + D > 1:
        raise ModelError(
            f"{d + D} differences remove both a mean and a drift, so leave out mean=True; "
            f"for a trend of degree {d + D}, give that power of the time as an input"
        )
    drift = (s * Param("drift") if D else Param("drift")) if mean else None
    return _integrated(ar, ma, noise, _differences([1] * d + [s] * D), drift, inputs, initial)


def var(dim: int, p: int = 1, *, mean: bool = False, inputs: _Inputs = None, initial: Initial = "stationary") -> Series:
    """The vector autoregression y_t = A1 y_(t-1) + ... + e_t, where e has the covariance `Sigma`.

    Args:
        dim: The number of variables.
        p: The number of lags.
        mean: Whether y has a free `mean`. With that or with inputs, the autoregression is the hidden deviation `x`.
        inputs: Regressors, as names or as a dict of dimensions by name. y is then a regression with VAR errors.
        initial: The start of the autoregression, as for `gs.Series`.

    Returns:
        A `gs.Series` that observes `y`.

    >>> import gbn_sym as gs
    >>> gs.models.var(3, 2)
    <Series of 1 nodes with parameters A1, A2, Sigma>
    """
    dim = count("dim", dim)
    return _autoregression(dim, _transitions(dim, p), {}, Covariance("Sigma", dim), mean, inputs, initial)


def structural(
    trend: bool = True,
    period: float | None = None,
    *,
    harmonics: int | None = None,
    cycle: bool = False,
    mean: bool = False,
    inputs: _Inputs = None,
    initial: Initial = "diffuse",
) -> Series:
    """y_t = level_t + seasonal_t + cycle_t + noise, where the level walks at random. Each part has a free variance.

    The parts are those of Durbin and Koopman (2012), Time Series Analysis by State Space Methods, section 3.2.

    Args:
        trend: Whether the level moves by the last `slope`, which walks too. False gives the local level model.
        period: The steps after which the `seasonal` effects repeat, apart from their noise; None for no season.
        harmonics: How many sine waves make up the season, at most period / 2. The period then need not be whole.
            With None, each step of the period has an effect of its own.
        cycle: Whether to add a stationary `cycle`, whose first coordinate enters y. At each step it turns by the angle
            `frequency`, so that its period is 2 pi / frequency, and shrinks by the factor `damping`.
        mean: Whether y has a free `mean`. A diffuse level is one already, so this adds it only after another start.
        inputs: Regressors, as names or as a dict of dimensions by name.
        initial: The start, as for `gs.Series`. The states that a dict leaves out stay diffuse. The cycle is
            stationary unless a dict gives it another start.

    Returns:
        A `gs.Series` that observes `y`.

    >>> import gbn_sym as gs
    >>> gs.models.structural(period=4).hidden, gs.models.structural(trend=False).hidden
    (['level', 'slope', 'seasonal'], ['level'])
    >>> gs.models.structural(trend=False, period=52.18, harmonics=3, cycle=True).dims
    {'level': 1, 'harmonics': 6, 'seasonal': 1, 'cycle': 2, 'y': 1}
    """
    if isinstance(initial, str) and initial == "stationary":
        raise ModelError('a level that walks at random has no stationary law; start it "diffuse", or from a variance')
    step = Network()
    step.add_node("level", hidden=True)
    lags: _Lags = {("level", "level", 1): 1}
    parts: dict[str, ExprLike] = {"level": 1}
    if _checked_flag("trend", trend):
        step.add_node("slope", hidden=True)
        lags |= {("slope", "level", 1): 1, ("slope", "slope", 1): 1}
    if period is not None or harmonics is not None:
        lags |= _add_dummy_season(step, period) if harmonics is None else _add_harmonics(step, period, harmonics)
        parts["seasonal"] = 1
    starts = _initial_by_node(list(dict.fromkeys(child for _, child, _ in lags)), initial, "diffuse")
    if _checked_flag("cycle", cycle):
        lags |= _add_cycle(step)
        parts["cycle"] = [[1, 0]]
        starts = starts if initial is None else {"cycle": "stationary", **starts}
    is_diffuse = isinstance(start := starts.get("level"), str) and start == "diffuse"
    _add_observation(step, 1, parts, None, _checked_flag("mean", mean) and not is_diffuse, inputs)
    return Series(step, lags, starts)


def dynamic_factor(
    dim: int,
    factors: int = 1,
    p: int = 1,
    *,
    mean: bool = False,
    inputs: _Inputs = None,
    initial: Initial = "stationary",
) -> Series:
    """y_t = loadings factor_t + independent errors, where factor_t = A1 factor_(t-1) + ... + noise of covariance I.

    The data leave the factors' signs open, and with several factors their rotation.

    Args:
        dim: The number of observed variables.
        factors: The number of factors.
        p: The number of the factors' lags.
        mean: Whether y has a free `mean`.
        inputs: Regressors of y, as names or as a dict of dimensions by name.
        initial: The start of the factors, as for `gs.Series`.

    Returns:
        A `gs.Series` that observes `y`.

    >>> import gbn_sym as gs
    >>> gs.models.dynamic_factor(4, 1, 2)
    <Series of 2 nodes (1 hidden) with parameters A1, A2, loadings, y~~y>
    """
    dim = count("dim", dim)
    factors = count("factors", factors)
    step = Network()
    step.add_node("factor", factors, noise=1, hidden=True)
    errors = Covariance("y~~y", dim, diagonal=True)
    _add_observation(
        step, dim, {"factor": Param("loadings", (dim, factors))}, errors, _checked_flag("mean", mean), inputs
    )
    return _with_autoregression("factor", step, _transitions(factors, p), {}, initial)


def _add_dummy_season(step: Network, period: object) -> _Lags:
    """Add the node `seasonal`, whose values over one period sum to noise. Returns its lagged edges."""
    if isinstance(period, float) and period > 2 and period % 1:
        raise ModelError(f"period must be a whole number, not {period}, unless harmonics= gives a number of sine waves")
    step.add_node("seasonal", hidden=True)
    return {("seasonal", "seasonal", lag): -1 for lag in range(1, count("period", period, 2))}


def _add_harmonics(step: Network, period: float | None, harmonics: int) -> _Lags:
    """Add `harmonics`, with a turning pair of coordinates for each wave, and their sum `seasonal`."""
    if not isinstance(period, Real) or not 2 <= period < math.inf:
        raise ModelError(f"harmonics need a period of at least 2, as one number, not {period!r}")
    if 2 * count("harmonics", harmonics) > period:
        raise ModelError(f"a period of {period} has at most {int(period // 2)} harmonics, not {harmonics}")
    # A wave with a period of two steps only changes its sign, so y would never see its second coordinate.
    dim = 2 * int(harmonics) - int(2 * harmonics == period)
    step.add_node("harmonics", dim, noise=Covariance("seasonal~~seasonal"), hidden=True)
    step.add_node("seasonal", parents={"harmonics": [[1 - k % 2 for k in range(dim)]]}, noise=0, hidden=True)
    angles = 2 * np.pi * np.arange(1, harmonics + 1) / float(period)
    rotations = np.kron(np.diag(np.cos(angles)), np.eye(2)) + np.kron(np.diag(np.sin(angles)), [[0, 1], [-1, 0]])
    return {("harmonics", "harmonics", 1): rotations[:dim, :dim].round(_DECIMALS)}


def _add_cycle(step: Network) -> _Lags:
    step.add_node("cycle", 2, noise=Covariance("cycle~~cycle"), hidden=True)
    frequency = Param("frequency")
    cos, sin = named_call("cos", [frequency]), named_call("sin", [frequency])
    return {("cycle", "cycle", 1): Param("damping") * matrix([[cos, sin], [-sin, cos]])}


def _orders(name: str, given: Sequence[int], letters: str) -> list[int]:
    if not isinstance(given, tuple | list | np.ndarray) or np.shape(np.array(given, dtype=object)) != (len(letters),):
        raise ModelError(f"{name} must be the {len(letters)} whole numbers ({', '.join(letters)}), not {given!r}")
    return [count(letter, value, 0) for letter, value in zip(letters, given)]


def _weights(prefix: str, order: int, period: int) -> _Weights:
    return {k * period: Param(f"{prefix}{k}") for k in range(1, order + 1)}


def _multiplied(first: _Weights, second: _Weights, sign: int) -> _Weights:
    """The weights of the product of two lag polynomials, if weights w stand for 1 + sign (w_1 B + w_2 B^2 + ...)."""
    product = dict(first)
    crossed = [(i + j, a * b if sign > 0 else -(a * b)) for i, a in first.items() for j, b in second.items()]
    for lag, weight in [*second.items(), *crossed]:
        product[lag] = product[lag] + weight if lag in product else weight
    return dict(sorted(product.items()))


def _differences(lags: list[int]) -> _Weights:
    """The weights of y's earlier values, in the equation that sets its differences at all these lags to zero."""
    polynomial = {0: 1}
    for step in lags:
        shifted = {lag + step: weight for lag, weight in polynomial.items()}
        polynomial = {lag: polynomial.get(lag, 0) - shifted.get(lag, 0) for lag in sorted({*polynomial, *shifted})}
    return {lag: as_expr(-weight) for lag, weight in polynomial.items() if lag and weight}


def _transitions(dim: int, p: int) -> _Weights:
    return {lag: Param(f"A{lag}", (dim, dim)) for lag in range(1, count("p", p, 0) + 1)}


def _lagged(parent: str, child: str, weights: _Weights) -> _Lags:
    return {(parent, child, lag): weight for lag, weight in weights.items()}


def _autoregression(
    dim: int, ar: _Weights, ma: _Weights, noise: Param, mean: bool, inputs: _Inputs, initial: Initial
) -> Series:
    """Build an ARMA or VAR model, with a hidden autoregression `x` if y is not one itself.

    Lag polynomials commute, so the moving average may be applied second. The state is then max(p, q) values of x.
    """
    step = Network()
    if not (_checked_flag("mean", mean) or ma or inputs is not None):
        step.add_node("y", dim, noise=noise)
        return _with_autoregression("y", step, ar, {}, initial)
    step.add_node("x", dim, noise=noise, hidden=True)
    _add_observation(step, dim, {"x": 1}, 0, mean, inputs)
    return _with_autoregression("x", step, ar, _lagged("x", "y", ma), initial)


def _integrated(
    ar: _Weights,
    ma: _Weights,
    noise: Param,
    differences: _Weights,
    drift: Expr | None,
    inputs: _Inputs,
    initial: Initial,
) -> Series:
    """Build an ARIMA model: the `difference` of y, or of a regression's hidden `error`, is a moving average of `x`.

    The difference is a node of its own, because a node is diffuse for as many steps as its longest lag of any parent.
    """
    step = Network()
    step.add_node("x", noise=noise, hidden=True)
    summed = "y" if inputs is None else "error"
    step.add_node("difference", parents={"x": 1}, noise=0, offset=drift, hidden=True)
    step.add_node(summed, parents={"difference": 1}, noise=0, hidden=inputs is not None)
    if inputs is not None:
        _add_observation(step, 1, {summed: 1}, 0, False, inputs)
    others = _lagged("x", "difference", ma) | _lagged(summed, summed, differences)
    return _with_autoregression("x", step, ar, others, initial, diffuse=[summed])


def _with_autoregression(
    state: str, step: Network, ar: _Weights, others: _Lags, initial: Initial, diffuse: Sequence[str] = ()
) -> Series:
    """Make a series in which the node `state` has the lag coefficients `ar`.

    `others` are further lagged edges, and `diffuse` names the nodes that start so unless `initial` names them.
    """
    if not ar and isinstance(initial, str) and initial == "diffuse":
        raise ModelError("a diffuse start needs an autoregression, but p is 0")
    starts = _initial_by_node(list(diffuse), "diffuse", "diffuse") | _initial_by_node([state], initial, "stationary")
    return Series(step, _lagged(state, state, ar) | others, starts)


def _add_observation(
    step: Network, dim: int, parts: dict[str, ExprLike], noise: ExprLike | None, mean: bool, inputs: _Inputs
) -> None:
    """Add the inputs and the observed node `y`, whose parents are the inputs and the hidden nodes in `parts`."""
    names = [inputs] if isinstance(inputs, str) else inputs
    if names is None:
        names = []
    if not isinstance(names, Iterable):
        raise ModelError(f"inputs must be names, or a dict of dimensions by name, not {inputs!r}")
    for name in names:
        if name == "y" or name in parts or name in step.hidden:
            raise ModelError(f"the input {name!r} needs another name, since this model has a node of its own so called")
        step.add_input(name, names[name] if isinstance(names, Mapping) else 1)
    offset = Param("mean", () if dim == 1 else dim) if mean else None
    step.add_node("y", dim, {**parts, **dict.fromkeys(step.inputs)}, noise, offset=offset)


def _initial_by_node(states: list[str], initial: Initial, default: Start) -> dict[str, Start | ExprLike | None]:
    """Return the start of each state by name.

    A single word for the whole series would also apply to a y that has lagged parents.
    """
    if initial is None:
        return {}
    if isinstance(initial, Mapping):
        return {**dict.fromkeys(states, default), **initial}
    choose("initial", initial, ("stationary", "diffuse"))
    return dict.fromkeys(states, initial)


def _checked_flag(name: str, value: bool) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def chain(steps: int = 8) -> Network:
    """x_t = S T x_(t-1) + u_t and y_t = x_t + w_t, with hidden states. The free T carries its true value.

    Args:
        steps: The number of time steps.

    Returns:
        The network of `x1`, `y1`, `x2`, ..., each of dimension 2.

    >>> import gbn_sym as gs
    >>> gs.models.chain(3)
    <Network of 6 nodes (3 hidden) with parameters T>
    """
    return _state_space(steps, {})


def skip(steps: int = 8) -> Network:
    """The chain, with a known edge from x_(t-2) to x_t.

    Args:
        steps: The number of time steps.

    Returns:
        The network of `x1`, `y1`, `x2`, ..., each of dimension 2.

    >>> import gbn_sym as gs
    >>> [parent for parent, child in gs.models.skip().edges if child == "x3"]
    ['x2', 'x1']
    """
    return _state_space(steps, {("x", "x", 2): np.array([[0.15, 0], [0.05, 0.1]])})


def _state_space(steps: int, lags: dict[tuple[str, str, int], np.ndarray]) -> Network:
    """Unroll the state-space model of the paper's experiments (section 6), with any further lagged edges."""
    step = Network()
    step.add_node("x", dim=2, noise=0.1, hidden=True)
    step.add_node("y", dim=2, parents={"x": 1}, noise=0.2)
    transition = np.array([[1, 0.5], [0, 1]]) @ Param("T", (2, 2), value=[[0.4, -0.6], [0.2, 0.6]])
    return unroll(step, steps, {("x", "x", 1): transition, **lags}, initial={"x": 1})
