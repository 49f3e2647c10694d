"""Sparse complex matrices over any ring, in which the expressions of a model are evaluated.

The rings are real, so a matrix keeps its real and its imaginary part apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import spend
from ..rings.scalars import ScalarRing
from .equations import Vector

Part = dict[tuple[int, int], Scalar]  # a real matrix by row and column; an entry that is absent is zero


class SparseMatrix(NamedTuple):
    size: tuple[int, int]
    real: Part
    imag: Part


class SparseAlgebra:
    """The matrix operations that `evaluate` asks of a backend."""

    def __init__(self, ring: ScalarRing) -> None:
        self._ring = ring

    def halved(self, a: SparseMatrix) -> SparseMatrix:
        return self.multiply(SparseMatrix((1, 1), {(0, 0): self._ring.scalar(Fraction(1, 2))}, {}), a)

    def add(self, a: SparseMatrix, b: SparseMatrix) -> SparseMatrix:
        return SparseMatrix(a.size, part_sum(a.real, b.real), part_sum(a.imag, b.imag))

    def multiply(self, a: SparseMatrix, b: SparseMatrix) -> SparseMatrix:
        """The entrywise product. A factor of size 1 x 1 multiplies every entry of the other."""
        if b.size == (1, 1):
            a, b = b, a

        def product(x: Part, y: Part) -> Part:
            spend(len(y))
            if a.size != (1, 1):
                return {cell: self._ring.matmul(x[cell], entry) for cell, entry in y.items() if cell in x}
            if (0, 0) not in x:
                return {}
            return {cell: self._ring.matmul(x[0, 0], entry) for cell, entry in y.items()}

        real = part_sum(product(a.real, b.real), negated(product(a.imag, b.imag)))
        return SparseMatrix(b.size, real, part_sum(product(a.real, b.imag), product(a.imag, b.real)))

    def matmul(self, a: SparseMatrix, b: SparseMatrix) -> SparseMatrix:
        real = part_sum(self._product(a.real, b.real), negated(self._product(a.imag, b.imag)))
        imag = part_sum(self._product(a.real, b.imag), self._product(a.imag, b.real))
        return SparseMatrix((a.size[0], b.size[1]), real, imag)

    def _product(self, a: Part, b: Part) -> Part:
        """The matrix product of two real matrices."""
        rows: dict[int, Vector] = {}
        for (k, j), y in b.items():
            rows.setdefault(k, {})[j] = y
        total: Part = {}
        for (i, k), x in a.items():
            spend(len(rows.get(k, ())))
            for j, y in rows.get(k, {}).items():
                term = self._ring.matmul(x, y)
                total[i, j] = total[i, j] + term if (i, j) in total else term
        return total

    def transpose(self, a: SparseMatrix) -> SparseMatrix:
        real, imag = ({(j, i): x for (i, j), x in part.items()} for part in (a.real, a.imag))
        return SparseMatrix((a.size[1], a.size[0]), real, imag)

    def conj(self, a: SparseMatrix) -> SparseMatrix:
        return SparseMatrix(a.size, a.real, negated(a.imag))

    def block(self, grid: Sequence[Sequence[SparseMatrix]]) -> SparseMatrix:
        """The matrix that consists of these rows of blocks."""
        real: Part = {}
        imag: Part = {}
        top = left = 0
        for row in grid:
            left = 0
            for block in row:
                real.update({(top + i, left + j): x for (i, j), x in block.real.items()})
                imag.update({(top + i, left + j): x for (i, j), x in block.imag.items()})
                left += block.size[1]
            top += row[0].size[0]
        return SparseMatrix((top, left), real, imag)

    def take(self, a: SparseMatrix, rows: Sequence[int], columns: Sequence[int]) -> SparseMatrix:
        """The submatrix with these rows and columns."""
        spend(len(rows) * len(columns))
        pairs = [((i, j), (r, c)) for i, r in enumerate(rows) for j, c in enumerate(columns)]
        real, imag = ({new: part[old] for new, old in pairs if old in part} for part in (a.real, a.imag))
        return SparseMatrix((len(rows), len(columns)), real, imag)


def real_rows(matrix: SparseMatrix) -> list[Vector]:
    """The nonzero entries of the real part, row by row."""
    rows: list[Vector] = [{} for _ in range(matrix.size[0])]
    for (i, j), x in matrix.real.items():
        if x:
            rows[i][j] = x
    return rows


def part_sum(a: Part, b: Part) -> Part:
    if not b:
        return a
    return a | {cell: a[cell] + y if cell in a else y for cell, y in b.items()}


def negated(a: Part) -> Part:
    return {cell: -x for cell, x in a.items()}
