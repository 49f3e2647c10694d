"""A Fisher matrix, its null space, and the Cramér-Rao bound that follows."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack, qr

from .._backends.linalg import cholesky
from .._errors import ModelError, listing
from .._model.coordinates import Coordinates
from .._text import Summarised, number, table
from .information import Information

EXACT = 1e-12  # a scaled eigenvalue this small is zero, for a matrix that is accurate to rounding
DIFFERENCED = 1e-7  # and for one from finite differences


class _Split(NamedTuple):
    """In coordinates scaled to have unit information each: a generalised inverse, and a basis of the null space."""

    inverse: np.ndarray
    null: np.ndarray
    weak: bool
    indefinite: bool = False


class Fisher(Summarised):
    """The Fisher information of one observation, on the real coordinates listed in `names`."""

    def __init__(
        self, coordinates: Coordinates, information: Information, slope: Any = None, tolerance: float = EXACT
    ) -> None:
        """`slope` is the Jacobian of the user's coordinates in those of `information`, if the two differ."""
        self._coordinates, self._slope, self._tolerance = coordinates, slope, tolerance
        self._inner = (information.matrix + information.matrix.T) / 2
        self._informed = information.reach > 0
        self._scale = np.sqrt(np.where(self._informed, information.reach, 1))

    @property
    def names(self) -> list[str]:
        return list(self._coordinates.labels)

    @cached_property
    def matrix(self) -> np.ndarray:
        if self._slope is None:
            return self._inner
        back = np.linalg.inv(self._slope)
        return back.T @ self._inner @ back

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """In ascending order. They depend on the parameters' units, and `rank` does not."""
        return np.linalg.eigvalsh(self.matrix)

    @property
    def rank(self) -> int:
        return len(self._scale) - self.nullity

    @property
    def nullity(self) -> int:
        return self._split.null.shape[1]

    @cached_property
    def null_directions(self) -> list[dict[str, float]]:
        """A basis of the directions with no information, each as {coordinate: component}."""
        null = self._split.null
        if not null.size:
            return []
        null = null @ np.linalg.inv(null[np.sort(qr(null.T, pivoting=True, mode="r")[1][: self.nullity])])
        rows = self._scaled(np.eye(len(null)))
        vectors = rows @ null
        vectors[abs(vectors) <= self._leak * np.linalg.norm(rows, axis=1)[:, None]] = 0
        vectors /= abs(vectors).max(axis=0)
        return [{name: x for name, x in zip(self.names, vector.tolist()) if x} for vector in vectors.T]

    @property
    def unidentified(self) -> list[str]:
        """The coordinates that a null direction moves."""
        return [name for name, variance in zip(self.names, self._variances) if variance == math.inf]

    def covariance(self, n: float = 1) -> np.ndarray:
        """The bound for n observations. An unidentified coordinate has infinite variance and NaN covariances."""
        rows = self._scaled(np.eye(len(self._scale)))
        bound, loose = rows @ self._split.inverse @ rows.T / _positive(n), np.flatnonzero(np.isinf(self._variances))
        bound[loose] = bound[:, loose] = np.nan
        bound[loose, loose] = np.inf
        return bound

    def standard_errors(self, n: float = 1) -> dict[str, Any]:
        """By parameter, in its own shape: infinite where a gauge moves it, finite elsewhere."""
        return self._coordinates.unpack_errors(np.sqrt(self._variances / _positive(n)))

    def sample_size(self, standard_error: float, parameters: Any = None) -> int:
        """The fewest observations that bound the errors of `parameters` (all, by default) by this much."""
        chosen = range(len(self._scale)) if parameters is None else self._coordinates.select(parameters)
        if loose := [self.names[a] for a in chosen if self._variances[a] == math.inf]:
            raise ModelError(f"no sample size is enough: the observations do not determine {listing(loose)}")
        worst = self._variances[list(chosen)].max(initial=0)
        return max(1, math.ceil(worst / _positive(standard_error, "the standard error") ** 2))

    def to_frame(self) -> Any:
        import pandas as pd

        return pd.DataFrame(self.matrix, index=self.names, columns=self.names)

    def summary(self) -> str:
        lines = [f"Fisher information of one observation: rank {self.rank} of {len(self._scale)}"]
        lines.append("eigenvalues, ascending: " + listing(f"{x:.4g}" for x in self.eigenvalues))
        for direction in self.null_directions[:8]:
            lines.append("no information along: " + listing(f"{x:+.3g} {name}" for name, x in direction.items()))
        rows = [(name, number(math.sqrt(variance))) for name, variance in zip(self.names, self._variances)]
        return "\n".join([*lines, table(("parameter", "s.e. x sqrt(n)"), rows)])

    @property
    def _leak(self) -> float:
        return math.sqrt(self._tolerance)

    def _scaled(self, gradients: np.ndarray) -> np.ndarray:
        return (gradients if self._slope is None else gradients @ self._slope) / self._scale

    def _variance_of(self, gradients: np.ndarray) -> np.ndarray:
        """The delta-method variance of functions with these gradients, one to a row."""
        return self._quadratic(self._scaled(gradients))

    def _quadratic(self, rows: np.ndarray) -> np.ndarray:
        variances = np.maximum(np.einsum("ij,ij->i", rows @ self._split.inverse, rows), 0)
        if self.nullity:
            moved = np.linalg.norm(rows @ self._split.null, axis=1) > self._leak * np.linalg.norm(rows, axis=1)
            variances[moved | (rows[:, ~self._informed] != 0).any(axis=1)] = np.inf
        return variances

    @cached_property
    def _variances(self) -> np.ndarray:
        variances = self._split.inverse.diagonal() / self._scale**2
        variances[np.linalg.norm(self._split.null, axis=1) > self._leak] = np.inf
        if self._slope is not None:
            mixed = np.flatnonzero(np.count_nonzero(self._slope, axis=1) > 1)
            variances[mixed] = self._quadratic(self._slope[mixed] / self._scale)
        return variances

    @cached_property
    def _split(self) -> _Split:
        weight = self._informed / self._scale
        scaled = self._inner * weight * weight[:, None]
        if not len(scaled):
            return _Split(scaled, scaled, False)
        if (factor := cholesky(scaled)) is not None:
            inverse = lapack.dpotri(factor, lower=True)[0]
            # The trace of the inverse bounds its largest eigenvalue, so most matrices need no spectrum.
            if inverse.trace() * self._tolerance * max(1, abs(scaled).sum(axis=0).max()) < 1:
                weak = inverse.diagonal().max() > 1e5
                return _Split(inverse + np.tril(inverse, -1).T, np.zeros((len(scaled), 0)), weak)
        values, vectors = np.linalg.eigh(scaled)
        cutoff = self._tolerance * max(1, values[-1])
        kept = vectors[:, values > cutoff]
        inverse = (kept / values[values > cutoff]) @ kept.T
        return _Split(inverse, vectors[:, values <= cutoff], True, bool(values[0] < -100 * cutoff))


def _positive(value: Any, what: str = "n") -> float:
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 < value < math.inf:
        raise ModelError(f"{what} must be a positive number, not {value!r}")
    return float(value)
