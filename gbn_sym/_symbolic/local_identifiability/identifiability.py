"""The proof of local identifiability, of all parameters or of a function of them, for almost all values.

At a point where the rank of the Jacobian of the moments is locally constant, the parameters are locally identifiable
exactly if that rank is full (Rothenberg 1971). The Jacobian is rational, so its rank is the same at almost all values.
A minor that is nonzero at one admissible point bounds that rank from below. Three things bound it from above: the
gauges, the number of moments, and the pattern of zeros in the Jacobian.

Reference: Rothenberg (1971), Identification in parametric models, Econometrica 39, 577-591.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import cast

from gbn_sym._checker import Exhausted, InvalidCertificate
from gbn_sym._core.errors import listing
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import AttemptFailed, Budget, Undecided
from ..proof.certificate import Effect, Evidence, Gauge, Minor, Question, Quotient
from ..proof.certify import add_solutions, theorem_of
from ..proof.jacobian import Jacobian
from ..proof.observation import Moment, ObservationScheme, in_fixing_order, labels_in_question, observed_moments
from ..proof.points import ExactPoint, admissible_points
from ..proof.proof import Theorem
from ..proof.reasons import explain_failure, unknown_function_reason
from ..proof.scalar_model import scalar_models
from ..proof.verdicts import NO, UNKNOWN, YES
from .gauges import GaugeSearch
from .identifiability_proof import IdentifiabilityProof
from .invariants import invariant_monomials
from .rank import JacobianRank

# The work of checking the gauges, in products of terms, is limited in two ways.
_CHECKABLE = 2e7  # which keeps a certificate well inside the checker's own limits
_PRODUCTS_PER_SECOND = 2e5  # of the remaining time, most of which the search itself needs

_SEARCH_SHARE = 0.5  # of the remaining time for each search, which leaves time for the next one and for the checker
# If counting the moments already gives the rank, gauges only explain it. Many of them then get little of the time.
_MANY_GAUGES, _EXPLAINING_SHARE = 20, 0.08
_COVER_SHARE, _COVER_MOMENTS = 0.2, 500  # a cover needs every row of the Jacobian, so it is sought only if they are few
_CHECKING_SHARE = 0.8  # which leaves time to fall back on less evidence
_CHEAP_TERMS, _CHEAP_GAUGES = 100, 20  # the size and the number of the gauges that such a fallback keeps


@progress.stage("local proof")
def prove(
    scheme: ObservationScheme, target: Quotient | Effect | None, timeout: float, explain: bool = True
) -> IdentifiabilityProof:
    """Decide whether `target` is locally identifiable or, if it is None, whether all the parameters are.

    Without `explain`, no gauges are sought where there are fewer moments than parameters, which decides the verdict.
    """
    budget, theorem, reason = Budget(timeout), None, ""
    try:
        with budget.share():
            search = _RankSearch(scheme, target, budget, explain)
            for point, kernels in admissible_points(search.models):
                try:
                    theorem, reason = search.at(point, kernels)
                    break
                except Exhausted:  # a kind of InvalidCertificate, but no other point can help
                    raise
                except (InvalidCertificate, AttemptFailed) as error:
                    reason = explain_failure(str(error), search.models)
    except (InvalidCertificate, Undecided) as error:
        reason = str(error)
    if theorem:
        if UNKNOWN not in (theorem.claim["verdict"], *theorem.claim["parameters"].values()):
            reason = ""
        elif not reason:
            reason = unknown_function_reason(search.models)
    return IdentifiabilityProof(theorem, reason, scheme.members)


class _RankSearch:
    """The search for evidence on the rank of the Jacobian, for one question at any admissible point."""

    def __init__(
        self, scheme: ObservationScheme, target: Quotient | Effect | None, budget: Budget, explain: bool
    ) -> None:
        self.scheme, self.budget, self.explain = scheme, budget, explain
        self.question = Question(
            kind="identifiability", observed=scheme.observed, means=scheme.means, target=target, combinations=[]
        )
        self.models = scalar_models(scheme.structures)
        self.observations = observed_moments(self.models, scheme.observed, scheme.means)
        self.labels = labels_in_question(self.models, scheme.means)
        if target is not None and "numerator" in target:
            quotient = cast(Quotient, target)
            names = {name for _, *term in quotient["numerator"] + quotient["denominator"] for name in term}
            seen = {*self.labels, *(scheme.substitutions.get(label) for label in self.labels)}
            if unseen := sorted(names - seen):
                raise Undecided(f"{listing(unseen)} appears only in offsets, so the question needs means=True")
        self.moment_count = sum(observation.count_varying() for observation in self.observations)

    def at(self, point: ExactPoint, noise_kernels: list[Json]) -> tuple[Theorem, str]:
        """The strongest theorem that this point gives in the time, and the reason if it could have said more."""
        evidence = Evidence(point=point.written, modulus=point.prime, noise_kernel=noise_kernels)
        evidence |= Evidence(minor=Minor(rows=[], columns=[]), gauges=[], cover=None)
        add_solutions(evidence, self.models, {})
        reason, unsolved_gauges = self._add_evidence(point, evidence)
        question = self.question.copy()
        if not reason:
            angles = {angle for model in self.models for angle in model.angles}
            question["combinations"] = invariant_monomials(evidence["gauges"], angles, self.scheme.substitutions)
        try:
            return self._conclude(question, evidence, _CHECKING_SHARE), reason
        except Exhausted as error:
            reason = f"not every gauge was found, as {error}"
        # The evidence was too much to check. Keep the gauges that are cheap or, failing that, the minor alone.
        add_solutions(evidence, self.models, {})
        cheap = [gauge for gauge in unsolved_gauges if sum(map(len, gauge["vector"].values())) < _CHEAP_TERMS]
        with suppress(Exhausted):
            fallback = evidence | Evidence(gauges=cheap[:_CHEAP_GAUGES])
            return self._conclude(self.question, fallback, _CHECKING_SHARE), reason
        return self._conclude(self.question, evidence | Evidence(gauges=[], cover=None), 1.0), reason

    def _add_evidence(self, point: ExactPoint, evidence: Evidence) -> tuple[str, list[Gauge]]:
        """Add the minor to the evidence, and as many gauges as time allows.

        Returns the reason if gauges are missing, and the gauges that need no stationary start in closed form.
        """
        labels = self.labels
        jacobians = [Jacobian(observation, point.residues) for observation in self.observations]
        rank = None
        if all(observation.is_rational for observation in self.observations):
            rank = JacobianRank(jacobians, labels, point.prime)
            evidence["minor"] = rank.minor(in_fixing_order(self.scheme.structures, labels))
            moments, wanted = rank.moments, rank.nullity
        else:  # an unknown function allows no lower bound, and only the gauges that avoid it can be shown
            moments = [(k, moment) for k, each in enumerate(self.observations) for moment in each.moments()]
            wanted = len(labels)
        if not wanted:
            return "", []
        if not self.explain and self.moment_count < len(labels):
            return "not every gauge was found, as none was asked for", []

        best, unsolved, reason = self._search_gauges(jacobians, point, moments, wanted)
        evidence["gauges"] = best.found
        add_solutions(evidence, self.models, best.solutions)
        if len(best.found) == wanted:
            return "", unsolved.found
        is_polynomial = not any(model.auxiliary_names for model in self.models)
        if rank and is_polynomial and 0 < len(rank.moments) < self.moment_count < _COVER_MOMENTS:
            with suppress(Exhausted), self.budget.share(_COVER_SHARE):
                evidence["cover"] = rank.cover()
        if not (rank and reason):
            reason = unknown_function_reason(self.models)
        return reason, unsolved.found

    @progress.stage("gauges")
    def _search_gauges(
        self, jacobians: list[Jacobian], point: ExactPoint, moments: list[tuple[int, Moment]], wanted: int
    ) -> tuple[GaugeSearch, GaugeSearch, str]:
        """Run the searches for gauges, the cheapest first, until `wanted` are found.

        Returns the search that found most, the one that solved no stationary start, and the reason if one was cut off.
        """
        excluded = {label for observation in self.observations for label in observation.in_unknown_functions}
        movable = [label for label in self.labels if label not in excluded]
        is_counted = len(self.labels) - wanted == self.moment_count and self.question["target"] is None
        search_share, checking_share = _SEARCH_SHARE, 1.0
        if is_counted and wanted > _MANY_GAUGES:
            search_share = checking_share = _EXPLAINING_SHARE
        allowance = min(_CHECKABLE, _PRODUCTS_PER_SECOND * self.budget.left * checking_share)

        solving = GaugeSearch(jacobians, movable, point, wanted, solves=True)
        stages: list[Callable[[], None]] = [
            solving.search_edge_by_edge,
            partial(solving.search_in_jacobian, moments, allowance),
        ]
        unsolved = solving
        if any(model.starts for model in self.models):  # the closed form of a start is large, so it is the last resort
            unsolved = GaugeSearch(jacobians, movable, point, wanted)
            stages.insert(0, unsolved.search_edge_by_edge)
        best, reason = unsolved, ""
        for stage in stages:
            try:
                with self.budget.share(search_share):
                    if len(best.found) < wanted:
                        stage()
            except Exhausted as error:
                reason = reason or f"not every gauge was found, as {error}"
            if len(solving.found) > len(best.found):
                best = solving
        return best, unsolved, reason

    def _conclude(self, question: Question, evidence: Evidence, part: float) -> Theorem:
        """Derive the prover's verdicts from the evidence, and have them checked in `part` of the remaining time."""
        labels, gauges, pivots = self.labels, evidence["gauges"], set(evidence["minor"]["columns"])
        low = len(pivots)
        high = min(len(labels) - len(gauges), self.moment_count) if evidence["cover"] is None else low
        is_full, is_complete = low == len(labels), low + len(gauges) == len(labels)
        target = question["target"]
        verdict = YES if is_full else UNKNOWN
        if target is None and high < len(labels):
            verdict = NO
        if gauges or any(evidence["noise_kernel"]):
            from ..proof.identities import Identities  # which loads SymPy

            with self.budget.share(part / 2):
                identities = Identities(self.models, question, evidence)
                identities.establish()
                if target is not None:
                    verdict = identities.verdict_on(target, is_complete, is_full)
        parameters = dict.fromkeys(labels, YES if is_complete else UNKNOWN)
        parameters |= {label: NO for gauge in gauges for label in gauge["vector"]}
        repair = [label for label in labels if label not in pivots] if low == high else None
        conclusion = {"verdict": verdict, "rank": [low, high], "parameters": parameters, "repair": repair}
        return theorem_of(self.scheme.structures, self.models, question, evidence, conclusion, self.budget, part)
