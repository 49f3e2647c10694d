"""Saving a model's annotations as JSON values. What the graph implies is left out, so most models save none."""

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
    """Return the annotations that are not empty and that differ from what the graph implies."""
    annotations, unannotated = structure.annotations, replace(structure, annotations=Annotations())
    found: dict[str, Json] = {key: sorted(getattr(annotations, key)) for key in _NODE_SETS}
    found |= {key: list(getattr(annotations, key)) for key in _ROLES}
    found["labels"] = sorted(annotations.labels & structure.params.keys())
    bounds = {name: bound for name, bound in annotations.bounds.items() if name in structure.params}
    found["bounds"] = {name: [x if math.isfinite(x) else None for x in bound] for name, bound in bounds.items()}
    found["positions"] = {name: list(place) for name, place in annotations.positions.items()}
    found = {key: value for key, value in (found | {"group": annotations.group}).items() if value}
    stated = {(p, child): op for (p, child), op in operators(structure).items() if p in structure.nodes[child].parents}
    if stated != operators(unannotated):
        found["operators"] = [[*edge, op] for edge, op in stated.items()]
    if covariates(structure) != covariates(unannotated):
        found["covariates"] = sorted(covariates(structure))
    return found


def read_annotations(saved: Json, graph: Graph) -> Annotations:
    """Read saved annotations, and check them against the graph's nodes and parameters."""
    nodes, params, found = set(graph.nodes), graph._params, dict[str, Json]()
    for key, value in saved.items():
        if key in (*_NODE_SETS, "covariates", "labels"):
            found[key] = frozenset(_known_names(value, params if key == "labels" else nodes))
        elif key in _ROLES:
            found[key] = tuple(_known_names(value, nodes))
        elif key == "bounds":
            found[key] = {name: _read_bounds(value[name]) for name in _known_names(list(value), params)}
            if any(params[name].shape or params[name].complex for name in value):
                raise ModelError("only a real scalar can have bounds")
        elif key == "positions":
            found[key] = {name: _read_pair(value[name]) for name in _known_names(list(value), nodes)}
        elif key == "operators":
            found[key] = {tuple(_known_names([a, b], nodes)): _known_names([op], ("=~", "<~"))[0] for a, b, op in value}
        elif key == "group" and isinstance(value, str):
            found[key] = value
        else:
            raise ModelError(f"unknown field {key!r}")
    return Annotations(**found)


def _known_names(names: Json, known: Collection[str]) -> list[str]:
    """Return a saved list of names, after checking that all of them are known."""
    if not isinstance(names, list) or any(name not in known for name in names):
        raise ModelError(f"{names!r:.60} is not a list of the model's names")
    return names


def _read_pair(value: Json) -> tuple[float, float]:
    x, y = value
    if not all(type(each) in (int, float) and math.isfinite(each) for each in value):
        raise ModelError(f"{value!r:.60} is not a pair of numbers")
    return float(x), float(y)


def _read_bounds(value: Json) -> tuple[float, float]:
    """Read a pair of bounds, in which null stands for no bound."""
    numbers = _read_pair([0 if x is None else x for x in value])
    low, high = (default if x is None else number for x, number, default in zip(value, numbers, UNBOUNDED))
    if low >= high:
        raise ModelError(f"the bounds {value} leave no room")
    return low, high
