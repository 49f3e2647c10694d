"""Structured expressions: partly fixed matrices, diagonals and phase profiles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import ModelError
from .expr import Constant, Expr, ExprLike, as_expr, elementwise


def matrix(entries: ExprLike | Sequence[object]) -> Expr:
    """A matrix of which some entries are fixed and others free.

    Args:
        entries: Nested lists of numbers, scalar expressions or blocks.

    Returns:
        The expression. A flat list gives a vector.

    >>> import gbn_sym as gs
    >>> loadings = gs.matrix([[1, 0], [gs.Param("a"), 0], [0, gs.Param("b")]])
    >>> loadings.shape, loadings.params
    ((3, 2), (a, b))
    """
    return as_expr(entries)


def diag(entries: ExprLike | Sequence[object]) -> Expr:
    """A diagonal matrix.

    Args:
        entries: Its diagonal: a vector expression, or a list of numbers and scalar expressions.

    Returns:
        The square expression, with exact zeros off the diagonal.

    >>> import gbn_sym as gs
    >>> net = gs.Network()
    >>> net.add_node("x", 2, noise=gs.diag([gs.Covariance("s"), 3]))
    >>> net.at({"s": 2}).cov("x").tolist()
    [[2.0, 0.0], [0.0, 3.0]]
    """
    vector = as_expr(entries)
    if 1 not in vector.size:
        raise ModelError(f"diag needs a vector, not shape {vector.shape}")
    column = vector if vector.columns == 1 else vector.T
    return Constant(np.eye(column.rows)) * (column @ Constant(np.ones((1, column.rows))))


def phase(angles: ExprLike) -> Expr:
    """exp(i * angles), entry by entry. `diag(phase(theta))` is a unit-modulus phase profile.

    Args:
        angles: A real expression, in radians.

    Returns:
        A complex expression of the same shape, for a complex network.

    >>> import gbn_sym as gs
    >>> net = gs.Network(complex=True)
    >>> net.add_node("x", noise=1)
    >>> net.add_node("y", parents={"x": gs.phase(gs.Param("t"))}, noise=1)
    >>> net.symbolic().cov("y")
    Matrix([[2]])
    """
    expr = as_expr(angles)
    if expr.complex:
        raise ModelError("the angles of a phase must be real")
    return elementwise("phase", expr)
