"""A network's edges, innovations and offsets under lavaan's names, and in lavaan's classes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ..expressions.expr import Expr
from .structure import Structure

KINDS = (
    "loadings",
    "composite.loadings",
    "regressions",
    "intercepts",
    "means",
    "residuals",
    "residual.covariances",
    "lv.variances",
    "lv.covariances",
)


class Path(NamedTuple):
    lhs: str
    op: str
    rhs: str

    def __str__(self) -> str:
        return "".join(self)


def operators(structure: Structure) -> dict[tuple[str, str], str]:
    """Unless the model's text says, a loading is an edge from a hidden node to one that is not."""
    if (stated := structure.annotations.operators) is not None:
        return dict(stated)
    nodes = structure.nodes
    return {(p, n.name): "=~" for n in nodes.values() if not n.hidden for p in n.parents if nodes[p].hidden}


def covariates(structure: Structure) -> frozenset[str]:
    """Unless the model's text says, the observed nodes that have children and no parents."""
    if (stated := structure.annotations.covariates) is not None:
        return stated
    parents = {parent for node in structure.nodes.values() for parent in node.parents}
    return frozenset(name for name in parents if not structure.nodes[name].parents and not structure.nodes[name].hidden)


def edge_path(parent: str, child: str, operator: str | None) -> Path:
    return Path(parent, "=~", child) if operator == "=~" else Path(child, operator or "~", parent)


def paths(structure: Structure) -> Iterator[tuple[Path, Expr]]:
    """Inputs have none of their own."""
    known, nodes = operators(structure), [node for node in structure.nodes.values() if not node.known]
    for node in nodes:
        yield from ((edge_path(p, node.name, known.get((p, node.name))), x) for p, x in node.parents.items())
    yield from ((Path(a, "~~", b), x) for (a, b), x in structure.correlations.items())
    yield from ((Path(node.name, "~~", node.name), node.noise) for node in nodes)
    yield from ((Path(node.name, "~1", ""), node.offset) for node in nodes if node.offset is not None)


def kind_of(path: Path, structure: Structure, exogenous: frozenset[str]) -> str | None:
    """One of `KINDS`; None for a moment of the covariates `exogenous`."""
    if path.op in (edges := {"=~": "loadings", "<~": "composite.loadings", "~": "regressions"}):
        return edges[path.op]
    if path.lhs in exogenous:
        return None
    is_latent = structure.nodes[path.lhs].hidden
    if path.op == "~1":
        return "means" if is_latent else "intercepts"
    if path.lhs == path.rhs:
        return "lv.variances" if is_latent else "residuals"
    return "lv.covariances" if is_latent else "residual.covariances"
