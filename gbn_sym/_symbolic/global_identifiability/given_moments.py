"""Reading the covariance and the mean that a user passes to `GlobalProof.solve`.

They may be arrays or labelled tables. They are put in order, checked, and converted to the moments that formulas refer
to: real ones, with any inputs independent and of variance 1.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Rational
from typing import TYPE_CHECKING

import mpmath
import numpy as np

from gbn_sym._core.errors import DataError, SingularError, listing
from gbn_sym._core.model.structure import Coordinate, Structure
from gbn_sym._core.utilities.labelled import as_pandas, is_pandas
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Moment
from gbn_sym._core.utilities.type_aliases import Json

from ..proof.certificate import read_place
from ..proof.proof import Theorem
from .formulas import MP

# The relative error that is assumed of a moment given as a float: a few units in the last place.
_ROUNDING = 2e-15
# The same for a moment given as a fraction, which is rounded only in the long floats of the formulas.
_EXACT_ROUNDING = 1e-50
# An asymmetry or a negative eigenvalue beyond this, on the scale of correlations, is not put down to rounding.
_TOLERANCE = 1e-8


class GivenMoments:
    """The user's moments for one experiment. `patterns` lists the sets of nodes that are observed together."""

    def __init__(self, structure: Structure, patterns: Json, cov: Moment, mean: Moment) -> None:
        columns, is_joint = _columns(structure, patterns), len(patterns) == 1
        self._labels = labels = [structure.label(c) for c in columns]
        cov, mean = ordered_covariance(cov, labels), ordered_mean(mean, labels)
        self._is_exact = True
        K = self._read("cov", cov, (len(labels), len(labels)))
        m = self._read("mean", np.zeros(len(labels), dtype=int) if mean is None else mean, (len(labels),))
        self.has_mean = any(m)
        for i, j in np.ndindex(K.shape):
            if abs(K[i, j] - MP.conj(K[j, i])) > _TOLERANCE * abs(K[i, i] * K[j, j]) ** 0.5:
                raise DataError(f"cov is not symmetric at ({labels[i]}, {labels[j]})")
        if not structure.complex and any(MP.im(x) for x in (*K.flat, *m)):
            raise DataError("the moments are complex, but the model is real")
        as_floats = np.array(K, dtype=complex)
        scale = np.sqrt(abs(as_floats.diagonal()).clip(1e-300))
        if (
            is_joint
            and np.isfinite(as_floats).all()
            and np.linalg.eigvalsh(as_floats / scale / scale[:, None])[0] < -_TOLERANCE
        ):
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
        """Convert the argument named `what` to an array of long floats of this shape."""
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
        """The covariance of a and b, or the mean of a if b is None, and how far rounding may have moved it."""
        i, j = self._places[a], self._places[b or a]
        value = self._mean[i] if b is None else self._cov[i, j]
        if not MP.isfinite(value):
            names = dict.fromkeys(self._labels[k % len(self._labels)] for k in (i, j))
            raise DataError(
                f"the {'mean' if b is None else 'covariance'} of {listing(names)} is needed, but is {value}"
            )
        size = abs(value) + abs(self._cov[i, i]) ** 0.5 if b is None else abs(self._cov[i, i] * self._cov[j, j]) ** 0.5
        return value, (size if MP.isfinite(size) else abs(value)) * (_EXACT_ROUNDING if self._is_exact else _ROUNDING)


def moments_of(theorem: Theorem, cov: Moment, mean: Moment) -> list[GivenMoments]:
    """The given moments of each experiment. With several experiments, `cov` and `mean` are lists."""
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
    """The coordinates that the rows of an unlabelled covariance stand for.

    They are in the order of the pattern if there is only one, and else of the network. Constant nodes keep their
    places.
    """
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
    adjoint = np.frompyfunc(MP.conj, 1, 1)(slopes).T
    own = K[:n, :n] - slopes @ K[n:, :n] + slopes @ adjoint
    unit = np.eye(len(K) - n, dtype=object)
    return np.block([[own, slopes], [adjoint, unit]]), np.concatenate([m[:n] - slopes @ m[n:], 0 * m[n:]])


if TYPE_CHECKING:
    import pandas as pd


def has_labels(given: object) -> bool:
    return isinstance(given, Mapping) or is_pandas(as_pandas(given))


def ordered_covariance(given: object, labels: Sequence[str]) -> object:
    """Put a labelled covariance in the order of `labels`. An unlabelled one is returned as it is.

    If only the rows or only the columns have labels, as in polars, the other side is taken to be in the same order.
    """
    table = as_pandas(given)
    if isinstance(table, Mapping):
        import pandas as pd

        try:
            table = pd.DataFrame(table)
        except (TypeError, ValueError) as error:
            raise DataError(f"cov is not a table: {error}") from None
    if not is_pandas(table):
        return table
    if table.ndim == 1:
        raise DataError("cov must be a matrix, not a single column")
    table = _with_row_labels(table)
    if table.shape[0] == table.shape[1]:
        if _is_numbered(table.index):
            table = table.set_axis(table.columns, axis=0)
        elif _is_numbered(table.columns):
            table = table.set_axis(table.index, axis=1)
    for axis in table.axes:
        _require_once(axis.tolist(), labels, "cov", "row and column")
    return table.loc[list(labels), list(labels)]


def ordered_mean(given: object, labels: Sequence[str]) -> object:
    """Put a mean in the order of `labels`. It may be a dict, a labelled column, or a table of one row or column."""
    table = as_pandas(given)
    if isinstance(table, Mapping):
        pairs = [
            (name if np.size(x) == 1 else f"{name}[{k}]", entry)
            for name, x in table.items()
            for k, entry in enumerate(np.ravel(np.array(x, dtype=object)))
        ]
    elif not is_pandas(table):
        return table
    elif table.ndim == 1:
        if not is_pandas(given) and _is_numbered(table.index):  # a column of polars or Arrow has no labels
            return table.to_numpy()
        pairs = list(table.items())
    else:
        table = _with_row_labels(table)
        if len(table) == 1 and not set(labels) <= set(table.index):
            pairs = list(table.iloc[0].items())
        elif table.shape[1] == 1:
            pairs = list(table.iloc[:, 0].items())
        else:
            raise DataError(f"mean must be one row or one column, not a table of shape {table.shape}")
    _require_once([name for name, _ in pairs], labels, "mean", "entry")
    entries = dict(pairs)
    return [entries[label] for label in labels]


def _is_numbered(axis: pd.Index) -> bool:
    return axis.tolist() == list(range(len(axis)))


def _with_row_labels(table: pd.DataFrame) -> pd.DataFrame:
    """If a table has no index and exactly one column of text, use that column as the labels of its rows."""
    texts = [title for title, column in table.items() if all(isinstance(x, str) for x in column)]
    return table.set_index(texts[0]) if len(texts) == 1 and table.shape[1] > 1 and _is_numbered(table.index) else table


def _require_once(found: Sequence[object], labels: Sequence[str], what: str, part: str) -> None:
    if absent := [label for label in labels if label not in found]:
        raise DataError(f"{what} has no {part} for {listing(absent)}")
    if repeated := [label for label in labels if found.count(label) > 1]:
        raise DataError(f"{what} has the label {repeated[0]!r} more than once")
