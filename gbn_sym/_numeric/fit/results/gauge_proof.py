"""Asking for a proof of a fit's gauge. The prover is handed in, since the fitting side may not import it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Protocol, TypeAlias, TypeVar

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import listing
from gbn_sym._core.limits import GAUGE_COORDINATES
from gbn_sym._core.model.structure import Coordinate, Structure
from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.part import Observations, Part


class GaugeProof(Protocol):
    """What a fit knows of a `gs.IdentifiabilityProof`."""

    verdict: str
    reason: str
    repair: list[str] | None

    @property
    def parameters(self) -> Mapping[str, str]: ...


ProofT = TypeVar("ProofT", bound=GaugeProof)

# From each experiment's network, and its sets of coordinates that are observed together.
Prover: TypeAlias = Callable[[list[Structure], list[list[list[Coordinate]]]], ProofT]


def prove_gauge(likelihood: Likelihood, prover: Prover[ProofT]) -> tuple[ProofT | None, list[str]]:
    """The proof, unless the model is too large to seek one, and the notes on it."""
    parts = likelihood.model.parts
    size = sum(part.layout.size for part in parts)
    if size > GAUGE_COORDINATES:
        return None, [
            f"no proof of a gauge was sought, because the model has {size:,} real variables, "
            f"past the limit of {GAUGE_COORDINATES:,}; gs.prove_identifiability has no such limit"
        ]
    proof = prover([part.structure.with_stand_ins() for part in parts], list(map(patterns_of, parts, likelihood.data)))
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


def patterns_of(part: Part, data: Observations) -> list[list[Coordinate]]:
    """One set stands for them all if every pair of columns is seen together somewhere."""
    if not isinstance(data, Moments):
        return [part.observed]
    masks = data._masks[:, : len(part.observed)]
    if (masks.T.astype(float) @ masks).all():
        return [part.observed]
    return [[c for c, present in zip(part.observed, mask) if present] for mask in masks]
