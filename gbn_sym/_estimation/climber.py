"""One climb from a start, with a change of markers wherever the model's own have become weak."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from .._likelihood.likelihood import Likelihood
from .ascent import Ascent
from .markers import Markers
from .outcome import Outcome, Status
from .remarked import Remarked

_EASY = 8  # steps in which most fits end, and which need no look at the markers
_CHANGES = 12


class Climber:
    def __init__(self, likelihood: Likelihood, unit: np.ndarray) -> None:
        self.likelihood = likelihood
        self.unit = unit

    @cached_property
    def _markers(self) -> Markers:
        return Markers(self.likelihood.model, self.unit)

    def resume(
        self,
        outcome: Outcome,
        max_iterations: int,
        tolerance: float | None = None,
        is_futile: Callable[[np.ndarray], bool] = lambda theta: False,
    ) -> None:
        """Climb on from where the outcome stands. `tolerance` is the decrement to stop at, if not the usual one.

        Where it `is_futile`, the climb is left interrupted.
        """
        plain = Ascent(self.likelihood, self.unit, max_iterations, tolerance)

        def has_weak_marker(theta: np.ndarray) -> bool:
            is_early = tolerance is None and len(outcome.history) <= _EASY
            return not is_early and self._would_change(None, self._markers.own, theta)

        plain.resume(outcome, lambda theta: is_futile(theta) or has_weak_marker(theta))
        if outcome.status is not Status.INTERRUPTED or is_futile(outcome.state.theta):
            return
        choice = self._markers.own
        for change in range(_CHANGES):
            before = outcome.state
            choice = self._markers.choose(before.theta, choice)
            remarked = Remarked(self.likelihood, self._markers, choice, before.theta)
            if (state := remarked.at(remarked.start)) is None:
                break
            outcome.state = state
            interrupt = partial(self._would_change, remarked, choice) if change + 1 < _CHANGES else None
            Ascent(remarked, remarked.unit, max_iterations, tolerance).resume(outcome, interrupt)
            outcome.state = self.likelihood.at(remarked.theta(outcome.state.theta)) or before
            if outcome.status is not Status.INTERRUPTED:
                break
        if outcome.status in (Status.CONVERGED, Status.INTERRUPTED):
            plain.resume(outcome)  # for the verdict and the face in the model's own coordinates

    def _would_change(self, remarked: Remarked | None, choice: np.ndarray, point: np.ndarray) -> bool:
        theta = remarked.theta(point) if remarked else point
        return not np.array_equal(self._markers.choose(theta, choice), choice)
