"""Rows that are in memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol, TypeAlias

from ..utilities.labelled import as_pandas as as_pandas
from ..utilities.labelled import is_pandas as is_pandas

if TYPE_CHECKING:
    import pandas as pd


class SupportsArrow(Protocol):
    """A table of polars or Arrow."""

    def __arrow_c_stream__(self) -> object: ...


class SupportsCollect(Protocol):
    """A LazyFrame of polars."""

    def collect(self) -> object: ...


# Cells by node, which are checked as they are read; a DataFrame; one row of it; or another library's table.
DataTable: TypeAlias = "Mapping[str, object] | pd.DataFrame | pd.Series | SupportsArrow | SupportsCollect"
