"""One step of Fisher scoring: the admissible maximum of a quadratic approximation to the log-likelihood.

`QuadraticModel` is the approximation. Its curvature is the information matrix, corrected by the last few steps as in
limited-memory BFGS (Nocedal and Wright 2006, section 7.2), with a multiple of the diagonal added as in Marquardt
(1963). Matrices are scaled so that each coordinate has an information of about 1, so no step depends on units.

`ConstrainedSteps` keeps every variance at or above zero and every covariance matrix positive semidefinite, by one round
of sequential quadratic programming (Nocedal and Wright, chapter 18). A variance is a linear constraint. A covariance
matrix, called a *block*, enters only if the step would break it, and then as one linearised constraint for each
eigenvalue. The boundary of a block is curved. That adds a term to the quadratic model, and a step along the boundary
has to be projected back onto it. The step is zero exactly where the first-order (Karush-Kuhn-Tucker) conditions hold.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from gbn_sym._core.backends.linalg import diagonal_blocks
from gbn_sym._numeric.parametrisation.constraints import AdmissibleSet

from .quadratic_programme import maximise

LEAST_DAMPING = 1e-11  # keeps the step finite along a direction that the data do not determine
_MORE_DAMPING = 100  # the factor by which the damping grows until the matrix has a Cholesky factor
_HOPELESS_DAMPING = 1e30  # a matrix that has no factor even then is not finite

# A multiplier is in standard errors of the score. Convergence can leave one of nearly this size on a constraint that
# merely fixes an unidentified direction, so only a larger one shows that the constraint holds the estimate.
_BINDING = 3e-4
_NULL_EIGENVALUE = 1e-7  # the eigenvectors of smaller eigenvalues mix by rounding, so they are treated as one space
_ABOVE_MARGIN = 10  # and eigenvalues within this factor of the margin count as null too
_ON_BOUND, _ROUNDING = 1e-10, 1e-13  # as shares of a variance and of the score: what is left of a step to zero
_PROJECTIONS = 8  # Newton's method converges quadratically, so if this many steps do not suffice it has diverged
_RANK_CUTOFF = 1e-12  # for the singular values of the projection's linear system


class Secant(NamedTuple):
    """What one step showed of the true curvature."""

    step: np.ndarray
    score_drop: np.ndarray  # the score before the step, less the score after it


class Curvature:
    """A scaled information matrix, with the Cholesky factors that several steps can share.

    With `is_upper_bound`, the matrix may be too large by an unknown factor, which is then estimated from the last step.
    """

    def __init__(self, matrix: np.ndarray, scale: np.ndarray, is_upper_bound: bool = False) -> None:
        self.scale = scale
        self.is_upper_bound = is_upper_bound
        self.scaled = matrix * (1 / scale)
        self.scaled *= (1 / scale)[:, None]
        self._blocks = diagonal_blocks(matrix)
        self._factors: dict[float, list[np.ndarray]] = {}

    def solve(self, gradient: np.ndarray, damping: float) -> np.ndarray:
        if damping not in self._factors:
            self._factors[damping] = [_damped(self.scaled[block, block], damping)[1] for block in self._blocks]
        step = gradient / self.scale
        for block, factor in zip(self._blocks, self._factors[damping]):
            # For one vector, two substitutions are faster than LAPACK's dpotrs.
            step[block] = blas.dtrsv(factor, blas.dtrsv(factor, step[block], lower=1), lower=1, trans=1)
        return step / self.scale


class QuadraticModel(NamedTuple):
    curvature: Curvature
    secants: Sequence[Secant] = ()  # the oldest first
    damping: float = LEAST_DAMPING

    def maximum(self, gradient: np.ndarray) -> np.ndarray:
        """The step to the unconstrained maximum, by the two-loop recursion (Nocedal and Wright, algorithm 7.4)."""
        weights = []
        for step, drop in reversed(self.secants):
            weights.append(step @ gradient / (step @ drop))
            gradient = gradient - weights[-1] * drop
        result = self.curvature.solve(gradient, self.damping) / self._shrinkage()
        for (step, drop), weight in zip(self.secants, reversed(weights)):
            result += (weight - drop @ result / (step @ drop)) * step
        return result

    def matrix(self, extra: np.ndarray | None = None) -> np.ndarray:
        """The curvature as a scaled, positive definite matrix, plus `extra`, which the secants know nothing of."""
        scale = self.curvature.scale
        matrix = self.curvature.scaled * self._shrinkage()
        if extra is not None:
            matrix += extra
        if self.secants:
            secants = np.array(self.secants)
            steps, drops = secants[:, 0] * scale, secants[:, 1] / scale
            if extra is not None:
                drops += steps @ extra.T
            for step, drop, weight in zip(steps, drops, 1 / np.add.reduce(steps * drops, axis=1)):
                predicted = matrix @ step
                if (length := step @ predicted) > 0:  # BLAS's dger adds a multiple of an outer product in place
                    matrix = blas.dger(weight, drop, drop, a=matrix, overwrite_a=True)
                    matrix = blas.dger(-1 / length, predicted, predicted, a=matrix, overwrite_a=True)
        return _damped(matrix, self.damping)[0]

    def _shrinkage(self) -> float:
        """The factor that makes an upper bound agree with the last step (Nocedal and Wright, equation 7.20)."""
        if not (self.secants and self.curvature.is_upper_bound):
            return 1.0
        step, drop = self.secants[-1]
        return float(drop @ self.curvature.solve(drop, self.damping) / (step @ drop))


def _damped(matrix: np.ndarray, damping: float) -> tuple[np.ndarray, np.ndarray]:
    """The matrix with at least this much added to its diagonal, and its Cholesky factor."""
    damped = matrix.copy()
    while damping < _HOPELESS_DAMPING:
        damped.flat[:: len(matrix) + 1] = matrix.diagonal() + damping
        factor, failed = lapack.dpotrf(damped.T, lower=True, clean=False)
        if not failed and math.isfinite(factor.trace()):
            return damped, factor
        damping *= _MORE_DAMPING
    raise np.linalg.LinAlgError


class Boundary(NamedTuple):
    """The constraints that hold an estimate."""

    names: list[str]  # the variances that are zero and the blocks that are singular
    normals: np.ndarray  # (m, q): the directions in which the likelihood would rise but for them
    curvature: np.ndarray | None  # (q, q): what the curved boundary of a singular block adds to minus the Hessian


class Step(NamedTuple):
    change: np.ndarray  # in θ
    decrement: float  # the score times the change: the squared distance to the maximum, in standard errors
    is_constrained: bool = False
    blocks: tuple[int, ...] = ()  # those that the step would have broken
    singular: tuple[int, ...] = ()  # those of them that stopped it
    normals: np.ndarray | None = None  # as in `Boundary`, but scaled
    curvature: np.ndarray | None = None
    margin_cost: float = 0.0  # the log-likelihood that is lost by staying the margin away from singular


class _Spectrum(NamedTuple):
    """A block in the basis of its eigenvectors."""

    values: np.ndarray  # ascending
    slope: np.ndarray  # (q, d, d): the block's derivatives in this basis

    def aligned(self, null: np.ndarray, multiplier: np.ndarray) -> tuple[_Spectrum, np.ndarray]:
        """With the null space rotated until the matrix of multipliers is diagonal there, and that diagonal.

        Any direction of the null space can then be released on its own.
        """
        diagonal = multiplier.diagonal().copy()
        if (nullity := np.count_nonzero(null)) < 2:
            return self, diagonal
        rotation = np.eye(len(null))
        diagonal[:nullity], rotation[:nullity, :nullity] = np.linalg.eigh(multiplier[:nullity, :nullity])
        return _Spectrum(self.values @ rotation**2, rotation.T @ self.slope @ rotation), diagonal

    def curvature(self, multipliers: np.ndarray, held: np.ndarray) -> np.ndarray:
        """By second-order perturbation: an entry c between direction i and a free j lowers λ_i by c² / λ_j."""
        weights = 2 * np.maximum(multipliers, 0)[:, None] / np.where(held, np.inf, self.values)
        weights.flat[:: len(held) + 1] = 0
        i, j = weights.nonzero()
        slope = self.slope[:, i, j]
        return (slope * weights[i, j]) @ slope.T


class _Solution(NamedTuple):
    x: np.ndarray
    normals: np.ndarray  # of the binding constraints
    multipliers: list[np.ndarray]  # a matrix for each block, in the basis of its spectrum


class _Subproblem(NamedTuple):
    """In scaled coordinates. The variances need slack + rows @ x >= 0, and no eigenvalue may fall below `margin`."""

    gradient: np.ndarray
    rows: np.ndarray
    slack: np.ndarray
    margin: float

    def solve(self, curvature: np.ndarray, spectra: list[_Spectrum], held: list[np.ndarray]) -> _Solution:
        """Among each block's `held` directions, the entries off the diagonal stay zero."""
        rows, slack, is_equality = self.rows, self.slack, np.zeros(len(self.slack), dtype=bool)
        pairs = [_constrained_entries(tuple(among.tolist())) for among in held]
        for spectrum, (i, j) in zip(spectra, pairs):
            rows = np.concatenate([rows, spectrum.slope[:, i, j].T])
            slack = np.concatenate([slack, np.maximum(spectrum.values[i] - self.margin, 0) * (i == j)])
            is_equality = np.concatenate([is_equality, i != j])
        x, multipliers = maximise(curvature, self.gradient, rows, slack, is_equality)
        is_binding = multipliers * np.sqrt(np.add.reduce(rows * rows, axis=1)) > _BINDING
        matrices = []
        first = len(self.slack)
        for among, (i, j) in zip(held, pairs):
            own = slice(first, first + len(i))
            half = np.zeros((len(among), len(among)))
            half[i, j] = multipliers[own] / 2
            matrices.append(half + half.T)
            directions = is_binding[own][i == j]
            is_binding[own] = directions[i] & directions[j]
            first = own.stop
        return _Solution(x, rows[is_binding], matrices)


@lru_cache(256)
def _constrained_entries(held: tuple[bool, ...]) -> tuple[np.ndarray, ...]:
    """The rows and columns of a block's diagonal, and of its upper triangle among the held directions."""
    return np.nonzero(np.triu(np.outer(held, held), 1) | np.eye(len(held), dtype=bool))


def _with_curved_boundaries(
    problem: _Subproblem, model: QuadraticModel, spectra: list[_Spectrum], nulls: list[np.ndarray], solution: _Solution
) -> tuple[_Solution, np.ndarray]:
    """Solve again with the boundaries' curvature, which the multipliers of a solution with flat boundaries give."""
    if max(map(len, nulls)) == 1:  # a bound on one number is flat
        return solution, np.zeros((len(solution.x), len(solution.x)))
    aligned = [s.aligned(null, multiplier) for s, null, multiplier in zip(spectra, nulls, solution.multipliers)]
    spectra = [spectrum for spectrum, _ in aligned]
    # Directions that reach zero together must not couple. One that stays short of zero after all is released.
    held = [null | (diagonal > 0) for null, (_, diagonal) in zip(nulls, aligned)]
    while True:
        curvature = np.add.reduce([s.curvature(diagonal, among) for (s, diagonal), among in zip(aligned, held)])
        solution = problem.solve(model.matrix(curvature), spectra, held)
        still = [null | (among & (m.diagonal() > 0)) for null, among, m in zip(nulls, held, solution.multipliers)]
        if all(map(np.array_equal, still, held)):
            return solution, curvature
        held = still


class ConstrainedSteps:
    """A singular block is kept `margin` away from singular, as a share of its size, so that it can be factored."""

    def __init__(self, admissible: AdmissibleSet, margin: float) -> None:
        self.admissible = admissible
        self._margin = margin
        self._null = max(_NULL_EIGENVALUE, _ABOVE_MARGIN * margin)

    def step(self, theta: np.ndarray, gradient: np.ndarray, model: QuadraticModel) -> Step:
        """The model's admissible maximum."""
        variances = self.admissible.variances
        change = model.maximum(gradient)
        step = Step(change, float(change @ gradient))
        if not math.isfinite(step.decrement):
            return step
        flat = None  # the model's matrix, which is formed only if a constraint is met
        if np.count_nonzero((theta + change)[variances] < 0):
            flat = model.matrix()
            step = self._constrained(theta, gradient, model, flat, ())
        while violated := [k for k in self.admissible.violated_blocks(theta + step.change) if k not in step.blocks]:
            flat = model.matrix() if flat is None else flat
            step = self._constrained(theta, gradient, model, flat, (*step.blocks, *violated))
        return step

    def _constrained(
        self, theta: np.ndarray, gradient: np.ndarray, model: QuadraticModel, flat: np.ndarray, blocks: tuple[int, ...]
    ) -> Step:
        scale = model.curvature.scale
        variances = self.admissible.variances_not_implied(blocks)
        rows = (variances[:, None] == np.arange(len(theta))) * 1.0
        slack = (theta * scale)[variances]
        problem = _Subproblem(gradient / scale, rows, slack, self._margin)
        spectra = self._spectra(theta, scale, blocks) if blocks else []
        nulls = [spectrum.values < self._null for spectrum in spectra]
        solution, curvature = problem.solve(flat, spectra, nulls), None
        if any(map(np.count_nonzero, solution.multipliers)):
            solution, curvature = _with_curved_boundaries(problem, model, spectra, nulls, solution)
        x, normals, multipliers = solution
        change = x / scale
        on_bound = variances[slack + x[variances] <= _ON_BOUND * slack + _ROUNDING * abs(problem.gradient).max()]
        change[on_bound] = -theta[on_bound]
        singular = tuple(k for k, multiplier in zip(blocks, multipliers) if np.count_nonzero(multiplier))
        cost = self._margin * sum(multiplier.trace() for multiplier in multipliers)
        return Step(change, float(change @ gradient), True, blocks, singular, normals, curvature, cost)

    def _spectra(self, theta: np.ndarray, scale: np.ndarray, blocks: tuple[int, ...]) -> list[_Spectrum]:
        spectra = []
        for _, matrix, slope, columns in self.admissible.linearised(theta, blocks):
            slope = slope / scale[columns, None, None]
            # A variance that vanishes is measured against its standard error.
            size = np.maximum(abs(matrix.diagonal()), np.add.reduce(abs(slope.diagonal(0, 1, 2))))
            size = np.sqrt(size + (size == 0))
            values, vectors, failed = lapack.dsyevd(matrix / size / size[:, None], lower=1)
            if failed:
                raise np.linalg.LinAlgError
            vectors /= size[:, None]
            rotated = np.zeros((len(theta), *matrix.shape))
            rotated[columns] = vectors.T @ slope @ vectors
            spectra.append(_Spectrum(values, rotated))
        return spectra

    def projected(self, theta: np.ndarray, scale: np.ndarray, blocks: tuple[int, ...]) -> np.ndarray | None:
        """θ made admissible by Newton's method on these blocks' negative eigenvalues; or None if that fails."""
        variances = self.admissible.variances
        for _ in range(_PROJECTIONS):
            violated = self.admissible.violated_blocks(theta)
            if not violated:
                theta[variances] = np.maximum(theta[variances], 0)
                return theta
            if not set(violated) <= set(blocks):
                return None
            try:
                spectra = self._spectra(theta, scale, blocks)
            except np.linalg.LinAlgError:
                return None
            rows, shortfalls = [], []
            for values, slope in spectra:
                if nullity := np.count_nonzero(values < 2 * self._margin):
                    j, i = _constrained_entries((True,) * nullity)
                    rows.append(slope[:, i, j].T)
                    shortfalls.append((self._margin - values[i]) * (i == j))
            if not rows:
                return None
            system = np.concatenate(rows)
            outside = self.admissible.variances_not_implied(blocks)
            system[:, outside[theta[outside] == 0]] = 0
            if not np.isfinite(system).all():
                return None
            theta = theta + np.linalg.lstsq(system, np.concatenate(shortfalls), rcond=_RANK_CUTOFF)[0] / scale
            theta[outside] = np.maximum(theta[outside], 0)
        return None

    def boundary(self, theta: np.ndarray, scale: np.ndarray, step: Step) -> Boundary | None:
        """What holds θ, given the vanishing step from it. None in the interior."""
        variances = self.admissible.variances
        inside = (
            np.setdiff1d(variances, self.admissible.variances_not_implied(step.singular))
            if step.singular
            else variances[:0]
        )
        zero = np.union1d(variances[theta[variances] == 0], inside[theta[inside] * scale[inside] < self._null])
        names = [self.admissible.labels[a] for a in zero] + [
            self.admissible.blocks[k].name for k in sorted(step.singular)
        ]
        if not names:
            return None
        normals = np.zeros((0, len(theta))) if step.normals is None else step.normals * scale
        return Boundary(names, normals, None if step.curvature is None else step.curvature * scale * scale[:, None])
