"""The variables of a continuous design, and their power constraints."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import cast

import autograd.numpy as anp
import numpy as np
from autograd import value_and_grad

from gbn_sym._core.backends.batched import Draws
from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.param import Coordinates, Param
from gbn_sym._core.model.structure import Structure

from ..queries.batch_law import BatchLaw
from ..queries.numeric_law import NumericLaw

_RIDGE = 1e-9  # keeps a designed covariance off singularity, where derivatives lose their digits
_LEAST_SCALE = 1e-6  # if a point is over budget even at this scale, scaling cannot make it feasible
_BISECTIONS = 50  # enough to find a scale to about the precision of a float


class DesignSpace:
    """The parameters that are being designed, as a real vector x.

    A covariance is represented by a square root, so it stays semidefinite. x is measured in units of the square root of
    the smallest budget, so that a point that uses that budget has a length of about 1.

    Attributes:
        designed: Those parameters, by name.
        roots: The positions in x of each parameter, or of its square root.
        drawn: The names of the parameters that have a batch of draws in place of one value.
        budgets: The power that is allowed, by the name of a parameter or a node if `by_name`, and else as "total".
        is_angle: Which entries of x are phases. They use no power and are never rescaled.
    """

    def __init__(
        self,
        structure: Structure,
        given: Mapping[str, object],
        over: list[str],
        power: float | Mapping[str, float] | None,
    ) -> None:
        self.structure = structure
        self.given = given
        self.drawn = {name for name, value in given.items() if isinstance(value, Draws)}
        self.by_name = isinstance(power, Mapping)
        self.designed = {name: structure.params[name] for name in over}
        self.roots = Coordinates(
            Param(n, p.rows if p.kind == "diagonal" else p.size, complex=p.complex) for n, p in self.designed.items()
        )
        self.budgets: dict[str, float] = {}
        if isinstance(power, Mapping):
            self.budgets.update(power)
        elif power is not None:
            self.budgets["total"] = power
        if not all(isinstance(x, int | float | np.number) and 0 < x < math.inf for x in self.budgets.values()):
            raise ModelError(f"a power budget must be a positive number, not {power!r}")
        self.is_angle = np.zeros(self.roots.size, dtype=bool)
        self.is_angle[self.roots.select([name for name in over if name in structure.angles])] = True
        if self.by_name:
            self._check_budget_names()
        self.unit = np.where(self.is_angle, 1, math.sqrt(min(self.budgets.values(), default=1.0)))
        self._last: tuple[bytes, np.ndarray, np.ndarray] | None = None  # a search asks about one x several times

    def _check_budget_names(self) -> None:
        """Refuse a budget on an angle, or on a node whose power depends on an input."""
        structure = self.structure
        if angles := [name for name in self.budgets if name in structure.angles]:
            raise ModelError(f"power names {angles[0]!r}, but that is an angle, which uses none")
        if not structure.inputs:
            return
        for name in self.budgets.keys() - self.designed:
            ancestors = structure.ancestors(node for node, _ in structure.select(name))
            if inputs := [node for node, _ in structure.inputs if node in ancestors]:
                raise ModelError(f"the power of {name!r} depends on the input {inputs[0]!r}; set that with net.do")

    def values(self, x: np.ndarray) -> dict[str, object]:
        """Return the value of every parameter at x."""
        matrices = self.roots.matrices(self.unit * x)
        for name, param in self.designed.items():
            if param.kind != "free":
                root = matrices[name] * np.eye(param.rows) if param.kind == "diagonal" else matrices[name]
                gram = anp.dot(root, anp.conj(root.T))
                matrices[name] = (1 - _RIDGE) * gram + _RIDGE * anp.trace(gram) / param.rows * np.eye(param.rows)
        return {**self.given, **matrices}

    def law(self, x: np.ndarray) -> NumericLaw:
        """Return the law at x. With draws it is a `BatchLaw`, which only a user's own objective receives."""
        if self.drawn:
            return cast(NumericLaw, BatchLaw._of(self.structure, self.values(x)))
        return NumericLaw(self.structure, self.values(x))

    def power_used(self, x: np.ndarray, name: str) -> float:
        """Return the power that counts against one budget.

        That of a parameter is its squared norm, or the trace of a covariance. That of a node is its mean square.
        """
        if not self.by_name:
            return anp.sum((self.unit * x * ~self.is_angle) ** 2)
        if name in self.designed:
            return anp.sum((self.unit * x)[self.roots.spans[name]] ** 2)
        law = self.law(x)
        mean = law.mean(name)
        return anp.mean(law.mse(name) + anp.sum(anp.real(mean * anp.conj(mean)), axis=-1)) + 0 * x[0]

    def slack(self, x: np.ndarray, name: str) -> float:
        """Return the share of a budget that is unused, which is negative if it is exceeded."""
        return 1 - self.power_used(x, name) / self.budgets[name]

    def constraints(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the slack of each budget, and a matrix whose rows are their gradients."""
        if self._last is None or self._last[0] != x.tobytes():
            slack, normals = np.zeros(len(self.budgets)), np.zeros((len(self.budgets), len(x)))
            for k, name in enumerate(self.budgets):
                slack[k], normals[k] = value_and_grad(self.slack)(x, name)
            self._last = x.tobytes(), slack, normals
        return self._last[1:]

    def is_feasible(self, x: np.ndarray) -> bool:
        return all(self.slack(x, name) >= 0 for name in self.budgets)

    def within_budget(self, x: np.ndarray) -> np.ndarray:
        """Scale x down, apart from its angles, just enough to be feasible. Return x itself if no scale is enough."""

        def scaled(factor: float) -> np.ndarray:
            return np.where(self.is_angle, x, factor * x)

        if self.is_feasible(x) or not self.is_feasible(scaled(_LEAST_SCALE)):
            return x
        low, high = _LEAST_SCALE, 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if self.is_feasible(scaled(middle)):
                low = middle
            else:
                high = middle
        return scaled(low)

    def start(self, rng: np.random.Generator) -> np.ndarray:
        """Draw a start point, with a uniform direction and uniform angles."""
        x = rng.standard_normal(self.roots.size)
        if self.budgets and not self.is_angle.all():
            x /= np.linalg.norm(x[~self.is_angle])
        x[self.is_angle] = rng.uniform(-math.pi, math.pi, self.is_angle.sum())
        return self.within_budget(x)
