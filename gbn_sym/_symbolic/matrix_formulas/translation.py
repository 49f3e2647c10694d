"""Conversion between polynomials and SymPy's matrix expressions."""

from __future__ import annotations

import operator
from functools import lru_cache, reduce

import sympy
from sympy.tensor.array.expressions.arrayexpr_derivatives import array_derive

from gbn_sym._core.errors import LimitError, ModelError
from gbn_sym._core.limits import FORMULA_SYMBOLS
from gbn_sym._core.utilities.deadline import check_deadline

from .factoring import blocks_of, factored, length
from .polynomial import Bracket, Factor, Letter, MatrixSymbol, Polynomial

_MAX_CANONICAL_LENGTH = 40  # longer formulas are not put in SymPy's canonical order, because that is slow
_derive_scalar = array_derive.dispatch(sympy.Expr)


@array_derive.register(sympy.Expr)
def _refuse_silent_zero(expr: sympy.Expr, x: sympy.Expr) -> sympy.Expr:
    """Raise where SymPy would wrongly treat a function of a determinant or a trace as a constant.

    The registration holds for the whole process, so expressions without a law's symbols are left to SymPy.
    """
    if expr.has(MatrixSymbol) and expr.has(sympy.Determinant, sympy.Trace) and expr.has(x):
        raise ModelError(f"SymPy would give 0 for this derivative in {x}; use law.gradient(formula, {str(x)!r})")
    return _derive_scalar(expr, x)


def to_sympy_within_limit(x: Polynomial) -> sympy.MatrixExpr:
    """Convert a polynomial to SymPy, unless the result would be too long to be of use."""
    if length(x) > FORMULA_SYMBOLS:
        raise LimitError(
            f"the formula would have {length(x):.2g} symbols, past the limit of {FORMULA_SYMBOLS:,}; "
            "ask about fewer or nearer nodes, or use net.at() for numbers"
        )
    return to_sympy(x)


@lru_cache(4096)
def to_sympy(x: Polynomial) -> sympy.MatrixExpr:
    """Convert a polynomial to a matrix expression in factored form."""
    check_deadline()
    if grid := blocks_of(x):
        return sympy.BlockMatrix([list(map(to_sympy, row)) for row in grid])
    if not x:
        return sympy.ZeroMatrix(*x.shape)
    terms = []
    for word, c in factored(x).terms.items():
        matrices = list(map(_factor_to_sympy, word)) or [sympy.Identity(x.shape[0])]
        terms.append(matrices if c == 1 else [c, *matrices])
    if length(x) <= _MAX_CANONICAL_LENGTH:
        return reduce(operator.add, (reduce(operator.mul, factors) for factors in terms))
    products = [sympy.MatMul(*factors) if len(factors) > 1 else factors[0] for factors in terms]
    return sympy.MatAdd(*products) if len(products) > 1 else products[0]


def _factor_to_sympy(factor: Factor) -> sympy.MatrixExpr:
    if isinstance(factor, Bracket):
        return sympy.Inverse(to_sympy(factor.inner)) if factor.inverted else to_sympy(factor.inner)
    if not isinstance(factor, Letter):
        return to_sympy(Polynomial.of([factor]))
    if factor.conjugated:
        return factor.symbol.adjoint() if factor.transposed else factor.symbol.conjugate()
    return factor.symbol.T if factor.transposed else factor.symbol


class FromSympy:
    """Converts matrix expressions to polynomials. A subexpression that occurs many times is converted once."""

    def __init__(self, is_complex: bool) -> None:
        self._is_complex = is_complex
        self._known: dict[sympy.MatrixExpr, Polynomial] = {}

    def __call__(self, x: sympy.MatrixExpr) -> Polynomial:
        if x not in self._known:
            self._known[x] = self._read(x)
        return self._known[x]

    def _read(self, x: sympy.MatrixExpr) -> Polynomial:
        match x:
            case sympy.MatrixSymbol():
                return Polynomial.of([Letter(x, self._is_complex)])
            case sympy.ZeroMatrix():
                return Polynomial([], x.shape)
            case sympy.Identity():
                return Polynomial.of([], x.rows)
            case sympy.MatAdd():
                return reduce(operator.add, map(self, x.args))
            case sympy.MatMul():
                scalar, matrices = x.as_coeff_matrices()
                if not scalar.has(sympy.MatrixSymbol):
                    return reduce(operator.matmul, map(self, matrices)).times(scalar)
            case sympy.Transpose() | sympy.Adjoint():
                return self(x.arg).flipped(True, isinstance(x, sympy.Adjoint))
            case sympy.MatPow() if x.exp.is_Integer:
                base = self(x.base).inverse() if x.exp < 0 else self(x.base)
                return reduce(operator.matmul, [base] * abs(int(x.exp)), Polynomial.of([], x.rows))
            case sympy.BlockMatrix():
                return Polynomial.block([list(map(self, row)) for row in x.blocks.tolist()])
        raise ModelError(f"there is no rule for the gradient of {str(x)[:80]}")
