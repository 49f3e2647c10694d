"""Start values for series, which have no sample covariance to regress on.

Variables with the same equation form a group. Noises are scaled by the changes from step to step, not by the levels,
so that a trend does not inflate them. Free loadings come from the principal components of the observed groups.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kalman.stages import distinct_rows, ranks
from .._likelihood.part import Part
from .._likelihood.series_part import SeriesPart
from .targets import Targets


class _Pooled(NamedTuple):
    group: np.ndarray  # of each variable
    seen: np.ndarray  # the groups that have data
    table: np.ndarray  # their values, (steps, len(seen)), with NaN where there is none
    is_input: np.ndarray  # by group


def series_targets(part: Part, data: np.ndarray) -> Targets:
    layout = part.layout
    edges, noise, offsets = layout.edges, layout.innovations, layout.offsets
    v = part.chart(np.full(part.coordinates.size, 0.5))[0]
    group, seen, table, is_input = _of_series(part, data) if isinstance(part, SeriesPart) else _of_network(part, data)
    count = len(is_input)
    child, parent, free = group[edges.rows], group[edges.columns], part.moving[edges.source]
    is_seen = np.zeros(count, dtype=bool)
    is_seen[seen] = True
    level, change, memory = _pooled_moments(table, seen, is_input, part.structure.has_offsets)

    sensing = is_seen[child] & ~is_seen[parent] & ~is_input[child]
    own = noise.rows == noise.columns
    fixed_noise = own & ~part.moving[noise.source] & (v[noise.source] > 0) & ~is_seen[group[noise.rows]]
    has_free_noise = np.bincount(group[noise.rows[own & part.moving[noise.source]]], minlength=count) > 0
    fixed_noise &= ~has_free_noise[group[noise.rows]]
    smallest = np.full(count, np.inf)
    np.minimum.at(smallest, group[noise.rows[fixed_noise]], v[noise.source[fixed_noise]])
    is_loaded = np.bincount(parent[sensing & free], minlength=count) > 0
    change = np.where(is_loaded & np.isfinite(smallest), np.sqrt(2 * smallest), change)
    marker = np.flatnonzero(sensing & ~free & (v[edges.source] != 0))
    gain = np.sqrt(np.bincount(parent[marker], v[edges.source[marker]] ** 2, count))
    gain /= np.sqrt(np.maximum(np.bincount(parent[marker], minlength=count), 1))
    change[parent[marker]] = change[child[marker]] / gain[parent[marker]]
    memory[parent[marker]] = memory[child[marker]]

    within = np.arange(layout.size) - np.repeat(list(layout.start.values()), [node.dim for node in layout.nodes])
    aligned = within[edges.rows] == within[edges.columns]
    itself = child == parent
    jitter = np.random.default_rng(0).uniform(0.5, 1.5, layout.table.size)[edges.source]
    lags = np.maximum(np.bincount(edges.rows[itself], minlength=layout.size), 1)[edges.rows]
    slopes = np.where(itself, memory[child] / lags, np.where(sensing | (aligned & ~is_seen[child]), 0.2, 0.02) * jitter)
    loading = sensing & free
    if len(seen) > 1 and loading.any():
        slopes[loading] = _loadings(table, seen, child, parent, loading, marker, v[edges.source], slopes)
    slopes[is_input[parent]] = 0
    unit = change[child] / change[parent]
    noise_unit = change[group[noise.rows]] * change[group[noise.columns]]
    kept = np.bincount(edges.rows[itself], np.where(free, slopes, v[edges.source])[itself], layout.size)
    intercepts = (level[group] * (1 - kept))[offsets.rows]
    return Targets(
        np.concatenate([edges.source, noise.source, offsets.source]),
        np.concatenate([slopes * unit, np.where(own, 0.5 * noise_unit, 0), intercepts]),
        np.concatenate([unit, noise_unit, change[group[offsets.rows]]]),
    )


def _of_series(part: SeriesPart, data: np.ndarray) -> _Pooled:
    layout, recurrence = part.layout, part.series.recurrence
    group = np.arange(layout.size)
    originals = {root: past.node for root, past in recurrence.past.items()}
    for root, name in (originals | {root: name for name, root in recurrence.first.items()}).items():
        dim = layout.structure.nodes[name].dim
        group[layout.start[root] :][:dim] = layout.start[name] + np.arange(dim)
    inputs = [node for node in layout.nodes if node.known]
    known = [layout.start[node.name] + np.arange(node.dim) for node in inputs]
    is_input = np.zeros(layout.size, dtype=bool)
    is_input[np.concatenate([np.zeros(0, dtype=int), *known])] = True
    table = np.concatenate([data, *(part.series.input_rows(node.name) for node in inputs)], axis=1)
    return _Pooled(group, np.concatenate([part.positions, *known]), table, is_input)


def _of_network(part: Part, data: np.ndarray) -> _Pooled:
    """Variables are alike if they have the same entry for their variance, and the same free entries on their edges."""
    layout = part.layout
    edges, noise = layout.edges, layout.innovations
    own = noise.rows == noise.columns
    dims = [node.dim for node in layout.nodes]
    keys = np.zeros((layout.size, 4), dtype=int)
    keys[:, 0] = np.arange(layout.size) - np.repeat(list(layout.start.values()), dims)
    keys[part.positions, 1] = 1
    keys[np.repeat([node.known for node in layout.nodes], dims), 1] = 2
    np.maximum.at(keys[:, 2], edges.rows, edges.source * part.moving[edges.source])
    keys[noise.rows[own], 3] = noise.source[own]
    for used in (4, 3, 2):  # where each step has its own matrices, fewer things can be alike
        first, group = distinct_rows(keys[:, :used])
        seen, column = np.unique(group[part.positions], return_inverse=True)
        if 8 * len(seen) <= len(column):
            break
    time, steps = ranks(column)
    table = np.full((len(data), steps + 1, len(seen)), np.nan)
    table[:, time, column] = data
    return _Pooled(group, seen, table.reshape(-1, len(seen)), keys[first, 1] == 2)


def _pooled_moments(
    table: np.ndarray, seen: np.ndarray, is_input: np.ndarray, has_mean: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By group: the mean, the size of a change, and the autocorrelation. A hidden group gets typical ones."""
    level, change, memory = np.zeros(len(is_input)), np.full(len(is_input), np.nan), np.full(len(is_input), np.nan)
    for group, column in zip(seen.tolist(), table.T):
        values = column[~np.isnan(column)]
        level[group] = values.sum() / max(len(values), 1)
        steps = np.diff(values)
        if is_input[group]:
            change[group] = steps.std() if steps.any() else abs(level[group]) or 1.0
        elif len(steps) > 2 and steps.any():
            change[group] = np.sqrt((steps.var() or steps @ steps / len(steps)) / 2)
            spread = values.var() if has_mean else values @ values / len(values)
            memory[group] = 1 - steps @ steps / len(steps) / 2 / spread
    measured = np.flatnonzero(~np.isnan(memory))
    if not len(measured):
        return (
            level,
            np.where(np.isnan(change), np.nan_to_num(abs(table)).max() or 1.0, change),
            np.full_like(level, 0.5),
        )
    memory[np.isnan(memory)] = np.median(memory[measured])
    change[np.isnan(change)] = np.median(change[measured])
    # Without memory, a hidden variable could not be told from the noise of its sensor.
    return level, change, np.copysign(np.clip(abs(memory), 0.3, 0.9), memory + 0.1)


def _loadings(
    table: np.ndarray,
    seen: np.ndarray,
    child: np.ndarray,
    parent: np.ndarray,
    free: np.ndarray,
    marker: np.ndarray,
    values: np.ndarray,
    otherwise: np.ndarray,
) -> np.ndarray:
    """For the `free` edges, in units of changes. Hidden groups with the same sensors take successive components."""
    changes = np.nan_to_num(np.diff(table[:5000], axis=0))
    changes = changes - changes.mean(axis=0)
    changes /= np.maximum(np.linalg.norm(changes, axis=0), 1e-300)
    column = np.zeros(max(child.max(), seen.max()) + 1, dtype=int)
    column[seen] = np.arange(len(seen))
    slopes = otherwise.copy()
    taken: dict[bytes, int] = {}
    for hidden in np.unique(parent[free]).tolist()[:100]:
        own = free & (parent == hidden)
        markers = marker[parent[marker] == hidden]
        sensors = np.unique(column[np.concatenate([child[own], child[markers]])])
        if len(sensors) < 2:
            continue
        strengths, vectors = np.linalg.eigh(changes[:, sensors].T @ changes[:, sensors])
        k = taken[sensors.tobytes()] = taken.get(sensors.tobytes(), -1) + 1
        loadings = np.zeros(len(seen))
        loadings[sensors] = vectors[:, -1 - k % len(sensors)] * np.sqrt(max(strengths[-1 - k % len(sensors)], 0.1))
        if len(markers):
            first = loadings[column[child[markers[0]]]]
            loadings /= np.copysign(max(abs(first), 0.3), first * values[markers[0]])
        else:
            loadings *= np.copysign(1, loadings[sensors[0]])
        slopes[own] = np.copysign(np.maximum(abs(loadings), 0.05), loadings)[column[child[own]]]
    return slopes[free]
