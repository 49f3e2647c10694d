"""Read the data of a series from arrays, a DataFrame or a file, and the inputs of a forecast.

The result is a `History`, which has one row for each step. Its known values are those of the inputs and of the varying
parameters, which are given and not modelled. The inner readers return their warnings beside the history, and the entry
points issue them once the data have passed every check.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gbn_sym._core.data.columns import warn
from gbn_sym._core.data.history import History
from gbn_sym._core.errors import DataError, at, count, listing, require_dense
from gbn_sym._core.model.structure import Nodes
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.utilities.labelled import as_pandas, is_pandas

from ..tables.table_file import TableFile
from .key_columns import Time, column_named, level_titles, series_columns, time_columns
from .step_values import RequiredColumns, fill_unused_known, read_step_values, required_columns

if TYPE_CHECKING:
    import pandas as pd

_NOTHING_KNOWN = "inputs were given, but the model has no inputs and no varying parameters"


def read_history(
    recurrence: Recurrence, data: object, by: str | None = None, time: Time = None, observed: Nodes | None = None
) -> History:
    """Read the data of a series or a panel.

    `by` names the column that tells a panel's series apart, and `time` names the column of times. `data` may also be a
    `TableFile`, which carries options for reading, or a history that has been read already.
    """
    if isinstance(data, History):
        return data
    history, warnings = _read_any(required_columns(recurrence, observed), data, by, time)
    if np.isnan(history.observed).all():
        raise DataError("every observed cell is missing")
    warn(warnings)
    return history


def as_long_table(data: object, by: str | None, name: str) -> object:
    """Convert data as `as_pandas` does. An xarray DataArray with the dimension `by` becomes one column, `name`."""
    if hasattr(data, "to_dataset") and by in getattr(data, "dims", ()):
        data = data.to_dataset(name=getattr(data, "name", None) or name)
    return as_pandas(data)


def titles_of(data: object, labels: list[str]) -> tuple[object, list[object]]:
    """Return the data in a form that can be read again, and the names of their columns and index levels.

    The model's `labels` help to find the header of a file.
    """
    if isinstance(data, Mapping):
        levels = [name for column in data.values() if is_pandas(column) for name in column.index.names]
        return data, [*data, *levels]
    if is_pandas(data):
        return data, [*getattr(data, "columns", ()), *data.index.names]
    if isinstance(data, str | os.PathLike | TableFile):
        file = (data if isinstance(data, TableFile) else TableFile(data, [])).held()
        return file, list(replace(file, names=labels).preview())
    return data, []


def _row_name(position: int) -> str:
    return f"row {position + 1}"


def _read_any(required: RequiredColumns, data: object, by: str | None, time: Time) -> tuple[History, list[str]]:
    """Call the reader for this type of data. A bare array will do if the model needs only one quantity."""
    data = as_long_table(data, by, required.labels[0])
    if isinstance(data, str | os.PathLike | TableFile):
        from .long_file import from_file

        return from_file(required, data if isinstance(data, TableFile) else TableFile(data, []), by, time)
    if is_pandas(data):
        from .long_frame import from_frame

        table = data.compute() if hasattr(data, "npartitions") else data
        if table.ndim == 2:
            return from_frame(required, table, by, time, _row_name)
        data = table
    if not isinstance(data, Mapping):
        if not (hasattr(data, "__array__") or isinstance(data, list | tuple | range)) or hasattr(data, "columns"):
            kinds = "a DataFrame, a file, an array or a dict of arrays by node, with one row for each step"
            raise DataError(f"the data of a series must be {kinds}, not {type(data).__name__}")
        names = [quantity.name for quantity in (*required.observed, *required.known)]
        if len(names) > 1:
            raise DataError(f"the model needs {listing(map(repr, names))}; pass a DataFrame or a dict by name")
        data = {names[0]: data}
    return _from_mapping(required, data, by, time)


def _from_mapping(
    required: RequiredColumns, data: Mapping[str, object], by: str | None, time: Time
) -> tuple[History, list[str]]:
    """Read a dict of arrays.

    Its other entries, or the index of its pandas columns, may give the series and the time.
    """
    values = read_step_values(required, data, _row_name)
    own = {*required.labels, *(quantity.name for quantity in (*required.observed, *required.known))}
    other_keys = [key for key in data if key not in own and isinstance(key, str)]
    indexes = {key: column.index for key in data if key in own and is_pandas(column := data[key])}
    index = next(iter(indexes.values()), None)
    for key, other in indexes.items():
        if other is not index and not other.equals(index):
            raise DataError(
                f"the data of {next(iter(indexes))!r} and {key!r} have different row labels; "
                "pass one DataFrame to pair rows by label, or arrays to pair them by position"
            )
    rows = len(values.observed)
    levels = [] if index is None else level_titles(index.names)
    given = {"by": by, "time": None if time is False else time}
    keys = [
        column_named(option, name, [*map(str, data), *levels]) for option, name in given.items() if name is not None
    ]
    if time is None:
        columns = [key for key in other_keys if _is_column(data[key], rows)]
        keys += time_columns(columns, lambda key: _holds_dates(data[key])) + series_columns(columns)
    if not keys and index is None:
        history = History(required.columns, values.observed, values.known, [rows], notes=values.warnings)
        return fill_unused_known(required, history, _row_name), values.warnings
    from .long_frame import from_labelled_arrays

    return from_labelled_arrays(
        required, values, {key: data[key] for key in keys if key in data}, index, by, time, _row_name
    )


def _holds_dates(column: object) -> bool:
    cells = np.asarray(column)
    if cells.dtype.kind not in "OU":
        return cells.dtype.kind == "M"
    from .parsing import is_date

    return is_date(cells[0])


def _is_column(value: object, rows: int) -> bool:
    """Return whether a value has one scalar for each of the rows."""
    if isinstance(value, list | tuple | range):
        return len(value) == rows and not isinstance(value[0], list | tuple | np.ndarray)
    return getattr(value, "shape", None) == (rows,)


def read_future(recurrence: Recurrence, history: History, steps: int, inputs: object = None) -> History:
    """Return a history of `steps` unobserved steps after each series, with the known values from `inputs`.

    In a panel, inputs that have no column of series hold for all the series.
    """
    if isinstance(inputs, History):  # read already
        return inputs
    steps = count("steps", steps)
    required = _known_columns(recurrence)
    names = listing(repr(quantity.name) for quantity in required.known)
    if required.known and inputs is None:
        raise DataError(f"a forecast needs the values of {names} at each step ahead; pass them as inputs= (--inputs)")
    if inputs is not None and not required.known:
        raise DataError(_NOTHING_KNOWN)
    lengths = [steps] * len(history.lengths)
    require_dense(sum(lengths), len(history.columns), "the forecast", "ask for fewer steps")
    observed = np.full((sum(lengths), len(history.columns)), np.nan, dtype=history.observed.dtype)
    index = history.index
    given = None
    if required.known:
        with at("inputs"):
            given = _read_future_inputs(required, inputs, steps, index)
    if index is None or isinstance(index, range):
        end = len(history.observed) if index is None else index.stop
        known = given.known if given else {}
        return History(history.columns, observed, known, lengths, range(end, end + steps), titles=history.titles)
    from .future import future_steps

    with at("inputs"):
        known, later = future_steps(recurrence, index, history.lengths, steps, given)
    return History(history.columns, observed, known, lengths, later, titles=history.titles)


def read_known(recurrence: Recurrence, data: object) -> dict[str, np.ndarray]:
    """Read the inputs and the varying parameters of one series, without observations."""
    required = _known_columns(recurrence)
    if not required.known:
        raise DataError(_NOTHING_KNOWN)
    history, warnings = _read_any(required, data, None, None)
    warn(warnings)
    return history.known


def _known_columns(recurrence: Recurrence) -> RequiredColumns:
    return replace(required_columns(recurrence, list(recurrence.step.nodes)), columns=[], observed=[])


def _read_future_inputs(
    required: RequiredColumns, inputs: object, steps: int, index: pd.Index | range | None
) -> History:
    """Read the known values of the steps to forecast. A single number stands for every step."""
    inputs = as_pandas(inputs)
    if np.isscalar(inputs) and not isinstance(inputs, str):
        inputs = np.full(steps, inputs)
    if isinstance(inputs, Mapping):
        rows = next((len(value) for value in inputs.values() if np.ndim(value)), steps)
        inputs = {key: np.full(rows, value) if np.isscalar(value) else value for key, value in inputs.items()}
    inputs, titles = titles_of(inputs, required.labels)
    names = [None] if index is None or isinstance(index, range) else list(index.names)
    by = names[0] if len(names) > 1 and names[0] in titles else None
    time = names[-1] if names[-1] is not None and names[-1] in titles else None
    given, warnings = _read_any(required, inputs, by, time)
    if wrong := [length for length in given.lengths if length != steps]:
        each = f" for each {names[0]!r}, or for all if that column is left out" if len(names) > 1 else ""
        raise DataError(f"a forecast of {steps} steps needs {steps} rows{each}, not {wrong[0]}")
    warn(warnings)
    return given
