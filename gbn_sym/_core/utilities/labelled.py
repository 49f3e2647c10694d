"""Recognising tables and other labelled values, whether from pandas or from another library.

This module imports no table library. Only an object that needs converting loads conversion.py, and with it pandas.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeGuard, TypeVar, cast

import numpy as np

from ..errors import ModelError

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")

# Objects from these packages never need converting.
_NATIVE_PACKAGES = frozenset({"builtins", "gbn_sym", "pandas", "sympy", "fractions", "pathlib"})


class SupportsArrow(Protocol):
    """A table of polars or Arrow."""

    def __arrow_c_stream__(self) -> object: ...


class SupportsCollect(Protocol):
    """A LazyFrame of polars."""

    def collect(self) -> object: ...


# Cells by node, which are checked as they are read; a DataFrame; one row of it; or another library's table.
DataTable: TypeAlias = "Mapping[str, object] | pd.DataFrame | pd.Series | SupportsArrow | SupportsCollect"


def is_pandas(data: object) -> TypeGuard[pd.DataFrame | pd.Series]:
    """Tell whether this is a table or column of pandas or Dask, without importing pandas."""
    return hasattr(data, "iloc")


def as_pandas(data: T) -> T | pd.DataFrame | pd.Series:
    """Convert a table or column of polars, Arrow, xarray or another library to pandas. Return anything else as it is.

    Such columns in a dict are converted too. An xarray object without any labels becomes a NumPy array. A stream is
    read to its end, so the caller must keep the result.
    """
    if isinstance(data, dict) and _any_needs_conversion(data.values()):
        return cast(T, {key: _converted_entry(value) for key, value in data.items()})
    if not _needs_conversion(data):
        return data
    library = _library_of(data)
    if library == "narwhals" and hasattr(data, "to_native"):
        return as_pandas(data.to_native())
    from .conversion import converted

    return converted(data, library)


def as_mapping(values: T) -> T | dict[str, object]:
    """Convert a labelled column to a dict by label, and a table to a dict by column. Return anything else as it is."""
    if isinstance(values, Mapping):
        return values
    table = as_pandas(values)
    if not is_pandas(table):
        return table
    pairs = [(key, x.to_numpy() if is_pandas(x) else x) for key, x in table.items()]
    if repeated := [key for key, times in Counter(key for key, _ in pairs).items() if times > 1]:
        raise ModelError(f"the label {repeated[0]!r} occurs more than once")
    return dict(pairs)


def in_order(name: object, value: T) -> T | pd.DataFrame | pd.Series:
    """Sort the entries or columns of a vector node's value, if they are labelled `name[0]`, `name[1]` and so on."""
    table = as_pandas(value)
    if not is_pandas(table):
        return table
    labels = list(getattr(table, "columns", table.index))
    if not labels or not str(labels[0]).startswith(f"{name}["):
        return table
    wanted = [f"{name}[{k}]" for k in range(len(labels))]
    return table[wanted] if set(wanted) == set(labels) else table


def _converted_entry(value: object) -> object:
    """Convert one value of a dict.

    A column of polars or Arrow has no row labels. It becomes an array, since invented labels could clash with others.
    """
    result = as_pandas(value)
    if _library_of(value) in ("polars", "pyarrow") and is_pandas(result) and result.ndim == 1:
        return result.to_numpy() if isinstance(result.dtype, np.dtype) else result.array
    return result


def _any_needs_conversion(values: Iterable[object]) -> bool:
    """The data of a long unrolled series are thousands of plain arrays, which are skipped without a call for each."""
    return any(_needs_conversion(x) for x in values if type(x) is not np.ndarray or x.dtype.names)


def _needs_conversion(data: object) -> bool:
    """Tell whether this is a table or column that must be converted to pandas."""
    kind = type(data)
    if kind.__module__.partition(".")[0] in _NATIVE_PACKAGES:
        return False
    if isinstance(data, np.ndarray | np.generic):
        return data.dtype.names is not None
    if _library_of(data):
        return True
    # The class is asked first, since a lazy table may have to run its query to tell its columns.
    has_titles = any(hasattr(kind, name) or hasattr(data, name) for name in ("columns", "column_names"))
    return (has_titles or hasattr(kind, "__arrow_c_stream__")) and not is_pandas(data)


def _library_of(data: object) -> str | None:
    """Name the library that the object's class comes from, if that library has a conversion of its own."""
    packages = (kind.__module__.partition(".")[0] for kind in type(data).__mro__)
    return next((package for package in packages if package in ("polars", "pyarrow", "xarray", "narwhals")), None)
