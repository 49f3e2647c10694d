"""`solve` returns values for which the model has a law, or says that there are none."""

import numpy as np
import pytest
from zoo import network

import gbn_sym as gs
from gbn_sym._core.expressions.expr import elementwise

a = gs.Param("a")
ONE_FACTOR = gs.parse_model("f =~ a + b + c")
HEYWOOD = [[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]]  # the factor's variance is 0.64 / 0.5, more than that of a


def prove(net, **options):
    return gs.prove_identifiability(net, scope="global", **options)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("options", [{}, {"function": "a"}])
def test_the_admissible_root_is_returned_be_it_the_larger_or_the_smaller(sign, options):
    """The slope of y is the same at -sign - a, where the hidden node would explain more than all its variance."""
    net = gs.Network()
    net.add_node("x", noise=1)
    net.add_node("h", noise=1, hidden=True)
    net.add_node("y", parents={"x": a * a + sign * a, "h": a}, noise=gs.Covariance("v"))
    truth = {"a": sign * 0.75, "v": 0.5}
    found = prove(net, **options).solve(net.at(truth).cov(net.observed))
    assert {name: found[name] for name in truth} == pytest.approx(truth)


def test_a_negative_variance_is_refused_by_name():
    with pytest.raises(gs.DataError, match=r"no admissible solution.*a~~a"):
        prove(ONE_FACTOR).solve(HEYWOOD)


def test_it_is_refused_beside_a_gauge_too():
    with pytest.raises(gs.DataError, match=r"no admissible solution.*a~~a"):
        prove(gs.parse_model("f =~ NA*a + b + c")).solve(HEYWOOD)


def test_a_correlation_above_one_is_refused():
    cov = np.array([[1, 0.3, 0.4, 0.4], [0.3, 1, 0.4, 0.4], [0.4, 0.4, 1, 0.3], [0.4, 0.4, 0.3, 1]])
    with pytest.raises(gs.DataError, match=r"no admissible solution.*joint noise"):
        prove(gs.parse_model("f =~ a + b; g =~ c + d; f ~~ g")).solve(cov)


def test_a_function_with_one_value_is_returned_alone_with_a_warning():
    with pytest.warns(UserWarning, match="no admissible solution"):
        assert prove(ONE_FACTOR, function="f=~b").solve(HEYWOOD) == pytest.approx({"function": 0.5 / 0.8})


@pytest.mark.parametrize("seed", range(8))
def test_a_variance_of_zero_is_not_lost_to_rounding(seed):
    truth = dict(zip(ONE_FACTOR.params, np.random.default_rng(seed).uniform(0.5, 2, 6))) | {"b~~b": 0}
    found = prove(ONE_FACTOR).solve(ONE_FACTOR.at(truth).cov(ONE_FACTOR.observed))
    assert found["b~~b"] >= 0 and found == pytest.approx(truth)


def test_a_square_root_cannot_be_negative():
    proof = prove(network(("x", 1, None, 1), ("y", 1, {"x": elementwise("sqrt", a)}, 1)))
    assert proof.solve([[1, 2], [2, 5]]) == pytest.approx({"a": 4})
    with pytest.raises(gs.DataError, match=r"sqrt\(a\) is negative"):
        proof.solve([[1, -2], [-2, 5]])


@pytest.mark.parametrize(("bound", "sign"), [("l > 0", 1), ("l < 0", -1)])
def test_of_two_signs_the_one_within_the_bounds_is_returned(bound, sign):
    net = gs.parse_model(f"f =~ NA*a + l*a + b + c\nf ~~ 1*f\n{bound}")
    assert prove(net).solve(np.ones((3, 3)) + np.eye(3))["l"] == pytest.approx(sign)


@pytest.mark.parametrize("options", [{}, {"function": "ma1"}])
def test_a_second_admissible_solution_gets_a_warning(options):
    """A moving average with weight 0.5 and variance 4 has the moments of one with weight 2 and variance 1."""
    proof = prove(gs.models.arma(0, 1), steps=3, **options)
    with pytest.warns(UserWarning, match=r"more than one admissible solution.*ma1 = 0\.5 .*proof\.twins"):
        assert proof.solve([[5, 2, 0], [2, 5, 2], [0, 2, 5]])["ma1"] == pytest.approx(2)


@pytest.mark.filterwarnings("error")
def test_signs_double_roots_and_twins_out_of_bounds_get_no_warning():
    prove(gs.parse_model("f =~ a + b + c", std_lv=True)).solve(np.ones((3, 3)) + np.eye(3))
    prove(gs.models.arma(0, 1), steps=3).solve([[2, 1, 0], [1, 2, 1], [0, 1, 2]])
    average = "e0 =~ m*y1; e1 =~ 1*y1 + m*y2; e2 =~ 1*y2; e0 ~~ v*e0; e1 ~~ v*e1; e2 ~~ v*e2; m < 1"
    proof = prove(gs.parse_model(average, defaults="lavaan"))
    assert proof.solve([[5, 2], [2, 5]]) == pytest.approx({"m": 0.5, "v": 4})


@pytest.mark.parametrize("cov", [HEYWOOD, [[3, 1, 1], [1, 3, -1], [1, -1, 3]]], ids=["negative", "not real"])
def test_a_failure_on_a_sample_points_to_the_fit(cov):
    with pytest.raises(gs.DataError, match=r"exact only at the model's own moments.*gs\.fit"):
        prove(gs.parse_model("f =~ a + b + c", std_lv=True)).solve(cov)
