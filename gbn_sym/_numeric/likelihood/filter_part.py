"""The likelihood of long, narrow networks, from the Kalman filter."""

from __future__ import annotations

from functools import partial

import numpy as np

from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.model.structure import Coordinate, Structure

from ..kalman.filter import Filter
from ..kalman.filtered import Filtered
from ..kalman.harvey import harvey_information
from ..kalman.stages import Stages
from ..parametrisation.sweeps import FloatMatrix
from .information import Information
from .part import SECONDS_PER_STEP, Evaluation, Misfit, Observations, Part

_KEPT_ENTRIES = 500_000
# Measured, for `cost_of`: the overhead of one pass of the filter, and its work for each entry of a step's covariance.
_STEPS_PER_PASS = 3
_SECONDS_PER_ENTRY = 7e-8
_TESTED_STEPS = 20_000  # enough to show any misfit that could come from a wrong maximum
_TESTED_LAGS = 8  # two years of quarterly data
_STEPS_PER_LAG = 5  # a shorter series is tested at fewer lags


class FilterPart(Part):
    """The stages hold the data."""

    def __init__(self, structure: Structure, observed: list[Coordinate], coordinates: Coordinates, stages: Stages):
        super().__init__(structure, observed, coordinates)
        self.filter = Filter(stages, self.moving)

    def evaluate(self, theta: np.ndarray, data: Observations) -> FilterEvaluation | None:
        return evaluation_of(self.filter, *self.chart(theta))

    def cost(self, data: Observations) -> float:
        return cost_of(self.filter.stages, self.coordinates.size)


def cost_of(stages: Stages, parameters: int) -> float:
    """One pass for the value and the score; and for the information, at least two more, or one for three parameters."""
    entries = len(stages.cells) * (stages.m + stages.p) ** 2
    return (_STEPS_PER_PASS * SECONDS_PER_STEP + _SECONDS_PER_ENTRY * entries) * (1 + max(2, parameters / 3)) / 2


def evaluation_of(kalman: Filter, v: np.ndarray, jacobian: FloatMatrix) -> FilterEvaluation | None:
    filtered = kalman.run(v)
    return None if filtered is None else FilterEvaluation(kalman, v, jacobian, filtered)


class FilterEvaluation(Evaluation):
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

    def misfit(self) -> Misfit:
        """A portmanteau test that the innovations are uncorrelated, across variables and at the first few lags."""
        filtered = self.filtered
        errors, present = filtered.fitted.errors[0, :_TESTED_STEPS], ~np.isnan(filtered.stages.cells[:_TESTED_STEPS])
        variances = (errors**2).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
        errors = errors / np.sqrt(np.where(variances > 0, variances, 1))
        statistic = df = 0.0
        for lag in range(min(len(errors) // _STEPS_PER_LAG, _TESTED_LAGS) + 1):
            later, earlier = slice(lag, None), slice(len(errors) - lag)
            pairs = present[later].T @ (1.0 * present[earlier])
            if not lag:
                pairs = np.triu(pairs, 1)
            statistic += ((errors[later].T @ errors[earlier])[pairs > 0] ** 2 / pairs[pairs > 0]).sum()
            df += np.count_nonzero(pairs)
        return Misfit(statistic, df, int(present.sum()))
