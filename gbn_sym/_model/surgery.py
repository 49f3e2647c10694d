"""New networks from old: interventions, counterfactual twins and fixed parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._errors import ModelError
from .expr import Constant, Expr, block, substitute
from .graph import Graph
from .params import Param
from .structure import Node, Structure, zeros

G = TypeVar("G", bound=Graph)


@dataclass(frozen=True, kw_only=True)
class Mechanism:
    """A node's new equation, for `net.do`. With no parents it is the distribution N(offset, noise)."""

    parents: Any = None
    noise: Any = 0
    offset: Any = None


@dataclass(frozen=True)
class Experiment:
    """One of several experiments whose networks share parameters by name.

    `observed` defaults to the nodes that are not hidden. `data` and `n` are as for `gs.fit`; in `gs.fisher`,
    `weight` is this experiment's number of observations for each one counted.
    """

    net: Any
    data: Any = None
    observed: Any = None
    n: int | None = None
    weight: float = 1.0


def intervene(graph: G, settings: Mapping[str, Any]) -> G:
    old = graph._structure
    if not isinstance(settings, Mapping):
        raise ModelError("an intervention is a dict from node names to values or to gs.Mechanism")
    new = type(graph)(complex=old.complex)
    for name, value in settings.items():
        if old.node(name) and value is None:
            raise ModelError(f"the intervention on node {name!r} has no value")
    for name, node in old.nodes.items():
        setting = settings.get(name, Mechanism(parents=node.parents, noise=node.noise, offset=node.offset))
        setting = setting if isinstance(setting, Mechanism) else Mechanism(offset=setting)
        new.add_node(name, node.dim, setting.parents, setting.noise, node.hidden, setting.offset)
    cut = replace(
        new._structure,
        correlations={pair: expr for pair, expr in old.correlations.items() if settings.keys().isdisjoint(pair)},
        derived=old.derived,
        retired=old.retired.union(old.params, (f"{name}~1" for name in settings)),
    )
    return type(graph)._from_structure(cut)


def twin(structure: Structure, settings: Mapping[str, Any]) -> tuple[Structure, dict[str, str]]:
    """The factual network joined with the one in which `settings` hold, and each changed node's twin.

    Both worlds share their innovations, so a twin is V' = V + sum of A (parent' - parent).
    """
    if any(isinstance(value, Mechanism) for value in settings.values()):
        raise ModelError("a counterfactual sets nodes to values, not to mechanisms")
    cut = intervene(Graph._from_structure(structure), settings)._structure
    mark = "'" * (1 + max(len(name) - len(name.rstrip("'")) for name in structure.nodes))
    nodes, twins = dict(structure.nodes), dict[str, str]()
    for node in structure.order:
        moved = [parent for parent in node.parents if parent in twins]
        name = node.name + mark
        if node.name in settings:
            nodes[name] = cut.nodes[node.name]._replace(name=name)
        elif moved:
            edges: dict[str, Expr] = {node.name: Constant(np.eye(node.dim))}
            for parent in moved:
                edges[twins[parent]], edges[parent] = node.parents[parent], -node.parents[parent]
            nodes[name] = Node(name, node.dim, edges, zeros((node.dim, node.dim)), None, True)
        else:
            continue
        twins[node.name] = name
    return replace(structure, nodes=nodes), twins


def fix(graph: G, values: Mapping[Any, Any]) -> G:
    """Replace whole parameters, or single coordinates such as `"L[0,1]"`, by constants."""
    structure = graph._structure
    named = {key.name if isinstance(key, Param) else key: value for key, value in values.items()}
    structure.coordinates.select(named)
    replacements: dict[bytes, Expr] = {}
    for name, param in structure.params.items():
        if name in named:
            replacements[param.key] = param.constant(named[name])
        elif any(label in named for label in param.labels):
            replacements[param.key] = _partly_fixed(param, named)
    new = substitute([*structure.expressions.values(), *structure.derived.values()], replacements)
    nodes = {
        name: node._replace(
            parents={parent: new[edge.key] for parent, edge in node.parents.items()},
            noise=new[node.noise.key],
            offset=None if node.offset is None else new[node.offset.key],
        )
        for name, node in structure.nodes.items()
    }
    correlations = {pair: new[expr.key] for pair, expr in structure.correlations.items()}
    derived = {name: new[expr.key] for name, expr in structure.derived.items()}
    return type(graph)._from_structure(Structure(nodes, correlations, structure.complex, derived, structure.retired))


def _partly_fixed(param: Param, named: Mapping[str, Any]) -> Expr:
    """The parameter's matrix, with each coordinate that stays free as a scalar parameter of the same name."""
    carried = [None] * len(param.labels) if param.carried is None else param.to_coordinates(param.carried.data)
    grid: list[list[Expr]] = [[Constant(0)] * param.columns for _ in range(param.rows)]
    for label, (i, j, imaginary), value in zip(param.labels, param.slots.tolist(), carried):
        entry: Expr = Param(label).constant(named[label]) if label in named else Param(label, value=value)
        grid[i][j] = grid[i][j] + 1j * entry if imaginary else entry
        if param.kind != "free" and i != j:
            grid[j][i] = grid[i][j].conj()
    return block(grid)
