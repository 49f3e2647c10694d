"""Finding values such as -999 that probably stand for a missing cell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import listing

_REPEATED = [int(digit * length) for digit in "789" for length in range(2, 9)]
_NINES = [10**length - less for length in range(2, 9) for less in (2, 3, 4)]
_SIZES = [*_REPEATED, *_NINES, 9, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
_CODES = frozenset([*_SIZES, *(-size for size in _SIZES), -7, -8, -66, -666, -32768])


def suspicious_codes(rows: np.ndarray, labels: Sequence[str]) -> list[str]:
    """A note for each usual code that stands apart from the other values of its column."""
    if len(rows) < 4:
        return []
    rows = rows.real
    columns: dict[float, list[str]] = {}
    ends = zip(np.fmin.reduce(rows).tolist(), np.fmax.reduce(rows).tolist())
    for j, (low, high) in enumerate(ends):
        if low in _CODES or high in _CODES:
            for code in _apart(rows[:, j]):
                columns.setdefault(code, []).append(labels[j])
    return [
        f"{code:.10g} in column {listing(map(repr, names))} looks like a code for a missing value, but is used as a "
        f"number; if it is one, pass --missing {code:.10g} (missing= in gs.read_data) or replace it with NaN"
        for code, names in columns.items()
    ]


def _apart(column: np.ndarray) -> list[float]:
    coded = np.isin(column, list(_CODES))
    others = column[~coded & ~np.isnan(column)]
    if len(others) < 3:
        return []
    with np.errstate(over="ignore", invalid="ignore"):
        low = others.min()
        high = others.max()
        gap = max(2.5 * others.std(), 3)
    # Among many values that are never negative, a negative code needs no gap to stand out.
    floor = 0 if low >= 0 and len(others) >= 10 else low - gap
    return [code for code in np.unique(column[coded]).tolist() if code < floor or code > high + gap]
