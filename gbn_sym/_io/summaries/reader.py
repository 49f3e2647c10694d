"""Read a summary table as papers print it: covariances, or correlations with means and standard deviations."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gbn_sym._core.data.columns import MISSING
from gbn_sym._core.errors import DataError, count, listing

from ..cells.numbers import CellReader
from ..cells.raw_table import RawTable, Row
from ..cells.statistic_names import split_pair
from .diagonal import (
    DIAGONAL_ADVICE,
    LOOKS_LIKE_CORRELATIONS,
    Caption,
    Diagonal,
    could_be_correlations,
    looks_like_correlations,
    only_fits_correlations,
)
from .layout import Layout, find_layout, label_key, starts_with_number, statistic_kinds

IS_SUMMARY = (
    "this looks like a covariance matrix or a summary table, not rows of data; "
    "give its number of observations as n (--n), or pass covariance=True to gs.read_data"
)
_STARS = re.compile(r"(?<=[0-9)])\s*[*∗⁎†‡ᵃᵇᶜ]+$")
_DASHES = re.compile(r"[-−–—‒―_]+")
_BRACKETED = re.compile(r"[(\[](.*)[)\]]")
_NOTE = re.compile(r"\s*(?:notes?\b[.:]?(?:\s|$)|[*†#]|n\s*=)", re.I)
_STATED_SIZE = re.compile(
    r"(?<![\w.])[Nn]\s*=\s*([0-9]{1,3}(?:,\s?[0-9]{3})+(?![0-9])|[0-9]{1,15})(?!\s*(?:[-–]|to)\s*[0-9])"
)
_USED_STATISTICS = {"mean": "mean", "sd": "standard deviation", "variance": "variance", "n": "N"}

# A standard deviation that is printed to two decimals is off by up to 0.005.
_SD_ROUNDING = 0.006
# This further share allows for fewer printed digits, and for a divisor of n in place of n - 1.
_SD_RELATIVE_ERROR = 0.02


@dataclass
class Summary:
    """The moments of the model's variables, as a table gives them."""

    covariance: np.ndarray
    means: np.ndarray | None
    sizes: list[float]  # each N that the table states
    notes: list[str]

    def check_size(self, n: int) -> list[str]:
        """Refuse a sample size that the table contradicts. Return a note if the table states several."""
        n = count("n", n, 2)
        sizes = sorted(set(self.sizes))
        stated = listing(f"{size:.15g}" for size in sizes)
        if sizes and n != sizes[0]:
            advice = "; where they differ, n must be the least" if len(sizes) > 1 else ""
            raise DataError(f"n is {n}, but the table gives N = {stated}{advice}")
        return [f"the table gives N = {stated}; all its entries are taken to be of {n} rows"] if len(sizes) > 1 else []


class _Entry(NamedTuple):
    """The text of a cell, with its place for error messages."""

    text: str
    row: int
    column: str

    @property
    def place(self) -> str:
        return f"row {self.row}, column {self.column!r}"


def read_summary(raw: RawTable, names: Sequence[str], reader: CellReader) -> Summary:
    """Read the moments of the variables `names`, in that order. Other variables of the table are ignored."""
    rows = [(number, [cell.strip() for cell in cells]) for number, cells in raw.rows]
    if len(rows) < 2:
        raise DataError("there are no rows below the header" if rows else "the file is empty")
    _refuse_values_above(raw.above, names)
    note_rows = [row for row in rows[1:] if _is_note(row[1]) and row[1][0] not in names]
    skipped = {number for number, _ in note_rows}
    body = [row for row in rows[1:] if row[0] not in skipped]
    if not body:
        raise DataError("there are no rows below the header")
    table = find_layout(rows[0][1], body, names, raw.delimiter)
    statistics = _statistic_entries(table)
    entries = [[_entry(table, i, table.variables[k]) for k in table.wanted] for i in table.wanted]
    worded = [cells for _, cells in body if not any(map(starts_with_number, cells))]
    texts = [*(cells for _, cells in [*raw.above, *note_rows]), rows[0][1][:1], *worded]
    caption = Caption.of("\n".join(", ".join(cells) for cells in texts if cells and cells[0] not in names))
    _replace_diagonal(entries, statistics, caption.beside_correlations(), reader)
    lines = [*entries, *(line for kind in statistics if kind != "n" for line in statistics[kind])]
    reader.find_decimal_mark(
        [[_number_text(entry.text) for entry in line] for line in lines], [line[0].row for line in lines], names
    )
    matrix = np.array([_values(line, reader) for line in entries])
    found = {kind: _statistic_values(kind, statistics[kind], reader) for kind in statistics if kind != "n"}
    matrix = _symmetrised(matrix, entries, names)
    variances = _variances(found, names)
    covariance = _to_covariance(matrix, entries, variances, table.declared)
    notes = _check_covariance_reading(matrix, table, caption, variances is not None)
    sizes = _sample_sizes(statistics.get("n", []), [*raw.above, rows[0], *note_rows])
    return Summary(covariance, found.get("mean"), sizes, notes)


def _sample_sizes(lines: list[list[_Entry]], text_rows: list[Row]) -> list[float]:
    """Return the sizes in the rows or columns named N, and the one that a title or note gives as "N = 50"."""
    sizes = [x for line in lines for x in map(_sample_size, line) if x is not None]
    prose = "\n".join(", ".join(cells) for _, cells in text_rows)
    stated = {float(re.sub(r"\D", "", size)) for size in _STATED_SIZE.findall(prose.replace(", =,", " ="))}
    # Several sizes in a note are those of subgroups or of other samples.
    return sizes + sorted(stated) if len(stated) == 1 else sizes


def _replace_diagonal(
    entries: list[list[_Entry]], statistics: dict[str, list[list[_Entry]]], holds: Diagonal | None, reader: CellReader
) -> None:
    """Put ones on the diagonal of correlations, where it holds something else.

    `holds` is what the caption says is there. Reliabilities are dropped, and are also recognised by their brackets.
    Standard deviations and variances are moved to `statistics`.
    """
    diagonal = [row[k] for k, row in enumerate(entries)]
    if all(re.fullmatch(r"(?:1(?:[.,]0*)?)?", _number_text(entry.text)) for entry in diagonal):
        return
    bare = [entry._replace(text=entry.text.strip("()[]")) for entry in diagonal]
    if holds is Diagonal.RELIABILITY:
        diagonal = [entry._replace(text=f"({entry.text})") for entry in bare]
    elif holds is not None:
        kind = "sd" if holds is Diagonal.DEVIATION else "variance"
        if kind not in statistics:
            statistics[kind] = [bare]
        elif [_number_text(entry.text) for entry in statistics[kind][0]] != [
            _number_text(entry.text) for entry in bare
        ]:
            raise DataError(
                f"{statistics[kind][0][0].place}: the {_USED_STATISTICS[kind]}s differ from those on the diagonal"
            )
        diagonal = [entry._replace(text="1") for entry in diagonal]
    for k, entry in enumerate(diagonal):
        entries[k][k] = entry._replace(text="1") if _is_reliability(entry, reader) else entry


def _check_covariance_reading(matrix: np.ndarray, table: Layout, caption: Caption, has_variances: bool) -> list[str]:
    """Check a matrix that was read as covariances for signs that it holds correlations.

    It is refused if the caption says so, or if it is positive definite only as correlations. Weaker signs give a note,
    which is returned.
    """
    if table.declared or _is_unit(matrix).all():
        return []
    if not caption.denies_covariances() and abs(matrix - np.diag(matrix.diagonal())).max() > 1:
        return []
    cells = {
        (i, k): _number_text(_entry(table, i, j).text) for i in table.variables for k, j in table.variables.items()
    }
    diagonal = [text for (i, k), text in cells.items() if i == k]
    others = [text for (i, k), text in cells.items() if i != k and text.casefold() not in MISSING]
    is_undecided = not (caption.covariances or has_variances or caption.diagonal) and could_be_correlations(others)
    if caption.denies_covariances() or (is_undecided and (caption.correlations or only_fits_correlations(matrix))):
        raise DataError(
            f"these seem to be correlations, but it is unclear what is on the diagonal ({listing(diagonal, 3)}); "
            f"{DIAGONAL_ADVICE}; or if these are covariances, say only that in the title and notes"
        )
    return [LOOKS_LIKE_CORRELATIONS] if is_undecided and looks_like_correlations(matrix, diagonal, others) else []


def _is_unit(matrix: np.ndarray) -> np.ndarray:
    """Return for each diagonal entry whether it is 1 or empty."""
    return np.isnan(matrix.diagonal()) | (abs(matrix.diagonal() - 1) < 1e-9)


def _is_note(cells: list[str]) -> bool:
    """Return whether a row is a note.

    A row of numbers is not, even if its label starts like one, as "**Mean**" does.
    """
    label, *others = cells
    values = [starts_with_number(cell) for cell in others if cell]
    return bool(_NOTE.match(label)) and ("=" in label or label[0] == "#" or not (values and all(values)))


def _refuse_values_above(rows: Sequence[Row], names: Sequence[str]) -> None:
    """Refuse statistics or variables above the header, which would otherwise be skipped as a title."""
    for number, cells in rows:
        label, *values = [cell for cell in cells if cell.strip()]
        if (
            values
            and all(map(starts_with_number, values))
            and (any(statistic_kinds(label)) or label_key(label) in map(label_key, names))
        ):
            raise DataError(f"row {number} ({label!r}) is above the header of the matrix; make it one table")


def _entry(table: Layout, i: int, j: int | None) -> _Entry:
    number, cells = table.rows[i]
    return _Entry("", number, table.labels[i]) if j is None else _Entry(cells[j], number, table.titles[j])


def _statistic_entries(table: Layout) -> dict[str, list[list[_Entry]]]:
    """Return the rows and columns of statistics by kind, each with one entry for every variable of the model.

    Numbers under an unknown label are refused. So are standard errors with no standard deviations beside them, since
    the correlations would then be left unscaled.
    """
    columns = {j for j in table.variables.values() if j is not None}
    for i, j in table.variables.items():
        if (
            i not in table.wanted
            and j is not None
            and statistic_kinds(table.labels[i])[0] in _USED_STATISTICS
            and not table.rows[i][1][j]
        ):
            raise DataError(f"{table.labels[i]!r} names both a row and a column; keep one, or rename the variable")
    lines = []
    for i, (number, cells) in enumerate(table.rows):
        if i not in table.variables and _holds_values(table.labels[i], [cells[j] for j in columns]):
            entries = [_entry(table, i, table.variables[k]) for k in table.wanted]
            lines.append((f"row {number}", table.labels[i], entries))
    for j, title in enumerate(table.titles):
        cells = [table.rows[i][1][j] for i in table.variables]
        counting = [cell.strip("().") for cell in cells] in [_counting(len(cells), start) for start in (0, 1)]
        is_index = counting and not any(statistic_kinds(title)) and j < min(columns, default=0)
        if j not in columns and j != table.label_column and _holds_values(title, cells) and not is_index:
            lines.append((f"column {j + 1}", title, [_entry(table, i, j) for i in table.wanted]))
    found = defaultdict(list)
    has_spread = any({"sd", "variance"} & {*statistic_kinds(label)} for _, label, _ in lines)
    for place, label, entries in lines:
        first, *second = statistic_kinds(label)
        if first is None or (first == "error" and not has_spread):
            raise DataError(
                f"{place} ({repr(label) if label else 'which has no name'}) is neither a variable with a row and a "
                "column, nor a mean, SD, variance or N; rename or remove it"
            )
        if second:
            for k, kind in enumerate(("mean", "sd")):
                found[kind].append([x._replace(text=(split_pair(x.text) or (x.text, ""))[k]) for x in entries])
        elif first in _USED_STATISTICS:
            found[first].append(entries)
    return dict(found)


def _holds_values(label: str, cells: list[str]) -> bool:
    return any(map(starts_with_number, cells)) or (statistic_kinds(label)[0] in _USED_STATISTICS and any(cells))


def _counting(length: int, start: int) -> list[str]:
    return [str(k) for k in range(start, start + length)]


def _number_text(text: str) -> str:
    """Return a number without its significance stars and with a plain minus sign. A lone dash gives ""."""
    if _DASHES.fullmatch(text):
        return ""
    return re.sub(r"^[-−–‒]\s*", "-", _STARS.sub("", text))


def _values(entries: list[_Entry], reader: CellReader) -> list[complex]:
    return [reader.cell(_number_text(entry.text), entry.column, entry.row) for entry in entries]


def _sample_size(entry: _Entry) -> float | None:
    """Read an N, which may be written as 1200, 1200.0, 1.2e3 or 1,200. A missing one gives None."""
    text = _number_text(entry.text)
    if text.casefold() in MISSING:
        return None
    is_round_thousands = re.fullmatch(r"[0-9][.,]000", text)  # 2.000 is two thousand, and not two
    if re.fullmatch(r"[0-9]{1,15}(?:[.,]0+)?|[0-9][.,][0-9]+[eE]\+?0?[0-9]", text) and not is_round_thousands:
        return float(text.replace(",", "."))
    if re.fullmatch(r"[0-9]{1,3}(?:[., ][0-9]{3}){1,4}", text):
        return float(re.sub(r"\D", "", text))
    raise DataError(f"{entry.place}: the N {entry.text[:40]!r} is not a whole number")


def _is_reliability(entry: _Entry, reader: CellReader) -> bool:
    """Return whether a diagonal entry is in brackets, as reliabilities are. A complex number in brackets is not one."""
    match = _BRACKETED.fullmatch(entry.text)
    if not match or (reader.is_complex and re.search("[ij]", entry.text)):
        return False
    if not re.fullmatch(r"0?[.,][0-9]+|1(?:[.,]0*)?", match[1].strip()) and _number_text(match[1]):
        raise DataError(f"{entry.place}: {entry.text[:40]!r} on the diagonal is not a reliability between 0 and 1")
    return True


def _statistic_values(kind: str, lines: list[list[_Entry]], reader: CellReader) -> np.ndarray:
    """Convert the one row or column of means, standard deviations or variances to numbers."""
    first, *others = lines
    if others:
        raise DataError(
            f"{first[0].place} and {others[0][0].place} both give a {_USED_STATISTICS[kind]}; keep one of them"
        )
    if kind == "sd":  # often printed in brackets below the mean
        first = [entry._replace(text=entry.text.removeprefix("(").removesuffix(")")) for entry in first]
    values = np.array(_values(first, reader))
    for entry, value in zip(first, values):
        if np.isnan(value):
            raise DataError(f"{entry.place}: the {_USED_STATISTICS[kind]} is missing")
        if kind != "mean" and (value.imag or value.real <= 0):
            raise DataError(f"{entry.place}: the {_USED_STATISTICS[kind]} {entry.text!r} is not positive")
    return values


def _variances(found: dict[str, np.ndarray], names: Sequence[str]) -> np.ndarray | None:
    """Return the variances that the table gives beside its matrix, directly or as standard deviations, or None."""
    if "sd" not in found:
        return found.get("variance")
    with np.errstate(over="ignore"):
        squares = found["sd"] ** 2
    for name, square, variance in zip(names, squares, found.get("variance", squares)):
        if not np.isfinite(square) or not _variances_agree(square, variance):
            raise DataError(f"the standard deviation of {name!r} does not fit its variance, {variance:g}")
    return found.get("variance", squares)


def _variances_agree(a: complex, b: complex) -> bool:
    """Return whether two variances differ by no more than the rounding of their square roots would explain."""
    return bool(abs(abs(a) ** 0.5 - abs(b) ** 0.5) <= _SD_ROUNDING + _SD_RELATIVE_ERROR * abs(b) ** 0.5)


def _symmetrised(matrix: np.ndarray, entries: list[list[_Entry]], names: Sequence[str]) -> np.ndarray:
    """Fill each triangle from the other, and refuse triangles that differ. The diagonal may stay empty."""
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


def _to_covariance(
    matrix: np.ndarray, entries: list[list[_Entry]], variances: np.ndarray | None, declared: str | None
) -> np.ndarray:
    """Return the covariance. Correlations are scaled by `variances`, and covariances are checked against them."""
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
        if np.isnan(value) or (_number_text(entry.text) == "" and not is_unit.all()):
            raise DataError(f"{entry.place}: the variance is missing")
        if variances is not None and declared != "corr" and _variances_agree(variances[k], value):
            continue
        if variances is not None or (not is_unit[k] and (declared == "corr" or starred)):
            raise DataError(
                f"{entry.place}: {entry.text!r} on the diagonal is neither the 1 of a correlation matrix nor clearly "
                f"the variance; {DIAGONAL_ADVICE}"
            )
    return matrix
