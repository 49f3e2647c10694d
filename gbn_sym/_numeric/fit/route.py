"""Which route a fit's likelihood takes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.data.columns import Columns, as_rows
from gbn_sym._core.data.moments import Moments, from_rows
from gbn_sym._core.data.table import DataTable
from gbn_sym._core.errors import LimitError
from gbn_sym._core.limits import DENSE_BYTES, DENSE_FIT_VARIABLES, FILTER_PARAMETERS, SPARSE_PARAMETERS
from gbn_sym._core.model.structure import Coordinate, Structure

from ..kalman.network_stages import network_stages
from ..kalman.stages import Stages
from ..likelihood.compiled import Compiled
from ..likelihood.likelihood import Likelihood
from ..likelihood.routes import FILTER
from ..parametrisation.layout import layout_of
from ..queries.numeric_law import SPARSE_FROM
from .prepared import Prepared
from .starts.start_values import StartValues

_SHORTEST_SERIES = 32  # observed variables


def _size(structure: Structure) -> int:
    return sum(node.dim for node in structure.nodes.values()) * (2 if structure.complex else 1)


def _repeats(structure: Structure, observed: Sequence[Coordinate]) -> bool:
    """Whether many variables share fewer parameters, so that this may be a time series."""
    return len(observed) >= _SHORTEST_SERIES and len(observed) > structure.coordinates.size


def keeps_rows(structure: Structure, observed: list[Coordinate], data: DataTable, wants_expected: bool) -> bool:
    """Dense work grows with the cube of the network and not with the rows; that of the other routes grows with both."""
    size = _size(structure)
    if size < SPARSE_FROM and (wants_expected or not _repeats(structure, observed)):
        return False
    rows = len(as_rows(structure, data, observed[:1]))
    if size >= DENSE_FIT_VARIABLES:
        return rows < size or 8 * size**2 > DENSE_BYTES
    if 4 * rows < len(observed):
        return True
    # The dense route pays again for each pattern of gaps. With more rows than that, it has a chi-square test to give.
    is_panel = rows <= len(observed) and _repeats(structure, observed) and not wants_expected
    return is_panel and bool(np.isnan(Columns().rows(structure, data, observed)).any())


def compile_model(prepared: list[Prepared], centre: bool = True, backend: Numeric | None = None) -> Compiled:
    """Rows take the filter or the sparse route, unless that fails and the dense one can do."""
    structures = [p.structure for p in prepared]
    observed = [p.observed for p in prepared]
    if any(not isinstance(p.data, Moments) for p in prepared):
        must = max(map(_size, structures)) >= DENSE_FIT_VARIABLES
        size = sum(s.coordinates.size for s in structures)
        if must and size > SPARSE_PARAMETERS:
            raise LimitError(
                f"a network this large can be fitted with up to {SPARSE_PARAMETERS:,} parameters, not {size:,}; "
                'tie them across nodes, and pass mean="model" so that no node gets an intercept of its own'
            )
        try:
            long = [_long(p, must) for p in prepared]
            if any(each is not None for each in long):
                model = Compiled(structures, observed, long, centre)
                if must or model.route is FILTER or _can_start(Likelihood(model, [p.data for p in prepared])):
                    return model
        except LimitError:
            if must:
                raise
        for p in prepared:
            _reduce(p)
    return Compiled(structures, observed, None, centre, backend)


def _long(prepared: Prepared, must: bool) -> Stages | np.ndarray | None:
    """The experiment's stages for the filter, its rows for the sparse route, or None once they are moments."""
    structure, rows = prepared.structure, prepared.data
    if isinstance(rows, Moments):
        return None
    is_large = _size(structure) >= SPARSE_FROM
    if structure.coordinates.size <= FILTER_PARAMETERS if must else _repeats(structure, prepared.observed):
        columns = structure.real_coordinates(prepared.observed)
        layout = layout_of(structure.real, columns)
        if stages := network_stages(layout, layout.positions(columns), rows):
            return stages
    is_few = 4 * len(rows) < len(prepared.observed) and structure.coordinates.size <= SPARSE_PARAMETERS // 10
    if must or (is_large and is_few):
        return rows
    _reduce(prepared)
    return None


def _reduce(prepared: Prepared) -> None:
    if not isinstance(prepared.data, Moments):
        prepared.data = from_rows(prepared.structure.real_coordinates(prepared.observed), prepared.data)


def _can_start(likelihood: Likelihood) -> bool:
    starts = StartValues(likelihood)
    return starts.with_density(starts.first_values({})) is not None
