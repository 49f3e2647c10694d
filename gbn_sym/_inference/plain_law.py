"""The queries through the plain recursion in floats."""

from __future__ import annotations

from typing import Any

import numpy as np
from autograd.tracer import getval, isbox

from .._errors import SingularError
from .._model.structure import Nodes, Structure
from .boundary_law import _INFINITE, BoundaryLaw, _Cut
from .law import Law, Variables


class PlainLaw(Law):
    """The plain recursion in floats. It takes nothing out first, so it refuses every change of rank."""

    def mutual_information(self, a: Nodes, b: Nodes, given: Nodes | None = None) -> Any:
        value = super().mutual_information(a, b, given)
        if self._is_traced and getval(value) == np.inf:
            raise SingularError(_INFINITE)
        return value

    mutual_information.__doc__ = Law.mutual_information.__doc__

    @property
    def _is_traced(self) -> bool:
        return any(map(isbox, self._values.values()))

    def _on(self, structure: Structure) -> Law:
        return PlainLaw(structure, self._backend, self._given)

    def _free(self, target: Variables, known: Variables) -> Variables:
        free = super()._free(target, known)
        if len(free) < len(target) and self._is_traced:
            _Cut(BoundaryLaw(self._structure, self._backend, self._values), []).require_steady(known + target)
        return free
