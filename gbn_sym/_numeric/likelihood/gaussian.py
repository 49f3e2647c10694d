"""The Gaussian log-likelihood of sample moments as a function of the mean and K, and its unrestricted maximum.

The rows are grouped by their pattern of missing cells, and each pattern contributes the marginal density of the cells
that it has (section 4.2 of the paper). This is known as full-information maximum likelihood. The saturated model is the
one whose mean and K are both unrestricted.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gbn_sym._core.backends.linalg import well_conditioned
from gbn_sym._core.data.moments import Moments

from ..sparse.elimination import invert_blocks

_CHUNK = 2_000_000  # floats in one stack of precision matrices, which is 16 MB
# A variable whose variance given the others is below this share of its own is, up to rounding, a function of them.
SINGULAR_SHARE = 1e-14
_MAX_DOWNDATE_INFLATION = 1e4  # a downdate subtracts, and loses too many digits above this variance inflation factor

_SINGULAR = 1e-12  # a covariance this ill conditioned is singular up to rounding, so the likelihood is unbounded
_MAX_EM_STEPS = 5000  # EM needs so many only if the saturated model has no maximum, or nearly none
_EM_TOLERANCE = 1e-6  # in log-likelihood, well below the three decimals to which a chi-square is printed

# Start values need only rough moments, from a covariance that is safely invertible.
_ROUGH_STEPS = 20
_ROUGH_GAIN_PER_ROW = 0.02
_ROUGH_SINGULAR = 1e-6


class Score(NamedTuple):
    """A log-likelihood with its derivatives in K and in the mean."""

    loglik: float
    covariance: np.ndarray  # the derivative in K
    mean: np.ndarray
    condition: float  # the largest variance inflation factor, by which rounding is magnified
    root: np.ndarray | None = None  # `whitener(K)`, if it was computed, since the information needs it too


def whitener(K: np.ndarray) -> np.ndarray | None:
    """The inverse Cholesky factor, or None if K is singular to working precision."""
    factor, failed = lapack.dpotrf(K, lower=True)
    if failed or not (factor.diagonal() ** 2 > SINGULAR_SHARE * K.diagonal()).all():
        return None
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


def precisions(K: np.ndarray, masks: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The inverse of K on each pattern, in batches of patterns that lack equally many cells.

    A batch has the patterns' numbers, their inverses padded with zeros to the shape of K, and the log-determinants of K
    on them. It raises LinAlgError if K is singular on a pattern.
    """
    p = len(K)
    absent = (~masks).sum(axis=1)
    root = whitener(K) if not absent.all() or len(masks) > 1 else None
    if root is not None:
        full = root.T @ root
        full_logdet = -2 * np.log(root.diagonal()).sum()
    can_downdate = (
        root is not None and absent.any() and (full.diagonal() * K.diagonal()).max() < _MAX_DOWNDATE_INFLATION
    )
    for k in sorted(set(absent.tolist())):
        alike = np.flatnonzero(absent == k)
        step = max(1, _CHUNK // p**2)
        for members in (alike[start : start + step] for start in range(0, len(alike), step)):
            if k == 0 and root is not None:
                yield members, full[None].repeat(len(members), axis=0), np.full(len(members), full_logdet)
                continue
            # With few cells missing, a Schur complement of the full inverse is far cheaper than a new inverse.
            downdates = can_downdate and 2 * k < p
            index = np.nonzero(masks[members] != downdates)[1].reshape(len(members), -1)
            pairs = index[:, :, None], index[:, None, :]
            inverted = invert_blocks((full if downdates else K)[pairs]) if k else None
            if inverted is None:
                raise np.linalg.LinAlgError
            if downdates:
                rows = full[index]
                stack = rows.transpose(0, 2, 1) @ (inverted[0] @ rows)
                np.subtract(full, stack, out=stack)
                stack[~masks[members]] = 0
                stack.transpose(0, 2, 1)[~masks[members]] = 0
                yield members, stack, full_logdet + inverted[1]
            else:
                if (np.einsum("nii->ni", inverted[0]) * K.diagonal()[index]).max() > 1 / SINGULAR_SHARE:
                    raise np.linalg.LinAlgError
                stack = np.zeros((len(members), p, p))
                stack[np.arange(len(members))[:, None, None], *pairs] = inverted[0]
                yield members, stack, inverted[1]


def score(K: np.ndarray, mean: np.ndarray, data: Moments) -> Score | None:
    """The log-likelihood and its derivatives in K (p, p) and the mean (p,); None where K is singular on a pattern.

    A pattern of n rows and k cells, with scatter S, a gap d from its mean to the model's, and W = K^-1 on its cells,
    adds -(n (k log 2π + logdet K + d^T W d) + tr(W S)) / 2.
    """
    if len(data._counts) == 1 and data._scatters and data._masks.all():
        return _complete_score(K, mean, data)
    total = data._seen.sum() * math.log(2 * math.pi)
    dK = np.zeros(K.shape)
    dmean = np.zeros(len(K))
    condition = 1.0
    try:
        for members, W, logdet in precisions(K, data._masks):
            counts = data._counts[members]
            gap = data._means[members] - mean
            weighted_gap = (W @ gap[:, :, None])[:, :, 0]
            total += counts @ (logdet + (weighted_gap * gap).sum(axis=1))
            dmean += counts @ weighted_gap
            condition = max(condition, (W[0].diagonal() * K.diagonal()).max())
            dK += (weighted_gap.T * counts) @ weighted_gap - (counts @ W.reshape(len(W), -1)).reshape(K.shape)
            for i, g in enumerate(members.tolist()):
                if g in data._scatters:
                    product = W[i] @ data._scatters[g]
                    total += product.trace()
                    dK += product @ W[i]
    except np.linalg.LinAlgError:
        return None
    return Score(-total / 2, (dK + dK.T) / 4, dmean, condition) if math.isfinite(total) else None


def _complete_score(K: np.ndarray, mean: np.ndarray, data: Moments) -> Score | None:
    """`score` for complete rows. This is the usual case, and batching would cost more than the arithmetic."""
    if (root := whitener(K)) is None:
        return None
    n = data._counts.item()
    W = root.T @ root
    gap = data._means[0] - mean
    weighted_gap = W @ gap
    product = W @ data._scatters[0]
    logdet = -2 * np.log(root.diagonal()).sum()
    total = n * (len(K) * math.log(2 * math.pi) + logdet + weighted_gap @ gap) + product.trace()
    if not math.isfinite(total):
        return None
    dK = product @ W + n * (weighted_gap[:, None] * weighted_gap - W)
    return Score(-total / 2, (dK + dK.T) / 4, n * weighted_gap, (W.diagonal() * K.diagonal()).max(), root)


def saturated_moments(data: Moments, circular: bool) -> tuple[float, np.ndarray, np.ndarray]:
    """The maximised log-likelihood of the saturated model, with its mean and covariance.

    The log-likelihood is NaN if it has no maximum. Missing cells are handled by EM. If `circular`, the columns are the
    real and then the imaginary parts of circular complex variables, and K is constrained to that form.
    """

    def constrained(K: np.ndarray) -> np.ndarray:
        if not circular:
            return K
        (a, b), (c, d) = (np.hsplit(half, 2) for half in np.vsplit(K, 2))
        return np.block([[a + d, b - c], [c - b, a + d]]) / 2

    mean = data._overall[0]
    K = constrained(data._overall[1])
    if data._masks.all() and not circular:
        logdet = np.linalg.slogdet(K)[1] if well_conditioned(K, _SINGULAR) else math.nan
        return -data.n * (len(K) * (math.log(2 * math.pi) + 1) + float(logdet)) / 2, mean, K
    previous = gain = math.inf
    for _ in range(_MAX_EM_STEPS):
        result = score(K, mean, data) if well_conditioned(K, _SINGULAR) else None
        if result is None:
            break
        previous_gain = gain
        gain = abs(result.loglik - previous)
        previous = result.loglik
        # EM converges linearly, so the gains still to come form a geometric series.
        if (
            data._masks.all()
            or (gain < previous_gain < math.inf and gain * previous_gain / (previous_gain - gain) < _EM_TOLERANCE)
            or gain == 0
        ):
            return result.loglik, mean, K
        mean, K = _em_step(mean, K, result, data.n)
        K = constrained(K)
    return math.nan, mean, K


def approximate_saturated_moments(data: Moments) -> tuple[np.ndarray, np.ndarray]:
    """The saturated model's mean and covariance, roughly, from a few steps of EM.

    Start values use these, because filling the missing cells with their means would weaken every correlation.
    """
    mean, K = data._overall
    if data._masks.all():
        return mean, K
    previous = -math.inf
    for _ in range(_ROUGH_STEPS):
        result = score(K, mean, data) if well_conditioned(K, _ROUGH_SINGULAR) else None
        if result is None:
            return data._overall  # too few rows overlap for the saturated model to have a maximum
        mean, K = _em_step(mean, K, result, data.n)
        if result.loglik - previous < _ROUGH_GAIN_PER_ROW * data.n:
            break
        previous = result.loglik
    return mean, K


def _em_step(mean: np.ndarray, K: np.ndarray, result: Score, n: int) -> tuple[np.ndarray, np.ndarray]:
    """One step of EM for the saturated model, written in terms of the score."""
    shift = K @ result.mean / n
    return mean + shift, K + 2 * K @ result.covariance @ K / n - np.outer(shift, shift)
