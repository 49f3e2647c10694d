"""Variables that linear equations define: reciprocals, and the moments of a stationary start."""

from __future__ import annotations

from typing import NamedTuple

from .poly import Poly


class Definition(NamedTuple):
    """As many relations as names. Each is zero, and is linear in these names given the earlier ones."""

    names: list[str]
    relations: list[Poly]
