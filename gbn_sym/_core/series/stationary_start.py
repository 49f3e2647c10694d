"""The values before step 1 of a series' stationary nodes, as hidden nodes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..expressions.expr import Constant, Expr, Tiling, stationary
from ..expressions.lyapunov import NOT_STATIONARY, doublings
from ..expressions.probe import probe
from ..model.responses import responses, selections
from ..model.structure import Node, Structure, zeros
from .recurrence import Past, Recurrence


class StationaryStart(NamedTuple):
    """`node` holds the past of one connected part of the slice. Its parents are inputs, by their names in the slice."""

    node: Node
    readers: dict[Past, Expr]  # the matrix that gives each earlier value from it, with lags counted from step 1


def stationary_starts(recurrence: Recurrence, real: bool = False) -> Iterator[StationaryStart]:
    """A complex part is solved in real coordinates, and its node has an entry for each of those.

    With `real`, the inputs and the earlier values are in real coordinates too.
    """
    depth: dict[str, int] = {}
    for name, lag in recurrence.past.values():
        if name in recurrence.stationary and not recurrence.template.nodes[name].known:
            depth[name] = max(depth.get(name, 0), lag)
    for part in _parts(recurrence, depth):
        yield _start(
            recurrence,
            part,
            {name: depth[name] for name in part if name in depth},
            recurrence.template.complex and not real,
        )


def _parts(recurrence: Recurrence, depth: Mapping[str, int]) -> list[list[str]]:
    """The random nodes that the past depends on, in groups that are independent given the inputs."""
    template, links = recurrence.template, dict[str, set[str]]()
    stack = list(depth)
    while stack:
        if (name := stack.pop()) not in links:
            parents = (recurrence.past[p].node if p in recurrence.past else p for p in template.nodes[name].parents)
            links[name] = {parent for parent in parents if not template.nodes[parent].known}
            stack += links[name]
    groups: list[set[str]] = []
    pairs = [set(pair) for pair in template.correlations if links.keys() >= set(pair)]
    for joined in [{name, *parents} for name, parents in links.items()] + pairs:
        groups = [g for g in groups if g.isdisjoint(joined)] + [joined.union(*(g for g in groups if g & joined))]
    return sorted(sorted(group) for group in groups)


def _start(recurrence: Recurrence, part: list[str], depth: Mapping[str, int], is_complex: bool) -> StationaryStart:
    """The state s holds each node's last `depth` values, and s = F s(t-1) + G z + c + U u."""
    real = recurrence.template.real
    order = [node for node in real.order if node.name in part]
    slots = [Past(name, lag) for name, deepest in depth.items() for lag in range(1, deepest + 1)]
    picks = dict(zip(slots, selections({str(slot): real.nodes[slot.node].dim for slot in slots}).values()))
    name = f"past({', '.join(depth)})"

    def stacked(sources: Mapping[str, Expr], shifts: bool = False) -> Expr | None:
        reached = responses(order, sources)
        if not shifts and reached.keys().isdisjoint(depth):
            return None
        width = picks[slots[0]].columns if shifts else next(iter(sources.values())).columns
        rows = {Past(node, 1): response for node, response in reached.items()}
        rows |= {slot: picks[Past(slot.node, slot.lag - 1)] for slot in slots if shifts and slot.lag > 1}
        return Tiling([[rows[slot] if slot in rows else zeros((picks[slot].rows, width))] for slot in slots])

    F = stacked({root: picks[past] for root, past in recurrence.past.items() if past in picks}, shifts=True)
    G = stacked(selections({member: real.nodes[member].dim for member in part}))
    assert F is not None and G is not None
    if not F.params and doublings(probe(F)) is None:
        raise ModelError(f'{name!r} {NOT_STATIONARY}; give it another start with initial=, such as "diffuse"')
    parents: dict[str, Expr] = {}
    for known in (node for node in real.nodes.values() if node.known):
        roots = [known.name, *(root for root, past in recurrence.past.items() if past.node == known.name)]
        unit = Constant(np.eye(known.dim, known.dim // 2 if is_complex else known.dim))
        if (U := stacked(dict.fromkeys(roots, unit))) is not None:
            parents[known.name] = stationary("stationary_mean", F, U)
    c = stacked({node.name: node.offset for node in order if node.offset is not None})
    offset = None if c is None else stationary("stationary_mean", F, c)
    noise = stationary("stationary_covariance", F, G, innovations(real, part))
    readers = {slot: _joined(pick) if is_complex else pick for slot, pick in picks.items()}
    return StationaryStart(Node(name, F.rows, parents, noise, offset, hidden=True), readers)


def innovations(structure: Structure, names: list[str], stand_ins: Mapping[str, str] | None = None) -> Expr:
    """The joint covariance of these nodes' innovations. A node in `stand_ins` has the noise of another."""
    nodes = structure.nodes
    blocks = {(name, name): nodes[(stand_ins or {}).get(name, name)].noise for name in names}
    for (a, b), block in structure.correlations.items():
        blocks[a, b], blocks[b, a] = block, block.T
    return Tiling([[blocks.get((a, b)) or zeros((nodes[a].dim, nodes[b].dim)) for b in names] for a in names])


def _joined(pick: Expr) -> Expr:
    """From rows that pick real parts and then imaginary parts, those that give the complex values."""
    half = np.eye(pick.rows // 2)
    return Constant(np.hstack([half, 1j * half]) @ probe(pick))
