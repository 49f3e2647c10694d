"""A Python function as an expression."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from weakref import WeakValueDictionary

import autograd.numpy as anp
import numpy as np

from ..errors import GbnError, ModelError
from .expr import Call, ExprLike, as_expr
from .floats import probe


class _Callee:
    """A Python function with a unique tag for the keys of expressions.

    Neither a name nor an address would do: two functions may print alike, and Python reuses addresses.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self.function = function
        self.tag = uuid.uuid4().bytes

    def __call__(self, *args: object) -> object:
        return self.function(*args)


_CALLEES: WeakValueDictionary[int, _Callee] = WeakValueDictionary()


class Function(Call):
    """A differentiable function of expressions, written with `autograd.numpy`.

    Args:
        function: It receives each argument in its declared shape. It is called once here to learn the shape of its
            result, at the values that the parameters carry or else at values between 0 and 1.
        *args: The parameters, or other expressions, that it is called with.

    Returns:
        A `gs.Expr`. A network that holds one cannot be saved, and proofs treat it as an unknown function, unless it is
        NumPy's or autograd's `exp`, `log` or `sqrt` of a real argument.

    >>> import gbn_sym as gs
    >>> import autograd.numpy as anp
    >>> net = gs.Network()
    >>> net.add_node("x", noise=1)
    >>> net.add_node("y", parents={"x": gs.Function(anp.tanh, gs.Param("w"))}, noise=1)
    >>> round(net.at({"w": 1}).effect("x", "y").item(), 4)
    0.7616
    """

    def __init__(self, function: Callable[..., object], *args: ExprLike) -> None:
        if not callable(function) or not args:
            raise ModelError("gs.Function takes a function and then the parameters that it is called with")
        inputs = tuple(as_expr(arg) for arg in args)
        known = [name for name in ("exp", "log", "sqrt") if function in (getattr(np, name), getattr(anp, name))]
        if known and len(inputs) == 1 and not inputs[0].complex:
            # The operation takes the function's name, so that proofs and saved models recognise it.
            super().__init__(getattr(np, known[0]), inputs, inputs[0].shape, b"", False, op=known[0])
            return
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(function(*[probe(a, carried=True).reshape(a.shape)[()] for a in inputs]))
            if result.ndim > 2 or result.dtype.kind not in "biufc":
                raise TypeError(f"it returned {result!r:.60}")
        except GbnError:
            raise
        except Exception as error:
            name = getattr(function, "__name__", "given")
            raise ModelError(f"the function {name} does not give a number or matrix: {error}") from error
        callee = _CALLEES.setdefault(id(function), _Callee(function))
        super().__init__(callee, inputs, result.shape, callee.tag, result.dtype.kind == "c")
