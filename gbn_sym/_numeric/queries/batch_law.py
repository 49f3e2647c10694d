"""The laws at many draws of some parameters, computed together on stacks of matrices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from gbn_sym._core.backends.batched import Batched, Draws
from gbn_sym._core.backends.numeric import as_floats
from gbn_sym._core.errors import ModelError, SingularError
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.inference.arguments import Variables
from gbn_sym._core.inference.block_operations import EVIDENCE_TOLERANCE
from gbn_sym._core.inference.law import Law
from gbn_sym._core.inference.pruned_law import PrunedLaw
from gbn_sym._core.model.structure import Structure

from ..parametrisation.values import NUMERIC, doubtful_covariances, require_admissible_draws, shaped_values

_LEAST_SHARE = 1e-10  # a Schur complement that keeps this share of a variance keeps six of its digits
_ADVICE = "net.at() keeps more digits, one draw at a time"


class BatchLaw(PrunedLaw[np.ndarray, np.ndarray]):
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
        """Build the law from values of which at least one is a `Draws`, and refuse draws that are inadmissible."""
        law = cls(structure, Batched(next(len(x.stack) for x in given.values() if isinstance(x, Draws))), given)
        require_admissible_draws(law._structure, lambda expr: getval(law._matrix_of(expr, "", "")))
        return law

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The value of each parameter, in its declared shape; those that are drawn have a first axis."""
        return shaped_values(self._structure.params, self._values)

    def _comparable_with(self, other: Law[np.ndarray, np.ndarray]) -> tuple[BatchLaw, BatchLaw]:
        if not isinstance(other, BatchLaw) or other._backend.count != self._backend.count:
            raise ModelError("the two laws must have equally many draws")
        return self, other

    def _schur(self, K_AA: np.ndarray, K_CA: np.ndarray, K_CC: np.ndarray) -> np.ndarray:
        try:
            return super()._schur(K_AA, K_CA, K_CC)
        except np.linalg.LinAlgError:
            raise SingularError(f"a covariance is singular to working precision; {_ADVICE}") from None

    def _conditional(self, target: Variables, known: Variables) -> np.ndarray:
        """Return the Schur complement, unless a variance that must be positive has lost most of its digits."""
        posterior = super()._conditional(target, known)
        rest = [c for c in target if c not in known]
        if (relevant := self._relevant(rest, known, known)) and self._is_noisy(relevant):
            places = [i for i, c in enumerate(target) if c in rest]
            prior = self._with_cut_graph(known)._block(target, target)
            after, before = (np.einsum("...ii->...i", getval(K)).real[..., places] for K in (posterior, prior))
            if (is_lost := np.atleast_2d(after < _LEAST_SHARE * before).any(axis=1)).any():
                raise SingularError(f"in draw {is_lost.argmax()} rounding swamps a conditional variance; {_ADVICE}")
        return posterior

    def _scalar(self, value: float) -> np.ndarray:
        return np.full(self._backend.count, float(value))

    def _trace(self, matrix: np.ndarray, size: int) -> np.ndarray:
        return anp.real(anp.sum(matrix * np.eye(size), axis=(-2, -1))) + self._scalar(0)

    def _is_negligible(self, known: Variables, discrepancy: np.ndarray) -> Sequence[bool]:
        variances = np.einsum("nii->ni", getval(self._backend.result(self._block(known, known))))
        return list((abs(getval(discrepancy))[..., 0] <= EVIDENCE_TOLERANCE * np.sqrt(abs(variances))).all(axis=0))


def checked_draws(structure: Structure, draws: Mapping[str, object], given: Mapping[str, object]) -> dict[str, Draws]:
    """Check the user's draws, which must be equally many for each parameter, and stack them as matrices."""
    if not draws:
        raise ModelError("draws must name at least one parameter")
    if wrong := [name for name in draws if name in given or name not in structure.params]:
        raise ModelError(
            f"draws has {wrong[0]!r}, which {'has a value too' if wrong[0] in given else 'is no parameter'}"
        )
    stacks = {name: Draws(_checked_stack(structure.params[name], value)) for name, value in draws.items()}
    if len(counts := {len(each.stack): name for name, each in stacks.items()}) > 1:
        raise ModelError("the numbers of draws differ: " + ", ".join(f"{n} of {name!r}" for n, name in counts.items()))
    return stacks


def _checked_stack(param: Param, value: object) -> np.ndarray:
    """Return one parameter's draws as a stack of matrices. Only draws that look doubtful get the slow, full check."""
    what = f"the draws of {param.name!r}"
    array = as_floats(value, what)
    if not array.ndim or not len(array) or array.shape[1:] not in (param.shape, param.size):
        raise ModelError(f"{what} have shape {array.shape}, but need (number of draws, *{param.shape})")
    array = anp.reshape(array, (-1, *param.size))
    plain = getval(array)
    with np.errstate(all="ignore"):
        doubtful = ~np.isfinite(plain).all(axis=(1, 2))
        if not param.complex:
            doubtful |= plain.imag.any(axis=(1, 2))
        if param.kind != "free" and not doubtful.any():
            doubtful = doubtful_covariances(plain, is_diagonal=param.kind == "diagonal")
    for k in np.flatnonzero(doubtful):
        try:
            NUMERIC.parameter(param, plain[k])
        except ModelError as error:
            raise ModelError(f"draw {k}: {error}") from None
    return array if param.complex else anp.real(array)
