"""A user's penalty, which a fit takes from the log-likelihood."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from autograd import jacobian, make_vjp
from autograd.tracer import getval, isbox

from gbn_sym._core.errors import ModelError, SingularError

from ..queries.objective import scalar_of
from .compiled import Compiled
from .information import Information

LawAt = Callable[[Mapping[str, np.ndarray]], object]


class Penalty:
    """`law_at` makes what the user's `function` takes, from the parameters' matrices."""

    def __init__(self, function: Callable[..., float], law_at: LawAt, model: Compiled) -> None:
        if not callable(function):
            raise ModelError(f"penalty must be a function of the law, not {type(function).__name__}")
        self._function, self._law_at, self.model = function, law_at, model

    def law(self, user: np.ndarray) -> object:
        return self._law_at(self.model.coordinates.matrices(user))

    def value(self, user: np.ndarray) -> float:
        return scalar_of(self._function, self.law(user), "penalty", isbox(user))

    def at(self, theta: np.ndarray) -> PenaltyAt | None:
        """None where there is no law, or the penalty is not finite."""
        user, slope = self.model.to_user(theta)
        try:
            self.law(user)
        except ModelError:
            return None
        try:
            value = float(getval(self.value(user)))
        except SingularError:
            return None
        return PenaltyAt(self, user, slope, value) if np.isfinite(value) else None


class PenaltyAt:
    """`slope` is the Jacobian of the user's coordinates in θ, unless that is the identity."""

    def __init__(self, penalty: Penalty, user: np.ndarray, slope: np.ndarray | None, value: float) -> None:
        self._penalty, self._user, self._slope, self.value = penalty, user, slope, value

    def _gradient(self, user: np.ndarray) -> np.ndarray:
        return make_vjp(self._penalty.value)(user)[0](1.0) + 0 * user

    @cached_property
    def gradient(self) -> np.ndarray:
        gradient = self._gradient(self._user)
        return gradient if self._slope is None else gradient @ self._slope

    @cached_property
    def curvature(self) -> Information:
        """The positive part of its Hessian, which is the information of a prior."""
        hessian = np.nan_to_num(jacobian(self._gradient)(self._user), posinf=0, neginf=0)
        hessian = hessian if self._slope is None else self._slope.T @ hessian @ self._slope
        scale = np.sqrt(np.where(hessian.diagonal(), abs(hessian.diagonal()), 1))
        values, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
        root = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        return Information(root @ root.T, (root**2).sum(axis=1))
