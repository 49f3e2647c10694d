"""A node's new equation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Mechanism:
    """A node's new equation, for `net.do`. With no parents it is the distribution N(offset, noise)."""

    parents: Any = None
    noise: Any = 0
    offset: Any = None
