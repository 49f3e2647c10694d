"""The entries of the model's matrices that depend on time-varying parameters, for all steps at once.

A time-varying parameter is known: the data give its value at each step. An example is the length dt of each step in
the noise `q * dt`. Such an expression has other entries at each step. They are appended to the vector v, and their
derivatives in the unknown parameters, here q, are found by forward differentiation on stacks of matrices.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import Constant, Expr, postorder, substitute
from gbn_sym._core.expressions.floats import Floats, probe
from gbn_sym._core.expressions.param import Coordinates, params_of
from gbn_sym._core.model.structure import Structure

from ..parametrisation.covariance import FloatMatrix
from ..parametrisation.entry_map import linearise

_SPARSE_FROM = 100_000  # entries of the Jacobian from which a sparse matrix repays its overhead


class _StackedFloats(Floats):
    """Arithmetic on stacks of matrices, which occupy the last two axes."""

    def transpose(self, a: np.ndarray) -> np.ndarray:
        return a.mT

    def block(self, grid: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        return np.concatenate([np.concatenate(row, axis=-1) for row in grid], axis=-2)

    def take(self, a: np.ndarray, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        return a.take(rows, axis=-2).take(columns, axis=-1)


class _Dual(NamedTuple):
    """An expression's value at every step, with its derivatives in the unknown coordinates."""

    value: np.ndarray  # (steps or 1, rows, columns)
    slope: np.ndarray | None  # (coordinates, steps or 1, rows, columns), or None if it holds no unknown


class TimeVaryingEntries:
    """The time-varying entries, as a function of θ.

    `known` has a stack of matrices for each varying parameter. In v, these entries come after `first` others.

    Attributes:
        sources: For each expression that varies, the positions of its entries in v, (steps, rows, columns).
        depends_on_theta: For each of the entries, whether it depends on an unknown parameter.
        is_affine: Whether they are all affine in θ, so that their Jacobian is computed only once.
    """

    def __init__(
        self, structure: Structure, known: Mapping[str, np.ndarray], coordinates: Coordinates, first: int
    ) -> None:
        self._coordinates = coordinates
        self._expressions = [e for e in structure.expressions.values() if any(p.name in known for p in e.params)]
        self._steps = steps = len(next(iter(known.values())))
        self._unknown = coordinates.select({p.name for e in self._expressions for p in e.params} - set(known))
        self._unknown.sort()
        self._known = {structure.params[name].key: _Dual(values, None) for name, values in known.items()}
        self._leaves: list[Expr] = []  # the subexpressions that do not vary
        self._operations: list[Expr] = []  # those that do, each after its arguments
        degree: dict[bytes, float] = {}
        for expr in postorder(self._expressions):
            degree[expr.key] = _degree(expr, degree, known)
            if any(p.name in known for p in expr.params):
                self._leaves += [arg for arg in expr.args if not any(p.name in known for p in arg.params)]
                if expr.args:
                    self._operations.append(expr)
        self.is_affine = all(degree[expr.key] <= 1 for expr in self._expressions)
        self.sources: dict[bytes, np.ndarray] = {}
        for expr in self._expressions:
            self.sources[expr.key] = first + np.arange(steps * expr.rows * expr.columns).reshape(steps, *expr.size)
            first += self.sources[expr.key].size
        flags = [np.full(self.sources[expr.key].size, degree[expr.key] > 0) for expr in self._expressions]
        self.depends_on_theta = np.concatenate(flags)
        self._affine: tuple[np.ndarray, FloatMatrix] | None = None

    def __call__(self, theta: np.ndarray) -> tuple[np.ndarray, FloatMatrix]:
        """The entries, and their Jacobian in θ."""
        if not self.is_affine:
            return self._linearised(theta)
        if self._affine is None:
            self._affine = self._linearised(np.zeros(len(theta)))
        base, jacobian = self._affine
        return base + jacobian @ theta, jacobian

    def _linearised(self, theta: np.ndarray) -> tuple[np.ndarray, FloatMatrix]:
        duals = self._known | {leaf.key: self._leaf(leaf, theta) for leaf in self._leaves}
        with np.errstate(all="ignore"):
            for expr in self._operations:
                duals[expr.key] = self._operation(expr, [duals[arg.key] for arg in expr.args], theta)
        values = np.concatenate([duals[expr.key].value.real for expr in self._expressions], axis=None)
        k = len(self._unknown)
        slopes = [self._slope(duals[e.key]).real.reshape(k, self.sources[e.key].size) for e in self._expressions]
        slope = np.concatenate(slopes, axis=1)
        if len(values) * len(theta) > _SPARSE_FROM:
            a, entry = np.nonzero(slope)
            places = entry, np.array(self._unknown, dtype=int)[a]
            return values, sparse.csr_array((slope[a, entry], places), shape=(len(values), len(theta)))
        jacobian = np.zeros((len(values), len(theta)))
        jacobian[:, self._unknown] = slope.T
        return values, jacobian

    def _leaf(self, expr: Expr, theta: np.ndarray) -> _Dual:
        """Evaluate and differentiate an expression that is the same at every step."""
        if not expr.params:
            return _Dual(evaluate(expr, Floats(), {})[None], None)
        value, own, columns = linearise(expr, self._coordinates, theta)
        slope = np.zeros((len(self._unknown), 1, *expr.size), dtype=own.dtype)
        slope[np.searchsorted(self._unknown, columns), 0] = own
        return _Dual(value[None], slope)

    def _slope(self, dual: _Dual) -> np.ndarray:
        """The derivatives in their full shape, with zeros if there are none."""
        shape = len(self._unknown), self._steps, *dual.value.shape[1:]
        return np.broadcast_to(0.0 if dual.slope is None else dual.slope, shape)

    def _operation(self, expr: Expr, args: Sequence[_Dual], theta: np.ndarray) -> _Dual:
        """Apply the outermost operation of an expression to its arguments, with the chain rule."""
        is_known = all(arg.slope is None for arg in args)
        if expr.op in ("mul", "matmul"):
            times = np.multiply if expr.op == "mul" else np.matmul
            (a, da), (b, db) = args
            terms = [times(x, y) for x, y in ((da, b), (a, db)) if x is not None and y is not None]
            return _Dual(times(a, b), None if is_known else sum(terms[1:], terms[0]))
        if expr.op in _DERIVATIVES:
            x, dx = args[0]
            value = Floats().apply(expr, [x])
            return _Dual(value, None if dx is None else _DERIVATIVES[expr.op](x, value) * dx)
        if expr.op not in _LINEAR:
            return self._step_by_step(expr, theta, is_known)
        values = [np.broadcast_to(arg.value, (self._steps, *arg.value.shape[1:])) for arg in args]
        return _Dual(_linear(expr, values), None if is_known else _linear(expr, list(map(self._slope, args))))

    def _step_by_step(self, expr: Expr, theta: np.ndarray, is_known: bool) -> _Dual:
        """Evaluate a call of a user's function, which takes the arguments of one step at a time."""
        duals = []
        for t in range(self._steps):
            values = {p.key: self._known[p.key].value[t].reshape(p.shape) for p in expr.params if p.key in self._known}
            at_step = substitute([expr], {key: Constant(x) for key, x in values.items()})[expr.key]
            duals.append(self._leaf(at_step, theta))
        value = np.concatenate([dual.value for dual in duals])
        return _Dual(value, None if is_known else np.concatenate([self._slope(s)[:, :1] for s in duals], axis=1))


# The derivative of each function of one entry, from its argument and its value.
_DERIVATIVES = {
    "exp": lambda x, value: value,
    "log": lambda x, value: 1 / x,
    "sqrt": lambda x, value: 0.5 / value,
    "reciprocal": lambda x, value: -(value**2),
    "phase": lambda x, value: 1j * value,
}
_LINEAR = ("add", "transpose", "conj", "block", "take")


def _linear(expr: Expr, args: Sequence[np.ndarray]) -> np.ndarray:
    return evaluate(expr, _StackedFloats(), {}, {arg.key: value for arg, value in zip(expr.args, args)})


def _degree(expr: Expr, degree: Mapping[bytes, float], known: Mapping[str, np.ndarray]) -> float:
    """The degree of an expression in the unknown parameters, given its arguments'. It is infinite for no polynomial."""
    if all(param.name in known for param in expr.params):
        return 0
    degrees = [degree[arg.key] for arg in expr.args]
    if expr.op in ("mul", "matmul"):
        return sum(degrees)
    if expr.op in _LINEAR:
        return max(degrees)
    return np.inf if expr.args else 1


def at_typical_values(structure: Structure, known: Mapping[str, np.ndarray]) -> Structure:
    """The network with constants of a typical size in place of the varying parameters. It serves for starts and bounds.

    A covariance takes its mean. Any other parameter takes its root mean square, because its mean may be near zero. It
    has the sign of the mean, unless that would make a variance such as `q * dt` negative. The fault is then in the
    data, and the check of each step's noise can name the row.
    """
    typical = {}
    for name, values in known.items():
        mean = values.mean(axis=0)
        size = np.sqrt((abs(values) ** 2).mean(axis=0))
        typical[name] = np.copysign(size, mean.real) if structure.params[name].kind == "free" else mean
    network = _at_values(structure, typical)
    must_be_positive = {
        param.name
        for name, node in structure.nodes.items()
        if not node.known and node.noise.op != "add"  # in a sum, another term may make up for a negative one
        for param in node.noise.params
        if param.name in known and (probe(network.nodes[name].noise).diagonal().real < 0).any()
    }
    if not must_be_positive:
        return network
    return _at_values(structure, typical | {name: abs(typical[name]) for name in must_be_positive})


def _at_values(structure: Structure, values: Mapping[str, np.ndarray]) -> Structure:
    """The network with a constant for each expression that has only these parameters. One that is not finite is 1."""
    constants: dict[bytes, Expr] = {}
    memo: dict[bytes, np.ndarray] = {}
    roots = list(structure.expressions.values())
    for expr in postorder(roots):
        if expr.params and all(param.name in values for param in params_of(expr)):
            with np.errstate(all="ignore"):
                value = evaluate(expr, Floats(), values, memo)
            constants[expr.key] = Constant(np.where(np.isfinite(value), value, 1).reshape(expr.shape))
    return replace(structure.with_expressions(substitute(roots, constants)), derived=structure.derived)
