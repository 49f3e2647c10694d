"""The public testing tools: run on the package, and shown to catch planted faults."""

import subprocess
import sys
from collections import Counter

import autograd.numpy as anp
import networkx as nx
import numpy as np
import pytest
import zoo
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gbn_sym as gs
from gbn_sym import testing
from gbn_sym._core.inference.law import Law
from gbn_sym._core.recursion import Recursion
from gbn_sym._numeric.likelihood.dense import ImpliedMoments
from gbn_sym._numeric.likelihood.information import Information


@given(testing.cases(complex=None))
def test_recursion(case):
    testing.check_recursion(case.net, case.params)


def verdicts(check, **features):
    counts = Counter()

    @given(testing.cases(**features))
    def run(case):
        counts[check(case)] += 1

    run()
    return counts


@pytest.mark.parametrize("is_complex", [False, True])
def test_proofs_of_independence_agree_with_the_numbers(is_complex):
    counts = verdicts(lambda case: testing.check_query(*case), complex=is_complex)
    assert min(counts["independent"], counts["dependent"]) > 0
    assert counts["unknown"] <= (0.05 * counts.total() if is_complex else 0)


@pytest.mark.parametrize("is_complex", [False, True])
def test_proofs_of_identifiability_agree_with_the_fisher_matrix(is_complex):
    counts = verdicts(lambda case: testing.check_identifiability(*case[:2], timeout=3), complex=is_complex, max_nodes=3)
    assert min(counts["locally identifiable"], counts["not identifiable"]) > 0
    assert counts["unknown"] <= 0.1 * counts.total()


@given(st.integers(0, 10**6), st.data())
def test_generic_models_follow_d_separation(seed, data):
    net = zoo.random_scalar_model(seed)
    graph, query = net.to_networkx(), data.draw(testing.queries(net))
    graph.add_edges_from((pair, name) for pair in net.correlations for name in pair)
    separated = nx.is_d_separator(graph, *map(set, query))
    assert gs.prove_independence(net, *query).verdict == ("independent" if separated else "dependent")


@given(testing.cases(max_nodes=3), st.randoms())
def test_node_order_does_not_matter(case, rng):
    graph = case.net.to_networkx()
    shuffled = nx.DiGraph(**graph.graph)
    shuffled.add_nodes_from(rng.sample(list(graph.nodes(data=True)), len(graph)))
    shuffled.add_edges_from(graph.edges(data=True))
    other = gs.from_networkx(shuffled)
    assert_allclose(other.at(case.params).cov(case.net.nodes), case.net.at(case.params).cov(), atol=1e-10)
    assert (
        gs.check(gs.prove_independence(case.net, *case.query), other) == gs.prove_independence(other, *case.query).claim
    )


def test_the_hash_seed_does_not_matter():
    script = """if True:
        import json, zoo, gbn_sym as gs
        for seed in range(8):
            net = zoo.random_scalar_model(seed)
            proofs = gs.prove_identifiability(net), gs.prove_rank(net, ["v0", "v1", "v2"], ["v5", "v6", "v7"], "v3")
            print(json.dumps([proof.certificate for proof in proofs]), list(gs.implied_independences(net)))
        net = gs.models.skip()
        print(net.at().cov(set(net.nodes)).tolist(), gs.select_sensors(net, None, set(net.observed), 3).nodes)
        print(gs.minimal_sensors(net, set(net.observed)).nodes)
        print(gs.fit(net, net.at().sample(50, seed=0)).params)"""
    runs = [
        subprocess.check_output([sys.executable, "-c", script], cwd=zoo.ROOT / "tests", env={"PYTHONHASHSEED": seed})
        for seed in "12"
    ]
    assert runs[0] == runs[1]


def drop_parent_cross_covariance(patch):
    step = Recursion._step

    def faulty(self, kind, j, k):
        if kind == "C" or j != k:
            return step(self, kind, j, k)
        ops, parents = self.backend, self.edges[j].items()
        terms = [ops.matmul(ops.matmul(a, self.covariance(i, i)), ops.conj(a).T) for i, a in parents]
        return self._sum([*terms, self.innovations[j][j]])

    patch.setattr(Recursion, "_step", faulty)


def drop_conjugate(patch):
    patch.setattr("gbn_sym._core.recursion.adjoint", lambda backend, a: backend.transpose(a))


def halve_complex_information(patch):
    patch.setattr(Law, "_nats", lambda self, logdet: logdet / 2)


def double_fisher(patch):
    information = ImpliedMoments.information
    patch.setattr(ImpliedMoments, "information", lambda *args: Information(*(2 * x for x in information(*args))))


@pytest.mark.parametrize(
    ("plant", "check"),
    [
        (drop_parent_cross_covariance, lambda case: testing.check_recursion(case.net, case.params)),
        (drop_conjugate, lambda case: testing.check_recursion(case.net, case.params)),
        (halve_complex_information, lambda case: testing.check_query(*case)),
        (double_fisher, lambda case: testing.check_identifiability(case.net, case.params, timeout=1)),
    ],
)
def test_planted_faults_are_caught(plant, check, monkeypatch):
    @settings(phases=[Phase.generate], max_examples=200)
    @given(testing.cases(complex=None, correlated=False, max_nodes=4))
    def run(case):
        check(case)

    plant(monkeypatch)
    with pytest.raises(AssertionError, match="is off by"):
        run()


def test_strategies_shrink_to_small_cases():
    net = find(testing.networks(max_nodes=6, max_dim=3), lambda net: bool(net.correlations))
    assert (sum(net.dims.values()), net.edges) == (2, {})


def test_cross_check_on_users_models():
    assert testing.cross_check(gs.models.skip(4))["locally identifiable"] == 1
    assert testing.cross_check(gs.parse_model("f =~ NA*a + b + c\na ~~ b"))["not identifiable"] == 1
    net = gs.Network(complex=True)
    net.add_node("x", 2, noise=1)
    net.add_node("y", 2, {"x": gs.diag(gs.phase(gs.Param("t", 2)))}, noise=1)
    net.add_node("z", parents={"y": gs.Function(anp.tanh, gs.Param("w", (1, 2)))}, noise=1)
    assert testing.cross_check(net, queries=[("x", "z", "y"), ("x", "y", []), ("x", "z", [])]) == {
        "independent": 1,
        "dependent": 1,
        "unknown": 2,
    }


class LongDoubles(gs.backends.Numeric):
    def matmul(self, a, b):
        return np.dot(a.astype(np.clongdouble), b).astype(np.result_type(a, b))


@pytest.mark.parametrize("backend", [gs.backends.Rationals(), gs.backends.PrimeField(), LongDoubles()])
@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
def test_backends_conform(backend):
    testing.check_backend(backend, complex=isinstance(backend, LongDoubles), examples=25)


@pytest.mark.parametrize("method", ["conj", "transpose", "logdet"])
def test_faulty_backends_do_not(method):
    faulty = type("Faulty", (gs.backends.Numeric,), {method: lambda self, a: a if method != "logdet" else 0.0})
    with pytest.raises(AssertionError):
        testing.check_backend(faulty(), complex=True)
