"""What the filter says of each node of a series, in the user's names and rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.history import History
from .._data.track import Track, track_of
from .._kalman.series_stages import SeriesStages
from .._kalman.states import Given, states_of
from .series_part import SeriesPart


def states(part: SeriesPart, theta: np.ndarray, given: Given) -> Track:
    history = part.series.history
    mean, variance = _by_node(part, theta, given, part.series.rows)
    for (name, k), cells in zip(history.columns, history.observed.T):
        present = ~np.isnan(cells)
        mean[name][present, k] = cells[present]
        variance[name][present, k] = 0
    return track_of(history, mean, variance)


def innovations(part: SeriesPart, theta: np.ndarray) -> Track:
    history = part.series.history
    mean, variance = _by_node(part, theta, "past", part.series.rows)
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
    return track_of(future, *_by_node(longer, theta, "all", longer.series.rows[is_ahead]))


def _by_node(
    part: SeriesPart, theta: np.ndarray, given: Given, steps: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    mean, variance = states_of(part.required(theta).filtered, given)
    return part.series.by_node(mean[steps], 1j), part.series.by_node(variance[steps], 1)
