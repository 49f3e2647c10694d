"""The array protocol that the recursion and the queries are written against."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

from .._model.evaluate import Arithmetic
from .._model.param import Param


class Backend(Arithmetic, Protocol):
    """Matrices over some ring or field. Subclass `FieldBackend` to get all of this from a scalar type."""

    def parameter(self, param: Param, value: Any) -> Any:
        """The matrix of a parameter, from the value that the user gave or from None."""

    def zeros(self, rows: int, columns: int) -> Any:
        """A matrix of zeros."""

    def basis(self, covariance: Any) -> Sequence[int]:
        """The rows of a covariance matrix that are not combinations of earlier rows."""

    def solve(self, covariance: Any, b: Any) -> Any:
        """X with covariance @ X = b, for a nonsingular covariance."""

    def logdet(self, covariance: Any) -> Any:
        """The log-determinant, as a scalar that supports + - * / with whole numbers."""

    def log_pi(self, times: int) -> Any:
        """log(times * pi), as such a scalar."""

    def result(self, a: Any, vector: bool = False) -> Any:
        """A matrix as it is handed to the user. `vector` marks a column that stands for a vector."""
