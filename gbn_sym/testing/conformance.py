"""A conformance suite for a user's own backend."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from hypothesis import HealthCheck, given, settings

from .._backends.backend import Backend
from .._backends.rationals import Rationals
from .._backends.symbolic import Symbolic
from .._errors import ModelError
from .._model.expr import Constant, ExprLike
from .._types import BackendMatrix
from .expectations import expect
from .strategies import Case, cases


def _equal(found: BackendMatrix, wanted: BackendMatrix) -> bool:
    found, wanted = np.array(found), np.array(wanted)
    if found.shape != wanted.shape:
        return False
    if found.dtype.kind in "fc" or isinstance(found.flat[0], float | complex):
        return bool(np.allclose(found.astype(complex), wanted.astype(complex), rtol=1e-8, atol=1e-9))
    return bool((found == wanted).all())


def check_backend(
    backend: Backend,
    *,
    complex: bool = False,
    equal: Callable[[BackendMatrix, BackendMatrix], bool] = _equal,
    examples: int = 50,
) -> None:
    """Check each operation of the protocol, and then queries on random networks, against exact arithmetic.

    Information is checked unless the backend's `logdet` raises `gs.ModelError`.

    Args:
        backend: the backend to check.
        complex: whether to use complex numbers and networks.
        equal: compares two results of the backend; by default exactly, or for floats to 8 digits.
        examples: how many random networks to try.

    >>> import gbn_sym as gs
    >>> gs.testing.check_backend(gs.backends.Rationals(), examples=3)
    """

    def lift(values: ExprLike) -> BackendMatrix:
        return backend.constant(Constant(values))

    def same(found: BackendMatrix, wanted: ExprLike, what: str) -> None:
        expect(equal(found, backend.result(lift(wanted))), f"{what} gives {found}, but should give {wanted}")

    a, b, K = [[1, 2, 3], [4, 5, 6]], [[1, 0], [2, -1], [0, 3]], [[2, 1], [1, 1]]
    operations = {
        "add": (backend.add(lift(a), lift(a)), [[2, 4, 6], [8, 10, 12]]),
        "multiply": (backend.multiply(lift(a), lift(a)), [[1, 4, 9], [16, 25, 36]]),
        "multiply by a scalar": (backend.multiply(lift(Fraction(1, 2)), lift([[2, 4]])), [[1, 2]]),
        "matmul": (backend.matmul(lift(a), lift(b)), [[5, 7], [14, 13]]),
        "transpose": (backend.transpose(lift(a)), [[1, 4], [2, 5], [3, 6]]),
        "conj": (backend.conj(lift([[1 + 2j]] if complex else [[1]])), [[1 - 2j]] if complex else [[1]]),
        "block": (backend.block([[lift(K), lift([3, 4])], [lift([[5, 6, 7]])]]), [[2, 1, 3], [1, 1, 4], [5, 6, 7]]),
        "take": (backend.take(lift(a), [1], [2, 0]), [[6, 4]]),
        "zeros": (backend.zeros(1, 2), [[0, 0]]),
        "solve": (backend.solve(lift(K), lift([3, 2])), [[1], [1]]),
    }
    for name, (found, wanted) in operations.items():
        same(backend.result(found), wanted, name)
    basis = list(backend.basis(lift([[1, 2, 0], [2, 4, 0], [0, 0, 1]])))
    expect(basis == [0, 2], f"basis gives {basis}, but should give [0, 2]")
    try:
        has_logarithm = math.isfinite(backend.logdet(lift(K)))
    except ModelError:
        has_logarithm = False

    @settings(
        max_examples=examples, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
    )
    @given(cases(max_nodes=4, complex=complex, singular=False))
    def queries_agree(case: Case) -> None:
        net, params, (first, second, known) = case
        law, exact = net.at(params, backend=backend), net.at(params, backend=Symbolic() if complex else Rationals())
        for nodes, evidence in ((net.nodes, []), (first, second + known)):
            entries = np.array(exact.cov(nodes, evidence), dtype=object)
            parts = np.frompyfunc(lambda x: x.as_real_imag(), 1, 2)(entries) if complex else [entries]
            found, reference = law.cov(nodes, evidence), backend.constant(Constant(*parts))
            expect(equal(found, backend.result(reference)), f"cov({nodes}, given={evidence}) is wrong: {found}")
        if has_logarithm:
            values = [np.complex128(each.mutual_information(first, second, known)) for each in (law, net.at(params))]
            expect(abs(values[0] - values[1]) < 1e-7, f"the information is {values[0].real}, not {values[1].real}")

    queries_agree()
