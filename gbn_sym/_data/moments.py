"""Sufficient statistics: a count, a mean and a scatter matrix for each pattern of present cells."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from .._errors import DataError, ModelError, count, listing
from .._limits import require_dense
from .._model.expr import unmasked
from .._model.params import require_covariance
from .._model.structure import Coordinate, Nodes, Structure
from .columns import Columns, match_columns, patterns_of, real_rows, warn
from .constants import observed_constants, require_agreement
from .levels import LOGICAL, Levels, merged

NO_DEVIATIONS = (
    "the matrix holds correlations and no standard deviations, so it is taken as the covariance of standardised "
    "variables: estimates are in those units, and standard errors and tests may be off"
)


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
        return _pooled(self._columns, [self, other._subset(self._columns)])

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
        return _pooled(columns, [part])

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


def _pooled(columns: list[Coordinate], parts: list[Moments]) -> Moments:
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
    pooled = _assembled(columns, list(groups.values()), empty, all(part._has_means for part in parts))
    return replace(pooled, _levels=levels, _doubts=tuple(dict.fromkeys(x for part in parts for x in part._doubts)))


def _assembled(columns: list[Coordinate], groups: list[Any], empty: int, has_means: bool = True) -> Moments:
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
    return _assembled(columns, groups, empty)


def from_covariance(
    structure: Structure,
    observed: list[Coordinate],
    covariance: Any,
    n: int,
    means: np.ndarray | None = None,
    notes: Iterable[str] = (),
) -> Moments:
    """From the usual estimate with divisor n - 1: a labelled DataFrame, or an array in the order of the nodes."""
    n, labels = count("n", n, 2), [structure.label(c) for c in observed]
    shape = getattr(covariance, "shape", None) or np.shape(np.array(covariance, dtype=object))
    if len(shape) != 2 or shape[0] != shape[1]:
        raise DataError(f"n marks the data as a covariance matrix, but their shape is {shape}; for rows, leave n out")
    try:
        if hasattr(covariance, "iloc"):
            columns = match_columns(labels, list(covariance.columns))
            named = set(map(str, covariance.index)) == set(map(str, covariance.columns))
            covariance = covariance.iloc[match_columns(labels, list(covariance.index)) if named else columns, columns]
        matrix = np.array(unmasked(covariance), dtype=complex)
    except DataError:
        raise
    except (TypeError, ValueError):
        raise DataError("the covariance matrix holds something other than numbers") from None
    if len(matrix) != len(labels):
        raise DataError(f"the covariance matrix has {len(matrix)} rows, for the {len(labels)} of {listing(labels)}")
    for i, j in np.argwhere(~np.isfinite(matrix) | (matrix.imag != 0) & (not structure.complex))[:1]:
        raise DataError(f"the covariance of {labels[i]!r} and {labels[j]!r} is {matrix[i, j]:g}")
    bound = np.sqrt(abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    for i, j in np.argwhere(abs(matrix - matrix.conj().T) > 1e-6 * bound)[:1]:
        raise DataError(f"the covariance matrix is not symmetric in {labels[i]!r} and {labels[j]!r}")
    try:
        require_covariance(matrix, "the covariance matrix")
    except ModelError as error:
        raise DataError(str(error)) from None
    matrix = (matrix + matrix.conj().T) / 2
    real = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]) / 2 if structure.complex else matrix.real
    centre = np.zeros(len(labels)) if means is None else means
    centre = np.concatenate([centre.real, centre.imag]) if structure.complex else centre.real
    group = [np.ones(len(real), dtype=bool), n, centre, real * (n - 1)]
    doubts = [*notes, NO_DEVIATIONS] if is_correlation(matrix) else list(notes)
    warn(doubts)
    moments = _assembled(structure.real_coordinates(observed), [group], 0, has_means=means is not None)
    return replace(moments, _doubts=tuple(doubts))


def is_correlation(matrix: np.ndarray) -> bool:
    return len(matrix) > 1 and bool((abs(matrix.diagonal() - 1) < 1e-12).all())


def is_table(data: Any) -> bool:
    """Whether these are rows in memory."""
    return isinstance(data, Mapping) or (hasattr(data, "iloc") and not hasattr(data, "npartitions"))


def moments_of(structure: Structure, nodes: Nodes | None, data: Any, n: int | None = None) -> Moments:
    """From rows, chunks of rows, a Dask DataFrame, other moments, or a covariance with its n."""
    observed, constants = structure.observed(nodes), observed_constants(structure, nodes)
    if not observed:
        raise ModelError("no node is observed")
    columns = structure.real_coordinates(observed)
    if isinstance(data, Moments):
        if n is not None and n != data.n:
            raise DataError(f"these moments are of {data.n} rows, not of n = {n}")
        return data._subset(columns)
    if n is not None:
        return from_covariance(structure, observed, data, n)
    read = partial(_of_table, Structure(structure.nodes, {}, structure.complex), observed, constants)
    if is_table(data):
        moments = read(data)
    elif hasattr(data, "npartitions"):
        moments = _of_partitions(read, columns, data)
    elif isinstance(data, np.ndarray | str) or not isinstance(data, Iterable):
        kinds = "a dict of arrays by node, a DataFrame, a file or a covariance with n"
        raise DataError(f"data must be {kinds}, not {type(data).__name__}")
    else:
        moments = reduce(Moments.__add__, _chunks(read, columns, data), _assembled(columns, [], 0))
    warn(moments._notes)
    return moments


def _of_table(
    structure: Structure, observed: list[Coordinate], constants: list[Coordinate], data: Any, skipped: int = 0
) -> Moments:
    if hasattr(data, "iloc") and data.ndim == 2 and len(data) > 1 and list(data.index[:999]) == list(data)[:999]:
        raise DataError("the data look like a covariance matrix or a summary table; pass its number of rows as n")
    require_agreement(structure, constants, data, skipped=skipped)
    reader = Columns(skipped)
    moments = from_rows(structure.real_coordinates(observed), real_rows(reader.rows(structure, data, observed)))
    if not reader.levels and not reader.notes:
        return moments
    levels = {c: reader.levels[structure.label(c)] for c in observed if structure.label(c) in reader.levels}
    return replace(moments, _levels=levels, _doubts=tuple(reader.notes))


def _of_partitions(read: Callable[..., Moments], columns: list[Coordinate], table: Any) -> Moments:
    """A partition does not know where it starts, so one that fails is read again once that is known."""
    import dask

    partitions = table.to_delayed()

    def attempt(part: Any) -> tuple[int, Moments | None]:
        try:
            return len(part), read(part)
        except DataError:
            return len(part), None

    parts, skipped = [], 0
    for partition, (length, part) in zip(partitions, dask.compute(*map(dask.delayed(attempt), partitions))):
        if part is None:
            part = read(partition.compute(), skipped)
        else:
            part = replace(part, _levels={c: x._replace(row=x.row + skipped) for c, x in part._levels.items()})
        parts.append(part)
        skipped += length
    return _pooled(columns, parts)


def _chunks(read: Callable[..., Moments], columns: list[Coordinate], chunks: Iterable[Any]) -> Iterable[Moments]:
    for number, chunk in enumerate(chunks, 1):
        if not is_table(chunk) and not isinstance(chunk, Moments):
            raise DataError(f"chunk {number} of the data is a {type(chunk).__name__}, not a dict or a DataFrame")
        try:
            yield chunk._subset(columns) if isinstance(chunk, Moments) else read(chunk)
        except DataError as error:
            raise DataError(f"chunk {number}: {error}") from None
