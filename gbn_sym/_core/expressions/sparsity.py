"""The sparsity pattern of an expression: which entries are zero, fixed or varying, judging by its form alone."""

from __future__ import annotations

from collections.abc import Container, Sequence

import numpy as np

from .evaluate import evaluate
from .expr import STATIONARY, Constant, Expr
from .floats import Floats

ZERO = 0
FIXED = 1
VARYING = 2


def support(expr: Expr, varying: Container[str] | None = None) -> np.ndarray:
    """Classify each entry as ZERO, FIXED or VARYING. If `varying` is given, parameters not in it count as fixed."""
    values = {}
    for param in expr.params:
        pattern = np.eye(param.rows, dtype=int) if param.kind == "diagonal" else np.ones(param.size, dtype=int)
        values[param.name] = pattern * (VARYING if varying is None or param.name in varying else FIXED)
    return evaluate(expr, _Support(), values)


class _Support(Floats):
    """Arithmetic on the three classes in place of numbers. It does not see terms that cancel."""

    def constant(self, value: Constant) -> np.ndarray:
        return np.where(value.nonzero, FIXED, ZERO)

    def add(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.maximum(a, b)

    def multiply(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.minimum(a * b, VARYING)

    def matmul(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        # The sum of products equals the number of nonzero terms exactly when every one of them is fixed.
        terms = (a > 0).astype(float) @ (b > 0)
        total = a.astype(float) @ b
        return np.where(total > terms, VARYING, np.where(terms > 0, FIXED, ZERO))

    def apply(self, expr: Expr, args: Sequence[np.ndarray]) -> np.ndarray:
        if expr.op in ("call", *STATIONARY):
            return np.full(expr.size, max(FIXED, *(arg.max() for arg in args)))
        return args[0] if expr.op == "sqrt" else np.maximum(args[0], FIXED)
