"""Telling model formats apart by their content."""

from __future__ import annotations

import json
from typing import Any, TypeVar

from .._errors import LimitError, ModelError, choose
from .._model.graph import Graph
from .._model.spec import from_spec
from . import dagitty, lavaan, pgmpy

G = TypeVar("G", bound=Graph)


def parse(cls: type[G], text: str, format: str | None) -> G:
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if format is None:
        format = "json" if text.lstrip()[:1] in ("{", "[") else "dagitty" if dagitty.HEADER.match(text) else "lavaan"
    choose("format", format, ("lavaan", "dagitty", "json"))
    net = {"json": _json, "dagitty": dagitty.parse, "lavaan": lavaan.parse}[format](cls, text)
    net._structure.coordinates  # noqa: B018  (faults that only the whole model shows belong to the file too)
    return net


def _json(cls: type[G], text: str) -> G:
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise LimitError("the JSON is nested too deeply") from None
    except ValueError as error:
        raise ModelError(f"this is not valid JSON: {error}") from None
    if not isinstance(document, dict) or not {"format", "cpds"} & document.keys():
        raise ModelError("this JSON is neither a saved model (no 'format') nor a pgmpy network (no 'cpds')")
    return from_spec(cls, document) if "format" in document else pgmpy.parse(cls, document)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} occurs twice in one object")
        found[key] = value
    return found
