"""From evidence to a theorem: the prover's conclusion must be the checker's too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

from gbn_sym._checker import certify
from gbn_sym._core.errors import warn_of_rounding
from gbn_sym._core.model.saving import certificate_model
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import AttemptFailed, Budget
from . import rounding
from .certificate import Certificate, ClosedForm, Evidence, Question
from .proof import Theorem
from .reading import Reading


def add_solutions(evidence: Evidence, readings: Sequence[Reading], solutions: Mapping[str, ClosedForm]) -> None:
    """Algebraic evidence about models with stationary starts says which of those it has written out."""
    if any(reading.starts for reading in readings):
        evidence["solutions"] = [[solutions.get(r.defined[step.key]) for step in r.starts] for r in readings]


def theorem_of(
    structures: Sequence[Structure],
    readings: Sequence[Reading],
    question: Question,
    evidence: Evidence,
    conclusion: Mapping[str, Json],
    budget: Budget,
    part: float = 1.0,
) -> Theorem:
    """`conclusion` holds the fields of the claim as the prover derived them. The checker gets `part` of the time."""
    theorem = checked(structures, question, evidence, conclusion, part * budget.left)
    with Budget(max(budget.left, 1.0)).share():
        caveat = rounding.caveat(readings, theorem.certificate)
    if caveat:
        warn_of_rounding(caveat, stacklevel=4)
    return replace(theorem, caveat=caveat)


def checked(
    structures: Sequence[Structure],
    question: Question,
    evidence: Evidence,
    conclusion: Mapping[str, Json],
    seconds: float,
) -> Theorem:
    """As yet without a caveat on rounding."""
    claim, document = certify(certificate_model(structures), question, evidence, seconds)
    for field, ours in {**question, **conclusion}.items():
        if claim.get(field) != ours:
            raise AttemptFailed(f"the prover and the checker disagree on the {field}, which is a fault in one of them")
    return Theorem(claim, cast(Certificate, document), structures, "")
