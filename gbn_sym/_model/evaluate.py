"""The value of an expression in any arithmetic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, Protocol

import numpy as np

from .expr import Constant, Expr, postorder


class Arithmetic(Protocol):
    """What evaluating an expression asks of a backend. Every array is a matrix of the backend's own type."""

    def constant(self, value: Constant) -> Any:
        """The matrix of a constant: `value.data` holds floats, `value.exact` two matrices of fractions."""

    def add(self, a: Any, b: Any) -> Any:
        """a + b."""

    def multiply(self, a: Any, b: Any) -> Any:
        """The product entry by entry. Either factor may be 1 x 1."""

    def matmul(self, a: Any, b: Any) -> Any:
        """The matrix product."""

    def transpose(self, a: Any) -> Any:
        """The transpose, with no conjugation."""

    def conj(self, a: Any) -> Any:
        """The complex conjugate."""

    def block(self, grid: Sequence[Sequence[Any]]) -> Any:
        """One matrix from rows of blocks."""

    def take(self, a: Any, rows: Sequence[int], columns: Sequence[int]) -> Any:
        """The submatrix on these rows and columns."""

    def apply(self, expr: Expr, args: Sequence[Any]) -> Any:
        """A step that is not polynomial: `expr.op` is exp, log, sqrt, reciprocal, phase or call."""


_METHODS = {"add": "add", "mul": "multiply", "matmul": "matmul", "transpose": "transpose", "conj": "conj"}


def evaluate(root: Expr, ops: Arithmetic, values: Mapping[str, Any], memo: dict[bytes, Any] | None = None) -> Any:
    """The matrix that `root` stands for, given a matrix for each parameter. `memo` shares work between calls."""
    memo = {} if memo is None else memo
    for expr in postorder([root], memo):
        args = [memo[arg.key] for arg in expr.args]
        if isinstance(expr, Constant):
            result = ops.constant(expr)
        elif expr.op == "param":
            result = values[expr.data]
        elif expr.op in _METHODS:
            result = getattr(ops, _METHODS[expr.op])(*args)
        elif expr.op == "block":
            cells = iter(args)
            result = ops.block([list(islice(cells, length)) for length in expr.data])
        elif expr.op == "take":
            result = ops.take(args[0], *expr.data)
        else:
            result = ops.apply(expr, args)
        memo[expr.key] = result
    return memo[root.key]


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
