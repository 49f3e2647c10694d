"""Find the header of a data file, and the rows and columns near it that are not data.

These are comments, the row names that R writes, and the extra header rows of a survey export.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise

from gbn_sym._core.data.columns import MISSING
from gbn_sym._core.errors import DataError
from gbn_sym._core.limits import LOOKAHEAD

from ..cells.raw_table import RawTable, Row, cell_of, find_header, fits_width, without_trailing_blanks
from ..cells.statistic_names import letters
from ..summaries.layout import starts_with_number

_IMPORT_ID = re.compile(r"""\s*\{\s*["']ImportId["']\s*:""")
_NUMBER = re.compile(r"[-+(]?[.,]?[0-9][-+0-9.,:/eEjT %)]*")  # or a date
_QUALTRICS_COLUMNS = {"responseid", "startdate", "enddate", "recordeddate", "durationinseconds"}


def _survey_header_rows(header: Sequence[str], rows: Sequence[Row]) -> int:
    """Return how many of the rows below the column names still belong to the header.

    Below the names, Qualtrics writes the text of each question. Except in workbooks and old exports, it then writes a
    row of import ids such as {"ImportId":"QID1"}. Either the ids or one of its standard columns identify such a file.

    In any other file, the first row is skipped with a warning if it has a different phrase above each numeric column.
    There must be at least two such columns, since a single phrase may be a mistyped value.
    """
    for k, (_, cells) in enumerate(rows[:2]):
        if any(map(_IMPORT_ID.match, cells)):
            return k + 1
    if len(rows) < 2:
        return 0
    (number, cells), below = rows[0], rows[1:]
    texts = [cell.strip() for cell in cells]
    # In a standard column, the question repeats the column's name. Old exports name these columns V1, V2 and so on.
    for title, text in zip(header, texts):
        if letters(text) in _QUALTRICS_COLUMNS and (letters(text) == letters(title) or re.fullmatch("V[0-9]+", title)):
            return 1
    if any(_NUMBER.fullmatch(text) or text.startswith("#") for text in texts):
        return 0
    columns = [{x for row in below if (x := cell_of(row, j)).casefold() not in MISSING} for j in range(len(texts))]
    numeric = [text for text, column in zip(texts, columns) if column and all(map(_NUMBER.fullmatch, column))]
    # A question has several words, unlike a code for a missing answer, which would also be the same in each column.
    are_questions = all(re.search(r"\w\s+\S|\w\?$", text) for text in numeric) and len(set(numeric)) == len(numeric)
    if len(numeric) < 2 or not are_questions or any(text in column for text, column in zip(texts, columns)):
        return 0
    warnings.warn(
        f"row {number} has text such as {numeric[0]!r:.60} above every column of numbers, so it is skipped as a "
        "second header",
        stacklevel=2,
    )
    return 1


def is_numbered_header(header: list[str]) -> bool:
    """Return whether this is the header ",0,1,2", which pandas writes for a frame whose columns have no names."""
    return len(header) > 1 and header == ["", *map(str, range(len(header) - 1))]


def find_any_header(rows: list[Row]) -> tuple[int, int]:
    """Find the header without knowing its names. Return a score of 1 or 0, and the header's position.

    The header is a row of words directly above the first row of data. If several such rows adjoin, it is the fullest.
    Among equals it is the first, so that no row of data is lost.
    """
    if rows and is_numbered_header(rows[0][1]):
        return 1, 0
    for k, ((_, titles), (_, cells)) in enumerate(pairwise(rows)):
        is_data = _has_number(cells) or all(cell.strip().casefold() in MISSING for cell in cells)
        if not is_data or _has_number(titles) or not fits_width(cells, len(titles)):
            continue
        top = k
        while top > 0 and rows[top - 1][0] == rows[top][0] - 1 and len(rows[top - 1][1]) == len(titles):
            top -= 1
        above = [j for j in range(top, k) if not _has_number(rows[j][1])]
        candidates = [j for j in above if not rows[j][1][0].startswith(("#", "sep="))]
        return 1, max([*candidates, k], key=lambda j: sum(map(bool, rows[j][1])))
    return find_header(rows, [])


def _has_number(cells: list[str]) -> bool:
    return any(map(starts_with_number, cells))


def score_given_header(rows: list[Row], width: int) -> tuple[int, int]:
    """Score a file whose header the user gave, by its rows of numbers of that width. The data start at row 0."""
    return sum(len(cells) == width and any(map(starts_with_number, cells)) for _, cells in rows), 0


def data_rows(raw: RawTable, header: list[str]) -> Iterator[Row]:
    """Return the rows below the header, without comments and the extra header rows of a survey."""
    if len(header) == 1:  # a comment is then as wide as the data, so only its space tells it from #DIV/0!
        rows = (row for row in raw.rows if not row[1][0].startswith("# "))
    else:
        rows = (row for row in raw.rows if len(row[1]) >= len(header) or not _is_comment(row[1][0]))
    head = list(islice(rows, LOOKAHEAD))
    return chain(head[_survey_header_rows(header, head) :], rows)


def read_header(rows: Iterator[Row]) -> Row:
    """Consume the first row, and return its number and its titles."""
    for number, cells in rows:
        return number, [cell.strip() for cell in without_trailing_blanks(cells)]
    raise DataError("the file is empty")


def _is_comment(cell: str) -> bool:
    return cell.startswith("#") and not cell.upper().startswith("#N/A")


def has_row_names(rows: list[Row], width: int, raw: RawTable) -> bool:
    """Return whether each row starts with a name that has no title, as R's write.table writes them.

    Each row must have one cell more than the header, and the first cells must all differ. They must also look like
    names: quoted, or whole numbers, or words.
    """
    if any(len(cells) != width + 1 for _, cells in rows) or not any(cells[-1].strip() for _, cells in rows):
        return False
    names = [cells[0].strip() for _, cells in rows]
    if len(set(names)) < len(names):
        return False
    if raw.quoted:
        return True
    if all(name.isascii() and name.isdigit() and len(name) < 18 for name in names):
        # Between commas, the extra cell may as well come from a decimal comma.
        return raw.delimiter != "," or all(int(a) < int(b) for a, b in pairwise(names))
    return any(name[:1].isalpha() for name in names)
