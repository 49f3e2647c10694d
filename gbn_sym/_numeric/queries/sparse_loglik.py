"""The sparse route's log-likelihood as an autograd primitive. Its second derivatives need the dense route."""

from __future__ import annotations

from collections.abc import Callable

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp, defvjp, primitive
from autograd.tracer import isbox

from gbn_sym._core.errors import LimitError
from gbn_sym._core.limits import DENSE_BYTES

from .conditioner import Conditioned

_TRACE = 40  # matrices the size of the dense route's largest that autograd holds for a second derivative


@primitive
def sparse_loglik(v: np.ndarray, posterior: Conditioned) -> np.ndarray:
    """Of each row, where `posterior` was found at the entries v."""
    return posterior.loglik


def _scores(posterior: Conditioned) -> np.ndarray:
    """The gradient in v of each row."""
    return np.array([posterior.gradient(unit) for unit in np.eye(len(posterior.loglik))])


def _vjp(loglik: np.ndarray, v: np.ndarray, posterior: Conditioned) -> Callable[[np.ndarray], np.ndarray]:
    return lambda g: anp.dot(g, _scores(posterior)) if isbox(g) else posterior.gradient(g)


defvjp(sparse_loglik, _vjp)
defjvp(sparse_loglik, lambda dv, loglik, v, posterior: anp.dot(_scores(posterior), dv))


def is_traced_twice(v: np.ndarray) -> bool:
    return isbox(v) and isbox(getattr(v, "_value", None))


def require_second_derivatives(variables: int, observed: int, is_complex: bool) -> None:
    size = _TRACE * (16 if is_complex else 8) * variables * observed
    if size > DENSE_BYTES:
        raise LimitError(
            f"second derivatives of the log-likelihood of {observed:,} variables need the dense covariance and about "
            f"{size / 2**30:,.1f} GiB, past the limit of {DENSE_BYTES / 2**30:g} GiB; first derivatives have no such "
            "limit, and gs.fit gives the observed information"
        )
