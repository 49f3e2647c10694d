"""Conditioning a large network on data without forming its covariance.

A long, narrow network is conditioned by the Kalman filter, and any other by sparse elimination. Both work on real
networks, so a complex one is split into real and imaginary parts. A method returns None if the problem is small or if
neither applies, and the law then uses the dense covariance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TypeAlias

import autograd.numpy as anp
import numpy as np
from autograd.extend import defjvp, defvjp, primitive
from autograd.tracer import getval, isbox

from gbn_sym._core.backends.linalg import hermitian
from gbn_sym._core.data.columns import real_rows
from gbn_sym._core.errors import LimitError, require_dense
from gbn_sym._core.inference.arguments import Variables
from gbn_sym._core.limits import DENSE_BYTES
from gbn_sym._core.model.structure import Slot, Structure

from ..kalman.filter_posterior import FilterPosterior, filter_posterior
from ..kalman.network_stages import NetworkStages, network_stages
from ..parametrisation.layout import MatrixLayout, layout_of
from ..parametrisation.values import entries
from ..sparse.smoother import Posterior, SparseSmoother
from .dense_law import is_traced_twice

Conditioned: TypeAlias = Posterior | FilterPosterior

SPARSE_FROM = 600  # from this many variables on, a sparse method is tried before the dense covariance
SINGULAR_NOISE = (
    "the observed nodes must have a density; and but for loglik, predict and fits of a series, each must have noise "
    "of its own or from its last hidden parent"
)
# Sparse elimination treats an input as an observed node, which needs a variance. Under one this large, the input's
# own density hardly depends on its value, so it cannot swamp the rest of the likelihood.
_INPUT_VARIANCE = 2.0**100
_HESSIAN_COPIES = 40  # for a second derivative, autograd holds about this many copies of the largest dense matrix
_CONDITIONER = Slot["_Conditioner"]("conditioner")
_WITH_RANDOM_INPUTS = Slot[Structure]("joint")


class SparseQueries:
    """The conditional means, covariances and likelihoods of a large network at given parameter values.

    `inputs` always holds the values of the input nodes, with a column for each row of data.
    """

    def __init__(self, structure: Structure, values: Mapping[str, np.ndarray], v: np.ndarray) -> None:
        self._structure = structure
        self._values = values
        self._v = v

    def posterior(
        self, target: Variables, known: Variables, rows: np.ndarray, inputs: Mapping[str, np.ndarray], size: int
    ) -> Conditioned | None:
        """Condition on each row of values of `known`. `size` is that of the dense covariance that this would save."""
        if size < SPARSE_FROM:
            return None
        conditioner = self._conditioner(target, known)
        names = [name for name, k in self._structure.inputs if not k and name in conditioner.layout.start]
        rows = real_rows(np.hstack([rows, *(inputs[name].T for name in names)]))
        posterior = conditioner.run(getval(self._real_entries), rows)
        if posterior is None:
            require_dense(size, conditioner.layout.size, "the covariance", SINGULAR_NOISE)
        return posterior

    def means(self, posterior: Conditioned, target: Variables) -> np.ndarray:
        """Return the target's posterior means, with a column for each row of data."""
        return self._recombined(posterior.means, posterior.layout, target, 1j)

    def variances(self, posterior: Conditioned, target: Variables) -> np.ndarray:
        """Return the target's posterior variances, which are the same for every row."""
        return self._recombined(posterior.variances, posterior.layout, target, 1)

    def covariance(self, target: Variables, known: Variables) -> np.ndarray | None:
        """Return the covariance of the target given `known`."""
        if len(known) < SPARSE_FROM:
            return None
        conditioner = self._conditioner(target, known)
        layout = conditioner.layout
        require_dense(layout.size, len(target), "this conditional covariance", "predict() gives every variance")
        result = conditioner.covariance(self._real_entries, layout.positions(self._structure.real_coordinates(target)))
        if result is None:
            require_dense(len(known), layout.size, "the covariance", SINGULAR_NOISE)
            return None
        if self._structure.complex:
            result = 2 * (result[: len(target), : len(target)] + 1j * result[len(target) :, : len(target)])
        return hermitian(result)

    def loglik(self, known: Variables, rows: np.ndarray, inputs: Mapping[str, np.ndarray]) -> np.ndarray | None:
        """Return the log-likelihood of each row. autograd can differentiate it once.

        Second derivatives need the dense covariance. That is also the better choice with more rows than variables.
        """
        if len(rows) >= len(known) or len(known) < SPARSE_FROM:
            return None
        if is_traced_twice(self._v):
            _require_room_for_hessian(layout_of(self._structure, known).size, len(known), self._structure.complex)
            return None
        posterior = self.posterior([], known, rows, inputs, len(known))
        if posterior is None:
            return None
        return _traced_loglik(self._real_entries, posterior) - self._loglik_of_inputs(posterior)

    @property
    def _real_network(self) -> Structure:
        """The real network that is conditioned, in which the inputs are random."""
        structure = self._structure
        if not structure.inputs:
            return structure.real
        cached = structure.cache.get(_WITH_RANDOM_INPUTS)
        return cached or structure.cache.put(_WITH_RANDOM_INPUTS, structure.with_input_variance(_INPUT_VARIANCE).real)

    @cached_property
    def _real_entries(self) -> np.ndarray:
        """The vector v of that network."""
        return self._v if self._real_network is self._structure else entries(self._real_network, self._values)

    def _loglik_of_inputs(self, posterior: Conditioned) -> np.ndarray:
        """Return what the inputs' own density adds to each row's log-likelihood. The filter adds nothing for them."""
        if isinstance(posterior, FilterPosterior):
            return np.zeros(len(posterior.loglik))
        layout = posterior.layout
        cells = posterior.means[layout.positions(c for c in self._real_network.inputs if c[0] in layout.start)]
        variance = _INPUT_VARIANCE / 2 if self._structure.complex else _INPUT_VARIANCE
        return -(cells**2 / variance + math.log(2 * math.pi * variance)).sum(axis=0) / 2

    def _conditioner(self, target: Variables, known: Variables) -> _Conditioner:
        """Return the plans for this query. The last are cached on the network, for loops over parameter values."""
        structure = self._structure
        layout = layout_of(self._real_network, target + known)
        inputs = [c for c in structure.inputs if c[0] in layout.start]
        positions = layout.positions(structure.real_coordinates(known + inputs))
        recent = structure.cache.get(_CONDITIONER)
        if recent is None or recent.layout is not layout or not np.array_equal(recent.observed, positions):
            recent = structure.cache.put(_CONDITIONER, _Conditioner(layout, positions))
        return recent

    def _recombined(self, array: np.ndarray, layout: MatrixLayout, target: Variables, unit: complex) -> np.ndarray:
        """Pick the target's rows. In a complex network, add `unit` times those of the imaginary parts."""
        structure = self._structure
        picked = array[layout.positions(structure.real_coordinates(target))]
        return picked[: len(target)] + unit * picked[len(target) :] if structure.complex else picked


class _Conditioner:
    """The plans for conditioning one real network on one set of positions. Each is made when it is first needed."""

    def __init__(self, layout: MatrixLayout, observed: np.ndarray) -> None:
        self.layout = layout
        self.observed = observed

    @cached_property
    def _stages(self) -> NetworkStages | None:
        """The network as a state-space model, or None if it is not long and narrow."""
        return network_stages(self.layout, self.observed, np.zeros((1, len(self.observed))))

    @cached_property
    def _smoother(self) -> SparseSmoother | None:
        """The plan for sparse elimination, or None if that would fill in too much."""
        try:
            return SparseSmoother(self.layout, self.observed)
        except LimitError:
            return None

    def run(self, v: np.ndarray, rows: np.ndarray) -> Conditioned | None:
        """Condition on the rows, by the filter if it applies and else by elimination. None means that neither can."""
        if self._stages is not None:
            return filter_posterior(self.layout, self._stages.with_rows(rows), v)
        return self._smoother.run(v, rows) if self._smoother else None

    def covariance(self, v: np.ndarray, positions: np.ndarray) -> np.ndarray | None:
        """Return the posterior covariance at these positions, which only elimination gives."""
        posterior = self._smoother.run(v, np.zeros((1, len(self.observed)))) if self._smoother else None
        return None if posterior is None else posterior.covariance(positions)


@primitive
def _traced_loglik(v: np.ndarray, posterior: Conditioned) -> np.ndarray:
    """Return each row's log-likelihood from a posterior that was found at the entries v, as a function of v."""
    return posterior.loglik


def _scores(posterior: Conditioned) -> np.ndarray:
    """Return the gradient in v of each row's log-likelihood."""
    return np.array([posterior.gradient(unit) for unit in np.eye(len(posterior.loglik))])


def _vjp(loglik: np.ndarray, v: np.ndarray, posterior: Conditioned) -> Callable[[np.ndarray], np.ndarray]:
    return lambda g: anp.dot(g, _scores(posterior)) if isbox(g) else posterior.gradient(g)


defvjp(_traced_loglik, _vjp)
defjvp(_traced_loglik, lambda dv, loglik, v, posterior: anp.dot(_scores(posterior), dv))


def _require_room_for_hessian(variables: int, observed: int, is_complex: bool) -> None:
    """Refuse second derivatives of a likelihood if autograd's record of the dense computation would be too large."""
    size = _HESSIAN_COPIES * (16 if is_complex else 8) * variables * observed
    if size > DENSE_BYTES:
        raise LimitError(
            f"second derivatives of the log-likelihood of {observed:,} variables need the dense covariance and about "
            f"{size / 2**30:,.1f} GiB, past the limit of {DENSE_BYTES / 2**30:g} GiB; first derivatives have no such "
            "limit, and gs.fit gives the observed information"
        )
