"""What the filter says of each node of a series, in the user's names and rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gbn_sym._core.data.history import History
from gbn_sym._core.data.track import Track, track_of

from ..kalman.series_stages import SeriesStages
from ..kalman.states import Given, states_of
from .series_part import SeriesPart


def states(part: SeriesPart, theta: np.ndarray, given: Given) -> Track:
    history = part.series.history
    mean, variance = _by_node(part, theta, given, slice(None))
    for (name, k), cells in zip(history.columns, history.observed.T):
        present = ~np.isnan(cells)
        mean[name][present, k] = cells[present]
        variance[name][present, k] = 0
    return track_of(history, mean, variance)


def innovations(part: SeriesPart, theta: np.ndarray) -> Track:
    history = part.series.history
    mean, variance = _by_node(part, theta, "past", slice(None))
    errors = {name: np.full_like(mean[name], np.nan) for name, _ in history.columns}
    for (name, k), cells in zip(history.columns, history.observed.T):
        errors[name][:, k] = cells - mean[name][:, k]
    return track_of(history, errors, {name: variance[name] for name in errors})


def forecast(part: SeriesPart, theta: np.ndarray, future: History) -> Track:
    """The future is so many more steps with no cells."""
    past = part.series.history
    is_ahead = np.tile([False, True], len(past.lengths)).repeat(np.ravel([past.lengths, future.lengths], "F"))

    def joined(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        rows = np.empty((len(is_ahead), *before.shape[1:]), dtype=np.result_type(before, after))
        rows[~is_ahead] = before
        rows[is_ahead] = after
        return rows

    whole = replace(
        past,
        observed=joined(past.observed, future.observed),
        known={name: joined(values, future.known[name]) for name, values in past.known.items()},
        lengths=np.add(past.lengths, future.lengths).tolist(),
        index=None,
    )
    longer = SeriesPart(SeriesStages(part.series.recurrence, whole), part.coordinates)
    return track_of(future, *_by_node(longer, theta, "all", is_ahead))


def _by_node(
    part: SeriesPart, theta: np.ndarray, given: Given, rows: np.ndarray | slice
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    series = part.series
    mean, variance = (each[series.rows] for each in states_of(part.required(theta).filtered, given))
    if series.delays.steps.any() or series.delays.blank.any():
        waits, is_blank = series.delays.rows_to_start(), series.delays.is_blank
        variance[waits > 0] = np.inf
        if given == "all" and isinstance(rows, slice):
            _backcast(part, theta, waits * ~is_blank[:, None], mean, variance)
        mean[is_blank], variance[is_blank] = np.nan, np.inf
    return series.by_node(mean[rows], 1j), series.by_node(variance[rows], 1)


def _backcast(part: SeriesPart, theta: np.ndarray, waits: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> None:
    """Fill in the smoothed law of the rows before a diffuse start, from starts 1, 2, 4, ... rows earlier.

    At given parameters an earlier start changes no smoothed law, provided that the data still determine it. A distant
    one is lost to rounding, so each row takes the nearest. Where even that is lost, the variance stays infinite.
    """
    recurrence, history = part.series.recurrence, part.series.history
    first_rows = np.cumsum(history.lengths) - history.lengths
    pending = waits > 0
    earlier = 1
    while pending.any():
        moved = SeriesPart(SeriesStages(recurrence, history, earlier), part.coordinates)
        evaluation = moved.evaluate(theta, moved.stages.cells)
        if evaluation is None:
            return
        with np.errstate(all="ignore"):
            means, variances = (each[moved.series.rows] for each in states_of(evaluation.filtered, "all"))
        reached = pending & (waits <= earlier)
        is_lost = np.logical_or.reduceat(reached & ~np.isfinite(variances), first_rows).repeat(history.lengths, axis=0)
        found = reached & ~is_lost
        mean[found], variance[found] = means[found], variances[found]
        pending &= ~(reached | is_lost)
        earlier *= 2
