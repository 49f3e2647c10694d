"""The queries by the K-recursion itself in floats, which is what `backend=gs.backends.Numeric()` selects."""

from __future__ import annotations

import numpy as np
from autograd.tracer import getval, isbox

from gbn_sym._core.errors import SingularError
from gbn_sym._core.inference.arguments import Variables
from gbn_sym._core.inference.backend_law import BackendLaw
from gbn_sym._core.inference.law import Law
from gbn_sym._core.model.structure import Nodes

from .boundary_derivatives import INFINITE, Neighbourhood
from .cut_law import CutLaw
from .dense_law import DenseLaw


class PlainLaw(BackendLaw[np.ndarray, float]):
    """A `BackendLaw` in floats. Unlike `NumericLaw`, it refuses a derivative at every change of rank."""

    def mutual_information(self, a: Nodes, b: Nodes, given: Nodes | None = None) -> float:
        value = super().mutual_information(a, b, given)
        if self._is_traced and getval(value) == np.inf:
            raise SingularError(INFINITE)
        return value

    mutual_information.__doc__ = Law.mutual_information.__doc__

    @property
    def _is_traced(self) -> bool:
        return any(map(isbox, self._values.values()))

    def _undetermined(self, target: Variables, known: Variables) -> Variables:
        kept = super()._undetermined(target, known)
        if len(kept) < len(target) and self._is_traced:
            cut = CutLaw(DenseLaw(self._structure, self._values), [])
            Neighbourhood(self._structure, self._values).require_constant_rank(cut, known + target)
        return kept
