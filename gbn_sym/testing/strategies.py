"""Hypothesis strategies. Every choice shrinks towards few scalar nodes, plain edges and small values."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from hypothesis import reject
from hypothesis import strategies as st

from .._api.network import Network
from .._errors import ModelError
from .._model.builders import matrix
from .._model.covariance import Covariance
from .._model.exact import as_sympy, exact_parts
from .._model.param import Param

# Quarters are exact in floating point and as decimals, so both sides see the very same model.
_NUMBERS = st.sampled_from([1.0, -1.0, 0.5, -0.5, 0.25, 0.75, -0.75, 1.25, -1.25, 0.0])


class Query(NamedTuple):
    a: list[str]
    b: list[str]
    given: list[str]


class Case(NamedTuple):
    net: Network
    params: dict[str, Any]
    query: Query


def _array(draw: Callable[..., Any], size: tuple[int, int], is_complex: bool) -> np.ndarray:
    parts = [np.reshape([draw(_NUMBERS) for _ in range(size[0] * size[1])], size) for _ in range(1 + is_complex)]
    return parts[0] + 1j * parts[1] if is_complex else parts[0]


def _algebraic(draw: Callable[..., Any], value: np.ndarray, is_complex: bool) -> np.ndarray:
    """The rows and columns times surds or roots of unity, perhaps of a matrix whose rank is one."""
    import sympy

    numbers = [1, sympy.sqrt(2), (1 + sympy.sqrt(5)) / 2, sympy.cbrt(2), sympy.sqrt(6) / 2]
    if is_complex:
        numbers += [sympy.exp(sympy.I * sympy.pi / 4), sympy.Integer(-1) ** sympy.Rational(1, 3)]
    rows, columns = ([draw(st.sampled_from(numbers)) for _ in range(side)] for side in value.shape)
    value = np.outer(value[:, 0], value[0]) if draw(st.booleans()) else value
    return np.outer(np.array(rows, dtype=object), columns) * as_sympy(*exact_parts(value))


@st.composite
def networks(
    draw: st.DrawFn,
    *,
    max_nodes: int = 5,
    max_dim: int = 2,
    tied: bool = True,
    low_rank: bool = True,
    singular: bool = True,
    hidden: bool = True,
    correlated: bool = True,
    offsets: bool = True,
    complex: bool | None = False,
) -> Network:
    """Networks of two or more nodes. Each flag allows a feature; `complex=None` draws real and complex ones."""
    is_complex = draw(st.booleans()) if complex is None else complex
    dims = {
        f"v{k}": dim for k, dim in enumerate(draw(st.lists(st.integers(1, max_dim), min_size=2, max_size=max_nodes)))
    }
    shared: dict[Any, Param] = {}

    def free(name: str, size: tuple[int, int]) -> Param:
        return Param(name, size, complex=is_complex)

    def edge(name: str, size: tuple[int, int]) -> Any:
        kind = draw(
            st.sampled_from(["free", "fixed", "partly fixed", "factored"] + ["tied"] * tied + ["low rank"] * low_rank)
        )
        if kind == "tied":
            return draw(st.sampled_from([1, -1])) * shared.setdefault(size, free(f"W{size[0]}{size[1]}", size))
        if kind == "low rank":
            return free(f"u_{name}", (size[0], 1)) @ free(f"w_{name}", (size[1], 1)).H
        if kind == "factored":
            return _array(draw, (size[0], size[0]), is_complex) @ free(f"A_{name}", size)
        if kind == "free":
            return free(f"A_{name}", size)
        cells = _array(draw, size, is_complex).tolist()
        cells[0][0] = cells[0][0] if kind == "fixed" else Param(f"a_{name}", complex=is_complex)
        return matrix(cells)

    def noise(name: str, dim: int) -> tuple[Any, bool]:
        """An innovation covariance, and whether it is at least the identity."""
        kind = draw(st.sampled_from(["fixed", "free", "diagonal"] + ["tied"] * tied + ["zero", "rank one"] * singular))
        if kind == "rank one":
            column = free(f"l_{name}", (dim, 1))
            return column @ column.H, False
        if kind == "tied":
            return shared.setdefault(dim, Covariance(f"S{dim}", dim, complex=is_complex)), True
        if kind in ("fixed", "zero"):
            return int(kind == "fixed"), kind == "fixed"
        return Covariance(f"S_{name}", dim, diagonal=kind == "diagonal", complex=is_complex), True

    nodes, noisy = {}, []
    for k, (name, dim) in enumerate(dims.items()):
        parents = {p: edge(f"{name}{p}", (dim, dims[p])) for p in list(dims)[:k] if draw(st.booleans())}
        covariance, full = noise(name, dim)
        noisy += [name] * full
        unseen = hidden and k + 1 < len(dims) and draw(st.sampled_from([False, False, True]))
        offset = free(f"c_{name}", (dim, 1)) if offsets and draw(st.sampled_from([False, False, True])) else None
        nodes[name] = dim, parents, covariance, unseen, offset
    net = Network(complex=is_complex)
    for name in draw(st.permutations(list(nodes))):
        net.add_node(name, *nodes[name])
    for a, b in combinations(noisy if correlated else [], 2):
        if draw(st.sampled_from([False, False, False, True])):
            net.correlate(a, b, free(f"C_{a}{b}", (dims[a], dims[b])) / 8)
    return net


@st.composite
def parameters(draw: st.DrawFn, net: Network, *, boundary: bool = False, algebraic: bool = False) -> dict[str, Any]:
    """Admissible values for all of a network's parameters, zeros and other special values included.

    With `boundary`, covariances may be singular. With `algebraic`, values may be irrational SymPy numbers.
    """
    structure, values = net._structure, {}
    correlated = {p.name for names in structure.districts for n in names for p in structure.nodes[n].noise.params}
    for name, param in structure.params.items():
        value = _array(draw, param.size, param.complex)
        if param.kind != "free":
            rank = draw(st.integers(0, param.rows)) if boundary and name not in correlated else param.rows
            value = value[:, :rank] @ value[:, :rank].conj().T + np.eye(param.rows) * (rank == param.rows)
            value = np.diag(value.diagonal()) if param.kind == "diagonal" else value
        elif algebraic:
            value = _algebraic(draw, value, param.complex)
        values[name] = param.shaped(value)
    in_noise = {p.name for node in structure.order for p in node.noise.params if p.kind == "free"}
    crossing = {p.name for block in structure.correlations.values() for p in block.params if p.kind == "free"}
    for _ in range(12):
        try:
            net.at(values)
            return values
        except ModelError:
            values |= {name: abs(values[name]) for name in in_noise} | {name: values[name] / 2 for name in crossing}
    return reject()


@st.composite
def queries(draw: st.DrawFn, net: Network) -> Query:
    """Disjoint sets of nodes, the first two not empty."""
    first, second, *rest = draw(st.permutations(sorted(net.nodes)))
    query = Query([first], [second], [])
    for name in rest:
        draw(st.sampled_from([[], query.given, query.given, query.a, query.b])).append(name)
    return query


@st.composite
def cases(draw: st.DrawFn, *, boundary: bool = False, algebraic: bool = False, **features: Any) -> Case:
    """A network, values and a query together. It takes the arguments of `networks` and `parameters`."""
    net = draw(networks(**features))
    return Case(net, draw(parameters(net, boundary=boundary, algebraic=algebraic)), draw(queries(net)))
