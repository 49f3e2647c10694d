"""Networks as networkx graphs and as Graphviz DOT."""

from __future__ import annotations

from typing import Any, TypeVar

from .._errors import ModelError
from .._model.graph import Graph
from .._model.structure import Structure
from .._text import printable

G = TypeVar("G", bound=Graph)


def to_networkx(structure: Structure) -> Any:
    import networkx as nx

    graph = nx.DiGraph(
        complex=structure.complex, correlations=dict(structure.correlations), derived=dict(structure.derived)
    )
    for name, node in structure.nodes.items():
        graph.add_node(name, dim=node.dim, hidden=node.hidden, noise=node.noise, offset=node.offset)
    for name, node in structure.nodes.items():
        graph.add_edges_from((parent, name, {"weight": edge}) for parent, edge in node.parents.items())
    return graph


def from_networkx(cls: type[G], graph: Any) -> G:
    if not hasattr(graph, "is_directed") or not graph.is_directed() or graph.is_multigraph():
        raise ModelError("a network needs a networkx.DiGraph")
    net = cls(complex=graph.graph.get("complex", False))
    for name, attributes in graph.nodes(data=True):
        parents = {str(parent): edge.get("weight") for parent, edge in graph.pred[name].items()}
        known = {key: attributes[key] for key in ("dim", "hidden", "noise", "offset") if key in attributes}
        net.add_node(str(name), parents=parents, **known)
    for (a, b), block in graph.graph.get("correlations", {}).items():
        net.correlate(str(a), str(b), block)
    for name, expr in graph.graph.get("derived", {}).items():
        net.define(name, expr)
    return net


def to_dot(structure: Structure) -> str:
    """Nodes get numbers for identifiers, so a name only ever appears inside a quoted label."""
    number = {name: f"n{k}" for k, name in enumerate(structure.nodes)}
    lines = ["digraph {", "  rankdir=LR;"]
    for name, node in structure.nodes.items():
        shape = "ellipse" if node.hidden else "box"
        lines.append(f"  {number[name]} [label={_quoted(name + f' ({node.dim})' * (node.dim > 1))}, shape={shape}];")
    for name, node in structure.nodes.items():
        for parent, edge in node.parents.items():
            lines.append(f"  {number[parent]} -> {number[name]} [label={_quoted(repr(edge))}];")
    for (a, b), block in structure.correlations.items():
        lines.append(
            f"  {number[a]} -> {number[b]} [label={_quoted(repr(block))}, dir=both, style=dashed, constraint=false];"
        )
    return "\n".join([*lines, "}", ""])


def _quoted(text: str) -> str:
    escaped = printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n").replace("&", "&amp;")
    return f'"{escaped}"'
