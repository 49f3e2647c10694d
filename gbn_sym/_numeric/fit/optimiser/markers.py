"""Switching a factor's marker during a fit.

The marker is the indicator whose loading is fixed, which sets the factor's scale. If its true loading is near zero, the
other loadings must grow without bound while the factor's variance shrinks, and a maximum at which the marker has the
other sign cannot be reached at all. The same model with its strongest indicator as the marker has neither trouble. So a
fit goes on in those coordinates, and reports its result in the user's.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gbn_sym._numeric.likelihood.information import Information
from gbn_sym._numeric.likelihood.likelihood import CompiledModel, Likelihood
from gbn_sym._numeric.likelihood.routes import ExperimentAtPoint, ExperimentLikelihood, LikelihoodAtPoint
from gbn_sym._numeric.parametrisation.layout import MatrixLayout

from .scoring import FisherScoring, Interrupt, LocalFit, Status

ORIGINAL = -1  # in a choice of markers: the user's own
_TYPICAL_LOADING = 0.5  # the standardised loading that the user's marker is taken to have
_SWITCH_RATIO = 3  # another indicator takes over once it is this many times stronger, so that two cannot alternate
_EASY_ITERATIONS = 8  # most fits end within these, and so save the time that it takes to find their markers
_MOST_SWITCHES = 12  # ends a fit whose markers keep changing


class Markers:
    """The factors that have exactly one marker. Multiplying the h-th by c multiplies θ[a] by c ** powers[a, h].

    A choice of markers holds for each factor the position in θ of a loading, or `ORIGINAL`.
    """

    def __init__(self, model: CompiledModel, unit: np.ndarray) -> None:
        self.unit = unit
        found = []
        if model.route.has_covariance and all(experiment.entry_map.is_affine for experiment in model.experiments):
            for experiment in model.experiments:
                # What other experiments share, and what the user has bounded, cannot be rescaled.
                is_held = np.isin(np.arange(len(unit)), list(model.admissible_set.user_bounds))
                for other in model.experiments:
                    if other is not experiment:
                        is_held[other.entry_map(np.zeros(len(unit)))[1].nonzero()[1]] = True
                found += _rescalable_factors(experiment, is_held)
        self._loadings = [loadings for loadings, _ in found]
        self.powers = np.array([powers for _, powers in found], dtype=int).reshape(len(found), len(unit)).T
        self.original = np.full(len(found), ORIGINAL)

    def choose(self, theta: np.ndarray, current: np.ndarray) -> np.ndarray:
        """The current choice, except where another loading has become far stronger."""
        chosen = current.copy()
        strength = np.append(abs(theta) / self.unit, _TYPICAL_LOADING)
        for h, loadings in enumerate(self._loadings):
            best = loadings[strength[loadings].argmax()]
            best = best if strength[best] > _TYPICAL_LOADING else ORIGINAL
            if strength[best] > _SWITCH_RATIO * strength[current[h]]:
                chosen[h] = best
        return chosen


def _rescalable_factors(experiment: ExperimentLikelihood, is_held: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each factor, the positions in θ of its free loadings, and the power of its scale in each coordinate."""
    layout, edges = experiment.layout, experiment.layout.edges
    base, jacobian = experiment.entry_map(np.zeros(len(is_held)))
    source = np.concatenate([edges.source, layout.innovations.source, layout.offsets.source])
    entry, coordinate = jacobian[source].nonzero()
    is_fixed = base[source] != 0
    found = []
    for h in np.setdiff1d(edges.columns, experiment.positions):
        scaled = _scaled_with(h, layout, is_fixed[: len(edges.source)])
        power = _powers(scaled, layout)
        marker = np.flatnonzero(is_fixed & (power != 0))
        if scaled[experiment.positions].any() or len(marker) != 1 or power[marker[0]] != -1 or marker[0] in entry:
            continue
        powers = np.zeros(len(is_held), dtype=int)
        powers[coordinate] = power[entry]
        loadings = coordinate[np.isin(entry, np.flatnonzero(edges.columns == h))]
        keeps_ties = (powers[coordinate] == power[entry]).all() and not powers[is_held].any()
        if keeps_ties and len(loadings) and edges.columns[marker[0]] == h:
            found.append((loadings, powers))
    return found


def _scaled_with(h: int, layout: MatrixLayout, is_fixed: np.ndarray) -> np.ndarray:
    """A variable, and those whose marker it is."""
    scaled = np.arange(layout.size) == h
    rows, columns = layout.edges.rows[is_fixed], layout.edges.columns[is_fixed]
    while (joining := scaled[rows] & ~scaled[columns]).any():
        scaled[columns[joining]] = True
    return scaled


def _powers(scaled: np.ndarray, layout: MatrixLayout) -> np.ndarray:
    """The power of c by which each edge, noise and offset changes when these variables are multiplied by c."""
    inside = scaled.astype(int)
    edges, noise = layout.edges, layout.innovations
    of_edges, of_noise = inside[edges.rows] - inside[edges.columns], inside[noise.rows] + inside[noise.columns]
    return np.concatenate([of_edges, of_noise, inside[layout.offsets.rows]])


class MarkerReparametrisation(Likelihood):
    """The likelihood in the coordinates φ that the model would have with other markers. `start` is φ at `theta`.

    Each new marker is fixed at its typical size, and its place in φ goes to the loading of the old one. Rescaling a
    variable keeps every covariance semidefinite, so φ has the same constraints as θ.
    """

    def __init__(self, likelihood: Likelihood, markers: Markers, choice: np.ndarray, theta: np.ndarray) -> None:
        super().__init__(likelihood.model, likelihood.data, likelihood.penalty)
        self._places = places = choice[choice != ORIGINAL]
        self._powers = markers.powers[:, choice != ORIGINAL]
        self._fixed = np.copysign(markers.unit[places], theta[places])
        old = np.exp(np.linalg.solve(self._powers[places], np.log(theta[places] / self._fixed)))
        self.start = theta / (old**self._powers).prod(axis=1)
        self.start[places] = old
        self.unit = markers.unit.copy()
        self.unit[places] = 1

    def theta(self, phi: np.ndarray) -> np.ndarray:
        theta = phi.copy()
        theta[self._places] = self._fixed
        return theta * self._factors(phi)

    def at(self, theta: np.ndarray) -> LikelihoodAtPoint | None:
        phi = theta
        with np.errstate(all="ignore"):
            point = super().at(self.theta(phi))
            if point is None:
                return None
            jacobian = np.diag(self._factors(phi))
            jacobian[:, self._places] = point.theta[:, None] * self._powers / phi[self._places]
        return LikelihoodAtPoint(phi, [_ByChainRule(point, jacobian, self._places)], self.n_terms)

    def _factors(self, phi: np.ndarray) -> np.ndarray:
        return (phi[self._places] ** self._powers).prod(axis=1)


class _ByChainRule(ExperimentAtPoint):
    def __init__(self, point: LikelihoodAtPoint, jacobian: np.ndarray, places: np.ndarray) -> None:
        self._point = point
        self._jacobian = jacobian
        self._places = places
        self.loglik = point.loglik
        self.condition = point.condition

    def gradient(self) -> np.ndarray:
        return self._point.gradient @ self._jacobian

    def scoring_information(self) -> Information:
        matrix, reference_diagonal = self._point.scoring_information
        matrix = self._jacobian.T @ matrix @ self._jacobian
        reference_diagonal = reference_diagonal * self._jacobian.diagonal() ** 2
        reference_diagonal[self._places] = abs(matrix.diagonal()[self._places])
        return Information(matrix, reference_diagonal)


class MarkerSwitching:
    """Fisher scoring that changes markers wherever the present ones have become weak."""

    def __init__(self, likelihood: Likelihood, unit: np.ndarray) -> None:
        self._likelihood = likelihood
        self._unit = unit

    @cached_property
    def _markers(self) -> Markers:
        return Markers(self._likelihood.model, self._unit)

    def resume(
        self,
        fit: LocalFit,
        max_iterations: int,
        interrupt: Interrupt = lambda fit: False,
    ) -> None:
        """As `FisherScoring.resume`."""
        scoring = FisherScoring(self._likelihood, self._unit, max_iterations)

        def has_weak_marker(fit: LocalFit) -> bool:
            return fit.iterations >= _EASY_ITERATIONS and self._would_switch(self._markers.original, fit.point.theta)

        scoring.resume(fit, lambda fit: interrupt(fit) or has_weak_marker(fit))
        if fit.status is not Status.INTERRUPTED or interrupt(fit):
            return
        choice = self._markers.original
        for switches_left in reversed(range(_MOST_SWITCHES)):
            choice = self._markers.choose(fit.point.theta, choice)
            self._resume_with(fit, choice, max_iterations, may_switch=switches_left > 0)
            if fit.status is not Status.INTERRUPTED:
                break
        if fit.status in (Status.CONVERGED, Status.INTERRUPTED):
            scoring.resume(fit)  # for the verdict and the boundary in the user's coordinates

    def _resume_with(self, fit: LocalFit, choice: np.ndarray, max_iterations: int, may_switch: bool) -> None:
        before = fit.point
        other = MarkerReparametrisation(self._likelihood, self._markers, choice, before.theta)
        if (point := other.at(other.start)) is not None:
            fit.point = point
            FisherScoring(other, other.unit, max_iterations).resume(
                fit, lambda fit: may_switch and self._would_switch(choice, other.theta(fit.point.theta))
            )
            fit.point = self._likelihood.at(other.theta(fit.point.theta)) or before

    def _would_switch(self, choice: np.ndarray, theta: np.ndarray) -> bool:
        return not np.array_equal(self._markers.choose(theta, choice), choice)
