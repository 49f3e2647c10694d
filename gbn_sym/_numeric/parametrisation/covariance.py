"""The covariance K in floating point, by two triangular solves. Queries, fits and Fisher matrices all get it here.

K = T Σ T^H with T = (I - A)^-1. Multiplying by T is the forward substitution that the K-recursion does block by block,
and multiplying by its transpose is a back substitution. Each is the derivative of the other, so autograd is given them
as primitives and need not trace their steps. `ImpliedCovariance`, at the end, puts them together.

A matrix is a NumPy array while it is small and a SciPy sparse array otherwise. The helpers here accept both.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol, TypeAlias

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp, defvjp, primitive
from autograd.numpy.numpy_vjps import match_complex
from autograd.tracer import isbox
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from .layout import MatrixLayout

FloatMatrix: TypeAlias = np.ndarray | sparse.csr_array  # dense if it is small, else sparse

_MAX_DENSE_SIZE = 300  # up to this many variables, dense LAPACK beats the overhead of sparse matrices
_MIN_SIZE_BY_PARENTS = 50  # with fewer variables, one solve for them all is quicker than picking out the parents
_ENTRIES_PER_STEP = 5000  # a Python step for each depth pays only if it handles about this many entries


class TriangularSolver(Protocol):
    """Multiplication by T = (I - A)^-1 for one matrix A."""

    def __call__(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """Return T b, or T^T b, for b of shape (size, k)."""


class SparsityPattern:
    """The rows and columns of the entries of a square sparse matrix. No place occurs twice."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int) -> None:
        self.rows = rows
        self.columns = columns
        self.size = size

    def matrix(self, values: np.ndarray) -> FloatMatrix:
        """Return the matrix that has these values at the pattern's places."""
        if self.size > _MAX_DENSE_SIZE:
            return sparse.csr_array((values, (self.rows, self.columns)), shape=(self.size, self.size))
        matrix = np.zeros((self.size, self.size), dtype=values.dtype)
        matrix[self.rows, self.columns] = values
        return matrix

    @property
    def T(self) -> SparsityPattern:
        return SparsityPattern(self.columns, self.rows, self.size)


def dense(matrix: FloatMatrix) -> np.ndarray:
    """Return the matrix as a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def substitution(layout: MatrixLayout, a: np.ndarray) -> TriangularSolver:
    """Return a function that multiplies by T or by its transpose, where `a` holds the layout's edge entries."""
    edges = layout.edges
    if _MIN_SIZE_BY_PARENTS <= layout.size <= _MAX_DENSE_SIZE and 0 < 2 * len(layout.parents) < layout.size:
        return _substitution_by_parents(layout, a)
    minus_A = SparsityPattern(edges.rows, edges.columns, layout.size).matrix(-a)  # the unit diagonal is implied

    def solve(b: np.ndarray, transpose: bool = False) -> np.ndarray:
        if not len(a) or not b.size:
            return b.copy()
        if layout.size <= _MAX_DENSE_SIZE:
            routine = get_lapack_funcs("trtrs", (minus_A, b))
            return routine(minus_A.T, b, lower=False, trans=not transpose, unitdiag=True)[0]
        system = sparse.csr_array(minus_A.T if transpose else minus_A)
        return _solve_sparse(system, np.array(b, dtype=np.result_type(a, b), order="C"), layout.depths, transpose)

    return solve


def _substitution_by_parents(layout: MatrixLayout, a: np.ndarray) -> TriangularSolver:
    """`substitution` where few variables have children, as in a factor model. Only those need a triangular solve."""
    parents, edges = layout.parents, layout.edges
    to_others = np.zeros((layout.size, len(parents)), dtype=a.dtype)
    to_others[edges.rows, parents.searchsorted(edges.columns)] = a
    minus_among = -to_others[parents]
    to_others[parents] = 0

    def solve(b: np.ndarray, transpose: bool = False) -> np.ndarray:
        if not b.size:
            return b.copy()
        routine = get_lapack_funcs("trtrs", (minus_among, b))
        known = b[parents] + to_others.T @ b if transpose else b[parents]
        solved = routine(minus_among.T, known, lower=False, trans=not transpose, unitdiag=True)[0]
        x = b.astype(solved.dtype) if transpose else b + to_others @ solved
        x[parents] = solved
        return x

    return solve


def _solve_sparse(system: sparse.csr_array, x: np.ndarray, depths: np.ndarray, is_upper: bool) -> np.ndarray:
    """Solve (I + system) y = x for a strictly triangular system. x may be overwritten.

    Variables of equal depth do not depend on each other, so a shallow graph is solved one depth at a time.
    """
    if depths.max() * _ENTRIES_PER_STEP > x.size:
        from scipy.sparse.linalg import spsolve_triangular

        # SciPy 1.14 takes only indices of 32 bits here.
        system.indices, system.indptr = system.indices.astype(np.intc), system.indptr.astype(np.intc)
        return spsolve_triangular(system.astype(x.dtype), x, lower=not is_upper, unit_diagonal=True)
    order = np.argsort(depths, kind="stable")
    rows_by_depth = np.split(order, np.flatnonzero(np.diff(depths[order])) + 1)
    if is_upper:
        rows_by_depth.reverse()
    for rows in rows_by_depth[1:]:
        x[rows] -= system[rows] @ x
    return x


@primitive
def multiply(values: np.ndarray, x: np.ndarray, pattern: SparsityPattern) -> np.ndarray:
    """Multiply x by the sparse matrix with these values. autograd can differentiate in both."""
    return pattern.matrix(values) @ x


def _product_on_pattern(left: np.ndarray, right: np.ndarray, pattern: SparsityPattern) -> np.ndarray:
    """Return the entries of left @ right.T at the pattern's places, without forming the product."""
    return anp.sum(left[pattern.rows] * right[pattern.columns], axis=1)


defvjp(
    multiply,
    lambda y, values, x, pattern: lambda g: match_complex(values, _product_on_pattern(g, x, pattern)),
    lambda y, values, x, pattern: lambda g: match_complex(x, multiply(values, g, pattern.T)),
)
defjvp(multiply, "same", "same")


@primitive
def substitute(a: np.ndarray, b: np.ndarray, layout: MatrixLayout, transpose: bool) -> np.ndarray:
    """Return T b, or T^T b, where `a` holds the layout's edge entries. autograd can differentiate in `a` and `b`."""
    return substitution(layout, a)(b, transpose)


def _edge_pattern(layout: MatrixLayout, transpose: bool) -> SparsityPattern:
    pattern = SparsityPattern(layout.edges.rows, layout.edges.columns, layout.size)
    return pattern.T if transpose else pattern


defvjp(
    substitute,
    lambda x, a, b, layout, t: (
        lambda g: match_complex(a, _product_on_pattern(substitute(a, g, layout, not t), x, _edge_pattern(layout, t)))
    ),
    lambda x, a, b, layout, t: lambda g: match_complex(b, substitute(a, g, layout, not t)),
)
defjvp(
    substitute,
    lambda da, x, a, b, layout, t: substitute(a, multiply(da, x, _edge_pattern(layout, t)), layout, t),
    "same",
)


def selector(size: int, positions: np.ndarray, dtype: np.dtype | type = float) -> np.ndarray:
    """Return the columns of the identity matrix at these positions."""
    columns = np.zeros((size, len(positions)), dtype=dtype)
    columns[positions, np.arange(len(positions))] = 1
    return columns


def nonzero_entries(matrix: FloatMatrix, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows, columns and values of the nonzeros in matrix[chosen], without building a sparse matrix."""
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix[chosen].nonzero()
        return rows, columns, matrix[chosen[rows], columns]
    counts = matrix.indptr[chosen + 1] - matrix.indptr[chosen]
    rows = np.repeat(np.arange(len(chosen)), counts)
    places = np.arange(len(rows)) + (matrix.indptr[chosen] - np.cumsum(counts) + counts)[rows]
    kept = matrix.data[places] != 0
    return rows[kept], matrix.indices[places[kept]], matrix.data[places[kept]]


class CovarianceProducts(NamedTuple):
    """The covariance of some chosen variables, with the intermediate products that its derivatives need."""

    weights: np.ndarray  # T^H E, of shape (size, p): the coefficients of the chosen variables on the innovations
    cross: np.ndarray  # T Σ T^H E, of shape (size, p): the covariance of every variable with the chosen ones
    K: np.ndarray  # of shape (p, p): the covariance of the chosen variables


class ImpliedCovariance:
    """The covariance that a network implies for p chosen variables, as a function of its entries.

    It is E^T T Σ T^H E, where E (`selection`) holds the columns of the identity at the chosen positions. The methods
    take the layout's edge entries `a` and the network's entries `v`. autograd can trace both.
    """

    def __init__(self, layout: MatrixLayout, positions: np.ndarray) -> None:
        self.layout = layout
        self.positions = positions
        self.selection = selector(layout.size, positions)
        rows, columns, source = layout.innovations
        off_diagonal = rows != columns
        # The layout holds one triangle of Σ. The entries across the diagonal follow those.
        self.noise_sources = np.concatenate([source, source[off_diagonal]])
        self.noise_pattern = SparsityPattern(
            np.concatenate([rows, columns[off_diagonal]]), np.concatenate([columns, rows[off_diagonal]]), layout.size
        )

    def __call__(self, a: np.ndarray, v: np.ndarray) -> CovarianceProducts:
        solver = self._solver(a, isbox(a) or isbox(v))
        weights = self._weights(solver, a)
        cross = solver(self.noise_times(v, weights))
        return CovarianceProducts(weights, cross, cross[self.positions])

    def weights(self, a: np.ndarray) -> np.ndarray:
        """Return T^H E alone, which takes one solve."""
        return self._weights(self._solver(a, isbox(a)), a)

    def noise_times(self, v: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return Σ x, for x of shape (size, k)."""
        values = v[self.noise_sources]
        if v.dtype.kind == "c":
            stored = len(self.layout.innovations.source)
            values = anp.concatenate([values[:stored], anp.conj(values[stored:])])
        if isbox(values) or isbox(x):
            return multiply(values, x, self.noise_pattern)
        return self.noise_pattern.matrix(values) @ x

    def _weights(self, solver: TriangularSolver, a: np.ndarray) -> np.ndarray:
        if a.dtype.kind == "c":
            return anp.conj(solver(self.selection + 0j, True))
        return solver(self.selection, True)

    def _solver(self, a: np.ndarray, is_traced: bool) -> TriangularSolver:
        if not is_traced:
            return substitution(self.layout, a)  # which builds I - A once for both solves

        def traced(b: np.ndarray, transpose: bool = False) -> np.ndarray:
            return substitute(a, b, self.layout, transpose)

        return traced
