import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import exact_sample
from scipy import optimize

import gbn_sym as gs


def signal_in_noise(dim, noise=None):
    net = gs.Network()
    net.add_node("x", dim, noise=gs.Covariance("Q", dim) if noise is None else noise, hidden=True)
    net.add_node("y", dim, {"x": 1}, noise=1)
    return net, [f"y[{k}]" for k in range(dim)]


@pytest.mark.parametrize("information", ["expected", "observed"])
@pytest.mark.parametrize("spectrum", [[3, 2, 1.5, 0.7], [4, 1.2, 0.9, 0.3], [2, 0.8, 0.8, 0.5], [0.9, 0.8, 0.7, 0.2]])
def test_a_singular_covariance_is_the_clipped_spectrum(spectrum, information):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    net, names = signal_in_noise(4)
    fit = gs.fit(net, exact_sample(axes * spectrum @ axes.T, names), information=information)
    assert fit.converged and "Q" in fit.boundary and fit.iterations < 15
    assert_allclose(fit.params["Q"], axes * np.maximum(np.array(spectrum) - 1, 0) @ axes.T, atol=1e-6)
    assert np.isfinite(fit.se["y~1"]).all() and not np.isinf(fit.se["Q"]).any()


def test_errors_on_a_singular_block_are_those_of_the_model_of_lower_rank():
    S = np.array([[2, 1.5, 0.4], [1.5, 2, 0.5], [0.4, 0.5, 0.9]])
    net, names = signal_in_noise(3)
    u = gs.Param("u", (3, 1))
    thin = signal_in_noise(3, noise=u @ u.T)[0]
    thin.define("first", u[0, 0] * u[1, 0])
    for information in ("expected", "observed"):
        found, wanted = (gs.fit(each, exact_sample(S, names), information=information) for each in (net, thin))
        assert found.se["Q"][0, 1] == pytest.approx(wanted.se["first"], rel=1e-4)


def test_a_singular_block_is_left_in_a_direction_that_is_no_axis():
    net, names = signal_in_noise(2)
    data = exact_sample([[0.9, -0.5], [-0.5, 0.9]], names)  # each variance alone would stay at zero
    fit = gs.fit(net, data, start={"Q": 1e-11 * np.eye(2)}, max_iterations=50)
    assert fit.converged
    assert_allclose(fit.params["Q"], [[0.2, -0.2], [-0.2, 0.2]], atol=1e-6)


@pytest.mark.parametrize("information", ["expected", "observed"])
def test_a_variance_at_zero_is_held_for_the_other_errors(information):
    data = exact_sample([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]], "abc")
    fit = gs.fit(gs.parse_model("f =~ a + b + c"), data, information=information)
    assert (fit.params["a~~a"], fit.df) == (0, 0) and fit.iterations < 10
    assert fit.se["f=~b"] == pytest.approx(math.sqrt(0.36 / 200), rel=1e-5)  # of the regression on a
    assert fit.se["f~~f"] == pytest.approx(math.sqrt(2 / 200), rel=1e-5)
    assert math.isnan(fit.se["a~~a"]) and np.isnan(fit.intervals()["a~~a"]).all()
    assert "a~~a" in fit.summary() and math.isnan(fit.to_frame().loc["a~~a", "z"])


@pytest.mark.parametrize("steps", [20, 299, 300])
def test_a_walk_without_sensor_noise_has_the_error_of_a_variance(steps):
    changes = np.convolve(np.random.default_rng(0).normal(size=steps), [1, 1], "valid")  # smoother than any walk
    step = gs.Network()
    step.add_node("x", noise=gs.Covariance("q"), hidden=True)
    step.add_node("y", parents={"x": 1}, noise=gs.Covariance("r"))
    net = gs.unroll(step, steps, {("x", "x", 1): 1}, initial={"x": 100})
    fit = gs.fit(net, gs.trajectories({"y": np.cumsum([0, *changes])}), mean="model")
    q = np.mean(changes**2)
    assert (fit.converged, fit.boundary, fit.params["r"]) == (True, ["r"], 0)
    assert (fit.params["q"], fit.se["q"]) == pytest.approx((q, q * math.sqrt(2 / (steps - 1))), rel=1e-3)


def test_holding_does_not_hide_a_gauge():
    net = gs.Network()
    net.add_node("x", noise=gs.Covariance("a") + gs.Covariance("b"), hidden=True)
    net.add_node("y", parents={"x": 1}, noise=1)
    fit = gs.fit(net, exact_sample([[0.5]], "y"))
    assert (fit.boundary, fit.identifiability.verdict) == (["a", "b"], "not identifiable")


W = np.array([[1 / 3, 1 / 2], [1 / 2, 1]])


@pytest.mark.parametrize(
    "noise",
    [
        lambda q: q * W,
        lambda q: 0.5 * (W * q) + (q * 0.25) * (2 * W),
        lambda q: gs.matrix([[q / 3, q / 2], [q / 2, q]]),
        lambda q: np.linalg.cholesky(W) @ (q * np.eye(2)) @ np.linalg.cholesky(W).T,
    ],
)
@pytest.mark.parametrize("kind", [gs.Covariance, gs.Param])
def test_a_multiple_of_a_constant_matrix_is_a_bound(noise, kind):
    net, names = signal_in_noise(2, noise=noise(kind("q")))
    fit = gs.fit(net, exact_sample(0.8 * np.eye(2), names))
    assert (fit.converged, fit.boundary, fit.params["q"]) == (True, ["q"], 0)
    assert gs.fit(net, exact_sample(np.eye(2) + 2 * W, names)).params["q"] == pytest.approx(2)


def test_an_indefinite_multiple_is_still_constrained():
    net, names = signal_in_noise(2, noise=np.eye(2) + gs.Covariance("q") * np.array([[0, 1], [1, 0]]))
    fit = gs.fit(net, exact_sample([[2, 1.6], [1.6, 2]], names))
    assert fit.converged and fit.params["q"] == pytest.approx(1, abs=1e-9)


def test_a_patterned_block_against_a_general_optimiser():
    S = np.array([[1.6, 0.9, 0.2], [0.9, 1.5, -0.8], [0.2, -0.8, 1.7]])
    a, b, c, d, e = map(gs.Param, "abcde")
    net, names = signal_in_noise(3, noise=gs.matrix([[a, b, 0], [b, c, d], [0, d, e]]))

    def loss(x):
        root = np.array([[x[0], 0, 0], [x[1], x[2], x[3]], [0, 0, x[4]]])
        K = root @ root.T + np.eye(3)
        return 100 * (np.linalg.slogdet(2 * np.pi * K)[1] + np.trace(np.linalg.solve(K, S)))

    fit = gs.fit(net, exact_sample(S, names))
    assert fit.converged and fit.boundary
    assert fit.loglik == pytest.approx(-optimize.minimize(loss, [1, 0.5, 0.5, -0.5, 1]).fun, abs=1e-6)


def test_a_function_of_a_variance_at_zero_has_no_error_either():
    data = exact_sample([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]], "abc")
    fit = gs.fit(gs.parse_model("f =~ a + b + c; a ~~ v*a; b ~~ w*b; twice := 2*v; both := v + w"), data)
    assert math.isnan(fit.se["twice"]) and fit.se["both"] == pytest.approx(0.36 * math.sqrt(2 / 200))
