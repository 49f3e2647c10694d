"""The independences and the adjustment sets that a graph implies.

References: Shpitser, VanderWeele and Robins (2010), On the validity of covariate adjustment for estimating causal
effects, Proceedings of UAI. Van der Zander, Liśkiewicz and Textor (2014), Constructing separators and adjustment sets
in ancestral graphs, Proceedings of UAI, 907-916.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx as nx

from gbn_sym._core.errors import LimitError
from gbn_sym._core.inference.conditioning_sets import whole_nodes
from gbn_sym._core.model.structure import Coordinate, Structure

from .separator_search import SeparatorSearch


class Statement(NamedTuple):
    """The tuple (a, b, given), which says that `a` is independent of `b` given the nodes `given`.

    >>> import gbn_sym as gs
    >>> next(gs.implied_independences(gs.parse_model("dag { x -> m -> y }")))
    Statement(a='x', b='y', given=('m',))
    """

    a: str
    b: str
    given: tuple[str, ...]


def _numbered_dag(structure: Structure) -> tuple[dict[str, int], nx.DiGraph]:
    """The number of each node, and the graph on those numbers.

    Numbers keep the hashing of strings from affecting a result. Each correlation becomes a common parent, which has a
    negative number.
    """
    number = {name: k for k, name in enumerate(structure.nodes)}
    graph = nx.DiGraph()
    graph.add_nodes_from(number.values())
    for node in structure.nodes.values():
        graph.add_edges_from((number[p], number[node.name]) for p, edge in node.parents.items() if not edge.is_zero)
    for k, (pair, block) in enumerate(structure.correlations.items(), 1):
        graph.add_edges_from((-k, number[name]) for name in pair if not block.is_zero)
    return number, graph


def implied(
    structure: Structure, observed: list[Coordinate], selected: tuple[str, ...] = (), most_work: float = math.inf
) -> Iterator[Statement]:
    """One independence, with a minimal conditioning set, for each pair that observed nodes can d-separate.

    A node that is observed only in part cannot separate others, but its coordinates can be separated. Every statement
    is given the `selected` nodes and the inputs, except for those that it is about. `LimitError` is raised once the
    searches have followed more than `most_work` edges.
    """
    number, graph = _numbered_dag(structure)
    whole = whole_nodes(structure, observed)
    endpoints = [*{name if name in whole else structure.label((name, k)): number[name] for name, k in observed}.items()]
    names, inputs = list(structure.nodes), {number[name] for name, _ in structure.inputs}
    always_given = {number[name] for name in selected} | inputs
    search = SeparatorSearch(graph, {number[name] for name in whole} | always_given, always_given)
    for place, (a, x) in enumerate(endpoints, 1):
        skipped = search.always_connected(x) | (inputs if x in inputs else set())
        for b, y in [pair for pair in endpoints[place:] if pair[1] not in skipped]:
            if search.work > most_work:
                raise LimitError("the list of independences is past its limit of work")
            if (given := search.minimal_separator(x, y)) is not None:
                yield Statement(a, b, tuple(names[j] for j in sorted(given)))


def adjustment_set(structure: Structure, causes: Sequence[str], outcome: str) -> tuple[str, ...] | None:
    """A minimal set of observed nodes that meets the adjustment criterion (Shpitser et al. 2010), or None.

    It is a d-separator in the proper back-door graph (van der Zander et al. 2014), which lacks the first edge of every
    causal path. The set includes all other inputs, since the model does not say how inputs are related.
    """
    number, graph = _numbered_dag(structure)
    observed = {number[name] for name, node in structure.nodes.items() if not node.hidden}
    x, y = {number[name] for name in causes}, number[outcome]
    if not observed >= {*x, y}:
        return None
    intervened = nx.restricted_view(graph, (), list(graph.in_edges(x)))
    mediating = {j for i in x for j in nx.descendants(intervened, i)} & {y, *nx.ancestors(intervened, y)}
    forbidden = mediating.union(x, *(nx.descendants(intervened, j) for j in mediating))
    graph.remove_edges_from([(i, j) for i in x for j in mediating])
    inputs = {number[name] for name, _ in structure.inputs} - {*x, y}
    given = nx.find_minimal_d_separator(graph, x, y, included=inputs, restricted=observed - forbidden - {y})
    return None if given is None else tuple(name for name, j in number.items() if j in given)
