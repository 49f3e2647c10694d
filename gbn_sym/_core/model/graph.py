"""Building a network node by node. A call that is refused leaves the network as it was."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Hashable, Iterable, Mapping
from typing import Literal, Self, TypeAlias, cast

import numpy as np

from ..errors import LimitError, ModelError, at, count, suggest
from ..expressions.expr import Constant, Expr, ExprLike, as_expr
from ..expressions.floats import probe
from ..expressions.param import Covariance, Param, params_of, require_covariance
from ..expressions.parser import parse_formula
from ..limits import NODE_DIMENSION
from .structure import Annotations, Node, Structure, listed, zeros

Parents: TypeAlias = Mapping[str, ExprLike | None] | Iterable[str] | str
_Role: TypeAlias = Literal["edge", "noise", "offset"]
# Rounding may make a symmetric expression asymmetric by this fraction of its largest entry.
_SYMMETRY_TOLERANCE = 1e-9


class Graph:
    """A network under construction: its nodes and their expressions. `gs.Network` adds the queries to it."""

    def __init__(self, *, complex: bool = False) -> None:
        self.complex = bool(complex)
        self._nodes: dict[str, Node] = {}
        self._correlations: dict[tuple[str, str], Expr] = {}
        self._derived: dict[str, Expr] = {}
        self._retired: frozenset[str] = frozenset()
        self._annotations = Annotations()
        self._params: dict[str, Param] = {}
        self._waiting: dict[str, dict[str, Expr | None]] = {}  # edges from a parent that is yet to be added
        self._conformed: dict[Hashable, Expr] = {}
        self._frozen: Structure | None = None

    def add_node(
        self,
        name: str,
        dim: int = 1,
        parents: Parents | None = None,
        noise: ExprLike | None = None,
        hidden: bool = False,
        offset: ExprLike | None = None,
    ) -> None:
        """Add V = offset + sum of edge @ parent + Z, where Z has covariance `noise`.

        Args:
            name: The node's name.
            dim: The length of the vector V.
            parents: The edge from each parent, of shape (dim, the parent's dim); a scalar is that multiple of the
                identity. A list of names, or None for an edge, makes free edges named `child~parent`. A parent may
                be added later.
            noise: A (dim, dim) covariance, or a multiple of the identity. By default a free one named `node~~node`.
            hidden: Whether the node is left out of `observed`.
            offset: A vector, or a scalar for every coordinate. By default zero.

        >>> import gbn_sym as gs
        >>> net = gs.Network()
        >>> net.add_node("x", 2, noise=1, hidden=True)
        >>> net.add_node("y", parents=["x"])
        >>> list(net.params)
        ['y~x', 'y~~y']
        """
        if not isinstance(name, str) or not name:
            raise ModelError(f"a node's name must be non-empty text, not {name!r}")
        if name in self._nodes:
            raise ModelError(f"node {name!r} is already in the network")
        dim = count(f"the dimension of node {name!r}", dim)
        if dim > NODE_DIMENSION:
            raise LimitError(f"node {name!r} has dimension {dim}, past the limit of {NODE_DIMENSION}")
        given = _edges_by_parent(name, parents)
        self._refuse_cycle(name, given)
        new_params: dict[str, Param] = {}
        edges: dict[str, Expr] = {}
        postponed: dict[str, Expr | None] = {}
        for parent, value in given.items():
            if parent in self._nodes:
                edges[parent] = self._edge(parent, self._nodes[parent].dim, name, dim, value, new_params)
            else:
                with at(f"edge {parent} -> {name}"):
                    postponed[parent] = None if value is None else self._checked_expression(value, new_params)
        completed = {
            child: self._edge(name, dim, child, self._nodes[child].dim, value, new_params)
            for child, value in self._waiting.get(name, {}).items()
        }
        with at(f"the noise of node {name!r}"):
            if noise is None:
                noise = Covariance(f"{name}~~{name}", None if dim == 1 else dim, complex=self.complex)
            innovation = self._full_size("noise", noise, dim, dim, new_params)
        offset_expr = None
        if offset is not None:
            with at(f"the offset of node {name!r}"):
                offset_expr = self._full_size("offset", offset, dim, 1, new_params)

        self._nodes[name] = Node(name, dim, edges, innovation, offset_expr, bool(hidden))
        self._waiting.pop(name, None)
        for child, edge in completed.items():
            self._nodes[child].parents[name] = edge
        for parent, pending in postponed.items():
            self._waiting.setdefault(parent, {})[name] = pending
        self._changed(new_params)

    def add_input(self, name: str, dim: int = 1) -> None:
        """Add a known regressor. It has data and no density: the model is that of the other nodes given it.

        Args:
            name: The node's name, which its children give as a parent.
            dim: Its length.

        >>> import gbn_sym as gs
        >>> net = gs.Network()
        >>> net.add_input("u")
        >>> net.add_node("y", parents=["u"])
        >>> list(net.params)
        ['y~u', 'y~~y']
        """
        self.add_node(name, dim, noise=1)
        self._nodes[name] = self._nodes[name]._replace(known=True)

    def _add_like(self, node: Node, parents: Parents | None) -> None:
        """Add a node of another network, with these parents."""
        self.add_node(node.name, node.dim, parents, node.noise, node.hidden, node.offset)
        self._nodes[node.name] = self._nodes[node.name]._replace(known=node.known)

    def correlate(self, a: str, b: str, block: ExprLike | None = None) -> None:
        """Let the innovations of two nodes be correlated, as by a hidden common cause.

        Args:
            a, b: The two nodes.
            block: Cov(Z_a, Z_b), of shape (dim of a, dim of b). By default a free one named `a~~b`.

        >>> import gbn_sym as gs
        >>> net = gs.Network()
        >>> net.add_node("a", noise=1)
        >>> net.add_node("b", noise=1)
        >>> net.correlate("a", "b", 0.5)
        >>> net.at().cov().tolist()
        [[1.0, 0.5], [0.5, 1.0]]
        """
        for name in (a, b):
            if not isinstance(name, str) or name not in self._nodes:
                raise ModelError(f"cannot correlate unknown node {name!r}{suggest(name, self._nodes)}")
            if self._nodes[name].known:
                raise ModelError(f"cannot correlate {name!r}: it is an input, which has no innovation")
        if a == b:
            raise ModelError(f"cannot correlate node {a!r} with itself; set its noise instead")
        if (a, b) in self._correlations or (b, a) in self._correlations:
            raise ModelError(f"nodes {a!r} and {b!r} are already correlated")
        first, second = self._nodes[a], self._nodes[b]
        new_params: dict[str, Param] = {}
        with at(f"the correlation {a} <-> {b}"):
            block = self._free(f"{a}~~{b}", first.dim, second.dim) if block is None else block
            expr = self._full_size("edge", block, first.dim, second.dim, new_params)
            for node in (first, second):
                if node.noise.is_zero and not expr.is_zero:
                    raise ModelError(f"node {node.name!r} is noiseless, so a covariance is not positive semidefinite")
            if not (expr.params or first.noise.params or second.noise.params):
                joint = np.block([[probe(first.noise), probe(expr)], [probe(expr.H), probe(second.noise)]])
                require_covariance(joint, "the joint covariance of the two innovations")
        self._correlations[a, b] = expr
        self._changed(new_params)

    def define(self, name: str, formula: str | Expr) -> None:
        """Name a real scalar function of the parameters. Fits report it with a delta-method error.

        Args:
            name: A name that no parameter has.
            formula: An expression, or text in the parameters' names with `+ - * / ^` and R's usual functions. A
                name that is no plain word goes in backticks.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("m ~ a*x; y ~ b*m")
        >>> net.define("indirect", "a*b")
        """
        if not isinstance(name, str) or not name or name in self._params or name in self._derived:
            raise ModelError(f"a defined quantity needs a name of its own, not {name!r}")
        with at(f"the definition of {name!r}"):
            names = ChainMap(cast(dict[str, Expr], self._params), self._derived)
            expr = parse_formula(formula, names) if isinstance(formula, str) else as_expr(formula)
            for param in expr.params:
                if self._params.get(param.name) is not param:
                    raise ModelError(f"parameter {param.name!r} is not in the network")
            if expr.size != (1, 1) or expr.complex:
                raise ModelError("it must be a real scalar")
        self._derived[name] = expr
        self._changed({})

    @property
    def nodes(self) -> list[str]:
        """The names of the nodes, in the order in which they were added."""
        return list(self._nodes)

    @property
    def dims(self) -> dict[str, int]:
        """The dimension of each node."""
        return {name: node.dim for name, node in self._nodes.items()}

    @property
    def hidden(self) -> list[str]:
        """The names of the hidden nodes."""
        return [name for name, node in self._nodes.items() if node.hidden]

    @property
    def observed(self) -> list[str]:
        """The names of the nodes that are neither hidden nor inputs."""
        return [name for name, node in self._nodes.items() if not node.hidden and not node.known]

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs."""
        return [name for name, node in self._nodes.items() if node.known]

    @property
    def edges(self) -> dict[tuple[str, str], Expr]:
        """The expression on each (parent, child)."""
        return {(p, node.name): edge for node in self._structure.nodes.values() for p, edge in node.parents.items()}

    @property
    def correlations(self) -> dict[tuple[str, str], Expr]:
        """The cross-covariance of the innovations of each correlated pair."""
        return dict(self._correlations)

    @property
    def params(self) -> dict[str, Param]:
        """The free parameters by name."""
        return dict(self._structure.params)

    @property
    def _structure(self) -> Structure:
        """The immutable form of the network, which is rebuilt after each change."""
        if self._frozen is None:
            if self._waiting:
                parent, children = next(iter(self._waiting.items()))
                child = next(iter(children))
                others = (name for name in self._nodes if name != child)
                raise ModelError(f"node {child!r} has the unknown parent {parent!r}{suggest(parent, others)}")
            if not self._nodes:
                raise ModelError("the network has no nodes")
            self._frozen = Structure(
                dict(self._nodes),
                dict(self._correlations),
                self.complex,
                dict(self._derived),
                self._retired,
                self._annotations,
            )
        return self._frozen

    @classmethod
    def _from_structure(cls, structure: Structure) -> Self:
        """Rebuild a graph, with all checks. Defined quantities whose parameters are gone are dropped."""
        graph = cls(complex=structure.complex)
        for node in structure.nodes.values():
            graph._add_like(node, node.parents)
        for (a, b), expr in structure.correlations.items():
            graph.correlate(a, b, expr)
        for name, expr in structure.derived.items():
            if all(param.name in graph._params for param in expr.params):
                graph.define(name, expr)
        graph._retired = frozenset({*structure.retired, *structure.derived} - {*graph._params, *graph._derived})
        graph._annotations = structure.annotations
        return graph

    def _changed(self, new_params: dict[str, Param]) -> None:
        """Register the new parameters of a call that has succeeded, and discard the cached structure."""
        self._params.update(new_params)
        self._frozen = None

    def _refuse_cycle(self, name: str, parents: Iterable[str]) -> None:
        """Refuse a new node if one of the children that already name it is an ancestor of its parents."""
        children = self._waiting.get(name, {})
        if name in parents:
            raise ModelError(f"the edge {name} -> {name} is a cycle")
        if not children:
            return
        next_on_path = dict.fromkeys(parents, name)  # for each ancestor found, its child on a path to the new node
        stack = list(next_on_path)
        while stack:
            current = stack.pop()
            if current in children:
                path = [name, current]
                while path[-1] != name:
                    path.append(next_on_path[path[-1]])
                shown = path if len(path) < 14 else [*path[:6], "...", *path[-6:]]
                raise ModelError(f"the edges {' -> '.join(shown)} form a cycle")
            if current not in self._nodes:
                continue
            for parent in self._nodes[current].parents:
                if parent not in next_on_path:
                    next_on_path[parent] = current
                    stack.append(parent)

    def _free(self, name: str, rows: int, columns: int) -> Param:
        """Make a free parameter of this size, which is a scalar if the size is 1 x 1."""
        return Param(name, () if rows == columns == 1 else (rows, columns), complex=self.complex)

    def _edge(
        self, parent: str, columns: int, child: str, rows: int, value: ExprLike | None, new_params: dict[str, Param]
    ) -> Expr:
        with at(f"edge {parent} -> {child}"):
            value = self._free(f"{child}~{parent}", rows, columns) if value is None else value
            return self._full_size("edge", value, rows, columns, new_params)

    def _checked_expression(self, value: ExprLike, new_params: dict[str, Param]) -> Expr:
        """Convert a value to an expression that fits this network, and collect its new parameters in `new_params`."""
        expr = as_expr(value)
        if expr.complex and not self.complex:
            raise ModelError("it is complex, but the network is real; use gs.Network(complex=True)")
        for param in params_of(expr):
            known = self._params.get(param.name) or new_params.setdefault(param.name, param)
            if known is not param or param.name in self._derived:
                raise ModelError(f"two different parameters are named {param.name!r}; to tie them, use one twice")
        return expr

    def _full_size(self, role: _Role, value: ExprLike, rows: int, columns: int, new_params: dict[str, Param]) -> Expr:
        """Check an edge, noise or offset and bring it to its full shape, once for each distinct value."""
        key: Hashable
        if type(value) in (int, float):
            key = (role, isinstance(value, int), cast(float, value), rows, columns)
        else:
            value = self._checked_expression(value, new_params)
            if isinstance(value, Param) and value.size == (rows, columns) and (role != "noise" or value.kind != "free"):
                return value
            key = (role, value.key, rows, columns, *map(id, value.params))
        if key not in self._conformed:
            expr = _to_shape(role, as_expr(value), rows, columns)
            self._conformed[key] = _as_covariance(expr) if role == "noise" else expr
        return self._conformed[key]

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_conformed": {}, "_frozen": None}


def _edges_by_parent(name: str, parents: Parents | None) -> Mapping[str, ExprLike | None]:
    if parents is None:
        return {}
    if isinstance(parents, dict) and set(map(type, parents)) <= {str}:
        return parents
    names = []
    for parent in listed(parents):
        if not isinstance(parent, str):
            raise ModelError(f"the parents of node {name!r} must be names, not {parent!r:.60}")
        names.append(parent)
    if len(set(names)) < len(names):
        raise ModelError(f"node {name!r} lists the parent {max(names, key=names.count)!r} twice")
    return parents if isinstance(parents, Mapping) else dict.fromkeys(names)


def _to_shape(role: _Role, expr: Expr, rows: int, columns: int) -> Expr:
    """Bring an expression to this size, by expanding a scalar or transposing a vector, or refuse it."""
    if expr.size == (rows, columns):
        return expr
    if expr.shape == ():
        if expr.is_zero:
            return zeros((rows, columns))
        if role == "offset" or rows == columns:
            pattern = np.ones(rows, dtype=int) if role == "offset" else np.eye(rows, dtype=int)
            if isinstance(expr, Constant) and expr.is_decimal:
                return Constant(pattern * expr.data.item())
            if isinstance(expr, Constant):
                return Constant(*(pattern.astype(object) * part.item() for part in expr.parts))
            return expr * Constant(pattern)
        raise ModelError(f"a scalar stands for a multiple of the identity, but the shape must be {(rows, columns)}")
    if expr.size == (columns, rows) and (len(expr.shape) == 1 or role == "offset"):
        return expr.T
    hint = "; use gs.diag for a diagonal matrix" if expr.shape == (rows,) == (columns,) else ""
    raise ModelError(f"its shape is {expr.shape} but must be {(rows,) if role == 'offset' else (rows, columns)}{hint}")


def _as_covariance(expr: Expr) -> Expr:
    """Check that an expression can be a covariance, and remove from a constant any asymmetry due to rounding."""
    value = probe(expr, carried=expr.degree == np.inf)
    if not expr.params:
        require_covariance(value, "it")
    if abs(value - value.conj().T).max() > _SYMMETRY_TOLERANCE * abs(value).max():
        raise ModelError("it is not symmetric (Hermitian); use gs.Covariance for a free covariance")
    if isinstance(expr, Constant) and (value != value.conj().T).any():
        return Constant((value + value.conj().T) / 2)
    return expr
