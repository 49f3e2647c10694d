"""The stages as lists of their nonzero terms, which is the form that the compiled loops read.

The loops work on the *joint vector* of a step: its variables, the state that enters it, and a last entry that is always
zero. A step first applies its *transition*, which makes the variables from the state. Then it takes the observations
one at a time (Koopman and Durbin 2000). Only nonzero coefficients cost work, so a lag of 52 steps adds 52 entries to
the state but only one term to the transition.

A variable that nothing else depends on, such as a noisy sensor, is left out of the joint vector. Its equation becomes
that of its observation. So a model with one factor and a hundred sensors has a joint vector of three entries.

Steps that have the same equations share a *regime*. Regime 0 is an extra stage before each series, which sets the
first state (see `series_stages`).

In the local level model the joint vector is (level, level(t-1), 0). The transition has an edge from the second entry to
the first, and a noise on the first. The observation has an edge from the first entry, and a noise of its own.

References:
    Koopman, S. J. and Durbin, J. (2000). Fast filtering and smoothing for multivariate state space models. Journal of
    Time Series Analysis 21, 281-296.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .stages import Stages, ranks

# The kinds of term. A noise term is one entry of Σ, and an input term is the coefficient of one regressor.
EDGE, INPUT, NOISE = KINDS = range(3)
# The columns of `Equations.terms`.
ROW, COLUMN, SOURCE, SAVED = range(4)
# A step's terms are in groups. The transition is the first, and observation j is the group 1 + j.
TRANSITION = 0


class Equations(NamedTuple):
    """The terms of every regime, with the data.

    A term has the entry of the joint vector that it adds to (`ROW`), the entry or regressor that it multiplies
    (`COLUMN`), and the position of its coefficient in the extended v (`SOURCE`, see `Positions`). The derivative in a
    free edge needs the mean and the covariances of its parent, which the filter saves under the number `SAVED`.
    """

    terms: np.ndarray  # sorted by regime, group, kind and row
    bounds: np.ndarray  # (regimes, groups, kinds + 1): where the terms of each kind begin and end
    next_state: np.ndarray  # (regimes, m): the entry of the joint vector that each entry of the next state copies
    saved_entries: np.ndarray  # the entries that are saved after the transition, under the first numbers
    saved_count: int
    n: int  # the variables in the joint vector
    regimes: np.ndarray  # of each step
    is_start: np.ndarray  # whether a series begins at the step
    cells: np.ndarray
    regressors: np.ndarray


class Positions(NamedTuple):
    """Where the filter's own coefficients lie in the *extended* v, which has them after the model's entries."""

    one: int  # the number 1, with which an observation copies a variable
    variances: slice  # for each variable of the diffuse prior, the part of its variance that stays in the covariances
    multipliers: slice  # the stationary start's mean, as coefficients of the regressors
    covariance: slice  # and its covariance


def positions_of(stages: Stages, entry_count: int) -> Positions:
    stationary = len(stages.stationary)
    variances_end = entry_count + 1 + len(stages.diffuse_prior.steps)
    multipliers_end = variances_end + stationary * stages.regressors.shape[1]
    return Positions(
        entry_count,
        slice(entry_count + 1, variances_end),
        slice(variances_end, multipliers_end),
        slice(multipliers_end, multipliers_end + stationary**2),
    )


def equations_of(
    stages: Stages, v: np.ndarray, is_free: np.ndarray, keep_all: bool = False
) -> tuple[Equations, np.ndarray]:
    """List the terms. Also returns the place of each variable in the joint vector, or -1.

    `is_free` marks the entries of v in which derivatives will be wanted. The others are constants, and their zeros are
    dropped. With `keep_all`, every variable is in the joint vector and is saved, as smoothing needs.
    """
    positions = positions_of(stages, len(v))
    n, m, p = stages.noise.shape[1], stages.m, stages.p
    outputs = np.broadcast_to(stages.outputs, (len(stages.noise), p + m))
    is_nonzero = is_free | (v != 0)
    coefficients = np.concatenate([stages.contemporaneous, stages.predetermined], axis=2)
    coefficients *= is_nonzero[coefficients]
    noise = stages.noise * is_nonzero[stages.noise]
    prior, diffuse_regimes = stages.diffuse_prior, stages.regimes[stages.diffuse_steps]
    # The filter supplies the constant variances of the diffuse prior itself.
    noise[diffuse_regimes, prior.variables, prior.variables] *= np.isinf(prior.variances)

    is_kept = np.ones(n + m + 1, dtype=bool)
    if not keep_all:
        is_kept[:n] = _is_needed(stages, coefficients[:, :, :n], noise)
    place = np.where(is_kept, is_kept.cumsum() - 1, -1)
    kept = int(place[n])
    # The group that each variable's equation belongs to in each regime, or -1 if nothing uses it there.
    group = np.full((len(noise), n + m + 1), -1)
    group[np.arange(len(noise))[:, None], outputs[:, :p]] = np.arange(1, p + 1)
    group[:, is_kept] = TRANSITION

    blocks = [
        _coefficient_terms(coefficients, group, place),
        _noise_terms(noise, group, place),
        _copying_terms(place[outputs[:, :p]], positions.one),
    ]
    if len(prior.steps):
        blocks.append(_diffuse_terms(diffuse_regimes, place[prior.variables], positions.variances))
    next_state = place[outputs[:, p:]]
    if len(stages.stationary):
        rows = kept + stages.stationary
        next_state[0, stages.stationary] = rows
        blocks.append(_start_terms(INPUT, rows, np.arange(stages.regressors.shape[1]), positions.multipliers))
        blocks.append(_start_terms(NOISE, rows, rows, positions.covariance))
    terms, bounds = _sorted(np.concatenate(blocks, axis=1), len(noise), 1 + p)
    saved_entries, saved_count = _number_saved(terms, is_free, kept if keep_all else 0)
    is_start = np.zeros(len(stages.regimes), dtype=bool)
    is_start[stages.starts] = True
    equations = Equations(
        terms=np.ascontiguousarray(terms[_LABELS:].T),
        bounds=bounds,
        next_state=np.ascontiguousarray(next_state),
        saved_entries=saved_entries,
        saved_count=saved_count,
        n=kept,
        regimes=np.ascontiguousarray(stages.regimes),
        is_start=is_start,
        cells=np.ascontiguousarray(stages.cells),
        regressors=np.ascontiguousarray(stages.regressors),
    )
    return equations, place[:n]


def _is_needed(stages: Stages, contemporaneous: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Whether each variable is a parent, is carried on in the state, has a correlated noise, or is diffuse."""
    n = noise.shape[1]
    is_needed = np.zeros(n, dtype=bool)
    is_needed |= contemporaneous.any(axis=(0, 1))
    is_needed |= (noise.any(axis=0) & ~np.eye(n, dtype=bool)).any(axis=0)
    carried = stages.outputs[:, stages.p :]
    is_needed[carried[carried < n]] = True
    is_needed[stages.diffuse_prior.variables] = True
    return is_needed


# While they are collected, terms are columns that begin with three labels: the regime, the group and the kind.
_LABELS = 3


def _labelled(*fields: np.ndarray | int) -> np.ndarray:
    """Terms from their regimes, groups, kinds, rows, columns and sources. None is saved yet."""
    terms = np.full((len(fields) + 1, np.size(fields[-2])), -1)
    for row, field in zip(terms, fields):
        row[:] = field
    return terms


def _coefficient_terms(coefficients: np.ndarray, group: np.ndarray, place: np.ndarray) -> np.ndarray:
    regime, row, column = _in_topological_order(coefficients)
    first_regressor = len(place) - 1
    is_input = column >= first_regressor
    target = np.where(is_input, column - first_regressor, place.take(column, mode="clip"))
    kind = np.where(is_input, INPUT, EDGE)
    return _labelled(regime, group[regime, row], kind, place[row], target, coefficients[regime, row, column])


def _in_topological_order(coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places of the nonzero coefficients. Each variable's come after those of its parents in the same step."""
    regime, row, column = coefficients.nonzero()
    shape = coefficients.shape[:2]
    is_edge = column < shape[1]
    if not (is_edge & (column > row)).any():
        return regime, row, column
    children, parents = (regime[is_edge], row[is_edge]), (regime[is_edge], column[is_edge])
    depth = np.zeros(shape, dtype=int)
    while (depth[children] <= depth[parents]).any():
        np.maximum.at(depth, children, depth[parents] + 1)
    order = depth[regime, row].argsort(kind="stable")
    return regime[order], row[order], column[order]


def _noise_terms(noise: np.ndarray, group: np.ndarray, place: np.ndarray) -> np.ndarray:
    regime, row, column = noise.nonzero()
    return _labelled(regime, group[regime, row], NOISE, place[row], place[column], noise[regime, row, column])


def _copying_terms(observed_places: np.ndarray, one: int) -> np.ndarray:
    """The observations of variables that are in the joint vector."""
    regime, observation = (observed_places >= 0).nonzero()
    return _labelled(regime, 1 + observation, EDGE, -1, observed_places[regime, observation], one)


def _diffuse_terms(regimes: np.ndarray, places: np.ndarray, sources: slice) -> np.ndarray:
    """The variances that the filter gives to the diffuse variables. `regimes` has a row for each series."""
    regime, entry = np.divmod(np.unique(regimes * len(places) + np.arange(len(places))), len(places))
    return _labelled(regime, TRANSITION, NOISE, places[entry], places[entry], sources.start + entry)


def _start_terms(kind: int, rows: np.ndarray, columns: np.ndarray, sources: slice) -> np.ndarray:
    """The terms with which regime 0 gives the state its stationary law."""
    row, column = np.divmod(np.arange(sources.stop - sources.start), len(columns))
    return _labelled(0, TRANSITION, kind, rows[row], columns[column], np.arange(sources.start, sources.stop))


def _sorted(terms: np.ndarray, regimes: int, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """The terms that some group uses, in order, and `Equations.bounds`.

    The sort is stable, so the edges stay in topological order.
    """
    terms = terms[:, terms[1] >= 0]
    regime, group, kind = terms[:_LABELS]
    keys = (regime * groups + group) * len(KINDS) + kind
    order = keys.argsort(kind="stable")
    wanted = len(KINDS) * np.arange(regimes * groups).reshape(regimes, groups, 1) + np.arange(len(KINDS) + 1)
    return terms[:, order], keys[order].searchsorted(wanted)


def _number_saved(terms: np.ndarray, is_free: np.ndarray, always: int) -> tuple[np.ndarray, int]:
    """Fill in `SAVED`, and return `saved_entries` and `saved_count`. The first `always` entries are saved in any case.

    The free edges of a transition share their parents' numbers. Each free edge of an observation has its own, because
    every observation changes the means and the covariances.
    """
    regime, group, kind, _, column, source, saved = terms
    is_free_edge = (kind == EDGE) & (source < len(is_free)) & is_free.take(source, mode="clip")
    of_transition, of_observation = is_free_edge & (group == TRANSITION), is_free_edge & (group != TRANSITION)
    is_saved = np.bincount(column[of_transition], minlength=always) > 0
    is_saved[:always] = True
    entries = is_saved.nonzero()[0]
    saved[of_transition] = entries.searchsorted(column[of_transition])
    if not of_observation.any():
        return entries, len(entries)
    numbers, most = ranks(regime[of_observation])
    saved[of_observation] = len(entries) + numbers
    return entries, len(entries) + most


class Gains(NamedTuple):
    """What the filter's covariances give, which does not depend on the values of the data.

    Once the filter has reached its steady state, all the further steps of the same kind are alike. So the steps are cut
    into *runs* of alike steps, most of which have a single step, and each array has one slice for each run.
    """

    firsts: np.ndarray  # the first step of each run, and last the number of steps
    # (runs, p + saved, joint): first w, the covariance of the joint vector with each standardised prediction error,
    # and then the covariances of each saved entry with the joint vector.
    rows: np.ndarray
    scales: np.ndarray  # (runs, p): 1 / sqrt(F), or zero for a missing observation
    logdet: float  # the sum of log F over all the observations; NaN if the data have no density
