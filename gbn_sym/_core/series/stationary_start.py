"""The values before step 1 of a series' stationary nodes, as hidden nodes of the unrolled network.

The state α of those nodes obeys α(t+1) = T α(t) + c + U u + R z, where u holds the inputs and z the noises, of
covariance Q. With u held at its first value, α has the stationary mean (I - T)^-1 (c + U u), and its covariance solves
P = T P T' + R Q R'. For x = a x(t-1) + z, the node `past(x)` therefore has the noise Q / (1 - a^2).

The mean and the covariance are left as unevaluated expressions. So the proofs can treat them exactly, and floating
point gets them from `expressions.lyapunov`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..expressions.expr import Constant, Expr, Tiling, stationary
from ..expressions.floats import probe
from ..expressions.lyapunov import NOT_STATIONARY, doublings
from ..model.responses import responses, selections
from ..model.structure import Node, Structure, zeros
from .recurrence import Past, Recurrence


class StationaryStart(NamedTuple):
    """The past of one connected component of the slice."""

    node: Node  # which holds the state before step 1; its parents are inputs, by their names in the slice
    selectors: dict[Past, Expr]  # the matrix that gives each earlier value from that node, with lags from step 1


def stationary_starts(recurrence: Recurrence) -> list[StationaryStart]:
    """One start for each component. A complex one is solved in real coordinates, and its node has those as entries.

    Raises ModelError if a transition has no parameters and is not stable.
    """
    lagged = {past.node for past in recurrence.state_vector(recurrence.stationary)}
    return [_start(recurrence, component) for component in _components(recurrence, lagged)]


def _components(recurrence: Recurrence, lagged: Iterable[str]) -> list[list[str]]:
    """The random nodes that these depend on, in groups that are independent given the inputs."""
    template = recurrence.template
    parents_of: dict[str, set[str]] = {}
    stack = list(lagged)
    while stack:
        if (name := stack.pop()) not in parents_of:
            parents = (recurrence.past[p].node if p in recurrence.past else p for p in template.nodes[name].parents)
            parents_of[name] = {parent for parent in parents if not template.nodes[parent].known}
            stack += parents_of[name]
    links = [{name, *parents} for name, parents in parents_of.items()]
    links += [set(pair) for pair in template.correlations if parents_of.keys() >= set(pair)]
    groups: list[set[str]] = []
    for link in links:
        merged = link.union(*(group for group in groups if group & link))
        groups = [group for group in groups if group.isdisjoint(link)] + [merged]
    return sorted(sorted(group) for group in groups)


def _start(recurrence: Recurrence, component: list[str]) -> StationaryStart:
    real, is_complex = recurrence.template.real, recurrence.template.complex
    order = [node for node in real.order if node.name in component]
    state = recurrence.state_vector(component)
    selectors = dict(zip(state, selections({str(past): real.nodes[past.node].dim for past in state}).values()))
    lagged = [past.node for past in state if past.lag == 1]
    name = f"past({', '.join(lagged)})"

    def stacked(rows: Mapping[Past, Expr], width: int) -> Expr:
        return Tiling([[rows[past] if past in rows else zeros((selectors[past].rows, width))] for past in state])

    def present_values(sources: Mapping[str, Expr]) -> dict[Past, Expr]:
        """How the present values, which have lag 1 in the next state, respond to what is fed into some nodes."""
        return {Past(node, 1): response for node, response in responses(order, sources).items() if node in lagged}

    def effect_on_state(sources: Mapping[str, Expr]) -> Expr | None:
        rows = present_values(sources)
        return stacked(rows, next(iter(sources.values())).columns) if rows else None

    from_state = {root: selectors[past] for root, past in recurrence.past.items() if past in selectors}
    shifted = {past: selectors[Past(past.node, past.lag - 1)] for past in state if past.lag > 1}
    T = stacked(present_values(from_state) | shifted, selectors[state[0]].columns)
    R = effect_on_state(selections({member: real.nodes[member].dim for member in component}))
    assert R is not None
    if not T.params and doublings(probe(T)) is None:
        raise ModelError(f'{name!r} {NOT_STATIONARY}; give it another start with initial=, such as "diffuse"')
    parents: dict[str, Expr] = {}
    for known in (node for node in real.nodes.values() if node.known):
        roots = [known.name, *(root for root, past in recurrence.past.items() if past.node == known.name)]
        unit = Constant(np.eye(known.dim, known.dim // 2 if is_complex else known.dim))
        if (U := effect_on_state(dict.fromkeys(roots, unit))) is not None:
            parents[known.name] = stationary("stationary_mean", T, U)
    c = effect_on_state({node.name: node.offset for node in order if node.offset is not None})
    offset = None if c is None else stationary("stationary_mean", T, c)
    noise = stationary("stationary_covariance", T, R, _joint_noise(real, component))
    node = Node(name, T.rows, parents, noise, offset, hidden=True)
    if is_complex:
        return StationaryStart(node, {past: _complex_selector(rows) for past, rows in selectors.items()})
    return StationaryStart(node, selectors)


def _joint_noise(structure: Structure, names: list[str]) -> Expr:
    """The joint covariance of the noises of these nodes."""
    nodes = structure.nodes
    blocks = {(name, name): nodes[name].noise for name in names}
    for (a, b), block in structure.correlations.items():
        blocks[a, b], blocks[b, a] = block, block.T
    return Tiling([[blocks.get((a, b)) or zeros((nodes[a].dim, nodes[b].dim)) for b in names] for a in names])


def _complex_selector(selector: Expr) -> Expr:
    """Combine rows that select real parts and then imaginary parts into rows that give the complex values."""
    half = np.eye(selector.rows // 2)
    return Constant(np.hstack([half, 1j * half]) @ probe(selector))
