"""The search for a proof of conditional independence, of dependence, or of a rank in between.

Each attempt proposes evidence, and the first that the checker accepts gives the verdict. Separations in the graph are
tried first, because they are cheap and hold for all parameter values. The last resort always applies: the rank of the
conditional cross-covariance is the rank of K on (A, C) x (B, C) minus the rank of K_CC.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Literal

from gbn_sym._checker import Exhausted, InvalidCertificate
from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.expr import postorder
from gbn_sym._core.limits import SIZED_COORDINATES
from gbn_sym._core.model.structure import Coordinate, Nodes, Structure
from gbn_sym._core.utilities import progress

from ..budget import AttemptFailed, Budget, Undecided
from ..proof.certificate import Evidence, Question, has_unknown_function, write_nodes
from ..proof.certify import add_solutions, checked_theorem, theorem_of
from ..proof.points import admissible_points
from ..proof.proof import Theorem
from ..proof.reasons import explain_failure, unknown_function_reason
from ..proof.scalar_model import ScalarModel
from .covariance_block import CovarianceBlock
from .independence_proof import IndependenceProof
from .separation import separate_coordinates, separate_nodes

Kind = Literal["independence", "rank"]


def prove(structure: Structure, kind: Kind, sides: Sequence[Nodes | None], timeout: float) -> IndependenceProof:
    """Decide a question about the three `sides` A, B and C.

    The kind "independence" asks whether A is independent of B given C. The kind "rank" asks for the generic rank of
    their conditional cross-covariance.
    """
    return prove_within(Budget(timeout), structure, kind, sides)


@progress.stage("proof of independence")
def prove_within(budget: Budget, structure: Structure, kind: Kind, sides: Sequence[Nodes | None]) -> IndependenceProof:
    """The same as `prove`, in what is left of a budget."""
    reason = ""
    a, b, given = (write_nodes(structure, side) for side in _given_inputs(structure, *map(structure.select, sides)))
    if not a or not b:
        raise ModelError("a claim needs at least one node on each side")
    question = Question(kind=kind, a=a, b=b, given=given)
    try:
        with budget.share():
            model = ScalarModel(structure)
            for evidence, rank in _attempts(model, question, budget):
                try:
                    conclusion = _conclusion(model, question, evidence, rank)
                    theorem = theorem_of([structure], [model], question, evidence, conclusion, budget)
                    if not rank and "joint" in evidence:
                        theorem = _for_all_dimensions(model, question, theorem, budget)
                    return IndependenceProof(theorem, timeout=budget.seconds)
                except Exhausted:  # a kind of InvalidCertificate, but no other attempt can help
                    raise
                except (InvalidCertificate, AttemptFailed) as error:
                    reason = explain_failure(str(error), [model])
    except (InvalidCertificate, Undecided) as error:
        reason = str(error)
    return IndependenceProof(None, reason)


def _for_all_dimensions(model: ScalarModel, question: Question, with_sizes: Theorem, budget: Budget) -> Theorem:
    """Strengthen an independence that was proved at these sizes, if it also follows by matrix algebra."""
    with suppress(InvalidCertificate, Undecided), budget.share(0.5):
        if (left := _cancelling_nodes(model, question)) is not None:
            evidence = with_sizes.certificate["evidence"] | Evidence(cancelling=left)
            return checked_theorem([model.structure], question, evidence, {}, budget.left / 2)
    return with_sizes


def _cancelling_nodes(model: ScalarModel, question: Question) -> list[str] | None:
    """The evidence of `cancelling_partition`, or None if there is none or it is not worth seeking.

    Paths can cancel as matrices only if some matrix parameter is used more than once. The argument also needs whole
    nodes to be given.
    """
    sides = [{name for name, _ in model.select(side)} for side in (question["a"], question["b"], question["given"])]
    structure = model.structure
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
    """The three sides, with the inputs added to C. For an input in A or B, the claim is about its effect."""
    asked = [set(side).intersection(structure.inputs).difference(given) for side in (a, b)]
    if all(asked):
        first, second = (structure.label(min(side)) for side in asked)
        raise ModelError(f"{first!r} and {second!r} are inputs, so the model says nothing of how they are related")
    return a, b, given + [c for c in structure.inputs if c not in asked[0] and c not in asked[1]]


def _conclusion(model: ScalarModel, question: Question, evidence: Evidence, rank: int) -> dict[str, int | str]:
    """The prover's own conclusion, after SymPy has verified any polynomial identity in the evidence."""
    if "joint" in evidence and (evidence["noise_kernel"] or evidence["joint"]["kernel"] or evidence["given"]["kernel"]):
        from ..proof.identities import Identities  # which loads SymPy

        Identities([model], question, evidence).establish()
    if question["kind"] == "rank":
        return {"rank": rank}
    return {"verdict": "dependent" if rank else "independent"}


def _attempts(model: ScalarModel, question: Question, budget: Budget) -> Iterator[tuple[Evidence, int]]:
    """Candidate evidence, the simplest first, each with the conditional rank that it would prove."""
    a, b, given = model.select(question["a"]), model.select(question["b"]), model.select(question["given"])
    is_whole = all(isinstance(item, str) for item in question["given"])
    if is_whole and (nodes := separate_nodes(model, a, b, given)) is not None:
        yield Evidence(level="nodes", partition=[*nodes]), 0
    if len(model.structure.coordinates.labels) > SIZED_COORDINATES:
        # With this many parameters, matrix algebra is likely to be faster than anything that works entry by entry.
        left = None
        with suppress(Exhausted), budget.share(0.25):
            left = _cancelling_nodes(model, question)
        if left is not None:
            yield Evidence(cancelling=left), 0
    if (coordinates := separate_coordinates(model, a, b, given)) is not None:
        yield Evidence(level="coordinates", partition=[[name, k] for name, k in coordinates]), 0
    yield from _rank_attempts(model, question["kind"] == "rank", a, b, given)


def _rank_attempts(
    model: ScalarModel, needs_exact_rank: bool, a: list[Coordinate], b: list[Coordinate], given: list[Coordinate]
) -> Iterator[tuple[Evidence, int]]:
    """Evidence from the ranks of two blocks of K, at one admissible point after another.

    Independence needs an upper bound on the rank of the joint block and a lower bound on that of K_CC. Dependence
    needs the opposite bounds, and an exact rank needs all four.
    """
    for point, (noise_kernel,) in admissible_points([model]):
        # rank K_AB|C = rank K_(AC)(BC) - rank K_CC, even where K_CC is singular
        joint = CovarianceBlock(model, point, a + given, b + given)
        conditioning = CovarianceBlock(model, point, given, given)
        is_dependent = joint.rank > conditioning.rank
        if conditioning.has_unknown_function or (is_dependent and joint.has_unknown_function):
            raise Undecided(unknown_function_reason([model]))
        evidence = Evidence(point=point.written, modulus=point.prime, noise_kernel=noise_kernel)
        evidence["joint"] = joint.bounds(lower=is_dependent, upper=needs_exact_rank or not is_dependent)
        evidence["given"] = conditioning.bounds(lower=True, upper=is_dependent)
        add_solutions(evidence, [model], joint.solutions | conditioning.solutions)
        kernel = evidence["joint"]["kernel"]
        if kernel and any(has_unknown_function(terms) for vector in kernel["vectors"] for _, terms in vector):
            raise Undecided(unknown_function_reason([model]))
        yield evidence, (joint.rank - conditioning.rank) // model.copies
