"""Rewriting exp, log, sqrt and phase so that proofs can treat them exactly.

Proofs work with rational functions. If a parameter t occurs only as exp(t), then u = exp(t) can replace it as a
coordinate, and the model is rational in u. `sole_functions` finds such parameters.

`factored` makes more models qualify. It rewrites exp(2*s - t + 1) as exp(s)^2 * exp(t)^-1 * exp(1), in which each
function is applied to one whole parameter or one number. This needs an argument that is affine in the parameters, with
small whole coefficients.
"""

from __future__ import annotations

import math
import operator
import re
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from functools import reduce
from itertools import islice
from typing import TYPE_CHECKING, TypeAlias

from ..limits import FIXED_MULTIPLE
from .expr import Constant, Expr, ParamLeaf, Submatrix, Tiling, elementwise, postorder
from .param import Param

if TYPE_CHECKING:
    import sympy

FUNCTIONS = ("exp", "log", "sqrt", "phase")
Number: TypeAlias = "Fraction | sympy.Expr"
# An affine form: a coefficient for each (key of a parameter, row, column), and the constant term under None.
Affine: TypeAlias = "dict[tuple[bytes, int, int] | None, Number]"
Grid: TypeAlias = list[list[Affine]]


def is_number(text: str) -> bool:
    """Tell whether a function's argument is a number, as in `cos(3/10)` or `sqrt(2)`, and not a parameter's name."""
    return bool(re.fullmatch(r"-?[0-9]+(/[0-9]+)?", text))


def sole_functions(roots: Iterable[Expr]) -> dict[str, str]:
    """Find the parameters that occur only inside one elementary function, and return that function's name for each.

    A parameter is left out if its new label, such as `exp(t)`, would be mistaken for another parameter or a constant.
    """
    roots, uses, params = list(roots), defaultdict[bytes, set[str]](set), list[Param]()
    for root in roots:
        uses[root.key].add("itself")
    for expr in postorder(roots):
        for arg in expr.args:
            uses[arg.key].add(expr.op)
        if isinstance(expr, Param):
            params.append(expr)
    sole = {p.name: op for p in params for op in FUNCTIONS if uses[p.key] == {op} and _acts_by_coordinate(p, op)}
    labels = {label for p in params for label in p.labels} if sole else set()
    clashing = {p.name for p in params if p.name in sole and any(f"{sole[p.name]}({a})" in labels for a in p.labels)}
    return {name: op for name, op in sole.items() if name not in clashing and not is_number(name)}


def _acts_by_coordinate(param: Param, op: str) -> bool:
    """Tell whether the function maps each coordinate of the parameter separately, so that it can replace them."""
    if param.kind == "free":
        return not param.complex
    return op != "phase" if param.size == (1, 1) else (param.kind, op) == ("diagonal", "sqrt")


def factored(roots: list[Expr]) -> dict[bytes, Expr]:
    """Rewrite functions of affine arguments as products of functions of whole parameters and of numbers.

    Fixing part of a parameter leaves such arguments. Returns the new expression for the key of each rewritten step.
    """
    steps = [step for step in postorder(roots) if step.op in FUNCTIONS and step.args[0].op != "param"]
    forms: dict[bytes, Grid | None] = {}
    params: dict[bytes, Expr] = {}
    found: list[tuple[Expr, str, int, Grid]] = []
    for step in steps:
        op, argument, power = _as_power(step)
        for expr in postorder([argument], forms):
            args = [form for arg in expr.args if (form := forms[arg.key])]
            forms[expr.key] = _affine_forms(expr, args) if len(args) == len(expr.args) else None
            params[expr.key] = expr
        if (grid := forms[argument.key]) and all(_factorises(op, form) for row in grid for form in row):
            found.append((step, op, power, grid))
    numbers = [(op, form.get(None, Fraction(0))) for _, op, _, grid in found for row in grid for form in row]
    units = {
        op: _common_unit([x for f, x in numbers if f == op and isinstance(x, Fraction) and x])
        for op in ("exp", "phase")
    }

    def entry(op: str, form: Affine) -> Expr:
        factors = [
            _power(op, _entry(elementwise(op, params[place[0]]), *place[1:]), int(n))
            for place, n in form.items()
            if place
        ]
        if None in form or not factors:
            factors.append(_of_number(op, form.get(None, Fraction(0)), units.get(op)))
        return reduce(operator.mul, factors)

    new = {}
    for step, op, power, grid in found:
        cells = [[entry(op, form) ** power for form in row] for row in grid]
        whole = cells[0][0] if step.size == (1, 1) else Tiling(cells)
        if {p.name for p in whole.params} == {p.name for p in step.params}:  # a parameter that cancels must not vanish
            new[step.key] = whole
    return new


def _as_power(step: Expr) -> tuple[str, Expr, int]:
    """Write a step as function(argument) ** power. This recognises `x ** 0.5`, which is held as exp(0.5 log x)."""
    (argument,) = step.args
    if step.op == "exp" and argument.op == "mul":
        c, log = argument.args
        if isinstance(c, Constant) and c.size == (1, 1) and not c.complex and c.irrational is None and log.op == "log":
            twice = 2 * c.exact[0].item()
            if _is_small_whole(twice):
                return "sqrt", log.args[0], int(twice)
    return step.op, argument, 1


def _affine_forms(expr: Expr, args: list[Grid]) -> Grid | None:
    """Return the affine form of each entry, given those of the arguments, or None if the step is not affine."""
    rows, columns = range(expr.rows), range(expr.columns)
    if expr.complex:
        return None
    if isinstance(expr, Constant):
        return [[{None: x} if x else {} for x in row] for row in expr.parts[0]]
    if isinstance(expr, ParamLeaf):
        is_full = expr.kind != "diagonal"
        return [[{(expr.key, i, j): Fraction(1)} if is_full or i == j else {} for j in columns] for i in rows]
    if isinstance(expr, Submatrix):
        return [[args[0][i][j] for j in expr.kept_columns] for i in expr.kept_rows]
    if isinstance(expr, Tiling):
        cells = iter(args)
        grid = [list(islice(cells, length)) for length in expr.lengths]
        return [[x for cell in row for x in cell[i]] for row in grid for i in range(len(row[0]))]
    if expr.op == "transpose":
        return list(map(list, zip(*args[0])))
    if expr.op == "add":
        return [[{k: x for k in a | b if (x := a.get(k, 0) + b.get(k, 0))} for a, b in zip(*r)] for r in zip(*args)]
    if expr.op != "mul":
        return None
    for scale, other in (args, args[::-1]):  # a product is affine if either factor is constant
        if not any(place for row in scale for form in row for place in form):
            pairs = [[[m[i % len(m)][j % len(m[0])] for m in (scale, other)] for j in columns] for i in rows]
            return [[{k: c[None] * x for k, x in form.items() if c} for c, form in row] for row in pairs]
    return None


def _factorises(op: str, form: Affine) -> bool:
    """Tell whether the function of this affine form is a product of functions of single coordinates and numbers."""
    if op in ("exp", "phase"):
        return all(_is_small_whole(n) for place, n in form.items() if place)
    if any(form):
        return list(form.values()) == [1]
    return form.get(None, 0) > 0 or (op == "sqrt" and not form)


def _is_small_whole(n: Number) -> bool:
    return isinstance(n, Fraction) and n.denominator == 1 and abs(n) <= FIXED_MULTIPLE


def _common_unit(numbers: list[Fraction]) -> Fraction | None:
    """Find a fraction u of which all the numbers are small whole multiples, or return None.

    Writing their exponentials as powers of exp(u) preserves every algebraic relation among them.
    """
    if not numbers:
        return None
    unit = Fraction(math.gcd(*(x.numerator for x in numbers)), math.lcm(*(x.denominator for x in numbers)))
    unit = unit if max(numbers) > 0 else -unit
    return unit if all(_is_small_whole(x / unit) for x in numbers) else None


def _entry(matrix: Expr, i: int, j: int) -> Expr:
    return matrix if matrix.size == (1, 1) else Submatrix(matrix, [i], [j], ())


def _power(op: str, x: Expr, n: int) -> Expr:
    """Raise a value of the function to a whole power. The inverse of a phase is its conjugate."""
    return x.conj() ** -n if op == "phase" and n < 0 else x**n


def _of_number(op: str, x: Number, unit: Fraction | None) -> Expr:
    """Return the function of a number, as a power of the function of `unit` if that is given."""
    if not isinstance(x, Fraction):
        import sympy

        value = sympy.exp(sympy.I * x) if op == "phase" else getattr(sympy, op)(x)
        return Constant(value)
    if op in ("exp", "phase") and x == 0:
        return Constant(1)
    if (op, x) in (("log", 1), ("sqrt", 0)):
        return Constant(0)
    unit = unit or x
    return _power(op, elementwise(op, Constant(unit)), int(x / unit))
