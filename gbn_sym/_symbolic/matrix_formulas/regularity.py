"""Which covariances of a network are nonsingular, for the choice between formulas."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import cached_property

from gbn_sym._core.backends.linalg import well_conditioned
from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.expressions.probe import probe, unremarkable
from gbn_sym._core.model.structure import Structure
from gbn_sym._numeric.parametrisation.values import NUMERIC
from gbn_sym._numeric.queries.cut_law import CutLaw
from gbn_sym._numeric.queries.dense_law import DenseLaw


class Regularity:
    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._noisy: dict[str, bool] = {}

    def is_noisy(self, names: Collection[str]) -> bool:
        """Whether each node has noise of its own. Then their covariance is nonsingular in every dimension."""
        for name in set(names) - self._noisy.keys():
            noise = self._structure.nodes[name].noise
            is_tied = any(name in pair and not isinstance(x, Param) for pair, x in self._structure.correlations.items())
            self._noisy[name] = not is_tied and (isinstance(noise, Param) or well_conditioned(probe(noise), 1e-12))
        return all(self._noisy[name] for name in names)

    def is_regular(self, names: Sequence[str], given: Collection[str]) -> bool:
        """In the graph that is cut at the given nodes, at the network's own sizes and ordinary values."""
        if self.is_noisy(names) or self.law is None:
            return True
        coordinates = self._structure.select(names)
        return len(CutLaw(self.law, self._structure.select(given))._free(coordinates, [])) == len(coordinates)

    @cached_property
    def law(self) -> DenseLaw | None:
        """None if no admissible values are found."""
        params = self._structure.params
        small = {p.name for x in self._structure.correlations.values() for p in x.params}
        for shrunk in (small, params):
            for scale in (1.0, 1e-1, 1e-3):
                shares = {name: scale if name in shrunk and p.kind == "free" else 1 for name, p in params.items()}
                with suppress(ModelError):
                    return DenseLaw(
                        self._structure, NUMERIC, {n: shares[n] * unremarkable(p) for n, p in params.items()}
                    )
        return None
