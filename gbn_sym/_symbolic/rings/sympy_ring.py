"""SymPy's polynomial ring, the backend on which the prover verifies every polynomial identity."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

import sympy
from sympy.polys.rings import PolyElement, PolyRing

from ..budget import Undecided, spend
from .scalars import ScalarRing
from .stationary import StationarySystem
from .variables import ClosedForm, ModelVariables, Terms, symbol_of

_CACHED_TERMS = 200  # results are cached only for operands this short, since the cache keeps them all in memory
_LONG_FACTOR = 100  # terms, beyond which a single multiplication is slow enough to check the clock within it


@lru_cache(64)
def _ring(size: int) -> PolyRing:
    """A ring with this many variables. SymPy compiles code for each ring, so one of each size serves every model."""
    return PolyRing([sympy.Dummy() for _ in range(size)], sympy.QQ)


class SympyRing(ScalarRing):
    """The polynomials in these variables, reduced by sin² = 1 - cos² and by sqrt(p)² = p.

    A reciprocal is an auxiliary variable. So is each entry of a stationary start that is not among the `solutions`.
    """

    is_symbolic = True

    def __init__(
        self, variables: Iterable[str], models: Sequence[ModelVariables], solutions: Mapping[str, ClosedForm]
    ) -> None:
        self.solutions = solutions
        self.denominators: dict[str, PolyElement] = {}  # by the variable for the reciprocal
        self._labels = {label for model in models for label in model.labels}
        self._substitutions = {label: name for model in models for label, name in model.substitutions.items()}
        self._angles = {angle for model in models for angle in model.angles}

        # The derivative of t in exp(t) is 1 / exp(t), which needs a variable of its own.
        reciprocals = [f"#1/{name}" for name in self._substitutions.values() if name.startswith("exp")]
        self._names = sorted([*variables, *reciprocals])
        spend(len(self._names) ** 2 // 100)
        self._ring = _ring(max(len(self._names), 1))
        self._number = {name: k for k, name in enumerate(self._names)}
        self.zero = self._ring.zero

        all_angles = self._angles.union(*(model.fixed_angles for model in models))
        squares = {f"sin({a})": 1 - self.variable(f"cos({a})") ** 2 for a in all_angles}
        squares |= {name: self._ring(p) for model in models for name, p in model.roots.items()}
        self._squares = {self._number[name]: square for name, square in squares.items()}

        # Both caches are keyed by the ids of polynomials. They also hold those polynomials, so that no id is reused.
        self._results: dict[Hashable, tuple[PolyElement, tuple[PolyElement, ...]]] = {}
        self._gradients: dict[int, tuple[PolyElement, dict[str, PolyElement]]] = {}

    def adjoin(self, name: str, square: PolyElement) -> None:
        """Declare that the variable `name` is a square root of `square`."""
        self._squares[self._number[name]] = square

    def scalar(self, value: Fraction) -> PolyElement:
        return self._ring.ground_new(sympy.QQ(value.numerator, value.denominator))

    def variable(self, name: str) -> PolyElement:
        """The polynomial for a variable.

        A function whose identifiability is in question may hold t as well as the variable that is substituted for t.
        With `exp(t)` or `log(t)` the two are algebraically independent. With `sqrt(t)`, t is the square of that
        variable.
        """
        if self._substitutions.get(name, "").startswith("sqrt"):
            return self.variable(self._substitutions[name]) ** 2
        return self._ring.gens[self._number[name]]

    def matmul(self, a: PolyElement, b: PolyElement) -> PolyElement:
        return self._cached(("*", id(a), id(b)), lambda: self.dot([(a, b)]), a, b)

    def add(self, a: PolyElement, b: PolyElement) -> PolyElement:
        return self._cached(("+", id(a), id(b)), lambda: a + b, a, b)

    def reciprocal(self, name: str, x: PolyElement) -> PolyElement:
        if self.vanishes(x):
            raise Undecided("a denominator is zero")
        if x.is_ground:
            return self._ring.ground_new(1 / x.LC)
        self.denominators[name] = x
        return self.variable(name)

    def start(self, system: StationarySystem) -> list[PolyElement]:
        if system.name not in self.solutions:
            return list(map(self.variable, system.variables))
        solution = self.solutions[system.name]
        scale = self.reciprocal(system.name, self.read(solution["denominator"]))
        numerators = {(i, j): self.read(terms) for i, j, terms in solution["numerators"]}
        return [self.matmul(numerators.get(cell, self.zero), scale) for cell in system.cells]

    def vanishes(self, x: PolyElement) -> bool:
        """Whether x is zero once each reciprocal is replaced by its value and the denominators are cleared."""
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

    def _cached(self, key: Hashable, compute: Callable[[], PolyElement], *operands: PolyElement) -> PolyElement:
        """The result of `compute`, which is computed only once if the operands are short.

        A network with repeated structure asks for the same results at every step. It gets the very same objects, which
        lets callers recognise repeated equations by their ids.
        """
        if sum(map(len, operands)) > _CACHED_TERMS:
            return compute()
        if key not in self._results:
            self._results[key] = compute(), operands
        return self._results[key][0]

    def dot(self, pairs: Iterable[tuple[PolyElement, PolyElement]]) -> PolyElement:
        """The sum of the products of these pairs. It is accumulated in place, since SymPy's + copies the whole sum."""
        total, times = self._ring.zero, self._ring.monomial_mul
        for a, b in pairs:
            spend(len(a) * len(b) * (1 + len(self._names) // 64))
            for m, x in a.items():
                if len(b) > _LONG_FACTOR:
                    spend(0)  # only to check the clock
                for n, y in b.items():
                    monomial = times(m, n)
                    total[monomial] = total[monomial] + x * y if monomial in total else x * y
        total.strip_zero()
        return self._reduced(total)

    def _reduced(self, x: PolyElement) -> PolyElement:
        """x with the square of each sine and each root replaced, until none is left."""
        for k, square in self._squares.items():
            while high := {(*m[:k], m[k] - 2, *m[k + 1 :]): c for m, c in x.items() if m[k] > 1}:
                spend(len(x))
                x = x.new({m: c for m, c in x.items() if m[k] < 2}) + x.new(high) * square
        return x

    def gradient(self, x: PolyElement) -> dict[str, PolyElement]:
        """The nonzero derivatives of x, by coordinate. They are cached, since each gauge needs them again."""
        if id(x) not in self._gradients:
            self._gradients[id(x)] = x, self._by_coordinate(self._partials(x))
        return self._gradients[id(x)][1]

    def _by_coordinate(self, derivatives: dict[str, PolyElement]) -> dict[str, PolyElement]:
        """Turn derivatives in the variables into derivatives in the coordinates, by the chain rule."""
        for name, denominator in reversed(self.denominators.items()):
            if name in derivatives:  # d(1 / q) = -dq / q²
                rate = self.dot([(derivatives.pop(name), -(self.variable(name) ** 2))])
                for inner, derivative in self._partials(denominator).items():
                    derivatives[inner] = derivatives.get(inner, self.zero) + self.dot([(rate, derivative)])
        for angle in self._angles:
            cos, sin = f"cos({angle})", f"sin({angle})"
            if cos in derivatives or sin in derivatives:
                by_cos, by_sin = derivatives.pop(cos, self.zero), derivatives.pop(sin, self.zero)
                derivatives[angle] = self.dot([(by_sin, self.variable(cos)), (by_cos, -self.variable(sin))])
        for label, name in self._substitutions.items():
            if label in derivatives:  # with u = exp(t), dt = du / u; with u = log(t), dt = t du
                is_exp = name.startswith("exp")
                rate = self.reciprocal(f"#1/{name}", self.variable(name)) if is_exp else self.variable(label)
                derivatives[label] = self.dot([(derivatives[label], rate)])
            if name in derivatives:
                derivatives[label] = derivatives.get(label, self.zero) + derivatives.pop(name)
        return derivatives

    def _partials(self, x: PolyElement) -> dict[str, PolyElement]:
        """The nonzero derivatives of x, with all variables taken as independent."""
        present = [k for k, powers in enumerate(zip(*x)) if any(powers)]
        spend(len(x) * len(present) // 4)
        return {self._names[k]: x.diff(k) for k in present}

    def along(self, x: PolyElement, field: Mapping[str, PolyElement]) -> list[tuple[PolyElement, PolyElement]]:
        """The pairs whose products add up to the derivative of x along a vector field."""
        return [(derivative, field[label]) for label, derivative in self.gradient(x).items() if label in field]

    def is_explicit(self, x: PolyElement) -> bool:
        """Whether x depends on no unknown function and on no stationary start that is left unsolved."""
        return not any(name.startswith("#") for name in self.gradient(x))

    def read(self, terms: Terms) -> PolyElement:
        """The polynomial that a certificate writes as `terms`."""
        return self._cached(tuple(map(tuple, terms)), lambda: self._read(terms))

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
        """The terms of x, each as the list of its variables, with repeats, and its coefficient."""
        spend(len(x) * (1 + len(self._names) // 16))
        for exponents, c in x.items():
            names = [name for name, n in zip(self._names, exponents) if n for _ in range(n)]
            yield names, int(c.numerator) if c.denominator == 1 else Fraction(int(c.numerator), int(c.denominator))

    def expression(self, x: PolyElement) -> sympy.Expr:
        """x as a SymPy expression in the user's names, with reciprocals written as divisions."""
        symbols = [symbol_of(name, self._labels) for name in self._names] or [sympy.Dummy()]
        for name, denominator in self.denominators.items():
            symbols[self._number[name]] = 1 / denominator.as_expr(*symbols)
        return x.as_expr(*symbols)
