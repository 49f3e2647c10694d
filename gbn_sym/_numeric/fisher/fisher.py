"""A Fisher matrix, its null space, and the Cramér-Rao bound that follows."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csr_array

from gbn_sym._core.errors import ModelError, listing
from gbn_sym._core.expressions.param import Coordinates, ParamNames
from gbn_sym._core.utilities.text_tables import Summarised, number, table

from ..likelihood.information import Factorisation
from ..likelihood.likelihood import ValuesByName, as_values_by_name

if TYPE_CHECKING:
    import pandas as pd

_DIRECTIONS_SHOWN = 8  # null directions in a summary
_MANY_ROWS = 200  # of gradients, from which on a sparse copy of the change of coordinates repays its cost


class Fisher(Summarised):
    """The Fisher information of one observation, as `gs.fisher` returns it and `fit.fisher` holds it.

    Attributes:
        names: the q real coordinates, such as "T[0,1]" or "re(h)".
        matrix: of shape (q, q), in the order of `names`.
        eigenvalues: those of `matrix`, ascending.
        rank, nullity: how many directions have information, and how many have none.
        null_directions: a basis of the latter.
        unidentified: the coordinates that they move.

    >>> import gbn_sym as gs
    >>> info = gs.fisher(gs.models.chain())
    >>> info.rank, info.eigenvalues.round(2).tolist()
    (4, [4.56, 6.66, 13.2, 17.02])
    """

    def __init__(
        self, coordinates: Coordinates, factorisation: Factorisation, slope: np.ndarray | None = None, rows: int = 1
    ) -> None:
        """Take the factorisation of the information in `rows` observations.

        `slope` is the Jacobian of the user's coordinates in those of the factorisation, if the two differ.
        """
        self._coordinates = coordinates
        self._factorisation = factorisation
        self._jacobian = slope
        self._rows = rows
        self._scale = np.where(factorisation.informed, factorisation.scale / math.sqrt(rows), 1)

    @property
    def names(self) -> list[str]:
        """The real coordinates, in the order of the matrix."""
        return list(self._coordinates.labels)

    @cached_property
    def matrix(self) -> np.ndarray:
        """The information, of shape (q, q)."""
        inner = self._factorisation.matrix / self._rows
        if self._jacobian is None:
            return inner
        inverse = np.linalg.inv(self._jacobian)
        return inverse.T @ inner @ inverse

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """In ascending order. They depend on the parameters' units, and `rank` does not."""
        return np.linalg.eigvalsh(self.matrix)

    @property
    def rank(self) -> int:
        """The number of directions with information."""
        return self._factorisation.rank

    @property
    def nullity(self) -> int:
        """The number of directions with none."""
        return self._factorisation.decomposition.null.shape[1]

    @cached_property
    def null_directions(self) -> list[dict[str, float]]:
        """A basis of the directions with no information, each as {coordinate: component}."""
        null = self._factorisation.decomposition.null
        if not null.size:
            return []
        # In echelon form each direction moves few coordinates. A pivoted QR chooses well-conditioned pivots for it.
        pivots = np.sort(qr(null.T, pivoting=True, mode="r")[1][: self.nullity])
        null = null @ np.linalg.inv(null[pivots])
        rows = self._scaled(np.eye(len(null)))
        vectors = rows @ null
        vectors[abs(vectors) <= self._null_tolerance * np.linalg.norm(rows, axis=1)[:, None]] = 0
        vectors /= abs(vectors).max(axis=0)
        return [{name: x for name, x in zip(self.names, vector.tolist()) if x} for vector in vectors.T]

    @property
    def unidentified(self) -> list[str]:
        """The coordinates that a null direction moves."""
        return [name for name, variance in zip(self.names, self._variances) if variance == math.inf]

    def covariance(self, n: float = 1) -> np.ndarray:
        """The Cramér-Rao bound, G^-1 / n.

        Args:
            n: the number of observations.

        Returns:
            A matrix in the order of `names`. An unidentified coordinate has infinite variance and NaN covariances.

        >>> import gbn_sym as gs
        >>> info = gs.fisher(gs.parse_model("y ~ b*x"), {"b": 1, "x~~x": 4, "y~~y": 1}, wrt="b")
        >>> info.covariance(25).round(6).tolist()
        [[0.01]]
        """
        rows = self._scaled(np.eye(len(self._scale)))
        bound = rows @ self._factorisation.decomposition.inverse @ rows.T / _positive(n)
        unidentified = np.flatnonzero(np.isinf(self._variances))
        bound[unidentified] = bound[:, unidentified] = np.nan
        bound[unidentified, unidentified] = np.inf
        pinned = self._factorisation.fixed_coordinates
        bound[pinned] = bound[:, pinned] = np.nan
        return bound

    def standard_errors(self, n: float = 1) -> ValuesByName:
        """The square roots of the bound's diagonal.

        Args:
            n: the number of observations.

        Returns:
            The errors by parameter, each in its own shape: infinite where a gauge moves it, finite elsewhere.

        >>> import gbn_sym as gs
        >>> info = gs.fisher(gs.parse_model("y ~ b*x"), {"b": 1, "x~~x": 4, "y~~y": 1}, wrt="b")
        >>> round(float(info.standard_errors(25)["b"]), 6)
        0.1
        """
        return as_values_by_name(self._coordinates.unpack_errors(np.sqrt(self._variances / _positive(n))))

    def sample_size(self, standard_error: float, parameters: ParamNames | None = None) -> int:
        """How much data a given precision takes.

        Args:
            standard_error: the largest error to allow.
            parameters: the parameters or coordinates that must reach it; all, by default.

        Returns:
            The fewest observations whose bound is that small.

        >>> import gbn_sym as gs
        >>> info = gs.fisher(gs.parse_model("y ~ b*x"), {"b": 1, "x~~x": 4, "y~~y": 1}, wrt="b")
        >>> info.sample_size(0.03)
        278
        """
        chosen = range(len(self._scale)) if parameters is None else self._coordinates.select(parameters)
        if unidentified := [self.names[a] for a in chosen if self._variances[a] == math.inf]:
            raise ModelError(f"no sample size is enough: the observations do not determine {listing(unidentified)}")
        worst = np.nanmax(self._variances[list(chosen)], initial=0)
        return max(1, math.ceil(worst / _positive(standard_error, "the standard error") ** 2))

    def to_frame(self) -> pd.DataFrame:
        """The matrix as a pandas DataFrame, with `names` on both axes."""
        import pandas as pd

        return pd.DataFrame(self.matrix, index=self.names, columns=self.names)

    def summary(self) -> str:
        """The rank, the eigenvalues, the null directions and the errors, as text."""
        lines = [f"Fisher information of one observation: rank {self.rank} of {len(self._scale)}"]
        lines.append("eigenvalues, ascending: " + listing(f"{x:.4g}" for x in self.eigenvalues))
        for direction in self.null_directions[:_DIRECTIONS_SHOWN]:
            lines.append("no information along: " + listing(f"{x:+.3g} {name}" for name, x in direction.items()))
        rows = [(name, number(math.sqrt(variance))) for name, variance in zip(self.names, self._variances)]
        return "\n".join([*lines, table(("parameter", "s.e. x sqrt(n)"), rows)])

    @property
    def _null_tolerance(self) -> float:
        """A smaller component along a null direction is rounding. The information is quadratic, hence the root."""
        return math.sqrt(self._factorisation.tolerance)

    def _scaled(self, gradients: np.ndarray) -> np.ndarray:
        """Gradients in the user's coordinates, as gradients in the scaled coordinates of the factorisation."""
        if self._jacobian is None:
            return gradients / self._scale
        return gradients @ (self._sparse_jacobian if len(gradients) >= _MANY_ROWS else self._jacobian) / self._scale

    @cached_property
    def _sparse_jacobian(self) -> csr_array:
        return csr_array(self._jacobian)

    def _variance_of(self, gradients: np.ndarray) -> np.ndarray:
        """The delta-method variance of functions with these gradients, one to a row."""
        return self._scaled_variances(self._scaled(gradients))

    def _scaled_variances(self, rows: np.ndarray) -> np.ndarray:
        """The variances of functions with these scaled gradients.

        It is infinite for a function that is not identified, and NaN for one that is held fixed.
        """
        variances = np.maximum(np.einsum("ij,ij->i", rows @ self._factorisation.decomposition.inverse, rows), 0)
        if self.nullity:
            along_null = np.linalg.norm(rows @ self._factorisation.decomposition.null, axis=1)
            variances[along_null > self._null_tolerance * np.linalg.norm(rows, axis=1)] = np.inf
            variances[(rows[:, ~self._factorisation.informed] != 0).any(axis=1)] = np.inf
        variances[self._factorisation.fixes(rows)] = np.nan
        return variances

    @cached_property
    def _variances(self) -> np.ndarray:
        """The bound on the variance of each of the user's coordinates, from one observation."""
        variances = self._factorisation.decomposition.inverse.diagonal() / self._scale**2
        variances[np.linalg.norm(self._factorisation.decomposition.null, axis=1) > self._null_tolerance] = np.inf
        if self._jacobian is not None:
            combinations = np.flatnonzero(np.count_nonzero(self._jacobian, axis=1) > 1)
            variances[combinations] = self._scaled_variances(self._jacobian[combinations] / self._scale)
        variances[self._factorisation.fixed_coordinates] = np.nan
        return variances


def _positive(value: object, what: str = "n") -> float:
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 < value < math.inf:
        raise ModelError(f"{what} must be a positive number, not {value!r}")
    return float(value)
