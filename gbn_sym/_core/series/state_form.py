"""A series' slice as the expressions of a real state-space model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..expressions.expr import Constant, Expr, Tiling
from ..model.responses import responses, selections
from ..model.structure import Coordinate, zeros
from .recurrence import Past, Recurrence
from .stationary_start import innovations, stationary_starts


class StateForm:
    """(y, s) = Φ s(t-1) + U w + G z, where y is observed, s holds the values that later steps need, and w is known.

    Attributes:
        transition, drive: Φ and U. The first entry of w is 1, and `known` says what the others are.
        known: For each block of w, the input and its lag, and whether its first value stands in before step 1.
        first_noise, noise: The covariance of G z at step 1, and later.
        shocks: For each node, its columns of G.
    """

    def __init__(self, recurrence: Recurrence, observed: Sequence[Coordinate]) -> None:
        self._recurrence, self._observed = recurrence, observed
        self._real = real = recurrence.template.real
        random = [name for name, node in recurrence.step.nodes.items() if not node.known]
        self._order = [node for node in real.order if node.name in random]
        pasts = [past for past in recurrence.past.values() if past.node in random]
        slots = list(dict.fromkeys(Past(name, k) for name, lag in pasts for k in range(1, lag + 1)))
        self._picks = dict(zip(slots, selections({str(slot): real.nodes[slot.node].dim for slot in slots}).values()))
        self.size = sum(pick.rows for pick in self._picks.values())
        lagged = {root: self._picks[past] for root, past in recurrence.past.items() if past in self._picks}
        self.transition = self._stacked(lagged, self.size, shifts=True) if slots else None
        self.known, self.drive = self._known_part()
        shocks = selections({name: real.nodes[name].dim for name in random})
        G = self._stacked(shocks, shocks[random[0]].columns)
        self.shocks = {name: G @ pick.T for name, pick in shocks.items()}
        self.noise = G @ innovations(real, random) @ G.T
        self.first_noise = G @ innovations(real, random, recurrence.first) @ G.T

    def _stacked(self, sources: Mapping[str, Expr], width: int, shifts: bool = False) -> Expr:
        reached, nodes = responses(self._order, sources), self._real.nodes
        now = {node.name: reached.get(node.name) or zeros((node.dim, width)) for node in self._order}
        rows = [Constant(np.eye(nodes[name].dim)[k : k + 1]) @ now[name] for name, k in self._observed]
        for name, lag in self._picks:
            earlier = self._picks[Past(name, lag - 1)] if shifts and lag > 1 else zeros((nodes[name].dim, width))
            rows.append(now[name] if lag == 1 else earlier)
        return Tiling([[row] for row in rows])

    def _known_part(self) -> tuple[list[tuple[Past, bool]], Expr]:
        recurrence = self._recurrence
        blocks: dict[tuple[Past, bool], dict[str, Expr]] = {}
        for node in self._order:
            for parent, edge in node.parents.items():
                past = recurrence.past.get(parent, Past(parent, 0))
                if self._real.nodes[past.node].known:
                    blocks.setdefault((past, node.name in recurrence.stationary), {})[node.name] = edge
        offsets = {node.name: node.offset for node in self._order if node.offset is not None}
        columns = [self._stacked(edges, self._real.nodes[past.node].dim) for (past, _), edges in blocks.items()]
        return list(blocks), Tiling([[self._stacked(offsets, 1), *columns]])

    def start(self, inputs: Mapping[str, np.ndarray]) -> tuple[Expr, Expr]:
        """The mean and the covariance of s before step 1, given the real coordinates of the first inputs."""
        means: list[Expr] = [zeros((self.size, 1))]
        covariances: list[Expr] = [zeros((self.size, self.size))]
        for start in stationary_starts(self._recurrence, real=True):
            first, *rest = (self._picks[slot].T @ reader for slot, reader in start.readers.items())
            place = sum(rest, first)
            covariances.append(place @ start.node.noise @ place.T)
            means += [place @ edge @ Constant(inputs[name][:, None]) for name, edge in start.node.parents.items()]
            means += [] if start.node.offset is None else [place @ start.node.offset]
        return sum(means[1:], means[0]), sum(covariances[1:], covariances[0])
