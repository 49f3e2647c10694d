"""Sparse symmetric elimination with a selected inverse, in a few dozen array operations at any size.

Each round eliminates, all at once, a set of blocks of which no two are neighbours. On a chain that is cyclic
reduction; it works as well on trees, ladders and graphs with a few hubs. Walking the rounds backwards gives
the entries of the inverse on the filled pattern (Takahashi's equations).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from gbn_sym._core.errors import LimitError
from gbn_sym._core.limits import SPARSE_FILL

from ..parametrisation.sweeps import selector

Inverted: TypeAlias = tuple[np.ndarray, np.ndarray]  # the inverses and log-determinants of a stack of matrices


class _Round(NamedTuple):
    own: np.ndarray  # (blocks, width) coordinates that are eliminated
    near: np.ndarray  # (blocks, degree * width) coordinates of their neighbours
    pivot: np.ndarray  # storage positions of the pairs own-own, near-own and near-near
    column: np.ndarray
    update: np.ndarray


class Elimination:
    """The plan for a matrix of `count` square blocks of side `width`, in which blocks a[k] and b[k] are coupled.

    A pair of coordinates has one storage position. Adding up a full symmetric matrix there doubles the
    entries off the diagonal, and that is how `factor` expects them.
    """

    def __init__(self, count: int, width: int, a: np.ndarray, b: np.ndarray) -> None:
        self.width = width
        self.count = count
        rounds = _choose_rounds(count, width, a, b)
        self._rank = np.empty(count, dtype=np.int64)
        self._rank[np.concatenate([own for own, _ in rounds])] = np.arange(count)
        closed = [(own, np.concatenate([own[:, None], near], axis=1)) for own, near in rounds]
        keys = [np.sort(self._rank[own, None] * count + self._rank[both], axis=1) for own, both in closed]
        self._keys = np.concatenate(keys, axis=None)
        self.storage = len(self._keys) * width**2
        self.rounds = []
        for own, both in closed:
            every = (both[:, :, None] * width + np.arange(width)).reshape(len(own), -1)
            places = self.places(every)
            parts = places[:, :width, :width], places[:, width:, :width], places[:, width:, width:]
            self.rounds.append(_Round(every[:, :width], every[:, width:], *map(np.ascontiguousarray, parts)))

    def places(self, coordinates: np.ndarray) -> np.ndarray:
        """For rows of coupled coordinates, the storage position of each pair. A negative one gives `storage`."""
        width = self.width
        size = coordinates.shape[1]
        order = self._rank[coordinates // width] * width + coordinates % width
        result = np.empty((len(coordinates), size, size), dtype=np.int32)
        for i in range(size):
            first, last = np.minimum(order[:, i, None], order[:, i:]), np.maximum(order[:, i, None], order[:, i:])
            slot = np.searchsorted(self._keys, first // width * self.count + last // width)
            place = (slot * width + last % width) * width + first % width
            absent = (coordinates[:, i, None] < 0) | (coordinates[:, i:] < 0)
            result[:, i, i:] = result[:, i:, i] = np.where(absent, self.storage, place)
        return result

    def factor(self, stored: np.ndarray, invert: Callable[[np.ndarray], Inverted | None]) -> Factor | None:
        """Factor a matrix, overwriting it. Returns None if `invert` refuses a stack of pivots."""
        halves = (1 + np.eye(self.width)) / 2
        logdet = 0.0
        inverses = []
        gains = []
        for step in self.rounds:
            inverted = invert(stored[step.pivot] * halves)
            if inverted is None:
                return None
            column = stored[step.column] / 2
            gains.append(column @ inverted[0])
            inverses.append(inverted[0])
            logdet += inverted[1].sum()
            np.subtract.at(stored, step.update.ravel(), (gains[-1] @ column.transpose(0, 2, 1).copy()).ravel())
        return Factor(self, logdet, inverses, gains)


class Factor(NamedTuple):
    plan: Elimination
    logdet: float
    inverses: list[np.ndarray]
    gains: list[np.ndarray]

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = b.copy()
        steps = list(zip(self.plan.rounds, self.inverses, self.gains))
        for step, _, gain in steps:
            change = gain @ x[step.own]
            for k in range(x.shape[1]):
                np.subtract.at(x[:, k], step.near.ravel(), change[..., k].ravel())
        for step, inverse, gain in reversed(steps):
            x[step.own] = inverse @ x[step.own] - gain.transpose(0, 2, 1) @ x[step.near]
        return x

    def inverse_on(self, coordinates: np.ndarray) -> np.ndarray:
        """A dense block of the inverse, with zeros for a negative coordinate."""
        present = coordinates >= 0
        columns = selector(self.plan.count * self.plan.width, coordinates) * present
        return self.solve(columns)[coordinates] * present[:, None]

    def selected_inverse(self) -> np.ndarray:
        """The inverse's entries by storage position, and a zero at the end."""
        stored = np.zeros(self.plan.storage + 1)
        for step, inverse, gain in zip(self.plan.rounds[::-1], self.inverses[::-1], self.gains[::-1]):
            stored[step.column] = column = -stored[step.update] @ gain
            stored[step.pivot] = inverse - gain.transpose(0, 2, 1).copy() @ column
        return stored


def invert_blocks(blocks: np.ndarray) -> Inverted | None:
    """The inverses and log-determinants of a stack of matrices, or None unless all are positive definite."""
    size = blocks.shape[1]
    if size > 6 or len(blocks) < 30:
        try:
            factors = np.linalg.cholesky(blocks)
            return np.linalg.inv(blocks), 2 * np.log(np.einsum("nii->ni", factors)).sum(axis=1)
        except np.linalg.LinAlgError:
            return None
    # LAPACK's overhead for each tiny matrix is many times its arithmetic, so sweep the whole stack at once.
    work = blocks.transpose(1, 2, 0).copy()
    logdet = np.zeros(len(blocks))
    for k in range(size):
        pivot = work[k, k].copy()
        column = work[:, k].copy()
        if not (pivot > 0).all():
            return None
        logdet += np.log(pivot)
        ratio = column / pivot
        work -= column[:, None] * ratio
        work[k] = work[:, k] = ratio
        work[k, k] = -1 / pivot
    return np.ascontiguousarray(-work.transpose(2, 0, 1)), logdet


def _choose_rounds(count: int, width: int, a: np.ndarray, b: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Blocks to eliminate together, grouped by degree, with their neighbours at that time."""
    alive = np.arange(count)
    ends = np.concatenate([a, b, alive]), np.concatenate([b, a, alive])
    graph = sparse.csr_array((np.ones(len(ends[0]), dtype=bool), ends), shape=(count, count))
    rng = np.random.default_rng(0)
    rounds = []
    fill = 0
    while len(alive):
        degree = np.diff(graph.indptr) - 1
        priority = np.where(degree <= np.median(degree), degree + rng.random(len(alive)), np.inf)
        chosen = np.zeros(len(alive), dtype=bool)
        for _ in range(2):
            chosen |= np.isfinite(priority) & (
                priority == np.minimum.reduceat(priority[graph.indices], graph.indptr[:-1])
            )
            priority[graph @ chosen] = np.inf
        fill += int((((degree[chosen].astype(np.int64) + 1) * width) ** 2).sum())
        if fill > SPARSE_FILL:
            raise LimitError(
                "the unobserved variables are too densely connected for sparse elimination "
                f"(over {SPARSE_FILL:,} entries)"
            )
        for size in np.unique(degree[chosen]):
            own = np.flatnonzero(chosen & (degree == size))
            around = graph.indices[graph.indptr[own, None] + np.arange(size + 1)]
            rounds.append((alive[own], alive[around[around != own[:, None]].reshape(len(own), size)]))
        rest = graph[~chosen]
        coupling = rest[:, chosen]
        graph = (rest[:, ~chosen] + coupling @ coupling.T).tocsr()
        alive = alive[~chosen]
    return rounds
