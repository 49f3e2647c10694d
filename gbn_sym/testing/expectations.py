"""The assertions that the checks use. Unlike `assert` statements, they also run under `python -O`."""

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
    """Silence `gs.RoundingWarning` in a check that reads each proof's `caveat` itself."""

    @functools.wraps(check)
    def quiet(*args: P.args, **kwargs: P.kwargs) -> R:
        with no_rounding_warnings():
            return check(*args, **kwargs)

    return quiet


def expect(condition: object, failure: str) -> None:
    if not condition:
        raise AssertionError(failure)


def agree(found: ArrayLike, wanted: ArrayLike, what: str, tolerance: float = 1e-9) -> None:
    """Require two arrays to be equal within `tolerance`, which is relative if `wanted` has entries above 1."""
    found, wanted = np.array(found, dtype=complex), np.array(wanted, dtype=complex)
    error = abs(found - wanted).max(initial=0) if found.shape == wanted.shape else math.inf
    allowed = tolerance * max(1, abs(wanted).max(initial=0))
    expect(error <= allowed < math.inf, f"{what} is off by {error:.3g}")
