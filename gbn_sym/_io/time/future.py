"""Find the times of a forecast, and match the user's future inputs to them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gbn_sym._core.data.clock import clock_of
from gbn_sym._core.data.columns import warn
from gbn_sym._core.data.history import History
from gbn_sym._core.errors import DataError, listing
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.series.seasons import has_season

from .timeline import format_time, next_times, panel_index

# Fractional times such as 2024.08 are rounded, so they may miss the expected time by this share of a step.
_TIME_TOLERANCE = 0.2


def future_steps(
    recurrence: Recurrence, index: pd.Index, lengths: list[int], steps: int, given: History | None
) -> tuple[dict[str, np.ndarray], pd.Index]:
    """Return the known values and the index for `steps` steps after each series.

    `index` and `lengths` describe the past data. `given` has the future inputs, if the model needs any.
    """
    ends = np.cumsum(lengths) - 1
    names = index.get_level_values(0)[ends]
    times, is_certain = next_times(index, lengths, steps)
    known = {}
    if given is not None:
        rows = _input_rows(given, names, steps)
        known = {name: values[rows] for name, values in given.known.items()}
        if isinstance(given.index, pd.Index):
            last = index.get_level_values(-1)[np.repeat(ends, steps)]
            expected, times = times, _reconcile_times(times, is_certain, given.index.get_level_values(-1)[rows], last)
            # A day that the inputs skip among themselves was warned of as they were read.
            if times.dtype.kind == expected.dtype.kind and (is_late := times[::steps] != expected[::steps]).any():
                warn(_season_warning(recurrence, index, ends, expected[::steps][is_late][0]))
    if index.nlevels > 1:
        times = panel_index(names, np.repeat(np.arange(len(names)), steps), times)
    return known, times


def _season_warning(recurrence: Recurrence, index: pd.Index, ends: np.ndarray, skipped: object) -> list[str]:
    """Return a warning if the inputs skip the first working day and the model has a weekly season."""
    clock = clock_of(index.get_level_values(-1), ~np.isin(np.arange(len(index) - 1), ends))
    if clock is None or not clock.week or not has_season(recurrence, clock.week):
        return []
    return [
        f"the inputs have no row for {format_time(skipped)}, which shifts the model's weekly season by a day; add one"
    ]


def _input_rows(given: History, names: pd.Index, steps: int) -> np.ndarray:
    """Return the rows of the inputs in the order of the series `names`. Inputs of one series serve for all."""
    if not isinstance(given.index, pd.MultiIndex):
        return np.tile(np.arange(steps), len(names))
    own = given.index.get_level_values(0)[::steps]
    if absent := [name for name in names if name not in own]:
        raise DataError(f"there are no rows for the series {listing(map(repr, absent))}")
    if extra := [name for name in own if name not in names]:
        raise DataError(f"the data have no series {listing(map(repr, extra))}")
    return (steps * own.get_indexer(names)[:, None] + np.arange(steps)).ravel()


def _reconcile_times(expected: pd.Index, is_certain: bool, given: pd.Index, last: pd.Index) -> pd.Index:
    """Return the times of the forecast, from the `expected` ones and the index `given` with the inputs.

    If that index holds no times, the expected ones are used. Otherwise its times must equal the expected ones if those
    are certain, and must at least come after the `last` time of the data.
    """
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
        wrong = abs(given - expected) > _TIME_TOLERANCE * (expected - last).min()
    elif is_certain:
        wrong = given != expected
    if wrong.any():
        k = int(wrong.argmax())
        due = (
            f"the forecast is for {format_time(expected[k])}"
            if is_certain
            else f"the data end at {format_time(last[k])}"
        )
        raise DataError(f"a row is for {format_time(given[k])}, but {due}")
    return given.rename(last.name)
