"""Rows that are in memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeGuard, TypeVar, cast

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")


class SupportsArrow(Protocol):
    """A table of polars or Arrow."""

    def __arrow_c_stream__(self) -> object: ...


class SupportsCollect(Protocol):
    """A LazyFrame of polars."""

    def collect(self) -> object: ...


# Cells by node, which are checked as they are read; a DataFrame; one row of it; or another library's table.
DataTable: TypeAlias = "Mapping[str, object] | pd.DataFrame | pd.Series | SupportsArrow | SupportsCollect"

_PLAIN = frozenset({"builtins", "gbn_sym", "pandas", "sympy", "fractions", "pathlib"})


def is_pandas(data: object) -> TypeGuard[pd.DataFrame | pd.Series]:
    """Whether this is a table or a column with labels, pandas' or Dask's. Asking does not import pandas."""
    return hasattr(data, "iloc")


def as_pandas(data: T) -> T | pd.DataFrame | pd.Series:
    """A table or column of polars, Arrow, xarray or another library as pandas', and anything else as it is.

    Such columns in a dict are converted too. An xarray object without any labels becomes a NumPy array.
    A stream is read to its end, so keep the result.
    """
    is_dict = type(data) is dict
    if not (any(map(_is_foreign, cast(dict, data).values())) if is_dict else _is_foreign(data)):
        return data
    from . import conversion

    if is_dict:
        return cast(T, {key: conversion.entry(x) if _is_foreign(x) else x for key, x in cast(dict, data).items()})
    return conversion.converted(data)


def _is_foreign(data: object) -> bool:
    kind = type(data)
    if kind.__module__.partition(".")[0] in _PLAIN:
        return False
    if isinstance(data, np.ndarray | np.generic):
        return data.dtype.names is not None
    if library_of(data):
        return True
    # The class is asked first, since a lazy table may have to run its query to tell its columns.
    has_titles = any(hasattr(kind, name) or hasattr(data, name) for name in ("columns", "column_names"))
    return (has_titles or hasattr(kind, "__arrow_c_stream__")) and not is_pandas(data)


def library_of(data: object) -> str | None:
    """The library that the object's class comes from, if it is one with a conversion of its own."""
    homes = (kind.__module__.partition(".")[0] for kind in type(data).__mro__)
    return next((home for home in homes if home in ("polars", "pyarrow", "xarray", "narwhals")), None)
