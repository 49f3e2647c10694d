"""What the routes to one experiment's likelihood have in common."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Protocol, TypeAlias

import numpy as np

from .._chart.chart import Chart
from .._chart.layout import layout_of
from .._data.moments import Moments
from .._inference.law import Law
from .._inference.numeric_law import NumericLaw
from .._model.coordinates import Coordinates
from .._model.param import Param
from .._model.structure import Coordinate, Structure
from .information import Information

Observations: TypeAlias = Moments | np.ndarray  # for the sparse route, real rows with NaN where a cell is missing


class Evaluation(Protocol):
    loglik: float
    condition: float  # roughly how much rounding errors in the log-likelihood are magnified

    def gradient(self) -> np.ndarray:
        """The score in θ."""

    def metric(self) -> Information:
        """A positive semidefinite curvature for the optimiser, as good as can be had cheaply."""


class Part:
    """One experiment's network, cut down to the ancestors of what it observes, in real coordinates.

    A node whose offset is among `intercepts` is *centred*: θ holds its mean in place of that intercept. The model is
    the same, but the information stays well conditioned however far the data lie from zero.
    """

    def __init__(
        self,
        structure: Structure,
        observed: list[Coordinate],
        coordinates: Coordinates,
        intercepts: Collection[str] = (),
    ) -> None:
        self.structure = structure
        self.observed = observed
        self.coordinates = coordinates
        self.columns = structure.real_coordinates(observed)
        self.layout = layout = layout_of(structure.real, self.columns)
        self.positions = layout.positions(self.columns)
        self.chart = Chart(structure.real, coordinates)
        self.moving = self.chart.moving()
        self.mean_of = np.full(layout.size, -1)  # the position in θ of each coordinate's mean, if it has one
        for node in structure.nodes.values() if intercepts else ():
            param = node.offset
            if isinstance(param, Param) and param.name in intercepts and node.name in layout.start:
                first = coordinates.spans[param.name].start
                for a, (i, _, imaginary) in enumerate(param.slots.tolist()):
                    self.mean_of[layout.start[node.name] + i + imaginary * node.dim] = first + a
        self.centred = self.mean_of >= 0

    @property
    def is_regression(self) -> bool:
        """Whether nothing is hidden and the entries are linear in θ, so that the start may be the optimum."""
        return len(self.columns) == self.layout.size and self.chart.is_affine

    def evaluate(self, theta: np.ndarray, data: Observations) -> Evaluation | None:
        """Returns None where the data have no density."""
        raise NotImplementedError

    def law(self, values: Mapping[str, object]) -> Law:
        """The law at the user's values, on this part's route."""
        return NumericLaw(self.structure, values)

    def to_intercepts(self, theta: np.ndarray, user: np.ndarray, slope: np.ndarray) -> None:
        """Write the centred nodes' intercepts into `user`, and their derivatives in θ into `slope`."""

    def to_means(self, user: np.ndarray, theta: np.ndarray) -> None:
        """Write the centred nodes' means into θ."""
