"""New networks from old: interventions, counterfactual twins and fixed parameters."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar, cast

import numpy as np

from ..errors import ModelError
from ..expressions.expr import Constant, Expr, ExprLike, Tiling, substitute
from ..expressions.param import Param, ParamValues, by_name
from ..expressions.sparsity import VARYING, support
from ..utilities.labelled import as_mapping
from .graph import Graph, Parents
from .structure import Coordinate, Node, Nodes, NodeValues, Structure, listed, zeros

G = TypeVar("G", bound=Graph)


@dataclass(frozen=True, kw_only=True)
class Mechanism:
    """A node's new equation, for `net.do`. With no parents it is the distribution N(offset, noise).

    Args:
        parents: The edge from each node or single coordinate; a list of names makes free edges.
        noise: The covariance of its innovation. There is none by default, and None makes a free one.
        offset: Its constant term.

    Returns:
        A record with those attributes.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ 2*x; y ~~ 1*y")
    >>> trial = net.do({"x": gs.Mechanism(offset=1, noise=3)}).at()
    >>> trial.mean("y").item(), trial.cov("y").item()
    (2.0, 13.0)
    """

    parents: Mapping[str, ExprLike | None] | Mapping[Coordinate, ExprLike | None] | Nodes | None = None
    noise: ExprLike | None = 0
    offset: ExprLike | None = None


def intervene(graph: G, settings: NodeValues) -> G:
    """The network in which these nodes, or single coordinates, follow new equations. All others keep theirs."""
    old = graph._structure
    whole, single = _mechanisms(old, settings)
    new = type(graph)(complex=old.complex)
    for name, node in old.nodes.items():
        if node.known and name not in whole and name not in single:
            new._add_like(node, None)
            continue
        if name in single:
            if node.known and len(single[name]) < node.dim:
                raise ModelError(f"an intervention sets all of the input {name!r} or none; split it into two inputs")
            node = _with_rows(old, node, single[name])
        mechanism = whole.get(name, _equation(node))
        parents = cast("Parents | None", mechanism.parents)  # edges from coordinates are from their nodes by now
        new.add_node(name, node.dim, parents, mechanism.noise, node.hidden, mechanism.offset)
    correlations = {}
    for (a, b), expr in old.correlations.items():
        if a in single or b in single:
            expr = _without(expr, single.get(a, ()), single.get(b, ()))
        if a not in whole and b not in whole:
            correlations[a, b] = expr
    intercepts = [f"{name}~1" for name in whole] + [f"{name}~1[{k}]" for name in single for k in single[name]]
    retired = old.retired.union(old.params, intercepts)
    cut = replace(
        new._structure, correlations=correlations, derived=old.derived, retired=retired, annotations=old.annotations
    )
    return type(graph)._from_structure(cut)


def _equation(node: Node) -> Mechanism:
    return Mechanism(parents=node.parents, noise=node.noise, offset=node.offset)


def _mechanisms(
    structure: Structure, settings: NodeValues
) -> tuple[dict[str, Mechanism], dict[str, dict[int, Mechanism]]]:
    """The new equations of whole nodes, and those of single coordinates by node."""
    settings = as_mapping(settings)
    if not isinstance(settings, Mapping):
        raise ModelError("an intervention is a dict from node names to values or to gs.Mechanism")
    whole: dict[str, Mechanism] = {}
    single: dict[str, dict[int, Mechanism]] = {}
    done: set[Coordinate] = set()
    for key, value in settings.items():
        coordinates = structure.select([key])
        name, k = coordinates[0]
        if value is None:
            raise ModelError(f"the intervention on node {key!r} has no value")
        if not done.isdisjoint(coordinates):
            raise ModelError(f"the intervention sets a coordinate of node {name!r} twice")
        done.update(coordinates)
        mechanism = value if isinstance(value, Mechanism) else Mechanism(offset=cast(ExprLike, value))
        if len(coordinates) == structure.nodes[name].dim:
            if not structure.nodes.keys() >= set(listed(mechanism.parents or ())):
                mechanism = _equation(_as_node(structure, name, len(coordinates), mechanism))
            whole[name] = mechanism
        else:
            single.setdefault(name, {})[k] = mechanism
    return whole, single


def _with_rows(structure: Structure, node: Node, rows: Mapping[int, Mechanism]) -> Node:
    """A node's equation with some of its rows replaced."""
    parents = {parent: _without(edge, rows) for parent, edge in node.parents.items()}
    noise = _without(node.noise, rows, rows)
    offset = _without(node.offset or zeros((node.dim, 1)), rows)
    for k, mechanism in rows.items():
        row = _as_node(structure, structure.label((node.name, k)), 1, mechanism)
        unit = Constant(np.eye(node.dim)[:, [k]])
        for parent, edge in row.parents.items():
            parents[parent] = parents[parent] + unit @ edge if parent in parents else unit @ edge
        noise = noise + unit @ row.noise @ unit.T
        if row.offset is not None:
            offset = offset + unit @ row.offset
    parents = {parent: edge for parent, edge in parents.items() if not edge.is_zero}
    return node._replace(parents=parents, noise=noise, offset=None if offset.is_zero else offset)


def _as_node(structure: Structure, label: str, dim: int, mechanism: Mechanism) -> Node:
    """A new equation, checked and shaped. An edge from a single coordinate becomes one from its node."""
    given = mechanism.parents or {}
    edges: dict[str | Coordinate, ExprLike | None] = dict.fromkeys(listed(given))
    if isinstance(given, Mapping):
        edges = dict(given.items())
    scratch = Graph(complex=structure.complex)
    sources = {}
    for key in edges:
        coordinates = structure.select([key])
        name = structure.label(coordinates[0]) if len(coordinates) == 1 else coordinates[0][0]
        scratch.add_node(name, len(coordinates), noise=1)
        sources[name] = coordinates
    scratch.add_node(label, dim, dict(zip(sources, edges.values())), mechanism.noise, offset=mechanism.offset)
    node = scratch._structure.nodes[label]
    parents: dict[str, Expr] = {}
    for name, edge in node.parents.items():
        parent, k = sources[name][0]
        if parent != name:
            edge = edge @ Constant(np.eye(structure.nodes[parent].dim)[[k]])
        parents[parent] = parents[parent] + edge if parent in parents else edge
    return node._replace(parents=parents)


def _without(expr: Expr, rows: Collection[int], columns: Collection[int] = ()) -> Expr:
    """The expression with zeros in these rows and columns, and without the parameters that only they held."""
    mask = np.ones(expr.size)
    mask[list(rows)] = mask[:, list(columns)] = 0
    masked = Constant(mask) * expr
    if not support(masked).any():
        return zeros(expr.size)
    gone = [param for param in masked.params if support(masked, [param.name]).max() != VARYING]
    return substitute([masked], {param.key: Constant(np.ones(param.shape)) for param in gone})[masked.key]


def twin(structure: Structure, settings: NodeValues) -> tuple[Structure, dict[str, str]]:
    """The factual network joined with the one in which `settings` hold, and each changed node's twin.

    Both worlds share their innovations, so a twin is V' = V + sum of A (parent' - parent) where it is not set.
    """
    whole, single = _mechanisms(structure, settings)
    if any(isinstance(value, Mechanism) for value in settings.values()):
        raise ModelError("a counterfactual sets nodes to values, not to mechanisms")
    of_whole = {key: value for key, value in settings.items() if structure.select([key])[0][0] in whole}
    cut = intervene(Graph._from_structure(structure), cast(NodeValues, of_whole))._structure
    mark = "'" * (1 + max(len(name) - len(name.rstrip("'")) for name in structure.nodes))
    nodes = dict(structure.nodes)
    twins: dict[str, str] = {}
    for node in structure.order:
        moved = [parent for parent in node.parents if parent in twins]
        name = node.name + mark
        if node.name in whole:
            nodes[name] = cut.nodes[node.name]._replace(name=name)
        elif moved or node.name in single:
            edges: dict[str, Expr] = {node.name: Constant(np.eye(node.dim))}
            for parent in moved:
                edges[twins[parent]] = node.parents[parent]
                edges[parent] = -node.parents[parent]
            nodes[name] = Node(name, node.dim, edges, zeros((node.dim, node.dim)), None, True)
            if node.name in single:
                own = _with_rows(structure, nodes[name]._replace(name=node.name), single[node.name])
                nodes[name] = own._replace(name=name, noise=nodes[name].noise)
        else:
            continue
        twins[node.name] = name
    return replace(structure, nodes=nodes), twins


def fix(graph: G, values: ParamValues) -> G:
    """Replace whole parameters, or single coordinates such as `"L[0,1]"`, by constants."""
    structure = graph._structure
    named = by_name(values)
    structure.coordinates.select(named)
    replacements: dict[bytes, Expr] = {}
    for name, param in structure.params.items():
        if name in named:
            if twice := [label for label in param.labels if label in named and label != name]:
                raise ModelError(f"parameter {name!r} is fixed whole, and its entry {twice[0]!r} as well")
            replacements[param.key] = param.constant(named[name])
        elif any(label in named for label in param.labels):
            replacements[param.key] = _partly_fixed(param, named)
    for name, (low, high) in structure.annotations.bounds.items():
        if name in named and not low <= structure.params[name].constant(named[name]).data.item() <= high:
            raise ModelError(f"the value of {name!r} lies outside its bounds, {low:g} to {high:g}")
    new = substitute([*structure.expressions.values(), *structure.derived.values()], replacements)
    derived = {name: new[expr.key] for name, expr in structure.derived.items()}
    return type(graph)._from_structure(replace(structure.with_expressions(new), derived=derived))


def _partly_fixed(param: Param, named: Mapping[str, object]) -> Expr:
    """The parameter's matrix, with each coordinate that stays free as a scalar parameter of the same name."""
    grid: list[list[Expr]] = [[Constant(0)] * param.columns for _ in range(param.rows)]
    for label, (i, j, imaginary) in zip(param.labels, param.slots.tolist()):
        value = None if param.carried is None else param.carried.parts[imaginary][i, j]
        entry: Expr = Param(label).constant(named[label]) if label in named else Param(label, value=value)
        grid[i][j] = grid[i][j] + 1j * entry if imaginary else entry
        if param.kind != "free" and i != j:
            grid[j][i] = grid[i][j].conj()
    return Tiling(grid)
