"""Read a data file as chunks of rows or as a summary table, and write CSV."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, BinaryIO, TextIO, TypeAlias

import numpy as np

from gbn_sym._core.data.columns import match_columns, normalised_title
from gbn_sym._core.errors import DataError, LimitError, at
from gbn_sym._core.limits import LOOKAHEAD, TABLE_FILE_BYTES
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.atomic_write import PathLike

from ..cells.numbers import CellReader, MissingCode
from ..cells.raw_table import BlankRow, HeaderFinder, RawTable, Row, cell_of, find_header, from_text, from_workbook
from ..compression import decompressed
from ..summaries.layout import find_summary_header, is_summary, is_unlabelled_matrix, starts_with_number
from ..summaries.reader import IS_SUMMARY, Summary, read_summary
from ..text import open_bytes
from . import footers
from .binary_formats import detect_file_kind, read_frames, read_if_small
from .headers import data_rows, find_any_header, has_row_names, is_numbered_header, read_header, score_given_header

if TYPE_CHECKING:
    import pandas as pd

_CHUNK = 500_000  # cells held as text at one time
ROW_NUMBERS = "\n"  # the key of the row numbers in a chunk with `texts`; no title can be a line break
_KINDS_BY_OPTION = {
    "sheet": ["Excel"],
    "encoding": ["text"],
    "header": ["text", "Excel"],
    "decimal": ["text", "Excel", "Parquet"],
}
Column: TypeAlias = "np.ndarray | pd.Series"  # a Series where it has categories
Chunk: TypeAlias = dict[str, Column]


@dataclass(frozen=True)
class TableFile:
    """A data file, the names of the columns to read from it, and the user's options.

    Nothing is read until `preview`, `chunks` or `summary` is called, and each of them opens the file anew.
    """

    path: PathLike
    names: Sequence[str]
    is_complex: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    missing: Sequence[MissingCode] = ()
    header: Sequence[str] | None = None  # for a file that has none
    model_encoding: str | None = None  # used for a text file, but unlike `encoding` no error for other kinds
    optional: Sequence[str] = ()  # columns that are read too if the file has them
    texts: Sequence[str] | None = None  # columns of labels, which are read as they stand
    may_be_durations: Sequence[str] = ()  # columns in which text such as "3 days" is no level
    has_times: bool = False  # if so, the last rows have times, and are not suspected of being footers
    content: bytes | None = None  # the bytes of a pipe, which can be read only once

    def held(self) -> TableFile:
        """Return this file in a form that can be opened repeatedly. A pipe is read into memory."""
        if self.content is not None or os.path.isfile(self.path):
            return self
        with at(self.path), open_bytes(self.path) as stream:
            return replace(self, content=stream.read())

    def preview(self) -> dict[str, list[object]]:
        """Return the first cells of every column, by title. The header need not have any of the names."""
        first = self._preview(self._find_header)
        if set(map(normalised_title, first)).isdisjoint(map(normalised_title, self.names)):
            first = self._preview(find_any_header)
            with at(self.path):
                self._require_header(list(first))
        return first

    def _preview(self, find: HeaderFinder) -> dict[str, list[object]]:
        with self._open(None) as (stream, kind):
            if kind not in ("text", "Excel"):
                for frame in read_frames(stream, kind, None, 10 * LOOKAHEAD):
                    return {str(title): column[:LOOKAHEAD].tolist() for title, column in frame.items()}
                raise DataError("the file has no rows")
            raw = self._raw_table(stream, kind, find)
            _, header = read_header(raw.rows)
            head = list(islice(data_rows(raw, header), LOOKAHEAD))
            shift = self._row_name_columns(head, header, raw)
            return {title: [cell_of(row, j + shift) for row in head] for j, title in enumerate(header)}

    def chunks(self, blanks: list[BlankRow] | None = None) -> Iterator[Chunk]:
        """Yield the named columns, a bounded number of rows at a time. Empty rows are appended to `blanks`."""
        with self._open(None) as (stream, kind):
            if kind in ("text", "Excel"):
                raw = self._raw_table(stream, kind, self._find_header)
                line, header = read_header(raw.rows)
                yield from self._with_optional_columns(header)._text_chunks(header, raw)
                if blanks is not None:
                    blanks += [blank for blank in raw.blanks if blank[0] > line]
            elif self.optional:
                header = [str(title) for frame in islice(read_frames(stream, kind, None, 1), 1) for title in frame]
                stream.seek(0)
                yield from self._with_optional_columns(header)._binary_chunks(stream, kind)
            else:
                yield from self._binary_chunks(stream, kind)

    def _with_optional_columns(self, header: list[str]) -> TableFile:
        """Return this file with those optional columns added to `names` that the header has."""
        titles = set(map(normalised_title, header))
        return replace(self, names=[*self.names, *(name for name in self.optional if normalised_title(name) in titles)])

    def summary(self) -> Summary:
        """Read the file as a summary table, with the covariance of the named variables and perhaps their means."""
        with self._open(TABLE_FILE_BYTES) as (stream, kind):
            if self.missing:
                raise DataError("missing (--missing) applies to rows of data, not to a summary table")
            if kind in ("text", "Excel"):
                raw = self._raw_table(stream, kind, partial(find_summary_header, names=self.names))
            else:
                from .frames import as_raw_table

                parts = list(islice(read_frames(stream, kind, None, TABLE_FILE_BYTES // 16), 2))
                if len(parts) != 1:
                    raise DataError("n marks a summary table, but this file is empty or far too long for one")
                raw = as_raw_table(parts[0])
            raw = raw._replace(rows=_limit_size(raw.rows))
            return read_summary(raw, self.names, CellReader(raw.delimiter, self.decimal, self.is_complex))

    @contextmanager
    def _open(self, max_bytes: int | None) -> Iterator[tuple[BinaryIO, str]]:
        """Yield the decompressed stream and the kind of file. Options that do not apply to that kind are refused."""
        with (
            at(self.path),
            open_bytes(self.path, max_bytes) if self.content is None else io.BytesIO(self.content) as source_stream,
            decompressed(source_stream) as stream,
        ):
            kind = detect_file_kind(stream)
            for option, kinds in _KINDS_BY_OPTION.items():
                if getattr(self, option) is not None and kind not in kinds:
                    name = "names" if option == "header" else option
                    raise DataError(f"{name} (--{name}) applies to {' and '.join(kinds)} files, but this one is {kind}")
            yield stream, kind

    def _raw_table(self, stream: BinaryIO, kind: str, find: HeaderFinder) -> RawTable:
        """Split the file into cells. If the user gave the header, it is put in front as row 0."""
        if self.header is not None:
            find = partial(score_given_header, width=len(self.header))
        if kind == "Excel":
            raw = from_workbook(stream, self.sheet, find)
        else:
            raw = from_text(stream, self.encoding or self.model_encoding, find)
        if self.header is None:
            return raw
        first = list(islice(raw.rows, 1))
        if first and set(map(normalised_title, first[0][1])) >= set(map(normalised_title, self.names)):
            raise DataError(f"row {first[0][0]} is a header already; leave out names (--names)")
        return raw._replace(rows=chain([(0, list(self.header))], first, raw.rows))

    def _text_chunks(self, header: list[str], raw: RawTable) -> Iterator[Chunk]:
        """Convert the rows of a text file or a sheet, refusing summary tables and footers.

        One row is read ahead, because the tests for footers need to know which chunk is the last.
        """
        data = data_rows(raw, header)
        head = list(islice(data, LOOKAHEAD))
        positions = self._column_positions(header, [*raw.above, (0, header), *head])
        if not head:
            raise DataError("there are no rows below the header")
        if is_unlabelled_matrix(header, head) or _is_labelled_matrix(header, head):
            raise DataError(IS_SUMMARY)
        shift = self._row_name_columns(head, header, raw)
        width = len(header) + shift
        rows = chain(head, data)
        missing = self.missing if self.header is None else [*self.missing, "*"]  # as Mplus writes it
        numbers = CellReader(raw.delimiter, self.decimal, self.is_complex, missing, self.may_be_durations)
        size = max(2, _CHUNK // width)
        count = 0
        tail: list[Row] = []
        totals = np.zeros((len(positions), 2))  # each column's sum and count, before the previous chunk
        previous = np.empty((0, len(positions)))
        following = list(islice(rows, size))
        while chunk := following:
            following = list(islice(rows, 1))
            is_last = not following
            tail = [*tail, *chunk[-LOOKAHEAD:]][-LOOKAHEAD:]
            if is_last:
                footers.refuse_labelled(tail)
            if not count:
                footers.refuse_labelled(head[::-1])  # some tables have their statistics on top
            self._check_row_widths(chunk, width, len(header), raw.delimiter)
            columns = [[cells[j + shift] for _, cells in chunk] for j in positions]
            values = numbers.read(columns, self.names, [number for number, _ in chunk])
            table = np.transpose([np.full(len(x), np.nan) if x.dtype == object else x for x in values])
            # A symmetric square of numbers is a covariance matrix. Two rows of data could be symmetric by chance.
            if len(head) == len(positions) > 2 and np.array_equal(square := table[:, np.argsort(positions)], square.T):
                raise DataError(IS_SUMMARY)
            count += len(chunk)
            if is_last:
                numbers.finish()
            if is_last and not self.has_times:
                _refuse_footer(tail, np.concatenate([previous, table]), totals, count, numbers.missing_texts)
            totals = totals + np.column_stack([np.nansum(previous, axis=0), (~np.isnan(previous)).sum(axis=0)])
            previous = table
            found: Chunk = dict(zip(self.names, values))
            if self.texts is not None:
                found[ROW_NUMBERS] = np.array([number for number, _ in chunk])
                for title in self.texts:
                    j = header.index(title) + shift
                    found[title] = np.array([cells[j] for _, cells in chunk], dtype=object)
            yield found
            following += islice(rows, size - 1)

    def _row_name_columns(self, head: list[Row], header: list[str], raw: RawTable) -> int:
        """Return how many columns stand before the first title: 1 if the rows have names, and otherwise 0."""
        return 1 if self.header is None and has_row_names(head, len(header), raw) else 0

    def _find_header(self, rows: list[Row]) -> tuple[int, int]:
        """Return a score and the position of the header.

        A summary table may have none of the names in its header. It scores 1 all the same, so that it is split with the
        right delimiter and can be recognised.
        """
        if rows and is_numbered_header(rows[0][1]) and set(self.names) <= set(rows[0][1]):
            return len(self.names), 0
        matches, start = find_header(rows, [*self.names, *(self.texts or ())])
        return matches or int(is_summary(rows, self.names)), start

    def _column_positions(self, header: list[str], first: list[Row]) -> list[int]:
        """Return the position of each name in the header. `first` has the first rows of the file."""
        if is_summary(first[:LOOKAHEAD], self.names):
            raise DataError(IS_SUMMARY)
        try:
            return [j for j in match_columns(self.names, header) if j is not None]
        except DataError:
            self._require_header(header)
            raise

    def _require_header(self, header: list[str]) -> None:
        """Refuse a header of which at least half is numbers, since that is the first row of data."""
        if (
            self.header is None
            and sum(map(starts_with_number, header)) >= max(1, len(header) / 2)
            and not is_numbered_header(header)
        ):
            raise DataError(
                "the file has no header; name its columns with --names a,b,c (names= in gs.read_data)"
            ) from None

    def _check_row_widths(self, chunk: list[Row], width: int, titles: int, delimiter: str) -> None:
        """Refuse rows that are too short or too long. The short rows of a sheet are padded instead."""
        source = "the header" if self.header is None else "names (--names)"
        for number, cells in chunk:
            if len(cells) < width and not delimiter:  # a sheet does not store its empty cells
                cells += [""] * (width - len(cells))
            elif len(cells) != width:
                has_extra_values = bool(delimiter or self.header) and bool("".join(cells[width:]).strip())
                if len(cells) < width or has_extra_values:
                    raise DataError(f"row {number} has {len(cells)} cells, but {source} has {titles}")

    def _binary_chunks(self, stream: BinaryIO, kind: str) -> Iterator[Chunk]:
        """Yield the named columns of a Parquet, SPSS or Stata file."""
        from .frames import require_observations

        if not self.has_times and (small := read_if_small(stream, kind)) is not None:
            require_observations(small, self.names, is_file=True)
        stream.seek(0)
        numbers = CellReader("", self.decimal, self.is_complex, self.missing, self.may_be_durations)
        done = 0
        for frame in read_frames(stream, kind, [*self.names, *(self.texts or ())], _CHUNK):
            rows = range(done + 1, done + 1 + len(frame))
            if self.decimal and all(dtype.kind in "iufb" for dtype in frame[list(self.names)].dtypes):
                raise DataError("decimal (--decimal) applies to numbers that are stored as text, and these are not")
            done += len(frame)
            found: Chunk = {name: numbers.read_series(frame[name], name, rows) for name in self.names}
            if self.texts is not None:
                found |= {ROW_NUMBERS: np.array(rows), **{title: frame[title] for title in self.texts}}
            yield found
        if not done:
            raise DataError("the file has no rows")
        numbers.finish()


def _refuse_footer(tail: list[Row], recent: np.ndarray, totals: np.ndarray, count: int, codes: frozenset[str]) -> None:
    """Run the tests for footers that need the numbers.

    The file has `count` rows. `tail` has the last of them as text, and `recent` has the last two chunks as numbers.
    `totals` has each column's sum and count before those.
    """
    footers.refuse_total(tail[-1][0], recent[-1], totals[:, 0] + np.nansum(recent, axis=0), count)
    if count == len(recent):
        footers.refuse_computed(tail, recent.real)
    footers.refuse_trailing_labels(tail, codes)
    for back in range(1, min(len(tail), len(recent)) + 1):
        if not np.isnan(recent[-back]).all():  # notes may follow the last row of numbers
            footers.refuse_unlabelled_statistic(tail[-back][0], recent[: len(recent) - back + 1].real.T, totals.real)
            break


def _limit_size(rows: Iterator[Row]) -> Iterator[Row]:
    """Pass the rows on until they exceed the limit on tables. The size of a compressed file does not bound them."""
    size = 0
    for row in rows:
        size += sum(map(len, row[1])) + len(row[1])
        if size > TABLE_FILE_BYTES:
            raise LimitError(f"the table is larger than the limit of {TABLE_FILE_BYTES // 2**20} MiB")
        yield row


def _is_labelled_matrix(header: list[str], rows: list[Row]) -> bool:
    """Return whether the rows are named after the columns: once each, or in a symmetric block for each group."""
    labels = {normalised_title(cells[0]) for _, cells in rows}
    if len(labels) < 2 or not labels <= set(map(normalised_title, header)) - {""}:
        return False
    titles = [title if normalised_title(title) in labels else "" for title in header]
    return len(labels) == len(rows) or is_unlabelled_matrix(titles, rows[: len(labels)])


def write_csv(stream: TextIO, names: Sequence[str], chunks: Iterable[np.ndarray]) -> None:
    """Write rows as CSV.

    A name that a spreadsheet would run as a formula gets an apostrophe, which the reader drops.
    """
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name for name in names])
    for chunk in chunks:
        writer.writerows([[repr(x).strip("()") for x in row] for row in chunk.tolist()])


def joined(chunks: Iterable[Chunk]) -> Chunk:
    """Concatenate the chunks into one."""
    with progress.stage("reading rows, block") as stage:
        parts = list(stage.counted(chunks))
    return {name: _concatenate_column([part[name] for part in parts]) for name in parts[0]}


def _concatenate_column(parts: list[Column]) -> Column:
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate(parts)
    import pandas as pd

    return pd.concat(map(pd.Series, parts), ignore_index=True)  # which keeps the order of categories
