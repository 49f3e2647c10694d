"""From evidence to a theorem. The checker derives its own conclusion, which must equal that of the prover."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

from gbn_sym._checker import certify
from gbn_sym._core.errors import warn_of_rounding
from gbn_sym._core.model.saving import certificate_model
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import AttemptFailed, Budget
from . import rounding
from .certificate import Certificate, ClosedForm, Evidence, Question
from .proof import Theorem
from .scalar_model import ScalarModel

_ROUNDING_SECONDS = 1.0  # the least time for the test of rounding, so that a proof that ends late still gets it


def add_solutions(evidence: Evidence, models: Sequence[ScalarModel], solutions: Mapping[str, ClosedForm]) -> None:
    """Record in the evidence, for each stationary start, its closed form or None if it was left unsolved."""
    if any(model.starts for model in models):
        evidence["solutions"] = [
            [solutions.get(model.auxiliary_names[step.key]) for step in model.starts] for model in models
        ]


def theorem_of(
    structures: Sequence[Structure],
    models: Sequence[ScalarModel],
    question: Question,
    evidence: Evidence,
    conclusion: Mapping[str, Json],
    budget: Budget,
    part: float = 1.0,
) -> Theorem:
    """Have the evidence checked, and warn if the verdict depends on the rounding of floats.

    `conclusion` holds the fields of the claim as the prover derived them. The checker gets `part` of the remaining
    time.
    """
    theorem = checked_theorem(structures, question, evidence, conclusion, part * budget.left)
    return replace(theorem, caveat=rounding_caveat(models, theorem.certificate, budget))


def rounding_caveat(models: Sequence[ScalarModel], certificate: Certificate, budget: Budget) -> str:
    """Warn if the verdict depends on the rounding of floats, and return that warning or the empty string."""
    with Budget(max(budget.left, _ROUNDING_SECONDS)).share():
        caveat = rounding.caveat(models, certificate)
    if caveat:
        warn_of_rounding(caveat, stacklevel=5)
    return caveat


@progress.stage("checking")
def checked_theorem(
    structures: Sequence[Structure],
    question: Question,
    evidence: Evidence,
    conclusion: Mapping[str, Json],
    seconds: float,
) -> Theorem:
    """The theorem that the checker derives from the evidence, with no test of rounding."""
    claim, document = certify(certificate_model(structures), question, evidence, seconds)
    for field, ours in {**question, **conclusion}.items():
        if claim.get(field) != ours:
            raise AttemptFailed(f"the prover and the checker disagree on the {field}, which is a fault in one of them")
    return Theorem(claim, cast(Certificate, document), structures, "")
