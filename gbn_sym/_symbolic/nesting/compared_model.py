"""One of two models that are compared, in which the constraints of either can be evaluated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import flint

from gbn_sym._core.model.saving import certificate_model
from gbn_sym._core.model.structure import Coordinate, Structure
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import Undecided, spend
from ..constraints.minors import Cut, trek_cut
from ..constraints.moment_map import ConstraintScheme, MomentMap
from ..proof.certificate import ClosedForm, Evidence, read_place
from ..proof.certify import add_solutions
from ..rings.flint_ring import FlintRing

# A moment by its experiment and its sorted coordinates, which mean the same in both models. A mean has one coordinate.
MomentKey: TypeAlias = tuple[int, tuple[Coordinate, ...]]


def key_of(moment: Json) -> MomentKey:
    """The key of a moment that is written as in a certificate."""
    return moment[0], tuple(sorted(map(read_place, moment[1:])))


def occurrences(constraint: Json) -> list[list[MomentKey]]:
    """The moments in each term of a constraint, or in each row if it is a minor."""
    if "terms" in constraint:
        return [list(map(key_of, moments)) for _, *moments in constraint["terms"]]
    k = constraint["experiment"]
    return [[key_of([k, row, column]) for column in constraint["columns"]] for row in constraint["rows"]]


def linear_moments(constraint: Json) -> set[MomentKey]:
    """The moments in which a constraint is linear."""
    groups = occurrences(constraint)
    if "terms" not in constraint:  # any two entries of a minor may meet in a term
        groups = [[key for row in groups for key in row]]
    repeated = {key for group in groups for key in group if group.count(key) > 1}
    return {key for group in groups for key in group} - repeated


class ComparedModel:
    """A model at an admissible point. It is made inside a budget, and raises `Undecided` if there is no point."""

    def __init__(self, scheme: ConstraintScheme) -> None:
        self.scheme, self.moments = scheme, MomentMap(scheme)
        if self.moments.limitation:
            raise Undecided(self.moments.limitation)

    def with_structures(self, structures: Sequence[Structure]) -> ComparedModel:
        """Other networks, of which the same coordinates are observed."""
        return ComparedModel(ConstraintScheme(structures, self.scheme.columns, self.scheme.means))

    @cached_property
    def spec(self) -> Json:
        """The model as a certificate writes it."""
        return certificate_model(self.scheme.structures)

    @property
    def dimension(self) -> int:
        return len(self.moments.minor["rows"])

    @cached_property
    def evidence(self) -> dict[str, Json]:
        """The point, with any stationary starts in closed form."""
        evidence, solutions = Evidence(), dict[str, ClosedForm]()
        for model in self.moments.models:
            if model.starts:
                ring = FlintRing(model.all_variables, [model], solves=True)
                model.equations(ring, model.order, means=True)
                solutions |= ring.solutions
        add_solutions(evidence, self.moments.models, solutions)
        return {**self.moments.at, **evidence}

    @cached_property
    def values(self) -> dict[MomentKey, flint.nmod]:
        """The moments at the point, in an order in which each variable's come after those of the earlier variables."""
        return {key_of(self.moments.written(m)): x for m, x in enumerate(self.moments.values)}

    def violates(self, constraint: Json) -> bool:
        """Whether the constraint is not zero at the point."""
        entries = [[self.values[key] for key in group] for group in occurrences(constraint)]
        spend(sum(map(len, entries)))
        if "terms" in constraint:
            return bool(sum(math.prod(x, start=c) for c, x in zip(self._coefficients(constraint), entries)))
        return bool(flint.nmod_mat(entries, self.moments.prime).det())

    def gradient(self, constraint: Json) -> dict[MomentKey, flint.nmod]:
        """The gradient at the point of a constraint that is zero there, up to a factor that is not zero."""
        groups, slopes = occurrences(constraint), []
        spend(4 * sum(map(len, groups)))
        if "terms" in constraint:
            for c, keys in zip(self._coefficients(constraint), groups):
                entries = [self.values[key] for key in keys]
                slopes += [(key, math.prod(entries[:k] + entries[k + 1 :], start=c)) for k, key in enumerate(keys)]
        else:  # the cofactors of a singular matrix are the products of its null vectors, or zero if it has several
            matrix = flint.nmod_mat([[self.values[key] for key in row] for row in groups], self.moments.prime)
            (u, nullity), (v, _) = matrix.transpose().nullspace(), matrix.nullspace()
            if nullity == 1:
                slopes = [(key, u[i, 0] * v[j, 0]) for i, row in enumerate(groups) for j, key in enumerate(row)]
        found: dict[MomentKey, flint.nmod] = {}
        for key, slope in slopes:
            found[key] = found.get(key, 0) + slope
        return {key: slope for key, slope in found.items() if slope}

    def _coefficients(self, constraint: Json) -> list[flint.nmod]:
        return [self.moments.point.residues.scalar(Fraction(term[0])) for term in constraint["terms"]]

    def cut(self, constraint: Json) -> Cut | None:
        """A cut that makes a minor zero in this model, if there is one."""
        if "terms" in constraint:
            return None
        equations = self.moments.equations[constraint["experiment"]]
        return trek_cut(equations, *(list(map(equations.read, constraint[side])) for side in ("rows", "columns")))
