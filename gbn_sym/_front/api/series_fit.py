"""`gs.SeriesFit`, the result of fitting a series, and the function that `gs.fit` calls to make one."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np

from gbn_sym._core.data.experiment import Data
from gbn_sym._core.data.history import History
from gbn_sym._core.data.track import Track
from gbn_sym._core.errors import DataError, ModelError, choose
from gbn_sym._core.limits import GAUGE_SECONDS
from gbn_sym._core.model.structure import Coordinate, Nodes
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._io.time.histories import read_future, read_history
from gbn_sym._io.time.key_columns import Time
from gbn_sym._numeric.fit import fitting
from gbn_sym._numeric.fit.results.diagnostics import Diagnostics, diagnose
from gbn_sym._numeric.fit.results.series_terms import term_paths, terms_of
from gbn_sym._numeric.fit.results.text import EstimateLine, lines_by_term, spaced
from gbn_sym._numeric.kalman.series_stages import SeriesStages, trimmed
from gbn_sym._numeric.likelihood import tracks
from gbn_sym._numeric.likelihood.likelihood import ValuesByName
from gbn_sym._numeric.likelihood.series import SeriesLikelihood
from gbn_sym._numeric.parametrisation.values import NUMERIC

from .fit_result import Fit
from .series_fit_law import FittedSeries, SeriesFitLaw
from .series_law import SeriesLaw

if TYPE_CHECKING:
    import pandas as pd

    from gbn_sym._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof
    from gbn_sym._symbolic.proof.observation import ObservationScheme

# With fewer values for each parameter, the maximum is often on a boundary and large-sample errors are no guide.
_VALUES_PER_PARAMETER = 4


class SeriesFit(Fit):
    """What `gs.fit` returns for a `gs.Series`: a `gs.Fit` that can also filter, smooth and forecast its data.

    `n` counts the steps that have a value. The variances of a track take the parameters as known.

    >>> import gbn_sym as gs
    >>> series = gs.models.structural(trend=False)
    >>> data = series.at({"level~~level": 1, "y~~y": 4}).sample(300, seed=0)
    >>> fit = gs.fit(series, data["y"])
    >>> fit.smooth().mean["level"].shape, fit.forecast(12).variance["y"].shape
    ((300, 1), (12, 1))
    """

    _history: History  # with the empty rows at either end, which `_part` lacks
    _by_and_time: tuple[str | None, Time]

    @property
    def _part(self) -> SeriesLikelihood:
        """The likelihood of the series as it was fitted, without the empty rows at either end."""
        return cast(SeriesLikelihood, self._model.experiments[0])

    @property
    def _diffuse_values(self) -> int:
        """How many starting values of each series have an infinite variance."""
        return int(np.isinf(self._part.stages.diffuse_prior.variances).sum())

    @cached_property
    def _whole(self) -> SeriesLikelihood:
        """The likelihood on all the rows, so that filtered and smoothed results line up with the user's data."""
        part = self._part
        if part.series.history is self._history:
            return part
        return SeriesLikelihood(SeriesStages(part.series.recurrence, self._history), part.coordinates)

    def _setting(self) -> ObservationScheme:
        from gbn_sym._symbolic.series import UnrolledSeries, deciding_steps

        recurrence, lengths = self._part.series.recurrence, self._part.series.history.lengths
        return UnrolledSeries(recurrence, min(deciding_steps(recurrence), max(lengths))).scheme([None], None)

    def _is_twin(self, values: ValuesByName) -> bool:
        """Return whether proposed values have the same likelihood, since the proof covers only the first steps."""
        coordinates = self._model.coordinates
        theta = coordinates.pack({name: NUMERIC.parameter(p, values[name]) for name, p in coordinates.params.items()})
        found = self._part.evaluate(theta, self._part.stages.cells)
        return found is not None and math.isclose(found.loglik, self.loglik, rel_tol=1e-8, abs_tol=1e-6)

    def filter(self) -> Track:
        """Each node at each step, given the data up to and including that step.

        Returns:
            A `gs.Track`.
        """
        return tracks.states(self._whole, self._theta, "present")

    def smooth(self) -> Track:
        """Each node at each step, given all the data. That fills in the missing cells.

        Returns:
            A `gs.Track`.
        """
        return tracks.states(self._whole, self._theta, "all")

    def innovations(self) -> Track:
        """Each observed value less its prediction from the earlier steps.

        Returns:
            A `gs.Track` of the errors, NaN for a missing cell, and their variances.
        """
        return tracks.innovations(self._whole, self._theta)

    def diagnostics(self, lags: int | None = None, *, model_df: int | None = None) -> Diagnostics:
        """Test each observed variable's standardised innovations for autocorrelation, normality and constant variance.

        Args:
            lags: The number of lags in the Ljung-Box test. By default it is 10, or twice the model's longest lag if
                that is more; a short series has fewer.
            model_df: What to take off that test's degrees of freedom. By default it is the number of parameters that
                shape the autocorrelations, such as p + q for an ARMA(p, q).

        Returns:
            A `gs.Diagnostics`, which prints as a table. `gs.plots.diagnostics` draws it.

        >>> import gbn_sym as gs
        >>> series = gs.models.arma(1)
        >>> fit = gs.fit(series, series.at({"ar1": 0.5, "sigma2": 1}).sample(200, seed=0))
        >>> fit.diagnostics()["y"].ljung_box.df
        9
        """
        found = diagnose(self._part.series.recurrence, self._history, self.innovations(), lags, model_df)
        if not self.converged:
            found.notes.append("the fit did not converge, so these tests may speak only against its last estimates")
        return found

    def forecast(self, steps: int, inputs: Data | None = None) -> Track:
        """Each node at the steps after the data.

        Args:
            steps: How many.
            inputs: The values of the inputs and varying parameters at those steps, if the series has any.

        Returns:
            A `gs.Track`, whose `interval()` gives the forecast intervals.
        """
        future = read_future(self._part.series.recurrence, self._history, steps, inputs)
        if future.known and self.fisher.nullity and _has_new_combination(self._history, future):
            warnings.warn(
                "the future inputs take a combination that the data never show, and the data do not determine every "
                "parameter, so the forecast may rest on an arbitrary coefficient; see the notes of the fit",
                stacklevel=2,
            )
        return tracks.forecast(self._whole, self._theta, future)

    @property
    def law(self) -> SeriesFitLaw:
        """The fitted joint Gaussian of the unrolled network; of the first series, in a panel.

        Its `loglik` and `predict` also take data as `gs.fit` does, with one row for each step.
        """
        return SeriesFitLaw(FittedSeries(self._part.series.recurrence, self.params, self._history, *self._by_and_time))

    @property
    def _names(self) -> dict[Coordinate, str]:
        """The table's names for the observed coordinates, if there are several to tell apart."""
        return self._history.names if len(self._history.columns) > 1 else {}

    @property
    def _named_terms(self) -> dict[str, str]:
        """The term of each parameter, as in `realgdp ~ realcons(t-1)`. It is empty unless the columns have names."""
        if not self._names:
            return {}
        recurrence = self._part.series.recurrence
        terms = {label: term for label, term in terms_of(recurrence).items() if term.entry is not None}
        return {label: spaced(path) for label, path in term_paths(recurrence, terms, self._names).items()}

    @property
    def _lines(self) -> list[EstimateLine]:
        """The rows of the summary's table, one for each parameter."""
        recurrence = self._part.series.recurrence
        terms = terms_of(recurrence)
        paths = term_paths(recurrence, terms, self._names)
        return lines_by_term(self._estimates, terms, paths, recurrence.template.derived)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates as a table.

        Args:
            level: the coverage of the intervals.

        Returns:
            The DataFrame of `gs.Fit.to_frame`. If the columns of a vector observation have names, a last column `term`
            says what each parameter is, as in `realgdp ~ realcons(t-1)`.
        """
        frame, terms = super().to_frame(level), self._named_terms
        return frame.assign(term=[terms.get(label, "") for label in frame.index]) if terms else frame

    def standardized(self) -> pd.DataFrame:
        """Raise `gs.ModelError`, since the variances of a series' nodes may change from step to step."""
        raise ModelError("a series has no standardised estimates, as its variances may change in time; see fit.law")


def fit_series(
    recurrence: Recurrence,
    data: Data | None,
    by: str | None,
    time: Time,
    observed: Nodes | None,
    mean: str | None,
    options: fitting.Options,
) -> SeriesFit:
    """Read a series' data and fit it. The arguments are those of `gs.fit`."""
    if data is None:
        raise DataError("there are no data to fit")
    history = read_history(recurrence, data, by, time, observed)
    names = dict.fromkeys(name for name, _ in history.columns)
    template = recurrence.template
    if observed is not None:
        nodes = {n: node._replace(hidden=not node.known and n not in names) for n, node in template.nodes.items()}
        template = replace(template, nodes=nodes)
    if mean is not None:
        choose("mean", mean, ("free", "model"))
    if mean == "free":
        template = template.with_intercepts(names)
    fitted = recurrence if template is recurrence.template else replace(recurrence, template=template)
    used = trimmed(fitted, history)

    def prove_gauge(*_: object) -> IdentifiabilityProof:
        from gbn_sym._symbolic.series import prove_series

        return prove_series(fitted, max(used.lengths), GAUGE_SECONDS)

    fit = SeriesFit(**vars(fitting.fit_series(fitted, used, prove_gauge, options, partial(SeriesLaw, fitted))))
    fit._history, fit._by_and_time = history, (by, time)
    fit.missing_cells = int(np.isnan(history.observed).sum())
    fit._statistics.sample = fit._statistics.sample._replace(empty_rows=len(history.observed) - len(used.observed))
    fit._notes[len(history.notes) : len(history.notes)] = _notes_on_length(fit._part)
    return fit


def _has_new_combination(past: History, future: History) -> bool:
    """Whether the future inputs break a linear relation, a constant included, that holds among the past ones."""

    def design(history: History) -> np.ndarray:
        columns = [np.reshape(history.known[name], (len(history.known[name]), -1)) for name in future.known]
        return np.nan_to_num(np.column_stack([np.ones(len(columns[0])), *columns]))

    before, both = design(past), np.vstack([design(past), design(future)])
    sizes = np.where(both.any(axis=0), abs(both).max(axis=0), 1)
    return bool(np.linalg.matrix_rank(both / sizes) > np.linalg.matrix_rank(before / sizes))


def _notes_on_length(part: SeriesLikelihood) -> list[str]:
    """Return warnings if the data are too few for the parameters, or have gaps during a diffuse start."""
    lengths, params = part.series.history.lengths, part.coordinates.size
    cells = np.add.reduceat((~np.isnan(part.stages.cells)).sum(axis=1), part.stages.starts)
    used_by_start = int(np.minimum(cells, np.isinf(part.stages.diffuse_prior.variances).sum()).sum())
    notes = []
    if cells.sum() - used_by_start < _VALUES_PER_PARAMETER * params:
        start = f", of which the diffuse start takes {used_by_start}" if used_by_start else ""
        subject = "panel" if len(lengths) > 1 else "series"
        parameters = "parameters" if params > 1 else "parameter"
        values = "values" if cells.sum() > 1 else "value"
        notes.append(
            f"the {subject} is too short for {params} {parameters}: "
            f"it has {cells.sum()} {values}{start}; with too many parameters, the estimates, "
            "their errors and the forecasts are unreliable"
        )
    if part.series.delays.gaps_prolong_start():
        notes.append(
            "cells are missing just after the first value, so later values settle the diffuse start through lags that "
            "are estimated, which draws those lags towards zero; begin the data where no cell is missing, or use a "
            "stationary start"
        )
    return notes
