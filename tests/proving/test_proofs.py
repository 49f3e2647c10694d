import itertools
from fractions import Fraction

import numpy as np
import pytest
import sympy
import zoo
from zoo import COPY, CURVED, SINGULAR, ZEROS, conjugates, network, phases, relay

import gbn_sym as gs

YES, NO = "locally identifiable", "not identifiable"


@pytest.mark.parametrize(
    ("net", "query", "verdict", "argument"),
    [
        (zoo.dag("a -> c -> b"), "a b c", "independent", "graph separation"),
        (zoo.dag("a -> c <- b"), "a b", "independent", "graph separation"),
        (zoo.dag("a -> c <- b c -> d"), "a b d", "dependent", "witness"),
        (zoo.dag("a <-> c <-> b"), "a b", "independent", "graph separation"),
        (zoo.dag("a <-> c <-> b"), "a b c", "dependent", "witness"),
        (zoo.dag("a -> b"), "a a", "dependent", "witness"),
        (zoo.dag("a -> b"), "a b a", "independent", "graph separation"),
        (zoo.cancellation(), "x y", "independent", "polynomial identity"),
        (zoo.cancellation(), "x y m", "dependent", "witness"),
        (ZEROS, "x[1] y[1]", "dependent", "witness"),
        (ZEROS, "x[1] y[0]", "independent", "coordinate separation"),
        (ZEROS, "x[0] x[1]", "independent", "coordinate separation"),
        (COPY, "a b c", "independent", "trek separation"),
        (COPY, "a b c d", "independent", "trek separation"),
        (COPY, "a h b", "dependent", "witness"),
        (SINGULAR, "a b x[0]", "independent", "polynomial identity"),
        (phases(), "x y", "independent", "polynomial identity"),
        (conjugates(True), "x y", "independent", "polynomial identity"),
        (conjugates(False), "x y", "dependent", "witness"),
        (CURVED, "x y m", "independent", "graph separation"),
        (CURVED, "x y", "unknown", None),
        (network(("x",), ("y", 1, {"x": 2**61 - 1})), "x y", "dependent", "witness"),
        (network(("x",), ("y", 1, {"x": 1e-300})), "x y", "dependent", "witness"),
        (
            network(("x",), ("m", 1, {"x": 0.1}), ("y", 1, {"m": 3, "x": -0.3})),
            "x y",
            "independent",
            "polynomial identity",
        ),
        (gs.parse_model("a ~~ 100*b\nb ~~ c"), "a c b", "dependent", "witness"),
    ],
)
def test_independence(net, query, verdict, argument):
    a, b, *given = query.split()
    proof = gs.prove_independence(net, a, b, given)
    assert (proof.verdict, proof.argument) == (verdict, argument)
    assert proof.all_dimensions == (argument == "graph separation")
    assert "not polynomial" in proof.reason if verdict == "unknown" else gs.check(proof, net)["verdict"] == verdict


def test_ranks():
    assert gs.prove_rank(relay(), "x", "y").rank == 1
    for factors in (1, 2):
        proof = gs.prove_rank(zoo.factor_model(6, factors), ["y[0]", "y[1]", "y[2]"], ["y[3]", "y[4]", "y[5]"])
        assert (proof.rank, proof.argument) == (factors, "trek separation")
    assert gs.prove_rank(gs.models.chain(), ["y1", "y2"], ["y5", "y6"], "x3[0]").rank == 1
    assert gs.prove_rank(conjugates(False), "x", "y").rank == 1


def test_implied_independences_are_lazy_and_hold():
    assert len(list(itertools.islice(gs.implied_independences(zoo.dag(" -> ".join(map(str, range(3000))))), 2))) == 2
    net = zoo.dag("a -> b -> c -> d h [latent] h -> {c e}")
    statements = list(gs.implied_independences(net))
    assert {(s.a, s.b) for s in statements} == {("a", "c"), ("a", "d"), ("a", "e"), ("b", "d"), ("b", "e"), ("d", "e")}
    assert all(gs.prove_independence(net, *s).verdict == "independent" for s in statements)


def test_the_scale_gauge():
    net, (a, b, s) = zoo.scale_gauge(), sympy.symbols("a b s")
    proof = gs.prove_identifiability(net)
    assert (proof.verdict, proof.rank, proof.nullity, proof.repair) == (NO, 2, 1, ["a"])
    assert proof.gauges in ([{"a": a, "b": b, "s": -2 * s}], [{"a": -a, "b": -b, "s": 2 * s}])
    powers = sympy.Matrix([[sympy.diff(c, x) * x / c for x in (a, b, s)] for c in proof.combinations])
    assert powers.rank() == 2 and powers * sympy.Matrix([1, 1, -2]) == sympy.zeros(2, 1)
    for function, verdict in {
        "a^2*s": YES,
        "b/a": YES,
        "a*b": NO,
        "(a + b)/(a - b)": YES,
        "s": NO,
        a * b * s: YES,
    }.items():
        assert gs.prove_identifiability(net, function=function).verdict == verdict
    assert gs.prove_identifiability(net.fix({"a": 1})).verdict == YES
    with pytest.raises(gs.ModelError, match="not a real rational function"):
        gs.prove_identifiability(net, function="sqrt(s)")


@pytest.mark.parametrize(
    ("net", "nullity"),
    [
        (zoo.factor_model(9, 3), 3),
        (zoo.factor_model(30, 5), 10),
        (zoo.factor_model(4, 2), 2),
        (zoo.factor_model(5, 3), 5),
        (zoo.state_space(50, 3, 3), 9),
        (zoo.state_space(50, 3, 2), 10),
        (relay(), 1),
        (SINGULAR, 2),
        (network(("f", 1, None, 1, True), ("y", 3, ["f"], 1), complex=True), 1),
        (
            network(("f", 1, None, 1, True), ("y", 2, {"f": gs.phase(gs.Param("t", 2))}), complex=True).fix(
                {"y~~y": 1}
            ),
            1,
        ),
        (gs.parse_model("f =~ a + b + c\nf ~ 1"), 1),
    ],
)
def test_gauges_are_complete_and_the_repair_works(net, nullity):
    proof = gs.prove_identifiability(net)
    assert (proof.verdict, proof.nullity, len(proof.gauges), len(proof.repair)) == (NO, *[nullity] * 3)
    assert gs.check(proof, net)["repair"] == proof.repair
    if "t" not in net.params:
        point = proof.certificate["evidence"]["point"]
        assert gs.prove_identifiability(net.fix({a: Fraction(point[a]) for a in proof.repair})).verdict == YES


def test_gauges_annihilate_sympys_own_jacobian():
    net = zoo.factor_model(4, 2)
    K, proof = net.symbolic().cov("y"), gs.prove_identifiability(net)
    for gauge in proof.gauges:
        assert sum((K.diff(sympy.Symbol(a)) * x for a, x in gauge.items()), sympy.zeros(4)).expand() == sympy.zeros(4)
    rotation = gs.prove_identifiability(zoo.factor_model(9, 3)).parameters
    assert (rotation["L"], rotation["Psi"], rotation["Psi[2,2]"]) == (NO, YES, YES)


def test_all_mixed_graphs_on_four_nodes(shared):
    graphs = zoo.mixed_graphs(shared)
    assert len(graphs) == (715 if shared == zoo.DATA else 150)
    for net, nullity in graphs:
        proof = gs.prove_identifiability(net)
        assert (proof.nullity, gs.check(proof, net)["verdict"]) == (nullity, NO if nullity else YES)


def test_random_models_are_decided():
    assert all(gs.prove_identifiability(zoo.random_scalar_model(seed)).rank is not None for seed in range(30, 70))


def test_means_patterns_and_points():
    net = network(("h", 1, None, None, True, 1), ("y", 1, ["h"], 1))
    assert [gs.prove_identifiability(net, means=means).verdict for means in (None, False)] == [YES, NO]
    factor = gs.parse_model("f =~ a + b + c")
    assert gs.prove_identifiability(factor, patterns=[["a", "b"], ["b", "c"], ["a", "c"]]).verdict == YES
    assert gs.prove_identifiability(factor, patterns=[["a", "b"], ["b", "c"]]).nullity == 1
    values = dict.fromkeys(factor.params, 1)
    assert gs.prove_identifiability(factor, at=values).verdict == YES
    proof = gs.prove_identifiability(factor, at=values | {"f=~c": 0})
    assert (proof.verdict, proof.rank, gs.check(proof)["rank"]) == ("unknown", 5, [5, 5])


def test_functions_are_handled_only_where_that_is_sound():
    proof = gs.prove_identifiability(CURVED)
    assert (proof.verdict, proof.rank) == ("unknown", None) and "not polynomial" in proof.reason
    assert gs.prove_identifiability(CURVED, ["x", "y"]).verdict == NO
    upstream = gs.prove_identifiability(CURVED, ["x"])
    assert upstream.verdict == NO and upstream.parameters["y~m"] == NO


@pytest.mark.parametrize("timeout", [0, 0.05])
def test_a_spent_budget_gives_unknown(timeout):
    net = zoo.state_space(200, 4, 2)
    for proof in (
        gs.prove_identifiability(net, timeout=timeout),
        gs.prove_rank(net, "y1", "y200", "y100", timeout=timeout),
    ):
        assert proof.verdict == "unknown" and "time budget" in proof.reason


def test_expression_growth_is_refused():
    net = network(("x",), ("y", 1, {"x": sum(gs.Param(f"a{k}") for k in range(12)) ** 64}))
    assert "limit of size" in gs.prove_independence(net, "x", "y").reason


def test_a_proof_is_not_a_boolean():
    with pytest.raises(TypeError, match="verdict"):
        bool(gs.prove_independence(zoo.dag("a -> b"), "a", "b"))


def test_float_constants_that_are_not_exactly_semidefinite_give_unknown():
    column = np.array([[1 / 3], [1 / 7], [0.9]])
    proof = gs.prove_independence(network(("x", 3, None, column @ column.T), ("y", 1, ["x"])), "x", "y")
    assert proof.verdict == "unknown" and "not positive semidefinite" in proof.reason
