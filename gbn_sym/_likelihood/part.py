"""What the dense and the sparse likelihood of one experiment have in common."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from .._chart.chart import Chart
from .._chart.layout import layout_of
from .._model.coordinates import Coordinates
from .._model.structure import Coordinate, Structure
from .information import Information


class Targets(NamedTuple):
    """Rough values for some entries of v, and how large each entry might be."""

    source: np.ndarray
    value: np.ndarray
    unit: np.ndarray


class Evaluation(Protocol):
    loglik: float
    condition: float  # roughly how much rounding errors in the log-likelihood are magnified

    def gradient(self) -> np.ndarray: ...

    def metric(self) -> Information:
        """A positive semidefinite curvature for the optimiser, as good as can be had cheaply."""


class Part:
    """One experiment's network, cut down to the ancestors of what it observes, in real coordinates."""

    def __init__(self, structure: Structure, observed: list[Coordinate], coordinates: Coordinates) -> None:
        self.structure, self.observed, self.coordinates = structure, observed, coordinates
        self.columns = structure.real_coordinates(observed)
        self.layout = layout_of(structure.real, self.columns)
        self.positions = self.layout.positions(self.columns)
        self.chart = Chart(structure.real, coordinates)
        self.moving = self.chart.moving()

    @property
    def is_regression(self) -> bool:
        """Whether nothing is hidden and the entries are linear in θ, so that the start may be the optimum."""
        return len(self.columns) == self.layout.size and self.chart.is_affine

    def evaluate(self, theta: np.ndarray, data: Any) -> Evaluation | None:
        """Returns None where the data have no density."""
        raise NotImplementedError

    def targets(self, data: Any) -> Targets:
        raise NotImplementedError

    def to_intercepts(self, theta: np.ndarray, user: np.ndarray, slope: np.ndarray) -> None:
        """Write the user's coordinates, and their derivatives in θ, wherever they differ from θ."""
