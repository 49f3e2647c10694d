"""Summary tables as papers print them: covariances, or correlations with means and standard deviations."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gbn_sym._core.data.columns import MISSING
from gbn_sym._core.errors import DataError, count, listing

from ..tables.cells import Numbers
from ..tables.grids import Grid, Row
from .diagonal import ADVICE, DOUBTFUL, Caption, Diagonal, could_be_correlations, is_doubtful, only_fits_correlations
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
    notes: list[str]

    def check_size(self, n: int) -> list[str]:
        """Refuse an n that the table contradicts. Returns notes."""
        n = count("n", n, 2)
        sizes = sorted(set(self.sizes))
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
    worded = [cells for _, cells in body if not any(map(has_value, cells))]
    texts = [*(cells for _, cells in [*grid.above, *remarks]), rows[0][1][:1], *worded]
    caption = Caption.of("\n".join(", ".join(cells) for cells in texts if cells and cells[0] not in names))
    _take_diagonal(entries, extras, caption.beside_correlations(), numbers)
    lines = [*entries, *(line for kind in extras if kind != "n" for line in extras[kind])]
    numbers.settle([[_plain(entry.text) for entry in line] for line in lines], [line[0].row for line in lines], names)
    matrix = np.array([_values(line, numbers) for line in entries])
    found = {kind: _vector(kind, extras[kind], numbers) for kind in extras if kind != "n"}
    matrix = _filled(matrix, entries, names)
    variances = _variances(found, names)
    covariance = _scaled(matrix, entries, variances, table.declared)
    notes = _doubts(matrix, table, caption, variances is not None)
    sizes = [x for line in extras.get("n", []) for x in map(_size, line) if x is not None]
    prose = "\n".join(", ".join(cells) for _, cells in [*grid.above, rows[0], *remarks])
    stated = {float(re.sub(r"\D", "", size)) for size in _SIZE.findall(prose.replace(", =,", " ="))}
    # Several sizes in a note are those of subgroups or of other samples.
    return Summary(covariance, found.get("mean"), sizes + sorted(stated) if len(stated) == 1 else sizes, notes)


def _take_diagonal(
    entries: list[list[_Entry]], extras: dict[str, list[list[_Entry]]], holds: Diagonal | None, numbers: Numbers
) -> None:
    """Put ones in place of reliabilities, and of what a note says the diagonal `holds`, which goes to `extras`."""
    diagonal = [row[k] for k, row in enumerate(entries)]
    if all(re.fullmatch(r"(?:1(?:[.,]0*)?)?", _plain(entry.text)) for entry in diagonal):
        return
    bare = [entry._replace(text=entry.text.strip("()[]")) for entry in diagonal]
    if holds is Diagonal.RELIABILITY:
        diagonal = [entry._replace(text=f"({entry.text})") for entry in bare]
    elif holds is not None:
        kind = "sd" if holds is Diagonal.DEVIATION else "variance"
        if kind not in extras:
            extras[kind] = [bare]
        elif [_plain(entry.text) for entry in extras[kind][0]] != [_plain(entry.text) for entry in bare]:
            raise DataError(f"{extras[kind][0][0].place}: the {_USED[kind]}s differ from those on the diagonal")
        diagonal = [entry._replace(text="1") for entry in diagonal]
    for k, entry in enumerate(diagonal):
        entries[k][k] = entry._replace(text="1") if _is_reliability(entry, numbers) else entry


def _doubts(matrix: np.ndarray, table: Outline, caption: Caption, has_variances: bool) -> list[str]:
    """Refuse a matrix that was read as covariances if the table says otherwise. Returns notes."""
    if table.declared or _is_unit(matrix).all():
        return []
    if not caption.denies_covariances() and abs(matrix - np.diag(matrix.diagonal())).max() > 1:
        return []
    cells = {(i, k): _plain(_entry(table, i, j).text) for i in table.variables for k, j in table.variables.items()}
    diagonal = [text for (i, k), text in cells.items() if i == k]
    others = [text for (i, k), text in cells.items() if i != k and text.casefold() not in MISSING]
    is_open = not (caption.covariances or has_variances or caption.diagonal) and could_be_correlations(others)
    if caption.denies_covariances() or (is_open and (caption.correlations or only_fits_correlations(matrix))):
        raise DataError(
            f"these seem to be correlations, but it is unclear what is on the diagonal ({listing(diagonal, 3)}); "
            f"{ADVICE}; or if these are covariances, say only that in the title and notes"
        )
    return [DOUBTFUL] if is_open and is_doubtful(matrix, diagonal, others) else []


def _is_unit(matrix: np.ndarray) -> np.ndarray:
    """Where the diagonal is 1 or empty."""
    return np.isnan(matrix.diagonal()) | (abs(matrix.diagonal() - 1) < 1e-9)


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
    diagonal = matrix.diagonal()
    off = ~np.eye(len(matrix), dtype=bool)
    is_unit = _is_unit(matrix)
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
                f"the variance; {ADVICE}"
            )
    return matrix
