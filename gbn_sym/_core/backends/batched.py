"""A floating-point backend that evaluates many draws of the parameters at once.

A matrix that varies between draws has shape (draws, rows, columns). One that does not stays two-dimensional.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from ..errors import ModelError, SingularError
from ..expressions.expr import ELEMENTWISE, Expr
from ..expressions.param import Param
from .linalg import _ROUNDING
from .numeric import Numeric, common_dtype


@dataclass(frozen=True)
class Draws:
    """The values of one parameter in all the draws."""

    stack: np.ndarray  # of shape (draws, rows, columns), already checked against the parameter


class Batched(Numeric):
    """The `Numeric` backend for `count` draws at once."""

    def __init__(self, count: int) -> None:
        self.count = count

    def _broadcast(self, a: np.ndarray) -> np.ndarray:
        """Broadcast a matrix to one copy for each draw."""
        return a if a.ndim == 3 else a + np.zeros((self.count, 1, 1))

    def parameter(self, param: Param, value: object) -> np.ndarray:
        return value.stack if isinstance(value, Draws) else super().parameter(param, value)

    def matmul(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return anp.matmul(*common_dtype([a, b]))

    def transpose(self, a: np.ndarray) -> np.ndarray:
        return anp.swapaxes(a, -1, -2)

    def block(self, grid: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        cells = common_dtype([cell for row in grid for cell in row])
        if len(cells) == 1:
            return cells[0]
        each = map(self._broadcast, cells) if any(cell.ndim == 3 for cell in cells) else iter(cells)
        return anp.concatenate([anp.concatenate([next(each) for _ in row], axis=-1) for row in grid], axis=-2)

    def take(self, a: np.ndarray, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        return a[..., np.asarray(rows, dtype=int)[:, None], np.asarray(columns, dtype=int)]

    def apply(self, expr: Expr, args: Sequence[np.ndarray]) -> np.ndarray:
        if expr.op not in ELEMENTWISE and any(arg.ndim == 3 for arg in args):
            raise ModelError(f"{expr!r} takes one value at a time, so its parameters cannot be drawn")
        return super().apply(expr, args)

    def basis(self, covariance: np.ndarray) -> Sequence[int]:
        """Find the independent rows by elimination in all draws at once. They must be the same rows in each draw."""
        if covariance.ndim == 2:
            return super().basis(covariance)
        schur, kept = np.array(getval(covariance)), []
        variances = np.einsum("nii->in", schur).real.copy()
        for i, variance in enumerate(variances):
            is_independent = (schur[:, i, i].real > _ROUNDING * variance) & (variance > 0)
            if is_independent.all():
                kept.append(i)
                schur[:, i + 1 :, i + 1 :] -= (
                    schur[:, i + 1 :, i, None] / schur[:, i, i, None, None] * schur[:, None, i, i + 1 :]
                )
            elif is_independent.any():
                raise SingularError(
                    f"a covariance is singular in draw {is_independent.argmin()} "
                    f"but not in draw {is_independent.argmax()}; take such draws apart"
                )
        return kept

    def solve(self, covariance: np.ndarray, b: np.ndarray) -> np.ndarray:
        if covariance.ndim == b.ndim == 2:
            return super().solve(covariance, b)
        return anp.linalg.solve(*common_dtype([self._broadcast(covariance), self._broadcast(b)]))

    def logdet(self, covariance: np.ndarray) -> np.ndarray:  # type: ignore[override]
        if covariance.ndim == 2:
            return super().logdet(covariance) + np.zeros(self.count)
        return anp.linalg.slogdet(covariance)[1]

    def result(self, a: np.ndarray, vector: bool = False) -> np.ndarray:
        return (self._broadcast(a)[:, :, 0] if vector else self._broadcast(a)) * 1.0
