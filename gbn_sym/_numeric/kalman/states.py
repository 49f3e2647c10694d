"""The mean and variance of every variable of every stage: predicted, filtered or smoothed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, TypeAlias

import numpy as np

from .diffuse import DiffusePosterior, regression
from .filtered import Filtered, Run
from .grouping import CHUNK, chunks

Given: TypeAlias = Literal["past", "present", "all"]  # the cells up to the last step, up to this one, or all


def states_of(filtered: Filtered, given: Given) -> tuple[np.ndarray, np.ndarray]:
    """Two arrays of shape (steps, n). A variance is infinite while a diffuse start is not yet settled."""
    system, gains, course = filtered.system, filtered.gains, filtered.course
    p, m = filtered.stages.p, filtered.stages.m
    own = (system.W @ system.noise * system.W).sum(axis=2)
    variance = np.empty((course.places.count, own.shape[1]))
    cross = np.empty((*variance.shape, p + m))  # the covariance of x with Z times the output
    for some in chunks(len(variance)):
        E = course.kinds.each(system.E[:, :, :m], some)
        spread = E @ gains.P[some]
        cross[some] = spread @ gains.ZF[some].mT + course.kinds.each(system.cross, some) @ gains.Z[some].mT
        variance[some] = (spread * E).sum(axis=2) + course.kinds.each(own, some)
        if given != "past":
            variance[some] -= (cross[some, :, :p] ** 2).sum(axis=2)
        if given == "all":
            variance[some] -= (cross[some, :, p:] @ filtered.stiffness[some] * cross[some, :, p:]).sum(axis=2)
    variance = np.maximum(variance, 0)[course.places.labels]

    def corrections(run: Run) -> np.ndarray | float:
        if given == "past":
            return 0.0
        if given == "present":
            return course.places.apply(cross[:, :, :p], run.errors)
        return course.places.apply(cross, np.concatenate([run.errors, filtered.pulls(run)[:, 1:]], axis=2))

    plan, plain, unit = filtered.plan, filtered.plain, filtered.unit
    known = np.concatenate([plain.states, filtered.stages.regressors[None]], axis=2)
    mean = (plan.kinds.apply(system.E[:, :, : known.shape[2]], known) - corrections(plain))[0]
    if unit is not None:
        each = np.arange(len(plan.prior))
        predicted = plan.kinds.apply(system.E[:, :, :m], unit.states)
        predicted[each, plan.wiring.opening_steps] += system.E[plan.wiring.opening_kinds, :, each - len(each)]
        slopes = (predicted - corrections(unit)).transpose(1, 2, 0)
        for steps, delta in _openings(filtered, unit, given):
            mean[steps] += (slopes[steps] @ delta.mean)[:, :, 0]
            variance[steps] += ((slopes[steps] @ delta.root) ** 2).sum(axis=2)
            if delta.unseen is not None:
                size = (slopes[steps] ** 2).sum(axis=2) + (predicted[:, steps] ** 2).sum(axis=0)
                variance[steps][((slopes[steps] @ delta.unseen) ** 2).sum(axis=2) > 1e-14 * size] = np.inf
    return mean, variance


def _openings(filtered: Filtered, unit: Run, given: Given) -> Iterator[tuple[slice, DiffusePosterior]]:
    """Stretches of steps, with the posterior of δ at each."""
    X = unit.errors.transpose(1, 0, 2)
    both = np.concatenate([X, filtered.plain.errors[0, : len(X), None]], axis=1)
    starts = filtered.stages.starts.tolist()
    for series, (start, end) in enumerate(zip(starts, [*starts[1:], len(X)])):
        if given == "all":
            mean, root, unseen, logdet, _ = filtered.opening
            yield slice(start, end), DiffusePosterior(mean[series], root[series], _at(unseen, series), logdet[series])
            continue
        sums = np.zeros((1, X.shape[1], X.shape[1] + 1))
        for first in range(start, end, CHUNK):
            steps = slice(first, min(first + CHUNK, end))
            sums = np.concatenate([sums[-1:], X[steps] @ both[steps].mT]).cumsum(axis=0)
            used = sums[:-1] if given == "past" else sums[1:]
            yield steps, regression(used[:, :, :-1], used[:, :, -1:], filtered.plan.prior)


def _at(matrices: np.ndarray | None, number: int) -> np.ndarray | None:
    return None if matrices is None else matrices[number]
