"""The fewest sensors that provably make parameters identifiable."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

from gbn_sym._core.errors import ModelError, listing
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.expressions.param import ParamNames
from gbn_sym._core.limits import PROVED_SENSORS
from gbn_sym._core.model.structure import Coordinate, listed
from gbn_sym._core.series.diffuse_start import Undetermined
from gbn_sym._core.utilities.text_tables import Summarised

from ..proof.setting import Setting
from ..proof.verdicts import NO, UNKNOWN, YES, joint_verdict
from .identifiability import prove
from .identifiability_proof import IdentifiabilityProof

Sensor = str | Coordinate


@dataclass(frozen=True, repr=False)
class SensorSet(Summarised):
    """What `gs.minimal_sensors` returns.

    Attributes:
        nodes: the chosen candidates; None if no set was proved to do.
        proof: of identifiability from those nodes.
        minimal: whether it is proved that none can be dropped.
        smallest: whether it is proved that no fewer will do.

    >>> import gbn_sym as gs
    >>> found = gs.minimal_sensors(gs.models.chain(3), ["y1", "y2", "y3"])
    >>> found.nodes, found.smallest
    (['y1', 'y2'], True)
    """

    nodes: list[Sensor] | None
    proof: IdentifiabilityProof
    minimal: bool
    smallest: bool

    def summary(self) -> str:
        """The sensors and their proof, in words."""
        if self.nodes is None:
            return f"No set of these sensors was proved to be enough.\n{self.proof.summary()}"
        extent = "none can be dropped" if self.minimal else "fewer may do"
        if self.smallest:
            extent = "no fewer will do"
        return f"Sensors {listing(self.nodes, 30)} ({extent}).\n{self.proof.summary()}"


def minimal_sensors(
    setting_of: Callable[[Sequence[Sensor]], Setting],
    coordinates: Coordinates,
    candidates: Sequence[Sensor],
    targets: ParamNames | None,
    timeout: float,
) -> SensorSet:
    end = time.monotonic() + timeout
    candidates = list(dict.fromkeys(listed(candidates)))
    wanted = None if targets is None else [coordinates.labels[a] for a in coordinates.select(targets)]
    if not candidates:
        raise ModelError("there are no candidate sensors")

    def attempt(nodes: Sequence[Sensor]) -> tuple[str, IdentifiabilityProof]:
        try:
            proof = prove(setting_of(nodes), None, max(end - time.monotonic(), 0), wanted is not None)
        except Undetermined as error:
            return UNKNOWN, IdentifiabilityProof(None, str(error), {})
        verdicts = {proof.verdict} if wanted is None else {proof.parameters.get(label, NO) for label in wanted}
        return joint_verdict(verdicts), proof

    verdict, best = attempt(candidates)
    if verdict != YES:
        return SensorSet(None, best, False, False)
    chosen, minimal = candidates, True
    for name in reversed(candidates):  # fewer sensors never identify more, so one pass is enough
        if (rest := [other for other in chosen if other != name]) and time.monotonic() < end:
            verdict, proof = attempt(rest)
            chosen, best = (rest, proof) if verdict == YES else (chosen, best)
            minimal &= verdict != UNKNOWN
        minimal &= not rest or time.monotonic() < end
    smallest = len(chosen) == 1 or (len(candidates) <= PROVED_SENSORS and minimal)
    while smallest and len(chosen) > 1:
        for fewer in combinations(candidates, len(chosen) - 1):
            verdict, proof = attempt(list(fewer))
            if verdict == YES:
                chosen, best = list(fewer), proof
                break
            if verdict == UNKNOWN:
                return SensorSet(chosen, best, False, False)
        else:
            break
    return SensorSet(chosen, best, minimal, smallest)
