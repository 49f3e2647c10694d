"""Sufficient statistics: a count, a mean and a scatter matrix for each pattern of present cells."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import DataError, listing
from .._limits import require_dense
from .._model.structure import Coordinate
from .columns import patterns_of
from .levels import LOGICAL, Levels, merged


@dataclass(frozen=True, repr=False, eq=False)
class Moments:
    """All that a fit needs of a data set. `a + b` are the moments of both sets of rows."""

    _columns: list[Coordinate]  # of the real network
    _masks: np.ndarray
    _counts: np.ndarray
    _means: np.ndarray  # zero where a cell is missing, as in the scatters
    _scatters: dict[int, np.ndarray]  # about each pattern's mean, for the patterns of more than one row
    _empty_rows: int = 0
    _has_means: bool = True
    _levels: dict[Coordinate, Levels] = field(default_factory=dict)  # of the columns that were coded as 0 and 1
    _doubts: tuple[str, ...] = ()

    @property
    def _notes(self) -> list[str]:
        """What the user should know of how the data were read."""
        return [*(levels.note() for levels in self._levels.values()), *self._doubts]

    @property
    def n(self) -> int:
        """The number of rows with at least one cell."""
        return int(self._counts.sum())

    def __repr__(self) -> str:
        return f"<Moments of {self.n} rows in {len(self._counts)} patterns of {len(self._columns)} columns>"

    def __add__(self, other: Any) -> Moments:
        if isinstance(other, int) and other == 0:
            return self
        if not isinstance(other, Moments):
            return NotImplemented
        if set(self._columns) != set(other._columns) or not (self._has_means and other._has_means):
            raise DataError("moments can be added only if they come from rows with the same columns")
        return pooled(self._columns, [self, other._subset(self._columns)])

    __radd__ = __add__

    def _subset(self, columns: list[Coordinate]) -> Moments:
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
        """With the codes that the whole table gives its levels, of which this part may have seen only one."""
        shift, sign = np.zeros(len(self._columns)), np.ones(len(self._columns))
        for column, whole in levels.items():
            j = self._columns.index(column)
            if column not in self._levels:
                if self._seen[j] and whole.names != LOGICAL:
                    raise whole.not_a_number()
            elif self._levels[column].names[0] != whole.names[0]:
                shift[j], sign[j] = 1, -1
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


def pooled(columns: list[Coordinate], parts: list[Moments]) -> Moments:
    """Merge equal patterns by the update of Chan, Golub and LeVeque, which never subtracts large sums."""
    coded = dict.fromkeys(column for part in parts for column in part._levels)
    levels = {column: merged([part._levels[column] for part in parts if column in part._levels]) for column in coded}
    if levels:
        parts = [part._recoded(levels) for part in parts]
    groups: dict[bytes, list[Any]] = {}
    empty = sum(part._empty_rows for part in parts)
    for part in parts:
        for g, (mask, n, mean) in enumerate(zip(part._masks, part._counts.tolist(), part._means)):
            if not mask.any():
                empty += int(n)
                continue
            scatter, known = part._scatters.get(g), groups.get(mask.tobytes())
            if known:
                gap, total = mean - known[2], n + known[1]
                pieces = [piece for piece in (scatter, known[3]) if piece is not None]
                scatter = sum(pieces, np.outer(gap, gap) * (n * known[1] / total))
                mean, n = known[2] + gap * (n / total), total
            groups[mask.tobytes()] = [mask, n, mean, scatter]
    whole = assembled(columns, list(groups.values()), empty, all(part._has_means for part in parts))
    return replace(whole, _levels=levels, _doubts=tuple(dict.fromkeys(x for part in parts for x in part._doubts)))


def assembled(columns: list[Coordinate], groups: list[Any], empty: int, has_means: bool = True) -> Moments:
    shape = len(groups), len(columns)
    masks = np.array([group[0] for group in groups], dtype=bool).reshape(shape)
    means = np.array([group[2] for group in groups]).reshape(shape)
    scatters = {g: group[3] for g, group in enumerate(groups) if group[3] is not None}
    return Moments(columns, masks, np.array([float(group[1]) for group in groups]), means, scatters, empty, has_means)


def from_rows(columns: list[Coordinate], rows: np.ndarray) -> Moments:
    require_dense(len(columns), len(columns), "the sample covariance", "give gs.fit the rows themselves")
    groups, empty = [], 0
    filled = np.where(np.isnan(rows), 0, rows) if np.isnan(rows).any() else rows
    for mask, members in patterns_of(rows):
        if not mask.any():
            empty = len(members)
        elif len(members) == 1:
            groups.append([mask, 1, filled[members[0]], None])
        else:
            first = filled[members[0]]
            centred = (filled if len(members) == len(rows) else filled[members]) - first
            with np.errstate(over="ignore", invalid="ignore"):
                shift = centred.mean(axis=0)
                centred -= shift
                groups.append([mask, len(members), first + shift, centred.T @ centred])
            for j in np.flatnonzero(~np.isfinite(groups[-1][3].diagonal())):
                raise DataError(f"the values of {columns[j][0]!r} are too large to square; rescale them")
    return assembled(columns, groups, empty)
