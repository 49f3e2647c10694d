"""The recursion's two sweeps on whole float matrices, as autograd primitives.

K = T Σ T^H with T = (I - A)^-1. Applying T is the forward substitution that the recursion does block by block,
and its derivative is the same substitution run backwards.
"""

from __future__ import annotations

from typing import Protocol, TypeAlias

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp, defvjp, primitive
from autograd.numpy.numpy_vjps import match_complex
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from .layout import Layout

FloatMatrix: TypeAlias = np.ndarray | sparse.csr_array  # dense if it is small, else sparse

_DENSE = 300  # coordinates up to which dense LAPACK beats the overhead of sparse matrices


class Transfer(Protocol):
    def __call__(self, b: np.ndarray, transpose: bool = False) -> np.ndarray:
        """T b, or T^T b, for b of shape (size, k)."""


class Pattern:
    """Where the entries of a square sparse matrix sit. No place occurs twice."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int) -> None:
        self.rows = rows
        self.columns = columns
        self.size = size

    def matrix(self, values: np.ndarray) -> FloatMatrix:
        if self.size > _DENSE:
            return sparse.csr_array((values, (self.rows, self.columns)), shape=(self.size, self.size))
        matrix = np.zeros((self.size, self.size), dtype=values.dtype)
        matrix[self.rows, self.columns] = values
        return matrix

    @property
    def T(self) -> Pattern:
        return Pattern(self.columns, self.rows, self.size)


def dense(matrix: FloatMatrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def substitution(layout: Layout, a: np.ndarray) -> Transfer:
    """A function of (B, transpose) that gives T B or T^T B, by the quickest route for this graph."""
    edges = layout.edges
    matrix = Pattern(edges.rows, edges.columns, layout.size).matrix(-a)

    def apply(b: np.ndarray, transpose: bool = False) -> np.ndarray:
        if not len(a) or not b.size:
            return b.copy()
        if layout.size <= _DENSE:
            routine = get_lapack_funcs("trtrs", (matrix, b))
            return routine(matrix.T, b, lower=False, trans=not transpose, unitdiag=True)[0]
        system = sparse.csr_array(matrix.T if transpose else matrix)
        levels = layout.levels
        x = np.array(b, dtype=np.result_type(a, b), order="C")
        if levels.max() * 5000 > b.size:  # deep and thin: a Python step for each level would dominate
            from scipy.sparse.linalg import spsolve_triangular

            # SciPy 1.14 takes only indices of 32 bits here.
            system.indices, system.indptr = system.indices.astype(np.intc), system.indptr.astype(np.intc)
            return spsolve_triangular(system.astype(x.dtype), x, lower=not transpose, unit_diagonal=True)
        order = np.argsort(levels, kind="stable")
        steps = np.split(order, np.flatnonzero(np.diff(levels[order])) + 1)
        for rows in steps[-2::-1] if transpose else steps[1:]:
            x[rows] -= system[rows] @ x
        return x

    return apply


@primitive
def multiply(values: np.ndarray, x: np.ndarray, pattern: Pattern) -> np.ndarray:
    """The sparse matrix with these values, times x."""
    return pattern.matrix(values) @ x


def _on_pattern(left: np.ndarray, right: np.ndarray, pattern: Pattern) -> np.ndarray:
    return anp.sum(left[pattern.rows] * right[pattern.columns], axis=1)


defvjp(
    multiply,
    lambda y, values, x, pattern: lambda g: match_complex(values, _on_pattern(g, x, pattern)),
    lambda y, values, x, pattern: lambda g: match_complex(x, multiply(values, g, pattern.T)),
)
defjvp(multiply, "same", "same")


@primitive
def substitute(a: np.ndarray, b: np.ndarray, layout: Layout, transpose: bool) -> np.ndarray:
    """T b, or T^T b, where `a` holds the layout's edge entries."""
    return substitution(layout, a)(b, transpose)


def _edges(layout: Layout, transpose: bool) -> Pattern:
    pattern = Pattern(layout.edges.rows, layout.edges.columns, layout.size)
    return pattern.T if transpose else pattern


defvjp(
    substitute,
    lambda x, a, b, layout, t: (
        lambda g: match_complex(a, _on_pattern(substitute(a, g, layout, not t), x, _edges(layout, t)))
    ),
    lambda x, a, b, layout, t: lambda g: match_complex(b, substitute(a, g, layout, not t)),
)
defjvp(substitute, lambda da, x, a, b, layout, t: substitute(a, multiply(da, x, _edges(layout, t)), layout, t), "same")


def selector(size: int, positions: np.ndarray, dtype: np.dtype | type = float) -> np.ndarray:
    """The columns of the identity at these positions."""
    columns = np.zeros((size, len(positions)), dtype=dtype)
    columns[positions, np.arange(len(positions))] = 1
    return columns
