"""The blocks of K in floating point, as dense matrices.

A block comes from two triangular solves (`parametrisation/covariance.py`). A Schur complement loses digits when the
given variables explain nearly all of a variance. Each operation tests for that, and then works in another basis. It
orthonormalises the variables by Gram-Schmidt on a square root of K, which has twice the digits of K itself.

For example, let y = x + e, where x has variance 1 and e has variance 1e-20. In floats K_yy = 1, so the Schur complement
of y given x is 0. But in terms of the standardised innovations, x is (1, 0) and y is (1, 1e-10). The residual of y is
(0, 1e-10), which has the right variance.

References:
    Björck, Å. and Golub, G. H. (1973). Numerical methods for computing angles between linear subspaces.
        Mathematics of Computation 27, 579-594.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox
from scipy.linalg import solve_triangular

from gbn_sym._core.backends.backend import Backend
from gbn_sym._core.backends.linalg import hermitian, logdet, solve, well_conditioned
from gbn_sym._core.backends.numeric import as_floats
from gbn_sym._core.errors import ModelError, require_dense
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.inference.arguments import Variables, given_variables, random_variables
from gbn_sym._core.inference.backend_law import snapshot
from gbn_sym._core.inference.block_operations import EVIDENCE_TOLERANCE, identity, keep_rows, subtract
from gbn_sym._core.inference.law import Law
from gbn_sym._core.model.structure import Coordinate, Nodes, Structure

from ..parametrisation.covariance import ImpliedCovariance, selector, substitute
from ..parametrisation.layout import MatrixLayout, layout_of
from ..parametrisation.values import NUMERIC, entries, innovation_root, needs_check, read_values, require_admissible

SAFE_SHARE = 1e-5  # a Schur complement that keeps this share of a variance keeps 11 of its 16 digits
_DETERMINED_SHARE = 1e-13  # a standard deviation that conditioning shrinks to this share is only rounding
_MEAN_ROUNDING = 1e-12  # the relative error that is allowed for in a computed mean
_SMALL_INFORMATION = 0.01  # below this many nats, a difference of log-determinants has lost too many digits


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


class _OrthonormalBasis(NamedTuple):
    """Variables V written as R^H W, where the W are uncorrelated and of unit variance, up to rounding.

    W_k is the standardised residual of V[kept[k]] given the variables before it.
    """

    kept: list[int]  # the indices of the variables that are not functions of earlier ones
    R: np.ndarray
    implied: ImpliedCovariance
    weights: np.ndarray  # column i holds the coefficients of V_i on the innovations

    @property
    def whitener(self) -> np.ndarray:
        """The matrix that takes V[kept] to W."""
        unit = np.eye(len(self.kept))
        return solve_triangular(self.R[:, self.kept], unit, trans="C") if self.kept else unit


class DenseLaw(Law[np.ndarray, float]):
    """The law in floats, from dense blocks of K.

    Its derivatives hold where the covariances are nonsingular. `NumericLaw` takes care of the other points.
    """

    _backend: Backend

    def __init__(self, structure: Structure, given: Mapping[str, object]) -> None:
        super().__init__(structure, NUMERIC)
        self._memo: dict[bytes, np.ndarray] = {}
        self._values = values = read_values(self._structure, given)
        self._given = {name: values[name] if name in values else snapshot(value) for name, value in given.items()}
        self._last_joint: tuple[dict[Coordinate, int], np.ndarray] | None = None
        if needs_check(self._structure):
            require_admissible(self._structure, self._v)

    def __getstate__(self) -> tuple[Structure, Mapping[str, object]]:
        """Pickle only what defines the law, and none of its caches."""
        return self._structure, self._given

    def __setstate__(self, state: tuple[Structure, Mapping[str, object]]) -> None:
        DenseLaw.__init__(self, *state)

    @cached_property
    def _v(self) -> np.ndarray:
        """The vector of the network's entries, which `parametrisation` defines."""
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
        known = given_variables(self._structure, given)
        first, second = (self._undetermined(random_variables(self._structure, side), known) for side in (a, b))
        correlations = self._canonical_correlations(first, second, known)
        rank = int((correlations > tolerance).sum())
        return Independence(rank == 0, correlations, rank, float(getval(Law.mutual_information(self, a, b, given))))

    def _for_network(self, structure: Structure) -> DenseLaw:
        return DenseLaw(structure, self._given)

    def _comparable_with(self, other: Law[np.ndarray, float]) -> tuple[DenseLaw, Law[np.ndarray, float]]:
        return self, other

    def _matrix_of(self, expr: Expr, rows: str, columns: str | None) -> np.ndarray:
        if isinstance(expr, Param):
            return self._values[expr.name]
        return evaluate(expr, NUMERIC, self._values, self._memo)

    def _identity(self, name: str) -> np.ndarray:
        return identity(NUMERIC, self._dim(name))

    def _minus(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return subtract(NUMERIC, a, b)

    def _keep_rows(self, kept: list[bool], matrix: np.ndarray) -> np.ndarray:
        return keep_rows(NUMERIC, kept, matrix)

    def _trace(self, matrix: np.ndarray, size: int) -> float:
        return anp.real(anp.trace(matrix))

    def _given_column(self, key: object, value: object, size: int) -> np.ndarray:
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
        """Solve (I - A) m = offsets + inputs, with a column for each case of the inputs."""
        layout = layout_of(self._structure, coordinates)
        positions = layout.positions(coordinates)
        edges = self._edges(layout)
        means = substitute(edges, self._offsets(layout), layout, False)[positions]
        names = [name for name in self._inputs if name in layout.start]
        if not names:
            return means
        values = anp.concatenate([self._inputs[name] for name in names])
        places = layout.positions(self._structure.select(names))
        if values.shape[1] > len(values):  # with many cases, it is quicker to solve once for each input
            effects = substitute(edges, selector(layout.size, places, edges.dtype), layout, False)
            return means + anp.dot(effects[positions], values)
        source = np.zeros(layout.size, dtype=int)
        source[places] = 1 + np.arange(len(places))
        placed = anp.concatenate([np.zeros((1, values.shape[1]), dtype=edges.dtype), values])[source]
        return means + substitute(edges, placed, layout, False)[positions]

    def _edges(self, layout: MatrixLayout) -> np.ndarray:
        """Return the values of the layout's entries of A."""
        return self._v[layout.edges.source]

    def _offsets(self, layout: MatrixLayout) -> np.ndarray:
        """Return the offsets of all the layout's variables, as a column."""
        source = np.zeros((layout.size, 1), dtype=int)
        source[layout.offsets.rows, 0] = layout.offsets.source
        return self._v[source]

    def _implied_covariance(self, coordinates: Variables) -> ImpliedCovariance:
        layout = layout_of(self._structure, coordinates)
        require_dense(
            layout.size,
            len(coordinates),
            f"the covariance of {len(coordinates):,} variables with their ancestors",
            "ask about fewer nodes, or use predict() and loglik(), which stay sparse",
        )
        return ImpliedCovariance(layout, layout.positions(coordinates))

    def _joint(self, coordinates: Variables) -> np.ndarray:
        """Return the covariance of these variables. The last one is kept, since a query takes several blocks of it."""
        if self._last_joint is not None:
            place, matrix = self._last_joint
            if all(map(place.__contains__, coordinates)):
                picked = [place[coordinate] for coordinate in coordinates]
                return matrix if picked == list(range(len(matrix))) else self._backend.take(matrix, picked, picked)
        if not coordinates:
            return np.zeros((0, 0))
        implied = self._implied_covariance(coordinates)
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = hermitian(implied(self._edges(implied.layout), self._v).K)
        if not np.isfinite(getval(matrix).diagonal()).all():
            raise ModelError("the covariance overflows floating point: the network is unstable at these values")
        self._last_joint = {coordinate: i for i, coordinate in enumerate(coordinates)}, matrix
        return matrix

    def _block(self, rows: Variables, columns: Variables) -> np.ndarray:
        return self._joint(rows) if rows == columns else self._joint(rows + columns)[: len(rows), len(rows) :]

    def _is_well_conditioned(self, coordinates: Variables) -> bool:
        """Whether each variable keeps enough variance, given the earlier ones, for a plain Schur complement."""
        return not coordinates or well_conditioned(getval(self._joint(coordinates)), SAFE_SHARE)

    def _basis(self, coordinates: Variables, count: int) -> _OrthonormalBasis:
        """Orthonormalise the first `count` variables by Gram-Schmidt, and regress the others on the result."""
        implied = self._implied_covariance(coordinates)
        weights = implied.weights(self._edges(implied.layout))
        standardised = innovation_root(implied.layout, getval(self._v)).conj().T @ getval(weights)
        root = np.asarray(np.linalg.qr(standardised, mode="r"))
        Q = np.zeros((len(root), count), dtype=root.dtype)
        kept: list[int] = []
        for i in range(count):
            residual = root[:, i]
            earlier = Q[:, : len(kept)]
            for _ in range(2):  # the second pass removes what rounding left in the first
                residual = residual - earlier @ (earlier.conj().T @ residual)
            if np.linalg.norm(residual) > _DETERMINED_SHARE * np.linalg.norm(root[:, i]):
                Q[:, len(kept)] = residual / np.linalg.norm(residual)
                kept.append(i)
        return _OrthonormalBasis(kept, Q[:, : len(kept)].conj().T @ root, implied, weights)

    def _covariance_in_basis(self, basis: _OrthonormalBasis, target: slice) -> np.ndarray:
        """Return the joint covariance of the basis variables and of the residuals of the `target` variables.

        autograd treats the change of basis as a constant. Any constant would do, so the derivatives are exact.
        """
        change = np.eye(basis.R.shape[1], dtype=basis.R.dtype)
        to_basis = change[:, basis.kept] @ basis.whitener.conj().T
        change = np.concatenate([to_basis, change[:, target] - to_basis @ basis.R[:, target]], axis=1)
        weights = anp.dot(basis.weights, change)
        return hermitian(anp.dot(self._backend.conj(weights.T), basis.implied.noise_times(self._v, weights)))

    def _undetermined(self, target: Variables, known: Variables) -> Variables:
        both = known + target
        if not target or self._is_well_conditioned(both):
            return target
        return [both[i] for i in self._basis(both, len(both)).kept if i >= len(known)]

    def _conditional(self, target: Variables, known: Variables) -> np.ndarray:
        if not known:
            return self._joint(target)
        prior = getval(self._joint(known + target)).diagonal()[len(known) :].real
        if self._is_well_conditioned(known):
            result = hermitian(super()._conditional(target, known))
            if (getval(result).diagonal().real >= SAFE_SHARE * prior).all():
                return result
        basis = self._basis(known + target, len(known))
        joint = self._covariance_in_basis(basis, slice(len(known), None))
        r = len(basis.kept)
        return hermitian(self._schur(joint[r:, r:], joint[:r, r:], joint[:r, :r])) if r else joint

    def _regress(self, target: Variables, known: Variables, deviation: np.ndarray) -> np.ndarray:
        if self._is_well_conditioned(known):
            return super()._regress(target, known, deviation)
        r = len(known)
        basis = self._basis(known + target, r)
        joint = self._covariance_in_basis(basis, slice(r, None))
        whitened = anp.dot(basis.whitener, deviation)
        return anp.dot(basis.R[:, r:].conj().T, whitened) + anp.dot(joint[r:, :r], solve(joint[:r, :r], whitened))

    def _is_negligible(self, known: Variables, discrepancy: np.ndarray) -> Sequence[bool]:
        standard_deviations = np.sqrt(abs(getval(self._joint(known)).diagonal()))
        tolerance = EVIDENCE_TOLERANCE * standard_deviations[:, None] + _MEAN_ROUNDING * abs(getval(self._means(known)))
        return list((abs(getval(discrepancy)) <= tolerance).all(axis=1))

    def _logdet(self, target: Variables, known: Variables) -> float:
        if self._is_well_conditioned(known + target):
            return super()._logdet(target, known)
        basis = self._basis(known + target, len(known + target))
        joint = self._covariance_in_basis(basis, slice(0))
        r = len(basis.kept) - len(target)
        residual_deviations = abs(basis.R[:, basis.kept].diagonal()[r:])
        return 2 * np.log(residual_deviations).sum() + logdet(joint) - (logdet(joint[:r, :r]) if r else 0)

    def _information(self, first: Variables, second: Variables, known: Variables) -> float:
        if not self._is_well_conditioned(known + first) and self._is_well_conditioned(known + second):
            first, second = second, first  # the log-determinants of a nearly singular side would cancel
        difference = super()._information(first, second, known)
        if getval(difference) > _SMALL_INFORMATION:
            return difference
        # A difference of logarithms loses small values, so take the value from the canonical correlations.
        precise = self._nats(-np.log1p(-(self._canonical_correlations(first, second, known) ** 2)).sum()) + 0.0
        return precise + (difference - getval(difference)) if isbox(difference) else precise

    def _canonical_correlations(self, first: Variables, second: Variables, known: Variables) -> np.ndarray:
        """Return the canonical correlations of two sides given `known`, largest first.

        They are the cosines of the principal angles between two subspaces, which Björck and Golub (1973) find as
        singular values.
        """
        if not first or not second:
            return np.zeros(0)
        known = self._undetermined(known, [])
        both = known + first + second
        if self._is_well_conditioned(both):
            root = np.linalg.cholesky(getval(self._joint(both))).conj().T
        else:
            root = self._basis(both, len(both)).R
        # Given C, the first side spans the leading axes of this triangular factor.
        second_side = root[len(known) :, len(known + first) :]
        # Dividing by R, rather than taking Q, keeps the relative accuracy of a small correlation.
        overlap = solve_triangular(np.linalg.qr(second_side, mode="r"), second_side[: len(first)].T, trans="T")
        return np.minimum(np.linalg.svd(overlap, compute_uv=False), 1)


def is_traced_twice(v: np.ndarray) -> bool:
    """Whether autograd is taking a second derivative, which shows as one box inside another."""
    return isbox(v) and isbox(getattr(v, "_value", None))
