"""Of the estimates that give one law, the one that people expect: positive factors and invertible moving averages."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gbn_sym._numeric.likelihood.filter import FilterLikelihood
from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood, LikelihoodAtPoint
from gbn_sym._numeric.likelihood.series import SeriesLikelihood

from ..optimiser.scoring import LocalFit
from ..starts.start_values import StartValues, with_values
from .cycles import usual_cycles
from .factor_signs import FactorSigns
from .minimum_phase import is_invertible, made_invertible
from .moving_average import MovingAverage, moving_averages, reflected, reflections

_SAME_LAW = 1e-7  # in the log-likelihood, beyond its rounding: what solving for the reflected parameters may lose


class Conventions:
    """Where the user's start values, `given`, point to another form than the conventional one, that form is kept."""

    def __init__(self, likelihood: Likelihood, given: Mapping[str, np.ndarray], starts: StartValues) -> None:
        self._likelihood = likelihood
        self._unit = starts.unit
        model = likelihood.model
        self._start = with_values(model.coordinates, np.zeros(model.coordinates.size), given)
        self._signs = FactorSigns(model, likelihood.data)
        self._averages = [
            (experiment, average)
            for experiment in model.experiments
            for average in moving_averages(experiment)
            if self._starts_invertible(experiment, average)
        ]
        self._series = [
            experiment
            for experiment in model.experiments
            if isinstance(experiment, FilterLikelihood | SeriesLikelihood)
            and not starts.noises.is_noise.all()  # variances alone have no roots to reflect
            and (not given or is_invertible(experiment, starts.first_values(given)))
        ]

    def _starts_invertible(self, experiment: ExperimentLikelihood, average: MovingAverage) -> bool:
        with np.errstate(all="ignore"):
            v = experiment.entry_map(self._start)[0]
        return not (np.isfinite(v[average.coefficients]).all() and reflections(average, v))

    def with_positive_factors(self, fit: LocalFit) -> LocalFit:
        """The damping and the frequency of a cycle are made positive too, whatever the start values."""
        fit = _negated(self._likelihood, fit, self._signs.negations(fit.point.theta, self._start / self._unit**2))
        for experiment in self._likelihood.model.experiments:
            if isinstance(experiment, SeriesLikelihood):
                fit = _moved(self._likelihood, fit, usual_cycles(experiment, fit.point.theta))
        return fit

    def invertible(self, fit: LocalFit) -> LocalFit:
        """First the moving averages that are written as lagged edges, and then any that a state vector hides."""
        for experiment, average in self._averages:
            for roots in reflections(average, experiment.entry_map(fit.point.theta)[0]):
                fit = _moved(self._likelihood, fit, reflected(experiment, average, roots, fit.point.theta))
        for series in self._series:
            fit = _moved(self._likelihood, fit, made_invertible(series, fit.point.theta))
        return fit


def _negated(likelihood: Likelihood, fit: LocalFit, signs: np.ndarray) -> LocalFit:
    if (signs > 0).all():
        return fit
    moved = _moved(likelihood, fit, fit.point.theta * signs)
    if moved is not fit and (boundary := fit.boundary):
        curvature = None if boundary.curvature is None else boundary.curvature * signs * signs[:, None]
        moved.boundary = boundary._replace(normals=boundary.normals * signs, curvature=curvature)
    return moved


def _moved(likelihood: Likelihood, fit: LocalFit, theta: np.ndarray | None) -> LocalFit:
    """The fit at θ if that is admissible and has the same likelihood, which a penalty or a tie can prevent."""
    point = None if theta is None else equally_likely(likelihood, fit.point, theta)
    return fit if point is None else replace(fit, point=point)


def equally_likely(likelihood: Likelihood, point: LikelihoodAtPoint, theta: np.ndarray) -> LikelihoodAtPoint | None:
    """The likelihood at θ if θ is admissible and as likely as `point`, and otherwise None."""
    theta = np.where(point.theta == 0, 0, theta)  # a variance on the boundary stays there
    other = likelihood.at(theta) if likelihood.model.admissible_set.contains(theta, closed=True) else None
    return other if other is not None and abs(other.loglik - point.loglik) < _SAME_LAW + point.rounding else None
