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

from .graph_data import Edge, GraphData
from .marks import drawn_arrow, truth

_GAP = r"(?:\s|#[^\n]*+)*+"
_START = re.compile(rf'{_GAP}(?:(?!graph\b)\w++\s++(?:"[^"]*+"|[-+.\w]++){_GAP})*+graph\s*+\[{_GAP}\w++\s*+[-\d"\[]')
_ITEM = re.compile(rf'({_GAP})(?:(\])|([^\W\d]\w*+)\s*+(\[|"[^"]*+"|[-+.\w]++)|\Z)')
_ARROWS = {"last": "-->", "first": "<--", "both": "<->", "none": "---"}


class _Item(NamedTuple):
    key: str
    value: str | list[_Item]
    line: int


def is_gml(text: str) -> bool:
    return bool(_START.match(text))


def read(text: str) -> GraphData:
    top = _items(text)
    graphs = _lists(top, "graph")
    if len(graphs) != 1:
        raise ModelError(f"a GML file needs one graph [ ... ], but this has {len(graphs)}")
    _, items = graphs[0]
    graph = GraphData(attributes=_attributes(items))
    # networkx writes a node's name as its label, and igraph as its name.
    titles = ("name", "label") if "igraph" in str(_attributes(top).get("Creator")) else ("label", "name")
    names: dict[object, str] = {}
    for line, node in _lists(items, "node"):
        with at(f"line {line}"):
            attributes = _attributes(node)
            if "id" not in attributes or attributes["id"] in names or isinstance(attributes["id"], list):
                raise ModelError("each node needs one id of its own")
            if attributes.get("isGroup") != "1":  # a frame that yEd draws around nodes
                name = next(str(attributes[key]) for key in (*titles, "id") if attributes.get(key))
                graph.add_node(names.setdefault(attributes["id"], name), attributes)
    default = "-->" if truth("directed", graph.attributes.get("directed", 0)) else "---"
    for line, edge in _lists(items, "edge"):
        attributes = _attributes(edge)
        ends = [str(attributes.pop(key, "")) for key in ("source", "target")]
        if not all(end in names for end in ends):
            raise ModelError(f"line {line}: the source and the target of an edge must be ids of nodes")
        graph.add_edge(Edge(names[ends[0]], names[ends[1]], attributes, _drawn(edge) or default, line))
    return graph


def _drawn(edge: list[_Item]) -> str | None:
    graphics = {key: str(x) for _, items in _lists(edge, "graphics") for key, x in _attributes(items).items()}
    if "sourceArrow" in graphics or "targetArrow" in graphics:
        return drawn_arrow(graphics.get("sourceArrow", "none"), graphics.get("targetArrow", "none"))
    return _ARROWS.get(graphics.get("arrow", ""))


def _lists(items: list[_Item], key: str) -> list[tuple[int, list[_Item]]]:
    return [(item.line, item.value) for item in items if item.key == key and isinstance(item.value, list)]


def _attributes(items: list[_Item]) -> dict[str, object]:
    """A key that repeats gives a list."""
    found: dict[str, list[str]] = {}
    for key, value, _ in items:
        if isinstance(value, str) and value != "_networkx_list_start":
            found.setdefault(key, []).append(value)
    return {key: values[0] if len(values) == 1 else values for key, values in found.items()}


def _items(text: str) -> list[_Item]:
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
