"""The immutable form of a network, which the rest of the package computes with.

A `Structure` holds the nodes, the correlations between their innovations, and the annotations from the model's text. A
coordinate is one scalar component of a node. An input is a node whose values are given and not modelled.
"""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Collection, Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Generic, NamedTuple, TypeAlias, TypeGuard, TypeVar, cast

import numpy as np

from ..errors import ModelError, suggest
from ..expressions.expr import Constant, Expr, ParamLeaf, Tiling, postorder
from ..expressions.param import Coordinates, Param, ParamValues, by_name
from ..expressions.sparsity import VARYING, support

T = TypeVar("T")
Coordinate: TypeAlias = tuple[str, int]  # a node's name, and an index into it
Nodes: TypeAlias = str | Coordinate | Iterable[str | Coordinate]
# A value for each node or coordinate, checked where it is read. A Mapping is invariant in its keys.
NodeValues: TypeAlias = Mapping[str, object] | Mapping[Coordinate, object] | Mapping[str | Coordinate, object]


UNBOUNDED = (-math.inf, math.inf)


@dataclass(frozen=True)
class Annotations:
    """What a model's text says besides its equations.

    The first five fields come from lavaan syntax. Where `operators` or `covariates` is None, the function of that name
    infers it from the graph.
    """

    operators: Mapping[tuple[str, str], str] | None = None  # by (parent, child), "=~" or "<~"; other edges are "~"
    covariates: frozenset[str] | None = None
    labels: frozenset[str] = frozenset()  # the parameters that the user named, which groups share
    held: frozenset[str] = frozenset()  # the nodes that get no intercept when groups do
    unit_variances: frozenset[str] = frozenset()  # the latent variables that std_lv alone gave the variance 1
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # by parameter, for fits
    exposures: tuple[str, ...] = ()
    outcomes: tuple[str, ...] = ()
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    group: str | None = None  # the group that this network is for
    notes: tuple[str, ...] = field(default=(), compare=False)  # remarks on how the text was read


class Slot(Generic[T]):
    """A typed key into a `Cache`. The module that computes the value declares the key."""

    def __init__(self, name: str) -> None:
        self.name = name


class Cache:
    """The results that other modules compute from a structure and store with it."""

    def __init__(self) -> None:
        self._values: dict[str, object] = {}

    def get(self, slot: Slot[T]) -> T | None:
        return cast("T | None", self._values.get(slot.name))

    def put(self, slot: Slot[T], value: T) -> T:
        self._values[slot.name] = value
        return value

    def clear(self) -> None:
        self._values.clear()


class Path(NamedTuple):
    """The name of an edge, covariance or intercept in lavaan's syntax, such as `y ~ x`."""

    lhs: str
    op: str
    rhs: str

    def __str__(self) -> str:
        return "".join(self)


class Node(NamedTuple):
    """V = offset + sum of parents[i] @ V_i + Z, with Z of covariance `noise`."""

    name: str
    dim: int
    parents: dict[str, Expr]
    noise: Expr
    offset: Expr | None
    hidden: bool
    known: bool = False  # whether it is an input, which has no density; its unit noise is only a placeholder


@dataclass(eq=False)
class Structure:
    """A finished network. It is never changed, so whatever is derived from it can be cached."""

    nodes: dict[str, Node]  # in the order of their declaration
    correlations: dict[tuple[str, str], Expr]
    complex: bool
    derived: dict[str, Expr] = field(default_factory=dict)
    retired: frozenset[str] = frozenset()  # parameters that an intervention removed; values for them are ignored
    annotations: Annotations = field(default_factory=Annotations)
    cache: Cache = field(default_factory=Cache, init=False)

    @cached_property
    def order(self) -> list[Node]:
        """The nodes, parents first."""
        seen: set[str] = set()
        for node in self.nodes.values():
            if not seen.issuperset(node.parents):
                sorter = TopologicalSorter[str](dict.fromkeys(self.nodes, ()))  # so ties go by order of declaration
                for child in self.nodes.values():
                    sorter.add(child.name, *child.parents)
                return [self.nodes[name] for name in sorter.static_order()]
            seen.add(node.name)
        return list(self.nodes.values())

    @cached_property
    def index(self) -> dict[str, int]:
        return {node.name: j for j, node in enumerate(self.order)}

    @cached_property
    def expressions(self) -> dict[bytes, Expr]:
        """Every distinct edge, innovation block and offset."""
        nodes = self.nodes.values()
        found = {edge.key: edge for node in nodes for edge in node.parents.values()}
        found.update({node.noise.key: node.noise for node in nodes})
        found.update({expr.key: expr for expr in self.correlations.values()})
        found.update({node.offset.key: node.offset for node in nodes if node.offset is not None})
        return found

    @cached_property
    def params(self) -> dict[str, Param]:
        params = {param.name: param for expr in self.expressions.values() for param in expr.params}
        return cast("dict[str, Param]", params)

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.params.values())

    @cached_property
    def angles(self) -> frozenset[str]:
        """The parameters that act on the network only through phases."""
        used_outside_phase: dict[bytes, frozenset[str]] = {}
        for expr in postorder(self.expressions.values()):
            own = [expr.name] if isinstance(expr, ParamLeaf) else []
            used_outside_phase[expr.key] = frozenset(own).union(
                *(used_outside_phase[arg.key] for arg in expr.args if expr.op != "phase")
            )
        return frozenset(self.params).difference(*(used_outside_phase[key] for key in self.expressions))

    @cached_property
    def inputs(self) -> list[Coordinate]:
        """The coordinates of the inputs."""
        return [(node.name, k) for node in self.nodes.values() if node.known for k in range(node.dim)]

    @cached_property
    def given_inputs(self) -> Structure:
        """The network whose inputs have no noise and no offset, so that its K is the covariance given the inputs."""
        if all(node.noise.is_zero and node.offset is None for node in self.nodes.values() if node.known):
            return self
        return self.with_input_variance(0)

    def with_input_variance(self, variance: float = 1) -> Structure:
        """Return the network in which every input has this placeholder variance and no offset."""
        if not self.inputs:
            return self
        inputs = [node for node in self.nodes.values() if node.known]
        noises = {dim: Constant(variance * np.eye(dim)) for dim in {node.dim for node in inputs}}
        return replace(self, nodes=self.nodes | {n.name: n._replace(noise=noises[n.dim], offset=None) for n in inputs})

    @cached_property
    def has_offsets(self) -> bool:
        return any(node.offset is not None for node in self.nodes.values())

    @cached_property
    def districts(self) -> list[list[str]]:
        """The connected components, of two or more nodes, of the graph of correlated innovations."""
        group: dict[str, list[str]] = {}
        for a, b in self.correlations:
            larger, smaller = sorted((group.setdefault(a, [a]), group.setdefault(b, [b])), key=len, reverse=True)
            if larger is not smaller:
                larger += smaller
                group.update(dict.fromkeys(smaller, larger))
        return [sorted(names, key=self.index.__getitem__) for names in {id(g): g for g in group.values()}.values()]

    def node(self, name: object) -> Node:
        """Return the node of this name, or raise an error that suggests a similar name."""
        if not isinstance(name, str) or name not in self.nodes:
            raise ModelError(f"unknown node {name!r}{suggest(name, self.nodes)}")
        return self.nodes[name]

    def select(self, nodes: Nodes | None) -> list[Coordinate]:
        """Return the coordinates that a query names, as whole nodes, as `"x[0]"` or as `("x", 0)`."""
        if nodes is None:
            return []
        chosen: list[Coordinate] = []
        for item in listed(nodes):
            if isinstance(item, str) and item not in self.nodes:
                match = re.fullmatch(r"(.+)\[([0-9]{1,9})\]", item, re.S)
                item = (match[1], int(match[2])) if match else item
            if _is_coordinate(item):
                node = self.node(item[0])
                if not 0 <= item[1] < node.dim:
                    raise ModelError(f"node {node.name!r} has dimension {node.dim}, so no coordinate {item[1]}")
                chosen.append((node.name, int(item[1])))
            else:
                node = self.node(item)
                chosen += [(node.name, k) for k in range(node.dim)]
        return chosen

    def visible(self, nodes: Nodes | None = None) -> list[Coordinate]:
        """Return the coordinates of these nodes and of the inputs; by default, of all nodes that are not hidden."""
        if nodes is None:
            return [(node.name, k) for node in self.nodes.values() if not node.hidden for k in range(node.dim)]
        return list(dict.fromkeys(self.select(nodes) + self.inputs))

    def observed(self, nodes: Nodes | None = None) -> list[Coordinate]:
        """Return the visible coordinates that are not constants. They are the columns of the data."""
        visible = self.visible(nodes)
        return [c for c in visible if c not in self.constants] if self.constants else visible

    def outcomes(self, coordinates: list[Coordinate]) -> list[Coordinate]:
        """Return those of the coordinates that are not inputs."""
        return [c for c in coordinates if not self.nodes[c[0]].known] if self.inputs else coordinates

    def informative(self, nodes: Nodes | None = None, unknown: Container[str] | None = None) -> list[Coordinate]:
        """Return the visible coordinates, except constants that depend on no `unknown` parameter (by default, all)."""

        def is_known(name: str, k: int) -> bool:
            offset = self.nodes[name].offset
            return offset is None or support(offset, unknown)[k, 0] != VARYING

        return [c for c in self.visible(nodes) if c not in self.constants or not is_known(*c)]

    @cached_property
    def constants(self) -> frozenset[Coordinate]:
        """The coordinates with no noise and no edge into them, which equal their offsets."""
        zero_rows_by_key: dict[bytes, set[int]] = {}

        def zero_rows(expr: Expr) -> set[int]:
            if expr.key not in zero_rows_by_key:
                rows = [] if expr.op == "param" else np.flatnonzero(~support(expr).any(axis=1)).tolist()
                zero_rows_by_key[expr.key] = set(rows)
            return zero_rows_by_key[expr.key]

        found = []
        for node in self.nodes.values():
            if not node.known and (noiseless_rows := zero_rows(node.noise)):
                found += [(node.name, k) for k in noiseless_rows.intersection(*map(zero_rows, node.parents.values()))]
        return frozenset(found)

    def label(self, coordinate: Coordinate) -> str:
        name, k = coordinate
        return name if self.nodes[name].dim == 1 else f"{name}[{k}]"

    def ancestors(self, names: Iterable[str], cut: Container[str] = ()) -> set[str]:
        """Return these nodes and all their ancestors, ignoring the edges into `cut`."""
        found = set(names)
        stack = list(found) if len(found) < len(self.nodes) else []
        while stack:
            name = stack.pop()
            if name in cut:
                continue
            for parent in self.nodes[name].parents:
                if parent not in found:
                    found.add(parent)
                    stack.append(parent)
        return found

    def describe_constant(self, coordinate: Coordinate) -> str:
        """Return the start of an error message about a constant coordinate."""
        return f"{self.label(coordinate)!r} has no noise and no parents, so it equals its offset"

    def without_bounds(self, use: str) -> Structure:
        """Return this structure, or refuse it if it has bounds, which the named `use` would ignore."""
        if bounded := [name for name in self.annotations.bounds if name in self.params]:
            raise ModelError(f"not supported in {use}: the bounds on {bounded[0]}")
        return self

    def with_expressions(self, new: Mapping[bytes, Expr]) -> Structure:
        """Replace each edge, noise, offset and correlation by `new[its key]`, and drop the defined quantities."""
        nodes = {
            name: node._replace(
                parents={parent: new[edge.key] for parent, edge in node.parents.items()},
                noise=new[node.noise.key],
                offset=None if node.offset is None else new[node.offset.key],
            )
            for name, node in self.nodes.items()
        }
        correlations = {pair: new[expr.key] for pair, expr in self.correlations.items()}
        return Structure(nodes, correlations, self.complex, retired=self.retired, annotations=self.annotations)

    def with_offsets(self, offsets: Mapping[str, Expr | None]) -> Structure:
        nodes = {n: node._replace(offset=offsets[n]) if n in offsets else node for n, node in self.nodes.items()}
        return replace(self, nodes=nodes)

    def with_intercepts(self, names: Iterable[str], suffix: str = "", kept: Collection[Coordinate] = ()) -> Structure:
        """The network in which each of these nodes has its own free offset, named `node~1`. Inputs get none.

        The coordinates in `kept` keep the offset that they have.
        """
        offsets: dict[str, Expr] = {}
        for name in names:
            node = self.nodes[name]
            label = f"{name}~1{suffix}"
            if not node.known and (node.offset is None or node.offset is not self.params.get(label)):
                if label in self.params:
                    raise ModelError(f"the intercept of {name!r} needs the name {label!r}, which a parameter has")
                offsets[name] = Param(label, () if node.dim == 1 else node.dim, complex=self.complex)
                if kept and (keep := np.array([(name, k) in kept for k in range(node.dim)])).any():
                    own = Constant(~keep) * offsets[name]
                    offsets[name] = own if node.offset is None else own + Constant(keep) * node.offset
        return self.with_offsets(offsets) if offsets else self

    def bind(self, values: ParamValues | None) -> tuple[Structure, dict[str, object]]:
        """Match given values with parameters. The `node~1` intercepts that a fit reports become offsets."""
        given = by_name(values)
        intercepts = []
        for name in [name for name in given if name not in self.params]:
            if name in self.derived or name in self.retired:
                del given[name]
            elif isinstance(name, str) and name.endswith("~1") and name[:-2] in self.nodes:
                if self.nodes[name[:-2]].known:
                    raise ModelError(f"{name!r} would be the intercept of an input, which has none")
                intercepts.append(name[:-2])
            else:
                raise ModelError(f"unknown parameter {name!r}{suggest(name, self.params)}")
        if not intercepts:
            return self, given
        cached = self.cache.get(_WITH_INTERCEPTS)
        if cached is None or cached[0] != intercepts:
            # A coordinate that an intervention set has no intercept any more.
            kept = {(name, k) for name, k in self.select(intercepts) if f"{name}~1[{k}]" in self.retired}
            cached = self.cache.put(_WITH_INTERCEPTS, (intercepts, self.with_intercepts(intercepts, kept=kept)))
        return cached[1], given

    @cached_property
    def real(self) -> Structure:
        """The same law in real coordinates: each node's real parts, then its imaginary parts.

        A circular Gaussian of covariance K is the real one of covariance [[Re K, -Im K], [Im K, Re K]] / 2.
        """
        if not self.complex:
            return self
        half = Constant(0.5)
        parts = {}
        matrices = {}
        halves = {}
        for key, expr in self.expressions.items():
            parts[key] = re, im = half * (expr + expr.conj()), Constant(-0.5j) * (expr - expr.conj())
            matrices[key] = Tiling([[re, -im], [im, re]])
            halves[key] = zeros(matrices[key].size) if expr.is_zero else half * matrices[key]
        nodes = {
            name: node._replace(
                dim=2 * node.dim,
                parents={parent: matrices[edge.key] for parent, edge in node.parents.items()},
                noise=halves[node.noise.key],
                offset=None if node.offset is None else Tiling([[part] for part in parts[node.offset.key]]),
            )
            for name, node in self.nodes.items()
        }
        correlations = {pair: halves[expr.key] for pair, expr in self.correlations.items()}
        return replace(self, nodes=nodes, correlations=correlations, complex=False)

    def real_coordinates(self, chosen: list[Coordinate]) -> list[Coordinate]:
        """Coordinates of this network as those of `real`: all real parts, then all imaginary parts."""
        return chosen + [(name, k + self.nodes[name].dim) for name, k in chosen] if self.complex else chosen


_WITH_INTERCEPTS = Slot[tuple[list[str], Structure]]("intercepts")


def zeros(size: tuple[int, int]) -> Constant:
    return Constant(np.zeros(size))


def listed(nodes: Nodes) -> list[str | Coordinate]:
    """Return one name or several as a list. A set is sorted, since its own order changes from run to run."""
    if isinstance(nodes, str) or _is_coordinate(nodes) or not isinstance(nodes, Iterable):
        return [nodes]
    items = cast("Iterable[str | Coordinate]", nodes)
    return sorted(items, key=str) if isinstance(items, set | frozenset) else list(items)


def _is_coordinate(item: object) -> TypeGuard[Coordinate]:
    return isinstance(item, tuple) and len(item) == 2 and isinstance(item[1], numbers.Integral)


def shared_params(structures: Iterable[Structure]) -> dict[str, Param]:
    """Collect the parameters of several experiments. Parameters of the same name are the same parameter."""
    params: dict[str, Param] = {}
    for structure in structures:
        for name, param in structure.params.items():
            if params.setdefault(name, param).key != param.key:
                raise ModelError(f"parameter {name!r} has another shape or kind in another experiment")
    return params


def operators(structure: Structure) -> dict[tuple[str, str], str]:
    """Return lavaan's operator for each (parent, child) edge that is not a plain regression.

    Unless the model's text says otherwise, an edge from a hidden node to an observed one is a loading, `=~`.
    """
    if (stated := structure.annotations.operators) is not None:
        return dict(stated)
    nodes = structure.nodes
    return {(p, n.name): "=~" for n in nodes.values() if not n.hidden for p in n.parents if nodes[p].hidden}


def covariates(structure: Structure) -> frozenset[str]:
    """Return the exogenous covariates: those in the model's text, or else the observed parents without parents."""
    if (stated := structure.annotations.covariates) is not None:
        return stated
    parents = {parent for node in structure.nodes.values() for parent in node.parents}
    return frozenset(name for name in parents if not structure.nodes[name].parents and not structure.nodes[name].hidden)


def is_input(structure: Structure, coordinates: list[Coordinate]) -> np.ndarray:
    """Return a mask of the coordinates that belong to inputs."""
    return np.array([structure.nodes[name].known for name, _ in coordinates], dtype=bool)


def observed_constants(structure: Structure, nodes: Nodes | None) -> list[Coordinate]:
    """Return the visible coordinates of these nodes that have no noise and no parents."""
    return [c for c in structure.visible(nodes) if c in structure.constants] if structure.constants else []
