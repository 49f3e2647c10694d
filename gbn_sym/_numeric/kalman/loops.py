"""The loops over time, compiled by numba: the Kalman filter, its adjoint, the smoother, and the filter's derivatives.

They read the `Equations` of a model, and are built from one operation: adding a multiple of one row to another.

- An edge x_j += a x_k adds a times row k to row j, of the means and of the covariance J of the joint vector. That is
  the K-recursion, within one step.
- An observation y = z'x + noise has the variance F = z'Jz + h. With w = Jz / sqrt(F) and the standardised prediction
  error e, it adds w e to the means and takes w w' from J.

The adjoint runs the same operations backwards on r, the derivative of the log-likelihood in the means, and on N, the
variance of r. The smoothed mean of the joint vector is its mean plus J r, and its smoothed covariance is J - J N J
(Durbin and Koopman 2012, sections 4.4 and 6.4). The score follows from the same r and N (Koopman and Shephard 1992).

Means have the shape (entries, columns). The columns are separate problems with the same covariances: the data, and the
responses to a diffuse start.

All the compiled code is in this file, because numba renews its cache only when a function's own file changes. It is
imported inside functions, so that only a program that runs the filter loads numba. Setting NUMBA_DISABLE_JIT=1 runs it
as plain Python, for a debugger.

References:
    Durbin, J. and Koopman, S. J. (2012). Time Series Analysis by State Space Methods, second edition. Oxford
    University Press.
    Koopman, S. J. and Shephard, N. (1992). Exact score for time series models in state space form. Biometrika 79,
    823-826.
"""

from __future__ import annotations

import math

import numpy as np

from .compiling import compiled, inlined
from .equations import COLUMN, EDGE, INPUT, NOISE, ROW, SAVED, SOURCE, TRANSITION, Equations, Gains

_SINGULAR = 1e-14  # an observation with a smaller share of its variance unexplained has only rounding errors left
_STEADY = 1e-14  # a step that changes no covariance by a larger share of the variances is at the steady state
_FORGOTTEN = 1e-10  # once an error in the state has shrunk by this factor, one in a covariance has by its square
_DIED_OUT = 1e-30  # of a response's largest value; far below rounding, because the state's entries differ in units
_NEGLIGIBLE = 1e-140  # a smaller w changes nothing, and its square would be a subnormal number, which is slow
_FIRST_RUNS, _GROWTH = 1024, 16  # the room for runs, and the factor by which it grows; unused room takes no memory


# Operations on rows.


@inlined
def _add_row(target: np.ndarray, i: int, weight: float, source: np.ndarray, k: int) -> None:
    for c in range(target.shape[1]):
        target[i, c] += weight * source[k, c]


@inlined
def _copy_row(target: np.ndarray, i: int, source: np.ndarray, k: int) -> None:
    for c in range(target.shape[1]):
        target[i, c] = source[k, c]


@inlined
def _clear_rows(target: np.ndarray, first: int, stop: int) -> None:
    for i in range(first, stop):
        for c in range(target.shape[1]):
            target[i, c] = 0.0


@inlined
def _dot_rows(a: np.ndarray, i: int, b: np.ndarray, k: int) -> float:
    total = 0.0
    for c in range(a.shape[1]):
        total += a[i, c] * b[k, c]
    return total


@inlined
def _add_product(target: np.ndarray, i: int, weight: float, rows: np.ndarray, k: int, matrix: np.ndarray) -> None:
    """Add `weight` times row k of `rows` times the matrix to row i."""
    for j in range(len(matrix)):
        if rows[k, j] != 0:
            _add_row(target, i, weight * rows[k, j], matrix, j)


@inlined
def _add_outer(target: np.ndarray, weight: float, a: np.ndarray, i: int, b: np.ndarray, k: int) -> None:
    """Add `weight` times the outer product of two rows. Entries that are known exactly have zeros, and cost nothing."""
    for j in range(len(target)):
        if abs(a[i, j]) > _NEGLIGIBLE:
            _add_row(target, j, weight * a[i, j], b, k)


@inlined
def _terms(eq: Equations, t: int, group: int, kind: int) -> range:
    regime = eq.regimes[t]
    return range(eq.bounds[regime, group, kind], eq.bounds[regime, group, kind + 1])


@inlined
def _size(eq: Equations) -> int:
    """The length of the joint vector."""
    return eq.n + eq.next_state.shape[1] + 1


# The covariances, forwards.


@inlined
def _carry_covariance(eq: Equations, t: int, before: np.ndarray, J: np.ndarray) -> None:
    """Begin step t: copy the state's covariance from the joint vector of the step before, and clear the rest."""
    n, m = eq.n, eq.next_state.shape[1]
    if eq.is_start[t]:
        _clear_rows(J, 0, len(J))
        return
    regime = eq.regimes[t - 1]
    _clear_rows(J, 0, n)
    for i in range(m):
        source = eq.next_state[regime, i]
        for k in range(n):
            J[n + i, k] = 0.0
        for k in range(m):
            J[n + i, n + k] = before[source, eq.next_state[regime, k]]


@inlined
def _transit_covariance(eq: Equations, t: int, v: np.ndarray, noises: np.ndarray, J: np.ndarray) -> None:
    """Give each variable its noise from `noises`, and then add its parents to it, in topological order."""
    terms = eq.terms
    for k in _terms(eq, t, TRANSITION, NOISE):
        J[terms[k, ROW], terms[k, COLUMN]] += noises[terms[k, SOURCE]]
    edges = _terms(eq, t, TRANSITION, EDGE)
    first = edges.start
    for k in edges:
        child = terms[k, ROW]
        _add_row(J, child, v[terms[k, SOURCE]], J, terms[k, COLUMN])
        if k + 1 < edges.stop and terms[k + 1, ROW] == child:
            continue
        # The child's row is complete but for its own variance, and its column is the same.
        for own in range(first, k + 1):
            J[child, child] += v[terms[own, SOURCE]] * J[child, terms[own, COLUMN]]
        for i in range(len(J)):
            J[i, child] = J[child, i]
        first = k + 1


@inlined
def _observe(
    eq: Equations, t: int, j: int, v: np.ndarray, J: np.ndarray, variances: np.ndarray, rows: np.ndarray
) -> float:
    """Condition J on observation j, write w and the saved covariances into `rows`, and return F, or NaN if it is 0."""
    terms, p, edges = eq.terms, eq.cells.shape[1], _terms(eq, t, 1 + j, EDGE)
    noise = 0.0
    for k in _terms(eq, t, 1 + j, NOISE):
        noise += v[terms[k, SOURCE]]
    for k in edges:
        _add_row(rows, j, v[terms[k, SOURCE]], J, terms[k, COLUMN])
        if terms[k, SAVED] >= 0:
            _copy_row(rows, p + terms[k, SAVED], J, terms[k, COLUMN])
    F = gross = noise
    for k in edges:
        F += v[terms[k, SOURCE]] * rows[j, terms[k, COLUMN]]
        gross += v[terms[k, SOURCE]] ** 2 * variances[terms[k, COLUMN]]
    if not _SINGULAR * abs(gross) < F:
        return np.nan
    scale = 1 / math.sqrt(F)
    for i in range(len(J)):
        rows[j, i] *= scale
    _add_outer(J, -1.0, rows, j, rows, j)
    if noise == 0 and len(edges) == 1:  # the parent is known exactly, which rounding should not blur
        known = terms[edges.start, COLUMN]
        variances[known] = 0.0
        for i in range(len(J)):
            J[known, i] = J[i, known] = 0.0
    return F


@inlined
def _is_like_previous(eq: Equations, t: int) -> bool:
    """Whether step t has the same equations and the same missing cells as the step before it."""
    if eq.is_start[t] or eq.regimes[t] != eq.regimes[t - 1]:
        return False
    for j in range(eq.cells.shape[1]):  # noqa: SIM110 (numba compiles no generator here)
        if math.isnan(eq.cells[t, j]) != math.isnan(eq.cells[t - 1, j]):
            return False
    return True


@inlined
def _is_unchanged(J: np.ndarray, before: np.ndarray, variances: np.ndarray) -> bool:
    for i in range(len(J)):
        for k in range(i + 1):
            if not (J[i, k] - before[i, k]) ** 2 <= _STEADY**2 * variances[i] * variances[k]:
                return False
    return True


@compiled
def _enlarged(rows: np.ndarray, length: int) -> np.ndarray:
    larger = np.empty((length, rows.shape[1], rows.shape[2]))
    for run in range(len(rows)):
        for i in range(rows.shape[1]):
            _copy_row(larger[run], i, rows[run], i)
    return larger


@compiled
def covariances(eq: Equations, v: np.ndarray) -> Gains:
    """Run the Riccati recursion, which stops computing wherever it has reached its steady state."""
    (steps, p), n, size = eq.cells.shape, eq.n, _size(eq)
    J, before = np.zeros((size, size)), np.zeros((size, size))
    # The variance that each entry had when it was made. Rounding errors in J are relative to these.
    variances, earlier = np.zeros(size), np.zeros(size)
    firsts, scales = np.empty(steps + 1, np.int64), np.empty((steps, p))
    rows = np.empty((min(steps, _FIRST_RUNS), p + eq.saved_count, size))
    run, logdet, step_logdet, is_steady = -1, 0.0, 0.0, False
    for t in range(steps):
        is_alike = _is_like_previous(eq, t)
        if is_steady and is_alike:
            logdet += step_logdet
            continue
        run += 1
        firsts[run] = t
        if run == len(rows):
            rows = _enlarged(rows, min(steps, _GROWTH * run))
        own = rows[run]
        J, before, variances, earlier = before, J, earlier, variances
        _carry_covariance(eq, t, before, J)
        _transit_covariance(eq, t, v, v, J)
        for i in range(size - 1):
            is_carried = i >= n and not eq.is_start[t]
            variances[i] = earlier[eq.next_state[eq.regimes[t - 1], i - n]] if is_carried else abs(J[i, i])
        _clear_rows(own, 0, p)
        for number in range(len(eq.saved_entries)):
            _copy_row(own, p + number, J, eq.saved_entries[number])
        step_logdet = 0.0
        for j in range(p):
            scales[run, j] = 0.0
            if not math.isnan(eq.cells[t, j]):
                F = _observe(eq, t, j, v, J, variances, own)
                scales[run, j] = 1 / math.sqrt(F)
                step_logdet += math.log(F)
        logdet += step_logdet
        if math.isnan(logdet):
            break
        is_steady = is_alike and _is_unchanged(J, before, variances)
    firsts[run + 1] = steps
    return Gains(firsts[: run + 2], rows[: run + 1], scales[: run + 1], logdet)


# The means, forwards.


@inlined
def _carry_means(eq: Equations, t: int, before: np.ndarray, means: np.ndarray) -> None:
    """Begin step t: copy the state's means from the joint vector of the step before, and clear the rest."""
    if eq.is_start[t]:
        _clear_rows(means, 0, len(means))
        return
    _clear_rows(means, 0, eq.n)
    for i in range(eq.next_state.shape[1]):
        _copy_row(means, eq.n + i, before, eq.next_state[eq.regimes[t - 1], i])


@inlined
def _largest(means: np.ndarray, first_column: int) -> float:
    largest = 0.0
    for i in range(len(means)):
        for c in range(first_column, means.shape[1]):
            largest = max(largest, abs(means[i, c]))
    return largest


@compiled
def predict(
    eq: Equations, v: np.ndarray, gains: Gains, drive: np.ndarray, has_data: bool, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """The standardised prediction errors and the saved means, (steps, p, columns) and (steps, saved, columns).

    `drive` is added to the joint vector at the first steps, as a value of its noises. With `has_data`, the first column
    has the observations and the regressors. Any other column is a response to the drive alone, and the results end
    early if all the responses die out.
    """
    terms, p, size, columns = eq.terms, eq.cells.shape[1], _size(eq), drive.shape[2]
    errors, saved = np.empty((steps, p, columns)), np.empty((steps, eq.saved_count, columns))
    means, before = np.zeros((size, columns)), np.zeros((size, columns))
    run, peak = 0, 0.0
    for t in range(steps):
        if t == gains.firsts[run + 1]:
            run += 1
        rows, e, kept = gains.rows[run], errors[t], saved[t]
        means, before = before, means
        _carry_means(eq, t, before, means)
        if t < len(drive):
            for i in range(drive.shape[1]):
                _add_row(means, i, 1.0, drive[t], i)
        if has_data:
            for k in _terms(eq, t, TRANSITION, INPUT):
                means[terms[k, ROW], 0] += v[terms[k, SOURCE]] * eq.regressors[t, terms[k, COLUMN]]
        for k in _terms(eq, t, TRANSITION, EDGE):
            _add_row(means, terms[k, ROW], v[terms[k, SOURCE]], means, terms[k, COLUMN])
        for number in range(len(eq.saved_entries)):
            _copy_row(kept, number, means, eq.saved_entries[number])
        _clear_rows(e, 0, p)
        for j in range(p):
            scale = gains.scales[run, j]
            if scale == 0:
                continue
            if has_data:
                e[j, 0] = eq.cells[t, j]
                for k in _terms(eq, t, 1 + j, INPUT):
                    e[j, 0] -= v[terms[k, SOURCE]] * eq.regressors[t, terms[k, COLUMN]]
            for k in _terms(eq, t, 1 + j, EDGE):
                _add_row(e, j, -v[terms[k, SOURCE]], means, terms[k, COLUMN])
                if terms[k, SAVED] >= 0:
                    _copy_row(kept, terms[k, SAVED], means, terms[k, COLUMN])
            for c in range(columns):
                e[j, c] *= scale
            _add_outer(means, 1.0, rows, j, e, j)
        if columns > has_data and t % size == 0:  # looking only now and then spreads its cost
            largest = _largest(means, int(has_data))
            peak = max(peak, largest)
            if t >= len(drive) and largest <= _DIED_OUT * peak:
                return errors[: t + 1], saved[: t + 1]
    return errors, saved


@compiled
def _memory(eq: Equations, v: np.ndarray, gains: Gains, run: int) -> int:
    """The steps after which the filter has forgotten an error in its state, or the whole run if that is shorter.

    From then on, the derivatives of the covariances are at their steady state too, and so is N.
    """
    terms, first = eq.terms, gains.firsts[run]
    length = gains.firsts[run + 1] - first
    if length == 1:
        return 1
    means, before, e = np.zeros((_size(eq), 1)), np.zeros((_size(eq), 1)), np.zeros((1, 1))
    for i in range(len(means) - 1):
        means[i, 0] = math.sin(1.0 + i)  # an error with no symmetry, so that it has a part in every direction
    for count in range(1, length):
        means, before = before, means
        _carry_means(eq, first + 1, before, means)
        for k in _terms(eq, first, TRANSITION, EDGE):
            _add_row(means, terms[k, ROW], v[terms[k, SOURCE]], means, terms[k, COLUMN])
        for j in range(eq.cells.shape[1]):
            e[0, 0] = 0.0
            for k in _terms(eq, first, 1 + j, EDGE):
                _add_row(e, 0, v[terms[k, SOURCE]], means, terms[k, COLUMN])
            _add_outer(means, -gains.scales[run, j], gains.rows[run], j, e, 0)
        if _largest(means, 0) < _FORGOTTEN:
            return count + 1
    return length


# The adjoint.


@compiled
def smooth_means(
    eq: Equations,
    v: np.ndarray,
    gains: Gains,
    errors: np.ndarray,
    saved: np.ndarray,
    has_data: bool,
    score: np.ndarray,
) -> np.ndarray:
    """Return the smoothed means of the saved entries, and add the part of the score that depends on the errors.

    Let u be the derivative of the log-likelihood in the noise of an equation. Then an edge of that equation gets u
    times the smoothed mean of its parent, an input gets u times the regressor, and the variance gets u^2 / 2.
    """
    terms, (steps, p, columns), size = eq.terms, errors.shape, _size(eq)
    smoothed = saved.copy()
    r, later, u = np.zeros((size, columns)), np.zeros((size, columns)), np.zeros((1, columns))
    run = len(gains.rows) - 1
    for t in range(steps - 1, -1, -1):
        while t < gains.firsts[run]:
            run -= 1
        rows, means = gains.rows[run], smoothed[t]
        r, later = later, r
        _clear_rows(r, 0, size)
        if t + 1 < steps and not eq.is_start[t + 1]:
            for i in range(eq.next_state.shape[1]):
                _add_row(r, eq.next_state[eq.regimes[t], i], 1.0, later, eq.n + i)
        for j in range(p - 1, -1, -1):
            scale = gains.scales[run, j]
            if scale == 0:
                continue
            for c in range(columns):
                u[0, c] = scale * errors[t, j, c]
            _add_product(u, 0, -scale, rows, j, r)
            for k in _terms(eq, t, 1 + j, EDGE):
                _add_row(r, terms[k, COLUMN], v[terms[k, SOURCE]], u, 0)
            for k in _terms(eq, t, 1 + j, EDGE):
                if terms[k, SAVED] >= 0:
                    _add_product(means, terms[k, SAVED], 1.0, rows, p + terms[k, SAVED], r)
                    score[terms[k, SOURCE]] += _dot_rows(u, 0, means, terms[k, SAVED])
            for k in _terms(eq, t, 1 + j, NOISE):
                score[terms[k, SOURCE]] += _dot_rows(u, 0, u, 0) / 2
            if has_data:
                for k in _terms(eq, t, 1 + j, INPUT):
                    score[terms[k, SOURCE]] += u[0, 0] * eq.regressors[t, terms[k, COLUMN]]
        for number in range(len(eq.saved_entries)):
            _add_product(means, number, 1.0, rows, p + number, r)
        edges = _terms(eq, t, TRANSITION, EDGE)
        for k in range(edges.stop - 1, edges.start - 1, -1):
            _add_row(r, terms[k, COLUMN], v[terms[k, SOURCE]], r, terms[k, ROW])
            if terms[k, SAVED] >= 0:
                score[terms[k, SOURCE]] += _dot_rows(r, terms[k, ROW], means, terms[k, SAVED])
        for k in _terms(eq, t, TRANSITION, NOISE):
            score[terms[k, SOURCE]] += _dot_rows(r, terms[k, ROW], r, terms[k, COLUMN]) / 2
        if has_data:
            for k in _terms(eq, t, TRANSITION, INPUT):
                score[terms[k, SOURCE]] += r[terms[k, ROW], 0] * eq.regressors[t, terms[k, COLUMN]]
    return smoothed


@inlined
def _carry_back(eq: Equations, t: int, later: np.ndarray, N: np.ndarray) -> None:
    """N at the end of step t, from that at the beginning of the next."""
    _clear_rows(N, 0, len(N))
    if t + 1 == len(eq.regimes) or eq.is_start[t + 1]:
        return
    n, (regime, m) = eq.n, (eq.regimes[t], eq.next_state.shape[1])
    for i in range(m):
        target = eq.next_state[regime, i]
        for k in range(m):
            N[target, eq.next_state[regime, k]] = later[n + i, n + k]


@inlined
def _observations_back(
    eq: Equations,
    t: int,
    v: np.ndarray,
    gains: Gains,
    run: int,
    N: np.ndarray,
    work: np.ndarray,
    weight: float,
    score: np.ndarray,
) -> None:
    """Take N back through the observations of step t, and add `weight` times their part of the score.

    With b = N w / sqrt(F), the u of an observation has the variance D = (1 + w'Nw) / F, and N gains D zz' - zb' - bz'.
    """
    terms, p, rows = eq.terms, eq.cells.shape[1], gains.rows[run]
    for j in range(p - 1, -1, -1):
        scale = gains.scales[run, j]
        if scale == 0:
            continue
        edges = _terms(eq, t, 1 + j, EDGE)
        _clear_rows(work, 0, 1)
        _add_product(work, 0, -scale, rows, j, N)  # -b
        D = scale * (scale - _dot_rows(work, 0, rows, j))
        for k in edges:
            _add_row(N, terms[k, COLUMN], v[terms[k, SOURCE]], work, 0)
        for k in edges:
            work[0, terms[k, COLUMN]] += D * v[terms[k, SOURCE]]  # D z - b, which is the covariance of u with r
        for k in edges:
            for i in range(len(N)):
                N[i, terms[k, COLUMN]] += v[terms[k, SOURCE]] * work[0, i]
            if terms[k, SAVED] >= 0:
                score[terms[k, SOURCE]] -= weight * _dot_rows(work, 0, rows, p + terms[k, SAVED])
        for k in _terms(eq, t, 1 + j, NOISE):
            score[terms[k, SOURCE]] -= weight * D / 2


@inlined
def _transition_back(
    eq: Equations, t: int, v: np.ndarray, rows: np.ndarray, N: np.ndarray, weight: float, score: np.ndarray
) -> None:
    """Take N back through the transition of step t, by rows and then by columns, and add its part of the score."""
    terms, p, edges = eq.terms, eq.cells.shape[1], _terms(eq, t, TRANSITION, EDGE)
    for k in range(edges.stop - 1, edges.start - 1, -1):
        _add_row(N, terms[k, COLUMN], v[terms[k, SOURCE]], N, terms[k, ROW])
        if terms[k, SAVED] >= 0:
            score[terms[k, SOURCE]] -= weight * _dot_rows(N, terms[k, ROW], rows, p + terms[k, SAVED])
    for k in range(edges.stop - 1, edges.start - 1, -1):
        child, parent, coefficient = terms[k, ROW], terms[k, COLUMN], v[terms[k, SOURCE]]
        for i in range(len(N)):
            N[i, parent] += coefficient * N[i, child]
    for k in _terms(eq, t, TRANSITION, NOISE):
        score[terms[k, SOURCE]] -= weight * N[terms[k, ROW], terms[k, COLUMN]] / 2


@compiled
def score_of_covariances(eq: Equations, v: np.ndarray, gains: Gains, score: np.ndarray) -> None:
    """Add the part of the score that does not depend on the errors. It is minus the mean of the other part."""
    size = _size(eq)
    N, later, work = np.zeros((size, size)), np.zeros((size, size)), np.zeros((1, size))
    for run in range(len(gains.rows) - 1, -1, -1):
        first, last, memory = gains.firsts[run], gains.firsts[run + 1] - 1, _memory(eq, v, gains, run)
        for t in range(last, last - memory, -1):
            weight = float(t - first + 1) if t == last - memory + 1 else 1.0  # the earlier steps of the run repeat it
            N, later = later, N
            _carry_back(eq, t, later, N)
            _observations_back(eq, t, v, gains, run, N, work, weight, score)
            _transition_back(eq, t, v, gains.rows[run], N, weight, score)


@compiled
def smooth_covariances(eq: Equations, v: np.ndarray, gains: Gains, pairs: np.ndarray) -> np.ndarray:
    """The smoothed covariances of these pairs of variables, (steps, pairs). Every variable must be saved."""
    (steps, p), size = eq.cells.shape, _size(eq)
    N, later, work = np.zeros((size, size)), np.zeros((size, size)), np.zeros((eq.n, size))
    result, unused = np.empty((steps, len(pairs))), np.zeros(len(v))
    for run in range(len(gains.rows) - 1, -1, -1):
        rows = gains.rows[run]
        for t in range(gains.firsts[run + 1] - 1, gains.firsts[run] - 1, -1):
            N, later = later, N
            _carry_back(eq, t, later, N)
            _observations_back(eq, t, v, gains, run, N, work, 0.0, unused)
            _clear_rows(work, 0, eq.n)
            for i in range(eq.n):
                _add_product(work, i, 1.0, rows, p + i, N)
            for pair in range(len(pairs)):
                i, k = pairs[pair, 0], pairs[pair, 1]
                result[t, pair] = rows[p + i, k] - _dot_rows(work, i, rows, p + k)
            _transition_back(eq, t, v, rows, N, 0.0, unused)
    return result


# The derivatives in given directions.


@inlined
def _transit_derivative(
    eq: Equations, t: int, v: np.ndarray, dv: np.ndarray, rows: np.ndarray, dJ: np.ndarray, work: np.ndarray
) -> None:
    """The transition of step t, for the derivative of J in the direction dv."""
    terms, p, n = eq.terms, eq.cells.shape[1], eq.n
    _transit_covariance(eq, t, v, dv, dJ)
    if len(eq.saved_entries) == 0:
        return
    _clear_rows(work, 0, n)  # the covariances of the change in each variable with the joint vector
    for k in _terms(eq, t, TRANSITION, EDGE):
        if terms[k, SAVED] >= 0 and dv[terms[k, SOURCE]] != 0:
            _add_row(work, terms[k, ROW], dv[terms[k, SOURCE]], rows, p + terms[k, SAVED])
        if terms[k, COLUMN] < n:
            _add_row(work, terms[k, ROW], v[terms[k, SOURCE]], work, terms[k, COLUMN])
    for i in range(n):
        _add_row(dJ, i, 1.0, work, i)
        for k in range(len(dJ)):
            dJ[k, i] += work[i, k]


@inlined
def _observe_derivative(
    eq: Equations,
    t: int,
    j: int,
    v: np.ndarray,
    dv: np.ndarray,
    rows: np.ndarray,
    scale: float,
    dJ: np.ndarray,
    work: np.ndarray,
) -> float:
    """Observation j, for the derivative of J. Returns dF / F, and leaves the derivative of w in row 0 of `work`."""
    terms, p, edges = eq.terms, eq.cells.shape[1], _terms(eq, t, 1 + j, EDGE)
    _clear_rows(work, 0, 1)
    for k in edges:
        _add_row(work, 0, scale * v[terms[k, SOURCE]], dJ, terms[k, COLUMN])
        if terms[k, SAVED] >= 0:
            _add_row(work, 0, scale * dv[terms[k, SOURCE]], rows, p + terms[k, SAVED])
    change = 0.0
    for k in edges:
        column, source = terms[k, COLUMN], terms[k, SOURCE]
        change += scale * (v[source] * work[0, column] + dv[source] * rows[j, column])
    for k in _terms(eq, t, 1 + j, NOISE):
        change += scale**2 * dv[terms[k, SOURCE]]
    _add_row(work, 0, -change / 2, rows, j)
    _add_outer(dJ, -1.0, rows, j, work, 0)
    _add_outer(dJ, -1.0, work, 0, rows, j)
    return change


@compiled
def derivatives(
    eq: Equations, v: np.ndarray, gains: Gains, errors: np.ndarray, saved: np.ndarray, dv: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """dF / F and the derivative of the prediction over sqrt(F), each (steps, p, directions), for the rows of `dv`."""
    terms, (steps, p, _), size, q = eq.terms, errors.shape, _size(eq), len(dv)
    of_variances, of_predictions = np.zeros((steps, p, q)), np.zeros((steps, p, q))
    dJ, dJ_before, work = np.zeros((q, size, size)), np.zeros((q, size, size)), np.zeros((max(eq.n, 1), size))
    means, before = np.zeros((size, q)), np.zeros((size, q))
    d_gain = np.zeros((p, size, q))  # of Jz / F, times sqrt(F)
    by_entry = dv.T.copy()
    run, memory = -1, 0
    for t in range(steps):
        if t == gains.firsts[run + 1]:
            run += 1
            memory = _memory(eq, v, gains, run)
        rows, changes, predictions = gains.rows[run], of_variances[t], of_predictions[t]
        if t - gains.firsts[run] < memory:
            dJ, dJ_before = dJ_before, dJ
            for a in range(q):
                own, direction = dJ[a], dv[a]
                _carry_covariance(eq, t, dJ_before[a], own)
                _transit_derivative(eq, t, v, direction, rows, own, work)
                for j in range(p):
                    if gains.scales[run, j] != 0:
                        changes[j, a] = _observe_derivative(
                            eq, t, j, v, direction, rows, gains.scales[run, j], own, work
                        )
                        for i in range(size):
                            d_gain[j, i, a] = work[0, i] - changes[j, a] / 2 * rows[j, i]
        else:
            for j in range(p):
                _copy_row(changes, j, of_variances[t - 1], j)

        means, before = before, means
        _carry_means(eq, t, before, means)
        for k in _terms(eq, t, TRANSITION, INPUT):
            _add_row(means, terms[k, ROW], eq.regressors[t, terms[k, COLUMN]], by_entry, terms[k, SOURCE])
        for k in _terms(eq, t, TRANSITION, EDGE):
            _add_row(means, terms[k, ROW], v[terms[k, SOURCE]], means, terms[k, COLUMN])
            if terms[k, SAVED] >= 0:
                _add_row(means, terms[k, ROW], saved[t, terms[k, SAVED], 0], by_entry, terms[k, SOURCE])
        for j in range(p):
            scale = gains.scales[run, j]
            if scale == 0:
                continue
            for k in _terms(eq, t, 1 + j, INPUT):
                _add_row(predictions, j, scale * eq.regressors[t, terms[k, COLUMN]], by_entry, terms[k, SOURCE])
            for k in _terms(eq, t, 1 + j, EDGE):
                _add_row(predictions, j, scale * v[terms[k, SOURCE]], means, terms[k, COLUMN])
                if terms[k, SAVED] >= 0:
                    _add_row(predictions, j, scale * saved[t, terms[k, SAVED], 0], by_entry, terms[k, SOURCE])
            for i in range(size):
                for a in range(q):
                    means[i, a] += d_gain[j, i, a] * errors[t, j, 0] - rows[j, i] * predictions[j, a]
    return of_variances, of_predictions


@compiled
def sums_by_series(is_start: np.ndarray, a: np.ndarray, b: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` series, the sum of a'b over its steps, as far as both arrays of errors have steps."""
    sums = np.zeros((count, a.shape[2], b.shape[2]))
    series = -1
    for t in range(min(len(a), len(b))):
        series += is_start[t]
        for j in range(a.shape[1]):
            _add_outer(sums[series], 1.0, a[t], j, b[t], j)
    return sums
