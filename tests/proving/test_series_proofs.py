"""Proofs through divisions, stationary and diffuse starts, and inputs. The expected ranks are the textbook counts."""

import json
from fractions import Fraction

import pytest
import sympy

import gbn_sym as gs
from gbn_sym._symbolic.series import prove_series

P, C, M = gs.Param, gs.Covariance, gs.models
YES, NO = "locally identifiable", "not identifiable"


def state_space(states=1, sensors=1, loading=None, lag=None, initial="stationary", complex=False, **options):
    step = gs.Network(complex=complex)
    step.add_node("x", states, hidden=True)
    step.add_node("y", sensors, {"x": loading})
    return gs.Series(step, {("x", "x", 1): lag}, initial, **options)


def noisy_moving_average():
    step = gs.Network()
    step.add_node("e", hidden=True)
    step.add_node("y", parents={"e": 1})
    return gs.Series(step, {("e", "y", 1): None})


def two_walks():
    step = gs.Network()
    step.add_node("a", hidden=True)
    step.add_node("b", hidden=True)
    step.add_node("y", parents={"a": 1, "b": 1})
    return gs.Series(step, {("a", "a", 1): 1, ("b", "b", 1): 1}, "diffuse")


@pytest.mark.parametrize(
    "series, steps, rank, nullity",
    [
        (M.arma(3, 2, mean=True, inputs="u"), 8, 8, 0),
        (M.arma(1, 1), 2, 2, 1),  # two autocovariances
        (M.arma(3), 3, 3, 1),
        (M.arma(2, 1, initial="diffuse"), 6, 4, 0),
        (M.var(3, 2), 3, 24, 0),
        (M.structural(trend=False), 2, 1, 1),  # one difference
        (M.structural(trend=False), 3, 2, 0),
        (M.structural(period=12), 30, 4, 0),
        (M.dynamic_factor(4), 3, 9, 0),
        (M.dynamic_factor(6, 2, 2, mean=True), 6, 31, 1),  # a rotation
        (M.dynamic_factor(4, 2, initial="diffuse"), 4, 15, 1),
        (state_space(), 4, 3, 1),
        (state_space(complex=True), 4, 4, 2),
        (state_space(3, 3), 5, 21, 9),  # any change of basis
        (state_space(2, 1), 7, 5, 5),  # an ARMA(2, 2)
        (state_space(lag=1, initial="diffuse"), 4, 2, 1),
        (state_space(lag=P("t") - 5, loading=1), 4, 3, 0),  # stationary only far from zero
        (noisy_moving_average(), 4, 2, 1),
        (two_walks(), 4, 2, 1),
        (state_space(loading=1, initial={}), 1, 1, 2),  # the lag plays no part yet
    ],
)
def test_the_rank_of_a_series(series, steps, rank, nullity):
    proof = gs.prove_identifiability(series, steps=steps)
    assert (proof.verdict, proof.rank, len(proof.gauges)) == (NO if nullity else YES, rank, nullity)
    certificate = json.loads(json.dumps(proof.certificate))
    assert gs.check(certificate, series, steps=steps) == proof.claim
    with pytest.raises(gs.InvalidCertificate, match="another model"):
        gs.check(certificate, series, steps=steps + 1)


def test_the_scale_of_a_hidden_autoregression():
    series, (q, h) = state_space(), sympy.symbols("x~~x y~x")
    proof = gs.prove_identifiability(series, steps=4)
    assert proof.gauges == [{"x~~x": 2 * q, "y~x": -h}] and proof.combinations == [h**2 * q]
    assert proof.identities and all((each.lhs - each.rhs).expand() == 0 for each in proof.identities)
    assert gs.prove_identifiability(series, steps=4, observed=["x", "y"]).verdict == YES
    assert gs.prove_effect(series, "x2", "x4", steps=4).verdict == YES
    assert gs.prove_effect(series, "x2", "y4", steps=4).verdict == NO
    with pytest.raises(gs.InvalidCertificate, match="which the series hides"):
        gs.check(gs.prove_identifiability(series, steps=4, observed=["x", "y"]), series, steps=4)


def test_the_rank_at_a_common_root():
    def rank(a, b):
        return gs.prove_identifiability(M.arma(1, 1), steps=5, at={"ar1": a, "ma1": b, "sigma2": 1}).rank

    assert (rank(0.5, -0.5), rank(0.5, 0.25), rank(1 - Fraction(1, 10**9), 0)) == (2, 3, 3)
    with pytest.raises(gs.ModelError, match="no stationary law"):
        rank(1, 0)


def test_a_stationary_start_that_is_written_by_hand():
    a, q = P("a"), C("q")
    step = gs.Network()
    step.add_node("x", noise=q, hidden=True)
    step.add_node("y", parents={"x": P("h")})
    net = gs.unroll(step, 5, {("x", "x", 1): a}, {"x": q / (1 - a * a)})
    assert gs.prove_identifiability(net.fix({"h": 1})).verdict == YES
    proof = gs.prove_identifiability(net)
    assert proof.parameters["a"] == YES and proof.combinations == [sympy.Symbol("h") ** 2 * sympy.Symbol("q")]
    assert all(sympy.cancel(each.lhs - each.rhs) == 0 for each in proof.identities)
    assert gs.check(proof, net) and proof.certificate["format"] == "gbn_sym.certificate/2"


@pytest.mark.parametrize("complex", [False, True])
def test_paths_that_cancel_through_divisions(complex):
    a, b = P("a", complex=complex), P("b", complex=complex)

    def verdict(direct):
        net = gs.Network(complex=complex)
        net.add_node("x")
        net.add_node("m", parents={"x": 1 / (a + 1 / b)})
        net.add_node("y", parents={"m": a * b + 1, "x": direct})
        return gs.prove_independence(net, "x", "y").verdict

    assert (verdict(-b), verdict(b)) == ("independent", "dependent")


def test_a_model_that_always_divides_by_zero_has_no_verdict():
    net, a = gs.Network(), P("a")
    net.add_node("x")
    net.add_node("y", parents={"x": 1 / (a - a)})
    assert gs.prove_identifiability(net).verdict == gs.prove_independence(net, "x", "y").verdict == "unknown"


def test_independences_of_a_stationary_series():
    def verdict(series, *sides):
        proof = gs.prove_independence(series, *sides, steps=5)
        gs.check(proof, series, steps=5)
        return proof.verdict

    assert verdict(M.arma(2), "y1", "y4", ["y2", "y3"]) == verdict(M.arma(0, 1), "y1", "y3") == "independent"
    assert verdict(M.arma(2), "y1", "y3", "y2") == verdict(M.arma(0, 1), "y1", "y3", "y2") == "dependent"
    assert gs.prove_rank(M.arma(2, 1), ["y1", "y2", "y3"], ["y4", "y5", "y6"], steps=6).rank == 2
    assert list(gs.implied_independences(M.arma(1), steps=3)) == [("y1", "y3", ("y2",))]


def test_an_independence_that_needs_the_stationary_variance():
    """An all-pass filter: with ma1 = -1 / ar1, an ARMA(1, 1) is white."""
    a, step = P("a"), gs.Network()
    step.add_node("x", hidden=True)
    step.add_node("y", parents={"x": 1}, noise=0)
    proof = gs.prove_independence(gs.Series(step, {("x", "x", 1): a, ("x", "y", 1): -1 / a}), "y1", "y3", steps=3)
    assert (proof.verdict, proof.argument) == ("independent", "polynomial identity")
    assert all(sympy.cancel(each.lhs - each.rhs) == 0 for each in proof.identities)


def test_independences_after_a_diffuse_start():
    series = M.structural(trend=False)
    for sides, verdict in [(("y1", "y3", "level2"), "independent"), (("y2", "y3", "y1"), "dependent")]:
        proof = gs.prove_independence(series, *sides, steps=3)
        assert proof.verdict == gs.check(proof, series, steps=3)["verdict"] == verdict
    proof = gs.prove_independence(series, "y1", "y2", steps=3)
    assert proof.verdict == "unknown" and "diffuse start" in proof.reason
    assert gs.prove_effect(series, "level2", "y3", steps=3).verdict == YES
    with pytest.raises(gs.ModelError, match="later step"):
        gs.prove_effect(series, "level1", "y3", steps=3)


def test_sensors_of_a_series():
    found = gs.minimal_sensors(M.structural(), ["level", "slope", "y"], steps=6)
    assert found.nodes == ["y"] and found.smallest
    assert len(gs.minimal_sensors(M.arma(2), [f"y{t}" for t in range(1, 5)], steps=4).nodes) == 3


def test_varying_parameters_count_as_known():
    """With a constant loading, two steps would not tell the two variances apart."""
    series = state_space(loading=P("h"), lag=0, initial={}, varying="h")
    assert [gs.prove_identifiability(series, steps=n).verdict for n in (1, 2)] == [NO, YES]


def test_the_verdict_on_a_long_series_comes_from_a_short_one():
    for series, verdict in [(M.arma(4, 4), YES), (M.structural(period=4), YES), (M.dynamic_factor(4, 2), NO)]:
        assert prove_series(series._recurrence, 10**6, 10).verdict == verdict
    assert prove_series(M.arma(1, 1)._recurrence, 2, 10).verdict == NO
    assert prove_series(state_space(lag=P("a"), initial={}, varying="a")._recurrence, 99, 10).verdict == "unknown"


def regression():
    net = gs.Network()
    net.add_input("u")
    net.add_input("v")
    net.add_node("a", parents=["u"])
    net.add_node("b", parents=["u", "v"])
    net.add_node("c", parents=["a"])
    return net


def test_claims_are_given_the_inputs():
    net = regression()
    proof = gs.prove_independence(net, "a", "b")
    assert proof.verdict == "independent" and proof.claim["given"] == ["u", "v"]
    assert gs.prove_rank(net, ["a", "c"], "b").rank == 0
    assert [gs.prove_independence(net, "u", "c", given).verdict for given in (None, "a")] == [
        "dependent",
        "independent",
    ]
    statements = list(gs.implied_independences(net))
    assert ("a", "b", ("u", "v")) in statements and not any({s.a, s.b} == {"u", "v"} for s in statements)
    assert all(gs.prove_independence(net, *statement).verdict == "independent" for statement in statements)
    with pytest.raises(gs.ModelError, match="are inputs"):
        gs.prove_independence(net, "u", "v")


def test_inputs_are_seen_whatever_else_is():
    net = regression()
    proof = gs.prove_identifiability(net, "b")
    assert [label for label, verdict in proof.parameters.items() if verdict == YES] == ["b~u", "b~v", "b~~b"]
    assert str(gs.check(proof, net)).endswith("where the inputs (u, v) are known and vary freely")
    assert gs.minimal_sensors(net, net.observed, targets="b~v").nodes == ["b"]
    for call in (lambda: gs.prove_identifiability(net, "u"), lambda: gs.minimal_sensors(net, ["u", "b"])):
        with pytest.raises(gs.ModelError, match=r"no node is observed|is an input"):
            call()


def test_an_unrolled_start_is_saved(tmp_path):
    net = M.arma(2, mean=True, inputs="u").unroll(4)
    net.save(tmp_path / "net.json")
    assert gs.check(gs.prove_identifiability(net), tmp_path / "net.json")["verdict"] == YES


@pytest.mark.parametrize(
    "call",
    [
        gs.prove_identifiability,
        gs.implied_independences,
        lambda model, **length: gs.prove_independence(model, "y1", "y2", **length),
        lambda model, **length: gs.prove_rank(model, "y1", "y2", **length),
        lambda model, **length: gs.prove_effect(model, "y1", "y2", **length),
        lambda model, **length: gs.minimal_sensors(model, ["y1"], **length),
        lambda model, **length: gs.check(gs.prove_identifiability(M.chain(2)), model, **length),
    ],
)
def test_a_series_needs_a_length_and_a_network_takes_none(call):
    for model, length, problem in [(M.arma(1), {}, "steps="), (M.chain(2), {"steps": 2}, "steps=")]:
        with pytest.raises(gs.ModelError, match=problem):
            call(model, **length)
    with pytest.raises(gs.ModelError, match="steps"):
        call(M.arma(1), steps=0)
