"""The exact value of a number that a user wrote: a fraction, or a SymPy number where it is irrational."""

from __future__ import annotations

import numbers
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, SupportsComplex, SupportsFloat

import numpy as np

from ..limits import RADICAND

if TYPE_CHECKING:
    import sympy


def exact_number(x: SupportsFloat) -> Fraction:
    """Convert a real number to a fraction. A float counts as its shortest decimal, so 0.1 is 1/10."""
    if isinstance(x, numbers.Rational):
        return Fraction(int(x.numerator), int(x.denominator))
    return Fraction(x if isinstance(x, Decimal) else repr(float(x)))


def exact_parts(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the exact real and imaginary parts of a matrix."""
    return np.frompyfunc(_split, 1, 2)(matrix)


def _split(x: SupportsComplex) -> tuple[Fraction | sympy.Expr, Fraction | sympy.Expr]:
    if isinstance(x, numbers.Real | Decimal):
        return exact_number(x), Fraction(0)
    if hasattr(x, "as_real_imag"):
        real, imag = (part.expand() for part in without_floats(x).as_real_imag())
        return (exact_number(real) if real.is_Rational else real), (exact_number(imag) if imag.is_Rational else imag)
    return exact_number(complex(x).real), exact_number(complex(x).imag)


def has_symbols(value: object) -> bool:
    """Tell whether any entry is a SymPy expression with free symbols."""
    return any(getattr(x, "free_symbols", None) for x in np.array(value, dtype=object).flat)


def without_floats(x: sympy.Expr) -> sympy.Expr:
    """Replace each float in a SymPy expression by its shortest decimal, as a rational number."""
    import sympy

    return x.xreplace({number: sympy.Rational(exact_number(number)) for number in x.atoms(sympy.Float)})


def as_sympy(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """Join exact real and imaginary parts into one array of SymPy numbers."""
    import sympy

    def join(a: Fraction | sympy.Expr, b: Fraction | sympy.Expr) -> sympy.Expr:
        a, b = (sympy.Rational(x) if isinstance(x, Fraction) else x for x in (a, b))
        return a + sympy.I * b

    return np.frompyfunc(join, 2, 1)(real, imag)


def is_small_radicand(x: Fraction) -> bool:
    """Tell whether this number is small enough for proofs to treat its square root exactly."""
    return 0 < x.numerator * x.denominator <= RADICAND


def by_square_root(parts: tuple[np.ndarray, np.ndarray]) -> dict[int, np.ndarray] | None:
    """Write a matrix as the sum of sqrt(n) M_n with rational M_n, or return None if it is no such sum.

    The matrix, and each M_n in the result, is given by its real and imaginary parts.
    """
    import sympy

    stacked = np.stack(parts)
    coefficients: dict[int, np.ndarray] = {}
    for place, x in np.ndenumerate(stacked):
        terms = sympy.radsimp(x).expand().as_coefficients_dict() if isinstance(x, sympy.Expr) else {sympy.S.One: x}
        for root, coefficient in terms.items():
            square = root**2
            if not square.is_Integer or root != sympy.sqrt(square):
                return None
            if int(square) not in coefficients:
                coefficients[int(square)] = np.full(stacked.shape, Fraction(0), dtype=object)
            coefficients[int(square)][place] = exact_number(coefficient)
    return dict(sorted(coefficients.items()))
