"""The law at given parameter values, in the arithmetic of any backend."""

from __future__ import annotations

from collections.abc import Mapping

import autograd.numpy as anp
import numpy as np

from ..backends.backend import Backend
from ..backends.numeric import Numeric
from ..expressions.evaluate import evaluate
from ..expressions.expr import Expr
from ..expressions.param import Param
from ..model.structure import Coordinate, Structure
from ..utilities.labelled import is_pandas
from ..utilities.type_aliases import BackendMatrix
from .arguments import Variables
from .block_operations import identity, keep_rows, subtract
from .law import Law, M, S


class BackendLaw(Law[M, S]):
    """A `gs.Law` whose blocks of K come from the recursion, on the matrices of one backend."""

    _backend: Backend

    def __init__(self, structure: Structure, backend: Backend, given: Mapping[str, object]) -> None:
        super().__init__(structure, backend)
        self._memo: dict[bytes, BackendMatrix] = {}
        self._values = {name: backend.parameter(p, given.get(name)) for name, p in self._structure.params.items()}
        copies = self._values if type(backend) is Numeric else {}  # that backend has copied the arrays already
        self._given = {name: copies[name] if name in copies else snapshot(value) for name, value in given.items()}

    def __getstate__(self) -> tuple[Structure, Backend, Mapping[str, object]]:
        """Pickle only what defines the law, and none of its caches."""
        return self._structure, self._backend, self._given

    def __setstate__(self, state: tuple[Structure, Backend, Mapping[str, object]]) -> None:
        BackendLaw.__init__(self, *state)

    def _for_network(self, structure: Structure) -> Law[M, S]:
        return type(self)(structure, self._backend, self._given)

    def _comparable_with(self, other: Law[M, S]) -> tuple[Law[M, S], Law[M, S]]:
        if isinstance(self._backend, Numeric):
            return self, other
        # An exact backend has its own ring, so the other law's values are read again into this one's.
        assert isinstance(other, BackendLaw)
        return self, type(self)(other._structure, self._backend, other._given)

    def _trace(self, matrix: BackendMatrix, size: int) -> BackendMatrix:
        return anp.real(anp.trace(matrix)) if isinstance(self._backend, Numeric) else super()._trace(matrix, size)

    def _matrix_of(self, expr: Expr, rows: str, columns: str | None) -> BackendMatrix:
        if isinstance(expr, Param):
            return self._values[expr.name]
        return evaluate(expr, self._backend, self._values, self._memo)

    def _given_column(self, key: str | Coordinate, value: object, size: int) -> BackendMatrix:
        return self._backend.parameter(Param(f"given {key}", size, complex=self._structure.complex), value)

    def _identity(self, name: str) -> BackendMatrix:
        return identity(self._backend, self._dim(name))

    def _minus(self, a: BackendMatrix, b: BackendMatrix) -> BackendMatrix:
        return subtract(self._backend, a, b)

    def _keep_rows(self, kept: list[bool], matrix: BackendMatrix) -> BackendMatrix:
        return keep_rows(self._backend, kept, matrix)

    def _undetermined(self, target: Variables, known: Variables) -> Variables:
        if not target:
            return []
        both = known + target
        return [both[i] for i in self._backend.basis(self._block(both, both)) if i >= len(known)]


def snapshot(value: object) -> object:
    """Copy a user's value, because a counterfactual reads it again later, when the array may have been reused."""
    if isinstance(value, list | tuple):
        return [snapshot(item) for item in value]
    return value.copy() if isinstance(value, np.ndarray) or is_pandas(value) else value
