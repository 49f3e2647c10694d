"""A covariance or a mean that has labels, put in the order in which the formulas need it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gbn_sym._core.data.table import is_pandas
from gbn_sym._core.errors import DataError, listing
from gbn_sym._core.utilities.labelled import as_pandas

if TYPE_CHECKING:
    import pandas as pd


def has_labels(given: object) -> bool:
    return isinstance(given, Mapping) or is_pandas(as_pandas(given))


def ordered_covariance(given: object, labels: Sequence[str]) -> object:
    """If only the rows or only the columns have labels, as in polars, the other side is in the same order."""
    table = as_pandas(given)
    if isinstance(table, Mapping):
        import pandas as pd

        try:
            table = pd.DataFrame(table)
        except (TypeError, ValueError) as error:
            raise DataError(f"cov is not a table: {error}") from None
    if not is_pandas(table):
        return table
    if table.ndim == 1:
        raise DataError("cov must be a matrix, not a single column")
    table = _with_row_labels(table)
    if table.shape[0] == table.shape[1]:
        if _is_numbered(table.index):
            table = table.set_axis(table.columns, axis=0)
        elif _is_numbered(table.columns):
            table = table.set_axis(table.index, axis=1)
    for axis in table.axes:
        _require_once(axis.tolist(), labels, "cov", "row and column")
    return table.loc[list(labels), list(labels)]


def ordered_mean(given: object, labels: Sequence[str]) -> object:
    """From a dict, a labelled column, or a table of one row or one column."""
    table = as_pandas(given)
    if isinstance(table, Mapping):
        pairs = [
            (name if np.size(x) == 1 else f"{name}[{k}]", entry)
            for name, x in table.items()
            for k, entry in enumerate(np.ravel(np.array(x, dtype=object)))
        ]
    elif not is_pandas(table):
        return table
    elif table.ndim == 1:
        if not is_pandas(given) and _is_numbered(table.index):  # a column of polars or Arrow has no labels
            return table.to_numpy()
        pairs = list(table.items())
    else:
        table = _with_row_labels(table)
        if len(table) == 1 and not set(labels) <= set(table.index):
            pairs = list(table.iloc[0].items())
        elif table.shape[1] == 1:
            pairs = list(table.iloc[:, 0].items())
        else:
            raise DataError(f"mean must be one row or one column, not a table of shape {table.shape}")
    _require_once([name for name, _ in pairs], labels, "mean", "entry")
    entries = dict(pairs)
    return [entries[label] for label in labels]


def _is_numbered(axis: pd.Index) -> bool:
    return axis.tolist() == list(range(len(axis)))


def _with_row_labels(table: pd.DataFrame) -> pd.DataFrame:
    """A table with no index keeps the names of its rows in its one column of text."""
    texts = [title for title, column in table.items() if all(isinstance(x, str) for x in column)]
    return table.set_index(texts[0]) if len(texts) == 1 and table.shape[1] > 1 and _is_numbered(table.index) else table


def _require_once(found: Sequence[object], labels: Sequence[str], what: str, part: str) -> None:
    if absent := [label for label in labels if label not in found]:
        raise DataError(f"{what} has no {part} for {listing(absent)}")
    if repeated := [label for label in labels if found.count(label) > 1]:
        raise DataError(f"{what} has the label {repeated[0]!r} more than once")
