"""The likelihood of a `gs.Series`, which is never unrolled."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from gbn_sym._core.errors import ModelError, SingularError, listing
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.expressions.expr import Expr

from ..kalman.filter import Filter
from ..kalman.series_stages import SeriesStages
from ..kalman.state_space import StateSpace, Wiring
from ..kalman.varying import Varying
from ..parametrisation.layout import layout_of
from ..parametrisation.sweeps import FloatMatrix
from .filter_part import FilterEvaluation, cost_of, evaluation_of
from .part import Observations, Part


class SeriesPart(Part):
    """Its structure, layout and chart are those of the series' template, at typical values of what varies."""

    def __init__(self, series: SeriesStages, coordinates: Coordinates) -> None:
        super().__init__(series.typical, series.history.columns, coordinates)
        self.series = series
        self.layout = layout_of(series.typical.real)  # a node may reach the data only through its past
        self.positions = self.layout.positions(self.columns)
        self.mean_of = np.full(self.layout.size, -1)
        self.centred = self.mean_of >= 0
        recurrence = series.recurrence
        table = self.chart.table
        self._varying = (
            Varying(recurrence.template.real, series.known, coordinates, table.size) if series.known else None
        )
        self.stages = series.stages(self._sources)
        moving = self.moving if self._varying is None else np.concatenate([self.moving, self._varying.moving])
        self.filter = Filter(self.stages, moving)
        # The cone knows the template's noises, but not those of each step.
        varies = bool((self.stages.noise >= table.size).any())
        self._checks_noise = varies or bool(recurrence.first and recurrence.template.correlations)

    @property
    def is_regression(self) -> bool:
        return False

    def _sources(self, expr: Expr) -> np.ndarray:
        if self._varying is not None and expr.key in self._varying.sources:
            return self._varying.sources[expr.key]
        return self.chart.table.sources(expr)

    def entries(self, theta: np.ndarray) -> tuple[np.ndarray, FloatMatrix]:
        """v, with the entries that vary at its end, and dv/dθ."""
        v, jacobian = self.chart(theta)
        if self._varying is None:
            return v, jacobian
        more, slopes = self._varying(theta)
        if isinstance(jacobian, np.ndarray) and isinstance(slopes, np.ndarray):
            return np.concatenate([v, more]), np.concatenate([jacobian, slopes])
        return np.concatenate([v, more]), sparse.vstack([sparse.csr_array(jacobian), sparse.csr_array(slopes)], "csr")

    def evaluate(self, theta: np.ndarray, data: Observations) -> FilterEvaluation | None:
        v, jacobian = self.entries(theta)
        if self._checks_noise and not (np.isfinite(v).all() and _are_semidefinite(v[self.stages.noise])):
            return None
        return evaluation_of(self.filter, v, jacobian)

    def cost(self, data: Observations) -> float:
        return cost_of(self.stages, self.coordinates.size)

    def system(self, theta: np.ndarray) -> StateSpace:
        """With no variance for a diffuse start. Raises an error that names the place where there is no law."""
        v = self.entries(theta)[0]
        stages = self.stages
        for name, own in self.series.variables.items():
            equations = (v[block[:, own]] for block in (stages.within, stages.carried, stages.noise))
            finite = np.all([np.isfinite(block).all(axis=(1, 2)) for block in equations], axis=0)
            if not finite.all():
                raise ModelError(f"the equation of {name!r} is NaN or infinite {self._place(int(finite.argmin()))}")
        for kind, noise in enumerate(v[stages.noise] if not _are_semidefinite(v[stages.noise]) else ()):
            if not _are_semidefinite(noise):
                flawed = [n for n, own in self.series.variables.items() if not _are_semidefinite(noise[own][:, own])]
                what = f"the noise of {flawed[0]!r}" if flawed else "the joint noise"
                raise ModelError(f"{what} is not positive semidefinite {self._place(kind)}")
        try:
            with np.errstate(all="ignore"):
                return StateSpace(Wiring(stages), v, np.zeros(len(stages.opening.steps)))
        except np.linalg.LinAlgError:
            recurrence = self.series.recurrence
            names = sorted({past.node for past in recurrence.past.values()} & recurrence.stationary)
            raise ModelError(
                f"{listing(map(repr, names))} has no stationary law, because its lags have a root on or outside the "
                'unit circle; a trend or a random walk needs initial="diffuse"'
            ) from None

    def required(self, theta: np.ndarray) -> FilterEvaluation:
        """As `evaluate`, but with an error that says why there is no density."""
        evaluation = self.evaluate(theta, self.stages.cells)
        if evaluation is None:
            self.system(theta)
            raise SingularError(
                "the data have no density, because some observed value is an exact function of earlier ones; "
                "give the observed nodes, or what drives them, some noise"
            )
        return evaluation

    def _place(self, kind: int) -> str:
        row = int(np.searchsorted(self.series.rows, (self.stages.kinds == kind).argmax()))
        index, kept = self.series.history.index, self.series.history.kept
        return f"in row {(row if kept is None else kept[row]) + 1}" if index is None else f"at {index[row]}"


def _are_semidefinite(matrices: np.ndarray) -> bool:
    """Whatever the units of the rows."""
    variances = matrices.diagonal(0, -2, -1)
    ridge = np.where(variances == 0, 1e-300, 1e-9 * variances)
    try:
        np.linalg.cholesky(matrices + ridge[..., None] * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        return False
    return True
