"""The search for formulas: propagate, and where that stalls, eliminate down to one variable and propagate again."""

from __future__ import annotations

import copy
import random
from collections.abc import Collection, Iterable, Iterator, Sequence

from .derivation import Derivation, Line
from .propagation import Propagation
from .reduction import Reduction, Risk, components, peeled
from .relations import Relation, Relations, Statistic
from .symmetry import Symmetries, Symmetry

_FEW = 6


class Unravelling:
    """`forks` has the equations in one variable whose roots no symmetry explains, each with its pivots."""

    def __init__(
        self, relations: Relations, goals: Collection[int], symmetries: Symmetries, listed: list[Symmetry]
    ) -> None:
        """`listed` gains the symmetries that a step cites."""
        self._relations, self.goals = relations, goals
        self._symmetries, self._listed = symmetries, listed
        self.derivation = Derivation(relations)
        self._propagation = Propagation(self.derivation)
        self._batches = relations.covariances()
        self._stabiliser: tuple[int, list[Symmetry]] = 0, list(listed)
        self._is_spent = False
        self.forks: list[tuple[Line, list[Line]]] = []
        self._definitions = self._assume(relations.definitions())
        self._core = self._assume(relations.means())
        self._expansions: list[Line] | None = None

    @property
    def solved(self) -> list[int]:
        return [x for x in self.goals if x in self.derivation.known]

    def is_done(self) -> bool:
        return all(x in self.derivation.known for x in self.goals)

    def _assume(self, relations: Iterable[Relation]) -> list[Line]:
        """Returns the lines that others do not imply."""
        pairs = [(self.derivation.assume(relation), relation.is_implied) for relation in relations]
        self._propagation.add(line for line, _ in pairs)
        return [line for line, is_implied in pairs if not is_implied]

    def follows(self, x: int, rule: str) -> bool:
        """Whether x was fixed by or after a choice of this rule."""
        serial = self.derivation.fixed_by[x].serial
        return any(pin.step[0] == rule and pin.serial <= serial for pin in self.derivation.pins)

    def copy(self) -> Unravelling:
        """Once `advance` has stalled, one that goes on by itself."""
        other = copy.copy(self)
        other.derivation = self.derivation.copy()
        other._propagation = self._propagation.copy(other.derivation)
        other.forks, other._is_spent = [], False
        return other

    def release(self, labels: Sequence[str]) -> None:
        for label in labels:
            self.derivation.release(label)

    def take(self, line: Line, used: list[Line]) -> Line:
        """Go on from one root of a fork. That is a proof only if a twin gives the others. Returns the step."""
        (x,) = line.variables
        flips = [g for g in self._generators() if g.image(self._relations, x) == (-1, x)]
        self.derivation.choose(["branch", line, x, self._cited(flips[:1]), 0], line, x)
        self._propagation.add(used)
        return self.derivation.pins[-1]

    def _generators(self) -> list[Symmetry]:
        """Of the symmetries that keep the choices so far."""
        if self._stabiliser[0] != (pins := len(self.derivation.pins)):
            self._stabiliser = pins, self._symmetries.fixing(self.derivation.chosen)
        return self._stabiliser[1]

    def _cited(self, symmetries: list[Symmetry]) -> list[int]:
        self._listed += [g for g in symmetries if g not in self._listed]
        return [self._listed.index(g) for g in symmetries]

    def advance(self, work: int) -> None:
        """As far as attempts of this much work each can go."""
        while True:
            self._propagation.run(self.is_done)
            if self.is_done():
                return
            if self._take_roots():
                continue
            if batch := next(self._batches, None):
                self._core += self._assume(batch)
            elif self._expansions is None:
                self._expansions = self._assume(self._relations.expansions(100 + 2 * len(self.goals)))
            elif self._is_spent or not work or not self._eliminate(work):
                return

    def _forms(self) -> list[list[Line]]:
        """The model's equations twice over: node by node, and with no hidden moments."""
        known, current = self.derivation.known, self._propagation.current
        forms = (self._definitions + lines for lines in (self._core, self._expansions or []))
        return [[current(line) for line in lines if not line.variables <= known.keys()] for lines in forms]

    def _take_roots(self) -> bool:
        single = [line for lines in self._forms() for line in lines if len(line.variables) == 1 and not line.is_void]
        return any(self._settle(line) for line in sorted(single, key=lambda line: line.degree))

    def _eliminate(self, work: int) -> bool:
        ghosts, self.forks = self.derivation.ghosts, []
        ghosts.allowance, failures, is_cut_short = work // 2, ghosts.failures, False
        local, expanded = (components(peeled(map(self.derivation.without_ghosts, each))) for each in self._forms())
        # Expanding pays where it leaves few variables. Its later lines are long, and add little.
        systems = [_shortest(system) for system in expanded if len(_variables(system)) <= _FEW]
        for system in sorted(systems + local, key=lambda system: len(_variables(system))):
            for attempt, start in self._attempts(system, work):
                for line in attempt.univariate(start):
                    if self._settle(line):
                        self._propagation.add(attempt.used)
                        return True
                    self.forks.append((line, list(attempt.used)))
                is_cut_short |= attempt.is_cut_short
        self.forks.sort(
            key=lambda fork: (fork[0].degree, not isinstance(self._relations.variables[min(fork[0].variables)], str))
        )
        self._is_spent = not is_cut_short and failures == ghosts.failures
        return False

    def _attempts(self, system: list[Line], work: int) -> Iterator[tuple[Reduction, list[Line]]]:
        derivation = self.derivation
        variables = _variables(system)
        for rng in (None, random.Random(work)):
            for eager in (Risk.MONOMIAL, Risk.CONSTANT, Risk.GENERAL):
                yield Reduction(derivation, eager, work, rng), system
                # Where a hidden variable equals an observed one, the equations have false solutions. In terms of its
                # regression weights those lie on the axes, and removing common factors removes them.
                pairs = self._relations.regressions() if len(variables) < 60 else []
                if any(x in variables for _, x in pairs):
                    attempt, start = Reduction(derivation, eager, work, rng), system
                    for relation, x in pairs:
                        line = derivation.insert(derivation.assume(relation))
                        start = attempt.eliminate(start, line, x) if x in line.variables else [*start, line]
                    yield attempt, start

    def _settle(self, line: Line) -> bool:
        """Fix the line's one variable, if the line has one root, or one up to symmetry, or one that is admissible."""
        (x,), derivation = line.variables, self.derivation
        variable = self._relations.variables[x]
        if line.degree == 1:
            derivation.solve([line], [x])
            return True
        if not line.terms[(x,) * line.degree].residue or (
            isinstance(variable, Statistic) and variable.kind == "target"
        ):
            return False
        if self._relations.kinds.get(x, ("", False))[1] and line.terms.keys() == {(), (x, x)}:
            if any(pin.step[0] in ("free", "branch") for pin in derivation.pins):
                return False
            derivation.choose(["positive", line, x], line, x)
        else:
            generators = self._generators()
            orbit = self._symmetries.orbit(x, generators)
            if len({int(sign * self._relations.residue(y)) for sign, y in orbit}) < line.degree:
                return False
            needed = [g for g in generators if any(g.image(self._relations, y) != (1, y) for _, y in orbit)]
            derivation.choose(["root", line, x, self._cited(needed)], line, x)
        return True


def _variables(lines: Iterable[Line]) -> set[int]:
    return {x for line in lines for x in line.variables}


def _shortest(system: list[Line]) -> list[Line]:
    return sorted(system, key=lambda line: (line.degree, len(line.terms)))[: 3 * len(_variables(system))]
