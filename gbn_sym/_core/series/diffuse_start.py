"""A network in which some nodes have infinite variance, as the finite network of its law given some observations.

With flat nodes δ, every node is V = V° + B δ, where V° is its value at δ = 0. Take observed coordinates S on which
B is square and invertible. As the variance of δ grows, V_S tells nothing about the innovations, so given V_S = u the
law tends to that of V with δ = B_S^-1 (u - V°_S). The density of the other observations given u is the diffuse
likelihood, but for the factor |det B_S|.
"""

from __future__ import annotations

import random
from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import groupby

import flint
import numpy as np

from ..errors import ModelError, listing
from ..expressions.covariance import Covariance
from ..expressions.evaluate import evaluate
from ..expressions.expr import Constant, Expr, Tiling, postorder
from ..expressions.floats import Floats
from ..expressions.param import params_of
from ..expressions.probe import unremarkable
from ..model.responses import responses, selections
from ..model.structure import Coordinate, Node, Structure, zeros


class Undetermined(ModelError):
    """The observations leave part of the diffuse start unknown."""


def widened(structure: Structure, flat: Collection[str]) -> Structure:
    """The network whose limit, as the parameter `diffuse()` grows, has the flat nodes."""
    kappa = Covariance("diffuse()")
    wide = [structure.nodes[name] for name in flat]
    nodes = {node.name: node._replace(noise=node.noise + kappa * Constant(np.eye(node.dim))) for node in wide}
    return replace(structure, nodes=structure.nodes | nodes)


def given_start(
    structure: Structure, flat: Sequence[str], given: Sequence[Coordinate], wanted: Sequence[Coordinate]
) -> Structure:
    """The network whose inputs include the earliest of `given` that determine the flat nodes.

    It has the exact limiting law of `given` and `wanted`. A node that is taken whole becomes an input. Of any other,
    the input `given(name)` holds the coordinates that are taken.
    """
    if structure.complex:
        raise ModelError("a complex series with a diffuse start cannot be unrolled; write its real and imaginary parts")
    # Whatever is added to a flat node leaves it flat.
    bare = {name: _silent(structure.nodes[name], {}) for name in flat}
    correlations = {pair: block for pair, block in structure.correlations.items() if bare.keys().isdisjoint(pair)}
    structure = replace(structure, nodes=structure.nodes | bare, correlations=correlations)
    loadings = _Loadings(structure, flat)
    rows, columns = loadings.pivots(given)
    loadings.require_spanned(rows, [*given, *wanted])
    if not rows:
        return structure
    return _conditioned(structure, rows, loadings.gains(rows, columns))


def _silent(node: Node, parents: dict[str, Expr]) -> Node:
    return node._replace(parents=parents, noise=zeros((node.dim, node.dim)), offset=None)


def _conditioned(structure: Structure, rows: list[Coordinate], gains: dict[str, Expr]) -> Structure:
    """The node `start()` is u - V°_S, from copies `name°` of the early nodes that share their innovations `name'`."""
    nodes, taken = dict(structure.nodes), {name: [k for _, k in run] for name, run in groupby(rows, lambda c: c[0])}
    whole = {name for name, indices in taken.items() if len(indices) == nodes[name].dim}
    early = structure.ancestors(taken)
    copies = {name: name if nodes[name].known else f"{name}°" for name in early if name not in gains}
    innovations = {}
    for name in (name for name in structure.nodes if name in copies and not nodes[name].known):
        node = nodes[name]
        shared = {}
        if not node.noise.is_zero:
            innovations[name] = f"{name}'"
            nodes[f"{name}'"] = Node(f"{name}'", node.dim, {}, node.noise, None, hidden=True)
            shared[f"{name}'"] = Constant(np.eye(node.dim))
        copied = {copies[parent]: edge for parent, edge in node.parents.items() if parent in copies}
        nodes[name] = _silent(node, node.parents | shared)._replace(offset=node.offset)
        nodes[copies[name]] = nodes[name]._replace(name=copies[name], parents=copied | shared, hidden=True)
    parents: dict[str, Expr] = {}
    for name, pick in selections({name: len(indices) for name, indices in taken.items()}).items():
        known = name if name in whole else f"given({name})"
        if name in copies:
            parents[copies[name]] = Constant(-_EXACT.of(pick).T @ np.eye(nodes[name].dim, dtype=int)[taken[name]])
        nodes[known] = Node(known, pick.rows, {}, Constant(np.eye(pick.rows)), None, hidden=False, known=True)
        parents[known] = Constant(_EXACT.of(pick).T)
    nodes["start()"] = Node("start()", len(rows), parents, zeros((len(rows), len(rows))), None, hidden=True)
    nodes |= {name: _silent(nodes[name], {"start()": gain}) for name, gain in gains.items() if name not in whole}
    correlations = {
        (innovations.get(a, a), innovations.get(b, b)): block
        for (a, b), block in structure.correlations.items()
        if not block.is_zero
    }
    return replace(structure, nodes=nodes, correlations=correlations)


class _Loadings:
    """B, in fractions at an unremarkable point."""

    def __init__(self, structure: Structure, flat: Sequence[str]) -> None:
        self._structure, self._picks = structure, selections({name: structure.nodes[name].dim for name in flat})
        self._width = sum(pick.rows for pick in self._picks.values())
        self._edges: dict[bytes, tuple[flint.fmpq_mat, bool]] = {}
        self._values = {name: self._edge(pick)[0] for name, pick in self._picks.items()}
        self._varying: set[str] = set()  # the nodes whose rows of B may be other than these fractions
        self._pending = iter(structure.order)
        self._done = set(flat)

    def _edge(self, expr: Expr) -> tuple[flint.fmpq_mat, bool]:
        if expr.key not in self._edges:
            steps = list(postorder([expr]))
            varies = expr.degree > 0 or any(
                isinstance(step, Constant) and step.irrational is not None for step in steps
            )
            entries = [flint.fmpq(x.numerator, x.denominator) for x in _EXACT.of(expr).flat]
            self._edges[expr.key] = flint.fmpq_mat(*expr.size, entries), varies
        return self._edges[expr.key]

    def _row(self, coordinate: Coordinate) -> list[flint.fmpq]:
        name, k = coordinate
        while name not in self._done:
            node = next(self._pending)
            self._done.add(node.name)
            for parent in (parent for parent in node.parents if parent in self._values):
                edge, varies = self._edge(node.parents[parent])
                term = edge * self._values[parent]
                self._values[node.name] = self._values[node.name] + term if node.name in self._values else term
                if varies or parent in self._varying:
                    self._varying.add(node.name)
        return [self._values[name][k, j] if name in self._values else flint.fmpq() for j in range(self._width)]

    def pivots(self, candidates: Sequence[Coordinate]) -> tuple[list[Coordinate], list[int]]:
        """The earliest independent rows, and columns on which they are invertible."""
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
        """The needed rows of B must always follow from these. One point shows that only if B is fixed."""
        behind = self._structure.ancestors(name for name, _ in needed)
        felt = {name: pick.rows for name, pick in self._picks.items() if name in behind}
        if len(rows) == sum(felt.values()) or set(needed) <= set(rows):
            return
        if len(self.pivots(needed)[0]) > len(rows) or self._varying & {name for name, _ in needed}:
            raise Undetermined(
                f"the diffuse start ({listing(felt)}) has {sum(felt.values())} coordinates, "
                f"and the observations determine only {len(rows)}"
            )

    def gains(self, rows: list[Coordinate], columns: list[int]) -> dict[str, Expr]:
        """For each flat node, its rows of B_S^-1. The coordinates outside `columns` stay zero."""
        spread = np.eye(self._width, dtype=int)[:, columns]
        places = {name: _EXACT.of(pick) @ spread for name, pick in self._picks.items()}
        if self._varying.isdisjoint(name for name, _ in rows):
            square = flint.fmpq_mat([[row[j] for j in columns] for row in map(self._row, rows)]).inv()
            entries = np.array([[Fraction(int(x.p), int(x.q)) for x in row] for row in square.tolist()])
            return {name: Constant(place @ entries) for name, place in places.items()}
        early = self._structure.ancestors(name for name, _ in rows)
        order = [node for node in self._structure.order if node.name in early]
        B = responses(order, {name: Constant(place) for name, place in places.items()})
        inverse = _inverse(Tiling([[B[name][k : k + 1]] for name, k in rows]))
        return {name: Constant(place) @ inverse for name, place in places.items()}


def _inverse(matrix: Expr) -> Expr:
    """The adjugate over the determinant, by Faddeev and LeVerrier, so that nothing else is divided by."""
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
    """Exact where the expression is rational. Any other function gives the fraction of its float."""

    def of(self, expr: Expr) -> np.ndarray:
        return evaluate(expr, self, {param.name: _exactly(unremarkable(param)) for param in params_of(expr)})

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
