"""The literal route, which is the paper's method as it stands.

The K-recursion (section 2.3) gives K and the means on a backend, and autograd differentiates them for the score and the
Slepian-Bangs information (section 5.1; `dense.py` has the references). Nothing here uses the dense route's K, score or
information, so each route is a test of the other.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager

import autograd.numpy as anp
import numpy as np
from autograd import grad
from autograd.tracer import getval
from scipy.linalg import solve_triangular

from gbn_sym._core.backends.linalg import well_conditioned
from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import LimitError, require_dense
from gbn_sym._core.expressions.param import Coordinates
from gbn_sym._core.inference.law import Law
from gbn_sym._core.limits import LITERAL_NODES
from gbn_sym._core.model.structure import Coordinate, Structure, is_input

from ..queries.plain_law import PlainLaw
from .conditional import is_exact_fit
from .differentiation import differentiating, jacobian_at, slopes_at_zero
from .gaussian import SINGULAR_SHARE
from .information import Information
from .literal_moments import LiteralMoments
from .routes import LITERAL, SECONDS_PER_STEP, ExperimentAtPoint, ExperimentLikelihood, Observations


class LiteralLikelihood(ExperimentLikelihood):
    """The likelihood of one experiment on the literal route. Its data are sample moments."""

    route = LITERAL

    def __init__(
        self,
        structure: Structure,
        observed: list[Coordinate],
        coordinates: Coordinates,
        intercepts: Collection[str],
        backend: Numeric,
    ) -> None:
        super().__init__(structure, observed, coordinates, intercepts)
        self.backend = backend
        self._centred_nodes = [name for name, first in self.layout.start.items() if self.centred[first]]
        self._tied = _tied_params(structure)
        self._inputs = is_input(structure, self.columns)
        centres = {name: structure.nodes[name].offset for name, _ in structure.inputs}
        self._given_inputs = structure.given_inputs.with_offsets(centres) if centres else structure

    def evaluate(self, theta: np.ndarray, data: Observations) -> LiteralAtPoint | None:
        assert isinstance(data, Moments)
        if not np.isfinite(theta).all():
            return None
        moments = self.moments(self.coordinates.matrices(theta))
        K = _unpack_moments(moments)[0]
        if self._inputs.any() and is_exact_fit(K.diagonal()[~self._inputs], data, ~self._inputs):
            return None
        try:
            roots = [_whitening(K, mask & ~self._inputs) for mask in data._masks]
        except np.linalg.LinAlgError:
            return None
        loglik = float(self.loglik(moments, data, roots))
        condition = max(((root**2).sum(axis=0) * K.diagonal()).max() for root in roots)
        return LiteralAtPoint(self, theta, data, roots, loglik, condition) if math.isfinite(loglik) else None

    def cost(self, data: Observations) -> float:
        return SECONDS_PER_STEP * len(self.layout.nodes) ** 2  # autograd records each block of K

    def moments(self, matrices: Mapping[str, np.ndarray], jitter: np.random.Generator | None = None) -> np.ndarray:
        """[K | mean | Π] on the p columns, given the r inputs among them. Π (p, r) is the mean's slope in those."""
        literal = LiteralMoments(self._given_inputs, self.backend, matrices, self._centred_nodes, jitter)
        moments = literal.observed(self.observed)
        if inputs := [c for c, known in zip(self.observed, self._inputs) if known]:
            return anp.concatenate([moments, literal.effects(inputs, self.observed)], axis=1)
        return moments

    def loglik(self, moments: np.ndarray, data: Moments, roots: list[np.ndarray]) -> float:
        """The sum over patterns of -(n (k log 2π + logdet K + d^T K^-1 d) + tr(K^-1 S)) / 2.

        A pattern has n rows of k cells, their scatter S, and the gap d from their mean to the model's. The cells are
        the outcomes, less what the inputs add to them.
        """
        K, mean, effects = _unpack_moments(moments)
        total = data._seen[~self._inputs].sum() * self.backend.log_pi(2)
        for g, (root, mask, n) in enumerate(zip(roots, data._masks & ~self._inputs, data._counts.tolist())):
            whitened = anp.dot(anp.dot(root, K), root.T)
            residual = root
            if self._inputs.any():
                residual = root - anp.dot(anp.dot(root, effects), np.eye(len(K))[self._inputs])
            gap = anp.dot(residual, data._means[g] - mean)
            scatter = n * anp.outer(gap, gap)
            if g in data._scatters:
                scatter = scatter + anp.dot(anp.dot(residual, data._scatters[g]), residual.T)
            logdet = self.backend.logdet(whitened) - 2 * np.log(root[:, mask].diagonal()).sum()
            total = total + n * logdet + anp.trace(self.backend.solve(whitened, scatter))
        return -total / 2

    def information(self, matrices: Mapping[str, np.ndarray], unknown: Coordinates, data: Moments) -> Information:
        """The information on the `unknown` coordinates, which autograd can differentiate again.

        Of `data` it reads the patterns and the inputs. Raises LinAlgError if K is singular on one of the patterns.
        """
        p = len(self.columns)
        require_dense(unknown.size, unknown.size, "the Fisher matrix", "tie or fix parameters")
        require_dense(unknown.size, p * (p + 1), "the derivative of K", "leave out backend=")
        matrix = self._slepian_bangs(matrices, unknown, data, None)
        diagonal = getval(matrix).diagonal().copy()
        tied = Coordinates(param for name, param in unknown.params.items() if name in self._tied)
        if tied.size:
            # Random weights on the uses of a tied parameter keep them from cancelling in the reference diagonal.
            plain = {name: getval(value) for name, value in matrices.items()}
            uncancelled = self._slepian_bangs(plain, tied, data, np.random.default_rng(0)).diagonal()
            places = unknown.select(tied.params)
            diagonal[places] = np.maximum(diagonal[places], uncancelled)
        return Information(matrix, diagonal)

    def _slepian_bangs(
        self,
        matrices: Mapping[str, np.ndarray],
        unknown: Coordinates,
        data: Moments,
        jitter: np.random.Generator | None,
    ) -> np.ndarray:
        """G_ab = the sum over patterns of count * (tr(K^-1 dK_a K^-1 dK_b) / 2 + dm_a^T K^-1 dm_b)."""

        def moved(step: np.ndarray) -> np.ndarray:
            shifted = {name: matrices[name] + shift for name, shift in unknown.matrices(step).items()}
            return self.moments({**matrices, **shifted}, jitter)

        with self.differentiating():
            moments, slopes = slopes_at_zero(moved, unknown.size)
        K, mean, _ = _unpack_moments(moments)
        dK, dmean, deffects = _unpack_moments(slopes)
        inputs = self._inputs
        matrix = np.zeros((unknown.size, unknown.size))
        for g, (mask, n) in enumerate(zip(data._masks & ~inputs, data._counts.tolist())):
            root = _whitening(getval(K), mask)
            W = self.backend.solve(anp.dot(anp.dot(root, K), root.T), np.eye(len(root)))
            WdK = anp.matmul(W, anp.matmul(anp.matmul(root, dK), root.T))
            dm = anp.dot(dmean, root.T)
            if inputs.any():
                whitened = anp.matmul(root, deffects)
                dm = dm + anp.dot(whitened, (data._means[g] - getval(mean))[inputs])
                if g in data._scatters:
                    spread = anp.dot(anp.matmul(W, whitened), data._scatters[g][np.ix_(inputs, inputs)])
                    matrix = matrix + anp.tensordot(spread, whitened, ((1, 2), (1, 2)))
            traces = anp.tensordot(WdK, WdK, ((1, 2), (2, 1)))
            matrix = matrix + n * (traces / 2 + anp.dot(anp.dot(dm, W), dm.T))
        return (matrix + matrix.T) / 2

    def law(self, values: Mapping[str, object]) -> Law:
        return PlainLaw(self.structure, self.backend, values)

    def to_intercepts(self, theta: np.ndarray, user_theta: np.ndarray, jacobian: np.ndarray) -> None:
        names = self._centred_nodes

        def inflows(x: np.ndarray) -> np.ndarray:
            return LiteralMoments(self.structure, self.backend, self.coordinates.matrices(x), names).inflows(names)

        if names:
            with self.differentiating():
                user_theta[self.mean_of[self.centred]] -= inflows(theta)
                jacobian[self.mean_of[self.centred]] -= jacobian_at(inflows, theta)

    def to_means(self, user_theta: np.ndarray, theta: np.ndarray) -> None:
        if self._centred_nodes:
            literal = LiteralMoments(self.structure, self.backend, self.coordinates.matrices(user_theta))
            theta[self.mean_of[self.centred]] = literal.means(self._centred_nodes)

    def differentiating(self) -> AbstractContextManager[None]:
        return differentiating(f"a gs.Function of this model on the backend {type(self.backend).__name__}")


class LiteralAtPoint(ExperimentAtPoint):
    """The log-likelihood at one θ on the literal route. `roots` has the whitening matrix of each pattern."""

    def __init__(
        self,
        experiment: LiteralLikelihood,
        theta: np.ndarray,
        data: Moments,
        roots: list[np.ndarray],
        loglik: float,
        condition: float,
    ) -> None:
        self._experiment = experiment
        self._theta = theta
        self._data = data
        self._roots = roots
        self.loglik = loglik
        self.condition = condition

    def gradient(self) -> np.ndarray:
        with self._experiment.differentiating():
            return grad(self._loglik)(self._theta)

    def scoring_information(self) -> Information:
        """The expected information."""
        coordinates = self._experiment.coordinates
        return self._experiment.information(coordinates.matrices(self._theta), coordinates, self._data)

    def observed(self) -> np.ndarray:
        """Minus the Hessian."""
        with self._experiment.differentiating():
            return -jacobian_at(grad(self._loglik), self._theta)

    def _loglik(self, theta: np.ndarray) -> float:
        experiment = self._experiment
        return experiment.loglik(
            experiment.moments(experiment.coordinates.matrices(theta)), self._data, self._roots
        ) + 0 * anp.sum(theta)


def require_traceable(structure: Structure, observed: list[Coordinate]) -> None:
    """Refuse a network whose trace would not fit in memory."""
    nodes = len(structure.ancestors(name for name, _ in observed))
    if nodes > LITERAL_NODES:
        raise LimitError(
            f"backend= traces the recursion over each pair of nodes, and takes up to {LITERAL_NODES:,} nodes, "
            f"not {nodes:,}; leave it out to use the fast route"
        )
    size = len(structure.real_coordinates(observed))
    require_dense(size, size, "the covariance of the observed variables", "leave out backend=")


def _unpack_moments(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """K, the mean and Π; or their derivatives."""
    p = moments.shape[-2]
    return moments[..., :p], moments[..., p], moments[..., p + 1 :]


def _whitening(K: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """R of shape (k, p) that picks a pattern's k cells and makes R K R^T the identity.

    It is a constant change of basis, so derivatives through it are exact, and they lose half as many digits.
    """
    block = K[np.ix_(mask, mask)]
    if not np.isfinite(block).all() or not well_conditioned(block, SINGULAR_SHARE):
        raise np.linalg.LinAlgError
    return solve_triangular(np.linalg.cholesky(block), np.eye(len(K))[mask], lower=True)


def _tied_params(structure: Structure) -> set[str]:
    """The parameters that may affect K through several entries at once."""
    places = [expr for node in structure.order for expr in (node.noise, *node.parents.values())]
    places += structure.correlations.values()
    uses = Counter(param.name for expr in places for param in expr.params)
    inside = {param.name for expr in places if expr.op != "param" for param in expr.params}
    return inside | {name for name, number in uses.items() if number > 1}
