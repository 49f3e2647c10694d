"""A Python function as an expression."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from .._errors import GbnError, ModelError
from .expr import Expr, as_expr
from .probe import probe


class _Callee:
    """One Python function, under a tag that no other gets, however alike they print and whatever address it reuses."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.tag = function, uuid.uuid4().bytes

    def __call__(self, *args: Any) -> Any:
        return self.function(*args)


_CALLEES: WeakValueDictionary[int, _Callee] = WeakValueDictionary()


class Function(Expr):
    """Any differentiable function of expressions, written with `autograd.numpy`.

    `function` receives each argument in its declared shape. It is called once here to learn the shape of its
    result, at the values that the parameters carry or else at values between 0 and 1.
    """

    def __init__(self, function: Callable[..., Any], *args: Any) -> None:
        if not callable(function) or not args:
            raise ModelError("gs.Function takes a function and then the parameters that it is called with")
        inputs = tuple(as_expr(arg) for arg in args)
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
        super().__init__("call", inputs, result.shape, callee, callee.tag)
        self.degree, self.complex = math.inf, result.dtype.kind == "c"
