"""What each symmetry does, in words, and how to remove it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from gbn_sym._core.errors import listing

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
        if all(symmetry.variables[x][1] == x for x in moved):
            first = next((x for x in owner if x in flips[k]), moved[0])
            flips[k + 1 :] = [other ^ flips[k] if first in other else other for other in flips[k + 1 :]]
            action = f"negating {listing((relations.variables[x] for x in moved), 6)}"
            remedy = f"take {relations.variables[first]} > 0"
        else:
            action, remedy = _permutation(relations, symmetry, owner)
        is_reordered = any(j != image for j, (_, image) in symmetry.coordinates.items())
        action += f" (the {'order' if is_reordered else 'sign'} of {hidden})" if hidden else ""
        sensor = _sensor(relations, symmetry)
        sentences.append(
            f"{action} gives the same law; to remove that, {remedy}" + (f", or observe {sensor}" if sensor else "")
        )
    return sentences


def _permutation(relations: Relations, symmetry: Symmetry, owner: Mapping[int, str]) -> tuple[str, str]:
    """What a symmetry that permutes parameters does, and a convention that rules it out."""
    moves = {x: move for x in owner if (move := symmetry.variables.get(x)) and move[1] in owner}
    has_signs = any(sign < 0 for sign, _ in moves.values())
    # Without signs, the cosine and the sine of an angle move together, so the angle's own name says it all.
    name = {x: str(relations.variables[x]) if has_signs else owner[x] for x in moves}
    image = {x: f"-{name[y]}" if sign < 0 else name[y] for x, (sign, y) in moves.items()}
    permuted = [x for x, (_, y) in moves.items() if x != y]
    if not permuted:
        return "permuting the parameters", "fix an order"
    if any(moves[y] != (sign, x) for x, (sign, y) in moves.items()):  # not its own inverse
        cycle = [permuted[0]]
        while (following := moves[cycle[-1]][1]) != cycle[0]:
            cycle.append(following)
        changes = listing(dict.fromkeys(f"{name[x]} by {image[x]}" for x in moves), 6)
        return f"replacing {changes}", "take " + " and ".join(f"|{name[cycle[0]]}| > |{name[x]}|" for x in cycle[1:])
    pairs = [(name[x], image[x]) for x in permuted if x < moves[x][1]]
    action = f"exchanging {listing(dict.fromkeys(f'{a} with {b}' for a, b in pairs), 4)}"
    if negated := [name[x] for x in moves if x not in permuted]:
        action += f" and negating {listing(negated, 4)}"
    return action, "take {} > {}".format(*pairs[0])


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
