"""Why a twin has the same moments, in SymPy's ring."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property

from sympy.polys.rings import PolyElement

from gbn_sym._core.utilities.type_aliases import Json

from ..budget import Unlucky
from ..proof.certificate import ClosedForm, TwinMap
from ..proof.identities import Identity
from ..proof.targets import quotients
from ..rings.sympy_ring import SympyRing
from .relations import Relations


class TwinIdentities:
    """Each step of the recursion to an observed moment holds at the twin, with the moments as before."""

    def __init__(self, relations: Relations, twin: TwinMap) -> None:
        self._relations, self.evidence = relations, twin
        readings = [observation.reading for observation in relations.observations]
        solutions: dict[str, ClosedForm] = {}
        for reading, each in zip(readings, twin.get("solutions", [])):
            solutions |= {reading.defined[step.key]: solution for step, solution in zip(reading.starts, each)}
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
        ring, total = self.ring, self.ring.zero
        for names, c in ring.terms(x):
            term = ring.scalar(Fraction(c))
            for name in names:
                term = ring.matmul(term, self._images[name] if name in self._images else ring.variable(name))
            total += term
        return total

    @cached_property
    def all(self) -> list[Identity]:
        return [identity for k in range(len(self._equations)) for identity in self._of(k)]

    def _of(self, k: int) -> Iterator[Identity]:
        ring, observation, before = self.ring, self._relations.observations[k], self._equations[k]
        after, one = before.map(self.applied, ring), ring.scalar(Fraction(1))

        def moment(i: int, j: int | None) -> PolyElement:
            is_seen = any(pattern.issuperset({i, j} - {None}) for pattern in observation.patterns)
            return (before if is_seen else after).moment(i, j) or ring.zero

        def unexplained(i: int, j: int | None) -> list[tuple[PolyElement, PolyElement]]:
            return [(one, moment(i, j)), *((-x, moment(p, j)) for p, x in after.edges[i].items())]

        for i, j in observation.moments():
            if j is None:
                yield Identity("a twin", [*unexplained(i, None), (-one, after.offsets.get(i, ring.zero))])
            else:
                through = [(-after.edges[i][q], ring.dot(unexplained(j, q))) for q in self._relations.reached(k, j, i)]
                yield Identity("a twin", [*unexplained(j, i), *through, (-one, after.noise[j].get(i, ring.zero))])

    def moves(self, target: Json, n: int) -> bool | None:
        """Whether it changes target n; None if that becomes a sum of different roots, which is not judged."""
        ring = self.ring
        top, bottom = quotients(self._relations.observations[0].reading, ring, target, zeros=True)[n]
        left, right = ring.matmul(self.applied(top), bottom), ring.matmul(self.applied(bottom), top)
        roots = [{tuple(x for x in names if x[:2] == "#s") for names, _ in ring.terms(side)} for side in (left, right)]
        return False if ring.vanishes(left - right) else max(map(len, roots)) < 2 or None

    def establish(self) -> None:
        if not all(self.ring.vanishes(self.ring.dot(products)) for _, products in self.all):
            raise Unlucky("the identity for a twin does not hold in SymPy")
