"""One pass of the filter: the likelihood, and by a pass backwards its gradient."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .diffuse import refined, regression
from .gains import Gains
from .grouping import Grouping
from .schedule import Course
from .state_space import StateSpace, Wiring
from .transitions import Transitions, congruences

_FIRST_REACH = 1024  # steps for which the effect of δ is followed at first


class Plan(NamedTuple):
    """What every pass over the same data shares."""

    wiring: Wiring
    share: np.ndarray  # of each opening variable's variance, in Σ
    prior: np.ndarray  # the precision of the rest, which is zero for a diffuse start
    cells: np.ndarray  # with zero where one is missing
    sizes: np.ndarray  # of the largest cell in each column
    present: int  # the number of cells
    kinds: Grouping
    series: Grouping
    edges_move: bool


class Run(NamedTuple):
    """The filter's response to some columns of drive."""

    states: np.ndarray  # predicted, (columns, steps, m)
    errors: np.ndarray  # the whitened predictions less the cells, (columns, steps, p)
    deltas: np.ndarray  # (columns, series, d)


class Filtered:
    """`plain` is the run on the data with δ = 0, and `unit` that on no data with each δ at 1, until it dies out.

    `fitted` is the run on the data at the posterior mean of δ. The columns of `spread` are a square root of the
    posterior covariance, so that sums over both are expectations.
    """

    def __init__(self, plan: Plan, system: StateSpace, course: Course, gains: Gains) -> None:
        self.plan = plan
        self.system = system
        self.course = course
        self.gains = gains
        self.stages = stages = plan.wiring.stages
        p, m, d = stages.p, stages.m, len(plan.prior)
        self.transitions = Transitions(gains.ZF[:, p:], course.places.labels)
        drive = plan.kinds.apply(system.H[:, :, m : system.H.shape[2] - d], stages.regressors[None])
        drive[0, :, :p] -= plan.cells
        self.fitted = self.plain = self._run(drive, np.zeros((1, len(stages.starts), d)))
        self.unit: Run | None = None
        deviance = gains.logdet @ course.places.sizes + plan.present * math.log(2 * math.pi)
        if d:
            deviance += self._estimate_opening()
        self.loglik = -float(deviance + np.vdot(self.fitted.errors, self.fitted.errors)) / 2
        # An innovation is a difference, which loses as many digits as the cells outweigh it.
        self.condition = max(float((gains.Z.diagonal(0, 1, 2)[:, :p].max(axis=0) * plan.sizes).max()), 1.0)

    def _run(self, drive: np.ndarray, deltas: np.ndarray) -> Run:
        return Run(*self.respond(self.course.places.apply(self.gains.Z, drive)), deltas)

    def respond(self, pushed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states and the errors, from Z times the drive."""
        p = self.stages.p
        states = self.transitions.forward(pushed[:, :, p:])[:, :-1]
        return states, self.course.places.apply(self.gains.ZF[:, :p], states) + pushed[:, :, :p]

    def _unit_run(self) -> Run:
        wiring = self.plan.wiring
        series, d = wiring.opening_steps.shape
        steps = len(self.stages.kinds)
        reach = _FIRST_REACH + int(wiring.opening_steps.max())
        each = np.arange(d)
        while True:
            drive = np.zeros((d, min(reach, steps), self.system.H.shape[1]))
            drive[each, wiring.opening_steps] = self.system.H[wiring.opening_kinds, :, each - d]
            run = self._run(drive, np.eye(d)[:, None].repeat(series, axis=1))
            if reach >= steps or not abs(run.states[:, -1]).max() > 1e-30 * abs(run.states).max():
                return run
            reach *= 4

    def _estimate_opening(self) -> float:
        """Integrate δ out. Returns what that adds to the deviance."""
        self.unit = unit = self._unit_run()
        series, prior = self.plan.series, self.plan.prior
        reach = unit.errors.shape[1]
        opening = regression(*self._sums(unit), prior)
        if not opening.is_accurate:
            opening = refined(opening, *self._sums(self._mixed(unit, opening.root)), prior)
        self.opening = opening
        shift = self._mixed(unit, opening.mean)
        self.fitted = Run(self.plain.states.copy(), self.plain.errors.copy(), shift.deltas)
        self.fitted.states[:, :reach] += shift.states
        self.fitted.errors[:, :reach] += shift.errors
        penalty = (shift.deltas**2 @ prior).sum() - series.count * np.log(prior[prior > 0]).sum()
        return float(opening.logdet.sum() + penalty)

    def _sums(self, run: Run) -> tuple[np.ndarray, np.ndarray]:
        """For each series, X^T X and X^T η, where X holds this run's errors and η those of the data."""
        X = run.errors.T  # cells take the place of columns, and δ that of cells
        sums = self.plan.series.total(X, np.concatenate([X, self.plain.errors[:, : X.shape[1]].T], axis=2))
        return sums[:, :, :-1], sums[:, :, -1:]

    def _mixed(self, unit: Run, deltas: np.ndarray) -> Run:
        """The run for other columns of δ, of shape (series, d, columns)."""
        if len(deltas) == 1:
            states, errors = ((deltas[0].T @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:]) for x in unit[:2])
        else:
            states, errors = (self.plan.series.apply(deltas.mT, part.T).T for part in unit[:2])
        return Run(states, errors, deltas.transpose(2, 0, 1))

    @cached_property
    def spread(self) -> Run | None:
        return None if self.unit is None else self._mixed(self.unit, self.opening.root)

    def pulls(self, run: Run) -> np.ndarray:
        """The derivative of half the later squared errors in each state. It has one more step."""
        return self.transitions.backward(self.course.places.apply(self.gains.ZF[:, : self.stages.p].mT, run.errors))

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The covariance N of the pull on the state that leaves each step of the course."""
        p = self.stages.p
        seen, L = self.gains.ZF[::-1, :p], self.gains.ZF[::-1, p:]
        return congruences(L.mT, (seen.mT @ seen)[None])[0, -2::-1]

    def gradient(self) -> np.ndarray:
        """In v. With g the pull on a step's output and D its covariance, dV = (g g^T - D) / 2, dF = -g s^T - D F P."""
        plan, gains, places = self.plan, self.gains, self.course.places
        p, m, d = self.stages.p, self.stages.m, len(plan.prior)

        def by_covariances(some: slice) -> np.ndarray:
            """D, and beside it D F P."""
            Z = gains.Z[some]
            weighted = np.concatenate([Z[:, :p], self.stiffness[some] @ Z[:, p:]], axis=1)
            weighted *= places.sizes[some, None, None]
            return weighted.mT @ (np.concatenate([Z, gains.ZF[some] @ gains.P[some]], axis=2) if plan.edges_move else Z)

        sums = -self.course.kinds.add_up(by_covariances, places.count)
        by_V = sums[:, :, : p + m]
        by_H = np.zeros(self.system.H.shape)
        if plan.edges_move:
            by_H[:, :, :m] = sums[:, :, p + m :]
        for run in (self.fitted, self.spread):
            if run is None:
                continue
            pulls = self.pulls(run)
            g = places.apply(gains.Z.mT, np.concatenate([run.errors, pulls[:, 1:]], axis=2))
            by_V += plan.kinds.total(g, g)
            if not plan.edges_move:
                continue
            smoothed = run.states - places.apply(gains.P, pulls[:, :-1])
            if run is self.fitted:
                smoothed = np.concatenate([smoothed, self.stages.regressors[None]], axis=2)
            by_H[:, :, : smoothed.shape[2]] -= plan.kinds.total(g, smoothed)
            if d:
                entered = np.einsum("csjo,csj->sjo", g[:, plan.wiring.opening_steps], run.deltas)
                np.subtract.at(by_H.mT, (plan.wiring.opening_kinds, np.arange(-d, 0)), entered)
        return self.system.gradient(by_H, by_V / 2)
