"""Evaluating a formula in floating point, in a way that autograd can trace."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from functools import reduce
from typing import cast

import autograd.numpy as anp
import numpy as np
import sympy
from autograd.tracer import getval, isbox

from gbn_sym._core.backends.linalg import cholesky, logdet, solve, solve_factored
from gbn_sym._core.backends.numeric import Numeric, common_dtype
from gbn_sym._core.errors import ModelError, SingularError

_FUNCTIONS = {sympy.conjugate: "conj", sympy.re: "real", sympy.im: "imag", sympy.Abs: "abs"}
_FUNCTIONS |= {getattr(sympy, name): name for name in ("log", "exp", "cos", "sin", "tanh")}
_BINARY_OPERATIONS = {sympy.Add: operator.add, sympy.Mul: operator.mul, sympy.Min: anp.minimum, sympy.Max: anp.maximum}
_BINARY_OPERATIONS |= {sympy.MatAdd: operator.add, sympy.HadamardProduct: operator.mul, sympy.Pow: operator.pow}
_ASYMMETRY = 1e-11  # relative to the least variance, the asymmetry that rounding may leave in a covariance
_LEAST_PIVOT = 1e-13  # a Cholesky pivot that is a smaller share of its variance may be rounding
_MAX_CONDITION = 1e14  # beyond this condition number, a solve keeps fewer than two digits
_PHASE_ERROR = 1e-6  # how far rounding may move the sign of a positive complex determinant from 1
_IMAGINARY_ERROR = 1e-5  # the relative imaginary part that rounding may leave in a real result


class FormulaEvaluator:
    """Evaluates formulas at given values of their symbols and sizes. Each subexpression is evaluated once."""

    def __init__(self, symbols: Mapping[sympy.Expr, np.ndarray | int]) -> None:
        self._known, self._ops = cast("dict[sympy.Expr, np.ndarray]", dict(symbols)), Numeric()
        self._products: dict[tuple[sympy.MatrixExpr, ...], np.ndarray] = {}

    def __call__(self, x: sympy.Expr) -> np.ndarray:
        if (value := self._known.get(x)) is None:
            value = self._known[x] = self._value(x)
        return value

    def _value(self, x: sympy.Expr) -> np.ndarray:
        match x:
            case sympy.Identity():
                return np.eye(int(self(x.rows)))
            case sympy.ZeroMatrix():
                return np.zeros([int(self(side)) for side in x.shape])
            case sympy.Transpose():
                return self(x.arg).T
            case sympy.Adjoint():
                return self._ops.conj(self(x.arg)).T
            case sympy.MatMul():
                return self._product(x)
            case sympy.MatPow() if x.exp.is_Integer:
                identity, base = np.eye(len(self(x.base))), self(x.base)
                base = _solve(base, identity) if x.exp < 0 else base
                return reduce(self._ops.matmul, [base] * abs(int(x.exp))) if x.exp else identity
            case sympy.BlockMatrix():
                return self._ops.block([list(map(self, row)) for row in x.blocks.tolist()])
            case sympy.Heaviside():  # from the gradient of a Min or a Max
                return np.heaviside(np.real(getval(self(x.args[0]))), 0.5)
            case sympy.Trace():
                return anp.trace(self(x.arg))
            case sympy.log(args=[sympy.Determinant() as inner]):
                return _logdet(self(inner.arg))
            case sympy.Determinant():
                return anp.linalg.det(self(x.arg))
        if not x.args and x.is_number:
            return cast(np.ndarray, float(x) if x.is_extended_real else complex(x))
        if x.func in _BINARY_OPERATIONS:
            return reduce(_BINARY_OPERATIONS[x.func], map(self, x.args))
        if x.func in _FUNCTIONS:
            return getattr(anp, _FUNCTIONS[x.func])(self(x.args[0]))
        raise ModelError(f"there is no rule to evaluate {str(x)[:80]}")

    def _product(self, x: sympy.MatMul) -> np.ndarray:
        scalars = (self(arg) for arg in x.args if not arg.is_Matrix)
        return reduce(operator.mul, scalars, self._matrix_product(tuple(arg for arg in x.args if arg.is_Matrix)))

    def _matrix_product(self, factors: tuple[sympy.MatrixExpr, ...]) -> np.ndarray:
        """Multiply matrices. An inverse becomes a solve, and products with the same beginning share that work."""
        if len(factors) == 1:
            return self(factors[0])
        if (value := self._products.get(factors)) is None:
            inverses = (k for k, x in enumerate(factors) if isinstance(x, sympy.MatPow) and x.exp == -1)
            k = next(inverses, len(factors) - 1)  # split before the first inverse, or else before the last factor
            if k:
                value = self._ops.matmul(self._matrix_product(factors[:k]), self._matrix_product(factors[k:]))
            else:
                value = _solve(self(factors[0].base), self._matrix_product(factors[1:]))
            self._products[factors] = value
        return value


def _checked_cholesky(matrix: np.ndarray) -> np.ndarray | None:
    """Return the Cholesky factor of a covariance, or None for another invertible matrix. Refuse a singular one."""
    plain = getval(matrix)
    variances, asymmetry = plain.diagonal().real, (plain - plain.conj().T).ravel()
    root = cholesky(plain) if np.vdot(asymmetry, asymmetry).real <= (_ASYMMETRY * variances.min()) ** 2 else None
    if root is not None and (root.diagonal().real ** 2 > _LEAST_PIVOT * variances).all():
        return root
    scale = np.sqrt(abs(plain).max(axis=1, keepdims=True) * abs(plain).max(axis=0))
    if not scale.all() or not np.linalg.cond(plain / scale) < _MAX_CONDITION:
        raise SingularError("a matrix that the formula inverts, or takes the determinant of, is singular here")
    return None


def _solve(matrix: np.ndarray, b: np.ndarray) -> np.ndarray:
    if (root := _checked_cholesky(matrix)) is None:
        return anp.linalg.solve(*common_dtype([matrix, b]))
    return solve(matrix, b) if isbox(matrix) or isbox(b) else solve_factored(root, b)


def _logdet(matrix: np.ndarray) -> np.ndarray:
    if _checked_cholesky(matrix) is not None:
        return logdet(matrix)
    if abs(np.linalg.slogdet(getval(matrix))[0] - 1) > _PHASE_ERROR:
        raise ModelError("a determinant under a logarithm is not positive at these values")
    return anp.linalg.slogdet(matrix)[1]


def as_number(value: np.ndarray) -> float:
    """Return a scalar as a Python number, which is real unless its imaginary part is more than rounding."""
    plain = complex(getval(value))
    value = anp.real(value) if abs(plain.imag) <= _IMAGINARY_ERROR * max(abs(plain), 1) else value
    return cast(float, value.item() if isinstance(value, np.generic | np.ndarray) else value)
