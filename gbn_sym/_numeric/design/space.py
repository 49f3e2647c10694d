"""The parameters that a continuous design moves, and their power constraints."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import cast

import autograd.numpy as anp
import numpy as np

from gbn_sym._core.backends.batched import Draws
from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.model.structure import Structure

from ..queries.batch_law import BatchLaw
from ..queries.numeric_law import NumericLaw

_RIDGE = 1e-9  # keeps a designed covariance off singularity, where derivatives lose their digits


class Space:
    """The designed parameters as a vector x. A covariance is given by a square root, so it stays semidefinite."""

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
        if angles := [name for name in self.budgets if self.by_name and name in structure.angles]:
            raise ModelError(f"power names {angles[0]!r}, but that is an angle, which uses none")
        for name in self.budgets.keys() - self.designed if self.by_name and structure.inputs else ():
            upstream = structure.ancestors(node for node, _ in structure.select(name))
            if inputs := [node for node, _ in structure.inputs if node in upstream]:
                raise ModelError(f"the power of {name!r} depends on the input {inputs[0]!r}; set that with net.do")
        self.unit = np.where(self.is_angle, 1, math.sqrt(min(self.budgets.values(), default=1.0)))

    def values(self, x: np.ndarray) -> dict[str, object]:
        found = self.roots.matrices(self.unit * x)
        for name, param in self.designed.items():
            if param.kind != "free":
                root = found[name] * np.eye(param.rows) if param.kind == "diagonal" else found[name]
                gram = anp.dot(root, anp.conj(root.T))
                found[name] = (1 - _RIDGE) * gram + _RIDGE * anp.trace(gram) / param.rows * np.eye(param.rows)
        return {**self.given, **found}

    def law(self, x: np.ndarray) -> NumericLaw:
        """With draws, it is a `BatchLaw`, which only the user's own objective gets."""
        if self.drawn:
            return cast(NumericLaw, BatchLaw._of(self.structure, self.values(x)))
        return NumericLaw(self.structure, self.values(x))

    def used(self, x: np.ndarray, name: str) -> float:
        if not self.by_name:
            return anp.sum((self.unit * x * ~self.is_angle) ** 2)
        if name in self.designed:
            return anp.sum((self.unit * x)[self.roots.spans[name]] ** 2)
        law = self.law(x)
        mean = law.mean(name)
        return anp.mean(law.mse(name) + anp.sum(anp.real(mean * anp.conj(mean)), axis=-1)) + 0 * x[0]

    def spare(self, x: np.ndarray, name: str) -> float:
        return 1 - self.used(x, name) / self.budgets[name]

    def is_feasible(self, x: np.ndarray) -> bool:
        return all(self.spare(x, name) >= 0 for name in self.budgets)

    def within_budget(self, x: np.ndarray) -> np.ndarray:
        """x with all but its angles scaled down just enough; or x itself if no scale is enough."""

        def scaled(factor: float) -> np.ndarray:
            return np.where(self.is_angle, x, factor * x)

        if self.is_feasible(x) or not self.is_feasible(scaled(1e-6)):
            return x
        low, high = 1e-6, 1.0
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if self.is_feasible(scaled(middle)) else (low, middle)
        return scaled(low)

    def start(self, rng: np.random.Generator) -> np.ndarray:
        x = rng.standard_normal(self.roots.size)
        if self.budgets and not self.is_angle.all():
            x /= np.linalg.norm(x[~self.is_angle])
        x[self.is_angle] = rng.uniform(-math.pi, math.pi, self.is_angle.sum())
        return self.within_budget(x)
