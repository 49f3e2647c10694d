"""Functions of the parameters: between a certificate's polynomials and SymPy, and those that gauges leave alone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Mapping
from typing import Any

import flint

from .._checker.algebra import Poly
from .._checker.strict import spend
from .._checker.system import Point
from .._errors import ModelError, suggest
from .._model.exact import without_floats
from .._model.expr import Expr, as_expr
from .._model.formula import parse_formula

_LARGEST = 60  # unidentifiable coordinates up to which combinations are sought


def to_sympy(terms: list[list[str]], labels: Container[str]) -> Any:
    import sympy

    def variable(name: str) -> Any:
        if name in labels:
            return sympy.Symbol(name)
        if name.startswith("sqrt("):
            return sympy.sqrt(int(name[5:-1]))
        return (sympy.cos if name.startswith("cos") else sympy.sin)(sympy.Symbol(name[4:-1]))

    return sympy.Add(*(sympy.Mul(sympy.Rational(c), *map(variable, names)) for c, *names in terms))


def as_ratio(names: Mapping[str, Expr], function: Any, labels: list[str]) -> dict[str, Any]:
    """A formula, an expression or a SymPy expression as a ratio of polynomials in the coordinates."""
    import sympy

    from .._backends.symbolic import Symbolic
    from .._model.evaluate import evaluate

    if isinstance(function, str) and function in labels:
        function = sympy.Symbol(function)
    if not isinstance(function, sympy.Basic):
        expr, backend = parse_formula(function, names) if isinstance(function, str) else as_expr(function), Symbolic()
        if expr.size != (1, 1):
            raise ModelError(f"the function must be a scalar, but it has shape {expr.shape}; see proof.parameters")
        function = backend.result(evaluate(expr, backend, {p.name: backend.parameter(p, None) for p in expr.params}))[0]
    symbols = sorted(function.free_symbols, key=str)
    for name in map(str, symbols):
        if name not in labels:
            raise ModelError(f"unknown parameter {name!r}{suggest(name, labels)}")
    exact = without_floats(function)
    try:
        parts = [
            sympy.Poly(x, *symbols or [sympy.Dummy()], domain="QQ") for x in sympy.together(exact).as_numer_denom()
        ]
    except sympy.polys.polyerrors.BasePolynomialError:
        raise ModelError(f"{function} is not a real rational function of the parameters") from None
    top, bottom = (
        [[str(c), *(str(s) for s, power in zip(symbols, powers) for _ in range(power))] for powers, c in part.terms()]
        for part in parts
    )
    return {"numerator": top, "denominator": bottom}


def invariant_monomials(gauges: list[dict[str, Any]], point: Point) -> list[dict[str, Any]]:
    """A short basis of the monomials θ^e with sum of e_a v_a / θ_a = 0 for every gauge v."""
    moved = sorted({label for gauge in gauges for label in gauge["vector"]})
    if len(moved) > _LARGEST or not point.angles.isdisjoint(moved):
        return []
    if sum(len(x) for gauge in gauges for x in gauge["vector"].values()) > 2000:
        return []
    fields = [{label: Poly.read(x, point.residues) for label, x in gauge["vector"].items()} for gauge in gauges]
    # The sum vanishes identically when it does for each Laurent monomial in it.
    equations: dict[Any, list[Any]] = {}
    for k, field in enumerate(fields):
        for label, x in field.items():
            for monomial, c in x.terms.items():
                quotient = Counter(monomial)
                quotient[label] -= 1
                key = k, frozenset(item for item in quotient.items() if item[1])
                equations.setdefault(key, [0] * len(moved))[moved.index(label)] += c
    if not equations:
        return []
    spend(len(equations) * len(moved))
    # Reducing [weight * equations | I] leaves short whole-number solutions in the rows that start with zeros.
    echelon, _, rank = flint.fmpz_mat(list(equations.values())).rref()
    columns = list(zip(*echelon.tolist()[:rank]))
    lattice = [
        [10**12 * x for x in column] + [int(a == b) for b in range(len(moved))] for a, column in enumerate(columns)
    ]
    ratios = []
    for row in flint.fmpz_mat(lattice).lll().tolist():
        powers = [int(x) for x in row[rank:]]
        if not any(row[:rank]) and max(map(abs, powers)) <= 20:
            sign = 1 if (sum(powers), powers[::-1]) > (0, [0] * len(powers)) else -1
            top, bottom = ([a for a, e in zip(moved, powers) for _ in range(side * e)] for side in (sign, -sign))
            ratios.append({"numerator": [["1", *top]], "denominator": [["1", *bottom]]})
    return ratios
