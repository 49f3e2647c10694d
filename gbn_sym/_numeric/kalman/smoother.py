"""The mean and variance of every variable of every stage: predicted, filtered or smoothed.

These are the state smoothing recursions of Durbin and Koopman (2012, sections 4.4.2 and 4.4.3), applied to all of a
stage's variables x and not only to the state. They give the moments for a known δ. The means are linear in δ, so its
posterior then shifts them and adds to the variances.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, TypeAlias

import numpy as np

from .diffuse import DiffusePosterior, diffuse_posterior
from .filter import FilterResults, Predictions
from .vectorised import CHUNK, chunks

# Which observations are conditioned on: those before the step, those up to and including it, or all.
Given: TypeAlias = Literal["past", "present", "all"]

_ROUNDING = 1e-14  # a smaller share of a variable's squared loadings on δ counts as zero


def state_moments(results: FilterResults, given: Given) -> tuple[np.ndarray, np.ndarray]:
    """The means and the variances, each (steps, n). A variance is infinite if it depends on an undetermined δ."""
    system, setup, places = results.system, results.setup, results.computed.places
    p, m = results.stages.p, results.stages.m
    variance, cross = _covariances(results, given)

    def correction(predictions: Predictions) -> np.ndarray | float:
        """The predicted mean of x minus its mean given the observations."""
        if given == "past":
            return 0.0
        if given == "present":
            return places.apply(cross[:, :, :p], predictions.errors)
        r = results.smoothing_sums(predictions)
        return places.apply(cross, np.concatenate([predictions.errors, r[:, 1:]], axis=2))

    predetermined = np.concatenate([results.at_zero.states, results.stages.regressors[None]], axis=2)
    predicted = setup.regimes.apply(system.E[:, :, : predetermined.shape[2]], predetermined)
    mean = (predicted - correction(results.at_zero))[0]
    responses = results.impulse_responses
    if responses is None:
        return mean, variance

    entries, selections = np.arange(len(setup.prior_precision)), setup.selections
    predicted = setup.regimes.apply(system.E[:, :, :m], responses.states)
    predicted[entries, selections.diffuse_steps] += system.E[selections.diffuse_regimes, :, entries - len(entries)]
    loadings = (predicted - correction(responses)).transpose(1, 2, 0)  # of the means on δ
    for steps, delta in _delta_posteriors(results, responses, given):
        mean[steps] += (loadings[steps] @ delta.mean)[:, :, 0]
        variance[steps] += ((loadings[steps] @ delta.root) ** 2).sum(axis=2)
        if delta.undetermined is not None:
            scale = (loadings[steps] ** 2).sum(axis=2) + (predicted[:, steps] ** 2).sum(axis=0)
            is_infinite = ((loadings[steps] @ delta.undetermined) ** 2).sum(axis=2) > _ROUNDING * scale
            variance[steps][is_infinite] = np.inf
    return mean, variance


def _covariances(results: FilterResults, given: Given) -> tuple[np.ndarray, np.ndarray]:
    """The variances of x at each step for a known δ, and a cross-covariance at each computed step.

    The latter is that of x with the whitened prediction error and with the error of the next state.
    """
    system, gains, regimes = results.system, results.gains, results.computed.regimes
    p, m = results.stages.p, results.stages.m
    from_noise = (system.W @ system.noise * system.W).sum(axis=2)
    variance = np.empty((results.computed.places.count, from_noise.shape[1]))
    cross = np.empty((*variance.shape, p + m))
    for chunk in chunks(len(variance)):
        E = regimes.at_steps(system.E[:, :, :m], chunk)
        EP = E @ gains.P[chunk]
        with_noise = regimes.at_steps(system.cross_covariance, chunk)
        cross[chunk] = EP @ gains.response[chunk].mT + with_noise @ gains.update[chunk].mT
        variance[chunk] = (EP * E).sum(axis=2) + regimes.at_steps(from_noise, chunk)
        if given != "past":
            variance[chunk] -= (cross[chunk, :, :p] ** 2).sum(axis=2)
        if given == "all":
            variance[chunk] -= (cross[chunk, :, p:] @ results.N[chunk] * cross[chunk, :, p:]).sum(axis=2)
    return np.maximum(variance, 0)[results.computed.places.labels], cross


def _delta_posteriors(
    results: FilterResults, responses: Predictions, given: Given
) -> Iterator[tuple[slice, DiffusePosterior]]:
    """Ranges of steps with the posterior of δ: one for a whole series given all, and otherwise one for each step."""
    X = responses.errors.transpose(1, 0, 2)
    X_and_e = np.concatenate([X, results.at_zero.errors[0, : len(X), None]], axis=1)
    starts = results.stages.starts.tolist()
    for series, (start, end) in enumerate(zip(starts, [*starts[1:], len(X)])):
        if given == "all":
            mean, root, undetermined, logdet, _ = results.delta
            if undetermined is not None:
                undetermined = undetermined[series]
            yield slice(start, end), DiffusePosterior(mean[series], root[series], undetermined, logdet[series])
            continue
        sums = np.zeros((1, X.shape[1], X.shape[1] + 1))
        for first in range(start, end, CHUNK):
            steps = slice(first, min(first + CHUNK, end))
            sums = np.concatenate([sums[-1:], X[steps] @ X_and_e[steps].mT]).cumsum(axis=0)
            used = sums[:-1] if given == "past" else sums[1:]
            yield steps, diffuse_posterior(used[:, :, :-1], used[:, :, -1:], results.setup.prior_precision)
