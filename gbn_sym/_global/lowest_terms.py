"""Cancelling a short formula. Elimination leaves common factors, which would be poles that need not be there."""

from __future__ import annotations

from contextlib import suppress
from fractions import Fraction
from functools import reduce

from flint import fmpq_mpoly

from .._checker import Exhausted
from .interpreter import Interpreter
from .knowns import Atom, Known, Knowns, Product, Ratio
from .rational_function import FunctionField, RationalFunction

_LONGEST = 600  # symbols


class _Expansion(Interpreter):
    """Every atom but a sum is a variable."""

    def __init__(self, field: FunctionField) -> None:
        super().__init__()
        self._field = field

    def number(self, ratio: Ratio) -> RationalFunction:
        return self._field.of(ratio)

    def leaf(self, number: int, atom: Atom) -> RationalFunction | None:
        return None if atom.kind == "sum" else self._field.variable(str(number))


def in_lowest_terms(knowns: Knowns, atom: Atom) -> Atom:
    """A value, or the solution of two equations, as a value. Any other atom stays."""
    if atom.kind == "value":
        return atom._replace(parts=(_cancelled(knowns, atom.parts[0]),))
    if atom.kind != "solution" or len(atom.parts) != 6:
        return atom
    a, b, u, c, d, v = (Known(*part, knowns.residue(*part)) for part in atom.parts)

    def minor(*entries: Known) -> Known | None:
        return knowns.total([entries[0].times(entries[3]), entries[1].times(entries[2]).negated()])

    top, bottom = minor(u, a, v, c) if atom.column else minor(b, u, d, v), minor(a, b, c, d)
    return Atom("value", atom.variable, (_cancelled(knowns, top.over(bottom)[:2]) if top and bottom else (0, ()),))


def _cancelled(knowns: Knowns, product: Product) -> Product:
    """Factored, where that is shorter. New sums join the atoms."""
    atoms, old = knowns.atoms, Known(*product, knowns.residue(*product))
    if not any(n < 0 and atoms[atom].kind == "sum" for atom, n in old.powers) or knowns.length([old]) > _LONGEST:
        return product
    held = [atom for atom, _ in old.powers]
    for atom in held:
        held += (
            {x for _, powers in atoms[atom].parts for x, _ in powers} - set(held) if atoms[atom].kind == "sum" else ()
        )
    field = FunctionField(str(atom) for atom in held if atoms[atom].kind != "sum")

    def factored(x: fmpq_mpoly) -> Known:
        constant, factors = x.factor()
        sums = [(knowns.total([term(c, m) for m, c in factor.terms()]), n) for factor, n in factors]
        return reduce(Known.times, (s for s, n in sums if s for _ in range(n)), knowns.number(Fraction(str(constant))))

    def term(c: object, exponents: tuple[int, ...]) -> Known:
        powers = tuple(sorted((int(name), int(n)) for name, n in zip(field.names, exponents) if n))
        return Known(Fraction(str(c)), powers, knowns.residue(Fraction(str(c)), powers))

    with suppress(Exhausted, ZeroDivisionError):
        expansion = _Expansion(field)
        expansion.run({atom: atoms[atom] for atom in sorted(held)})
        value = expansion.product(product)
        if value and len(value.top) + len(value.bottom) < _LONGEST:
            new = factored(value.top).over(factored(value.bottom))
            if new.residue == old.residue and knowns.length([new]) < knowns.length([old]):
                return new.ratio, new.powers
    return product
