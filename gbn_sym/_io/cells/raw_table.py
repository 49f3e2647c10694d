"""Split delimited text and Excel workbooks into rows of text cells, and find the header among them."""

from __future__ import annotations

import csv
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, TextIO

from gbn_sym._core.data.columns import normalised_title
from gbn_sym._core.errors import DataError, GbnError, LimitError
from gbn_sym._core.limits import LINE_CHARACTERS, LOOKAHEAD, TABLE_FILE_BYTES

from ..text import as_text

if TYPE_CHECKING:
    from openpyxl import Workbook

# These two stand in the place of a delimiter when the columns are aligned with spaces.
_WIDE_GAP, _ANY_SPACE = "two or more spaces", "spaces"
SPACES = (_WIDE_GAP, _ANY_SPACE)
Row = tuple[int, list[str]]  # the line or row number in the file, and its cells
BlankRow = tuple[int, bool]  # the number of an empty row, and whether it has delimiters, as in ",,"
# Given the first rows, this returns a score for how well they fit the model, and the position of the header.
HeaderFinder = Callable[[list[Row]], tuple[int, int]]


class RawTable(NamedTuple):
    """A table whose cells are still text. `rows` starts with the header, and `delimiter` is "" unless it is text."""

    rows: Iterator[Row]
    delimiter: str
    above: Sequence[Row] = ()  # the rows before the header
    quoted: bool = False  # whether the lines start with a quote
    blanks: Sequence[BlankRow] = ()  # the empty rows that have been passed so far


def from_text(stream: BinaryIO, encoding: str | None, find: HeaderFinder) -> RawTable:
    """Split a text file with the delimiter that suits its first lines best."""
    lines = _lines(as_text(stream, encoding))
    head = list(islice(lines, LOOKAHEAD))
    delimiter, start = _choose_delimiter(head, find)
    blanks: list[BlankRow] = []
    table = _split(chain(head, lines), delimiter, strict=True, blanks=blanks)
    above = list(islice(table, start))
    last_line_above = above[-1][0] if above else 0
    quoted = all(line.startswith('"') for line in head[last_line_above:] if line.strip())
    return RawTable(table, delimiter, above, quoted, blanks)


def _choose_delimiter(head: list[str], find: HeaderFinder) -> tuple[str, int]:
    """Return the best delimiter, and the position of the header among the rows that it gives.

    Delimiters are ranked by the score of `find`, then by whether they split the header at all, then by the share of
    rows that have the header's width, and then by that width. In a tie the semicolon wins, because commas beside it
    are usually decimal marks.
    """
    candidates = []
    for delimiter in (";", ",", "\t", "|", _WIDE_GAP, _ANY_SPACE):
        try:
            rows = list(_split(head, delimiter, strict=False))
        except DataError:
            continue
        matches, start = find(rows)
        width = len(rows[start][1]) if rows else 0
        n_regular = sum(fits_width(cells, width) for _, cells in rows[start:])
        rank = (matches, width > 1 or matches > 0, n_regular / max(len(rows) - start, 1), width)
        candidates.append((rank, delimiter, start))
    _, delimiter, start = max(candidates, key=lambda candidate: candidate[0], default=(0, ",", 0))
    return delimiter, start


def fits_width(cells: list[str], width: int) -> bool:
    """Return whether a row fits a header of this width. It may have one more cell, for a row name as R writes it."""
    return len(cells) == width or (width > 1 and len(cells) == width + 1)


def _lines(text: TextIO) -> Iterator[str]:
    with text:
        while line := text.readline(LINE_CHARACTERS + 1):
            if len(line) > LINE_CHARACTERS:
                raise LimitError(f"a line is longer than the limit of {LINE_CHARACTERS:,} characters")
            yield line.strip("\ufeff\x1a")


def _split(lines: Iterable[str], delimiter: str, strict: bool, blanks: list[BlankRow] | None = None) -> Iterator[Row]:
    """Yield the rows that are not empty, and append the empty ones to `blanks`.

    With `strict`, refuse a quoted cell that spans lines and holds a whole row's worth of delimiters. It comes from a
    quote that was left open.
    """
    if delimiter in (_WIDE_GAP, _ANY_SPACE):
        gap = re.compile(r'("[^"]*")|' + (r"\s{2,}|\t" if delimiter == _WIDE_GAP else r"\s+"))
        lines = (gap.sub(lambda match: match[1] or "\t", line.strip()) for line in lines)
        delimiter = "\t"
    reader = csv.reader(
        (line if line.strip(" \n") else "\n" for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    number = 1
    try:
        for cells in reader:
            if strict and reader.line_num > number and any(cell.count(delimiter) >= len(cells) > 1 for cell in cells):
                raise DataError(f"row {number}: a quote is not closed before the following rows")
            if "".join(cells).strip():
                yield number, cells
            elif blanks is not None:
                blanks.append((number, bool(cells)))
            number = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"row {number}: {error}; is a quote left open?") from None


def find_header(rows: list[Row], names: Sequence[str]) -> tuple[int, int]:
    """Return how many of the names the header has, and its position.

    The header is the first row with the most names. A single name may also occur in a title, so with one name or none,
    it is the fullest of those rows.
    """
    wanted = set(map(normalised_title, names))
    scores = [
        (len(wanted.intersection(map(normalised_title, cells))), sum(map(bool, cells))) for _, cells in rows[:LOOKAHEAD]
    ]
    if not scores:
        return 0, 0
    best = max(score for score, _ in scores)
    start = next(k for k, score in enumerate(scores) if score[0] == best) if best > 1 else scores.index(max(scores))
    return best, start


def from_workbook(stream: BinaryIO, sheet: str | None, find: HeaderFinder) -> RawTable:
    """Read the named sheet of an Excel workbook, or else the sheet that has the most of the model's names."""
    try:
        import openpyxl
    except ImportError:
        raise GbnError("reading Excel needs openpyxl: install gbn_sym with its extra, .[excel]") from None
    try:
        if sum(item.file_size for item in zipfile.ZipFile(stream).infolist()) > 4 * TABLE_FILE_BYTES:
            raise LimitError(f"the workbook unpacks to more than {4 * TABLE_FILE_BYTES // 2**20} MiB; save it as CSV")
        # openpyxl gives either the saved results or the formulas, and `_sheet_rows` needs both.
        books = [openpyxl.load_workbook(stream, read_only=True, data_only=values) for values in (True, False)]
        titles = [each.title for each in books[0].worksheets]
        if sheet is not None and sheet not in titles:
            raise DataError(f"there is no sheet {sheet!r}; the sheets are {', '.join(titles)}")
        found = {t: find(list(islice(_sheet_rows(books, t), LOOKAHEAD))) for t in ([sheet] if sheet else titles)}
        best = [title for title in found if found[title][0] == max(found.values())[0]]
        if len(best) > 1 and found[best[0]][0]:
            raise DataError(f"the sheets {', '.join(best)} all have the model's columns; name the sheet to read")
        rows = list(_sheet_rows(books, best[0]))
        start = found[best[0]][1]
        blanks = [(number, True) for (a, _), (b, _) in pairwise(rows) for number in range(a + 1, b)]
        return RawTable(iter(rows[start:]), "", rows[:start], blanks=blanks)
    except GbnError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise DataError(f"this is not a readable Excel workbook ({error!s:.80})") from None


def _sheet_rows(books: list[Workbook], title: str) -> Iterator[Row]:
    """Yield the rows that are not empty.

    A formula with no saved result keeps its text, so it is not read as missing.
    """
    for book in books:
        book[title].reset_dimensions()
    saved, written = books[0][title].iter_rows(), books[1][title].iter_rows(values_only=True)
    for number, (values, formulas) in enumerate(zip(saved, written), 1):
        cells = [_cell_text(cell.value, cell.data_type, formula) for cell, formula in zip(values, formulas)]
        if "".join(cells).strip():
            yield number, cells


def _cell_text(value: object, kind: str, formula: object) -> str:
    if value is not None:
        return str(value)
    return "" if kind in ("str", "s", "inlineStr") else str(formula or "")  # a text result may be empty


def cell_of(row: Row, j: int) -> str:
    """Return cell j without surrounding spaces, or "" if the row is too short."""
    return row[1][j].strip() if j < len(row[1]) else ""


def without_trailing_blanks(cells: list[str]) -> list[str]:
    return cells[: max((k + 1 for k, cell in enumerate(cells) if cell.strip()), default=0)]
