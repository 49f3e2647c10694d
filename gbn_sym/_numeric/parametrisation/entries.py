"""The map from real parameter coordinates to a real network's entries, with its Jacobian."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import jacobian
from scipy import sparse

from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import STATIONARY, Constant, Expr
from gbn_sym._core.expressions.floats import Floats
from gbn_sym._core.expressions.lyapunov import doublings, stationary_moment
from gbn_sym._core.expressions.param import Param, params_of
from gbn_sym._core.limits import DENSE_BYTES, require_dense
from gbn_sym._core.model.structure import Structure

from .sweeps import FloatMatrix
from .table import table_of
from .values import NUMERIC

_PLAIN = Floats()
_SHARED_DIRECTIONS = 100  # up to about this many, NumPy's overhead outweighs the derivatives that are needlessly zero


class Chart:
    """v(θ) and dv/dθ. The affine part, which is usually all of it, is computed once."""

    def __init__(self, structure: Structure, coordinates: Coordinates) -> None:
        self.table = table = table_of(structure)
        self.coordinates = coordinates
        self._base = np.zeros(table.size)
        self._base[: len(table.fixed)] = table.fixed.real
        columns = np.array([coordinates.spans[param.name].start for param in table.scalars], dtype=int)
        parts: list[tuple[np.ndarray, ...]] = [
            (len(table.fixed) + np.arange(len(columns)), columns, np.ones(len(columns)))
        ]
        self.curved = [expr for expr in table.others if expr.degree > 1]
        for expr in table.others:
            if expr.degree <= 1:
                self._base[table.sources(expr).ravel()], part = self._linearise(expr, np.zeros(coordinates.size))
                parts.append(part)
        self._linear = self._assemble(parts)
        self._groups = _sharing_work(self.curved)
        self.is_affine = not self.curved
        self._last: tuple[bytes, np.ndarray, FloatMatrix] | None = None  # the cone and the likelihood ask in turn

    def __call__(self, theta: np.ndarray) -> tuple[np.ndarray, FloatMatrix]:
        """v of shape (entries,), and dv/dθ of shape (entries, coordinates)."""
        if self.is_affine:
            return self._base + self._linear @ theta, self._linear
        last = self._last
        if last is None or last[0] != theta.tobytes():
            v, parts = self._base + self._linear @ theta, []
            for group in self._groups:
                for expr, found in zip(group, linearise_all(group, self.coordinates, theta)):
                    v[self.table.sources(expr).ravel()], part = self._triplets(expr, *found)
                    parts.append(part)
            last = self._last = theta.tobytes(), v, self._linear + self._assemble(parts)
        return last[1].copy(), last[2]

    def moving(self) -> np.ndarray:
        """Which entries of v depend on θ."""
        mask = np.asarray(abs(self._linear).sum(axis=1)).ravel() > 0
        for expr in self.curved:
            mask[self.table.sources(expr)] = True
        return mask

    def _linearise(self, expr: Expr, theta: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        sources = self.table.sources(expr).ravel()
        if isinstance(expr, Param):  # by indexing, since a large free matrix has too many entries for a dense slope
            param = self.coordinates.params[expr.name]
            span = self.coordinates.spans[expr.name]
            number = param.from_coordinates(np.arange(1, span.stop - span.start + 1)).ravel()
            part = sources[number > 0], span.start + number[number > 0] - 1, np.ones((number > 0).sum())
            return param.from_coordinates(theta[span]).ravel(), part
        return self._triplets(expr, *linearise(expr, self.coordinates, theta))

    def _triplets(
        self, expr: Expr, value: np.ndarray, slope: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        sources = self.table.sources(expr).ravel()
        slope = slope.real.reshape(len(columns), -1)
        a, e = np.nonzero(slope)
        return value.real.ravel(), (sources[e], columns[a], slope[a, e])

    def _assemble(self, parts: Sequence[tuple[np.ndarray, ...]]) -> FloatMatrix:
        rows, columns, values = map(np.concatenate, zip(*parts))
        shape = self.table.size, self.coordinates.size
        if shape[0] * shape[1] > 20_000:
            return sparse.csr_array((values, (rows, columns)), shape=shape)
        matrix = np.zeros(shape)
        matrix[rows, columns] = values
        return matrix


def linearise(expr: Expr, coordinates: Coordinates, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An expression's value, its derivatives of shape (k, rows, columns), and the k positions in θ they are for."""
    return linearise_all([expr], coordinates, theta)[0]


def linearise_all(
    exprs: Sequence[Expr], coordinates: Coordinates, theta: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The same for several expressions, whose common subexpressions are evaluated once."""
    params = {param.name: param for expr in exprs for param in params_of(expr)}.values()
    columns = np.array(coordinates.select(params), dtype=int)
    for expr in exprs:
        if 8 * len(columns) * expr.rows * expr.columns > DENSE_BYTES:  # asked first, since a repr is slow to write
            what = f"the derivative of {expr!r}"
            require_dense(len(columns), expr.rows * expr.columns, what, "split it into smaller nodes")
    jets = {}
    first = 0
    for param in params:
        size = len(param.labels)
        slope = np.zeros((len(columns), *param.size), dtype=complex if param.complex else float)
        slope[first : first + size] = [param.from_coordinates(unit) for unit in np.eye(size)]
        jets[param.name] = _Jet(param.from_coordinates(theta[coordinates.spans[param.name]]), slope)
        first += size
    arithmetic, memo = _Jets(len(columns)), dict[bytes, _Jet]()
    with np.errstate(all="ignore"):
        return [(*evaluate(expr, arithmetic, jets, memo), columns) for expr in exprs]


def _sharing_work(exprs: Sequence[Expr]) -> list[list[Expr]]:
    """The expressions in groups that are differentiated together, each in at most `_SHARED_DIRECTIONS` directions."""
    groups: list[list[Expr]] = []
    labels: set[str] = set()
    for expr in exprs:
        own = {label for param in params_of(expr) for label in param.labels}
        labels |= own
        if not groups or len(labels) > _SHARED_DIRECTIONS:
            groups.append([])
            labels = own
        groups[-1].append(expr)
    return groups


class _Jet(NamedTuple):
    value: np.ndarray
    slope: np.ndarray


class _Jets:
    """Forward differentiation in all directions at once; autograd would take a sweep for each."""

    def __init__(self, directions: int) -> None:
        self.directions = directions

    def constant(self, value: Constant) -> _Jet:
        return _Jet(value.data, np.broadcast_to(0.0, (self.directions, *value.size)))

    def add(self, a: _Jet, b: _Jet) -> _Jet:
        return _Jet(a.value + b.value, a.slope + b.slope)

    def multiply(self, a: _Jet, b: _Jet) -> _Jet:
        return _Jet(a.value * b.value, a.slope * b.value + a.value * b.slope)

    def matmul(self, a: _Jet, b: _Jet) -> _Jet:
        return _Jet(a.value @ b.value, a.slope @ b.value + a.value @ b.slope)

    def transpose(self, a: _Jet) -> _Jet:
        return _Jet(a.value.T, a.slope.transpose(0, 2, 1))

    def conj(self, a: _Jet) -> _Jet:
        return _Jet(a.value.conj(), a.slope.conj())

    def block(self, grid: Sequence[Sequence[_Jet]]) -> _Jet:
        return _Jet(*(np.block([[cell[part] for cell in row] for row in grid]) for part in (0, 1)))

    def take(self, a: _Jet, rows: Sequence[int], columns: Sequence[int]) -> _Jet:
        return _Jet(_PLAIN.take(a.value, rows, columns), a.slope[:, rows][:, :, columns])

    def apply(self, expr: Expr, args: Sequence[_Jet]) -> _Jet:
        if expr.op in STATIONARY:
            if (count := doublings(args[0].value)) is None:
                return _Jet(np.full(expr.size, np.nan), np.full((self.directions, *expr.size), np.nan))
            return stationary_moment(self, args, count)
        value = _PLAIN.apply(expr, [arg.value for arg in args])
        if expr.op != "call":
            x = args[0].value
            rates = {"exp": value, "log": 1 / x, "sqrt": 0.5 / value, "reciprocal": -(value**2), "phase": 1j * value}
            return _Jet(value, rates[expr.op] * args[0].slope)

        def moved(step: np.ndarray) -> np.ndarray:
            shifted = [arg.value + anp.tensordot(step, arg.slope, 1) for arg in args]
            result = NUMERIC.apply(expr, shifted)
            return anp.stack([anp.real(result), anp.imag(result)]) if expr.complex else result[None]

        try:
            slope = np.moveaxis(jacobian(moved)(np.zeros(self.directions)), -1, 1)
        except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
            raise ModelError(
                f"autograd cannot differentiate {expr!r} ({error}); write it with autograd.numpy"
            ) from error
        return _Jet(value, slope[0] + 1j * slope[1] if expr.complex else slope[0])
