"""The step at which each variable of a series starts, when the data begin with missing cells.

A diffuse start that lay k steps before the first value would reach it through k transitions T, and add
-k log|det T| to the log-likelihood. That term comes from no data, yet draws the estimate of T towards zero.
So a diffuse variable starts with the first value that it can affect.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from gbn_sym._core.data.columns import real_rows
from gbn_sym._core.data.history import History
from gbn_sym._core.expressions.probe import probe
from gbn_sym._core.series.recurrence import Recurrence


class Delays:
    """`steps` has, for each series and variable, the number of rows before the variable starts.

    A variable that depends on diffuse ones starts with the first of them. Any other starts at the first row whose
    known values are given. `earlier` moves the diffuse starts back by so many rows, as far as there are such rows.
    """

    def __init__(
        self, recurrence: Recurrence, history: History, variables: Mapping[str, np.ndarray], earlier: int = 0
    ) -> None:
        self._recurrence, self._history, self._variables = recurrence, history, variables
        self._size = sum(map(len, variables.values()))
        self._diffuse = [j for name in recurrence.diffuse for j in variables[name].tolist()]
        self._lengths = np.array(history.lengths)
        self._first_rows = self._lengths.cumsum() - self._lengths
        self.seen = [variables[name][k] for name, k in recurrence.template.real_coordinates(history.columns)]
        self.blank = np.zeros(len(self._lengths), dtype=int) if history.blank is None else history.blank
        self.steps = self.blank[:, None].repeat(self._size, axis=1)
        for name in recurrence.stationary & variables.keys():  # their law is the same at every step
            self.steps[:, variables[name]] = 0
        if self._diffuse and len(history.observed) and np.isnan(history.observed[self._first_rows]).any():
            self._delay_diffuse(earlier)

    def _delay_diffuse(self, earlier: int) -> None:
        never = len(self._present)
        rows = np.where(self._present, np.arange(never)[:, None], never)
        first_values = np.minimum.reduceat(rows, self._first_rows)
        own = np.stack([first_values[:, row[self.seen]].min(axis=1, initial=never) for row in self._affects], axis=1)
        moved = np.maximum(own - self._first_rows[:, None] - earlier, self.blank[:, None])
        own = np.where(own < never, moved, never)
        for j in np.flatnonzero(self._affects.any(axis=0)):
            start = own[:, self._diffuse.index(j)] if j in self._diffuse else own[:, self._affects[:, j]].min(axis=1)
            self.steps[:, j] = np.where(start < never, start, self.blank)

    @cached_property
    def _present(self) -> np.ndarray:
        return ~np.isnan(real_rows(self._history.observed))

    @cached_property
    def _affects(self) -> np.ndarray:
        """For each diffuse variable, itself and the variables that depend on it at any lag."""
        recurrence, variables = self._recurrence, self._variables
        edges = np.zeros((self._size, self._size))
        for child, own in variables.items():
            for parent, edge in recurrence.template.real.nodes[child].parents.items():
                name = recurrence.past[parent].node if parent in recurrence.past else parent
                if name in variables:
                    edges[np.ix_(variables[name], own)] += probe(edge).T != 0
        reached = newest = np.eye(self._size, dtype=bool)[self._diffuse]
        while newest.any():
            newest = (newest @ edges > 0) & ~reached
            reached = reached | newest
        return reached

    def rows_to_start(self) -> np.ndarray:
        """For each row and variable, the rows until all the diffuse variables that it depends on have started."""
        last = np.zeros_like(self.steps)
        for j, affected in zip(self._diffuse, self._affects):
            last[:, affected] = np.maximum(last[:, affected], self.steps[:, [j]])
        return np.maximum(last.repeat(self._lengths, axis=0) - self._row_numbers[:, None], 0)

    @property
    def is_blank(self) -> np.ndarray:
        """For each row, whether it comes before the first whose known values are given."""
        return self._row_numbers < self.blank.repeat(self._lengths)

    @property
    def _row_numbers(self) -> np.ndarray:
        return np.arange(self._lengths.sum()) - self._first_rows.repeat(self._lengths)

    def trimmed(self) -> History:
        """Without the empty rows at either end of each series that the likelihood does not depend on.

        The search for a maximum chooses its starts and its effort by the rows, so it should not see those either.
        """
        recurrence, history, numbers = self._recurrence, self._history, self._row_numbers
        is_empty = np.isnan(history.observed).all(axis=1)
        begins = np.minimum.reduceat(np.where(is_empty, len(numbers), numbers), self._first_rows)
        ends = np.maximum.reduceat(np.where(is_empty, 0, numbers + 1), self._first_rows)
        timed = {*(past.node for past in recurrence.past.values()), *recurrence.first, *recurrence.diffuse}
        for name in timed & self._variables.keys() - recurrence.stationary:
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
        """Whether missing cells leave part of a diffuse start to later values, which it reaches by unknown lags."""
        recurrence = self._recurrence
        unknown = [
            child
            for (parent, child, _), edge in recurrence.lags.items()
            if {parent, child} <= recurrence.diffuse.keys() and any(p.name in recurrence.params for p in edge.params)
        ]
        if not unknown or self._present.all():
            return False
        names = np.array([name for name in recurrence.diffuse for _ in self._variables[name]])
        flat_steps = np.array([recurrence.diffuse[name] for name in names])
        for present, delays in zip(np.split(self._present, self._first_rows[1:]), self.steps[:, self._diffuse]):
            for delay in set(delays[np.isin(names, unknown)].tolist()):
                together = delays == delay
                cells = present[delay:, self._affects[together].any(axis=0)[self.seen]]
                needed = flat_steps[together].sum()
                if cells.sum() > needed > cells[: -(-needed // max(cells.shape[1], 1))].sum():
                    return True
        return False
