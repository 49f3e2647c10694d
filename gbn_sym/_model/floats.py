"""Evaluating expressions on NumPy arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .expr import Constant, Expr


class Floats:
    """Arithmetic on the arrays of `numpy`, or of a module that mirrors it such as `autograd.numpy`."""

    _np: Any = np  # on the class, as a module cannot be sent to another process

    def constant(self, value: Constant) -> Any:
        return value.data

    def add(self, a: Any, b: Any) -> Any:
        return a + b

    def multiply(self, a: Any, b: Any) -> Any:
        return a * b

    def matmul(self, a: Any, b: Any) -> Any:
        return self._np.dot(a, b)

    def transpose(self, a: Any) -> Any:
        return a.T

    def conj(self, a: Any) -> Any:
        return self._np.conj(a) if a.dtype.kind == "c" else a

    def block(self, grid: Sequence[Sequence[Any]]) -> Any:
        return self._np.concatenate([self._np.concatenate(list(row), axis=1) for row in grid], axis=0)

    def take(self, a: Any, rows: Sequence[int], columns: Sequence[int]) -> Any:
        return a[np.ix_(np.asarray(rows, dtype=int), np.asarray(columns, dtype=int))]

    def apply(self, expr: Expr, args: Sequence[Any]) -> Any:
        if expr.op == "call":
            shaped = [a.reshape(arg.shape) if arg.shape else a[0, 0] for a, arg in zip(args, expr.args)]
            result = expr.data(*shaped)
            result = self._np.array(result) if isinstance(result, list | tuple) else result
            return self._np.reshape(result * 1.0, expr.size)
        if expr.op == "phase":
            return self._np.exp(1j * args[0])
        return 1 / args[0] if expr.op == "reciprocal" else getattr(self._np, expr.op)(args[0])
