"""Matrices of fractions."""

from __future__ import annotations

import math
from fractions import Fraction

from .field_backend import FieldBackend


class Rationals(FieldBackend):
    """Exact fractions. Only the logarithm in an entropy or an information is rounded."""

    def scalar(self, value: Fraction) -> Fraction:
        return value

    def log(self, x: Fraction) -> float:
        return math.log(x.numerator) - math.log(x.denominator)
