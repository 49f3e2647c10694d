"""Delimited text and workbooks as rows of cells, from the header on. The model's names show where that is."""

from __future__ import annotations

import csv
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, TextIO

from gbn_sym._core.data.columns import folded
from gbn_sym._core.errors import DataError, GbnError, LimitError
from gbn_sym._core.limits import LINE_CHARACTERS, LOOKAHEAD, TABLE_FILE_BYTES

from ..text import as_text

if TYPE_CHECKING:
    from openpyxl import Workbook

_WIDE, _BLANK = "two or more spaces", "spaces"
SPACES = (_WIDE, _BLANK)
Row = tuple[int, list[str]]  # the line or row number in the file, and its cells
Blank = tuple[int, bool]  # the number of an empty row, and whether it has cells and is no bare line
Finder = Callable[[list[Row]], tuple[int, int]]  # from the first rows: how well they fit, and where the header is


class Grid(NamedTuple):
    rows: Iterator[Row]
    delimiter: str
    above: Sequence[Row] = ()  # the rows before the header
    quoted: bool = False  # whether the lines start with a quote
    blanks: Sequence[Blank] = ()  # the empty rows that have been passed so far


def from_text(stream: BinaryIO, encoding: str | None, find: Finder) -> Grid:
    lines = _lines(as_text(stream, encoding))
    head = list(islice(lines, LOOKAHEAD))
    options = []
    for delimiter in (";", ",", "\t", "|", _WIDE, _BLANK):
        try:
            rows = list(_split(head, delimiter, strict=False))
        except DataError:
            continue
        matches, start = find(rows)
        width = len(rows[start][1]) if rows else 0
        regular = sum(len(cells) - width in (0, int(width > 1)) for _, cells in rows[start:])
        options.append(
            ((matches, width > 1 or matches > 0, regular / max(len(rows) - start, 1), width), delimiter, start)
        )
    _, delimiter, start = max(options, key=lambda option: option[0], default=(0, ",", 0))
    blanks: list[Blank] = []
    table = _split(chain(head, lines), delimiter, strict=True, blanks=blanks)
    above = list(islice(table, start))
    quoted = all(line.startswith('"') for line in head[above[-1][0] if above else 0 :] if line.strip())
    return Grid(table, delimiter, above, quoted, blanks)


def _lines(text: TextIO) -> Iterator[str]:
    with text:
        while line := text.readline(LINE_CHARACTERS + 1):
            if len(line) > LINE_CHARACTERS:
                raise LimitError(f"a line is longer than the limit of {LINE_CHARACTERS:,} characters")
            yield line.strip("\ufeff\x1a")


def _split(lines: Iterable[str], delimiter: str, strict: bool, blanks: list[Blank] | None = None) -> Iterator[Row]:
    """Rows that are not empty."""
    if delimiter in (_WIDE, _BLANK):
        gap = re.compile(r'("[^"]*")|' + (r"\s{2,}|\t" if delimiter == _WIDE else r"\s+"))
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
    """How many of the names the best row has, and its place. With no match, the first of the widest rows."""
    wanted = set(map(folded, names))
    scores = [(len(wanted.intersection(map(folded, cells))), sum(map(bool, cells))) for _, cells in rows[:LOOKAHEAD]]
    if not scores:
        return 0, 0
    best = max(score for score, _ in scores)
    start = next(k for k, score in enumerate(scores) if score[0] == best) if best > 1 else scores.index(max(scores))
    return best, start


def from_workbook(stream: BinaryIO, sheet: str | None, find: Finder) -> Grid:
    try:
        import openpyxl
    except ImportError:
        raise GbnError("reading Excel needs openpyxl: install gbn_sym with its extra, .[excel]") from None
    try:
        if sum(item.file_size for item in zipfile.ZipFile(stream).infolist()) > 4 * TABLE_FILE_BYTES:
            raise LimitError(f"the workbook unpacks to more than {4 * TABLE_FILE_BYTES // 2**20} MiB; save it as CSV")
        books = [openpyxl.load_workbook(stream, read_only=True, data_only=values) for values in (True, False)]
        titles = [each.title for each in books[0].worksheets]
        if sheet is not None and sheet not in titles:
            raise DataError(f"there is no sheet {sheet!r}; the sheets are {', '.join(titles)}")
        found = {t: find(list(islice(_cells(books, t), LOOKAHEAD))) for t in ([sheet] if sheet else titles)}
        best = [title for title in found if found[title][0] == max(found.values())[0]]
        if len(best) > 1 and found[best[0]][0]:
            raise DataError(f"the sheets {', '.join(best)} all have the model's columns; name the sheet to read")
        rows = list(_cells(books, best[0]))
        start = found[best[0]][1]
        blanks = [(number, True) for (a, _), (b, _) in pairwise(rows) for number in range(a + 1, b)]
        return Grid(iter(rows[start:]), "", rows[:start], blanks=blanks)
    except GbnError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise DataError(f"this is not a readable Excel workbook ({error!s:.80})") from None


def _cells(books: list[Workbook], title: str) -> Iterator[Row]:
    """A formula with no saved result keeps its text, so that it is not taken for an empty cell."""
    for book in books:
        book[title].reset_dimensions()
    saved, written = books[0][title].iter_rows(), books[1][title].iter_rows(values_only=True)
    for number, (values, formulas) in enumerate(zip(saved, written), 1):
        cells = [_text(cell.value, cell.data_type, formula) for cell, formula in zip(values, formulas)]
        if "".join(cells).strip():
            yield number, cells


def _text(value: object, kind: str, formula: object) -> str:
    if value is not None:
        return str(value)
    return "" if kind in ("str", "s", "inlineStr") else str(formula or "")  # a text result may be empty
