"""Exact values of exp, log and sqrt, and residues for the exponentials and phases of fractions."""

from __future__ import annotations

import math
from collections.abc import Collection
from fractions import Fraction

from .poly import residue
from .strict import Number, require, spend

_STAND_IN = 1_618_033_988_749  # any number is sound; one that no model is likely to hold loses nothing


def exact_value(function: str, t: Number) -> Number:
    """exp, log or sqrt of t, where that is a fraction and the derivative is finite."""
    if function == "sqrt":
        root = Fraction(math.isqrt(max(t.numerator, 0)), math.isqrt(t.denominator))
        require(root and root * root == t, "a square root is not a positive fraction at the point")
        return root
    require(t == (function == "log"), f"{function} has no exact value at the point")
    return 1 - t


def fixed_residues(angles: Collection[Number], exponents: Collection[Number], modulus: int) -> dict[str, Number]:
    """The images of cos, sin and exp of these fractions under one homomorphism.

    All are multiples of h = 1 / scale. As h and ih are linearly independent over the fractions, exp(h) and exp(ih) are
    algebraically independent (Lindemann-Weierstrass). So they may go to any unit and to any point of the circle.
    """
    scale = 1
    for denominator in [x.denominator for numbers in (angles, exponents) for x in numbers]:
        scale = math.lcm(scale, denominator)
        spend(scale.bit_length() * (len(angles) + len(exponents)) // 64)
    require(not exponents or _STAND_IN % modulus, "the modulus gives no residue for an exponential")
    found: dict[str, Number] = {f"exp({x})": pow(_STAND_IN, int(x * scale), modulus) for x in exponents}
    for x in angles:
        t, n = _STAND_IN + 1, abs(int(x * scale))
        c, s = (residue(Fraction(top, 1 + t * t), modulus) for top in (1 - t * t, 2 * t if x > 0 else -2 * t))
        cos: Number = 1
        sin: Number = 0
        spend(n.bit_length() * (1 + n.bit_length() // 1000))
        while n:
            if n % 2:
                cos, sin = (cos * c - sin * s) % modulus, (cos * s + sin * c) % modulus
            c, s, n = (c * c - s * s) % modulus, 2 * c * s % modulus, n // 2
        found |= {f"cos({x})": cos, f"sin({x})": sin}
    return found
