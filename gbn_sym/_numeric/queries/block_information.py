"""The mutual information between whole nodes of a small graph of large matrices, with its gradient in closed form.

By the chain rule for determinants, logdet K_A|C = logdet K_SS - logdet K_CC, where S joins A and C. So an information
is a sum of at most four terms ± logdet K_SS. Each is taken in the graph that is cut at what is given (see
`_core/inference/conditioning_sets.py`). With U the columns S of (I - A)^-H, for the edge matrix A,

    d logdet K_SS = 2 Re tr(K_SS^-1 U^H dA K_·S) + tr(K_SS^-1 U^H dΣ U).

For example, let y = H x + noise of covariance R. Cutting at x leaves y with its noise alone, so the information is made
of the two terms logdet K_yy - logdet R.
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
from gbn_sym._core.inference.conditioning_sets import connected_nodes, cut_ancestors
from gbn_sym._core.model.structure import Slot, Structure
from gbn_sym._core.recursion import Recursion, adjoint
from gbn_sym._core.utilities.parallel import SMALL_MATRIX, one_blas_thread

from .dense_law import SAFE_SHARE, is_traced_twice

Block: TypeAlias = np.ndarray | float  # a number stands for that multiple of the identity
_LEAST_DIFFERENCE = 0.02  # a smaller difference of log-determinants has lost too many digits
_PLANS = Slot["dict[tuple[frozenset[str], ...], _InformationPlan]"]("plans of informations")


class _CachedAlgebra:
    """The recursion's operations on blocks, with a cache, since the terms of an information share many products."""

    def __init__(self) -> None:
        self._results: dict[tuple[object, ...], tuple[Block, ...]] = {}

    def _cached(self, name: str, step: Callable[..., Block], *args: Block) -> Block:
        key = (name, *map(id, args))
        if key not in self._results:
            self._results[key] = step(*args), *args  # holding the arguments keeps their ids from being reused
        return self._results[key][0]

    def add(self, a: Block, b: Block) -> Block:
        if isinstance(a, float) == isinstance(b, float):
            return a + b
        return self.add(b, a) if isinstance(a, float) else a + b * np.eye(len(a))

    def matmul(self, a: Block, b: Block) -> Block:
        if isinstance(a, float):
            return b if a == 1 else a * b
        return self.matmul(b, a) if isinstance(b, float) else self._cached("product", np.dot, a, b)

    def transpose(self, a: Block) -> Block:
        return a if isinstance(a, float) else self._cached("transpose", np.ndarray.transpose, a)

    def conj(self, a: Block) -> Block:
        return self._cached("conjugate", np.conj, a) if isinstance(a, np.ndarray) and a.dtype.kind == "c" else a


class _SignedLogdet(NamedTuple):
    """One term ± logdet K_SS, with the edges and noises of the ancestors of S, which are numbered parents first."""

    sign: int
    dims: dict[int, int]  # the dimension of each node of S
    edges: list[dict[int, Expr]]
    noises: dict[tuple[int, int], Expr]


class _InformationPlan(NamedTuple):
    """What an information needs that depends on the graph alone. It is cached on the network."""

    terms: list[_SignedLogdet]
    multiples: dict[bytes, float]  # by key, the constants that are multiples of the identity
    others: dict[bytes, Expr]  # by key, every other expression that the terms use


def block_information(
    structure: Structure,
    matrix_of: Callable[[Expr], np.ndarray],
    a: frozenset[str],
    b: frozenset[str],
    given: frozenset[str],
) -> float | None:
    """Return logdet K_A|C - logdet K_A|BC, or None if that would lose digits or a second derivative is wanted."""
    plans = structure.cache.get(_PLANS) or structure.cache.put(_PLANS, {})
    if (plan := plans.get((a, b, given))) is None:
        plan = plans[a, b, given] = _plan(structure, a, b, given)
    matrices = {key: matrix_of(x) for key, x in plan.others.items()}
    traced = {key: x for key, x in matrices.items() if isbox(x)}
    if any(map(is_traced_twice, traced.values())):
        return None
    blocks: dict[bytes, Block] = {**matrices, **plan.multiples, **{key: getval(x) for key, x in traced.items()}}
    ops, total, gradients = _CachedAlgebra(), 0.0, dict[bytes, np.ndarray]()
    with one_blas_thread(sum(plan.terms[0].dims.values()) < SMALL_MATRIX):
        for term in plan.terms:
            if (result := _logdet_with_gradients(term, ops, blocks, traced)) is None:
                return None
            logdet, own_gradients = result
            total += term.sign * logdet
            for key, gradient in own_gradients:
                gradients[key] = gradients[key] + gradient if key in gradients else gradient
    if total < _LEAST_DIFFERENCE:
        return None
    derivatives = [g if traced[key].dtype.kind == "c" else g.real for key, g in gradients.items()]
    return _with_gradients(total, derivatives, *(traced[key] for key in gradients))


def _plan(structure: Structure, a: frozenset[str], b: frozenset[str], given: frozenset[str]) -> _InformationPlan:
    """Plan the information from whichever side needs fewer and smaller determinants."""
    ways = (list(_terms(structure, x, y, given)) for x, y in ((a, b), (b, a)))
    terms = min(ways, key=lambda way: (len(way), sum(sum(term.dims.values()) for term in way)))
    used = {x.key: x for term in terms for row in term.edges for x in row.values()}
    used |= {x.key: x for term in terms for x in term.noises.values()}
    multiples = {}
    for key, x in used.items():
        if isinstance(x, Constant) and x.rows == x.columns:
            factor = float(x.data[0, 0].real)
            if (x.data == factor * np.eye(x.rows)).all():
                multiples[key] = factor
    return _InformationPlan(terms, multiples, {key: x for key, x in used.items() if key not in multiples})


def _terms(
    structure: Structure, a: frozenset[str], b: frozenset[str], given: frozenset[str]
) -> Iterator[_SignedLogdet]:
    """Yield the terms of logdet K_A|C - logdet K_A|BC, without the given nodes that are not connected to A."""
    for sign, known in ((1, given), (-1, given | b)):
        relevant = connected_nodes(structure, a, known, known)
        yield _term(structure, sign, [*relevant, *sorted(a)], known)
        if relevant:
            yield _term(structure, -sign, relevant, known)


def _term(structure: Structure, sign: int, names: list[str], given: frozenset[str]) -> _SignedLogdet:
    """Return the term for the covariance of these nodes, in the graph that is cut at the given ones."""
    nodes = [structure.nodes[name] for name in cut_ancestors(structure, names, given)]
    index = {node.name: j for j, node in enumerate(nodes)}
    edges = [{index[p]: x for p, x in node.parents.items() if p not in given} for node in nodes]
    noises = {(j, j): node.noise for j, node in enumerate(nodes) if not node.noise.is_zero}
    noises |= {(index[a], index[b]): x for (a, b), x in structure.correlations.items() if a in index and b in index}
    return _SignedLogdet(sign, {index[name]: structure.nodes[name].dim for name in names}, edges, noises)


def _logdet_with_gradients(
    term: _SignedLogdet, ops: _CachedAlgebra, blocks: Mapping[bytes, Block], traced: Container[bytes]
) -> tuple[float, list[tuple[bytes, np.ndarray]]] | None:
    """Return a term's log-determinant, and its signed gradient for each use of a traced matrix.

    The gradients are in autograd's convention. The result is None if the covariance is nearly singular.
    """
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
    joint = dense(reduce(ops.add, (ops.matmul(adjoint(ops, U[j]), x) for j, x in sources.items())))
    root = cholesky(joint)
    if root is None:
        return None
    pivots = root.diagonal().real ** 2
    if not (pivots > SAFE_SHARE * joint.diagonal().real).all():
        return None
    # Each use of a traced matrix has its key, its row node, the other factor in the differential, and a multiplicity.
    uses = [(x.key, j, K[i], 2) for j, row in enumerate(edges) for i, x in row.items() if x.key in traced and i in K]
    uses += [(x.key, j, U[k], 1 if j == k else 2) for (j, k), x in noises.items() if x.key in traced]
    solved = {j: solve_factored(root, dense(adjoint(ops, U[j]))) for j in {j for _, j, _, _ in uses}}
    gradients = [(key, sign * times * dense(ops.matmul(other, solved[j])).T) for key, j, other, times in uses]
    return float(np.log(pivots).sum()), gradients


@primitive
def _with_gradients(value: float, derivatives: list[np.ndarray], *matrices: np.ndarray) -> float:
    """Return the value as a function of the matrices, whose gradients autograd is to take from `derivatives`."""
    return np.float64(value)


defvjp_argnum(_with_gradients, lambda k, value, args, kwargs: lambda g: g * args[1][k - 2])
defjvp_argnum(_with_gradients, lambda k, change, value, args, kwargs: anp.real(anp.sum(args[1][k - 2] * change)))
