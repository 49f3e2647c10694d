"""Gaussian elimination over a field: row by row for sparse rows, and by FLINT for whole matrices."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Generic, TypeVar

import flint

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import AttemptFailed, spend

C = TypeVar("C", bound=Hashable)  # a column's name

# FLINT's dense elimination is the faster one, unless a matrix is both large and sparse.
_ALWAYS_DENSE = 100_000  # entries
_ENTRIES_PER_NONZERO = 100


class SparseEchelon(Generic[C]):
    """A row echelon form that is built one sparse row at a time.

    Each stored row is 1 in its pivot column and 0 in the pivot columns of earlier rows. `pivots` maps a pivot column to
    the number of its row. If `order` is given, a new row's pivot is the column for which it is least.
    """

    def __init__(self, order: Callable[[C], int] | None = None) -> None:
        self._order = order
        self.pivots: dict[C, int] = {}
        self._rows: list[tuple[C, dict[C, Scalar]]] = []

    def remainder(self, row: Mapping[C, Scalar]) -> dict[C, Scalar]:
        """Reduce a row by the stored ones. The result is empty exactly if the row lies in their span."""
        rest, pivots = dict(row), self.pivots
        # Rows are subtracted in the order in which they were added, since each may bring in later pivots.
        pending = sorted(pivots[column] for column in rest if column in pivots)
        while pending:
            pivot, other = self._rows[heapq.heappop(pending)]
            if factor := rest.pop(pivot):
                spend(len(other) // 4)
                for column, x in other.items():
                    if column in rest:
                        rest[column] -= factor * x
                    else:
                        rest[column] = -factor * x
                        if column in pivots:
                            heapq.heappush(pending, pivots[column])
        return {column: x for column, x in rest.items() if x}

    def add(self, row: Mapping[C, Scalar]) -> bool:
        """Store a row unless it depends on the earlier ones, and return whether it was stored."""
        rest = self.remainder(row)
        if not rest:
            return False
        pivot = min(rest, key=self._order) if self._order else next(iter(rest))
        inverse = 1 / rest.pop(pivot)
        self.pivots[pivot] = len(self._rows)
        self._rows.append((pivot, {column: x * inverse for column, x in rest.items()}))
        return True

    def null_vector(self, free: Mapping[C, Scalar]) -> dict[C, Scalar]:
        """The null vector that has these values in the free columns, found by back substitution."""
        vector = dict(free)
        for pivot, row in reversed(self._rows):
            spend(len(row) // 8)
            if total := sum(x * vector[column] for column, x in row.items() if column in vector):
                vector[pivot] = -total
        return vector


def solve_square(
    rows: Sequence[Mapping[int, Scalar]], right: Sequence[Mapping[str, Scalar]]
) -> list[dict[str, Scalar]]:
    """Solve the square system of a stationary start for several right sides at once.

    `right[i]` maps the name of each right side to its entry in row i. The result has the same form.
    """
    echelon = SparseEchelon[int | str](lambda column: isinstance(column, str))  # the right sides are the last pivots
    for row, sides in sorted(zip(rows, right), key=lambda pair: len(pair[0])):
        echelon.add(dict([*row.items(), *sides.items()]))
    if echelon.pivots.keys() != set(range(len(rows))):
        raise AttemptFailed("a start has no stationary law at the point")
    vectors = {side: echelon.null_vector({side: -1}) for side in {side for sides in right for side in sides}}
    return [{side: vectors[side][k] for side in sorted(vectors) if k in vectors[side]} for k in range(len(rows))]


def null_vectors(
    rows: Iterable[Mapping[C, Scalar]], columns: Sequence[C], prime: int | None
) -> Iterator[dict[C, Scalar]]:
    """The reduced basis of the null space of these columns, modulo `prime` or, if that is None, in fractions.

    Pivots are taken from the earliest columns, so each vector expresses one later column by earlier ones.
    """
    position = {column: k for k, column in enumerate(columns)}
    rows = list(rows)
    if prime and len(rows) * len(position) > _ALWAYS_DENSE + _ENTRIES_PER_NONZERO * sum(map(len, rows)):
        yield from _sparse_null_vectors(rows, position, flint.nmod(1, prime))
        return
    spend(len(rows) * len(position) * (1 + min(len(rows), len(position)) // 100) // 8)
    matrix = flint.nmod_mat(len(rows), len(position), prime) if prime else flint.fmpq_mat(len(rows), len(position))
    one = flint.nmod(1, prime) if prime else flint.fmpq(1)
    for i, row in enumerate(rows):
        for column in row.keys() & position.keys():
            matrix[i, position[column]] = row[column]
    reduced, pivots = matrix.rref()[0], list[C]()
    for k, column in enumerate(columns):
        if len(pivots) < len(rows) and reduced[len(pivots), k]:
            pivots.append(column)
        else:
            yield {pivot: -x for i, pivot in enumerate(pivots) if (x := reduced[i, k])} | {column: one}


def _sparse_null_vectors(
    rows: list[Mapping[C, Scalar]], position: dict[C, int], one: Scalar
) -> Iterator[dict[C, Scalar]]:
    """The same basis as `null_vectors`, by sparse elimination with the shortest rows first."""
    echelon = SparseEchelon(position.__getitem__)
    for row in sorted(rows, key=len):
        echelon.add({column: x for column, x in row.items() if column in position})
    for column in position:
        if column not in echelon.pivots:
            vector = echelon.null_vector({column: one})
            yield {c: vector[c] for c in sorted(vector, key=position.__getitem__)}
