"""The set of admissible θ, at which every `Covariance` and every joint innovation covariance is positive semidefinite.

The set is described by as few constraints as possible, since the optimiser handles each at every step. A variance that
is itself a coordinate of θ only has to be nonnegative. Every other constraint, a user's bound included, is a block: a
matrix that has to be positive semidefinite. A noise that is semidefinite by its form, such as B B^T, needs none.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from gbn_sym._core.backends.linalg import cholesky, independent_rows
from gbn_sym._core.errors import ModelError, listing
from gbn_sym._core.expressions.expr import Constant, Expr
from gbn_sym._core.expressions.param import Coordinates, Param
from gbn_sym._core.model.structure import UNBOUNDED, Structure

from .covariance import FloatMatrix, dense
from .entry_map import EntryMap, linearise
from .layout import MatrixLayout

_STEP_INSIDE = 0.1  # how far inside a bound a coordinate is moved, as a share of its typical size
_GENERIC_RANGE = 0.2, 0.8  # random values from here are positive, alike in size, and satisfy no relation by accident
_FIRST_MARGIN = 0.2  # the least eigenvalue that the search for an interior point aims at, on the scale of correlations
_MARGIN_DECAY = 0.95  # that aim shrinks with each attempt, because the admissible set may be too thin for it
_STEP_RCOND = 1e-12  # smaller singular values in that search's least-squares problem are rounding
_MAX_CORRELATION = 0.9  # a repaired covariance is kept this far from singular
_EQUILIBRATION_PASSES = 20  # each takes about the square root of the imbalance, so these suffice for any floats
_HERMITIAN_TOLERANCE = 1e-12  # the asymmetry that rounding may leave in a correlation matrix
_EIGENVALUE_TOLERANCE = 1e-13  # how far below zero rounding may push one of its eigenvalues


class _MatrixConstraint(NamedTuple):
    """A block: the matrix sign * x[source] + shift, which must be positive semidefinite.

    x is the vector v of the experiment whose index is `entry_map`, or θ itself if that is None.
    """

    entry_map: int | None
    source: np.ndarray
    sign: np.ndarray | int
    name: str
    shift: float = 0.0

    def matrix(self, x: np.ndarray) -> np.ndarray:
        return x[self.source] * self.sign + self.shift

    def is_definite(self, x: np.ndarray) -> bool:
        factor, failed = lapack.dpotrf(self.matrix(x), lower=True)
        return not failed and math.isfinite(factor.trace())

    def derivatives(self, jacobian: FloatMatrix) -> tuple[np.ndarray, np.ndarray]:
        """Given dx/dθ, return the derivatives that are not zero, of shape (k, d, d), and their k positions in θ."""
        rows = jacobian[self.source.ravel()]
        (columns,) = np.bincount(rows.nonzero()[1]).nonzero()
        return dense(rows[:, columns]).T.reshape(len(columns), *self.source.shape) * self.sign, columns


class AdmissibleSet:
    """The constraints on θ that come from the layout and the entry map of each experiment.

    Attributes:
        labels: The name of each coordinate of θ.
        variances: The positions in θ of the variances, which must be nonnegative.
        user_bounds: The user's lower and upper bounds, by position in θ.
        blocks: The matrices that must be positive semidefinite. Each of the user's bounds is one of size 1 x 1.
    """

    def __init__(self, coordinates: Coordinates, parts: Sequence[tuple[MatrixLayout, EntryMap]]) -> None:
        self._entry_maps = [entry_map for _, entry_map in parts]
        self.labels = coordinates.labels
        self.blocks: list[_MatrixConstraint] = []
        bounds: list[int] = []
        for name, param in coordinates.params.items():
            span = coordinates.spans[name]
            if param.kind == "diagonal" or (param.kind == "covariance" and param.rows == 1):
                bounds += range(span.start, span.stop)
            elif param.kind == "covariance":
                self.blocks.append(_covariance_block(param, span))
        for k, (layout, entry_map) in enumerate(parts):
            self.blocks += _innovation_blocks(k, layout, entry_map, bounds)
        self.variances = np.array(bounds, dtype=int)
        self.user_bounds = _user_bounds(coordinates, [layout.structure for layout, _ in parts], bounds)
        for a, ends in self.user_bounds.items():
            for sign, end in zip((1, -1), ends):
                if np.isfinite(end):
                    name = f"the distance of {self.labels[a]} from its bound {end:g}"
                    self.blocks.append(_MatrixConstraint(None, np.array([[a]]), sign, name, -sign * end))
        self._maps_in_use = {block.entry_map for block in self.blocks if block.entry_map is not None}
        self._constant_slopes: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # the derivatives of affine blocks
        self._not_implied: dict[tuple[int, ...], np.ndarray] = {(): self.variances}

    def linearised(
        self, theta: np.ndarray, numbers: Iterable[int]
    ) -> Iterator[tuple[_MatrixConstraint, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield each of these blocks with its value, its derivatives of shape (k, d, d), and their k positions in θ."""
        points: dict[int, tuple[np.ndarray, FloatMatrix]] = {}
        for number in numbers:
            block, derivatives = self.blocks[number], self._constant_slopes.get(number)
            if (k := block.entry_map) is not None and k not in points:
                points[k] = self._entry_maps[k](theta)
            if derivatives is None:
                derivatives = block.derivatives(
                    sparse.eye_array(len(theta), format="csr") if k is None else points[k][1]
                )
                if k is None or self._entry_maps[k].is_affine:
                    self._constant_slopes[number] = derivatives
            yield block, block.matrix(theta if k is None else points[k][0]), *derivatives

    def violated_blocks(self, theta: np.ndarray) -> list[int]:
        """Return the indices of the blocks that are not positive definite at θ."""
        if not self.blocks:
            return []
        entries: dict[int | None, np.ndarray] = {k: self._entry_maps[k].values(theta) for k in self._maps_in_use}
        entries[None] = theta
        return [k for k, block in enumerate(self.blocks) if not block.is_definite(entries[block.entry_map])]

    def contains(self, theta: np.ndarray, closed: bool = False) -> bool:
        """Whether θ is an interior point. With `closed`, a variance may also be zero."""
        inside = (theta[self.variances] >= 0 if closed else theta[self.variances] > 0).all()
        return bool(inside) and not self.violated_blocks(theta)

    def variances_not_implied(self, numbers: tuple[int, ...]) -> np.ndarray:
        """Return the variances that these blocks do not already keep nonnegative by having them on their diagonals."""
        if numbers not in self._not_implied:
            implied = np.zeros(len(self.labels), dtype=bool)
            theta = np.random.default_rng(0).uniform(*_GENERIC_RANGE, len(self.labels))
            for _, matrix, slope, columns in self.linearised(theta, numbers):
                terms = np.einsum("aii->ai", slope) * theta[columns, None]
                implied[columns] |= ((terms == matrix.diagonal()) & (terms > 0)).any(axis=1)
            self._not_implied[numbers] = self.variances[~implied[self.variances]]
        return self._not_implied[numbers]

    def within_user_bounds(self, theta: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Move each coordinate that is not strictly between the user's bounds a little way inside them.

        It moves by at most a third of the interval, so that it stays away from the other end.
        """
        theta = theta.copy()
        for a, (low, high) in self.user_bounds.items():
            if not low < theta[a] < high:
                room = min(_STEP_INSIDE * unit[a], (high - (max(low, 0) if a in self.variances else low)) / 3)
                theta[a] = low + room if theta[a] <= low else high - room
        return theta

    def interior_point(self, theta: np.ndarray, unit: np.ndarray, attempts: int = 400) -> np.ndarray:
        """Find an interior point near θ, where `unit` holds the typical size of each coordinate.

        Constraints directly on θ are repaired first. Then Gauss-Newton steps raise the eigenvalues that are too small.
        """
        theta = theta.copy()
        theta[self.variances] = np.where(
            theta[self.variances] > 0, theta[self.variances], _STEP_INSIDE * unit[self.variances]
        )
        theta = self.within_user_bounds(theta, unit)
        for block in self.blocks:
            if block.entry_map is None and cholesky(matrix := block.matrix(theta)) is None:
                used = block.sign != 0
                repaired = _made_definite(matrix, _STEP_INSIDE * unit[block.source.diagonal()]) * block.sign
                theta[block.source[used]] = repaired[used]
        for attempt in range(attempts):
            if self.contains(theta):
                return theta
            step, failing = self._step_inwards(theta, unit, _FIRST_MARGIN * _MARGIN_DECAY**attempt)
            floor = 0.5 * theta[self.variances]  # a step may at most halve a variance, so it stays positive
            theta += step
            theta[self.variances] = np.maximum(theta[self.variances], floor)
        raise ModelError(f"no parameter values were found that make {listing(failing)} positive definite")

    def _step_inwards(self, theta: np.ndarray, unit: np.ndarray, margin: float) -> tuple[np.ndarray, list[str]]:
        """Return the shortest step that raises each eigenvalue to `margin`, to first order, and the violated blocks.

        Each block is first scaled to a diagonal of about 1. The derivative of an eigenvalue with eigenvector u is
        u^T dM u.
        """
        gradients, shortfalls, failing = [], [], []
        for block, matrix, slope, columns in self.linearised(theta, range(len(self.blocks))):
            if not (np.isfinite(matrix).all() and np.isfinite(slope).all()):
                raise ModelError(f"{block.name} is NaN or infinite at the start values")
            typical_change = np.einsum("aii,a->i", abs(slope), unit[columns]) * _STEP_INSIDE
            scale = np.maximum(abs(matrix.diagonal()), typical_change)
            scale = np.sqrt(np.where(scale > 0, scale, 1))
            values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
            if values[0] <= 0:
                failing.append(block.name)
            for value, vector in zip(values[values < margin], vectors.T / scale):
                gradient = np.zeros(len(theta))
                gradient[columns] = slope @ vector @ vector * unit[columns]
                gradients.append(gradient)
                shortfalls.append(margin - value)
        return np.linalg.lstsq(np.array(gradients), np.array(shortfalls), rcond=_STEP_RCOND)[0] * unit, failing


def _covariance_block(param: Param, span: slice) -> _MatrixConstraint:
    """Return the constraint on a covariance parameter, whose coordinates are θ[span].

    The coordinates are numbered from 1 to see where each lands, and with which sign. A Hermitian matrix X + iY is
    semidefinite exactly if the real matrix [[X, -Y], [Y, X]] is.
    """
    number = param.from_coordinates(np.arange(1, span.stop - span.start + 1))
    if param.complex:
        number = np.block([[number.real, -number.imag], [number.imag, number.real]]).astype(int)
    return _MatrixConstraint(None, span.start + np.maximum(abs(number) - 1, 0), np.sign(number), param.name)


def _user_bounds(
    coordinates: Coordinates, structures: list[Structure], variances: list[int]
) -> dict[int, tuple[float, float]]:
    """Intersect the user's bounds over the experiments, and leave out lower bounds that a variance obeys anyway."""
    intervals: dict[int, tuple[float, float]] = {}
    for structure in structures:
        for name, (low, high) in structure.annotations.bounds.items():
            a = coordinates.position.get(name)
            if a is None:
                continue
            if a in variances and low <= 0:
                low = -np.inf
            earlier_low, earlier_high = intervals.get(a, UNBOUNDED)
            intervals[a] = max(earlier_low, low), min(earlier_high, high)
    return {a: ends for a, ends in intervals.items() if ends != UNBOUNDED}


def _made_definite(matrix: np.ndarray, default_variances: np.ndarray) -> np.ndarray:
    """Return the matrix with positive variances, and with its correlations shrunk until it is well inside."""
    variances = np.where(matrix.diagonal() > 0, matrix.diagonal(), default_variances)
    off_diagonal = matrix - np.diag(matrix.diagonal())
    lowest = np.linalg.eigvalsh(off_diagonal / np.sqrt(np.outer(variances, variances)))[0]
    return np.diag(variances) + off_diagonal * _MAX_CORRELATION / max(-lowest, _MAX_CORRELATION)


def _innovation_blocks(
    k: int, layout: MatrixLayout, entry_map: EntryMap, bounds: list[int]
) -> Iterator[_MatrixConstraint]:
    """Yield the blocks for the noises of experiment k that need one.

    A noise that is a multiple of one free coordinate gets none. That coordinate is appended to `bounds` instead.
    """
    nodes = layout.structure.nodes
    seen_blocks, seen_noises = set(), set()
    for names in layout.noise_groups():
        if len(names) == 1:
            noise = nodes[names[0]].noise
            if noise.key in seen_noises or (isinstance(noise, Param) and noise.kind != "free"):
                continue
            seen_noises.add(noise.key)
            if (
                not noise.params
                or _is_semidefinite_by_form(noise)
                or _follows_from_bounds(noise, entry_map.coordinates, bounds)
            ):
                continue
        source = layout.innovation_sources(names)[0]
        if source.tobytes() not in seen_blocks and entry_map.depends_on_theta()[source].any():
            seen_blocks.add(source.tobytes())
            kept = _generic_independent_rows(entry_map, source)
            name = f"the {'noise' if len(names) == 1 else 'joint noise'} of {listing(names)}"
            yield _MatrixConstraint(k, source[np.ix_(kept, kept)], 1, name)


def _generic_independent_rows(entry_map: EntryMap, source: np.ndarray) -> list[int]:
    """Return rows of the matrix v[source] that are a basis of its rows at a generic θ.

    A matrix that is singular for every θ has no interior point. It is semidefinite wherever its principal submatrix on
    these rows is definite, so that submatrix is constrained in its place.
    """
    table = entry_map.table
    at_zero = entry_map.values(np.zeros(entry_map.coordinates.size))[source] if entry_map.is_affine else None
    if at_zero is not None and np.array_equal(at_zero != 0, np.eye(len(source))):
        return list(range(len(source)))  # it is regular at θ = 0, as a correlation matrix is
    scalars = table.starts[len(table.constants)], table.starts[len(table.constants) + len(table.scalars)]
    diagonal = source.diagonal()
    if scalars[0] <= diagonal.min() and source.max() < scalars[1] and np.bincount(source.ravel())[diagonal].max() == 1:
        return list(range(len(source)))  # each variance is a parameter of its own
    matrix = entry_map.values(np.random.default_rng(0).uniform(*_GENERIC_RANGE, entry_map.coordinates.size))[source]
    if not np.isfinite(matrix).all():
        return list(range(len(source)))
    for _ in range(_EQUILIBRATION_PASSES):  # fixed entries may be in any units, which must not affect the rank
        size = np.sqrt(abs(matrix).max(axis=1))
        size[size == 0] = 1
        matrix = matrix / np.outer(size, size)
    return independent_rows(matrix @ matrix.T)


def _follows_from_bounds(noise: Expr, coordinates: Coordinates, bounds: list[int]) -> bool:
    """Whether a noise is a sum of constant semidefinite matrices, each alone or multiplied by a variance.

    If it is a multiple of a single coordinate that has no bound yet, this appends that coordinate to `bounds`.
    """
    if noise.degree > 1 or any(getattr(p, "kind", "") == "covariance" and p.rows > 1 for p in noise.params):
        return False
    base, slopes, columns = linearise(noise, coordinates, np.zeros(coordinates.size))
    is_used = slopes.any(axis=(1, 2))
    unbounded = set(columns[is_used].tolist()).difference(bounds)
    if unbounded and (is_used.sum() > 1 or base.any()):
        return False
    if not all(_is_semidefinite(matrix.real) for matrix in (base, *slopes)):
        return False
    bounds += unbounded
    return True


def _is_semidefinite_by_form(expr: Expr) -> bool:
    """Whether an expression is positive semidefinite at all admissible values, judging by its operations alone."""
    waiting = [expr]
    seen = set()
    while waiting:
        expr = waiting.pop()
        if expr.key in seen:
            continue
        seen.add(expr.key)
        if isinstance(expr, Param):
            if expr.kind == "free":
                return False
        elif isinstance(expr, Constant):
            if expr.rows != expr.columns or not _is_semidefinite(expr.data):
                return False
        elif (factors := _semidefinite_operands(expr)) is None:
            return False
        else:
            waiting += factors
    return True


def _semidefinite_operands(expr: Expr) -> tuple[Expr, ...] | None:
    """Return the operands whose semidefiniteness implies that of the result, or None if there is no such rule."""
    if expr.op == "exp" and expr.size == (1, 1) and not expr.complex:
        return ()
    if expr.op == "mul" and expr.size == (1, 1) and expr.args[1].key == expr.args[0].H.key:
        return ()
    if expr.op in ("add", "mul", "transpose", "conj"):  # "mul" is elementwise, so the Schur product theorem applies
        return expr.args
    if expr.op == "matmul":
        left, right = expr.args
        if _are_adjoint(left, right):
            return ()
        if left.op == "matmul" and _are_adjoint(left.args[0], right):
            return (left.args[1],)
    return None


def _are_adjoint(left: Expr, right: Expr) -> bool:
    if isinstance(left, Constant) and isinstance(right, Constant):
        return np.array_equal(left.data, right.data.conj().T)
    return right.key == left.H.key or left.key == right.H.key


def _is_semidefinite(matrix: np.ndarray) -> bool:
    """Whether a matrix is positive semidefinite up to rounding, whatever the units of its rows."""
    diagonal = matrix.diagonal().real
    if np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        return bool(diagonal.min() >= 0)
    used = diagonal > 0
    if matrix[~used].any() or matrix[:, ~used].any():
        return False
    size = np.sqrt(np.where(used, diagonal, 1))
    scaled = matrix / size / size[:, None]
    is_hermitian = abs(scaled - scaled.conj().T).max() < _HERMITIAN_TOLERANCE
    return bool(is_hermitian) and cholesky(scaled + _EIGENVALUE_TOLERANCE * np.eye(len(size))) is not None
