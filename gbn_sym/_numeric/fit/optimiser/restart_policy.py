"""Whether a fit tries further starts, and when it stops trying.

A likelihood that is close to quadratic has one maximum. So the first fit is accepted unless it shows one of five signs
that the likelihood is far from quadratic, which `needs_restarts` lists. Otherwise starts are added until
`has_searched_enough` estimates that no maximum is left to find, or until the budget of work is spent.

A series shows some of these signs as a matter of course, so `_series_needs_restarts` says which of them count there.

The thresholds come from `benchmarks/hard.py`. Each lies between the first fits that missed the highest maximum there
and ordinary fits of real data, which should not pay for restarts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.routes import LikelihoodAtPoint
from gbn_sym._numeric.likelihood.series import SeriesLikelihood

from ..starts.from_arma import has_room_for_cancelling_cycle
from ..starts.from_periodogram import cycles
from ..starts.start_values import StartValues
from .scoring import LocalFit

_LARGE_ERROR = 0.2  # the standard error of an edge, on the standardised scale; ordinary fits have about 0.1
_NEGLIGIBLE_INFORMATION = 1e-4  # per row and typical size; a parameter with less has almost no effect on the law
_SIGNIFICANT_MISFIT = 2.5  # standard deviations of the chi-square statistic, which is about the 1% level
_LARGE_MISFIT = 0.03  # the statistic's excess per cell of data; large samples make any small misfit significant

_LONG_SERIES, _STEPS_PER_PARAMETER = 150, 40  # a long series has at least so many steps in all, and for each parameter
_LARGE_SERIES_ERROR = 0.35  # an ordinary fit with both an autoregression and a moving average has up to 0.3

DISTINCT = 0.01  # two log-likelihoods that differ by more belong to different maxima
_NEARLY_ALL = 0.8  # of the starts; so one stray start among the first five does not triple the search
_UNSEEN_MAXIMA = 0.5  # the expected number at which the search stops: it rounds to none
WORK_BUDGET = 4.0  # estimated seconds, after which no further start is begun
# A series with more parameters than it needs has dozens of maxima, and the first few starts aim at the highest of them.
# With more parameters there are both more maxima and more steps to each, so the limit grows with their square.
_SERIES_EVALUATIONS, _EVALUATIONS_PER_SQUARE = 200, 8
_RESTART_ITERATIONS = 100  # a restart that needs more is only finished if it is already the highest
_SERIES_RESTART_ITERATIONS = 30  # a slower one is usually creeping towards a unit root of an autoregression


def needs_restarts(first: LocalFit | None, likelihood: Likelihood, starts: StartValues) -> bool:
    """The five signs: no convergence, the boundary, a singular information matrix, large errors, or a poor fit."""
    if first is None or not first.converged:
        return True
    point = first.point
    if not (len(point.theta) and likelihood.model.route.has_information):
        return False  # there is nothing to judge by
    if series := _series_of(likelihood):
        return _series_needs_restarts(first, series, likelihood, starts)
    if first.boundary or is_nearly_singular(point, starts.unit):
        return True
    if likelihood.model.is_regression and not first.iterations:
        return False  # the start was the closed-form estimate
    return _has_large_errors(point, starts) or _fits_poorly(point)


def _series_needs_restarts(
    first: LocalFit, series: SeriesLikelihood, likelihood: Likelihood, starts: StartValues
) -> bool:
    """The other maxima of a series have another frequency, other shares of the noises, or other roots that cancel.

    So a cycle is always a sign, as is an ARMA with room for one. A poor fit is one only if there are several noises.
    In the other models, a variance of zero or a unit root of a moving average says that some part of the series is
    constant. A long series can establish that.
    """
    point, recurrence = first.point, series.series.recurrence
    if cycles(recurrence) or has_room_for_cancelling_cycle(recurrence):
        return True
    if starts.noises.is_variance.sum() > 1 and _fits_poorly(point):
        return True
    steps = np.isfinite(series.stages.cells).any(axis=1).sum()
    if steps >= max(_LONG_SERIES, _STEPS_PER_PARAMETER * len(point.theta)):
        return _has_large_observed_errors(point, likelihood, starts)
    return bool(first.boundary) or is_nearly_singular(point, starts.unit) or _has_large_errors(point, starts)


def _has_large_observed_errors(point: LikelihoodAtPoint, likelihood: Likelihood, starts: StartValues) -> bool:
    """Unlike the expected information, the observed one is not singular at a unit root. The result needs it anyway."""
    is_edge = ~starts.noises.is_noise
    is_edge[starts.means] = False
    if not is_edge.any():
        return False
    is_inside = ~(starts.noises.is_variance & (point.theta == 0))
    unit = starts.unit[is_inside]
    values, vectors = np.linalg.eigh(likelihood.observed(point)[np.ix_(is_inside, is_inside)] * np.outer(unit, unit))
    return bool(values[0] <= 0 or (vectors[is_edge[is_inside]] ** 2 @ (1 / values)).max() > _LARGE_SERIES_ERROR**2)


def is_nearly_singular(point: LikelihoodAtPoint, unit: np.ndarray) -> bool:
    """Whether the information barely determines some combination of the parameters, or some single one."""
    is_negligible = point.expected.reference_diagonal * unit**2 <= _NEGLIGIBLE_INFORMATION * point.n_terms
    return point.factorisation.decomposition.weak or bool(is_negligible.any())


def _has_large_errors(point: LikelihoodAtPoint, starts: StartValues) -> bool:
    information = point.factorisation
    errors = np.sqrt(information.decomposition.inverse.diagonal()) / information.scale / starts.unit
    # Only edges count. The log-likelihood is quadratic in the means, and a doubtful variance tends to end at zero.
    errors[starts.means] = errors[starts.noises.is_noise] = 0
    return bool((errors > _LARGE_ERROR).any())


def _fits_poorly(point: LikelihoodAtPoint) -> bool:
    """A model that cannot explain all of the data has a maximum for each part that it can explain."""
    tests = [evaluation.misfit() for evaluation in point.evaluations]
    statistic, df, cells, counts_moments = map(sum, zip(*tests))
    df = max(df - len(point.theta) if counts_moments else df, 1)
    return statistic - df > max(_SIGNIFICANT_MISFIT * math.sqrt(2 * df), _LARGE_MISFIT * cells)


def has_spent_budget(evaluations: int, likelihood: Likelihood) -> bool:
    """Whether so many evaluations of the likelihood leave no room for another start."""
    limit = max(_SERIES_EVALUATIONS, _EVALUATIONS_PER_SQUARE * likelihood.model.coordinates.size**2)
    is_over = _series_of(likelihood) is not None and evaluations > limit
    return is_over or evaluations * likelihood.cost > WORK_BUDGET


def restart_iterations(likelihood: Likelihood) -> int:
    return _SERIES_RESTART_ITERATIONS if _series_of(likelihood) else _RESTART_ITERATIONS


def _series_of(likelihood: Likelihood) -> SeriesLikelihood | None:
    experiment = likelihood.model.experiments[0]
    return experiment if isinstance(experiment, SeriesLikelihood) else None


def count_maxima(fits: Sequence[LocalFit]) -> int:
    """How many different ends these fits have. All those that did not converge count as one."""
    logliks = np.sort([fit.loglik for fit in fits if fit.converged])
    return len(logliks[:1]) + int((np.diff(logliks) > DISTINCT).sum()) + (len(logliks) < len(fits))


def has_searched_enough(starts: int, agreeing: int, maxima: int, least_restarts: int) -> bool:
    """Whether to stop, once so many starts, the first included, have ended at so many different maxima.

    Every search takes `least_restarts`, which grows with the number of indicators (see `StartValues`). It ends there if
    the first start's maximum is still the highest, and nearly all the starts are `agreeing` with it. Otherwise it goes
    on by the Bayesian stopping rule of Boender and Rinnooy Kan (1987). If n starts have found w maxima, the posterior
    mean of the number of all maxima is w (n - 1) / (n - w - 2). So the rule asks for 17 starts if they have found two
    maxima, and for 30 if they have found three.
    """
    if starts <= least_restarts:
        return False
    if maxima <= 1 or agreeing >= _NEARLY_ALL * starts:
        return True
    return starts > maxima + 2 and maxima * (starts - 1) / (starts - maxima - 2) < maxima + _UNSEEN_MAXIMA
