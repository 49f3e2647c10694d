"""Structured expressions: partly fixed matrices, diagonals, phase profiles and Python functions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import ModelError
from .expr import Constant, Expr, as_expr, elementwise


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
