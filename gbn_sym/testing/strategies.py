"""Hypothesis strategies. Every choice shrinks towards few scalar nodes, plain edges and small values."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple, TypedDict, Unpack

import numpy as np
from hypothesis import reject
from hypothesis import strategies as st

from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.builders import matrix
from gbn_sym._core.expressions.exact import as_sympy, exact_parts
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.param import Covariance, Param, Shaped
from gbn_sym._front.api.network import Network

# Quarters are exact in floating point and as decimals, so both sides see the very same model.
_NUMBERS = st.sampled_from([1.0, -1.0, 0.5, -0.5, 0.25, 0.75, -0.75, 1.25, -1.25, 0.0])


class Query(NamedTuple):
    """A question about the nodes `a` and `b`, conditional on the nodes `given`.

    >>> import gbn_sym as gs
    >>> gs.testing.Query(["x"], ["y"], given=[])
    Query(a=['x'], b=['y'], given=[])
    """

    a: list[str]
    b: list[str]
    given: list[str]


class Case(NamedTuple):
    """A network `net`, admissible values `params` and a `query`: the arguments of most checks.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y")
    >>> gs.testing.check_query(*gs.testing.Case(net, {"b": 0.5}, gs.testing.Query(["x"], ["y"], [])))
    'dependent'
    """

    net: Network
    params: dict[str, Shaped]
    query: Query


class _Features(TypedDict, total=False):
    max_nodes: int
    max_dim: int
    tied: bool
    low_rank: bool
    singular: bool
    hidden: bool
    correlated: bool
    offsets: bool
    complex: bool | None


def _array(draw: st.DrawFn, size: tuple[int, int], is_complex: bool) -> np.ndarray:
    """Draw a matrix of small numbers that are exact in floating point."""
    real = np.reshape([draw(_NUMBERS) for _ in range(size[0] * size[1])], size)
    return real + 1j * _array(draw, size, False) if is_complex else real


def _algebraic(draw: st.DrawFn, value: np.ndarray, is_complex: bool) -> np.ndarray:
    """Scale the rows and columns of a matrix by surds or roots of unity, sometimes after reducing it to rank one."""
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
    """Random networks of two or more nodes.

    Args:
        max_nodes, max_dim: the most nodes, and the largest dimension of one.
        tied, low_rank, singular, hidden, correlated, offsets: whether to allow shared parameters, edges of rank one,
            singular noise, hidden nodes, correlated innovations and intercepts.
        complex: whether the networks are complex; None draws both kinds.

    Returns:
        A Hypothesis strategy.

    >>> import gbn_sym as gs
    >>> from hypothesis import find
    >>> len(find(gs.testing.networks(), lambda net: True).nodes)
    2
    """
    is_complex = draw(st.booleans()) if complex is None else complex
    dims = {
        f"v{k}": dim for k, dim in enumerate(draw(st.lists(st.integers(1, max_dim), min_size=2, max_size=max_nodes)))
    }
    shared: dict[int | tuple[int, int], Param] = {}
    edge_kinds, noise_kinds = ["free", "fixed", "partly fixed", "factored"], ["fixed", "free", "diagonal"]
    if tied:
        edge_kinds.append("tied")
        noise_kinds.append("tied")
    if low_rank:
        edge_kinds.append("low rank")
    if singular:
        noise_kinds += ["zero", "rank one"]

    def free(name: str, size: tuple[int, int]) -> Param:
        return Param(name, size, complex=is_complex)

    def edge(name: str, size: tuple[int, int]) -> Expr:
        kind = draw(st.sampled_from(edge_kinds))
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

    def noise(name: str, dim: int) -> tuple[Expr | int, bool]:
        """An innovation covariance, and whether it is at least the identity."""
        kind = draw(st.sampled_from(noise_kinds))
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
        covariance, has_full_rank = noise(name, dim)
        if has_full_rank:
            noisy.append(name)
        is_hidden = hidden and k + 1 < len(dims) and draw(st.sampled_from([False, False, True]))
        offset = free(f"c_{name}", (dim, 1)) if offsets and draw(st.sampled_from([False, False, True])) else None
        nodes[name] = dim, parents, covariance, is_hidden, offset
    net = Network(complex=is_complex)
    for name in draw(st.permutations(list(nodes))):
        net.add_node(name, *nodes[name])
    if not correlated:
        return net
    for a, b in combinations(noisy, 2):
        if draw(st.sampled_from([False, False, False, True])):
            net.correlate(a, b, free(f"C_{a}{b}", (dims[a], dims[b])) / 8)
    return net


@st.composite
def parameters(draw: st.DrawFn, net: Network, *, boundary: bool = False, algebraic: bool = False) -> dict[str, Shaped]:
    """Admissible values for all of a network's parameters, zeros and other special values included.

    Args:
        net: the model.
        boundary: whether covariances may be singular.
        algebraic: whether values may be irrational SymPy numbers.

    Returns:
        A Hypothesis strategy for dicts of values by name.

    >>> import gbn_sym as gs
    >>> from hypothesis import find
    >>> net = gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y")
    >>> find(gs.testing.parameters(net), lambda values: values["b"] < 0)
    {'b': -1.0}
    """
    structure, values = net._structure, dict[str, Shaped]()
    correlated = {p.name for names in structure.districts for n in names for p in structure.nodes[n].noise.params}
    for name, param in structure.params.items():
        value = _array(draw, param.size, param.complex)
        if param.kind != "free":
            rank = draw(st.integers(0, param.rows)) if boundary and name not in correlated else param.rows
            value = value[:, :rank] @ value[:, :rank].conj().T
            if rank == param.rows:
                value += np.eye(rank)
            value = np.diag(value.diagonal()) if param.kind == "diagonal" else value
        elif algebraic:
            value = _algebraic(draw, value, param.complex)
        values[name] = param.shaped(value)
    in_noise = {p.name for node in structure.order for p in node.noise.params if p.kind == "free"}
    crossing = {p.name for block in structure.correlations.values() for p in block.params if p.kind == "free"}
    # Shrink the correlations and make the variances positive until the noise covariance is admissible.
    for _ in range(12):
        try:
            net.at(values)
            return values
        except ModelError:
            values |= {name: np.abs(values[name]) for name in in_noise} | {name: values[name] / 2 for name in crossing}
    return reject()


@st.composite
def queries(draw: st.DrawFn, net: Network) -> Query:
    """Queries on disjoint sets of nodes, the first two not empty.

    Args:
        net: a model of two or more nodes.

    Returns:
        A Hypothesis strategy for `Query`.

    >>> import gbn_sym as gs
    >>> from hypothesis import find
    >>> find(gs.testing.queries(gs.parse_model("dag { a -> b }")), lambda query: True)
    Query(a=['a'], b=['b'], given=[])
    """
    first, second, *rest = draw(st.permutations(sorted(net.nodes)))
    query = Query([first], [second], [])
    for name in rest:
        draw(st.sampled_from([[], query.given, query.given, query.a, query.b])).append(name)
    return query


@st.composite
def cases(draw: st.DrawFn, *, boundary: bool = False, algebraic: bool = False, **features: Unpack[_Features]) -> Case:
    """A network, values and a query together.

    Args:
        boundary, algebraic: as for `parameters`.
        features: the arguments of `networks`.

    Returns:
        A Hypothesis strategy for `Case`.

    >>> import gbn_sym as gs
    >>> from hypothesis import given, settings
    >>> @settings(max_examples=3, deadline=None, derandomize=True)
    ... @given(gs.testing.cases(max_nodes=3))
    ... def test(case):
    ...     gs.testing.check_recursion(case.net, case.params)
    >>> test()
    """
    net = draw(networks(**features))
    return Case(net, draw(parameters(net, boundary=boundary, algebraic=algebraic)), draw(queries(net)))
