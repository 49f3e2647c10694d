"""The queries as matrix formulas."""

from __future__ import annotations

from typing import Any

import sympy

from .._backends.formulas import Formulas
from .._errors import ModelError
from .._model.expr import Expr
from .._model.structure import Structure
from .law import Law, Variables


class FormulaLaw(Law):
    """Formulas hold wherever the inverses in them exist. `gs.latex` typesets them."""

    _backend: Any

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure, Formulas(structure), {})  # type: ignore[arg-type]

    @property
    def legend(self) -> dict[Any, Expr]:
        """What each symbol `M_k` in the formulas so far stands for."""
        return dict(self._backend.legend)

    def _on(self, structure: Structure) -> Any:
        raise ModelError("counterfactuals have no matrix formula here; use net.symbolic()")

    def _read(self, given: Any) -> dict[str, Any]:
        return {}

    def _local(self, expr: Expr, rows: str, columns: str | None) -> Any:
        return self._backend.local(expr, rows, columns)

    def _dim(self, name: str) -> Any:
        return self._backend.size(name)

    def _count(self, coordinates: Variables) -> Any:
        return sum(self._dim(name) for name in self._whole(coordinates)[0])

    def _identity(self, name: str) -> Any:
        return sympy.Identity(self._dim(name))

    def _keep_rows(self, kept: list[bool], matrix: Any) -> Any:
        raise ModelError("matrix formulas are about whole nodes, not single coordinates")

    def _minus(self, a: Any, b: Any) -> Any:
        return a - b

    def _value(self, key: Any, value: Any, size: int) -> Any:
        if not isinstance(value, str):
            raise ModelError(f"in a formula, the value of {key!r} is the name of a symbol, such as given={{'y': 'y'}}")
        return sympy.MatrixSymbol(value, self._dim(self._structure.node(key).name), 1)

    def _free(self, target: Variables, known: Variables) -> Variables:
        return [coordinate for coordinate in target if coordinate not in known]
