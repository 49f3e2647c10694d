"""Reading the values of a network's inputs. An input has no distribution to fill a missing value from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from ..errors import DataError, ModelError, listing
from ..model.structure import Coordinate, Structure, is_input
from ..utilities.labelled import DataTable, as_pandas
from .columns import as_rows, patterns_of


def with_known_inputs(structure: Structure, observed: list[Coordinate], rows: np.ndarray, first: int = 1) -> np.ndarray:
    """Fill in or refuse the missing inputs of these rows, which error messages number from `first`.

    An input may be missing if no present cell of its row descends from it, as past the end of a short trajectory. It is
    then set to 0, which affects nothing. A row with nothing but inputs becomes wholly missing.
    """
    if not structure.inputs:
        return rows
    inputs = is_input(structure, observed)
    blank = np.isnan(rows)
    if not blank.any():
        return rows
    incomplete_rows = np.flatnonzero(blank[:, inputs].any(axis=1))
    for mask, members in sorted(patterns_of(rows[incomplete_rows]), key=lambda pattern: pattern[1][0]):
        upstream = structure.ancestors(observed[j][0] for j in np.flatnonzero(mask & ~inputs))
        if needed := [observed[j] for j in np.flatnonzero(~mask & inputs) if observed[j][0] in upstream]:
            _refuse_missing(structure, needed[0], incomplete_rows[members[0]] + first)
    return np.where(blank[:, ~inputs].all(axis=1, keepdims=True), np.nan, np.where(blank & inputs, 0, rows))


def require_present(structure: Structure, rows: np.ndarray) -> None:
    """Refuse any missing cell in `rows`, which has a column for each coordinate of the inputs."""
    if np.isnan(rows).any():
        i, j = np.argwhere(np.isnan(rows))[0]
        _refuse_missing(structure, structure.inputs[j], i + 1)


def _refuse_missing(structure: Structure, coordinate: Coordinate, row: int) -> NoReturn:
    raise DataError(
        f"row {row} of the input {structure.label(coordinate)!r} is missing, and an input has no law to fill it from; "
        'drop the row (in a fit, missing="listwise" or --listwise does so), or make the input an ordinary node'
    )


def input_rows(structure: Structure, table: DataTable | None, n: int | None = None) -> np.ndarray:
    """Read the argument `inputs=` into a column for each coordinate. One row, or one number, is repeated `n` times."""
    if not structure.inputs:
        if table is not None:
            raise ModelError("inputs= was given, but the network has no inputs")
        return np.zeros((1 if n is None else n, 0))
    if table is None:
        names = listing(dict.fromkeys(name for name, _ in structure.inputs))
        raise ModelError(f"this depends on the values of the input {names}; pass them as inputs=")
    table = as_pandas(table)
    rows = as_rows(
        structure, _broadcast_rows(structure, table) if isinstance(table, Mapping) else table, structure.inputs
    )
    require_present(structure, rows)
    if n is None:
        if not len(rows):
            raise DataError("the inputs have no rows")
        return rows
    if len(rows) not in (1, n):
        raise DataError(f"the inputs have {len(rows):,} rows, but need {n:,}, or one for them all")
    return np.broadcast_to(rows, (n, rows.shape[1]))


def _broadcast_rows(structure: Structure, table: Mapping[str, object]) -> Mapping[str, object]:
    """Repeat each input that has a single row to the length of the others."""
    dims = {structure.label(c): 1 for c in structure.inputs}
    dims |= {name: structure.nodes[name].dim for name, _ in structure.inputs}
    try:
        arrays: dict[str, np.ndarray] = {key: np.ma.asarray(table[key]) for key in dims if key in table}
    except ValueError:  # ragged, which the reader reports
        return table
    length = max((array.size // dims[key] for key, array in arrays.items()), default=1)
    single = {key: array for key, array in arrays.items() if length > 1 and array.size == dims[key]}
    return {**table, **{key: array.reshape(1, -1).repeat(length, axis=0) for key, array in single.items()}}


def by_input(structure: Structure, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Split the rows into one matrix for each input, of shape (its dimension, the number of rows)."""
    return {name: rows[:, j : j + structure.nodes[name].dim].T for j, (name, k) in enumerate(structure.inputs) if not k}
