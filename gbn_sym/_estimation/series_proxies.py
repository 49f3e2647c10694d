"""Start values for series, which have no sample covariance to regress on.

Noises are scaled by the changes from step to step, not by the levels, so that a trend does not inflate them. Free
loadings come from principal components. Other starts differ in the ways that a series' maxima do: in how long a hidden
variable remembers, in which noise explains the data, and in which sensor a factor follows.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._kalman.stages import ranks
from .._likelihood.part import Part
from .pooled import pooled
from .proxies import Variation
from .targets import Targets

_MEMORIES = (0.97, -0.9, 0.8, -0.5, 0.995, -0.98)


class SeriesProxies:
    """`level`, `change` and `memory` are by group: the mean, the size of a step, and the autocorrelation."""

    def __init__(self, part: Part, rows: np.ndarray) -> None:
        self._layout = layout = part.layout
        self._pooled = found = pooled(part, rows)
        edges = layout.edges
        v = part.chart(np.full(part.coordinates.size, 0.5))[0]
        self._values, self._free = v[edges.source], part.moving[edges.source]
        self._child, self._parent = child, parent = found.group[edges.rows], found.group[edges.columns]
        self._count = count = len(found.is_input)
        self._is_seen = is_seen = np.bincount(found.seen, minlength=count) > 0
        self._sensing = is_seen[child] & ~is_seen[parent]
        self._marker = np.flatnonzero(self._sensing & ~self._free & (self._values != 0))
        # An edge's lag is its rank by age among those from one group into one variable.
        by_age = found.age[edges.columns].argsort(kind="stable")
        self._lag = np.empty(len(child), dtype=int)
        self._lag[by_age] = ranks(np.unique((edges.rows * count + parent)[by_age], return_inverse=True)[1])[0]
        self.has_moving_average = bool((self._sensing & self._free & (self._lag > 0)).any())
        self._level, self._change, self._memory = self._moments(part.structure.has_offsets)
        self._scale_hidden(part, v)
        self._is_curved = np.zeros(len(v), dtype=bool)
        for expr in layout.table.others:
            self._is_curved[layout.table.sources(expr)] = expr.degree > 1

    def _moments(self, has_mean: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A hidden group gets typical ones."""
        found = self._pooled
        level, change, memory = np.zeros(self._count), np.full(self._count, np.nan), np.full(self._count, np.nan)
        for group, column in zip(found.seen.tolist(), found.table.T):
            values = column[~np.isnan(column)]
            level[group] = values.sum() / max(len(values), 1)
            steps = np.diff(column)
            steps = steps[~np.isnan(steps)] if 2 * np.isnan(steps).sum() < len(steps) else np.diff(values)
            if found.is_input[group]:
                change[group] = (steps.std() if len(steps) else 0) or abs(level[group]) or 1.0
            elif len(steps) > 2 and steps.any():
                square = steps @ steps / len(steps) / 2
                change[group] = np.sqrt(steps.var() / 2 or square)
                memory[group] = 1 - square / (values.var() if has_mean else values @ values / len(values))
        measured = ~np.isnan(memory)
        if not measured.any():
            size = np.nan_to_num(abs(found.table)).max() or 1.0
            return level, np.nan_to_num(change, nan=size), np.full(self._count, 0.5)
        memory[~measured] = np.median(memory[measured])
        change[np.isnan(change)] = np.median(change[measured])
        # Without memory, a hidden variable could not be told from the noise of its sensor.
        return level, change, np.copysign(np.clip(abs(memory), 0.3, 0.9), memory + 0.1)

    def _scale_hidden(self, part: Part, v: np.ndarray) -> None:
        """By a fixed edge to a sensor, or else by a fixed noise. What no sensor reads, such as a slope, moves less."""
        noise, group, change = self._layout.innovations, self._pooled.group, self._change
        child, parent, marker = self._child, self._parent, self._marker
        own = noise.rows == noise.columns
        variances = np.where(part.moving[noise.source], 0, v[noise.source])[own]
        fixed = np.full(self._count, np.inf)
        np.minimum.at(fixed, group[noise.rows[own]], variances)
        is_sensed = np.bincount(parent[self._sensing], minlength=self._count) > 0
        change[~is_sensed & ~self._is_seen] *= 0.3
        is_scaled = is_sensed & (fixed > 0) & (fixed < np.inf)
        change[is_scaled] = np.sqrt(2 * fixed[is_scaled])
        markers = np.bincount(parent[marker], minlength=self._count)[parent[marker]]
        gain = np.bincount(parent[marker], self._values[marker] ** 2, self._count)[parent[marker]] / markers
        change[parent[marker]] = change[child[marker]] / np.sqrt(gain)
        self._memory[parent[marker]] = self._memory[child[marker]]

    def targets(self, variation: Variation | None) -> Targets:
        layout, group, change = self._layout, self._pooled.group, self._change
        edges, noise, offsets = layout.edges, layout.innovations, layout.offsets
        child, parent, lag = self._child, self._parent, self._lag
        shares = np.full(self._count, 0.5)  # of each group's change, that its own noise explains
        memory = self._memory.copy()
        jitter = np.random.default_rng(0).uniform(0.5, 1.5, layout.table.size)[edges.source]
        slopes = np.where(self._sensing & (lag == 0), 0.3, 0.02) * jitter  # in units of changes
        loading = self._sensing & self._free & (lag == 0)
        if len(self._pooled.seen) > 1 and loading.any():
            self._load(slopes, loading, shares, memory, variation)
        elif variation:
            memory = self._other_memory(variation)
            shares *= 10 ** -variation.rng.choice([0.0, 1.0, 3.0], self._count)
        weights = self._autoregressions(memory, variation)
        itself = child == parent
        slopes[itself] = weights[child[itself], lag[itself]]
        # Other maxima of a moving average lie where it nearly cancels the autoregression.
        average = self._sensing & (lag > 0)
        if variation and average.any():
            slopes[average] = (
                -weights[parent[average], lag[average] - 1] * variation.rng.uniform(0.85, 1) ** lag[average]
            )
        slopes[self._pooled.is_input[parent]] = 0
        kept = np.bincount(edges.rows[itself], np.where(self._free, slopes, self._values)[itself], layout.size)
        intercepts = (self._level[group] * (1 - kept))[offsets.rows]
        # Aiming a product such as v b at zero would ruin its factors.
        used = (noise.rows == noise.columns) | ~self._is_curved[noise.source]
        rows, columns = group[noise.rows[used]], group[noise.columns[used]]
        unit, noise_unit = change[child] / change[parent], change[rows] * change[columns]
        variances = (noise.rows == noise.columns)[used] * shares[rows] * noise_unit
        return Targets(
            np.concatenate([edges.source, noise.source[used], offsets.source]),
            np.concatenate([slopes * unit, variances, intercepts]),
            np.concatenate([unit, noise_unit, change[group[offsets.rows]]]),
        )

    def _other_memory(self, variation: Variation) -> np.ndarray:
        memory = 0.99 * np.cos(variation.rng.uniform(0, np.pi, self._count))
        if variation.turn is not None and variation.turn < len(_MEMORIES):
            memory[:] = _MEMORIES[variation.turn]
        return memory

    def _autoregressions(self, memory: np.ndarray, variation: Variation | None) -> np.ndarray:
        """Stable weights by group and lag, from partial autocorrelations by Durbin's recursion."""
        itself = self._child == self._parent
        order = np.zeros(self._count, dtype=int)
        np.maximum.at(order, self._child[itself], self._lag[itself] + 1)
        weights = np.zeros((self._count, self._lag.max(initial=0) + 1))
        weights[:, 0] = memory * (order > 0)
        if variation and (variation.turn is None or variation.turn > 1):
            for lag in range(1, min(order.max(), 4)):
                partial = variation.rng.uniform(-0.97, 0.5, self._count) * (order > lag)
                weights[:, :lag] -= partial[:, None] * weights[:, lag - 1 :: -1]
                weights[:, lag] = partial
        return weights

    @cached_property
    def _correlations(self) -> list[np.ndarray]:
        """Of the seen groups' changes, and of their levels."""
        found = []
        for table in (np.diff(self._pooled.table, axis=0), self._pooled.table):
            present = ~np.isnan(table)
            table = np.nan_to_num(table - np.nansum(table, axis=0) / np.maximum(present.sum(axis=0), 1))
            table /= np.maximum(np.linalg.norm(table, axis=0), 1e-300)
            found.append(table.T @ table)
        return found

    def _load(
        self, slopes: np.ndarray, free: np.ndarray, shares: np.ndarray, memory: np.ndarray, variation: Variation | None
    ) -> None:
        """Hidden groups with the same sensors take successive components, or in a variation follow one sensor each."""
        child, parent, seen = self._child, self._parent, self._pooled.seen
        column = np.zeros(self._count, dtype=int)
        column[seen] = np.arange(len(seen))
        taken: dict[bytes, int] = {}
        for hidden in np.unique(parent[free]).tolist()[:100]:
            own = free & (parent == hidden)
            markers = self._marker[parent[self._marker] == hidden]
            sensors = np.unique(column[np.concatenate([child[own], child[markers]])])
            if len(sensors) < 2:
                continue
            k = taken[sensors.tobytes()] = taken.get(sensors.tobytes(), -1) + 1
            loadings = np.zeros(len(seen))
            if variation is None or variation.turn == 0:
                strengths, axes = np.linalg.eigh(self._correlations[bool(variation)][np.ix_(sensors, sensors)])
                loadings[sensors] = axes[:, -1 - k % len(sensors)] * np.sqrt(max(strengths[-1 - k % len(sensors)], 0.1))
            else:
                is_next = variation.turn is not None and variation.turn <= len(sensors) and not k
                followed = sensors[(variation.turn or 0) - 1] if is_next else variation.rng.choice(sensors)
                loadings[sensors] = self._correlations[1][followed, sensors]
                is_close = is_next or variation.rng.random() < 0.5
                shares[seen[sensors]] = np.minimum(shares[seen[sensors]] * 2, 1)
                shares[seen[followed]] = 0.1 if is_close else 1
                memory[hidden] = memory[seen[followed]] if is_close else variation.rng.choice(_MEMORIES)
                loadings *= 1 if is_close else 0.5 * np.sqrt(1 - memory[hidden] ** 2)
            if len(markers):
                first = loadings[column[child[markers[0]]]]
                loadings /= np.copysign(max(abs(first), 0.3), first * self._values[markers[0]])
            else:
                loadings *= np.copysign(1, loadings[sensors[0]])
            slopes[own] = np.copysign(np.maximum(abs(loadings), 0.02), loadings)[column[child[own]]]
