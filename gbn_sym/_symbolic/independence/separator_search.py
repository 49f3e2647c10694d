"""Minimal d-separators of many pairs of nodes in one graph.

The sets are those of `networkx.find_minimal_d_separator`, which passes over the whole graph for every pair. This search
visits only the ancestors of the pair. Among these, d-separation is separation in the moral graph, which joins each node
to its parents and these to each other. Keep the candidates that x reaches in it without passing another candidate, and
of these keep the ones that y reaches. What remains is a minimal separator, if there is any separator at all.

Reference: Van der Zander, Liśkiewicz and Textor (2014), Constructing separators and adjustment sets in ancestral
graphs, Proceedings of UAI, 907-916.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set

import networkx as nx


class SeparatorSearch:
    """Finds separators that hold only `allowed` nodes, and all of `included` except the pair itself.

    `work` counts the nodes and edges that the searches have visited.
    """

    def __init__(self, graph: nx.DiGraph, allowed: set[int], included: set[int]) -> None:
        self._parents = {j: set(graph.pred[j]) for j in graph}
        self._children = {j: set(graph.succ[j]) for j in graph}
        self._allowed, self._included = allowed, included
        self.work = 0

    def always_connected(self, x: int) -> set[int]:
        """The nodes that are joined to x by a path with no collider and no allowed node inside it.

        No allowed set blocks such a path. This settles all the pairs of indicators in a factor model without a search.
        """
        above = self._follow(self._parents, [x], self._allowed)
        return above | self._follow(self._children, (above - self._allowed) | {x}, self._allowed)

    def minimal_separator(self, x: int, y: int) -> set[int] | None:
        included = self._included - {x, y}
        ancestors = self._follow(self._parents, {x, y, *included}, frozenset())
        candidates = (ancestors & self._allowed) - {x, y}
        near_x = self._moral_reach(x, ancestors, candidates)
        if y in near_x:
            return None
        candidates &= near_x | included
        return candidates & (self._moral_reach(y, ancestors, candidates) | included)

    def _follow(self, edges: Mapping[int, set[int]], starts: Iterable[int], stops: Set[int]) -> set[int]:
        """The starts, and the nodes that these edges lead to from them without passing through a node of `stops`."""
        frontier = reached = set(starts)
        while frontier:
            steps = [edges[j] for j in frontier]
            self.work += len(steps) + sum(map(len, steps))
            fresh = set[int]().union(*steps) - reached
            reached |= fresh
            frontier = fresh - stops
        return reached

    def _moral_reach(self, start: int, ancestors: set[int], stops: set[int]) -> set[int]:
        """The nodes that `start` reaches in the moral graph of `ancestors` without passing through one of `stops`."""
        reached, frontier, visited_families = {start}, {start}, set[int]()
        while frontier:
            children = [self._children[j] & ancestors for j in frontier]
            families = frontier.union(*children) - visited_families  # a family is a node with its parents
            visited_families |= families
            parents = [self._parents[j] for j in families]
            self.work += len(children) + sum(map(len, parents))
            fresh = families.union(*parents) - reached
            reached |= fresh
            frontier = fresh - stops
        return reached
