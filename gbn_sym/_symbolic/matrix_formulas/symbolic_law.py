"""The queries in SymPy, entry by entry and within a time limit."""

from __future__ import annotations

from contextlib import AbstractContextManager

import sympy

from gbn_sym._core.expressions.param import Param
from gbn_sym._core.inference.pruned_law import PrunedLaw
from gbn_sym._core.utilities.deadline import deadline

from ..rings.sympy_backend import Symbolic

_ADVICE = (
    "net.formulas() answers in whole matrices for any size, gs.prove_independence decides whether an information is "
    "zero, and numbers for some parameters make it smaller. Use one of those"
)


class SymbolicLaw(PrunedLaw[sympy.Matrix, sympy.Expr]):
    """What `net.symbolic()` returns."""

    _backend: Symbolic

    def _time_limit(self) -> AbstractContextManager[None]:
        return deadline(self._backend.timeout, _ADVICE)

    def _has_noise(self, name: str) -> bool:
        """A noise that is a parameter without a value has full rank generically, so no elimination is needed."""
        noise = self._structure.nodes[name].noise
        return (isinstance(noise, Param) and self._given.get(noise.name) is None) or super()._has_noise(name)
