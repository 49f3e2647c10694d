"""Exact parameter values at which the transition matrix of every stationary start is stable."""

from __future__ import annotations

import random
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

import flint
import numpy as np

from gbn_sym._core.expressions.param import Param

from ..budget import spend

Transitions = Callable[[Mapping[str, Fraction]], list[flint.fmpq_mat]]

_MOST_MOVES = 600  # after which the search gives up, and the next random point is tried
_MOST_HALVINGS = 12  # if the radius is still too large after these, the size of the parameters is not the cause
_STABLE_RADIUS = 0.999  # far enough below 1 that the error of the floats cannot matter


def is_stable(F: flint.fmpq_mat) -> bool:
    """Whether every eigenvalue of F lies inside the unit circle, decided exactly by the Schur-Cohn test.

    The test forms a symmetric matrix from the coefficients of the characteristic polynomial, which is positive definite
    exactly if all the roots lie inside.
    """
    n, c = F.nrows(), F.charpoly().coeffs()
    spend(n**3)

    def lower_toeplitz(column: list[flint.fmpq]) -> flint.fmpq_mat:
        return flint.fmpq_mat([[column[i - j] if i >= j else 0 for j in range(n)] for i in range(n)])

    high, low = lower_toeplitz(c[::-1]), lower_toeplitz(c)
    # A symmetric S is positive definite exactly if the characteristic polynomial of -S has positive coefficients.
    return min((low * low.transpose() - high * high.transpose()).charpoly().coeffs()) > 0


def stabilised(
    values: dict[str, Fraction], params: Sequence[Param], transitions: Transitions, rng: random.Random
) -> dict[str, Fraction]:
    """Move the values of `params` until the spectral radius of the `transitions` is below 1, if that can be done.

    All the values are halved for as long as that helps, and then single parameters are moved at random. The radius is
    computed in floats, so the caller must test the result with `is_stable`.
    """

    def radius(at: Mapping[str, Fraction]) -> float:
        # Before python-flint 0.9, its fractions do not convert to float.
        matrices = ([[int(x.p) / int(x.q) for x in row] for row in F.tolist()] for F in transitions(at))
        return max(abs(np.linalg.eigvals(F)).max() for F in matrices)

    def moved(param: Param, scale: float) -> dict[str, Fraction]:
        if param.kind != "free":  # a covariance is scaled as a whole, so that it stays positive definite
            factor = Fraction(f"{rng.lognormvariate(0, 1):.2g}")
            return {label: values[label] * factor for label in param.labels}
        return {label: values[label] + Fraction(f"{rng.gauss(0, scale):.6f}") for label in param.labels}

    best, is_shrinking = radius(values), True
    if not params:
        return values
    for move in range(_MOST_MOVES):
        if best < _STABLE_RADIUS:
            break
        if is_shrinking and move < _MOST_HALVINGS:
            trial = values | {label: values[label] / 2 for param in params for label in param.labels}
        else:
            trial = values | moved(rng.choice(params), 10 ** rng.uniform(-2, 1))
        if (found := radius(trial)) < best:
            values, best = trial, found
        else:
            is_shrinking = False
    return values
