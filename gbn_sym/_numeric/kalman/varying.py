"""The entries of expressions that hold time-varying known values, for all steps at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import Constant, Expr, postorder, substitute
from gbn_sym._core.expressions.floats import Floats
from gbn_sym._core.expressions.param import params_of
from gbn_sym._core.model.structure import Structure

from ..parametrisation.entries import linearise
from ..parametrisation.sweeps import FloatMatrix


class _Stack(NamedTuple):
    value: np.ndarray  # (steps or 1, rows, columns)
    slope: np.ndarray | None  # (coordinates, steps or 1, rows, columns), unless no unknown is in it


class Varying:
    """`known` has a stack of matrices for each varying parameter. The entries follow `first` others in v."""

    def __init__(
        self, structure: Structure, known: Mapping[str, np.ndarray], coordinates: Coordinates, first: int
    ) -> None:
        self._coordinates = coordinates
        self._expressions = [e for e in structure.expressions.values() if any(p.name in known for p in e.params)]
        self._steps = steps = len(next(iter(known.values())))
        self._unknown = coordinates.select({p.name for e in self._expressions for p in e.params} - set(known))
        self._unknown.sort()
        self._known = {structure.params[name].key: _Stack(values, None) for name, values in known.items()}
        self._leaves: list[Expr] = []  # the subexpressions that do not vary
        self._derived: list[Expr] = []
        degree: dict[bytes, float] = {}
        for expr in postorder(self._expressions):
            degree[expr.key] = _degree(expr, degree, known)
            if any(p.name in known for p in expr.params):
                self._leaves += [arg for arg in expr.args if not any(p.name in known for p in arg.params)]
                self._derived += [expr] if expr.args else []
        self.is_affine = all(degree[expr.key] <= 1 for expr in self._expressions)
        self.sources: dict[bytes, np.ndarray] = {}
        for expr in self._expressions:
            self.sources[expr.key] = first + np.arange(steps * expr.rows * expr.columns).reshape(steps, *expr.size)
            first += self.sources[expr.key].size
        self.moving = np.concatenate([np.full(self.sources[e.key].size, degree[e.key] > 0) for e in self._expressions])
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
        stacks = self._known | {leaf.key: self._leaf(leaf, theta) for leaf in self._leaves}
        with np.errstate(all="ignore"):
            for expr in self._derived:
                stacks[expr.key] = self._step(expr, [stacks[arg.key] for arg in expr.args], theta)
        values = np.concatenate([stacks[expr.key].value.real for expr in self._expressions], axis=None)
        k = len(self._unknown)
        slopes = [self._slope(stacks[e.key]).real.reshape(k, self.sources[e.key].size) for e in self._expressions]
        slope = np.concatenate(slopes, axis=1)
        if len(values) * len(theta) > 100_000:
            a, entry = np.nonzero(slope)
            places = entry, np.array(self._unknown, dtype=int)[a]
            return values, sparse.csr_array((slope[a, entry], places), shape=(len(values), len(theta)))
        jacobian = np.zeros((len(values), len(theta)))
        jacobian[:, self._unknown] = slope.T
        return values, jacobian

    def _leaf(self, expr: Expr, theta: np.ndarray) -> _Stack:
        if not expr.params:
            return _Stack(evaluate(expr, Floats(), {})[None], None)
        value, own, columns = linearise(expr, self._coordinates, theta)
        slope = np.zeros((len(self._unknown), 1, *expr.size), dtype=own.dtype)
        slope[np.searchsorted(self._unknown, columns), 0] = own
        return _Stack(value[None], slope)

    def _slope(self, stack: _Stack) -> np.ndarray:
        shape = len(self._unknown), self._steps, *stack.value.shape[1:]
        return np.broadcast_to(0.0 if stack.slope is None else stack.slope, shape)

    def _step(self, expr: Expr, args: Sequence[_Stack], theta: np.ndarray) -> _Stack:
        is_known = all(arg.slope is None for arg in args)
        if expr.op in ("mul", "matmul"):
            times = np.multiply if expr.op == "mul" else np.matmul
            (a, da), (b, db) = args
            terms = [times(x, y) for x, y in ((da, b), (a, db)) if x is not None and y is not None]
            return _Stack(times(a, b), None if is_known else sum(terms[1:], terms[0]))
        if expr.op in _RATES:
            x, dx = args[0]
            value = Floats().apply(expr, [x])
            return _Stack(value, None if dx is None else _RATES[expr.op](x, value) * dx)
        if expr.op not in _LINEAR:
            return self._one_by_one(expr, theta, is_known)
        values = [np.broadcast_to(arg.value, (self._steps, *arg.value.shape[1:])) for arg in args]
        return _Stack(_linear(expr, values), None if is_known else _linear(expr, list(map(self._slope, args))))

    def _one_by_one(self, expr: Expr, theta: np.ndarray, is_known: bool) -> _Stack:
        """A user's function takes one step's arguments at a time."""
        stacks = []
        for t in range(self._steps):
            values = {p.key: self._known[p.key].value[t].reshape(p.shape) for p in expr.params if p.key in self._known}
            stacks.append(self._leaf(substitute([expr], {k: Constant(x) for k, x in values.items()})[expr.key], theta))
        value = np.concatenate([stack.value for stack in stacks])
        return _Stack(value, None if is_known else np.concatenate([self._slope(s)[:, :1] for s in stacks], axis=1))


_RATES = {
    "exp": lambda x, value: value,
    "log": lambda x, value: 1 / x,
    "sqrt": lambda x, value: 0.5 / value,
    "reciprocal": lambda x, value: -(value**2),
    "phase": lambda x, value: 1j * value,
}
_LINEAR = ("add", "transpose", "conj", "block", "take")


class _Stacked(Floats):
    """The linear operations, on the last two axes."""

    def transpose(self, a: np.ndarray) -> np.ndarray:
        return a.mT

    def block(self, grid: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        return np.concatenate([np.concatenate(row, axis=-1) for row in grid], axis=-2)

    def take(self, a: np.ndarray, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        return a.take(rows, axis=-2).take(columns, axis=-1)


def _linear(expr: Expr, args: Sequence[np.ndarray]) -> np.ndarray:
    return evaluate(expr, _Stacked(), {}, {arg.key: value for arg, value in zip(expr.args, args)})


def _degree(expr: Expr, degree: Mapping[bytes, float], known: Mapping[str, np.ndarray]) -> float:
    """As a polynomial in the unknown parameters."""
    if all(param.name in known for param in expr.params):
        return 0
    degrees = [degree[arg.key] for arg in expr.args]
    if expr.op in ("mul", "matmul"):
        return sum(degrees)
    if expr.op in _LINEAR:
        return max(degrees)
    return np.inf if expr.args else 1


def at_typical_values(structure: Structure, known: Mapping[str, np.ndarray]) -> Structure:
    """The network with constants of the usual size in place of what varies. It serves for starts and bounds."""
    typical = {}
    for name, values in known.items():
        mean = values.mean(axis=0)
        size = np.sqrt((abs(values) ** 2).mean(axis=0))
        typical[name] = np.copysign(size, mean.real) if structure.params[name].kind == "free" else mean
    constants: dict[bytes, Expr] = {}
    memo: dict[bytes, np.ndarray] = {}
    roots = list(structure.expressions.values())
    for expr in postorder(roots):
        if expr.params and all(param.name in known for param in params_of(expr)):
            with np.errstate(all="ignore"):
                value = evaluate(expr, Floats(), typical, memo)
            constants[expr.key] = Constant(np.where(np.isfinite(value), value, 1).reshape(expr.shape))
    return replace(structure.with_expressions(substitute(roots, constants)), derived=structure.derived)
