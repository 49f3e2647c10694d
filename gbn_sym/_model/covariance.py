"""Free variances and covariances."""

from __future__ import annotations

from typing import Any

from .param import Param


class Covariance(Param):
    """A free positive semidefinite matrix, or with no `dim` a free variance."""

    def __init__(
        self, name: str, dim: int | None = None, *, diagonal: bool = False, value: Any = None, complex: bool = False
    ):
        self.kind = "diagonal" if diagonal else "covariance"
        is_complex = complex and not diagonal and dim not in (None, 1)
        super().__init__(name, () if dim is None else (dim, dim), value=value, complex=is_complex)
