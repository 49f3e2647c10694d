"""The directed acyclic graphs that imply the same independences, and the arrows on which they differ.

An arrow x -> y is *covered* if y has the parents of x, and x itself, and no others. Reversing it keeps the model, and
any two Markov equivalent graphs are joined by such reversals of just the arrows on which they differ (Chickering 1995).

References:
    Chickering, D. M. (1995). A transformational characterization of equivalent Bayesian network structures. Proceedings
    of UAI, 87-98.
    Meek, C. (1995). Causal inference and causal explanation with background knowledge. Proceedings of UAI, 403-410.
"""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TypeAlias

from ..expressions.expr import Expr
from ..expressions.param import Param
from .structure import Structure

Arrow: TypeAlias = tuple[str, str]  # the parent and the child


def arrows_of(structure: Structure) -> list[Arrow]:
    return [(p, node.name) for node in structure.nodes.values() for p, edge in node.parents.items() if not edge.is_zero]


def equivalent_graphs(structure: Structure) -> Iterator[list[Arrow]]:
    """Each Markov equivalent graph once, the nearest first. The arrows out of an input are never reversed."""
    arrows = arrows_of(structure)
    movable = [k for k, (parent, _) in enumerate(arrows) if not structure.nodes[parent].known]
    queue = deque([frozenset[int]()])  # a graph is the set of the arrows that it reverses
    seen = set(queue)
    while queue:
        reversals = queue.popleft()
        graph = [(b, a) if k in reversals else (a, b) for k, (a, b) in enumerate(arrows)]
        yield graph
        parents = defaultdict(set)
        for parent, child in graph:
            parents[child].add(parent)
        for k in movable:
            parent, child = graph[k]
            if parents[child] == parents[parent] | {parent} and (other := reversals ^ {k}) not in seen:
                seen.add(other)
                queue.append(other)


def unoriented_arrows(structures: Sequence[Structure]) -> list[Arrow]:
    """Arrows that point the other way in some model with exactly the same laws, in all of these experiments.

    For a plain graph with free parameters these are all such arrows: the undirected edges of its CPDAG. The arrows at
    a node with tied or fixed values, or with a correlated noise, are taken as given, so the list may then be too short.
    """
    arrows = arrows_of(structures[0])
    if any(set(arrows_of(other)) != set(arrows) for other in structures[1:]):
        return []
    graph = _PartlyDirected(arrows)
    free = _free_nodes(structures)
    for a, b in arrows:
        is_in_collider = any(other != a and other not in graph.adjacent[a] for other in graph.true_parents[b])
        if is_in_collider or not {a, b} <= free:
            graph.orient(a, b)
    undirected = [(a, b) for a, b in arrows if b in graph.neighbours[a]]
    while True:
        before = len(undirected)
        for a, b in undirected:
            if graph.is_compelled(a, b):
                graph.orient(a, b)
        undirected = [(a, b) for a, b in undirected if b in graph.neighbours[a]]
        if len(undirected) == before:
            return undirected


def _free_nodes(structures: Sequence[Structure]) -> set[str]:
    """The nodes whose equation is an unrestricted regression: each part is a whole parameter that nothing else has."""
    equations = [
        (structure, node, [node.noise, *node.parents.values(), *([node.offset] if structure.has_offsets else [])])
        for structure in structures
        for node in structure.nodes.values()
    ]
    parts = [x for _, _, own in equations for x in own] + [x for each in structures for x in each.correlations.values()]
    uses = Counter(param.name for x in parts if x is not None for param in x.params)

    def is_free(structure: Structure, x: Expr | None, kind: str) -> bool:
        if not isinstance(x, Param) or uses[x.name] > 1 or x.name in structure.annotations.bounds:
            return False
        is_whole = x.kind == kind or (kind == "covariance" and x.size == (1, 1))
        return is_whole and (x.complex == structure.complex or (kind == "covariance" and x.size == (1, 1)))

    restricted = {name for each in structures for pair in each.correlations for name in pair}
    for structure, node, (noise, *others) in equations:
        if not (is_free(structure, noise, "covariance") and all(is_free(structure, x, "free") for x in others)):
            restricted.add(node.name)
    return set(structures[0].nodes) - restricted


class _PartlyDirected:
    """A graph whose edges are undirected until `orient` is called."""

    def __init__(self, arrows: Sequence[Arrow]) -> None:
        self.true_parents, self.adjacent = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
        for a, b in arrows:
            self.true_parents[b].add(a)
            self.adjacent[a].add(b)
            self.adjacent[b].add(a)
        self.neighbours = {name: set(others) for name, others in self.adjacent.items()}  # by undirected edges
        self.parents = defaultdict[str, set[str]](set)

    def orient(self, a: str, b: str) -> None:
        self.neighbours[a].discard(b)
        self.neighbours[b].discard(a)
        self.parents[b].add(a)

    def is_compelled(self, a: str, b: str) -> bool:
        """Whether b -> a would force a new collider or a cycle, by the four rules of Meek (1995)."""
        parents, adjacent = self.parents, self.adjacent
        if parents[a] - adjacent[b] or any(a in parents[c] for c in parents[b]):
            return True
        if any(d not in adjacent[c] for c, d in combinations(parents[b] & self.neighbours[a], 2)):
            return True
        return any((parents[c] & self.neighbours[a]) - adjacent[b] for c in parents[b] & adjacent[a])
