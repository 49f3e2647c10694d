"""The total effects of some nodes on the others, as expressions in the parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from ..expressions.expr import Constant, Expr
from .structure import Node


def responses(order: Iterable[Node], sources: Mapping[str, Expr]) -> dict[str, Expr]:
    """Compute (I - A)^-1 times the sources, node by node. A node that descends from no source is left out."""
    found = dict(sources)
    for node in order:
        terms = [edge @ found[parent] for parent, edge in node.parents.items() if parent in found and not edge.is_zero]
        if node.name in found:
            terms.append(found[node.name])
        if terms:
            found[node.name] = sum(terms[1:], terms[0])
    return found


def selections(dims: Mapping[str, int]) -> dict[str, Expr]:
    """Return for each name the rows of the identity that select its block from the stacked vector."""
    identity, ends = np.eye(sum(dims.values())), np.cumsum(list(dims.values()))
    return {name: Constant(identity[end - dim : end]) for (name, dim), end in zip(dims.items(), ends)}
