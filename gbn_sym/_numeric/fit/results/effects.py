"""A causal effect at the fitted values, with its error."""

from __future__ import annotations

import math
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import jacobian

from gbn_sym._core.model.structure import Nodes
from gbn_sym._numeric.fisher.fisher import Fisher
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood

from .standard_errors import delta_errors


class Estimate(NamedTuple):
    """What `fit.effect` returns.

    Attributes:
        estimate: the effect, with a row for each coordinate of the outcome and a column for each of the cause.
        se: the standard error of each entry; infinite where the effect is not identified.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ b*x")
    >>> data = net.at({"b": 2, "x~~x": 1, "y~~y": 1}).sample(10_000, seed=0)
    >>> estimate, se = gs.fit(net, data).effect("x", "y")
    >>> estimate.round(1).tolist(), se.round(2).tolist()
    ([[2.0]], [[0.01]])
    """

    estimate: np.ndarray
    se: np.ndarray


def estimate_effect(
    experiment: ExperimentLikelihood,
    theta: np.ndarray,
    fisher: Fisher,
    n: int,
    cause: Nodes,
    outcome: Nodes,
    direct: bool,
) -> Estimate:
    """The effect of `cause` on `outcome` at θ, with errors by the delta method. θ is in the user's coordinates.

    The error of a complex effect combines those of its real and imaginary parts.
    """

    def effect(x: np.ndarray) -> np.ndarray:
        return experiment.law(experiment.coordinates.matrices(x)).effect(cause, outcome, direct=direct)

    def real_and_imaginary(x: np.ndarray) -> np.ndarray:
        value = effect(x)
        return anp.stack([anp.real(value), anp.imag(value + 0j)]) + 0 * anp.sum(x)

    gradients = jacobian(real_and_imaginary)(theta)
    shape = gradients.shape[:3]
    errors = delta_errors(fisher, gradients.reshape(math.prod(shape), -1), n).reshape(shape)
    return Estimate(effect(theta), np.hypot(*errors))
