"""Telling model formats apart by their content."""

from __future__ import annotations

import json
import re
from typing import TypeVar

from .._errors import LimitError, ModelError, choose
from .._model.graph import Graph
from .._model.recurrence import Recurrence
from .._model.spec import from_spec
from .._types import Json
from . import dagitty, dot, lavaan, pgmpy
from .marks import require_distinct
from .series_file import is_series, read_series
from .wrappers import STRAIGHT, unwrapped

G = TypeVar("G", bound=Graph)
_JSON = re.compile(r'\s*(?:\[|\{\s*(?:"[^"]*"\s*:|\}))')


def parse(cls: type[G], text: str, format: str | None) -> tuple[G | Recurrence, list[str]]:
    """The network or series, and the nodes that are marked as selected."""
    if format is not None:
        choose("format", format, ("lavaan", "dagitty", "json"))
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if not _JSON.match(text):
        text = unwrapped(text)
    if format is None:
        format = _format_of(text)
    selected: list[str] = []
    if format == "json":
        document = _document(text)
        if is_series(document):
            return read_series(document), []
        net = from_spec(cls, document) if "format" in document else pgmpy.parse(cls, document)
    else:
        if format == "dagitty":
            net, selected = dagitty.parse(cls, text)
        else:
            net = lavaan.parse(cls, text.translate(STRAIGHT))
        require_distinct(net.nodes)
    net._structure.coordinates  # noqa: B018  (faults that only the whole model shows belong to the file too)
    return net, selected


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
