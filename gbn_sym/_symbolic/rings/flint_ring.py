"""FLINT's polynomials, in which the search finds polynomial null vectors by sparse elimination.

Reference: Markowitz (1957), The elimination form of the inverse and its application to linear programming, Management
Science 3, 255-269.
"""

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
from .echelon import C, SparseEchelon, null_vectors
from .flint_context import FlintContext
from .scalars import ScalarRing
from .stationary import StationarySystem
from .variables import ClosedForm, ModelVariables, Terms


class FlintRing(ScalarRing):
    """The polynomials in these variables, reduced by cos² + sin² = 1 and by sqrt(p)² = p.

    A reciprocal is an auxiliary variable. So is each entry of a stationary start, unless the ring `solves` for them.
    """

    is_symbolic = True

    def __init__(self, variables: Iterable[str], models: Sequence[ModelVariables], solves: bool = False) -> None:
        self.names = sorted(variables)
        spend(len(self.names) ** 2 // 100)  # FLINT stores an exponent for every variable in every term
        self._context = FlintContext(self.names, "deglex")
        self.zero = self._context.zero
        self._solves = solves
        self.solutions: dict[str, ClosedForm] = {}  # of the stationary starts that have been solved
        self._denominators: dict[str, fmpq_mpoly] = {}  # by the variable for the reciprocal

        angles = sorted({angle for model in models for angle in model.angles})
        fixed_angles = sorted({angle for model in models for angle in model.fixed_angles})
        self._angles = {a: (self.variable(f"cos({a})"), self.variable(f"sin({a})")) for a in angles}
        self._label_of = {name: label for model in models for label, name in model.substitutions.items()}
        self._constants = {name for model in models for name in model.constants}
        self._relations = [
            self.variable(f"cos({a})") ** 2 + self.variable(f"sin({a})") ** 2 - 1 for a in angles + fixed_angles
        ]
        self._relations += [self.variable(name) ** 2 - p for model in models for name, p in model.roots.items()]

    def scalar(self, value: Fraction) -> fmpq_mpoly:
        return self._context.constant(value)

    def variable(self, name: str) -> fmpq_mpoly:
        return self._context.variable(name)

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
            return self._context.one / x
        self._denominators[name] = x
        return self.variable(name)

    def start(self, system: StationarySystem) -> list[fmpq_mpoly]:
        if not self._solves:
            return list(map(self.variable, system.variables))
        # The solution of L u = b is a null vector of [L, -b], divided by its last entry.
        last = len(system.rows)
        rows = [
            self._primitive(self._without_reciprocals(row | {last: -b})) for row, b in zip(system.rows, system.right)
        ]
        x = self._null_vector(rows, list(range(last + 1)))
        cells = {cell: x[k] for k, cell in enumerate(system.cells) if k in x}
        if system.is_symmetric:
            cells |= {(j, i): value for (i, j), value in cells.items()}
        numerators = [[i, j, self.write(value)] for (i, j), value in cells.items()]
        self.solutions[system.name] = ClosedForm(numerators=numerators, denominator=self.write(x[last]))
        scale = self.reciprocal(system.name, x[last])
        return [self.matmul(x.get(k, self.zero), scale) for k in range(last)]

    def _without_reciprocals(self, row: Mapping[C, fmpq_mpoly]) -> dict[C, fmpq_mpoly]:
        """The row times enough of each denominator to remove its reciprocal. Zero entries are dropped."""
        for name, denominator in reversed(self._denominators.items()):
            k = self._context.index[name]
            if (degree := max((int(x.degrees()[k]) for x in row.values()), default=0)) > 0:
                row = {column: self._homogenised(x, k, degree, denominator) for column, x in row.items()}
        return {column: x for column, x in row.items() if x}

    def _homogenised(self, x: fmpq_mpoly, k: int, degree: int, denominator: fmpq_mpoly) -> fmpq_mpoly:
        """x times denominator^degree, where the variable k stands for 1 / denominator. It uses Horner's rule."""
        total = self.zero
        for _ in range(degree + 1):
            x, coefficient = divmod(x, self._context.generator(k))
            total = self.matmul(total, denominator) + coefficient
        return total

    def gradient(self, x: fmpq_mpoly) -> dict[str, fmpq_mpoly]:
        """The nonzero derivatives of x, by coordinate. The chain rule is applied to reciprocals and to angles."""
        derivatives = self._partials(x)
        for name, denominator in reversed(self._denominators.items()):
            if name in derivatives:  # the chain rule, with d(1 / q) = -dq / q²
                rate = self.matmul(derivatives.pop(name), -(self.variable(name) ** 2))
                for inner, derivative in self._partials(denominator).items():
                    derivatives[inner] = derivatives.get(inner, self.zero) + self.matmul(rate, derivative)
        for angle, (cos, sin) in self._angles.items():
            by_cos, by_sin = derivatives.pop(f"cos({angle})", self.zero), derivatives.pop(f"sin({angle})", self.zero)
            if derivative := self.matmul(by_sin, cos) - self.matmul(by_cos, sin):
                derivatives[angle] = derivative
        return {
            self._label_of.get(name, name): derivative
            for name, derivative in derivatives.items()
            if name not in self._constants
        }

    def _partials(self, x: fmpq_mpoly) -> dict[str, fmpq_mpoly]:
        """The nonzero derivatives of x, with all variables taken as independent."""
        return {name: x.derivative(k) for k, (name, degree) in enumerate(zip(self.names, x.degrees())) if degree > 0}

    def write(self, x: fmpq_mpoly) -> Terms:
        """x as a certificate writes it."""
        return self._context.write(x)

    def kernel(
        self,
        rows: Sequence[Mapping[C, fmpq_mpoly]],
        values: Sequence[Mapping[C, flint.nmod]],
        columns: Sequence[C],
        prime: int,
    ) -> list[dict[C, fmpq_mpoly]]:
        """A basis of the null space of a matrix of polynomials, which is given by its sparse `rows`.

        `values` holds the same rows at a random point modulo `prime`. The null vectors there show on which columns each
        polynomial null vector is nonzero, so that the costly elimination sees only those.
        """
        return [self.solve(rows, values, support) for support in null_vectors(values, columns, prime)]

    def solve(
        self, rows: Sequence[Mapping[C, fmpq_mpoly]], values: Sequence[Mapping[C, flint.nmod]], support: Iterable[C]
    ) -> dict[C, fmpq_mpoly]:
        """The null vector on `support`, a minimal dependent set of columns. `values` is as in `kernel`."""
        columns = list(support)
        inside = set(columns)
        restricted = [{c: x for c, x in row.items() if c in inside and x} for row in rows]
        # The residues show cheaply which rows are independent. The shortest are taken, one fewer than the columns.
        echelon = SparseEchelon[C]()
        chosen: list[dict[C, fmpq_mpoly]] = []
        for k in sorted(range(len(restricted)), key=lambda k: sum(map(len, restricted[k].values()))):
            if len(chosen) + 1 >= len(columns):
                break
            if echelon.add({c: values[k][c] for c in restricted[k] if c in values[k]}):
                chosen.append(self._primitive(self._without_reciprocals(restricted[k])))
        return self._null_vector(chosen, columns)

    def _null_vector(self, rows: list[dict[C, fmpq_mpoly]], columns: list[C]) -> dict[C, fmpq_mpoly]:
        """The null vector of rows whose nullity is one, with whole coefficients and no common factor."""
        pivots = self._eliminate(rows)
        x = dict.fromkeys(set(columns) - dict(pivots).keys(), self._context.one)
        for column, row in reversed(pivots):
            total = sum((self.matmul(row[c], x[c]) for c in row if c != column), self.zero)
            scale, total = self._cofactors(row[column], total)
            if not scale.is_one():
                x = {c: self.matmul(value, scale) for c, value in x.items()}
            x[column] = -total
        x = self._primitive({column: x[column] for column in columns if x[column]})
        coefficients = [c for value in x.values() for c in value.coeffs()]
        scale = flint.fmpq(math.lcm(*(int(c.q) for c in coefficients)), math.gcd(*(int(c.p) for c in coefficients)))
        if coefficients[0] < 0:
            scale = -scale
        return {column: value * scale for column, value in x.items()}

    def _eliminate(self, rows: list[dict[C, fmpq_mpoly]]) -> list[tuple[C, dict[C, fmpq_mpoly]]]:
        """Triangularise the rows without fractions. The result lists each pivot's column and row."""
        pivots, rest, counts = [], [], Counter(column for row in rows for column in row)
        for row in rows:  # a constant that is the only entry in its column is a pivot with nothing to eliminate
            alone = [column for column, x in row.items() if counts[column] == 1 and x.is_constant()]
            if alone:
                pivots.append((alone[0], row))
            else:
                rest.append(row)
        rows = rest
        while rows := [row for row in rows if row]:
            k, column = _markowitz_pivot(rows)
            pivot = rows.pop(k)
            pivots.append((column, pivot))
            for k, row in enumerate(rows):
                if column in row:
                    row_factor, pivot_factor = self._cofactors(pivot[column], row[column])
                    combined = {c: self.matmul(x, row_factor) for c, x in row.items() if c != column}
                    for c, x in pivot.items():
                        if c != column:
                            combined[c] = combined.get(c, 0) - self.matmul(x, pivot_factor)
                    rows[k] = self._primitive({c: x for c, x in combined.items() if x})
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
        """The row, divided by the greatest common divisor of its entries."""
        common = self.zero
        for x in sorted(row.values(), key=len):
            if (common := self._gcd(common, x)).is_constant():
                return row
        return {column: x / common for column, x in row.items()}


def _markowitz_pivot(rows: Sequence[Mapping[C, fmpq_mpoly]]) -> tuple[int, C]:
    """The row and the column of the pivot that can create the fewest new terms.

    This is the rule of Markowitz (1957), with each entry weighted by its number of terms.
    """
    sizes = [sum(map(len, row.values())) for row in rows]
    in_column: dict[C, int] = {}  # the terms in each column
    beside: dict[C, int] = {}  # the terms in the other columns of the rows that meet it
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
