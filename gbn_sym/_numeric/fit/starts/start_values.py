"""The first start of a fit, and the further ones."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.param import Coordinates
from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood, LikelihoodAtPoint, Observations

from .from_covariance import CovarianceProxies
from .from_series import SeriesProxies, rows_of
from .targets import Match, Variation, match

_LEAST_TURNS = 2  # for any model; a likelihood with only variances to vary seldom has a second maximum
_AT_RANDOM = 10**9  # a turn past the end of every fixed list of proxies
_SPREAD = 0.6  # of a perturbation, in typical sizes: wide enough to change a sign, and seldom inadmissible
_NEGATED_SHARE = 0.2  # of the hidden variables, in a perturbation: often one, and seldom many
_SHRINKAGES = 0.9, 0.6, 0.3, 0.1, 0.01  # of the edges, where a start is explosive or otherwise inadmissible
_QUICK_ATTEMPTS = 40  # to make one fallback admissible, before the next is tried
_RANK_CUTOFF = 1e-12  # for the information about the means
_RIGHT_SCALE = 0.3, 5  # noises that are off by a factor within this range are left to the optimiser
_RESCALINGS = 3  # one is exact if every noise is free; fixed ones make it approximate
_LEAST_RATIO = 1e-8  # so that rescaling leaves the variances positive


class NoiseCoordinates(NamedTuple):
    """Which coordinates of θ belong to a covariance, and which of those are variances."""

    is_noise: np.ndarray
    is_variance: np.ndarray


class StartValues:
    """The starts of one fit.

    `unit` is the *typical size* of each coordinate of θ, in the units of the data. For an edge it is the standard
    deviation of the child over that of the parent, so that θ / unit is a standardised coefficient. For a variance it is
    the variance of the variable itself, and for a mean its standard deviation.

    `least_restarts` is how many further starts it takes to try every kind of proxy: for example, until each factor has
    followed each of its indicators once.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self._model = likelihood.model
        self._proxies = list(map(_proxies, self._model.experiments, likelihood.data))
        self.has_moving_average = any(proxies.has_moving_average for proxies in self._proxies)
        self.least_restarts = 2 * max(_LEAST_TURNS, *(each.turns for each in self._proxies))  # half of them are random
        self._usual, self.unit = self._match(None, np.random.default_rng(0))

    def _match(self, variation: Variation | None, rng: np.random.Generator) -> Match:
        pairs = zip(self._model.experiments, self._proxies)
        return match(
            self._model,
            [proxies.targets(variation).pooled(experiment.depends_on_theta) for experiment, proxies in pairs],
            rng,
        )

    def first_values(self, given: Mapping[str, np.ndarray]) -> np.ndarray:
        """The usual start, with the user's values in its place. Free means are always taken from the data."""
        model = self._model
        theta = with_values(model.coordinates, self._usual, given)
        theta[model.centred] = self._usual[model.centred]
        return self._admissible(theta)

    def first(self, given: Mapping[str, np.ndarray]) -> LikelihoodAtPoint | None:
        """The likelihood at the first start, or None if no point was found at which the data have a density."""
        point = self.with_density(self.first_values(given))
        if point is None:
            return None
        if not given:
            return self._with_best_scale(self._with_best_means(point, self.means))
        held = np.setdiff1d(self._model.coordinates.select(given), self._model.centred)
        return self._with_best_means(point, np.setdiff1d(self.means, held))

    def further(self, rng: np.random.Generator) -> Iterator[LikelihoodAtPoint | None]:
        """Starts without end. They alternate between the next proxies on a fixed list, and a random start."""
        for turn in count():
            yield self._varied(Variation(rng, turn))
            yield self._varied(Variation(rng, _AT_RANDOM)) if turn % 2 else self._prepared(self.perturbed(rng))

    def random(self, rng: np.random.Generator) -> LikelihoodAtPoint | None:
        """One start, of either random kind."""
        return self._varied(Variation(rng, _AT_RANDOM)) if rng.integers(2) else self._prepared(self.perturbed(rng))

    def _varied(self, variation: Variation) -> LikelihoodAtPoint | None:
        if not any(proxies.can_vary for proxies in self._proxies):
            return self._prepared(self.perturbed(variation.rng))
        return self._prepared(self._admissible(self._match(variation, variation.rng).theta))

    def _prepared(self, theta: np.ndarray) -> LikelihoodAtPoint | None:
        point = self.with_density(theta)
        return None if point is None else self._with_best_scale(self._with_best_means(point, self.means))

    def perturbed(self, rng: np.random.Generator, spread: float = _SPREAD) -> np.ndarray:
        """A random admissible point around the usual start. Covariances keep their correlations."""
        model = self._model
        # Where the entries are not linear in θ, the targets may have several matches, and this can find any of them.
        is_affine = all(experiment.entry_map.is_affine for experiment in model.experiments)
        centre = self._usual if is_affine else self._match(None, rng).theta
        theta = centre + spread * self.unit * rng.standard_normal(len(centre))
        for name, param in model.coordinates.params.items():
            if param.kind != "free":
                span = model.coordinates.spans[name]
                stretch = np.exp(spread / 2 * rng.standard_normal(param.rows))
                theta[span] = param.to_coordinates(param.from_coordinates(centre[span]) * np.outer(stretch, stretch))
        theta[model.centred] = centre[model.centred]
        return self._admissible(self._with_random_signs(theta, rng) if is_affine else theta)

    def _with_random_signs(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """θ with the edges and covariances of some hidden variables negated, which no small perturbation achieves."""
        is_negated = np.zeros(len(theta), dtype=bool)
        for experiment in self._model.experiments:
            chosen = rng.random(experiment.layout.size) < _NEGATED_SHARE
            chosen[experiment.positions] = False
            for rows, columns, source in (experiment.layout.edges, experiment.layout.innovations):
                entries = np.unique(source[chosen[rows] != chosen[columns]])
                is_negated[experiment.entry_map(theta)[1][entries].nonzero()[1]] = True
        return np.where(is_negated & ~self.noises.is_variance, -theta, theta)

    def with_density(self, theta: np.ndarray) -> LikelihoodAtPoint | None:
        """The likelihood at θ; or if the data have no density there, at a point with weaker edges or more noise."""
        if point := self._likelihood.at(self._model.admissible_set.within_user_bounds(theta, self.unit)):
            return point
        return next(filter(None, map(self._likelihood.at, self._fallbacks(theta))), None)

    def _admissible(self, theta: np.ndarray) -> np.ndarray:
        """A point at which every covariance is positive definite: near θ, or failing that a plainer one."""
        try:
            return self._model.admissible_set.interior_point(theta, self.unit)
        except ModelError:
            if (plainer := next(self._fallbacks(theta), None)) is None:
                raise
            return plainer

    def _fallbacks(self, theta: np.ndarray) -> Iterator[np.ndarray]:
        """Admissible points that owe less and less to θ: weaker edges, then more noise, and last the usual start."""
        is_noise, is_variance = self.noises
        is_kept = is_noise.copy()
        is_kept[self._model.centred] = True
        weaker = [np.where(is_kept, theta, share * theta) for share in _SHRINKAGES]
        for candidate in [*weaker, weaker[-1] + self.unit * is_variance, self._usual]:
            with suppress(ModelError):
                yield self._model.admissible_set.interior_point(candidate, self.unit, attempts=_QUICK_ATTEMPTS)

    @cached_property
    def noises(self) -> NoiseCoordinates:
        model = self._model
        is_noise, is_variance = np.zeros((2, len(self.unit)), dtype=bool)
        is_noise[model.admissible_set.variances] = is_variance[model.admissible_set.variances] = True
        for name, param in model.coordinates.params.items():
            if param.kind == "covariance" and param.rows > 1:  # the admissible set lists the other variances
                is_noise[model.coordinates.spans[name]] = True
                is_variance[model.coordinates.spans[name]] = param.to_coordinates(np.eye(param.rows)) > 0
        return NoiseCoordinates(is_noise, is_variance)

    @cached_property
    def means(self) -> np.ndarray:
        """The coordinates that move only means; none if those are simply the sample means."""
        experiments = self._model.experiments
        if all(
            not experiment.structure.has_offsets or experiment.centred[experiment.positions].all()
            for experiment in experiments
        ):
            return np.zeros(0, dtype=int)
        in_means, elsewhere = np.zeros((2, len(self.unit)), dtype=bool)
        for experiment in experiments:
            layout, jacobian = experiment.layout, abs(experiment.entry_map(self._usual)[1])
            in_means |= jacobian[layout.offsets.source].sum(axis=0) > 0
            elsewhere |= jacobian[np.union1d(layout.edges.source, layout.innovations.source)].sum(axis=0) > 0
        return np.flatnonzero(in_means & ~elsewhere)

    def _with_best_means(self, point: LikelihoodAtPoint, which: np.ndarray) -> LikelihoodAtPoint:
        """These coordinates by generalised least squares. A misplaced mean would be taken for a huge variance."""
        if not len(which):
            return point
        theta = point.theta.copy()
        with suppress(np.linalg.LinAlgError):
            matrix = point.scoring_information.matrix[np.ix_(which, which)]
            scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
            scaled = matrix / scale / scale[:, None]
            theta[which] += np.linalg.lstsq(scaled, point.gradient[which] / scale, _RANK_CUTOFF)[0] / scale
        return self._better(point, theta)

    def _with_best_scale(self, point: LikelihoodAtPoint) -> LikelihoodAtPoint:
        """All noises times one factor, by a scoring step. A series' proxies can miss it by orders of magnitude.

        Each cell of data holds the information 1/2 about the logarithm of that factor.
        """
        cells = sum(
            data._seen.sum() if isinstance(data, Moments) else np.isfinite(data).sum() for data in self._likelihood.data
        )
        for _ in range(_RESCALINGS):
            noises = point.theta * self.noises.is_noise
            ratio = max(1 + 2 * point.gradient @ noises / cells, _LEAST_RATIO)
            if _RIGHT_SCALE[0] < ratio < _RIGHT_SCALE[1]:
                break
            before, point = point, self._better(point, point.theta + (ratio - 1) * noises)
            if point is before:
                break
        return point

    def _better(self, point: LikelihoodAtPoint, theta: np.ndarray) -> LikelihoodAtPoint:
        found = self._likelihood.at(theta) if self._model.admissible_set.contains(theta, closed=True) else None
        return found if found and found.loglik > point.loglik else point


def with_values(coordinates: Coordinates, theta: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """A copy of θ in which these parameters have these values."""
    theta = theta.copy()
    for name, value in values.items():
        theta[coordinates.spans[name]] = coordinates.params[name].to_coordinates(value)
    return theta


def _proxies(experiment: ExperimentLikelihood, data: Observations) -> CovarianceProxies | SeriesProxies:
    if isinstance(data, Moments) and data.n > 1:
        return CovarianceProxies(experiment, data)
    return SeriesProxies(experiment, rows_of(data))
