"""The covariance and the mean that a user hands to `solve`, as the real moments that formulas speak of."""

from __future__ import annotations

from numbers import Rational

import mpmath
import numpy as np

from gbn_sym._core.errors import DataError, SingularError, listing
from gbn_sym._core.model.structure import Coordinate, Structure
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Moment
from gbn_sym._core.utilities.type_aliases import Json

from ..proof.certificate import read_place
from ..proof.proof import Theorem
from .labelled_moments import has_labels, ordered_covariance, ordered_mean
from .precision import MP

_ROUNDING = 2e-15


class GivenMoments:
    """Of one experiment, in which these sets of nodes are seen together."""

    def __init__(self, structure: Structure, patterns: Json, cov: Moment, mean: Moment) -> None:
        columns, is_joint = _columns(structure, patterns), len(patterns) == 1
        self._labels = labels = [structure.label(c) for c in columns]
        cov, mean = ordered_covariance(cov, labels), ordered_mean(mean, labels)
        self._is_exact = True
        K = self._read("cov", cov, (len(labels), len(labels)))
        m = self._read("mean", np.zeros(len(labels), dtype=int) if mean is None else mean, (len(labels),))
        self.has_mean = any(m)
        for i, j in np.ndindex(K.shape):
            if abs(K[i, j] - MP.conj(K[j, i])) > 1e-8 * abs(K[i, i] * K[j, j]) ** 0.5:
                raise DataError(f"cov is not symmetric at ({labels[i]}, {labels[j]})")
        if not structure.complex and any(MP.im(x) for x in (*K.flat, *m)):
            raise DataError("the moments are complex, but the model is real")
        plain = np.array(K, dtype=complex)
        scale = np.sqrt(abs(plain.diagonal()).clip(1e-300))
        if is_joint and np.isfinite(plain).all() and np.linalg.eigvalsh(plain / scale / scale[:, None])[0] < -1e-8:
            raise DataError("cov is not positive semidefinite")
        if inputs := len(structure.inputs):
            order = sorted(range(len(columns)), key=lambda k: structure.nodes[columns[k][0]].known)
            columns, self._labels = [columns[k] for k in order], [labels[k] for k in order]
            K, m = _at_unit_inputs(K[np.ix_(order, order)], m[order], len(labels) - inputs)
        real, imaginary = (np.frompyfunc(part, 1, 1) for part in (MP.re, MP.im))
        self._places = {c: k for k, c in enumerate(columns)}
        if structure.complex:
            K, m = (
                np.block([[real(K), -imaginary(K)], [imaginary(K), real(K)]]) / 2,
                np.concatenate([real(m), imaginary(m)]),
            )
            self._places |= {
                (name, k + structure.nodes[name].dim): n + len(columns) for n, (name, k) in enumerate(columns)
            }
        self._cov, self._mean = real(K), real(m)

    def _read(self, what: str, values: Moment, shape: tuple[int, ...]) -> np.ndarray:
        array = np.array(values, dtype=object)
        if array.squeeze().shape != tuple(side for side in shape if side > 1):
            raise DataError(f"{what} must have the shape {shape}, for {listing(self._labels)}, not {array.shape}")
        numbers = []
        for x in array.flat:
            self._is_exact &= isinstance(x, Rational)
            try:
                numbers.append(
                    MP.mpf(int(x.numerator)) / int(x.denominator)
                    if isinstance(x, Rational)
                    else MP.mpmathify(complex(x))
                )
            except (TypeError, ValueError):
                raise DataError(f"{what} holds {x!r}, which is not a number") from None
        return np.array(numbers, dtype=object).reshape(shape)

    def moment(self, a: Coordinate, b: Coordinate | None) -> tuple[mpmath.mpf, mpmath.mpf]:
        """A covariance, or with None a mean; and how far rounding may have moved it."""
        i, j = self._places[a], self._places[b or a]
        value = self._mean[i] if b is None else self._cov[i, j]
        if not MP.isfinite(value):
            names = dict.fromkeys(self._labels[k % len(self._labels)] for k in (i, j))
            raise DataError(
                f"the {'mean' if b is None else 'covariance'} of {listing(names)} is needed, but is {value}"
            )
        size = abs(value) + abs(self._cov[i, i]) ** 0.5 if b is None else abs(self._cov[i, i] * self._cov[j, j]) ** 0.5
        return value, (size if MP.isfinite(size) else abs(value)) * (1e-50 if self._is_exact else _ROUNDING)


def moments_of(theorem: Theorem, cov: Moment, mean: Moment) -> list[GivenMoments]:
    """For each experiment. With several, `cov` and `mean` are lists."""
    structures, claim = theorem.structures, theorem.claim
    if claim["means"] and mean is None:
        raise DataError("the claim is about the means too, so pass mean=")
    covs, means = ([x] * len(structures) if x is None or len(structures) == 1 else x for x in (cov, mean))
    if any(has_labels(x) or not hasattr(x, "__len__") or len(x) != len(structures) for x in (covs, means)):
        raise DataError(f"there are {len(structures)} experiments, so give a list with the moments of each")
    given = list(map(GivenMoments, structures, claim["observed"], covs, means))
    if not claim["means"] and any(each.has_mean for each in given):
        raise DataError("the claim is about covariances alone, so leave out mean=")
    return given


def _columns(structure: Structure, patterns: Json) -> list[Coordinate]:
    """In the order of the one pattern, or else of the network. Constants keep their places."""
    seen = structure.select([x if isinstance(x, str) else read_place(x) for each in patterns for x in each])
    shown = structure.visible()
    if set(seen) < set(shown) <= set(seen) | structure.constants:
        seen = shown
    elif len(patterns) > 1:
        seen = [c for c in structure.select(list(structure.nodes)) if c in seen]
    return seen


def _at_unit_inputs(K: np.ndarray, m: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The moments that the same regression on the inputs would give if they were independent and standard."""
    try:
        slopes = K[:n, n:] @ np.array(MP.inverse(K[n:, n:].tolist()).tolist(), dtype=object)
    except ZeroDivisionError:
        raise SingularError(
            "the inputs' covariance is singular; pass the joint moments of a sample in which they vary"
        ) from None
    back = np.frompyfunc(MP.conj, 1, 1)(slopes).T
    own = K[:n, :n] - slopes @ K[n:, :n] + slopes @ back
    unit = np.eye(len(K) - n, dtype=object)
    return np.block([[own, slopes], [back, unit]]), np.concatenate([m[:n] - slopes @ m[n:], 0 * m[n:]])
