"""The linear system whose solutions are the gauges that can be verified edge by edge.

Expanding the observed moments as polynomials is too costly in a large network. But most gauges only change the hidden
variables, and so satisfy small equations in the edges A, the noise Σ and the offsets c:

    dA = X A - A X
    dΣ = M + M',  where M = X Σ + (I - A) Y'
    dc = X c + (I - A) z

They give dK = X K + K X' + Y' T' + T Y, with T = (I - A)^-1, and dm = X m + z. If X, Y' and z are zero in the observed
rows, then no observed moment changes. X changes the basis of the hidden variables, Y' moves noise between them and
their children, and z moves their origin. The equations are linear in these three and in the gauge together.

For example, let a hidden H with the variance s have the children Y1 = a H and Y2 = b H. With X_HH = 1, the equations
give da = -a, db = -b and ds = 2 s, which rescales H.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from fractions import Fraction
from itertools import permutations, product

import networkx as nx

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import spend
from ..proof.certificate import Cells, Entries, Local, Rates, Terms
from ..proof.equations import Equations, StartEquation, Vector
from ..proof.jacobian import Jacobian
from ..rings.scalars import DualNumber, ScalarRing

Unknown = Hashable  # a name for the gauge's own component in a variable, or a tuple for an entry of X, Y' or z
Equation = tuple[str, int, int]  # the kind of matrix, and the row and the column of its entry
Rows = dict[Equation, dict[Unknown, Scalar]]


class GaugeAnsatz:
    """The entries of X, Y' and z that are allowed to be nonzero in one experiment, and the equations in them.

    Only entries between neighbouring coordinates are unknowns. They are shared wherever the network repeats itself, so
    that a long series has no more unknowns than a short one.
    """

    def __init__(self, jacobian: Jacobian, number: int) -> None:
        """`number` is that of the experiment, and keeps its unknowns apart from those of the others."""
        self._system = system = jacobian.dual
        self._model = jacobian.observation.model
        residuals = (x for start in system.starts for row in start.residual for x in row.values())
        self.start_variables = sorted({name for x in residuals for name in x.derivatives if name.startswith("#")})
        hidden = set(range(len(system.edges))) - set(jacobian.observation.observed)
        class_of = _entry_classifier()
        role = _roles(system, hidden, class_of)

        # The unknown in each entry. Entries whose coordinates have the same roles and the same edges share one.
        self.entries: dict[str, dict[tuple[int, int], Unknown]] = {"X": {}, "Yt": {}, "z": {}}
        for h, g in sorted(_neighbouring_pairs(system, hidden)):
            link = class_of(system.edges[h].get(g)), class_of(system.edges[g].get(h)), h == g
            self.entries["X"][h, g] = number, "X", role[h], role[g], link
            self.entries["Yt"][h, g] = number, "Yt", role[h], role[g], link
        for j, row in enumerate(system.edges):
            for h in row:
                if h in hidden and j not in hidden:
                    self.entries["Yt"][h, j] = number, "Yt", role[h], system.coordinates[j][1], class_of(row[h])
        if system.offsets:
            self.entries["z"] = {(h, 0): (number, "z", role[h]) for h in sorted(hidden)}

    def restricted(self, is_diagonal: bool) -> GaugeAnsatz:
        """A smaller ansatz without Y', which changes only the hidden basis and origin. A diagonal X only rescales."""
        restricted = copy.copy(self)
        X = {(h, g): unknown for (h, g), unknown in self.entries["X"].items() if h == g or not is_diagonal}
        restricted.entries = self.entries | {"X": X, "Yt": {}}
        return restricted

    def unknowns(self, kind: str) -> list[Unknown]:
        """The distinct unknowns in "X", "Yt" or "z"."""
        return list(dict.fromkeys(self.entries[kind].values()))

    def equations(self, ring: ScalarRing, system: Equations, derivatives: Equations) -> Rows:
        """The module's equations, each as the coefficients of the unknowns in its left side minus its right side.

        `system` holds the entries of the network in `ring`, and `derivatives` holds the gradient of each entry.
        """
        rows: Rows = defaultdict(dict)
        children: list[Vector] = [{} for _ in system.edges]
        for j, row in enumerate(system.edges):
            for i, x in row.items():
                children[i][j] = x
            rows.update({("edge", j, i): dict(derivative) for i, derivative in derivatives.edges[j].items()})
            rows.update({("noise", j, k): dict(derivative) for k, derivative in derivatives.noise[j].items() if k <= j})
        rows.update({("offset", j, 0): dict(derivative) for j, derivative in derivatives.offsets.items()})
        minus, minus_one = system.map(lambda x: -x, ring), ring.scalar(Fraction(-1))

        def add_symmetric(j: int, k: int, unknown: Unknown, x: Scalar) -> None:
            _add_term(rows["noise", max(j, k), min(j, k)], unknown, x + x if j == k else x)

        for (h, g), unknown in self.entries["X"].items():
            spend(len(system.edges[g]) + len(children[h]))
            for i, x in minus.edges[g].items():
                _add_term(rows["edge", h, i], unknown, x)
            for j, x in children[h].items():
                _add_term(rows["edge", j, g], unknown, x)
            for k, x in minus.noise[g].items():
                add_symmetric(h, k, unknown, x)
            if g in minus.offsets:
                _add_term(rows["offset", h, 0], unknown, minus.offsets[g])
        for (h, k), unknown in self.entries["Yt"].items():
            spend(len(children[h]))
            for j, x in ((h, minus_one), *children[h].items()):
                add_symmetric(j, k, unknown, x)
        for (h, _), unknown in self.entries["z"].items():
            for j, x in ((h, minus_one), *children[h].items()):
                _add_term(rows["offset", j, 0], unknown, x)
        for start, derivative in zip(system.starts, derivatives.starts):
            self._add_start_equations(rows, start, derivative)
        return rows

    def _add_start_equations(self, rows: Rows, start: StartEquation, derivative: StartEquation) -> None:
        """Add the equations under which a stationary start remains a solution.

        They are dF = X F - F X and, for the residual R, dR = X R for a mean or dR = X R + R X' for a covariance.
        """
        transition, residual = f"{start.name} transition", f"{start.name} residual"
        for kind, matrix in ((transition, derivative.transition), (residual, derivative.residual)):
            rows.update({(kind, i, j): dict(x) for i, row in enumerate(matrix) for j, x in row.items()})
        for (i, k), unknown in self._start_block(start).items():
            spend(3 * len(start.transition))
            for j, x in start.transition[k].items():
                _add_term(rows[transition, i, j], unknown, -x)
            for j, row in enumerate(start.transition):
                if i in row:
                    _add_term(rows[transition, j, k], unknown, row[i])
            for j, x in start.residual[k].items():
                _add_term(rows[residual, i, j], unknown, -x)
                if start.is_symmetric:
                    _add_term(rows[residual, j, i], unknown, -x)

    def _start_block(self, start: StartEquation) -> dict[tuple[int, int], Unknown]:
        """The entries of X within the node that holds this stationary start."""
        if (first := start.first) is None:
            return {}
        X, cells = self.entries["X"], product(range(len(start.transition)), repeat=2)
        return {(i, k): X[first + i, first + k] for i, k in cells if (first + i, first + k) in X}

    def rates(self, solution: Mapping[Unknown, Terms]) -> Rates:
        """The part of a solution that concerns the stationary starts, as a certificate writes it."""
        model, starts = self._model, {start.name: start for start in self._system.starts}
        X: list[Cells] = []
        for name in (model.auxiliary_names[step.key] for step in model.starts):
            block = self._start_block(starts[name]) if name in starts else {}
            X.append([[i, k, list(map(list, solution[x]))] for (i, k), x in block.items() if x in solution])
        return Rates(rates={name: solution[name] for name in self.start_variables if name in solution}, X=X)

    def evidence(self, solution: Mapping[Unknown, Terms]) -> Local:
        """X, Y' and z in a solution, as a certificate writes them."""

        def vector(row: Mapping[int, Unknown]) -> Entries:
            present = {j: unknown for j, unknown in row.items() if unknown in solution}
            return [
                [place, list(map(list, solution[x]))]
                for place, x in zip(self._system.written(present), present.values())
            ]

        def matrix(kind: str) -> list[list[Json]]:
            rows: dict[int, dict[int, Unknown]] = defaultdict(dict)
            for (h, g), unknown in self.entries[kind].items():
                rows[h][g] = unknown
            return [[list(self._system.coordinates[h]), entries] for h in rows if (entries := vector(rows[h]))]

        return Local(X=matrix("X"), Yt=matrix("Yt"), z=vector({h: x for (h, _), x in self.entries["z"].items()}))


def _add_term(row: dict[Unknown, Scalar], unknown: Unknown, x: Scalar) -> None:
    row[unknown] = row[unknown] + x if unknown in row else x


def _roles(
    system: Equations, hidden: set[int], class_of: Callable[[DualNumber | None], int]
) -> dict[int, tuple[int, int]]:
    """A role for each hidden coordinate, such that a gauge is likely to treat those of one role alike.

    Two coordinates have the same role if they have the same index in their nodes and are linked by a chain of shared
    free entries: the same variance, or the same end of the same edge.
    """
    groups = nx.utils.UnionFind()
    for kind, matrix in (("edge", system.edges), ("noise", system.noise)):
        for j, row in enumerate(matrix):
            for i, x in row.items():
                if not x.derivatives or (kind == "noise" and i != j):
                    continue
                for end, coordinate in enumerate((j, i)):
                    if coordinate in hidden:
                        groups.union(coordinate, (kind, end, class_of(x)))
    first: dict[Hashable, int] = {}
    return {h: (first.setdefault(groups[h], h), system.coordinates[h][1]) for h in sorted(hidden)}


def _entry_classifier() -> Callable[[DualNumber | None], int]:
    """A function that gives entries the same number if they have the same value and depend on the same coordinates."""
    numbers: dict[Hashable, int] = {}

    def class_of(x: DualNumber | None) -> int:
        if x is None:
            return -1
        return numbers.setdefault((int(x.value), frozenset(x.derivatives)), len(numbers))

    return class_of


def _neighbouring_pairs(system: Equations, hidden: set[int]) -> set[tuple[int, int]]:
    """The pairs of hidden coordinates that share a node or a child, are parent and child, or have correlated noise."""
    groups: dict[str, list[int]] = defaultdict(list)
    for h in hidden:
        groups[system.coordinates[h][0]].append(h)
    near = {frozenset(group) for group in groups.values()}
    for rows in (system.edges, system.noise):
        near.update(frozenset(hidden.intersection([j, *row])) for j, row in enumerate(rows))
    pairs = {(h, h) for h in hidden}
    for group in near:
        spend(len(group) ** 2)
        pairs.update(permutations(group, 2))
    return pairs
