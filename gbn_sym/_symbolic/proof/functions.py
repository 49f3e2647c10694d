"""Functions of the parameters: between a certificate's polynomials and SymPy, and those that gauges leave alone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import flint

from gbn_sym._core.errors import ModelError, suggest
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.exact import without_floats
from gbn_sym._core.expressions.expr import Expr, as_expr
from gbn_sym._core.expressions.param import params_of
from gbn_sym._core.expressions.parser import parse_formula
from gbn_sym._core.limits import COMBINED_COORDINATES

from ..budget import spend
from ..rings.variables import Terms
from .certificate import Gauge, Quotient

if TYPE_CHECKING:
    import sympy


def as_quotient(
    names: Mapping[str, Expr],
    function: str | Expr | sympy.Expr,
    labels: list[str],
    changes: Mapping[str, str] | None = None,
) -> Quotient:
    """A formula, an expression or a SymPy expression as a quotient of polynomials in the coordinates.

    It may also hold the variables, such as `exp(t)`, that `changes` puts in the place of coordinates.
    """
    import sympy

    from ..rings.sympy_backend import Symbolic

    if isinstance(function, str) and function in labels:
        formula = sympy.Symbol(function)
    elif isinstance(function, sympy.Basic):
        formula = without_floats(function)
    else:
        expr, backend = parse_formula(function, names) if isinstance(function, str) else as_expr(function), Symbolic()
        if expr.size != (1, 1):
            raise ModelError(f"the function must be a scalar, but it has shape {expr.shape}; see proof.parameters")
        matrices = {p.name: backend.parameter(p, None) for p in params_of(expr)}
        formula = backend.result(evaluate(expr, backend, matrices))[0]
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


def _with_variable(formula: sympy.Expr, t: sympy.Symbol, u: sympy.Symbol) -> sympy.Expr:
    """With u, which is named exp(t), log(t) or sqrt(t), in the place of that function."""
    import sympy

    if u.name.startswith("sqrt"):
        roots = [x for x in formula.atoms(sympy.Pow) if x.base == t and x.exp.is_Rational and x.exp.q == 2]
        return formula.xreplace({x: u * t ** (x.exp - sympy.S.Half) for x in roots})
    if u.name.startswith("log"):
        return formula.xreplace({sympy.log(t): u})
    multiples = {x: x.args[0].expand().coeff(t) for x in formula.atoms(sympy.exp)}
    return formula.xreplace({x: u**n * sympy.exp((x.args[0] - n * t).expand()) for x, n in multiples.items()})


def invariant_monomials(
    gauges: list[Gauge], angles: set[str], changes: Mapping[str, str] | None = None
) -> list[Quotient]:
    """A short basis of the monomials θ^e with sum of e_a v_a / θ_a = 0 for every gauge v.

    θ holds the variables that `changes` puts in the place of coordinates.
    """
    moved = sorted({label for gauge in gauges for label in gauge["vector"]})
    size = sum(len(terms) for gauge in gauges for terms in gauge["vector"].values())
    if not moved or len(moved) > COMBINED_COORDINATES or size > 2000 or not angles.isdisjoint(moved):
        return []
    variables = [(changes or {}).get(label, label) for label in moved]
    # The sum vanishes identically when it does for each Laurent monomial in it. A gauge has whole coefficients.
    equations: dict[Hashable, list[int]] = {}
    for k, gauge in enumerate(gauges):
        for label, terms in gauge["vector"].items():
            for coefficient, *names in terms:
                quotient = Counter(names)
                quotient[variables[moved.index(label)]] -= 1
                key = k, frozenset(item for item in quotient.items() if item[1])
                equations.setdefault(key, [0] * len(moved))[moved.index(label)] += int(coefficient)
    spend(len(equations) * len(moved))
    # Reducing [weight * equations | I] leaves short whole-number solutions in the rows that start with zeros.
    echelon, _, rank = flint.fmpz_mat(list(equations.values())).rref()
    columns = list(zip(*echelon.tolist()[:rank]))
    lattice = [
        [10**12 * x for x in column] + [int(a == b) for b in range(len(moved))] for a, column in enumerate(columns)
    ]
    quotients = []
    for row in flint.fmpz_mat(lattice).lll().tolist():
        powers = [int(x) for x in row[rank:]]
        if not any(row[:rank]) and max(map(abs, powers)) <= 20:
            sign = 1 if (sum(powers), powers[::-1]) > (0, [0] * len(powers)) else -1
            top, bottom = ([a for a, e in zip(variables, powers) for _ in range(side * e)] for side in (sign, -sign))
            quotients.append(Quotient(numerator=[["1", *top]], denominator=[["1", *bottom]]))
    return quotients


from ..rings.variables import symbol_of  # noqa: E402, F401  # OLD NAME
