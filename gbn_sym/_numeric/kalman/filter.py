"""The Kalman filter of a staged network, planned once for its data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .filtered import Filtered, Plan
from .grouping import Grouping
from .riccati import Riccati
from .schedule import Schedule
from .stages import Opening, Stages
from .state_space import StateSpace, Wiring

_FIRST_VALUES = 999  # of a column, which are plenty to show the size of its changes


class Filter:
    """`moving` says which entries of v a gradient is wanted for."""

    def __init__(self, stages: Stages, moving: np.ndarray) -> None:
        self.stages = stages
        self._moving = moving
        self._schedule = Schedule(stages)
        self._plan: Plan | None = None
        self._recent: tuple[np.ndarray, Filtered] | None = None

    def run(self, v: np.ndarray) -> Filtered | None:
        """Returns None where the data have no density, or the start no stationary law. The last pass is kept."""
        recent = self._recent
        if recent is not None and recent[0] is v:
            return recent[1]
        self._recent = recent = None  # so that its memory is free for this one
        if not np.isfinite(v).all():
            return None
        try:
            with np.errstate(all="ignore"):
                if self._plan is None:
                    self._plan = _planned(self.stages, self._moving, v)
                system = StateSpace(self._plan.wiring, v, self._plan.share)
                filtered = Filtered(self._plan, system, *Riccati(system, self._schedule).solve())
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(filtered.loglik) or filtered.condition > 1e14:
            return None
        self._recent = v, filtered
        return filtered


def _planned(stages: Stages, moving: np.ndarray, v: np.ndarray) -> Plan:
    """Split each vast variance into a share that the covariances carry, and a δ that is estimated apart.

    The likelihood is the same for any share, but it is most accurate for one on the scale of the data's changes.
    """
    wiring = Wiring(stages)
    opening = stages.opening
    share = (
        _modest_variances(StateSpace(wiring, v, np.zeros(len(opening.steps)))) if len(opening.steps) else np.zeros(0)
    )
    vast = opening.variances > 1e4 * share
    if np.isfinite(opening.variances).any():
        fixed = vast & np.isfinite(opening.variances)
        noise = stages.noise.copy()
        noise[wiring.opening_kinds[:, fixed], opening.variables[fixed], opening.variables[fixed]] = 0
        stages = replace(stages, noise=noise, opening=Opening(*(each[vast] for each in opening)))
        wiring = Wiring(stages)
    steps, cells = len(stages.kinds), np.nan_to_num(stages.cells)
    return Plan(
        wiring=wiring,
        share=share[vast],
        prior=1 / (opening.variances - share)[vast],
        cells=cells,
        sizes=abs(cells).max(axis=0),
        present=int(np.isfinite(stages.cells).sum()),
        kinds=Grouping(stages.kinds, len(stages.noise)),
        series=Grouping(stages.starts.searchsorted(np.arange(steps), "right") - 1, len(stages.starts)),
        edges_move=bool(moving[stages.within].any() or moving[stages.carried].any()),
    )


def _modest_variances(system: StateSpace) -> np.ndarray:
    """For each of the opening's variables, a variance that moves the first cells by a tenth of a typical change."""
    stages = system.wiring.stages
    p, m, d = stages.p, stages.m, len(stages.opening.steps)
    changes = []
    for column in stages.cells.T:
        steps = abs(np.diff(column[~np.isnan(column)][:_FIRST_VALUES]))
        changes.append(steps.mean() if steps.any() else 1.0)
    state = np.zeros((m, d))
    effects = []
    entries = system.wiring.opening_steps[0]
    ends = entries - stages.opening.steps + stages.opening.steps.max() + m + 8
    for t, kind in enumerate(stages.kinds[entries.min() : ends.max()].tolist(), entries.min()):
        output = (system.F[kind] @ state + system.H[kind, :, -d:] * (entries == t)) * (t < ends)
        effects.append(output[:p])
        state = output[p:]
    effect = (abs(np.array(effects)) / np.array(changes)[:, None]).max(axis=(0, 1))
    return np.where(effect > 0, (0.1 / effect) ** 2, 0)
