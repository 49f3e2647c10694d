"""Start values for a series, which has no sample covariance to regress on.

The variables that share one equation, such as x at every step, form a *group*. Each observed group has a mean, a lag-1
autocorrelation, and a typical change from one step to the next. Noises are scaled by the changes and not by the levels,
so that a trend does not inflate them. A hidden group takes these from an indicator, and free loadings come from
principal components. Restarts differ in the ways that the maxima of series do: in how persistent a hidden variable is,
in which noise explains the data, and in which indicator a factor follows.

The entries of an ARIMA model or of a cycle get better values from `from_arma.py` and `from_periodogram.py`.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._numeric.kalman.stages import distinct_rows, ranks
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood, Observations
from gbn_sym._numeric.likelihood.series import SeriesLikelihood

from .from_arma import MOST_PERSISTENT, ArimaStarts, autoregressions, cancellation, random_autocorrelations
from .from_periodogram import PEAKS, CycleStarts, cycles
from .targets import Targets, Variation

_ENOUGH_STEPS, _ENOUGH_VALUES = 20_000, 2000  # a longer series is cut to this, if each column keeps so many values
_VARIABLES_PER_GROUP = 4  # with fewer on average, the groups are too small to average over, and are made coarser

# The usual start. Edges are in units of the changes of their two ends.
_UNKNOWN_AUTOCORRELATION = 0.5  # for data too short or too flat to have one
_NOISE_SHARE = 0.5  # of a group's squared change, that its own noise explains
_LOADING, _SMALL_EDGE = 0.3, 0.02  # not zero, which is a stationary point
_LEAST_MARKER, _LEAST_EIGENVALUE = 0.3, 0.1  # so that a weak marker or component gives no huge or vanishing loadings
_MOST_FACTORS = 100  # each costs an eigendecomposition; any others keep the plain loading

# Restarts. At least so many vary a moving average, which is one for each kind of cancelling pair in `from_arma.py`.
_MOVING_AVERAGE_TURNS = 4
_NOISE_FACTORS = 1, 0.1, 0.001  # each noise explains its usual share, little, or almost nothing


class Groups(NamedTuple):
    group: np.ndarray  # of each variable
    age: np.ndarray  # of each variable: within a group, greater for an earlier one
    observed: np.ndarray  # the groups that have data
    table: np.ndarray  # their values, (steps, len(observed)), with NaN where there is none
    is_input: np.ndarray  # by group


def rows_of(data: Observations) -> np.ndarray:
    """The rows of a series. A short unrolled one arrives as the moments of a single row, which are that row."""
    return np.where(data._masks, data._means, np.nan) if isinstance(data, Moments) else data


def groups_of(experiment: ExperimentLikelihood, rows: np.ndarray) -> Groups:
    found = _of_series(experiment, rows) if isinstance(experiment, SeriesLikelihood) else _of_network(experiment, rows)
    first = found.table[:_ENOUGH_STEPS]
    if len(found.table) > len(first) and (~np.isnan(first)).sum(axis=0).min() > _ENOUGH_VALUES:
        return found._replace(table=first)
    return found


def present_variables(experiment: ExperimentLikelihood) -> tuple[np.ndarray, np.ndarray]:
    """For each variable, the one of which it is an earlier value, and the lag. Outside a series it is itself."""
    layout = experiment.layout
    present, lags = np.arange(layout.size), np.zeros(layout.size, dtype=int)
    if isinstance(experiment, SeriesLikelihood):
        recurrence = experiment.series.recurrence
        at_first_step = {root: (name, 0) for name, root in recurrence.first.items()}
        for root, (name, lag) in [*recurrence.past.items(), *at_first_step.items()]:
            own = np.arange(layout.structure.nodes[name].dim)
            present[layout.start[root] + own] = layout.start[name] + own
            lags[layout.start[root] + own] = lag
    return present, lags


def _of_series(experiment: SeriesLikelihood, rows: np.ndarray) -> Groups:
    layout = experiment.layout
    group, age = present_variables(experiment)
    inputs = [node for node in layout.nodes if node.known]
    known = np.array([layout.start[node.name] + k for node in inputs for k in range(node.dim)], dtype=int)
    table = np.concatenate([rows, *(experiment.series.input_rows(node.name) for node in inputs)], axis=1)
    table = np.insert(table, np.cumsum(experiment.series.history.lengths), np.nan, axis=0)
    return Groups(
        group, age, np.concatenate([experiment.positions, known]), table, np.bincount(known, None, len(age)) > 0
    )


def _of_network(experiment: ExperimentLikelihood, rows: np.ndarray) -> Groups:
    """Variables are alike if they have the same entry for their variance, and the same free entries on their edges."""
    layout = experiment.layout
    edges, noise = layout.edges, layout.innovations
    own = noise.rows == noise.columns
    dims = [node.dim for node in layout.nodes]
    keys = np.zeros((layout.size, 4), dtype=int)
    keys[:, 0] = np.arange(layout.size) - np.repeat(list(layout.start.values()), dims)
    keys[experiment.positions, 1] = 1 + np.repeat([node.known for node in layout.nodes], dims)[experiment.positions]
    np.maximum.at(keys[:, 2], edges.rows, edges.source * experiment.depends_on_theta[edges.source])
    keys[noise.rows[own], 3] = noise.source[own]
    for used in (4, 3, 2):  # where each step has its own matrices, fewer things can be alike
        first, group = distinct_rows(keys[:, :used])
        if _VARIABLES_PER_GROUP * len(first) <= layout.size:
            break
    seen, column = np.unique(group[experiment.positions], return_inverse=True)
    time, steps = ranks(column)
    table = np.full((len(rows), steps + 1, len(seen)), np.nan)
    table[:, time, column] = rows
    return Groups(group, -np.arange(layout.size), seen, table.reshape(-1, len(seen)), keys[first, 1] == 2)


def _specialised_starts(experiment: ExperimentLikelihood, groups: Groups) -> ArimaStarts | CycleStarts | None:
    if not isinstance(experiment, SeriesLikelihood):
        return None
    if edges := cycles(experiment.series.recurrence):
        return CycleStarts(experiment, edges, groups.table[:, : len(experiment.positions)])
    return ArimaStarts.of(experiment)


class SeriesProxies:
    """Targets for a series. On each of its `turns`, states have other autocorrelations or follow other indicators."""

    can_vary = True

    def __init__(self, experiment: ExperimentLikelihood, rows: np.ndarray) -> None:
        self._layout = layout = experiment.layout
        self._groups = groups = groups_of(experiment, rows)
        self._count = count = len(groups.is_input)
        is_observed = np.bincount(groups.observed, minlength=count) > 0
        # The next seven arrays have an entry for each edge.
        edges, fixed = layout.edges, experiment.fixed_entries()
        self._fixed, self._is_free = fixed[edges.source], experiment.depends_on_theta[edges.source]
        self._child, self._parent = child, parent = groups.group[edges.rows], groups.group[edges.columns]
        self._is_loading = is_observed[child] & ~is_observed[parent]
        self._is_marker = self._is_loading & (self._fixed != 0)
        # An edge's lag is its rank by age among those from one group into one variable.
        by_age = groups.age[edges.columns].argsort(kind="stable")
        self._lag = np.empty(len(child), dtype=int)
        self._lag[by_age] = ranks(np.unique((edges.rows * count + parent)[by_age], return_inverse=True)[1])[0]
        self.has_moving_average = bool((self._is_loading & self._is_free & (self._lag > 0)).any())
        self._specialised = specialised = _specialised_starts(experiment, groups)
        self.has_moving_average |= isinstance(specialised, ArimaStarts) and bool(specialised.form.ma)
        self.turns = _MOVING_AVERAGE_TURNS if self.has_moving_average else PEAKS * isinstance(specialised, CycleStarts)
        self._mean, self._change, self._autocorrelation = self._statistics(experiment.structure.has_offsets)
        self._scale_hidden(fixed)
        self._is_product = np.zeros(len(fixed), dtype=bool)
        for expr in layout.table.others:
            self._is_product[layout.table.sources(expr)] = expr.degree > 1

    def _statistics(self, has_mean: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each group's mean, change and autocorrelation. A hidden group gets the medians of the observed ones."""
        groups = self._groups
        mean, (change, autocorrelation) = np.zeros(self._count), np.full((2, self._count), np.nan)
        for group, column in zip(groups.observed.tolist(), groups.table.T):
            values = column[~np.isnan(column)]
            mean[group] = values.sum() / max(len(values), 1)
            steps = np.diff(column)
            steps = steps[~np.isnan(steps)] if 2 * np.isnan(steps).sum() < len(steps) else np.diff(values)
            if groups.is_input[group]:
                change[group] = (steps.std() if len(steps) else 0) or abs(mean[group]) or 1.0
            elif len(steps) > 2 and steps.any():
                semivariance = steps @ steps / len(steps) / 2
                change[group] = np.sqrt(steps.var() / 2 or semivariance)
                autocorrelation[group] = 1 - semivariance / (values.var() if has_mean else np.mean(values**2))
        known = ~np.isnan(autocorrelation)
        if not known.any():
            size = np.nan_to_num(abs(groups.table)).max() or 1.0
            return mean, np.nan_to_num(change, nan=size), np.full(self._count, _UNKNOWN_AUTOCORRELATION)
        autocorrelation[~known] = np.median(autocorrelation[known])
        change[np.isnan(change)] = np.median(change[known])
        return mean, change, autocorrelation.clip(-MOST_PERSISTENT, MOST_PERSISTENT)

    def _scale_hidden(self, fixed: np.ndarray) -> None:
        """Set the change of each hidden group by its marker, or else by its fixed noise."""
        noise, change = self._layout.innovations, self._change
        own = noise.rows == noise.columns
        variance = np.full(self._count, np.inf)
        np.minimum.at(variance, self._groups.group[noise.rows[own]], fixed[noise.source[own]])
        is_measured = np.bincount(self._parent[self._is_loading], minlength=self._count) > 0
        is_scaled = is_measured & (variance > 0) & (variance < np.inf)
        change[is_scaled] = np.sqrt(variance[is_scaled] / _NOISE_SHARE)
        child, parent, loading = (x[self._is_marker] for x in (self._child, self._parent, self._fixed))
        mean_square = np.bincount(parent, loading**2)[parent] / np.bincount(parent)[parent]
        change[parent] = change[child] / np.sqrt(mean_square)
        self._autocorrelation[parent] = self._autocorrelation[child]

    def targets(self, variation: Variation | None) -> Targets:
        general = self._general_targets(variation)
        if self._specialised is None:
            return general
        better = self._specialised.targets(variation)
        is_kept = ~np.isin(general.source, better.source)
        return Targets(*(np.append(old[is_kept], new) for old, new in zip(general, better)))

    def _general_targets(self, variation: Variation | None) -> Targets:
        layout, group, change = self._layout, self._groups.group, self._change
        edges, noise, offsets = layout.edges, layout.innovations, layout.offsets
        slopes, shares = self._slopes(variation), np.full(self._count, _NOISE_SHARE)
        if variation:
            shares *= variation.rng.choice(_NOISE_FACTORS, self._count)
        itself = self._child == self._parent
        persistence = np.bincount(edges.rows[itself], np.where(self._is_free, slopes, self._fixed)[itself], layout.size)
        intercepts = (self._mean[group] * (1 - persistence))[offsets.rows]
        # A covariance is aimed at zero, unless it is a product such as v b, whose factors that would ruin.
        is_variance = noise.rows == noise.columns
        used = is_variance | ~self._is_product[noise.source]
        rows, columns = group[noise.rows[used]], group[noise.columns[used]]
        unit, noise_unit = change[self._child] / change[self._parent], change[rows] * change[columns]
        return Targets(
            np.concatenate([edges.source, noise.source[used], offsets.source]),
            np.concatenate([slopes * unit, is_variance[used] * shares[rows] * noise_unit, intercepts]),
            np.concatenate([unit, noise_unit, change[group[offsets.rows]]]),
        )

    def _slopes(self, variation: Variation | None) -> np.ndarray:
        """A value for each edge, in units of the changes of its two ends."""
        child, parent, lag = self._child, self._parent, self._lag
        autocorrelation = self._autocorrelation.copy()
        slopes = np.where(self._is_loading & (lag == 0), _LOADING, _SMALL_EDGE)
        is_free_loading = self._is_loading & self._is_free & (lag == 0)
        if len(self._groups.observed) > 1 and is_free_loading.any():
            self._set_loadings(slopes, is_free_loading, autocorrelation, variation)
        elif variation:
            autocorrelation = random_autocorrelations(variation.rng, self._count)
        itself, order = child == parent, np.zeros(self._count, dtype=int)
        np.maximum.at(order, child[itself], lag[itself] + 1)
        weights = autoregressions(autocorrelation, order, lag.max(initial=0) + 1, variation)
        slopes[itself] = weights[child[itself], lag[itself]]
        # Other maxima of a moving average lie where it nearly cancels the autoregression.
        if variation and (is_average := self._is_loading & (lag > 0)).any():
            nearness = cancellation(variation.rng) ** lag[is_average]
            slopes[is_average] = -weights[parent[is_average], lag[is_average] - 1] * nearness
        slopes[self._groups.is_input[parent]] = 0
        return slopes

    @cached_property
    def _of_changes(self) -> np.ndarray:
        return _correlations(np.diff(self._groups.table, axis=0))

    @cached_property
    def _of_levels(self) -> np.ndarray:
        return _correlations(self._groups.table)

    def _set_loadings(
        self,
        slopes: np.ndarray,
        is_free: np.ndarray,
        autocorrelation: np.ndarray,
        variation: Variation | None,
    ) -> None:
        """Write the free loadings into `slopes`, and the persistence of their factors into `autocorrelation`.

        Factors with the same indicators take successive principal components: of the changes, or on turn 0 of the
        levels. On later turns, each factor follows one indicator.
        """
        child, parent, observed = self._child, self._parent, self._groups.observed
        column = np.zeros(self._count, dtype=int)
        column[observed] = np.arange(len(observed))
        taken: dict[bytes, int] = {}
        for factor in np.unique(parent[is_free]).tolist()[:_MOST_FACTORS]:
            own, markers = is_free & (parent == factor), np.flatnonzero(self._is_marker & (parent == factor))
            indicators = np.unique(column[np.concatenate([child[own], child[markers]])])
            if len(indicators) < 2:
                continue
            k = taken[indicators.tobytes()] = taken.get(indicators.tobytes(), -1) + 1
            loadings = np.zeros(len(observed))
            if variation is None or variation.turn == 0:
                correlations = self._of_levels if variation else self._of_changes
                values, vectors = np.linalg.eigh(correlations[np.ix_(indicators, indicators)])
                component = -1 - k % len(indicators)
                loadings[indicators] = vectors[:, component] * np.sqrt(max(values[component], _LEAST_EIGENVALUE))
            else:
                is_listed = variation.turn <= len(indicators) and not k
                followed = indicators[variation.turn - 1] if is_listed else variation.rng.choice(indicators)
                loadings[indicators] = self._of_levels[followed, indicators]
                listed = autocorrelation[observed[followed]]
                autocorrelation[factor] = listed if is_listed else random_autocorrelations(variation.rng, 1)[0]
            if len(markers):
                marker = loadings[column[child[markers[0]]]]
                loadings /= np.copysign(max(abs(marker), _LEAST_MARKER), marker * self._fixed[markers[0]])
            else:
                loadings *= np.copysign(1, loadings[indicators[0]])
            slopes[own] = np.copysign(np.maximum(abs(loadings), _SMALL_EDGE), loadings)[column[child[own]]]


def _correlations(table: np.ndarray) -> np.ndarray:
    """Of the columns, with each missing value at its column's mean."""
    present = ~np.isnan(table)
    centred = np.nan_to_num(table - np.nansum(table, axis=0) / np.maximum(present.sum(axis=0), 1))
    length = np.linalg.norm(centred, axis=0)
    centred /= np.where(length > 0, length, 1)
    return centred.T @ centred
