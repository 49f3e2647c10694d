"""Proofs about a time series, which are proofs about the network of a fixed number of its steps.

The paper has no such part. What needs care is a diffuse start, whose nodes have a flat prior (infinite variance). Its
limiting law exists only given enough observations to determine those nodes, so the question is put to a network in
which those observations are inputs.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gbn_sym._core.errors import ModelError, at
from gbn_sym._core.expressions.expr import Constant
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.model.structure import Coordinate, Node, Nodes, Structure, listed, zeros
from gbn_sym._core.series.diffuse_start import Undetermined, given_start, with_large_variance
from gbn_sym._core.series.dynamic import name_at as name_at
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.series.unrolling import with_flat_nodes

from .budget import Budget
from .independence import independence
from .independence.independence_proof import IndependenceProof
from .local_identifiability import identifiability
from .local_identifiability.identifiability_proof import IdentifiabilityProof
from .proof.observation import ObservationScheme
from .proof.verdicts import YES


class UnrolledSeries:
    """The first `steps` steps of a series.

    `structure` is the unrolled network. `flat` names its nodes with a flat prior, whose infinite noise it leaves out.
    """

    def __init__(self, recurrence: Recurrence, steps: int) -> None:
        self.recurrence, self.steps = recurrence, steps
        self.structure, self.flat = with_flat_nodes(recurrence, steps, None)

    def select(self, nodes: Nodes | None) -> list[Coordinate]:
        """The coordinates of these nodes. A name from the series' slice stands for that node at every step."""
        if nodes is None:
            return []
        step = self.recurrence.step
        chosen: list[Coordinate] = []
        for item in listed(nodes):
            name = item[0] if isinstance(item, tuple) and item else item
            if isinstance(name, str) and (name in step.nodes or re.sub(r"\[[0-9]+\]$", "", name) in step.nodes):
                chosen += [(name_at(n, t), k) for t in range(1, self.steps + 1) for n, k in step.select([item])]
            else:
                chosen += self.structure.select([item])
        return chosen

    def observed(self, nodes: Nodes | None) -> list[Coordinate]:
        """The coordinates of these nodes, or of all that are not hidden, without the inputs."""
        return self.structure.outcomes(self.structure.visible(None if nodes is None else self.select(nodes)))

    def conditioned_on(self, known: Sequence[Coordinate], wanted: Sequence[Coordinate]) -> Structure:
        """The network for the law of `known` and `wanted`, given the earliest of `known` that determine the start."""
        if not self.flat:
            return self.structure
        place = {name: k for k, name in enumerate(self.structure.nodes)}
        ordered = sorted(self.structure.outcomes(list(set(known))), key=lambda c: (place[c[0]], c[1]))
        with at(f"over {self.steps} steps"):
            return given_start(self.structure, self.flat, ordered, wanted)

    def scheme(self, patterns: Sequence[Nodes | None], means: bool | None) -> ObservationScheme:
        """What is observed, for a question of identifiability with these patterns of observed nodes.

        Every unknown parameter of the series gets a verdict, even if so few steps do not use it. A parameter that
        varies in time counts as known. Both are arranged by adding nodes to the network.
        """
        selections = list(map(self.observed, patterns))
        if not any(selections):
            raise ModelError("no node is observed")
        in_every_pattern = set.intersection(*(set(each) for each in selections if each))
        structure = self.conditioned_on(list(in_every_pattern), [c for each in selections for c in each])
        if not structure.outcomes([c for each in selections for c in each]):
            raise Undetermined(f"over {self.steps} steps, every observation goes to settle the diffuse start")
        unknown, nodes = self.recurrence.params, dict(structure.nodes)
        revealing: list[Coordinate] = []
        for param in structure.params.values():
            if param.name not in unknown:  # a varying parameter at one step, such as h@2
                nodes |= _nodes_for_parameter(param, "known", f"unit({param.name.rpartition('@')[0]})", hidden=False)
                revealing += [(f"known({param.name})", k) for k in range(param.rows)]
        for param in unknown.values():
            if param.name not in structure.params:
                nodes |= _nodes_for_parameter(param, "unused", f"unit({param.name})", hidden=True)
        structure = replace(structure, nodes=nodes, derived=self.recurrence.template.derived)
        has_means = self.recurrence.template.has_offsets if means is None else means
        return ObservationScheme([structure], [[each + revealing for each in selections if each]], has_means)

    def require_unchanged(self, causes: list[Coordinate], decided_on: Structure) -> None:
        """Refuse an effect whose cause is among the steps that determine a diffuse start.

        The network `decided_on`, which is conditioned on those steps, has other paths from them than the series has.
        """
        nodes = decided_on.nodes
        conditioned_on = [name for name, node in self.structure.nodes.items() if nodes[name].known != node.known]
        conditioned_on += [name for name in self.structure.nodes if f"given({name})" in nodes]
        early = self.structure.ancestors([*conditioned_on, *self.flat])
        if name := next((name for name, _ in causes if name in early), None):
            raise ModelError(f"{name!r} is among the steps that settle the diffuse start; ask about a later step")

    def prove_independence(
        self, kind: independence.Kind, sides: Sequence[Nodes | None], timeout: float
    ) -> IndependenceProof:
        """Decide independence or rank for the sides A, B and C.

        An independence that holds for every finite variance of a diffuse start also holds in the limit. A dependence
        may vanish in the limit, so it has to be proved in the limiting network.
        """
        a, b, given = map(self.select, sides)
        budget = Budget(timeout)
        proof = independence.prove_within(budget, with_large_variance(self.structure, self.flat), kind, [a, b, given])
        if not self.flat or proof.rank == 0:
            return proof
        try:
            structure = self.conditioned_on(given, a + b)
        except Undetermined as error:
            return IndependenceProof(None, f"{error}; give the nodes that determine it")
        return independence.prove_within(budget, structure, kind, [a, b, given])


def _nodes_for_parameter(param: Param, role: str, source: str, hidden: bool) -> dict[str, Node]:
    """A node without noise whose only edge is this parameter, and its parent `source`.

    If they are hidden, the parameter is in the network but is not identifiable. Otherwise the parent is an input, so
    that observing the node reveals the parameter.
    """
    root = Node(source, param.columns, {}, Constant(np.eye(param.columns)), None, hidden, known=not hidden)
    node = Node(f"{role}({param.name})", param.rows, {source: param}, zeros((param.rows, param.rows)), None, hidden)
    return {root.name: root, node.name: node}


def deciding_steps(recurrence: Recurrence) -> int:
    """A number of steps that has the same gauges as any larger number, unless parameters vary in time.

    If the state has n coordinates, the derivative of the moments in any direction obeys a linear recurrence of order
    2n. So if it is zero for 2n + 1 steps after the start, it is zero for ever.
    """
    real, longest_lag = recurrence.template.real, dict[str, int]()
    for name, lag in recurrence.past.values():
        longest_lag[name] = max(longest_lag.get(name, 0), lag)
    order = sum(real.nodes[name].dim * lag for name, lag in longest_lag.items())
    start = max(longest_lag.values(), default=1)
    if recurrence.diffuse:  # as many steps may be needed to determine the start
        start += order
    return start + 2 * order + 1


def prove_series(recurrence: Recurrence, steps: int, timeout: float) -> IdentifiabilityProof:
    """The verdict on `steps` fully observed steps. It is proved for as few as decide it, and the claim names those."""
    length = min(steps, deciding_steps(recurrence))
    try:
        proof = identifiability.prove(UnrolledSeries(recurrence, length).scheme([None], None), None, timeout)
    except ModelError as error:
        return _unknown(recurrence, str(error))
    if recurrence.varying and length < steps and proof.verdict != YES:
        return _unknown(recurrence, f"{length} steps do not show it identifiable, and as parameters vary, more may")
    return proof


def _unknown(recurrence: Recurrence, reason: str) -> IdentifiabilityProof:
    return IdentifiabilityProof(None, reason, {name: param.labels for name, param in recurrence.params.items()})
