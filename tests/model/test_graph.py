"""Building networks, and changing them."""

import networkx as nx
import numpy as np
import pytest
import zoo
from numpy.testing import assert_allclose

import gbn_sym as gs


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: net.add_node("x"), "'x' is already"),
        (lambda net: net.add_node("y", parents=["y"]), "y -> y is a cycle"),
        (lambda net: net.add_node("y", dim=0), "dimension of node 'y'"),
        (lambda net: net.add_node("y", dim=10**6), "past the limit"),
        (lambda net: net.add_node("y", parents=["x", "x"]), "'x' twice"),
        (lambda net: net.add_node("y", parents={"x": np.ones((2, 2))}), r"edge x -> y.*\(2, 2\).*\(1, 2\)"),
        (lambda net: net.add_node("y", 3, parents={"x": 1}), "edge x -> y.*identity"),
        (lambda net: net.add_node("y", parents={"x": [1, np.nan]}), "edge x -> y.*NaN"),
        (lambda net: net.add_node("y", parents={"x": "big"}), "edge x -> y.*expected a number"),
        (lambda net: net.add_node("y", parents={"x": [1j, 0]}), "edge x -> y.*complex=True"),
        (lambda net: net.add_node("y", parents={"w": lambda p: p}), "gs.Function"),
        (lambda net: net.add_node("y", parents={"x": gs.Param("a", (1, 2))}), "edge x -> y.*named 'a'"),
        (lambda net: net.add_node("y", noise=-1), "node 'y'.*not positive semidefinite"),
        (lambda net: net.add_node("y", 2, noise=[[1e-12, 2], [2, 1e12]]), "node 'y'.*not positive semidefinite"),
        (lambda net: net.add_node("y", 2, noise=[[1, 0.5], [0, 1]]), "node 'y'.*not symmetric"),
        (lambda net: net.add_node("y", 2, noise=gs.Param("S", (2, 2))), "node 'y'.*gs.Covariance"),
        (lambda net: net.add_node("y", 2, offset=[1, 2, 3]), "offset of node 'y'"),
        (lambda net: net.correlate("x", "W"), "unknown node 'W'; did you mean 'w'"),
        (lambda net: net.correlate("x", "w", np.ones((3, 3))), "x <-> w"),
        (lambda net: net.define("d", "a[0,0] + c"), "'d'.*unknown parameter 'c'"),
    ],
)
def test_a_refusal_names_the_place_and_changes_nothing(change, message, tmp_path):
    net = zoo.two_nodes()
    with pytest.raises(gs.GbnError, match=message):
        change(net)
    net.save(tmp_path / "after")
    zoo.two_nodes().save(tmp_path / "before")
    assert (tmp_path / "after").read_text() == (tmp_path / "before").read_text()


def test_cycles_and_unknown_parents_are_named():
    net = gs.Network()
    net.add_node("a", parents=["c"])
    net.add_node("b", parents=["a"])
    with pytest.raises(gs.ModelError, match="c -> a -> b -> c form a cycle"):
        net.add_node("c", parents=["b"])
    with pytest.raises(gs.ModelError, match="'a' has the unknown parent 'c'"):
        net.at()
    net.add_node("c", dim=3)
    assert net.params["a~c"].shape == (1, 3)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"a": [1, 2]}, "'w~~w' has no value"),
        ({"a": [1, 2, 3], "w~~w": 1}, "'a' has shape"),
        ({"a": [1, np.inf], "w~~w": 1}, "'a' holds NaN"),
        ({"a": [1, 2], "w~~w": -1.0}, "'w~~w' is not positive"),
        ({"a": [1, 2], "w~w": 1}, "did you mean 'w~~w'"),
    ],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(gs.ModelError, match=message):
        zoo.two_nodes().at(values)


def test_joint_innovations_must_be_a_covariance():
    net = zoo.dag("a <-> b")
    with pytest.raises(gs.ModelError, match="joint noise of a, b is not positive"):
        net.at({"a~~a": 1, "b~~b": 1, "a~~b": 1.5})


def test_unroll_ties_lags_and_pads_trajectories():
    step = gs.Network()
    step.add_node("u1", noise=1)
    net = gs.unroll(step, 4, {("u1", "u1", 2): 0.5}, initial={"u1": 4})
    assert_allclose(net.at().cov().diagonal(), [4, 1, 2, 1.25])
    data = gs.trajectories({"u1": [np.arange(4.0), np.arange(2.0)]})
    assert_allclose(np.hstack([data[name] for name in net.nodes]), [[0, 1, 2, 3], [0, 1, np.nan, np.nan]])
    masked = gs.trajectories({"u1": np.ma.masked_equal([1, -999, 3], -999)})
    assert_allclose(np.hstack(list(masked.values())), [[1, np.nan, 3]])


def test_fixing_entries_keeps_the_rest_free():
    net = zoo.factor_model(2, 1).fix({"L[0,0]": 2, "Psi": 1})
    assert list(net.params) == ["L[1,0]"]
    assert_allclose(net.at({"L[1,0]": 3}).cov("y"), [[5, 6], [6, 10]])


def test_plain_networkx_graphs_get_free_edges():
    net = gs.from_networkx(nx.DiGraph([(0, 1), (1, 2, {"weight": 0.5})]))
    assert set(net.params) == {"1~0", "0~~0", "1~~1", "2~~2"}
