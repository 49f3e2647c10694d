"""Rows that are in memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import pandas as pd

# Cells by node, which are checked as they are read; a DataFrame; or one row of it.
DataTable: TypeAlias = "Mapping[str, object] | pd.DataFrame | pd.Series"
