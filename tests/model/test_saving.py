"""The saved model format."""

import pickle
from fractions import Fraction

import autograd.numpy as anp
import pytest
import zoo
from hypothesis import given
from numpy.testing import assert_allclose

import gbn_sym as gs
from gbn_sym import testing


@given(testing.cases(complex=None))
def test_saved_models_round_trip_exactly(tmp_path_factory, case):
    first, second = (tmp_path_factory.getbasetemp() / name for name in ("first.json", "second.json"))
    for name, value in case.params.items():
        case.net.params[name].value = value
    case.net.save(first)
    for copy in (gs.read_model(first), pickle.loads(pickle.dumps(case.net))):
        copy.save(second)
        assert first.read_text() == second.read_text()
        assert_allclose(copy.at().cov(), testing.closed_form(case.net)[1], atol=1e-10)
    assert_allclose(gs.from_networkx(case.net.to_networkx()).at().cov(), case.net.at().cov(), atol=1e-10)


def test_every_operation_survives_saving(tmp_path):
    net, t, a = gs.Network(complex=True), gs.Param("t", 2, value=[0.3, 1]), gs.Param("a", value=Fraction(1, 3))
    net.add_node("x", 2, noise=gs.Covariance("D", 2, diagonal=True, value=[1, 2]), offset=a)
    net.add_node("y", 2, {"x": gs.diag(gs.phase(t)).H * t[0] / (1 + a**2)}, noise=Fraction(2, 7))
    net.define("root", "sqrt(exp(a) + log(t[1]))")
    net.do({"x": [1, 2j]}).save(tmp_path / "m.json")
    values = {"D": 1, "a": 0.5}
    assert_allclose(gs.read_model(tmp_path / "m.json").at(values).mean(), net.do({"x": [1, 2j]}).at(values).mean())
    net.save(tmp_path / "m.json")
    assert gs.read_model(tmp_path / "m.json").symbolic().cov("y") == net.symbolic().cov("y")


def test_a_callable_is_not_saved_and_the_old_file_stays(tmp_path):
    net, path = zoo.two_nodes(), tmp_path / "m.json"
    net.save(path)
    net.add_node("y", parents={"w": gs.Function(anp.sin, gs.Param("b"))})
    with pytest.raises(gs.ModelError, match="Python function"):
        net.save(path)
    assert gs.read_model(path).nodes == ["x", "w"]
    assert list(tmp_path.iterdir()) == [path]
