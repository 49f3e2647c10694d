"""Tests of equality constraints on Gaussian data. A constraint is given as a certificate writes it.

A minor is zero exactly if the smallest canonical correlation of its rows with its columns is zero, given the variables
that are on both sides. So that correlation is tested, by a t test that agrees with Bartlett's chi-square test of rank
in large samples. It is exact for an independence, where each side has one variable of its own.

Any other polynomial gets a Wald test: its value at the sample moments, over its standard error by the delta method.

Both approximations need a gradient that is not zero. At a *singular point* of a constraint the gradient is zero, and
the statistic is not normal even in large samples (Drton and Xiao 2016).

The joint test refers the sum of the squared statistics to a multiple of a chi-square with the same mean and variance
(Satterthwaite 1946). Unlike a joint Wald test it inverts no matrix, so the constraints may depend on each other.

References:
    Drton, M. and Xiao, H. (2016). Wald tests of singular hypotheses. Bernoulli 22, 38-59.
    Satterthwaite, F. E. (1946). An approximate distribution of estimates of variance components. Biometrics Bulletin 2,
        110-114.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations, groupby, product
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array
from scipy.special import chdtrc, ndtr, ndtri, stdtr

from gbn_sym._core.backends.linalg import well_conditioned
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import DataError
from gbn_sym._core.limits import JOINT_CONSTRAINTS
from gbn_sym._core.model.structure import Coordinate
from gbn_sym._core.utilities.type_aliases import Json
from gbn_sym._numeric.likelihood.gaussian import approximate_saturated_moments

from ..prepared import COLLINEAR
from .independence_tests import complete_moments, partial_canonical_correlations

# An estimate is near a singular point if the second-order term of the constraint's variance is above this share of the
# first-order term, which is all that the tests use. At the singular point of a tetrad, over 99% of samples exceed it.
_SECOND_ORDER_SHARE = 0.1

_Moment = tuple[int, tuple[Coordinate, ...]]  # the group, and one coordinate for a mean or two for a covariance


class Statistic(NamedTuple):
    """The outcome of one test. `z` is a t or a normal statistic, with the sign of the constraint's value."""

    n: int
    z: float
    p: float
    near_singular: bool
    gradient: dict[_Moment, float]  # in the standardised moments, up to a factor


class _Sample(NamedTuple):
    """The rows of one group that have all of some columns. The means are in units of the standard deviations."""

    n: int
    deviations: np.ndarray
    means: np.ndarray
    correlations: np.ndarray


def constraint_statistic(written: Json, groups: Sequence[Moments]) -> Statistic | None:
    """Test one constraint, or return None if its variables have too few complete rows or a singular covariance."""
    if "terms" in written:
        return _test_polynomial(written["terms"], groups)
    rows, columns = ([(name, k) for name, k in written[side]] for side in ("rows", "columns"))
    return _test_minor(rows, columns, written["experiment"], groups)


def _sample(data: Moments, coordinates: Sequence[Coordinate]) -> _Sample | None:
    if absent := [name for name, k in coordinates if (name, k) not in data._columns]:
        raise DataError(f"a constraint holds {absent[0]!r}, which is not observed or does not vary")
    n, means, scatter = complete_moments(data, np.array([data._columns.index(c) for c in coordinates]))
    if n <= len(scatter) or not well_conditioned(scatter, COLLINEAR):
        return None
    deviations = np.sqrt(scatter.diagonal() / (n - 1))
    return _Sample(n, deviations, means / deviations, scatter / (n - 1) / deviations / deviations[:, None])


def _test_minor(
    rows: list[Coordinate], columns: list[Coordinate], k: int, groups: Sequence[Moments]
) -> Statistic | None:
    given = [c for c in rows if c in columns]
    order = given + [c for c in rows + columns if c not in given]
    if (sample := _sample(groups[k], order)) is None:
        return None
    size = len(rows) - len(given)
    if not size:  # the model makes these variables linearly dependent, and in the data they are not
        return Statistic(sample.n, math.inf, 0.0, False, {})
    rho = partial_canonical_correlations(sample.correlations, len(given), size)[0]
    df = sample.n - 1 - len(rows)
    minor = sample.correlations[np.ix_(*([order.index(c) for c in side] for side in (rows, columns)))]
    t = float(np.linalg.slogdet(minor)[0] * rho[-1] * math.sqrt(df / (1 - rho[-1] ** 2)))
    # The singular points are where the next correlation is zero too. The two terms of the variance are then about
    # rho² / df and 2 / df².
    near_singular = size > 1 and bool(_SECOND_ORDER_SHARE * df * rho[-2] ** 2 < 2)
    # Where a minor is zero, its gradient is the product of its two null vectors.
    left, _, right = np.linalg.svd(minor)
    gradient = defaultdict[_Moment, float](float)
    for (a, u), (b, v) in product(zip(rows, left[:, -1]), zip(columns, right[-1])):
        gradient[k, (min(a, b), max(a, b))] += u * v
    return Statistic(sample.n, t, float(2 * stdtr(df, -abs(t))), near_singular, gradient)


def _test_polynomial(terms: Json, groups: Sequence[Moments]) -> Statistic | None:
    monomials = [[(k, tuple(map(tuple, places))) for k, *places in factors] for _, *factors in terms]
    moments: list[_Moment] = sorted({moment for monomial in monomials for moment in monomial})
    n, parts = 0, []
    for k in sorted({k for k, _ in moments}):
        own = [places for group, places in moments if group == k]
        coordinates = sorted({c for places in own for c in places})
        if (sample := _sample(groups[k], coordinates)) is None:
            return None
        if not groups[k]._has_means and any(len(places) == 1 for places in own):
            raise DataError("a constraint holds a mean, and a covariance matrix has none; give them as sample_mean=")
        n += sample.n
        parts.append(_standardised_moments(sample, [list(map(coordinates.index, places)) for places in own]))
    values, log_units, covariances = zip(*parts)
    # Each row has the numbers of one term's moments. A short row is filled with -1, which stands for the constant 1.
    number, degree = {moment: m for m, moment in enumerate(moments)}, max(map(len, monomials))
    factors = np.array([[number[moment] for moment in each] + [-1] * (degree - len(each)) for each in monomials])
    term_units = np.concatenate([*log_units, [0]])[factors].sum(axis=1)
    coefficients = _in_units([Fraction(term[0]) for term in terms], term_units)
    value, gradient, hessian = _derivatives(coefficients, factors, np.concatenate([*values, [1]]))
    covariance = block_diag(*covariances)
    first_order, curvature = gradient @ covariance @ gradient, hessian @ covariance
    if not first_order > 0:  # the estimate is exactly a singular point
        return Statistic(n, 0.0, 1.0, True, {})
    z, second_order = value / math.sqrt(first_order), (curvature * curvature.T).sum() / 2
    near_singular = bool(second_order > _SECOND_ORDER_SHARE * first_order)
    return Statistic(n, z, float(2 * ndtr(-abs(z))), near_singular, dict(zip(moments, gradient)))


def joint_pvalue(statistics: Sequence[Statistic], groups: Sequence[Moments]) -> float:
    """The p-value of the sum of the squared statistics, or NaN if there are none or too many."""
    statistics = [each for each in statistics if each.gradient]
    moments = sorted({moment for each in statistics for moment in each.gradient})
    if not 0 < max(len(statistics), len(moments)) <= JOINT_CONSTRAINTS:
        return math.nan
    number = {moment: m for m, moment in enumerate(moments)}
    entries = [(x, i, number[moment]) for i, each in enumerate(statistics) for moment, x in each.gradient.items()]
    values, rows, columns = zip(*entries)
    gradients = csr_array((values, (rows, columns)))
    blocks = [
        _sampling_covariance(groups[k], [places for _, places in own]) for k, own in groupby(moments, itemgetter(0))
    ]
    covariance = gradients @ (gradients @ block_diag(*blocks)).T
    # The sum of m squared standard normals has the mean m, and twice the sum of their squared correlations as variance.
    scale = (covariance**2 / covariance.diagonal() / covariance.diagonal()[:, None]).sum() / len(statistics)
    total = (ndtri([each.p / 2 for each in statistics]) ** 2).sum()
    return float(chdtrc(len(statistics) / scale, total / scale))


def _sampling_covariance(data: Moments, moments: list[tuple[Coordinate, ...]]) -> np.ndarray:
    """That of these standardised moments, as if no cell were missing."""
    used = sorted({c for places in moments for c in places})
    means, K = approximate_saturated_moments(data._subset(used))
    deviations, place = np.sqrt(K.diagonal()), {c: j for j, c in enumerate(used)}
    sample = _Sample(data.n, deviations, means / deviations, K / deviations / deviations[:, None])
    return _standardised_moments(sample, [[place[c] for c in places] for places in moments])[2]


def _standardised_moments(sample: _Sample, moments: list[list[int]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """These moments in units of the deviations, the logarithms of those units, and their sampling covariance.

    A moment is given by its one or two columns. In a Gaussian sample the means are independent of the covariances.
    """
    i, j = np.array([[columns[0], columns[-1]] for columns in moments]).T
    is_mean, R = np.array([len(columns) == 1 for columns in moments]), sample.correlations
    of_means = R[np.ix_(i, i)] / sample.n
    of_covariances = (R[np.ix_(i, i)] * R[np.ix_(j, j)] + R[np.ix_(i, j)] * R[np.ix_(j, i)]) / (sample.n - 1)
    covariance = np.where(is_mean, of_means, of_covariances) * (is_mean == is_mean[:, None])
    logs = np.log(sample.deviations)
    return np.where(is_mean, sample.means[i], R[i, j]), logs[i] + logs[j] * ~is_mean, covariance


def _in_units(coefficients: list[Fraction], log_units: np.ndarray) -> np.ndarray:
    """The coefficients times their terms' units, over the largest such product. Logarithms avoid an overflow."""
    logs = log_units + [math.log(abs(x.numerator)) - math.log(x.denominator) for x in coefficients]
    return np.exp(logs - logs.max()) * [1 if x > 0 else -1 for x in coefficients]


def _derivatives(coefficients: np.ndarray, factors: np.ndarray, at: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The value, gradient and Hessian of a polynomial. The last entry of `at` is the constant, and is left out."""
    entries, places = at[factors], range(factors.shape[1])

    def terms_without(*omitted: int) -> np.ndarray:
        return coefficients * entries[:, [a for a in places if a not in omitted]].prod(axis=1)

    gradient, half = np.zeros(len(at)), np.zeros((len(at), len(at)))
    for a in places:
        np.add.at(gradient, factors[:, a], terms_without(a))
    for a, b in combinations(places, 2):
        np.add.at(half, (factors[:, a], factors[:, b]), terms_without(a, b))
    return math.fsum(terms_without()), gradient[:-1], (half + half.T)[:-1, :-1]
