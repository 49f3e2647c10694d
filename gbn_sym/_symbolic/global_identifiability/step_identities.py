"""The steps of the recursion that a global proof took, as identities in the parameters."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

import sympy
from sympy.polys.rings import PolyElement

from ..proof.identities import Identity, shown
from ..proof.proof import Theorem
from .elimination import Unravelling
from .exploration import relations_of
from .knowns import Ratio
from .relations import Statistic, Variable
from .twin_identities import TwinIdentities

Step = list[tuple[Ratio, list[Variable]]]  # its terms


def steps_taken(search: Unravelling) -> list[Step]:
    names, lines = search.derivation.relations.variables, search.derivation.behind(search.solved)
    recursions = (line for line in lines if line.step[0] in ("covariance", "mean"))
    return [[(c.ratio, [names[x] for x in monomial]) for monomial, c in line.terms.items()] for line in recursions]


def step_identities(theorem: Theorem, steps: Sequence[Step]) -> list[sympy.Eq]:
    """With each moment as the recursion gives it in SymPy; and then those of any twin."""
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
