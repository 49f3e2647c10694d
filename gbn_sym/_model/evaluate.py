"""The value of an expression in any arithmetic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, Protocol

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
