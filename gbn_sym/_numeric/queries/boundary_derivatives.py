"""Derivatives of the queries on the boundary of the admissible set, where a covariance is singular.

`DenseLaw` finds a value by dropping the variables that others determine. That gives the right derivative only if
they stay determined as the parameters move. Also, a variance that is merely tiny causes huge terms that cancel in
the derivative. So a query that autograd traces first removes what it can exactly: it cuts the edges out of the given
variables, and drops those that are then independent of its target. If the covariance of the remaining ones has a
higher rank at other parameter values, the query has in general no derivative, and it is refused.

For example, let y = b x + noise, and let x have the variance s = 0. In the cut graph, y is its noise alone, so the
variance of y given x has the derivative 0 in s, which is right. Dropping x as a constant would give b^2 instead.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import product

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox

from gbn_sym._core.errors import ModelError, SingularError, listing
from gbn_sym._core.expressions.floats import generic_value
from gbn_sym._core.inference.arguments import Variables
from gbn_sym._core.model.structure import Structure

from ..parametrisation.covariance import selector
from .cut_law import CutLaw
from .dense_law import DenseLaw

INFINITE = "the information is infinite here, so it has no derivative"
# The steps to other parameter values, in the order tried. Each is a share of a parameter's largest entry, with a floor
# under that entry. Large steps show a rank most clearly, but may leave the admissible set.
_STEPS = ((1, 1), (1, 0), (1e-2, 0), (1e-4, 0))
_NEARBY_LAWS = 2  # a second one guards against a rank that is low by chance at the first


class Neighbourhood:
    """Laws without autograd's trace, at some traced parameter values and near them."""

    def __init__(self, structure: Structure, values: Mapping[str, np.ndarray]) -> None:
        self._structure = structure
        self._values = values

    @cached_property
    def centre(self) -> DenseLaw:
        """The law at the values themselves."""
        return DenseLaw(self._structure, {name: getval(x) for name, x in self._values.items()})

    @cached_property
    def nearby(self) -> list[DenseLaw]:
        """Laws at other admissible values of the traced parameters, which show the generic rank of a covariance."""
        laws: list[DenseLaw] = []
        for values in self._perturbed_values():
            try:
                laws.append(DenseLaw(self._structure, values))
            except ModelError:
                continue
            if len(laws) == _NEARBY_LAWS:
                break
        return laws

    def _perturbed_values(self) -> Iterator[Mapping[str, np.ndarray]]:
        for (share, floor), sign in product(_STEPS, (1, -1)):
            values = dict(self.centre._values)
            for name, param in self._structure.params.items():
                if isbox(self._values[name]):
                    step = share * (max(abs(values[name]).max(), floor) or 1) * generic_value(param)
                    values[name] = values[name] + (sign * step if param.kind == "free" else step)
            yield values

    def require_constant_rank(self, cut: CutLaw, variables: Variables) -> None:
        """Refuse variables whose covariance in the cut graph has a higher rank at the parameter values nearby."""
        kept = cut._undetermined(variables, [])
        if len(kept) == len(variables):
            return
        if not self.nearby:
            raise SingularError("no admissible values were found near these, so there is no derivative")
        for law in self.nearby:
            generic = CutLaw(law, cut.known)._undetermined(variables, [])
            if len(generic) > len(kept):
                names = listing(self._structure.label(c) for c in generic if c not in kept)
                raise SingularError(
                    f"there is no derivative here: {names} is fixed exactly at these values but not nearby; "
                    "differentiate at a covariance that is not singular, or ask about other nodes"
                )


class TracedQueries:
    """The conditional queries of a law whose parameters autograd traces. Each derivative is right, or is refused."""

    def __init__(self, law: DenseLaw, neighbourhood: Neighbourhood) -> None:
        self._law = law
        self._neighbourhood = neighbourhood

    def conditional(self, target: Variables, known: Variables) -> np.ndarray:
        """Return the covariance of the target given `known`."""
        rest, embedding = _unknown_part(target, known)
        if not rest:
            return np.zeros((len(target), len(target))) * self._law._v[0]  # the product keeps the result traced
        cut, relevant = self._pruned(rest, known)
        return anp.dot(anp.dot(embedding, cut._conditional(rest, relevant)), embedding.T)

    def logdet(self, target: Variables, known: Variables) -> float:
        """Return the log-determinant of that covariance."""
        cut, relevant = self._pruned(target, known)
        return cut._logdet(target, relevant)

    def posterior_mean(self, target: Variables, known: Variables, values: np.ndarray) -> np.ndarray:
        """Return the mean of the target, given that the known variables have these values."""
        inputs = {name: getval(value) for name, value in self._law._inputs.items()}
        untraced = self._neighbourhood.centre._at_inputs(inputs)
        untraced._posterior_mean(target, known, getval(values))  # this refuses evidence that is impossible
        place = {variable: i for i, variable in enumerate(known)}
        rest, embedding = _unknown_part(target, known)
        known_part = values[[place.get(c, 0) for c in target]] * np.array([[c in place] for c in target])
        if not rest:
            return known_part + 0 * self._law._v[0]
        cut, relevant = self._pruned(rest, list(place), values[list(place.values())])
        if not relevant:
            return known_part + anp.dot(embedding, cut._means(rest))
        mean = cut._posterior_mean(rest, relevant, values[[place[c] for c in relevant]])
        return known_part + anp.dot(embedding, mean)

    def information(self, value: float, sides: list[Variables], known: Variables) -> float:
        """Attach a derivative to the value of the mutual information of two sides, which was found without a trace.

        The information can be written from either side. The second is tried if the first has no derivative.
        """
        if value == np.inf:
            raise SingularError(INFINITE)
        first, second = sorted(sides, key=lambda side: self._sensitivity(side, known))
        try:
            traced = self._entropy_difference(first, second, known)
        except SingularError:
            traced = self._entropy_difference(second, first, known)
        return value + (traced - getval(traced))

    def _sensitivity(self, side: Variables, known: Variables) -> float:
        """Measure how much a side's log-determinant changes nearby. The less it does, the less has to cancel."""
        laws = [self._neighbourhood.centre, *self._neighbourhood.nearby[:1]]
        if any(law._undetermined(side, known) != side for law in laws):
            return np.inf
        return float(np.ptp([law._logdet(side, law._undetermined(known, [])) for law in laws]))

    def _entropy_difference(self, first: Variables, second: Variables, known: Variables) -> float:
        """Return h(first | known) - h(first | second, known)."""
        cut, relevant = self._pruned(first, known)
        self._neighbourhood.require_constant_rank(cut, relevant + first)
        kept = cut._undetermined(first, relevant)
        if not kept:
            return 0 * anp.real(self._law._v[0])
        if not set(kept).isdisjoint(second):
            raise SingularError(INFINITE)
        return self._law._nats(cut._logdet(kept, relevant) - self.logdet(kept, known + second))

    def _pruned(
        self, target: Variables, known: Variables, values: np.ndarray | None = None
    ) -> tuple[CutLaw, Variables]:
        """Return the law without the edges out of `known`, and those of `known` that are connected to the target."""
        cut = CutLaw(self._law, list(dict.fromkeys(known)), values)
        relevant = cut.connected(target)
        self._neighbourhood.require_constant_rank(cut, relevant)
        return cut, relevant


def _unknown_part(target: Variables, known: Variables) -> tuple[Variables, np.ndarray]:
    """Return the variables of `target` that are not known, and the matrix that puts them back in their places."""
    given = set(known)
    places = np.array([i for i, c in enumerate(target) if c not in given], dtype=int)
    return [target[i] for i in places], selector(len(target), places)
