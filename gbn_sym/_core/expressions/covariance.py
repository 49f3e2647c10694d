"""Free variances and covariances."""

from __future__ import annotations

from .expr import ExprLike
from .param import Param


class Covariance(Param):
    """A free positive semidefinite matrix, or with no `dim` a free variance.

    Args:
        name: The name that values, fits and proofs know it by.
        dim: The side of the matrix.
        diagonal: Whether only the diagonal is free, and the rest is zero.
        value: What `net.at()` uses when it is given none, and where a fit starts. A number is that multiple of the
            identity, and a diagonal covariance takes a vector too.
        complex: Whether it is Hermitian, with complex entries off the diagonal.

    Returns:
        A `gs.Param` whose coordinates are its upper triangle.

    >>> import gbn_sym as gs
    >>> gs.Covariance("R", 2).labels
    ['R[0,0]', 'R[0,1]', 'R[1,1]']
    >>> gs.Covariance("D", 2, diagonal=True, value=[1, 3]).value.tolist()
    [[1.0, 0.0], [0.0, 3.0]]
    """

    def __init__(
        self,
        name: str,
        dim: int | None = None,
        *,
        diagonal: bool = False,
        value: ExprLike | None = None,
        complex: bool = False,
    ) -> None:
        self.kind = "diagonal" if diagonal else "covariance"
        is_complex = complex and not diagonal and dim not in (None, 1)
        super().__init__(name, () if dim is None else (dim, dim), value=value, complex=is_complex)
