"""The score of each single row on the dense route, which the sandwich estimators need."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gbn_sym._core.data.columns import patterns_of

from .dense import ImpliedMoments
from .gaussian import precisions

_ROWS = 2000  # in one batch, which bounds the memory


class PatternRows(NamedTuple):
    """Rows that have one pattern of present cells. Both arrays are zero where a cell is missing."""

    rows: np.ndarray  # the numbers of the rows
    precision: np.ndarray  # W, the inverse of K on the pattern
    weighted_gaps: np.ndarray  # W (row - mean), for each


def pattern_batches(gaps: np.ndarray, K: np.ndarray) -> Iterator[list[PatternRows]]:
    """Group the rows by pattern, and yield the groups in batches of bounded size. `gaps` are the rows less the mean."""
    masks, members = zip(*patterns_of(gaps))
    gaps = np.nan_to_num(gaps)
    batch, size = list[PatternRows](), 0
    for numbers, stack, _ in precisions(K, np.array(masks)):
        for g, W in zip(numbers.tolist(), stack):
            for rows in np.split(members[g], range(_ROWS, len(members[g]), _ROWS)):
                if size + len(rows) > _ROWS:
                    yield batch
                    batch, size = [], 0
                batch.append(PatternRows(rows, W, gaps[rows] @ W))
                size += len(rows)
    yield batch


def row_scores(point: ImpliedMoments, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield batches of row numbers, each with the scores of those rows in θ.

    With a = W (row - mean), a row's score is a in the mean and (a a' - W) / 2 in K.
    """
    experiment, Z = point.experiment, point.Z
    moved, mean_slopes = point.mean_slopes
    for batch in pattern_batches(rows - point.mean, point.K):
        weighted_gaps = np.concatenate([each.weighted_gaps for each in batch])
        along = weighted_gaps @ Z.T
        expected = [np.einsum("ep,ep->e", (Z @ each.precision)[experiment.u], Z[experiment.v]) for each in batch]
        by_entry = along[:, experiment.u] * along[:, experiment.v] - np.repeat(
            expected, [len(each.rows) for each in batch], axis=0
        )
        scores = (experiment.slopes(point.jacobian)[1] @ by_entry.T).T
        scores[:, moved] += weighted_gaps @ mean_slopes
        yield np.concatenate([each.rows for each in batch]), scores
