"""The history in a file with one row for each step."""

from __future__ import annotations

import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd

from gbn_sym._core.data.columns import MISSING, warn
from gbn_sym._core.data.history import History
from gbn_sym._core.errors import DataError, at

from ..summaries.outline import has_value
from ..tables.table_file import LINE, TableFile, joined
from .labels import Time, column_named, is_label, series_columns, time_columns
from .long_frame import LongFrame, history_of
from .step_values import Wanted, matched, values_of
from .times import is_date


def from_file(wanted: Wanted, file: TableFile, by: str | None, time: Time) -> tuple[History, list[str]]:
    """The history, and those of its notes that are to be warned of."""
    frame, titles, in_order, doubts = _read(wanted, file, by, time)
    lines = frame.index.to_numpy()
    frame = frame.reset_index(drop=True)
    with at(file.path):
        table = LongFrame(frame, by, time, lambda k: f"row {lines[k]}")
        values = values_of(wanted, {label: table.column(title) for label, title in titles.items()}, table.row)
        values.doubts.extend(doubts)
        return history_of(wanted, values, table, list(titles.values()), in_order, is_file=True)


def whole_frame(wanted: Wanted, file: TableFile) -> pd.DataFrame:
    """The wanted columns as numbers, and all others as labels."""
    frame, titles, _, doubts = _read(wanted, file, None, None, everything=True)
    with at(file.path):
        doubts += values_of(
            wanted, {label: frame[title] for label, title in titles.items()}, lambda k: f"row {frame.index[k]}"
        ).doubts
    warn(doubts)
    return frame.rename(columns={title: label for label, title in titles.items()}).reset_index(drop=True)


def _read(
    wanted: Wanted, file: TableFile, by: str | None, time: Time, everything: bool = False
) -> tuple[pd.DataFrame, dict[str, str], bool, list[str]]:
    """The columns that matter, by line; the title of each label; whether they were taken in order; and doubts."""
    given = {option: name for option, name in (("by", by), ("time", time)) if name is not None and name is not False}
    file = replace(file, names=[*wanted.labels, *map(str, given.values())], is_complex=wanted.is_complex).held()
    first = file.preview()
    header = list(first)

    def is_dated(title: str) -> bool:
        return any(map(is_date, first[title][:1]))

    def is_measured(title: str) -> bool:
        cells = [cell for cell in map(str, first[title]) if cell.strip().casefold() not in MISSING]
        is_numeric = sum(map(has_value, cells)) >= len(cells) / 2 and not is_dated(title)
        return is_numeric and title not in named and not is_label(title)

    with at(file.path):
        named = [column_named(option, name, header) for option, name in given.items()]
        titles, in_order = matched(wanted, header, is_measured)
    taken = list(titles.values())
    spare = [title for title in header if title not in taken and title not in named]
    times = time_columns(spare, is_dated) if time is None else []
    others = filter(None, spare) if everything else series_columns(spare)
    texts = [title for title in dict.fromkeys([*named, *times, *others]) if title not in taken]
    blanks: list[tuple[int, bool]] = []
    columns = joined(replace(file, names=taken, texts=texts, is_timed=bool(times or time)).chunks(blanks))
    lines = columns.pop(LINE)
    frame = pd.DataFrame({title: _typed(column) if title in texts else column for title, column in columns.items()})
    frame.index = pd.Index(lines)
    doubts: list[str] = []
    if by is None and not times and not time:  # otherwise the times show which steps are missing
        with at(file.path):
            frame = _with_blank_steps(frame, blanks, len(header), doubts)
    return frame, titles, in_order, doubts


def _typed(column: np.ndarray | pd.Series) -> np.ndarray | pd.Series:
    """Labels that are all plain whole numbers as such, and an empty one as missing."""
    if not isinstance(column, np.ndarray) or column.dtype != object:
        return column
    codes, distinct = pd.factorize(column)
    cells = [unicodedata.normalize("NFC", cell.strip()) for cell in distinct.tolist()]
    if all(cell.isascii() and cell.isdigit() and len(cell) < 18 and (cell[0] != "0" or cell == "0") for cell in cells):
        return np.array(cells, dtype=np.int64)[codes]
    return np.array([cell or None for cell in cells], dtype=object)[codes]


def _with_blank_steps(
    frame: pd.DataFrame, blanks: list[tuple[int, bool]], width: int, doubts: list[str]
) -> pd.DataFrame:
    """A row of empty cells is a missing step. So is an empty line, if it lies among the rows of a single column."""
    lines = frame.index.to_numpy()
    bare = np.array([line for line, has_cells in blanks if not has_cells and line < lines[-1]], dtype=int)
    steps = np.array([line for line, has_cells in blanks if has_cells], dtype=int)
    if len(lines) > 2 and np.isin(lines[:-1] + 1, bare).all():  # double spacing, as from a doubled line ending
        bare = bare[(bare - lines[0]) % 2 == 0]
        if len(bare) and (np.diff(lines) % 2).any():
            raise DataError("the empty lines may be missing steps or mere spacing; write NA for a missing step")
        if width == 1:
            doubts.append("an empty line follows every row, and is taken as spacing; write NA for a missing step")
    if width == 1:
        steps = np.concatenate([steps, bare])
    elif len(bare := bare[bare > lines[0]]):
        doubts.append(f"row {bare[0]} is an empty line, and is left out; write empty cells for a missing step")
    unsure = steps[steps > lines[-1]] if width > 1 else np.intersect1d(steps, bare)
    if len(unsure):
        more = f" and {len(unsure) - 1:,} more are empty, and count as missing steps"
        doubts.append(f"row {unsure[0]}{more if len(unsure) > 1 else ' is empty, and counts as a missing step'}")
    return frame.reindex(np.union1d(lines, steps)) if len(steps) else frame
