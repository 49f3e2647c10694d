"""The coefficients of the equations: functions of the observed moments, kept as formulas that are never expanded.

Expanding a rational function of the moments soon gives thousands of terms. So a coefficient is stored as a fraction
times powers of numbered *subexpressions*. The simplest subexpression is an observed moment. A sum becomes a new one
after its common factor is taken out, and equal sums share one number. For example,

    2 a b / c + 4 a d    is stored as    2 a s / c,    with the subexpression    s = b + 2 c d.

Products and quotients then only add exponents, and like terms cancel exactly.

Each coefficient also carries its residue, which is its value at one point modulo a prime. If the residue is not zero,
neither is the function, and we may divide by it. If the residue is zero, the function is probably zero, but that is no
proof. We never divide by such a coefficient, and drop it only after `zero_test.py` has proved it zero.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from operator import add, mul
from typing import Literal, NamedTuple

from flint import nmod

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..rings.echelon import solve_square

Ratio = int | Fraction
Powers = tuple[tuple[int, int], ...]  # each subexpression's number with its exponent, in order
Product = tuple[Ratio, Powers]


class Coefficient(NamedTuple):
    """A function of the observed moments: `ratio` times the `powers` of subexpressions, with its residue."""

    ratio: Ratio
    powers: Powers
    residue: nmod

    def times(self, other: Coefficient) -> Coefficient:
        return Coefficient(self.ratio * other.ratio, _merged(self.powers, other.powers), self.residue * other.residue)

    def over(self, other: Coefficient) -> Coefficient:
        powers = _merged(self.powers, tuple((subexpression, -n) for subexpression, n in other.powers))
        return Coefficient(_divided(self.ratio, other.ratio), powers, self.residue / other.residue)

    def negated(self) -> Coefficient:
        return Coefficient(-self.ratio, self.powers, -self.residue)


class Subexpression(NamedTuple):
    """A quantity that coefficients refer to by number. Its `kind` says how it is computed from its `parts`.

    - "given" is an observed moment or a constant, and "free" is a variable that a gauge lets us set. Neither has parts.
    - "sum" is the sum of the parts, and "value" is a solved parameter that equals its one part.
    - "root" is a root of the polynomial whose coefficients are the parts, lowest power first.
    - "solution" is entry `column` of the u that solves M u + b = 0, where the parts are the rows of [M b].
    """

    kind: Literal["given", "free", "sum", "value", "root", "solution"]
    variable: int | None = None
    parts: tuple[Product, ...] = ()
    column: int = 0


class CoefficientTable:
    """The numbered subexpressions of one derivation, with their residues modulo `prime`."""

    def __init__(self, prime: int) -> None:
        self.prime = prime
        self.subexpressions: list[Subexpression] = []
        self.residues: list[nmod] = []
        self._lengths: list[int] = []
        self._sums: dict[frozenset[tuple[Powers, Ratio]], int] = {}
        self.one = self.number(1)

    def number(self, ratio: Ratio) -> Coefficient:
        return Coefficient(ratio, (), nmod(ratio.numerator, self.prime) / ratio.denominator)

    def named(self, subexpression: Subexpression, residue: nmod, length: int = 1) -> Coefficient:
        """Add a subexpression of this many symbols, and return the coefficient that consists of it alone."""
        self.subexpressions.append(subexpression)
        self.residues.append(residue)
        self._lengths.append(length)
        return Coefficient(1, ((len(self.subexpressions) - 1, 1),), residue)

    def length(self, coefficients: Iterable[Coefficient]) -> int:
        """The number of symbols that it takes to write these coefficients out."""
        return sum(self._lengths[subexpression] * abs(n) for known in coefficients for subexpression, n in known.powers)

    def total(self, terms: Sequence[Coefficient]) -> Coefficient | None:
        """The sum of the terms, or None if they cancel. Without its common factor, it becomes a subexpression."""
        if len(terms) == 1:
            return terms[0]
        like_terms: dict[Powers, Ratio] = {}
        for term in terms:
            like_terms[term.powers] = like_terms.get(term.powers, 0) + term.ratio
        like_terms = {powers: ratio for powers, ratio in like_terms.items() if ratio}
        residue = sum((term.residue for term in terms[1:]), terms[0].residue)
        if len(like_terms) < 2:
            return next((Coefficient(ratio, powers, residue) for powers, ratio in like_terms.items()), None)
        common = _common(list(like_terms))
        inverse = tuple((subexpression, -n) for subexpression, n in common)
        rest = sorted((_merged(powers, inverse), ratio) for powers, ratio in like_terms.items())
        lead = rest[0][1]
        parts = tuple((_divided(ratio, lead), powers) for powers, ratio in rest)
        key = frozenset((powers, ratio) for ratio, powers in parts)
        if key not in self._sums:
            self._sums[key] = len(self.subexpressions)
            factor = self.residue(lead, common)
            own = residue / factor if factor else sum(self.residue(*part) for part in parts)
            length = sum(self._lengths[subexpression] * n for _, powers in parts for subexpression, n in powers)
            self.named(Subexpression("sum", parts=parts), own, length + 1)
        return Coefficient(lead, _merged(common, ((self._sums[key], 1),)), residue)

    def residue(self, ratio: Ratio, powers: Powers) -> nmod:
        residue = self.number(ratio).residue
        for subexpression, n in powers:
            residue *= self.residues[subexpression] ** n
        return residue


def _divided(a: Ratio, b: Ratio) -> Ratio:
    return a * b if b in (1, -1) else Fraction(a) / b


def _merged(a: Powers, b: Powers) -> Powers:
    """The powers of a product."""
    if not (a and b):
        return a or b
    powers = dict(a)
    for subexpression, n in b:
        if total := powers.pop(subexpression, 0) + n:
            powers[subexpression] = total
    return tuple(sorted(powers.items()))


def _common(products: list[Powers]) -> Powers:
    """The common factor of these products: each subexpression to its least exponent."""
    exponents = list(map(dict, products))
    least = (
        (subexpression, min([table.get(subexpression, 0) for table in exponents]))
        for subexpression in sorted(set[int]().union(*exponents))
    )
    return tuple((subexpression, n) for subexpression, n in least if n)


def dependencies(
    subexpressions: Sequence[Subexpression] | Mapping[int, Subexpression], products: Iterable[Product]
) -> dict[int, Subexpression]:
    """The subexpressions that the products depend on, each after its own parts, and otherwise the earliest first."""
    found: dict[int, Subexpression] = {}
    waiting = sorted({number for _, powers in products for number, _ in powers}, reverse=True)
    while waiting:
        inner = {x for _, powers in subexpressions[waiting[-1]].parts for x, _ in powers if x not in found}
        if inner:
            waiting += sorted(inner, reverse=True)
        else:
            found.setdefault(waiting[-1], subexpressions[waiting.pop()])
    return found


class Interpreter:
    """Evaluates subexpressions in any field: residues, floats, rational functions or SymPy's expressions.

    A subclass says what a number, a leaf and a root are. `run` then fills `values`.
    """

    def __init__(self) -> None:
        self.values: dict[int, Scalar] = {}
        self._solutions: dict[tuple[Product, ...], Sequence[Scalar]] = {}

    def number(self, ratio: Ratio) -> Scalar:
        raise NotImplementedError

    def leaf(self, number: int, subexpression: Subexpression) -> Scalar | None:
        """The value of a given or a free subexpression. For any other, None asks that it be computed from its parts."""
        raise NotImplementedError

    def root(self, number: int, coefficients: list[Scalar]) -> Scalar:
        raise NotImplementedError

    def solve(self, number: int, rows: list[list[Scalar]]) -> Sequence[Scalar]:
        """The u that solves M u + b = 0, from the rows of [M b]."""
        matrix = [{k: x for k, x in enumerate(row[:-1]) if x} for row in rows]
        return [each.get("", self.number(0)) for each in solve_square(matrix, [{"": -row[-1]} for row in rows])]

    def kept(self, number: int, subexpression: Subexpression, value: Scalar) -> Scalar:
        """The value that later subexpressions use for this one. A printer may give a name to a long formula."""
        return value

    def product(self, product: Product) -> Scalar:
        ratio, powers = product
        return reduce(mul, (self.values[subexpression] ** n for subexpression, n in powers), self.number(ratio))

    def run(self, subexpressions: Mapping[int, Subexpression]) -> None:
        for number, subexpression in subexpressions.items():
            value = self.leaf(number, subexpression)
            self.values[number] = self.kept(
                number, subexpression, self._compound(number, subexpression) if value is None else value
            )

    def _compound(self, number: int, subexpression: Subexpression) -> Scalar:
        if subexpression.kind != "solution":
            parts = list(map(self.product, subexpression.parts))
            return self.root(number, parts) if subexpression.kind == "root" else reduce(add, parts)
        if subexpression.parts not in self._solutions:
            parts, width = list(map(self.product, subexpression.parts)), int(len(subexpression.parts) ** 0.5) + 1
            self._solutions[subexpression.parts] = self.solve(
                number, [parts[k : k + width] for k in range(0, len(parts), width)]
            )
        return self._solutions[subexpression.parts][subexpression.column]
