"""Separation in a graph with directed edges and correlated innovations.

A *district* is a set of nodes that correlated innovations connect. The density of the ancestors of A, B and C has one
factor for each district, which involves the district and its parents. Join all the nodes of each factor, and remove C.
If A and B are then not connected, the density given C splits into a part with A and a part with B. This is
m-separation in the form of the augmented graph (Richardson 2003). With independent innovations it is d-separation in
the form of the moral graph.

Reference: Richardson (2003), Markov properties for acyclic directed mixed graphs, Scandinavian Journal of Statistics
30, 145-157.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import TypeVar

import networkx as nx

from gbn_sym._core.model.structure import Coordinate

from ..proof.points import random_point
from ..proof.scalar_model import ScalarModel

V = TypeVar("V", bound=Hashable)  # a vertex: a node's name, or the number of a coordinate


def separate_nodes(
    model: ScalarModel, a: list[Coordinate], b: list[Coordinate], given: list[Coordinate]
) -> list[str] | None:
    """The nodes on the side of A, if the graph of whole nodes separates A from B given C, and otherwise None."""
    structure = model.structure
    parents = {name: structure.nodes[name].parents for name in model.ancestors(a + b + given)}
    left, right, known = ({name for name, _ in side} for side in (a, b, given))
    found = _side_of(parents, structure.correlations, left, right, known)
    return None if found is None else sorted(found)


def separate_coordinates(
    model: ScalarModel, a: list[Coordinate], b: list[Coordinate], given: list[Coordinate]
) -> list[Coordinate] | None:
    """The same in the graph of single real coordinates, which has no edge where an entry of a matrix is zero."""
    equations = model.equations(random_point([model]).residues, model.ancestors(a + b + given))
    left, right, known = (set(equations.places(side)) for side in (a, b, given))
    ancestors = left | right | known
    for j in reversed(range(len(equations.edges))):
        if j in ancestors:
            ancestors.update(equations.edges[j])
    parents = {j: equations.edges[j] for j in ancestors}
    correlated = ((j, k) for j in ancestors for k in equations.noise[j])
    found = _side_of(parents, correlated, left, right, known)
    return None if found is None else sorted(equations.coordinates[j] for j in found)


def _side_of(
    parents: Mapping[V, Collection[V]], correlated: Iterable[tuple[V, V]], left: set[V], right: set[V], known: set[V]
) -> set[V] | None:
    """The vertices that the augmented graph without `known` connects to `left`, or None if one is in `right`."""
    districts = nx.utils.UnionFind(parents)
    for first, second in correlated:
        if first in parents and second in parents:
            districts.union(first, second)
    components = nx.utils.UnionFind()
    for district in districts.to_sets():
        factor = district.union(*(parents[member] for member in district))
        components.union(*(factor - known))
    left_components = {components[x] for x in left - known}
    if any(components[x] in left_components for x in right - known):
        return None
    return {x for x in list(components) if components[x] in left_components}
