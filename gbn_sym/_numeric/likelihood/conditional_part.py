"""The dense likelihood, score and information of an experiment that has inputs.

Given the inputs u, the outcomes have a covariance C that does not depend on them, and the mean m + Π (u - c), where
c is the stand-in's mean. So the residuals are the data of a network without inputs, and only the mean adds terms.
With T = (I - A)^-1 and X its columns for the inputs, a unit change in the edge entry A_ij changes Π by T_Oi X_j.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import numpy as np

from gbn_sym._core.backends.linalg import square_root
from gbn_sym._core.data.inputs import is_input
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import SingularError
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.model.structure import Coordinate, Structure

from ..parametrisation.sweeps import FloatMatrix, substitution
from .dense_part import DenseEvaluation, DensePart, Implied
from .gaussian import Score, precisions, score, whitener
from .information import Information
from .part import Observations

_ROWS = 1500  # edge entries whose information is gathered at once
_PATTERNS = 30  # up to which the optimiser is given the exact expected information


class ConditionalPart(DensePart):
    """Its columns are the outcomes and the inputs, which every pattern of its data must have."""

    def __init__(
        self, structure: Structure, observed: list[Coordinate], coordinates: Coordinates, intercepts: Collection[str]
    ) -> None:
        super().__init__(structure, observed, coordinates, intercepts)
        self.inputs = is_input(structure, self.columns)
        self.outcomes = ~self.inputs
        bare = structure.given_inputs.with_offsets(dict.fromkeys(structure.nodes))
        self.residual_part = DensePart(bare, structure.outcomes(observed), coordinates, ())
        self._recent: tuple[Moments, dict[int, np.ndarray]] | None = None

    def roots(self, data: Moments) -> dict[int, np.ndarray]:
        """A square root of each scatter. Residuals taken from it keep their digits however much the inputs explain."""
        recent = self._recent
        if recent is None or recent[0] is not data:
            roots = {g: square_root(scatter) for g, scatter in data._scatters.items() if g not in data._roots}
            self._recent = recent = data, roots | data._roots
        return recent[1]

    def evaluate(self, theta: np.ndarray, data: Observations) -> ConditionalEvaluation | None:
        assert isinstance(data, Moments)
        regression = ImpliedGivenInputs(self, theta)
        C = regression.residual.K
        if not np.isfinite(C).all() or is_rounding(C.diagonal(), data, self.outcomes):
            return None
        residuals = regression.residuals(data)
        result = score(C, np.zeros(len(C)), residuals)
        if result is None:
            return None
        return ConditionalEvaluation(regression, data, DenseEvaluation(regression.residual, residuals, result))


def is_rounding(variances: np.ndarray, data: Moments, outcomes: np.ndarray) -> bool:
    """Whether an outcome's variance is no more than an exact fit would leave of its data, which is no maximum."""
    mean, covariance = data._overall
    return bool((variances <= (1e-18 * covariance.diagonal() + 1e-28 * mean**2)[outcomes]).any())


class ImpliedGivenInputs:
    """The law of the outcomes given the inputs, at one θ."""

    def __init__(self, part: ConditionalPart, theta: np.ndarray) -> None:
        self.part = part
        self.joint = Implied(part, theta)
        self.residual = Implied(part.residual_part, theta)
        self._transfer = substitution(part.layout, self.joint.v[part.layout.edges.source])
        self._responses = self._transfer(part.assembly.picker[:, part.inputs])  # X
        self._slopes = self._responses[part.positions[part.outcomes]]  # Π

    def _departures(self, data: Moments) -> np.ndarray:
        """u - c at each pattern's mean."""
        return (data._means - self.joint.mean)[:, self.part.inputs]

    def residuals(self, data: Moments) -> Moments:
        part = self.part
        means = (data._means - self.joint.mean)[:, part.outcomes] - self._departures(data) @ self._slopes.T
        scatters = {g: root @ root.T for g, root in self._residual_roots(data).items()}
        return Moments(part.residual_part.columns, data._masks[:, part.outcomes], data._counts, means, scatters)

    def _residual_roots(self, data: Moments) -> dict[int, np.ndarray]:
        part = self.part
        return {g: root[part.outcomes] - self._slopes @ root[part.inputs] for g, root in part.roots(data).items()}

    @cached_property
    def _edges(self) -> tuple[np.ndarray, np.ndarray, FloatMatrix]:
        """T_Oi, X_j and the derivative in θ of each free edge entry A_ij that the inputs reach."""
        part = self.part
        rows, columns, source = part.layout.edges
        live = part.free_edges & self._responses[columns].any(axis=1)
        onward = self._transfer(part.assembly.picker[:, part.outcomes], True)
        return onward[rows[live]], self._responses[columns[live]], self.joint.jacobian[source[live]]

    @cached_property
    def _level_slopes(self) -> np.ndarray:
        """The derivatives of m, of shape (coordinates, outcomes)."""
        moved, slopes = self.joint.mean_slopes
        result = np.zeros((len(self.joint.theta), len(self._slopes)))
        result[moved] = slopes[self.part.outcomes].T
        return result

    def mean_score(self, data: Moments, residuals: Moments) -> np.ndarray:
        """The part of the score that comes through m and Π."""
        part = self.part
        departures = self._departures(data)
        roots = self._residual_roots(data)
        by_level = np.zeros(len(self._slopes))
        by_slope = np.zeros(self._slopes.shape)
        for members, W, _ in precisions(self.residual.K, residuals._masks):
            pull = (W @ residuals._means[members, :, None])[:, :, 0] * data._counts[members, None]
            by_level += pull.sum(axis=0)
            by_slope += pull.T @ departures[members]
            for precision, g in zip(W, members.tolist()):
                if g in roots:
                    by_slope += precision @ roots[g] @ part.roots(data)[g][part.inputs].T
        onward, responses, jacobian = self._edges
        return self._level_slopes @ by_level + jacobian.T @ np.einsum("er,er->e", onward @ by_slope, responses)

    def information(self, data: Moments) -> Information:
        """Of rows with these patterns and inputs; their outcomes are not read. Raises LinAlgError if C is singular."""
        part = self.part
        masks = data._masks[:, part.outcomes]
        matrix, reach = self.residual.information(masks, data._counts)
        onward, responses, jacobian = self._edges
        departures = self._departures(data)
        levels = self._level_slopes
        own = np.zeros(len(onward))
        for members, W, _ in precisions(self.residual.K, masks):
            for precision, g in zip(W, members.tolist()):
                n = data._counts[g]
                parents = responses @ departures[g]
                slopes = levels + jacobian.T @ (onward * parents[:, None])
                matrix += n * slopes @ precision @ slopes.T
                reach += n * ((levels @ precision) * levels).sum(axis=1)
                weighted = onward @ precision
                squares = n * parents**2
                if g in data._scatters:
                    spread = responses @ data._scatters[g][np.ix_(part.inputs, part.inputs)]
                    squares += (spread * responses).sum(axis=1)
                    for start in range(0, len(onward), _ROWS):
                        some = slice(start, start + _ROWS)
                        block = (weighted @ onward[some].T) * (spread @ responses[some].T)
                        matrix += jacobian[some].T @ (jacobian.T @ block).T
                own += (weighted * onward).sum(axis=1) * squares
        return Information(matrix, reach + (jacobian * jacobian).T @ own)


class ConditionalEvaluation(DenseEvaluation):
    """`point` and `score` are those of the joint law with the stand-ins, which is what EM's steps are written for."""

    def __init__(self, regression: ImpliedGivenInputs, data: Moments, residuals: DenseEvaluation) -> None:
        self._regression = regression
        self._residuals = residuals
        self.point = regression.joint
        self.data = data
        self.loglik = residuals.loglik
        explained = data._overall[1].diagonal()[regression.part.outcomes] / regression.residual.K.diagonal()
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

    def metric(self) -> Information:
        data = self.data
        if len(data._counts) <= _PATTERNS or whitener(self._regression.residual.K) is None:
            return self.expected()
        # That of complete rows is a close bound, and far cheaper than one term for each pattern.
        mean, covariance = data._overall
        n = data._seen[self._regression.part.outcomes].mean()
        complete = np.ones((1, len(mean)), dtype=bool)
        return self._regression.information(
            Moments(data._columns, complete, np.array([n]), mean[None], {0: n * covariance})
        )
