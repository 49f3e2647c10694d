"""What conditioning on whole nodes does to the graph.

Without the edges out of the given nodes, each variable is what it was less a linear function of those nodes. So its
law given them is the same, and most of them no longer bear on it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator

from ..model.structure import Coordinate, Structure
from ..recursion import M, Recursion


def whole_nodes(structure: Structure, coordinates: Iterable[Coordinate]) -> frozenset[str]:
    counts = Counter(name for name, _ in set(coordinates))
    return frozenset(name for name, n in counts.items() if n == structure.nodes[name].dim)


def cut(recursion: Recursion[M], structure: Structure, given: Collection[str]) -> Recursion[M]:
    gone = {structure.index[name] for name in given}
    edges = [{i: edge for i, edge in row.items() if i not in gone} for row in recursion.edges]
    return Recursion(recursion.backend, edges, recursion.innovations) if gone else recursion


def reached(targets: Iterable[str], others: Collection[str], covaries: Callable[[str, str], object]) -> Iterator[str]:
    """Those of `others` that the targets reach through covariances that do not cancel, as they are found."""
    front, found = list(targets), set[str]()
    while front:
        name = front.pop()
        new = [other for other in others if other not in found and covaries(other, name)]
        front += new
        found.update(new)
        yield from new


def upstream(structure: Structure, names: Iterable[str], given: Collection[str]) -> list[str]:
    """These nodes and their ancestors in the cut graph, parents first."""
    stack, found = list(names), set()
    while stack:
        if (name := stack.pop()) not in found:
            found.add(name)
            stack += [parent for parent in structure.nodes[name].parents if parent not in given]
    return sorted(found, key=structure.index.__getitem__)


def linked(
    structure: Structure, targets: Collection[str], others: Collection[str], given: Collection[str]
) -> list[str]:
    """Those of `others` that share an innovation with a target in the cut graph, directly or through one another."""
    near: dict[str, list[str]] = {}
    for name in upstream(structure, [*targets, *others], given):
        node = structure.nodes[name]
        sources = [parent for parent in node.parents if parent in near and parent not in given]
        if sources or not node.noise.is_zero:
            near[name] = sources
            for parent in sources:
                near[parent].append(name)
    for a, b in structure.correlations:
        if a in near and b in near:
            near[a].append(b)
            near[b].append(a)
    stack, found = [name for name in targets if name in near], set()
    while stack:
        if (name := stack.pop()) not in found:
            found.add(name)
            stack += near[name]
    return sorted(found.intersection(others), key=structure.index.__getitem__)
