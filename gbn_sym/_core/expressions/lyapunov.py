"""Stationary moments in floats, by doubling. It only adds and multiplies, so every kind of derivative follows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .evaluate import Arithmetic, M
from .expr import Constant

NOT_STATIONARY = "has no stationary law at these values: its transition has an eigenvalue of modulus 1 or more"
_MOST = 45  # doublings, which reach a spectral radius of 1 - 1e-12


def doublings(transition: np.ndarray) -> int | None:
    """A k for which F^(2^k) vanishes with its first three derivatives; None if the powers of F do not die out."""
    with np.errstate(all="ignore"):
        for k in range(_MOST):
            if abs(transition).max() < 1e-18:
                return k + 2
            transition = transition @ transition
    return None


def stationary_moment(ops: Arithmetic[M], args: Sequence[M], count: int) -> M:
    """The sum of F^k C for (F, C), or of F^k G Σ G' F'^k for (F, G, Σ), over k below 2^count."""
    F, total, *noise = args
    if noise:
        total = ops.matmul(ops.matmul(total, noise[0]), ops.transpose(total))
    for _ in range(count):
        later = ops.matmul(F, total)
        total = ops.add(total, ops.matmul(later, ops.transpose(F)) if noise else later)
        F = ops.matmul(F, F)
    return ops.multiply(ops.constant(Constant(0.5)), ops.add(total, ops.transpose(total))) if noise else total
