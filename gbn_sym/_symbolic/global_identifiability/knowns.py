"""Quantities that the observed moments determine, as formulas with their residues at one point.

Each is a fraction times powers of atoms, and a sum becomes a new atom once its common factor is taken out. So like
terms cancel exactly without anything being multiplied out. A sum that is zero for a deeper reason stays a formula,
whose residue is zero: a *ghost*. Nothing may be divided by one, and it is dropped only with a proof.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

from flint import nmod

Ratio = int | Fraction
Powers = tuple[tuple[int, int], ...]  # each atom's number with its exponent, in order
Product = tuple[Ratio, Powers]


class Known(NamedTuple):
    ratio: Ratio
    powers: Powers
    residue: nmod

    def times(self, other: Known) -> Known:
        return Known(self.ratio * other.ratio, _merged(self.powers, other.powers), self.residue * other.residue)

    def over(self, other: Known) -> Known:
        powers = _merged(self.powers, tuple((atom, -n) for atom, n in other.powers))
        return Known(_divided(self.ratio, other.ratio), powers, self.residue / other.residue)

    def negated(self) -> Known:
        return Known(-self.ratio, self.powers, -self.residue)


class Atom(NamedTuple):
    """A "given" variable, or a "free" one that may take any value. The others are made of their `parts`:

    "sum" adds them; "value" is its one part; "root" is a root of the polynomial with these coefficients, lowest first;
    "solution" is entry `column` of u in M u + b = 0, where they are the rows of [M b].
    """

    kind: Literal["given", "free", "sum", "value", "root", "solution"]
    variable: int | None = None
    parts: tuple[Product, ...] = ()
    column: int = 0


class Knowns:
    def __init__(self, prime: int) -> None:
        self.prime = prime
        self.atoms: list[Atom] = []
        self.residues: list[nmod] = []
        self._lengths: list[int] = []
        self._sums: dict[frozenset[tuple[Powers, Ratio]], int] = {}
        self.one = self.number(1)

    def number(self, ratio: Ratio) -> Known:
        return Known(ratio, (), nmod(ratio.numerator, self.prime) / ratio.denominator)

    def named(self, atom: Atom, residue: nmod, length: int = 1) -> Known:
        self.atoms.append(atom)
        self.residues.append(residue)
        self._lengths.append(length)
        return Known(1, ((len(self.atoms) - 1, 1),), residue)

    def length(self, knowns: Iterable[Known]) -> int:
        """The number of symbols that writing them out takes."""
        return sum(self._lengths[atom] * abs(n) for known in knowns for atom, n in known.powers)

    def total(self, terms: Sequence[Known]) -> Known | None:
        """None if they cancel."""
        if len(terms) == 1:
            return terms[0]
        ratios: dict[Powers, Ratio] = {}
        for term in terms:
            ratios[term.powers] = ratios.get(term.powers, 0) + term.ratio
        ratios = {powers: ratio for powers, ratio in ratios.items() if ratio}
        residue = sum((term.residue for term in terms[1:]), terms[0].residue)
        if len(ratios) < 2:
            return next((Known(ratio, powers, residue) for powers, ratio in ratios.items()), None)
        common = _common(list(ratios))
        inverse = tuple((atom, -n) for atom, n in common)
        rest = sorted((_merged(powers, inverse), ratio) for powers, ratio in ratios.items())
        lead = rest[0][1]
        parts = tuple((_divided(ratio, lead), powers) for powers, ratio in rest)
        key = frozenset((powers, ratio) for ratio, powers in parts)
        if key not in self._sums:
            self._sums[key] = len(self.atoms)
            factor = self.residue(lead, common)
            own = residue / factor if factor else sum(self.residue(*part) for part in parts)
            length = sum(self._lengths[atom] * n for _, powers in parts for atom, n in powers)
            self.named(Atom("sum", parts=parts), own, length + 1)
        return Known(lead, _merged(common, ((self._sums[key], 1),)), residue)

    def residue(self, ratio: Ratio, powers: Powers) -> nmod:
        residue = self.number(ratio).residue
        for atom, n in powers:
            residue *= self.residues[atom] ** n
        return residue


def _divided(a: Ratio, b: Ratio) -> Ratio:
    return a * b if b in (1, -1) else Fraction(a) / b


def _merged(a: Powers, b: Powers) -> Powers:
    if not (a and b):
        return a or b
    powers = dict(a)
    for atom, n in b:
        if total := powers.pop(atom, 0) + n:
            powers[atom] = total
    return tuple(sorted(powers.items()))


def _common(products: list[Powers]) -> Powers:
    """The least exponent of each atom."""
    tables = list(map(dict, products))
    least = ((atom, min([table.get(atom, 0) for table in tables])) for atom in sorted(set[int]().union(*tables)))
    return tuple((atom, n) for atom, n in least if n)
