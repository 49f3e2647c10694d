"""Backends for `net.at(params, backend=...)`, and the protocol for writing your own."""

from ._core.backends.backend import Backend
from ._core.backends.field_backend import FieldBackend
from ._core.backends.numeric import Numeric
from ._core.backends.prime_field import PrimeField
from ._core.backends.rationals import Rationals
from ._symbolic.rings.sympy_backend import Symbolic

__all__ = ["Backend", "FieldBackend", "Numeric", "PrimeField", "Rationals", "Symbolic"]
