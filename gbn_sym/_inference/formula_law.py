"""The queries as matrix formulas."""

from __future__ import annotations

from typing import NoReturn

import sympy

from .._backends.formulas import Formulas, Size
from .._errors import ModelError
from .._model.expr import Expr
from .._model.structure import Coordinate, Structure
from .law import Law, Variables


class FormulaLaw(Law[sympy.MatrixExpr, sympy.Expr]):
    """What `net.formulas()` returns: a `gs.Law` in SymPy's matrix symbols, of symbolic size.

    Formulas are about whole nodes, and hold wherever the inverses in them exist. `gs.latex` typesets them.
    The value of a given node is the name of a symbol, as in `mean("x", given={"y": "y"})`.

    Attributes:
        legend: The expression that each symbol `M_k` stands for.

    >>> import gbn_sym as gs
    >>> net = gs.Network()
    >>> net.add_node("x", 3, noise=gs.Covariance("P", 3))
    >>> net.add_node("y", 2, parents={"x": gs.Param("H", (2, 3))}, noise=gs.Covariance("R", 2))
    >>> net.formulas().cov("y")
    H*P*H.T + R
    """

    _backend: Formulas

    def __init__(self, structure: Structure) -> None:
        super().__init__(structure, Formulas(structure.given_inputs))

    @property
    def legend(self) -> dict[sympy.MatrixSymbol, Expr]:
        """What each symbol `M_k` in the formulas so far stands for."""
        return dict(self._backend.legend)

    def _on(self, structure: Structure) -> NoReturn:
        raise ModelError("counterfactuals have no matrix formula here; use net.symbolic()")

    def _local(self, expr: Expr, rows: str, columns: str | None) -> sympy.MatrixExpr:
        return self._backend.local(expr, rows, columns)

    def _dim(self, name: str) -> Size:
        return self._backend.size(name)

    def _count(self, coordinates: Variables) -> Size:
        return sum(self._dim(name) for name in self._whole(coordinates)[0])

    def _identity(self, name: str) -> sympy.MatrixExpr:
        return sympy.Identity(self._dim(name))

    def _keep_rows(self, kept: list[bool], matrix: sympy.MatrixExpr) -> NoReturn:
        raise ModelError("matrix formulas are about whole nodes, not single coordinates")

    def _minus(self, a: sympy.MatrixExpr, b: sympy.MatrixExpr) -> sympy.MatrixExpr:
        return a - b

    def _value(self, key: str | Coordinate, value: object, size: int) -> sympy.MatrixExpr:
        if not isinstance(value, str):
            raise ModelError(f"in a formula, the value of {key!r} is the name of a symbol, such as given={{'y': 'y'}}")
        return sympy.MatrixSymbol(value, self._dim(self._structure.node(key).name), 1)

    def _free(self, target: Variables, known: Variables) -> Variables:
        return [coordinate for coordinate in target if coordinate not in known]
