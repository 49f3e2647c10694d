"""Start values for a cycle: a pair of variables that turns by a free angle at each step.

The likelihood has a maximum near each peak of the periodogram, so the starts try the peaks from the highest down.
"""

from __future__ import annotations

import numpy as np

from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.floats import probe
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._numeric.likelihood.series import SeriesLikelihood

from .targets import Targets, Variation

_DAMPING = 0.9  # the cycle's spectrum is then wide enough to reach a peak that the start has missed by a little
_RANDOM_DAMPING = 0.8, 0.99  # other maxima tend to be regular cycles, with little damping
PEAKS = 4  # so many are tried in turn, and then random frequencies
_BANDS = 64  # of frequency, in which the periodogram is averaged; each is half as wide as the peak of the usual start
_LONGEST_PERIOD = 100  # steps; a cycle that is slower still is found from there


def cycles(recurrence: Recurrence) -> list[Expr]:
    """The free edges from a pair's last value to itself that are a multiple of a rotation."""
    found = []
    for (parent, child, lag), edge in recurrence.lags.items():
        is_free = edge.params and all(param.name in recurrence.params for param in edge.params)
        if parent == child and lag == 1 and edge.size == (2, 2) and is_free and not recurrence.step.complex:
            (a, b), (c, d) = probe(edge)
            if a == d and b == -c != 0:
                found.append(edge)
    return found


def rotation(damping: float, frequency: float) -> np.ndarray:
    cos, sin = np.cos(frequency), np.sin(frequency)
    return damping * np.array([[cos, sin], [-sin, cos]])


class CycleStarts:
    """Targets for the edges of a series' `cycles`, given its observed columns. Several cycles take successive peaks."""

    def __init__(self, experiment: SeriesLikelihood, edges: list[Expr], table: np.ndarray) -> None:
        self._sources = np.array([experiment.entry_map.table.sources(edge) for edge in edges])
        self._peaks = _peaks(np.diff(table, axis=0), _fixed_frequencies(experiment.series.recurrence))

    def targets(self, variation: Variation | None) -> Targets:
        first = 0 if variation is None else variation.turn + 1
        rotations = []
        for rank in range(first, first + len(self._sources)):
            if variation is None or rank < PEAKS:
                rotations.append(rotation(_DAMPING, self._peaks[rank % len(self._peaks)]))
            else:
                period = np.exp(variation.rng.uniform(np.log(2), np.log(_LONGEST_PERIOD)))
                rotations.append(rotation(variation.rng.uniform(*_RANDOM_DAMPING), 2 * np.pi / period))
        return Targets(self._sources.ravel(), np.ravel(rotations), np.ones(self._sources.size))


def _fixed_frequencies(recurrence: Recurrence) -> np.ndarray:
    """The frequencies of the nodes whose own lags have no parameter, such as a season."""
    frequencies: list[np.ndarray] = [np.zeros(1)]
    for name, node in recurrence.step.nodes.items():
        own = {lag: edge for (parent, child, lag), edge in recurrence.lags.items() if parent == child == name}
        if own and not any(edge.params for edge in own.values()):
            companion = np.eye(max(own) * node.dim, k=-node.dim)
            for lag, edge in own.items():
                companion[: node.dim, (lag - 1) * node.dim : lag * node.dim] = probe(edge)
            frequencies.append(abs(np.angle(np.linalg.eigvals(companion))))
    return np.unique(np.concatenate(frequencies))


def _peaks(changes: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The frequencies of the periodogram's peaks, the highest first, once waves at the `fixed` ones are taken out."""
    steps = np.arange(len(changes))
    waves = np.hstack([np.cos(np.outer(steps, fixed)), np.sin(np.outer(steps, fixed))])
    size = 2 * _BANDS * (1 + len(steps) // _BANDS)  # padded with zeros, so that each band has as many frequencies
    power = np.zeros(_BANDS)
    for column in changes.T:
        present = np.isfinite(column)
        rest = np.where(present, column - waves @ np.linalg.lstsq(waves[present], column[present])[0], 0)
        periodogram = abs(np.fft.rfft(rest, size)[1:]) ** 2 / (rest @ rest or 1)
        power += periodogram.reshape(_BANDS, -1).mean(axis=1)
    padded = np.pad(power, 1)
    bands = np.flatnonzero((power >= padded[:-2]) & (power >= padded[2:]))
    return np.pi * (bands[np.argsort(-power[bands], kind="stable")] + 0.5) / _BANDS
