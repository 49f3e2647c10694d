"""Deciding local identifiability, of all parameters or of a function of them, for almost all values."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import cast

from gbn_sym._checker import Exhausted, InvalidCertificate
from gbn_sym._core.errors import listing
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import AttemptFailed, Budget, Undecided
from ..proof.certificate import Effect, Evidence, Gauge, Minor, Question, Quotient
from ..proof.certify import add_solutions, theorem_of
from ..proof.functions import invariant_monomials
from ..proof.jacobian import Jacobian
from ..proof.observation import labels_in_question, observations_of
from ..proof.proof import Theorem
from ..proof.reading import readings_of
from ..proof.reasons import opaque_reason, with_fixed_numbers
from ..proof.setting import Setting, by_role
from ..proof.verdicts import NO, UNKNOWN, YES
from ..proof.witness import Witness, admissible_points
from .gauges import Gauges
from .identifiability_proof import IdentifiabilityProof
from .rank import Rank

_CHECKABLE = 2e7  # products of terms, which keeps a certificate well inside the checker's own limits
_PRODUCTS_A_SECOND = 2e5  # of the whole budget, most of which the search needs
_MANY = 20  # gauges, past which they get little of the time if counting gives the rank without them


def prove(
    setting: Setting, target: Quotient | Effect | None, timeout: float, explain: bool = True
) -> IdentifiabilityProof:
    """Without `explain`, no gauges are sought where counting the moments already gives the verdict."""
    budget, theorem, reason = Budget(timeout), None, ""
    try:
        with budget.share():
            search = _RankSearch(setting, target, budget, explain)
            for point, kernels in admissible_points(search.readings):
                try:
                    theorem, reason = search.at(point, kernels)
                    break
                except Exhausted:
                    raise
                except (InvalidCertificate, AttemptFailed) as error:
                    reason = with_fixed_numbers(str(error), search.readings)
    except (InvalidCertificate, Undecided) as error:
        reason = str(error)
    if theorem:
        is_open = UNKNOWN in (theorem.claim["verdict"], *theorem.claim["parameters"].values())
        reason = (reason or opaque_reason(search.readings)) if is_open else ""
    return IdentifiabilityProof(theorem, reason, setting.members)


class _RankSearch:
    def __init__(self, setting: Setting, target: Quotient | Effect | None, budget: Budget, explain: bool) -> None:
        self.setting, self.budget, self.explain = setting, budget, explain
        self.question = Question(
            kind="identifiability", observed=setting.observed, means=setting.means, target=target, combinations=[]
        )
        self.readings = readings_of(setting.structures)
        self.observations = observations_of(self.readings, setting.observed, setting.means)
        self.labels = labels_in_question(self.readings, setting.means)
        if target is not None and "numerator" in target:
            quotient = cast(Quotient, target)
            names = {name for _, *term in quotient["numerator"] + quotient["denominator"] for name in term}
            seen = {*self.labels, *(setting.changes.get(label) for label in self.labels)}
            if unseen := sorted(names - seen):
                raise Undecided(f"{listing(unseen)} appears only in offsets, so the question needs means=True")
        self.moments = sum(observation.distinct() for observation in self.observations)

    def at(self, point: Witness, kernels: list[Json]) -> tuple[Theorem, str]:
        """The best theorem from this point, and what kept it from saying more."""
        evidence = Evidence(point=point.written, modulus=point.prime, noise_kernel=kernels)
        evidence |= Evidence(minor=Minor(rows=[], columns=[]), gauges=[], cover=None)
        add_solutions(evidence, self.readings, {})
        (reason, plain), question = self._gather(point, evidence), self.question.copy()
        if not reason:
            angles = {angle for reading in self.readings for angle in reading.angles}
            question["combinations"] = invariant_monomials(evidence["gauges"], angles, self.setting.changes)
        try:
            return self._conclude(question, evidence, 0.8), reason
        except Exhausted as error:
            reason = f"not every gauge was found, as {error}"
        add_solutions(evidence, self.readings, {})
        cheap = [gauge for gauge in plain if sum(map(len, gauge["vector"].values())) < 100]
        with suppress(Exhausted):  # keep what is cheap to check, or else the minor alone
            return self._conclude(self.question, evidence | Evidence(gauges=cheap[:20]), 0.8), reason
        return self._conclude(self.question, evidence | Evidence(gauges=[], cover=None), 1.0), reason

    def _gather(self, point: Witness, evidence: Evidence) -> tuple[str, list[Gauge]]:
        """Add the minor, and as many gauges as time allows.

        Returns the reason if those are not all, and the gauges that need no start to be solved.
        """
        labels, budget, rank, reason = self.labels, self.budget, None, ""
        jacobians = [Jacobian(observation, point.residues) for observation in self.observations]
        if all(observation.is_rational for observation in self.observations):
            rank = Rank(jacobians, labels, point.prime)
            evidence["minor"], moments, wanted = (
                rank.minor(by_role(self.setting.structures, labels)),
                rank.moments,
                rank.nullity,
            )
        else:  # there is no lower bound then, and only gauges that avoid the function can be shown
            moments = [(k, moment) for k, each in enumerate(self.observations) for moment in each.moments()]
            wanted = len(labels)
        if not wanted:
            return "", []
        if not self.explain and self.moments < len(labels):
            return "not every gauge was found, as none was asked for", []
        opaque = {label for observation in self.observations for label in observation.opaque}
        movable = [label for label in labels if label not in opaque]
        is_counted = len(labels) - wanted == self.moments and self.question["target"] is None
        share, checking = (0.08, 0.08) if is_counted and wanted > _MANY else (0.5, 1.0)
        allowance = min(_CHECKABLE, _PRODUCTS_A_SECOND * budget.left * checking)
        gauges = plain = written_out = Gauges(jacobians, movable, point, wanted, solves=True)
        searches: list[Callable[[], None]] = [
            gauges.search_locally,
            partial(gauges.search_directly, moments, allowance),
        ]
        if any(reading.starts for reading in self.readings):  # solving a start is the last resort
            gauges = plain = Gauges(jacobians, movable, point, wanted)
            searches.insert(0, gauges.search_locally)
        for search in searches:
            try:
                with budget.share(share):
                    if len(gauges.found) < wanted:
                        search()
            except Exhausted as error:
                reason = reason or f"not every gauge was found, as {error}"
            gauges = max(gauges, written_out, key=lambda each: len(each.found))
        evidence["gauges"] = gauges.found
        add_solutions(evidence, self.readings, gauges.solutions)
        if len(gauges.found) == wanted:
            return "", plain.found
        if rank and 0 < len(rank.moments) < self.moments < 500 and not any(each.defined for each in self.readings):
            with suppress(Exhausted), budget.share(0.2):
                evidence["cover"] = rank.cover()
        return reason if rank and reason else opaque_reason(self.readings), plain.found

    def _conclude(self, question: Question, evidence: Evidence, part: float) -> Theorem:
        """The minor bounds the rank from below; the gauges, the number of moments and a cover bound it from above."""
        labels, gauges, pivots = self.labels, evidence["gauges"], set(evidence["minor"]["columns"])
        low = len(pivots)
        high = min(len(labels) - len(gauges), self.moments) if evidence["cover"] is None else low
        is_full, is_complete = low == len(labels), low + len(gauges) == len(labels)
        verdict, target = YES if is_full else UNKNOWN, question["target"]
        if target is None and high < len(labels):
            verdict = NO
        if gauges or any(evidence["noise_kernel"]):
            from ..proof.identities import Identities  # which loads SymPy

            with self.budget.share(part / 2):
                identities = Identities(self.readings, question, evidence)
                identities.establish()
                if target is not None:
                    verdict = identities.verdict_on(target, is_complete, is_full)
        parameters = dict.fromkeys(labels, YES if is_complete else UNKNOWN)
        parameters |= {label: NO for gauge in gauges for label in gauge["vector"]}
        repair = [label for label in labels if label not in pivots] if low == high else None
        conclusion = {"verdict": verdict, "rank": [low, high], "parameters": parameters, "repair": repair}
        return theorem_of(self.setting.structures, self.readings, question, evidence, conclusion, self.budget, part)
