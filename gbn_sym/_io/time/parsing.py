"""Parse times as people write them: dates, weeks, months, quarters, times of day and numbers.

A whole column is read in one way, so that an ambiguous cell such as 01/02/2024 is decided by the others. Years run from
1000 to 2999, which keeps most counters and measurements from being read as dates.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from gbn_sym._core.data.clock import clock_of
from gbn_sym._core.data.columns import MISSING
from gbn_sym._core.errors import DataError

RowName = Callable[[int], str]  # what a message calls the row at this position
_YEAR = r"(?P<year>[12][0-9]{3})"
# These are the spellings of quarters and months. A column takes the first pattern that all its cells fit, so 2024-1 is
# a quarter unless some part exceeds 4.
_PERIODS = [
    ("Q", re.compile(rf"{_YEAR}[-:/ .]?[Qq]0?(?P<part>[1-4])")),
    ("Q", re.compile(rf"[Qq](?P<part>[1-4])[-:/ .]?{_YEAR}")),
    ("Q", re.compile(rf"(?P<part>[1-4])[Qq][-:/ .]?{_YEAR}")),
    ("Q", re.compile(rf"{_YEAR}[-:/](?P<part>[1-4])")),
    ("M", re.compile(rf"{_YEAR}(?:[-:/]|[-: ]?[Mm])(?P<part>0?[1-9]|1[0-2])")),
    ("M", re.compile(rf"(?P<part>0?[1-9]|1[0-2])[-/]{_YEAR}")),
    ("M", re.compile(rf"(?P<part>0[1-9]|1[0-2])\.{_YEAR}")),
]
_WEEK = re.compile(rf"{_YEAR}-?W[0-9]{{2}}")
_NUMERIC_DATE = re.compile(r"([0-9]{1,2})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{4}|[0-9]{2})(?![0-9])(.*)")
_YEAR_FIRST = re.compile(rf"{_YEAR}([-/.])[0-9]{{1,2}}\2[0-9]{{1,2}}(?![0-9]).*")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE_WITH_MONTH_NAME = re.compile(rf"(?i)(?=.*[0-9]{{4}}|[0-9]+\W{_MONTH}\W[0-9]+$)(?:.*[^a-z])?{_MONTH}(?:[^a-z].*)?")
# A word of five letters or more that is no month or weekday makes a cell prose, even if it contains a date.
_PROSE = re.compile(rf"(?i)(?<![a-z])(?!{_MONTH}|[a-z]+day)[a-z]{{5}}")
_SHORT_MONTH = re.compile(rf"(?i)({_MONTH})[- ]([0-9]{{2}})")
_TIME_OF_DAY = re.compile(r"[0-9]{1,3}:[0-9]{2}(:[0-9]{2}(\.[0-9]+)?)?")
_NUMBER = re.compile(r"[-+]?[0-9]+(?:[.,][0-9]*)?(?:[eE][-+]?[0-9]+)?")
_OFFSET = re.compile(r"(?i)(?:[0-9]T[0-9]{2}|:[0-9]{2})[0-9:.,]* ?(?:[ap]m ?)?(.*)")  # whatever follows the time of day
_ZONE = re.compile(r"(?i)[-+][0-9]{1,2}(?::?[0-9]{2})?|\b(?:Z|UTC|GMT)\b")
_PER_YEAR = {"Q": 4, "M": 12}

# This leaves room for a weekday, a date in words, a time and a zone, and spares the patterns from long text.
_MAX_DATE_LENGTH = 60


def is_date(cell: object) -> bool:
    """Return whether this cell can only be a date or a period. A bare number never counts."""
    if not isinstance(cell, str):
        return hasattr(cell, "year") and cell is not pd.NaT
    patterns = [
        _YEAR_FIRST,
        _NUMERIC_DATE,
        _DATE_WITH_MONTH_NAME,
        _SHORT_MONTH,
        _WEEK,
        *(pattern for _, pattern in _PERIODS),
    ]
    text = cell.strip()
    if len(text) > _MAX_DATE_LENGTH or _NUMBER.fullmatch(text) or _PROSE.search(text):
        return False
    return any(pattern.fullmatch(text) for pattern in patterns)


def as_times(labels: pd.Index, row: RowName) -> pd.Index:
    """Convert labels to dates, periods, durations or numbers. Labels that are none of these are returned unchanged."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(np.asarray(labels))
    if labels.hasnans:
        raise DataError(f"{row(int(labels.isna().argmax()))} has no time")
    if labels.dtype.kind in "mM" or isinstance(labels, pd.PeriodIndex):
        return labels
    if labels.dtype.kind in "iuf":
        return _times_from_numbers(labels.to_numpy(float if labels.dtype.kind == "f" else np.int64), row)
    codes, distinct = pd.factorize(labels)
    cells = [str(cell).strip() for cell in distinct.tolist()]
    times = _times_from_text(cells, lambda k: row(int((codes == k).argmax())))
    return labels if times is None else times[codes]


def from_parts(start: pd.Index, parts: Mapping[str, pd.Index]) -> pd.Index | None:
    """Combine years or dates with columns of their parts, such as months or hours. Return None if they do not fit."""
    numbers = {name: _part_as_numbers(column) for name, column in parts.items()}
    if any(np.isnan(values).any() or (values % 1).any() for values in numbers.values()):
        return None
    if start.dtype.kind == "i" and start.min() >= 1000 and start.max() < 3000:
        year = start.to_numpy()
        if "week" in numbers:  # calendars number weeks differently, so they are only counted on across the years
            weeks = pd.Series(numbers["week"]).groupby(year).max()
            return pd.Index((weeks.cumsum() - weeks)[year].to_numpy(int) + numbers["week"].astype(int))
        if "day" not in numbers:
            ((name, part),) = numbers.items()
            return _periods(year, part, "M" if name == "month" or part.max() > 4 else "Q")
        if "month" in numbers:
            start = _dates(year, numbers["month"], numbers["day"])
        else:
            start = _dates(year, 1, 1) + pd.to_timedelta(numbers["day"] - 1, unit="D")
    if start.dtype.kind != "M" or start.hasnans:
        return None
    if "hour" in numbers and (start == start.normalize()).all():
        return start + pd.to_timedelta(60 * numbers["hour"] + numbers.get("minute", 0), unit="min")
    return start


def _dates(year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce"))


def _part_as_numbers(column: pd.Index) -> np.ndarray:
    """Convert a column such as 3, "Q3", "M03" or "March" to numbers, with NaN for anything else."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    words = [str(cell).strip().casefold() for cell in distinct]
    cells = [_MONTHS.index(word[:3]) + 1 if word[:3] in _MONTHS else word.lstrip("qm") for word in words]
    return pd.to_numeric(pd.Series(cells), errors="coerce").to_numpy(float)[codes]


def _periods(year: np.ndarray, part: np.ndarray, kind: str) -> pd.PeriodIndex | None:
    """Return quarters (kind "Q") or months ("M"), or None if a year or a part is out of range."""
    if year.min() < 1000 or year.max() > 2999 or part.min() < 1 or part.max() > _PER_YEAR[kind]:
        return None
    return pd.PeriodIndex.from_ordinals(((year - 1970) * _PER_YEAR[kind] + part - 1).astype(np.int64), freq=kind)


def _times_from_numbers(values: np.ndarray, row: RowName) -> pd.Index:
    """Read numbers such as 19590131, 195901, 19591, 1959.01 and 1959.1 as dates, months or quarters.

    Left as numbers, they would jump at each new year. Months and quarters must span more than one year and parts that
    differ by at least 3, since a short run of plain numbers could fit by chance. Other numbers stay numbers.
    """
    if not np.isfinite(values).all():
        raise DataError(f"{row(int(np.isfinite(values).argmin()))} has no finite time")
    low, high = values.min(), values.max()
    if values.dtype.kind == "f" and max(-low, high) < 2**53 and not (values % 1).any():
        values = values.astype(np.int64)
    if values.dtype.kind == "i" and low >= 1e7 and high < 3e7:
        dates = _dates(values // 10**4, values // 100 % 100, values % 100)
        return pd.Index(values) if dates.hasnans else dates
    for kind, base in ("Q", 10), ("M", 100):
        scale = base if values.dtype.kind == "f" else 1
        if 1000 * base <= low * scale and high * scale < 3000 * base:
            digits = np.rint(values * scale)
            year, part = np.divmod(digits, base)
            is_calendar = abs(digits - values * scale).max() < 1e-6 and np.ptp(year) > 0 and np.ptp(part) > 2
            if is_calendar and (periods := _periods(year, part, kind)) is not None:
                return periods
    return pd.Index(values)


def _times_from_text(cells: list[str], row: RowName) -> pd.Index | None:
    """Parse distinct cells, or return None if they are not times. Once the first is a time, all must be."""
    for k, cell in enumerate(cells):
        if len(cell) < 5 and cell.casefold() in MISSING:
            raise DataError(f"{row(k)} has no time")
    for kind, pattern in _PERIODS:
        if all(map(pattern.fullmatch, cells)):
            year, part = np.array([m.group("year", "part") for m in map(pattern.fullmatch, cells) if m], dtype=int).T
            return _periods(year, part, kind)
    first = cells[0]
    if _NUMBER.fullmatch(first):
        _require_all([bool(_NUMBER.fullmatch(cell)) for cell in cells], cells, row)
        return _times_from_numbers(
            pd.to_numeric(np.array([cell.replace(",", ".") for cell in cells], dtype=object)), row
        )
    if all(map(_TIME_OF_DAY.fullmatch, cells)):
        return pd.to_timedelta([cell if cell.count(":") == 2 else f"{cell}:00" for cell in cells])
    if not is_date(first):
        return None
    if patterns := [pattern for _, pattern in _PERIODS if pattern.fullmatch(first)]:
        _require_all([any(pattern.fullmatch(cell) for pattern in patterns) for cell in cells], cells, row)
    if _WEEK.fullmatch(first):
        dates = _parse_dates([f"{cell.replace('-', '')}1" for cell in cells], "%GW%V%u")
    elif _NUMERIC_DATE.fullmatch(first):
        return _parse_day_and_month(cells, row)
    elif _SHORT_MONTH.fullmatch(first):
        dates = _fix_century(_parse_dates([f"{cell[:3]} {cell[-2:]}" for cell in cells], "%b %y"))
    else:
        dates = _parse_dates(cells, "ISO8601")
        if dates.hasnans:
            dates = _parse_dates([cell if is_date(cell) else "" for cell in cells], "mixed")
            dates = dates if re.search("[0-9]{4}", first) else _fix_century(dates)
    _require_all(~dates.isna(), cells, row)
    return dates


def _require_all(good: list[bool] | np.ndarray, cells: list[str], row: RowName) -> None:
    """Refuse the first cell that is not `good`."""
    if not np.all(good):
        k = int(np.argmin(good))
        raise DataError(f"{row(k)} has {cells[k][:40]!r}, which is not a time like {cells[0]!r}; mend or remove it")


def _parse_dates(cells: list[str], form: str) -> pd.DatetimeIndex:
    """Parse dates in a format of pandas, with NaT for those that do not fit.

    If the offsets from UTC change, as with summer time, the result is in UTC. pandas would otherwise warn or refuse.
    """
    endings = {match[1] if (match := _OFFSET.search(cell)) else "" for cell in cells if cell}
    zones = {" ".join(_ZONE.findall(ending)) for ending in endings}
    return pd.DatetimeIndex(pd.to_datetime(cells, format=form, errors="coerce", utc=len(zones) > 1))


def _fix_century(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Move two-digit years back a century where that keeps the series in one piece.

    They are read as 1969 to 2068, which cuts a series that passes from 68 to 69. The years after the largest gap then
    belong before the others.
    """
    years = np.unique(dates.dropna().year)
    if len(years) < 2 or years[0] != 1969 or years[-1] != 2068:
        return dates
    cut = years[np.diff(years).argmax()]
    return dates.where(dates.year <= cut, dates - pd.DateOffset(years=100))


def _parse_day_and_month(cells: list[str], row: RowName) -> pd.Index | None:
    """Parse dates such as 01/02/2024, in which either the day or the month may come first.

    With dots, the day comes first. Otherwise the order is chosen that gives real dates, and if both do, the one that
    skips fewer steps. For example, 01/01, 01/02, 01/03, ..., 01/12 of two years are consecutive months.
    """
    matches = [match for match in map(_NUMERIC_DATE.fullmatch, cells) if match]
    if len(matches) < len(cells):
        _require_all([bool(_NUMERIC_DATE.fullmatch(cell)) for cell in cells], cells, row)
    candidates = []
    for day, month in [(1, 3)] if matches[0][2] == "." else [(1, 3), (3, 1)]:
        texts = [f"{_century(m[4])}{m[4]}-{m[month]:0>2}-{m[day]:0>2}{m[5]}" for m in matches]
        dates = _parse_dates(texts, "ISO8601")
        if dates.hasnans and matches[0][5]:
            dates = _parse_dates(texts, "mixed").where([int(m[month]) <= 12 for m in matches])
        candidates.append(_fix_century(dates) if len(matches[0][4]) == 2 else dates)
    valid = [dates for dates in candidates if not dates.hasnans]
    if not valid:
        _require_all(~min(candidates, key=lambda dates: dates.isna().sum()).isna(), cells, row)
    if len(valid) == 1 or valid[0].equals(valid[1]):
        return valid[0]
    skipped = [_count_skipped_steps(dates) for dates in valid]
    if skipped == [0, 0] and all(dates.is_monotonic_increasing for dates in valid):
        return None  # either way they are the steps in order, so they stay labels
    if skipped[0] == skipped[1]:
        k = int((valid[0] != valid[1]).argmax())
        raise DataError(f"{row(k)} has {cells[k]!r}, where the day or the month may come first; write 2024-01-31")
    return valid[skipped.index(min(skipped))]


def _century(year: str) -> str:
    """Return the digits to put before a year. Two-digit years mean 1969 to 2068, as in Python's strptime."""
    if len(year) == 4:
        return ""
    return "19" if year > "68" else "20"


def _count_skipped_steps(dates: pd.DatetimeIndex) -> float:
    """Return how many steps the dates skip, or infinity if they have no regular unit."""
    dates = dates.unique().sort_values()
    clock = clock_of(dates, np.ones(len(dates) - 1, dtype=bool))
    return np.inf if clock is None else float((clock.steps - 1).sum())
