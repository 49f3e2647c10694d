"""The sparse precision of the unobserved coordinates.

The density is a product with one factor for each group of correlated innovations: N(B u - c; 0, Σ), where u
stacks the group's nodes and their parents and B = [I, -A]. The precision is the sum of B^T Σ^-1 B over the factors.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..parametrisation.layout import Layout
from .elimination import Elimination, Factor, invert_blocks
from .family import families_of


class FamilyTerms(NamedTuple):
    """The values of a family's matrices, one for each template."""

    B: np.ndarray  # (templates, r, m)
    precision: np.ndarray  # Σ^-1, (templates, r, r)
    weighted: np.ndarray  # B^T Σ^-1 on the columns that can be unobserved
    offset: np.ndarray  # (templates, r, 1)


class FactoredPrecision(NamedTuple):
    terms: list[FamilyTerms]
    factor: Factor
    logdet: float  # of the covariance of the observed coordinates


class Precision:
    """The plan: where each factor adds to the precision, and the order of elimination."""

    def __init__(self, layout: Layout, observed: np.ndarray) -> None:
        self.layout = layout
        self.observed = observed
        self.families = families_of(layout)
        hidden = np.ones(layout.size, dtype=bool)
        hidden[observed] = False
        self.hidden = np.flatnonzero(hidden)
        # Unobserved coordinates go into blocks of one width, node by node, with padding.
        owner = np.repeat(np.arange(len(layout.nodes)), [node.dim for node in layout.nodes])[self.hidden]
        _, first, counts = np.unique(owner, return_index=True, return_counts=True)
        width = int(np.median(counts)) if len(counts) else 1
        blocks = -(-counts // width)
        self.padded = np.full(layout.size, -1)
        self.padded[self.hidden] = np.arange(len(owner)) + np.repeat(
            (np.cumsum(blocks) - blocks) * width - first, counts
        )
        self.count = max(int(blocks.sum()), 1)
        self.active = [np.flatnonzero(hidden[family.variables].any(axis=0)) for family in self.families]
        self.local = [self.padded[f.variables[:, active]] for f, active in zip(self.families, self.active)]
        pairs = np.concatenate([np.zeros((2, 0), dtype=int), *(p for c in self.local for p in _pairs(c // width))], 1)
        self.plan = Elimination(self.count, width, *pairs)
        self.places = [self.plan.places(local) for local in self.local]
        self.diagonal = self.plan.places(np.arange(self.count * width)[:, None]).ravel()
        self.padding = np.delete(self.diagonal, self.padded[self.hidden])

    def factor(self, v: np.ndarray, ridge: float) -> FactoredPrecision | None:
        """Returns None if an innovation covariance, with `ridge` added to its diagonal, is singular or nearly so."""
        stored = np.zeros(self.plan.storage + 1)
        stored[self.padding] = 1
        terms = []
        logdet = 0.0
        for family, active, places in zip(self.families, self.active, self.places):
            noise = v[family.noise] + ridge * np.eye(family.noise.shape[1])
            inverted = invert_blocks(noise)
            if inverted is None or (np.einsum("nii->ni", inverted[0]) * np.einsum("nii->ni", noise)).max() > 1e12:
                return None
            B = np.concatenate([np.broadcast_to(np.eye(noise.shape[1]), noise.shape), -v[family.edges]], axis=2)
            weighted = B[:, :, active].transpose(0, 2, 1) @ inverted[0]
            np.add.at(stored, places.ravel(), (weighted @ B[:, :, active])[family.template].ravel())
            logdet += inverted[1][family.template].sum()
            terms.append(FamilyTerms(B, inverted[0], weighted, v[family.offset][:, :, None]))
        sizes = stored[self.diagonal]
        factor = self.plan.factor(stored, invert_blocks)
        if factor is None:
            return None
        # Next to a faint noise, a pivot is the small difference of vast terms.
        for step, inverse in zip(self.plan.rounds, factor.inverses):
            if (np.einsum("nii->ni", inverse) * sizes[step.own]).max() > 1e9:
                return None
        return FactoredPrecision(terms, factor, logdet + factor.logdet)


def _pairs(blocks: np.ndarray) -> Iterator[np.ndarray]:
    distinct = [column for k, column in enumerate(blocks.T) if not k or (column != blocks[:, k - 1]).any()]
    for k, a in enumerate(distinct):
        for b in distinct[:k]:
            yield np.stack([a, b])[:, (a >= 0) & (b >= 0)]
