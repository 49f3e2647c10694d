"""The admissible parameters: every `Covariance` and every joint innovation covariance is positive semidefinite."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gbn_sym._core.backends.linalg import cholesky, independent_rows
from gbn_sym._core.errors import ModelError, listing
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.expressions.expr import Constant, Expr
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.model.annotations import UNBOUNDED
from gbn_sym._core.model.structure import Structure

from .entries import Chart, linearise
from .layout import Layout
from .sweeps import dense


class _Block(NamedTuple):
    """A constrained matrix: sign * x[source] + shift, where x is a chart's entries or θ itself."""

    chart: int | None
    source: np.ndarray
    sign: np.ndarray | int
    name: str
    shift: float = 0.0


class Cone:
    """Variances that are coordinates of θ are `bounds`; every other constraint is a block."""

    def __init__(self, coordinates: Coordinates, parts: Sequence[tuple[Layout, Chart]]) -> None:
        self._charts = [chart for _, chart in parts]
        self.labels = coordinates.labels
        self.blocks: list[_Block] = []
        bounds: list[int] = []
        for name, param in coordinates.params.items():
            span = coordinates.spans[name]
            if param.kind == "diagonal" or (param.kind == "covariance" and param.rows == 1):
                bounds += range(span.start, span.stop)
            elif param.kind == "covariance":
                number = param.from_coordinates(np.arange(1, span.stop - span.start + 1))
                if param.complex:
                    number = np.block([[number.real, -number.imag], [number.imag, number.real]]).astype(int)
                self.blocks.append(_Block(None, span.start + np.maximum(abs(number) - 1, 0), np.sign(number), name))
        for k, (layout, chart) in enumerate(parts):
            self.blocks += _innovation_blocks(k, layout, chart, bounds)
        self.bounds = np.array(bounds, dtype=int)
        self.limits = _limits(coordinates, [layout.structure for layout, _ in parts], bounds)
        for a, ends in self.limits.items():
            for sign, end in zip((1, -1), ends):
                if np.isfinite(end):
                    name = f"the distance of {self.labels[a]} from its bound {end:g}"
                    self.blocks.append(_Block(None, np.array([[a]]), sign, name, -sign * end))
        self._used = {block.chart for block in self.blocks if block.chart is not None}
        self._slopes: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # of the blocks that are affine
        self._outside: dict[tuple[int, ...], np.ndarray] = {(): self.bounds}

    def linearised(
        self, theta: np.ndarray, which: Iterable[int]
    ) -> Iterator[tuple[_Block, np.ndarray, np.ndarray, np.ndarray]]:
        """Each block with its value, its derivatives of shape (k, d, d), and the k coordinates that they are for."""
        points = {k: self._charts[k](theta) for k in self._used}
        for number in which:
            block = self.blocks[number]
            x = theta if block.chart is None else points[block.chart][0]
            if (found := self._slopes.get(number)) is None:
                jacobian = sparse.eye_array(len(x), format="csr") if block.chart is None else points[block.chart][1]
                rows = jacobian[block.source.ravel()]
                columns = np.unique(rows.nonzero()[1])
                found = dense(rows[:, columns]).T.reshape(len(columns), *block.source.shape) * block.sign, columns
                if block.chart is None or self._charts[block.chart].is_affine:
                    self._slopes[number] = found
            yield block, x[block.source] * block.sign + block.shift, *found

    def broken(self, theta: np.ndarray) -> list[int]:
        """The numbers of the blocks that are not positive definite."""
        entries: dict[int | None, np.ndarray] = {k: self._charts[k](theta)[0] for k in self._used}
        entries[None] = theta
        return [k for k, b in enumerate(self.blocks) if cholesky(entries[b.chart][b.source] * b.sign + b.shift) is None]

    def contains(self, theta: np.ndarray, closed: bool = False) -> bool:
        """Whether θ is strictly inside. With `closed`, a variance may be zero."""
        inside = (theta[self.bounds] >= 0 if closed else theta[self.bounds] > 0).all()
        return bool(inside) and not self.broken(theta)

    def bounds_outside(self, which: tuple[int, ...]) -> np.ndarray:
        """The bounds that these blocks do not imply by having the variance on their diagonals."""
        if which not in self._outside:
            implied = np.zeros(len(self.labels), dtype=bool)
            theta = np.random.default_rng(0).uniform(0.2, 0.8, len(self.labels))
            for _, matrix, slope, columns in self.linearised(theta, which):
                terms = np.einsum("aii->ai", slope) * theta[columns, None]
                implied[columns] |= ((terms == matrix.diagonal()) & (terms > 0)).any(axis=1)
            self._outside[which] = self.bounds[~implied[self.bounds]]
        return self._outside[which]

    def within_limits(self, theta: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """θ with each coordinate that is not strictly between the user's bounds moved a little way inside them."""
        theta = theta.copy()
        for a, (low, high) in self.limits.items():
            if not low < theta[a] < high:
                room = min(0.1 * unit[a], (high - (max(low, 0) if a in self.bounds else low)) / 3)
                theta[a] = low + room if theta[a] <= low else high - room
        return theta

    def enter(self, theta: np.ndarray, unit: np.ndarray, attempts: int = 400) -> np.ndarray:
        """A point strictly inside, near θ in these units: Gauss-Newton on the eigenvalues that are too small."""
        theta = theta.copy()
        theta[self.bounds] = np.where(theta[self.bounds] > 0, theta[self.bounds], 0.1 * unit[self.bounds])
        theta = self.within_limits(theta, unit)
        for block in self.blocks:
            if block.chart is None and cholesky(matrix := theta[block.source] * block.sign + block.shift) is None:
                used = block.sign != 0
                raised = _definite(matrix, 0.1 * unit[block.source.diagonal()]) * block.sign
                theta[block.source[used]] = raised[used]
        for attempt in range(attempts):
            if self.contains(theta):
                return theta
            rows, shortfalls, failing = [], [], []
            for block, matrix, slope, columns in self.linearised(theta, range(len(self.blocks))):
                if not (np.isfinite(matrix).all() and np.isfinite(slope).all()):
                    raise ModelError(f"{block.name} is NaN or infinite at the start values")
                size = np.maximum(abs(matrix.diagonal()), np.einsum("aii,a->i", abs(slope), unit[columns]) * 0.1)
                size = np.sqrt(np.where(size > 0, size, 1))
                values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
                if values[0] <= 0:
                    failing.append(block.name)
                margin = 0.2 * 0.95**attempt
                for value, vector in zip(values[values < margin], vectors.T / size):
                    rows.append(np.zeros(len(theta)))
                    rows[-1][columns] = slope @ vector @ vector * unit[columns]
                    shortfalls.append(margin - value)
            step = np.linalg.lstsq(np.array(rows), np.array(shortfalls), rcond=1e-12)[0] * unit
            floor = 0.5 * theta[self.bounds]
            theta += step
            theta[self.bounds] = np.maximum(theta[self.bounds], floor)
        raise ModelError(f"no parameter values were found that make {listing(failing)} positive definite")


def _limits(
    coordinates: Coordinates, structures: list[Structure], variances: list[int]
) -> dict[int, tuple[float, float]]:
    """The user's bounds by position in θ, less the lower ones that a variance has anyway."""
    found: dict[int, tuple[float, float]] = {}
    for name, (low, high) in (pair for structure in structures for pair in structure.annotations.bounds.items()):
        if (a := coordinates.position.get(name)) is not None:
            before = found.get(a, UNBOUNDED)
            found[a] = max(before[0], -np.inf if a in variances and low <= 0 else low), min(before[1], high)
    return {a: ends for a, ends in found.items() if ends != UNBOUNDED}


def _definite(matrix: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """With positive variances, and correlations weakened until it is well inside."""
    variances = np.where(matrix.diagonal() > 0, matrix.diagonal(), otherwise)
    off = matrix - np.diag(matrix.diagonal())
    lowest = np.linalg.eigvalsh(off / np.sqrt(np.outer(variances, variances)))[0]
    return np.diag(variances) + off * 0.9 / max(-lowest, 0.9)


def _innovation_blocks(k: int, layout: Layout, chart: Chart, bounds: list[int]) -> Iterator[_Block]:
    """The noises that need a block. One that is a multiple of a free coordinate adds that to `bounds` instead."""
    nodes = layout.structure.nodes
    seen, plain = set(), set()
    for names in layout.groups():
        if len(names) == 1:
            noise = nodes[names[0]].noise
            if noise.key in plain:
                continue
            plain.add(noise.key)
            if not noise.params or _is_gram(noise) or _follows_from_bounds(noise, chart.coordinates, bounds):
                continue
        source = layout.innovation_sources(names)[0]
        if source.tobytes() not in seen and chart.moving()[source].any():
            seen.add(source.tobytes())
            kept = _generic_basis(chart, source)
            name = f"the {'noise' if len(names) == 1 else 'joint noise'} of {listing(names)}"
            yield _Block(k, source[np.ix_(kept, kept)], 1, name)


def _generic_basis(chart: Chart, source: np.ndarray) -> list[int]:
    """A block that is always singular is semidefinite where a principal part of its full rank is definite."""
    table = chart.table
    scalars = table.starts[len(table.constants)], table.starts[len(table.constants) + len(table.scalars)]
    diagonal = source.diagonal()
    if scalars[0] <= diagonal.min() and source.max() < scalars[1] and np.bincount(source.ravel())[diagonal].max() == 1:
        return list(range(len(source)))  # each variance is a parameter of its own
    matrix = chart(np.random.default_rng(0).uniform(0.2, 0.8, chart.coordinates.size))[0][source]
    if not np.isfinite(matrix).all():
        return list(range(len(source)))
    for _ in range(20):  # equilibrate, as fixed entries may be in any units
        size = np.sqrt(abs(matrix).max(axis=1))
        size[size == 0] = 1
        matrix = matrix / np.outer(size, size)
    return independent_rows(matrix @ matrix.T)


def _follows_from_bounds(noise: Expr, coordinates: Coordinates, bounds: list[int]) -> bool:
    """Whether a noise is a sum of constant semidefinite matrices, each alone or times a variance."""
    if noise.degree > 1 or any(getattr(p, "kind", "") == "covariance" and p.rows > 1 for p in noise.params):
        return False
    base, slopes, columns = linearise(noise, coordinates, np.zeros(coordinates.size))
    moves = slopes.any(axis=(1, 2))
    unbounded = set(columns[moves].tolist()).difference(bounds)
    if unbounded and (moves.sum() > 1 or base.any()):
        return False
    if not all(_is_semidefinite(matrix.real) for matrix in (base, *slopes)):
        return False
    bounds += unbounded
    return True


def _is_gram(expr: Expr) -> bool:
    """Whether an expression is positive semidefinite by its form."""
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
        elif (factors := _gram_factors(expr)) is None:
            return False
        else:
            waiting += factors
    return True


def _gram_factors(expr: Expr) -> tuple[Expr, ...] | None:
    """What must be semidefinite for an operation's result to be so, or None if that is not enough."""
    if expr.op == "exp" and expr.size == (1, 1) and not expr.complex:
        return ()
    if expr.op == "mul" and expr.size == (1, 1) and expr.args[1].key == expr.args[0].H.key:
        return ()
    if expr.op in ("add", "mul", "transpose", "conj"):  # the product by Schur's theorem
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
    """To rounding, whatever the units of its rows."""
    diagonal = matrix.diagonal().real
    if np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        return bool(diagonal.min() >= 0)
    used = diagonal > 0
    if matrix[~used].any() or matrix[:, ~used].any():
        return False
    size = np.sqrt(np.where(used, diagonal, 1))
    scaled = matrix / size / size[:, None]
    is_hermitian = abs(scaled - scaled.conj().T).max() < 1e-12
    return bool(is_hermitian) and cholesky(scaled + 1e-13 * np.eye(len(size))) is not None
