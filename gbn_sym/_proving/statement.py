"""The independences that a graph implies."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import networkx as nx

from .._model.structure import Coordinate, Structure


class Statement(NamedTuple):
    """The tuple (a, b, given), which says that `a` is independent of `b` given the nodes `given`.

    >>> import gbn_sym as gs
    >>> next(gs.implied_independences(gs.parse_model("dag { x -> m -> y }")))
    Statement(a='x', b='y', given=('m',))
    """

    a: str
    b: str
    given: tuple[str, ...]


def implied(structure: Structure, observed: list[Coordinate], selected: tuple[str, ...] = ()) -> Iterator[Statement]:
    """One independence, with a minimal conditioning set, for each pair that observed nodes can d-separate.

    A node that is observed only in part cannot separate others, but its coordinates can be separated. Every statement
    is given the inputs, but for one that it is about.
    """
    number = {name: k for k, name in enumerate(structure.nodes)}  # numbers, so that hashing cannot affect the result
    whole = {name for name, n in Counter(name for name, _ in observed).items() if n == structure.nodes[name].dim}
    ends = {name if name in whole else structure.label((name, k)): number[name] for name, k in observed}
    graph, names = nx.DiGraph(), list(structure.nodes)
    graph.add_nodes_from(number.values())
    for node in structure.nodes.values():
        graph.add_edges_from((number[p], number[node.name]) for p, edge in node.parents.items() if not edge.is_zero)
    for k, (pair, block) in enumerate(structure.correlations.items(), 1):
        graph.add_edges_from((-k, number[name]) for name in pair if not block.is_zero)
    inputs = {number[name] for name, _ in structure.inputs}
    always = {number[name] for name in selected} | inputs
    allowed = {number[name] for name in whole} | always
    near = {j: {j, *(i for i in graph.pred[j] if i not in allowed)} for j in ends.values()}
    for (a, x), (b, y) in combinations(ends.items(), 2):
        if (
            not inputs >= {x, y}
            and not graph.has_edge(x, y)
            and not graph.has_edge(y, x)
            and near[x].isdisjoint(near[y])
        ):
            given = nx.find_minimal_d_separator(graph, x, y, included=always - {x, y}, restricted=allowed - {x, y})
            if given is not None:
                yield Statement(a, b, tuple(names[j] for j in sorted(given)))
