"""Cutting any long, narrow network into stages, however it was built."""

from __future__ import annotations

import graphlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..parametrisation.layout import Layout
from ..parametrisation.table import Entries
from .stages import Opening, Stages, distinct_rows, ranks

_WIDEST = 150  # variables in a stage or a state
_ENTRIES = 100_000_000  # in the equations of all stages, before equal ones are merged
_OPENING = 4  # the stages in which a vast variance is looked for


@dataclass(frozen=True, eq=False)
class NetworkStages(Stages):
    """Each row of data is a series of the same stages."""

    places: np.ndarray  # of each of the layout's positions, among a series' variables
    observed: np.ndarray  # the positions that have data
    cell_columns: np.ndarray  # for each cell of a series, its column of the rows, or -1
    input_columns: np.ndarray  # likewise for each regressor after the constant
    rows: np.ndarray

    def with_rows(self, rows: np.ndarray) -> NetworkStages:
        steps = len(self.cell_columns)
        padded = np.concatenate([rows, np.full((len(rows), 1), np.nan)], axis=1)
        inputs = np.nan_to_num(padded[:, self.input_columns]).reshape(len(rows) * steps, -1)
        return replace(
            self,
            kinds=np.tile(self.kinds[:steps], len(rows)),
            cells=padded[:, self.cell_columns].reshape(len(rows) * steps, -1),
            regressors=np.concatenate([np.ones((len(inputs), 1)), inputs], axis=1),
            starts=np.arange(len(rows)) * steps,
            rows=rows,
        )


def network_stages(layout: Layout, observed: np.ndarray, rows: np.ndarray, fewest: int = 8) -> NetworkStages | None:
    """For real rows of the observed positions, each a series. Returns None unless there are enough narrow stages."""
    units = _units(layout)
    if units is None:
        return None
    unit, parents = units
    is_seen = np.zeros(len(parents), dtype=bool)
    is_input = np.repeat([node.known for node in layout.nodes], [node.dim for node in layout.nodes])
    is_seen[unit[observed[~is_input[observed]]]] = True
    # Without a chain of edges, as in a moving average, only the order of the observed nodes tells the time.
    for in_sequence in (np.zeros(len(parents), dtype=bool), is_seen):
        stage = np.unique(_levels(parents, in_sequence.tolist()), return_inverse=True)[1][unit]
        if stage.max() + 1 >= fewest and (stages := _cut(layout, stage, observed, is_input)):
            return stages.with_rows(rows)
    return None


def _units(layout: Layout) -> tuple[np.ndarray, list[list[int]]] | None:
    """Nodes with correlated noises stay together. Returns each variable's unit, and the units' earlier parents."""
    nodes = layout.nodes
    number = {node.name: j for j, node in enumerate(nodes)}
    dims = [node.dim for node in nodes]
    if not layout.structure.correlations:
        return np.arange(len(nodes)).repeat(dims), [[number[name] for name in node.parents] for node in nodes]
    for district in layout.structure.districts:
        members = [name for name in district if name in number]
        number.update(dict.fromkeys(members, number[members[0]]) if members else {})
    joined: dict[int, set[int]] = {}
    for node in nodes:
        joined.setdefault(number[node.name], set()).update({number[p] for p in node.parents} - {number[node.name]})
    try:
        order = {old: new for new, old in enumerate(graphlib.TopologicalSorter(joined).static_order())}
    except graphlib.CycleError:
        return None
    unit = np.repeat([order[number[node.name]] for node in nodes], dims)
    return unit, [[order[parent] for parent in joined[old]] for old in order]


def _levels(parents: Sequence[Sequence[int]], in_sequence: Sequence[bool]) -> list[int]:
    """A unit with no children comes as early as it can, and any other as late, so that little is carried."""
    early: list[int] = []
    last = -1
    for own, is_next in zip(parents, in_sequence):
        level = 0
        for parent in own:
            if early[parent] >= level:
                level = early[parent] + 1
        if is_next:
            last = level = max(level, last + 1)
        early.append(level)
    never = len(early)
    late = [never] * never
    for unit in reversed(range(never)):
        if late[unit] == never or in_sequence[unit]:
            late[unit] = early[unit]
        for parent in parents[unit]:
            if late[parent] >= late[unit]:
                late[parent] = late[unit] - 1
    return late


def _cut(layout: Layout, stage: np.ndarray, observed: np.ndarray, is_input: np.ndarray) -> NetworkStages | None:
    """With no rows yet. An input is a regressor of the stages that use it, and its own equation is left empty."""
    edges = Entries(*(part[~is_input[layout.edges.columns]] for part in layout.edges))
    effects = Entries(*(part[is_input[layout.edges.columns]] for part in layout.edges))
    noise = Entries(*(part[~is_input[layout.innovations.rows]] for part in layout.innovations))
    offsets = layout.offsets
    steps = int(stage.max()) + 1
    column = np.full(layout.size, -1)
    column[observed] = np.arange(len(observed))
    outcomes = observed[~is_input[observed]]
    slot, n = ranks(stage)
    cell, p = ranks(stage[outcomes])
    uses, use = np.unique(stage[effects.rows] * layout.size + effects.columns, return_inverse=True)
    regressor, k = ranks(uses // layout.size)
    last_use = stage.copy()
    np.maximum.at(last_use, edges.columns, stage[edges.rows])
    lives = last_use - stage
    if n > _WIDEST or lives.sum() > _WIDEST * steps or steps * n > 8 * layout.size + 1000:
        return None
    # A variable is in the state that enters each stage after its own, up to its last use.
    by_age = stage.argsort(kind="stable")
    held = by_age.repeat(lives[by_age])
    first_held = np.empty(layout.size, dtype=int)
    first_held[by_age] = lives[by_age].cumsum() - lives[by_age]
    age = np.arange(len(held)) - first_held[held]
    entered = stage[held] + 1 + age
    place, m = ranks(entered)
    m = max(m, 1)
    if not p or m > _WIDEST or steps * n * (2 * n + m + k) > _ENTRIES:
        return None

    ends = np.cumsum([n * n, n * (m + 1 + k), n * n])
    equations = np.zeros((steps, ends[-1] + p + m), dtype=np.int32)
    *blocks, picks = np.split(equations, ends, axis=1)
    within, carried, spread = (block.reshape(steps, n, -1) for block in blocks)
    at, wait = stage[edges.rows], stage[edges.rows] - stage[edges.columns]
    now = wait == 0
    within[at[now], slot[edges.rows[now]], slot[edges.columns[now]]] = edges.source[now]
    carried[at[~now], slot[edges.rows[~now]], place[(first_held[edges.columns] + wait - 1)[~now]]] = edges.source[~now]
    carried[stage[offsets.rows], slot[offsets.rows], m] = offsets.source
    carried[stage[effects.rows], slot[effects.rows], m + 1 + regressor[use]] = effects.source
    spread[stage[noise.rows], slot[noise.rows], slot[noise.columns]] = noise.source
    spread[stage[noise.rows], slot[noise.columns], slot[noise.rows]] = noise.source
    picks[:] = n + m
    picks[stage[outcomes], cell] = slot[outcomes]
    picks[entered - 1, p + place] = np.where(age == 0, slot[held], n + np.roll(place, 1))
    first, kinds = distinct_rows(equations)
    cell_columns, input_columns = np.full((steps, p), -1), np.full((steps, k), -1)
    cell_columns[stage[outcomes], cell] = column[outcomes]
    input_columns[uses // layout.size, regressor] = column[uses % layout.size]
    return NetworkStages(
        within=within[first].astype(int),
        carried=carried[first].astype(int),
        noise=spread[first].astype(int),
        picks=picks[first],
        kinds=kinds,
        cells=np.zeros((0, p)),
        regressors=np.zeros((0, 1 + k)),
        starts=np.zeros(0, dtype=int),
        opening=_opening(spread[:_OPENING], np.bincount(kinds)[kinds[:_OPENING]] == 1, layout.table.fixed.real),
        stationary=np.zeros(0, dtype=int),
        places=stage * n + slot,
        observed=observed,
        cell_columns=cell_columns,
        input_columns=input_columns,
        rows=np.zeros((0, len(observed))),
    )


def _opening(noise: np.ndarray, is_unique: np.ndarray, fixed: np.ndarray) -> Opening:
    """The variables of the first stages whose variance is a constant, and who are correlated with no others."""
    own = noise.diagonal(0, 1, 2)
    alone = (noise != 0).sum(axis=2) == 1
    steps, variables = np.nonzero(alone & (own > 0) & (own < len(fixed)) & is_unique[:, None])
    return Opening(steps, variables, fixed[own[steps, variables]])
