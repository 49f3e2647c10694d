"""The notes on the twins that need no search: changes of sign, and the reflection of a moving average."""

from __future__ import annotations

import numpy as np

from gbn_sym._core.errors import listing
from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood

from .convention import equally_likely
from .factor_signs import FactorSigns
from .moving_average import MovingAverage, moving_averages, reflections

HAS_TWIN = "the estimate has a twin (see fit.twins)"


def on_the_factors(signs: FactorSigns) -> list[str]:
    """The note for factors whose sign is arbitrary."""
    if not (factors := signs.open_factors()):
        return []
    return [f"the sign of {listing(factors, 4)} is a convention: the opposite fits equally well (see fit.twins)"]


def on_a_negation(likelihood: Likelihood, signs: FactorSigns, theta: np.ndarray) -> list[str]:
    """The note for parameters that can be negated together. The graph proposes them, and the likelihood confirms it."""
    twin = theta * signs.one_negation()
    if (twin == theta).all():
        return []
    point = likelihood.at(theta)
    if point is None or equally_likely(likelihood, point, twin) is None:
        return []
    negated = [label for label, is_moved in zip(likelihood.model.coordinates.labels, twin != theta) if is_moved]
    return [f"{HAS_TWIN}: negating {listing(negated, 6)} gives the same law"]


def on_the_moving_averages(likelihood: Likelihood, theta: np.ndarray) -> list[str]:
    """The note for a moving average whose roots can be reflected.

    Whether the model's parameters can express the reflected form is left to the search, so the note does not say so.
    """
    is_invertible = [
        not reflections(average, experiment.entry_map(theta)[0])
        for experiment in likelihood.model.experiments
        for average in moving_averages(experiment)
        if _can_be_rescaled(experiment, average)
    ]
    if not is_invertible:
        return []
    return [
        f"the moving average is {'' if all(is_invertible) else 'not '}in its invertible form; one with reflected roots "
        "and rescaled noise gives exactly the same law (see fit.twins)"
    ]


def _can_be_rescaled(experiment: ExperimentLikelihood, average: MovingAverage) -> bool:
    """Whether the noise or the first coefficient is free. A reflection has to change one of them."""
    is_free = experiment.depends_on_theta
    return bool(is_free[average.noises].any() or is_free[average.coefficients[0]].any())
