"""Which route a fit's likelihood takes."""

from __future__ import annotations

from .._backends.numeric import Numeric
from .._data.columns import as_rows
from .._data.moments import Moments, from_rows
from .._data.table import DataTable
from .._errors import LimitError
from .._inference.numeric_law import SPARSE_FROM
from .._likelihood.compiled import Compiled
from .._likelihood.likelihood import Likelihood
from .._limits import DENSE_BYTES, DENSE_FIT_VARIABLES, SPARSE_PARAMETERS
from .._model.structure import Coordinate, Structure
from .prepared import Prepared
from .starts import Starts


def _size(structure: Structure) -> int:
    return sum(node.dim for node in structure.nodes.values()) * (2 if structure.complex else 1)


def keeps_rows(structure: Structure, observed: list[Coordinate], data: DataTable) -> bool:
    """Dense work grows with the cube of the network and not with the rows; sparse work grows with both."""
    size = _size(structure)
    if size < SPARSE_FROM:
        return False
    rows = len(as_rows(structure, data, observed[:1]))
    return 4 * rows < len(observed) if size < DENSE_FIT_VARIABLES else rows < size or 8 * size**2 > DENSE_BYTES


def compile_model(prepared: list[Prepared], centre: bool = True, backend: Numeric | None = None) -> Compiled:
    """On the sparse route where the data were kept as rows, unless that route fails and the dense one can do."""
    structures = [p.structure for p in prepared]
    observed = [p.observed for p in prepared]
    rows = [None if isinstance(p.data, Moments) else p.data for p in prepared]
    if any(r is not None for r in rows):
        must = max(map(_size, structures)) >= DENSE_FIT_VARIABLES
        size = sum(s.coordinates.size for s in structures)
        if must and size > SPARSE_PARAMETERS:
            raise LimitError(
                f"a network this large can be fitted with up to {SPARSE_PARAMETERS:,} parameters, not {size:,}; "
                'tie them across nodes, and pass mean="model" so that no node gets an intercept of its own'
            )
        try:
            if must or size <= SPARSE_PARAMETERS // 10:
                model = Compiled(structures, observed, rows, centre)
                if must or _can_start(Likelihood(model, [p.data for p in prepared])):
                    return model
        except LimitError:
            if must:
                raise
        for p, long in zip(prepared, rows):
            if long is not None:
                p.data = from_rows(p.structure.real_coordinates(p.observed), long)
    return Compiled(structures, observed, None, centre, backend)


def _can_start(likelihood: Likelihood) -> bool:
    return likelihood.at(Starts(likelihood).first({})) is not None
