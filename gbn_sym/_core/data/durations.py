"""Reading a column of durations as numbers of days.

The column may have a type for durations, or hold them as objects or as text. pandas writes "1 days 02:30:00", Python
and Excel give "1 day, 2:30:00", and R prints "26.5 hours".
"""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from ..errors import DataError
from .columns import MISSING

_DAY = 86_400  # in seconds
_SECONDS = {"week": 7 * _DAY, "day": _DAY, "hour": 3600, "minute": 60, "min": 60, "second": 1, "sec": 1}
_DURATION = re.compile(
    rf"(?:(?P<count>[-+]?[0-9]+(?:\.[0-9]+)?) ?(?P<unit>{'|'.join(_SECONDS)})s?,? ?)?"
    r"(?:(?P<sign>[-+]?)(?P<hours>[0-9]+):(?P<minutes>[0-5][0-9]):(?P<seconds>[0-5][0-9](?:\.[0-9]+)?))?"
)
_MISSING = MISSING | {"nat"}


def days_in(text: str) -> float | None:
    """Return the days that a text stands for, or None if it is no duration."""
    match = _DURATION.fullmatch(text.strip().casefold())
    if not match or not match[0]:
        return None
    seconds = float(match["count"]) * _SECONDS[match["unit"]] if match["unit"] else 0.0
    if match["hours"]:
        rest = 3600 * float(match["hours"]) + 60 * float(match["minutes"]) + float(match["seconds"])
        seconds += -rest if match["sign"] == "-" else rest
    return seconds / _DAY


def as_days(column: object, label: str, row: Callable[[int], str]) -> np.ndarray | None:
    """Return a column of durations in days, or None if its first value is no duration. `row` names a row in errors."""
    kind = getattr(getattr(column, "dtype", None), "kind", None)
    if kind == "m":
        return np.asarray(column) / np.timedelta64(1, "D")
    if kind not in ("O", "U", "T") and not isinstance(column, list | tuple):
        return None
    cells = np.asarray(column, dtype=object)
    if cells.ndim != 1:
        return None
    days = np.full(len(cells), np.nan)
    has_durations = False
    for k, cell in enumerate(cells):
        if cell is None or str(cell).strip().casefold() in _MISSING:
            continue
        if (value := days_in(str(cell))) is None:
            if has_durations:
                raise DataError(f"{row(k)} of {label!r} holds {str(cell)!r:.40}, not a duration like those above it")
            return None
        days[k], has_durations = value, True
    return days if has_durations else None
