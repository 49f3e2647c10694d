"""How a check fails: with an AssertionError that says what is off."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gbn_sym._core.errors import no_rounding_warnings

P = ParamSpec("P")
R = TypeVar("R")


def without_rounding_warnings(check: Callable[P, R]) -> Callable[P, R]:
    """The checks read a proof's `caveat` themselves."""

    @functools.wraps(check)
    def quiet(*args: P.args, **kwargs: P.kwargs) -> R:
        with no_rounding_warnings():
            return check(*args, **kwargs)

    return quiet


def expect(condition: object, failure: str) -> None:
    if not condition:
        raise AssertionError(failure)


def agree(found: ArrayLike, wanted: ArrayLike, what: str, tolerance: float = 1e-9) -> None:
    found, wanted = np.array(found, dtype=complex), np.array(wanted, dtype=complex)
    error = abs(found - wanted).max(initial=0) if found.shape == wanted.shape else math.inf
    allowed = tolerance * max(1, abs(wanted).max(initial=0))
    expect(error <= allowed < math.inf, f"{what} is off by {error:.3g}")
