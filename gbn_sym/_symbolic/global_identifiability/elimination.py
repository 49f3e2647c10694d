"""The search for formulas: solve whatever is linear, and where that stalls, eliminate down to one variable.

Take the instrument model z -> x -> y with x <-> y. Write a and b for the two edge weights, and K for the observed
covariance. Three steps of the recursion are

    K_zz - Σ_zz = 0,        K_zx - a K_zz = 0,        K_zy - b K_zx = 0.

Each is linear in one unknown, so Σ_zz = K_zz, a = K_zx / K_zz and b = K_zy / K_zx. Once a and b are known, the other
three equations are linear in Σ_xx, Σ_xy and Σ_yy. `Propagation` does this, and most models need no more.

A hidden factor of variance 1 with the loadings p, q and r does need more. Its equations reduce to

    p q = K_12,        p r = K_13,        q r = K_23,

and none is linear. `Reduction` substitutes for q and r, which leaves K_23 p² = K_12 K_13. The symmetry that negates the
factor takes one root to the other, so we may choose either, and p is known up to that symmetry. Then q and r are linear
again. If no symmetry explains the other roots, the equation is left for `twins.py`.

`Elimination` alternates between these two phases. The method is our own. It need not find every formula that exists,
but each step that it takes is a proof.
"""

from __future__ import annotations

import copy
import heapq
import random
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from ..rings.echelon import SparseEchelon
from .derivation import Derivation, Equation
from .reduction import PivotKind, Reduction, components, pruned
from .relations import Relation, Relations, Statistic
from .symmetry import Symmetries, Symmetry

# The most unknowns in one linear system, which bounds the cost of searching for independent equations.
_MAX_LINEAR_UNKNOWNS = 24


class Propagation:
    """Solves every equation that is or becomes linear, taking the one with the shortest formula first."""

    def __init__(self, derivation: Derivation) -> None:
        self._derivation = derivation
        self._unknowns: dict[Equation, set[int]] = {}  # the unknowns that each equation still has
        self._containing: dict[int, list[Equation]] = defaultdict(list)
        self._current: dict[Equation, tuple[int, Equation]] = {}
        self._ready: list[tuple[int, int, Equation]] = []
        self._fixed_count = 0  # how many of the fixed variables have been removed from `_unknowns`

    def add(self, equations: Iterable[Equation]) -> None:
        self._update()
        for equation in equations:
            if equation in self._unknowns:
                continue
            if unknown := {x for x in equation.variables if x not in self._derivation.known}:
                self._unknowns[equation] = unknown
                for x in unknown:
                    self._containing[x].append(equation)
                self._enqueue_if_ready(equation)

    def copy(self, derivation: Derivation) -> Propagation:
        other = Propagation(derivation)
        other.add(self._unknowns)
        return other

    def current(self, equation: Equation) -> Equation:
        """The equation with all that is known inserted. It is cached until another of its variables is fixed."""
        left = sum(x not in self._derivation.known for x in equation.variables)
        if equation not in self._current or self._current[equation][0] != left:
            self._current[equation] = left, self._derivation.insert(equation)
        return self._current[equation][1]

    def _enqueue_if_ready(self, equation: Equation) -> None:
        """Queue an equation that has one unknown left, by the length of the formula that it would give."""
        if len(self._unknowns[equation]) == 1:
            known = self._derivation.known
            values = [value for monomial in equation.terms for x in monomial if (value := known.get(x))]
            length = self._derivation.table.length([*values, *equation.terms.values()]) + len(equation.terms)
            heapq.heappush(self._ready, (length, equation.serial, equation))

    def _update(self) -> None:
        """Remove the newly fixed variables from the unknowns of the equations that contain them."""
        fixed = self._derivation.fixed_by
        newly_fixed = [x for x, _ in zip(reversed(fixed), range(len(fixed) - self._fixed_count))]
        self._fixed_count = len(fixed)
        for x in newly_fixed:
            for equation in self._containing.pop(x, ()):
                self._unknowns[equation].discard(x)
                self._enqueue_if_ready(equation)

    def run(self, is_done: Callable[[], bool]) -> None:
        """Solve single equations, and then linear systems, until `is_done` or until nothing linear is left."""
        while True:
            self._update()
            while self._ready:
                equation = heapq.heappop(self._ready)[2]
                if not self._unknowns[equation]:
                    continue
                equation = self.current(equation)
                if equation.degree == 1 and not equation.is_trivial:
                    self._derivation.solve([equation], [*equation.variables])
                    self._update()
            if is_done() or not self._solve_systems():
                return

    def _solve_systems(self) -> bool:
        """Solve the linear systems in which one equation holds all the unknowns. Returns whether there was one."""
        equations = [self.current(equation) for equation, unknown in self._unknowns.items() if unknown]
        equations = [
            equation
            for equation in equations
            if equation.degree == 1 and len(equation.variables) <= _MAX_LINEAR_UNKNOWNS and not equation.is_trivial
        ]
        equations.sort(key=lambda equation: self._derivation.table.length(equation.terms.values()))
        by_first = defaultdict(list)
        for rank, equation in enumerate(equations):
            by_first[min(equation.variables)].append((rank, equation))
        solved: set[int] = set()
        candidates = {tuple(sorted(equation.variables)) for equation in equations}
        for variables in sorted(candidates, key=lambda each: (len(each), each)):
            if solved and len(variables) > 2 * len(solved):
                break  # what was just solved may make this one smaller
            if not solved.isdisjoint(variables):
                continue
            echelon, system = SparseEchelon[int](), []
            for _, equation in sorted(pair for x in variables for pair in by_first[x]):
                if not equation.variables.issubset(variables):
                    continue
                if echelon.add({m[0]: c.residue for m, c in equation.terms.items() if m}):
                    system.append(equation)
                if len(system) == len(variables):
                    self._derivation.solve(system, variables)
                    solved.update(variables)
                    break
        return bool(solved)


# Moments that are written out in the parameters are used for a system only if it then has at most this many variables.
# With more, the long equations cost more than the hidden moments that they remove.
_MAX_EXPANDED_VARIABLES = 6

# Regression weights add a variable for each pair of a hidden and an observed coordinate, which is too many for a
# system of this size.
_MAX_REGRESSION_VARIABLES = 60


class Elimination:
    """A derivation in progress, with the strategy that extends it until the variables in `goals` are known.

    `unresolved` lists the equations in one variable whose roots no symmetry explains. Each comes with the pivot
    equations that would give the eliminated variables once a root is chosen.
    """

    def __init__(
        self, relations: Relations, goals: Collection[int], symmetries: Symmetries, listed: list[Symmetry]
    ) -> None:
        """`listed` is the certificate's list of symmetries. Any further one that a step cites is appended to it."""
        self._relations, self.goals = relations, goals
        self._symmetries, self._listed = symmetries, listed
        self.derivation = Derivation(relations)
        self._propagation = Propagation(self.derivation)
        self._batches = relations.covariances()
        self._stabiliser: tuple[int, list[Symmetry]] = 0, list(listed)
        self._is_exhausted = False
        self.unresolved: list[tuple[Equation, list[Equation]]] = []
        self._definitions = self._assume(relations.definitions())
        self._recursion_steps = self._assume(relations.means())
        self._expansions: list[Equation] | None = None

    @property
    def solved(self) -> list[int]:
        return [x for x in self.goals if x in self.derivation.known]

    def is_done(self) -> bool:
        return all(x in self.derivation.known for x in self.goals)

    def _assume(self, relations: Iterable[Relation]) -> list[Equation]:
        """Add these relations to the derivation, and return the equations that the others do not imply."""
        pairs = [(self.derivation.assume(relation), relation.is_implied) for relation in relations]
        self._propagation.add(equation for equation, _ in pairs)
        return [equation for equation, is_implied in pairs if not is_implied]

    def follows(self, x: int, rule: str) -> bool:
        """Whether x was fixed by or after a choice of this rule, such as "free" or "branch"."""
        serial = self.derivation.fixed_by[x].serial
        return any(choice.step[0] == rule and choice.serial <= serial for choice in self.derivation.choices)

    def copy(self) -> Elimination:
        """A copy that can be continued independently. Call it only after `advance` has returned."""
        other = copy.copy(self)
        other.derivation = self.derivation.copy()
        other._propagation = self._propagation.copy(other.derivation)
        other.unresolved, other._is_exhausted = [], False
        return other

    def fix_gauge(self, labels: Sequence[str]) -> None:
        for label in labels:
            self.derivation.fix_gauge(label)

    def choose_branch(self, equation: Equation, pivot_equations: list[Equation]) -> Equation:
        """Choose one root of an unresolved equation, and return that step. It is valid if a twin gives the others."""
        (x,) = equation.variables
        flips = [g for g in self._generators() if g.image(self._relations, x) == (-1, x)]
        self.derivation.choose(["branch", equation, x, self._cited(flips[:1]), 0], equation, x)
        self._propagation.add(pivot_equations)
        return self.derivation.choices[-1]

    def _generators(self) -> list[Symmetry]:
        """Generators of the symmetries that leave all the choices so far unchanged."""
        if self._stabiliser[0] != (choices := len(self.derivation.choices)):
            self._stabiliser = choices, self._symmetries.fixing(self.derivation.chosen)
        return self._stabiliser[1]

    def _cited(self, symmetries: list[Symmetry]) -> list[int]:
        """The places of these symmetries in the certificate's list."""
        self._listed += [g for g in symmetries if g not in self._listed]
        return [self._listed.index(g) for g in symmetries]

    def advance(self, work: int) -> None:
        """Derive as much as possible, with at most `work` products of coefficients in each attempt at elimination.

        The cheapest means come first: linear solving, roots, more of the model's equations, and last elimination.
        """
        while True:
            self._propagation.run(self.is_done)
            if self.is_done():
                return
            if self._take_roots():
                continue
            if batch := next(self._batches, None):
                self._recursion_steps += self._assume(batch)
            elif self._expansions is None:
                self._expansions = self._assume(self._relations.expansions(100 + 2 * len(self.goals)))
            elif self._is_exhausted or not work or not self._eliminate(work):
                return

    def _equation_sets(self) -> list[list[Equation]]:
        """The open equations in two forms: as steps of the recursion, and with the hidden moments written out."""
        known, current = self.derivation.known, self._propagation.current
        equation_sets = (self._definitions + equations for equations in (self._recursion_steps, self._expansions or []))
        return [
            [current(equation) for equation in equations if not equation.variables <= known.keys()]
            for equations in equation_sets
        ]

    def _take_roots(self) -> bool:
        """Try to fix a variable from an equation that holds no other unknown. Returns whether one was fixed."""
        single = [
            equation
            for equations in self._equation_sets()
            for equation in equations
            if len(equation.variables) == 1 and not equation.is_trivial
        ]
        return any(self._fix_root(equation) for equation in sorted(single, key=lambda equation: equation.degree))

    def _eliminate(self, work: int) -> bool:
        """Try to reduce some system to one variable and to fix that. Returns whether one was fixed."""
        zero_test, self.unresolved = self.derivation.zero_test, []
        zero_test.work_limit = work // 2
        failures, hit_work_limit = zero_test.failures, False
        stepwise, expanded = (
            components(pruned(map(self.derivation.without_zero_terms, each))) for each in self._equation_sets()
        )
        # Expanding pays where it leaves few variables. Its later equations are long, and add little.
        systems = [_shortest(system) for system in expanded if len(_variables(system)) <= _MAX_EXPANDED_VARIABLES]
        for system in sorted(systems + stepwise, key=lambda system: len(_variables(system))):
            for attempt, start in self._attempts(system, work):
                for equation in attempt.univariate(start):
                    if self._fix_root(equation):
                        self._propagation.add(attempt.pivot_equations)
                        return True
                    self.unresolved.append((equation, list(attempt.pivot_equations)))
                hit_work_limit |= attempt.hit_work_limit
        # A twin is easiest to write down from an equation of low degree in a parameter, so those come first.
        self.unresolved.sort(
            key=lambda pair: (pair[0].degree, not isinstance(self._relations.variables[min(pair[0].variables)], str))
        )
        # If no limit was reached, a later round with more work would fail in the same way.
        self._is_exhausted = not hit_work_limit and failures == zero_test.failures
        return False

    def _attempts(self, system: list[Equation], work: int) -> Iterator[tuple[Reduction, list[Equation]]]:
        """The strategies to try on a system, each with the equations that it starts from."""
        derivation = self.derivation
        variables = _variables(system)
        for rng in (None, random.Random(work)):
            for worst_pivot in (PivotKind.MONOMIAL, PivotKind.CONSTANT, PivotKind.GENERAL):
                yield Reduction(derivation, worst_pivot, work, rng), system
                # Where a hidden variable equals an observed one, the equations have false solutions. In terms of its
                # regression weights those lie on the axes, and removing common factors removes them.
                pairs = self._relations.regressions() if len(variables) < _MAX_REGRESSION_VARIABLES else []
                if any(x in variables for _, x in pairs):
                    attempt, start = Reduction(derivation, worst_pivot, work, rng), system
                    for relation, x in pairs:
                        equation = derivation.insert(derivation.assume(relation))
                        start = attempt.eliminate(start, equation, x) if x in equation.variables else [*start, equation]
                    yield attempt, start

    def _fix_root(self, equation: Equation) -> bool:
        """Fix the equation's one variable if it has one root, one up to symmetry, or one that is admissible."""
        (x,), derivation = equation.variables, self.derivation
        variable = self._relations.variables[x]
        if equation.degree == 1:
            derivation.solve([equation], [x])
            return True
        is_target = isinstance(variable, Statistic) and variable.kind == "target"
        if is_target or not equation.terms[(x,) * equation.degree].residue:
            return False
        _, is_never_negative = self._relations.kinds.get(x, ("", False))
        if is_never_negative and equation.terms.keys() == {(), (x, x)}:
            if any(choice.step[0] in ("free", "branch") for choice in derivation.choices):
                return False
            derivation.choose(["positive", equation, x], equation, x)
        else:
            generators = self._generators()
            orbit = self._symmetries.orbit(x, generators)
            if len({int(sign * self._relations.residue(y)) for sign, y in orbit}) < equation.degree:
                return False
            needed = [g for g in generators if any(g.image(self._relations, y) != (1, y) for _, y in orbit)]
            derivation.choose(["root", equation, x, self._cited(needed)], equation, x)
        return True


def _variables(equations: Iterable[Equation]) -> set[int]:
    return {x for equation in equations for x in equation.variables}


def _shortest(system: list[Equation]) -> list[Equation]:
    """The simplest equations of a system, three for each variable."""
    return sorted(system, key=lambda equation: (equation.degree, len(equation.terms)))[: 3 * len(_variables(system))]
