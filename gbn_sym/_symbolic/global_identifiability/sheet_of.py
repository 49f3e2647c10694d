"""From a finished derivation to its sheet of formulas, in the user's names."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from flint import nmod

from gbn_sym._core.model.structure import Coordinate
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import Unlucky
from ..proof.reading import Reading
from .derivation import Derivation
from .formula_sheet import FormulaSheet, NamedMoment
from .interpreter import Interpreter, cone
from .knowns import Atom, Knowns, Product, Ratio
from .lowest_terms import in_lowest_terms
from .relations import Relations, Statistic, Variable


def sheet_of(derivation: Derivation, labels: Sequence[str], targets: Sequence[int], target: Json) -> FormulaSheet:
    relations = derivation.relations

    def products(variables: Sequence[int]) -> dict[Variable, Product]:
        return {relations.variables[x]: (known[:2] if (known := derivation.known[x]) else (0, ())) for x in variables}

    results = {label: products(relations.of_label(label)) for label in labels}
    names = _target_names(relations.observations[0].reading, target) if targets else []
    results |= {name: products([x]) for name, x in zip(names, targets) if x in derivation.known}
    knowns, wanted = derivation.knowns, [product for parts in results.values() for product in parts.values()]
    named = {x for label in labels for x in relations.of_label(label)}
    for number, atom in cone(knowns.atoms, wanted).items():
        knowns.atoms[number] = in_lowest_terms(knowns, atom, named)
    atoms = cone(knowns.atoms, wanted)
    variables = {
        atom.variable: relations.variables[atom.variable] for atom in atoms.values() if atom.variable is not None
    }
    given = {
        x: variable for x, variable in variables.items() if isinstance(variable, Statistic) and relations.is_given(x)
    }
    moments = {x: _named(relations, quantity) for x, quantity in given.items()}
    branch = next(
        (pin.step[2] for pin in derivation.pins if pin.step[0] == "branch" and pin.step[2] in variables), None
    )
    return FormulaSheet(atoms, variables, moments, results, _arbitrary(derivation, atoms, results), branch)


def _label(reading: Reading, coordinate: Coordinate) -> str:
    name, k = coordinate
    part, k = divmod(k, reading.structure.nodes[name].dim)
    label = reading.structure.label((name, k))
    return f"{('re', 'im')[part]}({label})" if reading.structure.complex else label


def _named(relations: Relations, quantity: Statistic) -> NamedMoment:
    kind, k, i, j = quantity
    observation = relations.observations[k]
    a, b = (_label(observation.reading, observation.coordinates[c]) for c in (i, j))
    name = f"E({a})" if kind == "mean" else f"Var({a})" if i == j else f"Cov({b}, {a})"
    name += f"@{k + 1}" if len(relations.observations) > 1 else ""
    return NamedMoment(name, k, observation.coordinates[i], None if kind == "mean" else observation.coordinates[j])


def _target_names(reading: Reading, target: Json) -> list[str]:
    if "cause" not in target:
        return ["function"]
    causes, outcomes = reading.select(target["cause"]), reading.select(target["outcome"])
    pairs = [(a, b) for a in causes for b in outcomes if not (target["direct"] and b in causes)]
    return [f"{_label(reading, a)}->{_label(reading, b)}" for a, b in pairs]


class _AtOne(Interpreter):
    """The residues when every free variable is 1."""

    def __init__(self, knowns: Knowns) -> None:
        super().__init__()
        self._knowns = knowns

    def number(self, ratio: Ratio) -> nmod:
        return self._knowns.number(ratio).residue

    def leaf(self, number: int, atom: Atom) -> nmod | None:
        if atom.kind == "free":
            return self.number(1)
        is_same = all(self.values[x] == self._knowns.residues[x] for _, powers in atom.parts for x, _ in powers)
        return self._knowns.residues[number] if is_same else None

    def root(self, number: int, coefficients: list[nmod]) -> nmod:
        raise Unlucky("a root has no residue")


def _arbitrary(
    derivation: Derivation, atoms: dict[int, Atom], results: dict[str, dict[Variable, Product]]
) -> dict[int, Fraction]:
    """1 for each free variable where that leaves every result as it is, and else its value at the point."""
    relations, knowns = derivation.relations, derivation.knowns
    free = [atom.variable for atom in atoms.values() if atom.kind == "free" and atom.variable is not None]
    try:
        at_one = _AtOne(knowns)
        at_one.run(atoms if free else {})
        products = (product for parts in results.values() for product in parts.values())
        if free and all(at_one.product(product) == knowns.residue(*product) for product in products):
            return dict.fromkeys(free, Fraction(1))
    except (Unlucky, ZeroDivisionError):
        pass
    return {x: relations.point.exact[str(relations.variables[x])] for x in free}
