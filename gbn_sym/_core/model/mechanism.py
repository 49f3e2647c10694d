"""A node's new equation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..expressions.expr import ExprLike
from .structure import Coordinate, Nodes


@dataclass(frozen=True, kw_only=True)
class Mechanism:
    """A node's new equation, for `net.do`. With no parents it is the distribution N(offset, noise).

    Args:
        parents: The edge from each node or single coordinate; a list of names makes free edges.
        noise: The covariance of its innovation. There is none by default, and None makes a free one.
        offset: Its constant term.

    Returns:
        A record with those attributes.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ 2*x; y ~~ 1*y")
    >>> trial = net.do({"x": gs.Mechanism(offset=1, noise=3)}).at()
    >>> trial.mean("y").item(), trial.cov("y").item()
    (2.0, 13.0)
    """

    parents: Mapping[str, ExprLike | None] | Mapping[Coordinate, ExprLike | None] | Nodes | None = None
    noise: ExprLike | None = 0
    offset: ExprLike | None = None
