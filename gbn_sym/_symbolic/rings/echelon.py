"""Elimination over a field: row by row for sparse rows, and by FLINT for whole matrices."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Generic, TypeVar

import flint

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import Unlucky, spend

C = TypeVar("C", bound=Hashable)  # a column's name
_DENSE = 100_000  # entries, up to which a matrix goes to FLINT however sparse it is


class SparseEchelon(Generic[C]):
    """Independent rows, each 1 on its pivot and 0 on the earlier pivots. `order` ranks columns as pivots."""

    def __init__(self, order: Callable[[C], int] | None = None) -> None:
        self._order = order
        self.pivots: dict[C, int] = {}
        self._rows: list[tuple[C, dict[C, Scalar]]] = []

    def remainder(self, row: Mapping[C, Scalar]) -> dict[C, Scalar]:
        """What the rows so far leave of this one."""
        rest, pivots = dict(row), self.pivots
        due = sorted(pivots[column] for column in rest if column in pivots)
        while due:
            pivot, other = self._rows[heapq.heappop(due)]
            if factor := rest.pop(pivot):
                spend(len(other) // 4)
                for column, x in other.items():
                    if column in rest:
                        rest[column] -= factor * x
                    else:
                        rest[column] = -factor * x
                        if column in pivots:
                            heapq.heappush(due, pivots[column])
        return {column: x for column, x in rest.items() if x}

    def add(self, row: Mapping[C, Scalar]) -> bool:
        """Add a row unless it depends on the earlier ones."""
        rest = self.remainder(row)
        if not rest:
            return False
        pivot = min(rest, key=self._order) if self._order else next(iter(rest))
        inverse = 1 / rest.pop(pivot)
        self.pivots[pivot] = len(self._rows)
        self._rows.append((pivot, {column: x * inverse for column, x in rest.items()}))
        return True

    def null_vector(self, free: Mapping[C, Scalar]) -> dict[C, Scalar]:
        """The null vector with these values on the columns that are no pivots."""
        vector = dict(free)
        for pivot, row in reversed(self._rows):
            spend(len(row) // 8)
            if total := sum(x * vector[column] for column, x in row.items() if column in vector):
                vector[pivot] = -total
        return vector


def solved(rows: Sequence[Mapping[int, Scalar]], right: Sequence[Mapping[str, Scalar]]) -> list[dict[str, Scalar]]:
    """The solution of a square system for several right sides, which are given row by row."""
    echelon = SparseEchelon[int | str](lambda column: isinstance(column, str))
    for row, sides in sorted(zip(rows, right), key=lambda pair: len(pair[0])):
        echelon.add(dict([*row.items(), *sides.items()]))
    if echelon.pivots.keys() != set(range(len(rows))):
        raise Unlucky("a start has no stationary law at the point")
    vectors = {side: echelon.null_vector({side: -1}) for side in {side for sides in right for side in sides}}
    return [{side: vectors[side][k] for side in sorted(vectors) if k in vectors[side]} for k in range(len(rows))]


def null_vectors(
    rows: Iterable[Mapping[C, Scalar]], columns: Sequence[C], prime: int | None
) -> Iterator[dict[C, Scalar]]:
    """The reduced basis of the null space on these columns, modulo a prime or in fractions.

    Later columns are the free ones where possible.
    """
    place, rows = {column: k for k, column in enumerate(columns)}, list(rows)
    if prime and len(rows) * len(place) > _DENSE + 100 * sum(map(len, rows)):
        yield from _sparse_null_vectors(rows, place, flint.nmod(1, prime))
        return
    spend(len(rows) * len(place) * (1 + min(len(rows), len(place)) // 100) // 8)
    matrix = flint.nmod_mat(len(rows), len(place), prime) if prime else flint.fmpq_mat(len(rows), len(place))
    one = flint.nmod(1, prime) if prime else flint.fmpq(1)
    for i, row in enumerate(rows):
        for column in row.keys() & place.keys():
            matrix[i, place[column]] = row[column]
    reduced, pivots = matrix.rref()[0], list[C]()
    for k, column in enumerate(columns):
        if len(pivots) < len(rows) and reduced[len(pivots), k]:
            pivots.append(column)
        else:
            yield {pivot: -x for i, pivot in enumerate(pivots) if (x := reduced[i, k])} | {column: one}


def _sparse_null_vectors(rows: list[Mapping[C, Scalar]], place: dict[C, int], one: Scalar) -> Iterator[dict[C, Scalar]]:
    echelon = SparseEchelon(place.__getitem__)
    for row in sorted(rows, key=len):
        echelon.add({column: x for column, x in row.items() if column in place})
    for column in (column for column in place if column not in echelon.pivots):
        vector = echelon.null_vector({column: one})
        yield {c: vector[c] for c in sorted(vector, key=place.__getitem__)}
