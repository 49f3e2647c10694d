"""Division, exp, log and sqrt of parameters, and phases and exponentials of fixed numbers. Answers are by hand."""

import json
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy
from zoo import network

import gbn_sym as gs
from gbn_sym._core.expressions.expr import elementwise

YES, NO = "locally identifiable", "not identifiable"
a, b, t, v = map(gs.Param, "abtv")
A, B, T = sympy.symbols("a b t")


def exp(x):
    return elementwise("exp", x)


def sqrt(x):
    return elementwise("sqrt", x)


def log(x):
    return elementwise("log", x)


def scaled(variance):
    """The moments are a² s, a b s and b² s."""
    return network(("h", 1, None, variance, True), ("x", 1, {"h": a}, 0), ("y", 1, {"h": b}, 0))


def paths(first, second, direct, complex=False):
    """Cov(y, x) = first * second - direct."""
    return network(
        ("x", 1, None, 1), ("m", 1, {"x": first}, 1), ("y", 1, {"m": second, "x": -direct}, 1), complex=complex
    )


def checked(proof, net):
    assert gs.check(json.loads(json.dumps(proof.certificate)), net)["verdict"] == proof.verdict
    return proof.verdict


def test_a_division_is_exact_and_its_denominators_are_stated():
    q = gs.Covariance("q")
    step = network(("x", 1, None, q, True), ("y", 1, {"x": 1}, gs.Covariance("r")))
    net = gs.unroll(step, 4, {("x", "x", 1): a}, initial={"x": q / (1 - a * a)})
    for proof, verdict in (gs.prove_identifiability(net), YES), (gs.prove_independence(net, "y1", "y2"), "dependent"):
        assert checked(proof, net) == verdict and "Where nonzero: 1 - a**2." in proof.summary()
    assert "nonzero" not in gs.prove_identifiability(scaled(q)).summary()


@pytest.mark.parametrize(
    ("variance", "formula"),
    [
        (exp(t), sympy.exp(T)),
        (sqrt(t), sympy.sqrt(T)),
        (log(t), sympy.log(T)),
        (t**0.5, sympy.sqrt(T)),
        (exp(-2 * t), sympy.exp(-2 * T)),
        (exp(t) + exp(t) * exp(t), sympy.exp(T) + sympy.exp(2 * T)),
        (exp(t) - 5, sympy.exp(T) - 5),
        (exp(gs.Covariance("t")), sympy.exp(T)),
        (sqrt(gs.Covariance("t")), sympy.sqrt(T)),
    ],
)
def test_gauges_are_in_the_users_coordinates(variance, formula):
    proof = gs.prove_identifiability(net := scaled(variance))
    assert (checked(proof, net), proof.nullity, proof.parameters["t"]) == (NO, 1, NO)
    (gauge,) = proof.gauges
    for f in [A * A * formula, A * B * formula, B * B * formula, *proof.combinations]:
        assert sympy.simplify(sum(f.diff(sympy.Symbol(name)) * rate for name, rate in gauge.items())) == 0
    assert f"d(t) = {gauge['t']}" in proof.summary()
    assert proof.identities and all(sympy.simplify((x.lhs - x.rhs).doit()) == 0 for x in proof.identities)
    assert gs.prove_identifiability(net.fix(dict.fromkeys(proof.repair, 0.3))).verdict == YES


@pytest.mark.parametrize(
    ("variance", "function", "verdict"),
    [
        (exp(t), "a^2*exp(t)", YES),
        (exp(t), "a^4*exp(2*t)", YES),
        (exp(t), "a^2*t", NO),
        (exp(t), "t", NO),
        (sqrt(t), "a^4*t", YES),
        (sqrt(t), "a^2*sqrt(t)", YES),
        (sqrt(t), "a^2*t", NO),
        (log(t), "a*b*log(t)", YES),
        (log(t), "a*b*t", NO),
        (exp(t) * exp(v) / a**2, "t + v", YES),
        (exp(t) * exp(v) / a**2, "t * v", NO),
        (exp(t) * exp(v) ** 2 / a**2, "t + 2*v", YES),
        (exp(t) * exp(v) ** 2 / a**2, "t + v", NO),
        ((log(t) + log(v)) / a**2, "t * v", YES),
        ((log(t) + log(v)) / a**2, "t + v", NO),
    ],
)
def test_functions(variance, function, verdict):
    assert checked(gs.prove_identifiability(net := scaled(variance), function=function), net) == verdict


def test_matrices_entry_by_entry_and_partly_fixed():
    logs, squares = gs.Param("t", 3), gs.Param("v", (3, 1))
    net = network(("f", 1, None, exp(a), True), ("y", 3, {"f": sqrt(squares)}, gs.diag(exp(logs))))
    proof = gs.prove_identifiability(net)
    assert (checked(proof, net), proof.repair, proof.parameters["t"]) == (NO, ["v[0,0]"], YES)
    for values in {"v[0,0]": 1}, {"v[0,0]": 0.3}, {"a": 0}, {"a": 0.3}, {"a": -1, "t[1]": 0.123456}:
        assert checked(gs.prove_identifiability(fixed := net.fix(values)), fixed) == YES
    values = {"a": 0.2, "t": [0.1, 0.2, 0.3], "v": [[1], [2], [3]]}
    assert gs.testing.check_identifiability(net, values) == NO


def test_a_fixed_root_may_scale_a_noise():
    assert checked(gs.prove_identifiability(net := scaled(sqrt(t)).fix({"t": 0.3})), net) == YES
    net = network(("x", 1, None, a * a + sqrt(gs.matrix(2)) - 1), ("y", 1, ["x"]))
    assert "sqrt(2)" in gs.prove_independence(net, "x", "y").reason


def test_independence_and_effects():
    assert checked(gs.prove_independence(net := paths(exp(t), exp(v), exp(t + v)), "x", "y"), net) == "independent"
    net = paths(sqrt(t), sympy.sqrt(2), sqrt(t))
    assert checked(gs.prove_independence(net, "x", "y"), net) == "dependent"
    assert checked(gs.prove_effect(net := paths(exp(t), a, 0), "x", "y", observed=["x", "y"]), net) == YES


def test_a_parameter_that_is_used_elsewhere_too_is_not_taken_for_free():
    for net in paths(sqrt(t), sqrt(t), t), paths(sqrt(t), sqrt(t), log(exp(t))):  # both are independent
        proof = gs.prove_independence(net, "x", "y")
        assert proof.verdict == "unknown" and "sqrt(t)" in proof.reason
    both = [paths(exp(t), 1, 0), paths(t, 1, 0)]
    assert checked(gs.prove_identifiability(both), both) == "unknown"
    both = [paths(exp(t), 1, 0), paths(a, exp(t), 0)]
    assert checked(gs.prove_identifiability(both), both) == YES
    assert gs.prove_identifiability(paths(exp(t - t), a, 0)).verdict != YES


def test_names_that_clash():
    net = paths(sqrt(gs.Param("2")), 1, sympy.sqrt(2))
    assert gs.prove_independence(net, "x", "y").verdict != "independent"
    assert gs.prove_independence(paths(exp(t), 1, gs.Param("exp(t)")), "x", "y").verdict != "independent"
    assert gs.prove_identifiability(paths(gs.Param("2"), sympy.sqrt(2), 0)).verdict == YES


def test_the_point_must_lie_in_the_domain():
    assert gs.prove_independence(network(("x", 1, None, -exp(t)), ("y", 1, ["x"])), "x", "y").verdict == "unknown"
    for function, value in (exp(t), "-1"), (sqrt(t), "0"), (exp(gs.Covariance("t")), "1/2"):
        certificate = gs.prove_independence(paths(function, 1, 0), "x", "y").certificate
        certificate["evidence"]["point"]["t"] = value
        with pytest.raises(gs.InvalidCertificate, match="out of its range"):
            gs.check(certificate)


def test_the_rank_at_a_point():
    proof = gs.prove_identifiability(net := scaled(sqrt(t)), at={"a": 1, "b": 2, "t": 9})
    assert (proof.rank, gs.check(proof, net)["at"]["t"]) == (2, "9")
    assert proof.gauges[0]["t"] / proof.gauges[0]["a"] == -36  # a⁴ t stays as it is
    assert gs.prove_identifiability(paths(exp(t), log(v), 0), at={"t": 0, "v": 1}).verdict == YES
    for function, value in (exp(t), 1), (sqrt(t), 2), (sqrt(t), 0), (log(t), 2):
        proof = gs.prove_identifiability(paths(function, 1, 0), at={"t": value})
        assert proof.rank is None and f"{function!r} " in proof.reason and "at=" in proof.reason


@pytest.mark.parametrize("value", [0, 0.3, 1, -2, 0.123456789, sympy.pi / 3])
def test_a_repaired_phase(value):
    net = network(("x", 1, None, 1), ("y", 1, {"x": gs.phase(t) * gs.phase(v)}, 1), complex=True)
    fixed = net.fix(dict.fromkeys(gs.prove_identifiability(net).repair, value))
    assert checked(gs.prove_identifiability(fixed), fixed) == YES
    net = network(("f", 1, None, 1, True), ("y", 3, {"f": gs.phase(gs.Param("t", 3))}, 1), complex=True)
    fixed = net.fix(dict.fromkeys(gs.prove_identifiability(net).repair, value))
    assert checked(gs.prove_identifiability(fixed), fixed) == YES


@pytest.mark.parametrize("function", [gs.phase, exp])
@pytest.mark.parametrize(
    ("numbers", "verdict"),
    [
        ((0.3, 0.7, 1), "independent"),
        ((0.3, -0.3, 0), "independent"),
        ((0.3, 0.7, 1.1), "dependent"),
        ((0.123456, 0.2, 1), "dependent"),
        ((0.123456, 0.2, 0.323456), "unknown"),
    ],
)
def test_fixed_numbers_are_not_independent_of_each_other(function, numbers, verdict):
    net = paths(function(a), function(b), function(t), True).fix(dict(zip("abt", numbers)))
    proof = gs.prove_independence(net, "x", "y")
    assert "multiples" in proof.reason if verdict == proof.verdict == "unknown" else checked(proof, net) == verdict


def test_a_gauge_beside_a_fixed_phase():
    net = network(("x", 1, None, 1), ("y", 1, {"x": gs.phase(t) * gs.Param("h", complex=True) + a}, 1), complex=True)
    proof = gs.prove_identifiability(fixed := net.fix({"t": 0.3}))
    assert (checked(proof, fixed), proof.nullity) == (NO, 1)
    rates = {name: complex(rate) for name, rate in proof.gauges[0].items()}
    assert abs(np.exp(0.3j) * (rates["re(h)"] + 1j * rates["im(h)"]) + rates["a"]) < 1e-12


def test_what_a_fixed_number_leaves_open_is_named():
    turn = gs.phase(gs.matrix(1))
    net = network(("x", 1, None, turn + turn.conj() + a * a), ("y", 1, ["x"]), complex=True)
    proof = gs.prove_independence(net, "x", "y")
    assert proof.verdict == "unknown" and "cos(1)" in proof.reason
    proof = gs.prove_independence(network(("x", 1, None, a * a + exp(gs.matrix(1)) - 2), ("y", 1, ["x"])), "x", "y")
    assert proof.verdict == "unknown" and "exp(1)" in proof.reason
    with pytest.warns(gs.RoundingWarning):
        gs.prove_independence(paths(gs.phase(gs.matrix(math.pi)), 1, Fraction(-1), True), "x", "y")


def test_released_certificates_that_hide_these_steps_still_check():
    nets = paths(exp(t), sqrt(v), 0), paths(gs.phase(t), gs.phase(v), 0, True).fix({"t": 0})
    lines = (Path(__file__).parents[1] / "released" / "certificates-1-opaque.jsonl").read_text().splitlines()
    for net, line in zip(nets, lines):
        assert gs.check(certificate := json.loads(line), net) == certificate["claim"]
