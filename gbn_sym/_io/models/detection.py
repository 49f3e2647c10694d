"""Detect the format of a model from its text, and call the reader of that format.

Each format has a hint: a short pattern that every text in the format contains. A reader is imported, and its full test
is run, only if its hint is found. Text that no other format claims is lavaan syntax.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from gbn_sym._core.errors import LimitError, ModelError, choose
from gbn_sym._core.model.graph import Graph
from gbn_sym._core.model.saving import from_spec
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.utilities.type_aliases import Json

from ..text import STRAIGHT_QUOTES
from .attributes import require_distinct_names
from .lavaan.parameter_table import SyntaxOptions

if TYPE_CHECKING:
    from .graph_data import GraphData

G = TypeVar("G", bound=Graph)
GROUPS_FORMAT = "gbn_sym.groups/1"
_JSON = re.compile(r'\s*(?:\[|\{\s*(?:"[^"]*"\s*:|\}))')
_GRAPH_FORMATS = ("graphml", "gml", "tetrad", "bnlearn")
_XML_HINT = re.compile(r"\A\s*<")
_GML_HINT = re.compile(r"graph\s*\[")
_TETRAD_HINT = re.compile("Graph Nodes:", re.I)
_BNLEARN_HINT = re.compile(r"\[|from|source|parent|model2network", re.I)
_DOT_HINT = re.compile(r"[{→←↔]|->|<-")
_MARKDOWN_HINT = re.compile("```|~~~")
_R_STRING_HINT = re.compile("[\"'“”„‘’‚]")


class Parsed(NamedTuple, Generic[G]):
    """The models in a text, the nodes on which their data are selected, and the source if it is lavaan syntax."""

    models: Sequence[G] | Recurrence  # a network, or one for each group of a model with c(...); or a series
    selected: Sequence[str] = ()
    source: tuple[str, SyntaxOptions] | None = None  # of lavaan syntax


def parse(cls: type[G], text: str, format: str | None, options: SyntaxOptions) -> Parsed[G]:
    """Read a model as networks of the class `cls`, or as a series. If `format` is None, it is detected."""
    if format is not None:
        choose("format", format, ("lavaan", "dagitty", "json", *_GRAPH_FORMATS))
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if _MARKDOWN_HINT.search(text) and not _JSON.match(text):
        from .pasted_text import extract_from_markdown

        text = extract_from_markdown(text)
    # Graph files have quoted strings of their own, so they are recognised before R scripts are.
    format = format or _detect_graph_format(text)
    if format not in _GRAPH_FORMATS and _R_STRING_HINT.search(text) and not _JSON.match(text):
        from .pasted_text import extract_from_r_script

        text = extract_from_r_script(text, options)
    format = format or _detect_other_format(text)
    if format != "lavaan" and options != SyntaxOptions():
        raise ModelError(f"defaults, std_lv, orthogonal and fixed_x are for lavaan syntax, and this model is {format}")
    if format == "json":
        parsed = _read_json(cls, text)
    elif format == "lavaan":
        parsed = _read_lavaan(cls, text, options)
    else:
        parsed = _read_graph(cls, text, format)
    if not isinstance(parsed.models, Recurrence):
        # Some faults show only in the whole model. Finding them here lets the error name the file.
        for net in parsed.models:
            structure = net._structure
            if format != "lavaan":  # whose parameters are all scalars, so that their labels cannot clash
                structure.coordinates  # noqa: B018
    return parsed


def _detect_graph_format(text: str) -> str | None:
    """Return the one of `_GRAPH_FORMATS` that the text is in, or None."""
    if _XML_HINT.search(text):
        from .graphml import is_xml

        if is_xml(text):
            return "graphml"
    if _GML_HINT.search(text):
        from .gml import is_gml

        if is_gml(text):
            return "gml"
    if _TETRAD_HINT.search(text):
        from .tetrad import is_tetrad

        if is_tetrad(text):
            return "tetrad"
    if _BNLEARN_HINT.search(text):
        from .bnlearn import is_bnlearn

        if is_bnlearn(text):
            return "bnlearn"
    return None


def _detect_other_format(text: str) -> str:
    """Choose among "dagitty", which includes DOT, "json" and "lavaan"."""
    if _DOT_HINT.search(text):
        from . import dot

        if dot.HEADER.match(text) or (not _JSON.match(text) and dot.is_edge_list(text)):
            return "dagitty"
    return "json" if text.lstrip()[:1] in ("{", "[") else "lavaan"


def _read_lavaan(cls: type[G], text: str, options: SyntaxOptions) -> Parsed[G]:
    from .lavaan import networks

    nets = networks.parse(cls, text.translate(STRAIGHT_QUOTES), options)
    if not text.isascii():  # lavaan's names have no spaces, so different ASCII names never print alike
        require_distinct_names(nets[0].nodes)
    return Parsed(nets, source=(text, options))


def _read_graph(cls: type[G], text: str, format: str) -> Parsed[G]:
    if format == "dagitty":
        from . import dagitty

        net, selected = dagitty.parse(cls, text)
    else:
        from .graph_data import build_network

        net, selected = build_network(cls, _read_nodes_and_edges(text, format), is_file=True)
    require_distinct_names(net.nodes)
    return Parsed([net], selected)


def _read_nodes_and_edges(text: str, format: str) -> GraphData:
    if format == "graphml":
        from .graphml import read
    elif format == "gml":
        from .gml import read
    elif format == "tetrad":
        from .tetrad import read
    else:
        from .bnlearn import read
    return read(text)


def _read_json(cls: type[G], text: str) -> Parsed[G]:
    """Read a saved network, series or model of groups, or a network of pgmpy."""
    from . import pgmpy
    from .series_file import is_series, read_series

    document = _load_json(text)
    if is_series(document):
        return Parsed(read_series(document))
    if document.get("format") == GROUPS_FORMAT:
        return _read_saved_groups(cls, document)
    if "format" in document:
        return Parsed([from_spec(cls, document)])
    return Parsed([pgmpy.parse(cls, document)])


def _read_saved_groups(cls: type[G], document: dict[str, Json]) -> Parsed[G]:
    """Read a model of several groups, which is saved as its lavaan syntax and options."""
    text, options = document.get("syntax"), document.get("options")
    has_all_options = isinstance(options, dict) and options.keys() == vars(SyntaxOptions()).keys()
    if len(document) != 3 or not isinstance(text, str) or not has_all_options:
        raise ModelError("a saved model of groups must have the fields format, syntax and options")
    return parse(cls, text, "lavaan", SyntaxOptions(**document["options"]))


def _load_json(text: str) -> dict[str, Json]:
    try:
        document = json.loads(text, object_pairs_hook=_refuse_repeated_keys)
    except RecursionError:
        raise LimitError("the JSON is nested too deeply") from None
    except ValueError as error:
        raise ModelError(f"this is not valid JSON: {error}") from None
    if not isinstance(document, dict) or not {"format", "cpds"} & document.keys():
        raise ModelError("this JSON is neither a saved model (no 'format') nor a pgmpy network (no 'cpds')")
    return document


def _refuse_repeated_keys(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
    """Build a JSON object. Python's own reader would silently keep the last of two values for one key."""
    found: dict[str, Json] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} occurs twice in one object")
        found[key] = value
    return found
