"""Find the key columns of a long table, which say to which series and to which time a row belongs."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from typing import Literal, TypeAlias

from gbn_sym._core.data.columns import NoColumn, match_columns, normalised_title
from gbn_sym._core.errors import DataError, at

Time: TypeAlias = str | Literal[False] | None  # a column; False to take each row as the next step; None to look for one

# The titles are spelt as `normalised_title` leaves them, with a dot for a space or an underscore.
# Earlier ones are preferred.
_TIME_TITLES = (
    "date datetime date.time timestamp time t step period ds observation.date time.period datum zeit year jahr"
)
_CYCLIC_TITLES = "quarter month week day hour minute wave occasion"  # these may start again within one series
_SERIES_TITLES = (
    "id series subject unit group panel person participant firm country entity ticker symbol station unique.id"
)
_ROW_NUMBERS = re.compile(r"|unnamed:\.0|\.?index\.level\.0\.?|index|rownames")
_folded = lru_cache(1024)(normalised_title)


def column_named(option: str, name: object, titles: Sequence[str]) -> str:
    """Return the title that the user means by `name`, which is the value of the option "by" or "time"."""
    if not isinstance(name, str | int) or isinstance(name, bool):
        raise DataError(f"{option} must name one column, not {name!r:.60}")
    with at(f"{option} (--{option})"):
        (place,) = match_columns([str(name)], titles)
    if place is None:
        raise NoColumn(f"the data have no column {name!r}")
    return titles[place]


def time_columns(titles: Sequence[str], holds_dates: Callable[[str], bool]) -> list[str]:
    """Return the titles of the columns that evidently give the time, or an empty list.

    The first choice is a column of dates, with any columns for the time of day. The second is a year with its parts,
    such as a quarter. The last is any column with a title such as "time" or "wave".
    """
    named = {_folded(title): title for title in reversed(titles)}
    times = [named[word] for word in _TIME_TITLES.split() if word in named]
    clock = [named[word] for word in ("hour", "minute") if word in named and "hour" in named]
    # Beside a column t or step, dates under an unknown title are more likely something else, such as dates of birth.
    counted = [named[word] for word in ("t", "step") if named.get(word) == word]
    dated = next((title for title in [*times, *([] if counted else titles)] if holds_dates(title)), None)
    if dated is not None:
        return [dated, named["time"]] if "time" in named and _folded(dated) == "date" else [dated, *clock]
    if "year" in named:
        for parts in ("month", "day"), ("month",), ("quarter",), ("period",), ("week",), ("day",):
            if all(part in named for part in parts):
                return [named["year"], *(named[part] for part in parts), *(clock if "day" in parts else ())]
    return (times or [named[word] for word in _CYCLIC_TITLES.split() if word in named])[:1]


def level_titles(names: Sequence[object]) -> list[str]:
    """Return the titles under which the levels of an index count as columns."""
    return [f"level_{k}" if name is None else str(name) for k, name in enumerate(names)]


def may_cycle(title: str) -> bool:
    """Return whether a column with this title, such as "month", may start again within one series."""
    return _folded(title) in _CYCLIC_TITLES.split()


def series_columns(titles: Collection[str]) -> list[str]:
    """Return the titles, such as "id" or "country", that suggest a column that tells a panel's series apart."""
    return [title for title in titles if _folded(title) in _SERIES_TITLES.split() or _folded(title).endswith(".id")]


def is_key_title(title: str) -> bool:
    """Return whether the title is that of a time, an id or a row number, so that its column is not a measurement."""
    word = _folded(title)
    return word in _TIME_TITLES.split() or may_cycle(title) or word == "id" or bool(_ROW_NUMBERS.fullmatch(word))
