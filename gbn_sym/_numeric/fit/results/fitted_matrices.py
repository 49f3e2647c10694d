"""One experiment's matrices at the estimate, dense, with its inputs varying as they do in the data."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import ModelError, require_dense
from gbn_sym._core.model.paths import edge_path
from gbn_sym._core.model.structure import Path, is_input, operators
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood
from gbn_sym._numeric.parametrisation.covariance import substitution
from gbn_sym._numeric.parametrisation.layout import layout_of

from .fit_statistics import srmr
from .reference_models import SaturatedModel

EDGE, NOISE, OFFSET = range(3)


class FittedMatrices:
    """The edges A, the noise Σ, T = (I - A)^-1, K and the mean of all the nodes, at the estimate.

    The inputs are given the mean and covariance that they have in the data.
    `observed_positions` has the positions of the observed
    coordinates.

    The model's paths are also listed as entries. Entry e has the kind `kinds[e]`, and stands at (rows[e], columns[e])
    of A, Σ or the offsets. Its value is `values[e]`, and its gradient in θ is `slopes[e]`. Inputs have no entries.
    """

    def __init__(
        self, experiment: ExperimentLikelihood, theta: np.ndarray, saturated: SaturatedModel, purpose: str
    ) -> None:
        """`theta` is in the user's coordinates. `purpose` names the result that is wanted, for error messages."""
        structure = self.structure = experiment.structure
        data = saturated.data
        if structure.complex or not isinstance(data, Moments):
            raise ModelError(f"{purpose} are for real models that are fitted to many rows, not to one long series")
        self.experiment = experiment
        self.data = data
        self._saturated = saturated
        self.layout = layout_of(structure)
        layout, size = self.layout, self.layout.size
        require_dense(size, 4 * size, f"the covariance behind the {purpose}", "fit a smaller model")
        self.coordinates = [(node.name, k) for node in layout.nodes for k in range(node.dim)]
        self.labels = [structure.label(c) for c in self.coordinates]
        self.observed_positions = layout.positions(experiment.observed)
        v, jacobian = experiment.entry_map(theta)
        groups = layout.edges, layout.innovations, layout.offsets
        kinds = np.repeat([EDGE, NOISE, OFFSET], [len(each.rows) for each in groups])
        rows, columns, sources = map(np.concatenate, zip(*groups))
        random = ~is_input(structure, self.coordinates)[rows]
        self.kinds, self.rows, self.columns, self.sources = (x[random] for x in (kinds, rows, columns, sources))
        self.values, self.slopes = v[self.sources], jacobian[self.sources]
        self.noise, offsets = np.zeros((size, size)), np.zeros(size)
        i, j, source = layout.innovations
        self.noise[i, j] = self.noise[j, i] = v[source]
        offsets[layout.offsets.rows] = v[layout.offsets.source]
        if structure.inputs:
            known = is_input(structure, experiment.observed)
            inputs = self.observed_positions[known]
            offsets[inputs] = data._overall[0][known]
            self.noise[np.ix_(inputs, inputs)] = data._overall[1][np.ix_(known, known)]
        self.T = substitution(layout, v[layout.edges.source])(np.eye(size))
        self.K, self.mean = self.T @ self.noise @ self.T.T, self.T @ offsets

    def with_group(self, name: object) -> str:
        """The name with "@group" appended, if the experiment is a group."""
        group = self.structure.annotations.group
        return str(name) if group is None else f"{name}@{group}"

    @cached_property
    def paths(self) -> list[Path]:
        return [self.path(*entry) for entry in zip(self.kinds.tolist(), self.rows.tolist(), self.columns.tolist())]

    @cached_property
    def _operators(self) -> dict[tuple[str, str], str]:
        return operators(self.structure)

    def path(self, kind: int, i: int, j: int) -> Path:
        """The entry of this kind at (i, j), in lavaan's notation."""
        if kind == EDGE:
            operator = self._operators.get((self.coordinates[j][0], self.coordinates[i][0]))
            return edge_path(self.labels[j], self.labels[i], operator)
        return Path(self.labels[i], "~~", self.labels[j]) if kind == NOISE else Path(self.labels[i], "~1", "")

    @cached_property
    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of the saturated model; NaN where that has no maximum."""
        loglik, mean, K = self._saturated.estimate
        if np.isnan(loglik):
            return np.full_like(mean, np.nan), np.full_like(K, np.nan)
        return mean, K

    def srmr(self, has_means: bool) -> float:
        """This experiment's SRMR, which counts the residuals of the means if `has_means`."""
        mean, S = self.sample
        return srmr(S, self._observed_covariance, mean - self.mean[self.observed_positions] if has_means else None)

    @property
    def _observed_covariance(self) -> np.ndarray:
        return self.K[np.ix_(self.observed_positions, self.observed_positions)]

    def residual_correlations(self) -> np.ndarray:
        """The sample's correlations less the model's."""
        return _correlations(self.sample[1]) - _correlations(self._observed_covariance)

    def r_squared(self) -> dict[str, float]:
        """For each node that has parents, the share of its variance that is not its own noise."""
        explained = set(self.rows[self.kinds == EDGE].tolist())
        order = self.layout.positions(self.structure.select(list(self.structure.nodes))).tolist()
        with np.errstate(all="ignore"):
            shares = 1 - self.noise.diagonal() / self.K.diagonal()
        return {self.with_group(self.labels[i]): float(shares[i]) for i in order if i in explained}


def _correlations(K: np.ndarray) -> np.ndarray:
    return K / np.sqrt(np.outer(K.diagonal(), K.diagonal()))
