"""Detect footers: rows of means, totals and the like below the data, which would otherwise pass for observations.

There are five tests, and each raises a FooterError. They take `tail`, the last rows as text, or the numbers, or both.

- `refuse_labelled` looks for a label such as "Total" that cannot be data.
- `refuse_computed` looks for rows that equal statistics of the rows above, with one more sign of a footer.
- `refuse_total` looks for a last row that is the exact sum of the others.
- `refuse_trailing_labels` looks for a label that names no statistic, such as "All" or a word below ids.
- `refuse_unlabelled_statistic` looks for a last row that matches a statistic too closely for chance.

The tests are our own. To see how the last one reasons, take two unrelated columns with an interquartile range of 1, and
a last row that equals both means to three decimals. An observation would come that close with a chance of about 0.0005
in each column, and so 2.5e-7 in both. That is below 1e-4, and the row is refused. A last row of whole ratings that
equals the rounded means is kept, because such matches are common.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gbn_sym._core.data.columns import MISSING
from gbn_sym._core.errors import DataError, listing
from gbn_sym._core.limits import FOOTER_ROWS

from ..cells.raw_table import Row, cell_of
from ..cells.statistic_names import letters, split_pair, statistic_kind

NUMERIC = re.compile(r"[-+0-9.,eE ]*")
# These name statistics, but are as likely to be values of a column of text.
_AMBIGUOUS_WORDS = {"average", "count", "range", "mode", "media", "alpha", "omega", "items"}

# Rounding moves a number by up to half a unit of its last digit. The excess allows for floating-point error.
_HALF_UNIT = 0.51
# With fewer rows above a footer, there is no pattern in their labels or values for it to break.
_MIN_DATA_ROWS = 3
# Only so many rows are examined for their digits, and so many columns for their correlation, to bound the cost.
_RECENT = 20


class FooterError(DataError):
    """Some rows look like statistics of the others. This is a guess, so a DataFrame only gets the `warning`."""

    warning = ""


def refuse_labelled(tail: Sequence[Row]) -> None:
    """Refuse rows whose label names a statistic and cannot be data.

    An unambiguous word such as "Total" is refused anywhere in a column of numbers or blanks. Otherwise the label must
    occur only once and after the last observation, and must be unambiguous or stand below numbers. So "M" in a column
    of sexes is kept.
    """
    labels = _statistic_labels(tail)
    run = _rows_after_data(tail, labels)
    for j in {j for _, j in labels}:
        marked = {i: label for (i, column), label in labels.items() if column == j}
        others = [cell_of(row, j) for i, row in enumerate(tail) if i not in marked and has_numbers(row)]
        among_numbers = bool(others) and all(map(NUMERIC.fullmatch, others))
        once = [i for i in marked if list(marked.values()).count(marked[i]) == 1]
        closing = [i for i in once if i in run]
        if among_numbers and any(_is_unambiguous_label(label) for label in marked.values()):
            raise footer_error([(tail[i][0], label) for i, label in marked.items()])
        if (
            closing
            and others
            and ((among_numbers and any(others)) or any(_is_unambiguous_label(marked[i]) for i in closing))
        ):
            raise footer_error([(tail[i][0], marked[i]) for i in closing])


def refuse_computed(tail: Sequence[Row], values: np.ndarray) -> None:
    """Refuse last rows that equal statistics of the `values` above them, given one more sign that they are not data.

    The sign is a label that names the matching statistic, or a break in the layout, or that the rows are a mean
    followed by a standard deviation. The longest possible footer is tried first.
    """
    labels = _statistic_labels(tail)
    for size in range(min(FOOTER_ROWS, len(tail) - _MIN_DATA_ROWS), 0, -1):
        start = len(tail) - size
        in_data = {(j, label) for (i, j), label in labels.items() if i < start}  # such as M for male
        new = [(i, label) for (i, j), label in labels.items() if (j, label) not in in_data]
        row_labels = [[label for i, label in new if i == start + k] for k in range(size)]
        is_apart = _is_set_apart(tail, start)
        if not (row_labels[0] or is_apart or size == 2):
            continue
        statistics = _column_statistics(values[:-size])
        matches = [_match_row(row, names, statistics) for names, row in zip(row_labels, values[-size:])]
        first = matches[0]
        is_labelled = all(match.labels for match in matches) and (size > 1 or is_apart or first.is_informative)
        is_block = is_apart and all(match.kinds for match in matches) and bool({"mean", "sum", "sd"} & {*first.kinds})
        is_mean_and_sd = size == 2 and "mean" in first.kinds and "sd" in matches[1].kinds and values.shape[1] > 1
        if is_labelled or ((is_block or is_mean_and_sd) and all(match.is_informative for match in matches[:2])):
            raise footer_error([(row[0], (x.labels or x.kinds)[0]) for row, x in zip(tail[start:], matches)])


class _Match(NamedTuple):
    """How a row compares with the statistics of the rows above it."""

    kinds: list[str]  # the statistics that it equals
    labels: list[str]  # its labels that name one of those
    is_informative: bool  # whether the match is unlikely to be chance


def _match_row(row: np.ndarray, labels: list[str], statistics: dict[str, np.ndarray]) -> _Match:
    kinds = [kind for kind, values in statistics.items() if _equal_when_rounded(row, values)]
    # Whole numbers, as on a rating scale, often equal a rounded mean or an extreme by chance.
    is_informative = bool((row % 1 > 0).any()) or "sum" in kinds or "n" in kinds
    return _Match(kinds, [label for label in labels if _label_kind(label) in kinds], is_informative)


def refuse_total(number: int, last: np.ndarray, sums: np.ndarray, count: int) -> None:
    """Refuse a last row that is the sum of the others, even with no label. `sums` and `count` include that row.

    The row needs more than one column, no zeros and at least five rows above it, since small or sparse tables add up by
    chance.
    """
    if count > 5 and len(last) > 1 and last.all() and np.allclose(2 * last, sums, rtol=1e-6, atol=0):
        raise footer_error([(number, "sum")])


def footer_error(rows: list[tuple[int, str]], may_be_data: bool = False) -> FooterError:
    """Return the error for these rows, each given by its number and its label."""
    rows = sorted(rows)
    numbers, labels = listing(number for number, _ in rows), listing(dict.fromkeys(label for _, label in rows))
    if len(rows) == 1:
        guess, them = f"row {numbers} looks like a row of totals or statistics ({labels})", "it"
    else:
        guess, them = f"rows {numbers} look like rows of totals or statistics ({labels})", "them"
    error = FooterError(
        f"{guess}, not data; remove {them}" + (", or move up what is an observation" if may_be_data else "")
    )
    error.warning = f"{guess}; every row is used as data, so remove {them} if that is not meant"
    return error


def _label_kind(label: str) -> str | None:
    """Return the kind of statistic that a label names, also in forms such as "Total (n = 20)" and "Overall mean"."""
    label = re.sub(r"(?i)^(?:overall|column|sample|grand|group) ", "", (split_pair(label) or (label,))[0])
    return statistic_kind(label)


def _is_unambiguous_label(label: str) -> bool:
    """Return whether a statistic's label is a whole word. Up to three letters, as in M or SD, may be a code in data."""
    word = letters((split_pair(label) or (label,))[0])
    return word == "sum" or (len(word) > 3 and word not in _AMBIGUOUS_WORDS)


def _statistic_labels(tail: Sequence[Row]) -> dict[tuple[int, int], str]:
    """Return the labels of statistics by row and column, in the columns where one of the last rows has such a label."""
    columns = {j for _, cells in tail[-FOOTER_ROWS:] for j, cell in enumerate(cells) if is_statistic_label(cell)}
    rows = [(i, row) for i, row in enumerate(tail) if columns and has_numbers(row)]
    return {(i, j): cell_of(row, j) for i, row in rows for j in columns if is_statistic_label(cell_of(row, j))}


def is_statistic_label(cell: str) -> bool:
    return not NUMERIC.fullmatch(cell) and _label_kind(cell) is not None


def _rows_after_data(tail: Sequence[Row], labels: dict[tuple[int, int], str]) -> set[int]:
    """Return the positions of the rows after the last one that has numbers and no label."""
    labelled = {i for i, _ in labels}
    last = next((i for i in reversed(range(len(tail))) if i not in labelled and _may_be_observation(tail[i])), -1)
    return set(range(last + 1, len(tail)))


def _may_be_observation(row: Row) -> bool:
    return has_numbers(row) and not row[1][0].endswith("%")  # quartiles come as 25%, 50% and 75%


def has_numbers(row: Row) -> bool:
    """Return whether some cell starts like a number or a spreadsheet formula."""
    return any(re.match(r"\s*[-+(=]?[.,]?[0-9]|=", cell) for cell in row[1])


def _is_set_apart(tail: Sequence[Row], start: int) -> bool:
    """Return whether the layout breaks at row `start`.

    It does if the table's only empty row comes just before, or if the first column turns from filled to empty, or from
    numbers to text.
    """
    if tail[start][0] - tail[start - 1][0] > 1:
        return all(b[0] - a[0] == 1 for a, b in pairwise(tail[:start]))
    above = [cell_of(row, 0) for row in tail[:start]]
    cell = cell_of(tail[start], 0)
    if not cell:
        return all(above)
    return not NUMERIC.fullmatch(cell) and cell.casefold() not in MISSING and all(map(NUMERIC.fullmatch, above))


def _column_statistics(body: np.ndarray) -> dict[str, np.ndarray]:
    """Return each statistic that a footer might hold, for every column, ignoring missing values."""
    cells = np.ma.masked_invalid(body)
    with np.errstate(all="ignore"):
        found = {"mean": cells.mean(0), "sum": cells.sum(0), "sd": cells.std(0, ddof=1), "n": cells.count(0)}
        found |= {"variance": cells.var(0, ddof=1), "min": cells.min(0), "max": cells.max(0)}
        found["median"] = np.ma.median(cells, axis=0)
    return {kind: np.ma.filled(value.astype(float), np.nan) for kind, value in found.items()}


def _equal_when_rounded(row: np.ndarray, statistics: np.ndarray) -> bool:
    """Return whether a row equals the statistics to the digits that it shows."""
    pairs = [(x, y) for x, y in zip(row.tolist(), statistics.tolist()) if not np.isnan(x)]
    places = [len(np.format_float_positional(x).partition(".")[2]) for x, _ in pairs]
    return bool(pairs) and all(abs(x - y) <= _HALF_UNIT * 10.0**-k + 1e-9 * abs(y) for (x, y), k in zip(pairs, places))


_OVERALL_LABEL = re.compile(
    r"(?:[Aa]ll(?: [a-z]+)?|(?i:overall|pooled|combined|summary|insgesamt|(?:whole|full|entire|total|pooled) sample))"
    r"(?: ?\(.*\))?:?"
)
_WORD = re.compile(r"\b[^\W\d_]{3,}\b")
# A row is a footer if an observation would match as well with less than this chance. It is small because a false alarm
# stops a valid file from being read.
_MAX_CHANCE_OF_FOOTER = 1e-4
# A likelier match than this, as on a rating scale, is no evidence, because such columns tend to match together.
_UNINFORMATIVE_CHANCE = 0.1


def may_have_trailing_label(cells: Sequence[str]) -> bool:
    """Test the last cells of a column quickly. If this is false, `refuse_trailing_labels` finds nothing in it."""
    if any(map(_OVERALL_LABEL.fullmatch, cells)):
        return True
    return any(map(_WORD.search, cells)) and any(re.search("[0-9]", cell) for cell in cells)


def refuse_trailing_labels(tail: Sequence[Row], codes: Collection[str]) -> None:
    """Refuse last rows that are labelled "All" or the like, or that have words below a column of ids.

    `codes` are texts that count as data, such as the codes for missing values.
    """
    rows = [row for row in tail[-FOOTER_ROWS:] if sum(bool(cell.strip()) for cell in row[1]) > 1 and has_numbers(row)]
    if not rows:
        return
    last = rows[-1]
    for j in range(len(last[1])):
        if not _has_word(cell_of(last, j), codes):
            continue
        filled = [row for row in tail if row[0] <= last[0] and has_numbers(row)]
        column = [cell_of(row, j) for row in filled]
        size = _words_below_ids(column, j == 0, codes)
        if not size and _OVERALL_LABEL.fullmatch(column[-1]) and _is_overall_row(filled, j):
            size = 1
        if size:
            raise footer_error([(row[0], cell_of(row, j)) for row in filled[-size:]], may_be_data=True)


def _has_word(cell: str, codes: Collection[str]) -> bool:
    return bool(_WORD.search(cell)) and cell.casefold() not in MISSING and cell.casefold() not in codes


def _words_below_ids(column: list[str], is_first: bool, codes: Collection[str]) -> int:
    """Return how many distinct words end a column that otherwise holds ids, or 0.

    Ids are rising whole numbers. In the first column they may also be any numbers, or texts that differ only in their
    digits.
    """
    start = len(column)
    while start and _has_word(column[start - 1], codes) and not re.search("[0-9]$", column[start - 1]):
        start -= 1
    above, words = column[:start], column[start:]
    if len(above) < max(_MIN_DATA_ROWS, len(words)) or len(set(words)) < len(words) or not all(above):
        return 0
    if all(map(NUMERIC.fullmatch, above)):
        counts_up = all(cell.isdecimal() for cell in above) and all(float(a) < float(b) for a, b in pairwise(above))
        return len(words) if is_first or counts_up else 0
    shapes = {re.sub("[0-9]+", "0", cell) for cell in above}  # S01 and S02, or dates
    return len(words) if is_first and len(shapes) == 1 and len(set(above)) > 2 else 0


def _is_overall_row(rows: list[Row], j: int) -> bool:
    """Return whether a last label such as "All" in column j sums up the other rows, and is not a category.

    The label must be new. The column must also identify the rows, either alone or together with the next column, which
    the last row leaves empty or fills with the same label.
    """
    *above, label = [cell_of(row, j) for row in rows]
    if len(above) < 2 or label in above:
        return False
    following = [cell_of(row, j + 1) for row in rows]
    return len(set(above)) == len(above) or (all(following[:-1]) and following[-1] in ("", label))


def refuse_unlabelled_statistic(number: int, columns: Iterable[np.ndarray], earlier: np.ndarray | None = None) -> None:
    """Refuse row `number`, the last of these columns, if it is a statistic of the others and that is no coincidence.

    A statistic is dropped as soon as one column does not match it. For those that remain, the chances of the matches
    are multiplied over the columns. A column needs four values above the last, for its quartiles.

    For a long file the columns hold only the end, and `earlier[j]` has the sum and the count of the rest of column j.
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
            known = {"mean": total / count, "sum": total, "median": _median(above), "sd": above.std(ddof=1)}
            # The rows above may have been rounded after the statistic was taken. Their errors add up like a random
            # walk. Whole numbers are taken to be exact.
            step = min(map(_last_digit_unit, above[-_RECENT:].tolist()))
            drift = step * math.sqrt(count) if step < 1 else 0.0
            rounding_error = {"mean": drift / count, "sum": drift, "median": 0.0, "sd": drift / count}
            own_step = _last_digit_unit(value)
            for kind in list(chances):
                # Trailing zeros are lost, so the value may have been printed as finely as those above.
                tolerances = [
                    _HALF_UNIT * unit + rounding_error[kind] + 1e-12 * abs(value)
                    for unit in (own_step, min(step, own_step))
                ]
                passed = [tolerance for tolerance in tolerances if abs(value - known[kind]) <= tolerance]
                if not passed:
                    del chances[kind]
                    continue
                unexplained = _unexplained_share(column, seen)
                # A middle row is in the middle of all columns that move together, so those count only once.
                if kind != "median" or unexplained > 0.5:
                    chances[kind] *= _chance_of_match(value, min(passed), above, unexplained)
        if not chances:
            return
        seen.append(column)
    kind = min(chances, key=chances.__getitem__)
    if chances[kind] < _MAX_CHANCE_OF_FOOTER:
        raise footer_error([(number, kind)], may_be_data=True)


def _median(values: np.ndarray) -> float:
    """Return the median of finite values. NumPy's own takes four times as long, which a small fit would notice."""
    ordered = np.sort(values)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def _last_digit_unit(value: float) -> float:
    """Return the place value of the last printed digit, such as 0.01 for 3.25."""
    text = repr(value)
    text = np.format_float_positional(value) if "e" in text else text.removesuffix(".0")
    return 10.0 ** -len(text.partition(".")[2])


def _unexplained_share(column: np.ndarray, others: list[np.ndarray]) -> float:
    """Return sqrt(1 - r²) for the earlier column that has the largest squared correlation r² with this one.

    A match in a column that nearly copies another is little new evidence, so its chance is divided by this share.
    """
    share = 1.0
    for other in others[-_RECENT:]:
        both = np.isfinite(column[:-1]) & np.isfinite(other[:-1])
        if both.sum() > 2:
            share = min(share, np.nan_to_num(1 - np.corrcoef(column[:-1][both], other[:-1][both])[0, 1] ** 2, nan=1))
    return math.sqrt(max(share, 1e-12))


def _chance_of_match(value: float, tolerance: float, above: np.ndarray, unexplained: float) -> float:
    """Estimate roughly the chance that an observation like those `above` falls within `tolerance` of `value`.

    Half of the observations lie in the interquartile range, so the chance is about the tolerance divided by that range.
    For discrete data it is the share of ties, if that is larger. A value beyond the range of the n rows, as a sum
    usually is, gets a further factor 1/n, which is about the chance of a new extreme.
    """
    beyond = max(above.min() - value, value - above.max())
    low, high = np.percentile(above, [25, 75])
    if beyond > 2 * tolerance:
        return float(min(1, 2 * tolerance / (high - low + beyond)) / len(above))
    if high == low:
        return 1.0
    ties = np.count_nonzero(abs(above - value) <= tolerance)
    if len(np.unique(above)) > 0.9 * len(above):
        ties -= 1  # a median is one of the rows, even where values hardly ever recur
    chance = max(tolerance / (high - low), ties / len(above)) / unexplained
    return float(chance) if chance < _UNINFORMATIVE_CHANCE else 1.0
