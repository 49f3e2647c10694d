"""Experiments made ready for the likelihood of any data of one kind."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._chart.cone import Cone
from .._chart.layout import layout_of
from .._model.coordinates import Coordinates
from .._model.structure import Coordinate, Structure, shared_params
from .dense_part import DensePart
from .part import Part
from .sparse_part import SparsePart


class Compiled:
    """Experiments compiled once, for any data of the same kind.

    `rows` holds an experiment's rows if it is to take the sparse route, else None. With `centre`, θ holds means
    in place of the intercepts that allow it.
    """

    def __init__(
        self,
        structures: Sequence[Structure],
        observed: Sequence[list[Coordinate]],
        rows: Sequence[np.ndarray | None] | None = None,
        centre: bool = True,
    ) -> None:
        self.coordinates = Coordinates(shared_params(structures).values())
        intercepts = _own_intercepts(structures) if centre else set()
        self.parts: list[Part] = [
            DensePart(structure, seen, self.coordinates, intercepts)
            if long is None
            else SparsePart(structure, seen, self.coordinates, long)
            for structure, seen, long in zip(structures, observed, rows or [None] * len(structures))
        ]
        self.is_dense = all(isinstance(part, DensePart) for part in self.parts)

    @cached_property
    def cone(self) -> Cone:
        return Cone(self.coordinates, [(layout_of(part.structure.real), part.chart) for part in self.parts])

    @cached_property
    def centred(self) -> np.ndarray:
        """The positions in θ that hold means."""
        means = [part.mean_of[part.centred] for part in self.parts if isinstance(part, DensePart)]
        return np.concatenate([np.zeros(0, dtype=int), *means])

    def to_user(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The user's coordinates, and their Jacobian in θ unless that is the identity."""
        if not len(self.centred):
            return theta, None
        user, slope = theta.copy(), np.eye(len(theta))
        for part in self.parts:
            part.to_intercepts(theta, user, slope)
        return user, slope

    def from_user(self, user: np.ndarray) -> np.ndarray:
        theta = user.copy()
        for part in self.parts:
            if isinstance(part, DensePart):
                part.to_means(user, theta)
        return theta


def _own_intercepts(structures: Sequence[Structure]) -> set[str]:
    """The free parameters that are one node's whole offset and appear nowhere else."""
    uses: Counter[str] = Counter()
    whole = set()
    for structure in structures if any(s.has_offsets for s in structures) else ():
        for node in structure.nodes.values():
            expressions = [node.noise, *node.parents.values(), *([] if node.offset is None else [node.offset])]
            uses.update([param.name for expr in expressions for param in expr.params])
            offset = node.offset
            if offset is not None and getattr(offset, "kind", "") == "free" and offset.complex == structure.complex:
                whole.add(offset.data)
        uses.update([param.name for expr in structure.correlations.values() for param in expr.params])
    return {name for name in whole if uses[name] == 1}
