"""Where one climb ended, and why."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto

from .._likelihood.state import State
from .face import Face

_SAME = 1e-4  # log-likelihoods this close belong to one optimum


class Status(Enum):
    CONVERGED = auto()
    INTERRUPTED = auto()  # to be resumed in other coordinates
    CREEPING = auto()
    OUT_OF_ITERATIONS = auto()
    UNBOUNDED = auto()
    STALLED = auto()
    GRADIENT_NOT_FINITE = auto()
    SINGULAR_COVARIANCE = auto()  # of the observed variables
    SINGULAR_NOISE = auto()


@dataclass
class Outcome:
    state: State
    status: Status = Status.CONVERGED
    history: list[float] = field(default_factory=list)  # the log-likelihood at the start and after each step
    face: Face | None = None
    effort: float = 0.0

    @property
    def boundary(self) -> list[str]:
        return self.face.names if self.face else []

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    def is_level_with(self, other: Outcome) -> bool:
        """Whether the two log-likelihoods are one, as far as convergence and rounding can tell."""
        rounding = min(self.state.rounding, other.state.rounding, 0.05)
        return abs(self.state.loglik - other.state.loglik) <= _SAME + rounding


def levels(outcomes: Iterable[Outcome]) -> list[list[Outcome]]:
    """Outcomes in groups of one log-likelihood, the best group first. Each keeps the order in which they came."""
    groups: list[list[Outcome]] = []
    for outcome in outcomes:
        same = next((g for g in groups if outcome.is_level_with(g[0])), None)
        if same is None:
            groups.append([outcome])
        else:
            same.append(outcome)
    return sorted(groups, key=lambda group: -group[0].state.loglik)
