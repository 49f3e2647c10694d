"""Other ways to write one network. Each has the same law, so every query and proof must give the same answer.

`check_spellings` calls them spellings.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gbn_sym._core.expressions.builders import matrix
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import Constant, Expr, Submatrix, Tiling, postorder, substitute
from gbn_sym._core.expressions.param import Covariance, Param
from gbn_sym._core.expressions.sparsity import support
from gbn_sym._core.model.structure import Coordinate, Structure
from gbn_sym._front.api.files import read_model
from gbn_sym._front.api.network import Network

Variables = list[Coordinate]


class EquivalentForm(NamedTuple):
    """A network written in another way. `translate` maps variables of the original to those of this form."""

    name: str
    net: Network
    params: Mapping[str, object]
    translate: Callable[[Variables], Variables] = list
    labels: Callable[[str], str] | None = str  # a coordinate's new name; None where the parameters are others
    doubled: bool = False  # whether each complex variable has become two real ones


def equivalent_forms(net: Network, params: Mapping[str, object]) -> Iterator[EquivalentForm]:
    """Yield each equivalent form that this network has."""
    structure = net._structure
    steps = list(postorder(structure.expressions.values()))
    yield _scalars(structure, params)
    yield _renamed(structure, params)
    if structure.params:
        yield _fixed(net, params)
    if not any(step.op == "call" for step in steps):
        yield _saved(net, params)
    if net.complex and all(step.degree < np.inf for step in steps):
        yield _real_form(structure, params)


def _rebuilt(
    structure: Structure, name: Callable[[str], str], convert: Callable[[Expr, str], Expr], real: bool
) -> Network:
    """Build the same graph with its nodes added in reverse order, and with converted names and expressions."""
    net = Network(complex=structure.complex and not real)
    for node in reversed(structure.nodes.values()):
        parents = {name(parent): convert(edge, "edge") for parent, edge in node.parents.items()}
        offset = None if node.offset is None else convert(node.offset, "offset")
        dim = 2 * node.dim if real else node.dim
        net.add_node(name(node.name), dim, parents, convert(node.noise, "noise"), node.hidden, offset)
    for (a, b), expr in structure.correlations.items():
        net.correlate(name(b), name(a), convert(expr, "noise").H)
    return net


def _scalars(structure: Structure, params: Mapping[str, object]) -> EquivalentForm:
    """Split each vector node into scalar nodes."""

    def entries(expr: Expr) -> dict[tuple[int, int], Expr]:
        return {(i, j): Submatrix(expr, [i], [j], ()) for i, j in np.argwhere(support(expr)).tolist()}

    net, correlations = Network(complex=structure.complex), dict[tuple[str, str], Expr]()
    for name, node in structure.nodes.items():
        edges = {parent: entries(edge) for parent, edge in node.parents.items()}
        noise, offset = entries(node.noise), {} if node.offset is None else entries(node.offset)
        for k in range(node.dim):
            parents = {f"{parent}:{j}": x for parent in edges for (i, j), x in edges[parent].items() if i == k}
            net.add_node(f"{name}:{k}", 1, parents, noise.get((k, k), 0), node.hidden, offset.get((k, 0)))
        correlations |= {(f"{name}:{i}", f"{name}:{j}"): x for (i, j), x in noise.items() if i < j}
    for (a, b), expr in structure.correlations.items():
        correlations |= {(f"{a}:{i}", f"{b}:{j}"): x for (i, j), x in entries(expr).items()}
    for (a, b), expr in correlations.items():
        net.correlate(a, b, expr)
    values = {name: params[name] for name in net.params}
    labels = str if len(values) == len(structure.params) else None  # one that is multiplied by zero is lost
    return EquivalentForm("its scalars", net, values, lambda chosen: [(f"{name}:{k}", 0) for name, k in chosen], labels)


def _renamed(structure: Structure, params: Mapping[str, object]) -> EquivalentForm:
    """Give the nodes and parameters names that sort in the opposite order."""
    nodes, names = (
        {name: f"{letter}{len(group) - k:05}" for k, name in enumerate(sorted(group))}
        for letter, group in (("n", structure.nodes), ("p", structure.params))
    )
    copies: dict[bytes, Expr] = {}
    labels: dict[str, str] = {}
    for name, param in structure.params.items():
        copy = Param(names[name], param.shape, complex=param.complex)
        if param.kind != "free":
            copy = Covariance(names[name], *param.shape[:1], diagonal=param.kind == "diagonal", complex=param.complex)
        copies[param.key] = copy
        labels.update(zip(param.labels, copy.labels))
    new = substitute(structure.expressions.values(), copies)
    net = _rebuilt(structure, nodes.__getitem__, lambda expr, _: new[expr.key], real=False)
    values = {names[name]: params[name] for name in names}
    return EquivalentForm(
        "other names", net, values, lambda chosen: [(nodes[n], k) for n, k in chosen], labels.__getitem__
    )


def _fixed(net: Network, params: Mapping[str, object]) -> EquivalentForm:
    """Fix every second parameter entirely, and the first entry of each of the others."""
    fixed, free = dict[str, object](), dict[str, float]()
    for k, (name, param) in enumerate(net.params.items()):
        entries = dict(zip(param.labels, param.to_coordinates(param.constant(params[name]).data).tolist()))
        if k % 2:
            fixed[name] = params[name]
        else:
            fixed[param.labels[0]] = entries.pop(param.labels[0])
            free |= entries
    return EquivalentForm("its fixed form", net.fix(fixed), free, labels=None)


def _saved(net: Network, params: Mapping[str, object]) -> EquivalentForm:
    """Save the network, and read it back."""
    with tempfile.TemporaryDirectory() as folder:
        net.save(Path(folder) / "model.json")
        return EquivalentForm("its saved file", read_model(Path(folder) / "model.json"), params)


def _real_form(structure: Structure, params: Mapping[str, object]) -> EquivalentForm:
    """Write a complex network as a real one, in which each node has its real parts and then its imaginary parts."""
    pairs, values = dict[str, _Pair](), dict[str, float]()
    for name, param in structure.params.items():
        values.update(zip(param.labels, param.to_coordinates(param.constant(params[name]).data).tolist()))
        parts: list[list[list[Expr | int]]] = np.zeros((2, *param.size), dtype=int).tolist()
        for label, (i, j, imaginary) in zip(param.labels, param.slots.tolist()):
            parts[imaginary][i][j] = Covariance(label) if param.kind != "free" and i == j else Param(label)
            if param.kind != "free" and i != j:
                parts[imaginary][j][i] = (-1 if imaginary else 1) * parts[imaginary][i][j]
        pairs[name] = matrix(parts[0]), matrix(parts[1])

    def convert(expr: Expr, role: str) -> Expr:
        real, imag = evaluate(expr, _ComplexPairs(), pairs)
        if role == "offset":
            return Tiling([[real], [imag]])
        return Tiling([[real, -imag], [imag, real]]) * (0.5 if role == "noise" else 1)

    net = _rebuilt(structure, str, convert, real=True)
    return EquivalentForm("its real form", net, values, partial(Structure.real_coordinates, structure), doubled=True)


_Pair = tuple[Expr, Expr]


class _ComplexPairs:
    """Complex arithmetic on pairs of real expressions."""

    def constant(self, value: Constant) -> _Pair:
        return Constant(value.parts[0]), Constant(value.parts[1])

    def add(self, a: _Pair, b: _Pair) -> _Pair:
        return a[0] + b[0], a[1] + b[1]

    def multiply(self, a: _Pair, b: _Pair) -> _Pair:
        return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]

    def matmul(self, a: _Pair, b: _Pair) -> _Pair:
        return a[0] @ b[0] - a[1] @ b[1], a[0] @ b[1] + a[1] @ b[0]

    def transpose(self, a: _Pair) -> _Pair:
        return a[0].T, a[1].T

    def conj(self, a: _Pair) -> _Pair:
        return a[0], -a[1]

    def block(self, grid: Sequence[Sequence[_Pair]]) -> _Pair:
        return Tiling([[x for x, _ in row] for row in grid]), Tiling([[y for _, y in row] for row in grid])

    def take(self, a: _Pair, rows: Sequence[int], columns: Sequence[int]) -> _Pair:
        real, imag = (Submatrix(part, list(rows), list(columns), (len(rows), len(columns))) for part in a)
        return real, imag

    def apply(self, expr: Expr, args: Sequence[_Pair]) -> _Pair:
        raise NotImplementedError("only polynomial models are given a real form")
