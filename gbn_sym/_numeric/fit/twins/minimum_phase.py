"""The invertible form of a series in which the moving average is hidden inside a state vector.

Harvey's form of an ARMA model, for example, has no lagged edges from a noise, so `moving_average.py` cannot see its
coefficients. But any series with as many sources of noise as observed variables can be written

    y(t) = Z α(t) + u(t),    α(t+1) = T α(t) + K u(t),    Var u = Σ,

and it is invertible if T - K Z has no eigenvalue outside the unit circle. If it has one, the steady state of the Kalman
filter gives another K and Σ, with the same law and with that eigenvalue reflected. Least squares then finds the
parameters that have this Σ and these impulse responses.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from gbn_sym._core.expressions.floats import Floats
from gbn_sym._core.expressions.lyapunov import repeated_squares, solve_lyapunov
from gbn_sym._numeric.kalman.state_space import StateSpace
from gbn_sym._numeric.likelihood.filter import FilterLikelihood
from gbn_sym._numeric.likelihood.series import SeriesLikelihood

# Rounding moves a double eigenvalue on the circle by the square root of the machine's precision.
_OUTSIDE = 1 + 1e-7
_NO_NOISE = 1e-8  # the share of a state's noise that may be left over, given u, for rounding


class InnovationsForm(NamedTuple):
    Z: np.ndarray
    T: np.ndarray
    K: np.ndarray
    Sigma: np.ndarray

    def impulse_responses(self) -> np.ndarray:
        """Z T^j K for enough lags j to determine all the later ones."""
        powers = [self.K]
        for _ in range(2 * len(self.T) - 1):
            powers.append(self.T @ powers[-1])
        return self.Z @ np.array(powers)


def innovations_form(experiment: FilterLikelihood | SeriesLikelihood, theta: np.ndarray) -> InnovationsForm | None:
    """Of the stages that are most common. None if they have more, or fewer, sources of noise than observations."""
    stages = experiment.filter.stages
    regime, p = np.bincount(stages.regimes).argmax(), stages.p
    v = (experiment.entries(theta) if isinstance(experiment, SeriesLikelihood) else experiment.entry_map(theta))[0]
    try:
        system = StateSpace(stages, v)
        ZT, V = system.ZT[regime], system.V[regime]
        K = linalg.cho_solve(linalg.cho_factor(V[:p, :p]), V[:p, p:]).T
    except (linalg.LinAlgError, ValueError):
        return None
    left_over = (V[p:, p:] - K @ V[:p, p:]).diagonal()
    if not len(K) or (left_over > _NO_NOISE * V.diagonal()[p:]).any():
        return None
    return InnovationsForm(ZT[:p], ZT[p:], K, V[:p, :p])


def invertible_form(form: InnovationsForm) -> InnovationsForm | None:
    """None if the form is invertible already.

    The filter's error in the state lies in the invariant subspace U of the eigenvalues outside the circle. There the
    Riccati equation has no noise term, so the inverse of its solution solves a linear (Lyapunov) equation.
    """
    Z, T, K, Sigma = form
    try:
        S, U, outside = linalg.schur(T - K @ Z, sort=lambda real, imaginary: np.hypot(real, imaginary) > _OUTSIDE)
        if not outside:
            return None
        backwards, U = np.linalg.inv(S[:outside, :outside]).T, U[:, :outside]
        information = (Z @ U).T @ np.linalg.solve(Sigma, Z @ U)
        inverse = solve_lyapunov(Floats(), repeated_squares(backwards) or (), backwards @ information @ backwards.T)
        P = U @ np.linalg.solve(inverse, U.T)
    except linalg.LinAlgError:  # an explosive state that no observation sees
        return None
    variance = Z @ P @ Z.T + Sigma
    return InnovationsForm(Z, T, np.linalg.solve(variance, Z @ P @ T.T + Sigma @ K.T).T, variance)


def is_invertible(experiment: FilterLikelihood | SeriesLikelihood, theta: np.ndarray) -> bool:
    """True also where the series has no innovations form."""
    form = innovations_form(experiment, theta)
    return form is None or invertible_form(form) is None


def made_invertible(experiment: FilterLikelihood | SeriesLikelihood, theta: np.ndarray) -> np.ndarray | None:
    """The θ that comes nearest to the invertible form, if that is another. The caller must confirm its likelihood."""
    form = innovations_form(experiment, theta)
    if form is None or (wanted := invertible_form(form)) is None:
        return None
    from scipy.optimize import least_squares

    responses, deviation = wanted.impulse_responses(), np.sqrt(wanted.Sigma.diagonal())
    size = np.where(theta != 0, abs(theta), 1)

    def residuals(x: np.ndarray) -> np.ndarray:
        if (found := innovations_form(experiment, x * size)) is None:
            return np.full(responses.size + wanted.Sigma.size, np.inf)
        of_responses = (found.impulse_responses() - responses) * deviation / deviation[:, None]
        return np.append(of_responses, (found.Sigma - wanted.Sigma) / deviation / deviation[:, None])

    exactly = np.finfo(float).eps
    try:
        with np.errstate(all="ignore"):
            return least_squares(residuals, theta / size, ftol=None, gtol=exactly, xtol=exactly).x * size
    except ValueError:  # θ is so near a unit root that a finite difference has no stationary law
        return None
