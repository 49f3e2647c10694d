"""The derivatives of the moments at one point, by passes of the recursion."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from operator import attrgetter

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import spend
from ..rings.scalars import DirectionalDerivatives, DualNumber, GradientRing, ScalarRing
from .equations import Equations, Vector
from .observation import Moment, Observation

Row = dict[str, Scalar]  # by coordinate; an entry that is absent is zero


class Jacobian:
    """Of one experiment, in the numbers of `field`: residues, fractions or long decimals."""

    def __init__(self, observation: Observation, field: ScalarRing, is_symbolic: bool = False) -> None:
        """With `is_symbolic`, the entries of the starts count as coordinates."""
        self.observation, self._one = observation, field.scalar(Fraction(1))
        self.dual = observation.equations(GradientRing(field, set(observation.reading.labels), is_symbolic))
        self.values = self.dual.map(attrgetter("value"), field)
        self._columns: dict[int, tuple[Vector, Vector]] = {}

    def _column(self, j: int) -> tuple[Vector, Vector]:
        """Row j of T = (I - A)^-1, and column j of K."""
        if j not in self._columns:
            spend(self.values.size)
            recursion = self.values.recursion
            self._columns[j] = recursion.pull_back({j: self._one}), recursion.times({j: self._one})
        return self._columns[j]

    def row(self, moment: Moment) -> Row:
        """dK_ij = T_i dA K_j + T_j dA K_i + T_i dΣ T_j', and dm_i = T_i (dA m + dc)."""
        (i, j), dual, row = moment, self.dual, dict[str, Scalar]()
        reach, column = self._column(i)

        def add(left: Vector, matrix: list[Vector], right: Vector) -> None:
            spend(4 * len(left))
            for r, weight in left.items():
                for c, entry in matrix[r].items():
                    if entry.derivatives and c in right:
                        gather(entry, weight * right[c])

        def gather(entry: DualNumber, weight: Scalar) -> None:
            for label, derivative in entry.derivatives.items():
                row[label] = row.get(label, 0) + weight * derivative

        if j is None:
            add(reach, dual.edges, self.values.means)
            for r in reach.keys() & dual.offsets.keys():
                gather(dual.offsets[r], reach[r])
        else:
            other_reach, other_column = self._column(j)
            add(reach, dual.edges, other_column)
            add(other_reach, dual.edges, column)
            add(reach, dual.noise, other_reach)
        return {label: x for label, x in row.items() if x}

    def along(self, direction: Mapping[str, Scalar]) -> Equations:
        """The equations on dual numbers, so that the recursion gives each moment with its rate of change."""

        def dual(entry: DualNumber) -> tuple[Scalar, Scalar]:
            return entry.value, sum(
                x * direction[label] for label, x in entry.derivatives.items() if label in direction
            )

        return self.dual.map(dual, DirectionalDerivatives())
