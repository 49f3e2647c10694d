"""Evaluating atoms in any field: residues, floats, rational functions or SymPy's expressions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import add, mul

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..rings.echelon import solved
from .knowns import Atom, Product, Ratio


def cone(atoms: Sequence[Atom] | Mapping[int, Atom], products: Iterable[Product]) -> dict[int, Atom]:
    """The atoms that these are made of, each after its parts, and otherwise the earliest first."""
    found: dict[int, Atom] = {}
    waiting = sorted({number for _, powers in products for number, _ in powers}, reverse=True)
    while waiting:
        inner = {x for _, powers in atoms[waiting[-1]].parts for x, _ in powers if x not in found}
        if inner:
            waiting += sorted(inner, reverse=True)
        else:
            found.setdefault(waiting[-1], atoms[waiting.pop()])
    return found


class Interpreter:
    """A subclass says what a number, a leaf and a root are."""

    def __init__(self) -> None:
        self.values: dict[int, Scalar] = {}
        self._solutions: dict[tuple[Product, ...], Sequence[Scalar]] = {}

    def number(self, ratio: Ratio) -> Scalar:
        raise NotImplementedError

    def leaf(self, number: int, atom: Atom) -> Scalar | None:
        """The value of a given or a free atom. Any other is computed from its parts, unless this has one for it."""
        raise NotImplementedError

    def root(self, number: int, coefficients: list[Scalar]) -> Scalar:
        raise NotImplementedError

    def solve(self, number: int, rows: list[list[Scalar]]) -> Sequence[Scalar]:
        """The u with M u + b = 0, from the rows of [M b]."""
        matrix = [{k: x for k, x in enumerate(row[:-1]) if x} for row in rows]
        return [each.get("", self.number(0)) for each in solved(matrix, [{"": -row[-1]} for row in rows])]

    def kept(self, number: int, atom: Atom, value: Scalar) -> Scalar:
        """What later atoms are to see of this one."""
        return value

    def product(self, product: Product) -> Scalar:
        ratio, powers = product
        return reduce(mul, (self.values[atom] ** n for atom, n in powers), self.number(ratio))

    def run(self, atoms: Mapping[int, Atom]) -> None:
        for number, atom in atoms.items():
            value = self.leaf(number, atom)
            self.values[number] = self.kept(number, atom, self._compound(number, atom) if value is None else value)

    def _compound(self, number: int, atom: Atom) -> Scalar:
        if atom.kind != "solution":
            parts = list(map(self.product, atom.parts))
            return self.root(number, parts) if atom.kind == "root" else reduce(add, parts)
        if atom.parts not in self._solutions:
            parts, width = list(map(self.product, atom.parts)), int(len(atom.parts) ** 0.5) + 1
            self._solutions[atom.parts] = self.solve(
                number, [parts[k : k + width] for k in range(0, len(parts), width)]
            )
        return self._solutions[atom.parts][atom.column]
