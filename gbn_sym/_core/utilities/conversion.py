"""Converting the tables of other libraries to pandas, with their labels.

No library is imported but the one that made the object. polars' own `to_pandas` needs pyarrow, and so does that of
narwhals, which calls it; so polars is converted column by column.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import DataError

if TYPE_CHECKING:
    import polars as pl
    import xarray as xr

_TO_PANDAS = ("to_pandas", "toPandas", "to_df")  # as astropy and ibis, Spark, and DuckDB name it


def converted(data: object, library: str | None) -> object:
    """Convert an object of the named library. Without a name, it is a NumPy record array or of an unknown library."""
    if library == "polars":
        return _from_polars(data)
    if library == "pyarrow":
        return _from_arrow(data)
    if library == "xarray":
        return _from_xarray(data)
    if isinstance(data, np.ndarray | np.void):
        return _from_records(data)
    return _from_unknown(data)


def _frame(columns: Iterable[tuple[Hashable, object]], index: pd.Index | None = None) -> pd.DataFrame:
    """Build a DataFrame from (title, cells) pairs, whose titles may repeat."""
    pairs = [pair for title, cells in columns for pair in _split_vectors(title, cells)]
    frame = pd.DataFrame({j: cells for j, (_, cells) in enumerate(pairs)}, copy=False)
    frame.columns = pd.Index([title for title, _ in pairs])
    return frame if index is None or not pairs else frame.set_axis(index)


def _split_vectors(title: Hashable, cells: object) -> Iterator[tuple[Hashable, object]]:
    """Split a column of vectors into the columns x[0], x[1] and so on, which are the labels of a vector node."""
    if isinstance(cells, np.ndarray) and cells.ndim > 1:
        flat = cells.reshape(len(cells), int(np.prod(cells.shape[1:])))
        yield from ((title if flat.shape[1] == 1 else f"{title}[{k}]", column) for k, column in enumerate(flat.T))
    else:
        yield title, cells


def _lists_as_matrix(column: pd.Series) -> pd.Series | np.ndarray:
    """Convert a column of lists to a matrix, if the lists hold numbers and have one length."""
    if column.dtype != object or not isinstance(first := next(iter(column.dropna()), None), list | np.ndarray):
        return column
    try:
        return np.array([[np.nan] * len(first) if cell is None else cell for cell in column], dtype=float)
    except (TypeError, ValueError):
        return column


def _from_polars(data: object) -> object:
    import polars as pl

    if isinstance(data, pl.LazyFrame):
        data = data.collect()
    if isinstance(data, pl.DataFrame):
        return _frame((column.name, _polars_column(column)) for column in data.get_columns())
    return _polars_column(data) if isinstance(data, pl.Series) else data


def _polars_column(column: pl.Series) -> pd.Series | np.ndarray:
    import polars as pl

    kind, name = column.dtype, column.name or None
    if isinstance(kind, pl.Enum):
        return pd.Series(pd.Categorical(column.to_list(), kind.categories.to_list(), ordered=True), name=name)
    if kind.is_decimal() or kind == pl.Null or str(kind).endswith("Int128"):  # NumPy has no such numbers
        column = column.cast(pl.Float64)
    elif kind.is_nested():
        return _lists_as_matrix(pd.Series(column.to_list(), name=name, dtype=object))
    result = pd.Series(column.to_numpy(), name=name)
    if isinstance(kind, pl.Datetime) and kind.time_zone:
        return result.dt.tz_localize("UTC").dt.tz_convert(kind.time_zone)
    return result


def _from_arrow(data: object) -> object:
    import pyarrow as pa

    if isinstance(data, pa.Scalar):
        return data.as_py()
    if isinstance(data, pa.Array | pa.ChunkedArray):
        if not pa.types.is_struct(data.type):
            return _lists_as_matrix(data.to_pandas(date_as_object=False))
        data = pa.Table.from_struct_array(data)
    for method in ("read_all", "to_table", "read"):  # a stream, a data set, a Parquet file
        if hasattr(data, method):
            data = getattr(data, method)()
            break
    if not isinstance(data, pa.Table | pa.RecordBatch):
        return data
    frame = data.to_pandas(date_as_object=False)
    if not any(pa.types.is_nested(kind) for kind in data.schema.types):
        return frame
    return _frame(((title, _lists_as_matrix(x)) for title, x in frame.reset_index(drop=True).items()), frame.index)


def _from_xarray(data: object) -> object:
    import xarray as xr

    if isinstance(data, xr.Dataset):
        return _from_dataset(data)
    return _from_data_array(data) if isinstance(data, xr.DataArray) else data


def _axis_labels(array: xr.DataArray, dim: Hashable) -> pd.Index | None:
    """Return the labels of a dimension: its index, or else the only text coordinate that runs along it."""
    text_axes = [x for x in array.coords.values() if x.dims == (dim,) and x.dtype.kind in "OUT"]
    if dim not in array.indexes and len(text_axes) == 1:
        return pd.Index(text_axes[0].values, name=text_axes[0].name)
    return array.indexes.get(dim)


def _is_text(labels: pd.Index | None) -> bool:
    return labels is not None and labels.inferred_type == "string"


def _row_index(data: xr.DataArray | xr.Dataset, dims: list[Hashable]) -> pd.Index:
    levels = [pd.RangeIndex(data.sizes[dim]) if (x := data.indexes.get(dim)) is None else x for dim in dims]
    return levels[0] if len(dims) == 1 else pd.MultiIndex.from_product(levels, names=dims)


def _from_data_array(array: xr.DataArray) -> object:
    """Convert a DataArray to a Series or a DataFrame, or to a plain array if its labels name no variables."""
    values, axes = array.values, [_axis_labels(array, dim) for dim in array.dims]
    if all(axis is None for axis in axes):
        return values[()]
    if array.ndim == 1:
        return pd.Series(values, axes[0], name=array.name)
    text_axes = [k for k, axis in enumerate(axes) if _is_text(axis)]
    if array.ndim == 2 and values.shape[0] == values.shape[1] and array.dims[0] != "variable":
        return pd.DataFrame(values, axes[0], axes[0] if text_axes == [0] and axes[1] is None else axes[1])
    if not text_axes:
        return pd.DataFrame(values, *axes) if array.ndim == 2 else values
    # The variables run along the last dimension with names, unless Dataset.to_dataarray has put them first.
    variable_axis = array.dims.index("variable") if "variable" in array.dims else text_axes[-1]
    if array.ndim == len(text_axes) == 2 and len({frozenset(axis) for axis in axes if axis is not None}) == 1:
        variable_axis = 1  # a matrix, whose transpose differs if it is complex
    cells = np.moveaxis(values, variable_axis, -1).reshape(-1, values.shape[variable_axis])
    rows = [dim for k, dim in enumerate(array.dims) if k != variable_axis]
    return pd.DataFrame(
        cells, axes[1 - variable_axis] if array.ndim == 2 else _row_index(array, rows), axes[variable_axis]
    )


def _from_dataset(data: xr.Dataset) -> object:
    """Convert a Dataset, with rows along the dimensions that all its variables share.

    xarray's `to_dataframe` would repeat the rows along the other dimensions.
    """
    arrays = [array for array in data.data_vars.values() if array.ndim]
    if not arrays:
        return pd.Series({name: array.values[()] for name, array in data.data_vars.items()})
    rows = [dim for dim in arrays[0].dims if all(dim in array.dims for array in arrays)]
    if not rows:
        return {name: _from_data_array(array) for name, array in data.data_vars.items()}
    if len(rows) > 1 and rows[-1] not in data.indexes:  # the coordinates of vector nodes
        rows.pop()
    sizes = {dim: data.sizes[dim] for dim in rows}
    index = _row_index(data, rows)
    columns = []
    for name, variable in data.variables.items():
        if name in data.data_vars or (name not in data.indexes and set(variable.dims) <= set(rows)):
            cells = variable.set_dims({**variable.sizes, **sizes}).transpose(*rows, ...).values
            columns.append((name, cells.reshape(len(index), *cells.shape[len(rows) :])))
    return _frame(columns, index)


def _from_records(records: np.ndarray | np.void) -> pd.DataFrame | pd.Series:
    if not records.ndim:
        return _from_records(np.reshape(records, 1)).iloc[0]
    if records.ndim > 1:
        raise DataError(f"a structured array needs one record for each row, but its shape is {records.shape}")
    return _frame((name, _field(records[name])) for name in records.dtype.names or ())


def _field(cells: np.ndarray) -> np.ndarray:
    """Convert one field of a record array: decode bytes, blank masked cells, and use the native byte order."""
    if cells.dtype.kind == "S":
        cells = cells.astype(object)
        cells[...] = np.frompyfunc(lambda cell: cell.decode(errors="replace"), 1, 1)(cells)
    if np.ma.is_masked(cells):
        blank = np.array(np.nan if cells.dtype.kind in "iufc" else None)
        return np.where(np.ma.getmaskarray(cells), blank, np.ma.getdata(cells))
    return np.asarray(cells, dtype=cells.dtype.newbyteorder("=") if cells.dtype.kind in "iufc" else None)


def _from_unknown(data: object) -> object:
    """Convert a table of an unknown library by its column labels, or refuse it. It is never read by position."""
    if isinstance(data, Mapping):
        return data
    for method in _TO_PANDAS:
        if callable(convert := getattr(data, method, None)) and isinstance(frame := convert(), pd.DataFrame):
            return frame
    refusal = DataError(f"the columns of a {type(data).__name__} cannot be read; convert it to a pandas DataFrame")
    if hasattr(data, "__arrow_c_stream__"):
        try:
            import pyarrow as pa
        except ImportError:
            raise refusal from None
        return _from_arrow(pa.chunked_array(data))
    try:
        titles = list(getattr(data, "column_names", None) or getattr(data, "columns", ()))
        if not all(isinstance(title, str) for title in titles):
            raise refusal
        index = getattr(data, "index", None)
        rows = pd.Index(index) if isinstance(index, Iterable) else None
        if hasattr(data, "__array__"):
            return pd.DataFrame(np.asarray(data), rows, titles)
        return _frame(((title, np.asarray(data[title])) for title in titles), rows)  # type: ignore[index]
    except (TypeError, ValueError, LookupError):
        raise refusal from None
