"""The log-likelihood of moments under one mean and covariance, and the models that a fit is compared with."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._backends.linalg import cholesky, independent_rows, well_conditioned
from .._data.moments import Moments
from .._errors import listing
from .._sparse.elimination import invert_blocks

_CHUNK = 2_000_000  # floats in one stack of precision matrices


class Score(NamedTuple):
    loglik: float
    covariance: np.ndarray  # the derivative in K
    mean: np.ndarray
    condition: float  # the largest variance inflation factor, by which rounding is magnified


def whitener(K: np.ndarray) -> np.ndarray | None:
    """The inverse Cholesky factor, or None if K is singular to working precision."""
    factor = cholesky(K)
    if factor is None or not (factor.diagonal() ** 2 > 1e-14 * K.diagonal()).all():
        return None
    return lapack.dtrtri(factor, lower=True)[0]


def precisions(K: np.ndarray, masks: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Stacks of patterns: their numbers, the inverses of K on each padded with zeros, and the log-determinants."""
    p, absent = len(K), (~masks).sum(axis=1)
    root = whitener(K) if not absent.all() or len(masks) > 1 else None
    if root is not None:
        full, full_logdet = root.T @ root, -2 * np.log(root.diagonal()).sum()
    downdate = root is not None and absent.any() and (full.diagonal() * K.diagonal()).max() < 1e4
    for k in np.unique(absent).tolist() if len(masks) > 1 else absent.tolist():
        every, step = np.flatnonzero(absent == k), max(1, _CHUNK // p**2)
        for members in (every[start : start + step] for start in range(0, len(every), step)):
            if k == 0 and root is not None:
                yield members, full[None].repeat(len(members), axis=0), np.full(len(members), full_logdet)
                continue
            # With few cells missing, correcting the full inverse is far cheaper than inverting again.
            correct = downdate and 2 * k < p
            index = np.nonzero(masks[members] != correct)[1].reshape(len(members), -1)
            pairs = index[:, :, None], index[:, None, :]
            inverted = invert_blocks((full if correct else K)[pairs]) if k else None
            if inverted is None:
                raise np.linalg.LinAlgError
            if correct:
                rows = full[index]
                stack = rows.transpose(0, 2, 1) @ (inverted[0] @ rows)
                np.subtract(full, stack, out=stack)
                stack[~masks[members]] = 0
                stack.transpose(0, 2, 1)[~masks[members]] = 0
                yield members, stack, full_logdet + inverted[1]
            else:
                if (np.einsum("nii->ni", inverted[0]) * K.diagonal()[index]).max() > 1e14:
                    raise np.linalg.LinAlgError
                stack = np.zeros((len(members), p, p))
                stack[np.arange(len(members))[:, None, None], *pairs] = inverted[0]
                yield members, stack, inverted[1]


def score(K: np.ndarray, mean: np.ndarray, data: Moments) -> Score | None:
    """Returns None where K is singular on a pattern."""
    total, dK, dmean = data._seen.sum() * math.log(2 * math.pi), np.zeros(K.shape), np.zeros(len(K))
    condition = 1.0
    try:
        for members, W, logdet in precisions(K, data._masks):
            counts, gap = data._counts[members], data._means[members] - mean
            pull = (W @ gap[:, :, None])[:, :, 0]
            total += counts @ (logdet + (pull * gap).sum(axis=1))
            dmean += counts @ pull
            condition = max(condition, (W[0].diagonal() * K.diagonal()).max())
            dK += (pull.T * counts) @ pull - (counts @ W.reshape(len(W), -1)).reshape(K.shape)
            for i, g in enumerate(members.tolist()):
                if g in data._scatters:
                    product = W[i] @ data._scatters[g]
                    total += product.trace()
                    dK += product @ W[i]
    except np.linalg.LinAlgError:
        return None
    return Score(-total / 2, (dK + dK.T) / 4, dmean, condition) if math.isfinite(total) else None


def saturated(data: Moments, circular: bool) -> float:
    """The greatest log-likelihood of any mean and covariance, by EM where cells are missing. NaN if unbounded."""

    def allowed(K: np.ndarray) -> np.ndarray:
        if not circular:
            return K
        (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(K, 2))
        return np.block([[a + d, b - c], [c - b, a + d]]) / 2

    mean, K = data._overall[0], allowed(data._overall[1])
    previous = gain = math.inf
    for _ in range(5000):
        result = score(K, mean, data) if well_conditioned(K, 1e-12) else None
        if result is None:
            break
        last, gain, previous = gain, abs(result.loglik - previous), result.loglik
        # EM converges linearly, so the gains still to come form a geometric series.
        if data._masks.all() or (gain < last < math.inf and gain * last / (last - gain) < 1e-6) or gain == 0:
            return result.loglik
        shift = K @ result.mean / data.n
        mean, K = mean + shift, allowed(K + 2 * K @ result.covariance @ K / data.n - np.outer(shift, shift))
    return math.nan


def independent(data: Moments, circular: bool) -> np.ndarray:
    """For each column, its greatest log-likelihood on its own."""
    variance = data._overall[1].diagonal()
    if circular:
        variance = (variance + np.roll(variance, len(variance) // 2)) / 2
    return -data._seen * (np.log(2 * math.pi * np.where(variance > 0, variance, np.nan)) + 1) / 2


def degeneracy(data: Moments, labels: list[str]) -> str:
    """What makes the sample covariance singular, in words; or nothing."""
    K = data._overall[1]
    if well_conditioned(K, 1e-12):
        return ""
    if data.n <= len(K):
        rows = "is only one row" if data.n == 1 else f"are only {data.n} rows"
        return f"there {rows} for the {len(K)} variables {listing(labels)}"
    if constant := [label for label, variance in zip(labels, K.diagonal()) if variance <= 0]:
        return f"column {listing(map(repr, constant))} is constant"
    kept = independent_rows(K, 1e-12)
    for j in sorted(set(range(len(K))) - set(kept)):
        correlation = K / np.sqrt(np.outer(K.diagonal(), K.diagonal()))
        weights = np.linalg.solve(correlation[np.ix_(kept, kept)], correlation[kept, j])
        others = listing(repr(labels[i]) for i, weight in zip(kept, weights) if abs(weight) > 1e-5)
        return f"column {labels[j]!r} is a linear function of {others}"
    return ""
