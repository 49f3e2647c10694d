"""What each symmetry does, in words, and how to remove it."""

from __future__ import annotations

from collections.abc import Sequence

from .._errors import listing
from .relations import Relations
from .symmetry import Symmetry


def advice(relations: Relations, symmetries: Sequence[Symmetry], labels: Sequence[str]) -> list[str]:
    """A sentence for each generator. Together their conventions single out one of the values."""
    owner = {x: label for label in labels for x in relations.of_label(label)}
    flips = [{x for x, (sign, y) in g.variables.items() if sign < 0 and x == y and x in owner} for g in symmetries]
    sentences = []
    for k, symmetry in enumerate(symmetries):
        moved = [x for x in owner if x in symmetry.variables]
        if not moved:
            continue
        hidden = listing(dict.fromkeys(_hidden(relations, symmetry)), 4)
        if flips[k]:
            first = next(x for x in owner if x in flips[k])
            flips[k + 1 :] = [other ^ flips[k] if first in other else other for other in flips[k + 1 :]]
            action = f"negating {listing((relations.variables[x] for x in moved), 6)}"
            action += f" (the sign of {hidden})" if hidden else ""
            remedy = f"take {relations.variables[first]} > 0"
        else:
            pairs = [(owner[x], owner[y]) for x in moved if (y := symmetry.variables[x][1]) in owner and x < y]
            action = f"exchanging {listing(dict.fromkeys(f'{a} with {b}' for a, b in pairs), 4)}"
            action += f" (the order of {hidden})" if hidden else ""
            remedy = "take {} > {}".format(*pairs[0]) if pairs else "fix an order"
        sensor = _sensor(relations, symmetry)
        sentences.append(
            f"{action} gives the same law; to remove that, {remedy}" + (f", or observe {sensor}" if sensor else "")
        )
    return sentences


def _hidden(relations: Relations, symmetry: Symmetry) -> list[str]:
    found = []
    for k, j in symmetry.coordinates:
        observation = relations.observations[k]
        name, index = observation.coordinates[j]
        structure = observation.reading.structure
        if not observation.reading.is_start(name):
            found.append(structure.label((name, index % structure.nodes[name].dim)))
    return found


def _sensor(relations: Relations, symmetry: Symmetry) -> str:
    """A node that is not hidden and not seen, whose one parent the symmetry moves, through a fixed edge."""
    for k, observation in enumerate(relations.observations):
        moved = {observation.coordinates[j][0] for experiment, j in symmetry.coordinates if experiment == k}
        for node in observation.reading.structure.nodes.values():
            reads = len(node.parents) == 1 and all(
                p in moved and not (e.params or e.is_zero) for p, e in node.parents.items()
            )
            if not node.hidden and (node.name in moved or (reads and node.name not in observation.names)):
                return node.name
    hidden = _hidden(relations, symmetry)
    return f"an indicator of {hidden[0]} with a known loading" if hidden else ""
