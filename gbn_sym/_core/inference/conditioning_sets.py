"""Finding from the graph which of the given nodes can be left out of a conditional covariance.

The cut graph is the network without the edges out of the given nodes. In it, each variable is its old self minus a
linear function of the given nodes, so its covariance given them is unchanged. But most given nodes are then independent
of the target, and can be dropped.

For example, take the chain a -> b -> c and ask for c given a and b. In the cut graph each node is just its own
innovation, so neither a nor b is connected to c. The answer is the noise covariance of c, and nothing is inverted.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator

from ..model.structure import Coordinate, Structure
from ..recursion import M, Recursion


def whole_nodes(structure: Structure, coordinates: Iterable[Coordinate]) -> frozenset[str]:
    """Return the nodes all of whose variables are among these."""
    counts = Counter(name for name, _ in set(coordinates))
    return frozenset(name for name, n in counts.items() if n == structure.nodes[name].dim)


def cut_recursion(recursion: Recursion[M], structure: Structure, given: Collection[str]) -> Recursion[M]:
    """Return the recursion of the cut graph."""
    removed = {structure.index[name] for name in given}
    edges = [{i: edge for i, edge in row.items() if i not in removed} for row in recursion.edges]
    return Recursion(recursion.backend, edges, recursion.innovations) if removed else recursion


def correlated_nodes(
    targets: Iterable[str], others: Collection[str], covaries: Callable[[str, str], object]
) -> Iterator[str]:
    """Yield those of `others` that a chain of nonzero covariances joins to a target, each as soon as it is found."""
    waiting, found = list(targets), set[str]()
    while waiting:
        name = waiting.pop()
        new = [other for other in others if other not in found and covaries(other, name)]
        waiting += new
        found.update(new)
        yield from new


def cut_ancestors(structure: Structure, names: Iterable[str], given: Collection[str]) -> list[str]:
    """Return these nodes and their ancestors in the cut graph, parents first."""
    stack, found = list(names), set()
    while stack:
        if (name := stack.pop()) not in found:
            found.add(name)
            stack += [parent for parent in structure.nodes[name].parents if parent not in given]
    return sorted(found, key=structure.index.__getitem__)


def connected_nodes(
    structure: Structure, targets: Collection[str], others: Collection[str], given: Collection[str]
) -> list[str]:
    """Return those of `others` that share an innovation with a target in the cut graph, directly or through each other.

    A node that no noise reaches is constant, so it connects nothing.
    """
    neighbours: dict[str, list[str]] = {}
    for name in cut_ancestors(structure, [*targets, *others], given):
        node = structure.nodes[name]
        sources = [parent for parent in node.parents if parent in neighbours and parent not in given]
        if sources or not node.noise.is_zero:
            neighbours[name] = sources
            for parent in sources:
                neighbours[parent].append(name)
    for a, b in structure.correlations:
        if a in neighbours and b in neighbours:
            neighbours[a].append(b)
            neighbours[b].append(a)
    stack, found = [name for name in targets if name in neighbours], set()
    while stack:
        if (name := stack.pop()) not in found:
            found.add(name)
            stack += neighbours[name]
    return sorted(found.intersection(others), key=structure.index.__getitem__)
