"""Experiments made ready for the likelihood of any data of one kind."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.model.structure import Coordinate, Structure, shared_params

from ..kalman.series_stages import SeriesStages
from ..kalman.stages import Stages
from ..parametrisation.constraints import Cone
from ..parametrisation.layout import layout_of
from .conditional_part import ConditionalPart
from .dense_part import DensePart
from .filter_part import FilterPart
from .literal_part import LiteralPart
from .part import Part
from .routes import DENSE, FILTER, LITERAL, SPARSE
from .series_part import SeriesPart
from .sparse_part import SparsePart

Long: TypeAlias = SeriesStages | Stages | np.ndarray  # a series, a staged network, or the rows of any other


class Compiled:
    """Experiments compiled once, for any data of the same kind.

    `rows` holds None for an experiment that takes the dense route. With `centre`, θ holds means in place of the
    intercepts that allow it. With a `backend`, every experiment takes the literal route.
    """

    def __init__(
        self,
        structures: Sequence[Structure],
        observed: Sequence[list[Coordinate]],
        rows: Sequence[Long | None] | None = None,
        centre: bool = True,
        backend: Numeric | None = None,
    ) -> None:
        self.coordinates = Coordinates(shared_params(structures).values())
        intercepts = _own_intercepts(structures) if centre else set()
        self.parts: list[Part] = []
        for structure, seen, long in zip(structures, observed, rows or [None] * len(structures)):
            if backend is not None:
                self.parts.append(LiteralPart(structure, seen, self.coordinates, intercepts, backend))
            elif isinstance(long, SeriesStages):
                self.parts.append(SeriesPart(long, self.coordinates))
            elif isinstance(long, Stages):
                self.parts.append(FilterPart(structure, seen, self.coordinates, long))
            elif long is not None:
                self.parts.append(SparsePart(structure, seen, self.coordinates, long))
            else:
                dense = ConditionalPart if structure.inputs else DensePart
                self.parts.append(dense(structure, seen, self.coordinates, intercepts))
        self.route = DENSE if backend is None else LITERAL
        if any(long is not None for long in rows or ()):
            self.route = SPARSE if any(isinstance(part, SparsePart) for part in self.parts) else FILTER

    @property
    def is_regression(self) -> bool:
        return all(part.is_regression for part in self.parts)

    @cached_property
    def cone(self) -> Cone:
        return Cone(self.coordinates, [(layout_of(part.structure.real), part.chart) for part in self.parts])

    @cached_property
    def centred(self) -> np.ndarray:
        """The positions in θ that hold means."""
        means = [part.mean_of[part.centred] for part in self.parts]
        return np.concatenate([np.zeros(0, dtype=int), *means])

    def to_user(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The user's coordinates, and their Jacobian in θ unless that is the identity."""
        if not len(self.centred):
            return theta, None
        user = theta.copy()
        slope = np.eye(len(theta))
        for part in self.parts:
            part.to_intercepts(theta, user, slope)
        return user, slope

    def from_user(self, user: np.ndarray) -> np.ndarray:
        """The inverse of `to_user`."""
        theta = user.copy()
        for part in self.parts:
            part.to_means(user, theta)
        return theta


def _own_intercepts(structures: Sequence[Structure]) -> set[str]:
    """The free parameters that are one node's whole offset, appear nowhere else and have no bounds."""
    uses: Counter[str] = Counter()
    whole = set()
    for structure in structures if any(s.has_offsets for s in structures) else ():
        for node in structure.nodes.values():
            expressions = [node.noise, *node.parents.values(), *([] if node.offset is None else [node.offset])]
            uses.update([param.name for expr in expressions for param in expr.params])
            offset = node.offset
            if isinstance(offset, Param) and offset.kind == "free" and offset.complex == structure.complex:
                whole.add(offset.name)
        uses.update([param.name for expr in structure.correlations.values() for param in expr.params])
    bounded = {name for structure in structures for name in structure.annotations.bounds}
    return {name for name in whole - bounded if uses[name] == 1}
