"""A network in which some nodes have a flat prior, rewritten as an ordinary network given some of its observations.

Call the values of the flat nodes δ. Every node is V = V° + B δ, where V° is its value at δ = 0. Take observed
coordinates S on which B is square and invertible. As the variance of δ grows, V_S tells nothing about the noises. So
given V_S = u, the law tends to that of V with δ = B_S^-1 (u - V°_S). The density of the other observations given u is
the diffuse likelihood, apart from the factor |det B_S|.

For example, let x1 be flat, x2 = x1 + z, y1 = x1 + e1 and y2 = x2 + e2. Then S is y1, B_S = 1 and y1° = e1. The new
network has the input y1, and x1 = y1 - e1, so y2 = y1 - e1 + z + e2.
"""

from __future__ import annotations

import random
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import groupby

import flint
import numpy as np

from ..errors import ModelError, listing
from ..expressions.evaluate import evaluate
from ..expressions.expr import Constant, Expr, Tiling, postorder
from ..expressions.floats import Floats, generic_value
from ..expressions.param import Covariance, params_of
from ..model.responses import responses, selections
from ..model.structure import Coordinate, Node, Structure, zeros


class Undetermined(ModelError):
    """The observations leave part of the diffuse start unknown."""


def with_large_variance(structure: Structure, flat: Collection[str]) -> Structure:
    """Add the parameter `diffuse()` to the variance of the flat nodes. The flat prior is the limit as it grows."""
    kappa = Covariance("diffuse()")
    flat_nodes = [structure.nodes[name] for name in flat]
    nodes = {node.name: node._replace(noise=node.noise + kappa * Constant(np.eye(node.dim))) for node in flat_nodes}
    return replace(structure, nodes=structure.nodes | nodes)


def given_start(
    structure: Structure, flat: Sequence[str], given: Sequence[Coordinate], wanted: Sequence[Coordinate]
) -> Structure:
    """The network whose inputs include the earliest coordinates in `given` that determine the flat nodes.

    It has the exact limiting law of `given` and `wanted`. A node whose coordinates are all taken becomes an input. For
    any other, a new input `given(name)` holds the coordinates that are taken.
    """
    if structure.complex:
        raise ModelError("a complex series with a diffuse start cannot be unrolled; write its real and imaginary parts")
    # Whatever is added to a flat node leaves it flat.
    reduced = {name: _deterministic(structure.nodes[name], {}) for name in flat}
    correlations = {pair: block for pair, block in structure.correlations.items() if reduced.keys().isdisjoint(pair)}
    structure = replace(structure, nodes=structure.nodes | reduced, correlations=correlations)
    loadings = _Loadings(structure, flat)
    rows, columns = loadings.pivots(given)
    loadings.require_spanned(rows, [*given, *wanted])
    if not rows:
        return structure
    return _conditioned(structure, rows, loadings.solutions(rows, columns))


def _deterministic(node: Node, parents: dict[str, Expr]) -> Node:
    """The node with these parents, and with no noise or offset."""
    return node._replace(parents=parents, noise=zeros((node.dim, node.dim)), offset=None)


def _conditioned(structure: Structure, rows: list[Coordinate], solutions: dict[str, Expr]) -> Structure:
    """Substitute δ = B_S^-1 (u - V°_S), where S is `rows`, and `solutions` has each flat node's rows of B_S^-1.

    The new node `start()` is u - V°_S.
    """
    taken = {name: [k for _, k in run] for name, run in groupby(rows, lambda coordinate: coordinate[0])}
    wholly_taken = {name for name, indices in taken.items() if len(indices) == structure.nodes[name].dim}
    structure, copies = _with_copies_at_zero(structure, structure.ancestors(taken), solutions)
    nodes = dict(structure.nodes)
    parents: dict[str, Expr] = {}
    for name, selector in selections({name: len(indices) for name, indices in taken.items()}).items():
        embedding = _EXACT.of(selector).T
        if name in copies:
            parents[copies[name]] = Constant(-embedding @ np.eye(nodes[name].dim, dtype=int)[taken[name]])
        known = name if name in wholly_taken else f"given({name})"
        nodes[known] = Node(known, selector.rows, {}, Constant(np.eye(selector.rows)), None, hidden=False, known=True)
        parents[known] = Constant(embedding)
    nodes["start()"] = Node("start()", len(rows), parents, zeros((len(rows), len(rows))), None, hidden=True)
    for name, solution in solutions.items():
        if name not in wholly_taken:
            nodes[name] = _deterministic(nodes[name], {"start()": solution})
    return replace(structure, nodes=nodes)


def _with_copies_at_zero(
    structure: Structure, names: Iterable[str], flat: Collection[str]
) -> tuple[Structure, dict[str, str]]:
    """Add a copy `name°` of each of these nodes, which is its value at δ = 0. Returns the copies' names too.

    A node and its copy share their noise, which becomes the node `name'`. An input is its own copy. A flat node has
    none, because it is zero at δ = 0.
    """
    nodes = dict(structure.nodes)
    copies = {name: name if nodes[name].known else f"{name}°" for name in names if name not in flat}
    noise_nodes = {}
    for name, node in structure.nodes.items():
        if name not in copies or node.known:
            continue
        from_noise = {}
        if not node.noise.is_zero:
            noise_nodes[name] = noise = f"{name}'"
            nodes[noise] = Node(noise, node.dim, {}, node.noise, None, hidden=True)
            from_noise[noise] = Constant(np.eye(node.dim))
        from_copies = {copies[parent]: edge for parent, edge in node.parents.items() if parent in copies}
        nodes[name] = _deterministic(node, node.parents | from_noise)._replace(offset=node.offset)
        nodes[copies[name]] = nodes[name]._replace(name=copies[name], parents=from_copies | from_noise, hidden=True)
    correlations = {
        (noise_nodes.get(a, a), noise_nodes.get(b, b)): block
        for (a, b), block in structure.correlations.items()
        if not block.is_zero
    }
    return replace(structure, nodes=nodes, correlations=correlations), copies


class _Loadings:
    """The matrix B of the nodes' loadings on δ, in exact fractions at a generic point of the parameters.

    Its rows are computed in topological order, and only as far as they are asked for.
    """

    def __init__(self, structure: Structure, flat: Sequence[str]) -> None:
        self._structure, self._selectors = structure, selections({name: structure.nodes[name].dim for name in flat})
        self._width = sum(selector.rows for selector in self._selectors.values())
        self._edges: dict[bytes, tuple[flint.fmpq_mat, bool]] = {}
        self._values = {name: self._edge(selector)[0] for name, selector in self._selectors.items()}
        self._not_constant: set[str] = set()  # the nodes whose rows of B may be other than these fractions
        self._pending = iter(structure.order)
        self._visited = set(flat)

    def _edge(self, expr: Expr) -> tuple[flint.fmpq_mat, bool]:
        """An edge at the generic point, and whether it may be anything other than these fractions."""
        if expr.key not in self._edges:
            steps = list(postorder([expr]))
            is_not_constant = expr.degree > 0 or any(
                isinstance(step, Constant) and step.irrational is not None for step in steps
            )
            entries = [flint.fmpq(x.numerator, x.denominator) for x in _EXACT.of(expr).flat]
            self._edges[expr.key] = flint.fmpq_mat(*expr.size, entries), is_not_constant
        return self._edges[expr.key]

    def _row(self, coordinate: Coordinate) -> list[flint.fmpq]:
        """The row of B for one coordinate."""
        name, k = coordinate
        while name not in self._visited:
            node = next(self._pending)
            self._visited.add(node.name)
            for parent in (parent for parent in node.parents if parent in self._values):
                edge, is_not_constant = self._edge(node.parents[parent])
                term = edge * self._values[parent]
                self._values[node.name] = self._values[node.name] + term if node.name in self._values else term
                if is_not_constant or parent in self._not_constant:
                    self._not_constant.add(node.name)
        return [self._values[name][k, j] if name in self._values else flint.fmpq() for j in range(self._width)]

    def pivots(self, candidates: Sequence[Coordinate]) -> tuple[list[Coordinate], list[int]]:
        """The earliest independent rows, and columns on which they are invertible, by Gaussian elimination."""
        rows: list[Coordinate] = []
        basis: dict[int, list[flint.fmpq]] = {}
        for coordinate in candidates:
            if len(rows) == self._width:
                break
            rest = self._row(coordinate)
            for column, row in basis.items():
                if factor := rest[column] / row[column]:
                    rest = [x - factor * y for x, y in zip(rest, row)]
            if any(rest):
                basis[next(j for j, x in enumerate(rest) if x)] = rest
                rows.append(coordinate)
        return rows, sorted(basis)

    def require_spanned(self, rows: list[Coordinate], needed: list[Coordinate]) -> None:
        """Raise `Undetermined` unless the needed rows of B are combinations of `rows` at all parameter values.

        That holds if `rows` determine all of δ. Otherwise one point shows it only where B is constant.
        """
        ancestors = self._structure.ancestors(name for name, _ in needed)
        relevant = {name: selector.rows for name, selector in self._selectors.items() if name in ancestors}
        if len(rows) == sum(relevant.values()) or set(needed) <= set(rows):
            return
        if len(self.pivots(needed)[0]) > len(rows) or self._not_constant & {name for name, _ in needed}:
            raise Undetermined(
                f"the diffuse start ({listing(relevant)}) has {sum(relevant.values())} coordinates, "
                f"and the observations determine only {len(rows)}"
            )

    def solutions(self, rows: list[Coordinate], columns: list[int]) -> dict[str, Expr]:
        """For each flat node, its rows of B_S^-1. The coordinates outside `columns` stay zero."""
        places = {name: _EXACT.of(selector)[:, columns] for name, selector in self._selectors.items()}
        if self._not_constant.isdisjoint(name for name, _ in rows):
            square = flint.fmpq_mat([[row[j] for j in columns] for row in map(self._row, rows)]).inv()
            entries = np.array([[Fraction(int(x.p), int(x.q)) for x in row] for row in square.tolist()])
            return {name: Constant(_sparse_product(place, entries)) for name, place in places.items()}
        ancestors = self._structure.ancestors(name for name, _ in rows)
        order = [node for node in self._structure.order if node.name in ancestors]
        B = responses(order, {name: Constant(place) for name, place in places.items()})
        inverse = _inverse(Tiling([[B[name][k : k + 1]] for name, k in rows]))
        return {name: Constant(place) @ inverse for name, place in places.items()}


def _sparse_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The product of two matrices of fractions. It skips the zeros of `left`, each of which would cost a whole row."""
    product = np.full((len(left), right.shape[1]), Fraction(0))
    for i, k in zip(*np.nonzero(left)):
        product[i] += left[i, k] * right[k]
    return product


def _inverse(matrix: Expr) -> Expr:
    """The inverse as the adjugate over the determinant. The Faddeev-LeVerrier algorithm divides by nothing else."""
    size = matrix.rows
    identity: Expr = Constant(np.eye(size))
    adjugate = identity
    for k in range(1, size + 1):
        product = matrix @ adjugate
        coefficient = Constant(np.full((1, size), Fraction(1, k))) @ (product * identity) @ Constant(np.ones((size, 1)))
        if k < size:
            adjugate = product - coefficient * identity
    return adjugate / coefficient


class _Fractions(Floats):
    """Arithmetic that is exact where the expression is rational. Any other function gives its float, as a fraction."""

    def of(self, expr: Expr) -> np.ndarray:
        """The value of an expression at the generic point."""
        return evaluate(expr, self, {param.name: _exactly(generic_value(param)) for param in params_of(expr)})

    def constant(self, value: Constant) -> np.ndarray:
        return value.exact[0] if value.irrational is None else _exactly(value.data)

    def apply(self, expr: Expr, args: Sequence[np.ndarray]) -> np.ndarray:
        if expr.op == "reciprocal" and args[0].all():
            return 1 / args[0]
        with np.errstate(all="ignore"):
            result = Floats().apply(expr, [arg.astype(float) for arg in args])
        # Outside the function's domain any number will do: the point only has to choose among the observations.
        return _exactly(np.where(np.isfinite(result), result, random.Random(expr.key).random()))


def _exactly(floats: np.ndarray) -> np.ndarray:
    return np.array([[Fraction(x) for x in row] for row in floats.tolist()])


_EXACT = _Fractions()
