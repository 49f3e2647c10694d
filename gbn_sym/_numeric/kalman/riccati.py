"""The covariance of the predicted state at every step.

Around any reference covariance, a step maps the excess D over it to C + A (I + D J)^-1 D A^T. Two such maps compose
to a third, so a scan needs as many rounds as the length has binary digits (Särkkä and García-Fernández, 2021). Their
reference is zero, where a noiseless sensor has no density; ours is a covariance that the filter reaches.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .gains import Gains, gains_at
from .grouping import chunks
from .schedule import Course, Halving, Schedule
from .state_space import StateSpace

_SCANNED_STATES = 10  # above which a step's arithmetic outweighs Python's overhead
_SCANNED_STEPS = 32
_PLAIN_STEPS = 200  # below which a loop over floats beats another round of the scan


class _Maps(NamedTuple):
    A: np.ndarray
    C: np.ndarray
    J: np.ndarray

    def take(self, numbers: np.ndarray) -> _Maps:
        return _Maps(self.A.take(numbers, 0), self.C.take(numbers, 0), self.J.take(numbers, 0))

    def then(self, later: _Maps) -> _Maps:
        damping = _damping(self.C, later.J)
        passed = later.A @ damping
        return _Maps(
            passed @ self.A,
            later.C + passed @ self.C @ later.A.mT,
            self.J + self.A.mT @ later.J @ damping @ self.A,
        )

    def at(self, excess: np.ndarray) -> np.ndarray:
        return self.C + self.A @ _damping(excess, self.J) @ excess @ self.A.mT


def _damping(excess: np.ndarray, J: np.ndarray) -> np.ndarray:
    """(I + D J)^-1."""
    m = J.shape[1]
    if m == 1:
        return 1 / (1 + excess * J)
    matrices = excess @ J
    matrices.reshape(len(matrices), -1)[:, :: m + 1] += 1
    return np.linalg.inv(matrices)


class Riccati:
    """Raises LinAlgError where the data have no density."""

    def __init__(self, system: StateSpace, schedule: Schedule) -> None:
        self._schedule = schedule
        self._present = present = schedule.present
        self._p = p = present.shape[1]
        self._F = system.F[schedule.kinds]
        self._V = system.V[schedule.kinds]
        types, cells = np.nonzero(~present)
        self._F[types, cells] = self._V[types, cells] = self._V[types, :, cells] = 0
        self._V[types, cells, cells] = 1
        self._m = self._F.shape[1] - p

    def solve(self) -> tuple[Course, Gains]:
        schedule = self._schedule
        early = self._stepped(schedule.types[: schedule.waiting + min(self._m + 2, 8)])[schedule.waiting :]
        reference = early[-1] if early[-1].any() else early.mean(axis=0)
        maps = self._maps(reference)
        course = schedule.course(None if maps is None else self._memory(maps))
        if maps is not None and self._m <= _SCANNED_STATES and len(course.types) > _SCANNED_STEPS:
            P = self._scanned(course, maps, reference)
            if gains := self._verified(course, P):
                return course, gains
            # The reference was far from what the filter settles to, and cost digits.
            if (maps := self._maps(P[-2])) and (gains := self._verified(course, self._scanned(course, maps, P[-2]))):
                return course, gains
        return course, self._gains(course, self._stepped(course.types), False)[0]

    def _gains(self, course: Course, P: np.ndarray, is_doubted: bool) -> tuple[Gains, float]:
        """With `is_doubted`, also how far single steps contradict P, relative to the variance of the next cells."""
        steps, size = len(course.types), self._p + self._m
        whole = Gains(P[:-1], np.empty((steps, size, size)), np.empty((steps, size, self._m)), np.empty(steps))
        gaps = np.empty(whole.P.shape)
        for some in chunks(steps):
            types = course.types[some]
            gains, gaps[some] = gains_at(self._F[types], self._V[types], self._present[types], P[some])
            whole.Z[some], whole.ZF[some], whole.logdet[some] = gains.Z, gains.ZF, gains.logdet
        if not is_doubted:
            return whole, 0.0
        gaps -= P[1:]
        seen = whole.ZF[1:, : self._p]
        return whole, float(abs(seen @ gaps[:-1] * seen).sum(axis=2).max())

    def _verified(self, course: Course, P: np.ndarray) -> Gains | None:
        try:
            gains, error = self._gains(course, P, True)
        except np.linalg.LinAlgError:
            return None
        return gains if error < 1e-11 else None

    def _stepped(self, types: np.ndarray) -> np.ndarray:
        p = self._p
        halves, noises = self._F / 2, self._V / 2
        P = np.zeros((len(types) + 1, self._m, self._m))
        current = P[0]
        for t, k in enumerate(types.tolist(), 1):
            joint = halves[k].dot(current).dot(self._F[k].T) + noises[k]
            cross = joint[:p, p:]
            _, gain, failed = lapack.dposv(joint[:p, :p], cross)
            if failed:
                raise np.linalg.LinAlgError
            half = joint[p:, p:] - cross.T.dot(gain)
            current = np.add(half, half.T, out=P[t])
        return P

    def _maps(self, reference: np.ndarray) -> _Maps | None:
        if self._m > _SCANNED_STATES and self._schedule.longest < _SCANNED_STEPS:
            return None
        try:
            gains, following = gains_at(self._F, self._V, self._present, reference)
        except np.linalg.LinAlgError:
            return None
        seen = gains.ZF[:, : self._p]
        return _Maps(gains.ZF[:, self._p :], following - reference, seen.mT @ seen)

    def _memory(self, maps: _Maps) -> int | None:
        """The number of steady steps after which the start is forgotten to rounding, if knowing it saves work."""
        longest = self._schedule.longest
        if longest * (8 + (self._m + self._p) ** 2) < 5000:
            return None
        leap = maps.take(np.array([self._schedule.steady]))
        steps = 1
        while 2 * steps + 8 < longest:
            if steps >= self._m and abs(leap.A).max() < 1e-9:
                return steps
            try:
                leap = leap.then(leap)
            except np.linalg.LinAlgError:
                break
            steps *= 2
        return None

    def _scanned(self, course: Course, maps: _Maps, reference: np.ndarray) -> np.ndarray:
        try:
            excess = _scan(course.halvings, len(course.types), maps, -reference)
        except np.linalg.LinAlgError:
            return np.full((len(course.types) + 1, self._m, self._m), np.nan)
        return reference + (excess + excess.mT) / 2


def _scan(halvings: list[Halving], steps: int, maps: _Maps, start: np.ndarray) -> np.ndarray:
    """The excess before each step and after the last."""
    level = halvings[0]
    if len(start) == 1 and steps < _PLAIN_STEPS:
        return _scalar_steps(maps.take(level.maps), start.item())
    if len(start) == 2 and steps < _PLAIN_STEPS / 3:
        return _planar_steps(maps.take(level.maps), start)
    excess = np.empty((steps + 1, *start.shape))
    if steps > 1:
        excess[0::2] = _scan(halvings[1:], steps // 2, maps.take(level.first).then(maps.take(level.second)), start)
    else:
        excess[0] = start
    for some in chunks((steps + 1) // 2):
        excess[1::2][some] = maps.take(level.maps[0::2][some]).at(excess[0::2][some])
    return excess


def _scalar_steps(maps: _Maps, excess: float) -> np.ndarray:
    found = [excess]
    for A, C, J in zip(*(part.ravel().tolist() for part in maps)):
        damping = 1 + excess * J
        excess = C + A * A * excess / damping if damping else np.nan
        found.append(excess)
    return np.array(found).reshape(-1, 1, 1)


def _planar_steps(maps: _Maps, start: np.ndarray) -> np.ndarray:
    """With D = [[x, y], [y, z]], (I + D J)^-1 D is (D + det(D) adj(J)) / det(I + D J)."""
    x, y, _, z = start.ravel().tolist()
    found = [(x, y, y, z)]
    for a, b, c, d, cx, cy, _, cz, jx, jy, _, jz in np.concatenate(maps, axis=1).reshape(-1, 12).tolist():
        det = x * z - y * y
        damping = 1 + x * jx + 2 * y * jy + z * jz + det * (jx * jz - jy * jy) or np.nan
        x, y, z = (x + det * jz) / damping, (y - det * jy) / damping, (z + det * jx) / damping
        left, right = a * x + b * y, a * y + b * z
        x, y, z = cx + left * a + right * b, cy + left * c + right * d, cz + c * c * x + 2 * c * d * y + d * d * z
        found.append((x, y, y, z))
    return np.array(found).reshape(-1, 2, 2)
