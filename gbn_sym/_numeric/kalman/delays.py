"""The step at which each variable of a series starts, when the data begin with missing observations.

A diffuse start that lay k steps before the first observation would reach it through k transitions T, and would add
-k log|det T| to the log-likelihood. That term comes from no data, yet it draws the estimate of T towards zero. So a
diffuse variable starts at the first observation that it can affect.

For example, let x = a x(t-1) + noise have a diffuse start, and let its first three values be missing. With a flat
prior on x1, the density of x4 is proportional to |a|^-3, which is unbounded at a = 0. So x is delayed by three rows.
The flat prior is then on x4, and the fit is the same as without the empty rows.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from gbn_sym._core.data.columns import real_rows
from gbn_sym._core.data.history import History
from gbn_sym._core.expressions.floats import probe
from gbn_sym._core.series.recurrence import Recurrence


class StartDelays:
    """How long each variable of each series waits before it starts.

    A variable that depends on diffuse ones starts with the first of them. Any other starts at the first row whose
    inputs and varying parameters are given. `variables` has each node's places among a stage's variables.

    A variable has no law in the rows before its start, but the smoother must report one there. It gets that from a
    second pass, in which `earlier` moves the diffuse starts back by so many rows, as far as there are rows. This is
    sound because the term in the module's example affects only the likelihood, and no smoothed law at given parameters.
    The likelihood always has `earlier=0`.

    Attributes:
        steps: For each series and variable, the number of rows before the variable starts.
        blank: For each series, the number of empty rows at its start that have no inputs or varying parameters.
        observed_variables: The variable that each real column of the data observes.
    """

    def __init__(
        self, recurrence: Recurrence, history: History, variables: Mapping[str, np.ndarray], earlier: int = 0
    ) -> None:
        self._recurrence, self._history, self._variables = recurrence, history, variables
        self._size = sum(map(len, variables.values()))
        self._diffuse = [j for name in recurrence.diffuse for j in variables[name].tolist()]
        self._lengths = np.array(history.lengths)
        self._first_rows = self._lengths.cumsum() - self._lengths
        self.observed_variables = [
            variables[name][k] for name, k in recurrence.template.real_coordinates(history.columns)
        ]
        self.blank = np.zeros(len(self._lengths), dtype=int) if history.blank is None else history.blank
        self.steps = self.blank[:, None].repeat(self._size, axis=1)
        for name in recurrence.stationary & variables.keys():  # their law is the same at every step
            self.steps[:, variables[name]] = 0
        if self._diffuse and len(history.observed) and np.isnan(history.observed[self._first_rows]).any():
            self._delay_diffuse(earlier)

    def _delay_diffuse(self, earlier: int) -> None:
        """Set the delays of the diffuse variables, and of the variables that depend on them."""
        never = len(self._present)  # later than any row
        rows = np.where(self._present, np.arange(never)[:, None], never)
        first_in_column = np.minimum.reduceat(rows, self._first_rows)
        columns_affected = self._affects[:, self.observed_variables]
        first_affected = np.stack([first_in_column[:, c].min(axis=1, initial=never) for c in columns_affected], axis=1)
        delays = np.maximum(first_affected - self._first_rows[:, None] - earlier, self.blank[:, None])
        delays[first_affected == never] = never
        for j in np.flatnonzero(self._affects.any(axis=0)):
            deciding = [self._diffuse.index(j)] if j in self._diffuse else self._affects[:, j]
            delay = delays[:, deciding].min(axis=1)
            self.steps[:, j] = np.where(delay < never, delay, self.blank)

    @cached_property
    def _present(self) -> np.ndarray:
        return ~np.isnan(real_rows(self._history.observed))

    @cached_property
    def _affects(self) -> np.ndarray:
        """For each diffuse variable, a mask of itself and of the variables that depend on it at any lag."""
        recurrence, variables = self._recurrence, self._variables
        edges = np.zeros((self._size, self._size))
        for child, child_variables in variables.items():
            for parent, edge in recurrence.template.real.nodes[child].parents.items():
                name = recurrence.past[parent].node if parent in recurrence.past else parent
                if name in variables:
                    edges[np.ix_(variables[name], child_variables)] += probe(edge).T != 0
        reached = newest = np.eye(self._size, dtype=bool)[self._diffuse]
        while newest.any():
            newest = (newest @ edges > 0) & ~reached
            reached = reached | newest
        return reached

    def rows_to_start(self) -> np.ndarray:
        """For each row and variable, how many rows remain until every diffuse variable that it depends on starts."""
        last = np.zeros_like(self.steps)
        for j, affected in zip(self._diffuse, self._affects):
            last[:, affected] = np.maximum(last[:, affected], self.steps[:, [j]])
        return np.maximum(last.repeat(self._lengths, axis=0) - self._row_numbers[:, None], 0)

    @property
    def is_blank(self) -> np.ndarray:
        """For each row, whether it comes before the first whose inputs and varying parameters are given."""
        return self._row_numbers < self.blank.repeat(self._lengths)

    @property
    def _row_numbers(self) -> np.ndarray:
        """The place of each row in its own series."""
        return np.arange(self._lengths.sum()) - self._first_rows.repeat(self._lengths)

    def trimmed(self) -> History:
        """The history without those empty rows at either end of a series that the likelihood does not depend on.

        The search for a maximum chooses its starts and its effort by the rows, so it should not see those either.
        """
        recurrence, history, numbers = self._recurrence, self._history, self._row_numbers
        is_empty = np.isnan(history.observed).all(axis=1)
        begins = np.minimum.reduceat(np.where(is_empty, len(numbers), numbers), self._first_rows)
        ends = np.maximum.reduceat(np.where(is_empty, 0, numbers + 1), self._first_rows)
        with_a_start = {*(past.node for past in recurrence.past.values()), *recurrence.first, *recurrence.diffuse}
        for name in with_a_start & self._variables.keys() - recurrence.stationary:
            begins = np.minimum(begins, self.steps[:, self._variables[name]].min(axis=1))
        if recurrence.remembers_inputs:
            begins = self.blank
        kept = np.flatnonzero((numbers >= begins.repeat(self._lengths)) & (numbers < ends.repeat(self._lengths)))
        if len(kept) == len(numbers):
            return history
        return replace(
            history,
            observed=history.observed[kept],
            known={name: values[kept] for name, values in history.known.items()},
            lengths=(ends - begins)[ends > 0].tolist(),
            index=None if history.index is None or isinstance(history.index, range) else history.index[kept],
            places=None,
            blank=None,
            kept=kept,
        )

    def gaps_prolong_start(self) -> bool:
        """Whether missing values leave part of a diffuse start to later observations, across unknown lags.

        The likelihood then has a term like the one in the module's example, and no delay removes it.
        """
        recurrence = self._recurrence
        with_unknown_lags = [
            child
            for (parent, child, _), edge in recurrence.lags.items()
            if {parent, child} <= recurrence.diffuse.keys() and any(p.name in recurrence.params for p in edge.params)
        ]
        if not with_unknown_lags or self._present.all():
            return False
        names = np.array([name for name in recurrence.diffuse for _ in self._variables[name]])
        flat_steps = np.array([recurrence.diffuse[name] for name in names])
        for present, delays in zip(np.split(self._present, self._first_rows[1:]), self.steps[:, self._diffuse]):
            for delay in set(delays[np.isin(names, with_unknown_lags)].tolist()):
                together = delays == delay
                affected_columns = self._affects[together].any(axis=0)[self.observed_variables]
                if _is_settled_late(present[delay:, affected_columns], flat_steps[together].sum()):
                    return True
        return False


def _is_settled_late(present: np.ndarray, n_flat: int) -> bool:
    """Whether gaps make a diffuse start take more rows to settle than complete data would.

    `present` marks the cells that the start can affect, from its first row on. Each of its `n_flat` values with a flat
    prior takes one cell to settle. For example, two values seen in two columns are settled by the first row if that is
    complete, and late if it is not. If no cell is left over after the start, there is no estimate to bias.
    """
    rows_if_complete = math.ceil(n_flat / max(present.shape[1], 1))
    is_late = present[:rows_if_complete].sum() < n_flat
    has_cells_left = present.sum() > n_flat
    return bool(is_late and has_cells_left)
