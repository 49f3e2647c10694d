"""The Fisher information at values that autograd is tracing."""

from __future__ import annotations

from functools import cached_property

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from gbn_sym._core.backends.linalg import solve
from gbn_sym._core.errors import SingularError
from gbn_sym._core.expressions.param import Coordinates
from gbn_sym._core.model.structure import Coordinate, Structure

from ..likelihood.differentiation import slopes_at_zero
from ..likelihood.information import Factorisation, Information
from ..likelihood.likelihood import ValuesByName, as_values_by_name
from ..queries.numeric_law import NumericLaw
from .fisher import Fisher


class TracedFisher(Fisher):
    """The result of `gs.fisher` inside `autograd.grad`.

    Its `matrix`, `eigenvalues`, `covariance` and `standard_errors` carry derivatives.
    """

    def __init__(self, coordinates: Coordinates, information: Information) -> None:
        super().__init__(
            coordinates, Factorisation(Information(getval(information.matrix), information.reference_diagonal))
        )
        self.matrix = information.matrix

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        return anp.linalg.eigh(self.matrix)[0]

    def covariance(self, n: float = 1) -> np.ndarray:
        if self.nullity:
            raise SingularError(f"the bound is infinite for {', '.join(self.unidentified)}, so it has no derivative")
        return solve(self.matrix, np.eye(len(self.names))) / n

    def standard_errors(self, n: float = 1) -> ValuesByName:
        return as_values_by_name(self._coordinates.unpack_errors(anp.diag(self.covariance(n)) ** 0.5))


def traced_information(
    law: NumericLaw, observed: list[Coordinate], unknown: Coordinates, inputs: np.ndarray, weight: float = 1
) -> Information:
    """The Slepian-Bangs information, computed in a way that autograd can differentiate further.

    It differentiates the K-recursion once for each coordinate, and takes the mean over the rows of `inputs`.
    """
    structure: Structure = law._structure
    observed = structure.outcomes(observed)
    inputs = _condensed(inputs)
    law._require_density(observed, [])

    def moments(step: np.ndarray) -> np.ndarray:
        """K beside the mean at each row of inputs, after this step in the coordinates. Real parts come first."""
        shifts = unknown.matrices(step)
        moved = NumericLaw(structure, {name: value + shifts.get(name, 0) for name, value in law._values.items()})
        both = anp.concatenate([moved._joint(observed), moved._at_rows(inputs)._means(observed)], axis=1)
        return anp.stack([anp.real(both), anp.imag(both)]) if structure.complex else both[None]

    slopes = slopes_at_zero(moments, unknown.size)[1]
    slopes = slopes[:, 0] + 1j * slopes[:, 1] if structure.complex else slopes[:, 0]
    q, p = unknown.size, len(observed)
    solved = solve(law._joint(observed), anp.reshape(anp.transpose(slopes, (1, 0, 2)), (p, -1)))
    solved = anp.transpose(anp.reshape(solved, (p, q, p + len(inputs))), (1, 0, 2))
    relative = solved[:, :, :p]  # K^-1 dK for each coordinate
    by_covariance = anp.dot(anp.reshape(relative, (q, -1)), anp.reshape(anp.transpose(relative, (0, 2, 1)), (q, -1)).T)
    by_means = anp.tensordot(anp.conj(slopes[:, :, p:]), solved[:, :, p:], ((1, 2), (1, 2))) / len(inputs)
    matrix = anp.real(by_covariance / 2 + by_means)
    # A circular complex observation has twice the information that the real formula gives.
    matrix = (matrix + matrix.T) * (weight if structure.complex else weight / 2)
    return Information(matrix, getval(matrix).diagonal())


def _condensed(rows: np.ndarray) -> np.ndarray:
    """Rows that have the same first and second moments as these, and are at most two for each column."""
    n, r = rows.shape
    if n <= max(2 * r, 1):
        return rows
    mean = rows.mean(axis=0)
    root = np.linalg.qr(rows - mean, mode="r") * (r / n) ** 0.5
    return mean + np.concatenate([root, -root])
