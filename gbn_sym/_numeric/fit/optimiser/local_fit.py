"""The result of maximising from one start, and why it stopped."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto

from gbn_sym._numeric.likelihood.state import State

from .constrained_step import Boundary

_SAME_LOGLIK = 1e-4  # two converged fits of one maximum differ by less, and no test could tell such fits apart
_MOST_ROUNDING = 0.05  # however ill-conditioned two fits are, a larger difference counts as real


class Status(Enum):
    CONVERGED = auto()
    INTERRUPTED = auto()  # by the caller, who may resume it
    TOO_SLOW = auto()
    OUT_OF_ITERATIONS = auto()
    UNBOUNDED = auto()
    STALLED = auto()
    GRADIENT_NOT_FINITE = auto()
    SINGULAR_COVARIANCE = auto()  # of the observed variables
    SINGULAR_NOISE = auto()


@dataclass
class LocalFit:
    state: State
    status: Status = Status.CONVERGED
    history: list[float] = field(default_factory=list)  # the log-likelihood at the start and after each step
    boundary: Boundary | None = None
    evaluations: int = 1  # of the likelihood, which is how work is counted

    def __post_init__(self) -> None:
        self.history = self.history or [self.state.loglik]

    @property
    def loglik(self) -> float:
        return self.state.loglik

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    def ties_with(self, other: LocalFit) -> bool:
        """Whether the two log-likelihoods are equal, as far as convergence and rounding can tell."""
        rounding = min(self.state.rounding, other.state.rounding, _MOST_ROUNDING)
        return abs(self.loglik - other.loglik) <= _SAME_LOGLIK + rounding


def grouped_by_loglik(fits: Iterable[LocalFit]) -> list[list[LocalFit]]:
    """Fits in groups of equal log-likelihood, the highest group first. Each keeps the order in which they came."""
    groups: list[list[LocalFit]] = []
    for fit in fits:
        same = next((group for group in groups if fit.ties_with(group[0])), None)
        if same is None:
            groups.append([fit])
        else:
            same.append(fit)
    return sorted(groups, key=lambda group: -group[0].loglik)
