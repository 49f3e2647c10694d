"""Asking for a proof that a fitted model has a gauge: a change of the parameters that leaves the law unchanged.

The prover is passed in as an argument, because the numeric side may not import the symbolic one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Protocol, TypeAlias, TypeVar

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import listing
from gbn_sym._core.limits import GAUGE_COORDINATES
from gbn_sym._core.model.structure import Coordinate, Structure
from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood, Observations


class GaugeProof(Protocol):
    """What a fit knows of a `gs.IdentifiabilityProof`."""

    verdict: str
    reason: str
    repair: list[str] | None

    @property
    def parameters(self) -> Mapping[str, str]: ...


ProofT = TypeVar("ProofT", bound=GaugeProof)

# It takes each experiment's network, and the sets of coordinates that each observes together.
Prover: TypeAlias = Callable[[list[Structure], list[list[list[Coordinate]]]], ProofT]


def prove_gauge(likelihood: Likelihood, prover: Prover[ProofT]) -> tuple[ProofT | None, list[str]]:
    """The proof and the notes on it. A model that is too large gets only a note."""
    experiments = likelihood.model.experiments
    size = sum(experiment.layout.size for experiment in experiments)
    if size > GAUGE_COORDINATES:
        return None, [
            f"no proof of a gauge was sought, because the model has {size:,} real variables, "
            f"past the limit of {GAUGE_COORDINATES:,}; gs.prove_identifiability has no such limit"
        ]
    proof = prover(
        [experiment.structure.with_input_variance() for experiment in experiments],
        list(map(patterns_of, experiments, likelihood.data)),
    )
    if proof.verdict == "unknown":
        return proof, [f"whether the model has a gauge was not decided: {proof.reason}"]
    if proof.verdict != "not identifiable":
        return proof, []
    note = "the model is proved not identifiable"
    if moved := [label for label, verdict in proof.parameters.items() if verdict == "not identifiable"]:
        note += f": a gauge moves {listing(moved)}"
    if proof.repair:
        note += f"; to repair it, fix {listing(proof.repair)}"
        note += " (a value other than the estimate may restrict the model, unless it only sets a scale)"
    return proof, [note]


def patterns_of(experiment: ExperimentLikelihood, data: Observations) -> list[list[Coordinate]]:
    """The sets of coordinates that are observed together.

    If every pair of columns is present in some row, the data determine all of K, and the one full set is equivalent.
    """
    if not isinstance(data, Moments):
        return [experiment.observed]
    masks = data._masks[:, : len(experiment.observed)]
    if (masks.T.astype(float) @ masks).all():
        return [experiment.observed]
    return [[c for c, present in zip(experiment.observed, mask) if present] for mask in masks]
