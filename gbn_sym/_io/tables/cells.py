"""Cells to numbers. Only the listed marks mean a missing value; any other text is an error."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gbn_sym._core.data.columns import MISSING
from gbn_sym._core.data.levels import level_of, ordered
from gbn_sym._core.errors import DataError, at, choose
from gbn_sym._core.expressions.parser import NUMBER

if TYPE_CHECKING:
    import pandas as pd

_REAL = re.compile(rf"[-+]?{NUMBER}")
_COMPLEX = re.compile(rf"\(?(?:[-+]?{NUMBER}(?=[-+]))?[-+]?{NUMBER}[ij]\)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_FOREIGN = re.compile(r"[^0-9eE+\-. ]")
Code = str | float


class Numbers:
    """Reads the cells of one file, which has one decimal mark and one set of missing-value codes."""

    def __init__(self, delimiter: str, decimal: str | None, is_complex: bool, missing: Iterable[Code] = ()) -> None:
        if decimal is not None:
            choose("decimal", decimal, ".,")
        self.delimiter, self.decimal, self.is_complex = delimiter, decimal, is_complex
        texts = [str(code).strip().replace("\u2212", "-").casefold() for code in missing]
        self.marks = MISSING.union(texts)
        self.codes = [float(text) for text in texts if _REAL.fullmatch(text)]
        self.numeric: set[str] = set()
        self.levels: dict[str, dict[str, int]] = {}  # of each text column, with the row where each first occurs

    def read(self, columns: Sequence[Sequence[str]], names: Sequence[str], rows: Sequence[int]) -> list[np.ndarray]:
        """Numbers; or for a column of levels its text, which is coded once all of it is known."""
        self.decimal = self.decimal or self._decimal_mark(columns, names, rows)
        return [self._column(cells, name, rows) for cells, name in zip(columns, names)]

    def settle(self, lines: Sequence[Sequence[str]], rows: Sequence[int], names: Sequence[str]) -> None:
        """Find the decimal mark from cells that are given row by row."""
        self.decimal = self.decimal or self._decimal_mark(list(zip(*lines)), names, rows)

    def read_series(self, column: pd.Series, name: str, rows: Sequence[int]) -> np.ndarray | pd.Series:
        """The same for a column that has a type. Categories keep their order."""
        if column.dtype.kind in "iuf":
            stored = column.to_numpy()
            codes = np.array(self.codes, dtype=stored.dtype if stored.dtype.kind == "f" else float)
            return np.where(np.isin(stored, codes), np.nan, stored.astype(float))
        cells = ["" if absent else str(cell) for cell, absent in zip(column, column.isna())]
        (values,) = self.read([cells], [name], rows)
        if values.dtype == object and hasattr(column, "cat"):
            return column.cat.remove_categories([x for x in column.cat.categories if str(x).casefold() in self.marks])
        return values

    def without_codes(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isin(values, self.codes), np.nan, values) if self.codes else values

    def finish(self) -> None:
        """Refuse a text column that turned out to have one level."""
        for name, levels in self.levels.items():
            if len(ordered(name, levels)) < 2:
                ((level, row),) = levels.items()
                raise DataError(f"row {row}, column {name!r}: {level[:40]!r} is not a number")

    def _decimal_mark(self, columns: Sequence[Sequence[str]], names: Sequence[str], rows: Sequence[int]) -> str | None:
        """The first number that settles it decides. 1,234 alone does not: it may be a thousand and more."""
        doubtful: dict[str, str] = {}
        whole = False
        for i, row in enumerate(zip(*columns)):
            for cell, name in zip(map(str.strip, row), names):
                mark = next((mark for mark in ",." if mark in cell), None)
                whole |= cell.lstrip("-").isdigit() and len(cell) > 2
                if mark and _GROUPED.fullmatch(cell):
                    doubtful.setdefault(mark, f"row {rows[i]}, column {name!r}: {cell!r}")
                elif mark and (_REAL.fullmatch(cell.replace(",", ".")) or self.is_complex) and cell != ".":
                    return mark
        usual = "," if self.delimiter == ";" else "."
        for mark, place in doubtful.items():
            if mark != usual and (mark == "," or whole or len(doubtful) > 1):
                raise DataError(f"{place} may have a decimal mark or a thousands separator; set decimal to '.' or ','")
        return next(iter(doubtful), None)

    def _column(self, cells: Sequence[str], name: str, rows: Sequence[int]) -> np.ndarray:
        if name not in self.numeric and (levels := self._levels(cells, name, rows)) is not None:
            return levels
        values = self.without_codes(self._numbers(cells, name, rows))
        if not np.isnan(values).all():
            self.numeric.add(name)
        if name in self.numeric and name in self.levels:
            level, row = next(iter(self.levels[name].items()))
            raise DataError(f"row {row}, column {name!r}: {level[:40]!r} is not a number")
        return values

    def _levels(self, cells: Sequence[str], name: str, rows: Sequence[int]) -> np.ndarray | None:
        found: dict[str, str | None] = {}
        first: dict[str, int] = {}
        for cell, row in zip(cells, rows):
            if cell not in found:
                found[cell] = None
                if cell.strip().casefold() not in self.marks:
                    if (level := level_of(cell)) is None:
                        return None
                    found[cell] = level
                    first.setdefault(level, row)
        if not first:
            return None
        known = self.levels.setdefault(name, {})
        known.update({level: row for level, row in first.items() if level not in known})
        with at(f"row {list(known.values())[:3][-1]}"):
            ordered(name, known)
        return np.array([found[cell] for cell in cells], dtype=object)

    def _numbers(self, cells: Sequence[str], name: str, rows: Sequence[int]) -> np.ndarray:
        if self.decimal != "," and not _FOREIGN.search("".join(cells)):
            try:
                values = np.array(cells, dtype=float)
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        return np.array([self.cell(cell, name, row) for cell, row in zip(cells, rows)])

    def cell(self, cell: str, name: str, row: int) -> complex:
        text = cell.strip().replace("\u2212", "-")
        if text.casefold() in self.marks:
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
