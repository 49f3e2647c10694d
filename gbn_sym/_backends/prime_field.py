"""Matrices of residues modulo a prime."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from .._errors import ModelError, count
from .field_backend import FieldBackend


class PrimeField(FieldBackend):
    """Residues modulo a prime below 2**64, as `flint.nmod`."""

    def __init__(self, prime: int = 2**61 - 1) -> None:
        import flint

        self.prime = count("the modulus", prime, 2)
        if prime >= 2**64 or not flint.fmpz(prime).is_prime():
            raise ModelError(f"the modulus {prime} is not a prime below 2**64")
        self._residue = flint.nmod

    def scalar(self, value: Fraction) -> Any:
        if value.denominator % self.prime == 0:
            raise ModelError(f"the constant {value} has no residue modulo {self.prime}")
        return self._residue(value.numerator, self.prime) / value.denominator
