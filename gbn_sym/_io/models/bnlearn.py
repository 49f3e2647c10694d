"""bnlearn's model strings, such as [A][B|A][C|A:B], and tables of arcs with the columns from and to."""

from __future__ import annotations

import csv
import re

from gbn_sym._core.errors import ModelError, at

from .graph_data import Edge, GraphData

_STRING = r"""(?:\[[^\[\]"'{},~]++\]\s*+)++"""
_COMMENTS = r"(?:\s|#[^\n]*+)*+"
# As it is saved, as R prints it, or in the call that makes a network of it.
_MODEL = re.compile(
    rf"{_COMMENTS}(?:library\(bnlearn\){_COMMENTS})?(?:[\w.]++\s*+(?:<-|=)\s*+)?"
    r"""(?P<call>(?:bnlearn::)?(?:model2network|as\.bn)\(\s*+)?(?:\[1\]\s++)?(?P<quote>["']?)\s*+"""
    rf"(?P<model>{_STRING})(?P=quote)(?(call)\s*+\));?{_COMMENTS}"
)
_PRINTED = re.compile(rf"\s*+[^\n~]*Bayesian network[^\n]*+\s++model:\s++(?P<model>{_STRING})nodes:")
_BEGINNING = re.compile(rf"{_COMMENTS}\[[^\W\d][\w. ]*+(?:\||\]\s*+\[)")
_TITLES = (("from", "to"), ("source", "target"), ("parent", "child"))


def is_bnlearn(text: str) -> bool:
    if re.fullmatch(r"\s*\[\s*(?:[-\d.]*|true|false|null)\s*\]\s*", text):  # JSON
        return False
    return bool(_MODEL.fullmatch(text) or _PRINTED.match(text) or _BEGINNING.match(text) or _header(text))


def read(text: str) -> GraphData:
    if header := _header(text):
        return _arcs(text, *header)
    if not (match := _MODEL.fullmatch(text) or _PRINTED.match(text)):
        rest = re.sub(rf"\A{_COMMENTS}(?:{_STRING})?", "", text).strip()
        raise ModelError(f"expected a model string such as [A][B|A][C|A:B], but found {rest[:40]!r}")
    graph = GraphData()
    for term in re.findall(r"\[([^\]]*)\]", re.sub(r"\s*\n\s*", "", match["model"])):
        if term in ("partially directed graph", "undirected graph"):
            raise ModelError(f"this is a {term}, but undirected edges are not supported; direct them, as cextend does")
        child, bar, rest = (part.strip() for part in term.partition("|"))
        parents = [name.strip() for name in rest.split(":")] if bar else []
        if not all([child, *parents]) or "|" in rest or ":" in child:
            raise ModelError(f"cannot read [{term[:60]}]; write a node as [A], or with its parents as [C|A:B]")
        graph.add_node(child, {})
        for parent in parents:
            graph.add_edge(Edge(parent, child, {}))
    return graph


def _lines(text: str) -> list[tuple[int, str]]:
    lines = enumerate(text.split("\n"), 1)
    return [(k, line) for k, line in lines if line.strip(" \t,;") and not line.lstrip().startswith(("#", "sep="))]


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise ModelError(f"this is no row of a table: {error}") from None


def _header(text: str) -> tuple[str, list[str], tuple[str, str]] | None:
    """The delimiter and the titles of a table of arcs, and the titles of their two ends."""
    line = next((line for _, line in _lines(text)), "")
    if len(line) > csv.field_size_limit() or re.search("[~<>{}→←↔]", line):
        return None
    for delimiter in ",;\t ":
        titles = [cell.lower() for cell in _cells(line, delimiter)] if line else []
        for ends in _TITLES:
            if set(ends) <= set(titles):
                return delimiter, titles, ends
    return None


def _arcs(text: str, delimiter: str, titles: list[str], ends: tuple[str, str]) -> GraphData:
    graph = GraphData()
    rows = [(number, _cells(line, delimiter)) for number, line in _lines(text)[1:]]
    # R writes the number of each row before it, and gives that column no title.
    is_numbered = all(len(cells) == len(titles) + 1 and re.fullmatch(r"\[?\d+,?\]?", cells[0]) for _, cells in rows)
    for number, cells in rows:
        with at(f"line {number}"):
            if len(cells) != len(titles) + is_numbered:
                raise ModelError(f"it has {len(cells)} cells, but the header has {len(titles)}")
            attributes = dict(zip(titles, cells[is_numbered:]))
            parent, child = (attributes.pop(title) for title in ends)
            if not parent or not child:
                raise ModelError("an end of the arc is missing")
        for name in (parent, child):
            graph.nodes.setdefault(name, {})
        graph.add_edge(Edge(parent, child, attributes, line=number))
    return graph
