"""The array protocol that the recursion and the queries are written against."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from ..expressions.evaluate import Arithmetic
from ..expressions.param import Param
from ..utilities.type_aliases import BackendMatrix


class Backend(Arithmetic[BackendMatrix], Protocol):
    """What `net.at(params, backend=...)` asks of a backend: matrices over some ring or field.

    Subclass `FieldBackend` to get all of this from a scalar type. Every argument and result is a matrix of the
    backend's own type, unless its method says otherwise. No method may overwrite its arguments.
    `gs.testing.check_backend` tests an implementation.

    >>> import gbn_sym as gs
    >>> def variance(backend: gs.backends.Backend):
    ...     net = gs.parse_model("y ~ 0.5*x; x ~~ 1*x; y ~~ 1*y")
    ...     return net.at(backend=backend).cov("y").item()
    >>> variance(gs.backends.Numeric()), variance(gs.backends.Rationals())
    (1.25, Fraction(5, 4))
    """

    def parameter(self, param: Param, value: object) -> BackendMatrix:
        """The matrix of a parameter, from the value that the user gave or from None."""

    def zeros(self, rows: int, columns: int) -> BackendMatrix:
        """A matrix of zeros."""

    def basis(self, covariance: BackendMatrix) -> Sequence[int]:
        """The rows of a covariance matrix that are not combinations of earlier rows."""

    def solve(self, covariance: BackendMatrix, b: BackendMatrix) -> BackendMatrix:
        """X with covariance @ X = b, for a nonsingular covariance."""

    def logdet(self, covariance: BackendMatrix) -> BackendMatrix:
        """The log-determinant, as a scalar that supports + - * / with whole numbers."""

    def log_pi(self, times: int) -> BackendMatrix:
        """log(times * pi), as such a scalar."""

    def result(self, a: BackendMatrix, vector: bool = False) -> BackendMatrix:
        """A matrix as it is handed to the user. `vector` marks a column that stands for a vector."""
