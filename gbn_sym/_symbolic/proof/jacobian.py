"""The Jacobian of the observed moments in the parameters, at one point.

With T = (I - A)^-1, the moments are K = T Σ T' and m = T c. A row of the Jacobian needs only two rows of T and two
columns of K, and these only at the ancestors of the moment's two coordinates.
"""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from operator import attrgetter

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import spend
from ..rings.scalars import DirectionalDerivatives, DualNumber, GradientRing, ScalarRing
from .equations import Equations, Vector
from .observation import Moment, ObservedMoments

Row = dict[str, Scalar]  # by coordinate; an entry that is absent is zero


class Jacobian:
    """The Jacobian of one experiment, in the numbers of `field`: residues, fractions or long decimals.

    `dual` holds the equations with the derivatives of their entries, and `values` holds them without. With
    `is_symbolic`, the entries of the stationary starts count as further coordinates.
    """

    def __init__(self, observation: ObservedMoments, field: ScalarRing, is_symbolic: bool = False) -> None:
        self.observation, self._one = observation, field.scalar(Fraction(1))
        self.dual = observation.equations(GradientRing(field, set(observation.model.labels), is_symbolic))
        self.values = self.dual.map(attrgetter("value"), field)
        self._effects: dict[int, Vector] = {}
        self._columns: dict[int, tuple[Vector, set[int]]] = {}

    def _effects_on(self, j: int) -> Vector:
        """Row j of T = (I - A)^-1. It has an entry for j and for each of its ancestors."""
        if j not in self._effects:
            self._effects[j] = self.values.recursion.pull_back({j: self._one})
            spend(j // 8 + sum(1 + len(self.values.edges[r]) for r in self._effects[j]))
        return self._effects[j]

    def _column(self, j: int, i: int) -> Vector:
        """Column j of K = T Σ T', which is valid at i and its ancestors. The other entries are not final.

        The vector starts as Σ T_j', and the forward substitution is continued only as far as it is asked for.
        """
        recursion = self.values.recursion
        if j not in self._columns:
            self._columns[j] = recursion.noise_times(self._effects_on(j)), set()
        column, final = self._columns[j]
        fresh = sorted(self._effects_on(i).keys() - final)
        spend(sum(1 + len(self.values.edges[r]) for r in fresh))
        for r in fresh:
            if (total := recursion.parent_sum(r, column)) is not None:
                column[r] = total + column[r] if r in column else total
        final.update(fresh)
        return column

    def row(self, moment: Moment) -> Row:
        """The gradient of a moment: dK_ij = T_i dA K_j + T_j dA K_i + T_i dΣ T_j', and dm_i = T_i (dA m + dc)."""
        i, j = moment
        dual = self.dual
        row: Row = {}
        effects = self._effects_on(i)

        def add_bilinear(left: Vector, matrix: list[Vector], right: Vector) -> None:
            """Add the derivatives of left' matrix right, with the two vectors held fixed."""
            spend(4 * len(left))
            for r, weight in left.items():
                for c, entry in matrix[r].items():
                    if entry.derivatives and c in right:
                        add_derivatives(entry, weight * right[c])

        def add_derivatives(entry: DualNumber, weight: Scalar) -> None:
            for label, derivative in entry.derivatives.items():
                row[label] = row.get(label, 0) + weight * derivative

        if j is None:
            add_bilinear(effects, dual.edges, self.values.means)
            for r in effects.keys() & dual.offsets.keys():
                add_derivatives(dual.offsets[r], effects[r])
        else:
            other_effects = self._effects_on(j)
            add_bilinear(effects, dual.edges, self._column(j, i))
            add_bilinear(other_effects, dual.edges, self._column(i, j))
            add_bilinear(effects, dual.noise, other_effects)
        return {label: x for label, x in row.items() if x}

    def along(self, direction: Mapping[str, Scalar]) -> Equations:
        """The equations in pairs of a value and its derivative in this direction. The recursion then gives J v."""

        def pair(entry: DualNumber) -> tuple[Scalar, Scalar]:
            return entry.value, sum(
                x * direction[label] for label, x in entry.derivatives.items() if label in direction
            )

        return self.dual.map(pair, DirectionalDerivatives())
