"""Null vectors of polynomial matrices: their supports modulo a prime, then their entries by sparse elimination."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import flint

from .._checker.algebra import Echelon, Poly, residue
from .._checker.strict import Exhausted, spend
from .._checker.system import Point, System, Vector
from .._recursion import Recursion

_TERMS = 200_000  # a single operation on larger polynomials could overrun the time budget
_PRODUCTS = 40_000_000


class Ring:
    """FLINT polynomials in some variables. It is also the backend on which the recursion runs on scalar nodes."""

    def __init__(self, variables: Iterable[str], point: Point) -> None:
        self.names, self.point = sorted(variables), point
        self.number = {name: k for k, name in enumerate(self.names)}
        rng = random.Random(0)  # the output of an unknown function is like any other number
        self._at = {name: point.residues.get(name, rng.randrange(point.modulus)) for name in self.names}
        self._lifted: dict[int, tuple[Poly, Any]] = {}

    @cached_property
    def context(self) -> Any:
        spend(len(self.names) ** 2 // 100)  # FLINT's exponent vectors are dense
        return flint.fmpq_mpoly_ctx.get(("x", max(len(self.names), 1)), "deglex")

    @cached_property
    def angles(self) -> dict[str, tuple[Any, Any]]:
        return {a: (self._generator(f"cos({a})"), self._generator(f"sin({a})")) for a in sorted(self.point.angles)}

    @cached_property
    def relations(self) -> list[Any]:
        circles = [sin * sin + cos * cos - 1 for cos, sin in self.angles.values()]
        return circles + [self._generator(name) ** 2 - q for name, q in self.point.roots.items() if name in self.number]

    def _generator(self, name: str) -> Any:
        return self.context.gen(self.number[name])

    @classmethod
    def holding(cls, polynomials: Iterable[Poly], point: Point) -> Ring:
        variables = set().union(*(x.variables for x in {id(x): x for x in polynomials}.values()))
        return cls(variables | {f"{f}({a})" for a in point.angles for f in ("cos", "sin")}, point)

    @classmethod
    def of(cls, systems: Iterable[System], point: Point) -> Ring:
        return cls.holding((x for s in systems for row in (*s.A, *s.noise, s.offset) for x in row.values()), point)

    def lift(self, x: Poly) -> Any:
        if id(x) not in self._lifted:
            total = self.context.constant(0)
            for monomial, c in x.terms.items():
                spend(len(monomial) + len(total) // 100)
                total += math.prod(map(self._generator, monomial), start=flint.fmpq(c.numerator, c.denominator))
            self._lifted[id(x)] = x, total
        return self._lifted[id(x)][1]

    def lower(self, x: Any) -> Poly:
        terms = {}
        for exponents, c in x.terms():
            spend(1 + len(self.names) // 8)
            monomial = tuple(name for name, power in zip(self.names, exponents) if power for _ in range(power))
            terms[monomial] = int(c.p) if c.q == 1 else Fraction(int(c.p), int(c.q))
        return Poly(terms)

    def residue(self, x: Any) -> int:
        spend(1 + len(x) * len(self.names) // 16)
        terms = {exponents: residue(Fraction(int(c.p), int(c.q)), self.point.modulus) for exponents, c in x.terms()}
        modular = flint.nmod_mpoly_ctx.get(self.context.names(), self.point.modulus, "deglex")
        return int(modular.from_dict(terms)(*self._at.values() or [0]))

    def value(self, x: Poly) -> int:
        """The residue of a polynomial that has not been lifted."""
        return x.at(self._at, self.point.modulus)

    def derivative(self, x: Any, label: str) -> Any:
        if label in self.angles:
            cos, sin = self.angles[label]
            return self.matmul(self.derivative(x, f"sin({label})"), cos) - self.derivative(x, f"cos({label})") * sin
        return x.derivative(self.number[label]) if label in self.number else self.context.constant(0)

    def matmul(self, a: Any, b: Any) -> Any:
        if len(a) * len(b) > _PRODUCTS or max(len(a), len(b)) > _TERMS:
            raise Exhausted("the polynomials grew past the limit of size")
        spend(len(a) * len(b) // 200)
        product = a * b
        for relation in self.relations:
            product %= relation
        return product

    def add(self, a: Any, b: Any) -> Any:
        return a + b

    def transpose(self, a: Any) -> Any:
        return a

    conj = transpose

    def recursion(self, system: System) -> Recursion:
        edges, noise = (
            [{i: self.lift(x) for i, x in row.items()} for row in rows] for rows in (system.A, system.noise)
        )
        return Recursion(self, edges, noise)  # type: ignore[arg-type]

    def residues(self, rows: Sequence[Vector]) -> list[Vector]:
        return [{column: self.residue(x) for column, x in row.items()} for row in rows]

    def kernel(self, rows: Sequence[Vector], columns: Sequence[Any]) -> list[Vector]:
        """A basis of the null space of a matrix, given by its sparse rows."""
        values = self.residues(rows)
        vectors = (self.solve(rows, values, support) for support in null_vectors(values, columns, self.point.modulus))
        return [{column: self.lower(x) for column, x in vector.items()} for vector in vectors]

    def solve(self, rows: Sequence[Vector], values: Sequence[Vector], support: Iterable[Any]) -> Vector:
        """The null vector on a minimal dependent set of columns. `values` are the rows' residues."""
        columns, echelon, chosen = list(support), Echelon(self.point.modulus), list[Vector]()
        inside = set(columns)
        cut = [{c: x for c, x in row.items() if c in inside and x} for row in rows]
        for k in sorted(range(len(cut)), key=lambda k: sum(map(len, cut[k].values()))):
            if len(chosen) + 1 < len(columns) and cut[k] and echelon.add({c: values[k][c] for c in cut[k]}):
                chosen.append(self._primitive(cut[k]))
        pivots = self._eliminate(chosen)
        x = {column: self.context.constant(1) for column in columns if column not in dict(pivots)}
        for column, row in reversed(pivots):
            total = sum((self.matmul(row[c], x[c]) for c in row if c != column), self.context.constant(0))
            scale, total = self._cofactors(row[column], total)
            x = {c: self.matmul(value, scale) for c, value in x.items()} | {column: -total}
        x = self._primitive({column: x[column] for column in columns if x[column]})
        coefficients = [c for value in x.values() for c in value.coeffs()]
        scale = flint.fmpq(math.lcm(*(int(c.q) for c in coefficients)), math.gcd(*(int(c.p) for c in coefficients)))
        return {column: value * (scale if coefficients[0] > 0 else -scale) for column, value in x.items()}

    def _eliminate(self, rows: list[Vector]) -> list[tuple[Any, Vector]]:
        """Fraction-free elimination. Each pivot is the one that threatens the least growth (Markowitz)."""
        pivots = []
        while rows := [row for row in rows if row]:
            sizes = [sum(map(len, row.values())) for row in rows]
            burden: dict[Any, list[int]] = {}
            for row, size in zip(rows, sizes):
                spend(len(row))
                for column, x in row.items():
                    totals = burden.setdefault(column, [0, 0])
                    totals[0] += len(x)
                    totals[1] += size - len(x)
            _, k, column = min(
                (
                    ((burden[c][0] - len(x)) * (size - len(x)) + len(x) * (burden[c][1] - size + len(x)), k, c)
                    for k, (row, size) in enumerate(zip(rows, sizes))
                    for c, x in row.items()
                ),
                key=lambda option: option[0],
            )
            pivot = rows.pop(k)
            pivots.append((column, pivot))
            for k, row in enumerate(rows):
                if column in row:
                    keep, take = self._cofactors(pivot[column], row[column])
                    mixed = {c: self.matmul(x, keep) for c, x in row.items() if c != column}
                    mixed.update({c: mixed.get(c, 0) - self.matmul(x, take) for c, x in pivot.items() if c != column})
                    rows[k] = self._primitive({c: x for c, x in mixed.items() if x})
        return pivots

    def _gcd(self, a: Any, b: Any) -> Any:
        if max(len(a), len(b)) > _TERMS:
            raise Exhausted("the polynomials grew past the limit of size")
        spend(len(a) + len(b))
        return a.gcd(b)

    def _cofactors(self, a: Any, b: Any) -> tuple[Any, Any]:
        common = self._gcd(a, b)
        return a / common, b / common

    def _primitive(self, row: Vector) -> Vector:
        common = self.context.constant(0)
        for x in sorted(row.values(), key=len):
            if (common := self._gcd(common, x)).is_constant():
                return row
        return {column: x / common for column, x in row.items()}


def null_vectors(rows: Iterable[Vector], columns: Sequence[Any], modulus: int) -> Iterator[Vector]:
    """The reduced basis of the null space on these columns. Later columns are the free ones where possible."""
    place, rows = {column: k for k, column in enumerate(columns)}, list(rows)
    spend(len(rows) * len(place) * (1 + min(len(rows), len(place)) // 100) // 8)
    matrix = flint.nmod_mat(len(rows), len(place), modulus) if modulus else flint.fmpq_mat(len(rows), len(place))
    for i, row in enumerate(rows):
        for column in row.keys() & place.keys():
            x = row[column]
            matrix[i, place[column]] = x if modulus else flint.fmpq(x.numerator, x.denominator)
    reduced, pivots = matrix.rref()[0], list[Any]()
    for k, column in enumerate(columns):
        if len(pivots) < len(rows) and reduced[len(pivots), k]:
            pivots.append(column)
        else:
            entries = ((pivot, -reduced[i, k]) for i, pivot in enumerate(pivots))
            yield {pivot: int(x) if modulus else Fraction(int(x.p), int(x.q)) for pivot, x in entries if x} | {
                column: 1
            }


def write(x: Poly) -> list[list[str]]:
    return [[str(c), *monomial] for monomial, c in x.terms.items()]


def write_vector(system: System, vector: Vector) -> list[Any]:
    return [[list(system.coordinates[j]), write(x)] for j, x in vector.items()]
