"""A series' slice as stages, with no unrolling. Each series begins with a stage that sets the state before step 1."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gbn_sym._core.data.columns import real_rows
from gbn_sym._core.data.history import History
from gbn_sym._core.expressions.expr import Constant, Expr
from gbn_sym._core.series.recurrence import Recurrence

from .delays import Delays
from .stages import Opening, Stages, distinct_rows
from .varying import at_typical_values


def trimmed(recurrence: Recurrence, history: History) -> History:
    """The rows that the likelihood depends on."""
    if not np.isnan(history.observed).all(axis=1).any():
        return history
    return Delays(recurrence, history, _variables_of(recurrence)).trimmed()


def _variables_of(recurrence: Recurrence) -> dict[str, np.ndarray]:
    variables, count = {}, 0
    for name, node in recurrence.step.nodes.items():
        if not node.known:
            variables[name] = count + np.arange(recurrence.template.real.nodes[name].dim)
            count += len(variables[name])
    return variables


class SeriesStages:
    """`rows` has the step of each row of the history, and `variables` each node's place among a stage's variables.

    `known` holds the distinct values that the varying parameters take together, and `typical` is the template
    with constants in their place. `earlier` is as for `Delays`.
    """

    def __init__(self, recurrence: Recurrence, history: History, earlier: int = 0) -> None:
        self.recurrence = recurrence
        self.history = history
        self._template = recurrence.template.real
        self.variables = _variables_of(recurrence)
        self._n = sum(map(len, self.variables.values()))
        special = max([0, *recurrence.diffuse.values(), *(1 for _ in recurrence.first)])  # steps unlike the later ones
        lengths = np.array(history.lengths)
        self.delays = Delays(recurrence, history, self.variables, earlier)
        spans = np.maximum(lengths, self.delays.steps.max(axis=1) + max(special, 1)) + 1
        self._blank = self.delays.blank.repeat(spans)
        self._starts = spans.cumsum() - spans
        self._time = np.arange(spans.sum()) - self._starts.repeat(spans)
        self._first_row = (lengths.cumsum() - lengths).repeat(spans)
        self._last_row = self._first_row + lengths.repeat(spans) - 1
        self.rows = np.flatnonzero((self._time > 0) & (self._time <= lengths.repeat(spans)))
        setting = np.zeros(len(self._time), dtype=int)
        self.known: dict[str, np.ndarray] = {}
        if recurrence.varying:
            flat = [history.known[name].reshape(len(self.rows), -1) for name in recurrence.varying]
            first, number = distinct_rows(np.concatenate(flat, axis=1))
            self.known = {name: history.known[name][first] for name in recurrence.varying}
            setting = number[self._row_at(0)] * (self._time > 0)
        self.typical = at_typical_values(recurrence.template, self.known) if self.known else recurrence.template
        alike, group = distinct_rows(self.delays.steps.T)
        phases = np.clip(self._time[:, None] - self.delays.steps[:, alike].repeat(spans, axis=0), 0, special + 1)
        first, self._kinds = distinct_rows(np.column_stack([setting * 2 + (self._time > 0), phases]))
        self._phase = phases[first][:, group]  # for each kind and variable, the step since its start, or 0 before it
        self._setting = setting[first]

    def input_rows(self, name: str) -> np.ndarray:
        """In real coordinates."""
        return real_rows(self.history.known[name] + (0j if self.recurrence.template.complex else 0.0))

    def by_node(self, values: np.ndarray, unit: complex) -> dict[str, np.ndarray]:
        """Columns of the stages' variables by node. A complex one is its real part plus `unit` times the other."""
        found = {name: values[:, own] for name, own in self.variables.items()}
        if self.recurrence.template.complex:
            halves = {name: np.hsplit(parts, 2) for name, parts in found.items()}
            return {name: real + unit * imaginary for name, (real, imaginary) in halves.items()}
        return found

    def _row_at(self, lag: int) -> np.ndarray:
        """For each step, the row of its series so many steps earlier, or the nearest."""
        return np.minimum(self._first_row + np.maximum(self._time - 1 - lag, self._blank), self._last_row)

    def stages(self, sources: Callable[[Expr], np.ndarray]) -> Stages:
        """`sources` gives an expression's positions in v: a matrix, or one for each of the values in `known`."""
        recurrence, template, variables, n = self.recurrence, self._template, self.variables, self._n

        def by_kind(expr: Expr) -> np.ndarray:
            found = sources(expr)
            return found[self._setting] if found.ndim == 3 else found

        state, places = self._state()
        regressors, columns = self._regressors(len(state))
        within, noise = np.zeros((2, len(self._phase), n, n), dtype=int)
        carried = np.zeros((len(self._phase), n, len(state) + regressors.shape[1] + 1), dtype=int)
        for name, own in variables.items():
            node = template.nodes[name]
            rows = own[:, None]
            for parent, edge in node.parents.items():
                if parent in variables:
                    within[:, rows, variables[parent]] = by_kind(edge)
                else:
                    place = places[parent] if parent in places else columns[parent, name]
                    carried[:, rows, place] = by_kind(edge)
            if node.offset is not None:
                carried[:, rows, [len(state)]] = by_kind(node.offset)
            noise[:, rows, own] = by_kind(node.noise)
            if name in recurrence.first:
                first = by_kind(template.nodes[recurrence.first[name]].noise)
                noise[:, rows, own] = np.where(self._phase[:, rows] == 1, first, noise[:, rows, own])
        for (a, b), block in template.correlations.items():
            noise[:, variables[a][:, None], variables[b]] = by_kind(block)
            noise[:, variables[b][:, None], variables[a]] = by_kind(block).mT
        is_waiting = self._phase == 0
        within[is_waiting] = carried[is_waiting] = noise[is_waiting] = noise.mT[is_waiting] = 0
        seen = self.delays.seen
        number = {key: j for j, key in enumerate(state)}
        kept = [variables[name][k] if lag == 1 else n + number[name, k, lag - 1] for name, k, lag in state if lag]
        picks = np.tile([*seen, *(kept or [n + 1])], (len(self._phase), 1))
        picks[0] = n + len(state)
        cells = np.full((len(self._time), len(seen)), np.nan)
        cells[self.rows] = real_rows(self.history.observed)
        return Stages(
            within=within,
            carried=carried[:, :, :-1],
            noise=noise,
            picks=picks,
            kinds=self._kinds,
            cells=cells,
            regressors=regressors,
            starts=self._starts,
            opening=self._opening(),
            stationary=np.flatnonzero([name in recurrence.stationary for name, _, _ in state]),
            delays=self.delays.steps,
        )

    def _state(self) -> tuple[list[tuple[str, int, int]], dict[str, np.ndarray]]:
        """The (node, coordinate, lag) that are carried, and each lagged parent's places among them, or -1."""
        past = {root: earlier for root, earlier in self.recurrence.past.items() if earlier.node in self.variables}
        longest = {name: np.zeros(len(own), dtype=int) for name, own in self.variables.items()}
        for node in self._template.nodes.values():
            for root in node.parents.keys() & past.keys():
                edge = node.parents[root]
                used = edge.nonzero.any(axis=0) if isinstance(edge, Constant) else True
                longest[past[root].node] = np.maximum(longest[past[root].node], past[root].lag * used)
        state = [
            (name, k, lag)
            for name, lags in longest.items()
            for k, most in enumerate(lags.tolist())
            for lag in range(1, most + 1)
        ]
        number = {key: j for j, key in enumerate(state)}
        places = {
            root: np.array([number.get((name, k, lag), -1) for k in range(len(longest[name]))])
            for root, (name, lag) in past.items()
        }
        return state or [("", 0, 0)], places

    def _regressors(self, m: int) -> tuple[np.ndarray, dict[tuple[str, str], np.ndarray]]:
        """A constant and the inputs, and the columns for each (input or lagged input, child)."""
        recurrence = self.recurrence
        blocks = [np.ones((len(self._time), 1))]
        columns = {}
        found: dict[tuple[str, bool], np.ndarray] = {}
        for child in self.variables:
            for parent in self._template.nodes[child].parents:
                name, lag = recurrence.past.get(parent, (parent, 0))
                if name in self.variables:
                    continue
                is_held = not lag or child in recurrence.stationary  # at its first value, before step 1
                if (parent, is_held) not in found:
                    values = self.input_rows(name)
                    found[parent, is_held] = m + sum(b.shape[1] for b in blocks) + np.arange(values.shape[1])
                    blocks.append(values[self._row_at(lag)] * (is_held | (self._time > self._blank + lag))[:, None])
                columns[parent, child] = found[parent, is_held]
        return np.concatenate(blocks, axis=1), columns

    def _opening(self) -> Opening:
        recurrence = self.recurrence
        found = [
            (step, j, np.inf)
            for name, steps in recurrence.diffuse.items()
            for step in range(1, steps + 1)
            for j in self.variables[name]
        ]
        correlated = {name for pair in self._template.correlations for name in pair}
        for name, root in recurrence.first.items():
            noise = self._template.nodes[root].noise
            if isinstance(noise, Constant) and name not in correlated:
                alone = (noise.nonzero.sum(axis=1) == 1) & noise.nonzero.diagonal()
                found += [(1, j, x) for j, x in zip(self.variables[name][alone], noise.data.diagonal()[alone])]
        steps, variables, variances = np.array(found, dtype=float).reshape(-1, 3).T
        return Opening(steps.astype(int), variables.astype(int), variances)
