"""The likelihood of long, narrow networks, from the Kalman filter."""

from __future__ import annotations

import numpy as np

from .._chart.sweeps import FloatMatrix
from .._kalman.filter import Filter
from .._kalman.filtered import Filtered
from .._kalman.harvey import harvey_information
from .._kalman.stages import Stages
from .._model.coordinates import Coordinates
from .._model.structure import Coordinate, Structure
from .information import Information
from .part import Observations, Part


class FilterPart(Part):
    """The stages hold the data."""

    def __init__(self, structure: Structure, observed: list[Coordinate], coordinates: Coordinates, stages: Stages):
        super().__init__(structure, observed, coordinates)
        self.filter = Filter(stages, self.moving)

    def evaluate(self, theta: np.ndarray, data: Observations) -> FilterEvaluation | None:
        v, jacobian = self.chart(theta)
        filtered = self.filter.run(v)
        return None if filtered is None else FilterEvaluation(filtered, jacobian)


class FilterEvaluation:
    condition = 1.0

    def __init__(self, filtered: Filtered, jacobian: FloatMatrix) -> None:
        self.filtered = filtered
        self._jacobian = jacobian
        self.loglik = filtered.loglik

    def gradient(self) -> np.ndarray:
        return self.filtered.gradient() @ self._jacobian

    def metric(self) -> Information:
        matrix = harvey_information(self.filtered, self._jacobian)
        return Information(matrix, matrix.diagonal().copy())
