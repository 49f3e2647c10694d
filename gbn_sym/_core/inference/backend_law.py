"""The law at given values of the parameters, in the arithmetic of a backend."""

from __future__ import annotations

from collections.abc import Mapping

import autograd.numpy as anp
import numpy as np

from ..backends.backend import Backend
from ..backends.numeric import Numeric
from ..data.table import is_pandas
from ..expressions.evaluate import evaluate
from ..expressions.expr import Constant, Expr
from ..expressions.param import Param
from ..model.structure import Coordinate, Structure
from ..utilities.type_aliases import BackendMatrix
from .block_operations import Variables
from .law import Law, M, S


class BackendLaw(Law[M, S]):
    """A `gs.Law` whose blocks of K come from the recursion, on the matrices of one backend."""

    _backend: Backend

    def __init__(self, structure: Structure, backend: Backend, given: Mapping[str, object]) -> None:
        super().__init__(structure, backend)
        self._memo: dict[bytes, BackendMatrix] = {}
        self._values = self._read(given)
        copies = self._values if type(backend) is Numeric else {}
        self._given = {name: copies[name] if name in copies else _snapshot(value) for name, value in given.items()}

    def __getstate__(self) -> tuple[Structure, Backend, Mapping[str, object]]:
        """Only what defines the law goes to another process, and none of its caches."""
        return self._structure, self._backend, self._given

    def __setstate__(self, state: tuple[Structure, Backend, Mapping[str, object]]) -> None:
        BackendLaw.__init__(self, *state)

    def _on(self, structure: Structure) -> Law[M, S]:
        return type(self)(structure, self._backend, self._given)

    def _beside(self, other: Law[M, S]) -> tuple[Law[M, S], Law[M, S]]:
        assert isinstance(other, BackendLaw)
        return self, other if isinstance(self._backend, Numeric) else type(self)(
            other._structure, self._backend, other._given
        )

    def _trace(self, matrix: BackendMatrix, size: int) -> BackendMatrix:
        return anp.real(anp.trace(matrix)) if isinstance(self._backend, Numeric) else super()._trace(matrix, size)

    def _read(self, given: Mapping[str, object]) -> dict[str, BackendMatrix]:
        return {name: self._backend.parameter(p, given.get(name)) for name, p in self._structure.params.items()}

    def _local(self, expr: Expr, rows: str, columns: str | None) -> BackendMatrix:
        if isinstance(expr, Param):
            return self._values[expr.name]
        return evaluate(expr, self._backend, self._values, self._memo)

    def _value(self, key: str | Coordinate, value: object, size: int) -> BackendMatrix:
        return self._backend.parameter(Param(f"given {key}", size, complex=self._structure.complex), value)

    def _identity(self, name: str) -> BackendMatrix:
        return self._backend.constant(Constant(np.eye(self._dim(name))))

    def _minus(self, a: BackendMatrix, b: BackendMatrix) -> BackendMatrix:
        return self._backend.add(a, self._backend.multiply(self._backend.constant(Constant(-1)), b))

    def _keep_rows(self, kept: list[bool], matrix: BackendMatrix) -> BackendMatrix:
        return self._backend.matmul(self._backend.constant(Constant(np.diag(kept))), matrix)

    def _free(self, target: Variables, known: Variables) -> Variables:
        if not target:
            return []
        both = known + target
        return [both[i] for i in self._backend.basis(self._cross(both, both)) if i >= len(known)]


def _snapshot(value: object) -> object:
    """A counterfactual reads the values again later, when the caller may have reused the arrays."""
    if isinstance(value, list | tuple):
        return [_snapshot(item) for item in value]
    return value.copy() if isinstance(value, np.ndarray) or is_pandas(value) else value
