"""One law for each of many draws of some parameters, computed together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from gbn_sym._core.backends.batched import Batched, Draws
from gbn_sym._core.backends.numeric import as_floats
from gbn_sym._core.errors import ModelError, SingularError
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.inference.block_operations import Variables
from gbn_sym._core.inference.law import Law
from gbn_sym._core.inference.screened_law import ScreenedLaw
from gbn_sym._core.model.structure import Structure

from ..parametrisation.values import NUMERIC, require_admissible_draws, shaped_values

_KEPT = 1e-10  # the share of a variance that still has six digits
_ADVICE = "net.at() keeps more digits, one draw at a time"


class BatchLaw(ScreenedLaw[np.ndarray, np.ndarray]):
    """What `net.batch(draws)` returns: a `gs.Law` whose results have a first axis, with an entry for each draw.

    autograd differentiates them in reverse mode.

    >>> import gbn_sym as gs
    >>> law = gs.parse_model("y ~ h*x; x ~~ 1*x; y ~~ 1*y").batch({"h": [0, 1, 2]})
    >>> law.mutual_information("x", "y").round(3).tolist(), law.cov("y").shape
    ([0.0, 0.347, 0.805], (3, 1, 1))
    """

    _backend: Batched

    @classmethod
    def _of(cls, structure: Structure, given: Mapping[str, object]) -> BatchLaw:
        law = cls(structure, Batched(next(len(x.stack) for x in given.values() if isinstance(x, Draws))), given)
        require_admissible_draws(law._structure, lambda expr: getval(law._local(expr, "", "")))
        return law

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The value of each parameter, in its declared shape; those that are drawn have a first axis."""
        return shaped_values(self._structure.params, self._values)

    def _beside(self, other: Law[np.ndarray, np.ndarray]) -> tuple[BatchLaw, BatchLaw]:
        if not isinstance(other, BatchLaw) or other._backend.count != self._backend.count:
            raise ModelError("the two laws must have equally many draws")
        return self, other

    def _schur(self, inner: np.ndarray, coupling: np.ndarray, outer: np.ndarray) -> np.ndarray:
        try:
            return super()._schur(inner, coupling, outer)
        except np.linalg.LinAlgError:
            raise SingularError(f"a covariance is singular to working precision; {_ADVICE}") from None

    def _conditional(self, target: Variables, known: Variables) -> np.ndarray:
        """A variance that must be positive is refused where the Schur complement has left few of its digits."""
        found, rest = super()._conditional(target, known), [c for c in target if c not in known]
        if (relevant := self._relevant(rest, known, known)) and self._is_noisy(relevant):
            places = [i for i, c in enumerate(target) if c in rest]
            prior = self._cut(known)._cross(target, target)
            after, before = (np.einsum("...ii->...i", getval(K)).real[..., places] for K in (found, prior))
            if (is_lost := np.atleast_2d(after < _KEPT * before).any(axis=1)).any():
                raise SingularError(f"in draw {is_lost.argmax()} rounding swamps a conditional variance; {_ADVICE}")
        return found

    def _scalar(self, value: float) -> np.ndarray:
        return np.full(self._backend.count, float(value))

    def _trace(self, matrix: np.ndarray, size: int) -> np.ndarray:
        return anp.real(anp.sum(matrix * np.eye(size), axis=(-2, -1))) + self._scalar(0)

    def _vanishes(self, known: Variables, misfit: np.ndarray) -> Sequence[bool]:
        variances = np.einsum("nii->ni", getval(self._backend.result(self._cross(known, known))))
        return list((abs(getval(misfit))[..., 0] <= 1e-7 * np.sqrt(abs(variances))).all(axis=0))


def checked_draws(structure: Structure, draws: Mapping[str, object], given: Mapping[str, object]) -> dict[str, Draws]:
    if not draws:
        raise ModelError("draws must name at least one parameter")
    if wrong := [name for name in draws if name in given or name not in structure.params]:
        raise ModelError(
            f"draws has {wrong[0]!r}, which {'has a value too' if wrong[0] in given else 'is no parameter'}"
        )
    found = {name: Draws(_stack(structure.params[name], value)) for name, value in draws.items()}
    if len(counts := {len(each.stack): name for name, each in found.items()}) > 1:
        raise ModelError("the numbers of draws differ: " + ", ".join(f"{n} of {name!r}" for n, name in counts.items()))
    return found


def _stack(param: Param, value: object) -> np.ndarray:
    array, what = as_floats(value, f"the draws of {param.name!r}"), f"the draws of {param.name!r}"
    if not array.ndim or not len(array) or array.shape[1:] not in (param.shape, param.size):
        raise ModelError(f"{what} have shape {array.shape}, but need (number of draws, *{param.shape})")
    array = anp.reshape(array, (-1, *param.size))
    plain = getval(array)
    with np.errstate(all="ignore"):
        doubtful = ~np.isfinite(plain).all(axis=(1, 2)) | (plain.imag.any(axis=(1, 2)) & (not param.complex))
        if param.kind != "free" and not doubtful.any():
            tidy = plain * np.eye(param.rows) if param.kind == "diagonal" else plain.conj().swapaxes(1, 2)
            doubtful = (abs(plain - tidy) > 1e-14 * abs(plain)).any(axis=(1, 2)) | (
                np.linalg.eigvalsh(plain)[:, 0] <= 0
            )
    for k in np.flatnonzero(doubtful):
        try:
            NUMERIC.parameter(param, plain[k])
        except ModelError as error:
            raise ModelError(f"draw {k}: {error}") from None
    return array if param.complex else anp.real(array)
