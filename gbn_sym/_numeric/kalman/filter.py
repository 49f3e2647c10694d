"""The Kalman filter: the log-likelihood by the prediction error decomposition, and its score by a pass backwards.

Once `riccati` has given the gains, the predicted states obey a linear recursion (Durbin and Koopman 2012, chapter 4).
A diffuse start is handled by augmentation (de Jong 1991; Durbin and Koopman 2012, section 5.7): the recursion is solved
for the data with δ = 0 and for each entry of δ with no data, and `diffuse` then integrates δ out. The score comes from
the smoother's r and N (Koopman and Shephard 1992; Durbin and Koopman 2012, section 7.3.3).

References:
    de Jong, P. (1991). The diffuse Kalman filter. The Annals of Statistics 19, 1073-1083.
    Durbin, J. and Koopman, S. J. (2012). Time Series Analysis by State Space Methods, second edition. Oxford
    University Press.
    Koopman, S. J. and Shephard, N. (1992). Exact score for time series models in state space form. Biometrika 79,
    823-826.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .diffuse import diffuse_posterior, refined
from .riccati import CovarianceSteps, Gains, Riccati, StepTypes
from .stages import DiffusePrior, Stages
from .state_space import SelectionMatrices, StateSpace
from .vectorised import LinearRecursion, StepGroups, covariance_recursion

_MAX_CONDITION = 1e14  # if the data exceed their prediction errors by more, those errors are mostly rounding

# The part of a diffuse variable's variance that stays in the covariances.
_SHARE_OF_A_CHANGE = 0.1  # it moves the first observations by this share of their typical change from step to step
_VALUES_FOR_A_CHANGE = 999  # the first values of a column, which are plenty to show the size of its changes
_EXTRA_STEPS = 8  # δ is followed for this many steps beyond the m in which it must reach the observations
_LARGE_VARIANCE = 1e4  # a constant variance of more than this multiple would cost digits, so it is split too

# The response of the filter to δ usually dies out, so it is followed for 1024 steps, then 4096, and so on.
_FIRST_HORIZON, _HORIZON_FACTOR = 1024, 4
_DIED_OUT = 1e-30  # relative to its largest value; far below rounding, because the state's entries differ in units


class KalmanFilter:
    """The filter for one set of stages and their data, at any parameter values.

    `depends_on_theta` marks the entries of v in which a gradient will be wanted.
    """

    def __init__(self, stages: Stages, depends_on_theta: np.ndarray) -> None:
        self.stages = stages
        self._depends_on_theta = depends_on_theta
        self._types = StepTypes(stages)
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
                    self._setup = _set_up(self.stages, self._depends_on_theta, v)
                system = StateSpace(self._setup.selections, v, self._setup.finite_variances)
                results = FilterResults(self._setup, system, *Riccati(system, self._types).solve())
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(results.loglik) or results.condition > _MAX_CONDITION:
            return None
        self._latest = v, results
        return results


class FilterSetup(NamedTuple):
    """What every pass over the same data shares."""

    selections: SelectionMatrices
    finite_variances: np.ndarray  # for each diffuse variable, the part of its variance that stays in Σ
    prior_precision: np.ndarray  # of δ, which has the rest of that variance; zero for a flat prior
    cells: np.ndarray  # the observations, with zero where one is missing
    largest_cells: np.ndarray  # the largest absolute value in each column
    cell_count: int  # the number of observations that are present
    regimes: StepGroups  # the steps by regime
    series: StepGroups  # the steps by series
    has_free_coefficients: bool  # whether A or B depends on the parameters; if not, only variances are estimated


def _set_up(stages: Stages, depends_on_theta: np.ndarray, v: np.ndarray) -> FilterSetup:
    """Split each infinite or very large variance into a finite part, which stays in Σ, and the variance of δ.

    The likelihood is the same for any split. It is most accurate when the finite part is on the scale of the data's
    changes. A constant variance that is not large is left as it is, and gets no entry of δ.
    """
    selections = SelectionMatrices(stages)
    prior = stages.diffuse_prior
    finite_variances = _finite_variances(StateSpace(selections, v)) if len(prior.steps) else np.zeros(0)
    is_large = prior.variances > _LARGE_VARIANCE * finite_variances
    if np.isfinite(prior.variances).any():
        is_moved = is_large & np.isfinite(prior.variances)
        noise = stages.noise.copy()
        noise[selections.diffuse_regimes[:, is_moved], prior.variables[is_moved], prior.variables[is_moved]] = 0
        stages = replace(stages, noise=noise, diffuse_prior=DiffusePrior(*(field[is_large] for field in prior)))
        selections = SelectionMatrices(stages)
    cells = np.nan_to_num(stages.cells)
    series_of_step = stages.starts.searchsorted(np.arange(len(cells)), "right") - 1
    is_free = depends_on_theta[stages.contemporaneous].any() or depends_on_theta[stages.predetermined].any()
    return FilterSetup(
        selections=selections,
        finite_variances=finite_variances[is_large],
        prior_precision=1 / (prior.variances - finite_variances)[is_large],
        cells=cells,
        largest_cells=abs(cells).max(axis=0),
        cell_count=int(np.isfinite(stages.cells).sum()),
        regimes=StepGroups(stages.regimes, len(stages.noise)),
        series=StepGroups(series_of_step, len(stages.starts)),
        has_free_coefficients=bool(is_free),
    )


def _finite_variances(system: StateSpace) -> np.ndarray:
    """For each diffuse variable, a variance that moves the first observations by a small share of a typical change."""
    stages = system.stages
    p, m, d = stages.p, stages.m, len(stages.diffuse_prior.steps)
    typical_changes = []
    for column in stages.cells.T:
        changes = abs(np.diff(column[~np.isnan(column)][:_VALUES_FOR_A_CHANGE]))
        typical_changes.append(changes.mean() if changes.any() else 1.0)
    begins = system.selections.diffuse_steps[0]
    ends = begins - stages.diffuse_prior.steps + stages.diffuse_prior.steps.max() + m + _EXTRA_STEPS
    state = np.zeros((m, d))
    effects = []
    for t, regime in enumerate(stages.regimes[begins.min() : ends.max()].tolist(), begins.min()):
        impulse = np.where(begins == t, system.C[regime, :, -d:], 0)
        output = np.where(t < ends, system.ZT[regime] @ state + impulse, 0)
        effects.append(output[:p])
        state = output[p:]
    largest_effect = (abs(np.array(effects)) / np.array(typical_changes)[:, None]).max(axis=(0, 1))
    return np.where(largest_effect > 0, (_SHARE_OF_A_CHANGE / largest_effect) ** 2, 0)


class Predictions(NamedTuple):
    """The solution of the filter's linear recursion, for one or more columns of data and of δ."""

    states: np.ndarray  # the predicted states a, (columns, steps, m)
    errors: np.ndarray  # the whitened prediction errors e, (columns, steps, p)
    deltas: np.ndarray  # the values of δ, (columns, series, d)


class FilterResults:
    """One pass of the filter over the data.

    Attributes:
        at_zero: The predictions from the data, with δ = 0.
        impulse_responses: The predictions from no data, with each entry of δ at 1 in turn, until they die out.
        delta: The posterior of δ in each series. It exists only if there are `impulse_responses`.
        fitted: The predictions from the data, with δ at its posterior mean.
        loglik: The log-likelihood, with δ integrated out.
        condition: Roughly the factor by which rounding errors are magnified in it.
    """

    def __init__(self, setup: FilterSetup, system: StateSpace, computed: CovarianceSteps, gains: Gains) -> None:
        self.setup = setup
        self.system = system
        self.computed = computed
        self.gains = gains
        self.stages = stages = system.stages
        p, m, d = stages.p, stages.m, len(setup.prior_precision)
        self._recursion = LinearRecursion(gains.L, computed.places.labels)
        drive = setup.regimes.apply(system.C[:, :, m : system.C.shape[2] - d], stages.regressors[None])
        drive[0, :, :p] -= setup.cells
        self.fitted = self.at_zero = self._predict(drive, np.zeros((1, len(stages.starts), d)))
        self.impulse_responses: Predictions | None = None
        deviance = gains.logdet @ computed.places.sizes + setup.cell_count * math.log(2 * math.pi)
        if d:
            deviance += self._integrate_delta_out()
        self.loglik = -float(deviance + np.vdot(self.fitted.errors, self.fitted.errors)) / 2
        # A prediction error is a difference, which loses as many digits as the observations exceed it by.
        inverse_deviations = gains.update.diagonal(0, 1, 2)[:, :p].max(axis=0)
        self.condition = max(float((inverse_deviations * setup.largest_cells).max()), 1.0)

    def _predict(self, drive: np.ndarray, deltas: np.ndarray) -> Predictions:
        """Solve the recursion. `drive` is what u and δ add to each step's output, less the observations."""
        return Predictions(*self.propagate(self.computed.places.apply(self.gains.update, drive)), deltas)

    def propagate(self, updates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The predicted states and the errors, given what each step adds directly to its error and its next state."""
        p = self.stages.p
        states = self._recursion.forward(updates[:, :, p:])[:, :-1]
        return states, self.computed.places.apply(self.gains.RZ, states) + updates[:, :, :p]

    def _follow_impulses(self) -> Predictions:
        selections = self.setup.selections
        series, d = selections.diffuse_steps.shape
        steps = len(self.stages.regimes)
        horizon = _FIRST_HORIZON + int(selections.diffuse_steps.max())
        entries = np.arange(d)
        while True:
            drive = np.zeros((d, min(horizon, steps), self.system.C.shape[1]))
            drive[entries, selections.diffuse_steps] = self.system.C[selections.diffuse_regimes, :, entries - d]
            responses = self._predict(drive, np.eye(d)[:, None].repeat(series, axis=1))
            if horizon >= steps or not abs(responses.states[:, -1]).max() > _DIED_OUT * abs(responses.states).max():
                return responses
            horizon *= _HORIZON_FACTOR

    def _integrate_delta_out(self) -> float:
        """Find the posterior of δ, and move `fitted` to its mean. Returns what that adds to the deviance."""
        self.impulse_responses = responses = self._follow_impulses()
        precision = self.setup.prior_precision
        delta = diffuse_posterior(*self._normal_equations(responses), precision)
        if not delta.is_accurate:
            delta = refined(delta, *self._normal_equations(self._combined(responses, delta.root)), precision)
        self.delta = delta
        shift, horizon = self._combined(responses, delta.mean), responses.errors.shape[1]
        self.fitted = Predictions(self.at_zero.states.copy(), self.at_zero.errors.copy(), shift.deltas)
        self.fitted.states[:, :horizon] += shift.states
        self.fitted.errors[:, :horizon] += shift.errors
        log_precision = np.log(precision[precision > 0]).sum()
        prior_deviance = (shift.deltas**2 @ precision).sum() - self.setup.series.count * log_precision
        return float(delta.logdet.sum() + prior_deviance)

    def _normal_equations(self, responses: Predictions) -> tuple[np.ndarray, np.ndarray]:
        """X'X and X'e for each series, where X holds the errors of these responses, and e the errors at δ = 0."""
        X = responses.errors.T  # transposed, so that the sums run over a step's observations
        sums = self.setup.series.outer_sums(X, np.concatenate([X, self.at_zero.errors[:, : X.shape[1]].T], axis=2))
        return sums[:, :, :-1], sums[:, :, -1:]

    def _combined(self, responses: Predictions, deltas: np.ndarray) -> Predictions:
        """The responses to other values of δ, of shape (series, d, columns), from the impulse responses."""

        def combine(values: np.ndarray) -> np.ndarray:
            if len(deltas) == 1:
                return (deltas[0].T @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
            return self.setup.series.apply(deltas.mT, values.T).T

        return Predictions(combine(responses.states), combine(responses.errors), deltas.transpose(2, 0, 1))

    @cached_property
    def deviations(self) -> Predictions | None:
        """The responses to the columns of a square root of the posterior covariance of δ, if there is a δ.

        The sum of a quadratic form over `fitted` and over these is its posterior expectation.
        """
        return None if self.impulse_responses is None else self._combined(self.impulse_responses, self.delta.root)

    def smoothing_sums(self, predictions: Predictions) -> np.ndarray:
        """The smoother's r for the state that enters each step, and a last one of zero.

        It is the derivative in that state of half the sum of the squared errors from that step on.
        """
        return self._recursion.backward(self.computed.places.apply(self.gains.RZ.mT, predictions.errors))

    @cached_property
    def N(self) -> np.ndarray:
        """The covariance of r, for the state that leaves each computed step."""
        RZ, L = self.gains.RZ[::-1], self.gains.L[::-1]
        return covariance_recursion(L.mT, (RZ.mT @ RZ)[None])[0, -2::-1]

    def gradient(self) -> np.ndarray:
        """The score in v.

        Let g = update' [e; r] be the derivative of half the squared errors in a step's output, and D its covariance.
        The step adds (g g' - D) / 2 to the score in V. To that in C it adds -g times the smoothed [α; u; δ]', and to
        the columns of the state also -D ZT P.
        """
        setup, gains, places = self.setup, self.gains, self.computed.places
        p, m, d = self.stages.p, self.stages.m, len(setup.prior_precision)
        covariance_terms = -self.computed.regimes.sums(self._covariance_terms, places.count)
        by_V = covariance_terms[:, :, : p + m]
        by_C = np.zeros(self.system.C.shape)
        if setup.has_free_coefficients:
            by_C[:, :, :m] = covariance_terms[:, :, p + m :]
        for predictions in (self.fitted, self.deviations):
            if predictions is None:
                continue
            r = self.smoothing_sums(predictions)
            g = places.apply(gains.update.mT, np.concatenate([predictions.errors, r[:, 1:]], axis=2))
            by_V += setup.regimes.outer_sums(g, g)
            if not setup.has_free_coefficients:
                continue
            smoothed = predictions.states - places.apply(gains.P, r[:, :-1])
            if predictions is self.fitted:
                smoothed = np.concatenate([smoothed, self.stages.regressors[None]], axis=2)
            by_C[:, :, : smoothed.shape[2]] -= setup.regimes.outer_sums(g, smoothed)
            if d:
                by_delta = np.einsum("csjo,csj->sjo", g[:, setup.selections.diffuse_steps], predictions.deltas)
                np.subtract.at(by_C.mT, (setup.selections.diffuse_regimes, np.arange(-d, 0)), by_delta)
        return self.system.gradient(by_C, by_V / 2)

    def _covariance_terms(self, chunk: slice) -> np.ndarray:
        """D for these computed steps, beside D ZT P if that is needed, times the number of steps that share them."""
        gains, p = self.gains, self.stages.p
        update = gains.update[chunk]
        weighted = np.concatenate([update[:, :p], self.N[chunk] @ update[:, p:]], axis=1)
        weighted *= self.computed.places.sizes[chunk, None, None]
        if not self.setup.has_free_coefficients:
            return weighted.mT @ update
        return weighted.mT @ np.concatenate([update, gains.response[chunk] @ gains.P[chunk]], axis=2)
