"""Finding exact parameter values at which every stationary start exists."""

from __future__ import annotations

import random
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

import flint
import numpy as np

from gbn_sym._core.expressions.param import Param

from ..budget import spend

Transitions = Callable[[Mapping[str, Fraction]], list[flint.fmpq_mat]]
_MOVES = 600


def is_stable(F: flint.fmpq_mat) -> bool:
    """Whether every eigenvalue lies inside the unit circle: the Schur-Cohn matrix is then positive definite."""
    n, c = F.nrows(), F.charpoly().coeffs()
    spend(n**3)
    high, low = (
        flint.fmpq_mat([[x[i - j] if i >= j else 0 for j in range(n)] for i in range(n)]) for x in (c[::-1], c)
    )
    return min((low * low.transpose() - high * high.transpose()).charpoly().coeffs()) > 0


def stabilised(
    values: dict[str, Fraction], params: Sequence[Param], transitions: Transitions, rng: random.Random
) -> dict[str, Fraction]:
    """Lower the spectral radius by moving these parameters: towards zero while that helps, and then at random."""

    def radius(at: Mapping[str, Fraction]) -> float:
        # Before python-flint 0.9, its fractions do not convert to float.
        matrices = ([[int(x.p) / int(x.q) for x in row] for row in F.tolist()] for F in transitions(at))
        return max(abs(np.linalg.eigvals(F)).max() for F in matrices)

    def moved(param: Param, scale: float) -> dict[str, Fraction]:
        if param.kind != "free":
            factor = Fraction(f"{rng.lognormvariate(0, 1):.2g}")
            return {label: values[label] * factor for label in param.labels}
        return {label: values[label] + Fraction(f"{rng.gauss(0, scale):.6f}") for label in param.labels}

    best, is_shrinking = radius(values), True
    for move in range(_MOVES if params else 0):
        if best < 0.999:
            break
        is_shrinking &= move < 12
        if is_shrinking:
            trial = values | {label: values[label] / 2 for param in params for label in param.labels}
        else:
            trial = values | moved(rng.choice(params), 10 ** rng.uniform(-2, 1))
        if (found := radius(trial)) < best:
            values, best = trial, found
        else:
            is_shrinking = False
    return values
