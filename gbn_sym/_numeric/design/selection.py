"""The result of choosing sensors."""

from __future__ import annotations

import math
from dataclasses import dataclass

from gbn_sym._core.errors import listing
from gbn_sym._core.model.structure import Coordinate
from gbn_sym._core.utilities.text_tables import Summarised

from ..fisher.fisher import Fisher

CRITERIA = {"D": "log-determinant", "A": "trace", "E": "largest eigenvalue"}


@dataclass(frozen=True, repr=False)
class Selection(Summarised):
    """What `gs.select_sensors` returns.

    Attributes:
        nodes: the chosen candidates, in the order in which they were offered.
        criterion: "D", "A" or "E".
        value: that criterion of the bound for one observation. Lower is better, and infinite means a gauge.
        method: "exhaustive", which finds the best set, or "greedy", which need not.
        fisher: the information that these sensors give.

    >>> import gbn_sym as gs
    >>> net = gs.models.skip()
    >>> chosen = gs.select_sensors(net, None, net.observed, budget=3)
    >>> chosen.nodes, chosen.method, chosen.fisher.sample_size(0.01)
    (['y1', 'y3', 'y5'], 'exhaustive', 2511)
    """

    nodes: list[str | Coordinate]
    criterion: str
    value: float
    method: str
    fisher: Fisher

    def summary(self) -> str:
        """The sensors, how they were found and their criterion, as text."""
        optimal = "the best set" if self.method == "exhaustive" else "which need not be the best set"
        text = f"{listing(self.nodes, 30)} by {self.method} search ({optimal})\n"
        text += f"{self.criterion}-criterion ({CRITERIA[self.criterion]} of the bound): {self.value:.6g}"
        if math.isinf(self.value):
            text += f"\nthese sensors do not determine {listing(self.fisher.unidentified)}"
        return text
