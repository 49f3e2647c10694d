"""The queries for backends on which an inverse is slow, such as SymPy or a batch of draws.

Before inverting anything, a query drops the given variables that the graph shows to be irrelevant.
`conditioning_sets.py` explains how.
"""

from __future__ import annotations

import math

from ..model.structure import Nodes
from ..utilities.type_aliases import BackendMatrix
from .arguments import Variables, given_variables, random_variables
from .backend_law import BackendLaw
from .conditioning_sets import connected_nodes, cut_recursion, whole_nodes
from .law import Law, M, S, query


class PrunedLaw(BackendLaw[M, S]):
    """A `BackendLaw` that conditions in the cut graph, and only on the variables that are connected to the target."""

    @query
    def mutual_information(self, a: Nodes, b: Nodes, given: Nodes | None = None) -> S:
        known = given_variables(self._structure, given)
        first, second = ([c for c in random_variables(self._structure, side) if c not in known] for side in (a, b))
        if set(second).isdisjoint(self._relevant(first, known + second, known)):
            return self._scalar(0)
        if self._cost(second, first, known) < self._cost(first, second, known):
            first, second = second, first
        if not (first := self._undetermined(first, known)):
            return self._scalar(0)
        if len(self._undetermined(first, known + second)) < len(first):
            return self._scalar(math.inf)
        return self._information(first, second, known)

    mutual_information.__doc__ = Law.mutual_information.__doc__

    def _cost(self, side: Variables, other: Variables, known: Variables) -> tuple[int, int]:
        """Rank a side of an information by how many variables its two log-determinants must condition on."""
        return sum(len(self._relevant(side, each, each)) for each in (known, known + other)), len(side)

    def _relevant(self, target: Variables, candidates: Variables, known: Variables) -> Variables:
        """Return the candidates that are connected to the target in the graph that is cut at `known`."""
        targets, others = ({name for name, _ in side} for side in (target, candidates))
        names = set(connected_nodes(self._structure, targets, others, whole_nodes(self._structure, known)))
        return [c for c in candidates if c[0] in names]

    def _with_cut_graph(self, known: Variables) -> BackendLaw[M, S]:
        """Return a plain law of the network without the edges out of the nodes that are wholly known."""
        law: BackendLaw[M, S] = object.__new__(BackendLaw)
        recursion = cut_recursion(self._recursion, self._structure, whole_nodes(self._structure, known))
        vars(law).update(vars(self), _recursion=recursion)
        return law

    def _conditional(self, target: Variables, known: Variables) -> BackendMatrix:
        law = self._with_cut_graph(known)
        relevant = list(dict.fromkeys(self._relevant(target, known, known)))
        if not self._is_noisy(relevant):
            relevant = law._undetermined(relevant, [])
        if not relevant:
            return law._block(target, target)
        return self._schur(law._block(target, target), law._block(relevant, target), law._block(relevant, relevant))

    def _undetermined(self, target: Variables, known: Variables) -> Variables:
        rest = [c for c in dict.fromkeys(target) if c not in known]
        relevant = self._relevant(target, known, known)
        if self._is_noisy(rest + relevant):
            return rest
        return self._with_cut_graph(known)._undetermined(rest, relevant)

    def _is_noisy(self, coordinates: Variables) -> bool:
        """Whether each variable has independent noise of its own, so that none is a function of the others."""
        names = {name for name, _ in coordinates}
        return all(names.isdisjoint(pair) for pair in self._structure.correlations) and all(map(self._has_noise, names))

    def _has_noise(self, name: str) -> bool:
        """Whether the node's noise covariance has full rank."""
        node = self._structure.nodes[name]
        return len(self._backend.basis(self._matrix_of(node.noise, name, name))) == node.dim
