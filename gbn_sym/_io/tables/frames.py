"""Check that a DataFrame holds observations, or convert it to text cells so that it reads as a summary table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from gbn_sym._core.data.columns import Columns, match_columns, warn
from gbn_sym._core.errors import DataError
from gbn_sym._core.limits import FOOTER_ROWS, LOOKAHEAD

from ..cells.numbers import CellReader
from ..cells.raw_table import RawTable, Row
from ..summaries.layout import MAX_EXTRA_ROWS, is_summary
from ..summaries.reader import IS_SUMMARY, read_summary
from . import footers

_MAX_CELLS_AT_ONCE = 200_000  # up to here, converting all cells costs less than asking pandas for columns
_MAY_BE_SUMMARY = (
    "the data look like a covariance matrix or a summary table, but their rows are used as observations; "
    "if they are such a table, pass its number of observations as n"
)


def as_raw_table(frame: pd.DataFrame) -> RawTable:
    """Return the cells that the frame would have as a file. The header is row 0."""
    return RawTable(iter([(0, _titles(frame)), *_rows(frame, 1)]), "")


def _has_row_labels(frame: pd.DataFrame) -> bool:
    """Return whether the index names the rows. Integers only number them, unless the columns have the same ones."""
    return frame.index.dtype.kind not in "iu" or set(map(str, frame.index)) == set(map(str, frame.columns))


def _titles(frame: pd.DataFrame) -> list[str]:
    """Return the titles as a file would have had them. pandas renames an empty title "Unnamed: 0", and a second M
    "M.1".
    """
    index = [name or "" for name in frame.index.names] if _has_row_labels(frame) else []
    titles = [re.sub(r"^Unnamed: [0-9]+$", "", str(title)).strip() for title in [*index, *frame.columns]]
    return ["M" if title == "M.1" and "M" in titles else title for title in titles]


def _rows(frame: pd.DataFrame, first: int) -> list[Row]:
    """Return the rows that are not empty as text, numbered from `first`."""
    labelled = _has_row_labels(frame)
    rows = []
    for number, (label, cells) in enumerate(zip(frame.index, frame.to_numpy(object).tolist()), first):
        if labelled:
            cells = [*label, *cells] if isinstance(label, tuple) else [label, *cells]
        rows.append((number, ["" if pd.isna(cell) is True else str(cell) for cell in cells]))
    return [row for row in rows if any(row[1])]


def is_matrix(frame: pd.DataFrame) -> bool:
    """Return whether the frame is a full square of numbers with the same labels on both sides, ready for use."""
    if list(frame.index) != list(frame.columns):
        return False
    values = frame.to_numpy()
    return values.dtype.kind in "iufc" and not np.isnan(values).any()


def require_observations(frame: pd.DataFrame, names: Sequence[str], is_file: bool = False) -> None:
    """Refuse a summary table. Footers are refused if the frame comes from a file, and otherwise get a warning."""
    try:
        _refuse_non_observations(frame, names, is_file)
    except footers.FooterError as footer:
        if is_file:
            raise
        warn([footer.warning])


def _must_be_summary(frame: pd.DataFrame, names: Sequence[str]) -> bool:
    """Return whether a table that names the variables in its rows reads as their covariance, or fails as data."""
    with suppress(DataError):
        read_summary(as_raw_table(frame), names, CellReader("", None, is_complex=False))
        return True
    try:
        for name, j in zip(names, match_columns(names, list(frame.columns))):
            Columns().numbers(frame.iloc[:, j], name)
    except DataError:
        return True
    return False


def _is_symmetric(frame: pd.DataFrame) -> bool:
    """Return whether the frame is a symmetric or Hermitian matrix with a positive diagonal."""
    if not 1 < len(frame) == frame.shape[1] or (values := frame.to_numpy()).dtype.kind not in "iufc":
        return False
    return bool((values.diagonal().real > 0).all()) and np.allclose(values, values.conj().T, atol=0)


def _refuse_non_observations(frame: pd.DataFrame, names: Sequence[str], is_file: bool) -> None:
    """Raise a DataError for a summary table, and a FooterError for last rows that look like statistics."""
    dtypes = frame.dtypes.tolist()
    kinds = [dtype.kind for dtype in dtypes]
    text_columns = [j for j, kind in enumerate(kinds) if kind in "OUT"]
    has_labels = bool(text_columns) or frame.index.dtype.kind in "OUT"
    if has_labels and len(frame) <= frame.shape[1] + MAX_EXTRA_ROWS:
        label_columns = frame.iloc[:LOOKAHEAD, text_columns]
        if is_summary([(0, _titles(label_columns)), *_rows(label_columns, 1)], names, frame.shape[1]):
            if is_file or _must_be_summary(frame, names):
                raise DataError(IS_SUMMARY)
            warn([_MAY_BE_SUMMARY])
    elif not has_labels and _is_symmetric(frame):  # as a covariance of polars is, which has no row labels
        warn([_MAY_BE_SUMMARY])
    try:
        model_columns = [j for j in match_columns(names, frame.columns.tolist(), optional=True) if j is not None]
    except DataError:  # reading the rows will say so
        return
    if has_labels:
        _refuse_labelled(frame, text_columns, model_columns)
    if len(frame):
        if all(dtype == np.float64 for dtype in dtypes) and frame.size < _MAX_CELLS_AT_ONCE:
            values = frame.to_numpy()
            columns = (values[:, j] for j in model_columns)
        else:
            columns = (frame.iloc[:, j].to_numpy(float, na_value=np.nan) for j in model_columns if kinds[j] in "iuf")
        footers.refuse_unlabelled_statistic(len(frame), columns)


def _refuse_labelled(frame: pd.DataFrame, text_columns: list[int], model_columns: list[int]) -> None:
    """Run the tests for footers that have labels. Converting cells to text is slow, so the labels are tested first."""
    ending = frame.iloc[-FOOTER_ROWS - 1 :]
    cells = {j: list(map(str, ending.iloc[:, j].tolist())) for j in text_columns}
    labels = list(cells.values())
    if _has_row_labels(frame):
        labels += [list(map(str, ending.index.get_level_values(k))) for k in range(ending.index.nlevels)]
    names_statistic = any(footers.is_statistic_label(cell) for column in labels for cell in column[-3:])
    if not names_statistic and not any(map(footers.may_have_trailing_label, labels)):
        return
    ending = frame.iloc[-LOOKAHEAD:]
    tail = _rows(ending, len(frame) - len(ending) + 1)
    if names_statistic:
        footers.refuse_labelled(tail)
        values = frame.dropna(how="all").iloc[:, model_columns].select_dtypes("floating")
        footers.refuse_computed(tail, values.to_numpy(float, na_value=np.nan))
    footers.refuse_trailing_labels(tail, {cell.strip().casefold() for j in model_columns for cell in cells.get(j, ())})
