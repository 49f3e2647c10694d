"""The queries in floating point: two sweeps for a block of K, and a change of basis where cancellation threatens."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox
from scipy.linalg import solve_triangular

from gbn_sym._core.backends.linalg import hermitian, logdet, solve, well_conditioned
from gbn_sym._core.backends.numeric import as_floats
from gbn_sym._core.errors import ModelError
from gbn_sym._core.inference.backend_law import BackendLaw
from gbn_sym._core.inference.block_operations import Variables
from gbn_sym._core.inference.law import Law
from gbn_sym._core.limits import require_dense
from gbn_sym._core.model.structure import Coordinate, Nodes

from ..parametrisation.covariance import ImpliedCovariance, selector, substitute
from ..parametrisation.layout import MatrixLayout, layout_of
from ..parametrisation.values import entries, innovation_root, needs_check, read_values, require_admissible

_SAFE = 1e-5  # while a Schur complement keeps this share of a variance, it keeps 11 digits
_DETERMINED = 1e-13  # a standard deviation that falls to this share is rounding
_NO_COVARIANCE = np.zeros((0, 0))


@dataclass(frozen=True)
class Independence:
    """What `law.independence` returns: whether K_AB given C vanishes at these values. It is true when it does.

    Attributes:
        independent: whether no canonical correlation is above the tolerance.
        canonical_correlations: those of A and B given C, largest first.
        rank: how many of them are above the tolerance.
        information: I(A; B | C) in nats.

    >>> import gbn_sym as gs
    >>> found = gs.models.chain().at().independence("x3", "x5", given="x6")
    >>> bool(found), found.rank, round(found.information, 4)
    (False, 2, 0.1565)
    """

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
    assembly: ImpliedCovariance
    weights: np.ndarray  # column i gives V_i in terms of the innovations

    @property
    def whitener(self) -> np.ndarray:
        """The matrix that takes V[kept] to W."""
        identity = np.eye(len(self.kept))
        return solve_triangular(self.R[:, self.kept], identity, trans="C") if self.kept else identity


class DenseLaw(BackendLaw[np.ndarray, float]):
    """The law in floats, from dense blocks of K."""

    def _read(self, given: Mapping[str, object]) -> dict[str, np.ndarray]:
        values = read_values(self._structure, given)
        if needs_check(self._structure):
            self._v = entries(self._structure, values)
            require_admissible(self._structure, self._v)
        self._recent: tuple[dict[Coordinate, int], np.ndarray] = ({}, _NO_COVARIANCE)
        return values

    @cached_property
    def _v(self) -> np.ndarray:
        return entries(self._structure, self._values)

    def independence(self, a: Nodes, b: Nodes, given: Nodes | None = None, *, tolerance: float = 1e-9) -> Independence:
        """Test whether A is independent of B given C at these parameter values.

        Args:
            a, b, given: the nodes or coordinates A, B and C.
            tolerance: the size up to which a canonical correlation counts as zero.

        Returns:
            A `gs.Independence`, which is true if they are independent.

        >>> import gbn_sym as gs
        >>> bool(gs.models.chain().at().independence("x3", "x5", given="x4"))
        True
        """
        known = self._known(given)
        first, second = (self._free(self._random(side), known) for side in (a, b))
        correlations = self._canonical_correlations(first, second, known)
        rank = int((correlations > tolerance).sum())
        return Independence(rank == 0, correlations, rank, float(getval(Law.mutual_information(self, a, b, given))))

    def _value(self, key: object, value: object, size: int) -> np.ndarray:
        array = as_floats(value, f"the given value of {key!r}")
        if array.size != size:
            raise ModelError(f"{key!r} has dimension {size}, but its given value has shape {array.shape}")
        if not np.isfinite(getval(array)).all():
            raise ModelError(f"the given value of {key!r} holds NaN or infinity; predict() takes missing cells")
        if array.dtype.kind == "c" and not self._structure.complex:
            raise ModelError(f"the given value of {key!r} is complex, but the network is real")
        return anp.reshape(array, (size, 1))

    def _means(self, coordinates: Variables) -> np.ndarray:
        if not self._structure.has_offsets and not self._inputs:
            return np.zeros((len(coordinates), 1), dtype=self._v.dtype)
        return self._propagated_means(coordinates)

    def _propagated_means(self, coordinates: Variables) -> np.ndarray:
        layout = layout_of(self._structure, coordinates)
        positions = layout.positions(coordinates)
        edges = self._edges(layout)
        means = substitute(edges, self._offsets(layout), layout, False)[positions]
        names = [name for name in self._inputs if name in layout.start]
        if not names:
            return means
        values = anp.concatenate([self._inputs[name] for name in names])
        places = layout.positions(self._structure.select(names))
        if values.shape[1] > len(values):  # many cases, so sweep once for each input instead
            effects = substitute(edges, selector(layout.size, places, edges.dtype), layout, False)
            return means + anp.dot(effects[positions], values)
        source = np.zeros(layout.size, dtype=int)
        source[places] = 1 + np.arange(len(places))
        placed = anp.concatenate([np.zeros((1, values.shape[1]), dtype=edges.dtype), values])[source]
        return means + substitute(edges, placed, layout, False)[positions]

    def _edges(self, layout: MatrixLayout) -> np.ndarray:
        return self._v[layout.edges.source]

    def _offsets(self, layout: MatrixLayout) -> np.ndarray:
        source = np.zeros((layout.size, 1), dtype=int)
        source[layout.offsets.rows, 0] = layout.offsets.source
        return self._v[source]

    def _assembly(self, coordinates: Variables) -> ImpliedCovariance:
        layout = layout_of(self._structure, coordinates)
        require_dense(
            layout.size,
            len(coordinates),
            f"the covariance of {len(coordinates):,} variables with their ancestors",
            "ask about fewer nodes, or use predict() and loglik(), which stay sparse",
        )
        return ImpliedCovariance(layout, layout.positions(coordinates))

    def _joint(self, coordinates: Variables) -> np.ndarray:
        """K on these coordinates. The last one is kept, since a query takes several blocks of it."""
        place, matrix = self._recent
        if not all(map(place.__contains__, coordinates)):
            assembly = self._assembly(coordinates)
            with np.errstate(over="ignore", invalid="ignore"):
                matrix = hermitian(assembly(self._edges(assembly.layout), self._v).K)
            if not np.isfinite(getval(matrix).diagonal()).all():
                raise ModelError("the covariance overflows floating point: the network is unstable at these values")
            self._recent = {coordinate: i for i, coordinate in enumerate(coordinates)}, matrix
            return matrix
        picked = [place[coordinate] for coordinate in coordinates]
        return matrix if picked == list(range(len(matrix))) else self._backend.take(matrix, picked, picked)

    def _cross(self, rows: Variables, columns: Variables) -> np.ndarray:
        return self._joint(rows) if rows == columns else self._joint(rows + columns)[: len(rows), len(rows) :]

    def _is_safe(self, coordinates: Variables) -> bool:
        return not coordinates or well_conditioned(getval(self._joint(coordinates)), _SAFE)

    def _basis(self, coordinates: Variables, span: int) -> _Basis:
        """Gram-Schmidt on a square root of K, which has twice its digits, over the first `span` coordinates."""
        assembly = self._assembly(coordinates)
        weights = assembly.weights(self._edges(assembly.layout))
        spread = innovation_root(assembly.layout, getval(self._v)).conj().T @ getval(weights)
        root = np.asarray(np.linalg.qr(spread, mode="r"))
        Q = np.zeros((len(root), span), dtype=root.dtype)
        kept: list[int] = []
        for i in range(span):
            rest = root[:, i]
            done = Q[:, : len(kept)]
            for _ in range(2):
                rest = rest - done @ (done.conj().T @ rest)
            if np.linalg.norm(rest) > _DETERMINED * np.linalg.norm(root[:, i]):
                Q[:, len(kept)] = rest / np.linalg.norm(rest)
                kept.append(i)
        return _Basis(kept, Q[:, : len(kept)].conj().T @ root, assembly, weights)

    def _rebased(self, basis: _Basis, target: slice) -> np.ndarray:
        """The covariance of the basis variables and of what they leave of `target`.

        The change of basis is a constant, so derivatives through it are exact.
        """
        mix = np.eye(basis.R.shape[1], dtype=basis.R.dtype)
        to_basis = mix[:, basis.kept] @ basis.whitener.conj().T
        mix = np.concatenate([to_basis, mix[:, target] - to_basis @ basis.R[:, target]], axis=1)
        weights = anp.dot(basis.weights, mix)
        return hermitian(anp.dot(self._backend.conj(weights.T), basis.assembly.noise_times(self._v, weights)))

    def _free(self, target: Variables, known: Variables) -> Variables:
        both = known + target
        if not target or self._is_safe(both):
            return target
        return [both[i] for i in self._basis(both, len(both)).kept if i >= len(known)]

    def _conditional(self, target: Variables, known: Variables) -> np.ndarray:
        if not known:
            return self._joint(target)
        prior = getval(self._joint(known + target)).diagonal()[len(known) :].real
        if self._is_safe(known):
            result = hermitian(super()._conditional(target, known))
            if (getval(result).diagonal().real >= _SAFE * prior).all():
                return result
        basis = self._basis(known + target, len(known))
        joint = self._rebased(basis, slice(len(known), None))
        r = len(basis.kept)
        return hermitian(self._schur(joint[r:, r:], joint[:r, r:], joint[:r, :r])) if r else joint

    def _regress(self, target: Variables, known: Variables, surprise: np.ndarray) -> np.ndarray:
        if self._is_safe(known):
            return super()._regress(target, known, surprise)
        r = len(known)
        basis = self._basis(known + target, r)
        joint = self._rebased(basis, slice(r, None))
        white = anp.dot(basis.whitener, surprise)
        return anp.dot(basis.R[:, r:].conj().T, white) + anp.dot(joint[r:, :r], solve(joint[:r, :r], white))

    def _vanishes(self, known: Variables, misfit: np.ndarray) -> Sequence[bool]:
        deviation = np.sqrt(abs(getval(self._joint(known)).diagonal()))
        slack = 1e-7 * deviation[:, None] + 1e-12 * abs(getval(self._means(known)))
        return list((abs(getval(misfit)) <= slack).all(axis=1))

    def _logdet(self, target: Variables, known: Variables) -> float:
        if self._is_safe(known + target):
            return super()._logdet(target, known)
        basis = self._basis(known + target, len(known + target))
        joint = self._rebased(basis, slice(0))
        r = len(basis.kept) - len(target)
        news = abs(basis.R[:, basis.kept].diagonal()[r:])
        return 2 * np.log(news).sum() + logdet(joint) - (logdet(joint[:r, :r]) if r else 0)

    def _information(self, first: Variables, second: Variables, known: Variables) -> float:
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
