"""The likelihood of long, narrow networks, from the Kalman filter."""

from __future__ import annotations

from functools import partial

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

_KEPT_ENTRIES = 500_000


class FilterPart(Part):
    """The stages hold the data."""

    def __init__(self, structure: Structure, observed: list[Coordinate], coordinates: Coordinates, stages: Stages):
        super().__init__(structure, observed, coordinates)
        self.filter = Filter(stages, self.moving)

    def evaluate(self, theta: np.ndarray, data: Observations) -> FilterEvaluation | None:
        return evaluation_of(self.filter, *self.chart(theta))


def evaluation_of(kalman: Filter, v: np.ndarray, jacobian: FloatMatrix) -> FilterEvaluation | None:
    filtered = kalman.run(v)
    return None if filtered is None else FilterEvaluation(kalman, v, jacobian, filtered)


class FilterEvaluation:
    """A search holds several of these, so one of a long series does not hold its pass, and repeats it if need be."""

    def __init__(self, kalman: Filter, v: np.ndarray, jacobian: FloatMatrix, filtered: Filtered) -> None:
        self._repeat = partial(kalman.run, v)
        self._jacobian = jacobian
        self._kept = filtered if filtered.gains.Z.size + filtered.plain.states.size < _KEPT_ENTRIES else None
        self.loglik = filtered.loglik
        self.condition = filtered.condition

    @property
    def filtered(self) -> Filtered:
        filtered = self._kept or self._repeat()
        assert filtered is not None
        return filtered

    def gradient(self) -> np.ndarray:
        return self.filtered.gradient() @ self._jacobian

    def metric(self) -> Information:
        with np.errstate(all="ignore"):
            matrix, reach = harvey_information(self.filtered, self._jacobian)
        if not np.isfinite(matrix).all():  # an explosive state that no sensor sees
            raise np.linalg.LinAlgError
        return Information(matrix, reach)
