"""Exact arithmetic on scalar expressions: folding constants, and solving an equation for a parameter."""

from __future__ import annotations

import operator
from fractions import Fraction

from .expr import Constant, Expr, postorder, substitute
from .param import Param

_ARITHMETIC = {"add": operator.add, "mul": operator.mul}
_NEUTRAL_ELEMENT = {"add": 0, "mul": 1}


def fold_constants(expr: Expr) -> Expr:
    """Simplify by constant folding: compute sums, products and reciprocals of fractions; drop terms 0 and factors 1."""
    new: dict[bytes, Expr] = {}
    for step in postorder([expr]):
        args = tuple(new[arg.key] for arg in step.args)
        new[step.key] = _fold_step(step, args) if args else step
    return new[expr.key]


def _fold_step(step: Expr, args: tuple[Expr, ...]) -> Expr:
    numbers = [fraction_of(arg) for arg in args]
    if step.op == "reciprocal" and numbers[0]:
        return Constant(1 / numbers[0])
    if step.op in _ARITHMETIC:
        if None not in numbers:
            return Constant(_ARITHMETIC[step.op](*numbers))
        for number, other in zip(numbers, args[::-1]):
            if number == _NEUTRAL_ELEMENT[step.op]:
                return other
            if number == 0:
                return Constant(0)
    return step._with_args(args)


def fraction_of(expr: Expr) -> Fraction | None:
    """Return the value of an expression that is a single rational constant, or else None."""
    if isinstance(expr, Constant) and expr.size == (1, 1) and not expr.complex and expr.irrational is None:
        return expr.parts[0].item()
    return None


def slope_in(expr: Expr, param: Param) -> Expr | None:
    """Return the derivative of an expression that is affine in the parameter, or None if it is not affine."""
    slopes: dict[bytes, Expr | None] = {}
    for step in postorder([expr]):
        dependent_args = [arg for arg in step.args if any(p.key == param.key for p in arg.params)]
        parts = [slope for arg in dependent_args if (slope := slopes[arg.key]) is not None]
        if not dependent_args:
            slopes[step.key] = Constant(int(step.key == param.key))
        elif len(parts) == len(dependent_args) and step.op == "add":
            slopes[step.key] = sum(parts[1:], parts[0])
        elif len(parts) == len(dependent_args) == 1 and step.op == "mul":
            other_factor = step.args[1] if dependent_args[0] is step.args[0] else step.args[0]
            slopes[step.key] = parts[0] * other_factor
        else:
            slopes[step.key] = None
    slope = slopes[expr.key]
    return None if slope is None else fold_constants(slope)


def solved_for(residual: Expr, param: Param, slope: Expr) -> Expr:
    """Solve `residual` = 0 for a parameter in which it is affine, given its slope."""
    return fold_constants(substitute([residual], {param.key: Constant(0)})[residual.key] * (-1 / slope))
