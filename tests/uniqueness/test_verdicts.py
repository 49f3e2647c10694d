"""Global verdicts, against the literature, the published sets, and a numerical search for twins."""

import itertools
import json
import pickle
import random

import numpy as np
import pytest
import sympy
import zoo
from hypothesis import assume, given, settings
from zoo import dag, network

import gbn_sym as gs
from gbn_sym import testing

P, C = gs.Param, gs.Covariance
GLOBAL, SYMMETRIC, AMBIGUOUS = "globally identifiable", "identifiable up to symmetry", "not globally identifiable"
LOCAL, NO = "locally identifiable", "not identifiable"


def prove(net, *args, **options):
    proof = gs.prove_identifiability(net, *args, scope="global", **options)
    assert gs.check(json.loads(json.dumps(proof.certificate))) == proof.claim
    return proof


def one_factor(first):
    net = gs.Network()
    net.add_node("f", noise=1, hidden=True)
    for name, edge in zip("abc", (first, P("lb"), P("lc"))):
        net.add_node(name, parents={"f": edge})
    return net


def two_memories():
    step = gs.Network()
    step.add_node("u", hidden=True)
    step.add_node("v", hidden=True)
    step.add_node("y", parents={"u": 1, "v": 1}, noise=0)
    return gs.Series(step, {("u", "u", 1): P("a"), ("v", "v", 1): P("b")})


def turned(gain):
    return network(("x", 1, None, 1), ("y", 1, {"x": gs.phase(P("t")) * gain}, None), complex=True)


MODELS = {
    "marker": (lambda: one_factor(1), GLOBAL),
    "unit variance": (lambda: one_factor(P("la")), SYMMETRIC),
    "a loading that cannot be negative": (lambda: one_factor(C("la")), GLOBAL),
    "an irrational loading": (lambda: one_factor(sympy.sqrt(2)), GLOBAL),
    "a quotient": (lambda: network(("x", 1, None, 1), ("y", 1, {"x": 1 / P("a")}, None)), GLOBAL),
    "a phase": (lambda: turned(C("g")), GLOBAL),
    "a phase with a signed gain": (lambda: turned(P("g")), SYMMETRIC),
    "second order": (lambda: gs.parse_model("f =~ a + b; g =~ c + d; h =~ i + j; k =~ f + g + h"), GLOBAL),
    "a triangle of loadings": (lambda: zoo.factor_model(5, 2).fix({"L[0,1]": 0}), SYMMETRIC),
    "a cycle of missing edges": (lambda: dag("1 -> 2 -> 3 -> 4 1 <-> 2 1 <-> 3 1 <-> 4"), AMBIGUOUS),
    "a bow": (lambda: dag("x -> y x <-> y"), NO),
    "a known sensor": (lambda: zoo.state_space(4, 2, 2).fix({"C": np.eye(2)}), GLOBAL),
}


@pytest.mark.parametrize("name", MODELS)
def test_known_models(name):
    make, verdict = MODELS[name]
    assert testing.check_global(make(), starts=8) == verdict


@settings(max_examples=25)
@given(testing.networks(max_nodes=4, complex=None))
def test_random_networks(net):
    assume(net._structure.outcomes(net._structure.informative()))
    testing.check_global(net, starts=2, timeout=2)


@pytest.mark.parametrize(
    ("method", "spoil", "message"),
    [
        ("solve", lambda found: found | {"a~~a": 9}, "does not give back"),
        ("solve", lambda found: found | {"lb": -found["lb"]}, "neither the values nor a twin"),
        ("twins", lambda found: [found[0] | {"lb": -found[0]["lb"]}], "a twin's moment"),
        ("twins", lambda found: [], "no symmetry gives"),
    ],
)
def test_the_cross_check_sees_planted_faults(method, spoil, message, monkeypatch):
    sound = getattr(gs.GlobalProof, method)
    monkeypatch.setattr(gs.GlobalProof, method, lambda *args: spoil(sound(*args)))
    with pytest.raises(AssertionError, match=message):
        testing.check_global(one_factor(P("la")))


def test_an_exponential_has_no_sign_and_a_square_has():
    net = gs.Network()
    net.add_node("f", noise=1, hidden=True)
    net.add_node("y", parents={"f": gs.Function(np.exp, P("t"))}, noise=1)
    proof = prove(net)
    assert proof.verdict == GLOBAL and proof.solve([[5]])["t"] == pytest.approx(np.log(2))
    s = P("s")
    assert prove(network(("x", 1, None, s * s))).twins({"s": 3}) == [{"s": -3}]


def test_two_memories_can_swap():
    proof = prove(two_memories(), steps=5)
    values = {"a": 0.9, "b": -0.3, "u~~u": 1, "v~~v": 2}
    assert proof.verdict == SYMMETRIC and proof.twins(values) == [{"a": -0.3, "b": 0.9, "u~~u": 2, "v~~v": 1}]
    assert "take a > b" in proof.advice[0]
    net = two_memories().unroll(5)
    assert any(
        proof.solve(net.at(values).cov(net.observed)) == pytest.approx(x) for x in (values, *proof.twins(values))
    )


def test_only_the_moving_average_of_an_arma_has_a_mirror():
    proof = prove(gs.models.arma(1, 1), steps=4)
    assert proof.parameters == {"ar1": GLOBAL, "ma1": AMBIGUOUS, "sigma2": AMBIGUOUS}
    assert proof.twins({"ar1": 0.3, "ma1": -0.25, "sigma2": 16}) == [{"ar1": 0.3, "ma1": -4, "sigma2": 1}]
    assert prove(gs.models.arma(1, 1), steps=4, function="sigma2 * ma1").verdict == GLOBAL
    assert prove(gs.models.arma(1, 1), steps=4, function="sigma2 + ma1").verdict == AMBIGUOUS
    assert prove(gs.models.arma(0, 2), steps=4).verdict == AMBIGUOUS


def test_what_a_gauge_leaves_alone_has_a_global_verdict():
    net = gs.parse_model("f =~ NA*a + b + c")
    proof = prove(net)
    assert (proof.verdict, proof.parameters["a~~a"], proof.parameters["f=~a"]) == (NO, GLOBAL, NO)
    law = net.at({"f=~a": 2, "f=~b": 3, "f=~c": -1, "f~~f": 0.5, "a~~a": 4, "b~~b": 1, "c~~c": 1})
    assert proof.solve(law.cov(net.observed)) == pytest.approx({"a~~a": 4, "b~~b": 1, "c~~c": 1})
    ratio = prove(net, function="f=~b / f=~a")
    assert ratio.verdict == GLOBAL and ratio.solve(law.cov(net.observed))["function"] == pytest.approx(1.5)
    assert prove(net, function="f=~b").verdict == NO
    assert prove(zoo.factor_model(6, 2)).parameters["Psi"] == GLOBAL


def test_a_function_may_or_may_not_see_a_sign():
    net = one_factor(P("la"))
    assert [prove(net, function=f).verdict for f in ("la * lb", "la + lb", "la / lc")] == [GLOBAL, SYMMETRIC, GLOBAL]
    assert gs.prove_effect(net, "f", "a", scope="global").verdict == SYMMETRIC


def test_an_effect_through_a_hidden_mediator():
    net = gs.parse_model("dag { m [latent]; x -> m -> y }")
    proof = gs.prove_effect(net, "x", "y", scope="global")
    assert (proof.verdict, proof.parameters["m~x"]) == (GLOBAL, NO)
    assert proof.solve([[2, 3], [3, 9]])["x->y"] == 1.5
    assert gs.prove_effect(dag("x -> y x <-> y"), "x", "y", scope="global").verdict == NO


def test_a_second_experiment_and_the_means_can_settle_a_sign():
    net = one_factor(P("la"))
    shifted = net.do({"f": gs.Mechanism(noise=1, offset=2)})
    assert prove([net, shifted], means=False).verdict == SYMMETRIC
    proof, values = prove([net, shifted]), dict.fromkeys(net.params, 0.5) | {"la": -2, "lb": 3}
    laws = net.at(values), shifted.at(values)
    assert proof.verdict == GLOBAL
    assert proof.solve([x.cov(net.observed) for x in laws], [x.mean(net.observed) for x in laws]) == pytest.approx(
        values
    )


def test_only_what_is_seen_together_is_used():
    net = gs.parse_model("f =~ a + b + c + d")
    proof = prove(net, patterns=[["a", "b", "c"], ["b", "c", "d"]])
    values = dict.fromkeys(net.params, 2.0)
    K = net.at(values).cov(net.observed)
    K[0, 3] = K[3, 0] = np.nan
    assert proof.verdict == GLOBAL and proof.solve(K) == pytest.approx(values)
    assert prove(net, patterns=[["a", "b"], ["c", "d"]]).verdict == NO


def test_the_advised_sensor_and_convention_remove_the_sign():
    odd = ["y1", "y3", "y5", "y7"]
    (advice,) = prove(gs.models.chain(), odd).advice
    assert "take T[0,0] > 0, or observe y2" in advice
    assert prove(gs.models.chain(), [*odd, "y2"]).verdict == GLOBAL


def test_a_verdict_that_turns_on_rounding_says_so():
    net = one_factor(P("la"))
    net.add_node("d", parents={"f": np.cos(np.pi / 2)}, noise=1)
    with pytest.warns(gs.RoundingWarning):
        assert "rounding" in gs.prove_identifiability(net, scope="global").caveat


def test_what_cannot_be_decided_keeps_its_local_verdict():
    net = dag("z -> x -> y x <-> y")
    assert gs.prove_identifiability(net, scope="global", timeout=0).verdict == "unknown"
    cubic = P("a")
    proof = prove(network(("x", 1, None, 1), ("y", 1, {"x": cubic * cubic * cubic - cubic}, 1)))
    assert proof.verdict == LOCAL and "degree 3" in proof.reason and proof.twins({"a": 0.5}) == []
    with pytest.raises(gs.ModelError, match="no formulas"):
        proof.solve(np.eye(2))
    with pytest.raises(gs.ModelError, match="scope"):
        gs.prove_identifiability(net, scope="Global")
    with pytest.raises(gs.ModelError, match="leave out"):
        gs.prove_identifiability(net, scope="global", at=dict.fromkeys(net.params, 1))


def test_a_proof_can_be_pickled():
    proof = pickle.loads(pickle.dumps(prove(dag("x -> y"))))
    assert proof.solve([[2, 1], [1, 3]])["y~x"] == 0.5


def test_graphs_with_one_hidden_factor_against_a_search():
    rng, verdicts = random.Random(1), set()
    for _ in range(6):
        graph = {"directed": rng.sample(list(itertools.combinations(range(1, 7), 2)), 6)}
        verdicts.add(testing.check_global(zoo.published("latent6", graph), starts=3))
    assert SYMMETRIC in verdicts


if zoo.DATA.exists():

    @pytest.mark.parametrize(
        ("name", "key", "verdict", "stride"),
        [
            ("mixed10", "identifiable", GLOBAL, 10),
            ("factors7", "identifiable_up_to_sign", SYMMETRIC, 5),
            ("latent6", "solutions", SYMMETRIC, 40),
        ],
    )
    def test_published_sets(name, key, verdict, stride):
        graphs = json.loads((zoo.DATA / "identifiability" / f"{name}.json").read_text())
        for graph in [graph for graph in graphs if graph[key] == 1][::stride]:
            assert prove(zoo.published(name, graph)).verdict == verdict

    def test_mixed_graphs_on_four_nodes():
        for graph in json.loads((zoo.DATA / "identifiability" / "mixed4.json").read_text()):
            if not graph["nullity"]:
                verdict = GLOBAL if graph["rationally_identifiable"] else AMBIGUOUS
                assert prove(zoo.published("mixed4", graph)).verdict == verdict

    @pytest.mark.parametrize("name", ["democracy", "growth", "holzinger", "holzinger_missing", "wheaton"])
    def test_real_models(name):
        assert testing.check_global(gs.read_model(zoo.DATA / "sem" / f"{name}.lav"), starts=0) == GLOBAL
