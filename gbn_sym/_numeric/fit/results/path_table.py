"""The estimate of every path, raw and standardised, with errors by the delta method.

The standardised estimates are those that the model would have if every variable had unit variance (lavaan's std.all).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gbn_sym._core.errors import require_dense
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.param import Coordinates
from gbn_sym._core.model.structure import Path
from gbn_sym._numeric.fisher.fisher import Fisher
from gbn_sym._numeric.parametrisation.covariance import dense
from gbn_sym._numeric.parametrisation.entry_map import linearise

from .fitted_matrices import EDGE, NOISE, FittedMatrices
from .standard_errors import delta_errors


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
    std_se: float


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
        std, std_slopes = _standardised(matrices, slopes)
        is_free, parameters = (
            matrices.experiment.depends_on_theta[matrices.sources],
            _parameter_of_entries(matrices, theta, derived),
        )
        se, std_se = (np.where(is_free, _errors(errors, slopes, n), 0), _errors(errors, std_slopes, n))
        for e in _declared_order(matrices):
            numbers = map(float, (matrices.values[e], se[e], std[e], std_se[e]))
            group, path = matrices.structure.annotations.group, matrices.paths[e]
            rows.append(PathRow(matrices.with_group(path), path, group, parameters[e], bool(is_free[e]), *numbers))
            standardised_by_name.setdefault(parameters[e], (std[e], std_slopes[e]))
    return rows + _defined_rows(derived, standardised_by_name, coordinates, theta, errors, n)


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
        rows.append(
            PathRow(name, Path(name, ":=", ""), None, name, bool(expr.params), value.item(), se, std_value, std_se)
        )
    return rows


def _errors(errors: Fisher, gradients: np.ndarray, n: int) -> np.ndarray:
    """Errors by the delta method, with NaN for each gradient that is not finite."""
    finite = np.isfinite(gradients).all(axis=1)
    return np.where(finite, delta_errors(errors, np.where(finite[:, None], gradients, 0), n), np.nan)


def _standardised(matrices: FittedMatrices, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The standardised value of each entry, and its gradient in θ.

    Each entry is multiplied by sqrt(numerator / (left * right)), where these are variances or 1. An edge has its
    parent's variance over its child's. A noise variance is divided by its node's variance, and an intercept by its
    node's deviation. A noise covariance is divided by the deviations of the two noises, which makes it a correlation.
    """
    i, j, T, K = matrices.rows, matrices.columns, matrices.T, matrices.K
    is_edge, is_noise = matrices.kinds == EDGE, matrices.kinds == NOISE
    is_variance = is_noise & (i == j)
    by_entry = T[:, i] * (2 * K[:, j] * is_edge + T[:, j] * is_noise * (2 - is_variance))
    noise_slopes = np.zeros((len(K), slopes.shape[1]))
    noise_slopes[i[is_variance]] = slopes[is_variance]
    with np.errstate(all="ignore"):
        # Each variance of a node, then each of an innovation, with the gradient of its logarithm.
        variances = np.concatenate([K.diagonal(), matrices.noise.diagonal(), [1]])
        log_gradients = (
            np.vstack([by_entry @ matrices.slopes, noise_slopes, np.zeros_like(noise_slopes[:1])]) / variances[:, None]
        )
        is_covariance, constant = is_noise & ~is_variance, len(variances) - 1
        numerator, left = np.where(is_edge, j, constant), i + len(K) * is_covariance
        right = np.where(is_noise, j + len(K) * is_covariance, constant)
        scale = np.sqrt(variances[numerator] / variances[left] / variances[right])
        gradients = scale[:, None] * (
            slopes
            + matrices.values[:, None] * (log_gradients[numerator] - log_gradients[left] - log_gradients[right]) / 2
        )
        # The variance of a node with no parents is 1, but for rounding.
        gradients[is_variance & ~np.isin(i, i[is_edge])] = 0
        return matrices.values * scale, gradients


def _parameter_of_entries(matrices: FittedMatrices, theta: np.ndarray, derived: Mapping[str, Expr]) -> list[str]:
    """For each entry, the name of the coordinate or defined quantity that it equals, or an empty string."""
    table, labels = matrices.layout.table, matrices.experiment.coordinates.labels
    by_source = {table.sources(x).item(): name for name, x in derived.items() if x.params and x.key in table.number}
    found = [by_source.get(source, "") for source in matrices.sources.tolist()]
    slopes = sparse.csr_array(matrices.slopes)
    for e in np.flatnonzero(np.diff(slopes.indptr) == 1):
        a = slopes.indices[slopes.indptr[e]]
        if slopes.data[slopes.indptr[e]] == 1 and matrices.values[e] == theta[a]:
            found[e] = labels[a]
    return found


def _declared_order(matrices: FittedMatrices) -> list[int]:
    """The entries sorted by the left and then the right side of their paths, with nodes in the order of declaration."""
    rank = np.argsort(matrices.layout.positions(matrices.structure.select(list(matrices.structure.nodes))))
    is_loading = np.array([path.op == "=~" for path in matrices.paths], dtype=bool)
    left, right = (
        rank[np.where(is_loading, a, b)]
        for a, b in ((matrices.columns, matrices.rows), (matrices.rows, matrices.columns))
    )
    return np.lexsort((right, left)).tolist()
