"""Backends for `net.at(params, backend=...)`, and the protocol for writing your own."""

from ._core.backends.backend import Backend
from ._core.backends.field_backend import FieldBackend, PrimeField, Rationals
from ._core.backends.numeric import Numeric
from ._symbolic.rings.sympy_backend import Symbolic

__all__ = ["Backend", "FieldBackend", "Numeric", "PrimeField", "Rationals", "Symbolic"]
