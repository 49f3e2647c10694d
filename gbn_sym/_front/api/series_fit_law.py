"""The law of a fitted series. It takes data with one row for each step, or with one row for each trajectory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, cast, overload

import numpy as np

from gbn_sym._core.data.columns import normalised_title
from gbn_sym._core.data.experiment import Data
from gbn_sym._core.data.history import History
from gbn_sym._core.errors import DataError, ModelError, listing
from gbn_sym._core.model.structure import Nodes
from gbn_sym._core.series.dynamic import name_at as name_at
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.series.unrolling import unrolled
from gbn_sym._core.utilities.labelled import DataTable, is_pandas
from gbn_sym._io.time.histories import as_long_table, read_history, titles_of
from gbn_sym._io.time.key_columns import Time
from gbn_sym._io.time.step_values import required_columns
from gbn_sym._numeric.likelihood.likelihood import ValuesByName
from gbn_sym._numeric.queries.numeric_law import NumericLaw, Prediction

from .series_law import SeriesLaw


@dataclass(frozen=True)
class FittedSeries:
    """A series with its estimates, its data, and the options with which those were read."""

    recurrence: Recurrence
    params: ValuesByName
    history: History
    by: str | None
    time: Time


class SeriesFitLaw(NumericLaw):
    """The law of the unrolled network, whose `loglik` and `predict` also take data with one row for each step.

    The network is built only when a query needs it, since a long series costs far more to unroll than to filter.
    """

    def __init__(self, fitted: FittedSeries) -> None:
        self._fitted = fitted

    def __getattr__(self, name: str) -> object:
        """Unroll the network when one of `NumericLaw`'s private attributes is first needed."""
        if name.startswith("__") or not name.startswith("_") or "_structure" in vars(self):
            raise AttributeError(f"the law of a fitted series has no attribute {name!r}")
        recurrence, history = self._fitted.recurrence, self._fitted.history
        steps = history.lengths[0]
        structure = unrolled(recurrence, steps, {key: history.known[key][:steps] for key in recurrence.varying} or None)
        vars(self).update(vars(NumericLaw(structure, {key: self._fitted.params[key] for key in structure.params})))
        return getattr(self, name)

    def __reduce__(self) -> tuple[type[SeriesFitLaw], tuple[FittedSeries]]:
        return SeriesFitLaw, (self._fitted,)

    @property
    def _series_law(self) -> SeriesLaw:
        recurrence = self._fitted.recurrence
        return SeriesLaw(recurrence, {name: self._fitted.params[name] for name in recurrence.params})

    def _table(self, data: Data, by: str | None) -> DataTable:
        fitted = self._fitted
        label = fitted.recurrence.step.label(fitted.history.columns[0])
        return cast(DataTable, as_long_table(data, by or fitted.by, label))

    def _is_unrolled(self, data: object, observed: Nodes | None) -> bool:
        """Whether the data are for the unrolled network's nodes, such as `y1`, with one row for each trajectory."""
        if observed is not None:
            return True
        if not isinstance(data, Mapping) and not is_pandas(data):
            return False
        titles = {normalised_title(str(key)) for key in data.keys()}  # noqa: SIM118
        step, history = self._fitted.recurrence.step, self._fitted.history
        own = {*(name for name, _ in history.columns), *map(step.label, history.columns)}
        if not titles.isdisjoint(map(normalised_title, [*own, *(history.titles or ())])):
            return False
        stems = {title.partition("[")[0] for title in titles}
        return any(
            normalised_title(name_at(name, t + 1)) in stems for t in range(history.lengths[0]) for name in step.nodes
        )

    def _history_of(self, data: object, by: str | None, time: Time) -> History:
        """Read data with one row for each step. The fit's `by` and `time` apply if the data have those columns."""
        fitted = self._fitted
        data, titles = titles_of(data, required_columns(fitted.recurrence, fitted.history.columns).labels)
        present = {normalised_title(str(title)) for title in titles}
        if by is None and fitted.by is not None and normalised_title(fitted.by) in present:
            by = fitted.by
        if time is None and (
            fitted.time is False or (fitted.time is not None and normalised_title(fitted.time) in present)
        ):
            time = fitted.time
        history = read_history(fitted.recurrence, data, by, time, fitted.history.columns)
        old, new = list(fitted.history.names.values()), list(history.names.values())
        if any(name in old and old.index(name) != place for place, name in enumerate(new)):
            raise DataError(
                f"the fit has the columns {listing(old)}, but these data have {listing(new)}; keep the order"
            )
        return history

    @overload
    def loglik(
        self,
        data: Data,
        observed: Nodes | None = None,
        *,
        per_row: Literal[False] = False,
        by: str | None = None,
        time: Time = None,
    ) -> float: ...

    @overload
    def loglik(self, data: Data, observed: Nodes | None = None, *, per_row: Literal[True]) -> np.ndarray: ...

    @overload
    def loglik(self, data: Data, observed: Nodes | None = None, *, per_row: bool) -> float | np.ndarray: ...

    def loglik(
        self,
        data: Data,
        observed: Nodes | None = None,
        *,
        per_row: bool = False,
        by: str | None = None,
        time: Time = None,
    ) -> float | np.ndarray:
        """The log-likelihood of the cells that are present. For the data that were fitted, it is `fit.loglik`.

        Args:
            data: As for `gs.fit`, with one row for each step; or one row for each trajectory of the unrolled network.
            observed, per_row: For trajectories, as in `gs.NumericLaw.loglik`.
            by, time: For steps, as in `gs.fit`; by default, those of the fit.

        Returns:
            The total, or with `per_row` an array with an entry for each trajectory.
        """
        data = self._table(data, by)
        if by is None and time is None and self._is_unrolled(data, observed):
            return super().loglik(data, observed, per_row=per_row)
        if per_row or observed is not None:
            raise ModelError(
                "per_row= and observed= are for data with one row for each trajectory of the unrolled network; "
                "fit.innovations() gives each step's error of prediction"
            )
        return self._series_law.loglik(self._history_of(data, by, time))

    def predict(self, data: Data, observed: Nodes | None = None) -> Prediction:
        """The posterior of every node, given the cells that are present.

        Args:
            data, observed: As for `loglik`.

        Returns:
            A `gs.Prediction` with the rows of the data: for steps, the smoothed law of the slice's nodes.
        """
        data = self._table(data, None)
        if self._is_unrolled(data, observed):
            return super().predict(data, observed)
        track = self._series_law.smooth(self._history_of(data, None, None))
        return Prediction(track.mean, track.variance)
