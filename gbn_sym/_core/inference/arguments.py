"""Turning the arguments of a query into lists of scalar variables, and refusing those that make no sense.

An input is a node whose value is known and which has no distribution, like a fixed regressor. Every query is
conditional on the inputs.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias, cast

from ..errors import ModelError
from ..model.structure import Coordinate, Nodes, NodeValues, Structure

Variables: TypeAlias = list[Coordinate]  # scalar variables of the network, not coordinates of its parameters


def target_variables(structure: Structure, nodes: Nodes | None) -> Variables:
    """Return the variables that a query asks about, in order and with any repeats. None stands for all."""
    chosen = structure.select(structure.nodes if nodes is None else nodes)
    if not chosen:
        raise ModelError("a query needs at least one node")
    return chosen


def random_variables(structure: Structure, nodes: Nodes) -> Variables:
    """Return the distinct variables of an entropy, or of one side of an information. Inputs are refused."""
    chosen = list(dict.fromkeys(target_variables(structure, nodes)))
    if inputs := [name for name, _ in chosen if structure.nodes[name].known]:
        raise ModelError(f"{inputs[0]!r} is an input, so it has no density and is given in every query")
    return chosen


def given_variables(structure: Structure, given: Nodes | None) -> Variables:
    """Return the distinct variables to condition on. Inputs are left out, since K is conditional on them already."""
    return structure.outcomes(list(dict.fromkeys(structure.select(given))))


def ordered_parts(structure: Structure, parts: Iterable[Nodes]) -> list[Variables]:
    """Return the variables of each part of a total correlation, or of each step of a directed information."""
    is_ordered = isinstance(parts, Iterable) and not isinstance(parts, str | set | frozenset)
    items = list(parts) if is_ordered else []
    if not items:
        raise ModelError("expected a list with an item for each part or step, in order")
    return [random_variables(structure, item) for item in items]


def containing_nodes(structure: Structure, variables: Variables) -> tuple[list[str], list[int] | None]:
    """Return the nodes of these variables, and the index of each variable among all those of the nodes.

    The indices are None if the variables are exactly those of the nodes, in order.
    """
    names = list(dict.fromkeys(name for name, _ in variables))
    whole = structure.select(names)
    if whole == variables:
        return names, None
    place = {variable: i for i, variable in enumerate(whole)}
    return names, [place[variable] for variable in variables]


def ancestral_inputs(structure: Structure, names: Iterable[str], cut: Iterable[str] = ()) -> list[str]:
    """Return the inputs that these nodes descend from, without following edges into the nodes of `cut`."""
    ancestors = structure.ancestors(names, set(cut))
    return [name for name, k in structure.inputs if not k and name in ancestors]


def with_irrelevant_inputs(
    structure: Structure, nodes: Nodes, do: NodeValues, given: NodeValues | None, stated: Variables
) -> NodeValues:
    """Complete the evidence of a counterfactual with zero for each input that cannot affect the answer.

    `stated` lists the variables of `given`. The user need not supply the other inputs if their effects on the actual
    and the imagined network cancel.
    """
    settings = set(structure.select(list(do)))
    cut = {name for name, _ in settings if settings.issuperset(structure.select(name))}
    asked = {name for name, _ in target_variables(structure, nodes)}
    needed = set(ancestral_inputs(structure, asked - cut, cut)) - cut
    needed.update(ancestral_inputs(structure, (name for name, _ in structure.outcomes(stated))))
    irrelevant = {c for c in structure.inputs if c[0] not in needed}.difference(stated)
    return cast(NodeValues, dict.fromkeys(irrelevant, 0) | dict(given.items() if given is not None else ()))


def require_same_nodes(ours: Structure, theirs: Structure, names: set[str], is_whole: bool) -> None:
    """Refuse a divergence between networks that differ in these nodes or, with `is_whole`, in any random node."""
    if ours.complex != theirs.complex:
        raise ModelError("one of the laws is real, and the other complex")
    if is_whole:
        names = names.union(name for name, node in theirs.nodes.items() if not node.known)
    for name in sorted(names):
        a, b = ours.nodes.get(name), theirs.nodes.get(name)
        if a is None or b is None or (a.dim, a.known) != (b.dim, b.known):
            raise ModelError(f"the laws differ in the node {name!r}; list the nodes that they share")
