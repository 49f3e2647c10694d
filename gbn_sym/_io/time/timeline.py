"""Putting the rows of a long table in order: series after series, and step after step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gbn_sym._core.data.clock import Clock, clock_of
from gbn_sym._core.errors import DataError
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.series.seasons import has_season

from ..tables.spacing import as_numbers, contradiction, follows
from .times import RowName

AS_THEY_STAND = "pass time=False (--no-time) to take each row as the next step"
_MOST_SKIPPED = 10  # steps for each row, past which a wrong time is likelier than a gap
_HOLIDAY = 7  # working days
_SINCE_LAST = "a row's values describe the step that ends at it, so its spacing is the time since the row before"


@dataclass
class Timeline:
    """`places` has the step of each of the table's rows, unless they are the same. `doubts` are to be warned of."""

    lengths: list[int]
    index: pd.Index
    places: np.ndarray | None = None
    doubts: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Stamps:
    """The time of each row, and what messages call it. Row numbers may have been shuffled on purpose."""

    times: pd.Index
    source: str
    is_named: bool = False  # by the user
    is_row_number: bool = False


def timeline_of(
    ids: pd.Index | None, stamps: Stamps | None, row: RowName, recurrence: Recurrence, known: Mapping[str, np.ndarray]
) -> Timeline:
    """Skipped steps become missing ones unless they need `known` values; uneven ones are fine if one follows them."""
    if ids is None:
        assert stamps is not None
        codes, names = np.zeros(len(stamps.times), dtype=np.int8), pd.RangeIndex(1)
    else:
        codes, names = pd.factorize(ids)
        if codes.min() < 0:
            raise DataError(f"{row(int(codes.argmin()))} has no {ids.name!r}, so it belongs to no series")
    order = np.argsort(codes, kind="stable") if (codes[1:] < codes[:-1]).any() else None
    series = codes if order is None else codes[order]
    within = series[1:] == series[:-1]
    doubts: list[str] = []
    steps = None
    if stamps is None:
        lengths = np.bincount(series)
        times = pd.Index(np.arange(len(series)) - np.repeat(np.cumsum(lengths) - lengths, lengths), name="step")
    else:
        order = _in_time(stamps, codes, order, within, row, doubts)
        times = stamps.times if order is None else stamps.times[order]
        if _is_ordered(times):
            values = {name: each if order is None else each[order] for name, each in known.items()}
            clock = clock_of(times, within)
            place = row if order is None else lambda k: row(int(order[k]))
            is_even = clock is not None and (clock.steps == 1).all()
            doubt = None if stamps.is_row_number else contradiction(recurrence, values, times, within, clock, place)
            if doubt:
                doubts.append(f"{doubt}, as {stamps.source} shows; {_SINCE_LAST}")
            if not is_even and clock is not None and clock.week and has_season(recurrence, clock.week):
                steps = _holidays(stamps, times, clock, within, place, not known, doubts)
            elif not is_even and not doubt and not any(follows(each, times, within) for each in values.values()):
                steps = _skips(stamps, times, clock, within, place, not known, doubts)
            if steps is not None and clock is not None:
                times = _filled(times, steps, clock)
                series = np.repeat(series, steps)
    places = None if steps is None else np.cumsum(steps) - steps
    if order is not None:
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order))
        places = ranks if places is None else places[ranks]
    if ids is None:
        return Timeline([len(times)], times, places, doubts)
    return Timeline(np.bincount(series).tolist(), panel_index(names.rename(ids.name), series, times), places, doubts)


def panel_index(names: pd.Index, series: np.ndarray, times: pd.Index) -> pd.MultiIndex:
    codes, distinct = pd.factorize(times, sort=_is_ordered(times))
    return pd.MultiIndex([names, distinct], [series, codes], names=[names.name, times.name], verify_integrity=False)


def _is_ordered(times: pd.Index) -> bool:
    return times.dtype.kind in "iufmM" or isinstance(times, pd.PeriodIndex)


def _in_time(
    stamps: Stamps, codes: np.ndarray, order: np.ndarray | None, within: np.ndarray, row: RowName, doubts: list[str]
) -> np.ndarray | None:
    """The order of the rows. They are sorted only if they run newest first, or the user named the time."""
    times = stamps.times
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
            f"{row(first)} and {row(second)} have the same time, {shown(times[first])} in {stamps.source}{panel}; "
            f"name another time with time= (--time), or {AS_THEY_STAND}"
        )
    if not _is_ordered(times):
        return order
    if stamps.is_named:
        return by_time
    if not rises[within].any() and not stamps.is_row_number:
        doubts.append(f"the rows run newest first in {stamps.source}, and were read from the oldest")
        return by_time
    k = int((within & ~rises).argmax())
    first, second = (k, k + 1) if order is None else order[k : k + 2].tolist()
    raise DataError(
        f"{stamps.source} goes back from {shown(times[first])} to {shown(times[second])} at {row(second)}; sort the "
        f"rows, name their time with time= (--time) or a panel's series with by= (--by), or {AS_THEY_STAND}"
    )


def _skips(
    stamps: Stamps,
    times: pd.Index,
    clock: Clock | None,
    within: np.ndarray,
    row: RowName,
    may_fill: bool,
    doubts: list[str],
) -> np.ndarray | None:
    """The steps from each row to the next, if those between are to be missing ones."""
    if not within.any():
        return None
    steps = np.ones(len(times), dtype=int)
    if clock is not None:
        steps[:-1][within] = clock.steps
    k = int(steps.argmax() if clock else np.where(within, np.diff(as_numbers(times)), 0).argmax())
    jump = f"from {shown(times[k])} to {shown(times[k + 1])} at {row(k + 1)}"
    skipped = int(steps.sum()) - len(steps)
    if clock is not None and clock.week and steps[k] <= _HOLIDAY and skipped <= 2 + len(steps) / 10:
        return None
    if clock is None or clock.week or _is_periodic(steps, within):
        doubts.append(
            f"{stamps.source} is unevenly spaced, as {jump}, but each row is taken as one step; "
            "give a step that has no data a row of missing cells, or let a varying parameter hold the spacing"
        )
        return None
    problem = f"{stamps.source} skips {skipped:,} step{'s' * (skipped > 1)}, as {jump}"
    if not may_fill:
        raise DataError(f"{problem}; add the rows, with their inputs and varying values, or {AS_THEY_STAND}")
    if skipped > _MOST_SKIPPED * len(steps):
        raise DataError(f"{problem}; mend the time, add the rows with missing cells, or {AS_THEY_STAND}")
    doubts.append(f"{problem}; skipped steps count as missing, unless you {AS_THEY_STAND}")
    return steps


def _holidays(
    stamps: Stamps, times: pd.Index, clock: Clock, within: np.ndarray, row: RowName, may_fill: bool, doubts: list[str]
) -> np.ndarray | None:
    """As `_skips`, for a model with a weekly season, in which a working day that has no row still takes its turn."""
    steps = np.ones(len(times), dtype=int)
    steps[:-1][within] = clock.steps
    k, skipped = int((steps > 1).argmax()), int(steps.sum()) - len(steps)
    problem = (
        f"{stamps.source} skips {skipped:,} working day{'s' * (skipped > 1)}, "
        f"as from {shown(times[k])} to {shown(times[k + 1])} at {row(k + 1)}"
    )
    if not may_fill or skipped > _MOST_SKIPPED * len(steps):
        rest = "missing cells" if may_fill else "missing cells and its inputs and varying values"
        doubts.append(f"{problem}, and each shifts the model's weekly season by a day; give each a row, with {rest}")
        return None
    doubts.append(
        f"{problem}; they count as missing steps, which keeps the weekly season in place, unless you {AS_THEY_STAND}"
    )
    return steps


def _is_periodic(steps: np.ndarray, within: np.ndarray) -> bool:
    """Whether the gaps come round like nights or weekends, which belong to the calendar."""
    gaps = np.flatnonzero(steps > 1)
    series = np.concatenate([[0], np.cumsum(~within)])[gaps]
    spacings = np.diff(gaps)[series[1:] == series[:-1]]
    return len(spacings) > 1 and bool(np.unique(spacings, return_counts=True)[1].max() > 0.75 * len(spacings))


def _filled(times: pd.Index, steps: np.ndarray, clock: Clock) -> pd.Index:
    source = np.repeat(np.arange(len(times)), steps)
    ahead = np.arange(len(source)) - (np.cumsum(steps) - steps)[source]
    new = ahead > 0
    added = clock.after(times[source[new]], ahead[new])
    source[new] = len(times) + np.arange(len(added))
    return times.append(added)[source].rename(times.name)


def carried_on(index: pd.Index, lengths: list[int], steps: int) -> tuple[pd.Index, bool]:
    """The next times of each series, and whether they are certain. Uneven times give way to the steps ahead."""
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


def shown(time: object) -> str:
    return f"{time:.10g}" if isinstance(time, float) else str(time).removesuffix(" 00:00:00")
