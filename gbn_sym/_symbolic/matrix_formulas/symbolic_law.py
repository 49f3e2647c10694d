"""The queries in SymPy, entry by entry, within a time."""

from __future__ import annotations

from contextlib import AbstractContextManager

import sympy

from gbn_sym._core.expressions.param import Param
from gbn_sym._core.inference.screened_law import ScreenedLaw
from gbn_sym._core.utilities.deadline import deadline

from ..rings.sympy_backend import Symbolic

_ADVICE = (
    "net.formulas() answers in whole matrices for any size, gs.prove_independence decides whether an information is "
    "zero, and numbers for some parameters make it smaller. Use one of those"
)


class SymbolicLaw(ScreenedLaw[sympy.Matrix, sympy.Expr]):
    _backend: Symbolic

    def _clock(self) -> AbstractContextManager[None]:
        return deadline(self._backend.timeout, _ADVICE)

    def _has_noise(self, name: str) -> bool:
        noise = self._structure.nodes[name].noise
        return (isinstance(noise, Param) and self._given.get(noise.name) is None) or super()._has_noise(name)
