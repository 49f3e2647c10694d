"""The *target* of a question of identifiability: a rational function of the parameters, or a causal effect.

`as_quotient` turns the user's function into the form that a claim holds. `quotients` evaluates a target in any ring.
"""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING

from gbn_sym._core.errors import ModelError, suggest
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.exact import without_floats
from gbn_sym._core.expressions.expr import Expr, as_expr
from gbn_sym._core.expressions.param import params_of
from gbn_sym._core.expressions.parser import parse_formula
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar
from gbn_sym._core.utilities.type_aliases import Json

from ..rings.scalars import ScalarRing
from ..rings.variables import Terms
from .certificate import Quotient
from .scalar_model import ScalarModel

if TYPE_CHECKING:
    import sympy


def as_quotient(
    names: Mapping[str, Expr],
    function: str | Expr | sympy.Expr,
    labels: list[str],
    changes: Mapping[str, str] | None = None,
) -> Quotient:
    """A formula, an expression or a SymPy expression as a quotient of polynomials in the coordinates `labels`.

    `names` gives the meaning of the names in a formula. The quotient may also hold the variables, such as `exp(t)`,
    that `changes` substitutes for coordinates.
    """
    import sympy

    formula = _as_formula(names, function, labels)
    symbols = sorted(formula.free_symbols, key=str)
    for name in map(str, symbols):
        if name not in labels:
            raise ModelError(f"unknown parameter {name!r}{suggest(name, labels)}")
    rational = formula
    variables = {t: sympy.Symbol(changes[str(t)]) for t in symbols if changes and str(t) in changes}
    for t, u in variables.items():
        rational = _with_variable(rational, t, u)
    symbols += variables.values()

    def written(part: sympy.Expr) -> Terms:
        try:
            terms = sympy.Poly(part, *symbols or [sympy.Dummy()], domain="QQ").terms()
        except sympy.polys.polyerrors.BasePolynomialError:
            raise ModelError(f"{formula} is not a real rational function of the parameters") from None
        return [[str(c), *(str(s) for s, power in zip(symbols, powers) for _ in range(power))] for powers, c in terms]

    top, bottom = sympy.together(rational).as_numer_denom()
    return Quotient(numerator=written(top), denominator=written(bottom))


def _as_formula(names: Mapping[str, Expr], function: str | Expr | sympy.Expr, labels: list[str]) -> sympy.Expr:
    """The function as a SymPy expression in the labels of the coordinates."""
    import sympy

    from ..rings.sympy_backend import Symbolic

    if isinstance(function, str) and function in labels:
        return sympy.Symbol(function)
    if isinstance(function, sympy.Basic):
        return without_floats(function)
    expr = parse_formula(function, names) if isinstance(function, str) else as_expr(function)
    if expr.size != (1, 1):
        raise ModelError(f"the function must be a scalar, but it has shape {expr.shape}; see proof.parameters")
    backend = Symbolic()
    matrices = {param.name: backend.parameter(param, None) for param in params_of(expr)}
    return backend.result(evaluate(expr, backend, matrices))[0]


def _with_variable(formula: sympy.Expr, t: sympy.Symbol, u: sympy.Symbol) -> sympy.Expr:
    """The formula with the symbol u, whose name is exp(t), log(t) or sqrt(t), in the place of that function."""
    import sympy

    if u.name.startswith("sqrt"):
        roots = [x for x in formula.atoms(sympy.Pow) if x.base == t and x.exp.is_Rational and x.exp.q == 2]
        return formula.xreplace({x: u * t ** (x.exp - sympy.S.Half) for x in roots})
    if u.name.startswith("log"):
        return formula.xreplace({sympy.log(t): u})
    multiples = {x: x.args[0].expand().coeff(t) for x in formula.atoms(sympy.exp)}
    return formula.xreplace({x: u**n * sympy.exp((x.args[0] - n * t).expand()) for x, n in multiples.items()})


def quotients(model: ScalarModel, ring: ScalarRing, target: Json, zeros: bool = False) -> list[tuple[Scalar, Scalar]]:
    """The numerator and the denominator of a rational function, or of each entry of an effect.

    Entries of an effect that are zero are left out, unless `zeros` is set.
    """
    if "cause" not in target:
        return [(_polynomial(ring, target["numerator"]), _polynomial(ring, target["denominator"]))]
    causes, outcomes = model.select(target["cause"]), model.select(target["outcome"])
    equations, one = model.equations(ring, model.ancestors(causes + outcomes)), ring.scalar(Fraction(1))
    cause_places, outcome_places = equations.places(causes), equations.places(outcomes)
    if target["direct"]:
        effects = [equations.edges[j].get(i) for i in cause_places for j in outcome_places if j not in cause_places]
    else:  # the total effect of setting the causes, which cuts the edges into them
        responses = [equations.recursion.propagate({i: one}, outcome_places, cause_places) for i in cause_places]
        effects = [response.get(j) for response in responses for j in outcome_places]
    return [(effect or ring.scalar(Fraction(0)), one) for effect in effects if effect or zeros]


def _polynomial(ring: ScalarRing, terms: Terms) -> Scalar:
    """The value in `ring` of a polynomial that a certificate writes as `terms`."""
    total = ring.scalar(Fraction(0))
    for coefficient, *names in terms:
        term = ring.scalar(Fraction(coefficient))
        for name in names:
            term = ring.matmul(term, ring.variable(name))
        total = total + term
    return total
