"""In words, why a function or a number keeps a verdict unknown."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from gbn_sym._core.errors import listing
from gbn_sym._core.expressions.expr import Constant, Expr
from gbn_sym._core.limits import FIXED_MULTIPLE

from .reading import Reading

OPAQUE = (
    "the answer turns on a function that is not polynomial or rational, or on an irrational number, "
    "which proofs treat as unknown"
)


def opaque_reason(readings: Sequence[Reading]) -> str:
    steps = [step for reading in readings for step in reading.steps if step.key in reading.unknown]
    reason = f"{OPAQUE}: {listing(dict.fromkeys(map(_shown, steps)), 4)}" if steps else OPAQUE
    if any(step.params and step.op != "call" for step in steps):
        reason += "; exp, log, sqrt and phase are exact of a real parameter that is used in no other way"
    return reason


def _shown(step: Expr) -> str:
    if isinstance(step, Constant):
        return str(step.irrational)
    return "a gs.Function" if step.op == "call" else repr(step)


def with_fixed_numbers(failure: str, readings: Sequence[Reading]) -> str:
    """An identity that held at the point may fail as a polynomial, for want of a relation between constants."""
    angles = {Fraction(x) for reading in readings for x in reading.fixed_angles}
    exponents = {Fraction(x) for reading in readings for x in reading.exponents}
    for numbers, what in ((angles, "phases"), (exponents, "exponentials")):
        if len(numbers) > 1 and "identity" in failure:
            return (
                f"the answer turns on a relation between the {what} of {listing(sorted(numbers))}, which "
                f"proofs use only if one experiment has them all as multiples, up to {FIXED_MULTIPLE}, of one number"
            )
    return failure
