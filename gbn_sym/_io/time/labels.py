"""Which columns of a long table say where a row belongs: its series and its time."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from typing import Literal, TypeAlias

from gbn_sym._core.data.columns import NoColumn, folded, match_columns
from gbn_sym._core.errors import DataError, at

Time: TypeAlias = str | Literal[False] | None  # a column; False to take each row as the next step; None to look for one

_TIMES = "date datetime date.time timestamp time t step period ds observation.date time.period datum zeit year jahr"
_CYCLES = "quarter month week day hour minute wave occasion"  # which may also go round within one series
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
    clock = [named[word] for word in ("hour", "minute") if word in named and "hour" in named]
    counted = [named[word] for word in ("t", "step") if named.get(word) == word]  # beside them a date may be a birth
    dated = next((title for title in [*times, *([] if counted else titles)] if is_dated(title)), None)
    if dated is not None:
        return [dated, named["time"]] if "time" in named and _folded(dated) == "date" else [dated, *clock]
    if "year" in named:
        for parts in ("month", "day"), ("month",), ("quarter",), ("period",), ("week",), ("day",):
            if all(part in named for part in parts):
                return [named["year"], *(named[part] for part in parts), *(clock if "day" in parts else ())]
    return (times or [named[word] for word in _CYCLES.split() if word in named])[:1]


def level_titles(names: Sequence[object]) -> list[str]:
    """What the levels of an index are called when they count as columns."""
    return [f"level_{k}" if name is None else str(name) for k, name in enumerate(names)]


def may_cycle(title: str) -> bool:
    return _folded(title) in _CYCLES.split()


def series_columns(titles: Collection[str]) -> list[str]:
    """The columns that are named as if they told a panel's series apart."""
    return [title for title in titles if _folded(title) in _SERIES.split() or _folded(title).endswith(".id")]


def is_label(title: str) -> bool:
    """Whether a column with this title is no measurement, whatever it holds."""
    word = _folded(title)
    return word in _TIMES.split() or may_cycle(title) or word == "id" or bool(_ROW_NUMBERS.fullmatch(word))
