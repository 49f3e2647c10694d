"""Cutting any long, narrow network into stages, however it was built."""

from __future__ import annotations

import graphlib
from collections.abc import Sequence

import numpy as np

from .._chart.layout import Layout
from .stages import Opening, Stages, distinct_rows, ranks

_WIDEST = 150  # variables in a stage or a state
_FEWEST_STAGES = 8
_ENTRIES = 100_000_000  # in the equations of all stages, before equal ones are merged
_OPENING = 4  # the stages in which a vast variance is looked for


def network_stages(layout: Layout, observed: np.ndarray, rows: np.ndarray) -> Stages | None:
    """For real rows of the observed positions, each a series. Returns None unless the network is long and narrow."""
    units = _units(layout)
    if units is None:
        return None
    unit, parents = units
    is_seen = np.zeros(len(parents), dtype=bool)
    is_seen[unit[observed]] = True
    # Without a chain of edges, as in a moving average, only the order of the observed nodes tells the time.
    for in_sequence in (np.zeros(len(parents), dtype=bool), is_seen):
        stage = np.unique(_levels(parents, in_sequence.tolist()), return_inverse=True)[1][unit]
        if stages := _cut(layout, stage, observed, rows):
            return stages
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


def _cut(layout: Layout, stage: np.ndarray, observed: np.ndarray, rows: np.ndarray) -> Stages | None:
    edges, noise, offsets = layout.edges, layout.innovations, layout.offsets
    steps = int(stage.max()) + 1
    slot, n = ranks(stage)
    cell, p = ranks(stage[observed])
    last_use = stage.copy()
    np.maximum.at(last_use, edges.columns, stage[edges.rows])
    lives = last_use - stage
    if steps < _FEWEST_STAGES or n > _WIDEST or lives.sum() > _WIDEST * steps or steps * n > 8 * layout.size + 1000:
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
    if m > _WIDEST or steps * n * (2 * n + m) > _ENTRIES:
        return None

    ends = np.cumsum([n * n, n * (m + 1), n * n])
    equations = np.zeros((steps, ends[-1] + p + m), dtype=np.int32)
    *blocks, picks = np.split(equations, ends, axis=1)
    within, carried, spread = (block.reshape(steps, n, -1) for block in blocks)
    at, wait = stage[edges.rows], stage[edges.rows] - stage[edges.columns]
    now = wait == 0
    within[at[now], slot[edges.rows[now]], slot[edges.columns[now]]] = edges.source[now]
    carried[at[~now], slot[edges.rows[~now]], place[(first_held[edges.columns] + wait - 1)[~now]]] = edges.source[~now]
    carried[stage[offsets.rows], slot[offsets.rows], m] = offsets.source
    spread[stage[noise.rows], slot[noise.rows], slot[noise.columns]] = noise.source
    spread[stage[noise.rows], slot[noise.columns], slot[noise.rows]] = noise.source
    picks[:] = n + m
    picks[stage[observed], cell] = slot[observed]
    picks[entered - 1, p + place] = np.where(age == 0, slot[held], n + np.roll(place, 1))
    first, kinds = distinct_rows(equations)
    cells = np.full((len(rows), steps, p), np.nan)
    cells[:, stage[observed], cell] = rows
    return Stages(
        within=within[first].astype(int),
        carried=carried[first].astype(int),
        noise=spread[first].astype(int),
        picks=picks[first],
        kinds=np.tile(kinds, len(rows)),
        cells=cells.reshape(-1, p),
        regressors=np.ones((len(rows) * steps, 1)),
        starts=np.arange(len(rows)) * steps,
        opening=_opening(spread[:_OPENING], np.bincount(kinds)[kinds[:_OPENING]] == 1, layout.table.fixed.real),
        stationary=np.zeros(0, dtype=int),
    )


def _opening(noise: np.ndarray, is_unique: np.ndarray, fixed: np.ndarray) -> Opening:
    """The variables of the first stages whose variance is a constant, and who are correlated with no others."""
    own = noise.diagonal(0, 1, 2)
    alone = (noise != 0).sum(axis=2) == 1
    steps, variables = np.nonzero(alone & (own > 0) & (own < len(fixed)) & is_unique[:, None])
    return Opening(steps, variables, fixed[own[steps, variables]])
