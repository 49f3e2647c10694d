"""The small-sample correction of the chi-square test.

With few rows for each variable, the chi-square of a true model exceeds its degrees of freedom on average. We call the
ratio of the two the inflation, and dividing the statistic by it is a Bartlett correction.

The inflation follows Swain (1975). The model's excess is that of the saturated model, less that of a smaller saturated
model with as many parameters as the fitted one. Swain keeps only the term in 1/n, which corrects too little when the
variables are many. Our change is to compute both expectations exactly. A path model that is a set of regressions needs
no smaller model in its place, because its own expectation is known.

For example, one factor with 6 indicators has 12 parameters for 21 covariances. Saturated models of 4 and 5 variables
have 10 and 15 parameters. So we subtract the excess of the first 4 variables, and 2/5 of what the fifth adds, from the
excess of all 6.

References:
    Swain, A. J. (1975). Analysis of parametric structures for variance matrices. Doctoral thesis, University of
        Adelaide.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.model.structure import Structure
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood

from ..prepared import independent_inputs


def inflation(
    experiments: Sequence[ExperimentLikelihood], data: Sequence[Moments], sizes: Sequence[int], df: int, is_scaled: bool
) -> float:
    """The mean of the chi-square over `df`, for Gaussian data; NaN if the rows are too few to tell.

    The groups share the degrees of freedom in proportion to their moments. `sizes` has their true numbers of rows.
    The counts in `data` are those that the likelihood uses, which add up to one row less if it is Wishart's.
    """
    present = list(map(_present, experiments, data))
    moments = np.array([math.comb(masks.shape[1] + 1, 2) for masks in present])
    shares = moments / moments.sum()
    total = 0.0
    for experiment, own_data, masks, n, share in zip(experiments, data, present, sizes, shares):
        counted_rows = own_data.n  # n, or n - 1 for the Wishart likelihood
        rows, coverage = _effective_rows(masks, own_data._counts * n / counted_rows)
        if rows <= masks.shape[1]:
            return math.nan
        excess = coverage * _excess(experiment.structure, masks.shape[1], rows - 1, df * share)
        # The excess is that of n - 1 times the discrepancy, but the fit multiplies the discrepancy by the counted rows.
        mean = (df * share + excess) * counted_rows / (n - 1)
        # A scaling factor rests on the sample's multivariate kurtosis, whose mean is (n - 1) / (n + 1) of the truth.
        total += mean * (n + 1) / (n - 1) if is_scaled else mean
    return total / df


def _present(experiment: ExperimentLikelihood, data: Moments) -> np.ndarray:
    """For each pattern of cells, which variables it has. Inputs count, as the saturated model regresses on them."""
    structure = experiment.structure
    variables = independent_inputs(structure, data, structure.inputs) + structure.outcomes(experiment.observed)
    place = {column: j for j, column in enumerate(data._columns)}
    # A complex variable has two columns, which are missing together. Its own coordinate names that of its real part.
    return data._masks[:, [place[variable] for variable in variables]]


def _excess(structure: Structure, variables: int, rows: float, df: float) -> float:
    """The mean of the statistic less `df`, for a Wishart matrix on `rows` degrees of freedom."""
    from scipy.special import digamma

    # Against the truth, a regression on k variables has the mean statistic -n E log(s²/σ²), where s² is a chi-square
    # on n - k degrees of freedom. The saturated model regresses each variable on all those before it.
    copies, k = 2 if structure.complex else 1, np.arange(variables)
    parameters = copies * k + 1
    excesses = -copies * rows * (digamma(copies * (rows - k) / 2) - math.log(copies * rows / 2)) - parameters
    regressors = _regressor_counts(structure, variables)
    if regressors and math.isclose(parameters[regressors].sum(), parameters.sum() - df):
        return float(excesses.sum() - excesses[regressors].sum())
    smaller = np.interp(parameters.sum() - df, np.cumsum([0, *parameters]), np.cumsum([0, *excesses]))
    return float(excesses.sum() - smaller)


def _regressor_counts(structure: Structure, variables: int) -> list[int]:
    """For each variable of a path model, its free parents and the earlier variables whose noise covaries with its own.

    The list is empty unless all nodes are observed.
    """
    nodes = [node for node in structure.nodes.values() if not node.known]
    inputs = variables - sum(node.dim for node in nodes)
    if any(node.hidden for node in nodes) or not 0 <= inputs <= len(structure.inputs):
        return []
    place = {node.name: j for j, node in enumerate(nodes)}
    links = {node.name: {name for name, edge in node.parents.items() if edge.params} for node in nodes}
    for pair in structure.correlations:
        earlier, later = sorted(pair, key=place.__getitem__)
        links[later].add(earlier)
    counts = [sum(structure.nodes[x].dim for x in links[node.name]) + j for node in nodes for j in range(node.dim)]
    return [*range(inputs), *counts] if max(counts) < variables else []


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
