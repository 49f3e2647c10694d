"""`gs.prove_nesting`, `gs.prove_equivalence` and `gs.equivalent_dags`. The proofs are in `_symbolic`."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import TypeAlias

from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.errors import ModelError, listing
from gbn_sym._core.model.markov_equivalence import Arrow, equivalent_graphs
from gbn_sym._core.model.structure import Coordinate, Nodes, Structure
from gbn_sym._symbolic.constraints.moment_map import ConstraintScheme, constraint_scheme
from gbn_sym._symbolic.nesting.result import NestingProof, decide

from .network import Network, experiments_of, network
from .prove import TIMEOUT, Experiments

Models: TypeAlias = Experiments | Mapping[str, Network | Experiment] | Mapping[Hashable, Network | Experiment]
Observed: TypeAlias = Sequence[tuple[Structure, list[Coordinate]]]  # each experiment, with what is observed of it


def prove_nesting(
    inner: Models, outer: Models, observed: Nodes | None = None, *, means: bool | None = None, timeout: float = TIMEOUT
) -> NestingProof:
    """Decide whether every equality constraint of the outer model holds in the inner one.

    Inequalities, such as positive variances, are not covered. Observed nodes are matched by name.

    Args:
        inner, outer: each a network, or a list or dict of networks or `gs.Experiment` that share parameters by name.
        observed: the nodes that are seen in both, in place of those that are not hidden.
        means: whether the means are seen as well as the covariances; by default, if either model has offsets. A network
            without any offsets has free means, as in a fit.
        timeout: the seconds after which the verdict is "unknown".

    Returns:
        A `gs.NestingProof`, whose verdict is "algebraically nested", "not nested" or "unknown".

    >>> import gbn_sym as gs
    >>> tied, free = gs.parse_model("f =~ 1*a + 1*b + c + d"), gs.parse_model("f =~ a + b + c + d")
    >>> gs.prove_nesting(tied, free).parameter_map["f=~b"], gs.prove_nesting(free, tied).verdict
    (1, 'not nested')
    """
    return decide("nesting", *compared_schemes(inner, outer, observed, means), timeout)


def prove_equivalence(
    a: Models, b: Models, observed: Nodes | None = None, *, means: bool | None = None, timeout: float = TIMEOUT
) -> NestingProof:
    """Decide whether two models put the same equality constraints on the observed moments.

    Args:
        a, b: the two models, as for `gs.prove_nesting`.
        observed, means, timeout: as for `gs.prove_nesting`.

    Returns:
        A `gs.NestingProof`, whose verdict is "algebraically equivalent", "not equivalent" or "unknown".

    >>> import gbn_sym as gs
    >>> gs.prove_equivalence(gs.parse_model("m ~ x; y ~ m"), gs.parse_model("m ~ y; x ~ m")).verdict
    'algebraically equivalent'
    """
    return decide("equivalence", *compared_schemes(a, b, observed, means), timeout)


def equivalent_dags(net: Network) -> Iterator[Network]:
    """List the networks whose graphs imply the same independences, each when it is asked for.

    Markov equivalence is a property of the graph, so every network has free parameters, whatever `net` fixes or ties.
    The nodes keep their names and dimensions, hidden nodes stay hidden, and inputs get no parents.

    Args:
        net: a network without correlated noises.

    Returns:
        The graph of `net` itself, and then each of the others once.

    >>> import gbn_sym as gs
    >>> [sorted(each.edges) for each in gs.equivalent_dags(gs.parse_model("dag { a -> b -> c }"))]
    [[('a', 'b'), ('b', 'c')], [('b', 'a'), ('b', 'c')], [('b', 'a'), ('c', 'b')]]
    """
    structure = network(net)._structure
    if correlated := [f"{a} <-> {b}" for (a, b), block in structure.correlations.items() if not block.is_zero]:
        raise ModelError(
            f"the model is no directed acyclic graph, since it has {listing(correlated)}; "
            "lavaan's syntax correlates predictors by default, which `a ~~ 0*b` or a `dag { }` avoids. Otherwise write "
            "that as an arrow or a hidden node, or test a given alternative with gs.prove_equivalence"
        )
    return (_with_free_parameters(structure, arrows) for arrows in equivalent_graphs(structure))


def _with_free_parameters(structure: Structure, arrows: list[Arrow]) -> Network:
    parents: dict[str, list[str]] = {name: [] for name in structure.nodes}
    for parent, child in arrows:
        parents[child].append(parent)
    net = Network(complex=structure.complex)
    for node in structure.nodes.values():
        if node.known:
            net.add_input(node.name, node.dim)
        else:
            net.add_node(node.name, node.dim, parents[node.name], hidden=node.hidden)
    return net


def compared_schemes(
    first: Models, second: Models, observed: Nodes | None, means: bool | None
) -> tuple[ConstraintScheme, ConstraintScheme]:
    """What is observed in each of two models. Groups that have names are matched by them."""
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        if first.keys() != second.keys():
            raise ModelError(f"only one of the models has the group {listing(map(repr, first.keys() ^ second.keys()))}")
        second = [x for name in first for other, x in second.items() if other == name]
    return matched_schemes(_observed(first, observed), _observed(second, observed), means)


def _observed(model: Models, observed: Nodes | None) -> Observed:
    experiments = experiments_of(list(model.values()) if isinstance(model, Mapping) else model)
    if observed is not None and any(each.observed is not None for each in experiments):
        raise ModelError("observed is given twice: here, and in a gs.Experiment")
    structures = [each.net._structure for each in experiments]
    return [
        (s, s.observed(each.observed if observed is None else observed)) for s, each in zip(structures, experiments)
    ]


def matched_schemes(first: Observed, second: Observed, means: bool | None) -> tuple[ConstraintScheme, ConstraintScheme]:
    """The two schemes, in the first model's order of coordinates. It refuses models that observe different ones."""
    if len(first) != len(second):
        raise ModelError(f"the first model has {len(first)} groups or experiments, and the second has {len(second)}")
    for (a, ours), (b, theirs) in zip(first, second):
        if a.complex != b.complex:
            raise ModelError("one model is complex, and the other is real")
        for name in {name for name, _ in ours} & {name for name, _ in theirs}:
            if a.nodes[name].dim != b.nodes[name].dim:
                raise ModelError(f"{name!r} has the dimension {a.nodes[name].dim}, and also {b.nodes[name].dim}")
        for which, structure, own, other in (("first", a, ours, set(theirs)), ("second", b, theirs, set(ours))):
            if extra := [structure.label(c) for c in own if c not in other]:
                raise ModelError(
                    f"only the {which} model observes {listing(extra)}; observed= names the nodes to compare"
                )
    if means is None:
        means = any(structure.has_offsets for structure, _ in (*first, *second))
    columns = [own for _, own in first]
    inner, outer = (with_means(model) if means else [each for each, _ in model] for model in (first, second))
    return constraint_scheme(inner, columns, means), constraint_scheme(outer, columns, means)


def with_means(model: Observed) -> list[Structure]:
    """The networks, with a free intercept for each observed node unless the model has offsets."""
    if any(structure.has_offsets for structure, _ in model):
        return [structure for structure, _ in model]
    return [
        structure.with_intercepts(dict.fromkeys(name for name, _ in columns), f"@{k + 1}" if len(model) > 1 else "")
        for k, (structure, columns) in enumerate(model)
    ]
