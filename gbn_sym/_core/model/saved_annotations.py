"""A model's annotations as JSON values. What the graph implies is left out, so most models have none."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

from ..errors import ModelError
from ..utilities.type_aliases import Json
from .graph import Graph
from .structure import UNBOUNDED, Annotations, Structure, covariates, operators

_NODE_SETS = "held", "unit_variances"
_ROLES = "exposures", "outcomes"


def write_annotations(structure: Structure) -> dict[str, Json]:
    own, plain = structure.annotations, replace(structure, annotations=Annotations())
    found: dict[str, Json] = {key: sorted(getattr(own, key)) for key in _NODE_SETS}
    found |= {key: list(getattr(own, key)) for key in _ROLES}
    found["labels"] = sorted(own.labels & structure.params.keys())
    bounds = {name: bound for name, bound in own.bounds.items() if name in structure.params}
    found["bounds"] = {name: [x if math.isfinite(x) else None for x in bound] for name, bound in bounds.items()}
    found["positions"] = {name: list(place) for name, place in own.positions.items()}
    found = {key: value for key, value in (found | {"group": own.group}).items() if value}
    stated = {(p, child): op for (p, child), op in operators(structure).items() if p in structure.nodes[child].parents}
    if stated != operators(plain):
        found["operators"] = [[*edge, op] for edge, op in stated.items()]
    if covariates(structure) != covariates(plain):
        found["covariates"] = sorted(covariates(structure))
    return found


def read_annotations(saved: Json, graph: Graph) -> Annotations:
    nodes, params, found = set(graph.nodes), graph._params, dict[str, Json]()
    for key, value in saved.items():
        if key in (*_NODE_SETS, "covariates", "labels"):
            found[key] = frozenset(_among(value, params if key == "labels" else nodes))
        elif key in _ROLES:
            found[key] = tuple(_among(value, nodes))
        elif key == "bounds":
            found[key] = {name: _bound(value[name]) for name in _among(list(value), params)}
            if any(params[name].shape or params[name].complex for name in value):
                raise ModelError("only a real scalar can have bounds")
        elif key == "positions":
            found[key] = {name: _pair(value[name]) for name in _among(list(value), nodes)}
        elif key == "operators":
            found[key] = {tuple(_among([a, b], nodes)): _among([op], ("=~", "<~"))[0] for a, b, op in value}
        elif key == "group" and isinstance(value, str):
            found[key] = value
        else:
            raise ModelError(f"unknown field {key!r}")
    return Annotations(**found)


def _among(names: Json, known: Collection[str]) -> list[str]:
    if not isinstance(names, list) or any(name not in known for name in names):
        raise ModelError(f"{names!r:.60} is not a list of the model's names")
    return names


def _pair(value: Json) -> tuple[float, float]:
    x, y = value
    if not all(type(each) in (int, float) and math.isfinite(each) for each in value):
        raise ModelError(f"{value!r:.60} is not a pair of numbers")
    return float(x), float(y)


def _bound(value: Json) -> tuple[float, float]:
    numbers = _pair([0 if x is None else x for x in value])
    low, high = (default if x is None else number for x, number, default in zip(value, numbers, UNBOUNDED))
    if low >= high:
        raise ModelError(f"the bounds {value} leave no room")
    return low, high
