"""A series at given values of its parameters."""

from __future__ import annotations

from collections.abc import Callable

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp, defvjp, primitive
from autograd.tracer import getval, isbox

from gbn_sym._core.data.experiment import Data
from gbn_sym._core.data.history import History
from gbn_sym._core.data.track import Track
from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.param import Coordinates, ParamValues
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.utilities.parallel import Seed, one_blas_thread, random_generator
from gbn_sym._io.time.histories import read_future, read_history
from gbn_sym._io.time.key_columns import Time
from gbn_sym._numeric.kalman.series_stages import SeriesStages, trimmed
from gbn_sym._numeric.kalman.simulation import simulate
from gbn_sym._numeric.likelihood import tracks
from gbn_sym._numeric.likelihood.filter import FilterAtPoint
from gbn_sym._numeric.likelihood.series import SeriesLikelihood
from gbn_sym._numeric.parametrisation.values import NUMERIC, shaped_values


class SeriesLaw:
    """What `series.at(params)` returns. Its methods take data as `gs.fit` does, and cost time linear in the steps.

    >>> import gbn_sym as gs
    >>> law = gs.models.arma(1).at({"ar1": 0.5, "sigma2": 1})
    >>> law.forecast([3.0, 2.0], 2).mean["y"].tolist()
    [[1.0], [0.5]]
    """

    def __init__(self, recurrence: Recurrence, params: ParamValues | None) -> None:
        self._recurrence, given = recurrence.bind(params)
        self._coordinates = Coordinates(self._recurrence.params.values())
        pieces = [np.zeros(0)]
        self._matrices = {name: NUMERIC.parameter(p, given.get(name)) for name, p in self._coordinates.params.items()}
        for param, matrix in zip(self._coordinates.params.values(), self._matrices.values()):
            rows, columns, imaginary = param.slots.T
            entries = matrix[rows, columns]
            pieces.append(anp.where(imaginary, anp.imag(entries + 0j), anp.real(entries)) if param.complex else entries)
        self._theta = anp.real(anp.concatenate(pieces))

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The value of each parameter, in its declared shape. A penalty reads them here."""
        return shaped_values(self._coordinates.params, self._matrices)

    def _part(self, history: History) -> SeriesLikelihood:
        return SeriesLikelihood(SeriesStages(self._recurrence, history), self._coordinates)

    def _read(self, data: Data, by: str | None, time: Time) -> SeriesLikelihood:
        return self._part(read_history(self._recurrence, data, by, time))

    def _plain_values(self) -> np.ndarray:
        """Return the parameter vector, for a query that autograd cannot differentiate."""
        if isbox(self._theta):
            raise ModelError("of a series' queries only loglik() is differentiable; series.unroll(steps) has them all")
        return self._theta

    def loglik(self, data: Data, *, by: str | None = None, time: Time = None) -> float:
        """The log-likelihood of the cells that are present. autograd gives its first derivatives in either mode.

        Args:
            data, by, time: As for `gs.fit`.

        Returns:
            The total, with its constant. After a diffuse start it is the diffuse log-likelihood.
        """
        with one_blas_thread():
            part = self._part(trimmed(self._recurrence, read_history(self._recurrence, data, by, time)))
            return _loglik(self._theta, part.required(getval(self._theta)))

    def filter(self, data: Data, *, by: str | None = None, time: Time = None) -> Track:
        """Each node at each step, given the data up to and including that step.

        Args:
            data, by, time: As for `gs.fit`.

        Returns:
            A `gs.Track`.
        """
        return tracks.states(self._read(data, by, time), self._plain_values(), "present")

    def smooth(self, data: Data, *, by: str | None = None, time: Time = None) -> Track:
        """Each node at each step, given all the data. That fills in the missing cells.

        Args:
            data, by, time: As for `gs.fit`.

        Returns:
            A `gs.Track`.
        """
        return tracks.states(self._read(data, by, time), self._plain_values(), "all")

    def innovations(self, data: Data, *, by: str | None = None, time: Time = None) -> Track:
        """Each observed value less its prediction from the earlier steps.

        Args:
            data, by, time: As for `gs.fit`.

        Returns:
            A `gs.Track` of the errors, NaN for a missing cell, and their variances.
        """
        return tracks.innovations(self._read(data, by, time), self._plain_values())

    def forecast(
        self, data: Data, steps: int, inputs: Data | None = None, *, by: str | None = None, time: Time = None
    ) -> Track:
        """Each node at the steps after the data.

        Args:
            data, by, time: As for `gs.fit`.
            steps: How many.
            inputs: The values of the inputs and varying parameters at those steps, if the series has any.

        Returns:
            A `gs.Track`, whose `interval()` gives the forecast intervals.
        """
        part = self._read(data, by, time)
        return tracks.forecast(
            part, self._plain_values(), read_future(self._recurrence, part.series.history, steps, inputs)
        )

    def sample(self, steps: int, seed: Seed = None, inputs: Data | None = None) -> dict[str, np.ndarray]:
        """Draw one series. A diffuse node starts from zero, with its ordinary noise.

        Args:
            steps: Its length.
            seed: A whole number or a NumPy generator. By default the draws differ on each call.
            inputs: The values of the inputs and varying parameters at each step, if the series has any.

        Returns:
            For each node, hidden ones too, an array of shape (steps, dim); and the known values, so it can be fitted.
        """
        step = self._recurrence.step
        columns = step.select([name for name, node in step.nodes.items() if not node.known])[:1]
        empty_history = History(columns, np.zeros((0, 1), dtype=complex if step.complex else float), {}, [0])
        history = read_future(self._recurrence, empty_history, steps, inputs)
        part = self._part(history)
        draws = simulate(part.stages, part.admissible_entries(self._plain_values()), random_generator(seed))
        return part.series.by_node(draws[part.series.rows]) | history.known


@primitive
def _loglik(theta: np.ndarray, evaluation: FilterAtPoint) -> float:
    """Return the filter's log-likelihood. As a primitive, it gets its derivative from the filter's own score."""
    return evaluation.loglik


def _score(theta: np.ndarray, evaluation: FilterAtPoint) -> np.ndarray:
    if isbox(theta):
        raise ModelError("a series' loglik() has first derivatives only; series.unroll(steps) has higher ones")
    return evaluation.gradient()


def _vjp(loglik: float, theta: np.ndarray, evaluation: FilterAtPoint) -> Callable[[float], np.ndarray]:
    return lambda g: g * _score(theta, evaluation)


defvjp(_loglik, _vjp)
defjvp(_loglik, lambda change, loglik, theta, evaluation: anp.dot(_score(theta, evaluation), change))
