"""Convert cells to numbers. Only the listed codes mean a missing value, and any other text is an error.

The exception is a column that holds two different words and no numbers. These are its levels, which are later coded as
0 and 1. Durations are passed on as they are, for the reader of a series to convert.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gbn_sym._core.data.columns import MISSING
from gbn_sym._core.data.durations import days_in
from gbn_sym._core.data.levels import level_of, ordered_levels
from gbn_sym._core.errors import DataError, at, choose
from gbn_sym._core.expressions.parser import NUMBER

if TYPE_CHECKING:
    import pandas as pd

_REAL = re.compile(rf"[-+]?{NUMBER}")
_COMPLEX = re.compile(rf"\(?(?:[-+]?{NUMBER}(?=[-+]))?[-+]?{NUMBER}[ij]\)?")
_MAY_HAVE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NON_NUMERIC_CHARACTER = re.compile(r"[^0-9eE+\-. ]")
MissingCode = str | float


class CellReader:
    """Reads the cells of one file, which has one decimal mark and one set of codes for missing values.

    A file may come in several chunks, so the reader remembers which columns were numeric and which had levels. In the
    methods, `names` and `rows` only serve to say where an error is. The columns `may_be_durations` can hold text such
    as "3 days".
    """

    def __init__(
        self,
        delimiter: str,
        decimal: str | None,
        is_complex: bool,
        missing: Iterable[MissingCode] = (),
        may_be_durations: Sequence[str] = (),
    ) -> None:
        if decimal is not None:
            choose("decimal", decimal, ".,")
        self.delimiter, self.decimal, self.is_complex = delimiter, decimal, is_complex
        texts = [str(code).strip().replace("\u2212", "-").casefold() for code in missing]
        self.missing_texts = MISSING.union(texts)
        self.codes = [float(text) for text in texts if _REAL.fullmatch(text)]
        self.may_be_durations = may_be_durations
        self.numeric: set[str] = set()
        self.levels: dict[str, dict[str, int]] = {}  # of each text column, with the row where each first occurs

    def read(self, columns: Sequence[Sequence[str]], names: Sequence[str], rows: Sequence[int]) -> list[np.ndarray]:
        """Return each column as numbers. A column of levels stays text, to be coded once all of it is known."""
        self.decimal = self.decimal or self._infer_decimal_mark(columns, names, rows)
        return [self._read_column(cells, name, rows) for cells, name in zip(columns, names)]

    def find_decimal_mark(self, lines: Sequence[Sequence[str]], rows: Sequence[int], names: Sequence[str]) -> None:
        """Find the decimal mark from cells that are given row by row."""
        self.decimal = self.decimal or self._infer_decimal_mark(list(zip(*lines)), names, rows)

    def read_series(self, column: pd.Series, name: str, rows: Sequence[int]) -> np.ndarray | pd.Series:
        """Read a column of a binary file, as `read` does for text. Categories keep their order."""
        if column.dtype.kind == "m":
            return column.to_numpy()
        if column.dtype.kind in "iuf":
            stored = column.to_numpy()
            codes = np.array(self.codes, dtype=stored.dtype if stored.dtype.kind == "f" else float)
            return np.where(np.isin(stored, codes), np.nan, stored.astype(float))
        cells = ["" if absent else str(cell) for cell, absent in zip(column, column.isna())]
        (values,) = self.read([cells], [name], rows)
        if values.dtype == object and hasattr(column, "cat"):
            return column.cat.remove_categories(
                [x for x in column.cat.categories if str(x).casefold() in self.missing_texts]
            )
        return values

    def without_codes(self, values: np.ndarray) -> np.ndarray:
        """Replace the numeric codes for missing values, such as -999, by NaN."""
        return np.where(np.isin(values, self.codes), np.nan, values) if self.codes else values

    def finish(self) -> None:
        """Refuse a text column that turned out to have one level."""
        for name, levels in self.levels.items():
            if len(ordered_levels(name, levels)) < 2:
                ((level, row),) = levels.items()
                raise DataError(f"row {row}, column {name!r}: {level[:40]!r} is not a number")

    def _infer_decimal_mark(
        self, columns: Sequence[Sequence[str]], names: Sequence[str], rows: Sequence[int]
    ) -> str | None:
        """Return the decimal mark of the first unambiguous number, or None if no number has a mark.

        A cell such as 1,234 is ambiguous, since the mark may separate thousands. If there are only such cells, their
        mark is accepted when it is the usual one for the delimiter: a comma with semicolons, and otherwise a point. A
        point is also accepted with semicolons, unless there are commas too, or integers of three or more digits, which
        suggest that the numbers are large.
        """
        ambiguous: dict[str, str] = {}
        has_large_integer = False
        for i, row in enumerate(zip(*columns)):
            for cell, name in zip(map(str.strip, row), names):
                mark = next((mark for mark in ",." if mark in cell), None)
                has_large_integer |= cell.lstrip("-").isdigit() and len(cell) > 2
                if mark and _MAY_HAVE_THOUSANDS.fullmatch(cell):
                    ambiguous.setdefault(mark, f"row {rows[i]}, column {name!r}: {cell!r}")
                elif mark and (_REAL.fullmatch(cell.replace(",", ".")) or self.is_complex) and cell != ".":
                    return mark
        usual = "," if self.delimiter == ";" else "."
        for mark, place in ambiguous.items():
            if mark != usual and (mark == "," or has_large_integer or len(ambiguous) > 1):
                raise DataError(f"{place} may have a decimal mark or a thousands separator; set decimal to '.' or ','")
        return next(iter(ambiguous), None)

    def _read_column(self, cells: Sequence[str], name: str, rows: Sequence[int]) -> np.ndarray:
        if name in self.may_be_durations and name not in self.numeric:
            given = [None if cell.strip().casefold() in self.missing_texts else cell for cell in cells]
            if days_in(next(filter(None, given), "")) is not None:
                return np.array(given, dtype=object)
        if name not in self.numeric and (levels := self._read_levels(cells, name, rows)) is not None:
            return levels
        values = self.without_codes(self._read_numbers(cells, name, rows))
        if not np.isnan(values).all():
            self.numeric.add(name)
        if name in self.numeric and name in self.levels:
            level, row = next(iter(self.levels[name].items()))
            raise DataError(f"row {row}, column {name!r}: {level[:40]!r} is not a number")
        return values

    def _read_levels(self, cells: Sequence[str], name: str, rows: Sequence[int]) -> np.ndarray | None:
        """Return the level of each cell, or None if the column is not one of levels."""
        found: dict[str, str | None] = {}
        first: dict[str, int] = {}
        for cell, row in zip(cells, rows):
            if cell not in found:
                found[cell] = None
                if cell.strip().casefold() not in self.missing_texts:
                    if (level := level_of(cell)) is None:
                        return None
                    found[cell] = level
                    first.setdefault(level, row)
        if not first:
            return None
        known = self.levels.setdefault(name, {})
        known.update({level: row for level, row in first.items() if level not in known})
        # `ordered_levels` refuses a third level, so the error names the row where that first occurs.
        with at(f"row {list(known.values())[:3][-1]}"):
            ordered_levels(name, known)
        return np.array([found[cell] for cell in cells], dtype=object)

    def _read_numbers(self, cells: Sequence[str], name: str, rows: Sequence[int]) -> np.ndarray:
        """Convert a column at once with NumPy if all its cells are plain numbers, and otherwise cell by cell."""
        if self.decimal != "," and not _NON_NUMERIC_CHARACTER.search("".join(cells)):
            try:
                values = np.array(cells, dtype=float)
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        return np.array([self.cell(cell, name, row) for cell, row in zip(cells, rows)])

    def cell(self, cell: str, name: str, row: int) -> complex:
        """Convert one cell. A missing value gives NaN."""
        text = cell.strip().replace("\u2212", "-")
        if text.casefold() in self.missing_texts:
            return np.nan
        problem = "is not a number"
        if text.startswith("="):
            problem = "is a formula with no saved value; open the workbook in a spreadsheet program and save it"
        elif not any(map(str.isdigit, text)):
            problem += "; if it marks a missing value, name it with --missing (missing= in gs.read_data)"
        elif self.decimal == ",":
            problem += " with a decimal comma, as the file's others are"
            text = text.replace(".", "?").replace(",", ".")
        elif "," in text:
            problem += " with a decimal point and no thousands separator"
        if _REAL.fullmatch(text) or (self.is_complex and _COMPLEX.fullmatch(text)):
            if text.count("(") == text.count(")"):
                value = float(text) if _REAL.fullmatch(text) else complex(text.replace("i", "j"))
                if np.isfinite(value):
                    return value
            problem = "is out of range"
        raise DataError(f"row {row}, column {name!r}: {cell.strip()[:40]!r} {problem}")
