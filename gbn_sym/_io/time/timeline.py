"""Put the rows of a long table in order, series by series and step by step, and find the steps that have no row.

For example, rows for 2001, 2002 and 2004 become four steps, of which the third is missing.

Throughout, `within[k]` says whether the ordered rows k and k + 1 belong to the same series. A `Clock` describes times
that advance by whole numbers of one unit, such as months or working days.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gbn_sym._core.data.clock import Clock, clock_of
from gbn_sym._core.errors import DataError
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.series.seasons import has_season, lag_at_period

from .parsing import RowName
from .spacing import as_numbers, follows_gaps, spacing_warning

NO_TIME_ADVICE = "pass time=False (--no-time) to take each row as the next step"
_MAX_SKIPPED_PER_ROW = 10  # beyond this, a mistyped time is likelier than so many missing steps
_LONGEST_HOLIDAY = 7  # in working days; a longer gap is more than a week's closure, and gets a warning
_SINCE_LAST = "a row's values describe the step that ends at it, so its spacing is the time since the row before"

# Public holidays take up well under this share of the working days. Two more are allowed, for short series.
_HOLIDAY_SHARE = 0.1
# Gaps are periodic if more than this share of them come at one interval. Holidays may disturb the rest.
_PERIODIC_SHARE = 0.75


@dataclass
class Timeline:
    """The steps of all the series: how many each has, and their index.

    `places` has the step of each row of the table. It is None if the rows are the steps already.
    """

    lengths: list[int]
    index: pd.Index
    places: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class RowTimes:
    """The time of each row, and in `source` what messages call it.

    Row numbers are weaker evidence than times, since the rows may have been reordered on purpose.
    """

    times: pd.Index
    source: str
    is_named: bool = False  # by the user
    is_row_number: bool = False


def build_timeline(
    ids: pd.Index | None,
    row_times: RowTimes | None,
    row: RowName,
    recurrence: Recurrence,
    known: Mapping[str, np.ndarray],
) -> Timeline:
    """Order the rows by series and time, and insert the skipped steps. `ids` has the series of each row of a panel."""
    if ids is None:
        assert row_times is not None
        codes, names = np.zeros(len(row_times.times), dtype=np.int8), pd.RangeIndex(1)
    else:
        codes, names = pd.factorize(ids)
        if codes.min() < 0:
            raise DataError(f"{row(int(codes.argmin()))} has no {ids.name!r}, so it belongs to no series")
    order = np.argsort(codes, kind="stable") if (codes[1:] < codes[:-1]).any() else None
    series = codes if order is None else codes[order]
    within = series[1:] == series[:-1]
    warnings: list[str] = []
    steps = None
    if row_times is None:
        lengths = np.bincount(series)
        times = pd.Index(np.arange(len(series)) - np.repeat(np.cumsum(lengths) - lengths, lengths), name="step")
    else:
        order = _time_order(row_times, codes, order, within, row, warnings)
        times = row_times.times if order is None else row_times.times[order]
        if _is_ordered(times):
            values = {name: each if order is None else each[order] for name, each in known.items()}
            clock = clock_of(times, within)
            ordered_row = row if order is None else lambda k: row(int(order[k]))
            steps = _check_spacing(row_times, times, clock, within, ordered_row, recurrence, values, warnings)
            if steps is not None and clock is not None:
                times = _with_skipped_times(times, steps, clock)
                series = np.repeat(series, steps)
    places = None if steps is None else np.cumsum(steps) - steps
    if order is not None:
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order))
        places = ranks if places is None else places[ranks]
    if ids is None:
        return Timeline([len(times)], times, places, warnings)
    return Timeline(np.bincount(series).tolist(), panel_index(names.rename(ids.name), series, times), places, warnings)


def _check_spacing(
    row_times: RowTimes,
    times: pd.Index,
    clock: Clock | None,
    within: np.ndarray,
    row: RowName,
    recurrence: Recurrence,
    known: Mapping[str, np.ndarray],
    warnings: list[str],
) -> np.ndarray | None:
    """Return the number of steps from each ordered row to the next, or None if each row counts as one step.

    Uneven times are accepted if a known value follows their gaps, since the model then accounts for them. Missing
    steps can be inserted only if the model needs no known values at them.
    """
    warning = None if row_times.is_row_number else spacing_warning(recurrence, known, times, within, clock, row)
    if warning:
        warnings.append(f"{warning}, as {row_times.source} shows; {_SINCE_LAST}")
    if clock is not None and (clock.steps == 1).all():
        return None
    may_fill = not known
    if clock is not None and clock.week and has_season(recurrence, clock.week):
        return _skipped_working_days(row_times, times, clock, within, row, may_fill, warnings)
    if warning or any(follows_gaps(values, times, within) for values in known.values()):
        return None
    weekly_lag = lag_at_period(recurrence, clock.week) if clock is not None and clock.week else None
    return _skipped_steps(row_times, times, clock, within, row, may_fill, weekly_lag, warnings)


def panel_index(names: pd.Index, series: np.ndarray, times: pd.Index) -> pd.MultiIndex:
    """Return the index (series, time) of a panel. `series` has each step's position in `names`."""
    codes, distinct = pd.factorize(times, sort=_is_ordered(times))
    return pd.MultiIndex([names, distinct], [series, codes], names=[names.name, times.name], verify_integrity=False)


def _is_ordered(times: pd.Index) -> bool:
    return times.dtype.kind in "iufmM" or isinstance(times, pd.PeriodIndex)


def _time_order(
    row_times: RowTimes,
    codes: np.ndarray,
    order: np.ndarray | None,
    within: np.ndarray,
    row: RowName,
    warnings: list[str],
) -> np.ndarray | None:
    """Return the order of the rows, or None if they are in order. `order` groups them by their series, `codes`.

    Rows are sorted only if they run newest first, or if the user named the time. Any other disorder is refused, because
    the column may not be the time at all.
    """
    times = row_times.times
    keys = as_numbers(times) if _is_ordered(times) else pd.factorize(times)[0]
    listed = keys if order is None else keys[order]
    rises = listed[1:] > listed[:-1]
    if rises[within].all():
        return order
    by_time = np.lexsort((keys, codes))
    repeats = np.flatnonzero((keys[by_time][1:] == keys[by_time][:-1]) & within)
    if len(repeats):
        k = repeats[by_time[repeats + 1].argmin()]
        first, second = by_time[k : k + 2].tolist()
        panel = " of one series" if codes.any() else "; for a panel, name the column of its series with by= (--by)"
        raise DataError(
            f"{row(first)} and {row(second)} have the same time, "
            f"{format_time(times[first])} in {row_times.source}{panel}; "
            f"name another time with time= (--time), or {NO_TIME_ADVICE}"
        )
    if not _is_ordered(times):
        return order
    if row_times.is_named:
        return by_time
    if not rises[within].any() and not row_times.is_row_number:
        warnings.append(f"the rows run newest first in {row_times.source}, and were read from the oldest")
        return by_time
    k = int((within & ~rises).argmax())
    first, second = (k, k + 1) if order is None else order[k : k + 2].tolist()
    raise DataError(
        f"{row_times.source} goes back from {format_time(times[first])} to {format_time(times[second])} "
        f"at {row(second)}; sort the "
        f"rows, name their time with time= (--time) or a panel's series with by= (--by), or {NO_TIME_ADVICE}"
    )


def _skipped_steps(
    row_times: RowTimes,
    times: pd.Index,
    clock: Clock | None,
    within: np.ndarray,
    row: RowName,
    may_fill: bool,
    weekly_lag: int | None,
    warnings: list[str],
) -> np.ndarray | None:
    """Return the number of steps from each row to the next, if the steps between are to count as missing.

    Otherwise return None. That happens silently for holidays among working days, and with a warning for times that have
    no regular unit or whose gaps are periodic. Holidays get a warning too if the model has a `weekly_lag`, which spans
    whole weeks and so might be meant as a season.
    """
    if not within.any():
        return None
    steps = np.ones(len(times), dtype=int)
    if clock is not None:
        steps[:-1][within] = clock.steps
    k = int(steps.argmax() if clock else np.where(within, np.diff(as_numbers(times)), 0).argmax())
    jump = f"from {format_time(times[k])} to {format_time(times[k + 1])} at {row(k + 1)}"
    skipped = int(steps.sum()) - len(steps)
    if clock is not None and clock.week and steps[k] <= _LONGEST_HOLIDAY and skipped <= 2 + _HOLIDAY_SHARE * len(steps):
        if weekly_lag is not None:
            warnings.append(
                f"{row_times.source} skips {skipped:,} working day{'s' * (skipped > 1)}, as {jump}, but each row is "
                f"taken as one step; if lag {weekly_lag} is meant to reach the same day of the week, give each holiday "
                f"a row of missing cells, and otherwise {NO_TIME_ADVICE}"
            )
        return None
    if clock is None or clock.week or _is_periodic(steps, within):
        warnings.append(
            f"{row_times.source} is unevenly spaced, as {jump}, but each row is taken as one step; "
            "give a step that has no data a row of missing cells, or let a varying parameter hold the spacing"
        )
        return None
    problem = f"{row_times.source} skips {skipped:,} step{'s' * (skipped > 1)}, as {jump}"
    if not may_fill:
        raise DataError(f"{problem}; add the rows, with their inputs and varying values, or {NO_TIME_ADVICE}")
    if skipped > _MAX_SKIPPED_PER_ROW * len(steps):
        raise DataError(f"{problem}; mend the time, add the rows with missing cells, or {NO_TIME_ADVICE}")
    warnings.append(f"{problem}; skipped steps count as missing, unless you {NO_TIME_ADVICE}")
    return steps


def _skipped_working_days(
    row_times: RowTimes,
    times: pd.Index,
    clock: Clock,
    within: np.ndarray,
    row: RowName,
    may_fill: bool,
    warnings: list[str],
) -> np.ndarray | None:
    """Do as `_skipped_steps` for a model with a weekly season, whose phase a skipped holiday would shift."""
    steps = np.ones(len(times), dtype=int)
    steps[:-1][within] = clock.steps
    k, skipped = int((steps > 1).argmax()), int(steps.sum()) - len(steps)
    problem = (
        f"{row_times.source} skips {skipped:,} working day{'s' * (skipped > 1)}, "
        f"as from {format_time(times[k])} to {format_time(times[k + 1])} at {row(k + 1)}"
    )
    if not may_fill or skipped > _MAX_SKIPPED_PER_ROW * len(steps):
        rest = "missing cells" if may_fill else "missing cells and its inputs and varying values"
        warnings.append(f"{problem}, and each shifts the model's weekly season by a day; give each a row, with {rest}")
        return None
    warnings.append(
        f"{problem}; they count as missing steps, which keeps the weekly season in place, unless you {NO_TIME_ADVICE}"
    )
    return steps


def _is_periodic(steps: np.ndarray, within: np.ndarray) -> bool:
    """Return whether the gaps recur like nights or weekends, which are part of the calendar and not missing data."""
    gaps = np.flatnonzero(steps > 1)
    series = np.concatenate([[0], np.cumsum(~within)])[gaps]
    spacings = np.diff(gaps)[series[1:] == series[:-1]]
    return len(spacings) > 1 and bool(
        np.unique(spacings, return_counts=True)[1].max() > _PERIODIC_SHARE * len(spacings)
    )


def _with_skipped_times(times: pd.Index, steps: np.ndarray, clock: Clock) -> pd.Index:
    """Return the times with those of the skipped steps inserted."""
    source = np.repeat(np.arange(len(times)), steps)
    ahead = np.arange(len(source)) - (np.cumsum(steps) - steps)[source]
    new = ahead > 0
    added = clock.after(times[source[new]], ahead[new])
    source[new] = len(times) + np.arange(len(added))
    return times.append(added)[source].rename(times.name)


def next_times(index: pd.Index, lengths: list[int], steps: int) -> tuple[pd.Index, bool]:
    """Return the next `steps` times of each series, and whether they are certain.

    Working days are not certain, because of holidays. Uneven times cannot be continued, and give 1, 2, ... instead.
    """
    times = index.get_level_values(-1)
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None:
        return pd.date_range(index[-1], periods=steps + 1, freq=index.freq, name=index.name)[1:], True
    ends = np.cumsum(lengths) - 1
    within = np.ones(len(times) - 1, dtype=bool)
    within[ends[:-1]] = False
    clock = clock_of(times, within)
    ahead = np.tile(np.arange(1, steps + 1), len(lengths))
    if clock is None:
        return pd.Index(ahead, name="ahead"), False
    return clock.after(times[np.repeat(ends, steps)], ahead).rename(times.name), not clock.week


def format_time(time: object) -> str:
    """Write a time for a message, leaving out a time of day that is midnight."""
    return f"{time:.10g}" if isinstance(time, float) else str(time).removesuffix(" 00:00:00")
