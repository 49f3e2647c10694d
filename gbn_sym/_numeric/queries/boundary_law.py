"""Derivatives of the queries where a covariance is singular.

A value is found by dropping the variables that others determine. That gives the right derivative only if they stay
determined as the parameters move. A variance that is merely tiny makes huge terms that cancel in the derivative.
So a traced query first takes out what it can exactly: it cuts the edges out of
the given variables, and forgets those that are then independent of its target. If what is left to condition on
gains rank nearby, the query has in general no derivative, and it is refused.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import product

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox

from gbn_sym._core.errors import ModelError, SingularError, listing
from gbn_sym._core.expressions.probe import unremarkable
from gbn_sym._core.inference.block_operations import Variables
from gbn_sym._core.model.structure import Nodes

from ..parametrisation.covariance import selector
from .cut_law import CutLaw
from .dense_law import DenseLaw

INFINITE = "the information is infinite here, so it has no derivative"


class BoundaryLaw(DenseLaw):
    """The dense law, with derivatives that are right on the boundary of the admissible set or else refused."""

    def mutual_information(self, a: Nodes, b: Nodes, given: Nodes | None = None) -> float:
        known = self._known(given)
        sides = [[c for c in self._random(side) if c not in set(known)] for side in (a, b)]
        if not isbox(self._v) or not all(sides):
            return super().mutual_information(a, b, given)
        value = self._plain.mutual_information(a, b, given)
        if value == np.inf:
            raise SingularError(INFINITE)
        sides.sort(key=lambda side: self._fragility(side, known))
        try:
            traced = self._traced_information(sides[0], sides[1], known)
        except SingularError:
            traced = self._traced_information(sides[1], sides[0], known)
        return value + (traced - getval(traced))

    mutual_information.__doc__ = DenseLaw.mutual_information.__doc__

    def _fragility(self, side: Variables, known: Variables) -> float:
        """How far a side's log-determinant moves with the parameters. The steadier side has less to cancel."""
        laws = [self._plain, *self._neighbours[:1]]
        if any(law._free(side, known) != side for law in laws):
            return np.inf
        return float(np.ptp([law._logdet(side, law._free(known, [])) for law in laws]))

    def _traced_information(self, first: Variables, second: Variables, known: Variables) -> float:
        law, relevant = self._screened(first, known)
        self._require_steady(law, relevant + first)
        free = law._free(first, relevant)
        if not free:
            return 0 * anp.real(self._v[0])
        if not set(free).isdisjoint(second):
            raise SingularError(INFINITE)
        return self._nats(law._logdet(free, relevant) - self._logdet(free, known + second))

    def _logdet(self, target: Variables, known: Variables) -> float:
        if not self._needs_care(known):
            return super()._logdet(target, known)
        law, relevant = self._screened(target, known)
        return law._logdet(target, relevant)

    def _conditional(self, target: Variables, known: Variables) -> np.ndarray:
        if not self._needs_care(known):
            return super()._conditional(target, known)
        rest, spread = _unknown_part(target, known)
        if not rest:
            return np.zeros((len(target), len(target))) * self._v[0]
        law, relevant = self._screened(rest, known)
        return anp.dot(anp.dot(spread, law._conditional(rest, relevant)), spread.T)

    def _posterior_mean(self, target: Variables, known: Variables, values: np.ndarray) -> np.ndarray:
        if not self._needs_care(known):
            return super()._posterior_mean(target, known, values)
        plain = self._plain._at_inputs({name: getval(value) for name, value in self._inputs.items()})
        plain._posterior_mean(target, known, getval(values))  # refuses evidence that is impossible
        place = {coordinate: i for i, coordinate in enumerate(known)}
        rest, spread = _unknown_part(target, known)
        repeated = values[[place.get(c, 0) for c in target]] * np.array([[c in place] for c in target])
        if not rest:
            return repeated + 0 * self._v[0]
        law, relevant = self._screened(rest, list(place), values[list(place.values())])
        if not relevant:
            return repeated + anp.dot(spread, law._means(rest))
        return repeated + anp.dot(spread, law._posterior_mean(rest, relevant, values[[place[c] for c in relevant]]))

    def _needs_care(self, known: Variables) -> bool:
        return isbox(self._v) and bool(known)

    def _screened(
        self, target: Variables, known: Variables, values: np.ndarray | None = None
    ) -> tuple[CutLaw, Variables]:
        """The law without the edges out of `known`, and those of `known` that still bear on `target`."""
        known = list(dict.fromkeys(known))
        law = CutLaw(self, known, values)
        relevant = law.connected(target)
        self._require_steady(law, relevant)
        return law, relevant

    def _require_steady(self, cut: CutLaw, coordinates: Variables) -> None:
        """Refuse coordinates whose covariance in `cut` has a higher rank at the parameter values nearby."""
        kept = cut._free(coordinates, [])
        if len(kept) == len(coordinates):
            return
        if not self._neighbours:
            raise SingularError("no admissible values were found near these, so there is no derivative")
        for neighbour in self._neighbours:
            usual = CutLaw(neighbour, cut.known)._free(coordinates, [])
            if len(usual) > len(kept):
                names = listing(self._structure.label(c) for c in usual if c not in kept)
                raise SingularError(
                    f"there is no derivative here: {names} is fixed exactly at these values but not nearby; "
                    "differentiate at a covariance that is not singular, or ask about other nodes"
                )

    @cached_property
    def _plain(self) -> DenseLaw:
        return DenseLaw(self._structure, self._backend, {name: getval(x) for name, x in self._values.items()})

    @cached_property
    def _neighbours(self) -> list[DenseLaw]:
        """Laws at a few other admissible values of the traced parameters, which show the rank that is usual."""
        laws: list[DenseLaw] = []
        for values in self._moved_values():
            try:
                laws.append(DenseLaw(self._structure, self._backend, values))
            except ModelError:
                continue
            if len(laws) == 2:
                break
        return laws

    def _moved_values(self) -> Iterator[Mapping[str, np.ndarray]]:
        for (size, least), sign in product(((1, 1), (1, 0), (1e-2, 0), (1e-4, 0)), (1, -1)):
            values = dict(self._plain._values)
            for name, param in self._structure.params.items():
                if isbox(self._values[name]):
                    step = size * (max(abs(values[name]).max(), least) or 1) * unremarkable(param)
                    values[name] = values[name] + (sign * step if param.kind == "free" else step)
            yield values


def _unknown_part(target: Variables, known: Variables) -> tuple[Variables, np.ndarray]:
    """The coordinates of `target` that are not known, and the matrix that puts them in their places."""
    given = set(known)
    places = np.array([i for i, c in enumerate(target) if c not in given], dtype=int)
    return [target[i] for i in places], selector(len(target), places)
