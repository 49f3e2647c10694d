"""The likelihood of a `gs.Series`, which is never unrolled."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from gbn_sym._core.errors import ModelError, SingularError, listing
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.param import Coordinates

from ..kalman.filter import KalmanFilter
from ..kalman.observed_lags import with_observed_lags_as_regressors
from ..kalman.series_stages import SeriesStages
from ..kalman.stationary import StationaryEquations
from ..kalman.time_varying import TimeVaryingEntries
from ..parametrisation.covariance import FloatMatrix
from ..parametrisation.layout import layout_of
from .filter import FilterAtPoint, filter_at_point, filter_cost
from .routes import FILTER, ExperimentLikelihood, Observations

_ROUNDING = 1e-9  # a matrix counts as semidefinite if raising its diagonal by this share makes it definite

NO_DENSITY = (
    "the data have no density, because some observed value is an exact function of earlier ones; "
    "give the observed nodes, or what drives them, some noise"
)


class SeriesLikelihood(ExperimentLikelihood):
    """The likelihood of a series, from the Kalman filter. The stages hold the data, so `data` is not used.

    The network that it inherits is the series' template, with typical values in place of the varying parameters.
    """

    route = FILTER

    def __init__(self, series: SeriesStages, coordinates: Coordinates) -> None:
        super().__init__(series.typical, series.history.columns, coordinates)
        self.series = series
        self.layout = layout_of(series.typical.real)  # a node may reach the data only through its past
        self.positions = self.layout.positions(self.columns)
        self.mean_of = np.full(self.layout.size, -1)
        self.centred = self.mean_of >= 0
        recurrence = series.recurrence
        table = self.entry_map.table
        self._varying = None
        depends_on_theta = self.depends_on_theta
        if series.known:
            self._varying = TimeVaryingEntries(recurrence.template.real, series.known, coordinates, table.size)
            depends_on_theta = np.concatenate([depends_on_theta, self._varying.depends_on_theta])
        self.stages = series.stages(self._sources)
        self.filter = KalmanFilter(with_observed_lags_as_regressors(self.stages), depends_on_theta)
        # The optimiser keeps the template's noises semidefinite. It does not see those that differ from step to step.
        noise_varies = bool((self.stages.noise >= table.size).any())
        self._checks_noise = noise_varies or bool(recurrence.first and recurrence.template.correlations)

    @property
    def is_regression(self) -> bool:
        return False

    def _sources(self, expr: Expr) -> np.ndarray:
        """The positions in v of an expression's entries."""
        if self._varying is not None and expr.key in self._varying.sources:
            return self._varying.sources[expr.key]
        return self.entry_map.table.sources(expr)

    def entries(self, theta: np.ndarray) -> tuple[np.ndarray, FloatMatrix]:
        """The vector v, with the time-varying entries at its end, and its Jacobian in θ."""
        v, jacobian = self.entry_map(theta)
        if self._varying is None:
            return v, jacobian
        varying, slopes = self._varying(theta)
        if isinstance(jacobian, np.ndarray) and isinstance(slopes, np.ndarray):
            return np.concatenate([v, varying]), np.concatenate([jacobian, slopes])
        return np.concatenate([v, varying]), sparse.vstack(
            [sparse.csr_array(jacobian), sparse.csr_array(slopes)], "csr"
        )

    def evaluate(self, theta: np.ndarray, data: Observations) -> FilterAtPoint | None:
        v, jacobian = self.entries(theta)
        if self._checks_noise and not (np.isfinite(v).all() and _are_semidefinite(v[self.stages.noise])):
            return None
        return filter_at_point(self.filter, v, jacobian)

    def cost(self, data: Observations) -> float:
        return filter_cost(self.filter.stages, self.coordinates.size)

    def admissible_entries(self, theta: np.ndarray) -> np.ndarray:
        """The vector v at θ. If the series has no law there, it raises a ModelError that names the node and the row."""
        v = self.entries(theta)[0]
        self._require_admissible(v)
        try:
            if len(self.stages.stationary):
                with np.errstate(all="ignore"):
                    StationaryEquations(self.stages).at(v)
        except np.linalg.LinAlgError:
            recurrence = self.series.recurrence
            names = sorted({past.node for past in recurrence.past.values()} & recurrence.stationary)
            raise ModelError(
                f"{listing(map(repr, names))} has no stationary law, because its lags have a root on or outside the "
                'unit circle; a trend or a random walk needs initial="diffuse"'
            ) from None
        return v

    def _require_admissible(self, v: np.ndarray) -> None:
        """Refuse an equation that is not finite, and a noise that is no covariance."""
        stages, variables = self.stages, self.series.variables
        for name, own in variables.items():
            equations = (v[block[:, own]] for block in (stages.contemporaneous, stages.predetermined, stages.noise))
            finite = np.all([np.isfinite(block).all(axis=(1, 2)) for block in equations], axis=0)
            if not finite.all():
                raise ModelError(f"the equation of {name!r} is NaN or infinite {self._place(int(finite.argmin()))}")
        noises = v[stages.noise]
        if _are_semidefinite(noises):
            return
        for regime, noise in enumerate(noises):
            if not _are_semidefinite(noise):
                flawed = [name for name, own in variables.items() if not _are_semidefinite(noise[own][:, own])]
                what = f"the noise of {flawed[0]!r}" if flawed else "the joint noise"
                raise ModelError(f"{what} is not positive semidefinite {self._place(regime)}")

    def required(self, theta: np.ndarray) -> FilterAtPoint:
        """Evaluate at θ, and raise an error that says why if the data have no density there."""
        evaluation = self.evaluate(theta, self.stages.cells)
        if evaluation is None:
            self.admissible_entries(theta)  # which raises if the model itself is at fault
            raise SingularError(NO_DENSITY)
        return evaluation

    def _place(self, regime: int) -> str:
        """The first row of the user's data that has this regime, in words, with its varying numbers."""
        history = self.series.history
        row = int(np.searchsorted(self.series.rows, (self.stages.regimes == regime).argmax()))
        if history.index is None:
            place = f"in row {(row if history.kept is None else history.kept[row]) + 1}"
        else:
            label = history.index[row]
            place = f"at {label[1]} of the series {label[0]}" if isinstance(label, tuple) else f"at {label}"
        values = {name: history.known[name][row] for name in self.series.recurrence.varying}
        numbers = [f"{name!r} is {np.real_if_close(x).item():g}" for name, x in values.items() if x.size == 1]
        return f"{place}, where {listing(numbers)}" if numbers else place


def _are_semidefinite(matrices: np.ndarray) -> bool:
    """Whether all the matrices are positive semidefinite, by a test that does not depend on the rows' units."""
    variances = matrices.diagonal(0, -2, -1)
    ridge = np.where(variances == 0, 1e-300, _ROUNDING * variances)
    try:
        np.linalg.cholesky(matrices + ridge[..., None] * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        return False
    return True
