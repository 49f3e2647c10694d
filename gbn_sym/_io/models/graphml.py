"""GraphML, as networkx, igraph, Gephi and yEd write it, and Tetrad's XML.

The reader of networkx is not used: it refuses mixed graphs, and it drops the defaults of attributes and the arrowheads
that yEd draws.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from gbn_sym._core.errors import ModelError, at

from . import tetrad
from .attributes import drawn_arrow, parse_boolean
from .graph_data import Edge, GraphData

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_GENERATED_ID = re.compile(r"(?:n\d+::)*n?\d+")  # the ids of programs that keep the names elsewhere


def is_xml(text: str) -> bool:
    return bool(re.match(r"\s*<(?:\?xml|!--|!DOCTYPE|(?:\w+:)?graph)", text))


def read(text: str) -> GraphData:
    """List the nodes and edges of the one graph in the text."""
    root = _parse_xml(text)
    if root.tag == "graph" and root.find("variables") is not None:
        return _from_tetrad(root)
    if root.tag != "graphml":
        raise ModelError(f"this XML is no GraphML: it starts with <{root.tag[:40]}>")
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise ModelError(f"a GraphML file needs one <graph>, but this has {len(graphs)}")
    for tag in ("hyperedge", "locator"):
        if root.find(f".//{tag}") is not None:
            raise ModelError(f"not supported: <{tag}>")
    keys = _Keys(root)
    graph = GraphData(attributes=keys.attributes(graphs[0]))
    nodes = [node for node in graphs[0].iter("node") if node.find("graph") is None]  # the others only group nodes
    ids, attributes = [node.get("id", "") for node in nodes], list(map(keys.attributes, nodes))
    if not all(ids) or len(set(ids)) < len(ids):
        raise ModelError("each node needs an id of its own")
    names = dict(zip(ids, _node_names(ids, nodes, attributes)))
    for name, own in zip(names.values(), attributes):
        if "SUID" in own:  # Cytoscape's, where selected means picked with the mouse
            own.pop("selected", None)
        graph.add_node(name, own)
    for part in graphs[0].iter("graph"):
        default = "---" if part.get("edgedefault") == "undirected" else "-->"
        for edge in part.findall("edge"):
            ends = [edge.get(key, "") for key in ("source", "target")]
            with at(f"the edge from {ends[0]!r:.60} to {ends[1]!r:.60}"):
                if not all(end in names for end in ends):
                    raise ModelError("its source and its target must be ids of nodes")
                graph.add_edge(Edge(names[ends[0]], names[ends[1]], keys.attributes(edge), _arrow(edge, default)))
    return graph


def _parse_xml(text: str) -> Element:
    """Return the root element, with the namespaces removed from all tags.

    The parser opens no other file. Declarations are refused, because entities can expand a small file enormously.
    """
    from xml.etree import ElementTree

    if re.search("<!(?:ENTITY|ATTLIST)", text):
        raise ModelError("XML that declares entities or attributes (<!ENTITY>, <!ATTLIST>) is not read; remove them")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise ModelError(f"this is not valid XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


class _Keys:
    """The attributes that the file declares, with their defaults."""

    def __init__(self, root: Element) -> None:
        keys = root.findall("key")
        self.names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
        self.defaults = [
            (key.get("for", "all"), self.names[key.get("id")], default.strip())
            for key in keys
            if (default := key.findtext("default"))
        ]

    def attributes(self, element: Element) -> dict[str, object]:
        """Return the attributes of a graph, node or edge.

        Data that hold further XML are for drawing, and are skipped.
        """
        scopes = ("graph",) if element.tag == "graph" else (element.tag, "all")
        found: dict[str, object] = {name: value for scope, name, value in self.defaults if scope in scopes}
        for data in element.findall("data"):
            if not len(data):
                found[self.names.get(data.get("key"), data.get("key", ""))] = (data.text or "").strip()
        return found


def _node_names(ids: list[str], nodes: list[Element], attributes: list[dict[str, object]]) -> list[str]:
    """Name the nodes by their ids, or by their names or labels if a program generated all the ids."""
    if not all(map(_GENERATED_ID.fullmatch, ids)):
        return ids
    return [
        str(own.get("name") or own.get("label") or " ".join(node.findtext(".//NodeLabel", "").split()) or number)
        for number, node, own in zip(ids, nodes, attributes)
    ]


def _arrow(edge: Element, default: str) -> str:
    """Return the arrow that yEd draws, or else the one that the edge or its graph declares."""
    if (drawn := edge.find(".//Arrows")) is not None:
        return drawn_arrow(drawn.get("source", "none"), drawn.get("target", "none"))
    if "directed" in edge.attrib:
        return "-->" if parse_boolean("directed", edge.get("directed")) else "---"
    return default


def _from_tetrad(root: Element) -> GraphData:
    graph = GraphData()
    for variable in root.iterfind("variables/variable"):
        graph.add_node((variable.text or "").strip(), {})
    for edge in root.iterfind("edges/edge"):
        graph.add_edge(tetrad.parse_edge((edge.text or "").strip(), graph))
    tetrad.warn_of_possible_confounders(graph)
    return graph
