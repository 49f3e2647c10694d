"""Of the estimates that give one law, the one that people expect: positive factors and invertible moving averages."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.part import Part

from ..optimiser.scoring import LocalFit
from .factor_signs import FactorSigns
from .moving_average import MovingAverage, moving_averages, reflected, reflections

_SAME_LAW = 1e-7  # in the log-likelihood, beyond its rounding: what solving for the reflected parameters may lose


class Conventions:
    """Where the user's `start` points to another form than the conventional one, that form is kept."""

    def __init__(self, likelihood: Likelihood, start: Mapping[str, np.ndarray], unit: np.ndarray) -> None:
        self._likelihood = likelihood
        self._unit = unit
        model = likelihood.model
        self._start = np.zeros(model.coordinates.size)
        for name, value in start.items():
            self._start[model.coordinates.spans[name]] = model.coordinates.params[name].to_coordinates(value)
        self._signs = FactorSigns(model, likelihood.data)
        averages = ((part, average) for part in model.parts for average in moving_averages(part))
        self._averages = [pair for pair in averages if self._starts_invertible(*pair)]

    def _starts_invertible(self, part: Part, average: MovingAverage) -> bool:
        with np.errstate(all="ignore"):
            v = part.chart(self._start)[0]
        return not (np.isfinite(v[average.coefficients]).all() and reflections(average, v))

    def with_positive_factors(self, end: LocalFit) -> LocalFit:
        return _negated(self._likelihood, end, self._signs.negations(end.state.theta, self._start / self._unit**2))

    def invertible(self, end: LocalFit) -> LocalFit:
        for part, average in self._averages if end.converged else ():
            for roots in reflections(average, part.chart(end.state.theta)[0]):
                if (theta := reflected(part, average, roots, end.state.theta)) is not None:
                    theta[end.state.theta == 0] = 0  # a variance on the boundary stays there
                    end = _moved(self._likelihood, end, theta)
        return end


def _negated(likelihood: Likelihood, end: LocalFit, signs: np.ndarray) -> LocalFit:
    if (signs > 0).all():
        return end
    moved = _moved(likelihood, end, end.state.theta * signs + 0.0)
    if moved is not end and (boundary := end.boundary):
        curvature = None if boundary.curvature is None else boundary.curvature * signs * signs[:, None]
        moved.boundary = boundary._replace(normals=boundary.normals * signs, curvature=curvature)
    return moved


def _moved(likelihood: Likelihood, end: LocalFit, theta: np.ndarray) -> LocalFit:
    """The end at θ if that is admissible and has the same likelihood, which a penalty or a tie can prevent."""
    state = likelihood.at(theta) if likelihood.model.cone.contains(theta, closed=True) else None
    is_same = state is not None and abs(state.loglik - end.state.loglik) < _SAME_LAW + end.state.rounding
    return replace(end, state=state) if state and is_same else end
