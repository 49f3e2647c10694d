"""Which covariances of a network are nonsingular, so that a formula may invert them.

A formula has symbolic sizes, but a rank depends on the sizes. Where the form of the noises does not settle it, the rank
is computed in floats, at the sizes that the network was built with and at generic values.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property

from gbn_sym._core.backends.linalg import well_conditioned
from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.floats import generic_value, probe
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.model.structure import Structure
from gbn_sym._numeric.queries.cut_law import CutLaw
from gbn_sym._numeric.queries.dense_law import DenseLaw

_LEAST_SHARE = 1e-12  # a noise is singular if one of its variables keeps less of its variance given the others
_SHRINKAGES = (1.0, 1e-1, 1e-3)  # generic correlations can be too strong to be admissible, so weaker ones are tried


class RankOracle:
    """Answers questions about the generic ranks of one network's covariances."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._noisy: dict[str, bool] = {}

    def is_noisy(self, names: Collection[str]) -> bool:
        """Whether each node has noise of its own. Then their covariance is nonsingular at all sizes."""
        for name in set(names) - self._noisy.keys():
            self._noisy[name] = self._has_own_noise(name)
        return all(self._noisy[name] for name in names)

    def _has_own_noise(self, name: str) -> bool:
        for pair, correlation in self._structure.correlations.items():
            if name in pair and not isinstance(correlation, Param):
                return False  # a correlation that is not free could be perfect
        noise = self._structure.nodes[name].noise
        return isinstance(noise, Param) or well_conditioned(probe(noise), _LEAST_SHARE)

    def is_nonsingular(self, names: Sequence[str], given: Collection[str]) -> bool:
        """Whether the covariance of these nodes is nonsingular in the graph that is cut at the given ones."""
        if self.is_noisy(names) or self.law is None:
            return True
        coordinates = self._structure.select(names)
        return len(CutLaw(self.law, self._structure.select(given))._undetermined(coordinates, [])) == len(coordinates)

    @cached_property
    def law(self) -> DenseLaw | None:
        """The law at generic admissible values, or None if none are found.

        The free parameters of the correlations are shrunk first, and then all free parameters.
        """
        params = self._structure.params
        in_correlations = {p.name for x in self._structure.correlations.values() for p in x.params}
        for shrunk in (in_correlations, params):
            for scale in _SHRINKAGES:
                factors = {name: scale if name in shrunk and p.kind == "free" else 1 for name, p in params.items()}
                with suppress(ModelError):
                    return DenseLaw(self._structure, {n: factors[n] * generic_value(p) for n, p in params.items()})
        return None
