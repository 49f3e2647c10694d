"""The filtered, smoothed and forecast values of a series as `gs.Track`s, with the user's names and rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gbn_sym._core.data.history import History
from gbn_sym._core.data.track import Track, track_of
from gbn_sym._core.errors import SingularError

from ..kalman.series_stages import SeriesStages
from ..kalman.smoother import Given, state_moments
from .series import NO_DENSITY, SeriesLikelihood


def states(likelihood: SeriesLikelihood, theta: np.ndarray, given: Given) -> Track:
    """The mean and covariance of each node at each row. An observed value is its own mean, with no variance."""
    history = likelihood.series.history
    mean, covariance = _by_node(likelihood, theta, given, slice(None))
    for (name, k), cells in zip(history.columns, history.observed.T):
        present = ~np.isnan(cells)
        mean[name][present, k] = cells[present]
        covariance[name][present, k] = covariance[name][present, :, k] = 0
    return track_of(history, mean, covariance)


def innovations(likelihood: SeriesLikelihood, theta: np.ndarray) -> Track:
    """Each observation minus its prediction from the earlier rows, with the variance of that error."""
    history = likelihood.series.history
    mean, covariance = _by_node(likelihood, theta, "past", slice(None))
    errors = {name: np.full_like(mean[name], np.nan) for name, _ in history.columns}
    for (name, k), cells in zip(history.columns, history.observed.T):
        errors[name][:, k] = cells - mean[name][:, k]
    return track_of(history, errors, {name: covariance[name] for name in errors})


def forecast(likelihood: SeriesLikelihood, theta: np.ndarray, future: History) -> Track:
    """The mean and variance of each node in the future, which is smoothed as further rows with no observations."""
    past = likelihood.series.history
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
    longer = SeriesLikelihood(SeriesStages(likelihood.series.recurrence, whole), likelihood.coordinates)
    return track_of(future, *_by_node(longer, theta, "all", is_ahead))


def _by_node(
    likelihood: SeriesLikelihood, theta: np.ndarray, given: Given, rows: np.ndarray | slice
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The means and the covariance matrices at these rows, by node. Rows are an array only for a forecast."""
    series = likelihood.series
    moments = _at_rows(likelihood, theta, given)
    if moments is None:
        raise SingularError(NO_DENSITY)
    mean, covariance = moments
    if series.delays.steps.any() or series.delays.blank.any():
        rows_to_start, is_blank = series.delays.rows_to_start(), series.delays.is_blank
        first, second = series.pairs.T
        covariance[(rows_to_start > 0)[:, first] & (first == second)] = np.inf
        if given == "all" and isinstance(rows, slice):
            _backcast(likelihood, theta, np.where(is_blank[:, None], 0, rows_to_start), mean, covariance)
        mean[is_blank], covariance[is_blank] = np.nan, np.where(first == second, np.inf, 0)
    return series.by_node(mean[rows]), series.covariances_by_node(covariance[rows])


def _at_rows(likelihood: SeriesLikelihood, theta: np.ndarray, given: Given) -> tuple[np.ndarray, np.ndarray] | None:
    """The moments of `state_moments`, at the steps that are rows of the data."""
    series = likelihood.series
    with np.errstate(all="ignore"):
        moments = state_moments(likelihood.stages, likelihood.admissible_entries(theta), given, series.pairs)
    return None if moments is None else (moments[0][series.rows], moments[1][series.rows])


def _backcast(
    likelihood: SeriesLikelihood, theta: np.ndarray, rows_to_start: np.ndarray, mean: np.ndarray, covariance: np.ndarray
) -> None:
    """Fill in the smoothed law of the rows before a delayed diffuse start, from starts 1, 2, 4, ... rows earlier.

    At given parameters an earlier start changes no smoothed law, provided that the data still determine it. A distant
    start is lost to rounding, so each row takes the nearest that covers it. Where even that is lost, the variance stays
    infinite.
    """
    recurrence, history = likelihood.series.recurrence, likelihood.series.history
    first_rows = np.cumsum(history.lengths) - history.lengths
    first, second = likelihood.series.pairs.T
    pending = rows_to_start > 0
    earlier = 1
    while pending.any():
        moved = SeriesLikelihood(SeriesStages(recurrence, history, earlier), likelihood.coordinates)
        moments = _at_rows(moved, theta, "all")
        if moments is None:
            return
        means, covariances = moments
        is_covered = pending & (rows_to_start <= earlier)
        is_undetermined = np.zeros(pending.shape, dtype=bool)
        is_undetermined[:, first[first == second]] = ~np.isfinite(covariances[:, first == second])
        lost_in_series = np.logical_or.reduceat(is_covered & is_undetermined, first_rows)
        is_lost = lost_in_series.repeat(history.lengths, axis=0)
        found = is_covered & ~is_lost
        np.copyto(mean, means, where=found)
        np.copyto(covariance, covariances, where=found[:, first] | found[:, second])
        pending &= ~(is_covered | is_lost)
        earlier *= 2
