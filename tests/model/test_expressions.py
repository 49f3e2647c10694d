"""Expressions in the parameters."""

import pickle
from fractions import Fraction

import autograd.numpy as anp
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import gbn_sym as gs


def test_expressions_match_numpy():
    rng = np.random.default_rng(0)
    A, v, a = rng.standard_normal((2, 2)) + 1j * rng.standard_normal((2, 2)), rng.standard_normal(2), 0.7
    P, V, s, S = gs.Param("A", (2, 2), complex=True), gs.Param("v", 2), gs.Param("a"), rng.standard_normal((2, 2))
    pairs = [
        (S @ P - P.T * s + P.H / 4, S @ A - A.T * a + A.conj().T / 4),
        (gs.diag(V) @ (P * S) ** 2, np.diag(v) @ (A * S) ** 2),
        (gs.matrix([[1, s], [V[1] / s, P[1, 0]]]), np.array([[1, a], [v[1] / a, A[1, 0]]])),
        (gs.diag(gs.phase(V)) * (V @ V), np.diag(np.exp(1j * v)) * (v @ v)),
        (gs.matrix([[P[:, 0], P[0]]]), np.column_stack([A[:, 0], A[0]])),
        (gs.Function(lambda m, x: anp.tanh(x) * m, P, s), np.tanh(a) * A),
    ]
    for expr, wanted in pairs:
        net = gs.Network(complex=True)
        net.add_node("x", 2, noise=1)
        net.add_node("y", 2, {"x": expr}, noise=1)
        values = {name: value for name, value in {"A": A, "v": v, "a": a}.items() if name in net.params}
        assert_allclose(net.at(values).cov(["y", "x"])[:2, 2:], wanted)


def test_a_long_sum_needs_no_recursion():
    net, a = gs.Network(), gs.Param("a", value=2)
    net.add_node("x", noise=1)
    net.add_node("y", parents={"x": sum(a for _ in range(3000))}, noise=0)
    assert net.at().cov("y").item() == 6000**2


def test_constants_are_exact_decimals_or_fractions():
    net = gs.Network()
    net.add_node("x", noise=0.1)
    net.add_node("y", parents={"x": Fraction(1, 3)}, noise=0)
    assert net.symbolic().cov("y")[0] == sympy.Rational(1, 90)


def test_a_function_known_by_name_is_a_whole_expression():
    t = gs.Param("t")
    known = gs.Function(anp.exp, t)
    assert (known.op, known.key) == ("exp", gs.Function(np.exp, t).key)
    assert vars(known).keys() == vars(gs.Function(anp.tanh, t)).keys()
    assert pickle.loads(pickle.dumps(known)).key == known.key


@pytest.mark.parametrize("timeout", [True, False, -1, float("nan"), "1"])
def test_a_timeout_is_a_number_of_seconds(timeout):
    with pytest.raises(gs.ModelError, match="timeout must be a number of seconds"):
        gs.parse_model("y ~ x").symbolic(timeout=timeout)
