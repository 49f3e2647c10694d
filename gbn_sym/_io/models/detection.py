"""Telling model formats apart by their content."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from gbn_sym._core.errors import LimitError, ModelError, choose
from gbn_sym._core.model.graph import Graph
from gbn_sym._core.model.saving import from_spec
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.utilities.type_aliases import Json

from . import bnlearn, dagitty, dot, gml, graph_data, graphml, pgmpy, tetrad
from .lavaan import networks
from .lavaan.options import SyntaxOptions
from .marks import require_distinct
from .series_file import is_series, read_series
from .wrappers import STRAIGHT, unfenced, unwrapped

G = TypeVar("G", bound=Graph)
GROUPS_FORMAT = "gbn_sym.groups/1"
_JSON = re.compile(r'\s*(?:\[|\{\s*(?:"[^"]*"\s*:|\}))')
# For each format of graphs, how to tell it and how to read it.
_GRAPHS = {
    "graphml": (graphml.is_xml, graphml.read),
    "gml": (gml.is_gml, gml.read),
    "tetrad": (tetrad.is_tetrad, tetrad.read),
    "bnlearn": (bnlearn.is_bnlearn, bnlearn.read),
}


class Parsed(NamedTuple, Generic[G]):
    models: Sequence[G] | Recurrence  # a network, or one for each group of a model with c(...); or a series
    selected: Sequence[str] = ()
    source: tuple[str, SyntaxOptions] | None = None  # of lavaan syntax


def parse(cls: type[G], text: str, format: str | None, options: SyntaxOptions) -> Parsed[G]:
    if format is not None:
        choose("format", format, ("lavaan", "dagitty", "json", *_GRAPHS))
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if not _JSON.match(text):
        text = unfenced(text)
    format = format or next((name for name, (is_one, _) in _GRAPHS.items() if is_one(text)), None)
    if format not in _GRAPHS and not _JSON.match(text):
        text = unwrapped(text, options)
    format = format or _format_of(text)
    if format != "lavaan" and options != SyntaxOptions():
        raise ModelError(f"defaults, std_lv, orthogonal and fixed_x are for lavaan syntax, and this model is {format}")
    if format == "json":
        document = _document(text)
        if is_series(document):
            return Parsed(read_series(document))
        if document.get("format") == GROUPS_FORMAT:
            return _saved_groups(cls, document)
        nets = [from_spec(cls, document) if "format" in document else pgmpy.parse(cls, document)]
        found = Parsed(nets)
    elif format in _GRAPHS:
        net, selected = graph_data.network(cls, _GRAPHS[format][1](text), is_file=True)
        found = Parsed(nets := [net], selected)
    elif format == "dagitty":
        net, selected = dagitty.parse(cls, text)
        found = Parsed(nets := [net], selected)
    else:
        found = Parsed(nets := networks.parse(cls, text.translate(STRAIGHT), options), source=(text, options))
    if format != "json":
        require_distinct(nets[0].nodes)
    for net in nets:
        net._structure.coordinates  # noqa: B018  (faults that only the whole model shows belong to the file too)
    return found


def _saved_groups(cls: type[G], document: dict[str, Json]) -> Parsed[G]:
    text, options = document.get("syntax"), document.get("options")
    is_whole = isinstance(options, dict) and options.keys() == vars(SyntaxOptions()).keys()
    if len(document) != 3 or not isinstance(text, str) or not is_whole:
        raise ModelError("a saved model of groups must have the fields format, syntax and options")
    return parse(cls, text, "lavaan", SyntaxOptions(**document["options"]))


def _format_of(text: str) -> str:
    if dot.HEADER.match(text) or (not _JSON.match(text) and dot.is_edge_list(text)):
        return "dagitty"
    return "json" if text.lstrip()[:1] in ("{", "[") else "lavaan"


def _document(text: str) -> dict[str, Json]:
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise LimitError("the JSON is nested too deeply") from None
    except ValueError as error:
        raise ModelError(f"this is not valid JSON: {error}") from None
    if not isinstance(document, dict) or not {"format", "cpds"} & document.keys():
        raise ModelError("this JSON is neither a saved model (no 'format') nor a pgmpy network (no 'cpds')")
    return document


def _without_repeats(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
    found: dict[str, Json] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} occurs twice in one object")
        found[key] = value
    return found
