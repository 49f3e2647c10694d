"""Data that do not suit the length of an unrolled network: too many steps, or a row for each step."""

from __future__ import annotations

import re
from collections.abc import Collection

from ..errors import DataError, listing
from ..model.structure import Node, Structure
from .columns import folded

_NUMBERED = re.compile(r"(.*[^0-9])([0-9]{1,9})(?:\[[0-9]+\])?", re.S)


def last_steps(structure: Structure) -> dict[str, int]:
    """The last number of each run of observed nodes, such as y1 to y8, if it is a series and not a list of items."""
    last: dict[str, tuple[int, str]] = {}
    for name, node in structure.nodes.items():
        if not node.hidden and (match := _NUMBERED.fullmatch(name)):
            last[match[1]] = max(last.get(match[1], (0, name)), (int(match[2]), name))
    return {stem: step for stem, (step, name) in last.items() if _repeats(structure, stem, step, name)}


def _step_of(name: str) -> int | None:
    match = _NUMBERED.fullmatch(name)
    return int(match[2]) if match else None


def _repeats(structure: Structure, stem: str, step: int, name: str) -> bool:
    """Whether the last slice hangs on an earlier one, and has its noise in common with the one before it."""
    before = f"{stem}{step - 1:0{len(name) - len(stem) if name[len(stem)] == '0' else 1}}"
    if before not in structure.nodes:
        return False
    slices = [_slice(structure, each) for each in (name, before)]
    # Items that load on f1 and f2 have parents with lower numbers too, but no such parent recurs at their own step.
    stems = {match[1] for node in slices[0] if (match := _NUMBERED.fullmatch(node.name))}
    parents = (_NUMBERED.fullmatch(parent) for node in slices[0] for parent in node.parents)
    if not any(match and match[1] in stems and int(match[2]) < step for match in parents):
        return False
    own, other = ({param.name for node in nodes for param in node.noise.params} for nodes in slices)
    return own <= other or bool(own & other)


def _slice(structure: Structure, name: str) -> list[Node]:
    """A node and its ancestors within its own step."""
    found = {name: structure.nodes[name]}
    stack = [name]
    while stack:
        for parent in structure.nodes[stack.pop()].parents:
            if parent not in found and _step_of(parent) == _step_of(name):
                found[parent] = structure.nodes[parent]
                stack.append(parent)
    return list(found.values())


def unused_step_notes(structure: Structure, last: dict[str, int], titles: Collection[object]) -> list[str]:
    """A note if the data go on past the `last` steps; an error if they have no numbered step at all."""
    ends = {folded(stem): (stem, step) for stem, step in last.items()}
    beyond: dict[str, set[int]] = {}
    for title in titles:
        if (match := _NUMBERED.fullmatch(folded(str(title)))) and match[1] in ends:
            beyond.setdefault(match[1], set()).add(int(match[2]))
    if not beyond and {folded(str(title)).partition("[")[0] for title in titles}.isdisjoint(
        map(folded, structure.nodes)
    ):
        stem, step = next(iter(last.items()))
        raise DataError(
            f"the data have no column {f'{stem}{step}'!r} or any other step of this unrolled network, which takes one "
            f"row for each trajectory; they have {listing(titles) or 'no names'}. For data with one row for each step, "
            "make the model a gs.Series, which has no length, or reshape them with gs.trajectories"
        )
    for key, steps in beyond.items():
        stem, step = ends[key]
        if step + 1 in steps:
            return [
                f"the data go on to {stem}{max(steps)}, but the network ends at {stem}{step}, so the later steps are "
                "not used; unroll it further or use a gs.Series, or name the nodes with observed= if that is meant"
            ]
    return []
