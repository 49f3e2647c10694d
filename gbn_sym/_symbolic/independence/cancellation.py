"""Finding that tied paths cancel as products of matrices, and so in every dimension."""

from __future__ import annotations

from collections.abc import Collection

from gbn_sym._core.inference.conditioning_sets import cut, linked, reached
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.recursion import Recursion

from ..budget import spend
from ..matrix_formulas.formulas import Formulas
from ..matrix_formulas.polynomial import Polynomial

_WORK = 100  # small operations for one product of words


class _Expanding(Formulas):
    def matmul(self, a: Polynomial, b: Polynomial) -> Polynomial:
        spend(_WORK * len(a.terms) * len(b.terms))
        return a.expanded_times(b)


def cancelling_partition(
    structure: Structure, a: Collection[str], b: Collection[str], given: Collection[str]
) -> list[str] | None:
    """The given nodes that are correlated with A in the cut graph, in one step or more, if none of B is."""
    backend, index = _Expanding([structure]), structure.index
    recursion = cut(Recursion.of(structure, backend, backend.local), structure, given)
    targets = [name for name in a if name not in given]
    others = linked(structure, targets, {*b, *given}, given)
    found = []
    for name in reached(targets, others, lambda x, y: recursion.covariance(index[x], index[y])):
        if name not in given:
            return None
        found.append(name)
    return sorted(found)
