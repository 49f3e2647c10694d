"""Collecting the formulas of a finished derivation: in lowest terms, and with the user's names for the moments."""

from __future__ import annotations

from collections.abc import Container, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import reduce

from flint import fmpq_mpoly, nmod

from gbn_sym._checker import Exhausted
from gbn_sym._core.model.structure import Coordinate
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import AttemptFailed
from ..proof.scalar_model import ScalarModel
from ..rings.rational_function import FunctionField, RationalFunction
from .coefficients import Coefficient, CoefficientTable, Interpreter, Product, Ratio, Subexpression, dependencies
from .derivation import Derivation
from .formulas import FormulaSet, NamedMoment
from .relations import Relations, Statistic, Variable


def extract_formulas(derivation: Derivation, labels: Sequence[str], targets: Sequence[int], target: Json) -> FormulaSet:
    """The formulas for the coordinates in `labels`, and for the variables `targets` of the claim's `target`."""
    relations = derivation.relations

    def products(variables: Sequence[int]) -> dict[Variable, Product]:
        return {relations.variables[x]: (known[:2] if (known := derivation.known[x]) else (0, ())) for x in variables}

    results = {label: products(relations.of_label(label)) for label in labels}
    names = _target_names(relations.observations[0].model, target) if targets else []
    results |= {name: products([x]) for name, x in zip(names, targets) if x in derivation.known}
    table, wanted = derivation.table, [product for parts in results.values() for product in parts.values()]
    named = {x for label in labels for x in relations.of_label(label)}
    for number, subexpression in dependencies(table.subexpressions, wanted).items():
        table.subexpressions[number] = in_lowest_terms(table, subexpression, named)
    subexpressions = dependencies(table.subexpressions, wanted)
    variables = {
        subexpression.variable: relations.variables[subexpression.variable]
        for subexpression in subexpressions.values()
        if subexpression.variable is not None
    }
    given = {
        x: variable for x, variable in variables.items() if isinstance(variable, Statistic) and relations.is_given(x)
    }
    moments = {x: _named_moment(relations, quantity) for x, quantity in given.items()}
    branch = next(
        (choice.step[2] for choice in derivation.choices if choice.step[0] == "branch" and choice.step[2] in variables),
        None,
    )
    return FormulaSet(
        subexpressions,
        variables,
        moments,
        results,
        _values_of_free_variables(derivation, subexpressions, results),
        branch,
    )


def _label(reading: ScalarModel, coordinate: Coordinate) -> str:
    name, k = coordinate
    part, k = divmod(k, reading.structure.nodes[name].dim)
    label = reading.structure.label((name, k))
    return f"{('re', 'im')[part]}({label})" if reading.structure.complex else label


def _named_moment(relations: Relations, quantity: Statistic) -> NamedMoment:
    kind, k, i, j = quantity
    observation = relations.observations[k]
    a, b = (_label(observation.model, observation.coordinates[c]) for c in (i, j))
    if kind == "mean":
        name = f"E({a})"
    elif i == j:
        name = f"Var({a})"
    else:
        name = f"Cov({b}, {a})"
    if len(relations.observations) > 1:
        name += f"@{k + 1}"
    return NamedMoment(name, k, observation.coordinates[i], None if kind == "mean" else observation.coordinates[j])


def _target_names(reading: ScalarModel, target: Json) -> list[str]:
    if "cause" not in target:
        return ["function"]
    causes, outcomes = reading.select(target["cause"]), reading.select(target["outcome"])
    pairs = [(a, b) for a in causes for b in outcomes if not (target["direct"] and b in causes)]
    return [f"{_label(reading, a)}->{_label(reading, b)}" for a, b in pairs]


class _ResiduesAtOne(Interpreter):
    """Computes the residues of the formulas when every variable that a gauge leaves free is set to 1."""

    def __init__(self, table: CoefficientTable) -> None:
        super().__init__()
        self._table = table

    def number(self, ratio: Ratio) -> nmod:
        return self._table.number(ratio).residue

    def leaf(self, number: int, subexpression: Subexpression) -> nmod | None:
        if subexpression.kind == "free":
            return self.number(1)
        is_same = all(self.values[x] == self._table.residues[x] for _, powers in subexpression.parts for x, _ in powers)
        return self._table.residues[number] if is_same else None

    def root(self, number: int, coefficients: list[nmod]) -> nmod:
        raise AttemptFailed("a root has no residue")


def _values_of_free_variables(
    derivation: Derivation, subexpressions: dict[int, Subexpression], results: dict[str, dict[Variable, Product]]
) -> dict[int, Fraction]:
    """Choose values for the free variables: 1 if that changes no result, and else their values at the point."""
    relations, table = derivation.relations, derivation.table
    free = [
        subexpression.variable
        for subexpression in subexpressions.values()
        if subexpression.kind == "free" and subexpression.variable is not None
    ]
    try:
        at_one = _ResiduesAtOne(table)
        at_one.run(subexpressions if free else {})
        products = (product for parts in results.values() for product in parts.values())
        if free and all(at_one.product(product) == table.residue(*product) for product in products):
            return dict.fromkeys(free, Fraction(1))
    except (AttemptFailed, ZeroDivisionError):
        pass
    return {x: relations.point.exact[str(relations.variables[x])] for x in free}


# A formula of more symbols than this is not cancelled, because cancelling has to expand it.
_MAX_SYMBOLS_TO_CANCEL = 600


class _Expansion(Interpreter):
    """Expands formulas into rational functions. The field's variables are the subexpressions that stay whole."""

    def __init__(self, field: FunctionField) -> None:
        super().__init__()
        self._field = field

    def number(self, ratio: Ratio) -> RationalFunction:
        return self._field.of(ratio)

    def leaf(self, number: int, subexpression: Subexpression) -> RationalFunction | None:
        return self._field.variable(str(number)) if str(number) in self._field.names else None


def in_lowest_terms(
    table: CoefficientTable, subexpression: Subexpression, named: Container[int | None]
) -> Subexpression:
    """Cancel the common factors that elimination leaves, which would show as needless conditions.

    This applies to a solved value, and to the solution of two linear equations, which becomes a value by Cramer's rule.
    The variables in `named` are not written out.
    """
    if subexpression.kind == "value":
        return subexpression._replace(parts=(_cancelled(table, subexpression.parts[0], named),))
    if subexpression.kind != "solution" or len(subexpression.parts) != 6:
        return subexpression
    a, b, u, c, d, v = (Coefficient(*part, table.residue(*part)) for part in subexpression.parts)

    def minor(*entries: Coefficient) -> Coefficient | None:
        return table.total([entries[0].times(entries[3]), entries[1].times(entries[2]).negated()])

    top, bottom = minor(u, a, v, c) if subexpression.column else minor(b, u, d, v), minor(a, b, c, d)
    return Subexpression(
        "value",
        subexpression.variable,
        (_cancelled(table, top.over(bottom)[:2], named) if top and bottom else (0, ()),),
    )


def _cancelled(table: CoefficientTable, product: Product, named: Container[int | None]) -> Product:
    """The product in lowest terms and factored, if that is shorter. Its factors are added to the table."""
    subexpressions, lengths = table.subexpressions, dict[int, int]()

    def is_expanded(number: int) -> bool:
        return subexpressions[number].kind == "sum" or (
            subexpressions[number].kind == "value" and subexpressions[number].variable not in named
        )

    if table.length([Coefficient(*product, table.one.residue)]) > _MAX_SYMBOLS_TO_CANCEL or not any(
        is_expanded(x) for x, _ in product[1]
    ):
        return product
    truncated = {
        x: subexpression if is_expanded(x) else subexpression._replace(parts=())
        for x, subexpression in dependencies(subexpressions, [product]).items()
    }
    involved = dependencies(truncated, [product])
    for x, subexpression in involved.items():
        lengths[x] = max(sum(lengths[y] for _, powers in subexpression.parts for y, _ in powers), 1)
    field = FunctionField(str(x) for x in involved if not is_expanded(x))
    length = sum(lengths[x] for x, _ in product[1])

    def factored(x: fmpq_mpoly) -> Coefficient:
        constant, factors = x.factor()
        sums = [(table.total([term(c, m) for m, c in factor.terms()]), n) for factor, n in factors]
        return reduce(
            Coefficient.times, (s for s, n in sums if s for _ in range(n)), table.number(Fraction(str(constant)))
        )

    def term(c: object, exponents: tuple[int, ...]) -> Coefficient:
        powers = tuple(sorted((int(name), int(n)) for name, n in zip(field.names, exponents) if n))
        return Coefficient(Fraction(str(c)), powers, table.residue(Fraction(str(c)), powers))

    if length > _MAX_SYMBOLS_TO_CANCEL:
        return product
    with suppress(Exhausted, ZeroDivisionError):
        expansion = _Expansion(field)
        expansion.run(involved)
        if (value := expansion.product(product)) and len(value.top) + len(value.bottom) < length:
            new = factored(value.top).over(factored(value.bottom))
            if new.residue == table.residue(*product) and table.length([new]) < length:
                return new.ratio, new.powers
    return product
