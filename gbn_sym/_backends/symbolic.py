"""SymPy matrices whose entries are expressions in one symbol for each real coordinate."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from .._errors import ModelError
from .._model.expr import Expr, exact_number
from .._model.params import Param
from .field import FieldBackend
from .ratios import Field, Ratio

_FUNCTIONS = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "phase": lambda x: sympy.cos(x) + sympy.I * sympy.sin(x),
}
_expressions = np.frompyfunc(Ratio.expression, 1, 1)


class Symbolic(FieldBackend):
    """Results are SymPy matrices. A parameter with no value given becomes symbols named as its coordinates."""

    def __init__(self) -> None:
        self._field = Field()
        self._ratios = np.frompyfunc(self._field.of, 1, 1)
        self._functions: dict[bytes, str] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Symbolic, ()

    @property
    def unit(self) -> Ratio:
        return self._field.of(sympy.I)

    def scalar(self, value: Fraction) -> Ratio:
        return self._field.of(sympy.Rational(value))

    def conjugate(self, x: Ratio) -> Ratio:
        return self._field.conjugate(x)

    def log(self, x: Ratio) -> Any:
        return sympy.log(x.factored())

    def log_pi(self, times: int) -> Any:
        return sympy.log(times * sympy.pi)

    def parameter(self, param: Param, value: Any) -> Any:
        if value is None:
            symbols = np.array([sympy.Symbol(label) for label in param.labels], dtype=object)
            return self._ratios(param.from_coordinates(symbols, sympy.I))
        given = np.array(value, dtype=object)
        if not any(isinstance(x, sympy.Basic) and not x.is_Number for x in given.flat):
            return super().parameter(param, value)
        exact = np.frompyfunc(lambda x: x if isinstance(x, sympy.Basic) else sympy.Rational(exact_number(x)), 1, 1)
        return self._ratios(exact(param.as_matrix(given)))

    def apply(self, expr: Expr, args: Sequence[Any]) -> Any:
        if expr.op == "reciprocal":
            return super().apply(expr, args)
        inputs = list(map(_expressions, args))
        if expr.op != "call":
            return self._ratios(np.frompyfunc(_FUNCTIONS[expr.op], 1, 1)(inputs[0]))
        name = self._functions.setdefault(expr.key, f"f{len(self._functions) + 1}")
        symbols = sorted({s for array in inputs for x in array.flat for s in x.free_symbols}, key=str)
        if not symbols:
            raise ModelError("a Python function has no exact value; leave its parameters symbolic")
        result = np.empty(expr.size, dtype=object)
        for i, j in np.ndindex(expr.size):
            parts = [sympy.Function(f"{name}{part}[{i},{j}]")(*symbols) for part in ("", "_im")]
            result[i, j] = parts[0] + sympy.I * parts[1] if expr.complex else parts[0]
        return self._ratios(result)

    def result(self, a: Any, vector: bool = False) -> Any:
        return sympy.Matrix(*a.shape, list(_expressions(a).flat))
