"""From the search to a theorem: the constraints that were found are listed only once the checker has proved them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

from gbn_sym._checker import Exhausted, InvalidCertificate
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import Budget, Undecided
from ..proof.certificate import Certificate, ClosedForm, Evidence, Question
from ..proof.certify import add_solutions, checked_theorem, rounding_caveat
from ..proof.observation import ObservationScheme
from ..proof.proof import Theorem
from ..rings.flint_ring import FlintRing
from .moment_map import MomentMap
from .search import ConstraintSearch, Found

_SEARCH_SHARE = 0.5  # of the time, since checking a list takes about as long as finding it
_DIMENSION_SHARE = 0.2  # of the time, and part of the share of the search
_CHECKING_SHARE = 0.7  # of what remains, which leaves time to check a shorter list
_SHORTENING = 8  # each shorter list has this many times fewer constraints


@progress.stage("constraints")
def proved_constraints(
    scheme: ObservationScheme, degree: int | None, budget: Budget, minors_only: bool = False
) -> tuple[list[Found], Theorem | None, str]:
    """The constraints that are proved within the budget, their theorem, and the reason if some may be missing."""
    found: list[Found] = []
    missing: list[int | None] = []  # after none of the constraints, after one of them, and so on
    moments = None
    try:
        with budget.share(_SEARCH_SHARE):
            moments = MomentMap(scheme)
            _find_dimension(moments, budget)
            search = ConstraintSearch(moments, minors_only)
            missing.append(search.missing)
            for constraint in search.constraints(degree):
                found.append(constraint)
                missing.append(search.missing)
        bound = "are of too high a degree" if degree is None else f"were not found up to degree {degree}"
        reason = moments.limitation or f"the other constraints {bound}, or have irrational coefficients"
        reason = "only minors were sought" if minors_only else reason
    except (Exhausted, Undecided) as error:
        reason = str(error)
    if moments is None or not missing:
        return [], None, reason
    for size in _lengths(found):
        try:
            theorem = theorem_about(moments, found[:size], missing[size], budget, _CHECKING_SHARE)
            return found[:size], _with_caveat(moments, theorem, budget), "" if missing[size] == 0 else reason
        except (InvalidCertificate, Undecided) as error:
            reason = f"not all of the {len(found)} constraints that were found could be checked, as {error}"
    return [], None, reason


def _find_dimension(moments: MomentMap, budget: Budget) -> None:
    """Find the model's dimension, or else give up on completeness, so that time is left to find constraints."""
    try:
        with budget.share(_DIMENSION_SHARE):
            if not moments.limitation:
                moments.minor  # noqa: B018, since the value is cached
    except Exhausted as error:
        moments.limitation = f"the dimension of the model was not found, as {error}"


def _with_caveat(moments: MomentMap, theorem: Theorem, budget: Budget) -> Theorem:
    """Warn if the rounding of floats may have added dimensions to the model, and so have hidden constraints."""
    if moments.limitation:
        return theorem
    # The dimension is the rank of the Jacobian, so it is tested as a claim of that rank.
    claim: dict[str, Json] = {**theorem.claim, "rank": [len(moments.minor["rows"])], "parameters": {}, "target": None}
    evidence = cast(Evidence, {**moments.at, "minor": moments.minor})
    certificate: Certificate = {**theorem.certificate, "claim": claim, "evidence": evidence}
    return replace(theorem, caveat=rounding_caveat(moments.models, certificate, budget))


def _lengths(found: Sequence[Found]) -> Iterator[int]:
    """The lengths of the lists to check: all, then without the highest degree or most of it, and so on."""
    size = len(found)
    while size:
        yield size
        size = max(size // _SHORTENING, sum(each.degree < found[size - 1].degree for each in found))
    yield 0


def theorem_about(
    moments: MomentMap, found: Sequence[Found], missing: int | None, budget: Budget, part: float = 1.0
) -> Theorem:
    """The theorem that these constraints hold and, unless `missing` is None, that at most so many are missing."""
    scheme = moments.scheme
    question: dict[str, Json] = {"kind": "constraints", "observed": scheme.observed, "means": scheme.means}
    question["constraints"] = [each.written for each in found]
    at, minor = (None, None) if missing is None else (moments.at, moments.minor)
    evidence = cast(Evidence, {"cuts": [each.cut for each in found], "at": at, "minor": minor})
    solutions: dict[str, ClosedForm] = {}
    if any(each.cut is None for each in found):  # multiplying out needs each stationary start in closed form
        with budget.share(part):
            for model in (model for model in moments.models if model.starts):
                ring = FlintRing(model.all_variables, [model], solves=True)
                model.equations(ring, model.order, scheme.means)
                solutions |= ring.solutions
    add_solutions(evidence, moments.models, solutions)
    conclusion = {"missing": missing}
    return checked_theorem(scheme.structures, cast(Question, question), evidence, conclusion, part * budget.left)
