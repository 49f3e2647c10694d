"""A conformance suite for a user's own backend."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction

import numpy as np
from hypothesis import HealthCheck, given, settings

from gbn_sym._core.backends.backend import Backend
from gbn_sym._core.backends.field_backend import Rationals
from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.expr import Constant, Expr, ExprLike, elementwise, stationary
from gbn_sym._core.expressions.function import Function
from gbn_sym._core.expressions.param import Covariance, Param
from gbn_sym._core.utilities.type_aliases import BackendMatrix
from gbn_sym._symbolic.rings.sympy_backend import Symbolic

from .expectations import agree, expect
from .reference import closed_form
from .strategies import Case, cases

Equal = Callable[[BackendMatrix, BackendMatrix], bool]
_PRECISE = 1e-8  # relative error: about half the digits of a double
_ROUGH = 1e-2  # the same, where the caller's `equal` sets the precision; even half-precision floats meet it
_SCALAR = 1e-7  # absolute error of an entropy or an information, which sums several logarithms


class _ResultReader:
    """Compares a backend's results with expected numbers that the backend never sees.

    Some results cannot be read as numbers. Those are compared with the backend's own constants, once its 0 and 1
    have been seen to behave as such.
    """

    def __init__(self, backend: Backend, equal: Equal | None, is_complex: bool) -> None:
        self._backend, self._equal = backend, equal
        one = self._through_backend(Constant(1))
        self.reads_floats = _succeeds(lambda: complex(_entries(one).item()))
        self._reads_fractions = not is_complex and _succeeds(lambda: 2 * (x := _entries(one).item()) - x - x == 0)
        if not (self.reads_floats or self._reads_fractions):
            self._equal = equal = equal or (lambda a, b: np.array_equal(_entries(a), _entries(b)))
            expect(not equal(one, self._through_backend(Constant(0))), "result does not tell 1 from 0")
            if _succeeds(lambda: one * one is not None):
                expect(equal(one * one, one), f"result gives {one} for 1, which is not its own square")

    def _through_backend(self, x: Constant) -> BackendMatrix:
        return self._backend.result(self._backend.constant(x))

    def require(self, found: BackendMatrix, wanted: Constant, what: str, vector: bool = False) -> None:
        """Require a result of the backend to equal `wanted`. A vector may be flat or a column."""
        failure = f"{what} gives {found}, but should give {wanted.data.tolist()}"
        if self._equal:
            expect(self._equal(found, self._backend.result(self._backend.constant(wanted), vector)), failure)
        if self.reads_floats or self._reads_fractions:
            entries = _entries(found)
            expect(entries.shape == wanted.size or (vector and entries.shape == wanted.size[:1]), failure)
            expect(all(map(self._matches, entries.flat, *(part.flat for part in wanted.exact))), failure)

    def _matches(self, x: BackendMatrix, real: Fraction, imaginary: Fraction) -> bool:
        """Return whether a scalar is the expected number: exactly for fractions and residues, and nearly for floats."""
        # Without a division, this also reads residues modulo a prime.
        if self._reads_fractions and _succeeds(lambda: x * real.denominator == real.numerator):
            return True
        if not self.reads_floats or (hasattr(x, "denominator") and not self._equal and not imaginary):
            return self.reads_floats and Fraction(int(x.numerator), int(x.denominator)) == real
        return self.is_near(x, complex(real, imaginary))

    def is_near(self, x: BackendMatrix, wanted: complex) -> bool:
        return abs(complex(x) - wanted) <= (_ROUGH if self._equal else _PRECISE) * (0.1 + abs(wanted))

    def require_scalar(self, found: BackendMatrix, wanted: float, what: str) -> None:
        is_right = abs(complex(found) - wanted) < _SCALAR or self.is_near(found, wanted)
        expect(is_right, f"{what} gives {found}, but should give {wanted}")


def _entries(result: BackendMatrix) -> np.ndarray:
    return np.array(result.tolist() if hasattr(result, "tolist") else result, dtype=object)


def _succeeds(attempt: Callable[[], object]) -> bool:
    """Return whether the backend's scalars support an operation, and it does not answer False."""
    try:
        answer = attempt()
    except (TypeError, ValueError, AttributeError, OverflowError):
        return False
    return not isinstance(answer, bool | np.bool_) or bool(answer)


def check_backend(
    backend: Backend, *, complex: bool | None = None, equal: Equal | None = None, examples: int = 50
) -> None:
    """Check each method of the protocol, and then queries on random networks, against exact arithmetic.

    Results are read as numbers and compared outside the backend: exactly for fractions and residues, and to 8 digits
    for floats. A backend may refuse `logdet`, or any step of `apply`, by raising `gs.ModelError`. No method
    may overwrite its arguments.

    Args:
        backend: the backend to check.
        complex: whether to use complex numbers and networks in place of real ones. By default the real ones are
            checked, and then the complex ones unless the backend's `constant` refuses a complex number.
        equal: compares two results of the backend, for one that is less precise or whose results are not arrays.
            Results that can be read as numbers must then still be right to 2 digits.
        examples: how many random networks of each kind to try.

    >>> import gbn_sym as gs
    >>> gs.testing.check_backend(gs.backends.Rationals(), examples=3)
    """
    _check(backend, bool(complex), equal, examples)
    if complex is None and _accepts_complex(backend):
        try:
            _check(backend, True, equal, examples)
        except Exception as error:
            error.add_note("The backend accepts complex constants. To check it on real ones alone, pass complex=False.")
            raise


def _accepts_complex(backend: Backend) -> bool:
    try:
        backend.constant(Constant(1j))
    except (ModelError, NotImplementedError, TypeError, ValueError):
        return False
    return True


def _check(backend: Backend, complex: bool, equal: Equal | None, examples: int) -> None:
    """Run the whole suite, on either real or complex numbers."""
    reader = _ResultReader(backend, equal, complex)
    for what, found, wanted in _operations(backend, complex):
        reader.require(backend.result(found), Constant(wanted), what)
    column = Constant([2, -3])
    reader.require(backend.result(backend.constant(column), True), column, "result of a vector", vector=True)
    basis = list(backend.basis(backend.constant(Constant([[1, 2, 0], [2, 4, 0], [0, 0, 1]]))))
    expect(basis == [0, 2], f"basis gives {basis}, but should give [0, 2]")
    _check_apply(backend, reader, complex)
    has_logarithm = _check_logarithms(backend, reader, complex)
    _check_arguments_are_kept(backend, reader, complex)

    def exactly(values: BackendMatrix) -> Constant:
        entries = np.array(values, dtype=object)
        return Constant(*np.frompyfunc(lambda x: x.as_real_imag(), 1, 2)(entries)) if complex else Constant(entries)

    @settings(
        max_examples=examples, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
    )
    @given(cases(max_nodes=4, complex=complex, singular=False))
    def queries_agree(case: Case) -> None:
        net, params, (first, second, known) = case
        law, exact = net.at(params, backend=backend), net.at(params, backend=Symbolic() if complex else Rationals())
        # The backend under test may share its code with the exact one, which the closed form does not.
        agree(exactly(exact.cov()).data, closed_form(net, params)[1], "the exact K")
        for nodes, evidence in ((net.nodes, []), (first, second + known)):
            seen = {name: [1] * net.dims[name] for name in evidence}
            reader.require(law.cov(nodes, evidence), exactly(exact.cov(nodes, evidence)), f"cov({nodes}, {evidence})")
            reader.require(law.mean(nodes, seen), exactly(exact.mean(nodes, seen)), f"mean({nodes}, {seen})", True)
        if has_logarithm:
            floats = net.at(params)
            reader.require_scalar(law.entropy(first, known), floats.entropy(first, known), "the entropy")
            found, wanted = (each.mutual_information(first, second, known) for each in (law, floats))
            reader.require_scalar(found, wanted, "the information")

    queries_agree()


def _operations(backend: Backend, is_complex: bool) -> Iterator[tuple[str, BackendMatrix, ExprLike]]:
    """Yield the name of each operation, the backend's result for it, and the correct result."""

    def lift(values: ExprLike) -> BackendMatrix:
        return backend.constant(Constant(values))

    a, b, K = [[1, 2, 3], [4, 5, 6]], [[1, 0], [2, -1], [0, 3]], [[2, 1], [1, 1]]
    yield "result of a constant", lift([[1, Fraction(-3, 4)]]), [[1, Fraction(-3, 4)]]
    yield "add", backend.add(lift(a), lift([[0, 1, 0], [-4, 2, 1]])), [[1, 3, 3], [0, 7, 7]]
    yield "multiply", backend.multiply(lift(a), lift([[2, 0, 1], [-1, 3, 2]])), [[2, 0, 3], [-4, 15, 12]]
    yield "multiply of a scalar", backend.multiply(lift(Fraction(1, 2)), lift([[2, 4]])), [[1, 2]]
    yield "multiply by a scalar", backend.multiply(lift([[2, 4]]), lift(3)), [[6, 12]]
    yield "matmul", backend.matmul(lift(a), lift(b)), [[5, 7], [14, 13]]
    yield "transpose", backend.transpose(lift(a)), [[1, 4], [2, 5], [3, 6]]
    yield "conj", backend.conj(lift(a)), a
    yield "block", backend.block([[lift(K), lift([3, 4])], [lift([[5, 6, 7]])]]), [[2, 1, 3], [1, 1, 4], [5, 6, 7]]
    yield "take", backend.take(lift(a), [1], [2, 0]), [[6, 4]]
    yield "zeros", backend.zeros(1, 2), [[0, 0]]
    yield "solve", backend.solve(lift(K), lift([[3, 0], [2, 1]])), [[1, -1], [1, 2]]
    yield "parameter with a given value", backend.parameter(Param("a", (2, 3), value=np.ones((2, 3))), a), a
    if not isinstance(backend, Symbolic):  # which makes symbols of a parameter that is given no value
        yield "parameter with its own value", backend.parameter(Param("a", (2, 3), value=a), None), a
    yield "parameter of a covariance", backend.parameter(Covariance("K", 2), K), K
    if is_complex:
        z, H = [[1 + 2j, 3j]], [[2, 1j], [-1j, 1]]
        yield "result of a complex constant", lift(z), z
        yield "conj", backend.conj(lift(z)), [[1 - 2j, -3j]]
        yield "transpose", backend.transpose(lift(z)), [[1 + 2j], [3j]]
        yield "matmul", backend.matmul(lift(z), lift(H)), [[5 + 4j, -2 + 4j]]
        yield "solve", backend.solve(lift(H), lift([1, 0])), [[1], [1j]]
        yield "parameter with a complex value", backend.parameter(Param("z", (1, 2), complex=True), z), z


def _check_arguments_are_kept(backend: Backend, reader: _ResultReader, is_complex: bool) -> None:
    """Check that no method overwrites a matrix that it is given, since the recursion uses each block many times."""
    K = Constant([[2, 1j], [-1j, 3]] if is_complex else [[2, 1], [1, 3]])
    reciprocal = elementwise("reciprocal", Param("x", (2, 2), complex=is_complex))
    calls: dict[str, Callable[[BackendMatrix, BackendMatrix], object]] = {
        "add": backend.add,
        "multiply": backend.multiply,
        "matmul": backend.matmul,
        "solve": backend.solve,
        "transpose": lambda a, _: backend.transpose(a),
        "conj": lambda a, _: backend.conj(a),
        "basis": lambda a, _: backend.basis(a),
        "logdet": lambda a, _: backend.logdet(a),
        "apply": lambda a, _: backend.apply(reciprocal, [a]),
    }
    for name, call in calls.items():
        # The arguments are products, because a constant may be read-only where a computed matrix is not.
        args = [backend.matmul(backend.constant(K), backend.constant(Constant(np.eye(2)))) for _ in range(2)]
        with suppress(ModelError, NotImplementedError):  # `logdet` and `apply` may refuse
            call(*args)
        for arg in args:
            reader.require(backend.result(arg), K, f"{name} must not overwrite its arguments; afterwards one of them")


def _check_apply(backend: Backend, reader: _ResultReader, is_complex: bool) -> None:
    """Check each operation that is not polynomial, unless the backend refuses it."""

    def applied(expr: Expr, *args: ExprLike) -> BackendMatrix:
        try:
            return backend.result(backend.apply(expr, [backend.constant(Constant(x)) for x in args]))
        except (ModelError, NotImplementedError):
            return None

    x, F, G = Param("x", (1, 2)), Param("F", (2, 2)), Param("G", (2, 1))
    transition, drive = [[0.5, 0.0], [1.0, 0.0]], [[1], [2]]
    rational: list[tuple[Expr, list[ExprLike], ExprLike]] = [
        (elementwise("reciprocal", x), [[[2, -4]]], [[Fraction(1, 2), Fraction(-1, 4)]]),
        (Function(lambda x: x * x, x), [[[2, -3]]], [[4, 9]]),
        (stationary("stationary_mean", F, G), [transition, drive], [[2], [4]]),
        (stationary("stationary_covariance", F, G, Covariance("v", 1)), [transition, drive, 3], [[4, 8], [8, 16]]),
    ]
    for expr, args, wanted in rational:
        if (found := applied(expr, *args)) is not None:
            reader.require(found, Constant(wanted), f"apply of {expr.op}")
    point = np.array([[2, 3]])
    irrational = {"exp": np.exp(point), "log": np.log(point), "sqrt": np.sqrt(point)}
    for op, values in (irrational | ({"phase": np.exp(1j * point)} if is_complex else {})).items():
        if reader.reads_floats and (found := applied(elementwise(op, x), point)) is not None:
            entries = _entries(found)
            is_right = entries.shape == values.shape and all(map(reader.is_near, entries.flat, values.flat))
            expect(is_right, f"apply of {op} gives {found}, but should give {values}")


def _check_logarithms(backend: Backend, reader: _ResultReader, is_complex: bool) -> bool:
    """Check `logdet` and `log_pi`, and return whether the backend supports them."""
    off_diagonal = 1j if is_complex else 1
    try:
        found = backend.logdet(backend.constant(Constant([[2, off_diagonal], [off_diagonal.conjugate(), 3]])))
    except ModelError:
        return False
    reader.require_scalar(found, math.log(5), "logdet")
    for times in (1, 2):
        reader.require_scalar(backend.log_pi(times), math.log(times * math.pi), f"log_pi({times})")
    return True
