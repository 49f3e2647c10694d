"""So many steps of a series, as the networks on which questions about it are decided."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gbn_sym._core.errors import ModelError, at
from gbn_sym._core.expressions.expr import Constant
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.model.structure import Coordinate, Node, Nodes, Structure, listed, zeros
from gbn_sym._core.series.diffuse_start import Undetermined, given_start, widened
from gbn_sym._core.series.dynamic import _at as name_at
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.series.unrolling import with_flat_nodes

from .budget import Budget
from .independence import independence
from .independence.independence_proof import IndependenceProof
from .local_identifiability import identifiability
from .local_identifiability.identifiability_proof import IdentifiabilityProof
from .proof.setting import Setting
from .proof.verdicts import YES


class Horizon:
    """`structure` is the unrolled network, without the infinite noise that its `flat` nodes have."""

    def __init__(self, recurrence: Recurrence, steps: int) -> None:
        self.recurrence, self.steps = recurrence, steps
        self.structure, self.flat = with_flat_nodes(recurrence, steps, None)

    def select(self, nodes: Nodes | None) -> list[Coordinate]:
        """A node or a coordinate of the slice stands for itself at every step."""
        step, chosen = self.recurrence.step, list[Coordinate]()
        for item in () if nodes is None else listed(nodes):
            name = item[0] if isinstance(item, tuple) and item else item
            if isinstance(name, str) and (name in step.nodes or re.sub(r"\[[0-9]+\]$", "", name) in step.nodes):
                chosen += [(name_at(n, t), k) for t in range(1, self.steps + 1) for n, k in step.select([item])]
            else:
                chosen += self.structure.select([item])
        return chosen

    def seen(self, nodes: Nodes | None) -> list[Coordinate]:
        """The observed coordinates that are not inputs."""
        return self.structure.outcomes(self.structure.visible(None if nodes is None else self.select(nodes)))

    def given(self, known: Sequence[Coordinate], wanted: Sequence[Coordinate]) -> Structure:
        """The network of the law of these coordinates, given the first of `known` that settle a diffuse start."""
        if not self.flat:
            return self.structure
        place = {name: k for k, name in enumerate(self.structure.nodes)}
        ordered = sorted(self.structure.outcomes(list(set(known))), key=lambda c: (place[c[0]], c[1]))
        with at(f"over {self.steps} steps"):
            return given_start(self.structure, self.flat, ordered, wanted)

    def setting(self, patterns: Sequence[Nodes | None], means: bool | None) -> Setting:
        """Every unknown parameter is in question, even if it plays no part so early. The varying ones are seen."""
        sets = list(map(self.seen, patterns))
        if not any(sets):
            raise ModelError("no node is observed")
        always = set.intersection(*(set(each) for each in sets if each))
        structure = self.given(list(always), [c for each in sets for c in each])
        if not structure.outcomes([c for each in sets for c in each]):
            raise Undetermined(f"over {self.steps} steps, every observation goes to settle the diffuse start")
        unknown, nodes = self.recurrence.params, dict(structure.nodes)
        shown: list[Coordinate] = []
        for param in (param for param in structure.params.values() if param.name not in unknown):
            nodes |= _carrying(param, "known", f"unit({param.name.rpartition('@')[0]})", hidden=False)
            shown += [(f"known({param.name})", k) for k in range(param.rows)]
        for param in (param for param in unknown.values() if param.name not in structure.params):
            nodes |= _carrying(param, "unused", f"unit({param.name})", hidden=True)
        structure = replace(structure, nodes=nodes, derived=self.recurrence.template.derived)
        has_means = self.recurrence.template.has_offsets if means is None else means
        return Setting([structure], [[each + shown for each in sets if each]], has_means)

    def require_unchanged(self, causes: list[Coordinate], decided_on: Structure) -> None:
        """The network of a diffuse start has other paths from the nodes that settle that start."""
        nodes = decided_on.nodes
        taken = [name for name, node in self.structure.nodes.items() if nodes[name].known != node.known]
        taken += [name for name in self.structure.nodes if f"given({name})" in nodes]
        early = self.structure.ancestors([*taken, *self.flat])
        if name := next((name for name, _ in causes if name in early), None):
            raise ModelError(f"{name!r} is among the steps that settle the diffuse start; ask about a later step")

    def prove_independence(
        self, kind: independence.Kind, sides: Sequence[Nodes | None], timeout: float
    ) -> IndependenceProof:
        """What is independent at every variance of a diffuse start is so in the limit. Dependence may fade there."""
        a, b, given = map(self.select, sides)
        budget = Budget(timeout)
        proof = independence.prove(widened(self.structure, self.flat), kind, [a, b, given], timeout)
        if not self.flat or proof.rank == 0:
            return proof
        try:
            structure = self.given(given, a + b)
        except Undetermined as error:
            return IndependenceProof(None, f"{error}; give the nodes that determine it")
        return independence.prove(structure, kind, [a, b, given], max(budget.left, 0))


def _carrying(param: Param, role: str, source: str, hidden: bool) -> dict[str, Node]:
    """A noiseless node whose one edge is the parameter. If it is seen, its parent is an input, which reveals that."""
    root = Node(source, param.columns, {}, Constant(np.eye(param.columns)), None, hidden, known=not hidden)
    node = Node(f"{role}({param.name})", param.rows, {source: param}, zeros((param.rows, param.rows)), None, hidden)
    return {root.name: root, node.name: node}


def deciding_steps(recurrence: Recurrence) -> int:
    """So many steps have the same gauges as any more, unless parameters vary in time.

    The derivative of the moments along any direction obeys a linear recurrence of twice the order n of the state. So
    if it vanishes for 2n + 1 steps after the start, it vanishes for good.
    """
    real, depth = recurrence.template.real, dict[str, int]()
    for name, lag in recurrence.past.values():
        depth[name] = max(depth.get(name, 0), lag)
    order = sum(real.nodes[name].dim * lag for name, lag in depth.items())
    return max(depth.values(), default=1) + (order if recurrence.diffuse else 0) + 2 * order + 1


def prove_series(recurrence: Recurrence, steps: int, timeout: float) -> IdentifiabilityProof:
    """The verdict on `steps` complete steps, from as few as decide it. The claim names those."""
    length = min(steps, deciding_steps(recurrence))
    try:
        proof = identifiability.prove(Horizon(recurrence, length).setting([None], None), None, timeout)
    except ModelError as error:
        return _unknown(recurrence, str(error))
    if recurrence.varying and length < steps and proof.verdict != YES:
        return _unknown(recurrence, f"{length} steps do not show it identifiable, and as parameters vary, more may")
    return proof


def _unknown(recurrence: Recurrence, reason: str) -> IdentifiabilityProof:
    return IdentifiabilityProof(None, reason, {name: param.labels for name, param in recurrence.params.items()})
