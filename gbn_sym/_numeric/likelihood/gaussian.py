"""The log-likelihood of moments under one mean and covariance."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gbn_sym._core.data.moments import Moments

from ..sparse.elimination import invert_blocks

_CHUNK = 2_000_000  # floats in one stack of precision matrices


class Score(NamedTuple):
    loglik: float
    covariance: np.ndarray  # the derivative in K
    mean: np.ndarray
    condition: float  # the largest variance inflation factor, by which rounding is magnified


def whitener(K: np.ndarray) -> np.ndarray | None:
    """The inverse Cholesky factor, or None if K is singular to working precision."""
    factor, failed = lapack.dpotrf(K, lower=True)
    if failed or not (factor.diagonal() ** 2 > 1e-14 * K.diagonal()).all():
        return None
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


def precisions(K: np.ndarray, masks: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Stacks of patterns: their numbers, the inverses of K on each padded with zeros, and the log-determinants."""
    p = len(K)
    absent = (~masks).sum(axis=1)
    root = whitener(K) if not absent.all() or len(masks) > 1 else None
    if root is not None:
        full = root.T @ root
        full_logdet = -2 * np.log(root.diagonal()).sum()
    downdate = root is not None and absent.any() and (full.diagonal() * K.diagonal()).max() < 1e4
    for k in np.unique(absent).tolist() if len(masks) > 1 else absent.tolist():
        every = np.flatnonzero(absent == k)
        step = max(1, _CHUNK // p**2)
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


def _complete_score(K: np.ndarray, mean: np.ndarray, data: Moments) -> Score | None:
    """The same for complete rows, the usual case, where the stacks would cost more than the arithmetic."""
    if (root := whitener(K)) is None:
        return None
    n = data._counts.item()
    W = root.T @ root
    gap = data._means[0] - mean
    pull = W @ gap
    product = W @ data._scatters[0]
    logdet = -2 * np.log(root.diagonal()).sum()
    total = n * (len(K) * math.log(2 * math.pi) + logdet + pull @ gap) + product.trace()
    if not math.isfinite(total):
        return None
    dK = product @ W + n * (pull[:, None] * pull - W)
    return Score(-total / 2, (dK + dK.T) / 4, n * pull, (W.diagonal() * K.diagonal()).max())
