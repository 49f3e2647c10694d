"""A graph whose nodes and edges carry attributes, as networkx and most graph files have it, made into a network."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias, TypeVar, cast

from gbn_sym._core.errors import LimitError, ModelError, at, suggest
from gbn_sym._core.expressions.covariance import Covariance
from gbn_sym._core.expressions.expr import ExprLike
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.expressions.parser import parse_number
from gbn_sym._core.limits import LINKS
from gbn_sym._core.model.graph import Graph

from .marks import HIDDEN, is_hidden, is_marked, require_distinct, truth

G = TypeVar("G", bound=Graph)
K = TypeVar("K", bound=Hashable)
Attributes = Mapping[str, object]
Value: TypeAlias = "ExprLike | None"  # None for a free one

_NODE_LOOKALIKES = {
    **dict.fromkeys(("noise", "eps", "var", "variance", "cov", "covariance", "sd", "std", "sigma"), "noise"),
    **dict.fromkeys(("offset", "mean", "intercept"), "offset"),
    **dict.fromkeys(("dim", "dims", "dimension"), "dim"),
}
_COEFFICIENTS = ("beta", "coef", "coeff", "coefficient", "weight")
_HIDDEN = [key for key in HIDDEN if len(key) > 1]
# What a node is marked as, by the word that an attribute has for its name or that a role or type has for its value.
_MARKS = {
    **{key: key for key in (*_HIDDEN, "observed", "selected", "input", "exposure", "outcome")},
    **{"latents": "latent", "unobservable": "unobserved", "measured": "observed", "observable": "observed"},
    **{"manifest": "observed", "exposures": "exposure", "treatment": "exposure", "outcomes": "outcome"},
    "selection": "selected",
}
_NODE_TYPES = ("role", "roles", "type", "nodetype", "vartype", "variabletype", "kind", "status", "class", "category")
_KINDS = {"variable", "var", "node", "factor", "construct", "trait", "state", "common", "cause", "confounder"}
_KINDS |= {"confound", "mediator", "covariate", "instrument", "exogenous", "endogenous", "continuous"}
_EDGE_TYPES = ("type", "edgetype", "kind", "arrow", "edge", "relation", "interaction", "label")
# Here an arrow has three characters: the mark at its first node, a hyphen, and the mark at its second.
_ARROWS = {
    **dict.fromkeys(("directed", "forward", "->"), "-->"),
    **dict.fromkeys(("back", "<-"), "<--"),
    **dict.fromkeys(("bidirected", "bidirectional", "both", "<>", "↔", "~~", "covariance", "correlation"), "<->"),
    **dict.fromkeys(("confounded", "confounding"), "<->"),
    **dict.fromkeys(("undirected", "--"), "---"),
    **dict.fromkeys(("circle", "nondirected", "oo"), "o-o"),
    **{"o>": "o->", "<o": "<-o", "-o": "--o", "o-": "o--", "partiallydirected": "o->", "partiallyoriented": "o->"},
}
ARROW = re.compile("[-<o]-[->o]")


class Edge(NamedTuple):
    first: str
    second: str
    attributes: Attributes
    arrow: str = "-->"  # unless the attributes tell another
    line: int | None = None


@dataclass
class GraphData:
    nodes: dict[str, dict[str, object]] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    attributes: dict[str, object] = field(default_factory=dict)

    def add_node(self, name: str, attributes: Attributes) -> None:
        if name in self.nodes:
            raise ModelError(f"two nodes are named {name!r:.60}")
        self.nodes[name] = dict(attributes)

    def add_edge(self, edge: Edge) -> None:
        if len(self.edges) >= LINKS:
            raise LimitError(f"the graph has more than {LINKS:,} edges")
        self.edges.append(edge)

    def mark(self, names: object, mark: str) -> None:
        """Mark the nodes that the graph as a whole lists, as pgmpy lists its latent ones."""
        if isinstance(names, str):
            names = [names] if names in self.nodes else re.findall(r"""[^\s,;'"\[\]{}()]+""", names)
        for name in map(str, names if isinstance(names, Iterable) else [names]):
            if name not in self.nodes:
                raise ModelError(f"the graph lists {name!r:.60} as {mark}, but has no such node")
            if not truth(mark, self.nodes[name].setdefault(mark, True)):
                raise ModelError(f"the graph lists {name!r} as {mark}, but the node's own attribute denies that")


def network(cls: type[G], graph: GraphData, is_file: bool) -> tuple[G, list[str]]:
    """The network, and the nodes that are marked as selected.

    As in the other formats, a number in a file becomes a free parameter that carries it. Many programs write a weight
    of 1 on every edge, and to fix the edges at that would make every effect identifiable.
    """
    if is_file and not graph.nodes:
        raise ModelError("the graph has no nodes")
    require_distinct(graph.nodes)
    for key, names in graph.attributes.items():
        mark = _MARKS.get(re.sub("(?:nodes|variables|vars)$", "", _word(key)))
        if mark in _HIDDEN and not _is_blank(names) and str(names).lower() not in ("false", "0"):
            graph.mark(names, mark)
    for name, attributes in graph.nodes.items():
        with at(f"node {name!r}"):
            _refuse_unread(attributes, _NODE_LOOKALIKES)
    parents, covariances = _links(graph, is_file)
    net = cls(complex=is_marked(graph.attributes, ["complex"]))
    marked: dict[str, list[str]] = {"selected": [], "exposure": [], "outcome": []}
    for name, attributes in graph.nodes.items():
        with at(f"node {name!r}"):
            marks = _node_marks(attributes)
            hidden, is_input = is_hidden(name, marks, _HIDDEN), is_marked(marks, ["input"])
            for mark, members in marked.items():
                members += [name] if is_marked(marks, [mark]) else []
            dim, noise, offset = _carried_by_node(name, attributes) if is_file else _given_to_node(attributes)
        if not is_input:
            net.add_node(name, dim, parents[name], noise, hidden=hidden, offset=offset)
        elif parents[name] or hidden or noise is not None or offset is not None:
            raise ModelError(f"node {name!r} is an input, so it cannot be hidden or have parents, noise or an offset")
        else:
            net.add_input(name, dim)
    for (a, b), block in covariances.items():
        net.correlate(a, b, block)
    if marked["exposure"] or marked["outcome"]:
        exposures, outcomes = tuple(marked["exposure"]), tuple(marked["outcome"])
        net._annotations = replace(net._annotations, exposures=exposures, outcomes=outcomes)
    return net, marked["selected"]


def _word(text: object) -> str:
    """So that is_latent, "Is Latent" and isLatent are one word."""
    return re.sub(r"""[\s_"']|(?<=[a-z]{2})-(?=[a-z])""", "", str(text).lower()).removeprefix("is")


def _plain(value: object) -> object:
    return value.strip('"') if isinstance(value, str) else value  # pydot leaves the quotes on the values that it reads


def _is_blank(value: object) -> bool:
    """igraph writes an attribute that a node or edge lacks as NaN or as empty text."""
    if isinstance(value, str):
        return value.strip().lower() in ("", "na", "nan", "none")
    return value is None or (isinstance(value, float) and math.isnan(value))


def _node_marks(attributes: Attributes) -> dict[str, object]:
    marks = {key: _plain(attributes[key]) for key in ("label", "xlabel") if key in attributes}
    for key, value in attributes.items():
        if _is_blank(value := _plain(value)):
            continue
        found = {}
        if _word(key) in _MARKS:
            mark = _MARKS[_word(key)]
            # Such a name may as well head a description, which marks nothing.
            is_loose = mark in ("exposure", "outcome") or _word(key) == "selection"
            if not is_loose or str(value).lower() in ("true", "yes", "1", "1.0"):
                found[mark] = truth(str(key), value)
        elif _word(key) in _NODE_TYPES:
            # An "input" node is often just one with no parents.
            found = {_MARKS[word]: True for word in _role_words(value) if word in _MARKS and word != "input"}
        for mark, said in found.items():
            if marks.setdefault(mark, said) != said:
                raise ModelError(f"its attributes contradict each other on whether it is {mark}")
    return marks


def _role_words(value: object) -> list[str]:
    """Of a role such as "latent confounder", or of several, which a file holds as one text."""
    roles = value if isinstance(value, set | frozenset | list | tuple) else [value]
    phrases = re.split("[,;|/]", ",".join(map(str, roles)).lower())
    words = []
    for phrase in phrases:
        first, *rest = re.findall("[a-z]+", re.sub(r"\b(?:not|non)[-_ ]?(?=observ|measured)", "un", phrase)) or [""]
        if all(word in _MARKS or word in _KINDS for word in [first, *rest]):  # not "latent heat"
            words += [first, *rest]
    return words


def _refuse_unread(attributes: Attributes, lookalikes: Mapping[str, str]) -> None:
    """A graph may carry any attributes, but not one that says what another is read for."""
    for key, value in attributes.items():
        instead = lookalikes.get(str(key).lower(), key)
        if instead != key and value is not None and value is not False:
            raise ModelError(f"its attribute {key!r} is not read; use {instead}")


def _number(value: object, key: str) -> Fraction:
    with at(f"its attribute {key!r}"):
        return parse_number(str(value).strip())


def _given_to_node(attributes: Attributes) -> tuple[int, Value, Value]:
    """The dimension, the noise and the offset, which `add_node` checks."""
    return cast("tuple[int, Value, Value]", (attributes.get("dim", 1), *map(attributes.get, ("noise", "offset"))))


def _carried_by_node(name: str, attributes: Attributes) -> tuple[int, Value, Value]:
    dim, noise, offset = (
        None if _is_blank(attributes.get(key)) else _number(attributes[key], key) for key in ("dim", "noise", "offset")
    )
    if dim is not None and (dim.denominator != 1 or (dim != 1 and (noise, offset) != (None, None))):
        raise ModelError("its dim must be a whole number, and 1 if the file gives it a noise or an offset")
    return (
        1 if dim is None else int(dim),
        None if noise is None else Covariance(f"{name}~~{name}", value=noise),
        None if offset is None else Param(f"{name}~1", value=offset),
    )


def _links(graph: GraphData, is_file: bool) -> tuple[dict[str, dict[str, Value]], dict[tuple[str, str], Value]]:
    """Each node's parents, and the bidirected edges, with their values."""
    parents: dict[str, dict[str, Value]] = {name: {} for name in graph.nodes}
    covariances: dict[tuple[str, str], Value] = {}
    for a, b, attributes, arrow, line in graph.edges:
        place = "" if line is None else f"line {line}: "
        with at(f"{place}edge {a} -> {b}"):
            arrow = _arrow(attributes, arrow)
            value = _coefficient(attributes, is_file)
        if absent := [name for name in (a, b) if name not in graph.nodes]:
            raise ModelError(f"{place}{absent[0]!r:.60} is not among the nodes{suggest(absent[0], graph.nodes)}")
        if "o" in arrow:
            raise ModelError(
                f"{place}the edge {a} {arrow} {b} has a circle mark, so the graph stands for several models, as a "
                "partial ancestral graph (PAG) does; make the edge directed or bidirected"
            )
        if arrow == "---":
            raise _undirected(a, b, place)
        if arrow == "<--" or (arrow == "<->" and (b, a) in covariances):
            a, b = b, a
        if arrow == "<->":
            _set_once(covariances, (a, b), value, f"{place}the edge {a} <-> {b}")
        elif is_file and a != b and b in parents[a]:
            raise _undirected(b, a, place, " (it is listed in both directions), or else a feedback loop")
        else:
            _set_once(parents[b], a, value, f"{place}the edge {a} -> {b}")
    if is_file:
        for b, own in parents.items():
            own |= {a: Param(f"{b}~{a}", value=x) for a, x in own.items() if x is not None}
        covariances |= {(a, b): Param(f"{a}~~{b}", value=x) for (a, b), x in covariances.items() if x is not None}
    return parents, covariances


def _undirected(a: str, b: str, place: str, remark: str = "") -> ModelError:
    return ModelError(
        f"{place}the edge {a} --- {b} is undirected{remark}; give it one direction, or make it bidirected"
    )


def _set_once(values: dict[K, Value], key: K, value: Value, what: str) -> None:
    known = values.get(key)
    if known is None:
        values[key] = value
    elif value is not None and value is not known and repr(value) != repr(known):
        raise ModelError(f"{what} is given twice, with different values")


def _arrow(attributes: Attributes, default: str) -> str:
    said: dict[str, str] = {}
    for key, value in attributes.items():
        name, word = _word(key), _word(value) if isinstance(value, str) else ""
        if name == "dir" and value is not None:
            if word not in ("forward", "back", "both", "none"):
                raise ModelError(f"dir={value!s:.40} is not understood")
            said[key] = _ARROWS.get(word, "---")
        elif _is_blank(value):
            continue
        elif name in ("bidirected", "bidirectional", "confounded", "undirected") and truth(key, _plain(value)):
            said[key] = _ARROWS[name]
        elif name == "directed":
            said[key] = "-->" if truth(key, _plain(value)) else "---"
        elif name in _EDGE_TYPES and (word in _ARROWS or ARROW.fullmatch(word)):
            # A label is a caption, in which a word such as "back" says nothing about the arrow.
            if name != "label" or word.endswith("directed") or not word.isalpha():
                said[key] = _ARROWS.get(word, word)
        elif name in ("hidden", "latent", "unobserved") and truth(key, _plain(value)):
            raise ModelError(f"its attribute {key!r} is not read; mark a node as latent, or the edge as bidirected")
    arrows = set(said.values())
    if "<->" in arrows:  # a format that knows only directed and undirected edges files it under one of them
        arrows -= {arrow for key, arrow in said.items() if _word(key) == "directed"}
    if len(arrows) > 1:
        raise ModelError(f"its attributes {' and '.join(map(repr, said))} contradict each other")
    arrow = arrows.pop() if arrows else default
    return "<--" if arrow == "-->" and default == "<--" else arrow


def _coefficient(attributes: Attributes, is_file: bool) -> Value:
    if not is_file:
        _refuse_unread(attributes, dict.fromkeys(_COEFFICIENTS, "weight"))
        return cast(Value, attributes.get("weight"))
    given = {key.lower(): value for key, value in attributes.items() if not _is_blank(value)}
    return next((_number(given[key], key) for key in _COEFFICIENTS if key in given), None)
