"""The times of a forecast, and its inputs matched to them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gbn_sym._core.data.clock import clock_of
from gbn_sym._core.data.columns import warn
from gbn_sym._core.data.history import History
from gbn_sym._core.errors import DataError, listing
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.series.seasons import has_season

from .timeline import carried_on, panel_index, shown


def continued(
    recurrence: Recurrence, index: pd.Index, lengths: list[int], steps: int, given: History | None
) -> tuple[dict[str, np.ndarray], pd.Index]:
    """The known values and the index of so many steps after each series."""
    ends = np.cumsum(lengths) - 1
    names = index.get_level_values(0)[ends]
    times, is_certain = carried_on(index, lengths, steps)
    known = {}
    if given is not None:
        rows = _rows(given, names, steps)
        known = {name: values[rows] for name, values in given.known.items()}
        if isinstance(given.index, pd.Index):
            last = index.get_level_values(-1)[np.repeat(ends, steps)]
            expected, times = times, _agreed(times, is_certain, given.index.get_level_values(-1)[rows], last)
            # A day that the inputs skip among themselves was warned of as they were read.
            if times.dtype.kind == expected.dtype.kind and (is_late := times[::steps] != expected[::steps]).any():
                warn(_shifted_season(recurrence, index, ends, expected[::steps][is_late][0]))
    if index.nlevels > 1:
        times = panel_index(names, np.repeat(np.arange(len(names)), steps), times)
    return known, times


def _shifted_season(recurrence: Recurrence, index: pd.Index, ends: np.ndarray, skipped: object) -> list[str]:
    clock = clock_of(index.get_level_values(-1), ~np.isin(np.arange(len(index) - 1), ends))
    if clock is None or not clock.week or not has_season(recurrence, clock.week):
        return []
    return [f"the inputs have no row for {shown(skipped)}, which shifts the model's weekly season by a day; add one"]


def _rows(given: History, names: pd.Index, steps: int) -> np.ndarray:
    if not isinstance(given.index, pd.MultiIndex):
        return np.tile(np.arange(steps), len(names))
    own = given.index.get_level_values(0)[::steps]
    if absent := [name for name in names if name not in own]:
        raise DataError(f"there are no rows for the series {listing(map(repr, absent))}")
    if extra := [name for name in own if name not in names]:
        raise DataError(f"the data have no series {listing(map(repr, extra))}")
    return (steps * own.get_indexer(names)[:, None] + np.arange(steps)).ravel()


def _agreed(expected: pd.Index, is_certain: bool, given: pd.Index, last: pd.Index) -> pd.Index:
    """The inputs' own times must be the next ones; where those are not known, they say what they are."""
    if given.dtype.kind in "iuf":
        is_time = last.dtype.kind in "iuf" and given.name == last.name and given.name not in (None, "step")
    elif isinstance(given, pd.DatetimeIndex) and isinstance(last, pd.DatetimeIndex):
        is_time = (given.tz is None) == (last.tz is None)
    else:
        is_time = given.dtype == last.dtype and (given.dtype.kind == "m" or isinstance(given, pd.PeriodIndex))
    if not is_time:
        return expected
    wrong = given <= last
    if is_certain and given.dtype.kind == "f":
        wrong = abs(given - expected) > 0.2 * (expected - last).min()
    elif is_certain:
        wrong = given != expected
    if wrong.any():
        k = int(wrong.argmax())
        due = f"the forecast is for {shown(expected[k])}" if is_certain else f"the data end at {shown(last[k])}"
        raise DataError(f"a row is for {shown(given[k])}, but {due}")
    return given.rename(last.name)
