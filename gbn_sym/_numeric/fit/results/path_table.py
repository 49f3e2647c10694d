"""Every path's estimate, raw and standardised (lavaan's std.all), with delta-method errors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.limits import require_dense
from gbn_sym._core.model.paths import Path
from gbn_sym._numeric.fisher.fisher import Fisher
from gbn_sym._numeric.parametrisation.entries import linearise
from gbn_sym._numeric.parametrisation.sweeps import dense

from .fitted import EDGE, NOISE, Fitted
from .uncertainty import delta_errors


class PathRow(NamedTuple):
    name: str  # the path, with its group
    path: Path
    group: str | None
    parameter: str  # the coordinate or the defined quantity that the path equals; else empty
    is_free: bool
    estimate: float
    se: float
    std: float
    std_se: float


def path_rows(fitted: Sequence[Fitted], theta: np.ndarray, errors: Fisher, n: int) -> list[PathRow]:
    """The defined quantities come last. Each is standardised by putting standardised paths into its formula."""
    coordinates = fitted[0].part.coordinates
    require_dense(
        sum(len(each.kinds) for each in fitted), 3 * len(theta), "the standardised paths' slopes", "tie parameters"
    )
    derived = {name: x for each in fitted for name, x in each.structure.derived.items()}
    rows, first = [], dict[str, tuple[float, np.ndarray]]()
    for each in fitted:
        slopes = dense(each.slopes)
        std, std_slopes = _standardised(each, slopes)
        is_free, owners = each.part.moving[each.sources], _owners(each, theta, derived)
        se, std_se = (np.where(is_free, _errors(errors, slopes, n), 0), _errors(errors, std_slopes, n))
        for e in _declared_order(each):
            numbers = map(float, (each.values[e], se[e], std[e], std_se[e]))
            group, path = each.structure.annotations.group, each.paths[e]
            rows.append(PathRow(each.named(path), path, group, owners[e], bool(is_free[e]), *numbers))
            first.setdefault(owners[e], (std[e], std_slopes[e]))
    unknown = math.nan, np.full(len(theta), math.nan)
    point = np.array([first.get(label, unknown)[0] for label in coordinates.labels])
    for name, expr in derived.items():
        value, slope, columns = linearise(expr, coordinates, theta)
        gradient = np.zeros(len(theta))
        gradient[columns] = slope.ravel()
        if name in first and name not in coordinates.position:  # a label that a constraint removed
            std_value, std_gradient = first[name]
        else:
            scaled, slope, _ = linearise(expr, coordinates, point)
            through = np.reshape([first.get(coordinates.labels[a], unknown)[1] for a in columns], (-1, len(theta)))
            std_value, std_gradient = scaled.item(), slope.ravel() @ through
        se, std_se = _errors(errors, np.array([gradient, std_gradient]), n).tolist()
        rows.append(
            PathRow(name, Path(name, ":=", ""), None, name, bool(expr.params), value.item(), se, std_value, std_se)
        )
    return rows


def _errors(errors: Fisher, gradients: np.ndarray, n: int) -> np.ndarray:
    finite = np.isfinite(gradients).all(axis=1)
    return np.where(finite, delta_errors(errors, np.where(finite[:, None], gradients, 0), n), np.nan)


def _standardised(each: Fitted, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each entry times a scale, and its gradient. A covariance is scaled by the two innovations' variances."""
    i, j, T, K = each.rows, each.columns, each.T, each.K
    is_edge, is_noise = each.kinds == EDGE, each.kinds == NOISE
    is_variance = is_noise & (i == j)
    by_entry = T[:, i] * (2 * K[:, j] * is_edge + T[:, j] * is_noise * (2 - is_variance))
    own = np.zeros((len(K), slopes.shape[1]))
    own[i[is_variance]] = slopes[is_variance]
    with np.errstate(all="ignore"):
        # Each variance of a node, then each of an innovation, with the gradient of its logarithm.
        variances = np.concatenate([K.diagonal(), each.noise.diagonal(), [1]])
        rates = np.vstack([by_entry @ each.slopes, own, np.zeros_like(own[:1])]) / variances[:, None]
        is_shared, none = is_noise & ~is_variance, len(variances) - 1
        above, left = np.where(is_edge, j, none), i + len(K) * is_shared
        right = np.where(is_noise, j + len(K) * is_shared, none)
        scale = np.sqrt(variances[above] / variances[left] / variances[right])
        gradients = scale[:, None] * (slopes + each.values[:, None] * (rates[above] - rates[left] - rates[right]) / 2)
        # The variance of a node with no parents is 1, but for rounding.
        gradients[is_variance & ~np.isin(i, i[is_edge])] = 0
        return each.values * scale, gradients


def _owners(each: Fitted, theta: np.ndarray, derived: Mapping[str, Expr]) -> list[str]:
    table, labels = each.layout.table, each.part.coordinates.labels
    by_source = {table.sources(x).item(): name for name, x in derived.items() if x.params and x.key in table.number}
    found = [by_source.get(source, "") for source in each.sources.tolist()]
    slopes = sparse.csr_array(each.slopes)
    for e in np.flatnonzero(np.diff(slopes.indptr) == 1):
        a = slopes.indices[slopes.indptr[e]]
        if slopes.data[slopes.indptr[e]] == 1 and each.values[e] == theta[a]:
            found[e] = labels[a]
    return found


def _declared_order(each: Fitted) -> list[int]:
    rank = np.argsort(each.layout.positions(each.structure.select(list(each.structure.nodes))))
    is_loading = np.array([path.op == "=~" for path in each.paths], dtype=bool)
    left, right = (rank[np.where(is_loading, a, b)] for a, b in ((each.columns, each.rows), (each.rows, each.columns)))
    return np.lexsort((right, left)).tolist()
