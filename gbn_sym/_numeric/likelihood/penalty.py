"""A user's penalty, which a fit subtracts from the log-likelihood."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from autograd import jacobian, make_vjp
from autograd.tracer import getval, isbox

from gbn_sym._core.errors import ModelError, SingularError

from ..queries.objective import scalar_of
from .information import Information
from .likelihood import CompiledModel

LawAt = Callable[[Mapping[str, np.ndarray]], object]


class Penalty:
    """A user's `function` of the law, as a function of θ. `law_at` makes that law from the parameters' matrices."""

    def __init__(self, function: Callable[..., float], law_at: LawAt, model: CompiledModel) -> None:
        if not callable(function):
            raise ModelError(f"penalty must be a function of the law, not {type(function).__name__}")
        self._function, self._law_at, self.model = function, law_at, model

    def law(self, user_theta: np.ndarray) -> object:
        return self._law_at(self.model.coordinates.matrices(user_theta))

    def value(self, user_theta: np.ndarray) -> float:
        return scalar_of(self._function, self.law(user_theta), "penalty", isbox(user_theta))

    def at(self, theta: np.ndarray) -> PenaltyAtPoint | None:
        """The penalty at θ, or None if there is no law there or the penalty is not finite."""
        user_theta, user_jacobian = self.model.to_user(theta)
        try:
            self.law(user_theta)
        except ModelError:
            return None
        try:
            value = float(getval(self.value(user_theta)))
        except SingularError:
            return None
        return PenaltyAtPoint(self, user_theta, user_jacobian, value) if np.isfinite(value) else None


class PenaltyAtPoint:
    """The penalty at one θ. `user_jacobian` is the Jacobian of the user's coordinates in θ, or None for the
    identity.
    """

    def __init__(
        self, penalty: Penalty, user_theta: np.ndarray, user_jacobian: np.ndarray | None, value: float
    ) -> None:
        self._penalty, self._user, self._slope, self.value = penalty, user_theta, user_jacobian, value

    def _gradient(self, user_theta: np.ndarray) -> np.ndarray:
        return make_vjp(self._penalty.value)(user_theta)[0](1.0) + 0 * user_theta

    @cached_property
    def gradient(self) -> np.ndarray:
        gradient = self._gradient(self._user)
        return gradient if self._slope is None else gradient @ self._slope

    @cached_property
    def curvature(self) -> Information:
        """The positive semidefinite part of the penalty's Hessian, which acts as the information of a prior."""
        hessian = np.nan_to_num(jacobian(self._gradient)(self._user), posinf=0, neginf=0)
        hessian = hessian if self._slope is None else self._slope.T @ hessian @ self._slope
        scale = np.sqrt(np.where(hessian.diagonal(), abs(hessian.diagonal()), 1))
        values, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
        root = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        return Information(root @ root.T, (root**2).sum(axis=1))
