"""The likelihood at one point."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Protocol

import numpy as np

from .factorisation import Factorisation
from .information import Information, total
from .part import Evaluation


class PenaltyTerm(Protocol):
    """A penalty at one θ."""

    value: float

    @property
    def gradient(self) -> np.ndarray: ...

    @property
    def curvature(self) -> Information: ...


class State:
    """The likelihood at one θ. Derivatives are computed when first asked for."""

    def __init__(
        self,
        theta: np.ndarray,
        evaluations: list[Evaluation],
        terms: float,
        stand_ins: float = 0.0,
        penalty: PenaltyTerm | None = None,
    ) -> None:
        """With a `penalty`, the value and all its derivatives are those of the penalised likelihood."""
        self.penalty = penalty
        self.theta = theta
        self.terms = terms
        self.evaluations = evaluations
        self.loglik = (
            sum(evaluation.loglik for evaluation in evaluations) - stand_ins - (penalty.value if penalty else 0)
        )
        self.condition = max(evaluation.condition for evaluation in evaluations)
        self.rounding = 1e-13 * abs(self.loglik) + terms * (1e-11 + 1e-15 * self.condition)  # of the log-likelihood
        self.observed: np.ndarray | None = None  # kept here by `Likelihood.observed`

    @cached_property
    def gradient(self) -> np.ndarray:
        first, *rest = [evaluation.gradient() for evaluation in self.evaluations]
        return sum(rest, first - self.penalty.gradient if self.penalty else first)

    @cached_property
    def metric(self) -> Information:
        return self._total(evaluation.metric() for evaluation in self.evaluations)

    @cached_property
    def expected(self) -> Information:
        """The metric is that already, or stands for it, except on the dense route with several patterns."""
        if not any(evaluation.has_better_information for evaluation in self.evaluations):
            return self.metric
        return self._total(evaluation.expected() for evaluation in self.evaluations)

    def _total(self, terms: Iterable[Information]) -> Information:
        return total([*terms, self.penalty.curvature] if self.penalty else terms)

    @cached_property
    def factorisation(self) -> Factorisation:
        """Of the expected information."""
        return Factorisation(self.expected)
