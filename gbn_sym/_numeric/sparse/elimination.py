"""A sparse block LDL' factorisation with a selected inverse, in a few dozen array operations at any size.

Each round eliminates, all at once, a set of blocks of which no two are neighbours. On the chain 1 - 2 - 3 - 4 - 5, a
first round may take 1, 3 and 5. That couples 2 with 4, and two more rounds take those. On a chain this is cyclic
reduction, and it works as well on trees, ladders and graphs with a few hubs. Going through the rounds backwards gives
the entries of the inverse wherever the factor is nonzero (Takahashi, Fagan and Chin 1973).

References:
    Takahashi, K., Fagan, J. and Chin, M.-S. (1973). Formation of a sparse bus impedance matrix and its application to
    short circuit study. Proceedings of the 8th PICA Conference, 63-69.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from gbn_sym._core.errors import LimitError
from gbn_sym._core.limits import SPARSE_FILL

from ..parametrisation.covariance import selector

Inverted: TypeAlias = tuple[np.ndarray, np.ndarray]  # the inverses and log-determinants of a stack of matrices

# For at least this many matrices of at most this size, LAPACK's overhead for each is many times its arithmetic.
_MANY_MATRICES, _TINY_MATRIX = 30, 6
_SELECTION_PASSES = 2  # the second pass finds most of the blocks that can still join a round


class _Round(NamedTuple):
    """Blocks that are eliminated together and have the same number of neighbours."""

    eliminated: np.ndarray  # their coordinates, (blocks, width)
    neighbours: np.ndarray  # the coordinates of their neighbours, (blocks, degree * width)
    pivot: np.ndarray  # the storage positions of each block on the diagonal,
    column: np.ndarray  # of its couplings with its neighbours,
    update: np.ndarray  # and of the couplings among those, which its elimination changes


class Elimination:
    """The symbolic factorisation of a matrix of `count` square blocks of side `width`.

    The blocks a[k] and b[k] are coupled. The entries lie in a flat array of length `storage`, with one position for
    each unordered pair of coordinates. Adding a full symmetric matrix into that array doubles the entries off the
    diagonal, and that is how `factor` expects them.
    """

    def __init__(self, count: int, width: int, a: np.ndarray, b: np.ndarray) -> None:
        self.width = width
        self.count = count
        rounds = _choose_rounds(count, width, a, b)
        self._rank = np.empty(count, dtype=np.int64)
        self._rank[np.concatenate([eliminated for eliminated, _ in rounds])] = np.arange(count)
        neighbourhoods = [
            (eliminated, np.concatenate([eliminated[:, None], neighbours], axis=1)) for eliminated, neighbours in rounds
        ]
        keys = [
            np.sort(self._rank[eliminated, None] * count + self._rank[blocks], axis=1)
            for eliminated, blocks in neighbourhoods
        ]
        self._keys = np.concatenate(keys, axis=None)
        self.storage = len(self._keys) * width**2
        self.rounds = []
        for eliminated, blocks in neighbourhoods:
            coordinates = (blocks[:, :, None] * width + np.arange(width)).reshape(len(eliminated), -1)
            places = self.places(coordinates)
            parts = places[:, :width, :width], places[:, width:, :width], places[:, width:, width:]
            self.rounds.append(
                _Round(coordinates[:, :width], coordinates[:, width:], *map(np.ascontiguousarray, parts))
            )

    def places(self, coordinates: np.ndarray) -> np.ndarray:
        """For each row of coupled coordinates, the storage position of every pair of them.

        A negative coordinate is absent. Its pairs get the spare position `storage`.
        """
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

    def factor(self, stored: np.ndarray, invert: Callable[[np.ndarray], Inverted | None]) -> BlockLDL | None:
        """Factor a matrix, overwriting it. Returns None if `invert` refuses a stack of pivots."""
        halves = (1 + np.eye(self.width)) / 2
        logdet = 0.0
        inverses = []
        multipliers = []
        for step in self.rounds:
            inverted = invert(stored[step.pivot] * halves)
            if inverted is None:
                return None
            column = stored[step.column] / 2
            multipliers.append(column @ inverted[0])
            inverses.append(inverted[0])
            logdet += inverted[1].sum()
            np.subtract.at(stored, step.update.ravel(), (multipliers[-1] @ column.transpose(0, 2, 1).copy()).ravel())
        return BlockLDL(self, logdet, inverses, multipliers)


class BlockLDL(NamedTuple):
    """A factored matrix: for each round, the inverses of its blocks of D, and its columns of L."""

    plan: Elimination
    logdet: float
    inverses: list[np.ndarray]
    multipliers: list[np.ndarray]

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Solve the system for each column of b, by substitution forwards and then backwards."""
        x = b.copy()
        steps = list(zip(self.plan.rounds, self.inverses, self.multipliers))
        for step, _, multiplier in steps:
            change = multiplier @ x[step.eliminated]
            for k in range(x.shape[1]):
                np.subtract.at(x[:, k], step.neighbours.ravel(), change[..., k].ravel())
        for step, inverse, multiplier in reversed(steps):
            x[step.eliminated] = inverse @ x[step.eliminated] - multiplier.transpose(0, 2, 1) @ x[step.neighbours]
        return x

    def inverse_on(self, coordinates: np.ndarray) -> np.ndarray:
        """A dense block of the inverse, with zeros for a negative coordinate."""
        present = coordinates >= 0
        columns = selector(self.plan.count * self.plan.width, coordinates) * present
        return self.solve(columns)[coordinates] * present[:, None]

    def selected_inverse(self) -> np.ndarray:
        """The entries of the inverse by storage position, and a zero in the spare position."""
        stored = np.zeros(self.plan.storage + 1)
        for step, inverse, multiplier in zip(self.plan.rounds[::-1], self.inverses[::-1], self.multipliers[::-1]):
            stored[step.column] = column = -stored[step.update] @ multiplier
            stored[step.pivot] = inverse - multiplier.transpose(0, 2, 1).copy() @ column
        return stored


def invert_blocks(blocks: np.ndarray) -> Inverted | None:
    """The inverses and log-determinants of a stack of matrices, or None unless all are positive definite."""
    size = blocks.shape[1]
    if size > _TINY_MATRIX or len(blocks) < _MANY_MATRICES:
        try:
            factors = np.linalg.cholesky(blocks)
            return np.linalg.inv(blocks), 2 * np.log(np.einsum("nii->ni", factors)).sum(axis=1)
        except np.linalg.LinAlgError:
            return None
    # Gauss-Jordan elimination on the whole stack at once, in the symmetric form known as the sweep operator.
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
    """The blocks to eliminate together, grouped by degree, with their neighbours at that time.

    Blocks of low degree cause the least fill. So among those of at most the median degree, a block is chosen if its
    degree is lower than that of all its neighbours, with ties broken at random.
    """
    remaining = np.arange(count)
    ends = np.concatenate([a, b, remaining]), np.concatenate([b, a, remaining])
    graph = sparse.csr_array((np.ones(len(ends[0]), dtype=bool), ends), shape=(count, count))
    rng = np.random.default_rng(0)
    rounds = []
    fill = 0
    while len(remaining):
        degree = np.diff(graph.indptr) - 1
        priority = np.where(degree <= np.median(degree), degree + rng.random(len(remaining)), np.inf)
        chosen = np.zeros(len(remaining), dtype=bool)
        for _ in range(_SELECTION_PASSES):
            lowest_nearby = np.minimum.reduceat(priority[graph.indices], graph.indptr[:-1])
            chosen |= np.isfinite(priority) & (priority == lowest_nearby)
            priority[graph @ chosen] = np.inf
        fill += int((((degree[chosen].astype(np.int64) + 1) * width) ** 2).sum())
        if fill > SPARSE_FILL:
            raise LimitError(
                "the unobserved variables are too densely connected for sparse elimination "
                f"(over {SPARSE_FILL:,} entries)"
            )
        for size in np.unique(degree[chosen]):
            eliminated = np.flatnonzero(chosen & (degree == size))
            around = graph.indices[graph.indptr[eliminated, None] + np.arange(size + 1)]
            neighbours = around[around != eliminated[:, None]].reshape(len(eliminated), size)
            rounds.append((remaining[eliminated], remaining[neighbours]))
        rest = graph[~chosen]
        coupling = rest[:, chosen]
        graph = (rest[:, ~chosen] + coupling @ coupling.T).tocsr()
        remaining = remaining[~chosen]
    return rounds
