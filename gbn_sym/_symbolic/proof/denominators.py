"""What a model divides by, which a claim about it takes to be nonzero."""

from __future__ import annotations

from collections.abc import Sequence

from gbn_sym._checker import Exhausted
from gbn_sym._core.errors import listing
from gbn_sym._core.expressions.expr import postorder
from gbn_sym._core.model.structure import Structure

from ..budget import Budget, Undecided
from .reading import readings_of

_SECONDS = 5.0
_TERMS = 12  # of a denominator that is still written out


def denominators(structures: Sequence[Structure]) -> str:
    """As a list in words, which is empty if the model does not divide by anything that could be zero."""
    if not any(step.op == "reciprocal" for each in structures for step in postorder(each.expressions.values())):
        return ""
    from ..rings.sympy_ring import SympyRing  # which loads SymPy

    try:
        with Budget(_SECONDS).share():
            readings = readings_of(structures)
            steps = [[step for step in reading.steps if step.op == "reciprocal"] for reading in readings]
            ring = SympyRing({name for r, own in zip(readings, steps) for name in r.variables(own)}, readings, {})
            found = dict.fromkeys(x for reading in readings for x in reading.denominators(ring))
    except (Exhausted, Undecided):
        return "every denominator in the model"
    shown = [ring.expression(x) if len(x) <= _TERMS else f"a denominator of {len(x)} terms" for x in found]
    return listing([x for x in shown if getattr(x, "is_zero", None) is not False], 12)
