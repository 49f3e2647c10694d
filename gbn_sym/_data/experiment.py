"""A network with what is observed of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Experiment:
    """One of several experiments whose networks share parameters by name.

    `observed` defaults to the nodes that are not hidden. `data` and `n` are as for `gs.fit`; in `gs.fisher`,
    `weight` is this experiment's number of observations for each one counted.
    """

    net: Any
    data: Any = None
    observed: Any = None
    n: int | None = None
    weight: float = 1.0
