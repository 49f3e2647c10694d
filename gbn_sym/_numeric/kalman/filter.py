"""The Kalman filter: the log-likelihood by the prediction error decomposition, and its score by a pass backwards.

The passes themselves are in `loops`. This module gives them a start. A stationary start is added to v as further
entries. A diffuse start is handled by augmentation (de Jong 1991; Durbin and Koopman 2012, section 5.7): the means are
filtered for the data with δ = 0 and for each entry of δ with no data, and `diffuse` then integrates δ out.

References:
    de Jong, P. (1991). The diffuse Kalman filter. The Annals of Statistics 19, 1073-1083.
    Durbin, J. and Koopman, S. J. (2012). Time Series Analysis by State Space Methods, second edition. Oxford
    University Press.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .diffuse import DiffusePosterior, diffuse_posterior, refined
from .equations import Gains, equations_of, positions_of
from .stages import Stages
from .stationary import StationaryEquations, StationaryMoments

_MAX_CONDITION = 1e14  # if the data exceed their prediction errors by more, those errors are mostly rounding

# The part of a diffuse variable's variance that stays in the covariances.
_SHARE_OF_A_CHANGE = 0.1  # it moves the first observations by this share of their typical change from step to step
_VALUES_FOR_A_CHANGE = 999  # the first values of a column, which are plenty to show the size of its changes
_EXTRA_STEPS = 8  # δ is followed for this many steps beyond the m in which it must reach the observations
_LARGE_VARIANCE = 1e4  # a constant variance of more than this multiple would cost digits, so it is split too


class KalmanFilter:
    """The filter for one set of stages and their data, at any parameter values.

    `depends_on_theta` marks the entries of v in which a gradient will be wanted. `keep_all` is for the smoother, as in
    `equations_of`.
    """

    def __init__(self, stages: Stages, depends_on_theta: np.ndarray, keep_all: bool = False) -> None:
        self.stages = stages
        self._depends_on_theta = depends_on_theta
        self._keep_all = keep_all
        self._setup: FilterSetup | None = None
        self._latest: tuple[np.ndarray, FilterResults] | None = None

    def run(self, v: np.ndarray) -> FilterResults | None:
        """Filter at the entries v. The results of the latest call are kept, and returned again for the same array.

        Returns None if the data have no density, or if a stationary start has no stationary law.
        """
        latest = self._latest
        if latest is not None and latest[0] is v:
            return latest[1]
        self._latest = latest = None  # so that its memory is free for this pass
        if not np.isfinite(v).all():
            return None
        try:
            with np.errstate(all="ignore"):
                if self._setup is None:
                    self._setup = FilterSetup(self.stages, v, self._depends_on_theta, self._keep_all)
                results = FilterResults(self._setup, v)
        except np.linalg.LinAlgError:
            return None
        if not math.isfinite(results.loglik) or results.condition > _MAX_CONDITION:
            return None
        self._latest = v, results
        return results


class FilterSetup:
    """What every pass over the same data shares.

    Each infinite or very large variance of the diffuse prior is split into a finite part, which stays in the
    covariances, and the variance of an entry of δ. The likelihood is the same for any split. It is most accurate when
    the finite part is on the scale of the data's changes. A constant variance that is not large gets no entry of δ.

    Attributes:
        prior_precision: Of each entry of δ. It is zero for a flat prior.
        largest_cells: The largest absolute value in each column of the data.
        constant: The part of minus twice the log-likelihood that is the same at all parameter values.
    """

    def __init__(self, stages: Stages, v: np.ndarray, depends_on_theta: np.ndarray, keep_all: bool) -> None:
        self.stages = stages
        self.positions = positions_of(stages, len(v))
        self.equations, places = equations_of(stages, v, depends_on_theta, keep_all)
        self.stationary = StationaryEquations(stages) if len(stages.stationary) else None
        prior = stages.diffuse_prior
        self._delta_steps, self._delta_places = stages.diffuse_steps, places[prior.variables]
        finite = self._finite_variances(v) if len(prior.steps) else np.zeros(0)
        is_split = prior.variances > _LARGE_VARIANCE * finite
        self._delta_steps, self._delta_places = self._delta_steps[:, is_split], self._delta_places[is_split]
        self.prior_precision = 1 / (prior.variances - finite)[is_split]
        self._own_entries = np.append(1.0, np.where(is_split, finite, prior.variances))
        is_present = ~np.isnan(stages.cells)
        self.largest_cells = np.max(abs(stages.cells), axis=0, where=is_present, initial=0)
        log_precision = np.log(self.prior_precision[self.prior_precision > 0]).sum()
        cell_count = np.count_nonzero(is_present) + stages.flat_cells
        self.constant = cell_count * math.log(2 * math.pi) - len(stages.starts) * log_precision

    def extended(self, v: np.ndarray, start: StationaryMoments | None) -> np.ndarray:
        """The extended v, in the order of `Positions`."""
        if start is None:
            return np.concatenate([v, self._own_entries])
        return np.concatenate([v, self._own_entries, start.multipliers.ravel(), start.covariance.ravel()])

    def drive(self, deltas: np.ndarray) -> np.ndarray:
        """Values of δ, (series or 1, d, columns), as additions to the joint vector at the steps where they enter."""
        drive = np.zeros((self._delta_steps.max(initial=-1) + 1, self.equations.n, deltas.shape[2]))
        drive[self._delta_steps, self._delta_places] = deltas
        return drive

    @cached_property
    def unit_drive(self) -> np.ndarray:
        """A column with δ = 0 for the data, and then one for each entry of δ at 1."""
        d = len(self.prior_precision)
        return self.drive(np.eye(d, 1 + d, 1)[None])

    def _finite_variances(self, v: np.ndarray) -> np.ndarray:
        """For each diffuse variable, a variance that moves the first observations by a share of a typical change."""
        from . import loops

        stages, prior = self.stages, self.stages.diffuse_prior
        typical_changes = []
        for column in stages.cells.T:
            changes = abs(np.diff(column[~np.isnan(column)][:_VALUES_FOR_A_CHANGE]))
            typical_changes.append(changes.mean() if changes.any() else 1.0)
        ends = self._delta_steps[0] - prior.steps + prior.steps.max() + stages.m + _EXTRA_STEPS
        steps = min(ends.max(), len(stages.regimes))
        # With gains of zero and F = 1, the prediction errors are minus the effects on the observations.
        rows = np.zeros((1, stages.p, self.equations.n + stages.m + 1))
        no_gains = Gains(np.array([0, steps]), rows, np.ones((1, stages.p)), 0.0)
        extended = np.concatenate([v, np.ones(self.positions.covariance.stop - len(v))])
        drive = self.drive(np.eye(len(prior.steps))[None])
        effects = loops.predict(self.equations, extended, no_gains, drive, False, int(steps))[0]
        relative = (abs(effects) / np.array(typical_changes)[:, None]).max(axis=1)
        largest = np.max(relative, axis=0, where=np.arange(len(effects))[:, None] < ends, initial=0)
        return np.where(largest > 0, (_SHARE_OF_A_CHANGE / largest) ** 2, 0)


class Predictions(NamedTuple):
    """A pass of the filter's means, for one or more columns. Responses to δ end where they have died out."""

    errors: np.ndarray  # the standardised prediction errors, (steps, p, columns); zero for a missing cell
    saved: np.ndarray  # the means of the saved entries, (steps, saved, columns)


class FilterResults:
    """One pass of the filter over the data. Raises LinAlgError if they have no density.

    Attributes:
        v: The extended v.
        delta: The posterior of δ in each series, if there is a δ.
        fitted: The predictions from the data, with δ at its posterior mean.
        loglik: The log-likelihood, with δ integrated out.
        condition: Roughly the factor by which rounding errors are magnified in it.
    """

    def __init__(self, setup: FilterSetup, v: np.ndarray) -> None:
        from . import loops

        self.setup = setup
        self.stages = setup.stages
        self.start = None if setup.stationary is None else setup.stationary.at(v)
        self.v = setup.extended(v, self.start)
        self.gains = loops.covariances(setup.equations, self.v)
        if not math.isfinite(self.gains.logdet):
            raise np.linalg.LinAlgError
        deviance = setup.constant + self.gains.logdet
        self.delta: DiffusePosterior | None = None
        if len(setup.prior_precision):
            self.delta = delta = self._posterior_of_delta()
            deviance += delta.logdet.sum() + (delta.mean[:, :, 0] ** 2 @ setup.prior_precision).sum()
        self.fitted = self.predict(setup.unit_drive if self.delta is None else setup.drive(self.delta.mean), True)
        self.loglik = -float(deviance + np.vdot(self.fitted.errors, self.fitted.errors)) / 2
        # A prediction error is a difference, which loses as many digits as the observations exceed it by.
        self.condition = max(float((self.gains.scales * setup.largest_cells).max()), 1.0)

    def predict(self, drive: np.ndarray, has_data: bool) -> Predictions:
        """Filter the means, as `loops.predict` does."""
        from . import loops

        steps = len(self.stages.regimes)
        return Predictions(*loops.predict(self.setup.equations, self.v, self.gains, drive, has_data, steps))

    def sums_by_series(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """For each series, the sum of a'b over its steps and observations."""
        from . import loops

        return loops.sums_by_series(self.setup.equations.is_start, a, b, len(self.stages.starts))

    def _posterior_of_delta(self) -> DiffusePosterior:
        """Regress the errors at δ = 0 on the responses to δ. If that is ill-conditioned, do so again from there."""
        precision = self.setup.prior_precision
        errors = self.predict(self.setup.unit_drive, True).errors
        sums = self.sums_by_series(errors, errors)
        delta = diffuse_posterior(sums[:, 1:, 1:], sums[:, 1:, :1], precision)
        if delta.is_accurate:
            return delta
        deltas = np.concatenate([np.zeros_like(delta.mean), delta.root], axis=2)
        errors = self.predict(self.setup.drive(deltas), True).errors
        sums = self.sums_by_series(errors, errors)
        return refined(delta, sums[:, 1:, 1:], sums[:, 1:, :1], precision)

    @cached_property
    def deviations(self) -> Predictions | None:
        """The responses to the columns of a square root of the posterior covariance of δ, if there is a δ.

        The sum of a quadratic form over `fitted` and over these is its posterior expectation.
        """
        return None if self.delta is None else self.predict(self.setup.drive(self.delta.root), False)

    def gradient(self) -> np.ndarray:
        """The score in v."""
        from . import loops

        equations, positions = self.setup.equations, self.setup.positions
        score = np.zeros(len(self.v))
        loops.score_of_covariances(equations, self.v, self.gains, score)
        loops.smooth_means(equations, self.v, self.gains, *self.fitted, True, score)
        if self.deviations is not None:
            loops.smooth_means(equations, self.v, self.gains, *self.deviations, False, score)
        if self.start is None:
            return score[: positions.one]
        return score[: positions.one] + self.start.gradient(score[positions.multipliers], score[positions.covariance])
