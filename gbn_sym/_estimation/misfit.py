"""How badly an estimate fits, from what its likelihood has already computed."""

from __future__ import annotations

import math

import numpy as np

from .._errors import SingularError
from .._likelihood.dense_part import DenseEvaluation
from .._likelihood.filter_part import FilterEvaluation
from .._likelihood.state import State

_TESTED_STEPS = 20_000


def misfit(state: State) -> float:
    """By how much the score test against the saturated model exceeds its degrees of freedom, for each cell of data.

    It is zero where chance would explain the excess, and on the routes that have no saturated model.
    """
    statistic = 0.0
    df = -float(len(state.theta))
    cells = 0
    for evaluation in state.evaluations:
        if not isinstance(evaluation, DenseEvaluation):
            return 0.0
        try:
            score = evaluation.score
        except SingularError:  # the inputs explain nearly everything
            return 0.0
        data, K, structure = evaluation.data, evaluation.point.K, evaluation.point.part.structure
        present = data._seen.mean() / data.n
        residual = K @ score.covariance
        statistic += 2 * np.vdot(residual, residual.T) / (data.n * present**2)
        statistic += score.mean @ K @ score.mean / (data.n * present)
        for sign, p in ((1, len(K)), (-1, len(structure.inputs))):
            df += sign * p * ((p + 1) / 2 + structure.has_offsets)
        cells += data.n * len(K)
    df = max(df, 1)
    return _excess(statistic, df, cells)


def serial_misfit(state: State) -> float:
    """Likewise for the portmanteau test that a series' innovations are uncorrelated, at the same and nearby steps."""
    statistic = df = 0.0
    cells = 0
    for evaluation in state.evaluations:
        if isinstance(evaluation, FilterEvaluation):
            filtered = evaluation.filtered
            errors, present = (
                filtered.fitted.errors[0, :_TESTED_STEPS],
                ~np.isnan(filtered.stages.cells[:_TESTED_STEPS]),
            )
            errors = errors / np.sqrt((errors**2).sum(axis=0) / np.maximum(present.sum(axis=0), 1)).clip(1e-300)
            for lag in range(min(len(errors) // 5, 8) + 1):
                later = slice(lag, None)
                pairs = present[later].T @ (1.0 * present[: len(errors) - lag])
                if not lag:
                    pairs = np.triu(pairs, 1)
                statistic += ((errors[later].T @ errors[: len(errors) - lag])[pairs > 0] ** 2 / pairs[pairs > 0]).sum()
                df += np.count_nonzero(pairs)
            cells += int(present.sum())
    return _excess(statistic, df, cells)


def _excess(statistic: float, df: float, cells: int) -> float:
    return (statistic - df) / cells if statistic - df > 2.5 * math.sqrt(2 * df) else 0.0
