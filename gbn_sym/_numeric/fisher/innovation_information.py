"""The expected information of a state-space model, from its prediction errors, at a cost that is linear in the steps.

With prediction errors e of covariance F, the information is the sum over the steps of

    tr(F^-1 dF_a F^-1 dF_b) / 2 + E[de_a' F^-1 de_b]

(Harvey 1989). `kalman.information` evaluates the last term on data. Here its expectation is exact: the filter's
prediction and its derivatives are linear in the earlier whitened errors, which are independent and standard normal. So
the filter carries their coefficients, and an expected product is a product of coefficients.

For example, take y(t) = a y(t-1) + z with unit noise and y(0) = 0. The prediction of y(3) is a y(2), and its derivative
in a is y(2) = a e(1) + e(2). That has the coefficients (a, 1), so step 3 adds a^2 + 1 to the information on a.

An observation that determines part of a diffuse start adds nothing. Its value is arbitrary, so the later predictions
get a coefficient on it too. If their derivatives depend on it, the information is infinite.

A *jet* is an array whose first slice is a matrix, and whose other slices are its derivatives in each coordinate.

References:
    Harvey, A. C. (1989). Forecasting, Structural Time Series Models and the Kalman Filter. Cambridge University Press.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from gbn_sym._core.backends.linalg import cholesky

from ..likelihood.information import Information

# A sum counts as zero below these shares of its *gross* size, which is the sum of the absolute values of its terms.
_ZERO_LOADING = 1e-10  # for a loading on the diffuse start
_ZERO_DERIVATIVE = 1e-7  # for the derivative of a coefficient on an arbitrary value, which gathers more rounding
_ZERO_VARIANCE = 1e-14  # for the variance of a prediction error

_SPARE_COLUMNS = 16  # at least so many columns are added between two compressions, each of which costs a QR


def _times(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The matrix product of two jets."""
    product = a[0] @ b
    product[1:] += a[1:] @ b[0]
    return product


def _transposed(a: np.ndarray) -> np.ndarray:
    return a.transpose(0, 2, 1)


def _without_rounding(value: np.ndarray, gross: np.ndarray) -> np.ndarray:
    return np.where(abs(value) > _ZERO_LOADING * gross, value, 0)


class InnovationInformation:
    """A Kalman filter on jets, which adds up the expected information as it goes.

    It starts from the mean and the covariance of the state before step 1. Its prediction is a matrix of coefficients on
    1, on the arbitrary values and on independent standard normal errors, in that order.

    Attributes:
        total: The information in the steps so far.
        unbounded: The coordinates that change how a diffuse start is seen. Their information is infinite.
    """

    def __init__(self, mean: np.ndarray, covariance: np.ndarray) -> None:
        self._prediction, self._covariance = mean, covariance
        self._loadings = mean[:, :, :0]  # of the prediction's error, on the part of δ that is still undetermined
        self._arbitrary_count = 0
        count = len(mean) - 1
        self.total = Information(np.zeros((count, count)), np.zeros(count))
        self.unbounded = np.zeros(count, dtype=bool)

    def step(self, ZT: np.ndarray, shift: np.ndarray, noise: np.ndarray, diffuse: np.ndarray) -> None:
        """Take one step, whose output is ZT α + shift + an error of covariance `noise` + `diffuse` δ for a new δ.

        The output is the observations followed by the next state. Raises LinAlgError if the former have no density.
        """
        p, size = ZT.shape[1] - ZT.shape[2], abs(ZT)
        gross_prediction = _times(size[:, :p], abs(self._prediction))
        gross_prediction[:, :, :1] += abs(shift[:, :p])
        gross_F = _times(_times(size[:, :p], abs(self._covariance)), _transposed(size[:, :p]))
        gross_F += abs(noise[:, :p, :p])

        earlier = _without_rounding(_times(ZT, self._loadings), _times(size, abs(self._loadings)))
        self._loadings = np.concatenate([earlier, diffuse], axis=2)
        self._prediction = _times(ZT, self._prediction)
        self._prediction[:, :, :1] += shift
        self._covariance = _times(_times(ZT, self._covariance), _transposed(ZT)) + noise

        informative = []
        for i in range(p):
            if self._loadings[0, i].any():
                gross_prediction = self._solve_for_start(i, gross_prediction)
                continue
            self.unbounded |= self._loadings[1:, i].any(axis=1)
            is_constant = not (
                gross_F[:, i, i].any() or self._covariance[:, i, i].any() or self._prediction[1:, i].any()
            )
            if not is_constant:
                informative.append(i)
        if informative:
            self._observe(informative, gross_prediction[:, informative], gross_F[:, informative][:, :, informative])

        P = self._covariance[:, p:, p:]
        self._covariance, self._loadings = (P + _transposed(P)) / 2, self._loadings[:, p:]
        self._prediction = self._compressed(self._prediction[:, p:])

    def _solve_for_start(self, i: int, gross_prediction: np.ndarray) -> np.ndarray:
        """Solve observation i for one entry of δ, and make its value arbitrary. Returns the new gross prediction."""
        j = int(abs(self._loadings[0, i]).argmax())
        pivot = self._loadings[:, i, j, None, None]
        gain = _times(self._loadings[:, :, j, None], np.concatenate([1 / pivot[:1], -pivot[1:] / pivot[0] ** 2]))
        row = self._loadings[:, i : i + 1]
        rest = _without_rounding(self._loadings - _times(gain, row), abs(self._loadings) + _times(abs(gain), abs(row)))
        self._loadings = np.delete(rest, j, axis=2)
        for _ in ("rows", "columns"):
            self._covariance = _transposed(self._covariance - _times(gain, self._covariance[:, i : i + 1]))
        gross_gain = abs(gain[:, : gross_prediction.shape[1]])
        gross = gross_prediction + _times(gross_gain, gross_prediction[:, i : i + 1])
        self._prediction[1:] -= gain[0] @ self._prediction[1:, i : i + 1]
        self._prediction = np.concatenate([self._prediction[:, :, :1], gain, self._prediction[:, :, 1:]], axis=2)
        self._arbitrary_count += 1
        return np.concatenate([gross[:, :, :1], gross_gain, gross[:, :, 1:]], axis=2)

    def _observe(self, rows: list[int], gross_prediction: np.ndarray, gross_F: np.ndarray) -> None:
        """Add the information in these observations, and condition on them."""
        cross = self._covariance[:, :, rows]
        F = cross[:, rows]
        root = cholesky(F[0])
        if root is None or (root.diagonal() ** 2 <= _ZERO_VARIANCE * gross_F[0].diagonal()).any():
            raise np.linalg.LinAlgError
        R = solve_triangular(root, np.eye(len(rows)), lower=True, check_finite=False)

        arbitrary, slopes = slice(1, 1 + self._arbitrary_count), self._prediction[1:, rows]
        scale = gross_prediction[1:, :, arbitrary].max(axis=2, initial=0)[..., None]
        self.unbounded |= (abs(slopes[:, :, arbitrary]) > _ZERO_DERIVATIVE * scale).any((1, 2))
        de, gross_de = R @ slopes, abs(R) @ gross_prediction[1:]
        de[:, :, arbitrary] = gross_de[:, :, arbitrary] = 0
        dF = R @ F[1:] @ R.T
        matrix, reference_diagonal = self.total
        matrix += np.tensordot(dF, dF, ((1, 2), (1, 2))) / 2 + np.tensordot(de, de, ((1, 2), (1, 2)))
        reference_diagonal += ((abs(R) @ gross_F[1:] @ abs(R).T) ** 2).sum((1, 2)) / 2 + (gross_de**2).sum((1, 2))

        inverse = R.T @ R
        gain = _times(cross, np.concatenate([inverse[None], -inverse @ F[1:] @ inverse]))
        self._covariance = self._covariance - _times(gain, _transposed(cross))
        self._prediction[1:] -= gain[0] @ slopes
        self._prediction = np.concatenate([self._prediction, gain @ root], axis=2)

    def _compressed(self, prediction: np.ndarray) -> np.ndarray:
        """Coefficients with the same covariance on no more errors than there are rows, once they have far more."""
        first, rows = 1 + self._arbitrary_count, prediction.shape[0] * prediction.shape[1]
        errors = prediction.shape[2] - first
        if errors <= rows + max(rows // 2, _SPARE_COLUMNS):
            return prediction
        root = np.transpose(np.linalg.qr(prediction[:, :, first:].reshape(rows, errors).T, mode="r"))
        return np.concatenate([prediction[:, :, :first], root.reshape(*prediction.shape[:2], rows)], axis=2)
