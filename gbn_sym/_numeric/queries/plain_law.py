"""The queries through the plain recursion in floats."""

from __future__ import annotations

import numpy as np
from autograd.tracer import getval, isbox

from gbn_sym._core.errors import SingularError
from gbn_sym._core.inference.backend_law import BackendLaw
from gbn_sym._core.inference.block_operations import Variables
from gbn_sym._core.inference.law import Law
from gbn_sym._core.model.structure import Nodes

from .boundary_law import INFINITE, BoundaryLaw
from .cut_law import CutLaw


class PlainLaw(BackendLaw[np.ndarray, float]):
    """The plain recursion in floats. Unlike `BoundaryLaw`, it refuses a derivative at every change of rank."""

    def mutual_information(self, a: Nodes, b: Nodes, given: Nodes | None = None) -> float:
        value = super().mutual_information(a, b, given)
        if self._is_traced and getval(value) == np.inf:
            raise SingularError(INFINITE)
        return value

    mutual_information.__doc__ = Law.mutual_information.__doc__

    @property
    def _is_traced(self) -> bool:
        return any(map(isbox, self._values.values()))

    def _free(self, target: Variables, known: Variables) -> Variables:
        free = super()._free(target, known)
        if len(free) < len(target) and self._is_traced:
            law = BoundaryLaw(self._structure, self._backend, self._values)
            law._require_steady(CutLaw(law, []), known + target)
        return free
