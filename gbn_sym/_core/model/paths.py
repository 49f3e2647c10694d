"""A network's edges, innovations and offsets under the names and classes that lavaan gives them.

Reference: Y. Rosseel (2012), "lavaan: An R package for structural equation modeling", Journal of Statistical Software
48(2), 1-36.
"""

from __future__ import annotations

from collections.abc import Iterator

from ..expressions.expr import Expr
from .structure import Path, Structure, operators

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


def edge_path(parent: str, child: str, operator: str | None) -> Path:
    """Name an edge. A loading has the parent on the left, and any other edge has the child there."""
    return Path(parent, "=~", child) if operator == "=~" else Path(child, operator or "~", parent)


def paths(structure: Structure) -> Iterator[tuple[Path, Expr]]:
    """Yield each edge, covariance and offset with its name. An input has none of its own."""
    known, nodes = operators(structure), [node for node in structure.nodes.values() if not node.known]
    for node in nodes:
        yield from ((edge_path(p, node.name, known.get((p, node.name))), x) for p, x in node.parents.items())
    yield from ((Path(a, "~~", b), x) for (a, b), x in structure.correlations.items())
    yield from ((Path(node.name, "~~", node.name), node.noise) for node in nodes)
    yield from ((Path(node.name, "~1", ""), node.offset) for node in nodes if node.offset is not None)


def kind_of(path: Path, structure: Structure, exogenous: frozenset[str]) -> str | None:
    """Return the path's class among `KINDS`, or None for a mean or covariance of the covariates `exogenous`."""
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
