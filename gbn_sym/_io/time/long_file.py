"""Read a history from a file with one row for each step."""

from __future__ import annotations

import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd

from gbn_sym._core.data.columns import MISSING, warn
from gbn_sym._core.data.history import History
from gbn_sym._core.errors import DataError, at

from ..summaries.layout import starts_with_number
from ..tables.table_file import ROW_NUMBERS, TableFile, joined
from .key_columns import Time, column_named, is_key_title, series_columns, time_columns
from .long_frame import LongFrame, build_history
from .parsing import is_date
from .step_values import RequiredColumns, match_titles, read_step_values


def from_file(required: RequiredColumns, file: TableFile, by: str | None, time: Time) -> tuple[History, list[str]]:
    """Return the history, and the warnings to issue about it."""
    frame, titles, in_order, warnings = _read_columns(required, file, by, time)
    lines = frame.index.to_numpy()
    frame = frame.reset_index(drop=True)
    with at(file.path):
        table = LongFrame(frame, by, time, lambda k: f"row {lines[k]}")
        values = read_step_values(required, {label: table.column(title) for label, title in titles.items()}, table.row)
        values.warnings.extend(warnings)
        return build_history(required, values, table, list(titles.values()), in_order, is_file=True)


def whole_frame(required: RequiredColumns, file: TableFile) -> pd.DataFrame:
    """Return the whole file, with the model's columns as numbers and all others as labels."""
    frame, titles, _, warnings = _read_columns(required, file, None, None, everything=True)
    with at(file.path):
        warnings += read_step_values(
            required, {label: frame[title] for label, title in titles.items()}, lambda k: f"row {frame.index[k]}"
        ).warnings
    warn(warnings)
    return frame.rename(columns={title: label for label, title in titles.items()}).reset_index(drop=True)


def _read_columns(
    required: RequiredColumns, file: TableFile, by: str | None, time: Time, everything: bool = False
) -> tuple[pd.DataFrame, dict[str, str], bool, list[str]]:
    """Read the model's columns and the key columns, or with `everything` all columns.

    The results are the frame, indexed by line number; the title for each of the model's labels; whether columns were
    taken in order because their names did not match; and warnings.
    """
    given = {option: name for option, name in (("by", by), ("time", time)) if name is not None and name is not False}
    file = replace(file, names=[*required.labels, *map(str, given.values())], is_complex=required.is_complex).held()
    first = file.preview()
    header = list(first)

    def holds_dates(title: str) -> bool:
        return any(map(is_date, first[title][:1]))

    def is_measured(title: str) -> bool:
        cells = [cell for cell in map(str, first[title]) if cell.strip().casefold() not in MISSING]
        # Half is enough, so that a numeric column with a few bad cells gets an error about those cells.
        is_numeric = sum(map(starts_with_number, cells)) >= len(cells) / 2 and not holds_dates(title)
        return is_numeric and title not in named and not is_key_title(title)

    with at(file.path):
        named = [column_named(option, name, header) for option, name in given.items()]
        titles, in_order = match_titles(required, header, is_measured)
    value_titles = list(titles.values())
    other_titles = [title for title in header if title not in value_titles and title not in named]
    times = time_columns(other_titles, holds_dates) if time is None else []
    others = filter(None, other_titles) if everything else series_columns(other_titles)
    texts = [title for title in dict.fromkeys([*named, *times, *others]) if title not in value_titles]
    blanks: list[tuple[int, bool]] = []
    varying = [titles[label] for label in required.varying_labels]
    file = replace(file, names=value_titles, texts=texts, may_be_durations=varying, has_times=bool(times or time))
    columns = joined(file.chunks(blanks))
    lines = columns.pop(ROW_NUMBERS)
    frame = pd.DataFrame(
        {title: _parse_keys(column) if title in texts else column for title, column in columns.items()}
    )
    frame.index = pd.Index(lines)
    warnings: list[str] = []
    if by is None and not times and not time:  # otherwise the times show which steps are missing
        with at(file.path):
            frame = _with_blank_steps(frame, blanks, len(header), warnings)
    return frame, titles, in_order, warnings


def _parse_keys(column: np.ndarray | pd.Series) -> np.ndarray | pd.Series:
    """Convert a column of labels to integers if all are plain whole numbers. Otherwise an empty label becomes None.

    Labels with leading zeros, or with too many digits for 64 bits, stay text.
    """
    if not isinstance(column, np.ndarray) or column.dtype != object:
        return column
    codes, distinct = pd.factorize(column)
    cells = [unicodedata.normalize("NFC", cell.strip()) for cell in distinct.tolist()]
    if all(cell.isascii() and cell.isdigit() and len(cell) < 18 and (cell[0] != "0" or cell == "0") for cell in cells):
        return np.array(cells, dtype=np.int64)[codes]
    return np.array([cell or None for cell in cells], dtype=object)[codes]


def _with_blank_steps(
    frame: pd.DataFrame, blanks: list[tuple[int, bool]], width: int, warnings: list[str]
) -> pd.DataFrame:
    """Insert a missing step for each empty row of the file, and append to `warnings` where that is a guess.

    A row of empty cells, such as ",,", is always a missing step. An empty line is one only among the rows of a file
    with a single column. If an empty line follows every row, those lines are only spacing.
    """
    lines = frame.index.to_numpy()
    empty_lines = np.array([line for line, has_cells in blanks if not has_cells and line < lines[-1]], dtype=int)
    steps = np.array([line for line, has_cells in blanks if has_cells], dtype=int)
    if len(lines) > 2 and np.isin(lines[:-1] + 1, empty_lines).all():  # double spacing, as from a doubled line ending
        empty_lines = empty_lines[(empty_lines - lines[0]) % 2 == 0]
        if len(empty_lines) and (np.diff(lines) % 2).any():
            raise DataError("the empty lines may be missing steps or mere spacing; write NA for a missing step")
        if width == 1:
            warnings.append("an empty line follows every row, and is taken as spacing; write NA for a missing step")
    if width == 1:
        steps = np.concatenate([steps, empty_lines])
    elif len(empty_lines := empty_lines[empty_lines > lines[0]]):
        warnings.append(f"row {empty_lines[0]} is an empty line, and is left out; write empty cells for a missing step")
    uncertain = steps[steps > lines[-1]] if width > 1 else np.intersect1d(steps, empty_lines)
    if len(uncertain):
        more = f" and {len(uncertain) - 1:,} more are empty, and count as missing steps"
        warnings.append(
            f"row {uncertain[0]}{more if len(uncertain) > 1 else ' is empty, and counts as a missing step'}"
        )
    return frame.reindex(np.union1d(lines, steps)) if len(steps) else frame
