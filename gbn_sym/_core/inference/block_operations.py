"""What the block operations of `Law` need from a backend, and the parts of them that several laws share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

import numpy as np

from ..backends.backend import Backend
from ..errors import SingularError, listing
from ..expressions.expr import Constant
from ..model.structure import Structure
from ..recursion import BlockAlgebra
from ..utilities.type_aliases import BackendMatrix
from .arguments import Variables

Evidence: TypeAlias = list[tuple[Variables, BackendMatrix]]  # a column for each given node or coordinate

# Evidence agrees with a noiseless relation if it is off by at most this many standard deviations. A variance is
# accurate to about 1e-16, so a standard deviation to about 1e-8.
EVIDENCE_TOLERANCE = 1e-7
_MAX_CULPRITS = 60  # finding which variables determine another takes a rank test for each, so longer lists stay whole


class QueryAlgebra(BlockAlgebra[BackendMatrix], Protocol):
    """The operations that the queries need in addition to those of the recursion. `Backend` describes each."""

    def block(self, grid: Sequence[Sequence[BackendMatrix]]) -> BackendMatrix: ...

    def take(self, a: BackendMatrix, rows: Sequence[int], columns: Sequence[int]) -> BackendMatrix: ...

    def zeros(self, rows: int, columns: int) -> BackendMatrix: ...

    def solve(self, covariance: BackendMatrix, b: BackendMatrix) -> BackendMatrix: ...

    def logdet(self, covariance: BackendMatrix) -> BackendMatrix: ...

    def log_pi(self, times: int) -> BackendMatrix: ...

    def result(self, a: BackendMatrix, vector: bool = False) -> BackendMatrix: ...


def identity(backend: Backend, size: int) -> BackendMatrix:
    return backend.constant(Constant(np.eye(size)))


def subtract(backend: Backend, a: BackendMatrix, b: BackendMatrix) -> BackendMatrix:
    """Return a - b. A backend has no subtraction of its own."""
    return backend.add(a, backend.multiply(backend.constant(Constant(-1)), b))


def keep_rows(backend: Backend, kept: list[bool], matrix: BackendMatrix) -> BackendMatrix:
    """Return the matrix with zeros in the rows that are not kept."""
    return backend.matmul(backend.constant(Constant(np.diag(kept))), matrix)


def no_density_error(
    structure: Structure, target: Variables, known: Variables, undetermined: Callable[[Variables, Variables], Variables]
) -> SingularError:
    """Explain why the target has no density given `known`: which variables are functions of which others.

    `undetermined` is the law's rank test, `Law._undetermined`.
    """
    independent = set(undetermined(target, known))
    determined = [c for c in target if c not in independent]
    ancestors = structure.ancestors(name for name, _ in determined)
    noiseless = [n.name for n in structure.order if n.name in ancestors and n.noise.is_zero and not n.known]
    basis = undetermined(known, []) + [c for c in target if c in independent]
    if len(basis) <= _MAX_CULPRITS:
        basis = [c for c in basis if undetermined(determined, [other for other in basis if other != c])]
    others = listing(map(structure.label, basis))
    return SingularError(
        f"the covariance is singular, so there is no density: {listing(map(structure.label, determined))} "
        + (f"is fixed exactly by {others}" if others else "has no variance")
        + (f" (noiseless: {listing(noiseless)})" if noiseless else "")
    )
