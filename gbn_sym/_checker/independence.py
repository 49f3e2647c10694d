"""Conditional independence, and the rank of a conditional cross-covariance.

The evidence is of one of three kinds. A `partition` shows that the graph separates the two sides. `cancelling` shows by
matrix algebra that their covariance is zero (`words.py`). Otherwise `joint` and `given` bound the ranks of two blocks
of K: from below by a `minor`, and from above by a `kernel` of null vectors or by a `cut` that every trek passes through
(trek separation; Sullivant, Talaska and Draisma 2010).

Sullivant, S., Talaska, K. and Draisma, J. (2010). Trek separation for Gaussian graphical models. Annals of Statistics
38, 1665-1685.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable

from .echelon import independent
from .model import Coordinate, Model, without_solutions
from .point import Point
from .strict import Json, fields, require, spend, typed
from .system import System, components, require_zero
from .words import require_uncorrelated


def conclude(model: Model, question: dict[str, Json], evidence: Json) -> dict[str, Json]:
    """What the evidence proves about the nodes `a` and `b` given `given`."""
    a, b, given = (model.select(question[side]) for side in ("a", "b", "given"))
    require(a and b, "a claim needs nodes on both sides")
    claim = {key: question[key] for key in ("kind", "a", "b", "given")}
    if inputs := set(model.select(model.inputs)) - set(given):
        require(inputs <= set(a) - set(b) or inputs <= set(b) - set(a), "each input must be given, or all on one side")
    if "cancelling" in typed(evidence, dict, "the evidence"):
        left, sized = evidence["cancelling"], {key: x for key, x in evidence.items() if key != "cancelling"}
        require(not sized or _ranks(model, a, b, given, sized)[1] == 0, "the ranks show no independence")
        require(all(type(x) is str for x in question["given"]), "given must be whole nodes")
        require_uncorrelated(model, {name for name, _ in a}, {name for name, _ in b}, question["given"], left)
        low, high, scope, claim["forms"] = 0, 0, "all dimensions", "as given"
    elif "partition" in evidence:
        low, high, scope = 0, 0, _separation(model, question, a, b, given, evidence)
    else:
        low, high, scope = _ranks(model, a, b, given, evidence)
    if question["kind"] == "rank":
        require(low == high, f"the evidence only bounds the rank between {low} and {high}")
        return claim | {"rank": low, "scope": scope}
    require(low > 0 or high == 0, "the evidence decides neither independence nor dependence")
    return claim | {"verdict": "dependent" if low else "independent", "scope": scope}


def families(
    model: Model, level: str, chosen: list[Coordinate]
) -> tuple[dict[frozenset[Hashable], set[Hashable]], list[Hashable]]:
    """The families among the ancestors of `chosen`, and the members that stand for `chosen`.

    A *family* is a group with correlated innovations together with its parents, and is keyed by that group. Members are
    nodes or single coordinates, as `level` says.
    """
    parents: dict[Hashable, Collection[Hashable]]
    if level == "nodes":
        members: list[Hashable] = [name for name, _ in chosen]
        parents = {name: model.nodes[name].parents for name in model.ancestors(name for name, _ in chosen)}
        pairs: list[tuple[Hashable, Hashable]] = list(model.correlations)
    else:
        system, members = System(model, (name for name, _ in chosen)), list(chosen)
        names, kept = system.coordinates, reachable(system, system.places(chosen), ())
        parents = {names[j]: [names[i] for i in system.A[j]] for j in sorted(kept)}
        pairs = [(names[j], names[k]) for j in kept for k in system.noise[j]]
    joined: dict[Hashable, list[Hashable]] = {member: [] for member in parents}
    for x, y in pairs:
        if x in parents and y in parents:
            joined[x].append(y)
            joined[y].append(x)
    return {frozenset(group): set(group).union(*(parents[x] for x in group)) for group in components(joined)}, members


def _separation(
    model: Model, question: Json, a: list[Coordinate], b: list[Coordinate], given: list[Coordinate], evidence: Json
) -> str:
    """Require that no family has members on both sides, so that the density factors. Returns the claim's scope."""
    level, left = fields(evidence, "the evidence", "level", "partition")
    require(level in ("nodes", "coordinates"), "a partition is of nodes or of coordinates")
    require(level != "nodes" or all(type(x) is str for x in question["given"]), "given must be whole nodes")
    found, members = families(model, level, a + b + given)
    groups = list(found.values())
    known = set(members[len(a + b) :])
    left = {x if type(x) is str else tuple(x) for x in typed(left, list, "the partition")}
    require(left <= set().union(*groups) - known, "the partition holds something that is given or not an ancestor")
    sides = [set(part) - known for part in (members[: len(a)], members[len(a) : len(a + b)])]
    require(sides[0] <= left and left.isdisjoint(sides[1]), "the partition does not separate the two sides")
    require(all(group - known <= left or left.isdisjoint(group) for group in groups), "a family crosses the partition")
    return "all dimensions" if level == "nodes" else "all parameters"


def _ranks(
    model: Model, a: list[Coordinate], b: list[Coordinate], given: list[Coordinate], evidence: Json
) -> tuple[int, int, str]:
    """Lower and upper bounds on the rank of K_AB|C, and the claim's scope.

    That rank is rank K_(AC)(BC) - rank K_CC, and the evidence bounds each of those from both sides.
    """
    names = "point", "modulus", "noise_kernel", "joint", "given"
    values, modulus, kernel, joint, known = fields(without_solutions([model], evidence), "the evidence", *names)
    point = Point([model], values, modulus)
    point.require_interior(model, kernel)
    low, high = _bounds(model, point, a + given, b + given, joint)
    least, most = _bounds(model, point, given, given, known)
    copies = 2 if model.complex else 1  # a complex matrix has twice its rank as a real one
    scope = "almost all parameters" if high else "all parameters"
    return max(-((most - low) // copies), 0), (high - least) // copies, scope


def _bounds(
    model: Model, point: Point, rows: list[Coordinate], columns: list[Coordinate], evidence: Json
) -> tuple[int, int]:
    """Lower and upper bounds on the generic rank of the block of K with these rows and columns."""
    minor, cut, kernel = fields(evidence, "a rank", "minor", "cut", "kernel")
    system = System(model, (name for name, _ in rows + columns))
    sides = set(system.places(rows)), set(system.places(columns))
    down, across = (list(map(system.read, side)) for side in fields(minor, "a minor", "rows", "columns"))
    require(len(down) == len(across) and set(down) <= sides[0] and set(across) <= sides[1], "the minor is misplaced")
    if down:
        spend(len(down) ** 2)
        at = point.solver(system)
        matrix = [{k: at.column(j)[1].get(i, 0) for k, i in enumerate(down)} for j in across]
        require(independent(matrix, point.modulus), "the minor is zero")
    high = min(map(len, sides))
    if cut is not None:
        high = min(high, cut_size(system, sides[0], sides[1], cut))
    if kernel is not None:
        side, entries = fields(kernel, "a kernel", "side", "vectors")
        own, other = sides if ("rows", "columns").index(side) == 0 else sides[::-1]
        vectors = [point.read_vector(vector, system) for vector in typed(entries, list, "vectors")]
        for vector in vectors:
            require(own.issuperset(vector), "a kernel vector has an entry outside its side")
            require_zero((x for j, x in system.covariance(vector).items() if j in other), model, "a kernel vector")
        point.require_independent(vectors, "kernel vectors")
        high = min(high, len(own) - len(vectors))
    return len(down), high


def cut_size(system: System, rows: Collection[int], columns: Collection[int], cut: Json) -> int:
    """Require that the cut meets every trek from the rows to the columns. Its size bounds the rank of that block."""
    left, right = (set(map(system.read, side)) for side in fields(cut, "a cut", "left", "right"))
    sources, targets = reachable(system, rows, left), reachable(system, columns, right)
    require(all(targets.isdisjoint(system.noise[j]) for j in sources), "a trek avoids the cut")
    return len(left) + len(right)


def reachable(system: System, starts: Collection[int], blocked: Collection[int]) -> set[int]:
    """The coordinates with a directed path to `starts` that avoids `blocked`."""
    found = {j for j in starts if j not in blocked}
    for j in reversed(range(len(system.A))):
        if j in found:
            found.update(i for i in system.A[j] if i not in blocked)
    return found
