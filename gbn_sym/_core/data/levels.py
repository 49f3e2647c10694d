"""Logical and two-level text columns as 0 and 1, in the order that R gives the levels."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..errors import DataError, listing

LOGICAL = ("FALSE", "TRUE")
_BOUND = r"-?[0-9]*\.?[0-9]+"
_RANGE = re.compile(  # a range of numbers used as a level: <5, 5+, 5-9 or (5,10]
    rf"(?:[<>]=?|[≤≥]) ?{_BOUND}%?|{_BOUND}%? ?(?:\+|[-–] ?{_BOUND}%?)"
    rf"|[(\[]{_BOUND}, ?{_BOUND}\]|\[{_BOUND}, ?{_BOUND}\)"
)


class Levels(NamedTuple):
    """A column's levels in the order of their codes. Part of a table may show only one."""

    column: str
    names: tuple[str, ...]
    row: int  # where the first of them is

    def not_a_number(self) -> DataError:
        return DataError(f"row {self.row} of {self.column!r} holds {self.names[0]!r:.40}, not a number")

    def note(self) -> str:
        """Describe the coding for the user. A column with only one level is refused."""
        if len(self.names) < 2:
            raise self.not_a_number()
        return f"column {self.column!r} is coded as 1 for {self.names[1]!r} and 0 for {self.names[0]!r}"


def level_of(cell: str) -> str | None:
    """Return the level that a cell names, or None for a number, however badly written, or a spreadsheet formula."""
    text = unicodedata.normalize("NFC", cell.strip())
    if text.upper() in LOGICAL:
        return text.upper()
    if len(text) < 40 and _RANGE.fullmatch(text):
        return text
    if text.startswith(("=", "#")) or (any(map(str.isdigit, text)) and not any(map(str.isalpha, text))):
        return None
    try:
        complex(text.replace(",", ".").replace("i", "j") if text[-1:] in "i)" else text.replace(",", "."))
    except ValueError:
        return text
    return None


def ordered_levels(column: str, names: Iterable[str], categories: Sequence[str] = ()) -> tuple[str, ...]:
    """Order a column's levels by its declared categories, or else by their numeric bounds or alphabetically."""
    found = set(names)
    if found <= set(LOGICAL):
        return LOGICAL
    if len(categories) == 2:
        return tuple(categories)
    levels = [name for name in categories if name in found] or sorted(found, key=_alphabetical)
    if not categories and all(len(name) < 40 and _RANGE.fullmatch(name) for name in levels):
        levels.sort(key=lambda name: (float(re.findall(_BOUND, name)[0]), name[0] not in "<≤"))
    if len(levels) > 2:
        raise DataError(
            f"column {column!r} has the levels {listing((f'{name!r:.40}' for name in levels), 5)}; "
            "only two can be coded as 0 and 1, so give each further level a column of its own"
        )
    if len({name.casefold() for name in levels}) < len(levels):
        raise DataError(f"column {column!r} has only {levels[0]!r} and {levels[1]!r}, which look like one level")
    return tuple(levels)


def _alphabetical(name: str) -> tuple[str, str]:
    """Return a sort key that ignores accents and case, and breaks ties with lower case first."""
    letters = unicodedata.normalize("NFD", name.casefold())
    return "".join(c for c in letters if not unicodedata.combining(c)), name.swapcase()


def merged(parts: Sequence[Levels]) -> Levels:
    """Combine the levels that the parts of a column have shown."""
    names = {name for part in parts for name in part.names}
    complete = next((part.names for part in parts if set(part.names) == names), None)
    return parts[0]._replace(names=complete or ordered_levels(parts[0].column, names))
