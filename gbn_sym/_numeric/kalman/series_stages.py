"""The stages of a `gs.Series`, made from its time slice without unrolling it.

Each series begins with an extra stage, of regime 0, which only sets the state before step 1. After that, two steps
have the same regime if their varying parameters have the same values and their variables have the same *age*. A
variable's age is 0 before it starts, and then counts its steps until the special equations of its start are over.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from gbn_sym._core.data.columns import real_rows
from gbn_sym._core.data.history import History
from gbn_sym._core.expressions.expr import Constant, Expr
from gbn_sym._core.series.recurrence import Recurrence

from .delays import StartDelays
from .stages import DiffusePrior, Stages, distinct_rows
from .time_varying import at_typical_values


def trimmed(recurrence: Recurrence, history: History) -> History:
    """The history with only the rows that the likelihood depends on."""
    if not np.isnan(history.observed).all(axis=1).any():
        return history
    return StartDelays(recurrence, history, _variables_of(recurrence)).trimmed()


def _variables_of(recurrence: Recurrence) -> dict[str, np.ndarray]:
    """The places of each random node's real coordinates among the variables of a stage."""
    variables, count = {}, 0
    for name, node in recurrence.step.nodes.items():
        if not node.known:
            variables[name] = count + np.arange(recurrence.template.real.nodes[name].dim)
            count += len(variables[name])
    return variables


class _StateEntry(NamedTuple):
    """One real coordinate of a node, so many steps earlier."""

    node: str
    coordinate: int
    lag: int


class SeriesStages:
    """A series and its data, laid out in steps. `stages` then writes down the equations.

    `earlier` moves a diffuse start back, as in `StartDelays`.

    Attributes:
        rows: The step of each row of the history.
        variables: The places of each node among the variables of a stage.
        known: The distinct values that the varying parameters take together, as one stack for each parameter.
        typical: The series' template, with typical constants in place of those parameters.
    """

    def __init__(self, recurrence: Recurrence, history: History, earlier: int = 0) -> None:
        self.recurrence = recurrence
        self.history = history
        self._template = recurrence.template.real
        self.variables = _variables_of(recurrence)
        self._n = sum(map(len, self.variables.values()))
        self.delays = StartDelays(recurrence, history, self.variables, earlier)
        # The number of steps at the start whose equations differ from the later ones.
        initial_steps = max(recurrence.diffuse.values(), default=1 if recurrence.first else 0)
        lengths = np.array(history.lengths)
        # A series has its extra stage, and is prolonged if need be until every variable has started.
        spans = np.maximum(lengths, self.delays.steps.max(axis=1) + max(initial_steps, 1)) + 1
        self._starts = spans.cumsum() - spans

        # For each step: its time, and its series' blank rows, first row and last row.
        self._time = np.arange(spans.sum()) - self._starts.repeat(spans)
        self._blank = self.delays.blank.repeat(spans)
        self._first_row = (lengths.cumsum() - lengths).repeat(spans)
        self._last_row = self._first_row + lengths.repeat(spans) - 1
        self.rows = np.flatnonzero((self._time > 0) & (self._time <= lengths.repeat(spans)))

        self.known, setting = self._distinct_known_values()
        self.typical = at_typical_values(recurrence.template, self.known) if self.known else recurrence.template
        # Variables that have the same delays have the same ages, so one of each group is enough to tell the regimes.
        representatives, group = distinct_rows(self.delays.steps.T)
        delays = self.delays.steps[:, representatives].repeat(spans, axis=0)
        ages = np.clip(self._time[:, None] - delays, 0, initial_steps + 1)
        first, self._regimes = distinct_rows(np.column_stack([np.where(self._time > 0, setting, -1), ages]))
        self._age = ages[first][:, group]  # (regimes, n)
        self._setting = setting[first]  # for each regime, which of the values in `known` it has

    def _distinct_known_values(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The distinct values that the varying parameters take together, and which of them each step has."""
        names, known = self.recurrence.varying, self.history.known
        if not names:
            return {}, np.zeros(len(self._time), dtype=int)
        side_by_side = np.concatenate([known[name].reshape(len(self.rows), -1) for name in names], axis=1)
        first, number = distinct_rows(side_by_side)
        return {name: known[name][first] for name in names}, np.where(self._time > 0, number[self._row_at(0)], 0)

    def input_rows(self, name: str) -> np.ndarray:
        """The rows of an input, in real coordinates."""
        return real_rows(self.history.known[name] + (0j if self.recurrence.template.complex else 0.0))

    def by_node(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Split columns for the variables of a stage by node. A complex node's two halves are joined."""
        found = {name: values[:, own] for name, own in self.variables.items()}
        if self.recurrence.template.complex:
            halves = {name: np.hsplit(parts, 2) for name, parts in found.items()}
            return {name: real + 1j * imaginary for name, (real, imaginary) in halves.items()}
        return found

    @property
    def pairs(self) -> np.ndarray:
        """All the pairs of variables that belong to one node, node by node."""
        return np.array([pair for own in self.variables.values() for pair in product(own.tolist(), repeat=2)])

    def covariances_by_node(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """Split columns for the `pairs` into a stack of matrices for each node.

        A coordinate of infinite variance has no covariance with any other, so those entries are NaN.
        """
        found, first = {}, 0
        for name, own in self.variables.items():
            dim = len(own)
            blocks = values[:, first : first + dim**2].reshape(len(values), dim, dim)
            first += dim**2
            if self.recurrence.template.complex:
                dim //= 2
                real, imaginary = slice(dim), slice(dim, None)
                parts = blocks
                blocks = (parts[:, real, real] + parts[:, imaginary, imaginary]).astype(complex)
                blocks.imag = (parts[:, imaginary, real] - parts[:, real, imaginary]) * (1 - np.eye(dim))
            is_infinite = np.isinf(blocks.diagonal(0, 1, 2))
            if dim > 1 and is_infinite.any():
                blocks[(is_infinite[:, :, None] | is_infinite[:, None]) & ~np.eye(dim, dtype=bool)] = np.nan
            found[name] = blocks
        return found

    def _row_at(self, lag: int) -> np.ndarray:
        """For each step, the row of its series that is `lag` steps earlier, or the nearest row that is given."""
        return np.minimum(self._first_row + np.maximum(self._time - 1 - lag, self._blank), self._last_row)

    def stages(self, sources: Callable[[Expr], np.ndarray]) -> Stages:
        """The equations and the data.

        `sources` gives the positions in v of an expression's entries: a matrix, or one for each value in `known`.
        """
        state, state_columns = self._state_entries()
        m = max(len(state), 1)  # a series with no lags gets a state of one zero, so that no array is empty
        regressors, input_columns = self._regressors(m)
        A, B, noise = self._equations(sources, state_columns, input_columns, m, regressors.shape[1])
        cells = np.full((len(self._time), len(self.delays.observed_variables)), np.nan)
        cells[self.rows] = real_rows(self.history.observed)
        return Stages(
            contemporaneous=A,
            predetermined=B,
            noise=noise,
            outputs=self._outputs(state, m),
            regimes=self._regimes,
            cells=cells,
            regressors=regressors,
            starts=self._starts,
            diffuse_prior=self._diffuse_prior(),
            stationary=np.flatnonzero([entry.node in self.recurrence.stationary for entry in state]),
            delays=self.delays.steps,
        )

    def _equations(
        self,
        sources: Callable[[Expr], np.ndarray],
        state_columns: dict[str, np.ndarray],
        input_columns: dict[tuple[str, str], np.ndarray],
        m: int,
        k: int,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The positions in v of A, B and Σ for each regime, with m entries in the state and k regressors."""
        recurrence, template, variables, n = self.recurrence, self._template, self.variables, self._n

        def by_regime(expr: Expr) -> np.ndarray:
            positions = sources(expr)
            return positions[self._setting] if positions.ndim == 3 else positions

        A, noise = np.zeros((2, len(self._age), n, n), dtype=int)
        B = np.zeros((len(self._age), n, m + k + 1), dtype=int)  # the spare column, -1, takes what the state leaves out
        for name, own in variables.items():
            node = template.nodes[name]
            rows = own[:, None]
            for parent, edge in node.parents.items():
                if parent in variables:
                    A[:, rows, variables[parent]] = by_regime(edge)
                elif parent in state_columns:
                    B[:, rows, state_columns[parent]] = by_regime(edge)
                else:
                    B[:, rows, input_columns[parent, name]] = by_regime(edge)
            if node.offset is not None:
                B[:, rows, [m]] = by_regime(node.offset)
            noise[:, rows, own] = by_regime(node.noise)
            if name in recurrence.first:
                first_noise = by_regime(template.nodes[recurrence.first[name]].noise)
                noise[:, rows, own] = np.where(self._age[:, rows] == 1, first_noise, noise[:, rows, own])
        for (a, b), block in template.correlations.items():
            noise[:, variables[a][:, None], variables[b]] = by_regime(block)
            noise[:, variables[b][:, None], variables[a]] = by_regime(block).mT
        not_started = self._age == 0
        A[not_started] = B[not_started] = noise[not_started] = noise.mT[not_started] = 0
        return A, B[:, :, :-1], noise

    def _outputs(self, state: list[_StateEntry], m: int) -> np.ndarray:
        """For each regime, the entries of [x; α; 0] that are observed, and then those that make the next state."""
        n = self._n
        zero = n + m
        place = {entry: j for j, entry in enumerate(state)}
        next_state = [
            self.variables[name][k] if lag == 1 else n + place[_StateEntry(name, k, lag - 1)] for name, k, lag in state
        ]
        outputs = np.tile([*self.delays.observed_variables, *(next_state or [zero])], (len(self._age), 1))
        outputs[0] = zero
        return outputs

    def _state_entries(self) -> tuple[list[_StateEntry], dict[str, np.ndarray]]:
        """The entries of the state, and for each lagged parent the place of each of its coordinates there.

        They are the coordinates of the series' state vector. One that only meets constant zeros, at its lag and at all
        longer ones, is left out and has the place -1.
        """
        past = {root: earlier for root, earlier in self.recurrence.past.items() if earlier.node in self.variables}
        longest_used = {name: np.zeros(len(own), dtype=int) for name, own in self.variables.items()}
        for node in self._template.nodes.values():
            for root in node.parents.keys() & past.keys():
                (name, lag), edge = past[root], node.parents[root]
                is_used = edge.nonzero.any(axis=0) if isinstance(edge, Constant) else True
                longest_used[name] = np.maximum(longest_used[name], np.where(is_used, lag, 0))
        state = []
        for name, lags in longest_used.items():
            earlier_values = self.recurrence.state_vector([name])
            for k, longest in enumerate(lags.tolist()):
                state += [_StateEntry(name, k, lag) for _, lag in earlier_values[:longest]]
        place = {entry: j for j, entry in enumerate(state)}
        columns = {
            root: np.array([place.get(_StateEntry(name, k, lag), -1) for k in range(len(self.variables[name]))])
            for root, (name, lag) in past.items()
        }
        return state, columns

    def _regressors(self, m: int) -> tuple[np.ndarray, dict[tuple[str, str], np.ndarray]]:
        """The regressors u at each step, and the columns of B for each pair of an input, perhaps lagged, and its child.

        Before step 1 an input keeps its first value for a stationary child, and is zero for any other.
        """
        recurrence = self.recurrence
        blocks = [np.ones((len(self._time), 1))]
        columns = {}
        placed: dict[tuple[str, bool], np.ndarray] = {}
        for child in self.variables:
            for parent in self._template.nodes[child].parents:
                name, lag = recurrence.past.get(parent, (parent, 0))
                if name in self.variables:
                    continue
                is_held = not lag or child in recurrence.stationary
                if (parent, is_held) not in placed:
                    values = self.input_rows(name)
                    placed[parent, is_held] = m + sum(b.shape[1] for b in blocks) + np.arange(values.shape[1])
                    has_value = is_held | (self._time > self._blank + lag)
                    blocks.append(np.where(has_value[:, None], values[self._row_at(lag)], 0.0))
                columns[parent, child] = placed[parent, is_held]
        return np.concatenate(blocks, axis=1), columns

    def _diffuse_prior(self) -> DiffusePrior:
        """The diffuse variables, and those whose noise at step 1 is a constant that is correlated with no other."""
        recurrence = self.recurrence
        entries = [
            (step, j, np.inf)
            for name, steps in recurrence.diffuse.items()
            for step in range(1, steps + 1)
            for j in self.variables[name]
        ]
        correlated = {name for pair in self._template.correlations for name in pair}
        for name, root in recurrence.first.items():
            noise = self._template.nodes[root].noise
            if isinstance(noise, Constant) and name not in correlated:
                is_alone = (noise.nonzero.sum(axis=1) == 1) & noise.nonzero.diagonal()
                constants = noise.data.diagonal()[is_alone]
                entries += [(1, j, variance) for j, variance in zip(self.variables[name][is_alone], constants)]
        steps, variables, variances = np.array(entries, dtype=float).reshape(-1, 3).T
        return DiffusePrior(steps.astype(int), variables.astype(int), variances)
