"""The public checks fail on what is broken, however consistently it is broken."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import gbn_sym as gs
from gbn_sym import testing
from gbn_sym._numeric.queries.numeric_law import NumericLaw
from gbn_sym.backends import Backend, FieldBackend, Numeric, PrimeField, Rationals, Symbolic
from gbn_sym.testing.expectations import agree

METHODS = [name for name in dir(Backend) if not name.startswith("_")]


def broken(base, method, change, when=lambda *args: True):
    def faulty(self, *args, **options):
        value = getattr(base, method)(self, *args, **options)
        return change(value) if when(*args, *options.values()) else value

    return type("Broken", (base,), {method: faulty})()


@pytest.mark.parametrize("base", [Numeric, Rationals, PrimeField])
@pytest.mark.parametrize("method", METHODS)
def test_a_fault_in_any_method_is_found(base, method):
    base = Rationals if base is PrimeField and method.startswith("log") else base  # residues have no logarithm
    change = {"basis": lambda rows: list(rows)[:1], "zeros": lambda x: x + 1}.get(method, lambda x: x + x)
    with pytest.raises(AssertionError):
        testing.check_backend(broken(base, method, change), examples=1)


@pytest.mark.parametrize("equal", [None, np.allclose])
@pytest.mark.parametrize("method", ["result", "constant"])
def test_results_that_are_all_zero_fail(method, equal):
    with pytest.raises(AssertionError, match="result of a constant"):
        testing.check_backend(broken(Numeric, method, lambda x: 0 * x), equal=equal, examples=1)


def test_a_fault_in_vectors_alone_is_found():
    with pytest.raises(AssertionError, match="result of a vector"):
        testing.check_backend(broken(Numeric, "result", lambda x: 2 * x, lambda a, vector=False: vector), examples=1)


@pytest.mark.parametrize(
    "op", ["exp", "log", "sqrt", "reciprocal", "phase", "call", "stationary_mean", "stationary_covariance"]
)
def test_a_fault_in_any_step_of_apply_is_found(op):
    backend = broken(Numeric, "apply", lambda x: 1.001 * x, lambda expr, args: expr.op == op)
    with pytest.raises(AssertionError, match=f"apply of {op}"):
        testing.check_backend(backend, complex=True, examples=1)


def test_fractions_are_compared_exactly():
    with pytest.raises(AssertionError, match="solve"):
        testing.check_backend(broken(Rationals, "solve", lambda x: x + Fraction(1, 10**30)), examples=1)


@dataclass(frozen=True)
class Opaque:
    """A scalar that mixes with no other type."""

    value: Fraction

    def __add__(self, other):
        return Opaque(self.value + other.value)

    def __sub__(self, other):
        return Opaque(self.value - other.value)

    def __mul__(self, other):
        return Opaque(self.value * other.value)

    def __truediv__(self, other):
        return Opaque(self.value / other.value)


class Opaques(FieldBackend):
    def scalar(self, value):
        return Opaque(value)


class Decimals(FieldBackend):
    def scalar(self, value):
        return Decimal(value.numerator) / value.denominator


class FourDigits(Numeric):
    def result(self, a, vector=False):
        return super().result(a, vector) * (1 + 1e-4)


@pytest.mark.parametrize(
    "backend, options",
    [
        (Numeric(), {"complex": True}),
        (Symbolic(), {}),
        (Symbolic(), {"complex": True}),
        (Opaques(), {}),
        (Decimals(), {}),
        (FourDigits(), {"equal": lambda a, b: np.allclose(a, b, rtol=1e-3)}),
    ],
)
def test_sound_backends_pass(backend, options):
    testing.check_backend(backend, examples=8, **options)


@pytest.mark.parametrize("change", [lambda x: x - x, lambda x: x + x])
def test_scalars_that_cannot_be_read_are_still_checked(change):
    with pytest.raises(AssertionError, match="result"):
        testing.check_backend(broken(Opaques, "result", change), examples=1)


@pytest.mark.parametrize("check", [testing.check_query, testing.check_spellings, testing.check_derivatives])
def test_checks_that_compare_the_package_with_itself_notice_a_scaled_covariance(check, monkeypatch):
    right = NumericLaw.cov
    monkeypatch.setattr(NumericLaw, "cov", lambda *args, **options: 2 * right(*args, **options))
    with pytest.raises(AssertionError, match="is off by"):
        check(gs.parse_model("y ~ b*x; x ~~ 1*x; y ~~ 1*y"), {"b": 0.5}, testing.Query(["x"], ["y"], []))


def test_an_infinite_expectation_does_not_excuse_every_value():
    with pytest.raises(AssertionError):
        agree(1.0, math.inf, "the value")


@pytest.mark.parametrize(
    "method, fault",
    [
        ("conj", lambda self, a: a),
        ("transpose", lambda self, a: a.conj().T),
        ("solve", lambda self, K, b: np.linalg.solve(K.T, b)),
        ("logdet", lambda self, K: np.linalg.slogdet(K.real)[1]),
    ],
)
def test_a_fault_in_complex_numbers_alone_is_found_by_default(method, fault):
    backend = type("Broken", (Numeric,), {method: fault})()
    testing.check_backend(backend, complex=False, examples=1)
    with pytest.raises(AssertionError, match=f"(?s){method} gives.*complex=False"):
        testing.check_backend(backend, examples=1)


@pytest.mark.parametrize("base", [Numeric, Rationals])
@pytest.mark.parametrize("method, position", [("add", 0), ("add", 1), ("multiply", 0), ("solve", 1)])
def test_a_method_that_overwrites_an_argument_is_found(base, method, position):
    def overwriting(self, *args):
        value, target = getattr(base, method)(self, *args), args[position]
        if target.flags.writeable and (target.shape, target.dtype) == (value.shape, value.dtype):
            target[...] = value
        return value

    with pytest.raises(AssertionError, match=f"{method} must not overwrite"):
        testing.check_backend(type("Broken", (base,), {method: overwriting})(), examples=1)
