"""The sparse route for networks with singular innovations, which have no precision matrix.

With B = I - A, and a multiplier λ for each equation, the posterior mean of the unobserved coordinates H solves

    [  Σ     -B_H ] [  λ  ]   [ B_O y - c ]
    [ -B_H^T   0  ] [ v_H ] = [     0     ]

This matrix M needs no inverse of Σ. Its determinant is that of K_OO up to sign, and its inverse holds minus the
posterior covariance. It is twice the size of the precision, so it is used only where that does not exist.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from gbn_sym._core.backends.linalg import well_conditioned

from ..parametrisation.layout import Layout
from .elimination import Elimination, Factor, Inverted


class Saddle:
    """The plan. Each block holds a node's multipliers and its unobserved coordinates."""

    def __init__(self, layout: Layout, observed: np.ndarray, v: np.ndarray) -> None:
        self.layout = layout
        self.observed = observed
        hidden = np.ones(layout.size, dtype=bool)
        hidden[observed] = False
        self.hidden = np.flatnonzero(hidden)
        owner = np.repeat(_blocks(layout, hidden, v), [node.dim for node in layout.nodes])
        _, block, sizes = np.unique(np.concatenate([owner, owner[hidden]]), return_inverse=True, return_counts=True)
        width = int(sizes.max())
        order = np.argsort(block, kind="stable")
        slots = np.empty(len(block), dtype=int)
        slots[order] = np.arange(len(block)) + np.repeat(np.arange(len(sizes)) * width - sizes.cumsum() + sizes, sizes)
        self.size = len(sizes) * width
        self.multiplier = slots[: layout.size]
        self.value = np.full(layout.size, -1)
        self.value[hidden] = slots[layout.size :]
        edges = layout.edges
        noise = layout.innovations
        padding = np.delete(np.arange(self.size), slots)
        self.coupled = hidden[edges.columns]
        # One triangle of M: Σ, the edges from unobserved coordinates, -I on those, and ones for the padding.
        rows = [self.multiplier[noise.rows], self.multiplier[edges.rows[self.coupled]], self.multiplier[hidden]]
        columns = [self.multiplier[noise.columns], self.value[edges.columns[self.coupled]], self.value[hidden]]
        self.pairs = np.stack([np.concatenate([*rows, padding]), np.concatenate([*columns, padding])], axis=1)
        self.constants = np.repeat([-1.0, 1.0], [len(self.hidden), len(padding)])
        self.plan = Elimination(len(sizes), width, *(self.pairs.T // width))
        self.places = self.plan.places(self.pairs)[:, 0, 1]

    def factor(self, v: np.ndarray) -> Factor | None:
        """Returns None if a pivot is singular, as it is where the observed values have no density."""
        layout = self.layout
        (i, j) = self.pairs.T
        entries = np.concatenate([v[layout.innovations.source], v[layout.edges.source[self.coupled]], self.constants])
        stored = np.zeros(self.plan.storage + 1)
        stored[self.places] = np.where(i == j, entries, 2 * entries)
        factor = self.plan.factor(stored, _invert)
        if factor is None:
            return None
        # The pivots are not chosen by size, so the factor must pass a test of its residual.
        half = sparse.csr_array((np.where(i == j, entries / 2, entries), (i, j)), shape=(self.size, self.size))
        matrix = half + half.T
        b = np.random.default_rng(0).standard_normal((self.size, 1))
        x = factor.solve(b)
        if not (abs(matrix @ x - b) <= 1e-7 * (abs(matrix) @ abs(x) + abs(b))).all():
            return None
        return factor


def _blocks(layout: Layout, hidden: np.ndarray, v: np.ndarray) -> list[int]:
    """An observed node with singular noise has no pivot of its own, so it joins its last unobserved parent."""
    blocks: dict[str, int] = {}
    singular = {
        key: not well_conditioned(v[layout.table.sources(noise)], 1e-12)
        for key, noise in {node.noise.key: node.noise for node in layout.nodes}.items()
    }
    for k, node in enumerate(layout.nodes):
        blocks[node.name] = k
        if singular[node.noise.key] and not hidden[layout.start[node.name] :][: node.dim].all():
            blocks[node.name] = max(
                (blocks[parent] for parent in node.parents if _is_open(layout, hidden, parent)), default=k
            )
    return list(blocks.values())


def _is_open(layout: Layout, hidden: np.ndarray, name: str) -> bool:
    return bool(hidden[layout.start[name] :][: layout.structure.nodes[name].dim].any())


def _invert(blocks: np.ndarray) -> Inverted | None:
    try:
        inverses = np.linalg.inv(blocks)
    except np.linalg.LinAlgError:
        return None
    # An inverse that is only rounding away from not existing has entries that dwarf the matrix's own.
    if not abs(inverses * blocks).max() < 1e12:
        return None
    return (inverses + inverses.transpose(0, 2, 1)) / 2, np.linalg.slogdet(blocks)[1]
