"""The admissible parameters: every `Covariance` and every joint innovation covariance is positive semidefinite."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._backends.linalg import cholesky, independent_rows
from .._errors import ModelError, listing
from .._model.coordinates import Coordinates
from .._model.expr import Constant, Expr
from .._model.param import Param
from .chart import Chart
from .layout import Layout
from .sweeps import dense


class _Block(NamedTuple):
    """A constrained matrix: sign * x[source], where x is a chart's entries or θ itself."""

    chart: int | None
    source: np.ndarray
    sign: np.ndarray | int
    name: str


class Cone:
    """Variances that are coordinates of θ are `bounds`; every other constraint is a block."""

    def __init__(self, coordinates: Coordinates, parts: Sequence[tuple[Layout, Chart]]) -> None:
        self._charts = [chart for _, chart in parts]
        self._labels = coordinates.labels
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
        self.bounds = np.array(bounds, dtype=int)
        for k, (layout, chart) in enumerate(parts):
            self.blocks += _innovation_blocks(k, layout, chart)
        self._used = {block.chart for block in self.blocks if block.chart is not None}

    def _matrices(self, theta: np.ndarray) -> Iterator[np.ndarray]:
        """Each block's value."""
        entries = {k: self._charts[k](theta)[0] for k in self._used}
        for block in self.blocks:
            x = theta if block.chart is None else entries[block.chart]
            yield x[block.source] * block.sign

    def _linearised(self, theta: np.ndarray) -> Iterator[tuple[_Block, np.ndarray, np.ndarray, np.ndarray]]:
        """Each block with its value, its derivatives of shape (k, d, d), and the k coordinates that they are for."""
        points = {k: self._charts[k](theta) for k in self._used}
        for block in self.blocks:
            if block.chart is None:
                x = theta
                jacobian = sparse.eye_array(len(theta), format="csr")
            else:
                x, jacobian = points[block.chart]
            rows = jacobian[block.source.ravel()]
            columns = np.unique(rows.nonzero()[1])
            slope = dense(rows[:, columns]).T.reshape(len(columns), *block.source.shape) * block.sign
            yield block, x[block.source] * block.sign, slope, columns

    def contains(self, theta: np.ndarray, closed: bool = False) -> bool:
        """Whether θ is strictly inside. With `closed`, a variance may be zero."""
        inside = (theta[self.bounds] >= 0 if closed else theta[self.bounds] > 0).all()
        return bool(inside) and all(cholesky(value) is not None for value in self._matrices(theta))

    def reach(self, theta: np.ndarray, step: np.ndarray) -> float:
        """The largest share of a step, at most 1, that leaves every variance a hundredth of itself."""
        fall = (-step[self.bounds] / theta[self.bounds]).max(initial=0)
        return 1.0 if fall < 0.99 else 0.99 / fall

    def anchor(self, theta: np.ndarray) -> list[np.ndarray]:
        return [1 / theta[self.bounds], *(np.linalg.inv(value) for value in self._matrices(theta))]

    def barrier(self, theta: np.ndarray, anchor: list[np.ndarray]) -> tuple[float, np.ndarray, np.ndarray]:
        """logdet M - log(1 + tr(anchor M)) (n + 1) over the constraints, its gradient, and logdet's curvature.

        The second term bounds the barrier above, so that it cannot drive a gauge to infinity.
        """
        x = theta[self.bounds]
        value = float((np.log(x) - 2 * np.log1p(x * anchor[0])).sum())
        gradient = np.zeros(len(theta))
        curvature = np.zeros((len(theta), len(theta)))
        gradient[self.bounds] = 1 / x - 2 * anchor[0] / (1 + x * anchor[0])
        curvature[self.bounds, self.bounds] = x**-2
        for (_, matrix, slope, columns), pull in zip(self._linearised(theta), anchor[1:]):
            factor = np.linalg.cholesky(matrix)
            size = 1 + (pull * matrix).sum()
            whitener = np.linalg.inv(factor)
            white = whitener @ slope @ whitener.T
            value += 2 * np.log(factor.diagonal()).sum() - (len(matrix) + 1) * np.log(size)
            gradient[columns] += np.einsum("aii->a", white) - (len(matrix) + 1) / size * np.tensordot(slope, pull)
            curvature[np.ix_(columns, columns)] += np.tensordot(white, white, ((1, 2), (1, 2)))
        return value, gradient, curvature

    def collapsed(self, before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """The variances, and the names of all constraints, that shrank with the barrier between two points."""
        variances = self.bounds[after[self.bounds] < 0.3 * before[self.bounds]]
        names = [self._labels[a] for a in variances]
        for block, old, new in zip(self.blocks, self._matrices(before), self._matrices(after)):
            if np.linalg.slogdet(new)[1] < np.linalg.slogdet(old)[1] + np.log(0.3):
                names.append(block.name)
        return variances, names

    def enter(self, theta: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """A point strictly inside, near θ in these units: Gauss-Newton on the eigenvalues that are too small."""
        theta = theta.copy()
        theta[self.bounds] = np.where(theta[self.bounds] > 0, theta[self.bounds], 0.1 * unit[self.bounds])
        for attempt in range(400):
            if self.contains(theta):
                return theta
            rows, shortfalls, failing = [], [], []
            for block, matrix, slope, columns in self._linearised(theta):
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


def _innovation_blocks(k: int, layout: Layout, chart: Chart) -> Iterator[_Block]:
    nodes = layout.structure.nodes
    seen, plain = set(), set()
    for names in layout.groups():
        if len(names) == 1:
            noise = nodes[names[0]].noise
            if noise.key in plain:
                continue
            plain.add(noise.key)
            if not noise.params or _is_gram(noise):
                continue
        source = layout.innovation_sources(names)[0]
        if source.tobytes() not in seen and chart.moving()[source].any():
            seen.add(source.tobytes())
            kept = _generic_basis(chart, source)
            name = f"the {'noise' if len(names) == 1 else 'joint noise'} of {listing(names)}"
            yield _Block(k, source[np.ix_(kept, kept)], 1, name)


def _generic_basis(chart: Chart, source: np.ndarray) -> list[int]:
    """A block that is always singular is semidefinite where a principal part of its full rank is definite."""
    matrix = chart(np.random.default_rng(0).uniform(0.2, 0.8, chart.coordinates.size))[0][source]
    if not np.isfinite(matrix).all():
        return list(range(len(source)))
    for _ in range(20):  # equilibrate, as fixed entries may be in any units
        size = np.sqrt(abs(matrix).max(axis=1))
        size[size == 0] = 1
        matrix = matrix / np.outer(size, size)
    return independent_rows(matrix @ matrix.T)


def _is_gram(expr: Expr) -> bool:
    """Whether an expression is positive semidefinite by its form."""
    if isinstance(expr, Param):
        return expr.kind != "free"
    if isinstance(expr, Constant):
        return expr.rows == expr.columns and not expr.complex and _is_diagonal(expr.data) and expr.data.min() >= 0
    if expr.op == "exp":
        return expr.size == (1, 1) and not expr.complex
    if expr.op in ("add", "mul"):
        a, b = expr.args
        square = expr.op == "mul" and expr.size == (1, 1) and b.key == a.H.key
        return square or all(arg.op not in ("add", "mul") and _is_gram(arg) for arg in expr.args)
    if expr.op == "matmul":
        left, right = expr.args
        sandwich = left.op == "matmul" and right.key == left.args[0].H.key and _is_gram(left.args[1])
        return sandwich or right.key == left.H.key
    return False


def _is_diagonal(matrix: np.ndarray) -> bool:
    return np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())
