"""The bounds on the work of an analysis, and the record of what they leave out.

The user did not ask for any one stage, so none may take long. The bounds are on sizes and on counted operations, which
makes the report the same on every machine.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from gbn_sym._core.limits import LARGE_ANALYSIS, SMALL_ANALYSIS
from gbn_sym._core.model.structure import shared_params
from gbn_sym._symbolic.budget import work_limit

from ..api.network import Network
from ..api.selected_network import population
from ..api.series import Series


class WorkBounds:
    """The size of a model, and a sentence in `left_out` for each thing that its analysis skipped or cut short.

    The size is the number of variables (the coordinates of all the nodes) plus the number of real parameters.
    """

    def __init__(self, nets: Sequence[Network | Series], steps: int = 1) -> None:
        if isinstance(first := nets[0], Series):
            params = first.params
        else:
            params = shared_params(population(net)[0] for net in nets if isinstance(net, Network))
        variables = steps * sum(sum(net.dims.values()) for net in nets)
        self.size = variables + sum(len(param.labels) for param in params.values())
        self.left_out: list[str] = []

    @property
    def is_large(self) -> bool:
        return self.size > LARGE_ANALYSIS

    def unless_small(self, operations: int) -> float:
        """Return this limit, or none for a small model, whose proof is worth the whole of its timeout."""
        return operations if self.size > SMALL_ANALYSIS else math.inf

    def leave_out(self, sentence: str) -> None:
        if sentence not in self.left_out:
            self.left_out.append(sentence)

    @contextmanager
    def limited(self, operations: float, what: str, call: str) -> Iterator[None]:
        """Limit the enclosed proofs. If the limit stops one, record that `call` does `what` in full."""
        with work_limit(operations) as account:
            yield
        if account.has_stopped_work:
            self.leave_out(f"{what} was cut short; {call} goes further.")
