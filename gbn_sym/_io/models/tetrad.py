"""Read graphs in the text format that Tetrad, causal-cmd and causal-learn write."""

from __future__ import annotations

import re
import warnings

from gbn_sym._core.errors import ModelError, at, listing

from .graph_data import ARROW, Edge, GraphData

_START = re.compile(r"^[ \t]*Graph Nodes:", re.M | re.I)
_HEADING = re.compile(r"Graph (Nodes|Edges):(.*)", re.I)
# These sections hold scores and lists of triples. They describe the search and not the graph, so they are skipped.
_APPENDIX = re.compile(r"Graph (?:Node )?Attributes:|(?:Ambiguous|Underline|Dotted underline) triples", re.I)
_EDGE = re.compile(rf"(?:\d++\.\s++)?(.+?)\s({ARROW.pattern})\s++(.+)")
_BRACKETS = {"()": "latent", "[]": "selected"}
_PROPERTIES = ("dd", "nl", "pd", "pl")  # definitely direct, no latent confounder, possibly direct, possibly latent


def is_tetrad(text: str) -> bool:
    return bool(_START.search(text))


def read(text: str) -> GraphData:
    """List the nodes under "Graph Nodes:" and the edges under "Graph Edges:"."""
    if len(_START.findall(text)) != 1:
        raise ModelError("a Tetrad file needs one graph, which starts with the line 'Graph Nodes:'")
    graph = GraphData()
    section = None
    has_edges = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if heading := _HEADING.match(line):
            section, line = heading[1].lower(), heading[2].strip()
            has_edges |= section == "edges"
        elif _APPENDIX.match(line):
            section = None
        with at(f"line {number}"):
            if line.startswith(("#", "//")) or not line:
                continue
            if section == "nodes":
                _add_nodes(graph, line)
            elif section == "edges":
                graph.add_edge(parse_edge(line, graph)._replace(line=number))
    if not has_edges:
        raise ModelError("the line 'Graph Edges:' is missing")
    warn_of_possible_confounders(graph)
    return graph


def _add_nodes(graph: GraphData, line: str) -> None:
    """Add the nodes of one line. A name in parentheses is latent, and one in square brackets is selected."""
    for name in filter(None, map(str.strip, re.split("[;,]" if re.search("[;,]", line) else r"\s", line))):
        if flag := _BRACKETS.get(name[0] + name[-1]):
            graph.add_node(name[1:-1].strip(), {flag: True})
        else:
            graph.add_node(name, {})


def parse_edge(line: str, graph: GraphData) -> Edge:
    """Read a line such as "1. A --> B".

    The edge may be followed by its properties and, in brackets, by how often a bootstrap found each kind of edge.
    """
    if not (match := _EDGE.fullmatch(line)):
        raise ModelError(f"expected an edge such as '1. A --> B', but found {line[:60]!r}")
    target, _, frequencies = match[3].partition(" [")
    words = target.split()
    properties = [word for word in re.split(r"[\s;]", frequencies.rpartition("]")[2]) if word in _PROPERTIES]
    while len(words) > 1 and words[-1] in _PROPERTIES:
        properties.append(words.pop())
    first, second = (
        name if name in graph.nodes else name.removeprefix("(").removesuffix(")")
        for name in (match[1].strip(), " ".join(words))
    )
    return Edge(first, second, dict.fromkeys(properties, True), match[2])


def warn_of_possible_confounders(graph: GraphData) -> None:
    """Warn of edges with the property pl, unless a circle mark will have the graph refused anyway."""
    edges = [f"{x.first} {x.arrow} {x.second}" for x in graph.edges if "pl" in x.attributes]
    if edges and not any("o" in edge.arrow for edge in graph.edges):
        warnings.warn(
            f"Tetrad marks {listing(edges)} as possibly confounded (pl), but the model has no such confounder; "
            "add a bidirected edge to allow for one",
            stacklevel=2,
        )
