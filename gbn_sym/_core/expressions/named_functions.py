"""R's usual functions as expressions. Proofs treat them as unknown functions, but unlike Python's they can be saved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import ModelError
from .expr import Call, Expr

_NUMPY = {
    name: name
    for name in ("abs", "sign", "sin", "cos", "tan", "sinh", "cosh", "tanh", "log2", "log10", "log1p", "expm1")
}
_NUMPY |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_NUMPY |= {"min": "minimum", "max": "maximum"}
NAMES = (*_NUMPY, "pnorm", "qnorm", "dnorm", "plogis", "qlogis")


@dataclass(frozen=True)
class NamedFunction:
    """One of the functions in `NAMES`, in a form that autograd can differentiate."""

    name: str

    def __call__(self, *args: object) -> object:
        import autograd.numpy as anp
        from autograd.scipy import special

        if self.name in _NUMPY:
            return getattr(anp, _NUMPY[self.name])(*args)
        x = np.float64(1) * args[0]  # type: ignore[operator]
        match self.name:
            case "pnorm":
                return special.erfc(-x / math.sqrt(2)) / 2
            case "qnorm":
                return -math.sqrt(2) * special.erfcinv(2 * x)
            case "dnorm":
                return anp.exp(-x * x / 2) / math.sqrt(2 * math.pi)
        return special.expit(x) if self.name == "plogis" else special.logit(x)


def named_call(name: str, args: Sequence[Expr]) -> Expr:
    """Return the expression that applies one of the functions in `NAMES` to real scalars."""
    arity = 2 if name in ("min", "max") else 1
    if name not in NAMES or len(args) != arity:
        raise ModelError(f"there is no function {name}() of {len(args)} arguments")
    if any(arg.size != (1, 1) or arg.complex for arg in args):
        raise ModelError(f"{name}() takes real scalars")
    return Call(NamedFunction(name), tuple(args), (), name.encode(), False)
