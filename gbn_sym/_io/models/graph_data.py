"""Build a network from nodes and edges with attributes, as networkx and most graph files hold them.

Programs name the same attribute in many ways. The tables below map those spellings to flags of nodes (such as latent or
selected) and to arrows. Attributes that say nothing about the model are ignored.
"""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias, TypeVar, cast

from gbn_sym._core.errors import LimitError, ModelError, at, suggest
from gbn_sym._core.expressions.expr import ExprLike
from gbn_sym._core.expressions.param import Covariance, Param
from gbn_sym._core.expressions.parser import parse_number
from gbn_sym._core.limits import LINKS
from gbn_sym._core.model.graph import Graph

from .attributes import HIDDEN, has_flag, is_hidden, parse_boolean, require_distinct_names

G = TypeVar("G", bound=Graph)
K = TypeVar("K", bound=Hashable)
Attributes = Mapping[str, object]
Value: TypeAlias = "ExprLike | None"  # None for a free one

# These are names that users give to a node's noise, offset and dimension, each with the one name that is read.
_NODE_LOOKALIKES = {
    **dict.fromkeys(("noise", "eps", "var", "variance", "cov", "covariance", "sd", "std", "sigma"), "noise"),
    **dict.fromkeys(("offset", "mean", "intercept"), "offset"),
    **dict.fromkeys(("dim", "dims", "dimension"), "dim"),
}
_COEFFICIENTS = ("beta", "coef", "coeff", "coefficient", "weight")
_HIDDEN = [key for key in HIDDEN if len(key) > 1]
# The flag that each word stands for. The word may be the name of an attribute, or the value of a role or a type.
_FLAGS = {
    **{key: key for key in (*_HIDDEN, "observed", "selected", "input", "exposure", "outcome")},
    **{"latents": "latent", "unobservable": "unobserved", "measured": "observed", "observable": "observed"},
    **{"manifest": "observed", "exposures": "exposure", "treatment": "exposure", "outcomes": "outcome"},
    "selection": "selected",
}
_NODE_TYPES = ("role", "roles", "type", "nodetype", "vartype", "variabletype", "kind", "status", "class", "category")
# These words may stand beside a flag in a role, as in "latent confounder".
_ROLE_NOUNS = {"variable", "var", "node", "factor", "construct", "trait", "state", "common", "cause", "confounder"}
_ROLE_NOUNS |= {"confound", "mediator", "covariate", "instrument", "exogenous", "endogenous", "continuous"}
_EDGE_TYPES = ("type", "edgetype", "kind", "arrow", "edge", "relation", "interaction", "label")
# An arrow has three characters, as in Tetrad: the mark at its first node, a hyphen, and the mark at its second.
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
    """An edge as a file lists it, before its attributes are interpreted."""

    first: str
    second: str
    attributes: Attributes
    arrow: str = "-->"  # unless the attributes tell another
    line: int | None = None


@dataclass
class GraphData:
    """The nodes, the edges and the graph's own attributes. Each reader of a graph format returns one."""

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

    def set_flag(self, names: object, flag: str) -> None:
        """Set a flag on the nodes that an attribute of the whole graph lists, as pgmpy lists its latent nodes."""
        if isinstance(names, str):
            names = [names] if names in self.nodes else re.findall(r"""[^\s,;'"\[\]{}()]+""", names)
        for name in map(str, names if isinstance(names, Iterable) else [names]):
            if name not in self.nodes:
                raise ModelError(f"the graph lists {name!r:.60} as {flag}, but has no such node")
            if not parse_boolean(flag, self.nodes[name].setdefault(flag, True)):
                raise ModelError(f"the graph lists {name!r} as {flag}, but the node's own attribute denies that")


def build_network(cls: type[G], graph: GraphData, is_file: bool) -> tuple[G, list[str]]:
    """Return the network and the names of the nodes that are marked as selected.

    A number in a networkx graph fixes its parameter. A number in a file (`is_file`) only gives a value to a free
    parameter, as in the other formats. Many programs write a weight of 1 on every edge, and fixing the edges at that
    weight would make every effect identifiable.
    """
    if is_file and not graph.nodes:
        raise ModelError("the graph has no nodes")
    require_distinct_names(graph.nodes)
    for key, names in graph.attributes.items():
        flag = _FLAGS.get(re.sub("(?:nodes|variables|vars)$", "", _normalised(key)))
        if flag in _HIDDEN and not _is_blank(names) and str(names).lower() not in ("false", "0"):
            graph.set_flag(names, flag)
    for name, attributes in graph.nodes.items():
        with at(f"node {name!r}"):
            _refuse_lookalikes(attributes, _NODE_LOOKALIKES)
    parents, covariances = _parents_and_covariances(graph, is_file)
    net = cls(complex=has_flag(graph.attributes, ["complex"]))
    flagged: dict[str, list[str]] = {"selected": [], "exposure": [], "outcome": []}
    for name, attributes in graph.nodes.items():
        with at(f"node {name!r}"):
            flags = _node_flags(attributes)
            hidden, is_input = is_hidden(name, flags, _HIDDEN), has_flag(flags, ["input"])
            for flag, members in flagged.items():
                if has_flag(flags, [flag]):
                    members.append(name)
            dim, noise, offset = (
                _node_values_in_file(name, attributes) if is_file else _node_values_in_memory(attributes)
            )
        if not is_input:
            net.add_node(name, dim, parents[name], noise, hidden=hidden, offset=offset)
        elif parents[name] or hidden or noise is not None or offset is not None:
            raise ModelError(f"node {name!r} is an input, so it cannot be hidden or have parents, noise or an offset")
        else:
            net.add_input(name, dim)
    for (a, b), block in covariances.items():
        net.correlate(a, b, block)
    if flagged["exposure"] or flagged["outcome"]:
        exposures, outcomes = tuple(flagged["exposure"]), tuple(flagged["outcome"])
        net._annotations = replace(net._annotations, exposures=exposures, outcomes=outcomes)
    return net, flagged["selected"]


def _normalised(text: object) -> str:
    """Return a spelling in which is_latent, "Is Latent" and isLatent are all "latent"."""
    return re.sub(r"""[\s_"']|(?<=[a-z]{2})-(?=[a-z])""", "", str(text).lower()).removeprefix("is")


def _unquoted(value: object) -> object:
    return value.strip('"') if isinstance(value, str) else value  # pydot leaves the quotes on the values that it reads


def _is_blank(value: object) -> bool:
    """Return whether a value stands for no value. igraph writes a missing attribute as NaN or as empty text."""
    if isinstance(value, str):
        return value.strip().lower() in ("", "na", "nan", "none")
    return value is None or (isinstance(value, float) and math.isnan(value))


def _node_flags(attributes: Attributes) -> dict[str, object]:
    """Return the flags that a node's attributes set, under their standard names, together with its labels."""
    flags = {key: _unquoted(attributes[key]) for key in ("label", "xlabel") if key in attributes}
    for key, value in attributes.items():
        if _is_blank(value := _unquoted(value)):
            continue
        found = {}
        if _normalised(key) in _FLAGS:
            flag = _FLAGS[_normalised(key)]
            # An attribute with one of these names may hold a description instead, which sets no flag.
            is_ambiguous = flag in ("exposure", "outcome") or _normalised(key) == "selection"
            if not is_ambiguous or str(value).lower() in ("true", "yes", "1", "1.0"):
                found[flag] = parse_boolean(str(key), value)
        elif _normalised(key) in _NODE_TYPES:
            # An "input" node is often just one with no parents.
            found = {_FLAGS[word]: True for word in _role_words(value) if word in _FLAGS and word != "input"}
        for flag, stated in found.items():
            if flags.setdefault(flag, stated) != stated:
                raise ModelError(f"its attributes contradict each other on whether it is {flag}")
    return flags


def _role_words(value: object) -> list[str]:
    """Return the words of a role such as "latent confounder", or of several roles.

    A role with an unknown word, such as "latent heat", gives nothing.
    """
    roles = value if isinstance(value, set | frozenset | list | tuple) else [value]
    phrases = re.split("[,;|/]", ",".join(map(str, roles)).lower())
    words = []
    for phrase in phrases:
        first, *rest = re.findall("[a-z]+", re.sub(r"\b(?:not|non)[-_ ]?(?=observ|measured)", "un", phrase)) or [""]
        if all(word in _FLAGS or word in _ROLE_NOUNS for word in [first, *rest]):
            words += [first, *rest]
    return words


def _refuse_lookalikes(attributes: Attributes, lookalikes: Mapping[str, str]) -> None:
    """Refuse an attribute such as "variance", which the user would expect to be read but which is not."""
    for key, value in attributes.items():
        instead = lookalikes.get(str(key).lower(), key)
        if instead != key and value is not None and value is not False:
            raise ModelError(f"its attribute {key!r} is not read; use {instead}")


def _number(value: object, key: str) -> Fraction:
    with at(f"its attribute {key!r}"):
        return parse_number(str(value).strip())


def _node_values_in_memory(attributes: Attributes) -> tuple[int, Value, Value]:
    """Return the dimension, the noise and the offset as they are given. `add_node` checks them."""
    return cast("tuple[int, Value, Value]", (attributes.get("dim", 1), *map(attributes.get, ("noise", "offset"))))


def _node_values_in_file(name: str, attributes: Attributes) -> tuple[int, Value, Value]:
    """Return the dimension, and the noise and the offset as free parameters with the file's values."""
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


def _parents_and_covariances(
    graph: GraphData, is_file: bool
) -> tuple[dict[str, dict[str, Value]], dict[tuple[str, str], Value]]:
    """Return the coefficient of each parent by child, and the covariance of each bidirected edge."""
    parents: dict[str, dict[str, Value]] = {name: {} for name in graph.nodes}
    covariances: dict[tuple[str, str], Value] = {}
    for a, b, attributes, arrow, line in graph.edges:
        place = "" if line is None else f"line {line}: "
        with at(f"{place}edge {a} -> {b}"):
            arrow = _arrow_of_edge(attributes, arrow)
            value = _coefficient(attributes, is_file)
        if absent := [name for name in (a, b) if name not in graph.nodes]:
            raise ModelError(f"{place}{absent[0]!r:.60} is not among the nodes{suggest(absent[0], graph.nodes)}")
        if "o" in arrow:
            raise ModelError(
                f"{place}the edge {a} {arrow} {b} has a circle mark, so the graph stands for several models, as a "
                "partial ancestral graph (PAG) does; make the edge directed or bidirected"
            )
        if arrow == "---":
            raise _undirected_error(a, b, place)
        if arrow == "<--" or (arrow == "<->" and (b, a) in covariances):
            a, b = b, a
        if arrow == "<->":
            _set_once(covariances, (a, b), value, f"{place}the edge {a} <-> {b}")
        elif is_file and a != b and b in parents[a]:
            raise _undirected_error(b, a, place, " (it is listed in both directions), or else a feedback loop")
        else:
            _set_once(parents[b], a, value, f"{place}the edge {a} -> {b}")
    if is_file:
        for b, own in parents.items():
            own |= {a: Param(f"{b}~{a}", value=x) for a, x in own.items() if x is not None}
        covariances |= {(a, b): Param(f"{a}~~{b}", value=x) for (a, b), x in covariances.items() if x is not None}
    return parents, covariances


def _undirected_error(a: str, b: str, place: str, remark: str = "") -> ModelError:
    return ModelError(
        f"{place}the edge {a} --- {b} is undirected{remark}; give it one direction, or make it bidirected"
    )


def _set_once(values: dict[K, Value], key: K, value: Value, what: str) -> None:
    """Record the value of an edge. The edge may be repeated, but not with a different value."""
    known = values.get(key)
    if known is None:
        values[key] = value
    elif value is not None and value is not known and repr(value) != repr(known):
        raise ModelError(f"{what} is given twice, with different values")


def _arrow_of_edge(attributes: Attributes, default: str) -> str:
    """Return the arrow that the attributes state, or `default` if they state none."""
    stated: dict[str, str] = {}
    for key, value in attributes.items():
        name, word = _normalised(key), _normalised(value) if isinstance(value, str) else ""
        if name == "dir" and value is not None:
            if word not in ("forward", "back", "both", "none"):
                raise ModelError(f"dir={value!s:.40} is not understood")
            stated[key] = _ARROWS.get(word, "---")
        elif _is_blank(value):
            continue
        elif name in ("bidirected", "bidirectional", "confounded", "undirected") and parse_boolean(
            key, _unquoted(value)
        ):
            stated[key] = _ARROWS[name]
        elif name == "directed":
            stated[key] = "-->" if parse_boolean(key, _unquoted(value)) else "---"
        elif name in _EDGE_TYPES and (word in _ARROWS or ARROW.fullmatch(word)):
            # A label is a caption, in which a word such as "back" says nothing about the arrow.
            if name != "label" or word.endswith("directed") or not word.isalpha():
                stated[key] = _ARROWS.get(word, word)
        elif name in ("hidden", "latent", "unobserved") and parse_boolean(key, _unquoted(value)):
            raise ModelError(f"its attribute {key!r} is not read; mark a node as latent, or the edge as bidirected")
    arrows = set(stated.values())
    if "<->" in arrows:  # a format that knows only directed and undirected edges files it under one of them
        arrows -= {arrow for key, arrow in stated.items() if _normalised(key) == "directed"}
    if len(arrows) > 1:
        raise ModelError(f"its attributes {' and '.join(map(repr, stated))} contradict each other")
    arrow = arrows.pop() if arrows else default
    return "<--" if arrow == "-->" and default == "<--" else arrow


def _coefficient(attributes: Attributes, is_file: bool) -> Value:
    """Return the edge's coefficient, or None. In a file, the first name in `_COEFFICIENTS` that is present wins."""
    if not is_file:
        _refuse_lookalikes(attributes, dict.fromkeys(_COEFFICIENTS, "weight"))
        return cast(Value, attributes.get("weight"))
    given = {key.lower(): value for key, value in attributes.items() if not _is_blank(value)}
    return next((_number(given[key], key) for key in _COEFFICIENTS if key in given), None)
