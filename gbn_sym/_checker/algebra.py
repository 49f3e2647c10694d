"""Exact algebra: polynomials with rational coefficients, and elimination."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from fractions import Fraction
from typing import Any

from .strict import MAX_DEGREE, Exhausted, InvalidCertificate, rational, require, spend, typed

UNIT = "#i"  # the imaginary unit; names that start with # are never parameters
Monomial = tuple[str, ...]


class Poly:
    """A polynomial, as {sorted tuple of variables: coefficient}. It is never changed once made."""

    def __init__(self, terms: Mapping[Monomial, Any]) -> None:
        self.terms = {monomial: c for monomial, c in terms.items() if c}

    @classmethod
    def of(cls, value: Any) -> Poly:
        return value if isinstance(value, Poly) else cls({(value,): 1} if isinstance(value, str) else {(): value})

    @classmethod
    def read(cls, terms: Any, variables: Collection[str]) -> Poly:
        """From [[coefficient, variable, variable, ...], ...]."""
        found: dict[Monomial, Any] = {}
        for term in typed(terms, list, "a polynomial"):
            coefficient, *names = typed(term, list, "a term") or [None]
            spend(len(term))
            require(all(type(name) is str and name in variables for name in names), "a term has an unknown variable")
            monomial = tuple(sorted(names))
            found[monomial] = found.get(monomial, 0) + rational(coefficient)
        return cls(found)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: Any) -> Poly:
        if not other or not self:
            return self if not other else Poly.of(other)
        terms, more = dict(self.terms), Poly.of(other).terms
        spend(len(terms) // 4 + len(more))
        for monomial, c in more.items():
            terms[monomial] = terms.get(monomial, 0) + c
        return Poly(terms)

    def __mul__(self, other: Any) -> Poly:
        short, long = sorted((self.terms, Poly.of(other).terms), key=len)
        degree, bits = map(sum, zip(_extent(short), _extent(long)))
        if degree > MAX_DEGREE:
            raise Exhausted("a polynomial's degree is past the limit of size")
        spend(len(short) * len(long) * (1 + degree // 32 + bits**2 // 10**6))
        terms: dict[Monomial, Any] = {}
        for m, a in short.items():
            spend(0)  # only to look at the clock
            for n, b in long.items():
                monomial = tuple(sorted(m + n))
                terms[monomial] = terms.get(monomial, 0) + a * b
        return Poly(terms)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Poly:
        return self + other * -1

    @property
    def variables(self) -> set[str]:
        return {name for monomial in self.terms for name in monomial}

    def at(self, point: Mapping[str, Any], modulus: int = 0) -> Any:
        """The exact value; or with a modulus, the residue at a point of residues."""
        total = 0
        for monomial, c in self.terms.items():
            value = residue(c, modulus)
            spend(1 + len(monomial) * (1 if modulus else len(monomial)))
            for name in monomial:
                require(name in point, "the evidence needs the value of a function that is not polynomial")
                value = value * point[name] % modulus if modulus else value * point[name]
            total += value
        return total % modulus if modulus else total

    def partials(self, names: Collection[str] | None = None) -> dict[str, Poly]:
        found: dict[str, dict[Monomial, Any]] = {}
        for monomial, c in self.terms.items():
            spend(len(monomial) ** 2 // 8)
            for k, name in enumerate(monomial):
                if names is None or name in names:
                    terms, rest = found.setdefault(name, {}), monomial[:k] + monomial[k + 1 :]
                    terms[rest] = terms.get(rest, 0) + c
        return {name: Poly(terms) for name, terms in found.items()}

    def reduced(self, squares: Mapping[str, Poly]) -> Poly:
        """The normal form in which the square of each of these variables is replaced."""
        result = self
        for name, square in squares.items():
            powers: dict[int, dict[Monomial, Any]] = {}
            for monomial, c in result.terms.items():
                half = monomial.count(name) // 2
                k = monomial.index(name) if half else 0
                powers.setdefault(half, {})[monomial[:k] + monomial[k + 2 * half :]] = c
            if any(powers):
                result = Poly({})
                for half in range(max(powers), -1, -1):
                    result = result * square + Poly(powers.get(half, {}))
        return result


def _extent(terms: Mapping[Monomial, Any]) -> tuple[int, int]:
    """The degree, and the length in bits of the longest coefficient."""
    bits = max((c.numerator.bit_length() + c.denominator.bit_length() for c in terms.values()), default=0)
    return max(map(len, terms), default=0), bits


def residue(value: Any, modulus: int) -> Any:
    if not modulus:
        return value
    if value.denominator % modulus == 0:
        raise InvalidCertificate("the modulus divides a denominator")
    return value.numerator * pow(value.denominator, -1, modulus) % modulus


def is_prime(n: int) -> bool:
    """Miller-Rabin with the bases that make it exact below 2**64."""
    bases = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)
    if n < 2 or n in bases:
        return n in bases
    twos = ((n - 1) & (1 - n)).bit_length() - 1
    odd = (n - 1) >> twos
    return all(pow(a, odd, n) == 1 or any(pow(a, odd << r, n) == n - 1 for r in range(twos)) for a in bases)


class Echelon:
    """Sparse rows in echelon form, over the rationals or modulo a prime. `order` ranks columns as pivots."""

    def __init__(self, modulus: int = 0, order: Callable[[Any], Any] | None = None) -> None:
        self.modulus, self.order = modulus, order
        self.rows: dict[Any, dict[Any, Any]] = {}  # by pivot; each is zero on the pivots before it

    def add(self, row: Mapping[Any, Any]) -> bool:
        """Add a row unless it depends on the earlier ones."""
        p, rest = self.modulus, dict(row)
        spend(1 + len(self.rows) // 8)
        for pivot, other in self.rows.items():
            if pivot in rest and (factor := rest[pivot] % p if p else rest[pivot]):
                spend(len(other) // 4 if p else len(other) * (1 + factor.denominator.bit_length() // 100))
                for column, value in other.items():
                    rest[column] = rest.get(column, 0) - factor * value
        rest = {column: r for column, value in rest.items() if (r := value % p if p else value)}
        if rest:
            pivot = min(rest, key=self.order) if self.order else next(iter(rest))
            inverse = pow(rest[pivot], -1, p) if p else 1 / Fraction(rest[pivot])
            self.rows[pivot] = {column: value * inverse % p if p else value * inverse for column, value in rest.items()}
        return bool(rest)


def independent(rows: Iterable[Mapping[Any, Any]], modulus: int) -> bool:
    rows = sorted(rows, key=len)
    counts: dict[Any, int] = {}
    for row in rows:
        counts.update({column: counts.get(column, 0) + 1 for column in row})
    return all(map(Echelon(modulus, counts.__getitem__).add, rows))  # rare columns first, to keep rows sparse


def semidefinite_rank(matrix: list[list[Any]]) -> int | None:
    """The rank of a symmetric rational matrix, or None unless it is positive semidefinite."""
    if all(2 * row[k] > sum(map(abs, row)) for k, row in enumerate(matrix)):
        return len(matrix)  # diagonally dominant
    rank = 0
    while matrix:
        (pivot, *top), *rest = matrix
        if pivot < 0 or (not pivot and any(top)):
            return None
        spend(len(rest) ** 2 * (4 + pivot.denominator.bit_length() // 100))
        matrix = [[x - Fraction(first * y) / pivot for x, y in zip(row, top)] if first else row for first, *row in rest]
        rank += pivot > 0
    return rank
