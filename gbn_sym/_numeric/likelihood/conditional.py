"""The dense route for an experiment that has inputs, on which the likelihood conditions.

Given the inputs u, the outcomes have a covariance C that does not depend on them, and the mean m + Π (u - c), where c
is the mean of the inputs' placeholder distribution. So the residuals are the data of a network without inputs, and only
the mean adds terms to the score and the information. With T = (I - A)^-1 and X its columns for the inputs, a unit
change in the edge entry A_ij changes Π by T_Oi X_j.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import numpy as np

from gbn_sym._core.backends.linalg import square_root
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import SingularError
from gbn_sym._core.expressions.param import Coordinates
from gbn_sym._core.model.structure import Coordinate, Structure, is_input

from ..parametrisation.covariance import FloatMatrix, substitution
from .dense import DenseAtPoint, DenseLikelihood, ImpliedMoments
from .gaussian import Score, precisions, score, whitener
from .information import Information
from .routes import Observations

_ROWS = 1500  # edge entries whose information is computed at once, which bounds the memory
_MAX_EXACT_PATTERNS = 30  # with more, the loop over the patterns would dominate an iteration of scoring
# Rounding leaves residuals of up to about 1e-9 of an outcome's deviation and 1e-14 of its mean. These are the squares.
_ROUNDING_OF_VARIANCE = 1e-18
_ROUNDING_OF_SQUARED_MEAN = 1e-28


class ConditionalLikelihood(DenseLikelihood):
    """The likelihood of the outcomes given the inputs. Every pattern of its data must have all the inputs."""

    def __init__(
        self, structure: Structure, observed: list[Coordinate], coordinates: Coordinates, intercepts: Collection[str]
    ) -> None:
        super().__init__(structure, observed, coordinates, intercepts)
        self.inputs = is_input(structure, self.columns)
        self.outcomes = ~self.inputs
        residual_network = structure.given_inputs.with_offsets(dict.fromkeys(structure.nodes))
        self.residual_likelihood = DenseLikelihood(residual_network, structure.outcomes(observed), coordinates, ())
        self._recent: tuple[Moments, dict[int, np.ndarray]] | None = None

    def roots(self, data: Moments) -> dict[int, np.ndarray]:
        """A square root of each pattern's scatter matrix.

        Residuals that are computed from it stay accurate however much of the outcomes the inputs explain.
        """
        recent = self._recent
        if recent is None or recent[0] is not data:
            roots = {g: square_root(scatter) for g, scatter in data._scatters.items() if g not in data._roots}
            self._recent = recent = data, roots | data._roots
        return recent[1]

    def evaluate(self, theta: np.ndarray, data: Observations) -> ConditionalAtPoint | None:
        assert isinstance(data, Moments)
        regression = ImpliedGivenInputs(self, theta)
        C = regression.residual.K
        if not np.isfinite(C).all() or is_exact_fit(C.diagonal(), data, self.outcomes):
            return None
        residuals = regression.residuals(data)
        result = score(C, np.zeros(len(C)), residuals)
        if result is None:
            return None
        return ConditionalAtPoint(regression, data, DenseAtPoint(regression.residual, residuals, result))


def is_exact_fit(variances: np.ndarray, data: Moments, outcomes: np.ndarray) -> bool:
    """Whether some outcome's residual variance is mere rounding. The likelihood has no maximum at such a point."""
    mean, covariance = data._overall
    rounding = _ROUNDING_OF_VARIANCE * covariance.diagonal() + _ROUNDING_OF_SQUARED_MEAN * mean**2
    return bool((variances <= rounding[outcomes]).any())


class ImpliedGivenInputs:
    """The law of the outcomes given the inputs, at one θ."""

    def __init__(self, experiment: ConditionalLikelihood, theta: np.ndarray) -> None:
        self.experiment = experiment
        self.joint = ImpliedMoments(experiment, theta)
        self.residual = ImpliedMoments(experiment.residual_likelihood, theta)
        self._transfer = substitution(experiment.layout, self.joint.v[experiment.layout.edges.source])
        self._responses = self._transfer(experiment.assembly.selection[:, experiment.inputs])  # X
        self._slopes = self._responses[experiment.positions[experiment.outcomes]]  # Π

    def _input_gaps(self, data: Moments) -> np.ndarray:
        """u - c at each pattern's mean."""
        return (data._means - self.joint.mean)[:, self.experiment.inputs]

    def residuals(self, data: Moments) -> Moments:
        """The sample moments of the outcomes less their conditional mean."""
        experiment = self.experiment
        means = (data._means - self.joint.mean)[:, experiment.outcomes] - self._input_gaps(data) @ self._slopes.T
        scatters = {g: root @ root.T for g, root in self._residual_roots(data).items()}
        return Moments(
            experiment.residual_likelihood.columns, data._masks[:, experiment.outcomes], data._counts, means, scatters
        )

    def _residual_roots(self, data: Moments) -> dict[int, np.ndarray]:
        experiment = self.experiment
        return {
            g: root[experiment.outcomes] - self._slopes @ root[experiment.inputs]
            for g, root in experiment.roots(data).items()
        }

    @cached_property
    def _edges(self) -> tuple[np.ndarray, np.ndarray, FloatMatrix]:
        """T_Oi, X_j and the derivative in θ, for each free edge entry A_ij whose parent depends on the inputs."""
        experiment = self.experiment
        rows, columns, source = experiment.layout.edges
        is_downstream = experiment.free_edges & self._responses[columns].any(axis=1)
        to_outcomes = self._transfer(experiment.assembly.selection[:, experiment.outcomes], True)
        return (
            to_outcomes[rows[is_downstream]],
            self._responses[columns[is_downstream]],
            self.joint.jacobian[source[is_downstream]],
        )

    @cached_property
    def _intercept_slopes(self) -> np.ndarray:
        """The derivatives of m, of shape (coordinates, outcomes)."""
        moved, slopes = self.joint.mean_slopes
        result = np.zeros((len(self.joint.theta), len(self._slopes)))
        result[moved] = slopes[self.experiment.outcomes].T
        return result

    def mean_score(self, data: Moments, residuals: Moments) -> np.ndarray:
        """The part of the score that comes through m and Π."""
        experiment = self.experiment
        input_gaps = self._input_gaps(data)
        roots = self._residual_roots(data)
        by_intercept = np.zeros(len(self._slopes))
        by_slope = np.zeros(self._slopes.shape)
        for members, W, _ in precisions(self.residual.K, residuals._masks):
            weighted_residuals = (W @ residuals._means[members, :, None])[:, :, 0] * data._counts[members, None]
            by_intercept += weighted_residuals.sum(axis=0)
            by_slope += weighted_residuals.T @ input_gaps[members]
            for precision, g in zip(W, members.tolist()):
                if g in roots:
                    by_slope += precision @ roots[g] @ experiment.roots(data)[g][experiment.inputs].T
        to_outcomes, responses, jacobian = self._edges
        return self._intercept_slopes @ by_intercept + jacobian.T @ np.einsum(
            "er,er->e", to_outcomes @ by_slope, responses
        )

    def information(self, data: Moments) -> Information:
        """The expected information of rows with these patterns and inputs. Raises LinAlgError if C is singular."""
        experiment = self.experiment
        masks = data._masks[:, experiment.outcomes]
        matrix, diagonal = self.residual.information(masks, data._counts)
        to_outcomes, responses, jacobian = self._edges
        input_gaps = self._input_gaps(data)
        levels = self._intercept_slopes
        edge_diagonal = np.zeros(len(to_outcomes))
        for members, W, _ in precisions(self.residual.K, masks):
            for precision, g in zip(W, members.tolist()):
                n = data._counts[g]
                parents = responses @ input_gaps[g]
                slopes = levels + jacobian.T @ (to_outcomes * parents[:, None])
                matrix += n * slopes @ precision @ slopes.T
                diagonal += n * ((levels @ precision) * levels).sum(axis=1)
                weighted = to_outcomes @ precision
                squares = n * parents**2
                if g in data._scatters:
                    spread = responses @ data._scatters[g][np.ix_(experiment.inputs, experiment.inputs)]
                    squares += (spread * responses).sum(axis=1)
                    for start in range(0, len(to_outcomes), _ROWS):
                        some = slice(start, start + _ROWS)
                        block = (weighted @ to_outcomes[some].T) * (spread @ responses[some].T)
                        matrix += jacobian[some].T @ (jacobian.T @ block).T
                edge_diagonal += (weighted * to_outcomes).sum(axis=1) * squares
        return Information(matrix, diagonal + (jacobian * jacobian).T @ edge_diagonal)


class ConditionalAtPoint(DenseAtPoint):
    """The conditional log-likelihood at one θ.

    Its `point` and `score` belong to the joint law of the outcomes and the placeholder inputs, which EM works with.
    """

    def __init__(self, regression: ImpliedGivenInputs, data: Moments, residuals: DenseAtPoint) -> None:
        self._regression = regression
        self._residuals = residuals
        self.point = regression.joint
        self.data = data
        self.loglik = residuals.loglik
        explained = data._overall[1].diagonal()[regression.experiment.outcomes] / regression.residual.K.diagonal()
        self.condition = max(residuals.condition, float(explained.max()) ** 0.5)

    @cached_property
    def score(self) -> Score:
        joint = score(self.point.K, self.point.mean, self.data)
        if joint is None:
            raise SingularError("the inputs explain too much of the outcomes for EM; use the default method")
        return joint

    def gradient(self) -> np.ndarray:
        return self._residuals.gradient() + self._regression.mean_score(self.data, self._residuals.data)

    def expected(self) -> Information:
        return self._regression.information(self.data)

    def scoring_information(self) -> Information:
        data = self.data
        if len(data._counts) <= _MAX_EXACT_PATTERNS or whitener(self._regression.residual.K) is None:
            return self.expected()
        # The information of complete rows is close, and far cheaper than a term for each pattern.
        mean, covariance = data._overall
        n = data._seen[self._regression.experiment.outcomes].mean()
        complete = np.ones((1, len(mean)), dtype=bool)
        return self._regression.information(
            Moments(data._columns, complete, np.array([n]), mean[None], {0: n * covariance})
        )
