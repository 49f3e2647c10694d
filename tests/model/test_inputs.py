"""Inputs in the model: building, surgery, unrolling and the ways in and out."""

import json
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gbn_sym as gs

RELEASED = Path(__file__).parents[1] / "released"


def driven():
    net = gs.Network()
    net.add_node("x", parents={"u": gs.Param("B", (1, 2), value=[[2, -1]])}, noise=3, hidden=True)
    net.add_input("u", 2)
    net.add_node("y", parents={"x": gs.Param("h", value=0.5)}, noise=1, offset=10)
    return net


def assert_is_driven(net):
    assert (net.inputs, net.observed, net.hidden) == (["u"], ["y"], ["x"])
    assert_allclose(net.at().cov("y"), [[0.25 * 3 + 1]])
    assert_allclose(net.at().mean("y", given={"u": [4, 2]}), [10 + 0.5 * 6])


def test_an_input_survives_every_copy(tmp_path):
    net = driven()
    net.save(tmp_path / "net.json")
    assert repr(net).startswith("<Network of 3 nodes (1 hidden, 1 input)")
    assert_is_driven(net)
    assert_is_driven(gs.read_model(tmp_path / "net.json"))
    assert_is_driven(gs.read_model(RELEASED / "model-2.json"))
    assert_is_driven(pickle.loads(pickle.dumps(net)))
    assert_is_driven(gs.from_networkx(net.to_networkx()))
    assert_is_driven(net.fix({"B[0,0]": 2}))
    assert_allclose(pickle.loads(pickle.dumps(net.at())).mean("x", given={"u": [4, 2]}), [6])


def test_only_a_network_with_inputs_gets_the_second_format(tmp_path):
    path = tmp_path / "net.json"
    driven().do({"u": [1, 2]}).save(path)
    assert json.loads(path.read_text())["format"] == "gbn_sym.model/1"
    driven().save(path)
    assert json.loads(path.read_text())["format"] == "gbn_sym.model/2"
    with pytest.raises(gs.ModelError, match=r"nodes\[1\]: unknown field 'input'"):
        gs.parse_model(path.read_text().replace("model/2", "model/1"))


def test_an_input_has_no_innovation_parents_or_intercept():
    with pytest.raises(gs.ModelError, match="'u': it is an input"):
        driven().correlate("y", "u")
    with pytest.raises(gs.ModelError, match="intercept of an input"):
        driven().at({"u~1": [0, 0]})
    graph = nx.DiGraph([("x", "u")])
    graph.nodes["u"]["input"] = True
    with pytest.raises(gs.ModelError, match="'u' is an input"):
        gs.from_networkx(graph)
    with pytest.raises(gs.ModelError, match="'u' is an input"):
        gs.parse_model("dag { u [input]; x -> u }")
    assert gs.parse_model("dag { u [input]; u -> y }").inputs == ["u"]


def test_interventions():
    net = driven()
    assert net.do({"x": 1}).inputs == ["u"]
    assert_allclose(net.do({"x": 4}).at().mean("y"), [12])
    for settings in ({"u": [4, 2]}, {"u[0]": 4, "u[1]": 2}):
        assert net.do(settings).inputs == []
        assert_allclose(net.do(settings).at().mean("y"), [13])
    assert_allclose(net.do({"u": gs.Mechanism(noise=2)}).at().cov("x"), [[2 * 5 + 3]])
    with pytest.raises(gs.ModelError, match="all of the input 'u' or none"):
        net.do({"u[0]": 1})


def test_unrolled_inputs():
    step = gs.Network()
    step.add_input("u")
    step.add_node("y", parents={"u": 2}, noise=1)
    net = gs.unroll(step, 3, {("u", "y", 1): 10, ("y", "y", 1): 0.5})
    assert (net.inputs, net.observed) == (["u1", "u2", "u3"], ["y1", "y2", "y3"])
    assert_allclose(net.at().mean("y2", given={"u1": 1, "u2": 3}), [6 + 10 + 0.5 * 2])
    assert_allclose(net.at().cov("y2"), [[1.25]])
    short = gs.trajectories({"u": [[1, 3, 0], [1]], "y": [[2, 17, 38.5], [2]]})
    assert_allclose(net.at().loglik(short, per_row=True), np.array([3, 1]) * -np.log(2 * np.pi) / 2)
    with pytest.raises(gs.ModelError, match="an input has no parents"):
        gs.unroll(step, 3, {("y", "u", 1): 1})
    with pytest.raises(gs.ModelError, match="the data give its start"):
        gs.unroll(step, 3, initial={"u": 1})


def test_drawings_mark_an_input():
    assert 'label="u (2)", shape=cds' in driven().to_dot()
    (axes,) = gs.plots.graph(driven()).axes
    assert "input" in [text.get_text() for text in axes.get_legend().get_texts()]
