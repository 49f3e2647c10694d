"""The means and covariances of the variables of every stage: predicted, filtered or smoothed.

These are the state smoothing recursions of Durbin and Koopman (2012, section 4.4), applied to all of a stage's
variables x and not only to the state. They give the moments for a known δ. The means are linear in δ, so its posterior
then shifts them and adds to the covariances.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, TypeAlias

import numpy as np

from .diffuse import DiffusePosterior, diffuse_posterior
from .filter import FilterResults, KalmanFilter, Predictions
from .stages import Stages

# Which observations are conditioned on: those before the step, those up to and including it, or all.
Given: TypeAlias = Literal["past", "present", "all"]

_ROUNDING = 1e-14  # a smaller share of a variable's squared loadings on δ counts as zero
_CHUNK_ENTRIES = 2_000_000  # the steps are taken in chunks, so that no temporary array is much larger


def state_moments(
    stages: Stages, v: np.ndarray, given: Given, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The means, (steps, n), and the covariances of these pairs of variables, (steps, pairs).

    A variance is infinite if it depends on an undetermined part of δ, and that variable's covariances mean nothing.
    Returns None if the data have no density.
    """
    results = KalmanFilter(stages, np.zeros(len(v), dtype=bool), keep_all=True).run(v)
    if results is None:
        return None
    covariance = _covariances(results, given, pairs)
    mean = _means(results, results.fitted, True, given)[:, :, 0]
    first, second = pairs.T
    if results.delta is not None:
        responses = results.predict(np.ascontiguousarray(results.setup.unit_drive[:, :, 1:]), False)
        all_loadings = _means(results, responses, False, given)  # of the means on δ
        for steps, delta in _delta_posteriors(results, responses.errors, given):
            loadings = all_loadings[steps]
            mean[steps] += (loadings @ delta.mean)[:, :, 0]
            spread = loadings @ delta.root
            covariance[steps] += (spread @ spread.mT)[:, first, second]
            if delta.undetermined is not None:
                scale = (loadings**2).sum(axis=2) + (responses.saved[steps] ** 2).sum(axis=2)
                is_infinite = ((loadings @ delta.undetermined) ** 2).sum(axis=2) > _ROUNDING * scale
                covariance[steps][is_infinite[:, first] & (first == second)] = np.inf
    np.maximum(covariance, 0, out=covariance, where=first == second)
    return mean, covariance


def _runs(results: FilterResults) -> np.ndarray:
    """The run that each step belongs to."""
    return np.arange(len(results.gains.rows)).repeat(np.diff(results.gains.firsts))


def _chunks(first: int, stop: int, entries_per_step: int) -> Iterator[slice]:
    length = max(_CHUNK_ENTRIES // entries_per_step, 1)
    return (slice(begin, min(begin + length, stop)) for begin in range(first, stop, length))


def _means(results: FilterResults, predictions: Predictions, has_data: bool, given: Given) -> np.ndarray:
    """The means of the variables for a known δ, (steps, n, columns)."""
    from . import loops

    equations, (errors, predicted) = results.setup.equations, predictions
    if given == "all":
        unused = np.zeros(len(results.v))
        return loops.smooth_means(equations, results.v, results.gains, errors, predicted, has_data, unused)
    means = predicted.copy()
    if given == "present":
        w, runs = results.gains.rows[:, : results.stages.p, : equations.n], _runs(results)
        for steps in _chunks(0, len(means), w[0].size):
            means[steps] += w[runs[steps]].mT @ errors[steps]
    return means


def _covariances(results: FilterResults, given: Given, pairs: np.ndarray) -> np.ndarray:
    """The covariances of the pairs for a known δ."""
    from . import loops

    if given == "all":
        return loops.smooth_covariances(results.setup.equations, results.v, results.gains, np.ascontiguousarray(pairs))
    rows, p, (first, second) = results.gains.rows, results.stages.p, pairs.T
    covariance = rows[:, p + first, second]
    if given == "present":
        for j in range(p):
            covariance -= rows[:, j, first] * rows[:, j, second]
    return covariance[_runs(results)]


def _delta_posteriors(results: FilterResults, X: np.ndarray, given: Given) -> Iterator[tuple[slice, DiffusePosterior]]:
    """Ranges of steps with the posterior of δ: one for a whole series given all, and otherwise one for each step.

    X holds the errors of the responses to δ. The posterior's mean is measured from the δ of `results.fitted`.
    """
    assert results.delta is not None
    fitted, d, n = results.delta, X.shape[2], results.setup.equations.n
    starts = results.stages.starts.tolist()
    for series, (start, end) in enumerate(zip(starts, [*starts[1:], len(X)])):
        sums = np.zeros((1, d, d + 1))
        for steps in _chunks(start, end, (n + d) ** 2):
            if given == "all":
                undetermined = None if fitted.undetermined is None else fitted.undetermined[series]
                yield steps, DiffusePosterior(np.zeros((d, 1)), fitted.root[series], undetermined, fitted.logdet)
                continue
            at_zero = results.fitted.errors[steps] - X[steps] @ fitted.mean[series]
            sums = np.concatenate([sums[-1:], X[steps].mT @ np.concatenate([X[steps], at_zero], axis=2)]).cumsum(axis=0)
            used = sums[:-1] if given == "past" else sums[1:]
            delta = diffuse_posterior(used[:, :, :-1], used[:, :, -1:], results.setup.prior_precision)
            yield steps, delta._replace(mean=delta.mean - fitted.mean[series])
