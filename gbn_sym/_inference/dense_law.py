"""The queries in floating point: two sweeps for a block of K, and a change of basis where cancellation threatens."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox
from scipy.linalg import solve_triangular

from .._backends.numeric import as_floats, hermitian, logdet, solve, well_conditioned
from .._chart.layout import Layout, layout_of
from .._chart.point import entries, innovation_root, read_values, require_admissible
from .._chart.sweeps import innovation_matrix, multiply, selector, substitute
from .._errors import ModelError
from .._limits import require_dense
from .._model.structure import Nodes
from .law import Law, Variables

_SAFE = 1e-5  # while a Schur complement keeps this share of a variance, it keeps 11 digits
_DETERMINED = 1e-13  # a standard deviation that falls to this share is rounding


@dataclass(frozen=True)
class Independence:
    """Whether K_AB given C vanishes at these parameter values. It is true when it does."""

    independent: bool
    canonical_correlations: np.ndarray
    rank: int
    information: float

    def __bool__(self) -> bool:
        return self.independent


class _Basis(NamedTuple):
    """Variables as V = R^H W, where the W are nearly orthonormal and W_k is the news in V[kept[k]]."""

    kept: list[int]
    R: np.ndarray
    layout: Layout
    weights: Any  # column i gives V_i in terms of the innovations

    @property
    def whitener(self) -> np.ndarray:
        """The matrix that takes V[kept] to W."""
        identity = np.eye(len(self.kept))
        return solve_triangular(self.R[:, self.kept], identity, trans="C") if self.kept else identity


class DenseLaw(Law):
    def _read(self, given: Mapping[str, Any]) -> dict[str, Any]:
        values = read_values(self._structure, given)
        self._v = entries(self._structure, values)
        require_admissible(self._structure, self._v)
        self._recent: tuple[dict[Any, int], Any] = ({}, None)
        return values

    def independence(self, a: Nodes, b: Nodes, given: Nodes | None = None, *, tolerance: float = 1e-9) -> Independence:
        """Test A independent of B given C at these values; `rank` counts canonical correlations above `tolerance`."""
        known = self._distinct(given)
        first, second = (self._free(self._distinct(self._targets(side)), known) for side in (a, b))
        correlations = self._canonical_correlations(first, second, known)
        rank = int((correlations > tolerance).sum())
        return Independence(rank == 0, correlations, rank, float(getval(Law.mutual_information(self, a, b, given))))

    def _value(self, key: Any, value: Any, size: int) -> Any:
        array = as_floats(value, f"the given value of {key!r}")
        if array.size != size:
            raise ModelError(f"{key!r} has dimension {size}, but its given value has shape {array.shape}")
        if not np.isfinite(getval(array)).all():
            raise ModelError(f"the given value of {key!r} holds NaN or infinity; predict() takes missing cells")
        if array.dtype.kind == "c" and not self._structure.complex:
            raise ModelError(f"the given value of {key!r} is complex, but the network is real")
        return anp.reshape(array, (size, 1))

    def _means(self, coordinates: Variables) -> Any:
        if not self._structure.has_offsets:
            return np.zeros((len(coordinates), 1), dtype=self._v.dtype)
        return self._propagated_means(coordinates)

    def _propagated_means(self, coordinates: Variables) -> Any:
        layout = layout_of(self._structure, coordinates)
        return substitute(self._edges(layout), self._offsets(layout), layout, False)[layout.positions(coordinates)]

    def _edges(self, layout: Layout) -> Any:
        return self._v[layout.edges.source]

    def _offsets(self, layout: Layout) -> Any:
        source = np.zeros((layout.size, 1), dtype=int)
        source[layout.offsets.rows, 0] = layout.offsets.source
        return self._v[source]

    def _weights(self, coordinates: Variables, layout: Layout) -> Any:
        """T^H on these columns."""
        require_dense(
            layout.size,
            len(coordinates),
            f"the covariance of {len(coordinates):,} variables with their ancestors",
            "ask about fewer nodes, or use predict() and loglik(), which stay sparse",
        )
        a = self._backend.conj(self._edges(layout))
        return substitute(a, selector(layout.size, layout.positions(coordinates), a.dtype), layout, True)

    def _joint(self, coordinates: Variables) -> Any:
        """K on these coordinates. The last one is kept, since a query takes several blocks of it."""
        place, matrix = self._recent
        if not all(map(place.__contains__, coordinates)):
            layout = layout_of(self._structure, coordinates)
            values, pattern = innovation_matrix(layout, self._v)
            with np.errstate(over="ignore", invalid="ignore"):
                spread = multiply(values, self._weights(coordinates, layout), pattern)
                columns = substitute(self._edges(layout), spread, layout, False)
                matrix = hermitian(columns[layout.positions(coordinates)])
            if not np.isfinite(getval(matrix).diagonal()).all():
                raise ModelError("the covariance overflows floating point: the network is unstable at these values")
            self._recent = {coordinate: i for i, coordinate in enumerate(coordinates)}, matrix
            return matrix
        picked = [place[coordinate] for coordinate in coordinates]
        return matrix if picked == list(range(len(matrix))) else self._backend.take(matrix, picked, picked)

    def _cross(self, rows: Variables, columns: Variables) -> Any:
        return self._joint(rows) if rows == columns else self._joint(rows + columns)[: len(rows), len(rows) :]

    def _is_safe(self, coordinates: Variables) -> bool:
        return not coordinates or well_conditioned(getval(self._joint(coordinates)), _SAFE)

    def _basis(self, coordinates: Variables, span: int) -> _Basis:
        """Gram-Schmidt on a square root of K, which has twice its digits, over the first `span` coordinates."""
        layout = layout_of(self._structure, coordinates)
        weights = self._weights(coordinates, layout)
        root: Any = np.linalg.qr(innovation_root(layout, getval(self._v)).conj().T @ getval(weights), mode="r")
        Q, kept = np.zeros((len(root), span), dtype=root.dtype), list[int]()
        for i in range(span):
            rest, done = root[:, i], Q[:, : len(kept)]
            for _ in range(2):
                rest = rest - done @ (done.conj().T @ rest)
            if np.linalg.norm(rest) > _DETERMINED * np.linalg.norm(root[:, i]):
                Q[:, len(kept)] = rest / np.linalg.norm(rest)
                kept.append(i)
        return _Basis(kept, Q[:, : len(kept)].conj().T @ root, layout, weights)

    def _rebased(self, basis: _Basis, target: slice) -> Any:
        """The covariance of the basis variables and of what they leave of `target`.

        The change of basis is a constant, so derivatives through it are exact.
        """
        mix = np.eye(basis.R.shape[1], dtype=basis.R.dtype)
        to_basis = mix[:, basis.kept] @ basis.whitener.conj().T
        mix = np.concatenate([to_basis, mix[:, target] - to_basis @ basis.R[:, target]], axis=1)
        weights = anp.dot(basis.weights, mix)
        values, pattern = innovation_matrix(basis.layout, self._v)
        return hermitian(anp.dot(self._backend.conj(weights.T), multiply(values, weights, pattern)))

    def _free(self, target: Variables, known: Variables) -> Variables:
        both = known + target
        if not target or self._is_safe(both):
            return target
        return [both[i] for i in self._basis(both, len(both)).kept if i >= len(known)]

    def _conditional(self, target: Variables, known: Variables) -> Any:
        if not known:
            return self._joint(target)
        prior = getval(self._joint(known + target)).diagonal()[len(known) :].real
        if self._is_safe(known):
            result = hermitian(super()._conditional(target, known))
            if (getval(result).diagonal().real >= _SAFE * prior).all():
                return result
        basis = self._basis(known + target, len(known))
        joint, r = self._rebased(basis, slice(len(known), None)), len(basis.kept)
        return hermitian(self._schur(joint[r:, r:], joint[:r, r:], joint[:r, :r])) if r else joint

    def _regress(self, target: Variables, known: Variables, surprise: Any) -> Any:
        if self._is_safe(known):
            return super()._regress(target, known, surprise)
        basis, r = self._basis(known + target, len(known)), len(known)
        joint = self._rebased(basis, slice(r, None))
        white = anp.dot(basis.whitener, surprise)
        return anp.dot(basis.R[:, r:].conj().T, white) + anp.dot(joint[r:, :r], solve(joint[:r, :r], white))

    def _vanishes(self, known: Variables, misfit: Any) -> Sequence[bool]:
        deviation = np.sqrt(abs(getval(self._joint(known)).diagonal()))
        slack = 1e-7 * deviation[:, None] + 1e-12 * abs(getval(self._means(known)))
        return list((abs(getval(misfit)) <= slack).all(axis=1))

    def _logdet(self, target: Variables, known: Variables) -> Any:
        if self._is_safe(known + target):
            return super()._logdet(target, known)
        basis = self._basis(known + target, len(known + target))
        joint, r = self._rebased(basis, slice(0)), len(basis.kept) - len(target)
        news = abs(basis.R[:, basis.kept].diagonal()[r:])
        return 2 * np.log(news).sum() + logdet(joint) - (logdet(joint[:r, :r]) if r else 0)

    def _information(self, first: Variables, second: Variables, known: Variables) -> Any:
        if not self._is_safe(known + first) and self._is_safe(known + second):
            first, second = second, first  # determinants of a nearly singular side would cancel
        difference = super()._information(first, second, known)
        if getval(difference) > 0.01:
            return difference
        # A difference of logarithms loses small values, so take the value from the canonical correlations.
        precise = self._nats(-np.log1p(-(self._canonical_correlations(first, second, known) ** 2)).sum()) + 0.0
        return precise + (difference - getval(difference)) if isbox(difference) else precise

    def _canonical_correlations(self, first: Variables, second: Variables, known: Variables) -> np.ndarray:
        if not first or not second:
            return np.zeros(0)
        known = self._free(known, [])
        both = known + first + second
        if self._is_safe(both):
            root = np.linalg.cholesky(getval(self._joint(both))).conj().T
        else:
            root = self._basis(both, len(both)).R
        # Given C, the first side spans the leading axes of this triangular factor.
        second_side = root[len(known) :, len(known + first) :]
        # Dividing by R, rather than taking Q, keeps the relative accuracy of a small correlation.
        overlap = solve_triangular(np.linalg.qr(second_side, mode="r"), second_side[: len(first)].T, trans="T")
        return np.minimum(np.linalg.svd(overlap, compute_uv=False), 1)
