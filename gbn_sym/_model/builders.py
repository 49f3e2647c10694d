"""Structured expressions: partly fixed matrices, diagonals, phase profiles and Python functions."""

from __future__ import annotations

import math
import uuid
import zlib
from collections.abc import Callable
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from .._errors import GbnError, ModelError
from .evaluate import Floats, evaluate
from .expr import Constant, Expr, as_expr, elementwise
from .params import Param


def matrix(entries: Any) -> Expr:
    """A matrix from nested lists of numbers, scalar expressions or blocks: `matrix([[1, a], [0, b]])`."""
    return as_expr(entries)


def diag(entries: Any) -> Expr:
    """The diagonal matrix with a vector expression, or a list of scalars, on its diagonal."""
    vector = as_expr(entries)
    if 1 not in vector.size:
        raise ModelError(f"diag needs a vector, not shape {vector.shape}")
    column = vector if vector.columns == 1 else vector.T
    return Constant(np.eye(column.rows)) * (column @ Constant(np.ones((1, column.rows))))


def phase(angles: Any) -> Expr:
    """exp(i * angles), entry by entry. `diag(phase(theta))` is a unit-modulus phase profile."""
    angles = as_expr(angles)
    if angles.complex:
        raise ModelError("the angles of a phase must be real")
    return elementwise("phase", angles)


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


def probe(expr: Expr, carried: bool = False) -> np.ndarray:
    """An expression's value at a fixed, unremarkable point. It shows zeros and asymmetry."""
    values = {p.name: p.carried.data if carried and p.carried is not None else unremarkable(p) for p in expr.params}
    with np.errstate(all="ignore"):
        return np.asarray(evaluate(expr, Floats(), values))


def unremarkable(param: Param) -> np.ndarray:
    rng = np.random.default_rng(zlib.crc32(param.name.encode(errors="replace")))
    value = param.from_coordinates(rng.uniform(0.2, 0.8, len(param.slots)))
    return value if param.kind == "free" else (value + param.rows * np.eye(param.rows)) / (param.rows + 1)
