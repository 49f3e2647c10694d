"""The derivatives of the moments at one point, by passes of the recursion."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from operator import attrgetter

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import spend
from ..rings.scalars import Duals, Gradients, Scalars, Sloped
from .equations import Equations, Vector
from .observation import Moment, Observation

Row = dict[str, Scalar]  # by coordinate; an entry that is absent is zero


class Jacobian:
    """Of one experiment, in the numbers of `field`: residues, fractions or long decimals."""

    def __init__(self, observation: Observation, field: Scalars, is_symbolic: bool = False) -> None:
        """With `is_symbolic`, the entries of the starts count as coordinates."""
        self.observation, self._one = observation, field.scalar(Fraction(1))
        self.sloped = observation.equations(Gradients(field, set(observation.reading.labels), is_symbolic))
        self.values = self.sloped.map(attrgetter("value"), field)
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
        (i, j), sloped, row = moment, self.sloped, dict[str, Scalar]()
        reach, column = self._column(i)

        def add(left: Vector, matrix: list[Vector], right: Vector) -> None:
            spend(4 * len(left))
            for r, weight in left.items():
                for c, entry in matrix[r].items():
                    if entry.slopes and c in right:
                        gather(entry, weight * right[c])

        def gather(entry: Sloped, weight: Scalar) -> None:
            for label, slope in entry.slopes.items():
                row[label] = row.get(label, 0) + weight * slope

        if j is None:
            add(reach, sloped.edges, self.values.means)
            for r in reach.keys() & sloped.offsets.keys():
                gather(sloped.offsets[r], reach[r])
        else:
            other_reach, other_column = self._column(j)
            add(reach, sloped.edges, other_column)
            add(other_reach, sloped.edges, column)
            add(reach, sloped.noise, other_reach)
        return {label: x for label, x in row.items() if x}

    def along(self, direction: Mapping[str, Scalar]) -> Equations:
        """The equations on dual numbers, so that the recursion gives each moment with its rate of change."""

        def dual(entry: Sloped) -> tuple[Scalar, Scalar]:
            return entry.value, sum(x * direction[label] for label, x in entry.slopes.items() if label in direction)

        return self.sloped.map(dual, Duals())
