"""The theorem for an independence, a dependence or a rank."""

from __future__ import annotations

from gbn_sym._checker.echelon import Echelon
from gbn_sym._checker.independence import families, reachable
from gbn_sym._checker.model import Model, without_solutions
from gbn_sym._checker.point import Point
from gbn_sym._checker.poly import ZERO
from gbn_sym._checker.strict import Json, Number
from gbn_sym._checker.system import Solver, System
from gbn_sym._core.errors import LimitError, ModelError

from .network_text import NetworkText
from .point_text import admissible_values, point_text
from .syntax import boolean, listed, option, string
from .theorem_text import VerdictText

_SIDES = "a", "b", "given"


def independence_verdict(spec: Json, claim: Json, evidence: Json) -> VerdictText:
    """The theorem for a claim of independence, dependence or rank."""
    model, notes = Model(spec), ["A rank of zero is an independence."] if claim.get("rank") == 0 else []
    if "cancelling" in evidence:
        if "joint" not in evidence:
            raise LimitError("Coq checks that paths cancel at the model's own sizes alone; prove it with smaller ones")
        notes.append("The claim is for all dimensions, by matrix algebra. The theorem is for the model's own.")
    if "partition" not in evidence:
        evidence = without_solutions([model], evidence)
    net = NetworkText(model)
    first, second, given = (net.items(model.select(claim[side])) for side in _SIDES)
    question = [f"Definition question : query := {{| first := {first}; second := {second}; given := {given} |}}."]
    if "partition" in evidence:
        return VerdictText([net], question, *_by_partition(net, claim, evidence), notes)
    if claim.get("rank") and model.complex:
        notes.append("The model is complex, so the rank of the real matrix is twice that of the claim.")
    return VerdictText([net], question, *_by_ranks(net, claim, evidence), notes)


def _by_partition(net: NetworkText, claim: Json, evidence: Json) -> tuple[str, str, list[str]]:
    """The statement, lemma and arguments for a separation. Each ancestor takes the side of its own family."""
    model, system, level = net.model, net.system, evidence["level"]
    found, _ = families(model, level, [c for side in _SIDES for c in model.select(claim[side])])
    left = {x if isinstance(x, str) else tuple(x) for x in evidence["partition"]}
    sides = {member: not left.isdisjoint(family) for group, family in found.items() for member in group}
    arguments = ["model", "question", point_text([net], admissible_values(net))]
    if level == "nodes":
        labels = listed(f"({string(name)}, Some {boolean(sides[name])})" for name in model.nodes if name in sides)
        return "independent_in_all_dimensions model question", "Separation.by_graph", [*arguments, labels]
    labels = listed(option(boolean(sides[c]) if c in sides else None) for c in system.coordinates)
    return "independent model question []", "Separation.by_separation", [*arguments, labels]


def _by_ranks(net: NetworkText, claim: Json, evidence: Json) -> tuple[str, str, list[str]]:
    """The statement, lemma and arguments for evidence that bounds ranks."""
    model, system = net.model, net.system
    point = Point([model], evidence["point"], evidence["modulus"])
    a, b, given = (net.places(claim[side]) for side in _SIDES)
    is_dependent = claim.get("verdict") == "dependent"
    rank = 1 if is_dependent else claim.get("rank", 0) * (2 if model.complex else 1)
    arguments = ["model", "question", point_text([net], evidence["point"])]
    basis = sorted(map(system.read, evidence["given"]["minor"]["rows"]))
    if rank:
        basis, rows, columns = _minor(net, point, evidence["joint"]["minor"], (a, b, given), rank)
        spanned = _bound(net, point, evidence["given"], given, given)
        minor = f"(Rank.Build_minor {listed(basis)} {spanned} {listed(rows)} {listed(columns)})"
    if is_dependent:
        return "dependent model question", "Rank.by_minor", [*arguments, minor]
    condition = net.items(system.coordinates[j] for j in basis) if rank < min(len(a), len(b)) else "[]"
    arguments += [condition, _bound(net, point, evidence["joint"], a + given, b + given)]
    if not rank:
        return f"independent model question {condition}", "Rank.by_rank_zero", arguments
    return f"has_rank model question {condition} {rank}", "Rank.by_rank", [*arguments, minor, str(rank)]


def _minor(
    net: NetworkText, point: Point, joint: Json, sides: tuple[list[int], ...], rank: int
) -> tuple[list[int], list[int], list[int]]:
    """A basis of what is given, and rows and columns that extend it to a nonzero minor at the point."""
    coordinates, (a, b, given) = net.system.coordinates, sides
    a, b = ([j for j in own if list(coordinates[j]) in joint[side]] for own, side in ((a, "rows"), (b, "columns")))
    part = System(net.model, (coordinates[j][0] for j in a + b + given))
    at: Solver[Number] = point.solver(part)

    def independent(candidates: list[int], others: list[int]) -> list[int]:
        echelon, rows = Echelon[int](point.modulus, abs), part.places(coordinates[i] for i in others)
        columns = {j: at.column(part.index[coordinates[j]])[1] for j in candidates}
        return [j for j, column in columns.items() if echelon.add({i: column.get(i, 0) for i in rows})]

    basis = independent(given, given)
    columns = independent(basis + b, basis + a)[len(basis) :][:rank]
    return basis, independent(basis + a, basis + columns)[len(basis) :], columns


def _bound(net: NetworkText, point: Point, evidence: Json, rows: list[int], columns: list[int]) -> str:
    """Coq's evidence for an upper bound on the rank of a block: a cut, null vectors, or its shorter side."""
    system = net.system
    if evidence["cut"]:
        left, right = (sorted(map(system.read, evidence["cut"][side])) for side in ("left", "right"))
        return cut_text(system, rows, columns, left, right)
    if evidence["kernel"]:
        of_rows = evidence["kernel"]["side"] == "rows"
        vectors = [point.read_vector(vector, system) for vector in evidence["kernel"]["vectors"]]
        return _linear_dependences(net, of_rows, sorted(set(rows if of_rows else columns)), vectors)
    left, right = sorted(set(rows)), sorted(set(columns))
    return cut_text(system, rows, columns, *((left, []) if len(left) < len(right) else ([], right)))


def cut_text(system: System, rows: list[int], columns: list[int], left: list[int], right: list[int]) -> str:
    """A cut as Coq takes it, with the coordinates that reach each side without meeting it."""
    reached = (sorted(reachable(system, own, blocked)) for own, blocked in ((rows, left), (columns, right)))
    return f"(Bounds.Cut {' '.join(map(listed, (left, right, *reached)))})"


def _linear_dependences(net: NetworkText, of_rows: bool, own: list[int], vectors: list[Json]) -> str:
    """Null vectors as Coq takes them: each expresses one row or column, which no other holds, in terms of the rest."""
    solved = {}
    for vector in vectors:
        alone = [j for j in vector if vector[j] and sum(bool(other.get(j)) for other in vectors) == 1]
        if not alone:
            raise ModelError("the export needs null vectors in echelon form; prove the claim again to get them")
        solved[min(alone, key=lambda j: len(vector[j].terms))] = vector
    basis, relations = [j for j in own if j not in solved], []
    for j in own:
        multiple = solved[j][j] * -1 if j in solved else ZERO + 1
        weights = [solved[j].get(k, ZERO) if j in solved else ZERO + int(j == k) for k in basis]
        relations.append(
            f"({j}, Bounds.Build_dependence ({net.formula(multiple)}) {listed(map(net.formula, weights))}%expr)"
        )
    return f"(Bounds.Lines {boolean(of_rows)} {listed(basis)} {listed(relations)})"
