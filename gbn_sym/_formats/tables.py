"""Data files: rows in chunks, covariance matrices, and CSV output."""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from typing import Any, BinaryIO, TextIO

import numpy as np

from .._atomic import PathLike
from .._errors import DataError, GbnError, at
from .._inference.data import folded, match_columns
from .._limits import TABLE_FILE_BYTES
from .cells import Numbers
from .grids import LOOKAHEAD, Grid, Row, from_text, from_workbook
from .text import open_bytes

_CHUNK = 500_000  # cells held as text at one time
_TOTALS = {"total", "totals", "grand.total", "sum", "mean", "average"}
_IS_COVARIANCE = "this looks like a covariance matrix; give its number of observations as n (--n)"


@dataclass(frozen=True)
class TableFile:
    """A file, the columns that are wanted of it, and the options that settle what it leaves open."""

    path: PathLike
    names: Sequence[str]
    is_complex: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def chunks(self) -> Iterator[dict[str, np.ndarray]]:
        """The wanted columns, a bounded number of rows at a time."""
        with at(self.path), open_bytes(self.path) as stream:
            grid = self._grid(stream)
            yield from self._parquet(stream) if grid is None else self._rows(grid)

    def covariance(self) -> np.ndarray:
        """The matrix of the wanted variables, from a full or triangular table with a header."""
        with at(self.path), open_bytes(self.path, TABLE_FILE_BYTES) as stream:
            grid = self._grid(stream)
            if grid is None:
                raise DataError("a covariance matrix must be a text file or a workbook")
            rows, columns = _square(_first(grid.rows), list(grid.rows), self.names)
            numbers = Numbers(grid.delimiter, self.decimal, self.is_complex)
            matrix = np.transpose(numbers.read(columns, self.names, rows))
            matrix = np.where(np.isnan(matrix), matrix.conj().T, matrix)
            for i, j in np.argwhere(np.isnan(matrix))[:1]:
                raise DataError(f"row {rows[i]}, column {self.names[j]!r}: the covariance is missing")
            return matrix

    def _grid(self, stream: BinaryIO) -> Grid | None:
        magic = stream.read(4)
        stream.seek(0)
        if magic == b"\xd0\xcf\x11\xe0":
            raise DataError("this is an old .xls or an encrypted workbook; save it as .xlsx or CSV")
        if magic == b"PK\x03\x04":
            return from_workbook(stream, self.sheet, self.names)
        if magic == b"PAR1" and stream.seek(-4, 2) and stream.read() == magic:
            return None
        stream.seek(0)
        return from_text(stream, self.encoding, self.names)

    def _rows(self, grid: Grid) -> Iterator[dict[str, np.ndarray]]:
        header = _first(grid.rows)
        places = _places(self.names, header)
        data = (row for row in grid.rows if len(row[1]) >= len(header) or not _is_comment(row[1][0]))
        head = list(islice(data, LOOKAHEAD))
        if not head:
            raise DataError("there are no rows below the header")
        if len(head) > 1 and {folded(cells[0]) for _, cells in head} <= set(map(folded, header)) - {""}:
            raise DataError(_IS_COVARIANCE)
        shift = int(_has_row_names(head, len(header)))
        width, rows = len(header) + shift, chain(head, data)
        numbers = Numbers(grid.delimiter, self.decimal, self.is_complex)
        sums, count, ending = np.zeros(len(places)), 0, head[:0]
        while chunk := list(islice(rows, max(2, _CHUNK // width))):
            for number, cells in chunk:
                if len(cells) < width and not grid.delimiter:  # a sheet does not store its empty cells
                    cells += [""] * (width - len(cells))
                elif len(cells) < width or (len(cells) > width and grid.delimiter and "".join(cells[width:]).strip()):
                    raise DataError(f"row {number} has {len(cells)} cells, but the header has {len(header)}")
            columns = [[cells[j + shift] for _, cells in chunk] for j in places]
            values = numbers.read(columns, self.names, [number for number, _ in chunk])
            if len(head) == len(places) > 2 and np.array_equal(
                square := np.array(values)[np.argsort(places)], square.T
            ):
                raise DataError(_IS_COVARIANCE)
            sums, count, ending = sums + np.nansum(values, axis=1), count + len(chunk), [*ending, *chunk][-2:]
            yield dict(zip(self.names, values))
        _refuse_totals(ending[-1], ending[0], np.array(values)[:, -1], sums, count)

    def _parquet(self, stream: BinaryIO) -> Iterator[dict[str, np.ndarray]]:
        try:
            import pyarrow
            import pyarrow.parquet
        except ImportError:
            raise GbnError("reading Parquet needs pyarrow: install gbn_sym with its extra, .[parquet]") from None
        try:
            file, done = pyarrow.parquet.ParquetFile(stream), 0
            header, numbers = file.schema_arrow.names, Numbers("", self.decimal, self.is_complex)
            titles = [header[j] for j in _places(self.names, header)]
            for batch in file.iter_batches(max(2, _CHUNK // len(titles)), columns=titles):
                chunk, rows = {}, range(done + 1, done + 1 + len(batch))
                for name, column in zip(self.names, map(batch.column, titles)):
                    if pyarrow.types.is_floating(column.type) or pyarrow.types.is_integer(column.type):
                        chunk[name] = column.to_numpy(zero_copy_only=False).astype(float)
                    else:
                        cells = ["" if cell is None else str(cell) for cell in column.to_pylist()]
                        (chunk[name],) = numbers.read([cells], [name], rows)
                done += len(batch)
                yield chunk
            if not done:
                raise DataError("the file has no rows")
        except (pyarrow.ArrowException, OSError, UnicodeDecodeError) as error:
            raise DataError(f"this is not a readable Parquet file ({error!s:.80})") from None


def _square(header: list[str], rows: list[Row], names: Sequence[str]) -> tuple[list[int], list[list[str]]]:
    """The row numbers of these variables in a covariance table, and their cells column by column."""
    rows = [(number, _without_end(cells)) for number, cells in rows]
    chosen, titles = _places(names, header), set(map(folded, header)) - {""}
    counts = Counter(j for _, cells in rows for j, cell in enumerate(cells) if folded(cell) in titles)
    if counts:  # a column of row names, which may have no header
        ((label, _),) = counts.most_common(1)
        labels = [(cells[label:] or [""])[0] for _, cells in rows]
        variables = [j for j, title in enumerate(header) if title and folded(title) in set(map(folded, labels))]
        shift = int(label in variables)
        with at("in the column of row names"):
            rows = [rows[i] for i in _places(names, labels)]
    elif len(rows) == len(header):
        label, shift, variables, rows = 0, 0, list(range(len(header))), [rows[j] for j in chosen]
    else:
        raise DataError(f"n marks a covariance matrix, but there are {len(rows)} rows and {len(header)} columns")
    for (number, cells), diagonal in zip(rows, chosen):
        last = len(cells) - 1 - shift
        if last != diagonal and not variables[-1] <= last <= max(len(header) - 1, label):
            raise DataError(f"row {number} has {len(cells)} cells, which fits no full or triangular matrix")
    return [number for number, _ in rows], [[(cells[j + shift :] or [""])[0] for _, cells in rows] for j in chosen]


def _places(names: Sequence[str], header: Sequence[str]) -> list[int]:
    return [j for j in match_columns(names, header) if j is not None]


def _refuse_totals(row: Row, above: Row, last: np.ndarray, sums: np.ndarray, count: int) -> None:
    """A last row of totals, as spreadsheets have, would otherwise pass for an observation."""
    named = _TOTALS & set(map(folded, row[1])) - set(map(folded, above[1]))
    if named or (count > 5 and len(last) > 1 and last.all() and np.allclose(2 * last, sums, rtol=1e-6, atol=0)):
        raise DataError(f"row {row[0]} looks like a row of totals, not an observation; remove it")


def _first(rows: Iterator[Row]) -> list[str]:
    for _, cells in rows:
        return [cell.strip() for cell in _without_end(cells)]
    raise DataError("the file is empty")


def _without_end(cells: list[str]) -> list[str]:
    return cells[: max(k + 1 for k, cell in enumerate(cells) if cell.strip())]


def _is_comment(cell: str) -> bool:
    return cell.startswith("#") and not cell.upper().startswith("#N/A")


def _has_row_names(rows: list[Row], width: int) -> bool:
    """Whether each row starts with a name that has no header, as R's write.table writes them."""
    if any(len(cells) != width + 1 for _, cells in rows) or not any(cells[-1].strip() for _, cells in rows):
        return False
    names = [cells[0].strip() for _, cells in rows]
    if all(name.isascii() and name.isdigit() and len(name) < 18 for name in names):
        return all(int(a) < int(b) for a, b in pairwise(names))
    return len(set(names)) == len(names) and any(name[:1].isalpha() for name in names)


def write_csv(stream: TextIO, names: Sequence[str], chunks: Iterable[np.ndarray]) -> None:
    """A name that a spreadsheet would run as a formula gets a leading apostrophe, which the reader drops."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["'" * name.lstrip().startswith(("=", "+", "-", "@")) + name for name in names])
    for chunk in chunks:
        writer.writerows([[repr(x).strip("()") for x in row] for row in chunk.tolist()])


def joined(chunks: Iterable[Mapping[str, np.ndarray]]) -> dict[str, Any]:
    parts = list(chunks)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
