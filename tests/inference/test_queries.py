"""The queries in floating point."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import zoo
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import gaussian_loglik

import gbn_sym as gs
from gbn_sym import testing


def test_blocks_come_in_the_order_asked_for():
    law = gs.models.chain().at()
    whole = law.cov(["x1", "y2"])
    assert_allclose(law.cov(["y2[1]", ("x1", 0)]), whole[np.ix_([3, 0], [3, 0])])
    with pytest.raises(gs.ModelError, match="no coordinate 2"):
        law.cov("x1[2]")


def test_a_scalar_channel_by_hand():
    law = zoo.link(2, 1).at()
    assert law.mutual_information("x", "y") == pytest.approx(math.log(5) / 2)
    assert law.entropy("y", given="x") == pytest.approx(math.log(2 * math.pi * math.e) / 2)
    assert_allclose(law.mean("x", {"y": 5}), [2])
    assert_allclose(law.independence("x", "y").canonical_correlations, [2 / math.sqrt(5)])


@pytest.mark.parametrize("gain", [1e-3, 1e-7, 1e-12])
def test_tiny_information_keeps_its_digits(gain):
    assert zoo.link(gain, 1).at().mutual_information("x", "y") == pytest.approx(
        math.log1p(gain**2) / 2, rel=1e-9, abs=0
    )


def test_a_diffuse_prior_does_not_cancel_the_posterior():
    net = zoo.link(1, 1e-4, prior=1e14)
    net.add_node("z", parents={"x": 1}, noise=1e-4)
    law = net.at()
    assert law.cov("x", ["y", "z"]).item() == pytest.approx(5e-5, rel=1e-6)
    assert law.mean("x", {"y": 1, "z": 1.01}).item() == pytest.approx(1.005, rel=1e-6)
    assert law.mutual_information("x", "y") == pytest.approx(math.log(1e18) / 2, rel=1e-7)
    assert law.mutual_information("x", "z", "y") == pytest.approx(math.log(2) / 2, rel=1e-6)


def test_noiseless_nodes():
    net = zoo.link(0.3, 0)
    net.add_node("z", parents={"y": 1}, noise=1)
    law = net.at()
    assert law.mutual_information("x", "y") == net.symbolic().mutual_information("x", "y") == math.inf
    assert law.mutual_information("y", "z", given="x") == 0
    assert_allclose(law.cov("z", ["x", "y"]), [[1]])
    assert_allclose(law.mean("z", {"x": 1, "y": 0.3}), [0.3])
    draws = law.sample(5, seed=0)
    assert_allclose(draws["y"], 0.3 * draws["x"])
    for query in (law.entropy, lambda: law.loglik(draws), lambda: gs.fisher(net), lambda: gs.fit(net, draws)):
        with pytest.raises(gs.SingularError, match=r"y is fixed exactly by x.*noiseless: y"):
            query()
    with pytest.raises(gs.SingularError, match="impossible: y"):
        law.mean("z", {"x": 1, "y": 1})


def test_a_low_rank_edge_gives_partial_independence():
    net = gs.Network()
    net.add_node("x", 3, noise=1)
    net.add_node("y", 3, {"x": np.outer([1, 2, 3], [1, 0, 1])}, noise=1)
    test = net.at().independence("x", "y")
    assert (test.independent, test.rank) == (False, 1)
    assert test.canonical_correlations[0] == pytest.approx(math.sqrt(28 / 29))


@given(testing.cases(complex=None, max_nodes=4))
def test_samples_have_the_law(case):
    mean, K = testing.closed_form(case.net, case.params)
    rows = np.hstack(list(case.net.at(case.params).sample(20_000, seed=1).values())) - mean
    bound = 0.05 * np.sqrt(np.outer(*[K.diagonal().real] * 2).clip(0)) + 1e-9
    assert (abs(rows.T @ rows.conj() / len(rows) - K) <= bound).all()
    assert (abs(rows.T @ rows / len(rows) - K * (not case.net.complex)) <= 1.5 * bound).all()  # circularity


def test_prediction_and_likelihood_row_by_row():
    net = gs.models.skip(4)
    law, K = net.at(), testing.closed_form(net)[1]
    data = {name: rows.copy() for name, rows in law.sample(6, seed=0).items() if name in net.observed}
    data["y2"][1, 0] = data["y3"][2] = np.nan
    for rows in data.values():
        rows[5] = np.nan
    seen = np.flatnonzero(np.repeat([name in net.observed for name in net.nodes], 2))
    table, many = np.hstack(list(data.values())), law.predict(data)
    each = law.loglik(data, per_row=True)
    assert_allclose(each, gaussian_loglik(table, np.zeros(8), K[np.ix_(seen, seen)]))
    assert law.loglik(data) == pytest.approx(each.sum())
    for i, row in enumerate(table):
        known, one = seen[~np.isnan(row)], law.predict({name: rows[i] for name, rows in data.items()})
        gain = K[:, known] @ np.linalg.inv(K[np.ix_(known, known)])
        for found, k in ((many, i), (one, 0)):
            assert_allclose(np.hstack(list(found.mean.values()))[k], gain @ row[~np.isnan(row)], atol=1e-12)
            assert_allclose(np.hstack(list(found.variance.values()))[k], (K - gain @ K[known]).diagonal(), atol=1e-12)
    frame = pd.DataFrame(table, columns=[f"{name}[{k}]" for name in data for k in (0, 1)])
    assert law.loglik(frame.iloc[1]) == pytest.approx(each[1])


@pytest.mark.parametrize("backend", [None, gs.backends.Rationals(), gs.backends.PrimeField(), gs.backends.Symbolic()])
def test_a_law_keeps_its_values_and_crosses_processes(backend):
    net, slope = gs.Network(), np.array([[2.0]])
    net.add_node("x", noise=1)
    net.add_node("y", parents={"x": gs.Param("b", (1, 1))}, noise=1)
    law = net.at({"b": slope}, backend=backend)
    slope += 5
    assert law.counterfactual("y", do={"x": 3}, given={"x": 1, "y": 5}).mean[0] == 9
    assert pickle.loads(pickle.dumps(law)).cov("y")[0, 0] == 5
