"""Convert networks to and from networkx graphs, and write them as Graphviz DOT."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar

from gbn_sym._core.errors import ModelError
from gbn_sym._core.model.graph import Graph
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.utilities.text_tables import printable

from . import pgmpy
from .graph_data import Edge, GraphData, build_network

if TYPE_CHECKING:
    import networkx as nx

G = TypeVar("G", bound=Graph)


def to_networkx(structure: Structure) -> nx.DiGraph:
    """Return a directed graph whose attributes hold all that `from_networkx` needs to rebuild the network."""
    import networkx as nx

    graph = nx.DiGraph(
        complex=structure.complex, correlations=dict(structure.correlations), derived=dict(structure.derived)
    )
    for name, node in structure.nodes.items():
        if node.known:
            graph.add_node(name, dim=node.dim, hidden=False, input=True)
        else:
            graph.add_node(name, dim=node.dim, hidden=node.hidden, noise=node.noise, offset=node.offset)
    for name, node in structure.nodes.items():
        graph.add_edges_from((parent, name, {"weight": edge}) for parent, edge in node.parents.items())
    return graph


def from_networkx(cls: type[G], graph: nx.DiGraph) -> tuple[G, list[str]]:
    """Return the network of a networkx or pgmpy graph, and the names of the nodes that are marked as selected."""
    graph = pgmpy.as_networkx(graph)
    if not all(hasattr(graph, name) for name in ("is_directed", "nodes", "edges", "graph")):
        raise ModelError(f"a network needs a networkx.DiGraph, not {type(graph).__name__}")
    data = GraphData(attributes=dict(graph.graph))
    for name, attributes in graph.nodes(data=True):
        data.add_node(str(name), attributes)
    for a, b, attributes in graph.edges(data=True):
        arrow = pgmpy.arrow_of(graph, a, b, attributes) or ("-->" if graph.is_directed() else "---")
        data.edges.append(Edge(str(a), str(b), attributes, arrow))
    pgmpy.add_latents_and_cpds(data, graph)
    net, selected = build_network(cls, data, is_file=False)
    for (a, b), block in graph.graph.get("correlations", {}).items():
        net.correlate(str(a), str(b), block)
    for name, expr in graph.graph.get("derived", {}).items():
        net.define(name, expr)
    return net, selected


def to_dot(structure: Structure) -> str:
    """Return a drawing in DOT. Nodes are identified by number, so that a name appears only inside a quoted label."""
    number = {name: f"n{k}" for k, name in enumerate(structure.nodes)}
    lines = ["digraph {", "  rankdir=LR;"]
    for name, node in structure.nodes.items():
        shape = "ellipse" if node.hidden else "box"
        if node.known:
            shape = "cds, input=true"
        label = f"{name} ({node.dim})" if node.dim > 1 else name
        lines.append(f"  {number[name]} [label={_quoted(label)}, shape={shape}];")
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
