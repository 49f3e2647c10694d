"""The Riccati recursion: the covariance P of the predicted state at every step, and the Kalman gains that follow.

The covariances do not depend on the values of the data, only on each step's *type*: its regime, and which of its
observations are present. That allows three savings over a plain loop.

- Series that have the same sequence of types share their covariances.
- In a long run of one type the filter reaches its steady state, so one step stands for the whole middle of the run.
- The remaining steps are solved by a parallel scan (Särkkä and García-Fernández 2021). Write P as a reference
  covariance plus an excess D. A step takes D to C + A (I + D J)^-1 D A', and two such maps compose to a third of the
  same form. So pairs of steps are merged, then pairs of pairs, in as many rounds as the length has binary digits.

The published scan has the reference zero, at which an observation without noise has no density. Ours is a covariance
that the filter reaches in its first steps. For a random walk with unit noise that is observed with unit noise, a step
takes P to (P + 1) / (P + 2). Around the reference 1/2 that is D -> 1/10 + (2/5)^2 D / (1 + 2D/5), so A = J = 2/5 and
C = 1/10. A scan can lose digits, so its result is checked against single steps, and the plain loop is the last resort.

References:
    Särkkä, S. and García-Fernández, Á. F. (2021). Temporal parallelization of Bayesian smoothers. IEEE Transactions on
    Automatic Control 66, 299-306.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .stages import Stages, distinct_rows
from .state_space import StateSpace
from .vectorised import StepGroups, chunks

# Accuracy.
_SINGULAR_PIVOT = 1e-14  # an observation with a smaller share of its variance unexplained has only rounding errors left
_SCAN_TOLERANCE = 1e-11  # how far a single step may contradict the scan, relative to the next observations' variance
_FORGOTTEN = 1e-9  # a product of the L_t with no larger entry passes on 1e-18 of a change in P

# Speed. None of these changes the result beyond rounding.
_MAX_STATES_TO_SCAN = 10  # with more, a step's arithmetic outweighs Python's overhead, and a scan only adds to it
_MIN_STEPS_TO_SCAN = 32  # with fewer, the plain loop takes fewer NumPy calls
_FLOAT_LOOP_STEPS = 200  # with one state and fewer steps, a loop over Python floats beats another round of the scan
_MAX_REFERENCE_STEPS = 8  # the plain steps that are taken to find the reference covariance
_STEP_OVERHEAD = 8  # the fixed cost of a step, in entries of its covariance
_STEADY_STATE_FROM = 5000  # the cost of a run, in those entries, from which looking for its steady state pays
_MIN_STEPS_SAVED = 8  # a steady state that saves fewer is not used
_SUBSTITUTION_FROM = 20  # matrices for each row of one, from which substitution beats a LAPACK call for each matrix
_MAX_CACHED_STEPS = 100_000  # for longer data only one `CovarianceSteps` is kept, to save memory


class Gains(NamedTuple):
    """The filter's update at each step.

    Let R be the inverse of the Cholesky factor of F, so that R F R' = I. Then

        update = [ R  0 ]        response = update @ [ Z ] = [ R Z ]
                 [-K  I ]                            [ T ]   [  L  ]

    `update` takes the error of the predicted output to the whitened prediction error and the error of the next state.
    `response` does the same for the error of the state that enters.
    """

    P: np.ndarray  # the covariance of the state that enters, (steps, m, m)
    update: np.ndarray
    response: np.ndarray
    logdet: np.ndarray  # of F

    @property
    def RZ(self) -> np.ndarray:
        return self.response[:, : -self.response.shape[2]]

    @property
    def L(self) -> np.ndarray:
        return self.response[:, -self.response.shape[2] :]


def gains_at(ZT: np.ndarray, V: np.ndarray, present: np.ndarray, P: np.ndarray) -> tuple[Gains, np.ndarray]:
    """One step of the filter for a stack of steps. Returns the gains, and the covariance of the next state.

    A missing observation must have a zero row in Z and a unit variance in V. Raises LinAlgError if an F is singular.
    """
    p = present.shape[1]
    joint = ZT @ P @ ZT.mT + V
    F = joint[:, :p, :p]
    if p == 1:
        if not F.min() > 0:
            raise np.linalg.LinAlgError
        R = F**-0.5
        logdet = np.log(F[:, 0, 0])
    else:
        root = np.linalg.cholesky(F)
        pivots = root.diagonal(0, 1, 2) ** 2
        if not (pivots > _SINGULAR_PIVOT * F.diagonal(0, 1, 2)).all():
            raise np.linalg.LinAlgError
        R = _triangular_inverses(root)
        logdet = np.log(pivots).sum(axis=1)
    R *= present[:, :, None]
    cross = joint[:, p:, :p] @ R.mT
    update = np.zeros(joint.shape)
    update[:, :p, :p] = R
    update[:, p:, :p] = -cross @ R
    update[:, p:, p:] = np.eye(ZT.shape[2])
    return Gains(P, update, update @ ZT, logdet), joint[:, p:, p:] - cross @ cross.mT


def _triangular_inverses(roots: np.ndarray) -> np.ndarray:
    """Invert lower triangular matrices. Many small ones are inverted together, by forward substitution."""
    count, p, _ = roots.shape
    if count < _SUBSTITUTION_FROM * p:
        return np.linalg.inv(roots)
    inverses = np.zeros(roots.shape)
    for i in range(p):
        inverses[:, i, i] = 1 / roots[:, i, i]
        inverses[:, i : i + 1, :i] = -(roots[:, i : i + 1, :i] @ inverses[:, :i, :i]) * inverses[:, i, i, None, None]
    return inverses


class ScanLevel(NamedTuple):
    """One round of the scan. Equal pairs of maps are composed only once."""

    maps: np.ndarray  # the number of the map at each step of this round
    first: np.ndarray  # for each distinct pair, which is a map of the next round, the number of its earlier map
    second: np.ndarray  # and of its later one


class CovarianceSteps:
    """The steps at which covariances are computed. They may be far fewer than the steps of the data.

    Attributes:
        types: The type of each computed step.
        places: For each step of the data, the computed step that has the same covariances.
        regimes: The regime of each computed step.
    """

    def __init__(self, types: np.ndarray, places: np.ndarray, regimes: StepGroups) -> None:
        self.types = types
        self.places = StepGroups(places, len(types))
        self.regimes = regimes

    @cached_property
    def scan_levels(self) -> list[ScanLevel]:
        levels = []
        maps = self.types
        while len(maps):
            count = int(maps.max()) + 1
            pairs, following = np.unique(maps[0:-1:2] * count + maps[1::2], return_inverse=True)
            levels.append(ScanLevel(maps, *np.divmod(pairs, count)))
            maps = following
        return levels


class StepTypes:
    """The type of every step, which is the same at all parameter values.

    Attributes:
        regimes, present: For each type, its regime and which of its observations are present.
        sequence: The types of the steps of the series, end to end. A series that repeats an earlier one is left out.
        longest_run, steady_type: The length and the type of the longest run of one type.
        longest_delay: The number of steps until every variable of the first series has started.
    """

    def __init__(self, stages: Stages) -> None:
        present = ~np.isnan(stages.cells)
        patterns = distinct_rows(present)[1]
        first, types = distinct_rows((stages.regimes * (patterns.max() + 1) + patterns)[:, None])
        self.regimes = stages.regimes[first]
        self.present = present[first]
        self._regime_count = len(stages.noise)
        self.sequence, self._places = _distinct_series(np.split(types, stages.starts[1:]))
        self.longest_delay = 0 if stages.delays is None else int(stages.delays[0].max())
        self._run_starts = np.flatnonzero(np.diff(self.sequence, prepend=-1))
        self._run_lengths = np.diff(self._run_starts, append=len(self.sequence))
        self.longest_run = int(self._run_lengths.max())
        self.steady_type = int(self.sequence[self._run_starts[self._run_lengths.argmax()]])
        self._cache: dict[int | None, CovarianceSteps] = {}

    def covariance_steps(self, transient: int | None) -> CovarianceSteps:
        """The steps to compute, if the filter reaches its steady state in `transient` steps. With None, all of them."""
        if transient not in self._cache:
            types, places = (self.sequence, self._places) if transient is None else self._shortened(transient)
            if len(places) > _MAX_CACHED_STEPS:
                self._cache.clear()
            self._cache[transient] = CovarianceSteps(types, places, StepGroups(self.regimes[types], self._regime_count))
        return self._cache[transient]

    def _shortened(self, transient: int) -> tuple[np.ndarray, np.ndarray]:
        """Cut the middle out of each run of the steady type. Its end stays, for the smoother's own transient."""
        since_start = np.arange(len(self.sequence)) - self._run_starts.repeat(self._run_lengths)
        until_end = self._run_lengths.repeat(self._run_lengths) - since_start
        is_steady = (self.sequence == self.steady_type) & (since_start >= transient) & (until_end > transient)
        is_kept = ~is_steady | (since_start == transient)
        places = is_kept.cumsum() - 1
        places[is_steady] = places[is_steady.argmax()]
        return self.sequence[is_kept], places[self._places]


def _distinct_series(types_by_series: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct sequences of types end to end, and the place there of every step."""
    beginnings: dict[bytes, int] = {}
    distinct, places = [], []
    length = 0
    for types in types_by_series:
        begin = beginnings.setdefault(types.tobytes(), length)
        if begin == length:
            distinct.append(types)
            length += len(types)
        places.append(np.arange(begin, begin + len(types)))
    return np.concatenate(distinct), np.concatenate(places)


class _RiccatiMaps(NamedTuple):
    """A stack of maps D -> C + A (I + D J)^-1 D A'."""

    A: np.ndarray
    C: np.ndarray
    J: np.ndarray

    def take(self, numbers: np.ndarray) -> _RiccatiMaps:
        return _RiccatiMaps(self.A.take(numbers, 0), self.C.take(numbers, 0), self.J.take(numbers, 0))

    def then(self, later: _RiccatiMaps) -> _RiccatiMaps:
        """Compose each map with the one that follows it."""
        shrinkage = _shrinkage(self.C, later.J)
        shrunk_A = later.A @ shrinkage
        return _RiccatiMaps(
            shrunk_A @ self.A,
            later.C + shrunk_A @ self.C @ later.A.mT,
            self.J + self.A.mT @ later.J @ shrinkage @ self.A,
        )

    def at(self, excess: np.ndarray) -> np.ndarray:
        return self.C + self.A @ _shrinkage(excess, self.J) @ excess @ self.A.mT


def _shrinkage(excess: np.ndarray, J: np.ndarray) -> np.ndarray:
    """(I + D J)^-1, the factor by which observations with the information J shrink the excess D."""
    m = J.shape[1]
    if m == 1:
        return 1 / (1 + excess * J)
    matrices = excess @ J
    matrices.reshape(len(matrices), -1)[:, :: m + 1] += 1
    return np.linalg.inv(matrices)


class Riccati:
    """The Riccati recursion of one state-space model. It holds Z, T and V for each type of step."""

    def __init__(self, system: StateSpace, types: StepTypes) -> None:
        self._types = types
        self._present = present = types.present
        self._p = p = present.shape[1]
        self._ZT = system.ZT[types.regimes]
        self._V = system.V[types.regimes]
        # A missing observation becomes independent noise of unit variance, which tells nothing about the state.
        numbers, missing = np.nonzero(~present)
        self._ZT[numbers, missing] = self._V[numbers, missing] = self._V[numbers, :, missing] = 0
        self._V[numbers, missing, missing] = 1
        self._m = self._ZT.shape[1] - p

    def solve(self) -> tuple[CovarianceSteps, Gains]:
        """The steps that had to be computed, and their gains. Raises LinAlgError if the data have no density."""
        reference = self._reference_covariance()
        maps = self._maps_around(reference)
        steps = self._types.covariance_steps(None if maps is None else self._transient_length(maps))
        if maps is not None and self._m <= _MAX_STATES_TO_SCAN and len(steps.types) > _MIN_STEPS_TO_SCAN:
            P = self._by_scan(steps, maps, reference)
            if gains := self._checked_gains(steps, P):
                return steps, gains
            # A reference that is far from the steady state costs digits. The scan's last covariance is a better one.
            reference = P[-2]
            maps = self._maps_around(reference)
            if maps is not None and (gains := self._checked_gains(steps, self._by_scan(steps, maps, reference))):
                return steps, gains
        return steps, self._gains(steps, self._by_loop(steps.types))[0]

    def _reference_covariance(self) -> np.ndarray:
        """The covariance after the first few steps, or their mean if that is zero because a new series begins."""
        delay = self._types.longest_delay
        early = self._by_loop(self._types.sequence[: delay + min(self._m + 2, _MAX_REFERENCE_STEPS)])[delay:]
        return early[-1] if early[-1].any() else early.mean(axis=0)

    def _gains(self, steps: CovarianceSteps, P: np.ndarray) -> tuple[Gains, np.ndarray]:
        """The gains at the covariances P, and the covariances that single steps from those lead to."""
        count, size = len(steps.types), self._p + self._m
        gains = Gains(P[:-1], np.empty((count, size, size)), np.empty((count, size, self._m)), np.empty(count))
        next_P = np.empty(gains.P.shape)
        for chunk in chunks(count):
            types = steps.types[chunk]
            part, next_P[chunk] = gains_at(self._ZT[types], self._V[types], self._present[types], P[chunk])
            gains.update[chunk], gains.response[chunk], gains.logdet[chunk] = part.update, part.response, part.logdet
        return gains, next_P

    def _checked_gains(self, steps: CovarianceSteps, P: np.ndarray) -> Gains | None:
        """The gains at the covariances of a scan, or None if single steps contradict those."""
        try:
            gains, discrepancy = self._gains(steps, P)
        except np.linalg.LinAlgError:
            return None
        discrepancy -= P[1:]
        RZ = gains.RZ[1:]
        return gains if abs(RZ @ discrepancy[:-1] * RZ).sum(axis=2).max() < _SCAN_TOLERANCE else None

    def _by_loop(self, types: np.ndarray) -> np.ndarray:
        """P before each of these steps and after the last, by the plain recursion."""
        p = self._p
        # Half of each covariance is computed, so that adding its transpose makes it exactly symmetric at no more cost.
        half_ZT, half_V = self._ZT / 2, self._V / 2
        P = np.zeros((len(types) + 1, self._m, self._m))
        current = P[0]
        for t, k in enumerate(types.tolist(), 1):
            joint = half_ZT[k].dot(current).dot(self._ZT[k].T) + half_V[k]
            cross = joint[:p, p:]
            _, gain, failed = lapack.dposv(joint[:p, :p], cross)
            if failed:
                raise np.linalg.LinAlgError
            half = joint[p:, p:] - cross.T.dot(gain)
            current = np.add(half, half.T, out=P[t])
        return P

    def _maps_around(self, reference: np.ndarray) -> _RiccatiMaps | None:
        """The map of each type of step. Returns None if they would be of no use, or if one does not exist."""
        if self._m > _MAX_STATES_TO_SCAN and self._types.longest_run < _MIN_STEPS_TO_SCAN:
            return None
        try:
            gains, next_P = gains_at(self._ZT, self._V, self._present, reference)
        except np.linalg.LinAlgError:
            return None
        RZ = gains.RZ
        return _RiccatiMaps(gains.L, next_P - reference, RZ.mT @ RZ)

    def _transient_length(self, maps: _RiccatiMaps) -> int | None:
        """A number of steps of the steady type after which P has forgotten its start, if knowing that saves work."""
        longest = self._types.longest_run
        if longest * (_STEP_OVERHEAD + (self._m + self._p) ** 2) < _STEADY_STATE_FROM:
            return None
        composed = maps.take(np.array([self._types.steady_type]))
        steps = 1
        while 2 * steps + _MIN_STEPS_SAVED < longest:
            if steps >= self._m and abs(composed.A).max() < _FORGOTTEN:
                return steps
            try:
                composed = composed.then(composed)
            except np.linalg.LinAlgError:
                break
            steps *= 2
        return None

    def _by_scan(self, steps: CovarianceSteps, maps: _RiccatiMaps, reference: np.ndarray) -> np.ndarray:
        """P before each step and after the last, or NaN if the scan breaks down."""
        try:
            excess = _scan(steps.scan_levels, len(steps.types), maps, -reference)
        except np.linalg.LinAlgError:
            return np.full((len(steps.types) + 1, self._m, self._m), np.nan)
        return reference + (excess + excess.mT) / 2


def _scan(levels: list[ScanLevel], steps: int, maps: _RiccatiMaps, start: np.ndarray) -> np.ndarray:
    """The excess before each step and after the last. The even steps come from pairs, and each odd one from those."""
    level = levels[0]
    if len(start) == 1 and steps < _FLOAT_LOOP_STEPS:
        return _loop_with_one_state(maps.take(level.maps), start.item())
    if len(start) == 2 and steps < _FLOAT_LOOP_STEPS / 3:  # there are three distinct entries to compute
        return _loop_with_two_states(maps.take(level.maps), start)
    excess = np.empty((steps + 1, *start.shape))
    if steps > 1:
        excess[0::2] = _scan(levels[1:], steps // 2, maps.take(level.first).then(maps.take(level.second)), start)
    else:
        excess[0] = start
    for chunk in chunks((steps + 1) // 2):
        excess[1::2][chunk] = maps.take(level.maps[0::2][chunk]).at(excess[0::2][chunk])
    return excess


def _loop_with_one_state(maps: _RiccatiMaps, excess: float) -> np.ndarray:
    path = [excess]
    for A, C, J in zip(*(part.ravel().tolist() for part in maps)):
        divisor = 1 + excess * J
        excess = C + A * A * excess / divisor if divisor else np.nan
        path.append(excess)
    return np.array(path).reshape(-1, 1, 1)


def _loop_with_two_states(maps: _RiccatiMaps, start: np.ndarray) -> np.ndarray:
    """The maps written out for D = [[x, y], [y, z]]. Here (I + D J)^-1 D is (D + det(D) adj(J)) / det(I + D J)."""
    x, y, _, z = start.ravel().tolist()
    path = [(x, y, y, z)]
    for a, b, c, d, cx, cy, _, cz, jx, jy, _, jz in np.concatenate(maps, axis=1).reshape(-1, 12).tolist():
        det = x * z - y * y
        divisor = 1 + x * jx + 2 * y * jy + z * jz + det * (jx * jz - jy * jy)
        if not divisor:
            divisor = np.nan
        x, y, z = (x + det * jz) / divisor, (y - det * jy) / divisor, (z + det * jx) / divisor
        left, right = a * x + b * y, a * y + b * z
        x, y, z = cx + left * a + right * b, cy + left * c + right * d, cz + c * c * x + 2 * c * d * y + d * d * z
        path.append((x, y, y, z))
    return np.array(path).reshape(-1, 2, 2)
