"""The linear equations that define the mean or the covariance of a stationary start.

A stationary mean solves U = F U + C. A stationary covariance solves the discrete Lyapunov equation U = F U F' + C.
Both are linear in the entries of U, so any ring that can solve a linear system can find them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import spend

Cell = tuple[int, int]  # a row and a column


class StationarySystem(NamedTuple):
    """The system `rows @ u = right`, where u holds the entries of U in `cells`.

    The other entries are zero or, in a symmetric U, mirror these. `name` is the auxiliary variable for U.
    """

    name: str
    is_symmetric: bool
    cells: list[Cell]
    rows: list[dict[int, Scalar]]
    right: list[Scalar]

    @property
    def variables(self) -> list[str]:
        return [f"{self.name}[{i},{j}]" for i, j in self.cells]


def stationary_system(
    name: str,
    is_symmetric: bool,
    F: Mapping[Cell, Scalar],
    C: Mapping[Cell, Scalar],
    one: Scalar,
    multiply: Callable[[Scalar, Scalar], Scalar],
) -> StationarySystem:
    """The system for U = F U + C or, if U is symmetric, for U = F U F' + C.

    The unknowns are only those entries that can be nonzero: the entries of C, and those to which F carries them.
    """
    columns: dict[int, dict[int, Scalar]] = {}
    for (i, j), x in F.items():
        if x:
            columns.setdefault(j, {})[i] = x

    def is_stored(i: int, j: int) -> bool:
        return not is_symmetric or i <= j

    cells = sorted(cell for cell, x in C.items() if x and is_stored(*cell))
    rows: dict[Cell, dict[int, Scalar]] = {cell: {k: one} for k, cell in enumerate(cells)}
    for k, cell in enumerate(cells):  # the list grows during the loop
        mirrored = sorted({cell, cell[::-1]}) if is_symmetric else [cell]
        for a, b in mirrored:
            # U[a, b] adds F[i, a] U[a, b] F[j, b] to the entry (i, j). For a mean, the second factor is the identity.
            left = columns.get(a, {})
            right = columns.get(b, {}) if is_symmetric else {b: one}
            spend(len(left) * len(right))
            for i, j in [(i, j) for i in left for j in right if is_stored(i, j)]:
                if (i, j) not in rows:
                    rows[i, j] = {len(cells): one}
                    cells.append((i, j))
                row, term = rows[i, j], -multiply(left[i], right[j])
                row[k] = row[k] + term if k in row else term
    zero = one + -one
    return StationarySystem(name, is_symmetric, cells, list(rows.values()), [C.get(cell, zero) for cell in cells])
