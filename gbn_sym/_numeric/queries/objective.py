"""Calling a user's function of a law, which autograd is to differentiate."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox

from gbn_sym._core.errors import ModelError

_ADVICE = "write it with the law's queries, law.params and autograd.numpy, and without float(), numpy or math"


def scalar_of(function: Callable[..., float], law: object, what: str, is_traced: bool) -> float:
    """Call the function on the law, and check that it returns one real number.

    `what` names the function in errors. If autograd traces the law, the result must depend on the parameters.
    """
    try:
        result = function(law)
    except (TypeError, ValueError) as error:
        if is_traced and ("ArrayBox" in str(error) or "with a sequence" in str(error)):
            raise ModelError(f"autograd cannot follow the {what} ({error}); {_ADVICE}") from error
        raise
    plain = np.asarray(getval(result))
    if plain.dtype.kind not in "biufc" or plain.size != 1:
        found = f"an array of shape {plain.shape}" if plain.size != 1 else type(getval(result)).__name__
        raise ModelError(f"the {what} must return one number, not {found}")
    if abs(plain.imag) > 1e-9 * np.maximum(abs(plain.real), 1):
        raise ModelError(f"the {what} must be real, but it is {plain.item():.4g}")
    if is_traced and not isbox(result):
        raise ModelError(f"the {what} has no gradient in the parameters; {_ADVICE}, and smooth any comparison")
    return cast(float, anp.real(anp.sum(result)) * 1.0)
