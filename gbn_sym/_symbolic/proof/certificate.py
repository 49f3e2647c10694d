"""The types of the parts of a certificate, as JSON holds them. docs/certificates.md gives the full format."""

from __future__ import annotations

from typing import Literal, NotRequired, TypedDict

from gbn_sym._core.model.structure import Coordinate, Structure
from gbn_sym._core.utilities.type_aliases import Json

from ..rings.variables import Cells, ClosedForm, Terms

Place = list[str | int]  # a coordinate: [node, index]
Item = str | Place  # a whole node, or one coordinate
Entries = list[list[Place | Terms]]  # a vector: [place, polynomial] for each entry that is not zero


class Minor(TypedDict):
    """The rows and the columns of a minor that is nonzero at the point, which bounds a rank from below."""

    rows: list[Json]
    columns: list[Json]


class Kernel(TypedDict):
    """Polynomial null vectors of a block of K, indexed by its rows or by its columns."""

    side: Literal["rows", "columns"]
    vectors: list[Entries]


class Bounds(TypedDict):
    """Evidence on the rank of a block of K: a minor from below, and a trek-separating cut or a kernel from above."""

    minor: Minor
    cut: dict[str, list[Place]] | None
    kernel: Kernel | None


class Local(TypedDict):
    """The matrices X and Y' and the vector z that verify a gauge edge by edge; see `local_identifiability/ansatz.py`.

    A matrix lists [place, entries] for each row that is not zero.
    """

    X: list[list[Json]]
    Yt: list[list[Json]]
    z: Entries


class Rates(TypedDict):
    """The derivatives of one experiment's stationary moments along a gauge, and a matrix X that verifies each."""

    rates: dict[str, Terms]
    X: list[Cells]


class Gauge(TypedDict):
    """A polynomial vector field on the parameters along which no observed moment changes."""

    vector: dict[str, Terms]
    local: list[Local] | None
    starts: NotRequired[list[Rates] | None]


class Quotient(TypedDict):
    """A rational function of the parameters."""

    numerator: Terms
    denominator: Terms


class Effect(TypedDict):
    """The total or the direct causal effect of some coordinates on others."""

    cause: list[Item]
    outcome: list[Item]
    direct: bool


class SignedPermutation(TypedDict):
    """A symmetry. Each variable gives [sign, variable], and each experiment lists [place, sign, place]."""

    variables: dict[str, list[Json]]
    coordinates: list[list[Json]]


class TwinMap(TypedDict):
    """An algebraic map to other parameter values with the same law, and a point where both are admissible."""

    point: dict[str, str]
    map: dict[str, Terms]
    denominators: list[Terms]
    radicands: list[Terms]
    solutions: NotRequired[list[list[ClosedForm]]]


class Evidence(TypedDict, total=False):
    """What the checker is given in support of a claim. Each kind of argument uses a few of these fields."""

    level: Literal["nodes", "coordinates"]
    partition: list[Item]
    cancelling: list[str]  # the given nodes on the side of A, in a proof by matrix algebra
    point: dict[str, str]
    modulus: int
    noise_kernel: list[Json]  # vectors; for identifiability, a list of them for each experiment
    joint: Bounds
    given: Bounds
    minor: Minor
    gauges: list[Gauge]
    cover: list[str] | None
    kernel: list[dict[str, str]]
    solutions: list[list[ClosedForm | None]]  # by experiment and start
    steps: list[Json]
    symmetries: list[SignedPermutation]
    twins: list[TwinMap]


class Question(TypedDict):
    """The fields of a claim that say what is asked."""

    kind: Literal["independence", "rank", "identifiability", "global identifiability", "rank at a point"]
    a: NotRequired[list[Item]]
    b: NotRequired[list[Item]]
    given: NotRequired[list[Item]]
    observed: NotRequired[list[list[list[Item]]]]  # by experiment and pattern
    means: NotRequired[bool]
    target: NotRequired[Quotient | Effect | None]
    combinations: NotRequired[list[Quotient]]
    at: NotRequired[dict[str, str]]


class Certificate(TypedDict):
    """What `proof.save` writes and `gs.check` verifies. The manual's page on certificates has the format.

    >>> import gbn_sym as gs
    >>> proof = gs.prove_independence(gs.parse_model("dag { a -> b -> c }"), "a", "c", "b")
    >>> proof.certificate["format"], proof.certificate["evidence"]["partition"]
    ('gbn_sym.certificate/1', ['a'])
    """

    format: str
    model: Json
    claim: dict[str, Json]
    evidence: Evidence


def write_nodes(structure: Structure, coordinates: list[Coordinate]) -> list[Item]:
    """Coordinates as a claim names them: by the node's name if all of it is chosen, and otherwise as [name, index]."""
    by_node: dict[str, list[int]] = {}
    for name, k in dict.fromkeys(coordinates):
        by_node.setdefault(name, []).append(k)
    items: list[Item] = []
    for name, indices in by_node.items():
        items += [name] if len(indices) == structure.nodes[name].dim else [[name, k] for k in indices]
    return items


def read_place(place: Json) -> Coordinate:
    return place[0], place[1]


def has_unknown_function(terms: Json) -> bool:
    """Whether a polynomial holds the value of an unknown function, which a certificate cannot refer to."""
    return any(name.startswith("#f") for term in terms for name in term)
