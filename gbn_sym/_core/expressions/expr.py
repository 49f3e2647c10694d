"""Matrix expressions in the parameters: what edges, innovations and offsets are made of."""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from hashlib import blake2b
from typing import TYPE_CHECKING, Literal, Protocol, SupportsComplex, SupportsFloat, TypeAlias

import numpy as np

from ..errors import LimitError, ModelError
from ..limits import DEGREE, EXPONENT, NODE_DIMENSION
from .exact import exact_parts

if TYPE_CHECKING:
    import sympy

Shape: TypeAlias = tuple[int, ...]
ParamKind: TypeAlias = Literal["free", "covariance", "diagonal"]
ELEMENTWISE = ("exp", "log", "sqrt", "reciprocal", "phase")
STATIONARY = ("stationary_mean", "stationary_covariance")


class Expr:
    """A scalar, vector or matrix built from constants and parameters.

    Expressions combine with `@`, `+`, `-`, `*` (entry by entry, or by a scalar), `/`, `**`, `.T`, `.H`,
    `.conj()` and indexing. Every value is a matrix underneath: a scalar is 1 x 1 and a vector is a column.
    Start from `gs.Param`, `gs.Covariance` or `gs.matrix`; numbers, arrays and nested lists mix with them.

    Attributes:
        shape: `()`, `(n,)` or `(rows, columns)`.
        rows, columns: The sides of the matrix underneath.
        complex: Whether its value may be complex.
        params: The parameters in it.
        op, args: The last operation, such as "matmul", and the expressions that it is applied to.

    >>> import gbn_sym as gs
    >>> U, V = gs.Param("U", (3, 1)), gs.Param("V", (2, 1))
    >>> edge = U @ V.T
    >>> edge, edge.shape, edge[0].shape
    (U @ V.T, (3, 2), (2,))
    """

    __array_ufunc__ = None  # makes NumPy leave `array @ expression` to `__rmatmul__`
    __array_priority__ = 1000

    def __init__(self, op: str, args: tuple[Expr, ...], shape: Shape, tag: bytes = b"") -> None:
        self.op = op
        self.args = args
        self.shape = shape
        self.tag = tag  # what the value depends on besides the operation and its arguments
        self.rows, self.columns = (*shape, 1, 1)[:2]
        if shape and max(shape) > 2 * NODE_DIMENSION:  # twice: a complex node has two real coordinates
            raise LimitError(f"a matrix of shape {shape} is past the limit of {NODE_DIMENSION} a side")
        # Equal keys mean equal values, so `S @ T` written in a loop is evaluated once.
        content = f"{op}{shape}".encode() + tag + (b"".join([a.key for a in args]) if args else b"")
        self.key: bytes = blake2b(content, digest_size=16).digest()
        self.params: tuple[ParamLeaf, ...] = ()
        self.degree: float = 0  # as a polynomial in the parameters; infinite if it is not a polynomial
        self.complex = False
        if args:
            self.params = tuple({id(p): p for a in args for p in a.params}.values())
            self.complex = any(a.complex for a in args)
            degrees = [a.degree for a in args]
            self.degree = sum(degrees) if op in ("mul", "matmul") else max(degrees)
            if DEGREE < self.degree < math.inf:
                raise LimitError(f"an expression has degree {self.degree}, past the limit of {DEGREE}")

    def _with_args(self, args: tuple[Expr, ...]) -> Expr:
        """Return the same operation applied to other arguments of the same sizes."""
        new = copy.copy(self)
        Expr.__init__(new, self.op, args, self.shape, self.tag)
        if self.op in (*ELEMENTWISE, "call"):
            new.degree = math.inf
            new.complex = self.complex
        if self.op in STATIONARY:
            new.degree = math.inf
        return new

    def __add__(self, other: ExprLike) -> Expr:
        other = as_expr(other)
        if other.shape == () and other.is_zero:
            return self
        if other.size != self.size:
            hint = "; write the scalar as a matrix" if () in (self.shape, other.shape) else ""
            raise ModelError(f"cannot add shapes {self.shape} and {other.shape}{hint}")
        return Expr("add", (self, other), max(self.shape, other.shape, key=len))

    def __radd__(self, other: ExprLike) -> Expr:
        return self + other

    def __neg__(self) -> Expr:
        return -1 * self

    def __sub__(self, other: ExprLike) -> Expr:
        other = as_expr(other)
        return self if other.shape == () and other.is_zero else self + -other

    def __rsub__(self, other: ExprLike) -> Expr:
        return -self + other

    def __mul__(self, other: ExprLike) -> Expr:
        other = as_expr(other)
        if (1, 1) not in (self.size, other.size) and self.size != other.size:
            raise ModelError(f"cannot multiply shapes {self.shape} and {other.shape} entry by entry; did you mean @?")
        return Expr("mul", (self, other), max(self.shape, other.shape, key=lambda s: (math.prod(s), len(s))))

    def __rmul__(self, other: ExprLike) -> Expr:
        return as_expr(other) * self

    def __truediv__(self, other: ExprLike) -> Expr:
        return self * as_expr(other) ** -1

    def __rtruediv__(self, other: ExprLike) -> Expr:
        return as_expr(other) / self

    def __pow__(self, exponent: ExprLike) -> Expr:
        exponent = as_expr(exponent)
        if not isinstance(exponent, Constant) or exponent.shape or exponent.complex or exponent.data % 1:
            return elementwise("exp", exponent * elementwise("log", self))
        power = int(exponent.data.item())
        if abs(power) > EXPONENT:
            raise LimitError(f"the exponent {power} is past the limit of {EXPONENT}")
        if power < 0:
            if isinstance(self, Constant) and not self.complex:
                if not self.data.all():
                    raise ModelError("division by zero")
                return Constant((1 / self.parts[0]).reshape(self.shape)) ** -power
            return elementwise("reciprocal", self) ** -power
        if power < 2:
            return self if power else Constant(np.ones(self.shape))
        half = self ** (power // 2)
        return half * half * self if power % 2 else half * half

    def __matmul__(self, other: ExprLike) -> Expr:
        other = as_expr(other)
        left = self.T if len(self.shape) == 1 and self.rows == other.rows > 1 else self
        if left.columns != other.rows:
            raise ModelError(f"cannot multiply shapes {self.shape} and {other.shape} with @")
        shape = (left.rows,) if len(other.shape) < 2 else (left.rows, other.columns)
        return Expr("matmul", (left, other), shape)

    def __rmatmul__(self, other: ExprLike) -> Expr:
        return as_expr(other) @ self

    def __getitem__(self, index: int | np.integer | slice | tuple[int | np.integer | slice, ...]) -> Expr:
        parts = index if isinstance(index, tuple) else (index,)
        try:
            if len(parts) > len(self.shape) or not all(isinstance(p, slice | numbers.Integral) for p in parts):
                raise IndexError
            indices = [np.arange(n)[p] for n, p in zip(self.shape, (*parts, slice(None)))]
            if not all(p.size for p in indices):
                raise IndexError
        except IndexError:
            raise ModelError(f"the index {index!r} does not fit an expression of shape {self.shape}") from None
        rows, columns, *_ = [*(np.atleast_1d(p).tolist() for p in indices), [0], [0]]
        shape = tuple(p.size for p in indices if p.ndim)
        if len(shape) == 1 and len(columns) > 1:
            return Submatrix(self.T, columns, rows, shape)
        return Submatrix(self, rows, columns, shape)

    def __iter__(self) -> Iterator[Expr]:
        if not self.shape:
            raise TypeError("a scalar expression has no entries to iterate over")
        return (self[i] for i in range(self.rows))

    @property
    def T(self) -> Expr:
        """The transpose. A vector becomes a row."""
        return self if self.size == (1, 1) else Expr("transpose", (self,), (self.columns, self.rows))

    @property
    def H(self) -> Expr:
        """The conjugate transpose."""
        return self.conj().T

    def conj(self) -> Expr:
        """The complex conjugate."""
        return Expr("conj", (self,), self.shape) if self.complex else self

    @property
    def size(self) -> tuple[int, int]:
        """The rows and columns of the matrix underneath."""
        return self.rows, self.columns

    @property
    def is_zero(self) -> bool:
        """Whether this is a constant whose entries are all zero."""
        return False

    def __repr__(self) -> str:
        return _describe(self, 4)


class SupportsArray(Protocol):
    """Anything that converts to an array, such as a SymPy matrix or a pandas table."""

    def __array__(self) -> np.ndarray: ...


# An expression, a number (a fraction or one of SymPy's too), an array, or nested lists of these.
ExprLike: TypeAlias = Expr | complex | SupportsFloat | SupportsComplex | SupportsArray | Sequence["ExprLike"]


def unmasked(value: object) -> object:
    """Replace each masked entry by NaN. `np.asarray` would expose the fill value beneath the mask."""
    if isinstance(value, np.ndarray) and hasattr(value, "mask"):
        return np.where(value.mask, np.nan, value.data)
    return value


class Constant(Expr):
    """A fixed matrix, held both in floating point (`data`) and exactly (`parts`).

    A float stands for its shortest decimal, so 0.1 is 1/10. Integers, fractions and SymPy's numbers stay exact.
    `is_decimal` tells whether `data` alone determines the exact value.
    """

    def __init__(self, value: object, imaginary: np.ndarray | None = None) -> None:
        parts = None
        try:
            raw = np.asarray(unmasked(value))
            if raw.dtype.kind not in "biufcO" or raw.ndim > 2 or raw.size == 0:
                raise TypeError
            if raw.dtype.kind == "O" and any(isinstance(x, str | bytes | None) for x in raw.flat):
                raise TypeError
            data = raw.astype(float if raw.dtype.kind in "biuf" else complex).reshape((*raw.shape, 1, 1)[:2])
            if imaginary is not None:
                imaginary = np.asarray(imaginary, dtype=object).reshape(data.shape)
                data = data + 1j * imaginary.astype(float)
            finite = np.isfinite(data).all()
            if finite and (raw.dtype.kind == "O" or (raw.dtype.kind in "iu" and abs(data).max() > 2**53)):
                parts = exact_parts(raw.astype(object).reshape(data.shape))
                if imaginary is not None:
                    parts = parts[0], exact_parts(imaginary)[0]
                data = parts[0].astype(float) + 1j * parts[1].astype(float)
        except (TypeError, ValueError, OverflowError):
            raise ModelError(f"expected a number, a matrix or an expression, not {value!r:.60}") from None
        if not finite:
            raise ModelError("a constant holds NaN or infinity")
        if data.dtype.kind == "c" and not data.imag.any():
            data = data.real
        data = data + 0.0  # turns -0.0 into 0.0
        tag = data.tobytes()
        self.nonzero: np.ndarray = data != 0
        self.is_decimal = parts is None or all(map(np.array_equal, parts, exact_parts(data)))
        self.irrational: sympy.Expr | None = None  # an irrational entry, if there is any
        if parts is not None and not self.is_decimal:
            self.parts = parts
            self.nonzero = (parts[0] != 0) | (parts[1] != 0)
            self.irrational = next((x for part in parts for x in part.flat if not isinstance(x, Fraction)), None)
            tag += repr([part.tolist() for part in parts]).encode()
        super().__init__("const", (), raw.shape, tag)
        self.data: np.ndarray = data
        self.complex = data.dtype.kind == "c"

    @cached_property
    def parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The real and imaginary parts, as matrices of fractions and of SymPy's irrational numbers."""
        return exact_parts(self.data)

    @property
    def exact(self) -> tuple[np.ndarray, np.ndarray]:
        """The real and imaginary parts, as matrices of fractions."""
        if self.irrational is not None:
            raise ModelError(f"{self.irrational} is not a fraction, and will not be rounded; net.symbolic() is exact")
        return self.parts

    @property
    def is_zero(self) -> bool:
        return not self.nonzero.any()


class ParamLeaf(Expr):
    """A parameter as a leaf of an expression. Its only subclass is `Param`, whose module imports this one."""

    kind: ParamKind = "free"

    def __init__(self, name: str, shape: Shape, is_complex: bool) -> None:
        super().__init__("param", (), shape, f"{name!r}{self.kind}{is_complex}".encode())
        self.name = name
        self.params = (self,)
        self.degree = 1
        self.complex = bool(is_complex)


class Tiling(Expr):
    """A matrix of blocks. `args` holds them row by row, and `lengths` says how many each row has."""

    def __init__(self, grid: list[list[Expr]]) -> None:
        widths = {sum(cell.columns for cell in row) for row in grid}
        if len(widths) != 1 or any(len({cell.rows for cell in row}) != 1 for row in grid):
            raise ModelError("the entries of a matrix do not line up in rows and columns")
        self.lengths = [len(row) for row in grid]
        shape = (sum(row[0].rows for row in grid), widths.pop())
        super().__init__("block", tuple(cell for row in grid for cell in row), shape, repr(self.lengths).encode())


class Submatrix(Expr):
    """Some rows and columns of its one argument."""

    def __init__(self, source: Expr, rows: list[int], columns: list[int], shape: Shape) -> None:
        super().__init__("take", (source,), shape, repr((rows, columns)).encode())
        self.kept_rows = rows
        self.kept_columns = columns


class Call(Expr):
    """The Python function `data`, applied to the arguments in their declared shapes.

    `op` is "call", unless the function is one that expressions know by name, such as "exp".
    """

    def __init__(
        self,
        function: Callable[..., object],
        args: tuple[Expr, ...],
        shape: Shape,
        tag: bytes,
        is_complex: bool,
        op: str = "call",
    ) -> None:
        super().__init__(op, args, shape, tag)
        self.data = function
        self.degree = math.inf
        self.complex = is_complex


def as_expr(value: object) -> Expr:
    """Make an expression of a number, an array, or nested lists that may hold expressions."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim:
        value = value.tolist()
    if isinstance(value, list | tuple) and value:
        grid = [list(row) if isinstance(row, list | tuple) else [row] for row in value]
        if any(isinstance(cell, Expr) for row in grid for cell in row):
            whole = Tiling([[as_expr(cell) for cell in row] for row in grid])
            flat = whole.columns == 1 and not any(isinstance(row, list | tuple) for row in value)
            return whole[:, 0] if flat else whole
    if callable(value):
        raise ModelError("a bare function does not say which parameters it uses; write gs.Function(f, parameter, ...)")
    return Constant(value)


def elementwise(name: str, argument: Expr) -> Expr:
    """Apply exp, log, sqrt, reciprocal or phase to each entry."""
    result = Expr(name, (argument,), argument.shape)
    result.degree = math.inf
    result.complex |= name == "phase"
    return result


def stationary(name: str, transition: Expr, *forcing: Expr) -> Expr:
    """Return the stationary mean or covariance of s(t) = F s(t-1) + C + G z(t), where z has covariance Σ.

    The mean, of (F, C), solves M = F M + C. The covariance, of (F, G, Σ), solves the Lyapunov equation P = F P F' + G Σ
    G'. All are real, and they exist if every eigenvalue of F lies inside the unit circle.
    """
    sides = [transition.size, *(expr.size for expr in forcing)]
    n, width = transition.rows, forcing[0].columns if forcing else 0
    is_mean = name == "stationary_mean"
    if sides != [(n, n), (n, width), (width, width)][: 2 if is_mean else 3]:
        raise ModelError(f"the shapes {sides} do not fit a {name}")
    result = Expr(name, (transition, *forcing), (n, width if is_mean else n))
    result.degree = math.inf
    return result


def postorder(roots: Iterable[Expr], done: Container[bytes] = ()) -> Iterator[Expr]:
    """Yield each distinct subexpression once, arguments first, skipping those whose keys are in `done`."""
    seen: set[bytes] = set()
    for root in roots:
        stack = [(root, False)]
        while stack:
            expr, arguments_done = stack.pop()
            if arguments_done:
                yield expr
            elif expr.key not in seen and expr.key not in done:
                seen.add(expr.key)
                stack.append((expr, True))
                stack.extend((arg, False) for arg in reversed(expr.args))


def substitute(roots: Iterable[Expr], replacements: dict[bytes, Expr]) -> dict[bytes, Expr]:
    """Rebuild expressions with some subexpressions replaced. Returns the new one for each old key."""
    rebuilt = dict(replacements)
    for expr in postorder(roots, replacements):
        args = tuple(rebuilt[arg.key] for arg in expr.args)
        if all(new.key == old.key for new, old in zip(args, expr.args)):
            rebuilt[expr.key] = expr
        else:
            rebuilt[expr.key] = expr._with_args(args)
    return rebuilt


def _describe(expr: Expr, depth: int) -> str:
    """Write an expression as text, showing only the size of what lies deeper than `depth`."""
    if isinstance(expr, ParamLeaf):
        return expr.name
    if isinstance(expr, Constant):
        return f"{expr.data.item():g}" if expr.size == (1, 1) else f"<{expr.rows}x{expr.columns}>"
    if not depth or expr.op == "block":
        return f"<{expr.rows}x{expr.columns}>"
    args = [_describe(arg, depth - 1) for arg in expr.args]
    if expr.op in ("add", "mul", "matmul"):
        sign = {"add": " + ", "mul": " * ", "matmul": " @ "}[expr.op]
        return f"({sign.join(args)})" if depth < 4 else sign.join(args)
    return f"{args[0]}.T" if expr.op == "transpose" else f"{expr.op}({', '.join(args)})"
