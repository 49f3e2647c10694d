"""Of the estimates that give one law, the one that people expect: positive factors and invertible moving averages."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._likelihood.likelihood import Likelihood
from .factor_signs import FactorSigns
from .moving_average import moving_averages, reflected, reflections
from .outcome import Outcome

_SAME_LAW = 1e-7  # in the log-likelihood, beyond its rounding: what solving for the reflected parameters may lose


def conventional(
    likelihood: Likelihood, ends: list[Outcome], start: Mapping[str, np.ndarray], unit: np.ndarray
) -> list[Outcome]:
    """Each end in its conventional form. Where the user's `start` points to another form, that one is kept."""
    coordinates = likelihood.model.coordinates
    given = np.zeros(coordinates.size)
    for name, value in start.items():
        given[coordinates.spans[name]] = coordinates.params[name].to_coordinates(value)
    ends = _invertible(likelihood, ends, given)
    signs = FactorSigns(likelihood)
    return [_negated(likelihood, end, signs.negations(end.state.theta, given / unit**2)) for end in ends]


def _invertible(likelihood: Likelihood, ends: list[Outcome], given: np.ndarray) -> list[Outcome]:
    ends = list(ends)
    for part in likelihood.model.parts:
        for average in moving_averages(part):
            with np.errstate(all="ignore"):
                at_start = part.chart(given)[0]
            if np.isfinite(at_start[average.coefficients]).all() and reflections(average, at_start):
                continue  # the user started at a form that is not invertible
            for k, end in enumerate(ends):
                for roots in reflections(average, part.chart(end.state.theta)[0]) if end.converged else ():
                    if (theta := reflected(part, average, roots, ends[k].state.theta)) is not None:
                        theta[end.state.theta == 0] = 0  # a variance on the boundary stays there
                        ends[k] = _moved(likelihood, ends[k], theta)
    return ends


def _negated(likelihood: Likelihood, end: Outcome, signs: np.ndarray) -> Outcome:
    if (signs > 0).all():
        return end
    moved = _moved(likelihood, end, end.state.theta * signs + 0.0)
    if moved is not end and (face := end.face):
        bend = None if face.bend is None else face.bend * signs * signs[:, None]
        moved.face = face._replace(normals=face.normals * signs, bend=bend)
    return moved


def _moved(likelihood: Likelihood, end: Outcome, theta: np.ndarray) -> Outcome:
    """The end at θ if that is admissible and has the same likelihood, which a penalty or a tie can prevent."""
    state = likelihood.at(theta) if likelihood.model.cone.contains(theta, closed=True) else None
    is_same = state is not None and abs(state.loglik - end.state.loglik) < _SAME_LAW + end.state.rounding
    return replace(end, state=state) if state and is_same else end
