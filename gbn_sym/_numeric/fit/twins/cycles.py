"""The usual form of a cycle: a positive damping, and a frequency between 0 and π.

A cycle's edge is its damping times the rotation by its frequency. The edge stays the same if 2π is added to the
frequency, or if π is added and the damping negated. A negated frequency only negates the cycle's second coordinate.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from gbn_sym._numeric.likelihood.series import SeriesLikelihood

from ..starts.from_periodogram import cycles, rotation


def usual_cycles(experiment: SeriesLikelihood, theta: np.ndarray) -> np.ndarray | None:
    """θ with every cycle in the usual form, or None if it has that form. The caller must confirm its likelihood."""
    usual = theta.copy()
    for damping, frequency in _coordinates(experiment, theta):
        if theta[damping] < 0 or not 0 <= theta[frequency] <= np.pi:
            root = theta[damping] * np.exp(1j * theta[frequency])
            usual[[damping, frequency]] = abs(root), abs(np.angle(root))
    return None if np.array_equal(usual, theta) else usual


def _coordinates(experiment: SeriesLikelihood, theta: np.ndarray) -> Iterator[tuple[int, int]]:
    """The places in θ of the damping and the frequency of each cycle that has those two for its parameters."""
    for edge in cycles(experiment.series.recurrence):
        value = experiment.entry_map(theta)[0][experiment.entry_map.table.sources(edge)]
        own = experiment.coordinates.select([param.name for param in edge.params])
        yield from ((a, b) for a, b in permutations(own, 2) if np.allclose(value, rotation(theta[a], theta[b])))
