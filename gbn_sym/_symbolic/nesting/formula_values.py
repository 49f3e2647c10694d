"""The formulas of a global proof, evaluated at moments that are rational functions of another model's parameters."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

import sympy

from gbn_sym._core.model.structure import Coordinate

from ..budget import AttemptFailed
from ..global_identifiability import search
from ..global_identifiability.coefficients import Ratio
from ..global_identifiability.formulas import FormulaInterpreter, FormulaSet
from ..proof.observation import ObservationScheme
from ..rings.rational_function import FunctionField, RationalFunction

Lookup = Callable[[int, Coordinate, Coordinate | None], RationalFunction]  # a covariance, or with None a mean


def formula_values(
    scheme: ObservationScheme, field: FunctionField, moment: Lookup, seconds: float
) -> dict[str, RationalFunction]:
    """The value of each variable that has a formula. Raises `AttemptFailed` if none has, or if one is undefined."""
    formula_set = search.prove(scheme, None, seconds, search.EFFORTS[:1])._findings.formula_set
    if formula_set is None:
        raise AttemptFailed("the outer model has no formulas")
    interpreter = _InField(formula_set, field, moment)
    interpreter.run(formula_set.subexpressions)
    return {str(name): interpreter.product(x) for parts in formula_set.results.values() for name, x in parts.items()}


class _InField(FormulaInterpreter):
    def __init__(self, formula_set: FormulaSet, field: FunctionField, moment: Lookup) -> None:
        super().__init__(formula_set)
        self._field, self._moment = field, moment

    def number(self, ratio: Ratio) -> RationalFunction:
        return self._field.of(Fraction(ratio))

    def constant(self, value: sympy.Expr) -> RationalFunction:
        if not value.is_Rational:
            raise AttemptFailed("a formula holds an irrational number")
        return self._field.of(Fraction(value.p, value.q))

    def moment(self, x: int) -> RationalFunction:
        _, k, first, second = self._formula_set.moments[x]
        return self._moment(k, first, second)

    def root(self, number: int, coefficients: list[RationalFunction]) -> RationalFunction:
        if len(coefficients) != 3:
            raise AttemptFailed("a formula holds the root of an equation that is not quadratic")
        half = coefficients[1] / coefficients[2] / self.number(2)
        square = half * half - coefficients[0] / coefficients[2]
        return (self._field.sqrt(square) if square else square) - half
