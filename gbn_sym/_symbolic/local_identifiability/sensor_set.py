"""The fewest sensors that provably make parameters identifiable."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from gbn_sym._core.errors import ModelError, listing
from gbn_sym._core.expressions.param import Coordinates, ParamNames
from gbn_sym._core.limits import PROVED_SENSORS
from gbn_sym._core.model.structure import Coordinate, listed
from gbn_sym._core.series.diffuse_start import Undetermined
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.text_tables import Summarised

from ..proof.observation import ObservationScheme
from ..proof.verdicts import NO, UNKNOWN, YES, joint_verdict
from .identifiability import prove
from .identifiability_proof import IdentifiabilityProof

Sensor = str | Coordinate  # a node or a coordinate that could be observed
_Attempt = Callable[[Sequence[Sensor]], tuple[str, IdentifiabilityProof]]  # the verdict on the targets, and its proof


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


@progress.stage("choosing sensors")
def minimal_sensors(
    scheme_of: Callable[[Sequence[Sensor]], ObservationScheme],
    coordinates: Coordinates,
    candidates: Sequence[Sensor],
    targets: ParamNames | None,
    timeout: float,
) -> SensorSet:
    """A small set of the candidates from which the `targets`, or else all parameters, are locally identifiable.

    `scheme_of` says what is observed with a set of sensors. All the proofs together share `timeout`.
    """
    end = time.monotonic() + timeout
    candidates = list(dict.fromkeys(listed(candidates)))
    wanted = None if targets is None else [coordinates.labels[a] for a in coordinates.select(targets)]
    if not candidates:
        raise ModelError("there are no candidate sensors")

    def attempt(nodes: Sequence[Sensor]) -> tuple[str, IdentifiabilityProof]:
        try:
            proof = prove(scheme_of(nodes), None, max(end - time.monotonic(), 0), wanted is not None)
        except Undetermined as error:
            return UNKNOWN, IdentifiabilityProof(None, str(error), {})
        verdicts = {proof.verdict} if wanted is None else {proof.parameters.get(label, NO) for label in wanted}
        return joint_verdict(verdicts), proof

    verdict, best = attempt(candidates)
    if verdict != YES:
        return SensorSet(None, best, minimal=False, smallest=False)
    found = _drop_one_by_one(attempt, candidates, best, end)
    assert found.nodes is not None
    if len(found.nodes) == 1:
        return replace(found, smallest=True)
    if found.minimal and len(candidates) <= PROVED_SENSORS:
        return _try_all_smaller_sets(attempt, candidates, found.nodes, found.proof)
    return found


def _drop_one_by_one(attempt: _Attempt, chosen: list[Sensor], best: IdentifiabilityProof, end: float) -> SensorSet:
    """Drop each sensor that the others can do without, from the last to the first, until the time `end`.

    Fewer sensors never identify more, so one pass is enough.
    """
    minimal = True
    for sensor in chosen[::-1]:
        rest = [other for other in chosen if other != sensor]
        if not rest:
            continue
        verdict = UNKNOWN
        if time.monotonic() < end:
            verdict, proof = attempt(rest)
            if verdict == YES:
                chosen, best = rest, proof
        if verdict == UNKNOWN or time.monotonic() >= end:
            minimal = False
    return SensorSet(chosen, best, minimal, smallest=False)


def _try_all_smaller_sets(
    attempt: _Attempt, candidates: list[Sensor], chosen: list[Sensor], best: IdentifiabilityProof
) -> SensorSet:
    """Replace the chosen set by one with a sensor fewer, until every such set is proved not to be enough."""
    while len(chosen) > 1:
        for fewer in combinations(candidates, len(chosen) - 1):
            verdict, proof = attempt(list(fewer))
            if verdict == YES:
                chosen, best = list(fewer), proof
                break
            if verdict == UNKNOWN:
                return SensorSet(chosen, best, minimal=False, smallest=False)
        else:
            break
    return SensorSet(chosen, best, minimal=True, smallest=True)
