"""pgmpy's JSON for Gaussian networks. Every number becomes a free parameter that carries that value."""

from __future__ import annotations

from typing import TypeVar

from .._errors import ModelError, at, suggest
from .._model.covariance import Covariance
from .._model.graph import Graph
from .._model.param import Param
from .._types import Json

G = TypeVar("G", bound=Graph)


def parse(cls: type[G], document: dict[str, Json]) -> G:
    nodes = _names(document.get("nodes"), "nodes")
    arcs = document.get("arcs")
    cpds = document["cpds"]
    if not isinstance(arcs, list) or not isinstance(cpds, dict):
        raise ModelError("'arcs' must be a list and 'cpds' an object")
    parents: dict[str, set[str]] = {name: set() for name in nodes}
    for arc in arcs:
        if len(_names(arc, "an arc")) != 2:
            raise ModelError(f"the arc {arc!r:.60} must be [parent, child]")
        parents.setdefault(arc[1], set()).add(arc[0])
    unknown = sorted({*cpds, *parents, *(arc[0] for arc in arcs)} - set(nodes))
    if unknown:
        raise ModelError(f"{unknown[0]!r} is not among the nodes{suggest(unknown[0], nodes)}")
    net = cls()
    for name in nodes:
        with at(f"cpds[{name!r}]"):
            cpd = cpds.get(name)
            if not isinstance(cpd, dict) or not isinstance(cpd.get("coefficients"), dict):
                raise ModelError("it is missing, or has no 'coefficients'; only linear Gaussian networks can be read")
            coefficients = dict(cpd["coefficients"])
            offset = Param(f"{name}~1", value=_number(coefficients.pop("(Intercept)", None), "(Intercept)"))
            if not set(coefficients) == set(_names(cpd.get("parents"), "parents")) == parents[name]:
                raise ModelError("its coefficients, its parents and the arcs do not name the same nodes")
            edges = {parent: Param(f"{name}~{parent}", value=_number(x, parent)) for parent, x in coefficients.items()}
            noise = Covariance(f"{name}~~{name}", value=_number(cpd.get("variance"), "variance"))
            net.add_node(name, 1, edges, noise, offset=offset)
    return net


def _names(value: object, what: str) -> list[str]:
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        raise ModelError(f"{what} must be a list of names")
    return value


def _number(value: Json, what: str) -> float:
    number = value[0] if isinstance(value, list) and len(value) == 1 else value
    if type(number) not in (int, float):
        raise ModelError(f"{what} must be one number, not {value!r:.40}")
    return number
