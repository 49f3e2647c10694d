"""Summary tables as papers print them: covariances, or correlations with means and standard deviations."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data.columns import MISSING
from .._errors import DataError, count, listing
from .cells import Numbers
from .grids import Grid, Row
from .outline import Outline, has_value, key, kinds, outline
from .statistics import pair

IS_SUMMARY = (
    "this looks like a covariance matrix or a summary table, not rows of data; "
    "give its number of observations as n (--n), or pass covariance=True to gs.read_data"
)
_STARS = re.compile(r"(?<=[0-9)])\s*[*∗⁎†‡ᵃᵇᶜ]+$")
_DASHES = re.compile(r"[-−–—‒―_]+")
_BRACKETED = re.compile(r"[(\[](.*)[)\]]")
_NOTE = re.compile(r"\s*(?:notes?\b[.:]?(?:\s|$)|[*†#]|n\s*=)", re.I)
_SIZE = re.compile(r"(?<![\w.])[Nn]\s*=\s*([0-9]{1,3}(?:,\s?[0-9]{3})+(?![0-9])|[0-9]{1,15})(?!\s*(?:[-–]|to)\s*[0-9])")
_USED = {"mean": "mean", "sd": "standard deviation", "variance": "variance", "n": "N"}


@dataclass
class Summary:
    covariance: np.ndarray
    means: np.ndarray | None
    sizes: list[float]  # each N that the table states

    def check_size(self, n: int) -> list[str]:
        """Refuse an n that the table contradicts. Returns notes."""
        n, sizes = count("n", n, 2), sorted(set(self.sizes))
        stated = listing(f"{size:.15g}" for size in sizes)
        if sizes and n != sizes[0]:
            advice = "; where they differ, n must be the least" if len(sizes) > 1 else ""
            raise DataError(f"n is {n}, but the table gives N = {stated}{advice}")
        return [f"the table gives N = {stated}; all its entries are taken to be of {n} rows"] if len(sizes) > 1 else []


class _Entry(NamedTuple):
    text: str
    row: int
    column: str

    @property
    def place(self) -> str:
        return f"row {self.row}, column {self.column!r}"


def read_summary(grid: Grid, names: Sequence[str], numbers: Numbers) -> Summary:
    rows = [(number, [cell.strip() for cell in cells]) for number, cells in grid.rows]
    if len(rows) < 2:
        raise DataError("there are no rows below the header" if rows else "the file is empty")
    _refuse_values_above(grid.above, names)
    remarks = [row for row in rows[1:] if _is_remark(row[1]) and row[1][0] not in names]
    skipped = {number for number, _ in remarks}
    body = [row for row in rows[1:] if row[0] not in skipped]
    if not body:
        raise DataError("there are no rows below the header")
    table = outline(rows[0][1], body, names, grid.delimiter)
    extras = _statistics(table)
    entries = [[_entry(table, i, table.variables[k]) for k in table.wanted] for i in table.wanted]
    reliable = [_is_reliability(row[k], numbers) for k, row in enumerate(entries)]
    for k in np.flatnonzero(reliable):
        entries[k][k] = entries[k][k]._replace(text="1")
    lines = [*entries, *(line for kind in extras if kind != "n" for line in extras[kind])]
    numbers.settle([[_plain(entry.text) for entry in line] for line in lines], [line[0].row for line in lines], names)
    matrix = np.array([_values(line, numbers) for line in entries])
    found = {kind: _vector(kind, extras[kind], numbers) for kind in extras if kind != "n"}
    covariance = _scaled(_filled(matrix, entries, names), entries, _variances(found, names), table.declared)
    sizes = [x for line in extras.get("n", []) for x in map(_size, line) if x is not None]
    prose = "\n".join(", ".join(cells) for _, cells in [*grid.above, rows[0], *remarks])
    stated = {float(re.sub(r"\D", "", size)) for size in _SIZE.findall(prose.replace(", =,", " ="))}
    # Several sizes in a note are those of subgroups or of other samples.
    return Summary(covariance, found.get("mean"), sizes + sorted(stated) if len(stated) == 1 else sizes)


def _is_remark(cells: list[str]) -> bool:
    """A note below the table, but not a row of numbers whose label starts like one, as "**Mean**" does."""
    label, *others = cells
    values = [has_value(cell) for cell in others if cell]
    return bool(_NOTE.match(label)) and ("=" in label or label[0] == "#" or not (values and all(values)))


def _refuse_values_above(rows: Sequence[Row], names: Sequence[str]) -> None:
    for number, cells in rows:
        label, *values = [cell for cell in cells if cell.strip()]
        if values and all(map(has_value, values)) and (any(kinds(label)) or key(label) in map(key, names)):
            raise DataError(f"row {number} ({label!r}) is above the header of the matrix; make it one table")


def _entry(table: Outline, i: int, j: int | None) -> _Entry:
    number, cells = table.rows[i]
    return _Entry("", number, table.labels[i]) if j is None else _Entry(cells[j], number, table.titles[j])


def _statistics(table: Outline) -> dict[str, list[list[_Entry]]]:
    """The rows and columns that are not variables, by kind, each with an entry for every wanted variable."""
    columns = {j for j in table.variables.values() if j is not None}
    for i, j in table.variables.items():
        if i not in table.wanted and j is not None and kinds(table.labels[i])[0] in _USED and not table.rows[i][1][j]:
            raise DataError(f"{table.labels[i]!r} names both a row and a column; keep one, or rename the variable")
    lines = []
    for i, (number, cells) in enumerate(table.rows):
        if i not in table.variables and _matters(table.labels[i], [cells[j] for j in columns]):
            entries = [_entry(table, i, table.variables[k]) for k in table.wanted]
            lines.append((f"row {number}", table.labels[i], entries))
    for j, title in enumerate(table.titles):
        cells = [table.rows[i][1][j] for i in table.variables]
        counting = [cell.strip("().") for cell in cells] in [_counting(len(cells), start) for start in (0, 1)]
        is_index = counting and not any(kinds(title)) and j < min(columns, default=0)
        if j not in columns and j != table.label_column and _matters(title, cells) and not is_index:
            lines.append((f"column {j + 1}", title, [_entry(table, i, j) for i in table.wanted]))
    found = defaultdict(list)
    has_spread = any({"sd", "variance"} & {*kinds(label)} for _, label, _ in lines)
    for place, label, entries in lines:
        first, *second = kinds(label)
        if first is None or (first == "error" and not has_spread):
            raise DataError(
                f"{place} ({repr(label) if label else 'which has no name'}) is neither a variable with a row and a "
                "column, nor a mean, SD, variance or N; rename or remove it"
            )
        if second:
            for k, kind in enumerate(("mean", "sd")):
                found[kind].append([x._replace(text=(pair(x.text) or (x.text, ""))[k]) for x in entries])
        elif first in _USED:
            found[first].append(entries)
    return dict(found)


def _matters(label: str, cells: list[str]) -> bool:
    return any(map(has_value, cells)) or (kinds(label)[0] in _USED and any(cells))


def _counting(length: int, start: int) -> list[str]:
    return [str(k) for k in range(start, start + length)]


def _plain(text: str) -> str:
    """A number without its stars, and a dash as an empty cell."""
    if _DASHES.fullmatch(text):
        return ""
    return re.sub(r"^[-−–‒]\s*", "-", _STARS.sub("", text))


def _values(entries: list[_Entry], numbers: Numbers) -> list[complex]:
    return [numbers.cell(_plain(entry.text), entry.column, entry.row) for entry in entries]


def _size(entry: _Entry) -> float | None:
    text = _plain(entry.text)
    if text.casefold() in MISSING:
        return None
    if re.fullmatch(r"[0-9]{1,15}(?:[.,]0+)?|[0-9][.,][0-9]+[eE]\+?0?[0-9]", text) and not re.fullmatch(
        r"[0-9][.,]000", text
    ):
        return float(text.replace(",", "."))
    if re.fullmatch(r"[0-9]{1,3}(?:[., ][0-9]{3}){1,4}", text):
        return float(re.sub(r"\D", "", text))
    raise DataError(f"{entry.place}: the N {entry.text[:40]!r} is not a whole number")


def _is_reliability(entry: _Entry, numbers: Numbers) -> bool:
    match = _BRACKETED.fullmatch(entry.text)
    if not match or (numbers.is_complex and re.search("[ij]", entry.text)):
        return False
    if not re.fullmatch(r"0?[.,][0-9]+|1(?:[.,]0*)?", match[1].strip()) and _plain(match[1]):
        raise DataError(f"{entry.place}: {entry.text[:40]!r} on the diagonal is not a reliability between 0 and 1")
    return True


def _vector(kind: str, lines: list[list[_Entry]], numbers: Numbers) -> np.ndarray:
    first, *others = lines
    if others:
        raise DataError(f"{first[0].place} and {others[0][0].place} both give a {_USED[kind]}; keep one of them")
    if kind == "sd":  # often printed in brackets below the mean
        first = [entry._replace(text=entry.text.removeprefix("(").removesuffix(")")) for entry in first]
    values = np.array(_values(first, numbers))
    for entry, value in zip(first, values):
        if np.isnan(value):
            raise DataError(f"{entry.place}: the {_USED[kind]} is missing")
        if kind != "mean" and (value.imag or value.real <= 0):
            raise DataError(f"{entry.place}: the {_USED[kind]} {entry.text!r} is not positive")
    return values


def _variances(found: dict[str, np.ndarray], names: Sequence[str]) -> np.ndarray | None:
    if "sd" not in found:
        return found.get("variance")
    with np.errstate(over="ignore"):
        squares = found["sd"] ** 2
    for name, square, variance in zip(names, squares, found.get("variance", squares)):
        if not np.isfinite(square) or not _alike(square, variance):
            raise DataError(f"the standard deviation of {name!r} does not fit its variance, {variance:g}")
    return found.get("variance", squares)


def _alike(a: complex, b: complex) -> bool:
    """Whether two variances differ by no more than printing their roots would explain."""
    return bool(abs(abs(a) ** 0.5 - abs(b) ** 0.5) <= 0.006 + 0.02 * abs(b) ** 0.5)


def _filled(matrix: np.ndarray, entries: list[list[_Entry]], names: Sequence[str]) -> np.ndarray:
    """Both triangles from either. The diagonal may stay empty."""
    for half in (np.triu(matrix, 1), np.tril(matrix, -1)):
        if (
            len(matrix) > 2
            and not half.any()
            and not np.isnan(matrix).any()
            and (matrix != np.diag(np.diag(matrix))).any()
        ):
            raise DataError("the matrix is not symmetric: one triangle is all zeros; leave its cells empty")
    matrix = np.where(np.isnan(matrix), matrix.conj().T, matrix)
    absent = np.argwhere(np.isnan(matrix) & ~np.eye(len(matrix), dtype=bool))
    if len(absent):
        i, j = absent[-1]
        raise DataError(f"{entries[i][j].place}: the covariance is missing")
    scale = np.sqrt(abs(np.nan_to_num(matrix.diagonal(), nan=1)))
    unequal = np.argwhere(abs(matrix - matrix.conj().T) > 1e-6 * np.outer(scale, scale))
    if len(unequal):
        i, j = unequal[0]
        raise DataError(f"the matrix is not symmetric in {names[i]!r} and {names[j]!r}; keep one triangle")
    return matrix


def _scaled(
    matrix: np.ndarray, entries: list[list[_Entry]], variances: np.ndarray | None, declared: str | None
) -> np.ndarray:
    """The covariance, whether the matrix holds that or correlations."""
    diagonal, off = matrix.diagonal(), ~np.eye(len(matrix), dtype=bool)
    is_unit = np.isnan(diagonal) | (abs(diagonal - 1) < 1e-9)
    if is_unit.all() and declared != "cov":
        beyond = np.argwhere(off & (abs(matrix) > 1 + 1e-9))
        if len(beyond) and (variances is not None or np.isnan(diagonal).any()):
            i, j = beyond[-1]
            raise DataError(f"{entries[i][j].place}: a correlation cannot be {matrix[i, j]:g}")
        scale = np.ones(len(matrix)) if variances is None else np.sqrt(variances)
        return np.where(off, matrix, 1) * np.outer(scale, scale)
    starred = any(_STARS.search(entry.text) for line in entries for entry in line) and (abs(matrix[off]) <= 1).all()
    for k, value in enumerate(diagonal):
        entry = entries[k][k]
        if np.isnan(value) or (_plain(entry.text) == "" and not is_unit.all()):
            raise DataError(f"{entry.place}: the variance is missing")
        if variances is not None and declared != "corr" and _alike(variances[k], value):
            continue
        if variances is not None or (not is_unit[k] and (declared == "corr" or starred)):
            raise DataError(
                f"{entry.place}: {entry.text!r} on the diagonal is neither the 1 of a correlation matrix nor clearly "
                "the variance; put a reliability in brackets, and standard deviations in a row named SD"
            )
    return matrix
