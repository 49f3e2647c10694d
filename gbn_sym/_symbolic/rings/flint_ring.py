"""FLINT's polynomials, in which the search finds null vectors by sparse elimination."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import flint
from flint import fmpq_mpoly

from gbn_sym._checker import Exhausted
from gbn_sym._core.limits import SEARCH_PRODUCTS, SEARCH_TERMS

from ..budget import Undecided, spend
from ..proof.certificate import ClosedForm, Entries, Terms
from ..proof.equations import Equations
from ..proof.reading import Reading
from ..proof.start_system import StartSystem
from .echelon import C, SparseEchelon, null_vectors
from .scalars import Scalars


class FlintRing(Scalars):
    """Polynomials in these variables, reduced by cos² + sin² = 1 and by the squares of the roots.

    A reciprocal is a variable. So are the entries of a start, unless the ring `solves` for them.
    """

    is_symbolic = True

    def __init__(self, variables: Iterable[str], readings: Sequence[Reading], solves: bool = False) -> None:
        self._solves = solves
        self.solutions: dict[str, ClosedForm] = {}
        self._denominators: dict[str, fmpq_mpoly] = {}
        self.names = sorted(variables)
        spend(len(self.names) ** 2 // 100)  # FLINT's exponent vectors are dense
        self._number = {name: k for k, name in enumerate(self.names)}
        self._context = flint.fmpq_mpoly_ctx.get(("x", max(len(self.names), 1)), "deglex")
        self.zero, angles = self._context.constant(0), sorted({a for reading in readings for a in reading.angles})
        self._angles = {a: (self.variable(f"cos({a})"), self.variable(f"sin({a})")) for a in angles}
        self._changes = {name: label for reading in readings for label, name in reading.changes.items()}
        circles = [*angles, *sorted({a for reading in readings for a in reading.fixed_angles})]
        self._constants = {name for reading in readings for name in reading.constants}
        self._relations = [self.variable(f"cos({a})") ** 2 + self.variable(f"sin({a})") ** 2 - 1 for a in circles]
        self._relations += [self.variable(name) ** 2 - p for reading in readings for name, p in reading.roots.items()]

    def scalar(self, value: Fraction) -> fmpq_mpoly:
        return self._context.constant(flint.fmpq(value.numerator, value.denominator))

    def variable(self, name: str) -> fmpq_mpoly:
        return self._context.gen(self._number[name])

    def matmul(self, a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
        if len(a) * len(b) > SEARCH_PRODUCTS or max(len(a), len(b)) > SEARCH_TERMS:
            raise Exhausted("the polynomials grew past the limit of size")
        spend(len(a) * len(b) // 200)
        product = a * b
        for relation in self._relations:
            product %= relation
        return product

    def reciprocal(self, name: str, x: fmpq_mpoly) -> fmpq_mpoly:
        if not x:
            raise Undecided("a denominator is zero")
        if x.is_constant():
            return (self.zero + 1) / x
        self._denominators[name] = x
        return self.variable(name)

    def start(self, system: StartSystem) -> list[fmpq_mpoly]:
        if not self._solves:
            return list(map(self.variable, system.variables))
        last = len(system.rows)
        rows = [self._primitive(self._cleared(row | {last: -b})) for row, b in zip(system.rows, system.right)]
        x = self._null_vector(rows, list(range(last + 1)))
        cells = {cell: x[k] for k, cell in enumerate(system.cells) if k in x}
        cells |= {(j, i): value for (i, j), value in cells.items() if system.is_symmetric}
        numerators = [[i, j, self.write(value)] for (i, j), value in cells.items()]
        self.solutions[system.name] = ClosedForm(numerators=numerators, denominator=self.write(x[last]))
        scale = self.reciprocal(system.name, x[last])
        return [self.matmul(x.get(k, self.zero), scale) for k in range(last)]

    def _cleared(self, row: Mapping[C, fmpq_mpoly]) -> dict[C, fmpq_mpoly]:
        """A multiple of the row that holds no reciprocal, without its zeros."""
        for name, denominator in reversed(self._denominators.items()):
            k = self._number[name]
            if (degree := max((int(x.degrees()[k]) for x in row.values()), default=0)) > 0:
                row = {column: self._homogenised(x, k, degree, denominator) for column, x in row.items()}
        return {column: x for column, x in row.items() if x}

    def _homogenised(self, x: fmpq_mpoly, k: int, degree: int, denominator: fmpq_mpoly) -> fmpq_mpoly:
        total = self.zero
        for _ in range(degree + 1):
            x, coefficient = divmod(x, self._context.gen(k))
            total = self.matmul(total, denominator) + coefficient
        return total

    def gradient(self, x: fmpq_mpoly) -> dict[str, fmpq_mpoly]:
        """The derivatives that are not zero, by coordinate. An angle moves its cosine and its sine."""
        slopes = self._partials(x)
        for name, denominator in reversed(self._denominators.items()):
            if name in slopes:
                rate = self.matmul(slopes.pop(name), -(self.variable(name) ** 2))
                for inner, slope in self._partials(denominator).items():
                    slopes[inner] = slopes.get(inner, self.zero) + self.matmul(rate, slope)
        for angle, (cos, sin) in self._angles.items():
            by_cos, by_sin = slopes.pop(f"cos({angle})", self.zero), slopes.pop(f"sin({angle})", self.zero)
            if slope := self.matmul(by_sin, cos) - self.matmul(by_cos, sin):
                slopes[angle] = slope
        return {self._changes.get(name, name): slope for name, slope in slopes.items() if name not in self._constants}

    def _partials(self, x: fmpq_mpoly) -> dict[str, fmpq_mpoly]:
        return {name: x.derivative(k) for k, (name, degree) in enumerate(zip(self.names, x.degrees())) if degree > 0}

    def write(self, x: fmpq_mpoly) -> Terms:
        spend(len(x) * (1 + len(self.names) // 8))
        terms = []
        for exponents, c in x.terms():
            terms.append([str(c), *(name for name, n in zip(self.names, exponents) if n for _ in range(n))])
        return terms

    def write_vector(self, equations: Equations, vector: Mapping[int, fmpq_mpoly]) -> Entries:
        return [[place, self.write(x)] for place, x in zip(equations.written(vector), vector.values())]

    def kernel(
        self,
        rows: Sequence[Mapping[C, fmpq_mpoly]],
        values: Sequence[Mapping[C, flint.nmod]],
        columns: Sequence[C],
        prime: int,
    ) -> list[dict[C, fmpq_mpoly]]:
        """A basis of the null space of a matrix, given by its sparse rows and their residues at a point."""
        return [self.solve(rows, values, support) for support in null_vectors(values, columns, prime)]

    def solve(
        self, rows: Sequence[Mapping[C, fmpq_mpoly]], values: Sequence[Mapping[C, flint.nmod]], support: Iterable[C]
    ) -> dict[C, fmpq_mpoly]:
        """The null vector on a minimal dependent set of columns, with whole coefficients and no common factor."""
        columns, echelon, chosen = list(support), SparseEchelon[C](), list[dict[C, fmpq_mpoly]]()
        inside = set(columns)
        cut = [{c: x for c, x in row.items() if c in inside and x} for row in rows]
        for k in sorted(range(len(cut)), key=lambda k: sum(map(len, cut[k].values()))):
            if len(chosen) + 1 < len(columns) and echelon.add({c: values[k][c] for c in cut[k] if c in values[k]}):
                chosen.append(self._primitive(self._cleared(cut[k])))
        return self._null_vector(chosen, columns)

    def _null_vector(self, rows: list[dict[C, fmpq_mpoly]], columns: list[C]) -> dict[C, fmpq_mpoly]:
        pivots = self._eliminate(rows)
        x = dict.fromkeys(set(columns) - dict(pivots).keys(), self.zero + 1)
        for column, row in reversed(pivots):
            total = sum((self.matmul(row[c], x[c]) for c in row if c != column), self.zero)
            scale, total = self._cofactors(row[column], total)
            if not scale.is_one():
                x = {c: self.matmul(value, scale) for c, value in x.items()}
            x[column] = -total
        x = self._primitive({column: x[column] for column in columns if x[column]})
        coefficients = [c for value in x.values() for c in value.coeffs()]
        scale = flint.fmpq(math.lcm(*(int(c.q) for c in coefficients)), math.gcd(*(int(c.p) for c in coefficients)))
        return {column: value * (scale if coefficients[0] > 0 else -scale) for column, value in x.items()}

    def _eliminate(self, rows: list[dict[C, fmpq_mpoly]]) -> list[tuple[C, dict[C, fmpq_mpoly]]]:
        """Fraction-free elimination. Returns each pivot's column and row."""
        pivots, rest, counts = [], [], Counter(column for row in rows for column in row)
        for row in rows:  # a column that one row alone holds, as a number, needs no elimination
            alone = [column for column, x in row.items() if counts[column] == 1 and x.is_constant()]
            if alone:
                pivots.append((alone[0], row))
            else:
                rest.append(row)
        rows = rest
        while rows := [row for row in rows if row]:
            k, column = _least_growth(rows)
            pivot = rows.pop(k)
            pivots.append((column, pivot))
            for k, row in enumerate(rows):
                if column in row:
                    keep, take = self._cofactors(pivot[column], row[column])
                    mixed = {c: self.matmul(x, keep) for c, x in row.items() if c != column}
                    mixed.update({c: mixed.get(c, 0) - self.matmul(x, take) for c, x in pivot.items() if c != column})
                    rows[k] = self._primitive({c: x for c, x in mixed.items() if x})
        return pivots

    def _gcd(self, a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
        if max(len(a), len(b)) > SEARCH_TERMS:
            raise Exhausted("the polynomials grew past the limit of size")
        spend(len(a) + len(b))
        return a.gcd(b)

    def _cofactors(self, a: fmpq_mpoly, b: fmpq_mpoly) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        common = self._gcd(a, b)
        return a / common, b / common

    def _primitive(self, row: dict[C, fmpq_mpoly]) -> dict[C, fmpq_mpoly]:
        common = self.zero
        for x in sorted(row.values(), key=len):
            if (common := self._gcd(common, x)).is_constant():
                return row
        return {column: x / common for column, x in row.items()}


def _least_growth(rows: Sequence[Mapping[C, fmpq_mpoly]]) -> tuple[int, C]:
    """The row and column of the pivot that threatens the fewest new terms (Markowitz's rule, weighted by terms)."""
    sizes = [sum(map(len, row.values())) for row in rows]
    in_column, beside = dict[C, int](), dict[C, int]()
    for row, size in zip(rows, sizes):
        spend(len(row))
        for column, x in row.items():
            in_column[column] = in_column.get(column, 0) + len(x)
            beside[column] = beside.get(column, 0) + size - len(x)

    def growth(option: tuple[int, C]) -> int:
        k, column = option
        own = len(rows[k][column])
        rest = sizes[k] - own
        return (in_column[column] - own) * rest + own * (beside[column] - rest)

    return min(((k, column) for k, row in enumerate(rows) for column in row), key=growth)
