"""The rounds of the search for formulas, with and without a gauge fixed, and the look at each fork for a twin."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from gbn_sym._checker import Exhausted

from ..budget import Budget, Undecided
from ..proof.certificate import TwinMap
from ..proof.observation import observations_of
from ..proof.proof import Theorem
from ..proof.reading import readings_of
from ..proof.reasons import opaque_reason
from ..proof.setting import by_role
from ..proof.verdicts import NO
from ..proof.witness import Witness
from .advice import advice
from .derivation import Line
from .elimination import Unravelling
from .relations import Relations, Statistic
from .second_root import is_fork, is_quadratic, is_twin_at_point, second_root
from .symmetry import Symmetries
from .twin_identities import TwinIdentities

_FACTORED = 10  # coordinates, up to which an equation that is no quadratic is factored for a twin


def relations_of(theorem: Theorem) -> Relations:
    """Of a local or a global theorem's question, at its point."""
    claim, evidence = theorem.claim, theorem.certificate["evidence"]
    readings = readings_of(theorem.structures)
    observations = observations_of(readings, claim["observed"], claim["means"])
    if not all(observation.is_rational for observation in observations):
        raise Undecided(opaque_reason(readings))
    point = Witness(readings, {label: Fraction(x) for label, x in evidence["point"].items()}, evidence["modulus"])
    return Relations(observations, point, claim["target"])


class Exploration:
    """`best` is the derivation that got furthest, and `obstacle` says in words what stopped it."""

    def __init__(self, local: Theorem, budget: Budget) -> None:
        self.local, self._budget = local, budget
        self.relations = relations = relations_of(local)
        self.labels = by_role(local.structures, list(local.claim["parameters"]))
        self.targets = [relations.number(Statistic("target", 0, n)) for n in range(len(relations.targets))]
        self._search = symmetries = Symmetries(relations)
        self.symmetries = symmetries.fixing([])
        self.advice = advice(relations, self.symmetries, self.labels)
        goals = [x for a in self.labels if local.claim["parameters"][a] != NO for x in relations.of_label(a)]
        self._wanted = [] if local.claim["verdict"] == NO or relations.beside else self.targets
        self.best = self._trunk = Unravelling(relations, goals + self._wanted, symmetries, self.symmetries)
        self.twin: TwinIdentities | None = None
        self.obstacle = ""
        self._forks: set[tuple[int, int]] = set()

    def run(self, efforts: Sequence[int]) -> None:
        """With a gauge, elimination starts where that is fixed, since it then has fewer unknowns."""
        plain, repair = self.best, self.local.claim["repair"]
        trials = [plain]
        try:
            with self._budget.share(0.7):
                if efforts and repair and len(repair) == len(self.local.certificate["evidence"]["gauges"]):
                    plain.advance(0)
                    trials.append(plain.copy())
                    trials[1].release([] if plain.is_done() else repair)
                for number, work in enumerate(efforts):
                    for trial in reversed(trials if number else trials[-1:]):
                        trial.advance(work)
                        self.best = self._trunk = max(trials, key=lambda each: len(each.solved))
                        if set(self._wanted or trial.goals) <= set(self.best.solved) or self._find_twin(trial, work):
                            return
            if forks := trials[-1].forks:
                degree = forks[0][0].degree
                self.obstacle = f"elimination ends in an equation of degree {degree}, whose other roots may be twins"
        except Exhausted as error:
            self.best, self.obstacle = max(trials, key=lambda each: len(each.solved)), str(error)

    def drop_twin(self, why: str) -> None:
        self.best, self.twin, self.obstacle = self._trunk, None, why

    def _find_twin(self, trial: Unravelling, work: int) -> bool:
        """Returns whether there is a second solution, be it proved or not. No more elimination would help then."""
        real = 0
        for line, used in trial.forks:
            (x,) = line.variables
            is_small = is_quadratic(line) or len(self.labels) <= _FACTORED
            if is_fork(line) and is_small and (x, line.degree) not in self._forks and real < 3:
                self._forks.add((x, line.degree))
                try:
                    with self._budget.share(0.2):
                        branch = trial.copy()
                        step = branch.take(line, used)
                        branch.advance(work)
                        if is_quadratic(line) and not is_twin_at_point(branch.derivation, step, self.labels):
                            continue
                        real += is_quadratic(line)
                        twin = second_root(branch.derivation, step, self.labels)
                        if self._is_symmetry(twin):
                            real -= is_quadratic(line)
                            continue
                        self._keep(twin, trial, branch, step)
                        return True
                except (Exhausted, Undecided) as error:
                    if real:
                        self.obstacle = f"at one point the equations have a second solution, but {error}"
        return real > 0

    def _is_symmetry(self, twin: TwinMap) -> bool:
        """Whether it takes each parameter only where the symmetries do, and so shows no further solution."""
        relations = self.relations
        for label, terms in twin["map"].items():
            orbit = self._search.orbit(relations.number(label), self.symmetries)
            if terms not in [[[str(sign), relations.variables[x]]] for sign, x in orbit]:
                return False
        return True

    def _keep(self, twin: TwinMap, trunk: Unravelling, branch: Unravelling, step: Line) -> None:
        """The branch is a proof too, if the twin and a sign give all the roots."""
        identities = TwinIdentities(self.relations, twin)
        identities.establish()
        self.twin = identities
        names = self.relations.variables
        chosen = [names[y] for y in trunk.derivation.chosen]
        _, line, x, flips, _ = step.step
        is_kept = all(y in self.labels and y not in twin["map"] for y in chosen)
        if is_kept and names[x] in twin["map"] and line.degree == 2 + 2 * len(flips):
            self.best = branch if len(branch.solved) >= len(self.best.solved) else self.best
