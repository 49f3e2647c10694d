"""Data files: rows in chunks, summary tables, and CSV output."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, pairwise
from typing import TYPE_CHECKING, BinaryIO, TextIO, TypeAlias

import numpy as np

from gbn_sym._core.data.columns import MISSING, folded, match_columns
from gbn_sym._core.errors import DataError, LimitError, at
from gbn_sym._core.limits import LOOKAHEAD, TABLE_FILE_BYTES
from gbn_sym._core.utilities.atomic_write import PathLike

from ..packed import unpacked
from ..summaries.outline import find_titles, has_value, is_bare_matrix, is_summary
from ..summaries.summaries import IS_SUMMARY, Summary, read_summary
from ..text import open_bytes
from . import footers, margins, surveys
from .cells import Code, Numbers
from .grids import Blank, Finder, Grid, Row, find_header, from_text, from_workbook
from .typed import frames, kind_of, whole_if_small

if TYPE_CHECKING:
    import pandas as pd

_CHUNK = 500_000  # cells held as text at one time
LINE = "\n"  # the key, which no title can be, of the rows' numbers in a chunk with `texts`
_APPLIES = {
    "sheet": ["Excel"],
    "encoding": ["text"],
    "header": ["text", "Excel"],
    "decimal": ["text", "Excel", "Parquet"],
}
Column: TypeAlias = "np.ndarray | pd.Series"  # a Series where it has categories
Chunk: TypeAlias = dict[str, Column]


@dataclass(frozen=True)
class TableFile:
    """A file, the columns that are wanted of it, and the options that settle what it leaves open."""

    path: PathLike
    names: Sequence[str]
    is_complex: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    missing: Sequence[Code] = ()
    header: Sequence[str] | None = None  # for a file that has none
    model_encoding: str | None = None  # one that was named for the model too, so the data need not be text
    optional: Sequence[str] = ()  # columns that are read too if the file has them
    texts: Sequence[str] | None = None  # columns of labels, which are read as they stand
    is_timed: bool = False  # whether a column of times vouches for the last rows
    content: bytes | None = None  # of a pipe, which can be read only once

    def held(self) -> TableFile:
        """This file in a form that can be opened again and again."""
        if self.content is not None or os.path.isfile(self.path):
            return self
        with at(self.path), open_bytes(self.path) as stream:
            return replace(self, content=stream.read())

    def preview(self) -> dict[str, list[object]]:
        """The first cells below each title. The header need have none of the names."""
        first = self._preview(self._find_header)
        if set(map(folded, first)).isdisjoint(map(folded, self.names)):
            first = self._preview(_find_any_header)
            with at(self.path):
                self._require_header(list(first))
        return first

    def _preview(self, find: Finder) -> dict[str, list[object]]:
        with self._opened(None) as (stream, kind):
            if kind not in ("text", "Excel"):
                for frame in frames(stream, kind, None, 10 * LOOKAHEAD):
                    return {str(title): column[:LOOKAHEAD].tolist() for title, column in frame.items()}
                raise DataError("the file has no rows")
            grid = self._grid(stream, kind, find)
            _, header = _first(grid.rows)
            head = list(islice(_data_rows(grid, header), LOOKAHEAD))
            shift = int(self.header is None and _has_row_names(head, len(header), grid))
            return {title: [footers.cell_of(row, j + shift) for row in head] for j, title in enumerate(header)}

    def chunks(self, blanks: list[Blank] | None = None) -> Iterator[Chunk]:
        """The wanted columns, a bounded number of rows at a time. `blanks` gets the empty rows below the header."""
        with self._opened(None) as (stream, kind):
            if kind in ("text", "Excel"):
                grid = self._grid(stream, kind, self._find_header)
                line, header = _first(grid.rows)
                yield from self._among(header)._rows(header, grid)
                if blanks is not None:
                    blanks += [blank for blank in grid.blanks if blank[0] > line]
            elif self.optional:
                header = [str(title) for frame in islice(frames(stream, kind, None, 1), 1) for title in frame]
                stream.seek(0)
                yield from self._among(header)._typed(stream, kind)
            else:
                yield from self._typed(stream, kind)

    def _among(self, header: list[str]) -> TableFile:
        """This file, with those optional columns wanted that the header has."""
        titles = set(map(folded, header))
        return replace(self, names=[*self.names, *(name for name in self.optional if folded(name) in titles)])

    def summary(self) -> Summary:
        """The covariance of the wanted variables, and their means if the table has them."""
        with self._opened(TABLE_FILE_BYTES) as (stream, kind):
            if self.missing:
                raise DataError("missing (--missing) applies to rows of data, not to a summary table")
            if kind in ("text", "Excel"):
                grid = self._grid(stream, kind, partial(find_titles, names=self.names))
            else:
                from .frames import as_grid

                parts = list(islice(frames(stream, kind, None, TABLE_FILE_BYTES // 16), 2))
                if len(parts) != 1:
                    raise DataError("n marks a summary table, but this file is empty or far too long for one")
                grid = as_grid(parts[0])
            grid = grid._replace(rows=_bounded(grid.rows))
            return read_summary(grid, self.names, Numbers(grid.delimiter, self.decimal, self.is_complex))

    @contextmanager
    def _opened(self, most: int | None) -> Iterator[tuple[BinaryIO, str]]:
        with (
            at(self.path),
            open_bytes(self.path, most) if self.content is None else io.BytesIO(self.content) as packed,
            unpacked(packed) as stream,
        ):
            kind = kind_of(stream)
            for option, kinds in _APPLIES.items():
                if getattr(self, option) is not None and kind not in kinds:
                    name = "names" if option == "header" else option
                    raise DataError(f"{name} (--{name}) applies to {' and '.join(kinds)} files, but this one is {kind}")
            yield stream, kind

    def _grid(self, stream: BinaryIO, kind: str, find: Finder) -> Grid:
        if self.header is not None:
            find = partial(_fits_header, width=len(self.header))
        if kind == "Excel":
            grid = from_workbook(stream, self.sheet, find)
        else:
            grid = from_text(stream, self.encoding or self.model_encoding, find)
        if self.header is None:
            return grid
        first = list(islice(grid.rows, 1))
        if first and set(map(folded, first[0][1])) >= set(map(folded, self.names)):
            raise DataError(f"row {first[0][0]} is a header already; leave out names (--names)")
        return grid._replace(rows=chain([(0, list(self.header))], first, grid.rows))

    def _rows(self, header: list[str], grid: Grid) -> Iterator[Chunk]:
        data = _data_rows(grid, header)
        head = list(islice(data, LOOKAHEAD))
        places = self._places(header, [*grid.above, (0, header), *head])
        if not head:
            raise DataError("there are no rows below the header")
        if is_bare_matrix(header, head) or _is_labelled_matrix(header, head):
            raise DataError(IS_SUMMARY)
        shift = int(self.header is None and _has_row_names(head, len(header), grid))
        width = len(header) + shift
        rows = chain(head, data)
        missing = self.missing if self.header is None else [*self.missing, "*"]  # as Mplus writes it
        numbers = Numbers(grid.delimiter, self.decimal, self.is_complex, missing)
        size = max(2, _CHUNK // width)
        count = 0
        tail: list[Row] = []
        totals = np.zeros((len(places), 2))  # each column's sum and count, before the previous chunk
        previous = np.empty((0, len(places)))
        following = list(islice(rows, size))
        while chunk := following:
            following = list(islice(rows, 1))
            tail = [*tail, *chunk[-LOOKAHEAD:]][-LOOKAHEAD:]
            if not following:
                footers.refuse_labelled(tail)
            if not count:
                footers.refuse_labelled(head[::-1])  # some put them first
            self._square_up(chunk, width, len(header), grid.delimiter)
            columns = [[cells[j + shift] for _, cells in chunk] for j in places]
            values = numbers.read(columns, self.names, [number for number, _ in chunk])
            table = np.transpose([np.full(len(x), np.nan) if x.dtype == object else x for x in values])
            if len(head) == len(places) > 2 and np.array_equal(square := table[:, np.argsort(places)], square.T):
                raise DataError(IS_SUMMARY)
            count += len(chunk)
            if not following:
                numbers.finish()
            if not following and not self.is_timed:
                _refuse_footer(tail, np.concatenate([previous, table]), totals, count, numbers.marks)
            totals = totals + np.column_stack([np.nansum(previous, axis=0), (~np.isnan(previous)).sum(axis=0)])
            previous = table
            found: Chunk = dict(zip(self.names, values))
            if self.texts is not None:
                found[LINE] = np.array([number for number, _ in chunk])
                for title in self.texts:
                    j = header.index(title) + shift
                    found[title] = np.array([cells[j] for _, cells in chunk], dtype=object)
            yield found
            following += islice(rows, size - 1)

    def _find_header(self, rows: list[Row]) -> tuple[int, int]:
        """A summary table may have no name in its header, and must still be split rightly to be recognised."""
        if rows and _is_numbered(rows[0][1]) and set(self.names) <= set(rows[0][1]):
            return len(self.names), 0
        matches, start = find_header(rows, [*self.names, *(self.texts or ())])
        return matches or int(is_summary(rows, self.names)), start

    def _places(self, header: list[str], first: list[Row]) -> list[int]:
        if is_summary(first[:LOOKAHEAD], self.names):
            raise DataError(IS_SUMMARY)
        try:
            return [j for j in match_columns(self.names, header) if j is not None]
        except DataError:
            self._require_header(header)
            raise

    def _require_header(self, header: list[str]) -> None:
        if self.header is None and sum(map(has_value, header)) >= max(1, len(header) / 2) and not _is_numbered(header):
            raise DataError(
                "the file has no header; name its columns with --names a,b,c (names= in gs.read_data)"
            ) from None

    def _square_up(self, chunk: list[Row], width: int, titles: int, delimiter: str) -> None:
        source = "the header" if self.header is None else "names (--names)"
        for number, cells in chunk:
            if len(cells) < width and not delimiter:  # a sheet does not store its empty cells
                cells += [""] * (width - len(cells))
            elif len(cells) != width:
                spills = bool(delimiter or self.header) and bool("".join(cells[width:]).strip())
                if len(cells) < width or spills:
                    raise DataError(f"row {number} has {len(cells)} cells, but {source} has {titles}")

    def _typed(self, stream: BinaryIO, kind: str) -> Iterator[Chunk]:
        from .frames import require_observations

        if not self.is_timed and (small := whole_if_small(stream, kind)) is not None:
            require_observations(small, self.names, is_file=True)
        stream.seek(0)
        numbers = Numbers("", self.decimal, self.is_complex, self.missing)
        done = 0
        for frame in frames(stream, kind, [*self.names, *(self.texts or ())], _CHUNK):
            rows = range(done + 1, done + 1 + len(frame))
            if self.decimal and all(dtype.kind in "iufb" for dtype in frame[list(self.names)].dtypes):
                raise DataError("decimal (--decimal) applies to numbers that are stored as text, and these are not")
            done += len(frame)
            found: Chunk = {name: numbers.read_series(frame[name], name, rows) for name in self.names}
            if self.texts is not None:
                found |= {LINE: np.array(rows), **{title: frame[title] for title in self.texts}}
            yield found
        if not done:
            raise DataError("the file has no rows")
        numbers.finish()


def _refuse_footer(tail: list[Row], recent: np.ndarray, totals: np.ndarray, count: int, codes: frozenset[str]) -> None:
    """`recent` has the values of the last of `count` rows, and `totals` each column's sum and count before them."""
    footers.refuse_total(tail[-1][0], recent[-1], totals[:, 0] + np.nansum(recent, axis=0), count)
    if count == len(recent):
        footers.refuse_computed(tail, recent.real)
    margins.refuse_outsiders(tail, codes)
    for back in range(1, min(len(tail), len(recent)) + 1):
        if not np.isnan(recent[-back]).all():  # notes may follow the last row of numbers
            margins.refuse_statistic(tail[-back][0], recent[: len(recent) - back + 1].real.T, totals.real)
            break


def _bounded(rows: Iterator[Row]) -> Iterator[Row]:
    """A compressed file's own size says little."""
    size = 0
    for row in rows:
        size += sum(map(len, row[1])) + len(row[1])
        if size > TABLE_FILE_BYTES:
            raise LimitError(f"the table is larger than the limit of {TABLE_FILE_BYTES // 2**20} MiB")
        yield row


def _is_numbered(header: list[str]) -> bool:
    """Whether this is the header that pandas writes over an index and columns that have no names."""
    return len(header) > 1 and header == ["", *map(str, range(len(header) - 1))]


def _find_any_header(rows: list[Row]) -> tuple[int, int]:
    """The fullest of the rows of words just above the first values; of equals the first, so that no row is lost."""
    if rows and _is_numbered(rows[0][1]):
        return 1, 0
    for k, ((_, titles), (_, cells)) in enumerate(pairwise(rows)):
        is_data = any(map(has_value, cells)) or all(cell.strip().casefold() in MISSING for cell in cells)
        if is_data and not any(map(has_value, titles)) and len(cells) - len(titles) in (0, int(len(titles) > 1)):
            run = [k]
            while (j := run[0] - 1) >= 0 and rows[j][0] == rows[j + 1][0] - 1 and len(rows[j][1]) == len(titles):
                run.insert(0, j)
            run = [j for j in run[:-1] if not any(map(has_value, rows[j][1]))]
            run = [*(j for j in run if not rows[j][1][0].startswith(("#", "sep="))), k]
            return 1, max(run, key=lambda j: sum(map(bool, rows[j][1])))
    return find_header(rows, [])


def _fits_header(rows: list[Row], width: int) -> tuple[int, int]:
    """With names that the user gave, the data start at once."""
    return sum(len(cells) == width and any(map(has_value, cells)) for _, cells in rows), 0


def _is_labelled_matrix(header: list[str], rows: list[Row]) -> bool:
    """Whether the rows are named after the columns: once each, or in a symmetric block for each group."""
    labels = {folded(cells[0]) for _, cells in rows}
    if len(labels) < 2 or not labels <= set(map(folded, header)) - {""}:
        return False
    titles = [title if folded(title) in labels else "" for title in header]
    return len(labels) == len(rows) or is_bare_matrix(titles, rows[: len(labels)])


def _data_rows(grid: Grid, header: list[str]) -> Iterator[Row]:
    if len(header) == 1:  # a comment is then as wide as the data, and #DIV/0! is none
        rows = (row for row in grid.rows if not row[1][0].startswith("# "))
    else:
        rows = (row for row in grid.rows if len(row[1]) >= len(header) or not _is_comment(row[1][0]))
    head = list(islice(rows, LOOKAHEAD))
    return chain(head[surveys.header_rows(header, head) :], rows)


def _first(rows: Iterator[Row]) -> Row:
    for number, cells in rows:
        return number, [cell.strip() for cell in _without_end(cells)]
    raise DataError("the file is empty")


def _without_end(cells: list[str]) -> list[str]:
    return cells[: max(k + 1 for k, cell in enumerate(cells) if cell.strip())]


def _is_comment(cell: str) -> bool:
    return cell.startswith("#") and not cell.upper().startswith("#N/A")


def _has_row_names(rows: list[Row], width: int, grid: Grid) -> bool:
    """Whether each row starts with a name that has no header, as R's write.table writes them."""
    if any(len(cells) != width + 1 for _, cells in rows) or not any(cells[-1].strip() for _, cells in rows):
        return False
    names = [cells[0].strip() for _, cells in rows]
    if len(set(names)) < len(names):
        return False
    if grid.quoted:
        return True
    if all(name.isascii() and name.isdigit() and len(name) < 18 for name in names):
        # Between commas, the extra cell may as well come from a decimal comma.
        return grid.delimiter != "," or all(int(a) < int(b) for a, b in pairwise(names))
    return any(name[:1].isalpha() for name in names)


def write_csv(stream: TextIO, names: Sequence[str], chunks: Iterable[np.ndarray]) -> None:
    """A name that a spreadsheet would run as a formula gets a leading apostrophe, which the reader drops."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name for name in names])
    for chunk in chunks:
        writer.writerows([[repr(x).strip("()") for x in row] for row in chunk.tolist()])


def joined(chunks: Iterable[Chunk]) -> Chunk:
    parts = list(chunks)
    return {name: _stacked([part[name] for part in parts]) for name in parts[0]}


def _stacked(parts: list[Column]) -> Column:
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate(parts)
    import pandas as pd

    return pd.concat(map(pd.Series, parts), ignore_index=True)  # which keeps the order of categories
