"""Cancelling a short formula. Elimination leaves common factors, which would be poles that need not be there."""

from __future__ import annotations

from collections.abc import Container
from contextlib import suppress
from fractions import Fraction
from functools import reduce

from flint import fmpq_mpoly

from gbn_sym._checker import Exhausted

from ..rings.rational_function import FunctionField, RationalFunction
from .interpreter import Interpreter, cone
from .knowns import Atom, Known, Knowns, Product, Ratio

_LONGEST = 600  # symbols


class _Expansion(Interpreter):
    """The atoms whose numbers the field has as names are its variables."""

    def __init__(self, field: FunctionField) -> None:
        super().__init__()
        self._field = field

    def number(self, ratio: Ratio) -> RationalFunction:
        return self._field.of(ratio)

    def leaf(self, number: int, atom: Atom) -> RationalFunction | None:
        return self._field.variable(str(number)) if str(number) in self._field.names else None


def in_lowest_terms(knowns: Knowns, atom: Atom, named: Container[int | None]) -> Atom:
    """A value, or the solution of two equations, as a value. The `named` variables are not written out."""
    if atom.kind == "value":
        return atom._replace(parts=(_cancelled(knowns, atom.parts[0], named),))
    if atom.kind != "solution" or len(atom.parts) != 6:
        return atom
    a, b, u, c, d, v = (Known(*part, knowns.residue(*part)) for part in atom.parts)

    def minor(*entries: Known) -> Known | None:
        return knowns.total([entries[0].times(entries[3]), entries[1].times(entries[2]).negated()])

    top, bottom = minor(u, a, v, c) if atom.column else minor(b, u, d, v), minor(a, b, c, d)
    return Atom(
        "value", atom.variable, (_cancelled(knowns, top.over(bottom)[:2], named) if top and bottom else (0, ()),)
    )


def _cancelled(knowns: Knowns, product: Product, named: Container[int | None]) -> Product:
    """Factored, where that is shorter. New sums join the atoms."""
    atoms, lengths = knowns.atoms, dict[int, int]()

    def is_open(number: int) -> bool:
        return atoms[number].kind == "sum" or (atoms[number].kind == "value" and atoms[number].variable not in named)

    if knowns.length([Known(*product, knowns.one.residue)]) > _LONGEST or not any(is_open(x) for x, _ in product[1]):
        return product
    closed = {x: atom if is_open(x) else atom._replace(parts=()) for x, atom in cone(atoms, [product]).items()}
    held = cone(closed, [product])
    for x, atom in held.items():
        lengths[x] = max(sum(lengths[y] for _, powers in atom.parts for y, _ in powers), 1)
    field = FunctionField(str(x) for x in held if not is_open(x))
    length = sum(lengths[x] for x, _ in product[1])

    def factored(x: fmpq_mpoly) -> Known:
        constant, factors = x.factor()
        sums = [(knowns.total([term(c, m) for m, c in factor.terms()]), n) for factor, n in factors]
        return reduce(Known.times, (s for s, n in sums if s for _ in range(n)), knowns.number(Fraction(str(constant))))

    def term(c: object, exponents: tuple[int, ...]) -> Known:
        powers = tuple(sorted((int(name), int(n)) for name, n in zip(field.names, exponents) if n))
        return Known(Fraction(str(c)), powers, knowns.residue(Fraction(str(c)), powers))

    if length > _LONGEST:
        return product
    with suppress(Exhausted, ZeroDivisionError):
        expansion = _Expansion(field)
        expansion.run(held)
        if (value := expansion.product(product)) and len(value.top) + len(value.bottom) < length:
            new = factored(value.top).over(factored(value.bottom))
            if new.residue == knowns.residue(*product) and knowns.length([new]) < length:
                return new.ratio, new.powers
    return product
