"""Which columns of a long table say where a row belongs: its series and its time."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from typing import Literal, TypeAlias

from .._data.columns import NoColumn, folded, match_columns
from .._errors import DataError, at

Time: TypeAlias = str | Literal[False] | None  # a column; False to take each row as the next step; None to look for one

_TIMES = "date datetime date.time timestamp time t step period ds observation.date time.period datum zeit year jahr"
_CYCLES = "quarter month week day hour wave occasion"  # which may also go round within one series
_SERIES = "id series subject unit group panel person participant firm country entity ticker symbol station unique.id"
_ROW_NUMBERS = re.compile(r"|unnamed:\.0|\.?index\.level\.0\.?|index|rownames")
_folded = lru_cache(1024)(folded)


def column_named(option: str, name: object, titles: Sequence[str]) -> str:
    if not isinstance(name, str | int) or isinstance(name, bool):
        raise DataError(f"{option} must name one column, not {name!r:.60}")
    with at(f"{option} (--{option})"):
        (place,) = match_columns([str(name)], titles)
    if place is None:
        raise NoColumn(f"the data have no column {name!r}")
    return titles[place]


def time_columns(titles: Sequence[str], is_dated: Callable[[str], bool]) -> list[str]:
    """The column that is evidently the time, or a year and its parts. `is_dated` tells one that holds dates."""
    named = {_folded(title): title for title in reversed(titles)}
    times = [named[word] for word in _TIMES.split() if word in named]
    dated = [title for title in dict.fromkeys([*times, *titles]) if is_dated(title)]
    if dated:
        hour = named.get("time")
        return [dated[0], hour] if hour not in (None, dated[0]) and _folded(dated[0]) == "date" else dated[:1]
    for parts in ("year", "month", "day"), ("year", "month"), ("year", "quarter"), ("year", "period"):
        if all(part in named for part in parts):
            return [named[part] for part in parts]
    return (times or [named[word] for word in _CYCLES.split() if word in named])[:1]


def may_cycle(title: str) -> bool:
    return _folded(title) in _CYCLES.split()


def series_columns(titles: Collection[str]) -> list[str]:
    """The columns that are named as if they told a panel's series apart."""
    return [title for title in titles if _folded(title) in _SERIES.split() or _folded(title).endswith(".id")]


def is_label(title: str) -> bool:
    """Whether a column with this title is no measurement, whatever it holds."""
    word = _folded(title)
    return word in _TIMES.split() or may_cycle(title) or word == "id" or bool(_ROW_NUMBERS.fullmatch(word))
