"""The information between whole nodes of a small graph with large matrices, with its gradient in closed form.

It is a sum of terms ± logdet K_SS, each in a graph that is cut at what is given. With U = (I - A)^-H on the columns S,

    d logdet K_SS = 2 Re tr(K_SS^-1 U^H dA K_·S) + tr(K_SS^-1 U^H dΣ U)
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Mapping
from functools import reduce
from typing import NamedTuple, TypeAlias

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp_argnum, defvjp_argnum, primitive
from autograd.tracer import getval, isbox

from gbn_sym._core.backends.linalg import cholesky, solve_factored
from gbn_sym._core.expressions.expr import Constant, Expr
from gbn_sym._core.inference.conditioning_sets import linked, upstream
from gbn_sym._core.model.cache import Slot
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.recursion import Recursion, adjoint
from gbn_sym._core.utilities.parallel import SMALL_MATRIX, one_blas_thread

from .sparse_loglik import is_traced_twice

Block: TypeAlias = np.ndarray | float  # a number stands for that multiple of the identity
_SAFE = 1e-5  # the share of each variance that must be left, as in the dense law
_LEAST = 0.02  # a smaller difference of logarithms has lost digits
_PLANS = Slot["dict[tuple[frozenset[str], ...], _InformationPlan]"]("plans of informations")


class _Products:
    """Both terms of an information take many of the same products."""

    def __init__(self) -> None:
        self._known: dict[tuple[object, ...], tuple[Block, ...]] = {}

    def _once(self, name: str, step: Callable[..., Block], *args: Block) -> Block:
        key = (name, *map(id, args))
        if key not in self._known:
            self._known[key] = step(*args), *args  # which keeps their ids in use
        return self._known[key][0]

    def add(self, a: Block, b: Block) -> Block:
        if isinstance(a, float) == isinstance(b, float):
            return a + b
        return self.add(b, a) if isinstance(a, float) else a + b * np.eye(len(a))

    def matmul(self, a: Block, b: Block) -> Block:
        if isinstance(a, float):
            return b if a == 1 else a * b
        return self.matmul(b, a) if isinstance(b, float) else self._once("product", np.dot, a, b)

    def transpose(self, a: Block) -> Block:
        return a if isinstance(a, float) else self._once("transpose", np.ndarray.transpose, a)

    def conj(self, a: Block) -> Block:
        return self._once("conjugate", np.conj, a) if isinstance(a, np.ndarray) and a.dtype.kind == "c" else a


class _SignedLogdet(NamedTuple):
    """± logdet K_SS, with the nodes that S descends from numbered parents first."""

    sign: int
    dims: dict[int, int]  # of the nodes of S
    edges: list[dict[int, Expr]]
    noises: dict[tuple[int, int], Expr]


class _InformationPlan(NamedTuple):
    terms: list[_SignedLogdet]
    multiples: dict[bytes, float]  # the constants that are multiples of the identity
    others: dict[bytes, Expr]


def block_information(
    structure: Structure,
    local: Callable[[Expr], np.ndarray],
    a: frozenset[str],
    b: frozenset[str],
    given: frozenset[str],
) -> float | None:
    """logdet K_A|C - logdet K_A|BC; None where that would be inexact, or needs a second derivative."""
    plans = structure.cache.get(_PLANS) or structure.cache.put(_PLANS, {})
    if (plan := plans.get((a, b, given))) is None:
        plan = plans[a, b, given] = _plan(structure, a, b, given)
    matrices = {key: local(x) for key, x in plan.others.items()}
    traced = {key: x for key, x in matrices.items() if isbox(x)}
    if any(map(is_traced_twice, traced.values())):
        return None
    blocks: dict[bytes, Block] = {**matrices, **plan.multiples, **{key: getval(x) for key, x in traced.items()}}
    ops, total, gradients = _Products(), 0.0, dict[bytes, np.ndarray]()
    with one_blas_thread(sum(plan.terms[0].dims.values()) < SMALL_MATRIX):
        for term in plan.terms:
            if (found := _logdet(term, ops, blocks, traced)) is None:
                return None
            total += term.sign * found[0]
            for key, gradient in found[1]:
                gradients[key] = gradients[key] + gradient if key in gradients else gradient
    if total < _LEAST:
        return None
    slopes = [g if traced[key].dtype.kind == "c" else g.real for key, g in gradients.items()]
    return _with_slopes(total, slopes, *(traced[key] for key in gradients))


def _plan(structure: Structure, a: frozenset[str], b: frozenset[str], given: frozenset[str]) -> _InformationPlan:
    """From the side that leaves less to condition on."""
    ways = (list(_terms(structure, x, y, given)) for x, y in ((a, b), (b, a)))
    terms = min(ways, key=lambda way: (len(way), sum(sum(term.dims.values()) for term in way)))
    used = {x.key: x for term in terms for row in term.edges for x in row.values()}
    used |= {x.key: x for term in terms for x in term.noises.values()}
    squares = [x for x in used.values() if isinstance(x, Constant) and x.rows == x.columns]
    multiples = {x.key: float(c) for x in squares if (x.data == (c := x.data[0, 0].real) * np.eye(x.rows)).all()}
    return _InformationPlan(terms, multiples, {key: x for key, x in used.items() if key not in multiples})


def _terms(
    structure: Structure, a: frozenset[str], b: frozenset[str], given: frozenset[str]
) -> Iterator[_SignedLogdet]:
    for sign, known in ((1, given), (-1, given | b)):
        relevant = linked(structure, a, known, known)
        yield _term(structure, sign, [*relevant, *sorted(a)], known)
        if relevant:
            yield _term(structure, -sign, relevant, known)


def _term(structure: Structure, sign: int, names: list[str], given: frozenset[str]) -> _SignedLogdet:
    nodes = [structure.nodes[name] for name in upstream(structure, names, given)]
    at = {node.name: j for j, node in enumerate(nodes)}
    edges = [{at[p]: x for p, x in node.parents.items() if p not in given} for node in nodes]
    noises = {(j, j): node.noise for j, node in enumerate(nodes) if not node.noise.is_zero}
    noises |= {(at[a], at[b]): x for (a, b), x in structure.correlations.items() if a in at and b in at}
    return _SignedLogdet(sign, {at[name]: structure.nodes[name].dim for name in names}, edges, noises)


def _logdet(
    term: _SignedLogdet, ops: _Products, blocks: Mapping[bytes, Block], traced: Container[bytes]
) -> tuple[float, list[tuple[bytes, np.ndarray]]] | None:
    """Its value, and the signed gradient in each use of a traced matrix, in autograd's convention."""
    sign, dims, edges, noises = term
    innovations: list[dict[int, Block]] = [{} for _ in edges]
    for (j, k), x in noises.items():
        innovations[j][k] = blocks[x.key]
        if j != k:
            innovations[k][j] = adjoint(ops, blocks[x.key])
    recursion = Recursion[Block](ops, [{i: blocks[x.key] for i, x in row.items()} for row in edges], innovations)
    size = sum(dims.values())
    columns: list[Block] = [1.0] if len(dims) == 1 else [*np.split(np.eye(size), np.cumsum([*dims.values()])[:-1])]
    U = recursion.pull_back(dict(zip(dims, columns)))
    sources = recursion.noise_times(U)
    K = recursion.propagate(sources, {i for row in edges for i, x in row.items() if x.key in traced})

    def dense(x: Block) -> np.ndarray:
        return x * np.eye(size) if isinstance(x, float) else x

    if not sources:
        return None
    root = cholesky(joint := dense(reduce(ops.add, (ops.matmul(adjoint(ops, U[j]), x) for j, x in sources.items()))))
    if root is None or not ((pivots := root.diagonal().real ** 2) > _SAFE * joint.diagonal().real).all():
        return None
    uses = [(x.key, j, K[i], 2) for j, row in enumerate(edges) for i, x in row.items() if x.key in traced and i in K]
    uses += [(x.key, j, U[k], 1 + (j != k)) for (j, k), x in noises.items() if x.key in traced]
    solved = {j: solve_factored(root, dense(adjoint(ops, U[j]))) for j in {j for _, j, _, _ in uses}}
    gradients = [(key, sign * times * dense(ops.matmul(other, solved[j])).T) for key, j, other, times in uses]
    return float(np.log(pivots).sum()), gradients


@primitive
def _with_slopes(value: float, slopes: list[np.ndarray], *matrices: np.ndarray) -> float:
    return np.float64(value)


defvjp_argnum(_with_slopes, lambda k, value, args, kwargs: lambda g: g * args[1][k - 2])
defjvp_argnum(_with_slopes, lambda k, change, value, args, kwargs: anp.real(anp.sum(args[1][k - 2] * change)))
