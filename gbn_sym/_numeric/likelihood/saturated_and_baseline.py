"""The saturated and baseline models that the fit statistics refer to, defined as in lavaan."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from gbn_sym._core.backends.linalg import well_conditioned
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.model.structure import Structure

from .gaussian import Score, score
from .part import Observations, Part


class Reference(NamedTuple):
    loglik: float
    parameters: float


def references(part: Part, data: Observations) -> tuple[Reference, Reference]:
    """The saturated model; and the baseline, in which only the exogenous observed variables covary."""
    if not isinstance(data, Moments):
        return Reference(math.nan, math.nan), Reference(math.nan, math.nan)
    circular = part.structure.complex
    full = Reference(saturated(data, circular), _moments(data, circular))
    exogenous = _covariates(part.structure)
    joined = np.array([name in exogenous for name, _ in data._columns])
    joined &= joined.sum() > (2 if circular else 1) and not joined.all()
    loglik = float(independent(data, circular)[~joined].sum())
    each = 0.5 if circular else 1  # the two parts of a circular variable share one variance
    parameters = (~joined).sum() * (each + 1 if data._has_means else each)
    if joined.any():
        block = data._subset([column for column, inside in zip(data._columns, joined) if inside])
        loglik += saturated(block, circular)
        parameters += _moments(block, circular)
    return full, Reference(loglik, parameters)


def saturated(data: Moments, circular: bool) -> float:
    return saturated_moments(data, circular)[0]


def saturated_moments(data: Moments, circular: bool) -> tuple[float, np.ndarray, np.ndarray]:
    """The greatest log-likelihood, NaN if unbounded, with its mean and covariance; by EM where cells are missing."""

    def allowed(K: np.ndarray) -> np.ndarray:
        if not circular:
            return K
        (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(K, 2))
        return np.block([[a + d, b - c], [c - b, a + d]]) / 2

    mean = data._overall[0]
    K = allowed(data._overall[1])
    if data._masks.all() and not circular:
        logdet = np.linalg.slogdet(K)[1] if well_conditioned(K, 1e-12) else math.nan
        return -data.n * (len(K) * (math.log(2 * math.pi) + 1) + float(logdet)) / 2, mean, K
    previous = gain = math.inf
    for _ in range(5000):
        result = score(K, mean, data) if well_conditioned(K, 1e-12) else None
        if result is None:
            break
        last = gain
        gain = abs(result.loglik - previous)
        previous = result.loglik
        # EM converges linearly, so the gains still to come form a geometric series.
        if data._masks.all() or (gain < last < math.inf and gain * last / (last - gain) < 1e-6) or gain == 0:
            return result.loglik, mean, K
        mean, K = _em_step(mean, K, result, data.n)
        K = allowed(K)
    return math.nan, mean, K


def filled_in(data: Moments) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance that complete rows would have, roughly. Gaps alone would weaken every correlation."""
    mean, K = data._overall
    previous = -math.inf
    for _ in range(0 if data._masks.all() else 20):
        result = score(K, mean, data) if well_conditioned(K, 1e-6) else None
        if result is None:
            return data._overall  # too few rows overlap for the saturated model to have a maximum
        mean, K = _em_step(mean, K, result, data.n)
        if result.loglik - previous < 0.02 * data.n:
            break
        previous = result.loglik
    return mean, K


def _em_step(mean: np.ndarray, K: np.ndarray, result: Score, n: int) -> tuple[np.ndarray, np.ndarray]:
    shift = K @ result.mean / n
    return mean + shift, K + 2 * K @ result.covariance @ K / n - np.outer(shift, shift)


def independent(data: Moments, circular: bool) -> np.ndarray:
    """For each column, its greatest log-likelihood on its own."""
    variance = data._overall[1].diagonal()
    if circular:
        variance = (variance + np.roll(variance, len(variance) // 2)) / 2
    return -data._seen * (np.log(2 * math.pi * np.where(variance > 0, variance, np.nan)) + 1) / 2


def _covariates(structure: Structure) -> set[str]:
    """The largest group of observed roots with children that all correlate with each other, and with nothing else."""
    parents = {parent for node in structure.nodes.values() for parent in node.parents}
    roots = {name for name in parents if not structure.nodes[name].parents and not structure.nodes[name].hidden}
    links = Counter(name for pair in structure.correlations for name in pair)
    groups = [g for g in structure.districts if all(name in roots and links[name] == len(g) - 1 for name in g)]
    return max(map(set[str], groups), key=len, default=set())


def _moments(data: Moments, circular: bool) -> float:
    """How many means and covariances the data speak of."""
    masks = data._masks.astype(float)
    p = len(data._columns)
    together = np.count_nonzero(masks.T @ masks)
    covariances = together / 4 if circular else (together + p) / 2
    return float(covariances + p if data._has_means else covariances)
