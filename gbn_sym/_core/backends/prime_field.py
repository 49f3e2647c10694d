"""Matrices of residues modulo a prime."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING

from ..errors import ModelError, count
from .field_backend import FieldBackend

if TYPE_CHECKING:
    import flint


class PrimeField(FieldBackend):
    """Residues modulo a prime. There is no logarithm, so no entropy or information.

    Args:
        prime: The modulus, below 2**64.

    Returns:
        A backend whose queries return NumPy arrays of `flint.nmod`.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y")
    >>> int(net.at(backend=gs.backends.PrimeField(7)).cov("x", given="y").item())  # 1/5
    3
    """

    def __init__(self, prime: int = 2**61 - 1) -> None:
        import flint

        self.prime = count("the modulus", prime, 2)
        if prime >= 2**64 or not flint.fmpz(prime).is_prime():
            raise ModelError(f"the modulus {prime} is not a prime below 2**64")
        self._residue = flint.nmod

    def scalar(self, value: Fraction) -> flint.nmod:
        if value.denominator % self.prime == 0:
            raise ModelError(f"the constant {value} has no residue modulo {self.prime}")
        return self._residue(value.numerator, self.prime) / value.denominator
