"""The Graph Modelling Language, as networkx, igraph, Gephi and yEd write it.

The reader of networkx is not used: it refuses a directed and a bidirected edge between the same nodes, and it loses the
direction of a directed edge in a mixed graph.
"""

from __future__ import annotations

import html
import re
from typing import NamedTuple

from gbn_sym._core.errors import LimitError, ModelError, at
from gbn_sym._core.limits import NESTING

from .attributes import drawn_arrow, parse_boolean
from .graph_data import Edge, GraphData

_GAP = r"(?:\s|#[^\n]*+)*+"
_START = re.compile(rf'{_GAP}(?:(?!graph\b)\w++\s++(?:"[^"]*+"|[-+.\w]++){_GAP})*+graph\s*+\[{_GAP}\w++\s*+[-\d"\[]')
_ITEM = re.compile(rf'({_GAP})(?:(\])|([^\W\d]\w*+)\s*+(\[|"[^"]*+"|[-+.\w]++)|\Z)')
_ARROWS = {"last": "-->", "first": "<--", "both": "<->", "none": "---"}


class _Item(NamedTuple):
    """A key with its value, which is either text or a bracketed list of further items."""

    key: str
    value: str | list[_Item]
    line: int


def is_gml(text: str) -> bool:
    """Return whether the text opens a `graph [`, possibly after entries such as Creator and Version."""
    return bool(_START.match(text))


def read(text: str) -> GraphData:
    """List the nodes and edges of the one graph in the text."""
    top = _parse_items(text)
    graphs = _sublists(top, "graph")
    if len(graphs) != 1:
        raise ModelError(f"a GML file needs one graph [ ... ], but this has {len(graphs)}")
    _, items = graphs[0]
    graph = GraphData(attributes=_attributes(items))
    # networkx writes a node's name as its label, and igraph as its name.
    titles = ("name", "label") if "igraph" in str(_attributes(top).get("Creator")) else ("label", "name")
    names: dict[object, str] = {}
    for line, node in _sublists(items, "node"):
        with at(f"line {line}"):
            attributes = _attributes(node)
            if "id" not in attributes or attributes["id"] in names or isinstance(attributes["id"], list):
                raise ModelError("each node needs one id of its own")
            if attributes.get("isGroup") != "1":  # a frame that yEd draws around nodes
                name = next(str(attributes[key]) for key in (*titles, "id") if attributes.get(key))
                graph.add_node(names.setdefault(attributes["id"], name), attributes)
    default = "-->" if parse_boolean("directed", graph.attributes.get("directed", 0)) else "---"
    for line, edge in _sublists(items, "edge"):
        attributes = _attributes(edge)
        ends = [str(attributes.pop(key, "")) for key in ("source", "target")]
        if not all(end in names for end in ends):
            raise ModelError(f"line {line}: the source and the target of an edge must be ids of nodes")
        graph.add_edge(Edge(names[ends[0]], names[ends[1]], attributes, _arrow_of_graphics(edge) or default, line))
    return graph


def _arrow_of_graphics(edge: list[_Item]) -> str | None:
    """Return the arrow that yEd draws for an edge, or None if the edge says nothing about arrowheads."""
    graphics = {key: str(x) for _, items in _sublists(edge, "graphics") for key, x in _attributes(items).items()}
    if "sourceArrow" in graphics or "targetArrow" in graphics:
        return drawn_arrow(graphics.get("sourceArrow", "none"), graphics.get("targetArrow", "none"))
    return _ARROWS.get(graphics.get("arrow", ""))


def _sublists(items: list[_Item], key: str) -> list[tuple[int, list[_Item]]]:
    """Return the line and the items of each list that has this key."""
    return [(item.line, item.value) for item in items if item.key == key and isinstance(item.value, list)]


def _attributes(items: list[_Item]) -> dict[str, object]:
    """Return the items that are text, by key. A key that repeats gives a list."""
    found: dict[str, list[str]] = {}
    for key, value, _ in items:
        if isinstance(value, str) and value != "_networkx_list_start":
            found.setdefault(key, []).append(value)
    return {key: values[0] if len(values) == 1 else values for key, values in found.items()}


def _parse_items(text: str) -> list[_Item]:
    """Parse the text into a tree of items. The stack holds the lists that are still open."""
    stack: list[list[_Item]] = [[]]
    position, line = 0, 1
    while match := _ITEM.match(text, position):
        gap, closing, key, value = match.groups()
        here = line + gap.count("\n")
        if closing and len(stack) > 1:
            stack.pop()
        elif closing:
            raise ModelError(f"line {here}: this ] closes nothing")
        elif key is None:
            if len(stack) > 1:
                raise ModelError("the file ends before a [ is closed")
            return stack[0]
        elif value == "[":
            if len(stack) > NESTING:
                raise LimitError(f"line {here}: brackets are nested more than {NESTING} deep")
            inner: list[_Item] = []
            stack[-1].append(_Item(key, inner, here))
            stack.append(inner)
        else:
            plain = re.sub(r"&#?\w{1,10};", lambda entity: html.unescape(entity[0]), value.strip('"'))
            stack[-1].append(_Item(key, plain, here))
        position, line = match.end(), line + match[0].count("\n")
    rest = text[position:].lstrip()
    line = text.count("\n", 0, len(text) - len(rest)) + 1
    raise ModelError(f"line {line}: expected a key and its value, but found {rest[:40]!r}")
