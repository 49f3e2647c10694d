"""Start values from a sample covariance: a proxy for each hidden variable, and then one regression for each variable.

Where nothing is hidden and every edge is free, this is the closed-form maximum-likelihood estimate.
"""

from __future__ import annotations

from collections import Counter

import numpy as np
from scipy.linalg import lapack

from gbn_sym._core.data.moments import Moments
from gbn_sym._numeric.likelihood.gaussian import approximate_saturated_moments
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood

from .targets import Targets, Variation

# A hidden variable is taken to vary this much more than its proxy, as if the proxy's reliability were 0.8. Otherwise
# an only indicator would start with no noise of its own.
_INFLATION = 1.25
_EXACT = 1e-12  # the least share of a variance that is noise, and the cutoff for collinear parents
_LEAST_MARKER = 0.2  # a marker's standardised loading is taken to be at least this, or the other loadings would be huge
_LEAST_PROXY_VARIANCE = 1e-3  # of standardised children, which random weights can nearly cancel
_COLLINEAR = 1e-8  # a relative singular value of known loadings below which their factors cannot be told apart


class CovarianceProxies:
    """Targets from moments. Its list of `turns` has one for each indicator of the largest factor."""

    has_moving_average = False

    def __init__(self, experiment: ExperimentLikelihood, data: Moments) -> None:
        self._experiment = experiment
        size = experiment.layout.size
        edges, noise = experiment.layout.edges, experiment.layout.innovations
        self._mean, S = approximate_saturated_moments(data)
        self._S = S.copy() if experiment.structure.has_offsets else S + np.outer(self._mean, self._mean)
        constant = np.flatnonzero(self._S.diagonal() <= 0)
        self._S[constant, constant] = 1
        fixed = experiment.fixed_entries()
        self._fixed = np.zeros((size, size))
        self._fixed[edges.rows, edges.columns] = fixed[edges.source]
        self._free = np.zeros((size, size), dtype=bool)
        self._free[edges.rows, edges.columns] = experiment.depends_on_theta[edges.source]
        self._variance = np.zeros(size)  # where it is fixed
        own = noise.rows == noise.columns
        self._variance[noise.rows[own]] = fixed[noise.source[own]]
        self._hidden = np.ones(size, dtype=bool)
        self._hidden[experiment.positions] = False
        loadings = self._free[~self._hidden][:, self._hidden].sum(axis=0)
        self.can_vary = bool(loadings.any())
        self.turns = int(loadings.max()) + 1 if self.can_vary else 0  # the one more is for a marker

    def targets(self, variation: Variation | None) -> Targets:
        experiment, hidden = self._experiment, self._hidden
        edges, noise, offsets = experiment.layout.edges, experiment.layout.innovations, experiment.layout.offsets
        proxies = self._proxies(variation)
        C = proxies @ self._S @ proxies.T
        np.fill_diagonal(C, np.where(C.diagonal() > 0, C.diagonal() * np.where(hidden, _INFLATION, 1), 1))
        deviation = np.sqrt(C.diagonal())
        A = self._regressions(C, deviation)
        B = np.eye(len(A)) - A

        residual = (B @ C @ B.T)[noise.rows, noise.columns]
        noise_unit = deviation[noise.rows] * deviation[noise.columns]
        is_indicator = ~hidden & (A[:, hidden] != 0).any(axis=1)
        # A proxy contains its indicators' noises, which makes their residuals correlate whatever the truth.
        covariance = np.where(is_indicator[noise.rows] | is_indicator[noise.columns], 0, residual)
        residual = np.where(noise.rows == noise.columns, np.maximum(residual, _EXACT * noise_unit), covariance)

        means = proxies @ self._mean
        intercepts = np.where(experiment.centred, means, B @ means)[offsets.rows]
        return Targets(
            np.concatenate([edges.source, noise.source, offsets.source]),
            np.concatenate([A[edges.rows, edges.columns], residual, intercepts]),
            np.concatenate([deviation[edges.rows] / deviation[edges.columns], noise_unit, deviation[offsets.rows]]),
        )

    def _regressions(self, C: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """The matrix of edges: each variable, less its fixed parents, regressed on its free ones."""
        A, free = self._fixed.copy(), self._free
        correlation = C / deviation / deviation[:, None]
        unexplained = (C - A @ C) / deviation
        j, i = np.nonzero(free & (free.sum(axis=1) == 1)[:, None])
        A[j, i] = unexplained[j, i] / deviation[i]
        for row in np.flatnonzero(free.sum(axis=1) > 1):
            i = np.flatnonzero(free[row])
            A[row, i] = np.linalg.lstsq(correlation[i[:, None], i], unexplained[row, i], _EXACT)[0] / deviation[i]
        return A

    def _proxies(self, variation: Variation | None) -> np.ndarray:
        """Each variable as a combination of the observed ones, children before their parents."""
        observed, S, A, free = self._experiment.positions, self._S, self._fixed, self._free
        proxies = np.zeros((len(A), len(S)))
        proxies[observed, np.arange(len(S))] = 1
        # Factors whose loadings are all known, as in a growth curve, get their least-squares scores together.
        is_known = self._hidden & A[observed].any(axis=0) & ~free[observed].any(axis=0)
        if is_known.any():
            weight = 1 / np.sqrt(S.diagonal())
            design = A[observed][:, is_known] * weight[:, None]
            length = np.linalg.norm(design, axis=0)
            proxies[is_known] = np.linalg.pinv(design / length, rcond=_COLLINEAR) * weight / length[:, None]
        taken: Counter[bytes] = Counter()  # factors with the same children take successive principal components
        for h in np.flatnonzero(self._hidden & ~is_known)[::-1]:
            is_child = (free[:, h] | (A[:, h] != 0)) & proxies.any(axis=1)
            # An indicator measures h itself. A hidden child may be a later wave, whose proxy says little about h.
            is_indicator = is_child & ~self._hidden
            children = np.flatnonzero(is_indicator if is_indicator.any() else is_child)
            if len(children):
                # What fixed edges from other parents explain, such as a random intercept, is no part of h.
                rest = proxies[children] - A[children] @ proxies
                proxies[h] = self._combination(h, children, rest, taken[children.tobytes()], variation)
                taken[children.tobytes()] += 1
        return proxies

    def _combination(
        self, h: int, children: np.ndarray, rest: np.ndarray, component: int, variation: Variation | None
    ) -> np.ndarray:
        """A combination of the rows of `rest`, on the scale that the factor's marker or its fixed variance gives it."""
        C = rest @ self._S @ rest.T
        deviation = np.sqrt(np.where(C.diagonal() > 0, C.diagonal(), 1))
        correlation = C / deviation / deviation[:, None]
        weights = _weights(correlation, component, variation)
        weights = weights / np.sqrt(max(weights @ correlation @ weights, _LEAST_PROXY_VARIANCE))
        loadings = correlation @ weights
        if len(markers := np.flatnonzero(self._fixed[children, h])):
            m = markers[0]
            loading = np.copysign(max(abs(loadings[m]), _LEAST_MARKER), loadings[m])
            scale = loading * deviation[m] / self._fixed[children[m], h]
            scale /= _INFLATION if self._free[children, h].any() else 1
        else:
            scale = np.copysign(np.sqrt((self._variance[h] or 1) / _INFLATION), loadings[0])
            scale *= variation.rng.choice([-1, 1]) if variation else 1
        return scale * (weights / deviation) @ rest


def _weights(correlation: np.ndarray, component: int, variation: Variation | None) -> np.ndarray:
    """Of a factor's standardised children in its proxy: a principal component, or in a restart something else.

    Local maxima of factor models differ mostly in which indicator a factor follows. So restarts first try each child
    alone, and then one child or a mixture at random.
    """
    size = len(correlation)
    if variation is None:
        return lapack.dsyevd(correlation)[1][:, -1 - component % size]
    rng, turn = variation
    if turn < size:
        return np.eye(size)[(turn + component) % size]
    return np.eye(size)[rng.integers(size)] if rng.integers(2) else rng.standard_normal(size)
