"""Polynomials with rational coefficients, their derivatives, and variables that polynomial equations define."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple, TypeAlias

from .strict import MAX_DEGREE, Exhausted, InvalidCertificate, Json, Number, rational, require, spend, typed

UNIT = "#i"  # the imaginary unit; names that start with # are never parameters
Monomial = tuple[str, ...]
Operand: TypeAlias = "Poly | Number | str"  # text names a variable


class Poly:
    """A polynomial, as {sorted tuple of variables: coefficient}. It is never changed once made."""

    def __init__(self, terms: Mapping[Monomial, Number]) -> None:
        self.terms = {monomial: c for monomial, c in terms.items() if c}

    @classmethod
    def of(cls, value: Operand) -> Poly:
        if isinstance(value, Poly):
            return value
        return cls({(value,): 1} if isinstance(value, str) else {(): value})

    @classmethod
    def read(cls, terms: Json, variables: Collection[str]) -> Poly:
        """Read a polynomial in these variables from [[coefficient, variable, variable, ...], ...]."""
        found: dict[Monomial, Number] = {}
        for term in typed(terms, list, "a polynomial"):
            coefficient, *names = typed(term, list, "a term") or [None]
            spend(len(term))
            require(all(type(name) is str and name in variables for name in names), "a term has an unknown variable")
            monomial = tuple(sorted(names))
            found[monomial] = found.get(monomial, 0) + rational(coefficient)
        return cls(found)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: Operand) -> Poly:
        if not other:
            return self
        if not self:
            return Poly.of(other)
        terms, more = dict(self.terms), Poly.of(other).terms
        spend(len(terms) // 4 + len(more))
        for monomial, c in more.items():
            terms[monomial] = terms.get(monomial, 0) + c
        return Poly(terms)

    def __mul__(self, other: Operand) -> Poly:
        short, long = sorted((self.terms, Poly.of(other).terms), key=len)
        degree, bits = map(sum, zip(_extent(short), _extent(long)))
        if degree > MAX_DEGREE:
            raise Exhausted("a polynomial's degree is past the limit of size")
        spend(len(short) * len(long) * (1 + degree // 32 + bits**2 // 10**6))
        terms: dict[Monomial, Number] = {}
        for m, a in short.items():
            spend(0)  # only to look at the clock
            for n, b in long.items():
                monomial = tuple(sorted(m + n))
                terms[monomial] = terms.get(monomial, 0) + a * b
        return Poly(terms)

    def __sub__(self, other: Operand) -> Poly:
        return self + Poly.of(other) * -1

    @property
    def variables(self) -> set[str]:
        return {name for monomial in self.terms for name in monomial}

    def at(self, point: Mapping[str, Number], modulus: int = 0) -> Number:
        """The exact value; or with a modulus, the residue at a point of residues."""
        total: Number = 0
        for monomial, c in self.terms.items():
            value = residue(c, modulus)
            spend(1 + len(monomial) * (1 if modulus else len(monomial)))
            for name in monomial:
                require(name in point, "the evidence needs the value of a function that is not polynomial")
                value = value * point[name] % modulus if modulus else value * point[name]
            total += value
        return total % modulus if modulus else total

    def partials(self, names: Collection[str] | None = None) -> dict[str, Poly]:
        """The partial derivatives in these variables, or in all that occur."""
        found: dict[str, dict[Monomial, Number]] = {}
        for monomial, c in self.terms.items():
            spend(len(monomial) ** 2 // 8)
            for k, name in enumerate(monomial):
                if names is None or name in names:
                    terms, rest = found.setdefault(name, {}), monomial[:k] + monomial[k + 1 :]
                    terms[rest] = terms.get(rest, 0) + c
        return {name: Poly(terms) for name, terms in found.items()}

    def reduced(self, squares: Mapping[str, Poly]) -> Poly:
        """The normal form in which the square of each of these variables is replaced by its entry in `squares`."""
        result = self
        for name, square in squares.items():
            powers: dict[int, dict[Monomial, Number]] = {}
            for monomial, c in result.terms.items():
                half = monomial.count(name) // 2
                k = monomial.index(name) if half else 0
                powers.setdefault(half, {})[monomial[:k] + monomial[k + 2 * half :]] = c
            if any(powers):
                result = Poly({})
                for half in range(max(powers), -1, -1):
                    result = result * square + Poly(powers.get(half, {}))
        return result

    def cleared(self, name: str, denominator: Poly) -> Poly:
        """Substitute 1 / denominator for `name`, and multiply by the power of the denominator that clears it."""
        powers: dict[int, dict[Monomial, Number]] = {}
        spend(len(self.terms))
        for monomial, c in self.terms.items():
            powers.setdefault(monomial.count(name), {})[tuple(x for x in monomial if x != name)] = c
        result = ZERO
        for power in range(min(powers, default=0), max(powers, default=0) + 1):
            result = result * denominator + Poly(powers.get(power, {}))
        return result


def numbered(prefix: str, polynomials: Json, variables: Collection[str]) -> dict[str, Poly]:
    """Read a list of polynomials, and name them with the prefix and their numbers from 1."""
    return {f"{prefix}{k}": Poly.read(x, variables) for k, x in enumerate(typed(polynomials, list, "a list"), 1)}


def gradient(x: Poly, angles: set[str], wanted: Collection[str] | None = None) -> dict[str, Poly]:
    """The derivatives of a polynomial in the coordinates. An angle moves its cosine and its sine."""
    parts = x.partials(None if angles else wanted)
    for label in angles:
        cos, sin = f"cos({label})", f"sin({label})"
        if cos in parts or sin in parts:
            parts[label] = parts.pop(sin, ZERO) * cos - parts.pop(cos, ZERO) * sin
    return parts


def along(x: Poly, field: Mapping[str, Poly], angles: set[str]) -> Poly:
    """The derivative of a polynomial along a vector field."""
    return sum((d * field[label] for label, d in gradient(x, angles, field).items() if label in field), ZERO)


def _extent(terms: Mapping[Monomial, Number]) -> tuple[int, int]:
    """The degree, and the length in bits of the longest coefficient."""
    bits = max((c.numerator.bit_length() + c.denominator.bit_length() for c in terms.values()), default=0)
    return max(map(len, terms), default=0), bits


def residue(value: Number, modulus: int) -> Number:
    """A fraction modulo a prime. With the modulus 0, it is returned as it is."""
    if not modulus:
        return value
    if value.denominator % modulus == 0:
        raise InvalidCertificate("the modulus divides a denominator")
    return value.numerator * pow(value.denominator, -1, modulus) % modulus


ZERO = Poly({})


class Definition(NamedTuple):
    """Variables that linear equations define: a reciprocal, or the entries of a stationary start.

    There are as many relations as names. Each relation is zero, and is linear in these names given the earlier ones.
    """

    names: list[str]
    relations: list[Poly]
