"""Known values that stand for the spacing of the rows, such as `dt`, held against the rows' times."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gbn_sym._core.data.clock import Clock
from gbn_sym._core.data.columns import folded
from gbn_sym._core.series.recurrence import Recurrence

from ..time.times import RowName

_FEWEST = 3  # gaps, below which any values rise or fall with them
_MONOTONE = 0.9  # of the distance that values travel, which they must cover in one direction
_ROUNDING = 0.05  # of a typical gap, by which rounded times and rounded spacings may differ
_MOST = 0.75  # of the rows: a value that is proportional to the gap in so many is meant to be in all
_NAMES = {"dt", "deltat", "deltatime", "timestep", "timediff", "elapsed"}


def as_numbers(times: pd.Index) -> np.ndarray:
    return times.to_numpy() if times.dtype.kind in "iuf" else times.asi8


def follows(values: np.ndarray, times: pd.Index, within: np.ndarray) -> bool:
    """Whether some entry rises or falls with the time since the last row, or until the next."""
    gaps = _gaps(times, within)
    entries = values.reshape(len(values), -1).real
    columns = (column for rows in (entries[1:], entries[:-1]) for column in rows[within].T)
    return len(gaps) < _FEWEST or any(_is_monotone(column, gaps) for column in columns)


def contradiction(
    recurrence: Recurrence,
    known: Mapping[str, np.ndarray],
    times: pd.Index,
    within: np.ndarray,
    clock: Clock | None,
    row: RowName,
) -> str | None:
    """What is wrong, if a varying parameter of the transitions is evidently a spacing, but not that of these times."""
    names = [name for name in recurrence.varying if name in recurrence.varying_in_transitions]
    if not names or within.sum() < _FEWEST:
        return None
    gaps, later = _gaps(times, within), np.flatnonzero(within) + 1
    is_even = clock is not None and not clock.week and bool((clock.steps == 1).all())
    if is_even and times.dtype.kind in "iu":  # such times may only count the rows
        return None
    for name in names:
        for column in known[name].reshape(len(times), -1).real.T:
            since, until = column[later], column[later - 1]
            off = _departures(since, gaps)
            if not off.any() or (clock is not None and not _departures(since, clock.steps).any()):
                continue  # it is the time that has passed, or the number of months or working days
            is_named = folded(name).replace("_", "") in _NAMES and known[name][0].size == 1
            fits_next = not _departures(until, gaps).any()
            if is_even and fits_next:  # the length of the row's own month or quarter
                continue
            if not is_even and (fits_next or (_is_monotone(until, gaps) and not _is_monotone(since, gaps))):
                return f"{name!r} follows the time to the next row and not that since the row before"
            # On regular times with a few skips, a switch between two values is proportional in most rows by chance.
            is_spacing = clock is None and off.mean() < 1 - _MOST and _is_monotone(since[~off], gaps[~off])
            if is_spacing or is_named:
                return f"{name!r} is out of proportion to the time since the row before at {row(later[off.argmax()])}"
    return None


def _gaps(times: pd.Index, within: np.ndarray) -> np.ndarray:
    return np.diff(as_numbers(times))[within].astype(float)


def _departures(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Where the values are not the gaps, in whatever units. A missing value departs from nothing."""
    ratios = (values / gaps)[~np.isnan(values)]
    expected = gaps * (np.median(ratios) if len(ratios) else 1)
    return abs(values - expected) > _ROUNDING * np.maximum(abs(expected), np.median(abs(expected)))


def _is_monotone(values: np.ndarray, gaps: np.ndarray) -> bool:
    ordered = values[np.argsort(gaps)]
    ordered = ordered[~np.isnan(ordered)]
    travelled = abs(np.diff(ordered)).sum()
    return bool(travelled and abs(ordered[-1] - ordered[0]) > _MONOTONE * travelled)
