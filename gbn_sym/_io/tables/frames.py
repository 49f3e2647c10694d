"""A DataFrame as the grid of cells that its file would have."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from gbn_sym._core.data.columns import Columns, match_columns, warn
from gbn_sym._core.errors import DataError
from gbn_sym._core.limits import FOOTER_ROWS, LOOKAHEAD

from ..summaries.outline import is_summary
from ..summaries.summaries import IS_SUMMARY, read_summary
from . import footers, margins
from .cells import Numbers
from .grids import Grid, Row

_SMALL = 200_000  # cells up to which taking them all costs less than asking pandas for one column
_MAY_BE_SUMMARY = (
    "the data look like a covariance matrix or a summary table, but their rows are used as observations; "
    "if they are such a table, pass its number of observations as n"
)


def as_grid(frame: pd.DataFrame) -> Grid:
    return Grid(iter([(0, _titles(frame)), *_rows(frame, 1)]), "")


def _has_labels(frame: pd.DataFrame) -> bool:
    return frame.index.dtype.kind not in "iu" or set(map(str, frame.index)) == set(map(str, frame.columns))


def _titles(frame: pd.DataFrame) -> list[str]:
    """Without the marks that pandas puts on a title that is empty or that repeats M."""
    index = [name or "" for name in frame.index.names] if _has_labels(frame) else []
    titles = [re.sub(r"^Unnamed: [0-9]+$", "", str(title)).strip() for title in [*index, *frame.columns]]
    return ["M" if title == "M.1" and "M" in titles else title for title in titles]


def _rows(frame: pd.DataFrame, first: int) -> list[Row]:
    labelled = _has_labels(frame)
    rows = []
    for number, (label, cells) in enumerate(zip(frame.index, frame.to_numpy(object).tolist()), first):
        if labelled:
            cells = [*label, *cells] if isinstance(label, tuple) else [label, *cells]
        rows.append((number, ["" if pd.isna(cell) is True else str(cell) for cell in cells]))
    return [row for row in rows if any(row[1])]


def is_matrix(frame: pd.DataFrame) -> bool:
    """Whether this is a full square of numbers with the same labels on both sides, which needs no reading."""
    if list(frame.index) != list(frame.columns):
        return False
    values = frame.to_numpy()
    return values.dtype.kind in "iufc" and not np.isnan(values).any()


def require_observations(frame: pd.DataFrame, names: Sequence[str], is_file: bool = False) -> None:
    """Refuse a summary table. Rows that look like statistics are refused in a file, and get a warning in memory."""
    try:
        _refuse_statistics(frame, names, is_file)
    except footers.Footer as footer:
        if is_file:
            raise
        warn([footer.doubt])


def _is_only_summary(frame: pd.DataFrame, names: Sequence[str]) -> bool:
    """Whether a table that names the variables in its rows reads as their covariance, or cannot be read as rows."""
    with suppress(DataError):
        read_summary(as_grid(frame), names, Numbers("", None, is_complex=False))
        return True
    try:
        for name, j in zip(names, match_columns(names, list(frame.columns))):
            Columns().numbers(frame.iloc[:, j], name)
    except DataError:
        return True
    return False


def _is_symmetric(frame: pd.DataFrame) -> bool:
    if not 1 < len(frame) == frame.shape[1] or (values := frame.to_numpy()).dtype.kind not in "iufc":
        return False
    return bool((values.diagonal().real > 0).all()) and np.allclose(values, values.conj().T, atol=0)


def _refuse_statistics(frame: pd.DataFrame, names: Sequence[str], is_file: bool) -> None:
    dtypes = frame.dtypes.tolist()
    kinds = [dtype.kind for dtype in dtypes]
    texts = [j for j, kind in enumerate(kinds) if kind in "OUT"]
    has_labels = bool(texts) or frame.index.dtype.kind in "OUT"
    if has_labels and len(frame) <= frame.shape[1] + 20:
        corner = frame.iloc[:LOOKAHEAD, texts]
        if is_summary([(0, _titles(corner)), *_rows(corner, 1)], names, frame.shape[1]):
            if is_file or _is_only_summary(frame, names):
                raise DataError(IS_SUMMARY)
            warn([_MAY_BE_SUMMARY])
    elif not has_labels and _is_symmetric(frame):  # as a covariance of polars is, which has no row labels
        warn([_MAY_BE_SUMMARY])
    try:
        wanted = [j for j in match_columns(names, list(frame.columns), optional=True) if j is not None]
    except DataError:  # reading the rows will say so
        return
    if has_labels:
        _refuse_labelled(frame, texts, wanted)
    if len(frame):
        if all(dtype == np.float64 for dtype in dtypes) and frame.size < _SMALL:
            values = frame.to_numpy()
            columns = (values[:, j] for j in wanted)
        else:
            columns = (frame.iloc[:, j].to_numpy(float, na_value=np.nan) for j in wanted if kinds[j] in "iuf")
        margins.refuse_statistic(len(frame), columns)


def _refuse_labelled(frame: pd.DataFrame, texts: list[int], wanted: list[int]) -> None:
    """Writing out the cells is slow, so that waits until a label gives cause."""
    ending = frame.iloc[-FOOTER_ROWS - 1 :]
    cells = {j: list(map(str, ending.iloc[:, j].tolist())) for j in texts}
    labels = list(cells.values())
    if _has_labels(frame):
        labels += [list(map(str, ending.index.get_level_values(k))) for k in range(ending.index.nlevels)]
    is_named = any(footers.is_label(cell) for column in labels for cell in column[-3:])
    if not is_named and not any(map(margins.may_stand_out, labels)):
        return
    ending = frame.iloc[-LOOKAHEAD:]
    tail = _rows(ending, len(frame) - len(ending) + 1)
    if is_named:
        footers.refuse_labelled(tail)
        values = frame.dropna(how="all").iloc[:, wanted].select_dtypes("floating")
        footers.refuse_computed(tail, values.to_numpy(float, na_value=np.nan))
    margins.refuse_outsiders(tail, {cell.strip().casefold() for j in wanted for cell in cells.get(j, ())})
