"""SymPy matrices whose entries are expressions in one symbol for each real coordinate."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from .._errors import ModelError
from .._model.expr import Constant, Expr
from .._model.params import Param
from .field import FieldBackend

_expand = np.frompyfunc(sympy.expand, 1, 1)
_FUNCTIONS = {
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "reciprocal": lambda x: 1 / x,
    "phase": lambda x: sympy.exp(sympy.I * x),
}


class Symbolic(FieldBackend):
    unit = sympy.I

    def __init__(self) -> None:
        super().__init__()
        self._functions: dict[bytes, str] = {}

    def scalar(self, value: Fraction) -> Any:
        return sympy.Rational(value.numerator, value.denominator)

    def conjugate(self, x: Any) -> Any:
        return x.xreplace({sympy.I: -sympy.I})  # every symbol stands for a real coordinate

    def parameter(self, param: Param, value: Any) -> Any:
        if value is None:
            symbols = np.array([sympy.Symbol(label) for label in param.labels], dtype=object)
            return param.from_coordinates(symbols, sympy.I)
        given = np.array(value, dtype=object)
        if not any(isinstance(x, sympy.Basic) and x.free_symbols for x in given.flat):
            return super().parameter(param, value)
        exact = np.frompyfunc(lambda x: x if isinstance(x, sympy.Basic) else self.constant(Constant(x)).item(), 1, 1)
        return exact(param.as_matrix(given))

    def matmul(self, a: Any, b: Any) -> Any:
        product = np.dot(a, b)
        # Multiplying out a ratio of polynomials is slow and helps nobody; `result` cancels it instead.
        return product if any(map(_has_denominator, product.flat)) else _expand(product)

    def apply(self, expr: Expr, args: Sequence[Any]) -> Any:
        if expr.op != "call":
            return np.frompyfunc(_FUNCTIONS[expr.op], 1, 1)(args[0])
        name = self._functions.setdefault(expr.key, f"f{len(self._functions) + 1}")
        inputs = sorted({s for arg in args for x in arg.flat for s in x.free_symbols}, key=str)
        if not inputs:
            raise ModelError("a Python function has no exact value; leave its parameters symbolic")
        result = self.zeros(*expr.size)
        for i, j in np.ndindex(expr.size):
            parts = [sympy.Function(f"{name}{part}[{i},{j}]")(*inputs) for part in ("", "_im")]
            result[i, j] = parts[0] + sympy.I * parts[1] if expr.complex else parts[0]
        return result

    def basis(self, covariance: Any) -> Sequence[int]:
        (matrix,), _ = _domain_matrices(covariance)
        return list(matrix.rref_den()[2])

    def solve(self, covariance: Any, b: Any) -> Any:
        (left, right), restore = _domain_matrices(covariance, b)
        numerator, denominator = left.solve_den(right)
        solution = numerator.to_Matrix() / numerator.domain.to_sympy(denominator)
        return np.array(solution.xreplace(restore), dtype=object)

    def logdet(self, covariance: Any) -> Any:
        (matrix,), restore = _domain_matrices(covariance)
        return sympy.log(sympy.factor(matrix.domain.to_sympy(matrix.det())).xreplace(restore))

    def log_pi(self, times: int) -> Any:
        return sympy.log(times * sympy.pi)

    def result(self, a: Any, vector: bool = False) -> Any:
        return sympy.Matrix(*a.shape, [_tidy(x) for x in a.flat])


def _has_denominator(x: Any) -> bool:
    return any(power.exp.is_negative for power in x.atoms(sympy.Pow))


def _tidy(x: Any) -> Any:
    if not _has_denominator(x):
        return sympy.expand(x)
    (matrix,), restore = _domain_matrices(np.array([[x]], dtype=object))
    return matrix.to_Matrix()[0].xreplace(restore)


def _domain_matrices(*arrays: np.ndarray) -> tuple[list[Any], dict[Any, Any]]:
    """Matrices over one polynomial ring or its fractions, and the substitution that restores their functions."""
    entries = [x for array in arrays for x in array.flat]
    hidden: dict[Any, Any] = {}
    restore: dict[Any, Any] = {}
    for term in sorted({f for x in entries for f in x.atoms(sympy.Function)}, key=str):
        # exp(2x) and exp(-x) are powers of one generator, so that phases cancel.
        power, rest = term.args[0].as_coeff_Mul() if isinstance(term, sympy.exp) else (sympy.S.One, None)
        base, power = (sympy.exp(rest), power) if rest is not None and power.is_Integer else (term, 1)
        if base not in hidden:
            hidden[base] = sympy.Dummy()
            restore[hidden[base]] = base
        hidden[term] = hidden[base] ** power
    entries = [x.xreplace(hidden) for x in entries]
    if any(not power.exp.is_Integer for x in entries for power in x.atoms(sympy.Pow)):
        domain = sympy.EX
    else:
        symbols = sorted({s for x in entries for s in x.free_symbols}, key=str)
        domain = sympy.QQ_I if any(x.has(sympy.I) for x in entries) else sympy.QQ
        if symbols:
            domain = domain.frac_field(*symbols) if any(map(_has_denominator, entries)) else domain.poly_ring(*symbols)
    cells = iter(map(domain.from_sympy, entries))
    return [DomainMatrix([[next(cells) for _ in row] for row in a], a.shape, domain) for a in arrays], restore
