"""Where one climb ended, and why."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto

from .._likelihood.state import State

SAME = 1e-4  # log-likelihoods this close belong to one optimum


class Status(Enum):
    CONVERGED = auto()
    BLOCKED = auto()  # the boundary keeps stopping the steps, so the barrier takes over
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
    boundary: list[str] = field(default_factory=list)
    surpassed: float = 0.0  # by how much a start that did not converge rose above this optimum

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED


def levels(outcomes: Iterable[Outcome]) -> list[list[Outcome]]:
    """Outcomes in groups of one log-likelihood, the best group first. Each keeps the order in which they came."""
    groups: list[list[Outcome]] = []
    for outcome in outcomes:
        same = next((g for g in groups if abs(outcome.state.loglik - g[0].state.loglik) <= SAME), None)
        if same is None:
            groups.append([outcome])
        else:
            same.append(outcome)
    return sorted(groups, key=lambda group: -group[0].state.loglik)
