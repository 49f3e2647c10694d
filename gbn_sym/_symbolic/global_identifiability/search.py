"""The search for a global proof: first the local theorem, then symmetries, formulas and twins, and last the verdicts.

`prove` is the entry point. `GlobalSearch` runs the elimination with more and more effort, `Verdicts` says what its
results imply for each parameter, and `_theorem` has the checker confirm them.
"""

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
from gbn_sym._core.utilities import progress

from ..budget import Budget, Undecided
from ..local_identifiability import identifiability
from ..local_identifiability.identifiability_proof import IdentifiabilityProof
from ..proof import rounding
from ..proof.certificate import Effect, Evidence, Question, Quotient, TwinMap
from ..proof.certify import checked_theorem
from ..proof.equations import Equations
from ..proof.observation import ObservationScheme, in_fixing_order, observed_moments
from ..proof.points import random_point
from ..proof.proof import Theorem
from ..proof.scalar_model import scalar_models
from ..proof.verdicts import AMBIGUOUS, GLOBAL, NO, SYMMETRIC, UNKNOWN, YES, joint_verdict
from .derivation import Equation
from .elimination import Elimination
from .formula_extraction import extract_formulas
from .formulas import MP, FormulaSet
from .global_proof import Findings, GlobalProof
from .identities import TwinIdentities, steps_taken
from .relations import Relations, Statistic, relations_of
from .symmetry import Symmetries, advice
from .twins import is_quadratic, is_twin_at_point, may_give_twin, second_root

# An equation that is not quadratic is factored for a twin only in a model with at most this many coordinates, because
# factoring over a field of rational functions is slow.
_MAX_COORDINATES_TO_FACTOR = 10


# The search for a twin stops after this many second solutions whose maps could not be proved.
_MAX_UNPROVED_TWINS = 3


# Shares of the remaining time. The search leaves some for the check, one twin cannot use up the search's share, and the
# check of a twin leaves some for checking the certificate without it.
_SEARCH_SHARE, _TWIN_SEARCH_SHARE, _TWIN_CHECK_SHARE = 0.7, 0.2, 0.6
# The share of the timeout that the local proof may take.
_LOCAL_SHARE = 0.7
# Writing out the formulas gets at least this long, so that a finished proof is not lost to the timeout.
_MIN_FORMULA_SECONDS = 5.0
# A larger relative change in a solution, when computed floats are moved a little, means that it depends on rounding.
_ROUNDING_TOLERANCE = 1e-3


class GlobalSearch:
    """The search for symmetries, formulas and a twin, on the question that a local theorem answers.

    `best` is the elimination that has solved for the most variables, `twin` is the twin that was proved, if any, and
    `obstacle` says in words what stopped the search.
    """

    def __init__(self, local: Theorem, budget: Budget) -> None:
        self.local, self._budget = local, budget
        self.relations = relations = relations_of(local)
        self.labels = in_fixing_order(local.structures, list(local.claim["parameters"]))
        self.targets = [relations.number(Statistic("target", 0, n)) for n in range(len(relations.targets))]
        self._symmetry_search = symmetries = Symmetries(relations)
        self.symmetries = symmetries.fixing([])
        self.advice = advice(relations, self.symmetries, self.labels)
        goals = [x for a in self.labels if local.claim["parameters"][a] != NO for x in relations.of_label(a)]
        self._wanted_targets = [] if local.claim["verdict"] == NO or relations.mixed_target_variables else self.targets
        self.best = self._unbranched = Elimination(relations, goals + self._wanted_targets, symmetries, self.symmetries)
        self.twin: TwinIdentities | None = None
        self.obstacle = ""
        self._examined: set[tuple[int, int]] = set()

    @progress.stage("elimination")
    def run(self, efforts: Sequence[int]) -> None:
        """Run one round of elimination for each work limit in `efforts`, until the question is decided.

        A model with a gauge is tried both as it is and with the gauge fixed. The latter goes first, since it has fewer
        unknowns.
        """
        ungauged, repair = self.best, self.local.claim["repair"]
        trials = [ungauged]
        try:
            with self._budget.share(_SEARCH_SHARE):
                if efforts and repair and len(repair) == len(self.local.certificate["evidence"]["gauges"]):
                    ungauged.advance(0)
                    trials.append(ungauged.copy())
                    trials[1].fix_gauge([] if ungauged.is_done() else repair)
                for number, work in enumerate(efforts):
                    for trial in reversed(trials if number else trials[-1:]):
                        trial.advance(work)
                        self.best = self._unbranched = max(trials, key=lambda each: len(each.solved))
                        is_decided = set(self._wanted_targets or trial.goals) <= set(self.best.solved)
                        if is_decided or self._find_twin(trial, work):
                            return
            if unresolved := trials[-1].unresolved:
                degree = unresolved[0][0].degree
                self.obstacle = f"elimination ends in an equation of degree {degree}, whose other roots may be twins"
        except Exhausted as error:
            self.best, self.obstacle = max(trials, key=lambda each: len(each.solved)), str(error)

    def drop_twin(self, why: str) -> None:
        """Give up the twin, and with it any formulas that rest on it."""
        self.best, self.twin, self.obstacle = self._unbranched, None, why

    def _find_twin(self, trial: Elimination, work: int) -> bool:
        """Look for a twin among the other roots of the equations that the elimination could not resolve.

        Returns whether there is a second solution, proved or not. More elimination would not help in that case.
        """
        second_solutions = 0
        for equation, pivot_equations in trial.unresolved:
            (x,) = equation.variables
            quadratic = is_quadratic(equation)
            if not may_give_twin(equation) or (not quadratic and len(self.labels) > _MAX_COORDINATES_TO_FACTOR):
                continue
            if (x, equation.degree) in self._examined or second_solutions >= _MAX_UNPROVED_TWINS:
                continue
            self._examined.add((x, equation.degree))
            try:
                with self._budget.share(_TWIN_SEARCH_SHARE):
                    branch = trial.copy()
                    step = branch.choose_branch(equation, pivot_equations)
                    branch.advance(work)
                    if quadratic:
                        if not is_twin_at_point(branch.derivation, step, self.labels):
                            continue
                        second_solutions += 1  # it counts even if its map cannot be proved below
                    twin = second_root(branch.derivation, step, self.labels)
                    if not self._is_symmetry(twin):
                        self._accept_twin(twin, trial, branch, step)
                        return True
                    if quadratic:
                        second_solutions -= 1
            except (Exhausted, Undecided) as error:
                if second_solutions:
                    self.obstacle = f"at one point the equations have a second solution, but {error}"
        return second_solutions > 0

    def _is_symmetry(self, twin: TwinMap) -> bool:
        """Whether the map takes each parameter only where a symmetry does, so that it is no new solution."""
        relations = self.relations
        for label, terms in twin["map"].items():
            orbit = self._symmetry_search.orbit(relations.number(label), self.symmetries)
            if terms not in [[[str(sign), relations.variables[x]]] for sign, x in orbit]:
                return False
        return True

    def _accept_twin(self, twin: TwinMap, unbranched: Elimination, branch: Elimination, step: Equation) -> None:
        """Verify and keep a twin. If it and a change of sign give all the roots, keep the formulas of `branch` too."""
        identities = TwinIdentities(self.relations, twin)
        identities.verify()
        self.twin = identities
        names = self.relations.variables
        chosen = [names[y] for y in unbranched.derivation.chosen]
        _, equation, x, flips, _ = step.step
        is_kept = all(y in self.labels and y not in twin["map"] for y in chosen)
        if is_kept and names[x] in twin["map"] and equation.degree == 2 + 2 * len(flips):
            self.best = branch if len(branch.solved) >= len(self.best.solved) else self.best


class Verdicts:
    """The verdicts that a finished search supports. The checker derives them again, and the two must agree.

    `parameters` has one for each coordinate, `verdict` is the overall one, and `reason` says what stays open.
    """

    def __init__(self, search: GlobalSearch) -> None:
        self._search, self._relations, self._claim = search, search.relations, search.local.claim
        self._solved = set(search.best.solved)
        self.parameters = {label: self._coordinate_verdict(label) for label in self._claim["parameters"]}
        if search.targets:
            verdicts = [self._target_verdict(n) for n in range(len(search.targets))]
        else:
            verdicts = list(self.parameters.values()) or [GLOBAL]
        self.verdict = NO if self._claim["verdict"] == NO else joint_verdict(verdicts)
        self.reason = self._reason()

    @property
    def with_formulas(self) -> tuple[list[str], list[int]]:
        """The coordinates and the targets that have formulas."""
        local, search = self._claim["parameters"], self._search
        labels = [label for label in search.labels if self._is_solved(self._relations.of_label(label), local[label])]
        return labels, search.targets if self._is_solved(search.targets, self._claim["verdict"]) else []

    def _reason(self) -> str:
        """Why what is locally identifiable has no stronger verdict."""
        open_labels = [label for label in self._search.labels if self.parameters[label] == YES]
        target = self._claim["target"]
        if self.verdict != YES and (target or not open_labels):
            return ""
        subject = "the global question" if target else f"the global question for {listing(open_labels, 4)}"
        if self._is_changed_by_symmetry(open_labels):
            names = "it" if target else listing(open_labels, 4)
            subject = f"the symmetries give twins; whether any further twin changes {names}"
        return f"{subject} is open: {self._search.obstacle or 'no formula was found'}"

    def _is_changed_by_symmetry(self, labels: Sequence[str]) -> bool:
        """Whether a symmetry changes the target or, if there is no target, any of these coordinates."""
        relations, symmetries = self._relations, self._search.symmetries
        if not self._claim["target"]:
            return any(x in g.variables for g in symmetries for label in labels for x in relations.of_label(label))
        if relations.mixed_target_variables:
            return False
        ratios = [[*map(relations.polynomial, ratio)] for ratio in relations.targets]
        return any(g.changes(relations, *ratio) for g in symmetries for ratio in ratios)

    def _is_solved(self, variables: Sequence[int], local: str) -> bool:
        """Whether all these variables have formulas. After fixing a gauge, one counts only if no gauge moves it."""
        return all(x in self._solved and (local == YES or not self._search.best.follows(x, "free")) for x in variables)

    def _coordinate_verdict(self, label: str) -> str:
        variables = self._relations.of_label(label)
        is_changed = any(x in symmetry.variables for symmetry in self._search.symmetries for x in variables)
        is_moved = self._search.twin is not None and label in self._search.twin.evidence["map"]
        return self._verdict(variables, self._claim["parameters"][label], is_changed, is_moved)

    def _target_verdict(self, n: int) -> str:
        search, relations, local = self._search, self._relations, self._claim["verdict"]
        if relations.mixed_target_variables:
            is_determined = all(self.parameters.get(label) == GLOBAL for label in relations.mixed_target_variables)
            return GLOBAL if is_determined else local
        top, bottom = map(relations.polynomial, relations.targets[n])
        is_changed = any(symmetry.changes(relations, top, bottom) for symmetry in search.symmetries)
        is_moved = search.twin is not None and search.twin.moves(self._claim["target"], n)
        return self._verdict([search.targets[n]], local, is_changed, is_moved)

    def _verdict(self, variables: list[int], local: str, is_changed: bool, is_moved: bool | None) -> str:
        """The verdict on the quantity that `variables` stand for, whose local verdict is `local`.

        `is_changed` says whether a symmetry changes it, and `is_moved` whether the twin does (None if that is not
        known).
        """
        if self._is_solved(variables, local):
            if not any(self._search.best.follows(x, "branch") for x in variables):
                return SYMMETRIC if is_changed else GLOBAL
            if not is_changed and is_moved is False:
                return GLOBAL
        return AMBIGUOUS if is_moved and local != NO else local


# The work limit of each attempt in successive rounds of elimination, in products of coefficients. Cheap rounds come
# first, because a change of strategy often succeeds where more work on the same one would not.
EFFORTS = (2000, 4000, 6000, 12_000, 25_000)


@progress.stage("proving")
def prove(
    setting: ObservationScheme, target: Quotient | Effect | None, timeout: float, efforts: Sequence[int] = EFFORTS
) -> GlobalProof:
    """Prove the local theorem, and then the strongest global one that can be found within `timeout` seconds.

    With no `efforts`, no formulas are sought, but only symmetries.
    """
    budget = Budget(timeout)
    return strengthen(identifiability.prove(setting, target, _LOCAL_SHARE * timeout), max(budget.left, 0), efforts)


@progress.stage("global proof")
def strengthen(local: IdentifiabilityProof, timeout: float, efforts: Sequence[int]) -> GlobalProof:
    """Add global verdicts to a local proof. If that fails, the result keeps the local verdicts and says why."""
    budget, members = Budget(timeout), local._members
    if local._theorem is None:
        return GlobalProof(None, local._unknown, members, Findings())
    try:
        with budget.share():
            search = GlobalSearch(local._theorem, budget)
        search.run(efforts)
        try:
            theorem, verdicts = _theorem(search, budget, 1.0 if search.twin is None else _TWIN_CHECK_SHARE)
        except Exhausted as error:
            if search.twin is None:
                raise
            search.drop_twin(f"a twin was found, but in checking it {error}")
            theorem, verdicts = _theorem(search, budget, 1.0)
        with Budget(max(budget.left, _MIN_FORMULA_SECONDS)).share():
            formula_set = extract_formulas(search.best.derivation, *verdicts.with_formulas, theorem.claim["target"])
            caveat = local.caveat or _caveat(search, formula_set)
    except (InvalidCertificate, Undecided) as error:
        reason = "the global question is open" + (" too" if str(error) == local._unknown else f", as {error}")
        return GlobalProof(local._theorem, "; ".join(filter(None, (local._unknown, reason))), members, Findings())
    is_open = UNKNOWN in (verdicts.verdict, *verdicts.parameters.values())
    reason = "; ".join(filter(None, (local._unknown if is_open else "", verdicts.reason)))
    bounded = dict.fromkeys(name for structure in theorem.structures for name in structure.annotations.bounds)
    if not caveat and bounded and (search.symmetries or search.twin is not None):
        caveat = f"the proof is of the model without its bounds on {listing(bounded)}, which may rule out twins"
    findings = Findings(formula_set, steps_taken(search.best), search.advice)
    return GlobalProof(replace(theorem, caveat=caveat), reason, members, findings)


@progress.stage("symmetries")
def has_symmetry(setting: ObservationScheme, timeout: float) -> bool:
    """Whether the model has a symmetry. This gives no certificate, and so is far quicker than a proof."""
    with suppress(Exhausted, Undecided), Budget(timeout).share():
        readings = scalar_models(setting.structures)
        observations = observed_moments(readings, setting.observed, setting.means)
        return bool(Symmetries(Relations(observations, random_point(readings), None)).fixing([]))
    return False


def _theorem(search: GlobalSearch, budget: Budget, time_share: float) -> tuple[Theorem, Verdicts]:
    """Write the certificate and have it checked, in the given share of the remaining time.

    The checker sees the local evidence for a second time here. That is deliberate: it keeps no state between calls, so
    the certificate that the user receives has been checked as a whole.
    """
    local, relations, derivation = search.local, search.relations, search.best.derivation
    with budget.share(time_share):
        verdicts = Verdicts(search)
        for symmetry in search.symmetries:
            symmetry.verify(relations)
        evidence = local.certificate["evidence"] | Evidence(
            steps=derivation.written(derivation.steps_for(search.best.solved)),
            symmetries=[symmetry.written(relations) for symmetry in search.symmetries],
            twins=[search.twin.evidence] if search.twin else [],
        )
    question_fields = {key: local.claim[key] for key in ("observed", "means", "target", "combinations")}
    question = cast(Question, question_fields | {"kind": "global identifiability"})
    conclusion = {"verdict": verdicts.verdict, "parameters": verdicts.parameters, "local": local.claim["verdict"]}
    return checked_theorem(local.structures, question, evidence, conclusion, time_share * budget.left), verdicts


def _caveat(search: GlobalSearch, formula_set: FormulaSet) -> str:
    """Return a warning if the formulas give other values once the model's computed floats are moved a little."""
    observations = search.relations.observations
    with localcontext(prec=rounding.DIGITS), suppress(GbnError):
        fields = rounding.fields([each.model for each in observations], search.local.certificate)
        moments = [partial(_moment, [each.equations(field) for each in observations]) for field in fields]
        values = [formula_set.solutions(moment)[0][0] for moment in moments]
        if not values:
            return ""
        before, after = values[0], values[1]
        if all(abs(x - after.get(name, x)) <= _ROUNDING_TOLERANCE * (1 + abs(x)) for name, x in before.items()):
            return ""
    warn_of_rounding(rounding.TURNS, stacklevel=7)  # the caller of the public function, past two stages of progress
    return rounding.TURNS


def _moment(equations: Sequence[Equations], k: int, a: Coordinate, b: Coordinate | None) -> tuple[mpmath.mpf, int]:
    """A mean or a covariance of experiment k as a `MomentLookup` returns it, with no rounding error."""
    index = equations[k].index
    return MP.mpf(str(equations[k].moment(index[a], None if b is None else index[b]) or 0)), 0
