"""Start values for a few long rows, which have no sample covariance to regress on."""

from __future__ import annotations

import numpy as np

from .._likelihood.part import Part
from .._sparse.family import families_of
from .targets import Targets


def series_targets(part: Part, data: np.ndarray) -> Targets:
    """Moderate persistence and noise, at the scale of the data pooled over nodes with the same equation."""
    layout = part.layout
    size = layout.size
    edges, noise, offsets = layout.edges, layout.innovations, layout.offsets
    group = np.zeros(size, dtype=int)
    first = 0
    for family in families_of(layout):
        templates, r = family.offset.shape
        group[family.variables[:, :r]] = first + family.template[:, None] * r + np.arange(r)
        first += templates * r
    present = ~np.isnan(data)
    member = np.broadcast_to(group[part.positions], data.shape)[present]
    cells = data[present]
    number = np.bincount(member, minlength=first)
    level = np.bincount(member, cells, first) / np.maximum(number, 1)
    spread = np.bincount(member, (cells - level[member]) ** 2, first) / np.maximum(number, 1)
    measured = (number > 3) & (spread > 0)
    typical = np.median(spread[member][measured[member]]) if measured.any() else cells.var()
    if not typical:
        typical = 1.0
    deviation = np.sqrt(np.where(measured, spread, typical))[group]
    seen = (number > 0)[group]
    v = part.chart(np.full(part.coordinates.size, 0.5))[0]
    sensing = seen[edges.rows] & ~seen[edges.columns]
    marker = np.flatnonzero(sensing & ~part.moving[edges.source] & (v[edges.source] != 0))
    deviation[edges.columns[marker]] = 0.7 * deviation[edges.rows[marker]] / abs(v[edges.source[marker]])

    within = np.arange(size) - np.repeat(list(layout.start.values()), [node.dim for node in layout.nodes])
    aligned = within[edges.rows] == within[edges.columns]
    inflow = np.maximum(np.bincount(edges.rows[aligned], minlength=size), 1)[edges.rows]
    jitter = np.random.default_rng(0).uniform(0.5, 1.5, layout.table.size)[edges.source]
    slopes = np.where(aligned, 0.5, np.where(sensing, 0.2, 0.02) * jitter) / inflow
    unit = deviation[edges.rows] / deviation[edges.columns]
    noise_unit = deviation[noise.rows] * deviation[noise.columns]
    noises = np.where(noise.rows == noise.columns, 0.5 * noise_unit, 0)
    return Targets(
        np.concatenate([edges.source, noise.source, offsets.source]),
        np.concatenate([slopes * unit, noises, level[group[offsets.rows]]]),
        np.concatenate([unit, noise_unit, deviation[offsets.rows]]),
    )
