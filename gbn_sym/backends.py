"""Backends for `net.at(params, backend=...)`, and the protocol for writing your own."""

from ._backends.backend import Backend
from ._backends.field_backend import FieldBackend
from ._backends.numeric import Numeric
from ._backends.prime_field import PrimeField
from ._backends.rationals import Rationals
from ._backends.symbolic import Symbolic

__all__ = ["Backend", "FieldBackend", "Numeric", "PrimeField", "Rationals", "Symbolic"]
