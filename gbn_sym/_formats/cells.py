"""Cells to numbers. Only the listed marks mean a missing value; any other text is an error."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .._errors import DataError, choose
from .._inference.data import MISSING
from .._model.formula import NUMBER

_REAL = re.compile(rf"[-+]?{NUMBER}")
_COMPLEX = re.compile(rf"\(?(?:[-+]?{NUMBER}(?=[-+]))?[-+]?{NUMBER}[ij]\)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_FOREIGN = re.compile(r"[^0-9eE+\-. ]")


class Numbers:
    """Reads the numbers of one file, which has one decimal mark."""

    def __init__(self, delimiter: str, decimal: str | None, is_complex: bool) -> None:
        if decimal is not None:
            choose("decimal", decimal, ".,")
        self.delimiter, self.decimal, self.is_complex = delimiter, decimal, is_complex

    def read(self, columns: Sequence[Sequence[str]], names: Sequence[str], rows: Sequence[int]) -> list[np.ndarray]:
        self.decimal = self.decimal or self._decimal_mark(columns, names, rows)
        return [self._column(cells, name, rows) for cells, name in zip(columns, names)]

    def _decimal_mark(self, columns: Sequence[Sequence[str]], names: Sequence[str], rows: Sequence[int]) -> str | None:
        """The first number that settles it decides. 1,234 alone does not: it may be a thousand and more."""
        doubtful, whole = dict[str, str](), False
        for i, row in enumerate(zip(*columns)):
            for cell, name in zip(map(str.strip, row), names):
                mark = "," if "," in cell else "." if "." in cell else None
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
        if self.decimal != "," and not _FOREIGN.search("".join(cells)):
            try:
                values = np.array(cells, dtype=float)
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        return np.array([self._cell(cell, name, row) for cell, row in zip(cells, rows)])

    def _cell(self, cell: str, name: str, row: int) -> complex:
        text = cell.strip().replace("\u2212", "-")
        if text.casefold() in MISSING:
            return np.nan
        problem = "is not a number"
        if self.decimal == ",":
            problem += " with a decimal comma, as the file's others are"
            text = text.replace(".", "?").replace(",", ".")
        elif "," in text:
            problem += " with a decimal point and no thousands separator"
        if _REAL.fullmatch(text) or (self.is_complex and _COMPLEX.fullmatch(text)):
            value = (
                complex(text.replace("i", "j")) if text[-1] in "ij)" and text.count("(") == text.count(")") else None
            )
            value = float(text) if _REAL.fullmatch(text) else value
            if value is not None and np.isfinite(value):
                return value
            problem = "is out of range"
        raise DataError(f"row {row}, column {name!r}: {cell.strip()[:40]!r} {problem}")
