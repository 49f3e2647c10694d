"""Exact linear algebra: independence of rows, and semidefiniteness. Also the test that the modulus is prime.

Sorenson, J. and Webster, J. (2017). Strong pseudoprimes to twelve prime bases. Mathematics of Computation 86, 985-1003.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Generic, TypeVar

from .strict import Number, spend

Column = TypeVar("Column", bound=Hashable)


def is_prime(n: int) -> bool:
    """The Miller-Rabin test. With twelve prime bases it is exact below 2**64 (Sorenson and Webster 2017)."""
    bases = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)
    if n < 2 or n in bases:
        return n in bases
    twos = ((n - 1) & (1 - n)).bit_length() - 1
    odd = (n - 1) >> twos
    return all(pow(a, odd, n) == 1 or any(pow(a, odd << r, n) == n - 1 for r in range(twos)) for a in bases)


class Echelon(Generic[Column]):
    """Sparse rows in echelon form, modulo a prime, or over the rationals if `modulus` is 0.

    Among the columns of a new row, the one with the least `order` becomes its pivot.
    """

    def __init__(self, modulus: int, order: Callable[[Column], int]) -> None:
        self.modulus, self.order = modulus, order
        self.rows: dict[Column, dict[Column, Number]] = {}  # by pivot; each is zero on the pivots before it

    def add(self, row: Mapping[Column, Number]) -> bool:
        """Add a row unless it depends on the earlier ones. Returns whether it was added."""
        p, rest = self.modulus, dict(row)
        spend(1 + len(self.rows) // 8)
        for pivot, other in self.rows.items():
            if pivot in rest and (factor := rest[pivot] % p if p else rest[pivot]):
                spend(len(other) // 4 if p else len(other) * (1 + factor.denominator.bit_length() // 100))
                for column, value in other.items():
                    rest[column] = rest.get(column, 0) - factor * value
        rest = {column: r for column, value in rest.items() if (r := value % p if p else value)}
        if rest:
            pivot = min(rest, key=self.order)
            inverse = pow(int(rest[pivot]), -1, p) if p else 1 / Fraction(rest[pivot])
            self.rows[pivot] = {column: value * inverse % p if p else value * inverse for column, value in rest.items()}
        return bool(rest)


def independent(rows: Iterable[Mapping[Column, Number]], modulus: int) -> bool:
    """Whether the rows are linearly independent modulo a prime, or over the rationals if `modulus` is 0."""
    rows = sorted(rows, key=len)
    counts = Counter(column for row in rows for column in row)
    return all(map(Echelon(modulus, counts.__getitem__).add, rows))  # rare columns first, to keep rows sparse


def semidefinite_rank(matrix: Sequence[Sequence[Number]]) -> int | None:
    """The rank of a symmetric rational matrix, or None unless it is positive semidefinite."""
    if all(2 * row[k] > sum(x if x > 0 else -x for x in row) for k, row in enumerate(matrix)):
        return len(matrix)  # diagonally dominant
    rank = 0
    while matrix:
        (pivot, *top), *rest = matrix
        if pivot < 0 or (not pivot and any(top)):
            return None
        spend(len(rest) ** 2 * (4 + pivot.denominator.bit_length() // 100))
        matrix = [[x - Fraction(first * y) / pivot for x, y in zip(row, top)] if first else row for first, *row in rest]
        if pivot > 0:
            rank += 1
    return rank
