"""Inferring the sampling interval of a time series, to find skipped steps and to date forecasts.

For example, the times 2001, 2002, 2003, 2005 have an interval of 1, so the rows are 1, 1 and 2 steps apart, and the
next time is 2006. For dates, calendar months are tried first, then working days, then a fixed duration.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

# A gap may differ from a whole number of steps by this much, as with rounded fractions of a year or a logger's delays.
_JITTER = 0.15
_MAX_STEPS = 2**40  # in one gap, which keeps counts of steps far from overflow
_HOLIDAY_SHIFT = 4  # the days by which a weekend and holidays may move a monthly date
_MIN_MONTH_DAYS = 25  # monthly dates are at least this far apart, even in February and after such a move
_MIN_DATES_FOR_WEEK = 15  # with fewer dates, a weekday may be absent by chance
_DAY = np.timedelta64(1, "D")
_HOUR = np.timedelta64(1, "h")


class Clock(NamedTuple):
    """The regular spacing of a series' times."""

    steps: np.ndarray  # from each row to the next of the same series
    after: Callable[[pd.Index, np.ndarray], pd.Index]  # the times so many steps after these
    week: int = 0  # the working days in a week, if it counts those; holidays among them need not be steps


def clock_of(times: pd.Index, within: np.ndarray) -> Clock | None:
    """Infer the spacing of the times, or return None if they are uneven or are mere labels.

    `within` tells for each row but the last whether the next is of the same series. The times must rise where it is.
    """
    if isinstance(times, pd.DatetimeIndex):
        return _of_dates(times, within)
    if isinstance(times, pd.TimedeltaIndex):
        return _of_durations(times.to_numpy(), within)
    if isinstance(times, pd.PeriodIndex):
        return _of_periods(times, within)
    if times.dtype.kind not in "iuf":
        return None
    is_whole = times.dtype.kind != "f"
    found = _multiples(np.diff(times.to_numpy(np.int64 if is_whole else float))[within])
    if found is None:
        return None
    steps, size = found
    step = round(size) if is_whole else size
    return Clock(steps, lambda start, k: pd.Index(start.to_numpy(np.int64 if is_whole else float) + k * step))


def _multiples(gaps: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return the gaps as whole multiples of the shortest, and that unit; None unless it is also the commonest gap."""
    if not len(gaps):
        return gaps.astype(int), 1
    least = gaps.min()
    if least == gaps.max():
        return np.ones(len(gaps), dtype=int), least.item()
    unit = gaps[gaps <= least * (1 + 2 * _JITTER)].mean().item()
    steps = np.rint(gaps / unit)
    values, counts = np.unique(steps, return_counts=True)
    if (abs(gaps / unit - steps) > _JITTER).any() or values[counts.argmax()] != 1 or values[-1] > _MAX_STEPS:
        return None
    return steps.astype(int), unit


def _of_durations(values: np.ndarray, within: np.ndarray) -> Clock | None:
    found = _multiples(np.diff(values.view(np.int64))[within]) if within.any() else None
    if found is None:
        return None
    step = round(found[1]) * np.ones(1, dtype=(values[:1] - values[:1]).dtype)  # in the unit of the values
    return Clock(found[0], lambda start, k: start + k * step)


def _of_periods(times: pd.PeriodIndex, within: np.ndarray) -> Clock | None:
    if times.freqstr == "D" and (days := _of_working_days(times.to_timestamp().to_numpy(), within)):
        return days._replace(after=lambda start, k: days.after(start.to_timestamp(), k).to_period("D"))
    found = _multiples(np.diff(times.asi8)[within])
    if found is None:
        return None
    step = round(found[1])
    return Clock(found[0], lambda start, k: pd.PeriodIndex.from_ordinals(start.asi8 + k * step, freq=times.freq))


def _of_dates(times: pd.DatetimeIndex, within: np.ndarray) -> Clock | None:
    """Infer the spacing of dates. Days and months follow local time, and shorter intervals follow elapsed time."""
    local = times.values if times.tz is None else times.tz_localize(None).values
    hours = local - local.astype("M8[D]")
    if not within.any() or (hours != hours[0]).any():
        elapsed = local if times.tz is None else times.tz_convert(None).values
        return _across_daylight_saving(elapsed, within) or _of_durations(elapsed, within)
    clock = _of_months(local, within) or _of_working_days(local, within) or _of_durations(local, within)
    if clock is None or times.tz is None:
        return clock

    def after(start: pd.Index, k: np.ndarray) -> pd.Index:
        later = clock.after(start.tz_localize(None), k)
        return later.tz_localize(times.tz, ambiguous=np.ones(len(k), dtype=bool), nonexistent="shift_forward")

    return clock._replace(after=after)


def _across_daylight_saving(utc: np.ndarray, within: np.ndarray) -> Clock | None:
    """Recognise dates that have one local time of day, but are stamped in UTC.

    They have two times of day, of which that in summer is an hour earlier: 16:00 in New York is 21:00 or 20:00. The
    summer's stamps are moved an hour on, which may take them past midnight. The zone is unknown, so a later date gets
    the time of day of the date that it is counted from.
    """
    hours = np.unique(utc - utc.astype("M8[D]"))
    if len(hours) != 2 or hours[1] - hours[0] not in (_HOUR, _DAY - _HOUR):
        return None
    summer = hours[0] if hours[1] - hours[0] == _HOUR else hours[1]

    def saving(stamps: np.ndarray) -> np.ndarray:
        return (stamps - stamps.astype("M8[D]") == summer) * _HOUR

    standard = utc + saving(utc)
    if not within.any() or np.diff(standard)[within].min() < _DAY:  # then some day has a row at both times
        return None
    clock = _of_dates(pd.DatetimeIndex(standard), within)
    if clock is None:
        return None

    def after(start: pd.Index, k: np.ndarray) -> pd.Index:
        stamps = (start if start.tz is None else start.tz_convert(None)).to_numpy()
        later = clock.after(pd.DatetimeIndex(stamps + saving(stamps)), k) - saving(stamps)
        return later if start.tz is None else later.tz_localize("UTC").tz_convert(start.tz)

    return clock._replace(after=after)


def _of_months(dates: np.ndarray, within: np.ndarray) -> Clock | None:
    """Recognise dates that keep their place in the month: the same day, the last, or the first or last working day."""
    if np.diff(dates)[within].min() < _MIN_MONTH_DAYS * _DAY:
        return None
    days = dates.astype("M8[D]")
    months = dates.astype("M8[M]")
    day_of_month = days - months
    latest = day_of_month.max()

    def last_day(month: np.ndarray) -> np.ndarray:
        return (month + 1).astype("M8[D]") - 1

    rules: list[Callable[[np.ndarray], np.ndarray]] = [
        last_day,
        lambda month: np.minimum(month + latest, last_day(month)),
        lambda month: np.busday_offset(last_day(month), 0, roll="backward"),
        lambda month: np.busday_offset(month.astype("M8[D]"), 0, roll="forward"),
    ]

    def worst_error(rule: Callable[[np.ndarray], np.ndarray]) -> int:
        return int(abs(rule(months) - days).max() / _DAY)

    gaps = np.diff(months.view(np.int64))[within]
    keeps_place = day_of_month.min() == latest or any(worst_error(rule) <= _HOLIDAY_SHIFT for rule in rules)
    found = _multiples(gaps) if keeps_place and gaps.min() > 0 else None
    if found is None:
        return None
    step = round(found[1])

    def after(start: pd.Index, k: np.ndarray) -> pd.Index:
        return pd.DatetimeIndex(
            min(rules, key=worst_error)(start.values.astype("M8[M]") + k * step) + (dates[0] - days[0])
        )

    return Clock(found[0], after)


def _of_working_days(dates: np.ndarray, within: np.ndarray) -> Clock | None:
    """Recognise daily dates in which some days of the week never occur."""
    days = dates.astype("M8[D]")
    gaps = np.diff(days)[within]
    if not len(gaps) or gaps.min() != _DAY or gaps.max() == _DAY:
        return None
    week = np.bincount((days.view(np.int64) + 3) % 7, minlength=7) > 0  # day 0, 1 January 1970, is a Thursday
    if not week[5:].any():
        week[:5] = True
    elif week.all() or week.sum() < 5 or len(days) < _MIN_DATES_FOR_WEEK:
        return None
    steps = np.busday_count(days[:-1][within], days[1:][within], weekmask=week)
    hour = dates[0] - days[0]

    def after(start: pd.Index, k: np.ndarray) -> pd.Index:
        return pd.DatetimeIndex(np.busday_offset(start.values.astype("M8[D]"), k, weekmask=week) + hour)

    return Clock(steps, after, week=int(week.sum())) if (steps * _DAY != gaps).any() else None
