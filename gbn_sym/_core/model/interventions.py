"""New networks from old: interventions, counterfactual twin networks and fixed parameters.

Reference for the twin network: A. Balke and J. Pearl (1994), "Counterfactual probabilities: computational methods,
bounds and applications", Proceedings of the Tenth Conference on Uncertainty in Artificial Intelligence, 46-54.
"""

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
    """Return the network in which these nodes, or single coordinates, follow new equations."""
    old = graph._structure
    for_nodes, for_coordinates = _mechanisms(old, settings)
    new = type(graph)(complex=old.complex)
    for name, node in old.nodes.items():
        if node.known and name not in for_nodes and name not in for_coordinates:
            new._add_like(node, None)
            continue
        if name in for_coordinates:
            if node.known and len(for_coordinates[name]) < node.dim:
                raise ModelError(f"an intervention sets all of the input {name!r} or none; split it into two inputs")
            node = _with_replaced_rows(old, node, for_coordinates[name])
        mechanism = for_nodes.get(name, _equation(node))
        parents = cast("Parents | None", mechanism.parents)  # edges from coordinates are from their nodes by now
        new.add_node(name, node.dim, parents, mechanism.noise, node.hidden, mechanism.offset)
    correlations = {}
    for (a, b), expr in old.correlations.items():
        if a in for_coordinates or b in for_coordinates:
            expr = _with_zeros(expr, for_coordinates.get(a, ()), for_coordinates.get(b, ()))
        if a not in for_nodes and b not in for_nodes:
            correlations[a, b] = expr
    intercepts = [f"{name}~1" for name in for_nodes] + [
        f"{name}~1[{k}]" for name in for_coordinates for k in for_coordinates[name]
    ]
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
    """Sort an intervention into new equations for whole nodes, and for single coordinates by node and index."""
    settings = as_mapping(settings)
    if not isinstance(settings, Mapping):
        raise ModelError("an intervention is a dict from node names to values or to gs.Mechanism")
    for_nodes: dict[str, Mechanism] = {}
    for_coordinates: dict[str, dict[int, Mechanism]] = {}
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
            for_nodes[name] = mechanism
        else:
            for_coordinates.setdefault(name, {})[k] = mechanism
    return for_nodes, for_coordinates


def _with_replaced_rows(structure: Structure, node: Node, rows: Mapping[int, Mechanism]) -> Node:
    """Return a node with some rows of its equation replaced."""
    parents = {parent: _with_zeros(edge, rows) for parent, edge in node.parents.items()}
    noise = _with_zeros(node.noise, rows, rows)
    offset = _with_zeros(node.offset or zeros((node.dim, 1)), rows)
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
    """Check and shape a new equation. An edge from a single coordinate becomes an edge from that coordinate's node."""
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


def _with_zeros(expr: Expr, rows: Collection[int], columns: Collection[int] = ()) -> Expr:
    """Set these rows and columns to zero, and remove the parameters that occurred only in them."""
    mask = np.ones(expr.size)
    mask[list(rows)] = mask[:, list(columns)] = 0
    masked = Constant(mask) * expr
    if not support(masked).any():
        return zeros(expr.size)
    unused = [param for param in masked.params if support(masked, [param.name]).max() != VARYING]
    return substitute([masked], {param.key: Constant(np.ones(param.shape)) for param in unused})[masked.key]


def twin(structure: Structure, settings: NodeValues) -> tuple[Structure, dict[str, str]]:
    """Build the twin network of Balke and Pearl (1994), and return it with the name of each changed node's twin.

    It joins the factual world with the one in which `settings` hold. Both share their innovations, so the twin of a
    node that is not set is V' = V + sum of A (parent' - parent).
    """
    for_nodes, for_coordinates = _mechanisms(structure, settings)
    if any(isinstance(value, Mechanism) for value in settings.values()):
        raise ModelError("a counterfactual sets nodes to values, not to mechanisms")
    node_settings = {key: value for key, value in settings.items() if structure.select([key])[0][0] in for_nodes}
    cut = intervene(Graph._from_structure(structure), cast(NodeValues, node_settings))._structure
    primes = "'" * (1 + max(len(name) - len(name.rstrip("'")) for name in structure.nodes))
    nodes = dict(structure.nodes)
    twins: dict[str, str] = {}
    for node in structure.order:
        changed_parents = [parent for parent in node.parents if parent in twins]
        name = node.name + primes
        if node.name in for_nodes:
            nodes[name] = cut.nodes[node.name]._replace(name=name)
        elif changed_parents or node.name in for_coordinates:
            edges: dict[str, Expr] = {node.name: Constant(np.eye(node.dim))}
            for parent in changed_parents:
                edges[twins[parent]] = node.parents[parent]
                edges[parent] = -node.parents[parent]
            nodes[name] = Node(name, node.dim, edges, zeros((node.dim, node.dim)), None, True)
            if node.name in for_coordinates:
                own = _with_replaced_rows(structure, nodes[name]._replace(name=node.name), for_coordinates[node.name])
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
    """Return the parameter's matrix with the named coordinates fixed, and the others as scalar parameters."""
    grid: list[list[Expr]] = [[Constant(0)] * param.columns for _ in range(param.rows)]
    for label, (i, j, imaginary) in zip(param.labels, param.slots.tolist()):
        value = None if param.carried is None else param.carried.parts[imaginary][i, j]
        entry: Expr = Param(label).constant(named[label]) if label in named else Param(label, value=value)
        grid[i][j] = grid[i][j] + 1j * entry if imaginary else entry
        if param.kind != "free" and i != j:
            grid[j][i] = grid[i][j].conj()
    return Tiling(grid)
