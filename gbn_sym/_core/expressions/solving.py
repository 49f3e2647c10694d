"""Exact arithmetic on scalar expressions: folding constants, and solving an equation for a parameter."""

from __future__ import annotations

import operator
from fractions import Fraction

from .expr import Constant, Expr, postorder, substitute
from .param import Param

_ARITHMETIC = {"add": operator.add, "mul": operator.mul}


def folded(expr: Expr) -> Expr:
    """With each sum, product or reciprocal of fractions worked out, and no terms 0 or factors 1."""
    new: dict[bytes, Expr] = {}
    for step in postorder([expr]):
        args = tuple(new[arg.key] for arg in step.args)
        new[step.key] = _folded(step, args) if args else step
    return new[expr.key]


def _folded(step: Expr, args: tuple[Expr, ...]) -> Expr:
    numbers = [fraction_of(arg) for arg in args]
    if step.op == "reciprocal" and numbers[0]:
        return Constant(1 / numbers[0])
    if step.op in _ARITHMETIC:
        if None not in numbers:
            return Constant(_ARITHMETIC[step.op](*numbers))
        for number, other in zip(numbers, args[::-1]):
            if number == (step.op == "mul"):
                return other
            if number == 0:
                return Constant(0)
    return step._with_args(args)


def fraction_of(expr: Expr) -> Fraction | None:
    is_fraction = isinstance(expr, Constant) and expr.size == (1, 1) and not expr.complex and expr.irrational is None
    return expr.parts[0].item() if is_fraction and isinstance(expr, Constant) else None


def slope_in(expr: Expr, param: Param) -> Expr | None:
    """The derivative of an expression that is linear in the parameter; None if it is not."""
    slopes: dict[bytes, Expr | None] = {}
    for step in postorder([expr]):
        inside = [arg for arg in step.args if any(p.key == param.key for p in arg.params)]
        parts = [slope for arg in inside if (slope := slopes[arg.key]) is not None]
        if not inside:
            slopes[step.key] = Constant(int(step.key == param.key))
        elif len(parts) == len(inside) and step.op == "add":
            slopes[step.key] = sum(parts[1:], parts[0])
        elif len(parts) == len(inside) == 1 and step.op == "mul":
            slopes[step.key] = parts[0] * step.args[inside[0] is step.args[0]]
        else:
            slopes[step.key] = None
    slope = slopes[expr.key]
    return slope and folded(slope)


def solved_for(gap: Expr, param: Param, slope: Expr) -> Expr:
    """The value of the parameter at which `gap` is zero, given its slope in that."""
    return folded(substitute([gap], {param.key: Constant(0)})[gap.key] * (-1 / slope))
