"""Checking the data of constant variables, which have no noise and no parents.

Such a variable adds nothing to the likelihood, but data that contradict its value must not pass unnoticed.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..errors import DataError
from ..expressions.evaluate import evaluate
from ..expressions.floats import Floats, probe
from ..expressions.sparsity import VARYING, support
from ..model.structure import Coordinate, Structure
from .columns import Columns, NoColumn

REGRESSOR = "to use the column as a regressor, give its node a free noise"
_TOLERANCE = 1e-6  # relative; a file may have rounded the constant


def require_agreement(
    structure: Structure,
    constants: list[Coordinate],
    data: object,
    values: Mapping[str, np.ndarray] | None = None,
    skipped: int = 0,
) -> None:
    """Refuse cells that differ from their offsets. Without `values`, refuse any whose offset is free."""
    if not constants:
        return
    try:
        rows = Columns(skipped).rows(structure, data, constants, optional=True)
    except NoColumn:
        return
    for coordinate, cells in zip(constants, rows.T):
        if np.isnan(cells).all():
            continue
        wanted = _offset(structure, coordinate, values)
        wrong = np.flatnonzero(abs(cells - wanted) > _TOLERANCE * (abs(wanted) or _TOLERANCE))
        if len(wrong):
            raise DataError(
                f"{structure.describe_constant(coordinate)}, {wanted:g}, "
                f"but row {skipped + wrong[0] + 1} of the data has "
                f"{cells[wrong[0]]:g}; {REGRESSOR}"
            )


def _offset(structure: Structure, coordinate: Coordinate, values: Mapping[str, np.ndarray] | None) -> complex:
    """Return the value of a constant coordinate. Without parameter `values`, refuse one that is free."""
    offset = structure.nodes[coordinate[0]].offset
    k = coordinate[1]
    if offset is None:
        return 0
    if values is not None:
        from autograd.tracer import getval

        return evaluate(offset, Floats(), {p.name: getval(values[p.name]) for p in offset.params})[k, 0]
    if support(offset)[k, 0] == VARYING:
        raise DataError(
            f"{structure.describe_constant(coordinate)}, which is free, and its data have no density to fit that by; "
            f"set the offset with net.fix, or, {REGRESSOR}"
        )
    return probe(offset)[k, 0]
