"""Footers that name no statistic: a last label that stands out from its column, or values that give the row away."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

import numpy as np

from gbn_sym._core.data.columns import MISSING
from gbn_sym._core.limits import FOOTER_ROWS

from .footers import NUMERIC, cell_of, has_numbers, refusal
from .grids import Row

_MARGIN = re.compile(
    r"(?:[Aa]ll(?: [a-z]+)?|(?i:overall|pooled|combined|summary|insgesamt|(?:whole|full|entire|total|pooled) sample))"
    r"(?: ?\(.*\))?:?"
)
_WORD = re.compile(r"\b[^\W\d_]{3,}\b")
_COINCIDENCE = 1e-4  # a row is refused if an observation would match as well with less than this chance
_COMMON = 0.1  # a likelier match, as on a rating scale, counts for nothing: such columns tend to match together


def may_stand_out(cells: Sequence[str]) -> bool:
    """A quick test on the last cells of a column, without which `refuse_outsiders` finds nothing in it."""
    if any(map(_MARGIN.fullmatch, cells)):
        return True
    return any(map(_WORD.search, cells)) and any(re.search("[0-9]", cell) for cell in cells)


def refuse_outsiders(tail: Sequence[Row], codes: Collection[str]) -> None:
    """Refuse last rows labelled "All" or the like, or with words below ids. `codes` are cells that are no labels."""
    rows = [row for row in tail[-FOOTER_ROWS:] if sum(bool(cell.strip()) for cell in row[1]) > 1 and has_numbers(row)]
    if not rows:
        return
    last = rows[-1]
    for j in range(len(last[1])):
        if not _is_worded(cell_of(last, j), codes):
            continue
        filled = [row for row in tail if row[0] <= last[0] and has_numbers(row)]
        column = [cell_of(row, j) for row in filled]
        size = _words_below_ids(column, j == 0, codes)
        if not size and _MARGIN.fullmatch(column[-1]) and _is_margin(filled, j):
            size = 1
        if size:
            raise refusal([(row[0], cell_of(row, j)) for row in filled[-size:]], may_be_data=True)


def _is_worded(cell: str, codes: Collection[str]) -> bool:
    return bool(_WORD.search(cell)) and cell.casefold() not in MISSING and cell.casefold() not in codes


def _words_below_ids(column: list[str], is_first: bool, codes: Collection[str]) -> int:
    """How many different words close a column that otherwise holds ids, or if it is the first, any numbers."""
    start = len(column)
    while start and _is_worded(column[start - 1], codes) and not re.search("[0-9]$", column[start - 1]):
        start -= 1
    above, words = column[:start], column[start:]
    if len(above) < max(3, len(words)) or len(set(words)) < len(words) or not all(above):
        return 0
    if all(map(NUMERIC.fullmatch, above)):
        counts_up = all(cell.isdecimal() for cell in above) and all(float(a) < float(b) for a, b in pairwise(above))
        return len(words) if is_first or counts_up else 0
    shapes = {re.sub("[0-9]+", "0", cell) for cell in above}  # S01 and S02, or dates
    return len(words) if is_first and len(shapes) == 1 and len(set(above)) > 2 else 0


def _is_margin(rows: list[Row], j: int) -> bool:
    """Whether the last label is new, in a column that names the rows alone or with the next, which it leaves empty."""
    *above, label = [cell_of(row, j) for row in rows]
    if len(above) < 2 or label in above:
        return False
    following = [cell_of(row, j + 1) for row in rows]
    return len(set(above)) == len(above) or (all(following[:-1]) and following[-1] in ("", label))


def refuse_statistic(number: int, columns: Iterable[np.ndarray], earlier: np.ndarray | None = None) -> None:
    """Refuse row `number`, the last of these columns, if it is a statistic of the others and that is no coincidence.

    Of a long file the columns hold only the end, and `earlier[j]` has the sum and the count of the rest of column j.
    """
    chances = dict.fromkeys(("mean", "sum", "median", "sd"), 1.0)
    seen: list[np.ndarray] = []
    for j, column in enumerate(columns):
        value = float(column[-1])
        above = column[:-1][np.isfinite(column[:-1])]
        if not math.isfinite(value) or len(above) < 4:
            continue
        total, count = (0.0, 0) if earlier is None else earlier[j]
        with np.errstate(all="ignore"):
            total += above.sum()
            count += len(above)
            known = {"mean": total / count, "sum": total, "median": np.median(above), "sd": above.std(ddof=1)}
            # The rows above may have been rounded after the statistic was taken.
            step = min(map(_unit, above[-20:].tolist()))
            drift = step * math.sqrt(count) if step < 1 else 0.0
            slack = {"mean": drift / count, "sum": drift, "median": 0.0, "sd": drift / count}
            for kind in list(chances):
                # Trailing zeros are lost, so the value may have been printed as finely as those above.
                tolerances = [
                    0.51 * unit + slack[kind] + 1e-12 * abs(value) for unit in (_unit(value), min(step, _unit(value)))
                ]
                met = [tolerance for tolerance in tolerances if abs(value - known[kind]) <= tolerance]
                if not met:
                    del chances[kind]
                    continue
                novelty = _novelty(column, seen)
                if kind != "median" or novelty > 0.5:  # a middle row is in the middle of all columns that move together
                    chances[kind] *= _chance(value, min(met), above, novelty)
        if not chances:
            return
        seen.append(column)
    kind = min(chances, key=chances.__getitem__)
    if chances[kind] < _COINCIDENCE:
        raise refusal([(number, kind)], may_be_data=True)


def _unit(value: float) -> float:
    """What the last printed digit is worth."""
    return 10.0 ** -len(np.format_float_positional(value).partition(".")[2])


def _novelty(column: np.ndarray, others: list[np.ndarray]) -> float:
    """The share of a column's spread that is left, given the other that is most like it."""
    share = 1.0
    for other in others[-20:]:
        both = np.isfinite(column[:-1]) & np.isfinite(other[:-1])
        if both.sum() > 2:
            share = min(share, np.nan_to_num(1 - np.corrcoef(column[:-1][both], other[:-1][both])[0, 1] ** 2, nan=1))
    return math.sqrt(max(share, 1e-12))


def _chance(value: float, tolerance: float, above: np.ndarray, novelty: float) -> float:
    """Roughly how often an observation like those above would come this near to the value."""
    beyond = max(above.min() - value, value - above.max())
    low, high = np.percentile(above, [25, 75])
    if beyond > 2 * tolerance:
        return float(min(1, 2 * tolerance / (high - low + beyond)) / len(above))
    if high == low:
        return 1.0
    ties = np.count_nonzero(abs(above - value) <= tolerance)
    if len(np.unique(above)) > 0.9 * len(above):
        ties -= 1  # a median is one of the rows, even where values hardly ever recur
    chance = max(tolerance / (high - low), ties / len(above)) / novelty
    return float(chance) if chance < _COMMON else 1.0
