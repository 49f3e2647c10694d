"""Sufficient statistics: a count, a mean and a scatter matrix for each pattern of missing cells.

A scatter matrix is the sum of the outer products of the rows' deviations from their mean.

Reference: T. F. Chan, G. H. Golub and R. J. LeVeque (1983), "Algorithms for computing the sample variance: analysis and
recommendations", The American Statistician 37(3), 242-247.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import DataError, listing, require_dense
from ..model.structure import Coordinate
from .columns import patterns_of
from .levels import LOGICAL, Levels, merged

# A correlation matrix with an eigenvalue below this has lost six digits or more to squaring the data.
_NEARLY_SINGULAR = 1e-6


@dataclass(frozen=True, repr=False, eq=False)
class Moments:
    """All that a fit needs of a data set. `a + b` are the moments of both sets of rows.

    `gs.moments` makes them, and `gs.fit` takes them in place of the data.

    Attributes:
        n: The number of rows with at least one cell.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ x")
    >>> first = gs.moments(net, {"x": [0, 1, 2], "y": [1, 0, 3]})
    >>> first + gs.moments(net, {"x": [4], "y": [float("nan")]})
    <Moments of 4 rows in 2 patterns of 2 columns>
    """

    _columns: list[Coordinate]  # of the real network
    _masks: np.ndarray  # for each pattern, which cells are present
    _counts: np.ndarray  # the number of rows with each pattern
    _means: np.ndarray  # zero where a cell is missing, as in the scatters
    _scatters: dict[int, np.ndarray]  # about each pattern's mean, for the patterns of more than one row
    _empty_rows: int = 0
    _has_means: bool = True
    _levels: dict[Coordinate, Levels] = field(default_factory=dict)  # of the columns that were coded as 0 and 1
    _warnings: tuple[str, ...] = ()  # notes on possible mistakes in the data
    _roots: dict[int, np.ndarray] = field(default_factory=dict)  # square roots of nearly singular scatters

    @property
    def _notes(self) -> list[str]:
        """What the user should know of how the data were read."""
        return [*(levels.note() for levels in self._levels.values()), *self._warnings]

    @property
    def n(self) -> int:
        """The number of rows with at least one cell."""
        return int(self._counts.sum())

    def __repr__(self) -> str:
        return f"<Moments of {self.n} rows in {len(self._counts)} patterns of {len(self._columns)} columns>"

    def __add__(self, other: Moments | int) -> Moments:
        if isinstance(other, int) and other == 0:  # where `sum` starts
            return self
        if not isinstance(other, Moments):
            return NotImplemented
        if set(self._columns) != set(other._columns) or not (self._has_means and other._has_means):
            raise DataError("moments can be added only if they come from rows with the same columns")
        return pooled(self._columns, [self, other._subset(self._columns)])

    __radd__ = __add__

    def _subset(self, columns: list[Coordinate]) -> Moments:
        """Return the moments of these columns, in this order."""
        if columns == self._columns:
            return self
        place = {column: i for i, column in enumerate(self._columns)}
        if absent := [name for name, k in columns if (name, k) not in place]:
            raise DataError(f"these moments do not cover {listing(dict.fromkeys(absent))}")
        keep = np.array([place[column] for column in columns], dtype=int)
        scatters = {g: scatter[np.ix_(keep, keep)] for g, scatter in self._scatters.items()}
        masks, means = self._masks[:, keep], self._means[:, keep]
        levels = {column: self._levels[column] for column in columns if column in self._levels}
        part = replace(self, _columns=columns, _masks=masks, _means=means, _scatters=scatters, _levels=levels)
        return pooled(columns, [part])

    def _recoded(self, levels: Mapping[Coordinate, Levels]) -> Moments:
        """Adopt the whole table's coding of levels. A part that saw only one level may have coded it the other way."""
        shift, sign = np.zeros(len(self._columns)), np.ones(len(self._columns))
        for column, whole in levels.items():
            j = self._columns.index(column)
            if column not in self._levels:
                if self._seen[j] and whole.names != LOGICAL:
                    raise whole.not_a_number()
            elif self._levels[column].names[0] != whole.names[0]:
                shift[j] = 1
                sign[j] = -1
        if not shift.any():
            return self
        scatters = {g: scatter * np.outer(sign, sign) for g, scatter in self._scatters.items()}
        return replace(self, _means=(shift + sign * self._means) * self._masks, _scatters=scatters)

    @cached_property
    def _seen(self) -> np.ndarray:
        """The number of cells present in each column."""
        return self._counts @ self._masks

    @cached_property
    def _overall(self) -> tuple[np.ndarray, np.ndarray]:
        """Column means, and a semidefinite covariance that is exact on the diagonal and on complete data."""
        seen = np.maximum(self._seen, 1)
        origin = self._means[self._masks.argmax(axis=0), np.arange(len(seen))]
        mean = origin + self._counts @ ((self._means - origin) * self._masks) / seen
        between = (self._means - mean) * self._masks
        scatter = sum(self._scatters.values(), (between.T * self._counts) @ between)
        return mean, scatter / np.sqrt(np.outer(seen, seen))


class RowGroup(NamedTuple):
    """The rows that have one pattern of present cells."""

    mask: np.ndarray
    n: float
    mean: np.ndarray
    scatter: np.ndarray | None  # None for a single row


def pooled(columns: list[Coordinate], parts: list[Moments]) -> Moments:
    """Combine the moments of several sets of rows.

    Equal patterns are merged by the pairwise update of Chan, Golub and LeVeque (1983), which subtracts no large sums.
    """
    coded = dict.fromkeys(column for part in parts for column in part._levels)
    levels = {column: merged([part._levels[column] for part in parts if column in part._levels]) for column in coded}
    if levels:
        parts = [part._recoded(levels) for part in parts]
    groups: dict[bytes, RowGroup] = {}
    empty = sum(part._empty_rows for part in parts)
    for part in parts:
        for g, (mask, n, mean) in enumerate(zip(part._masks, part._counts.tolist(), part._means)):
            if not mask.any():
                empty += int(n)
                continue
            scatter = part._scatters.get(g)
            earlier = groups.get(mask.tobytes())
            if earlier:
                difference = mean - earlier.mean
                total = n + earlier.n
                pieces = [piece for piece in (scatter, earlier.scatter) if piece is not None]
                scatter = sum(pieces, np.outer(difference, difference) * (n * earlier.n / total))
                mean = earlier.mean + difference * (n / total)
                n = total
            groups[mask.tobytes()] = RowGroup(mask, n, mean, scatter)
    whole = assembled(columns, list(groups.values()), empty, all(part._has_means for part in parts))
    return replace(whole, _levels=levels, _warnings=tuple(dict.fromkeys(x for part in parts for x in part._warnings)))


def assembled(columns: list[Coordinate], groups: list[RowGroup], empty: int, has_means: bool = True) -> Moments:
    """Build moments from groups of rows with distinct patterns. `empty` counts the rows that have no cell."""
    shape = len(groups), len(columns)
    masks = np.array([group.mask for group in groups], dtype=bool).reshape(shape)
    means = np.array([group.mean for group in groups]).reshape(shape)
    scatters = {g: group.scatter for g, group in enumerate(groups) if group.scatter is not None}
    return Moments(columns, masks, np.array([float(group.n) for group in groups]), means, scatters, empty, has_means)


def from_rows(columns: list[Coordinate], rows: np.ndarray, with_roots: bool = False) -> Moments:
    """Compute the moments of rows in which NaN marks a missing cell.

    With `with_roots`, a nearly singular scatter matrix also gets a square root from a QR factorisation of the rows,
    which keeps the digits that squaring loses.
    """
    require_dense(len(columns), len(columns), "the sample covariance", "give gs.fit the rows themselves")
    groups: list[RowGroup] = []
    roots = {}
    empty = 0
    patterns = list(patterns_of(rows))
    filled = rows if len(patterns) == 1 and patterns[0][0].all() else np.where(np.isnan(rows), 0, rows)
    for mask, members in patterns:
        if not mask.any():
            empty = len(members)
        elif len(members) == 1:
            groups.append(RowGroup(mask, 1, filled[members[0]], None))
        else:
            first = filled[members[0]]
            centred = (filled if len(members) == len(rows) else filled[members]) - first
            with np.errstate(over="ignore", invalid="ignore"):
                shift = centred.mean(axis=0)
                centred -= shift
                mean = first + shift
                scatter = centred.T @ centred
            overflowed = ~np.isfinite(scatter.diagonal())
            if overflowed.any():
                name = columns[overflowed.argmax()][0]
                raise DataError(f"the values of {name!r} are too large to square; rescale them")
            if with_roots and _is_nearly_singular(scatter):
                roots[len(groups)] = np.asarray(np.linalg.qr(centred, mode="r")).T
            groups.append(RowGroup(mask, len(members), mean, scatter))
    return replace(assembled(columns, groups, empty), _roots=roots)


def _is_nearly_singular(scatter: np.ndarray) -> bool:
    varying = np.flatnonzero(scatter.diagonal())
    size = np.sqrt(scatter.diagonal()[varying])
    return bool((np.linalg.eigvalsh(scatter[np.ix_(varying, varying)] / size / size[:, None]) < _NEARLY_SINGULAR).any())
