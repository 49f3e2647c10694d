"""Which coordinates of an experiment have a likelihood."""

from __future__ import annotations

from collections.abc import Container

from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.errors import ModelError, SingularError
from gbn_sym._core.model.structure import Coordinate, Nodes, Structure


def observed_of(experiment: Experiment) -> list[Coordinate]:
    observed = experiment.net._structure.observed(experiment.observed)
    if not experiment.net._structure.outcomes(observed):
        raise ModelError("no node is observed")
    return observed


def with_density(structure: Structure, nodes: Nodes | None, unknown: Container[str] | None = None) -> list[Coordinate]:
    """The observed coordinates. One that would give an unknown parameter exactly is refused, not left out."""
    for coordinate in structure.informative(nodes, unknown) if structure.constants else ():
        if coordinate in structure.constants:
            raise SingularError(
                f"{structure.unvarying(coordinate)}, and observing it gives infinite information on that; "
                "fix the offset, give the node some noise, or leave it out of the observed nodes"
            )
    return structure.observed(nodes)
