"""Evaluating expressions in floating point, at given parameter values or at a generic point."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from types import ModuleType
from typing import cast

import numpy as np

from .evaluate import evaluate
from .expr import STATIONARY, Call, Constant, Expr
from .lyapunov import doublings, stationary_moment
from .param import Param, params_of


class Floats:
    """Arithmetic on the arrays of `numpy`, or of a module that mirrors it such as `autograd.numpy`."""

    _np: ModuleType = np  # on the class, as a module cannot be sent to another process

    def constant(self, value: Constant) -> np.ndarray:
        return value.data

    def add(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a + b

    def multiply(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a * b

    def matmul(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self._np.dot(a, b)

    def transpose(self, a: np.ndarray) -> np.ndarray:
        return a.T

    def conj(self, a: np.ndarray) -> np.ndarray:
        return self._np.conj(a) if a.dtype.kind == "c" else a

    def block(self, grid: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        return self._np.concatenate([self._np.concatenate(list(row), axis=1) for row in grid], axis=0)

    def take(self, a: np.ndarray, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        return a[np.ix_(np.asarray(rows, dtype=int), np.asarray(columns, dtype=int))]

    def apply(self, expr: Expr, args: Sequence[np.ndarray]) -> np.ndarray:
        if isinstance(expr, Call) and expr.op == "call":
            shaped = [a.reshape(arg.shape) if arg.shape else a[0, 0] for a, arg in zip(args, expr.args)]
            result = expr.data(*shaped)
            array = self._np.array(result) if isinstance(result, list | tuple) else cast(np.ndarray, result)
            return self._np.reshape(array * 1.0, expr.size)
        if expr.op in STATIONARY:
            count = doublings(self._untraced(args[0]))
            return np.full(expr.size, np.nan) if count is None else stationary_moment(self, args, count)
        if expr.op == "phase":
            return self._np.exp(1j * args[0])
        return 1 / args[0] if expr.op == "reciprocal" else getattr(self._np, expr.op)(args[0])

    def _untraced(self, a: np.ndarray) -> np.ndarray:
        return a


def probe(expr: Expr, carried: bool = False) -> np.ndarray:
    """Evaluate an expression at a fixed generic point, which reveals its structural zeros and any asymmetry.

    With `carried`, parameters that were declared with a value take that value.
    """
    values = {
        p.name: p.carried.data if carried and p.carried is not None else generic_value(p) for p in params_of(expr)
    }
    with np.errstate(all="ignore"):
        return np.asarray(evaluate(expr, Floats(), values))


def generic_value(param: Param) -> np.ndarray:
    """Return a pseudo-random value that depends only on the parameter's name and form.

    Its coordinates stay away from the special values 0 and 1, and a covariance is made diagonally dominant.
    """
    rng = np.random.default_rng(zlib.crc32(param.name.encode(errors="replace")))
    value = param.from_coordinates(rng.uniform(0.2, 0.8, len(param.slots)))
    return value if param.kind == "free" else (value + param.rows * np.eye(param.rows)) / (param.rows + 1)
