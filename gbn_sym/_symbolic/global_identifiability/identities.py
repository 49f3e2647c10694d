"""The identities behind a global proof, in SymPy's ring: those of a twin, and the steps of the recursion."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property, reduce

import sympy
from sympy.polys.rings import PolyElement

from gbn_sym._core.utilities.type_aliases import Json

from ..budget import AttemptFailed
from ..proof.certificate import ClosedForm, TwinMap
from ..proof.identities import Identity, shown
from ..proof.proof import Theorem
from ..proof.targets import quotients
from ..rings.sympy_ring import SympyRing
from .coefficients import Ratio
from .elimination import Elimination
from .relations import Relations, Statistic, Variable, relations_of


class TwinIdentities:
    """The identities which show that a twin has the same observed moments.

    Each says that a step of the recursion holds with the twin's parameters and the original observed moments. The steps
    determine the moments one after another, so the twin's moments are the original ones.
    """

    def __init__(self, relations: Relations, twin: TwinMap) -> None:
        self._relations, self.evidence = relations, twin
        readings = [observation.model for observation in relations.observations]
        solutions: dict[str, ClosedForm] = {}
        for reading, each in zip(readings, twin.get("solutions", [])):
            solutions |= {reading.auxiliary_names[step.key]: solution for step, solution in zip(reading.starts, each)}
        names = {name for reading in readings for name in reading.all_variables}
        names |= {f"{name}'" for name in names if name[0] == "#"}
        names |= {f"#{letter}{k + 1}" for letter in "ds" for k in range(len(twin["denominators"] + twin["radicands"]))}
        self.ring = ring = SympyRing(names, readings, solutions)
        self._equations = [observation.equations(ring) for observation in relations.observations]
        own = dict(ring.denominators)
        for k, terms in enumerate(twin["radicands"], 1):
            ring.adjoin(f"#s{k}", ring.read(terms))
        for k, terms in enumerate(twin["denominators"], 1):
            ring.reciprocal(f"#d{k}", ring.read(terms))
        self._images = {label: ring.read(terms) for label, terms in twin["map"].items()}
        for name, denominator in own.items():
            self._images[name] = ring.reciprocal(f"{name}'", self.applied(denominator))

    def applied(self, x: PolyElement) -> PolyElement:
        """The polynomial x with each parameter replaced by its value at the twin."""
        ring, total = self.ring, self.ring.zero
        for names, c in ring.terms(x):
            term = ring.scalar(Fraction(c))
            for name in names:
                term = ring.matmul(term, self._images[name] if name in self._images else ring.variable(name))
            total += term
        return total

    @cached_property
    def all(self) -> list[Identity]:
        return [identity for k in range(len(self._equations)) for identity in self._of_experiment(k)]

    def _of_experiment(self, k: int) -> Iterator[Identity]:
        ring, observation, before = self.ring, self._relations.observations[k], self._equations[k]
        after, one = before.map(self.applied, ring), ring.scalar(Fraction(1))

        def moment(i: int, j: int | None) -> PolyElement:
            is_seen = any(pattern.issuperset({i, j} - {None}) for pattern in observation.patterns)
            return (before if is_seen else after).moment(i, j) or ring.zero

        def innovation_terms(i: int, j: int | None) -> list[tuple[PolyElement, PolyElement]]:
            return [(one, moment(i, j)), *((-x, moment(p, j)) for p, x in after.edges[i].items())]

        for i, j in observation.moments():
            if j is None:
                yield Identity("a twin", [*innovation_terms(i, None), (-one, after.offsets.get(i, ring.zero))])
            else:
                through = [
                    (-after.edges[i][q], ring.dot(innovation_terms(j, q)))
                    for q in self._relations.parents_with_trek(k, j, i)
                ]
                yield Identity("a twin", [*innovation_terms(j, i), *through, (-one, after.noise[j].get(i, ring.zero))])

    def moves(self, target: Json, n: int) -> bool | None:
        """Whether the twin changes entry n of the target. It is None if the image is a sum of different roots."""
        ring = self.ring
        top, bottom = quotients(self._relations.observations[0].model, ring, target, zeros=True)[n]
        left, right = ring.matmul(self.applied(top), bottom), ring.matmul(self.applied(bottom), top)
        roots = [{tuple(x for x in names if x[:2] == "#s") for names, _ in ring.terms(side)} for side in (left, right)]
        return False if ring.vanishes(left - right) else max(map(len, roots)) < 2 or None

    def verify(self) -> None:
        """Expand every identity, and raise if one does not hold."""
        if not all(self.ring.vanishes(self.ring.dot(products)) for _, products in self.all):
            raise AttemptFailed("the identity for a twin does not hold in SymPy")


Step = list[tuple[Ratio, list[Variable]]]  # the terms of an equation, each a coefficient with its variables


def steps_taken(search: Elimination) -> list[Step]:
    """The steps of the recursion that the formulas rest on."""
    names, equations = search.derivation.relations.variables, search.derivation.steps_for(search.solved)
    recursions = (equation for equation in equations if equation.step[0] in ("covariance", "mean"))
    return [
        [(c.ratio, [names[x] for x in monomial]) for monomial, c in equation.terms.items()] for equation in recursions
    ]


def step_identities(theorem: Theorem, steps: Sequence[Step]) -> list[sympy.Eq]:
    """The steps as SymPy identities, with each moment written in the parameters; then those of any twin."""
    relations = relations_of(theorem)
    ring, found = relations.ring, []

    def polynomial(x: Variable) -> PolyElement:
        if isinstance(x, Statistic):
            return relations.symbolic[x.experiment].moment(x.i, None if x.kind == "mean" else x.j) or ring.zero
        return ring.variable(x)

    for terms in steps:
        factors = [[ring.scalar(Fraction(c)), *map(polynomial, names)] for c, names in terms]
        pairs = [(reduce(ring.matmul, each[:-1], ring.scalar(Fraction(1))), each[-1]) for each in factors]
        found += shown(ring, [Identity("a step", pairs)])
    for twin in (TwinIdentities(relations, each) for each in theorem.certificate["evidence"]["twins"]):
        found += shown(twin.ring, twin.all)
    return found
