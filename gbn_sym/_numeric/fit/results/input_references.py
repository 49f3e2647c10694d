"""The saturated and baseline models of a network that has inputs."""

from __future__ import annotations

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.model.structure import Coordinate
from gbn_sym._numeric.likelihood.part import Observations, Part
from gbn_sym._numeric.likelihood.saturated_and_baseline import Reference, references

from ..regressors import independent_inputs


def references_given_inputs(part: Part, data: Observations) -> tuple[Reference, Reference]:
    """As lavaan's with fixed.x: the saturated model regresses every outcome on every input, the baseline on none."""
    structure = part.structure
    if not structure.inputs or not isinstance(data, Moments):
        return references(part, data)

    def of(columns: list[Coordinate]) -> tuple[Reference, Reference]:
        return references(part, data._subset(structure.real_coordinates(columns)))

    outcomes = structure.outcomes(part.observed)
    full, baseline = of(outcomes)
    if inputs := independent_inputs(structure, data, structure.inputs):
        joint, own = of(inputs + outcomes)[0], of(inputs)[0]
        full = Reference(joint.loglik - own.loglik, joint.parameters - own.parameters)
    return full, baseline
