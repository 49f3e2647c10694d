"""Cutting any long, narrow network into stages, however it was built.

Each node gets a level that is higher than the levels of its parents, and each level is a stage. A variable stays in the
state from its own stage until the last stage that uses it. Stages with the same equations then become one regime.

Take the chain x1 -> x2 -> x3 with the sensors x1 -> y1, x2 -> y2 and x3 -> y3. Its stages are (x1), (x2, y1), (x3, y2)
and (y3), and the state that enters each after the first is the previous x. If the edges and the noises are tied over
time, the two middle stages have one regime.
"""

from __future__ import annotations

import graphlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..parametrisation.layout import MatrixLayout, SparseEntries
from .stages import DiffusePrior, Stages, distinct_rows, ranks

_MIN_STAGES = 8  # a network with fewer is not long enough to repay the filter's overhead
_MAX_WIDTH = 150  # variables in a stage or a state; the filter's work in a step grows with its cube
_MAX_ENTRIES = 100_000_000  # in the equations of all the stages before equal ones are merged, which then take 400 MB
# Every stage is padded to the width of the widest. The result may have this multiple of the variables, and a few more.
_MAX_PADDING, _FREE_PADDING = 8, 1000
_INITIAL_STAGES = 4  # a very large variance that imitates a diffuse start is looked for only in these


@dataclass(frozen=True, eq=False)
class NetworkStages(Stages):
    """The stages of a network. Each row of data is one series, and all the series have the same stages."""

    places: np.ndarray  # for each of the layout's positions, its place among the variables of a whole series
    observed: np.ndarray  # the positions that have data
    cell_columns: np.ndarray  # for each cell of a series, its column of the rows, or -1
    input_columns: np.ndarray  # likewise for each regressor after the constant
    rows: np.ndarray  # the data, with a column for each observed position

    def with_rows(self, rows: np.ndarray) -> NetworkStages:
        """The same equations with other data."""
        steps = len(self.cell_columns)
        padded = np.concatenate([rows, np.full((len(rows), 1), np.nan)], axis=1)
        inputs = np.nan_to_num(padded[:, self.input_columns]).reshape(len(rows) * steps, -1)
        return replace(
            self,
            regimes=np.tile(self.regimes[:steps], len(rows)),
            cells=padded[:, self.cell_columns].reshape(len(rows) * steps, -1),
            regressors=np.concatenate([np.ones((len(inputs), 1)), inputs], axis=1),
            starts=np.arange(len(rows)) * steps,
            rows=rows,
        )


def network_stages(
    layout: MatrixLayout, observed: np.ndarray, rows: np.ndarray, fewest: int = _MIN_STAGES
) -> NetworkStages | None:
    """Cut a network into stages, for real rows of data at the observed positions.

    Returns None unless there are at least `fewest` stages and all of them are narrow.
    """
    districts = _districts(layout)
    if districts is None:
        return None
    district, parents = districts
    is_observed = np.zeros(len(parents), dtype=bool)
    is_input = np.repeat([node.known for node in layout.nodes], [node.dim for node in layout.nodes])
    is_observed[district[observed[~is_input[observed]]]] = True
    # Without a chain of edges, as in a moving average, only the order of the observed nodes tells the time.
    for in_sequence in (np.zeros(len(parents), dtype=bool), is_observed):
        stage = np.unique(_levels(parents, in_sequence.tolist()), return_inverse=True)[1][district]
        if stage.max() + 1 >= fewest and (stages := _cut(layout, stage, observed, is_input)):
            return stages.with_rows(rows)
    return None


def _districts(layout: MatrixLayout) -> tuple[np.ndarray, list[list[int]]] | None:
    """Join the nodes whose noises are correlated into districts, because they must share a stage.

    Returns the district of each variable and the parents of each district, numbered in topological order. Returns None
    if the districts have no such order.
    """
    nodes = layout.nodes
    number = {node.name: j for j, node in enumerate(nodes)}
    dims = [node.dim for node in nodes]
    if not layout.structure.correlations:
        return np.arange(len(nodes)).repeat(dims), [[number[name] for name in node.parents] for node in nodes]
    for names in layout.structure.districts:
        members = [name for name in names if name in number]
        for name in members:
            number[name] = number[members[0]]
    joined: dict[int, set[int]] = {}
    for node in nodes:
        joined.setdefault(number[node.name], set()).update({number[p] for p in node.parents} - {number[node.name]})
    try:
        order = {old: new for new, old in enumerate(graphlib.TopologicalSorter(joined).static_order())}
    except graphlib.CycleError:
        return None
    district = np.repeat([order[number[node.name]] for node in nodes], dims)
    return district, [[order[parent] for parent in joined[old]] for old in order]


def _levels(parents: Sequence[Sequence[int]], in_sequence: Sequence[bool]) -> list[int]:
    """A level for each district, above the levels of its parents. Those marked `in_sequence` get increasing levels.

    A district that has no children comes as early as it can, and any other as late, so that the state stays short.
    """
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
    for district in reversed(range(never)):
        if late[district] == never or in_sequence[district]:
            late[district] = early[district]
        for parent in parents[district]:
            if late[parent] >= late[district]:
                late[parent] = late[district] - 1
    return late


class _StatePlaces(NamedTuple):
    """Where the variables lie in the states. The first four arrays have an entry for each variable in each state."""

    variable: np.ndarray
    stage: np.ndarray  # that the state enters
    age: np.ndarray  # the number of earlier states that hold the variable
    place: np.ndarray  # in the state
    first_entry: np.ndarray  # for each variable of the network, where its consecutive entries begin
    m: int  # the length of the longest state, and at least 1


def _state_places(stage: np.ndarray, lifetimes: np.ndarray) -> _StatePlaces:
    """Put each variable into the states that enter the stages after its own, for as many as its lifetime."""
    by_stage = stage.argsort(kind="stable")
    variable = by_stage.repeat(lifetimes[by_stage])
    first_entry = np.empty(len(stage), dtype=int)
    first_entry[by_stage] = lifetimes[by_stage].cumsum() - lifetimes[by_stage]
    age = np.arange(len(variable)) - first_entry[variable]
    entered = stage[variable] + 1 + age
    place, longest = ranks(entered)
    return _StatePlaces(variable, entered, age, place, first_entry, max(longest, 1))


def _cut(layout: MatrixLayout, stage: np.ndarray, observed: np.ndarray, is_input: np.ndarray) -> NetworkStages | None:
    """The equations for this assignment of variables to stages, with no data yet. Returns None if they are too wide.

    An input is a regressor of the stages that use it, and its own equation is left empty.
    """
    edges = SparseEntries(*(part[~is_input[layout.edges.columns]] for part in layout.edges))
    effects = SparseEntries(*(part[is_input[layout.edges.columns]] for part in layout.edges))  # of the inputs
    noise = SparseEntries(*(part[~is_input[layout.innovations.rows]] for part in layout.innovations))
    offsets = layout.offsets
    steps = int(stage.max()) + 1
    outcomes = observed[~is_input[observed]]

    # Number the variables, the observations and the regressors within each stage.
    slot, n = ranks(stage)
    cell, p = ranks(stage[outcomes])
    pairs, pair_of_effect = np.unique(stage[effects.rows] * layout.size + effects.columns, return_inverse=True)
    using_stage, used_input = np.divmod(pairs, layout.size)
    regressor, k = ranks(using_stage)
    last_use = stage.copy()
    np.maximum.at(last_use, edges.columns, stage[edges.rows])
    lifetimes = last_use - stage
    if n > _MAX_WIDTH or lifetimes.sum() > _MAX_WIDTH * steps or steps * n > _MAX_PADDING * layout.size + _FREE_PADDING:
        return None
    state = _state_places(stage, lifetimes)
    m = state.m
    if not p or m > _MAX_WIDTH or steps * n * (2 * n + m + k) > _MAX_ENTRIES:
        return None

    # A, B, Σ and the outputs are views of one row for each stage, so that equal stages are equal rows.
    ends = np.cumsum([n * n, n * (m + 1 + k), n * n])
    equations = np.zeros((steps, ends[-1] + p + m), dtype=np.int32)
    *blocks, outputs = np.split(equations, ends, axis=1)
    A, B, Sigma = (block.reshape(steps, n, -1) for block in blocks)
    at, lag = stage[edges.rows], stage[edges.rows] - stage[edges.columns]
    now, later = lag == 0, lag != 0
    A[at[now], slot[edges.rows[now]], slot[edges.columns[now]]] = edges.source[now]
    in_state = state.place[(state.first_entry[edges.columns] + lag - 1)[later]]
    B[at[later], slot[edges.rows[later]], in_state] = edges.source[later]
    B[stage[offsets.rows], slot[offsets.rows], m] = offsets.source
    B[stage[effects.rows], slot[effects.rows], m + 1 + regressor[pair_of_effect]] = effects.source
    Sigma[stage[noise.rows], slot[noise.rows], slot[noise.columns]] = noise.source
    Sigma[stage[noise.rows], slot[noise.columns], slot[noise.rows]] = noise.source
    outputs[:] = n + m
    outputs[stage[outcomes], cell] = slot[outcomes]
    previous_place = np.roll(state.place, 1)
    outputs[state.stage - 1, p + state.place] = np.where(state.age == 0, slot[state.variable], n + previous_place)
    first, regimes = distinct_rows(equations)

    column = np.full(layout.size, -1)
    column[observed] = np.arange(len(observed))
    cell_columns, input_columns = np.full((steps, p), -1), np.full((steps, k), -1)
    cell_columns[stage[outcomes], cell] = column[outcomes]
    input_columns[using_stage, regressor] = column[used_input]
    has_own_regime = np.bincount(regimes)[regimes[:_INITIAL_STAGES]] == 1
    return NetworkStages(
        contemporaneous=A[first].astype(int),
        predetermined=B[first].astype(int),
        noise=Sigma[first].astype(int),
        outputs=outputs[first],
        regimes=regimes,
        cells=np.zeros((0, p)),
        regressors=np.zeros((0, 1 + k)),
        starts=np.zeros(0, dtype=int),
        diffuse_prior=_diffuse_prior(Sigma[:_INITIAL_STAGES], has_own_regime, layout.table.fixed.real),
        stationary=np.zeros(0, dtype=int),
        places=stage * n + slot,
        observed=observed,
        cell_columns=cell_columns,
        input_columns=input_columns,
        rows=np.zeros((0, len(observed))),
    )


def _diffuse_prior(noise: np.ndarray, has_own_regime: np.ndarray, fixed: np.ndarray) -> DiffusePrior:
    """The variables of the first stages whose noise has a constant variance and is correlated with no other.

    `noise` holds positions in v, which begins with the constants in `fixed`.
    """
    positions = noise.diagonal(0, 1, 2)
    is_uncorrelated = (noise != 0).sum(axis=2) == 1
    is_constant = (positions > 0) & (positions < len(fixed))
    steps, variables = np.nonzero(is_uncorrelated & is_constant & has_own_regime[:, None])
    return DiffusePrior(steps, variables, fixed[positions[steps, variables]])
