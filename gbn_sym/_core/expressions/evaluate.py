"""Evaluating an expression in any arithmetic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Protocol, TypeVar

from .expr import Constant, Expr, ParamLeaf, Submatrix, Tiling, postorder

M = TypeVar("M")  # a backend's matrix


class Arithmetic(Protocol[M]):
    """What evaluating an expression asks of a backend. Every array is a matrix of the backend's own type."""

    def constant(self, value: Constant) -> M:
        """The matrix of a constant: `value.data` holds floats, `value.exact` two matrices of fractions."""

    def add(self, a: M, b: M) -> M:
        """a + b."""

    def multiply(self, a: M, b: M) -> M:
        """The product entry by entry. Either factor may be 1 x 1."""

    def matmul(self, a: M, b: M) -> M:
        """The matrix product."""

    def transpose(self, a: M) -> M:
        """The transpose, with no conjugation."""

    def conj(self, a: M) -> M:
        """The complex conjugate."""

    def block(self, grid: Sequence[Sequence[M]]) -> M:
        """One matrix from rows of blocks."""

    def take(self, a: M, rows: Sequence[int], columns: Sequence[int]) -> M:
        """The submatrix on these rows and columns."""

    def apply(self, expr: Expr, args: Sequence[M]) -> M:
        """A step that is not polynomial: `expr.op` is exp, log, sqrt, reciprocal, phase or call.

        A series' stationary start adds stationary_mean, the M = F M + C of (F, C), and stationary_covariance, the
        P = F P F' + G Σ G' of (F, G, Σ).
        `args` are the matrices of `expr.args`. For a call, `expr.data` is the Python function.
        """


_METHODS = {"add": "add", "mul": "multiply", "matmul": "matmul", "transpose": "transpose", "conj": "conj"}


def evaluate(root: Expr, ops: Arithmetic[M], values: Mapping[str, M], memo: dict[bytes, M] | None = None) -> M:
    """Return the value of `root`, given a matrix for each parameter. A shared `memo` saves work between calls."""
    memo = {} if memo is None else memo
    for expr in postorder([root], memo):
        args = [memo[arg.key] for arg in expr.args]
        if isinstance(expr, Constant):
            result = ops.constant(expr)
        elif isinstance(expr, ParamLeaf):
            result = values[expr.name]
        elif expr.op in _METHODS:
            result = getattr(ops, _METHODS[expr.op])(*args)
        elif isinstance(expr, Tiling):
            cells = iter(args)
            result = ops.block([list(islice(cells, length)) for length in expr.lengths])
        elif isinstance(expr, Submatrix):
            result = ops.take(args[0], expr.kept_rows, expr.kept_columns)
        else:
            result = ops.apply(expr, args)
        memo[expr.key] = result
    return memo[root.key]
