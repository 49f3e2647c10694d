"""SymPy's polynomial ring, the backend on which every identity is established."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

import sympy
from sympy.polys.rings import PolyElement, PolyRing

from ..budget import Undecided, spend
from ..proof.certificate import ClosedForm, Terms
from ..proof.functions import symbol_of
from ..proof.reading import Reading
from ..proof.start_system import StartSystem
from .scalars import Scalars

_SMALL = 200  # terms


@lru_cache(64)
def _ring(size: int) -> PolyRing:
    """SymPy compiles code for each ring, so one ring of each size serves every model."""
    return PolyRing([sympy.Dummy() for _ in range(size)], sympy.QQ)


class SympyRing(Scalars):
    """Polynomials in these variables, reduced by sin² = 1 - cos² and by the squares of the roots.

    A reciprocal is a variable, and so are the entries of a start that is not among the `solutions`.
    """

    is_symbolic = True

    def __init__(
        self, variables: Iterable[str], readings: Sequence[Reading], solutions: Mapping[str, ClosedForm]
    ) -> None:
        self.solutions = solutions
        self.denominators: dict[str, PolyElement] = {}
        self._labels = {label for reading in readings for label in reading.labels}
        self._changes = {label: name for reading in readings for label, name in reading.changes.items()}
        self._names = sorted([*variables, *(f"#1/{name}" for name in self._changes.values() if name[:3] == "exp")])
        spend(len(self._names) ** 2 // 100)
        self._ring, self._number = _ring(max(len(self._names), 1)), {name: k for k, name in enumerate(self._names)}
        self.zero, self._angles = self._ring.zero, {angle for reading in readings for angle in reading.angles}
        circles = self._angles.union(*(reading.fixed_angles for reading in readings))
        squares = {f"sin({a})": 1 - self.variable(f"cos({a})") ** 2 for a in circles}
        squares |= {name: self._ring(p) for reading in readings for name, p in reading.roots.items()}
        self._squares = {self._number[name]: square for name, square in squares.items()}
        self._results: dict[Hashable, tuple[PolyElement, tuple[PolyElement, ...]]] = {}
        self._slopes: dict[int, tuple[PolyElement, dict[str, PolyElement]]] = {}

    def adjoin(self, name: str, square: PolyElement) -> None:
        """Let this variable be a square root."""
        self._squares[self._number[name]] = square

    def scalar(self, value: Fraction) -> PolyElement:
        return self._ring.ground_new(sympy.QQ(value.numerator, value.denominator))

    def variable(self, name: str) -> PolyElement:
        """A function that is asked about may hold t beside f(t). They are algebraically independent, but for a root."""
        if self._changes.get(name, "").startswith("sqrt"):
            return self.variable(self._changes[name]) ** 2
        return self._ring.gens[self._number[name]]

    def matmul(self, a: PolyElement, b: PolyElement) -> PolyElement:
        return self._kept(("*", id(a), id(b)), lambda: self.dot([(a, b)]), a, b)

    def add(self, a: PolyElement, b: PolyElement) -> PolyElement:
        return self._kept(("+", id(a), id(b)), lambda: a + b, a, b)

    def reciprocal(self, name: str, x: PolyElement) -> PolyElement:
        if self.vanishes(x):
            raise Undecided("a denominator is zero")
        if x.is_ground:
            return self._ring.ground_new(1 / x.LC)
        self.denominators[name] = x
        return self.variable(name)

    def start(self, system: StartSystem) -> list[PolyElement]:
        if system.name not in self.solutions:
            return list(map(self.variable, system.variables))
        solution = self.solutions[system.name]
        scale = self.reciprocal(system.name, self.read(solution["denominator"]))
        numerators = {(i, j): self.read(terms) for i, j, terms in solution["numerators"]}
        return [self.matmul(numerators.get(cell, self.zero), scale) for cell in system.cells]

    def vanishes(self, x: PolyElement) -> bool:
        """Whether x is zero once its denominators are cleared."""
        for name, denominator in reversed(self.denominators.items()):
            k = self._number[name]
            spend(len(x))
            if powers := {m[k] for m in x} - {0}:
                total = self.zero
                for power in range(max(powers) + 1):
                    part = x.new({(*m[:k], 0, *m[k + 1 :]): c for m, c in x.items() if m[k] == power})
                    total = self.dot([(total, denominator)]) + part
                x = total
        return not x

    def _kept(self, key: Hashable, compute: Callable[[], PolyElement], *operands: PolyElement) -> PolyElement:
        """A network that repeats asks for the same small results at every step, and gets the very same objects."""
        if sum(map(len, operands)) > _SMALL:
            return compute()
        if key not in self._results:
            self._results[key] = compute(), operands  # which stay alive, so that their ids stay theirs
        return self._results[key][0]

    def dot(self, pairs: Iterable[tuple[PolyElement, PolyElement]]) -> PolyElement:
        """The sum of products. It is gathered in place, since SymPy's + copies the whole sum each time."""
        total, times = self._ring.zero, self._ring.monomial_mul
        for a, b in pairs:
            spend(len(a) * len(b) * (1 + len(self._names) // 64))
            for m, x in a.items():
                if len(b) > 100:
                    spend(0)  # only to look at the clock
                for n, y in b.items():
                    monomial = times(m, n)
                    total[monomial] = total[monomial] + x * y if monomial in total else x * y
        total.strip_zero()
        return self._reduced(total)

    def _reduced(self, x: PolyElement) -> PolyElement:
        for k, square in self._squares.items():
            while high := {(*m[:k], m[k] - 2, *m[k + 1 :]): c for m, c in x.items() if m[k] > 1}:
                spend(len(x))
                x = x.new({m: c for m, c in x.items() if m[k] < 2}) + x.new(high) * square
        return x

    def gradient(self, x: PolyElement) -> dict[str, PolyElement]:
        """The derivatives that are not zero, by coordinate. They are kept, as each gauge asks for them again."""
        if id(x) not in self._slopes:
            slopes = self._partials(x)
            for name, denominator in reversed(self.denominators.items()):
                if name in slopes:
                    rate = self.dot([(slopes.pop(name), -(self.variable(name) ** 2))])
                    for inner, slope in self._partials(denominator).items():
                        slopes[inner] = slopes.get(inner, self.zero) + self.dot([(rate, slope)])
            for a in self._angles:
                cos, sin = f"cos({a})", f"sin({a})"
                if cos in slopes or sin in slopes:
                    by_cos, by_sin = slopes.pop(cos, self.zero), slopes.pop(sin, self.zero)
                    slopes[a] = self.dot([(by_sin, self.variable(cos)), (by_cos, -self.variable(sin))])
            for label, name in self._changes.items():
                if label in slopes:  # with u = exp(t), dt = du / u; with u = log(t), dt = t du
                    is_exp = name.startswith("exp")
                    rate = self.reciprocal(f"#1/{name}", self.variable(name)) if is_exp else self.variable(label)
                    slopes[label] = self.dot([(slopes[label], rate)])
                if name in slopes:
                    slopes[label] = slopes.get(label, self.zero) + slopes.pop(name)
            self._slopes[id(x)] = x, slopes
        return self._slopes[id(x)][1]

    def _partials(self, x: PolyElement) -> dict[str, PolyElement]:
        present = [k for k, powers in enumerate(zip(*x)) if any(powers)]
        spend(len(x) * len(present) // 4)
        return {self._names[k]: x.diff(k) for k in present}

    def along(self, x: PolyElement, field: Mapping[str, PolyElement]) -> list[tuple[PolyElement, PolyElement]]:
        """The terms of the derivative of x along a vector field."""
        return [(slope, field[label]) for label, slope in self.gradient(x).items() if label in field]

    def is_explicit(self, x: PolyElement) -> bool:
        """Whether x is a rational function that is written out, with no unknown function and no unsolved start."""
        return not any(name.startswith("#") for name in self.gradient(x))

    def read(self, terms: Terms) -> PolyElement:
        return self._kept(tuple(map(tuple, terms)), lambda: self._read(terms))

    def _read(self, terms: Terms) -> PolyElement:
        spend(len(terms) * (1 + len(self._names) // 16))
        total = self._ring.zero
        for coefficient, *names in terms:
            exponents = [0] * self._ring.ngens
            for name in names:
                exponents[self._number[name]] += 1
            top, _, bottom = coefficient.partition("/")
            total[tuple(exponents)] = total.get(tuple(exponents), 0) + sympy.QQ(int(top), int(bottom or 1))
        total.strip_zero()
        return self._reduced(total)

    def terms(self, x: PolyElement) -> Iterator[tuple[list[str], int | Fraction]]:
        """Each term's variables, with repeats, and its coefficient."""
        spend(len(x) * (1 + len(self._names) // 16))
        for exponents, c in x.items():
            names = [name for name, n in zip(self._names, exponents) if n for _ in range(n)]
            yield names, int(c.numerator) if c.denominator == 1 else Fraction(int(c.numerator), int(c.denominator))

    def expression(self, x: PolyElement) -> sympy.Expr:
        """In the user's names."""
        symbols = [symbol_of(name, self._labels) for name in self._names] or [sympy.Dummy()]
        for name, denominator in self.denominators.items():
            symbols[self._number[name]] = 1 / denominator.as_expr(*symbols)
        return x.as_expr(*symbols)
