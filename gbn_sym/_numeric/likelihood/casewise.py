"""The score of each single row."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gbn_sym._core.data.columns import patterns_of

from .dense_part import Implied
from .gaussian import precisions

_ROWS = 2000  # in one batch


class Whitened(NamedTuple):
    """Rows that have one pattern of present cells. Both arrays are zero where a cell is missing."""

    rows: np.ndarray  # their numbers
    precision: np.ndarray  # W, the inverse of K on the pattern
    pulls: np.ndarray  # W (row - mean), for each


def patterns_in(gaps: np.ndarray, K: np.ndarray) -> Iterator[list[Whitened]]:
    """In batches of bounded size. `gaps` are the rows less the mean."""
    masks, members = zip(*patterns_of(gaps))
    gaps = np.nan_to_num(gaps)
    batch, size = list[Whitened](), 0
    for numbers, stack, _ in precisions(K, np.array(masks)):
        for g, W in zip(numbers.tolist(), stack):
            for rows in np.split(members[g], range(_ROWS, len(members[g]), _ROWS)):
                if size + len(rows) > _ROWS:
                    yield batch
                    batch, size = [], 0
                batch.append(Whitened(rows, W, gaps[rows] @ W))
                size += len(rows)
    yield batch


def row_scores(point: Implied, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The numbers of some rows, and their scores in θ. In K a row's score is (a a' - W) / 2, with a its pull."""
    part, Z = point.part, point.Z
    moved, mean_slopes = point.mean_slopes
    for batch in patterns_in(rows - point.mean, point.K):
        pulls = np.concatenate([each.pulls for each in batch])
        along = pulls @ Z.T
        expected = [np.einsum("ep,ep->e", (Z @ each.precision)[part.u], Z[part.v]) for each in batch]
        by_entry = along[:, part.u] * along[:, part.v] - np.repeat(expected, [len(each.rows) for each in batch], axis=0)
        scores = (part.slopes(point.jacobian)[1] @ by_entry.T).T
        scores[:, moved] += pulls @ mean_slopes
        yield np.concatenate([each.rows for each in batch]), scores
