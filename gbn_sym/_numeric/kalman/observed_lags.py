"""Shortening the state of a series by treating the lags of a fully observed variable as regressors.

A variable that is observed at every step is known exactly once its step is over. So its lags need no place in the
state, and a flat prior on its first values only removes those values from the likelihood.

In the airline model, y = y(t-1) + y(t-12) - y(t-13) + a moving average, and its first 13 values are diffuse. Without
gaps, this module leaves the moving average of the differences: a state of 13 entries and not 26, and no diffuse start.
The likelihood is the same. The smoother uses the whole state, since it also predicts the first values.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .stages import DiffusePrior, Stages


def with_observed_lags_as_regressors(stages: Stages) -> Stages:
    """The stages of a `gs.Series`, with the same likelihood and a state that may be shorter."""
    n, m, p = stages.noise.shape[1], stages.m, stages.p
    is_complete = np.isnan(stages.cells).sum(axis=0) == len(stages.starts)  # the stage that starts a series has no data
    column_of = {int(stages.outputs[1, column]): column for column in np.flatnonzero(is_complete).tolist()}
    lags = _observed_lags(stages, column_of)
    if not lags:
        return stages
    kept = np.array([i for i in range(m) if i not in lags], dtype=int)
    used = [i for i in lags if stages.predetermined[:, :, i].any()]
    time = np.arange(len(stages.cells)) - stages.starts.repeat(np.diff(stages.starts, append=len(stages.cells)))
    values = [np.where(time > lags[i][1], np.roll(stages.cells[:, lags[i][0]], lags[i][1]), 0) for i in used]
    renumbered = np.arange(n + m + 1)
    renumbered[n + kept], renumbered[-1] = n + np.arange(len(kept)), n + len(kept)
    shortened = replace(
        stages,
        predetermined=stages.predetermined[:, :, [*kept, *range(m, stages.predetermined.shape[2]), *used]],
        outputs=renumbered[stages.outputs[:, [*range(p), *(p + kept)]]],
        regressors=np.column_stack([stages.regressors, *values]),
        stationary=kept.searchsorted(stages.stationary),
    )
    return _without_flat_observations(shortened, column_of)


def _observed_lags(stages: Stages, column_of: dict[int, int]) -> dict[int, tuple[int, int]]:
    """The column of the data and the lag that each entry of the state holds, if it holds an observation.

    An entry with a stationary start does not, since its values before step 1 are random.
    """
    n, lags, stationary = stages.noise.shape[1], {}, set(stages.stationary.tolist())
    for i, source in enumerate(stages.outputs[1, stages.p :].tolist()):
        if i in stationary:
            continue
        if source in column_of:
            lags[i] = column_of[source], 1
        elif source - n in lags:
            column, lag = lags[source - n]
            lags[i] = column, lag + 1
    return lags


def _without_flat_observations(stages: Stages, column_of: dict[int, int]) -> Stages:
    """Drop each observation that has a flat prior, if nothing else depends on its variable. It integrates to 1."""
    prior, n = stages.diffuse_prior, stages.noise.shape[1]
    is_unused = np.zeros(n, dtype=bool)
    is_unused[list(column_of)] = True
    is_unused &= ~stages.contemporaneous.any(axis=(0, 1))
    carried = stages.outputs[1, stages.p :]
    is_unused[carried[carried < n]] = False
    is_dropped = np.isinf(prior.variances) & is_unused[prior.variables]
    cells = stages.cells.copy()
    columns = np.array([column_of[variable] for variable in prior.variables[is_dropped].tolist()], dtype=int)
    cells[stages.diffuse_steps[:, is_dropped], columns] = np.nan
    remaining = DiffusePrior(*(field[~is_dropped] for field in prior))
    return replace(stages, cells=cells, diffuse_prior=remaining, flat_cells=len(stages.starts) * len(columns))
