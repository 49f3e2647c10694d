"""Individual rows with their groups and clusters, for methods that need more than the moments."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ..errors import DataError
from ..model.structure import Coordinate
from ..utilities.labelled import as_pandas, is_pandas
from .columns import MISSING, match_columns

if TYPE_CHECKING:
    import pandas as pd

Rows: TypeAlias = "Mapping[str, object] | pd.DataFrame"


class Cases(NamedTuple):
    """The rows of a data set, and the cluster of each."""

    columns: list[Coordinate]  # of the real network
    rows: np.ndarray  # with NaN for a missing cell
    clusters: np.ndarray | None  # a number for each row

    def of(self, columns: list[Coordinate]) -> Cases:
        """Select these columns, and the rows in which at least one of them is present."""
        place = {column: j for j, column in enumerate(self.columns)}
        rows = self.rows[:, [place[column] for column in columns]]
        return self._replace(columns=columns, rows=rows).where(~np.isnan(rows).all(axis=1))

    def where(self, kept: np.ndarray) -> Cases:
        """Select the rows in the mask `kept`."""
        return self._replace(rows=self.rows[kept], clusters=None if self.clusters is None else self.clusters[kept])


def in_memory(data: object, purpose: str) -> Rows:
    """Collect a table, a Dask DataFrame or chunks into one table. `purpose` names the use in an error."""
    if hasattr(data, "npartitions") and hasattr(data, "compute"):
        data = data.compute()
    data = as_pandas(data)
    if isinstance(data, Mapping) or is_pandas(data):
        return data
    parts = list(map(as_pandas, data)) if isinstance(data, Iterable) and not isinstance(data, np.ndarray | str) else []
    if parts and all(map(is_pandas, parts)):
        import pandas as pd

        return pd.concat(parts, ignore_index=True)
    if parts and all(isinstance(part, Mapping) and part.keys() == parts[0].keys() for part in parts):
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    raise DataError(f"{purpose} needs the rows of the data, not their moments or a covariance matrix")


def labels_in(table: Rows, column: str, length: int) -> tuple[np.ndarray, list[str]]:
    """Read a column of groups or clusters.

    Returns a code for each row, which is -1 for a blank cell, and the labels in the order in which they first appear.
    """
    import pandas as pd

    if not isinstance(column, str):
        raise DataError(f"groups and clusters are given by the name of a column, not by {type(column).__name__}")
    if not isinstance(table, Mapping) and column not in table.columns and column in table.index.names:
        table = table.reset_index()
    titles: Sequence[str] = list(table)
    (place,) = match_columns([column], titles)
    cells = np.asarray(table[titles[place or 0]], dtype=object).ravel()
    if len(cells) != length:
        raise DataError(f"column {column!r} has {len(cells)} values, for {length} rows")
    codes, found = pd.factorize(cells)
    texts = [_text(cell) for cell in found]
    names = {text: k for k, text in enumerate(dict.fromkeys(text for text in texts if text.casefold() not in MISSING))}
    return np.array([*(names.get(text, -1) for text in texts), -1])[codes], list(names)


def _text(cell: object) -> str:
    """Write a cell as a label. A whole number has no decimal point, as in R."""
    is_whole = isinstance(cell, float | np.floating) and float(cell).is_integer()
    return f"{cell:.0f}" if is_whole else unicodedata.normalize("NFC", str(cell).strip())
