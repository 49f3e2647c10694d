"""Detecting data that do not suit an unrolled network: too many steps, or one row for each step.

An unrolled network has numbered nodes, such as y1 to y8, whose stem is y. A column y9 then suggests that the network is
too short. The items of a questionnaire are numbered too, so a stem counts only if the graph repeats over time.
"""

from __future__ import annotations

import re
from collections.abc import Collection

from ..errors import DataError, listing
from ..model.structure import Node, Structure
from .columns import normalised_title

_NUMBERED = re.compile(r"(.*[^0-9])([0-9]{1,9})(?:\[[0-9]+\])?", re.S)


def last_steps(structure: Structure) -> dict[str, int]:
    """Return the last step of each stem of observed nodes that forms a series, such as {"y": 8} for y1 to y8."""
    last: dict[str, tuple[int, str]] = {}
    for name, node in structure.nodes.items():
        if not node.hidden and (match := _NUMBERED.fullmatch(name)):
            last[match[1]] = max(last.get(match[1], (0, name)), (int(match[2]), name))
    return {stem: step for stem, (step, name) in last.items() if _is_time_series(structure, stem, step, name)}


def _step_of(name: str) -> int | None:
    match = _NUMBERED.fullmatch(name)
    return int(match[2]) if match else None


def _is_time_series(structure: Structure, stem: str, step: int, name: str) -> bool:
    """Tell whether the last time slice depends on an earlier one, and shares its noise with the slice before it."""
    before = f"{stem}{step - 1:0{len(name) - len(stem) if name[len(stem)] == '0' else 1}}"
    if before not in structure.nodes:
        return False
    slices = [_time_slice(structure, each) for each in (name, before)]
    # Items that load on f1 and f2 have parents with lower numbers too, but no such parent recurs at their own step.
    stems = {match[1] for node in slices[0] if (match := _NUMBERED.fullmatch(node.name))}
    parents = (_NUMBERED.fullmatch(parent) for node in slices[0] for parent in node.parents)
    if not any(match and match[1] in stems and int(match[2]) < step for match in parents):
        return False
    own, other = ({param.name for node in nodes for param in node.noise.params} for nodes in slices)
    return own <= other or bool(own & other)


def _time_slice(structure: Structure, name: str) -> list[Node]:
    """Return a node and its ancestors within its own time step."""
    found = {name: structure.nodes[name]}
    stack = [name]
    while stack:
        for parent in structure.nodes[stack.pop()].parents:
            if parent not in found and _step_of(parent) == _step_of(name):
                found[parent] = structure.nodes[parent]
                stack.append(parent)
    return list(found.values())


def unused_step_notes(structure: Structure, last: dict[str, int], titles: Collection[object]) -> list[str]:
    """Return a note if the data go on past the `last` steps, and refuse data that have no numbered step at all."""
    ends = {normalised_title(stem): (stem, step) for stem, step in last.items()}
    steps_in_data: dict[str, set[int]] = {}
    for title in titles:
        if (match := _NUMBERED.fullmatch(normalised_title(str(title)))) and match[1] in ends:
            steps_in_data.setdefault(match[1], set()).add(int(match[2]))
    if not steps_in_data and {normalised_title(str(title)).partition("[")[0] for title in titles}.isdisjoint(
        map(normalised_title, structure.nodes)
    ):
        stem, step = next(iter(last.items()))
        raise DataError(
            f"the data have no column {f'{stem}{step}'!r} or any other step of this unrolled network, which takes one "
            f"row for each trajectory; they have {listing(titles) or 'no names'}. For data with one row for each step, "
            "make the model a gs.Series, which has no length, or reshape them with gs.trajectories"
        )
    for key, steps in steps_in_data.items():
        stem, step = ends[key]
        if step + 1 in steps:
            return [
                f"the data go on to {stem}{max(steps)}, but the network ends at {stem}{step}, so the later steps are "
                "not used; unroll it further or use a gs.Series, or name the nodes with observed= if that is meant"
            ]
    return []
