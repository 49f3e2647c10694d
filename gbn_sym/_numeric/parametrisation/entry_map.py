"""The map from the parameter vector θ to the entries v of a real network, with its Jacobian.

The package's docstring defines both vectors. Small nonlinear expressions are written out once, by `polynomials.py`. The
others are differentiated at each θ in forward mode, with dual numbers.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import jacobian
from scipy import sparse

from gbn_sym._core.errors import ModelError, require_dense
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import STATIONARY, Constant, Expr
from gbn_sym._core.expressions.floats import Floats
from gbn_sym._core.expressions.lyapunov import doublings, stationary_moment
from gbn_sym._core.expressions.param import Coordinates, Param, params_of
from gbn_sym._core.limits import DENSE_BYTES
from gbn_sym._core.model.structure import Structure

from .covariance import FloatMatrix
from .layout import table_of
from .polynomials import ExpandedEntries, can_expand
from .values import NUMERIC

_FLOATS = Floats()
_MAX_DIRECTIONS = 100  # up to about this many, NumPy's overhead costs more than derivatives that are needlessly zero
_MAX_DENSE_JACOBIAN = 20_000  # with more entries than this, the Jacobian is stored as a sparse matrix


class EntryMap:
    """The function θ -> (v, dv/dθ). Its affine part, which is usually all of it, is computed once.

    Attributes:
        table: The positions of the network's expressions in v.
        coordinates: The positions of the parameters in θ.
        nonlinear: The expressions that are nonlinear in θ.
        unexpanded: Those of them that are not written out as polynomials, and so are walked again at each θ.
        is_affine: Whether there are none of those.
    """

    def __init__(self, structure: Structure, coordinates: Coordinates) -> None:
        self.table = table = table_of(structure)
        self.coordinates = coordinates
        self._constant = np.zeros(table.size)
        self._constant[: len(table.fixed)] = table.fixed.real
        columns = np.array([coordinates.spans[param.name].start for param in table.scalars], dtype=int)
        parts: list[tuple[np.ndarray, ...]] = [
            (len(table.fixed) + np.arange(len(columns)), columns, np.ones(len(columns)))
        ]
        self.nonlinear = [expr for expr in table.others if expr.degree > 1]
        for expr in table.others:
            if expr.degree <= 1:
                self._constant[table.sources(expr).ravel()], part = self._affine_terms(expr, np.zeros(coordinates.size))
                parts.append(part)
        self._linear = self._jacobian_from(parts)
        is_expanded = can_expand(self.nonlinear)
        self._expanded = list(compress(self.nonlinear, is_expanded))
        self.unexpanded = [expr for expr, expanded in zip(self.nonlinear, is_expanded) if not expanded]
        self._groups = _differentiation_groups(self.unexpanded)
        self.is_affine = not self.nonlinear
        # The admissible set and the likelihood ask about the same θ in turn, so the last answer is kept.
        self._last: tuple[bytes, np.ndarray, FloatMatrix] | None = None

    def __call__(self, theta: np.ndarray) -> tuple[np.ndarray, FloatMatrix]:
        """Return v, of shape (entries,), and dv/dθ, of shape (entries, coordinates)."""
        if self.is_affine:
            return self._constant + self._linear @ theta, self._linear
        last = self._last
        if last is None or last[0] != theta.tobytes():
            v, parts = self._constant + self._linear @ theta, list[tuple[np.ndarray, ...]]()
            if self._expanded:
                entries, sources = self._polynomials
                v[sources], slopes = entries.linearised(theta)
                parts.append((sources[entries.rows], entries.columns, slopes))
            for group in self._groups:
                for expr, linearised in zip(group, linearise_all(group, self.coordinates, theta)):
                    v[self.table.sources(expr).ravel()], part = self._jacobian_entries(expr, *linearised)
                    parts.append(part)
            last = self._last = theta.tobytes(), v, self._linear + self._jacobian_from(parts)
        return last[1].copy(), last[2]

    def values(self, theta: np.ndarray) -> np.ndarray:
        """Return v alone."""
        if self.unexpanded:  # the walk is the main cost, so it also gives the Jacobian, which is usually wanted next
            return self(theta)[0]
        v = self._constant + self._linear @ theta
        if self._expanded:
            entries, sources = self._polynomials
            v[sources] = entries.values(theta)
        return v

    @cached_property
    def _polynomials(self) -> tuple[ExpandedEntries, np.ndarray]:
        """The expressions that are written out, and the positions of their entries in v."""
        sources = np.concatenate([self.table.sources(expr).ravel() for expr in self._expanded])
        return ExpandedEntries(self._expanded, self.coordinates), sources

    def depends_on_theta(self) -> np.ndarray:
        """Return a mask of the entries of v that depend on θ."""
        mask = np.asarray(abs(self._linear).sum(axis=1)).ravel() > 0
        for expr in self.nonlinear:
            mask[self.table.sources(expr)] = True
        return mask

    def _affine_terms(self, expr: Expr, theta: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """Return an affine expression's entries at θ, and the rows, columns and values that it adds to dv/dθ."""
        sources = self.table.sources(expr).ravel()
        if isinstance(expr, Param):
            # Number the coordinates and see where each lands, since a dense derivative of a large matrix is too big.
            param = self.coordinates.params[expr.name]
            span = self.coordinates.spans[expr.name]
            number = param.from_coordinates(np.arange(1, span.stop - span.start + 1)).ravel()
            part = sources[number > 0], span.start + number[number > 0] - 1, np.ones((number > 0).sum())
            return param.from_coordinates(theta[span]).ravel(), part
        return self._jacobian_entries(expr, *linearise(expr, self.coordinates, theta))

    def _jacobian_entries(
        self, expr: Expr, value: np.ndarray, slope: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """Turn the result of `linearise` into flat entries, and the rows, columns and values for dv/dθ."""
        sources = self.table.sources(expr).ravel()
        slope = slope.real.reshape(len(columns), -1)
        a, e = np.nonzero(slope)
        return value.real.ravel(), (sources[e], columns[a], slope[a, e])

    def _jacobian_from(self, parts: Sequence[tuple[np.ndarray, ...]]) -> FloatMatrix:
        """Build a matrix of the shape of dv/dθ from several lists of rows, columns and values."""
        rows, columns, values = map(np.concatenate, zip(*parts))
        shape = self.table.size, self.coordinates.size
        if shape[0] * shape[1] > _MAX_DENSE_JACOBIAN:
            return sparse.csr_array((values, (rows, columns)), shape=shape)
        matrix = np.zeros(shape)
        matrix[rows, columns] = values
        return matrix


def linearise(expr: Expr, coordinates: Coordinates, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return an expression's value, its derivatives of shape (k, rows, columns), and their k positions in θ."""
    return linearise_all([expr], coordinates, theta)[0]


def linearise_all(
    exprs: Sequence[Expr], coordinates: Coordinates, theta: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Apply `linearise` to several expressions, and evaluate their common subexpressions only once."""
    params = {param.name: param for expr in exprs for param in params_of(expr)}.values()
    columns = np.array(coordinates.select(params), dtype=int)
    for expr in exprs:
        if 8 * len(columns) * expr.rows * expr.columns > DENSE_BYTES:  # tested here, since the repr below is slow
            what = f"the derivative of {expr!r}"
            require_dense(len(columns), expr.rows * expr.columns, what, "split it into smaller nodes")
    duals = {}
    first = 0
    for param in params:
        size = len(param.labels)
        slope = np.zeros((len(columns), *param.size), dtype=complex if param.complex else float)
        slope[first : first + size] = [param.from_coordinates(unit) for unit in np.eye(size)]
        duals[param.name] = _DualNumber(param.from_coordinates(theta[coordinates.spans[param.name]]), slope)
        first += size
    arithmetic, memo = _DualArithmetic(len(columns)), dict[bytes, _DualNumber]()
    with np.errstate(all="ignore"):
        return [(*evaluate(expr, arithmetic, duals, memo), columns) for expr in exprs]


def _differentiation_groups(exprs: Sequence[Expr]) -> list[list[Expr]]:
    """Split expressions into groups to differentiate together.

    A group shares its subexpressions, but each member is differentiated in the parameters of all. So a new group begins
    when the coordinates would number more than `_MAX_DIRECTIONS`.
    """
    groups: list[list[Expr]] = []
    labels: set[str] = set()
    for expr in exprs:
        own = {label for param in params_of(expr) for label in param.labels}
        labels |= own
        if not groups or len(labels) > _MAX_DIRECTIONS:
            groups.append([])
            labels = own
        groups[-1].append(expr)
    return groups


class _DualNumber(NamedTuple):
    """A matrix with its derivatives in k directions, which are stacked along the first axis of `slope`."""

    value: np.ndarray
    slope: np.ndarray


class _DualArithmetic:
    """The operations of expressions on dual numbers.

    It differentiates in all directions at once, where autograd would need one pass for each.
    """

    def __init__(self, directions: int) -> None:
        self.directions = directions

    def constant(self, value: Constant) -> _DualNumber:
        return _DualNumber(value.data, np.broadcast_to(0.0, (self.directions, *value.size)))

    def add(self, a: _DualNumber, b: _DualNumber) -> _DualNumber:
        return _DualNumber(a.value + b.value, a.slope + b.slope)

    def multiply(self, a: _DualNumber, b: _DualNumber) -> _DualNumber:
        return _DualNumber(a.value * b.value, a.slope * b.value + a.value * b.slope)

    def matmul(self, a: _DualNumber, b: _DualNumber) -> _DualNumber:
        return _DualNumber(a.value @ b.value, a.slope @ b.value + a.value @ b.slope)

    def transpose(self, a: _DualNumber) -> _DualNumber:
        return _DualNumber(a.value.T, a.slope.transpose(0, 2, 1))

    def conj(self, a: _DualNumber) -> _DualNumber:
        return _DualNumber(a.value.conj(), a.slope.conj())

    def block(self, grid: Sequence[Sequence[_DualNumber]]) -> _DualNumber:
        return _DualNumber(*(np.block([[cell[part] for cell in row] for row in grid]) for part in (0, 1)))

    def take(self, a: _DualNumber, rows: Sequence[int], columns: Sequence[int]) -> _DualNumber:
        return _DualNumber(_FLOATS.take(a.value, rows, columns), a.slope[:, rows][:, :, columns])

    def apply(self, expr: Expr, args: Sequence[_DualNumber]) -> _DualNumber:
        """Apply a stationary moment, an elementwise function, or a user's function."""
        if expr.op in STATIONARY:
            if (count := doublings(args[0].value)) is None:
                return _DualNumber(np.full(expr.size, np.nan), np.full((self.directions, *expr.size), np.nan))
            return stationary_moment(self, args, count)
        value = _FLOATS.apply(expr, [arg.value for arg in args])
        if expr.op != "call":
            x = args[0].value
            derivatives = {
                "exp": value,
                "log": 1 / x,
                "sqrt": 0.5 / value,
                "reciprocal": -(value**2),
                "phase": 1j * value,
            }
            return _DualNumber(value, derivatives[expr.op] * args[0].slope)
        return _DualNumber(value, self._slope_of_call(expr, args))

    def _slope_of_call(self, expr: Expr, args: Sequence[_DualNumber]) -> np.ndarray:
        """Differentiate a user's function, which only autograd can do."""

        def after_step(step: np.ndarray) -> np.ndarray:
            shifted = [arg.value + anp.tensordot(step, arg.slope, 1) for arg in args]
            result = NUMERIC.apply(expr, shifted)
            return anp.stack([anp.real(result), anp.imag(result)]) if expr.complex else result[None]

        try:
            slope = np.moveaxis(jacobian(after_step)(np.zeros(self.directions)), -1, 1)
        except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
            raise ModelError(
                f"autograd cannot differentiate {expr!r} ({error}); write it with autograd.numpy"
            ) from error
        return slope[0] + 1j * slope[1] if expr.complex else slope[0]
