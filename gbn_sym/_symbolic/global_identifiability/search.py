"""Deciding global identifiability: the local theorem first, then formulas, symmetries and twins."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import localcontext
from functools import partial
from typing import cast

import mpmath

from gbn_sym._checker import Exhausted, InvalidCertificate
from gbn_sym._core.errors import GbnError, listing, warn_of_rounding
from gbn_sym._core.model.structure import Coordinate

from ..budget import Budget, Undecided
from ..local_identifiability import identifiability
from ..local_identifiability.identifiability_proof import IdentifiabilityProof
from ..proof import rounding
from ..proof.certificate import Effect, Evidence, Question, Quotient
from ..proof.certify import checked
from ..proof.equations import Equations
from ..proof.observation import observations_of
from ..proof.proof import Theorem
from ..proof.reading import readings_of
from ..proof.setting import Setting
from ..proof.verdicts import UNKNOWN
from ..proof.witness import any_point
from .exploration import Exploration
from .formula_sheet import FormulaSheet
from .global_proof import Findings, GlobalProof
from .judgement import Judgement
from .precision import MP
from .relations import Relations
from .sheet_of import sheet_of
from .step_identities import steps_taken
from .symmetry import Symmetries

EFFORTS = (2000, 4000, 6000, 12_000, 25_000)  # products of coefficients in each attempt of a round of elimination


def prove(
    setting: Setting, target: Quotient | Effect | None, timeout: float, efforts: Sequence[int] = EFFORTS
) -> GlobalProof:
    """With no `efforts`, only signs and swaps are sought."""
    budget = Budget(timeout)
    return strengthen(identifiability.prove(setting, target, 0.7 * timeout), max(budget.left, 0), efforts)


def strengthen(local: IdentifiabilityProof, timeout: float, efforts: Sequence[int]) -> GlobalProof:
    """The global verdicts on the question that a local proof answers."""
    budget, members = Budget(timeout), local._members
    if local._theorem is None:
        return GlobalProof(None, local._unknown, members, Findings())
    try:
        with budget.share():
            found = Exploration(local._theorem, budget)
        found.run(efforts)
        try:
            theorem, judgement = _theorem(found, budget, 1.0 if found.twin is None else 0.6)
        except Exhausted as error:
            if found.twin is None:
                raise
            found.drop_twin(f"a twin was found, but in checking it {error}")
            theorem, judgement = _theorem(found, budget, 1.0)
        with Budget(max(budget.left, 5.0)).share():
            sheet = sheet_of(found.best.derivation, *judgement.settled, theorem.claim["target"])
            caveat = local.caveat or _caveat(found, sheet)
    except (InvalidCertificate, Undecided) as error:
        reason = "the global question is open" + (" too" if str(error) == local._unknown else f", as {error}")
        return GlobalProof(local._theorem, "; ".join(filter(None, (local._unknown, reason))), members, Findings())
    is_open = UNKNOWN in (judgement.verdict, *judgement.parameters.values())
    reason = "; ".join(filter(None, (local._unknown if is_open else "", judgement.reason)))
    bounded = dict.fromkeys(name for structure in theorem.structures for name in structure.annotations.bounds)
    if bounded and (found.symmetries or found.twin is not None):
        caveat = (
            caveat or f"the proof is of the model without its bounds on {listing(bounded)}, which may rule out twins"
        )
    findings = Findings(sheet, steps_taken(found.best), found.advice)
    return GlobalProof(replace(theorem, caveat=caveat), reason, members, findings)


def has_symmetry(setting: Setting, timeout: float) -> bool:
    """Whether signs or swaps are to be found, which is far quicker to see than to certify."""
    with suppress(Exhausted, Undecided), Budget(timeout).share():
        readings = readings_of(setting.structures)
        observations = observations_of(readings, setting.observed, setting.means)
        return bool(Symmetries(Relations(observations, any_point(readings), None)).fixing([]))
    return False


def _theorem(found: Exploration, budget: Budget, part: float) -> tuple[Theorem, Judgement]:
    local, relations, derivation = found.local, found.relations, found.best.derivation
    with budget.share(part):
        judgement = Judgement(found)
        for symmetry in found.symmetries:
            symmetry.establish(relations)
        evidence = local.certificate["evidence"] | Evidence(
            steps=derivation.written(derivation.behind(found.best.solved)),
            symmetries=[symmetry.written(relations) for symmetry in found.symmetries],
            twins=[found.twin.evidence] if found.twin else [],
        )
    asked = {key: local.claim[key] for key in ("observed", "means", "target", "combinations")}
    question = cast(Question, asked | {"kind": "global identifiability"})
    conclusion = {"verdict": judgement.verdict, "parameters": judgement.parameters, "local": local.claim["verdict"]}
    return checked(local.structures, question, evidence, conclusion, part * budget.left), judgement


def _caveat(found: Exploration, sheet: FormulaSheet) -> str:
    """The warning, if the formulas give other values once the model's computed floats are moved a little."""
    observations = found.relations.observations
    with localcontext(prec=rounding.DIGITS), suppress(GbnError):
        fields = rounding.fields([each.reading for each in observations], found.local.certificate)
        moments = [partial(_moment, [each.equations(field) for each in observations]) for field in fields]
        values = [sheet.solutions(moment)[0] for moment in moments]
        if not values or all(abs(x - values[1].get(name, x)) <= 1e-3 * (1 + abs(x)) for name, x in values[0].items()):
            return ""
    warn_of_rounding(rounding.TURNS, stacklevel=5)
    return rounding.TURNS


def _moment(equations: Sequence[Equations], k: int, a: Coordinate, b: Coordinate | None) -> tuple[mpmath.mpf, int]:
    index = equations[k].index
    return MP.mpf(str(equations[k].moment(index[a], None if b is None else index[b]) or 0)), 0
