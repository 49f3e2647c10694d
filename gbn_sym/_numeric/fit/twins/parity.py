"""Linear equations modulo 2, and the equations that say how an expression changes when parameters are negated.

Each unknown is a bit that says whether something is negated. A *parity* is a sum of unknowns, stored as a Python
integer with one bit for each; its lowest bit is the constant 1.

For example, `a * b` has the parity a + b, since it changes sign if exactly one factor does. `1 - a * b * r` keeps or
changes its sign as a whole only if both terms do the same, which is the equation a + b + r = 0.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gbn_sym._core.expressions.expr import STATIONARY, Constant, Expr
from gbn_sym._core.expressions.floats import Floats

ONE = 1  # the parity of something that is always negated


def unknown(number: int) -> int:
    """The parity that consists of one unknown."""
    return 2 << number


class ParityEquations:
    """Equations `parity = 0` in row echelon form. The first `size` unknowns are the caller's."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._rows: dict[int, int] = {}  # by their highest bit

    def new_unknown(self) -> int:
        self._size += 1
        return unknown(self._size - 1)

    def reduce(self, parity: int) -> int:
        """The same parity in terms of the unknowns that are still free. It is 0 or `ONE` if the equations decide it."""
        free = 0
        while parity > ONE:
            top = 1 << (parity.bit_length() - 1)
            if top in self._rows:
                parity ^= self._rows[top]
            else:
                parity, free = parity ^ top, free | top
        return free | parity

    def require(self, parity: int) -> None:
        """Add the equation, unless the earlier ones already decide this parity one way or the other."""
        if (row := self.reduce(parity)) > ONE:
            self._rows[1 << (row.bit_length() - 1)] = row

    def value(self, parity: int) -> int:
        """In the solution whose free unknowns are all zero."""
        return self.reduce(parity) & ONE


class SignedTerm:
    """A nonzero scalar of which only the parity is known. The integer 0 stands for zero."""

    def __init__(self, parity: int, equations: ParityEquations) -> None:
        self.parity = parity
        self._equations = equations

    def __add__(self, other: SignedTerm | int) -> SignedTerm:
        if isinstance(other, SignedTerm):
            self._equations.require(self.parity ^ other.parity)
        return self

    def __mul__(self, other: SignedTerm | int) -> SignedTerm | int:
        return SignedTerm(self.parity ^ other.parity, self._equations) if isinstance(other, SignedTerm) else 0

    __radd__ = __add__
    __rmul__ = __mul__


class ParityArithmetic(Floats):
    """Evaluates real expressions on arrays of terms, and adds to `equations` what their sums and functions need."""

    def __init__(self, equations: ParityEquations) -> None:
        self._equations = equations

    def terms(self, parities: np.ndarray) -> np.ndarray:
        """An array of terms, with zero where the parity is None."""
        return np.frompyfunc(lambda p: 0 if p is None else SignedTerm(p, self._equations), 1, 1)(parities)

    def constant(self, value: Constant) -> np.ndarray:
        return self.terms(np.where(value.data != 0, np.array(0, dtype=object), np.array(None)))

    def apply(self, expr: Expr, args: Sequence[np.ndarray]) -> np.ndarray:
        parities = np.zeros(expr.size, dtype=object)
        if expr.op in STATIONARY:  # a stationary law follows the signs of its variables, whatever they are
            for place in np.ndindex(expr.size):
                parities[place] = self._equations.new_unknown()
            return self.terms(parities)
        if len(args) == 1 and args[0].shape == expr.size == (1, 1):
            with np.errstate(all="ignore"):
                right, left = (Floats().apply(expr, [np.array([[x]])]).item() for x in (_PROBE, -_PROBE))
            if left == -right:
                return args[0]
            if left == right:
                return self.terms(parities)
        for term in (term for arg in args for term in arg.flat if isinstance(term, SignedTerm)):
            self._equations.require(term.parity)
        return self.terms(parities)


_PROBE = 0.37  # any ordinary number shows whether a function is odd or even; the caller confirms what follows from it
