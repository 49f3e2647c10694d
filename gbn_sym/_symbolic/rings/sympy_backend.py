"""The backend that answers queries with SymPy matrices, in one symbol for each real coordinate.

During a query, a matrix is a NumPy array of `RationalFunction`s. It becomes a SymPy matrix only in `result`.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy

from gbn_sym._core.backends.field_backend import FieldBackend
from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.exact import as_sympy, has_symbols, without_floats
from gbn_sym._core.expressions.expr import STATIONARY, Constant, Expr
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.limits import QUERY_SECONDS
from gbn_sym._core.utilities.deadline import checked_seconds

from .expression_field import ExpressionField
from .rational_function import RationalFunction

_FUNCTIONS = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "phase": lambda x: sympy.cos(x) + sympy.I * sympy.sin(x),
}


class Symbolic(FieldBackend):
    """Results are SymPy matrices. A parameter with no value given becomes symbols named as its coordinates.

    `net.symbolic(params)` is short for `net.at(params, backend=Symbolic())`.

    Args:
        timeout: The seconds after which a query raises `gs.LimitError`.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y")
    >>> net.at(backend=gs.backends.Symbolic()).cov("x", given="y")
    Matrix([[1/(b**2 + 1)]])
    """

    def __init__(self, timeout: float = QUERY_SECONDS) -> None:
        self.timeout = checked_seconds(timeout)
        self._field = ExpressionField()
        self._to_field = np.frompyfunc(self._field.read, 1, 1)
        self._to_expressions = np.frompyfunc(self._field.expression, 1, 1)
        self._functions: dict[bytes, str] = {}  # the name given to each Python function

    def __reduce__(self) -> tuple[type[Symbolic], tuple[float]]:
        return Symbolic, (self.timeout,)

    @property
    def unit(self) -> RationalFunction:
        return self._field.read(sympy.I)

    def scalar(self, value: Fraction) -> RationalFunction:
        return self._field.of(value)

    def conjugate(self, x: RationalFunction) -> RationalFunction:
        return self._field.conjugate(x)

    def log(self, x: RationalFunction) -> sympy.Expr:
        return sympy.log(self._field.factored(x))

    def log_pi(self, times: int) -> sympy.Expr:
        return sympy.log(times * sympy.pi)

    def constant(self, value: Constant) -> np.ndarray:
        if value.irrational is None:
            return super().constant(value)
        return self._to_field(as_sympy(*value.parts))

    def parameter(self, param: Param, value: object) -> np.ndarray:
        """The matrix of a parameter: symbols if `value` is None, and otherwise the value, which may hold symbols."""
        symbols = [sympy.Symbol(label) for label in param.labels]
        if value is None or param.complex:
            self._field.declare_real(symbols)
        if value is None:
            return self._to_field(param.from_coordinates(np.array(symbols, dtype=object), sympy.I))
        given = np.array(value, dtype=object)
        if not has_symbols(given):
            return super().parameter(param, value)
        entries = np.frompyfunc(_exact_entry, 1, 1)(param.as_matrix(given))
        for (i, j), x in np.ndenumerate(entries):
            if not param.complex or (param.kind != "free" and i == j):
                self._declare_real(param, x)
        matrix = self._to_field(entries)
        if param.kind != "free" and (matrix != self.conj(matrix).T).any():
            raise ModelError(f"the value of parameter {param.name!r} is not symmetric (Hermitian)")
        if param.kind == "diagonal" and np.triu(entries != 0, 1).any():
            raise ModelError(f"the value of parameter {param.name!r} is not diagonal")
        if param.kind != "free" and any(x.is_negative for x in entries.diagonal()):
            raise ModelError(f"the value of parameter {param.name!r} has a negative variance")
        return matrix

    def _declare_real(self, param: Param, x: sympy.Expr) -> None:
        """Record that x is real, or raise an error if it is not. A symbol without assumptions counts as real."""
        self._field.declare_real([symbol for symbol in x.free_symbols if symbol.is_complex is None])
        seems_complex = x.has(sympy.I) or any(s.is_complex and not s.is_real for s in x.free_symbols)
        if not seems_complex:
            self._field.declare_real(x.atoms(sympy.Function, sympy.Pow))
        elif self._field.read(x) != self.conjugate(self._field.read(x)):
            raise ModelError(f"the value {x} of parameter {param.name!r} is complex, but it must be real")

    def apply(self, expr: Expr, args: Sequence[np.ndarray]) -> np.ndarray:
        """Apply an elementwise function, a reciprocal, a stationary moment or a Python function to its arguments."""
        if expr.op in ("reciprocal", *STATIONARY):
            return super().apply(expr, args)
        inputs = list(map(self._to_expressions, args))
        if expr.op == "call":
            return self._to_field(self._unknown_function(expr, inputs))
        result = np.frompyfunc(_FUNCTIONS[expr.op], 1, 1)(inputs[0])
        if expr.args[0].complex:
            return self._to_field(result)
        for x in result.flat:
            if x.is_finite is False or (not expr.complex and x.is_number and not x.is_real):
                raise ModelError(f"{expr!r} is not a real number at these values")
            # The root or logarithm of a real parameter is real wherever the model is defined.
            self._field.declare_real(x.atoms(sympy.Function, sympy.Pow))
        return self._to_field(result)

    def _unknown_function(self, expr: Expr, inputs: list[np.ndarray]) -> np.ndarray:
        """The result of a Python function, as undefined SymPy functions of the symbols in its arguments."""
        name = self._functions.setdefault(expr.key, f"f{len(self._functions) + 1}")
        symbols = sorted({s for array in inputs for x in array.flat for s in x.free_symbols}, key=str)
        if not symbols:
            raise ModelError("a Python function has no exact value; leave its parameters symbolic")
        result = np.empty(expr.size, dtype=object)
        for i, j in np.ndindex(expr.size):
            parts = [sympy.Function(f"{name}{part}[{i},{j}]")(*symbols) for part in ("", "_im")]
            self._field.declare_real(parts)
            result[i, j] = parts[0] + sympy.I * parts[1] if expr.complex else parts[0]
        return result

    def result(self, a: np.ndarray, vector: bool = False) -> sympy.Matrix:
        return sympy.Matrix(*a.shape, [sympy.S.Zero if x.vanishes else self._field.expression(x) for x in a.flat])


def _exact_entry(x: object) -> sympy.Expr:
    """An entry of a given value as a SymPy expression, with each float replaced by an exact fraction."""
    return without_floats(x) if isinstance(x, sympy.Basic) else as_sympy(*Constant(x).parts).item()
