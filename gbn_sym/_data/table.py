"""Rows that are in memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

if TYPE_CHECKING:
    import pandas as pd

# Cells by node, which are checked as they are read; a DataFrame; or one row of it.
DataTable: TypeAlias = "Mapping[str, object] | pd.DataFrame | pd.Series"


def is_pandas(data: object) -> TypeGuard[pd.DataFrame | pd.Series]:
    """Whether this is a table or a column with labels, pandas' or Dask's. Asking does not import pandas."""
    return hasattr(data, "iloc")
