"""Backends for `net.at(params, backend=...)`, and the protocol for writing your own."""

from ._backends.field import FieldBackend, PrimeField, Rationals
from ._backends.numeric import Numeric
from ._backends.protocol import Backend
from ._backends.symbolic import Symbolic

__all__ = ["Backend", "FieldBackend", "Numeric", "PrimeField", "Rationals", "Symbolic"]
