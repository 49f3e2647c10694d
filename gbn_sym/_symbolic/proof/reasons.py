"""The reasons that a proof gives when a function or an irrational number keeps its verdict unknown."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from gbn_sym._core.errors import listing
from gbn_sym._core.expressions.expr import Constant, Expr
from gbn_sym._core.limits import FIXED_MULTIPLE

from .scalar_model import ScalarModel

UNKNOWN_FUNCTION = (
    "the answer turns on a function that is not polynomial or rational, or on an irrational number, "
    "which proofs treat as unknown"
)


def unknown_function_reason(models: Sequence[ScalarModel]) -> str:
    """The reason that names the functions and the numbers in these models that proofs treat as unknown."""
    steps = [step for model in models for step in model.steps if step.key in model.unknown]
    reason = f"{UNKNOWN_FUNCTION}: {listing(dict.fromkeys(map(_describe, steps)), 4)}" if steps else UNKNOWN_FUNCTION
    if any(step.params and step.op != "call" for step in steps):
        reason += "; exp, log, sqrt and phase are exact of a real parameter that is used in no other way"
    return reason


def _describe(step: Expr) -> str:
    if isinstance(step, Constant):
        return str(step.irrational)
    return "a gs.Function" if step.op == "call" else repr(step)


def explain_failure(failure: str, models: Sequence[ScalarModel]) -> str:
    """The reason to report for a failed attempt, which is usually `failure` itself.

    A point satisfies every relation between constants such as exp(1) and exp(100), but the polynomial rings do not know
    them all. So an identity can hold at the point and fail as a polynomial, and the reason then says that.
    """
    angles = {Fraction(x) for model in models for x in model.fixed_angles}
    exponents = {Fraction(x) for model in models for x in model.exponents}
    for numbers, what in ((angles, "phases"), (exponents, "exponentials")):
        if len(numbers) > 1 and "identity" in failure:
            return (
                f"the answer turns on a relation between the {what} of {listing(sorted(numbers))}, which "
                f"proofs use only if one experiment has them all as multiples, up to {FIXED_MULTIPLE}, of one number"
            )
    return failure
