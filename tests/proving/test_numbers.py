"""Irrational numbers are exact or refused, and a verdict that rounding decided says so."""

import json
from fractions import Fraction

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from sympy import I, Rational, exp, pi, sqrt

import gbn_sym as gs
from gbn_sym import testing

YES, NO = "locally identifiable", "not identifiable"
t, a = sympy.symbols("t a", real=True)


def paths(first, second, direct, is_complex=False):
    net = gs.Network(complex=is_complex)
    net.add_node("x", noise=1)
    net.add_node("m", parents={"x": first}, noise=1)
    net.add_node("y", parents={"m": second, "x": direct}, noise=1)
    return net


def link(edge, is_complex=False, noise=0):
    net = gs.Network(complex=is_complex)
    net.add_node("x", 2, noise=1)
    net.add_node("y", 2, {"x": edge}, noise)
    return net


@pytest.mark.parametrize(
    ("edges", "verdict"),
    [
        ((sqrt(2), sqrt(2), -2), "independent"),
        ((sqrt(6), 1 / sqrt(3), -sqrt(2)), "independent"),
        (((1 + sqrt(5)) / 2, (1 - sqrt(5)) / 2, 1), "independent"),
        ((1 / (1 + sqrt(2)), 1, 1 - sqrt(2)), "independent"),
        ((exp(2 * pi * I / 3), exp(2 * pi * I / 3), -exp(-2 * pi * I / 3), True), "independent"),
        ((Rational(1, 3) + I / 3, 3, -1 - I, True), "independent"),
        ((sqrt(2), 1, Fraction(-14142135623730951, 10**16) + Fraction(1, 10**40)), "dependent"),
        ((sqrt(2), sqrt(3), -sqrt(5)), "dependent"),
        ((sympy.cbrt(2), sympy.cbrt(4), -2), "unknown"),
        ((pi, 1 / pi, -1), "unknown"),
    ],
)
def test_proofs_about_irrational_numbers(edges, verdict):
    net = paths(*edges)
    proof = gs.prove_independence(net, "x", "y")
    assert proof.verdict == verdict
    assert "irrational" in proof.reason if verdict == "unknown" else gs.check(proof, net) == proof.claim
    assert (net.symbolic().cov(["x", "y"])[0, 1] == 0) == (verdict != "dependent")


def test_a_gauge_with_a_square_root_in_it(tmp_path):
    net = gs.Network()
    net.add_node("x", 2, noise=gs.Covariance("P", 2), hidden=True)
    net.add_node("y", 2, {"x": [[1, sqrt(2)], [sqrt(3), sqrt(6)]]}, noise=1)
    proof = gs.prove_identifiability(net)
    assert (proof.rank, len(proof.gauges), proof.certificate["format"]) == (1, 2, "gbn_sym.certificate/2")
    for gauge in proof.gauges:
        assert (
            sympy.expand(sum(w * gauge.get(f"P[{k}]", 0) for k, w in {"0,0": 1, "0,1": sqrt(8), "1,1": 2}.items())) == 0
        )
    net.save(tmp_path / "m.json")
    assert gs.check(proof, tmp_path / "m.json")["verdict"] == NO
    assert testing.cross_check(net)[NO] == 1
    with pytest.raises(gs.InvalidCertificate, match="format"):
        gs.check(proof.certificate | {"format": "gbn_sym.certificate/1"})


def test_an_irrational_number_is_never_rounded_in_silence(tmp_path):
    net = paths(gs.Param("a"), 1, 0)
    assert net.fix({"a": sqrt(2)}).symbolic().cov("m")[0] == 3
    assert paths(Fraction(1, 3), 1, 0).formulas().effect("x", "m").args[0] == Rational(1, 3)
    for ask in (
        lambda: gs.prove_identifiability(net, at={"a": sqrt(2)}),
        lambda: net.at({"a": sqrt(2)}, backend=gs.backends.Rationals()),
        lambda: net.fix({"a": pi}).save(tmp_path / "m.json"),
    ):
        with pytest.raises(gs.ModelError, match=r"sqrt\(2\) is not a fraction|pi cannot be saved"):
            ask()
    with pytest.warns(UserWarning, match="nearest float"):
        paths(gs.Param("a", value=sqrt(2)), 1, 0).save(tmp_path / "m.json")
    assert gs.prove_independence(paths(Fraction(1, 10**400), 1, 0), "x", "y").verdict == "dependent"


@pytest.mark.parametrize(
    "H",
    [
        [[1, sqrt(2)], [sqrt(2), 2]],
        [[sqrt(2), sqrt(6)], [1, sqrt(3)]],
        [[1, sqrt(2) + sqrt(3)], [1, sqrt(5 + 2 * sqrt(6))]],
        [[1, exp(I * t)], [exp(-I * t), 1]],
        [[1, exp(I * t)], [exp(I * t), exp(2 * I * t)]],
        [[1, exp(I * t)], [1, sympy.cos(t) + I * sympy.sin(t)]],
        [[1, sympy.cos(t)], [2 * sympy.sin(t), sympy.sin(2 * t)]],
        [[1, sqrt(a)], [sqrt(a), a]],
        [[1, exp(a)], [exp(t), exp(a + t)]],
        [[1, exp(2 * pi * I / 5)], [exp(2 * pi * I / 5), exp(4 * pi * I / 5)]],
    ],
    ids=str,
)
def test_a_symbolic_channel_of_rank_one(H):
    law = link(gs.Param("H", (2, 2), complex=True), True).symbolic({"H": H})
    at = {t: 0.7, a: 1.3}
    numbers = np.array(sympy.Matrix(H).subs(at), dtype=complex)
    wanted = np.eye(2) - np.linalg.pinv(numbers, rcond=1e-9) @ numbers
    assert_allclose(np.array(law.cov("x", "y").subs(at), dtype=complex), wanted, atol=1e-12)
    with pytest.raises(gs.SingularError, match=r"y\[1\] is fixed exactly by y\[0\]"):
        law.entropy("y")


def test_a_rank_that_cannot_be_decided_is_refused():
    with pytest.raises(gs.ModelError, match="could not be decided"):
        link(gs.Param("H", (2, 2))).symbolic({"H": [[1, a], [1, abs(a)]]}).cov("x", "y")


@pytest.mark.parametrize("h", [sympy.Symbol("h"), sympy.Symbol("h", complex=True), sympy.Symbol("h", imaginary=True)])
def test_a_complex_symbol_is_not_taken_as_real(h):
    assert paths(gs.Param("g", complex=True), 1, 0, True).symbolic({"g": h}).cov("m")[0].subs(h, I) == 2


def test_symbolic_values_must_suit_their_parameters():
    net = link(gs.Param("g"), noise=gs.Covariance("R", 2))
    assert net.symbolic({"g": sympy.Symbol("u"), "R": 0}).cov("y")[0] == sympy.Symbol("u") ** 2
    for values, message in [
        ({"g": sympy.Symbol("h", complex=True)}, "complex"),
        ({"g": I * t}, "complex"),
        ({"R": [[1, t], [a, 1]]}, "not symmetric"),
        ({"R": [[1, sqrt(2)], [sqrt(2), 1]]}, "not positive semidefinite"),
    ]:
        with pytest.raises(gs.ModelError, match=message):
            net.symbolic(values)


def sensed(edge, prior=None):
    net = gs.Network()
    net.add_node("x", 2, noise=prior or gs.Covariance("P", 2), hidden=True)
    net.add_node("y", len(edge), {"x": edge}, noise=1)
    return net


def zero_forcing(seed):
    H, net = np.random.default_rng(seed).standard_normal((2, 2)), gs.Network()
    net.add_node("s", 2, noise=1)
    net.add_node("x", 2, {"s": np.linalg.inv(H)}, noise=0, hidden=True)
    net.add_node("y", parents={"x": H[:1]})
    return net


U = np.array([np.cos(0.3), np.sin(0.3)])
DIAGONAL = gs.Covariance("D", 2, diagonal=True)
P = gs.Param("p")


@pytest.mark.parametrize(
    "prove",
    [
        lambda: gs.prove_identifiability(sensed(np.outer(U, U))),
        lambda: gs.prove_identifiability(sensed(np.outer(U, U).astype(np.float32))),
        lambda: gs.prove_identifiability(sensed([[1, np.cos(np.pi / 2)]], DIAGONAL)),
        lambda: gs.prove_identifiability(sensed([[1, np.cos(np.pi / 2)]], DIAGONAL), function="D[0,0]"),
        lambda: gs.prove_identifiability(sensed([[3 * P**2 - 2 * P, 0]], 1), at={"p": 1 / 3}),
        lambda: gs.prove_independence(zero_forcing(0), "s[1]", "y"),
        lambda: gs.prove_independence(paths(1 / 3, 3, -1), "x", "y"),
        lambda: gs.prove_independence(link(np.outer(U, U)), "x[0]", "x[1]", "y"),
        lambda: gs.prove_rank(link(np.outer(U, U), noise=1), "x", "y"),
    ],
)
def test_a_verdict_that_rounding_decided_says_so(prove):
    with pytest.warns(gs.RoundingWarning, match="float rounding"):
        proof = prove()
    assert proof.caveat in proof.reason and f"Caution: {proof.caveat}" in proof.summary()
    assert gs.check(json.loads(json.dumps(proof.certificate))) == proof.claim


@pytest.mark.parametrize(
    "prove",
    [
        lambda: gs.prove_identifiability(sensed(np.random.default_rng(0).standard_normal((2, 2)))),
        lambda: gs.prove_identifiability(sensed([U])),
        lambda: gs.prove_identifiability(sensed(np.outer(U, U) + 1e-6 * np.eye(2))),
        lambda: gs.prove_independence(zero_forcing(0), ["s[1]", "s[0]"], "y"),
        lambda: gs.prove_independence(paths(1 / 3, 1, -1 / 3), "x", "y"),
        lambda: gs.prove_independence(gs.models.chain(200).fix({"T": np.diag(U) / 7}), "y1", "y200"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_floats_that_decide_nothing_pass_without_a_word(prove):
    proof = prove()
    assert proof.verdict != "unknown" and not proof.reason


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.filterwarnings("error")
def test_cross_check_raises_no_alarm_over_rounding(seed):
    assert testing.cross_check(zero_forcing(seed), queries=[("s[1]", "y", [])])["dependent"] == 1
    assert testing.cross_check(sensed(np.outer(*[np.random.default_rng(seed).standard_normal(2)] * 2)))[YES] == 1
