"""Finding the rank of the Jacobian modulo a prime, and polynomial vector fields that span its null space."""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import permutations
from typing import Any

import networkx as nx

from .._checker.algebra import Echelon, Poly
from .._checker.jacobian import Jacobian, Moment, Observation, gradient
from .._checker.strict import Exhausted, spend
from .._checker.system import Point, System, Vector
from .kernel import Ring, null_vectors, write, write_vector

_UNKNOWNS = 2000  # past this, the edge-by-edge system is no shortcut
_ORDERS = 12  # orders of the columns that are tried for null vectors of small support


class Rank:
    """Observed moments whose gradients at the point are a basis of the Jacobian's rows."""

    def __init__(self, observations: list[Observation], labels: list[str], point: Point) -> None:
        self.observations, self.labels, self.point = observations, labels, point
        self.moments: list[tuple[int, Moment]] = []
        self.rows: list[Vector] = []
        self.echelon, self._rng = Echelon(point.modulus), random.Random(0)
        for k, observation in enumerate(observations):
            jacobian, idle = Jacobian(observation, point), 0
            # Each variable's variance and its covariances with its nearest neighbours are usually most of a basis.
            for j in observation.seen:
                parents = observation.system.A[j]
                nearest = sorted(observation.partners(j), key=lambda i: (i != j and i not in parents, -i))
                idle = 0 if self._add(k, jacobian, [(i, j) for i in nearest]) else idle + 1
                if idle > 3:
                    break
            while self.nullity and (news := self._news(observation, jacobian)):
                if not sum([self._add(k, jacobian, moments) for moments in news]):
                    break

    def _add(self, k: int, jacobian: Jacobian, moments: list[Moment]) -> int:
        """Take these moments up to the first that tells nothing new. Returns how many."""
        for taken, moment in enumerate(moments):
            if not self.nullity or not self.echelon.add(row := jacobian.row(moment)):
                return taken
            self.moments.append((k, moment))
            self.rows.append(row)
        return len(moments)

    def _news(self, observation: Observation, jacobian: Jacobian) -> list[list[Moment]]:
        """Moments that change along a random direction which no row so far can see, column by column."""
        p, rng = self.point.modulus, self._rng
        free = {label: rng.randrange(p) for label in self.labels if label not in self.echelon.rows}
        step = jacobian.step(_null_vector(self.echelon, free))

        def moved(weights: Vector | None, among: Iterable[int]) -> list[int]:
            change = jacobian.at.change(step, weights)
            return [i for i in sorted(among) if change.get(i, 0) % p]

        if observation.means and (means := moved(None, observation.seen)):
            return [[(i, None) for i in means]]
        for pattern in observation.patterns:
            if columns := moved({j: rng.randrange(p) for j in sorted(pattern)}, pattern):
                return [[(i, j) for i in moved({j: 1}, pattern)] for j in columns[: min(self.nullity, 8)]]
        return []

    @property
    def nullity(self) -> int:
        return len(self.labels) - len(self.rows)

    def cover(self) -> list[str] | None:
        """Columns that, with the rows of the other columns, cover J's nonzero entries with only `rank` lines."""
        graph = nx.Graph()
        for k, observation in enumerate(self.observations):
            jacobian = Jacobian(observation, self.point)
            for j, partners in observation.columns():
                graph.add_edges_from(((k, i, j), a) for i in partners for a, x in jacobian.row((i, j)).items() if x)
        columns = [label for label in self.labels if label in graph]
        lines = nx.bipartite.to_vertex_cover(graph, nx.bipartite.maximum_matching(graph, columns), columns)
        return [label for label in columns if label in lines] if len(lines) == len(self.rows) else None

    def minor(self, preference: list[str]) -> dict[str, Any]:
        """The minor that leaves out the earliest coordinates in `preference` that it can."""
        place = {label: k for k, label in enumerate(preference)}
        left_out = Echelon(self.point.modulus, place.__getitem__)
        for label in self.labels:
            if label not in self.echelon.rows:
                left_out.add(_null_vector(self.echelon, {label: 1}))
        rows = [
            [k, *(list(self.observations[k].system.coordinates[i]) for i in moment if i is not None)]
            for k, moment in self.moments
        ]
        return {"rows": rows, "columns": [label for label in self.labels if label not in left_out.rows]}


def _null_vector(echelon: Echelon, free: Vector) -> Vector:
    """The null vector with these values on the columns that are no pivots."""
    x, p = dict(free), echelon.modulus
    for pivot, row in reversed(echelon.rows.items()):
        spend(len(row) // 8)
        total = -sum(value * x[column] for column, value in row.items() if column in x)
        if total := total % p:
            x[pivot] = total
    return x


class Gauges:
    """Independent gauges, as evidence. Each search adds to `found`, which stays valid if time runs out."""

    def __init__(self, observations: list[Observation], labels: list[str], point: Point, wanted: int) -> None:
        self.observations, self.labels, self.point, self.wanted = observations, labels, point, wanted
        self.ring = Ring.of([observation.system for observation in observations], point)
        self.found: list[dict[str, Any]] = []
        self.span = Echelon(point.modulus)

    def _keep(self, vector: Vector, local: Any) -> None:
        field = {label: x for label, x in vector.items() if isinstance(label, str)}
        known = all(x.variables <= self.point.residues.keys() for x in vector.values())
        if known and self.span.add({label: self.point.residue(x) for label, x in field.items()}):
            self.found.append({"vector": {label: write(x) for label, x in field.items()}, "local": local})

    def search_locally(self) -> None:
        """Gauges that can be checked edge by edge: changes of hidden basis, and noise that moves downstream."""
        ansatz = [_Ansatz(observation, k) for k, observation in enumerate(self.observations)]
        unknowns = [key for kind in ("z", "Yt", "X") for each in ansatz for key in each.unknowns(kind)]
        if len(unknowns) > _UNKNOWNS:
            return
        distinct = {
            frozenset((key, frozenset(x.terms.items())) for key, x in row.items()): row
            for each in ansatz
            for row in each.equations(self.point.angles, set(self.labels))
        }
        ring, rows = self.ring, list(distinct.values())
        values = [{key: ring.value(x) for key, x in row.items()} for row in rows]
        for null in sorted(null_vectors(values, [*self.labels, *unknowns], self.point.modulus), key=len):
            if self._is_new(null):
                lifted = [{key: ring.lift(x) for key, x in row.items() if key in null} for row in rows]
                vector = {key: ring.lower(x) for key, x in ring.solve(lifted, values, null).items()}
                self._keep(vector, [each.evidence(vector) for each in ansatz])

    def search_directly(self, moments: list[tuple[int, Moment]], allowance: float) -> None:
        """The remaining gauges, from the symbolic Jacobian of these moments on each null vector's support.

        `allowance` bounds the products of terms that checking them will take.
        """
        ring, rng = self.ring, random.Random(0)
        recursions = [ring.recursion(observation.system) for observation in self.observations]
        polynomials = []
        for k, (i, j) in moments:
            offsets = {r: ring.lift(x) for r, x in self.observations[k].system.offset.items()}
            polynomials.append(
                recursions[k].propagate(offsets, [i])[i] if j is None else recursions[k].covariance(i, j)
            )
        rows = []
        for x in filter(None, polynomials):
            spend(len(self.labels) * (1 + len(x) // 50))
            rows.append({a: d for a in self.labels if (d := ring.derivative(x, a))})
        values = ring.residues(rows)
        terms = {a: sum(len(row[a]) for row in rows if a in row) for a in self.labels}
        degree = {a: max((int(row[a].total_degree()) for row in rows if a in row), default=0) for a in self.labels}
        candidates: dict[frozenset[str], Vector] = {}
        for attempt in range(_ORDERS if len(self.labels) < 150 else 2):
            order = sorted(self.labels, key=lambda a: terms[a] * rng.lognormvariate(0, attempt // 2))
            columns = [a for a in order if attempt % 2 or a not in self.span.rows]
            candidates |= {frozenset(null): null for null in null_vectors(values, columns, self.point.modulus)}
        # A null vector's entries are minors on its support, so low degrees there promise small entries.
        spread = sum(observation.count() for observation in self.observations) / max(len(rows), 1)
        failures = 0
        for null in sorted(candidates.values(), key=lambda null: sum(1 + degree[a] for a in null)):
            try:
                if self._is_new(null):
                    vector = ring.solve(rows, values, null)
                    cost = sum(len(x) * (spread * terms[a] + 50) for a, x in vector.items())
                    if cost > allowance:
                        raise Exhausted("a gauge has too many terms to be checked in the time")
                    allowance -= cost
                    self._keep({a: ring.lower(x) for a, x in vector.items()}, None)
            except Exhausted:
                if (failures := failures + 1) > 2:
                    raise
        if failures and len(self.found) < self.wanted:
            raise Exhausted("a gauge has too many terms")

    def _is_new(self, null: Vector) -> bool:
        trial = Echelon(self.point.modulus)
        trial.rows = dict(self.span.rows)
        return len(self.found) < self.wanted and trial.add({a: x for a, x in null.items() if isinstance(a, str)})


class _Ansatz:
    """Unknown entries of X, Y^T and z near each hidden coordinate, shared wherever the network repeats itself."""

    def __init__(self, observation: Observation, number: int) -> None:
        self.system = system = observation.system
        hidden = set(range(len(system.A))) - set(observation.seen)
        colours, shape = nx.utils.UnionFind(), _interner()
        for kind, matrix in enumerate((system.A, system.noise)):
            for j, row in enumerate(matrix):
                for i, x in row.items():
                    for end, place in enumerate((j, i)):
                        if place in hidden and x.variables and (not kind or i == j):
                            colours.union(place, (kind, end, shape(x)))
        first: dict[Any, int] = {}
        colour = {h: (first.setdefault(colours[h], h), system.coordinates[h][1]) for h in sorted(hidden)}

        self.entries: dict[str, dict[tuple[int, int], Any]] = {"X": {}, "Yt": {}, "z": {}}
        for h, g in sorted(_neighbours(system, hidden)):
            link = shape(system.A[h].get(g)), shape(system.A[g].get(h)), h == g
            self.entries["X"][h, g] = number, "X", colour[h], colour[g], link
            self.entries["Yt"][h, g] = number, "Yt", colour[h], colour[g], link
        for j, row in enumerate(system.A):
            for h in row:
                if h in hidden and j not in hidden:
                    self.entries["Yt"][h, j] = number, "Yt", colour[h], system.coordinates[j][1], shape(row[h])
        if system.offset:
            self.entries["z"] = {(h, 0): (number, "z", colour[h]) for h in sorted(hidden)}

    def unknowns(self, kind: str) -> list[Any]:
        return list(dict.fromkeys(self.entries[kind].values()))

    def equations(self, angles: set[str], labels: set[str]) -> Iterator[Vector]:
        """The checker's three identities, as rows that are linear in the gauge and in the unknowns."""
        system = self.system
        rows: dict[Any, Vector] = defaultdict(dict)
        children: list[Vector] = [{} for _ in system.A]
        for j, row in enumerate(system.A):
            for i, x in row.items():
                children[i][j] = x
        minus = system.map(lambda x: x * -1)
        slopes = system.map(lambda x: {a: d for a, d in gradient(x, angles).items() if a in labels})

        def add(equation: Any, unknown: Any, x: Any) -> None:
            rows[equation][unknown] = rows[equation].get(unknown, 0) + x

        def add_symmetric(j: int, k: int, unknown: Any, x: Poly) -> None:
            add(("noise", max(j, k), min(j, k)), unknown, x * 2 if j == k else x)

        for j in range(len(system.A)):
            rows.update({("edge", j, i): dict(slope) for i, slope in slopes.A[j].items()})
            rows.update({("noise", j, k): dict(slope) for k, slope in slopes.noise[j].items() if k <= j})
        rows.update({("offset", j): dict(slope) for j, slope in slopes.offset.items()})
        minus_one = Poly.of(-1)
        for (h, g), unknown in self.entries["X"].items():
            spend(len(system.A[g]) + len(children[h]))
            for i, x in minus.A[g].items():
                add(("edge", h, i), unknown, x)
            for j, x in children[h].items():
                add(("edge", j, g), unknown, x)
            for k, x in minus.noise[g].items():
                add_symmetric(h, k, unknown, x)
            if g in minus.offset:
                add(("offset", h), unknown, minus.offset[g])
        for (h, k), unknown in self.entries["Yt"].items():
            spend(len(children[h]))
            for j, x in ((h, minus_one), *children[h].items()):
                add_symmetric(j, k, unknown, x)
        for (h, _), unknown in self.entries["z"].items():
            for j, x in ((h, minus_one), *children[h].items()):
                add(("offset", j), unknown, x)
        return ({unknown: x for unknown, x in row.items() if x} for row in rows.values())

    def evidence(self, solution: Vector) -> dict[str, Any]:
        system, found = self.system, {}
        for kind in ("X", "Yt"):
            matrix: dict[int, Vector] = defaultdict(dict)
            for (h, g), unknown in self.entries[kind].items():
                if unknown in solution:
                    matrix[h][g] = solution[unknown]
            found[kind] = [[list(system.coordinates[h]), write_vector(system, row)] for h, row in matrix.items()]
        shift = {h: solution[unknown] for (h, _), unknown in self.entries["z"].items() if unknown in solution}
        return found | {"z": write_vector(system, shift)}


def _interner() -> Callable[[Poly | None], int]:
    numbers: dict[Any, int] = {}
    return lambda x: -1 if x is None else numbers.setdefault(frozenset(x.terms.items()), len(numbers))


def _neighbours(system: System, hidden: set[int]) -> set[tuple[int, int]]:
    """Pairs of hidden coordinates in one node, in one family, or with correlated innovations."""
    groups: dict[str, list[int]] = defaultdict(list)
    for h in hidden:
        groups[system.coordinates[h][0]].append(h)
    near = {frozenset(group) for group in groups.values()}
    near.update(
        frozenset(hidden.intersection([j, *row])) for rows in (system.A, system.noise) for j, row in enumerate(rows)
    )
    pairs = {(h, h) for h in hidden}
    for group in near:
        spend(len(group) ** 2)
        pairs.update(permutations(group, 2))
    return pairs
