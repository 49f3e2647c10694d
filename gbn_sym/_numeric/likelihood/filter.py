"""The likelihood of a long, narrow network, from the Kalman filter.

References:
    Hosking, J. R. M. (1980). The multivariate portmanteau statistic. Journal of the American Statistical Association
    75, 602-608.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from gbn_sym._core.expressions.param import Coordinates
from gbn_sym._core.model.structure import Coordinate, Structure

from ..kalman.filter import FilterResults, KalmanFilter
from ..kalman.information import harvey_information
from ..kalman.stages import Stages
from ..parametrisation.covariance import FloatMatrix
from .information import Information
from .routes import FILTER, SECONDS_PER_STEP, ExperimentAtPoint, ExperimentLikelihood, Misfit, Observations

_MAX_KEPT_ENTRIES = 500_000  # 4 MB; a larger pass of the filter is repeated when it is needed, and is not kept

# Measured: the overhead of one pass of the filter, and its work for each entry of a step's covariance.
_STEPS_PER_PASS = 1
_SECONDS_PER_ENTRY = 4e-9

# The portmanteau test.
_TESTED_STEPS = 20_000  # enough to show any misfit that could come from a wrong maximum
_TESTED_LAGS = 8  # two years of quarterly data
_STEPS_PER_LAG = 5  # a shorter series is tested at fewer lags


class FilterLikelihood(ExperimentLikelihood):
    """The likelihood of a network that was cut into stages. The stages hold the data, so `data` is not used."""

    route = FILTER

    def __init__(self, structure: Structure, observed: list[Coordinate], coordinates: Coordinates, stages: Stages):
        super().__init__(structure, observed, coordinates)
        self.filter = KalmanFilter(stages, self.depends_on_theta)

    def evaluate(self, theta: np.ndarray, data: Observations) -> FilterAtPoint | None:
        return filter_at_point(self.filter, *self.entry_map(theta))

    def cost(self, data: Observations) -> float:
        return filter_cost(self.filter.stages, self.coordinates.size)


def filter_cost(stages: Stages, parameters: int) -> float:
    """Roughly the seconds that an evaluation takes.

    The value and the score take one pass. The information takes one more for every three parameters, and at least two.
    """
    entries = len(stages.cells) * (stages.m + stages.p) ** 2
    return (_STEPS_PER_PASS * SECONDS_PER_STEP + _SECONDS_PER_ENTRY * entries) * (1 + max(2, parameters / 3)) / 2


def filter_at_point(kalman: KalmanFilter, v: np.ndarray, jacobian: FloatMatrix) -> FilterAtPoint | None:
    """Run the filter at the entries v, whose Jacobian in θ is given. Returns None if the data have no density."""
    results = kalman.run(v)
    return None if results is None else FilterAtPoint(kalman, v, jacobian, results)


class FilterAtPoint(ExperimentAtPoint):
    """The log-likelihood from the filter at one θ.

    A search holds several of these. So one for a long series does not keep the filter's results, and runs the filter
    again if they are needed.
    """

    def __init__(self, kalman: KalmanFilter, v: np.ndarray, jacobian: FloatMatrix, results: FilterResults) -> None:
        self._repeat = partial(kalman.run, v)
        self._jacobian = jacobian
        entries = results.gains.rows.size + results.fitted.saved.size + results.fitted.errors.size
        self._kept = results if entries < _MAX_KEPT_ENTRIES else None
        self.loglik = results.loglik
        self.condition = results.condition

    @property
    def results(self) -> FilterResults:
        results = self._kept or self._repeat()
        assert results is not None
        return results

    def gradient(self) -> np.ndarray:
        return self.results.gradient() @ self._jacobian

    def scoring_information(self) -> Information:
        with np.errstate(all="ignore"):
            matrix, diagonal = harvey_information(self.results, self._jacobian)
        if not np.isfinite(matrix).all():  # an explosive state that no sensor sees
            raise np.linalg.LinAlgError
        return Information(matrix, diagonal)

    def misfit(self) -> Misfit:
        """A portmanteau test that the prediction errors are uncorrelated, across variables and at the first few lags.

        It is the statistic of Hosking (1980) with the lag 0 added, and each correlation is taken over the pairs of
        observations that are present.
        """
        results = self.results
        errors, present = results.fitted.errors[:_TESTED_STEPS, :, 0], ~np.isnan(results.stages.cells[:_TESTED_STEPS])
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
