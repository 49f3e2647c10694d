"""Networks as networkx graphs and as Graphviz DOT."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar

from .._errors import ModelError, at
from .._model.graph import Graph
from .._model.structure import Structure
from .._text import printable
from .marks import HIDDEN, is_hidden, is_marked, require_distinct

if TYPE_CHECKING:
    import networkx as nx

G = TypeVar("G", bound=Graph)
_NODE_LOOKALIKES = {
    **dict.fromkeys(("noise", "eps", "var", "variance", "cov", "covariance", "sd", "std", "sigma"), "noise"),
    **dict.fromkeys(("offset", "mean", "intercept"), "offset"),
    **dict.fromkeys(("dim", "dims", "dimension"), "dim"),
    **dict.fromkeys(("hidden", "is_hidden", "is_latent", "is_observed", "measured"), "hidden"),
    **dict.fromkeys(("input", "is_input"), "input"),
    **{key: key for key in ("latent", "unobserved", "unmeasured", "observed", "selected")},
}
_EDGE_LOOKALIKES = {
    **dict.fromkeys(("weight", "beta", "coef", "coeff", "coefficient"), "weight"),
    **dict.fromkeys(("bidirected", "bidirectional"), "net.correlate"),
}


def to_networkx(structure: Structure) -> nx.DiGraph:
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
    """The network, and the nodes that are marked as selected."""
    if not hasattr(graph, "is_directed") or not graph.is_directed() or graph.is_multigraph():
        raise ModelError("a network needs a networkx.DiGraph")
    require_distinct(map(str, graph))
    net = cls(complex=graph.graph.get("complex", False))
    selected = []
    for name, attributes in graph.nodes(data=True):
        parents = {str(parent): _weight(parent, name, edge) for parent, edge in graph.pred[name].items()}
        with at(f"node {name!r}"):
            _refuse_unread(attributes, _NODE_LOOKALIKES)
            # pydot leaves the quotes on the values that it reads.
            marks = {key: x.strip('"') if isinstance(x, str) else x for key, x in attributes.items()}
            hidden = is_hidden(str(name), marks, [key for key in HIDDEN if len(key) > 1])
            if is_marked(marks, ["selected"]):
                selected.append(str(name))
        known = {key: attributes[key] for key in ("dim", "noise", "offset") if key in attributes}
        if not is_marked(marks, ["input"]):
            net.add_node(str(name), parents=parents, hidden=hidden, **known)
        elif parents or hidden or known.get("noise") is not None or known.get("offset") is not None:
            raise ModelError(f"node {name!r} is an input, so it cannot be hidden or have parents, noise or an offset")
        else:
            net.add_input(str(name), known.get("dim", 1))
    for (a, b), block in graph.graph.get("correlations", {}).items():
        net.correlate(str(a), str(b), block)
    for name, expr in graph.graph.get("derived", {}).items():
        net.define(name, expr)
    return net, selected


def _weight(parent: object, child: object, attributes: Mapping[str, object]) -> object:
    with at(f"edge {parent} -> {child}"):
        if str(attributes.get("dir", "forward")).strip('"') != "forward":
            raise ModelError("its attribute 'dir' is not read; point it from parent to child, or use net.correlate")
        _refuse_unread(attributes, _EDGE_LOOKALIKES)
    return attributes.get("weight")


def _refuse_unread(attributes: Mapping[str, object], lookalikes: Mapping[str, str]) -> None:
    """A graph may carry any attributes, but not one that says what another is read for."""
    for key, value in attributes.items():
        instead = lookalikes.get(str(key).lower(), key)
        if instead != key and value is not None and value is not False:
            raise ModelError(f"its attribute {key!r} is not read; use {instead}")


def to_dot(structure: Structure) -> str:
    """Nodes get numbers for identifiers, so a name only ever appears inside a quoted label."""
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
