"""The value of an expression at a fixed, unremarkable point."""

from __future__ import annotations

import zlib

import numpy as np

from .evaluate import evaluate
from .expr import Expr
from .floats import Floats
from .param import Param, params_of


def probe(expr: Expr, carried: bool = False) -> np.ndarray:
    """An expression's value at a fixed, unremarkable point. It shows zeros and asymmetry."""
    values = {p.name: p.carried.data if carried and p.carried is not None else unremarkable(p) for p in params_of(expr)}
    with np.errstate(all="ignore"):
        return np.asarray(evaluate(expr, Floats(), values))


def unremarkable(param: Param) -> np.ndarray:
    rng = np.random.default_rng(zlib.crc32(param.name.encode(errors="replace")))
    value = param.from_coordinates(rng.uniform(0.2, 0.8, len(param.slots)))
    return value if param.kind == "free" else (value + param.rows * np.eye(param.rows)) / (param.rows + 1)
