"""Matrices of fractions."""

from __future__ import annotations

import math
from fractions import Fraction

from .field_backend import FieldBackend


class Rationals(FieldBackend):
    """Exact fractions. Only the logarithm in an entropy or an information is rounded.

    It takes no arguments. Queries return NumPy arrays of `fractions.Fraction`.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y")
    >>> net.at(backend=gs.backends.Rationals()).cov("x", given="y").item()
    Fraction(1, 5)
    """

    def scalar(self, value: Fraction) -> Fraction:
        return value

    def log(self, x: Fraction) -> float:
        return math.log(x.numerator) - math.log(x.denominator)
