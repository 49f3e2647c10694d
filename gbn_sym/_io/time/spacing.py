"""Compare known values that stand for the spacing of the rows, such as `dt`, with the times of the rows.

A gap is the time from one row to the next. `within[k]` says whether the rows k and k + 1 belong to the same series.

For example, the times 0, 1, 3, 7 have the gaps 1, 2, 4, so `dt` should be (missing, 1, 2, 4) in any unit. The column
(1, 2, 4, missing) is the time to the next row instead. That is a common mistake, and it gets a warning.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gbn_sym._core.data.clock import Clock
from gbn_sym._core.data.columns import normalised_title
from gbn_sym._core.series.recurrence import Recurrence

from .parsing import RowName

_MIN_GAPS = 3  # with fewer gaps, any values rise or fall with them
_MONOTONE = 0.9  # the share of their total variation that values must cover in one direction, allowing for rounding
_ROUNDING = 0.05  # the share of a typical gap by which rounded times and rounded spacings may differ
_MIN_PROPORTIONAL = 0.75  # a value that is proportional to the gap in this share of rows is meant to be so in all
_SPACING_NAMES = {"dt", "deltat", "deltatime", "timestep", "timediff", "elapsed"}


def as_numbers(times: pd.Index) -> np.ndarray:
    return times.to_numpy() if times.dtype.kind in "iuf" else times.asi8


def follows_gaps(values: np.ndarray, times: pd.Index, within: np.ndarray) -> bool:
    """Return whether some entry of the values rises or falls with the time since the last row, or until the next."""
    gaps = _gaps(times, within)
    entries = values.reshape(len(values), -1).real
    columns = (column for rows in (entries[1:], entries[:-1]) for column in rows[within].T)
    return len(gaps) < _MIN_GAPS or any(_is_monotone(column, gaps) for column in columns)


def spacing_warning(
    recurrence: Recurrence,
    known: Mapping[str, np.ndarray],
    times: pd.Index,
    within: np.ndarray,
    clock: Clock | None,
    row: RowName,
) -> str | None:
    """Return a warning if a varying parameter is evidently a spacing, but not that of these times."""
    names = [name for name in recurrence.varying if name in recurrence.varying_in_transitions]
    if not names or within.sum() < _MIN_GAPS:
        return None
    gaps, later = _gaps(times, within), np.flatnonzero(within) + 1
    is_even = clock is not None and not clock.week and bool((clock.steps == 1).all())
    if is_even and times.dtype.kind in "iu":  # such times may only count the rows
        return None
    for name in names:
        for column in known[name].reshape(len(times), -1).real.T:
            since, until = column[later], column[later - 1]
            departs = _departs_from_gaps(since, gaps)
            if not departs.any() or (clock is not None and not _departs_from_gaps(since, clock.steps).any()):
                continue  # it is the time that has passed, or the number of months or working days
            is_named = normalised_title(name).replace("_", "") in _SPACING_NAMES and known[name][0].size == 1
            fits_next = not _departs_from_gaps(until, gaps).any()
            if is_even and fits_next:  # the length of the row's own month or quarter
                continue
            if not is_even and (fits_next or (_is_monotone(until, gaps) and not _is_monotone(since, gaps))):
                return f"{name!r} follows the time to the next row and not that since the row before"
            # On regular times with a few skips, a switch between two values is proportional in most rows by chance.
            is_spacing = (
                clock is None
                and departs.mean() < 1 - _MIN_PROPORTIONAL
                and _is_monotone(since[~departs], gaps[~departs])
            )
            if is_spacing or is_named:
                return (
                    f"{name!r} is out of proportion to the time since the row before at {row(later[departs.argmax()])}"
                )
    return None


def _gaps(times: pd.Index, within: np.ndarray) -> np.ndarray:
    return np.diff(as_numbers(times))[within].astype(float)


def _departs_from_gaps(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return where the values are out of proportion to the gaps.

    The unit is their median ratio, and NaN always fits.
    """
    ratios = (values / gaps)[~np.isnan(values)]
    expected = gaps * (np.median(ratios) if len(ratios) else 1)
    return abs(values - expected) > _ROUNDING * np.maximum(abs(expected), np.median(abs(expected)))


def _is_monotone(values: np.ndarray, gaps: np.ndarray) -> bool:
    """Return whether the values nearly always rise, or nearly always fall, as the gap grows."""
    ordered = values[np.argsort(gaps)]
    ordered = ordered[~np.isnan(ordered)]
    travelled = abs(np.diff(ordered)).sum()
    return bool(travelled and abs(ordered[-1] - ordered[0]) > _MONOTONE * travelled)
