"""A series' variables in groups that have one equation, and each group's data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kalman.stages import distinct_rows, ranks
from .._likelihood.part import Part
from .._likelihood.series_part import SeriesPart

_ENOUGH = 20_000  # steps


class Pooled(NamedTuple):
    group: np.ndarray  # of each variable
    age: np.ndarray  # of each variable: within a group, greater for an earlier one
    seen: np.ndarray  # the groups that have data
    table: np.ndarray  # their values, (steps, len(seen)), with NaN where there is none
    is_input: np.ndarray  # by group


def pooled(part: Part, rows: np.ndarray) -> Pooled:
    found = _of_series(part, rows) if isinstance(part, SeriesPart) else _of_network(part, rows)
    table = found.table
    if len(table) > _ENOUGH and (~np.isnan(table[:_ENOUGH])).sum(axis=0).min() > _ENOUGH / 10:
        return found._replace(table=table[:_ENOUGH])
    return found


def _of_series(part: SeriesPart, rows: np.ndarray) -> Pooled:
    layout, recurrence = part.layout, part.series.recurrence
    group, age = np.arange(layout.size), np.zeros(layout.size, dtype=int)
    for root, (name, lag) in [*recurrence.past.items(), *((root, (n, 0)) for n, root in recurrence.first.items())]:
        own = np.arange(layout.structure.nodes[name].dim)
        group[layout.start[root] + own] = layout.start[name] + own
        age[layout.start[root] + own] = lag
    inputs = [node for node in layout.nodes if node.known]
    known = np.array([layout.start[node.name] + k for node in inputs for k in range(node.dim)], dtype=int)
    table = np.concatenate([rows, *(part.series.input_rows(node.name) for node in inputs)], axis=1)
    table = np.insert(table, np.cumsum(part.series.history.lengths), np.nan, axis=0)
    return Pooled(group, age, np.concatenate([part.positions, known]), table, np.bincount(known, None, len(age)) > 0)


def _of_network(part: Part, rows: np.ndarray) -> Pooled:
    """Variables are alike if they have the same entry for their variance, and the same free entries on their edges."""
    layout = part.layout
    edges, noise = layout.edges, layout.innovations
    own = noise.rows == noise.columns
    dims = [node.dim for node in layout.nodes]
    keys = np.zeros((layout.size, 4), dtype=int)
    keys[:, 0] = np.arange(layout.size) - np.repeat(list(layout.start.values()), dims)
    keys[part.positions, 1] = 1 + np.repeat([node.known for node in layout.nodes], dims)[part.positions]
    np.maximum.at(keys[:, 2], edges.rows, edges.source * part.moving[edges.source])
    keys[noise.rows[own], 3] = noise.source[own]
    for used in (4, 3, 2):  # where each step has its own matrices, fewer things can be alike
        first, group = distinct_rows(keys[:, :used])
        if 4 * len(first) <= layout.size:
            break
    seen, column = np.unique(group[part.positions], return_inverse=True)
    time, steps = ranks(column)
    table = np.full((len(rows), steps + 1, len(seen)), np.nan)
    table[:, time, column] = rows
    return Pooled(group, -np.arange(layout.size), seen, table.reshape(-1, len(seen)), keys[first, 1] == 2)
