"""A moment of a stationary start: the mean U = F U + C, or the covariance U = F U F' + G Σ G'.

A *start* is the law of a time series' first state. It is stationary if one transition F leaves its moments unchanged.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from fractions import Fraction

from .poly import ZERO, Definition, Poly
from .strict import Json, Number, fields, require, spend, typed, whole

Matrix = list[list[Poly]]


class StationaryMoment:
    """The equation for one such moment U. `unknown` is U, with a variable for each entry that need not be zero."""

    def __init__(self, name: str, transition: Matrix, drive: Matrix, noise: Matrix | None = None) -> None:
        self.name, self.transition, self.noise = name, transition, noise
        self._drive = drive if noise is None else product(product(drive, noise), transposed(drive))
        self._places = self._support()
        self.unknown = [[ZERO] * len(row) for row in self._drive]
        for i, j in self._places:
            self.unknown[i][j] = Poly.of(f"{name}[{i},{j}]")
            if noise is not None:
                self.unknown[j][i] = self.unknown[i][j]

    def _support(self) -> list[tuple[int, int]]:
        """The entries at which some F^k C, or F^k G Σ G' F'^k, may be nonzero. For a covariance, the upper triangle."""
        children = [[i for i, x in enumerate(column) if x] for column in transposed(self.transition)]
        places = [(i, j) for i, row in enumerate(self._drive) for j, x in enumerate(row) if x]
        found = set(places)
        for a, b in places:
            columns = [b] if self.noise is None else children[b]
            spend(len(children[a]) * len(columns) // 4)
            fresh = {(i, j) for i in children[a] for j in columns} - found
            found |= fresh
            places += fresh
        return sorted((i, j) for i, j in found if self.noise is None or i <= j)

    def residual(self, U: Matrix) -> Matrix:
        """U less the right side of its equation."""
        moved = product(self.transition, U)
        moved = moved if self.noise is None else product(moved, transposed(self.transition))
        return [[u - x - c for u, x, c in zip(*rows)] for rows in zip(U, moved, self._drive)]

    def definition(self) -> Definition:
        residual = self.residual(self.unknown)
        return Definition([f"{self.name}[{i},{j}]" for i, j in self._places], [residual[i][j] for i, j in self._places])

    def read_solution(self, solution: Json, variables: Collection[str]) -> tuple[Matrix, Poly]:
        """The numerators and the denominator that the evidence gives for U."""
        numerators, denominator = fields(solution, "a solution", "numerators", "denominator")
        matrix = read_matrix(numerators, len(self.unknown), len(self.unknown[0]), variables)
        return matrix, Poly.read(denominator, variables)


def read_matrix(entries: Json, rows: int, columns: int, variables: Collection[str]) -> Matrix:
    """Read a matrix of this size from [[row, column, polynomial], ...]."""
    matrix = [[ZERO] * columns for _ in range(rows)]
    for i, j, terms in typed(entries, list, "a matrix"):
        require(not matrix[whole(i, 0, rows - 1, "a row")][whole(j, 0, columns - 1, "a column")], "an entry repeats")
        matrix[i][j] = Poly.read(terms, variables)
    return matrix


def transposed(matrix: Matrix) -> Matrix:
    return [list(column) for column in zip(*matrix)]


def product(a: Matrix, b: Matrix) -> Matrix:
    result = []
    for row in a:
        used = [(x, other) for x, other in zip(row, b) if x]
        spend(len(row) + len(used) * len(b[0]))
        result.append([sum((x * other[j] for x, other in used if other[j]), ZERO) for j in range(len(b[0]))])
    return result


def is_stable(matrix: Sequence[Sequence[Number]]) -> bool:
    """Whether every eigenvalue lies inside the unit circle, by Schur's test on the characteristic polynomial."""
    coefficients = _characteristic(matrix)
    while len(coefficients) > 1:
        reflection = coefficients[-1] / coefficients[0]
        if abs(reflection) >= 1:
            return False
        spend(len(coefficients) * (1 + reflection.denominator.bit_length() ** 2 // 10**5))
        lower = [x - reflection * y for x, y in zip(coefficients[:-1], reversed(coefficients))]
        coefficients = [x / lower[0] for x in lower]
    return True


def _characteristic(matrix: Sequence[Sequence[Number]]) -> list[Fraction]:
    """The characteristic polynomial, highest power first, by the Faddeev-LeVerrier algorithm in integers."""
    size, scale = len(matrix), math.lcm(*(x.denominator for row in matrix for x in row))
    rows = [[(k, int(x * scale)) for k, x in enumerate(row) if x] for row in matrix]
    bits = max((x.bit_length() for row in rows for _, x in row), default=0)
    coefficients, power = [Fraction(1)], [[int(i == j) for j in range(size)] for i in range(size)]
    for n in range(1, size + 1):
        spend(size * (size + sum(map(len, rows))) * (1 + n * bits**2 // 10**5) // 4)
        power = [[sum(x * power[k][j] for k, x in row) for j in range(size)] for row in rows]
        coefficient = -sum(power[i][i] for i in range(size)) // n
        for i in range(size):
            power[i][i] += coefficient
        coefficients.append(Fraction(coefficient, scale**n))
    return coefficients
