"""Rows of means, totals and the like below the data, which would otherwise pass for observations."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gbn_sym._core.data.columns import MISSING
from gbn_sym._core.errors import DataError, listing
from gbn_sym._core.limits import FOOTER_ROWS

from ..summaries.statistics import letters, pair, statistic
from .grids import Row

NUMERIC = re.compile(r"[-+0-9.,eE ]*")
_WORDS = {"average", "count", "range", "mode", "media", "alpha", "omega", "items"}  # as likely to be data


class Footer(DataError):
    """Rows look like statistics of the others. That is a guess, for which only a file is refused."""

    doubt = ""  # the same as a warning


def refuse_labelled(tail: Sequence[Row]) -> None:
    """Refuse rows whose label cannot be data: it is among numbers or blanks, or is a whole word that occurs once."""
    labels = _labels(tail)
    run = _closing(tail, labels)
    for j in {j for _, j in labels}:
        marked = {i: label for (i, column), label in labels.items() if column == j}
        others = [cell_of(row, j) for i, row in enumerate(tail) if i not in marked and has_numbers(row)]
        among_numbers = bool(others) and all(map(NUMERIC.fullmatch, others))
        once = [i for i in marked if list(marked.values()).count(marked[i]) == 1]
        closing = [i for i in once if i in run]
        if among_numbers and any(_is_word(label) for label in marked.values()):
            raise refusal([(tail[i][0], label) for i, label in marked.items()])
        if closing and others and ((among_numbers and any(others)) or any(_is_word(marked[i]) for i in closing)):
            raise refusal([(tail[i][0], marked[i]) for i in closing])


def refuse_computed(tail: Sequence[Row], values: np.ndarray) -> None:
    """Refuse last rows that hold statistics of the `values` above them, given one more sign that they are no data."""
    labels = _labels(tail)
    for size in range(min(FOOTER_ROWS, len(tail) - 3), 0, -1):
        start = len(tail) - size
        found = []
        usual = {(j, label) for (i, j), label in labels.items() if i < start}  # such as M for male
        new = [(i, label) for (i, j), label in labels.items() if (j, label) not in usual]
        named = [[label for i, label in new if i == start + k] for k in range(size)]
        apart = _is_apart(tail, start)
        if not (named[0] or apart or size == 2):
            continue
        known = _statistics(values[:-size])
        for names, row in zip(named, values[-size:]):
            kinds = [kind for kind in known if _agrees(row, known[kind])]
            fitting = [name for name in names if _kind(name) in kinds]
            found.append((fitting, kinds))
        # Whole numbers, as on a rating scale, often equal a rounded mean or an extreme by chance.
        telling = [bool((row % 1 > 0).any()) or bool({"sum", "n"} & {*k}) for row, (_, k) in zip(values[-size:], found)]
        labelled = all(fitting for fitting, _ in found) and (size > 1 or apart or telling[0])
        unlabelled = all(kinds for _, kinds in found) and apart and bool({"mean", "sum", "sd"} & {*found[0][1]})
        both = size == 2 and "mean" in found[0][1] and "sd" in found[1][1] and values.shape[1] > 1
        if labelled or ((unlabelled or both) and all(telling[:2])):
            raise refusal([(row[0], (fitting or kinds)[0]) for row, (fitting, kinds) in zip(tail[start:], found)])


def refuse_total(number: int, last: np.ndarray, sums: np.ndarray, count: int) -> None:
    """Refuse a last row that is the sum of all the others, even with no label."""
    if count > 5 and len(last) > 1 and last.all() and np.allclose(2 * last, sums, rtol=1e-6, atol=0):
        raise refusal([(number, "sum")])


def refusal(rows: list[tuple[int, str]], may_be_data: bool = False) -> Footer:
    """The error for these rows, each given by its number and its label."""
    rows = sorted(rows)
    numbers, labels = listing(number for number, _ in rows), listing(dict.fromkeys(label for _, label in rows))
    if len(rows) == 1:
        guess, them = f"row {numbers} looks like a row of totals or statistics ({labels})", "it"
    else:
        guess, them = f"rows {numbers} look like rows of totals or statistics ({labels})", "them"
    error = Footer(f"{guess}, not data; remove {them}" + (", or move up what is an observation" if may_be_data else ""))
    error.doubt = f"{guess}; every row is used as data, so remove {them} if that is not meant"
    return error


def _kind(label: str) -> str | None:
    """Also of "Total (n = 20)" and of "Overall mean"."""
    label = re.sub(r"(?i)^(?:overall|column|sample|grand|group) ", "", (pair(label) or (label,))[0])
    return statistic(label)


def _is_word(label: str) -> bool:
    word = letters((pair(label) or (label,))[0])
    return word == "sum" or (len(word) > 3 and word not in _WORDS)


def _labels(tail: Sequence[Row]) -> dict[tuple[int, int], str]:
    """The statistics named in the columns where one of the last rows names one, by row and column."""
    columns = {j for _, cells in tail[-FOOTER_ROWS:] for j, cell in enumerate(cells) if is_label(cell)}
    rows = [(i, row) for i, row in enumerate(tail) if columns and has_numbers(row)]
    return {(i, j): cell_of(row, j) for i, row in rows for j in columns if is_label(cell_of(row, j))}


def is_label(cell: str) -> bool:
    return not NUMERIC.fullmatch(cell) and _kind(cell) is not None


def _closing(tail: Sequence[Row], labels: dict[tuple[int, int], str]) -> set[int]:
    """The rows after the last one that has numbers and no label."""
    labelled = {i for i, _ in labels}
    last = next((i for i in reversed(range(len(tail))) if i not in labelled and _is_plain(tail[i])), -1)
    return set(range(last + 1, len(tail)))


def _is_plain(row: Row) -> bool:
    return has_numbers(row) and not row[1][0].endswith("%")  # quartiles come as 25%, 50% and 75%


def has_numbers(row: Row) -> bool:
    return any(re.match(r"\s*[-+(=]?[.,]?[0-9]|=", cell) for cell in row[1])


def cell_of(row: Row, j: int) -> str:
    return row[1][j].strip() if j < len(row[1]) else ""


def _is_apart(tail: Sequence[Row], start: int) -> bool:
    """Whether the only empty row comes just before this one, or the first column changes its kind here."""
    if tail[start][0] - tail[start - 1][0] > 1:
        return all(b[0] - a[0] == 1 for a, b in pairwise(tail[:start]))
    above = [cell_of(row, 0) for row in tail[:start]]
    cell = cell_of(tail[start], 0)
    if not cell:
        return all(above)
    return not NUMERIC.fullmatch(cell) and cell.casefold() not in MISSING and all(map(NUMERIC.fullmatch, above))


def _statistics(body: np.ndarray) -> dict[str, np.ndarray]:
    cells = np.ma.masked_invalid(body)
    with np.errstate(all="ignore"):
        found = {"mean": cells.mean(0), "sum": cells.sum(0), "sd": cells.std(0, ddof=1), "n": cells.count(0)}
        found |= {"variance": cells.var(0, ddof=1), "min": cells.min(0), "max": cells.max(0)}
        found["median"] = np.ma.median(cells, axis=0)
    return {kind: np.ma.filled(value.astype(float), np.nan) for kind, value in found.items()}


def _agrees(row: np.ndarray, wanted: np.ndarray) -> bool:
    """To the digits that the row shows."""
    pairs = [(x, y) for x, y in zip(row.tolist(), wanted.tolist()) if not np.isnan(x)]
    places = [len(np.format_float_positional(x).partition(".")[2]) for x, _ in pairs]
    return bool(pairs) and all(abs(x - y) <= 0.51 * 10.0**-k + 1e-9 * abs(y) for (x, y), k in zip(pairs, places))
