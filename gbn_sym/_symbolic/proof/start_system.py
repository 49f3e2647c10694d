"""The linear equations that define a moment of a stationary start."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import spend

Cell = tuple[int, int]


class StartSystem(NamedTuple):
    """rows @ u = right, where u holds the `cells` of the moment U. The others are zero, or mirror these."""

    name: str
    is_symmetric: bool
    cells: list[Cell]
    rows: list[dict[int, Scalar]]
    right: list[Scalar]

    @property
    def variables(self) -> list[str]:
        return [f"{self.name}[{i},{j}]" for i, j in self.cells]


def start_system(
    name: str,
    is_symmetric: bool,
    F: Mapping[Cell, Scalar],
    drive: Mapping[Cell, Scalar],
    one: Scalar,
    times: Callable[[Scalar, Scalar], Scalar],
) -> StartSystem:
    """Of U = F U + drive or, if symmetric, U = F U F' + drive. `times` multiplies two entries."""
    columns: dict[int, dict[int, Scalar]] = {}
    for (i, j), x in F.items():
        if x:
            columns.setdefault(j, {})[i] = x
    cells = sorted(cell for cell, x in drive.items() if x and (not is_symmetric or cell[0] <= cell[1]))
    rows: dict[Cell, dict[int, Scalar]] = {cell: {k: one} for k, cell in enumerate(cells)}
    for k, cell in enumerate(cells):  # which grow, as F carries each to others
        for a, b in sorted({cell, cell[::-1]}) if is_symmetric else [cell]:
            left, right = columns.get(a, {}), columns.get(b, {}) if is_symmetric else {b: one}
            spend(len(left) * len(right))
            for i, j in ((i, j) for i in left for j in right if not is_symmetric or i <= j):
                if (i, j) not in rows:
                    rows[i, j] = {len(cells): one}
                    cells.append((i, j))
                row, term = rows[i, j], -times(left[i], right[j])
                row[k] = row[k] + term if k in row else term
    return StartSystem(name, is_symmetric, cells, list(rows.values()), [drive.get(cell, one + -one) for cell in cells])
