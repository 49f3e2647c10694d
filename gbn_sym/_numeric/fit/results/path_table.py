"""The estimate of every path, raw and standardised, with errors by the delta method.

The standardised estimates are those that the model would have if every variable had unit variance (lavaan's std.all).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gbn_sym._core.errors import require_dense
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.param import Coordinates
from gbn_sym._core.model.structure import Path
from gbn_sym._numeric.fisher.fisher import Fisher
from gbn_sym._numeric.parametrisation.covariance import dense
from gbn_sym._numeric.parametrisation.entry_map import linearise

from .fitted_matrices import EDGE, NOISE, FittedMatrices
from .standard_errors import delta_errors

_BLOCK = 256  # entries whose gradients are held at once, since all of them together outweigh the fit itself


class PathRow(NamedTuple):
    """One path or defined quantity, with its raw and its standardised estimate."""

    name: str  # the path, with its group
    path: Path
    group: str | None
    parameter: str  # the coordinate or the defined quantity that the path equals; else empty
    is_free: bool
    estimate: float
    se: float
    std: float
    find_std_se: Callable[[], float]  # The summary does not show this error, which costs more than all the rest.

    @property
    def std_se(self) -> float:
        return self.find_std_se()


def path_rows(all_matrices: Sequence[FittedMatrices], theta: np.ndarray, errors: Fisher, n: int) -> list[PathRow]:
    """A row for each path, and then one for each defined quantity.

    A defined quantity is standardised by putting the standardised paths into its formula.
    """
    coordinates = all_matrices[0].experiment.coordinates
    require_dense(
        sum(len(matrices.kinds) for matrices in all_matrices),
        3 * len(theta),
        "the standardised paths' slopes",
        "tie parameters",
    )
    derived = {name: x for matrices in all_matrices for name, x in matrices.structure.derived.items()}
    rows, standardised_by_name = [], dict[str, tuple[float, np.ndarray]]()
    for matrices in all_matrices:
        slopes = dense(matrices.slopes)
        equal = _equal_coordinates(matrices, slopes, theta)
        is_free = matrices.experiment.depends_on_theta[matrices.sources]
        se = np.append(np.sqrt(errors._variances / n), 0)[equal]  # an entry that equals no coordinate takes the 0
        if (is_formula := is_free & (equal < 0)).any():
            se[is_formula] = _errors(errors, slopes[is_formula], n)
        standardised, parameters = _Standardised(matrices, errors, n), _parameter_of_entries(matrices, equal, derived)
        numbers = list(zip(is_free.tolist(), matrices.values.tolist(), se.tolist(), standardised.values.tolist()))
        group = matrices.structure.annotations.group
        for e in _declared_order(matrices):
            path, find_std_se = matrices.paths[e], partial(standardised.error, e)
            rows.append(PathRow(matrices.with_group(path), path, group, parameters[e], *numbers[e], find_std_se))
            if derived and parameters[e] not in standardised_by_name:
                standardised_by_name[parameters[e]] = standardised.values[e], standardised.gradients(slice(e, e + 1))[0]
    return rows + _defined_rows(derived, standardised_by_name, coordinates, theta, errors, n) if derived else rows


def _defined_rows(
    derived: Mapping[str, Expr],
    standardised_by_name: Mapping[str, tuple[float, np.ndarray]],
    coordinates: Coordinates,
    theta: np.ndarray,
    errors: Fisher,
    n: int,
) -> list[PathRow]:
    """The rows of the defined quantities, from the standardised value and gradient of each parameter's first path."""
    rows = []
    unknown = math.nan, np.full(len(theta), math.nan)
    point = np.array([standardised_by_name.get(label, unknown)[0] for label in coordinates.labels])
    for name, expr in derived.items():
        value, slope, columns = linearise(expr, coordinates, theta)
        gradient = np.zeros(len(theta))
        gradient[columns] = slope.ravel()
        if name in standardised_by_name and name not in coordinates.position:  # a label that a constraint removed
            std_value, std_gradient = standardised_by_name[name]
        else:
            scaled, slope, _ = linearise(expr, coordinates, point)
            through = np.reshape(
                [standardised_by_name.get(coordinates.labels[a], unknown)[1] for a in columns], (-1, len(theta))
            )
            std_value, std_gradient = scaled.item(), slope.ravel() @ through
        se, std_se = _errors(errors, np.array([gradient, std_gradient]), n).tolist()
        numbers = value.item(), se, std_value, partial(float, std_se)
        rows.append(PathRow(name, Path(name, ":=", ""), None, name, bool(expr.params), *numbers))
    return rows


def _errors(errors: Fisher, gradients: np.ndarray, n: int) -> np.ndarray:
    """Errors by the delta method, with NaN for each gradient that is not finite."""
    finite = np.isfinite(gradients).all(axis=1)
    return np.where(finite, delta_errors(errors, np.where(finite[:, None], gradients, 0), n), np.nan)


class _Standardised:
    """The standardised value of each entry, and on request its gradient in θ and its error.

    Each entry is multiplied by sqrt(numerator / (left * right)), where these are variances or 1. An edge has its
    parent's variance over its child's. A noise variance is divided by its node's variance, and an intercept by its
    node's deviation. A noise covariance is divided by the deviations of the two noises, which makes it a correlation.
    """

    def __init__(self, matrices: FittedMatrices, errors: Fisher, n: int) -> None:
        self._matrices, self._fisher, self._n = matrices, errors, n
        i, j, size = matrices.rows, matrices.columns, len(matrices.K)
        is_edge, is_noise = matrices.kinds == EDGE, matrices.kinds == NOISE
        # Each variance of a node, then each of an innovation, and then 1.
        self._variances = np.concatenate([matrices.K.diagonal(), matrices.noise.diagonal(), [1]])
        shift, constant = size * (is_noise & (i != j)), 2 * size
        self._places = np.where(is_edge, j, constant), i + shift, np.where(is_noise, j + shift, constant)
        numerator, left, right = (self._variances[each] for each in self._places)
        with np.errstate(all="ignore"):
            self._scale = np.sqrt(numerator / left / right)
            self.values = matrices.values * self._scale

    @cached_property
    def _log_gradients(self) -> np.ndarray:
        """The gradients of the logarithms of `_variances`."""
        matrices = self._matrices
        i, j, T, K = matrices.rows, matrices.columns, matrices.T, matrices.K
        is_edge, is_noise = matrices.kinds == EDGE, matrices.kinds == NOISE
        is_variance = is_noise & (i == j)
        by_entry = T[:, i] * (2 * K[:, j] * is_edge + T[:, j] * is_noise * (2 - is_variance))
        gradients = np.zeros((len(self._variances), matrices.slopes.shape[1]))
        gradients[: len(K)] = by_entry @ matrices.slopes
        gradients[len(K) + i[is_variance]] = dense(matrices.slopes[np.flatnonzero(is_variance)])
        with np.errstate(all="ignore"):
            gradients /= self._variances[:, None]
        return gradients

    def gradients(self, entries: slice) -> np.ndarray:
        matrices = self._matrices
        numerator, left, right = (self._log_gradients[each[entries]] for each in self._places)
        with np.errstate(all="ignore"):
            through_scale = matrices.values[entries, None] / 2 * (numerator - left - right)
            gradients = self._scale[entries, None] * (dense(matrices.slopes[entries]) + through_scale)
        # The variance of a node with no parents is 1, but for rounding.
        i, children = matrices.rows[entries], matrices.rows[matrices.kinds == EDGE]
        gradients[(matrices.kinds[entries] == NOISE) & (i == matrices.columns[entries]) & ~np.isin(i, children)] = 0
        return gradients

    @cached_property
    def _all_errors(self) -> list[float]:
        blocks = (slice(start, start + _BLOCK) for start in range(0, len(self.values), _BLOCK))
        return [x for block in blocks for x in _errors(self._fisher, self.gradients(block), self._n).tolist()]

    def error(self, entry: int) -> float:
        return self._all_errors[entry]


def _equal_coordinates(matrices: FittedMatrices, slopes: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """For each entry, the position in θ of the coordinate that it equals, or -1."""
    entries, positions = np.nonzero(slopes)
    is_alone = np.bincount(entries)[entries] == 1
    is_equal = is_alone & (slopes[entries, positions] == 1) & (matrices.values[entries] == theta[positions])
    equal = np.full(len(slopes), -1)
    equal[entries[is_equal]] = positions[is_equal]
    return equal


def _parameter_of_entries(matrices: FittedMatrices, equal: np.ndarray, derived: Mapping[str, Expr]) -> list[str]:
    """For each entry, the name of the coordinate or defined quantity that it equals, or an empty string."""
    table, labels = matrices.layout.table, matrices.experiment.coordinates.labels
    by_source = {table.sources(x).item(): name for name, x in derived.items() if x.params and x.key in table.number}
    pairs = zip(equal.tolist(), matrices.sources.tolist())
    return [labels[a] if a >= 0 else by_source.get(source, "") for a, source in pairs]


def _declared_order(matrices: FittedMatrices) -> list[int]:
    """The entries sorted by the left and then the right side of their paths, with nodes in the order of declaration."""
    rank = np.argsort(matrices.layout.positions(matrices.structure.select(list(matrices.structure.nodes))))
    is_loading = np.array([path.op == "=~" for path in matrices.paths], dtype=bool)
    left, right = (
        rank[np.where(is_loading, a, b)]
        for a, b in ((matrices.columns, matrices.rows), (matrices.rows, matrices.columns))
    )
    return np.lexsort((right, left)).tolist()
