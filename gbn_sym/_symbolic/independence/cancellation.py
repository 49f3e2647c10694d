"""Independence that holds because paths cancel as products of matrices, and so in every dimension.

For example, let x -> m have the edge A, m -> y the edge B, and x -> y the edge -B A. With matrix symbols, the recursion
gives K_yx = B A Σ - B A Σ = 0, whatever the sizes.

To condition on C, the edges out of C are cut. In the cut graph, each node of C stands for itself minus the effects of
the earlier nodes of C, which carries the same information as C. So A is independent of B given C if C splits into two
parts such that A with one part is uncorrelated with B with the other.
"""

from __future__ import annotations

from collections.abc import Collection

from gbn_sym._core.inference.conditioning_sets import connected_nodes, correlated_nodes, cut_recursion
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.recursion import Recursion

from ..budget import spend
from ..matrix_formulas.formulas import FormulaBackend
from ..matrix_formulas.polynomial import Polynomial

_WORK_PER_PRODUCT = 100  # small operations for one product of words


class _ExpandingFormulas(FormulaBackend):
    """Matrix formulas whose products are multiplied out, so that equal terms meet and cancel."""

    def matmul(self, a: Polynomial, b: Polynomial) -> Polynomial:
        spend(_WORK_PER_PRODUCT * len(a.terms) * len(b.terms))
        return a.expanded_times(b)


def cancelling_partition(
    structure: Structure, a: Collection[str], b: Collection[str], given: Collection[str]
) -> list[str] | None:
    """The part of C that goes with A, or None if there is no such split.

    It holds the given nodes to which a chain of nonzero covariances in the cut graph leads from A.
    """
    backend, index = _ExpandingFormulas([structure]), structure.index
    recursion = cut_recursion(Recursion.of(structure, backend, backend.local), structure, given)
    targets = [name for name in a if name not in given]
    others = connected_nodes(structure, targets, {*b, *given}, given)
    found = []
    for name in correlated_nodes(targets, others, lambda x, y: recursion.covariance(index[x], index[y])):
        if name not in given:
            return None
        found.append(name)
    return sorted(found)
