"""The queries on a backend where each inverse is dear, so the graph first takes out what it can."""

from __future__ import annotations

import math

from ..model.structure import Nodes
from ..utilities.type_aliases import BackendMatrix
from .backend_law import BackendLaw
from .block_operations import Variables
from .conditioning_sets import cut, linked, whole_nodes
from .law import Law, M, S, query


class ScreenedLaw(BackendLaw[M, S]):
    @query
    def mutual_information(self, a: Nodes, b: Nodes, given: Nodes | None = None) -> S:
        known = self._known(given)
        first, second = ([c for c in self._random(side) if c not in known] for side in (a, b))
        if set(second).isdisjoint(self._relevant(first, known + second, known)):
            return self._scalar(0)
        if self._effort(second, first, known) < self._effort(first, second, known):
            first, second = second, first
        if not (first := self._free(first, known)):
            return self._scalar(0)
        if len(self._free(first, known + second)) < len(first):
            return self._scalar(math.inf)
        return self._information(first, second, known)

    mutual_information.__doc__ = Law.mutual_information.__doc__

    def _effort(self, side: Variables, other: Variables, known: Variables) -> tuple[int, int]:
        return sum(len(self._relevant(side, each, each)) for each in (known, known + other)), len(side)

    def _relevant(self, target: Variables, candidates: Variables, known: Variables) -> Variables:
        targets, others = ({name for name, _ in side} for side in (target, candidates))
        names = set(linked(self._structure, targets, others, whole_nodes(self._structure, known)))
        return [c for c in candidates if c[0] in names]

    def _cut(self, known: Variables) -> BackendLaw[M, S]:
        law: BackendLaw[M, S] = object.__new__(BackendLaw)
        recursion = cut(self._recursion, self._structure, whole_nodes(self._structure, known))
        vars(law).update(vars(self), _recursion=recursion)
        return law

    def _conditional(self, target: Variables, known: Variables) -> BackendMatrix:
        law, relevant = self._cut(known), self._relevant(target, known, known)
        if relevant := self._free(relevant, []) if self._is_noisy(relevant) else law._free(relevant, []):
            return self._schur(law._cross(target, target), law._cross(relevant, target), law._cross(relevant, relevant))
        return law._cross(target, target)

    def _free(self, target: Variables, known: Variables) -> Variables:
        rest, relevant = [c for c in dict.fromkeys(target) if c not in known], self._relevant(target, known, known)
        return rest if self._is_noisy(rest + relevant) else self._cut(known)._free(rest, relevant)

    def _is_noisy(self, coordinates: Variables) -> bool:
        """Whether each has noise of its own, so that none is a function of the others."""
        names = {name for name, _ in coordinates}
        return all(names.isdisjoint(pair) for pair in self._structure.correlations) and all(map(self._has_noise, names))

    def _has_noise(self, name: str) -> bool:
        node = self._structure.nodes[name]
        return len(self._backend.basis(self._local(node.noise, name, name))) == node.dim
