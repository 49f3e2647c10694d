"""Read the formats of the R package bnlearn: model strings such as [A][B|A][C|A:B], and tables of arcs."""

from __future__ import annotations

import csv
import re
import warnings
from typing import NamedTuple

from gbn_sym._core.errors import ModelError, at
from gbn_sym._core.limits import LOOKAHEAD

from .graph_data import Edge, GraphData

_MODEL_STRING = r"""(?:\[[^\[\]"'{},~]++\]\s*+)++"""
_COMMENTS = r"(?:\s|#[^\n]*+)*+"
# A model string may stand alone, as R prints it, or inside the call that makes a network of it.
_MODEL = re.compile(
    rf"{_COMMENTS}(?:library\(bnlearn\){_COMMENTS})?(?:[\w.]++\s*+(?:<-|=)\s*+)?"
    r"""(?P<call>(?:bnlearn::)?(?:model2network|as\.bn)\(\s*+)?(?:\[1\]\s++)?(?P<quote>["']?)\s*+"""
    rf"(?P<model>{_MODEL_STRING})(?P=quote)(?(call)\s*+\));?{_COMMENTS}"
)
# This is what R prints for a whole network.
_PRINTED = re.compile(rf"\s*+[^\n~]*Bayesian network[^\n]*+\s++model:\s++(?P<model>{_MODEL_STRING})nodes:")
# A text that only begins like a model string is claimed too, so that its error message is about model strings.
_BEGINNING = re.compile(rf"{_COMMENTS}\[[^\W\d][\w. ]*+(?:\||\]\s*+\[)")
_CALL = re.compile(r"^[ \t]*+(?:[\w.]++[ \t]*+(?:<-|=)[ \t]*+)?(?:bnlearn::)?model2network\(", re.M)
# R users split a long model string into quoted pieces, and join those with paste0(...) or paste(..., sep = "").
_QUOTED = r"""(?:"[^"]*+"|'[^']*+')"""
_PASTE = re.compile(
    rf"paste0?\(\s*+(?P<pieces>{_QUOTED}(?:\s*+,\s*+{_QUOTED})*+)\s*+(?:,\s*+sep\s*+=\s*+(?:\"\"|'')\s*+)?\)"
)
_MODEL_SYNTAX = re.compile("[~{}→←↔]|->|<-")  # the signs of lavaan, DOT, JSON and R
_END_TITLES = (("from", "to"), ("source", "target"), ("parent", "child"))


class _ArcHeader(NamedTuple):
    """The header of a table of arcs."""

    position: int  # among the lines that `_lines` keeps
    delimiter: str
    titles: list[str]
    ends: tuple[str, str]  # the titles of the parent's column and of the child's


def is_bnlearn(text: str) -> bool:
    """Return whether the text is a table of arcs or a model string, or begins like a model string."""
    if re.fullmatch(r"\s*\[\s*(?:[-\d.]*|true|false|null)\s*\]\s*", text):  # JSON
        return False
    is_model_string = _MODEL.fullmatch(text) or _PRINTED.match(text) or _BEGINNING.match(text) or _CALL.search(text)
    return bool(is_model_string or _find_header(text))


def read(text: str) -> GraphData:
    """Read a table of arcs, or a model string in which [C|A:B] says that C has the parents A and B."""
    if header := _find_header(text):
        return _read_arc_table(text, header)
    text = _PASTE.sub(_joined_pieces, text)
    if not (match := _MODEL.fullmatch(text) or _PRINTED.match(text)):
        if _CALL.search(text):
            raise ModelError(
                'model2network must be the only statement, and be given a quoted string such as "[A][B|A]" or paste0 '
                "of such strings, since R code is not run; in R, modelstring(dag) prints the string"
            )
        rest = re.sub(rf"\A{_COMMENTS}(?:{_MODEL_STRING})?", "", text).strip()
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


def _joined_pieces(call: re.Match[str]) -> str:
    """Return the quoted string that a call of paste0 makes."""
    return '"' + "".join(piece[1:-1] for piece in re.findall(_QUOTED, call["pieces"])) + '"'


def _lines(text: str) -> list[tuple[int, str]]:
    """Return the lines with their numbers, without empty lines, comments and Excel's "sep=" line."""
    lines = enumerate(text.split("\n"), 1)
    return [(k, line) for k, line in lines if line.strip(" \t,;") and not line.lstrip().startswith(("#", "sep="))]


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise ModelError(f"this is no row of a table: {error}") from None


def _find_header(text: str) -> _ArcHeader | None:
    """Find the header of a table of arcs, which may have title rows above it.

    A sentence such as "Arcs from stress to sleep" looks like a header whose cells are separated by spaces. Such a line
    is therefore chosen only if the rows below have its width, or if there is no better one.
    """
    lines = [line for _, line in _lines(text)[:LOOKAHEAD]]
    if any(_MODEL_SYNTAX.search(line) or len(line) > csv.field_size_limit() for line in lines):
        lines = lines[:1]  # the words "from" and "to" further down may be in a comment of another format
    candidates = [header for k, line in enumerate(lines) if (header := _as_header(k, line))]
    for header in candidates:
        if header.delimiter != " ":
            return header
        extra_cells = {len(_cells(line, " ")) - len(header.titles) for line in lines[header.position + 1 :]}
        if extra_cells in ({0}, {1}):  # R may add the number of the row
            return header
    return candidates[-1] if candidates else None


def _as_header(position: int, line: str) -> _ArcHeader | None:
    """Read a line as a header, if some delimiter splits it into cells that name both ends of an arc."""
    if len(line) > csv.field_size_limit() or re.search("[~<>{}→←↔]", line):
        return None
    for delimiter in ",;\t ":
        titles = [cell.lower() for cell in _cells(line, delimiter)]
        for ends in _END_TITLES:
            if set(ends) <= set(titles):
                return _ArcHeader(position, delimiter, titles, ends)
    return None


def _read_arc_table(text: str, header: _ArcHeader) -> GraphData:
    """Read one edge from each row. The other columns become attributes of the edge."""
    position, delimiter, titles, ends = header
    graph = GraphData()
    rows = [(number, _cells(line, delimiter)) for number, line in _lines(text)[position + 1 :]]
    # R writes the number of each row before it, and gives that column no title.
    is_numbered = all(len(cells) == len(titles) + 1 and re.fullmatch(r"\[?\d+,?\]?", cells[0]) for _, cells in rows)
    first = 1 if is_numbered else 0
    for number, cells in rows:
        with at(f"line {number}"):
            if len(cells) != len(titles) + first:
                raise ModelError(f"it has {len(cells)} cells, but the header has {len(titles)}")
            attributes = dict(zip(titles, cells[first:]))
            parent, child = (attributes.pop(title) for title in ends)
            if not parent or not child:
                raise ModelError("an end of the arc is missing")
        for name in (parent, child):
            graph.nodes.setdefault(name, {})
        graph.add_edge(Edge(parent, child, attributes, line=number))
    if "strength" in titles:
        warnings.warn(
            "every row of this table becomes an edge, whatever its strength; if the rows are candidates, as those of "
            "boot.strength are, keep only the arcs that you accept, as averaged.network does",
            stacklevel=2,
        )
    return graph
