"""Searching for evidence of conditional independence, dependence, and the rank in between."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import networkx as nx

from .._checker.algebra import Echelon
from .._checker.independence import families
from .._checker.model import Model
from .._checker.strict import Exhausted, InvalidCertificate, spend
from .._checker.system import Point, System
from .._errors import ModelError
from .._model.spec import to_spec
from .._model.structure import Coordinate, Nodes, Structure
from .kernel import Ring, write_vector
from .points import Undecided, points
from .proof import Budget, Proof, certify, rounding_caveat, write_nodes

OPAQUE = (
    "the answer turns on a function that is not polynomial, or on an irrational number other than a square root "
    "in an edge or an offset, which proofs treat as unknown"
)


class IndependenceProof(Proof):
    """`argument` names the kind of evidence. `rank` is that of K_AB given C where it is proved, else None."""

    @property
    def argument(self) -> str | None:
        if self.certificate is None:
            return None
        evidence = self.certificate["evidence"]
        if "partition" in evidence:
            return "graph separation" if evidence["level"] == "nodes" else "coordinate separation"
        if self.verdict == "dependent":
            return "witness"
        joint = evidence["joint"]
        return "polynomial identity" if joint["kernel"] else "trek separation" if joint["cut"] else "minor"

    @property
    def all_dimensions(self) -> bool:
        """Whether the claim holds whatever the nodes' dimensions and the edges' form."""
        return self.claim is not None and self.claim["scope"] == "all dimensions"

    @property
    def rank(self) -> int | None:
        return 0 if self.verdict == "independent" else None if self.claim is None else self.claim.get("rank")

    def summary(self) -> str:
        return super().summary() + (f"\nArgument: {self.argument}." if self.argument else "")


def prove(structure: Structure, kind: str, sides: list[Nodes | None], timeout: float) -> IndependenceProof:
    """`sides` are A, B and C. The kind is "independence", or "rank" for the exact generic rank."""
    budget, chosen = Budget(timeout), [structure.select(side) for side in sides]
    if not chosen[0] or not chosen[1]:
        raise ModelError("a claim needs at least one node on each side")
    question = {"kind": kind} | {key: write_nodes(structure, c) for key, c in zip(("a", "b", "given"), chosen)}
    spec, reason = to_spec(structure, certificate=True), "the bounds on the rank do not meet"
    try:
        with budget.share():
            for evidence in _evidence(structure, Model(spec), question):
                try:
                    certified = certify(spec, question, evidence, budget)
                    return IndependenceProof(certified, "", rounding_caveat(certified, budget))
                except Exhausted:
                    raise
                except InvalidCertificate as error:  # an unlucky point; the next one will do
                    reason = str(error)
    except (InvalidCertificate, Undecided) as error:
        reason = str(error)
    return IndependenceProof(None, OPAQUE if "not polynomial" in reason else reason)


def _evidence(structure: Structure, model: Model, question: dict[str, Any]) -> Iterator[dict[str, Any]]:
    a, b, given = (model.select(question[side]) for side in ("a", "b", "given"))
    for level in ("nodes", "coordinates")[any(not isinstance(item, str) for item in question["given"]) :]:
        if (left := _partition(model, level, a, b, given)) is not None:
            yield {"level": level, "partition": left}
    for point, evidence in points([structure], [model]):
        joint, known = Block(model, point, a + given, b + given), Block(model, point, given, given)
        dependent, exact = joint.rank > known.rank, question["kind"] == "rank"
        if known.is_opaque or (dependent and joint.is_opaque):
            raise Undecided(OPAQUE)
        yield evidence | {
            "noise_kernel": evidence["noise_kernel"][0],
            "joint": joint.evidence(lower=dependent, upper=exact or not dependent),
            "given": known.evidence(lower=True, upper=dependent),
        }


def _partition(model: Model, level: str, a: list[Any], b: list[Any], given: list[Any]) -> list[Any] | None:
    groups, members = families(model, level, a + b + given)
    known, sets = set(members[len(a + b) :]), nx.utils.UnionFind()
    for group in groups:
        sets.union(*(group - known))
    roots = {sets[x] for x in members[: len(a)] if x not in known}
    if any(sets[x] in roots for x in members[len(a) : len(a + b)] if x not in known):
        return None
    return [x if level == "nodes" else list(x) for x in sorted(x for x in list(sets) if sets[x] in roots)]


class Block:
    """A block of K: its rank at the point, and evidence that this is its generic rank."""

    def __init__(self, model: Model, point: Point, rows: list[Any], columns: list[Any]) -> None:
        self.system = System(model, (name for name, _ in rows + columns))
        self.rows, self.columns = (self.system.places(dict.fromkeys(side)) for side in (rows, columns))
        self.ring = Ring.of([self.system], point)
        self.is_opaque = any(name.startswith("#") for name in self.ring.names)
        at = self.system.map(self.ring.value, point.modulus)
        self.echelon = Echelon(point.modulus)
        self.across = [j for j in self.columns if self.echelon.add({i: at.column(j)[1].get(i, 0) for i in self.rows})]
        self.rank = len(self.across)

    def evidence(self, lower: bool, upper: bool) -> dict[str, Any]:
        minor = {"rows": self._named(self.echelon.rows), "columns": self._named(self.across)}
        found: dict[str, Any] = {"minor": minor if lower else {"rows": [], "columns": []}, "cut": None, "kernel": None}
        if upper and self.rank < min(len(self.rows), len(self.columns)):
            found["cut"] = self._cut()
            found["kernel"] = None if found["cut"] else self.kernel()
        return found

    def _named(self, places: Any) -> list[Any]:
        return [list(self.system.coordinates[j]) for j in places]

    def _cut(self) -> dict[str, Any] | None:
        """A smallest set of coordinates that meets every trek, if it is as small as the rank."""
        system, graph = self.system, nx.DiGraph()
        spend(40 * (self.rank + 1) * sum(map(len, system.A)) // 10)
        for j, parents in enumerate(system.A):
            spend(len(parents))
            graph.add_edges_from([((side, j, 0), (side, j, 1)) for side in ("left", "right")], capacity=1)
            graph.add_edges_from([(("left", j, 1), ("left", i, 0)) for i in parents])
            graph.add_edges_from([(("right", i, 1), ("right", j, 0)) for i in parents])
            graph.add_edges_from([(("left", j, 1), ("right", k, 0)) for k in system.noise[j]])
        graph.add_edges_from([("source", ("left", j, 0)) for j in self.rows])
        graph.add_edges_from([(("right", j, 1), "sink") for j in self.columns])
        size, (near, far) = nx.minimum_cut(graph, "source", "sink", flow_func=nx.algorithms.flow.edmonds_karp)
        if size > self.rank:
            return None
        every = range(len(system.A))
        return {s: self._named(j for j in every if (s, j, 0) in near and (s, j, 1) in far) for s in ("left", "right")}

    def kernel(self) -> dict[str, Any]:
        """Polynomial null vectors on the shorter side, from the symbolic recursion."""
        recursion, short = self.ring.recursion(self.system), len(self.rows) < len(self.columns)
        own, other = (self.rows, self.columns) if short else (self.columns, self.rows)
        matrix = [{j: x for j in own if (x := recursion.covariance(i, j))} for i in other]
        vectors = [write_vector(self.system, vector) for vector in self.ring.kernel(matrix, own[::-1])]
        return {"side": "rows" if short else "columns", "vectors": vectors}


class Statement(NamedTuple):
    a: str
    b: str
    given: tuple[str, ...]


def implied(structure: Structure, observed: list[Coordinate], selected: tuple[str, ...] = ()) -> Iterator[Statement]:
    """One independence, with a minimal conditioning set, for each pair that observed nodes can d-separate.

    A node that is observed only in part cannot separate others, but its coordinates can be separated.
    """
    ends = {
        item: item if isinstance(item, str) else item[0] for item in map(_hashable, write_nodes(structure, observed))
    }
    number = {name: k for k, name in enumerate(structure.nodes)}  # numbers, so that hashing cannot affect the result
    graph, names = nx.DiGraph(), list(structure.nodes)
    graph.add_nodes_from(number.values())
    for node in structure.nodes.values():
        graph.add_edges_from((number[p], number[node.name]) for p, edge in node.parents.items() if not edge.is_zero)
    for k, (pair, block) in enumerate(structure.correlations.items(), 1):
        graph.add_edges_from((-k, number[name]) for name in pair if not block.is_zero)
    allowed = {number[item] for item in ends if isinstance(item, str)}
    always = {number[name] for name in selected}
    allowed |= always
    near = {j: {j, *(i for i in graph.pred[j] if i not in allowed)} for j in map(number.__getitem__, ends.values())}
    for a, b in combinations(ends, 2):
        x, y = number[ends[a]], number[ends[b]]
        if not graph.has_edge(x, y) and not graph.has_edge(y, x) and near[x].isdisjoint(near[y]):
            given = nx.find_minimal_d_separator(graph, x, y, included=always, restricted=allowed - {x, y})
            if given is not None:
                first, second = (item if isinstance(item, str) else structure.label(item) for item in (a, b))
                yield Statement(first, second, tuple(names[j] for j in sorted(given)))


def _hashable(item: Any) -> str | Coordinate:
    return item if isinstance(item, str) else (item[0], item[1])
