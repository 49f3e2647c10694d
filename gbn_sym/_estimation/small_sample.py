"""By how much the chi-square of a true model exceeds its degrees of freedom when there are few rows for each variable.

Dividing a likelihood-ratio statistic by this inflation is a Bartlett correction. The inflation follows Swain (1975):
it is that of the saturated model, less that of a smaller saturated model with as many parameters as the fitted one.
Swain keeps the term in 1/n, which corrects too little when the variables are many. Here the expectation is exact.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._data.moments import Moments
from .._likelihood.part import Part
from .regressors import independent_inputs


def inflation(parts: Sequence[Part], data: Sequence[Moments], sizes: Sequence[int], df: int, is_scaled: bool) -> float:
    """The mean of the chi-square over `df`, for Gaussian data; NaN if the rows are too few to tell.

    The groups share the degrees of freedom in proportion to their moments. `sizes` has their numbers of rows.
    """
    present = list(map(_present, parts, data))
    moments = np.array([_parameters(masks.shape[1], part.structure.complex) for part, masks in zip(parts, present)])
    shares = moments / moments.sum()
    total = 0.0
    for part, own, masks, n, share in zip(parts, data, present, sizes, shares):
        rows, coverage = _effective_rows(masks, own._counts * n / own.n)
        if rows <= masks.shape[1]:
            return math.nan
        excess = coverage * _excess(masks.shape[1], rows - 1, df * share, part.structure.complex)
        mean = (df * share + excess) * own.n / (n - 1)  # the Wishart likelihood has counted n - 1 rows already
        # A scaling factor rests on the sample's multivariate kurtosis, whose mean is (n - 1) / (n + 1) of the truth.
        total += mean * (n + 1) / (n - 1) if is_scaled else mean
    return total / df


def _present(part: Part, data: Moments) -> np.ndarray:
    """For each pattern of cells, which variables it has. Inputs count, as the saturated model regresses on them."""
    structure = part.structure
    variables = independent_inputs(structure, data, structure.inputs) + structure.outcomes(part.observed)
    place = {column: j for j, column in enumerate(data._columns)}
    return data._masks[:, [place[column] for column in structure.real_coordinates(variables)[: len(variables)]]]


def _parameters(variables: int | np.ndarray, is_complex: bool) -> int | np.ndarray:
    """The real parameters of a saturated covariance matrix."""
    return variables**2 if is_complex else variables * (variables + 1) // 2


def _excess(variables: int, rows: float, df: float, is_complex: bool) -> float:
    """The mean of the statistic less `df`, for a Wishart matrix on `rows` degrees of freedom."""
    from scipy.special import digamma

    # Against the true covariance, the saturated model of k variables has the mean statistic -n E log det(S Σ^-1),
    # and by Bartlett's decomposition the determinant is a product of k independent chi-squares.
    half = 1 if is_complex else 0.5
    logarithms = digamma(half * (rows - np.arange(variables))) - math.log(half * rows)
    counts = np.asarray(_parameters(np.arange(variables + 1), is_complex))
    excesses = -2 * half * rows * np.cumsum([0, *logarithms]) - counts
    return float(excesses[-1] - np.interp(counts[-1] - df, counts, excesses))


def _effective_rows(masks: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """The complete rows that would inflate the statistic as much, and the share of that inflation which applies.

    The leading term of the excess has 1/n for each triple of variables, while each pair gives a degree of freedom.
    So with missing cells, n is the mean number of rows that have a triple, and triples that are never seen drop out.
    """
    variables = masks.shape[1]
    if masks.all():
        return float(counts.sum()), 1.0
    together = (masks.T @ masks.astype(float) > 0) & ~np.eye(variables, dtype=bool)
    pairs = together.astype(float)
    triples = float((pairs @ pairs * pairs).sum()) / 6
    seen = masks.sum(axis=1)
    rows_with_triples = float(counts @ (seen * (seen - 1) * (seen - 2))) / 6
    if not rows_with_triples:
        return float(counts.sum()), 0.0
    coverage = (triples / math.comb(variables, 3)) / (pairs.sum() / 2 / math.comb(variables, 2))
    return rows_with_triples / triples, coverage
