"""Free parameters, and their layout as one vector of real coordinates.

A coordinate is one real number that a parameter is free to vary: an entry of a free matrix, an entry in the upper
triangle of a covariance, or the real or imaginary part of a complex entry. For example, `Covariance("R", 2)` has the
coordinates R[0,0], R[0,1] and R[1,1]. Fits and proofs work on the vector theta of all coordinates.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from typing import TypeAlias, cast

import numpy as np

from ..errors import LimitError, ModelError, count, suggest
from ..limits import NODE_DIMENSION
from ..utilities.labelled import as_mapping
from ..utilities.type_aliases import BackendMatrix
from .expr import Constant, Expr, ExprLike, ParamKind, ParamLeaf

# Loose enough that a finite difference in one entry of a covariance is still accepted.
_ASYMMETRY_TOLERANCE = 1e-4
# An eigenvalue of a correlation matrix may be this far below zero through rounding.
_EIGENVALUE_TOLERANCE = 1e-9
_SEQUENCES = tuple, list


Shaped: TypeAlias = float | complex | np.ndarray  # a parameter's value, in the shape that it was declared with


class Param(ParamLeaf):
    """A free scalar, vector or matrix. Using one `Param` in several places ties them.

    Args:
        name: The name that values, fits and proofs know it by.
        shape: `()` for a scalar, a length for a vector, or `(rows, columns)`.
        value: What `net.at()` uses when it is given none, and where a fit starts.
        complex: Whether its entries are complex.

    Returns:
        A `gs.Expr`, to use in an edge, a noise or an offset.

    >>> import gbn_sym as gs
    >>> gain = gs.Param("gain", value=2)
    >>> net = gs.Network()
    >>> net.add_node("x", noise=1)
    >>> net.add_node("y", parents={"x": gain}, noise=1)
    >>> net.at().cov("y").item()
    5.0
    >>> gs.Param("T", (1, 2)).labels
    ['T[0,0]', 'T[0,1]']
    """

    def __init__(
        self, name: str, shape: int | tuple[int, ...] = (), *, value: ExprLike | None = None, complex: bool = False
    ) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError(f"a parameter's name must be non-empty text, not {name!r}")
        given = shape if isinstance(shape, _SEQUENCES) else (shape,)
        sides = tuple(count(f"a side of parameter {name!r}", side) for side in given) if given else ()
        if len(sides) > 2:
            raise ModelError(f"parameter {name!r} has shape {sides}, but a matrix has at most two sides")
        if sides and max(sides) > NODE_DIMENSION:
            raise LimitError(f"parameter {name!r} has shape {sides}, past the limit of {NODE_DIMENSION} a side")
        super().__init__(name, sides, complex)
        if not sides and not complex:  # a model may have thousands of these, and a cached property is slow to fill
            self.labels = [name]
        self.carried: Constant | None = None if value is None else self.constant(value)

    @property
    def value(self) -> Shaped | None:
        """The value that it carries, as a number or an array of its shape, or None. It can be assigned."""
        return None if self.carried is None else self.shaped(self.carried.data)

    @value.setter
    def value(self, value: ExprLike | None) -> None:
        self.carried = None if value is None else self.constant(value)

    def constant(self, value: object) -> Constant:
        """Check `value` for this parameter and return it as an exact constant."""
        try:
            given = value if isinstance(value, Constant) else Constant(value)
        except ModelError as error:
            raise ModelError(f"the value of parameter {self.name!r}: {error}") from None
        self.check(self.as_matrix(given.data.reshape(given.shape)))
        if given.size == self.size:
            return given
        real, imag = (self.as_matrix(part.reshape(given.shape)) for part in given.parts)
        return Constant(real, imag)

    def as_matrix(self, value: np.ndarray) -> np.ndarray:
        """Bring the array `value` to this parameter's rows and columns, with operations that autograd can follow."""
        if value.shape == self.size:
            return value
        if 1 in self.size and value.shape in ((self.rows * self.columns,), (self.columns, self.rows)):
            return value.reshape(self.size)
        if value.size == 1 and self.size == (1, 1):
            return value.reshape(1, 1)
        is_multiple = self.kind != "free" and value.shape == ()
        is_diagonal = self.kind == "diagonal" and value.shape == (self.rows,)
        if is_multiple or is_diagonal:
            return value * np.eye(self.rows, dtype=int)
        hint = "; net.batch takes many values at once" if value.ndim and value.shape[1:] == self.shape else ""
        raise ModelError(f"parameter {self.name!r} has shape {self.shape}, but its value has shape {value.shape}{hint}")

    def check(self, matrix: np.ndarray) -> None:
        """Refuse a `matrix` outside this parameter's range."""
        what = f"the value of parameter {self.name!r}"
        if not np.isfinite(matrix).all():
            raise ModelError(f"{what} holds NaN or infinity")
        if not self.complex and np.iscomplexobj(matrix) and matrix.imag.any():
            raise ModelError(f"{what} is complex, but the parameter is real")
        if self.kind != "free":
            require_covariance(matrix, what)
        if self.kind == "diagonal":
            deviation = np.sqrt(abs(matrix.diagonal()))
            if (abs(np.triu(matrix, 1)) > _ASYMMETRY_TOLERANCE * np.outer(deviation, deviation)).any():
                raise ModelError(f"{what} is not diagonal")

    def shaped(self, matrix: np.ndarray) -> Shaped:
        """The `matrix` as the user declared it: a number, a vector or a matrix."""
        return matrix.reshape(self.shape).copy() if self.shape else matrix.item()

    @property
    def slots(self) -> np.ndarray:
        """One row for each real coordinate: its row, its column, and 1 for an imaginary part."""
        return _slots(self.kind, self.rows, self.columns, self.complex)

    @cached_property
    def labels(self) -> list[str]:
        """The name of each real coordinate: `a`, `v[0]`, `T[0,1]`, `re(h)`, `im(h)`."""
        labels = []
        for i, j, imaginary in self.slots.tolist():
            entry = self.name + ("", f"[{i}]", f"[{i},{j}]")[len(self.shape)]
            split = self.complex and (self.kind == "free" or i != j)
            part = "im" if imaginary else "re"
            labels.append(f"{part}({entry})" if split else entry)
        return labels

    def from_coordinates(self, theta: np.ndarray, unit: BackendMatrix = 1j) -> np.ndarray:
        """The matrix with the real coordinates `theta`: floats, traced or not, or scalars whose i is `unit`."""
        real, imag, sign = gather(self.kind, self.rows, self.columns, self.complex)
        matrix = theta[real] * np.eye(self.rows, dtype=int) if self.kind == "diagonal" else theta[real]
        return matrix + theta[imag] * sign * unit if self.complex else matrix

    def to_coordinates(self, matrix: np.ndarray) -> np.ndarray:
        """The real coordinates of `matrix`, in the order of `labels`."""
        i, j, imaginary = self.slots.T
        entries = matrix[i, j]
        return np.where(imaginary, entries.imag, entries.real)


class Covariance(Param):
    """A free positive semidefinite matrix, or with no `dim` a free variance.

    Args:
        name: The name that values, fits and proofs know it by.
        dim: The side of the matrix.
        diagonal: Whether only the diagonal is free, and the rest is zero.
        value: What `net.at()` uses when it is given none, and where a fit starts. A number is that multiple of the
            identity, and a diagonal covariance takes a vector too.
        complex: Whether it is Hermitian, with complex entries off the diagonal.

    Returns:
        A `gs.Param` whose coordinates are its upper triangle.

    >>> import gbn_sym as gs
    >>> gs.Covariance("R", 2).labels
    ['R[0,0]', 'R[0,1]', 'R[1,1]']
    >>> gs.Covariance("D", 2, diagonal=True, value=[1, 3]).value.tolist()
    [[1.0, 0.0], [0.0, 3.0]]
    """

    def __init__(
        self,
        name: str,
        dim: int | None = None,
        *,
        diagonal: bool = False,
        value: ExprLike | None = None,
        complex: bool = False,
    ) -> None:
        self.kind = "diagonal" if diagonal else "covariance"
        is_complex = complex and not diagonal and dim not in (None, 1)
        super().__init__(name, () if dim is None else (dim, dim), value=value, complex=is_complex)


ParamNames: TypeAlias = str | Param | Iterable[str | Param]  # whole parameters, or coordinates such as "T[0,1]"

# Numbers, arrays, fractions or SymPy expressions, which the backend checks. A Mapping is invariant in its keys, so
# each way to spell them is listed; the last is what a type checker infers for a dict that mixes the two.
ParamValues: TypeAlias = (
    Mapping[str, object] | Mapping[Param, object] | Mapping[str | Param, object] | Mapping[object, object]
)


def by_name(values: ParamValues | None) -> dict[str, object]:
    """Return the values keyed by name. A key that is neither a name nor a `Param` is refused later, as unknown."""
    if values is None:
        return {}
    given = cast(Mapping[str | Param, object], as_mapping(values))
    if not hasattr(given, "keys"):
        raise ModelError(f"parameter values must be a dict by name, not {type(values).__name__}")
    return {key.name if isinstance(key, Param) else key: given[key] for key in given}


def params_of(expr: Expr) -> tuple[Param, ...]:
    """Return the parameters of an expression, typed as `Param` and not merely as leaves."""
    return cast("tuple[Param, ...]", expr.params)


@lru_cache(256)
def _slots(kind: ParamKind, rows: int, columns: int, is_complex: bool) -> np.ndarray:
    """List (row, column, is imaginary) for each real coordinate of a parameter of this kind and size."""
    used = np.ones((rows, columns, 2), dtype=bool)
    if kind != "free":
        used[..., 0] = np.eye(rows, dtype=bool) if kind == "diagonal" else np.triu(used[..., 0])
        used[..., 1] = np.triu(used[..., 0], 1)
    used[..., 1] &= is_complex
    return np.argwhere(used)


@lru_cache(256)
def gather(kind: ParamKind, rows: int, columns: int, is_complex: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return three matrices that rebuild a parameter from its coordinates.

    For each entry they hold the position of its real part, the position of its imaginary part, and the latter's sign.
    """
    i, j, imaginary = _slots(kind, rows, columns, is_complex).T
    index, sign = np.zeros((2, 2, rows, columns), dtype=int)
    if kind != "free":
        index[imaginary, j, i] = np.arange(len(i))
        sign[imaginary, j, i] = -1
    index[imaginary, i, j] = np.arange(len(i))
    sign[imaginary, i, j] = 1
    return index[0], index[1], sign[1]


def _is_clearly_definite(matrix: np.ndarray, least_variance: float) -> bool:
    """Test quickly for a Hermitian positive definite matrix, which most covariances are."""
    asymmetry = (matrix - matrix.conj().T).ravel()
    try:
        return (
            bool(np.vdot(asymmetry, asymmetry).real < (_ASYMMETRY_TOLERANCE * least_variance) ** 2)
            and np.linalg.cholesky(matrix).size > 0
        )
    except np.linalg.LinAlgError:
        return False


def require_covariance(matrix: np.ndarray, what: str) -> None:
    """Refuse a matrix that is not Hermitian and positive semidefinite, whatever the units of its rows."""
    variances = matrix.diagonal().real
    if variances.min() < 0:
        raise ModelError(f"{what} is not positive semidefinite: it has the negative variance {variances.min():g}")
    if len(matrix) == 1 and not matrix.imag.any():
        return
    if _is_clearly_definite(matrix, variances.min()):
        return
    bound = np.outer(np.sqrt(variances), np.sqrt(variances))
    if (abs(matrix - matrix.conj().T) > _ASYMMETRY_TOLERANCE * bound).any():
        raise ModelError(f"{what} is not {'Hermitian' if np.iscomplexobj(matrix) else 'symmetric'}")
    correlation = (matrix + matrix.conj().T) / np.where(bound > 0, 2 * bound, 1)
    if matrix[bound == 0].any() or np.linalg.eigvalsh(correlation)[0] < -_EIGENVALUE_TOLERANCE:
        raise ModelError(f"{what} is not positive semidefinite")


class Coordinates:
    """The layout of several parameters as one real vector theta.

    `spans` gives each parameter's slice of theta, `labels` names each coordinate, and `position` inverts `labels`.
    """

    def __init__(self, params: Iterable[Param]) -> None:
        self.params = {param.name: param for param in params}
        self.spans: dict[str, slice] = {}
        self.labels: list[str] = []
        self.size = 0
        for name, param in self.params.items():
            self.labels += param.labels
            first, self.size = self.size, len(self.labels)
            self.spans[name] = slice(first, self.size)
        self.position = {label: a for a, label in enumerate(self.labels)}
        if len(self.position) < self.size:
            duplicate = next(label for a, label in enumerate(self.labels) if self.position[label] != a)
            raise ModelError(f"{duplicate!r} names both a parameter and an entry of another parameter")

    def pack(self, matrices: Mapping[str, np.ndarray]) -> np.ndarray:
        """Build theta from a matrix for each parameter."""
        return np.concatenate([[], *[p.to_coordinates(matrices[name]) for name, p in self.params.items()]])

    def matrices(self, theta: np.ndarray) -> dict[str, np.ndarray]:
        """Split theta into a matrix for each parameter."""
        return {name: p.from_coordinates(theta[self.spans[name]]) for name, p in self.params.items()}

    def unpack(self, theta: np.ndarray) -> dict[str, Shaped]:
        """Split theta into values by name, each in its declared shape."""
        plain = theta.tolist()
        return {
            name: p.shaped(p.from_coordinates(theta[span])) if p.shape or p.complex else plain[span.start]
            for (name, p), span in zip(self.params.items(), self.spans.values())
        }

    def unpack_errors(self, errors: np.ndarray) -> dict[str, float | np.ndarray]:
        """Split standard errors by name. A complex entry gets the root mean square modulus of its error."""
        result: dict[str, float | np.ndarray] = {}
        for name, param in self.params.items():
            span = self.spans[name]
            if not param.shape and not param.complex:
                result[name] = errors.item(span.start) if isinstance(errors, np.ndarray) else errors[span.start]
                continue
            real, imag, sign = gather(param.kind, *param.size, param.complex)
            param_errors = errors[span]
            if param.kind == "diagonal":
                matrix = (
                    np.diag(param_errors) if isinstance(param_errors, np.ndarray) else param_errors * np.eye(param.rows)
                )
            elif param.complex:  # a real entry is counted twice, at half weight
                matrix = (
                    (param_errors[real] ** 2 + param_errors[np.where(sign, imag, real)] ** 2) / (2 - abs(sign))
                ) ** 0.5
            else:
                matrix = param_errors[real]
            result[name] = matrix.reshape(param.shape) if param.shape else matrix[0, 0]
        return result

    def select(self, names: ParamNames) -> list[int]:
        """Return the positions in theta of whole parameters or of single coordinates."""
        chosen: list[int] = []
        for item in [names] if isinstance(names, str | Param) else names:
            name = item.name if isinstance(item, Param) else item
            if name in self.spans:
                chosen += range(self.size)[self.spans[name]]
            elif name in self.position:
                chosen.append(self.position[name])
            elif (transposed := re.sub(r"\[([0-9]+),([0-9]+)\]", r"[\2,\1]", str(name))) in self.position:
                raise ModelError(f"unknown parameter {name!r}; did you mean {transposed!r}?")
            else:
                raise ModelError(f"unknown parameter {name!r}{suggest(name, [*self.labels, *self.params])}")
        return list(dict.fromkeys(chosen))
