"""The linear system whose solutions are gauges that can be checked edge by edge."""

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

Unknown = Hashable  # a name for the rate of a coordinate or of a start's entry; a tuple for those of X, Y' and z
Equation = tuple[str, int, int]


class Ansatz:
    """Unknown entries of X, Y' and z near each hidden coordinate, shared wherever the network repeats itself."""

    def __init__(self, jacobian: Jacobian, number: int) -> None:
        self._system = system = jacobian.dual
        self._reading = jacobian.observation.reading
        gaps = (x for start in system.starts for row in start.gap for x in row.values())
        self.moving = sorted({name for x in gaps for name in x.derivatives if name.startswith("#")})
        hidden = set(range(len(system.edges))) - set(jacobian.observation.seen)
        colours, shape = nx.utils.UnionFind(), _interner()
        for kind, matrix in enumerate((system.edges, system.noise)):
            for j, row in enumerate(matrix):
                for i, x in row.items():
                    for end, place in enumerate((j, i)):
                        if place in hidden and x.derivatives and (not kind or i == j):
                            colours.union(place, (kind, end, shape(x)))
        first: dict[Hashable, int] = {}
        colour = {h: (first.setdefault(colours[h], h), system.coordinates[h][1]) for h in sorted(hidden)}

        self.entries: dict[str, dict[tuple[int, int], Unknown]] = {"X": {}, "Yt": {}, "z": {}}
        for h, g in sorted(_neighbours(system, hidden)):
            link = shape(system.edges[h].get(g)), shape(system.edges[g].get(h)), h == g
            self.entries["X"][h, g] = number, "X", colour[h], colour[g], link
            self.entries["Yt"][h, g] = number, "Yt", colour[h], colour[g], link
        for j, row in enumerate(system.edges):
            for h in row:
                if h in hidden and j not in hidden:
                    self.entries["Yt"][h, j] = number, "Yt", colour[h], system.coordinates[j][1], shape(row[h])
        if system.offsets:
            self.entries["z"] = {(h, 0): (number, "z", colour[h]) for h in sorted(hidden)}

    def narrowed(self, is_diagonal: bool) -> Ansatz:
        """Without Y', so that only the hidden basis and origin change; or only the scales and the origin."""
        narrow = copy.copy(self)
        X = {(h, g): unknown for (h, g), unknown in self.entries["X"].items() if h == g or not is_diagonal}
        narrow.entries = self.entries | {"X": X, "Yt": {}}
        return narrow

    def unknowns(self, kind: str) -> list[Unknown]:
        return list(dict.fromkeys(self.entries[kind].values()))

    def equations(
        self, ring: ScalarRing, system: Equations, derivatives: Equations
    ) -> dict[Equation, dict[Unknown, Scalar]]:
        """dA = X A - A X, dΣ = M + M' with M = X Σ + (I - A) Y', and dc = X c + (I - A) z, as rows in the unknowns.

        `derivatives` holds each entry's derivatives by coordinate.
        """
        rows: dict[Equation, dict[Unknown, Scalar]] = defaultdict(dict)
        children: list[Vector] = [{} for _ in system.edges]
        for j, row in enumerate(system.edges):
            for i, x in row.items():
                children[i][j] = x
            rows.update({("edge", j, i): dict(derivative) for i, derivative in derivatives.edges[j].items()})
            rows.update({("noise", j, k): dict(derivative) for k, derivative in derivatives.noise[j].items() if k <= j})
        rows.update({("offset", j, 0): dict(derivative) for j, derivative in derivatives.offsets.items()})
        minus, minus_one = system.map(lambda x: -x, ring), ring.scalar(Fraction(-1))

        def add(equation: Equation, unknown: Unknown, x: Scalar) -> None:
            row = rows[equation]
            row[unknown] = row[unknown] + x if unknown in row else x

        def add_symmetric(j: int, k: int, unknown: Unknown, x: Scalar) -> None:
            add(("noise", max(j, k), min(j, k)), unknown, x + x if j == k else x)

        for (h, g), unknown in self.entries["X"].items():
            spend(len(system.edges[g]) + len(children[h]))
            for i, x in minus.edges[g].items():
                add(("edge", h, i), unknown, x)
            for j, x in children[h].items():
                add(("edge", j, g), unknown, x)
            for k, x in minus.noise[g].items():
                add_symmetric(h, k, unknown, x)
            if g in minus.offsets:
                add(("offset", h, 0), unknown, minus.offsets[g])
        for (h, k), unknown in self.entries["Yt"].items():
            spend(len(children[h]))
            for j, x in ((h, minus_one), *children[h].items()):
                add_symmetric(j, k, unknown, x)
        for (h, _), unknown in self.entries["z"].items():
            for j, x in ((h, minus_one), *children[h].items()):
                add(("offset", j, 0), unknown, x)
        for start, derivative in zip(system.starts, derivatives.starts):
            # With dF = X F - F X, and the gap R moving as dR = X R + R X', or X R for a mean, the start stays solved.
            for kind, matrix in (("transition", derivative.transition), ("gap", derivative.gap)):
                cells = ((i, j, x) for i, row in enumerate(matrix) for j, x in row.items())
                rows.update({(f"{start.name} {kind}", i, j): dict(x) for i, j, x in cells})
            for (i, k), unknown in self._block(start).items():
                spend(3 * len(start.transition))
                for j, x in start.transition[k].items():
                    add((f"{start.name} transition", i, j), unknown, -x)
                for j, row in enumerate(start.transition):
                    if i in row:
                        add((f"{start.name} transition", j, k), unknown, row[i])
                for j, x in start.gap[k].items():
                    for cell in ((i, j), (j, i)) if start.is_symmetric else ((i, j),):
                        add((f"{start.name} gap", *cell), unknown, -x)
        return rows

    def _block(self, start: StartEquation) -> dict[tuple[int, int], Unknown]:
        """The entries of X on the node that holds a start."""
        if (first := start.first) is None:
            return {}
        X, cells = self.entries["X"], product(range(len(start.transition)), repeat=2)
        return {(i, k): X[first + i, first + k] for i, k in cells if (first + i, first + k) in X}

    def rates(self, solution: Mapping[Unknown, Terms]) -> Rates:
        reading, starts = self._reading, {start.name: start for start in self._system.starts}
        X: list[Cells] = []
        for name in (reading.defined[step.key] for step in reading.starts):
            block = self._block(starts[name]) if name in starts else {}
            X.append([[i, k, list(map(list, solution[x]))] for (i, k), x in block.items() if x in solution])
        return Rates(rates={name: solution[name] for name in self.moving if name in solution}, X=X)

    def evidence(self, solution: Mapping[Unknown, Terms]) -> Local:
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


def _interner() -> Callable[[DualNumber | None], int]:
    """Numbers for entries, equal where they agree in value and derivatives at the point."""
    numbers: dict[Hashable, int] = {}
    return lambda x: -1 if x is None else numbers.setdefault((int(x.value), frozenset(x.derivatives)), len(numbers))


def _neighbours(system: Equations, hidden: set[int]) -> set[tuple[int, int]]:
    """Pairs of hidden coordinates in one node, in one family, or with correlated innovations."""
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
