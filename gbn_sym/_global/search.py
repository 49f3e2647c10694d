"""Deciding global identifiability: the local theorem first, then formulas, symmetries and twins."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import localcontext
from fractions import Fraction
from functools import partial
from typing import cast

import mpmath

from .._checker import Exhausted, InvalidCertificate
from .._errors import GbnError, RoundingWarning, listing
from .._model.structure import Coordinate
from .._proving import identifiability, rounding
from .._proving.budget import Budget, Undecided
from .._proving.certificate import Effect, Evidence, Question, Quotient, TwinMap
from .._proving.certify import theorem_of
from .._proving.equations import Equations
from .._proving.identifiability_proof import IdentifiabilityProof
from .._proving.observation import observations_of
from .._proving.proof import Theorem
from .._proving.reading import readings_of
from .._proving.reasons import opaque_reason
from .._proving.setting import Setting, by_role
from .._proving.verdicts import AMBIGUOUS, GLOBAL, NO, SYMMETRIC, UNKNOWN, YES, joint_verdict
from .._proving.witness import Witness, any_point
from .advice import advice
from .derivation import Line
from .formula_sheet import FormulaSheet
from .global_proof import Findings, GlobalProof
from .relations import Relations, Statistic
from .second_root import TwinIdentities, is_fork, is_quadratic, is_twin_at_point, second_root
from .sheet_of import sheet_of
from .symmetry import Symmetries
from .unravelling import Unravelling

EFFORTS = (2000, 4000, 6000, 12_000, 25_000)  # products of coefficients in each attempt of a round of elimination
_FACTORED = 10  # coordinates, up to which an equation that is no quadratic is factored for a twin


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
            search = _GlobalSearch(local._theorem, budget)
        search.run(efforts)
        theorem, findings = search.conclude()
    except (InvalidCertificate, Undecided) as error:
        reason = f"the global question is open, as {error}"
        return GlobalProof(local._theorem, "; ".join(filter(None, (local._unknown, reason))), members, Findings())
    is_open = UNKNOWN in (theorem.claim["verdict"], *theorem.claim["parameters"].values())
    reasons = local._unknown if is_open else "", search.reason(theorem)
    return GlobalProof(theorem, "; ".join(filter(None, reasons)), members, findings)


def has_symmetry(setting: Setting, timeout: float) -> bool:
    """Whether signs or swaps are to be found, which is far quicker to see than to certify."""
    with suppress(Exhausted, Undecided), Budget(timeout).share():
        readings = readings_of(setting.structures)
        observations = observations_of(readings, setting.observed, setting.means)
        return bool(Symmetries(Relations(observations, any_point(readings), None)).fixing([]))
    return False


def _moment(equations: Sequence[Equations], k: int, a: Coordinate, b: Coordinate | None) -> tuple[mpmath.mpf, int]:
    index = equations[k].index
    return mpmath.mpf(str(equations[k].moment(index[a], None if b is None else index[b]) or 0)), 0


class _GlobalSearch:
    def __init__(self, local: Theorem, budget: Budget) -> None:
        self._local, self._budget = local, budget
        claim, evidence = local.claim, local.certificate["evidence"]
        self._readings = readings = readings_of(local.structures)
        observations = observations_of(readings, claim["observed"], claim["means"])
        if not all(observation.is_rational for observation in observations):
            raise Undecided(opaque_reason(readings))
        point = Witness(readings, {label: Fraction(x) for label, x in evidence["point"].items()}, evidence["modulus"])
        self._relations = relations = Relations(observations, point, claim["target"])
        self._labels = by_role(local.structures, list(claim["parameters"]))
        self._targets = [relations.number(Statistic("target", 0, n)) for n in range(len(relations.targets))]
        self._symmetries = Symmetries(relations)
        self._listed = self._symmetries.fixing([])
        self._advice = advice(relations, self._listed, self._labels)
        self._best: Unravelling | None = None
        self._trunk: Unravelling | None = None  # what stands without the twin, if the best needs that
        self._twins: list[tuple[TwinMap, TwinIdentities]] = []
        self._forks: set[tuple[int, int]] = set()
        self._seen = ""  # what stopped the search

    def run(self, efforts: Sequence[int]) -> None:
        claim, relations = self._local.claim, self._relations
        goals = [x for a in self._labels if claim["parameters"][a] != NO for x in relations.of_label(a)]
        wanted = [] if claim["verdict"] == NO or relations.beside else self._targets
        gauges = len(self._local.certificate["evidence"]["gauges"])
        can_release = gauges and gauges == len(claim["repair"] or ())
        try:
            with self._budget.share(0.7):
                plain = self._best = Unravelling(relations, goals + wanted, self._symmetries, self._listed)
                trials = [plain]
                for number, work in enumerate(efforts):
                    plain.advance(work if number or not can_release else 0)
                    if can_release and not number and not plain.is_done():
                        trials.append(plain.copy())
                        trials[1].release(claim["repair"])
                    for trial in trials[1:] if not plain.is_done() else ():
                        trial.advance(work)
                    self._best = best = max(trials, key=lambda each: len(each.solved))
                    if best.is_done() or (wanted and set(wanted) <= set(best.solved)) or self._find_twin(best, work):
                        return
        except Exhausted as error:
            self._seen = str(error)

    def _find_twin(self, trial: Unravelling, work: int) -> bool:
        """Returns whether there is a second solution, be it proved or not. No more elimination would help then."""
        real = 0
        for line, used in trial.forks:
            (x,) = line.variables
            is_small = is_quadratic(line) or len(self._labels) <= _FACTORED
            if is_fork(line) and is_small and (x, line.degree) not in self._forks and real < 3:
                self._forks.add((x, line.degree))
                try:
                    with self._budget.share(0.2):
                        branch = trial.copy()
                        step = branch.take(line, used)
                        branch.advance(work)
                        if is_quadratic(line) and not is_twin_at_point(branch.derivation, step, self._labels):
                            continue
                        real += is_quadratic(line)
                        self._keep(second_root(branch.derivation, step, self._labels), trial, branch, step)
                        return True
                except (Exhausted, Undecided) as error:
                    self._seen = f"one point has a second solution, but {error}" if real else self._seen
        return real > 0

    def _keep(self, twin: TwinMap, trunk: Unravelling, branch: Unravelling, step: Line) -> None:
        """The branch is a proof too, if the twin and a sign give all the roots."""
        identities = TwinIdentities(self._relations, twin)
        identities.establish()
        self._twins.append((twin, identities))
        names, derivation = self._relations.variables, trunk.derivation
        chosen = [names[y] for y, pin in derivation.fixed_by.items() if pin in derivation.pins]
        _, line, x, flips, _ = step.step
        is_kept = all(y in self._labels and y not in twin["map"] for y in chosen)
        if is_kept and names[x] in twin["map"] and line.degree == 2 + 2 * len(flips):
            self._best, self._trunk = branch, trunk

    def conclude(self) -> tuple[Theorem, Findings]:
        """A twin may be too much for the checker, and then the rest still stands."""
        if self._twins:
            try:
                return self._theorem(0.6)
            except Exhausted as error:
                self._twins, self._seen = [], f"a twin was found, but in checking it {error}"
                self._best = self._trunk or self._best
        return self._theorem(1.0)

    def _theorem(self, part: float) -> tuple[Theorem, Findings]:
        local, relations, best = self._local, self._relations, self._best
        with self._budget.share(part):
            steps = best.derivation.behind(best.solved) if best else []
            parameters = {
                a: self._verdict(relations.of_label(a), verdict) for a, verdict in local.claim["parameters"].items()
            }
            verdicts = list(parameters.values())
            if self._targets:
                verdicts = [self._target_verdict(n, parameters) for n in range(len(self._targets))]
            for symmetry in self._listed:
                symmetry.establish(relations)
            evidence = local.certificate["evidence"] | Evidence(
                steps=best.derivation.written(steps) if best else [],
                symmetries=[symmetry.written(relations) for symmetry in self._listed],
                twins=[twin for twin, _ in self._twins],
            )
        asked = {key: local.claim[key] for key in ("observed", "means", "target", "combinations")}
        question = cast(Question, asked | {"kind": "global identifiability"})
        verdict = NO if local.claim["verdict"] == NO else joint_verdict(verdicts or [GLOBAL])
        conclusion = {"verdict": verdict, "parameters": parameters, "local": local.claim["verdict"]}
        theorem = theorem_of(
            local.structures, self._readings, question, evidence, conclusion, self._budget, part, False
        )
        settled = [a for a in self._labels if self._is_solved(relations.of_label(a), local.claim["parameters"][a])]
        targets = self._targets if self._is_solved(self._targets, local.claim["verdict"]) else []
        with Budget(max(self._budget.left, 1.0)).share():
            sheet = sheet_of(best.derivation, settled, targets, local.claim["target"]) if best else None
        recursions = (line for line in steps if line.step[0] in ("covariance", "mean"))
        assumed = [
            [(c.ratio, [relations.variables[x] for x in m]) for m, c in line.terms.items()] for line in recursions
        ]
        caveat = local.caveat
        if sheet and not caveat and self._turns_on_rounding(sheet):
            warnings.warn(caveat := rounding.TURNS, RoundingWarning, stacklevel=5)
        return replace(theorem, caveat=caveat), Findings(sheet, assumed, self._advice)

    def _turns_on_rounding(self, sheet: FormulaSheet) -> bool:
        """Whether the formulas give other values once the model's computed floats are moved a little."""
        found = []
        with localcontext(prec=rounding.DIGITS), Budget(max(self._budget.left, 1.0)).share():
            for field in rounding.fields(self._readings, self._local.certificate):
                equations = [observation.equations(field) for observation in self._relations.observations]
                try:
                    found.append(sheet.solve(partial(_moment, equations)))
                except GbnError:
                    return True
        return bool(found) and any(abs(x - found[1][name]) > 1e-3 * (1 + abs(x)) for name, x in found[0].items())

    def _is_solved(self, variables: Sequence[int], otherwise: str) -> bool:
        """What was solved after a gauge was fixed counts only if no gauge moves it."""
        best = self._best
        solved = best.derivation.fixed_by if best else {}
        return all(
            best and x in solved and x in best.goals and (otherwise == YES or not best.follows(x, "free"))
            for x in variables
        )

    def _judged(self, variables: Sequence[int], otherwise: str, is_changed: bool, is_moved: bool) -> str:
        """`otherwise` is the local verdict. The flags say whether a symmetry changes it, and whether the twin does."""
        if self._best and self._is_solved(variables, otherwise):
            if not any(self._best.follows(x, "branch") for x in variables):
                return SYMMETRIC if is_changed else GLOBAL
            if not is_changed and not self._is_touched(variables):
                return GLOBAL
        return AMBIGUOUS if is_moved and otherwise != NO else otherwise

    def _is_touched(self, variables: Sequence[int]) -> bool:
        """Whether the twin's map holds a coordinate that these stand for."""
        relations = self._relations
        for x in variables:
            parts = (
                map(relations.polynomial, relations.targets[self._targets.index(x)])
                if x in self._targets
                else [{(x,): 1}]
            )
            names = [str(relations.variables[y]) for part in parts for monomial in part for y in monomial]
            if any(name[0] == "#" or name in twin["map"] for name in names for twin, _ in self._twins):
                return True
        return False

    def _verdict(self, variables: list[int], otherwise: str) -> str:
        is_changed = any(x in g.variables for g in self._listed for x in variables)
        return self._judged(variables, otherwise, is_changed, self._is_touched(variables))

    def _target_verdict(self, n: int, parameters: dict[str, str]) -> str:
        relations, otherwise = self._relations, self._local.claim["verdict"]
        if relations.beside:
            return GLOBAL if all(parameters.get(label) == GLOBAL for label in relations.beside) else otherwise
        top, bottom = map(relations.polynomial, relations.targets[n])
        is_changed = any(g.changes(relations, top, bottom) for g in self._listed)
        is_moved = any(identities.moves(self._local.claim["target"], n) for _, identities in self._twins)
        return self._judged([self._targets[n]], otherwise, is_changed, is_moved)

    def reason(self, theorem: Theorem) -> str:
        """Why what is locally identifiable has no stronger verdict."""
        claim = theorem.claim
        still = [label for label in self._labels if claim["parameters"][label] == YES]
        if claim["verdict"] != YES and (claim["target"] or not still):
            return ""
        seen = self._seen
        if not seen and self._best and self._best.forks and not self._twins:
            line = self._best.forks[0][0]
            seen = f"elimination ends in an equation of degree {line.degree}, whose other roots may be twins"
        subject = "the global question" if claim["target"] else f"the global question for {listing(still, 4)}"
        beyond = ", beyond the symmetries," if self._listed and not claim["target"] else ""
        return f"{subject}{beyond} is open: {seen or 'no formula was found'}"
