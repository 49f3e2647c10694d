"""Floats with a first axis of draws. A matrix that is the same in all of them has none."""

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
from .numeric import Numeric, _alike


@dataclass(frozen=True)
class Draws:
    stack: np.ndarray  # of shape (draws, rows, columns), and checked


class Batched(Numeric):
    def __init__(self, count: int) -> None:
        self.count = count

    def _each(self, a: np.ndarray) -> np.ndarray:
        return a if a.ndim == 3 else a + np.zeros((self.count, 1, 1))

    def parameter(self, param: Param, value: object) -> np.ndarray:
        return value.stack if isinstance(value, Draws) else super().parameter(param, value)

    def matmul(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return anp.matmul(*_alike([a, b]))

    def transpose(self, a: np.ndarray) -> np.ndarray:
        return anp.swapaxes(a, -1, -2)

    def block(self, grid: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        cells = _alike([cell for row in grid for cell in row])
        if len(cells) == 1:
            return cells[0]
        each = map(self._each, cells) if any(cell.ndim == 3 for cell in cells) else iter(cells)
        return anp.concatenate([anp.concatenate([next(each) for _ in row], axis=-1) for row in grid], axis=-2)

    def take(self, a: np.ndarray, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        return a[..., np.asarray(rows, dtype=int)[:, None], np.asarray(columns, dtype=int)]

    def apply(self, expr: Expr, args: Sequence[np.ndarray]) -> np.ndarray:
        if expr.op not in ELEMENTWISE and any(arg.ndim == 3 for arg in args):
            raise ModelError(f"{expr!r} takes one value at a time, so its parameters cannot be drawn")
        return super().apply(expr, args)

    def basis(self, covariance: np.ndarray) -> Sequence[int]:
        if covariance.ndim == 2:
            return super().basis(covariance)
        rest, kept = np.array(getval(covariance)), []
        variances = np.einsum("nii->in", rest).real.copy()
        for i, variance in enumerate(variances):
            is_free = (rest[:, i, i].real > _ROUNDING * variance) & (variance > 0)
            if is_free.all():
                kept.append(i)
                rest[:, i + 1 :, i + 1 :] -= (
                    rest[:, i + 1 :, i, None] / rest[:, i, i, None, None] * rest[:, None, i, i + 1 :]
                )
            elif is_free.any():
                raise SingularError(
                    f"a covariance is singular in draw {is_free.argmin()} but not in draw {is_free.argmax()}; "
                    "take such draws apart"
                )
        return kept

    def solve(self, covariance: np.ndarray, b: np.ndarray) -> np.ndarray:
        if covariance.ndim == b.ndim == 2:
            return super().solve(covariance, b)
        return anp.linalg.solve(*_alike([self._each(covariance), self._each(b)]))

    def logdet(self, covariance: np.ndarray) -> np.ndarray:  # type: ignore[override]
        if covariance.ndim == 2:
            return super().logdet(covariance) + np.zeros(self.count)
        return anp.linalg.slogdet(covariance)[1]

    def result(self, a: np.ndarray, vector: bool = False) -> np.ndarray:
        return (self._each(a)[:, :, 0] if vector else self._each(a)) * 1.0
