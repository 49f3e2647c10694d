"""The stationary moments of x' = T x + c + noise in floating point, by doubling (Smith 1968).

The mean is the sum of T^k c over all k. The covariance is the sum of T^k V T^k', which solves the discrete Lyapunov
equation P = T P T' + V. If X is the sum of the first n terms, X + T^n X T^n' is that of the first 2n, so only the
powers T, T^2, T^4, ... are needed. The method only adds and multiplies. So it works in any `Arithmetic`, and every kind
of automatic differentiation can follow it.

References:
    Smith, R. A. (1968). Matrix equation XA + BX = C. SIAM Journal on Applied Mathematics 16, 198-201.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .evaluate import Arithmetic, M
from .expr import Constant

NOT_STATIONARY = "has no stationary law at these values: its transition has an eigenvalue of modulus 1 or more"

_NEGLIGIBLE = 1e-18  # a power of T with no larger entry adds nothing in double precision
_MAX_DOUBLINGS = 45  # enough for a spectral radius of about 1 - 1e-12
_DOUBLINGS_FOR_DERIVATIVES = 2  # the first three derivatives of a vanishing power vanish in its fourth power


def repeated_squares(transition: np.ndarray) -> list[np.ndarray] | None:
    """The powers T, T^2, T^4, ... that are not negligible. Returns None if they do not die out."""
    powers: list[np.ndarray] = []
    with np.errstate(all="ignore"):
        while len(powers) < _MAX_DOUBLINGS and math.isfinite(largest := abs(transition).max()):
            if largest < _NEGLIGIBLE:
                return powers
            powers.append(transition)
            transition = transition @ transition
    return None


def solve_lyapunov(ops: Arithmetic[M], powers: Iterable[M], noise: M) -> M:
    """Solve P = T P T' + `noise`, given the powers T, T^2, T^4, ..."""
    total = noise
    for power in powers:
        total = ops.add(total, ops.matmul(ops.matmul(power, total), ops.transpose(power)))
    return total


def doublings(transition: np.ndarray) -> int | None:
    """How many doublings make `stationary_moment` and its first three derivatives exact to rounding.

    Returns None if there is no stationary law.
    """
    powers = repeated_squares(transition)
    return None if powers is None else len(powers) + _DOUBLINGS_FOR_DERIVATIVES


def stationary_moment(ops: Arithmetic[M], args: Sequence[M], count: int) -> M:
    """The stationary mean for the arguments (T, c), or the covariance for (T, R, Q), by `count` doublings.

    The noise of the second form has the covariance R Q R'.
    """
    powers = [args[0]]
    while len(powers) < count:
        powers.append(ops.matmul(powers[-1], powers[-1]))
    if len(args) == 2:
        mean = args[1]
        for power in powers:
            mean = ops.add(mean, ops.matmul(power, mean))
        return mean
    _, R, Q = args
    covariance = solve_lyapunov(ops, powers, ops.matmul(ops.matmul(R, Q), ops.transpose(R)))
    return ops.multiply(ops.constant(Constant(0.5)), ops.add(covariance, ops.transpose(covariance)))
