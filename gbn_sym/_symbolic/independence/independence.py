"""Deciding conditional independence, dependence, and the rank in between."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Literal, TypeVar

import networkx as nx

from gbn_sym._checker import Exhausted, InvalidCertificate
from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.expr import postorder
from gbn_sym._core.limits import SIZED_COORDINATES
from gbn_sym._core.model.structure import Coordinate, Nodes, Structure

from ..budget import AttemptFailed, Budget, Undecided
from ..proof.certificate import Evidence, Question, has_unknown_function, write_nodes
from ..proof.certify import add_solutions, checked, theorem_of
from ..proof.proof import Theorem
from ..proof.reading import Reading
from ..proof.reasons import opaque_reason, with_fixed_numbers
from ..proof.witness import admissible_points, any_point
from .covariance_block import CovarianceBlock
from .independence_proof import IndependenceProof

V = TypeVar("V", bound=Hashable)
Kind = Literal["independence", "rank"]


def prove(structure: Structure, kind: Kind, sides: Sequence[Nodes | None], timeout: float) -> IndependenceProof:
    """`sides` are A, B and C. The kind "rank" asks for the exact generic rank of K_AB given C."""
    budget, reason = Budget(timeout), ""
    a, b, given = (write_nodes(structure, side) for side in _given_inputs(structure, *map(structure.select, sides)))
    if not a or not b:
        raise ModelError("a claim needs at least one node on each side")
    question = Question(kind=kind, a=a, b=b, given=given)
    try:
        with budget.share():
            reading = Reading(structure)
            for evidence, rank in _attempts(reading, question, budget):
                try:
                    conclusion = _conclusion(reading, question, evidence, rank)
                    theorem = theorem_of([structure], [reading], question, evidence, conclusion, budget)
                    if not rank and "joint" in evidence:
                        theorem = _for_all_dimensions(reading, question, theorem, budget)
                    return IndependenceProof(theorem)
                except Exhausted:
                    raise
                except (InvalidCertificate, AttemptFailed) as error:
                    reason = with_fixed_numbers(str(error), [reading])
    except (InvalidCertificate, Undecided) as error:
        reason = str(error)
    return IndependenceProof(None, reason)


def _for_all_dimensions(reading: Reading, question: Question, sized: Theorem, budget: Budget) -> Theorem:
    """The same independence by matrix algebra, if it has such a proof."""
    with suppress(InvalidCertificate, Undecided), budget.share(0.5):
        if (left := _cancelling(reading, question)) is not None:
            evidence = sized.certificate["evidence"] | Evidence(cancelling=left)
            return checked([reading.structure], question, evidence, {}, budget.left / 2)
    return sized


def _cancelling(reading: Reading, question: Question) -> list[str] | None:
    """It is sought where a matrix parameter is tied."""
    sides = [{name for name, _ in reading.select(side)} for side in (question["a"], question["b"], question["given"])]
    structure = reading.structure
    names = structure.ancestors(set[str]().union(*sides))
    uses = [x for name in names for x in (*structure.nodes[name].parents.values(), structure.nodes[name].noise)]
    uses += [x for pair, x in structure.correlations.items() if names.issuperset(pair)]
    # An expression drops the transpose of a 1 x 1 matrix, so it no longer says what larger sizes would mean.
    if any(x.shape and x.size == (1, 1) and x.params and x.op != "mul" for x in postorder(uses)):
        return None
    counts = Counter(param.name for x in uses for param in x.params if len(param.shape) == 2)
    if max(counts.values(), default=0) < 2 or not all(isinstance(item, str) for item in question["given"]):
        return None
    from .cancellation import cancelling_partition  # which loads SymPy

    return cancelling_partition(structure, *sides)


def _given_inputs(
    structure: Structure, a: list[Coordinate], b: list[Coordinate], given: list[Coordinate]
) -> tuple[list[Coordinate], ...]:
    """Every input is given, but for those on one side: the claim is then about their effect on the other side."""
    asked = [set(side).intersection(structure.inputs).difference(given) for side in (a, b)]
    if all(asked):
        first, second = (structure.label(min(side)) for side in asked)
        raise ModelError(f"{first!r} and {second!r} are inputs, so the model says nothing of how they are related")
    return a, b, given + [c for c in structure.inputs if c not in asked[0] and c not in asked[1]]


def _conclusion(reading: Reading, question: Question, evidence: Evidence, rank: int) -> dict[str, int | str]:
    """What the prover concludes, once SymPy has established any identity that it rests on."""
    if "joint" in evidence and (evidence["noise_kernel"] or evidence["joint"]["kernel"] or evidence["given"]["kernel"]):
        from ..proof.identities import Identities  # which loads SymPy

        Identities([reading], question, evidence).establish()
    if question["kind"] == "rank":
        return {"rank": rank}
    return {"verdict": "dependent" if rank else "independent"}


def _attempts(reading: Reading, question: Question, budget: Budget) -> Iterator[tuple[Evidence, int]]:
    """Evidence, the simplest first, each with the rank of K_AB given C that it points to."""
    a, b, given = reading.select(question["a"]), reading.select(question["b"]), reading.select(question["given"])
    is_whole = all(isinstance(item, str) for item in question["given"])
    if is_whole and (nodes := _partition_of_nodes(reading, a, b, given)) is not None:
        yield Evidence(level="nodes", partition=[*nodes]), 0
    if len(reading.structure.coordinates.labels) > SIZED_COORDINATES:
        left = None
        with suppress(Exhausted), budget.share(0.25):
            left = _cancelling(reading, question)
        if left is not None:
            yield Evidence(cancelling=left), 0
    if (coordinates := _partition_of_coordinates(reading, a, b, given)) is not None:
        yield Evidence(level="coordinates", partition=[[name, k] for name, k in coordinates]), 0
    for point, (noise_kernel,) in admissible_points([reading]):
        # rank K_AB|C = rank K_(AC)(BC) - rank K_CC, even where K_CC is singular
        joint = CovarianceBlock(reading, point, a + given, b + given)
        known = CovarianceBlock(reading, point, given, given)
        is_dependent = joint.rank > known.rank
        if known.is_opaque or (is_dependent and joint.is_opaque):
            raise Undecided(opaque_reason([reading]))
        evidence = Evidence(point=point.written, modulus=point.prime, noise_kernel=noise_kernel)
        evidence["joint"] = joint.bounds(lower=is_dependent, upper=question["kind"] == "rank" or not is_dependent)
        evidence["given"] = known.bounds(lower=True, upper=is_dependent)
        add_solutions(evidence, [reading], joint.solutions | known.solutions)
        kernel = evidence["joint"]["kernel"]
        if kernel and any(has_unknown_function(terms) for vector in kernel["vectors"] for _, terms in vector):
            raise Undecided(opaque_reason([reading]))
        yield evidence, (joint.rank - known.rank) // reading.copies


def _partition_of_nodes(
    reading: Reading, a: list[Coordinate], b: list[Coordinate], given: list[Coordinate]
) -> list[str] | None:
    structure = reading.structure
    parents = {name: structure.nodes[name].parents for name in reading.ancestors(a + b + given)}
    left, right, known = ({name for name, _ in side} for side in (a, b, given))
    found = _separate(parents, structure.correlations, left, right, known)
    return None if found is None else sorted(found)


def _partition_of_coordinates(
    reading: Reading, a: list[Coordinate], b: list[Coordinate], given: list[Coordinate]
) -> list[Coordinate] | None:
    equations = reading.equations(any_point([reading]).residues, reading.ancestors(a + b + given))
    left, right, known = (set(equations.places(side)) for side in (a, b, given))
    ancestors = left | right | known
    for j in reversed(range(len(equations.edges))):
        if j in ancestors:
            ancestors.update(equations.edges[j])
    parents = {j: equations.edges[j] for j in ancestors}
    found = _separate(parents, ((j, k) for j in ancestors for k in equations.noise[j]), left, right, known)
    return None if found is None else sorted(equations.coordinates[j] for j in found)


def _separate(
    parents: Mapping[V, Collection[V]], correlated: Iterable[tuple[V, V]], left: set[V], right: set[V], known: set[V]
) -> set[V] | None:
    """The side that holds `left`, if the moral graph without `known` does not join it to `right`."""
    districts, sides = nx.utils.UnionFind(parents), nx.utils.UnionFind()
    for pair in correlated:
        if pair[0] in parents and pair[1] in parents:
            districts.union(*pair)
    for district in districts.to_sets():
        sides.union(*(district.union(*(parents[member] for member in district)) - known))
    roots = {sides[x] for x in left - known}
    if any(sides[x] in roots for x in right - known):
        return None
    return {x for x in list(sides) if sides[x] in roots}
