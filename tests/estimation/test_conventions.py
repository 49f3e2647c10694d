"""Which of several estimates with one law a fit returns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import exact_sample
from scipy.signal import lfilter

import gbn_sym as gs
from gbn_sym._numeric.fit.starts.start_values import StartValues

P, C = gs.Param, gs.Covariance


def factor_sample(loadings, correlation=None, names="abcdefghi"):
    """Rows that have exactly the covariance of a factor model with unit variances."""
    loadings = np.array(loadings, dtype=float).reshape(len(loadings), -1)
    common = loadings @ (np.eye(loadings.shape[1]) if correlation is None else correlation) @ loadings.T
    return exact_sample(common + np.diag(1 - common.diagonal()), names[: len(common)])


def estimates(fit, names):
    return [fit.params[name] for name in names.split()]


@pytest.mark.parametrize("unit", [1, 1000])
def test_standardised_loadings_have_a_positive_sum(unit):
    data = factor_sample([-0.7, 0.6, 0.5, 0.4]) * [unit, 1, 1, 1]
    fit = gs.fit(gs.parse_model("F =~ a + b + c + d", std_lv=True), data, starts=6)
    assert_allclose(estimates(fit, "F=~a F=~b F=~c F=~d"), [-0.7 * unit, 0.6, 0.5, 0.4], rtol=1e-4)


def test_one_line_tells_of_the_signs_of_all_factors():
    data = factor_sample(np.kron(np.eye(3), [[0.6], [0.7], [0.8]]), 0.4 + 0.6 * np.eye(3))
    fit = gs.fit(gs.parse_model("F =~ a + b + c; G =~ d + e + f; H =~ g + h + i", std_lv=True), data)
    (note,) = fit.notes
    assert "sign of F, G" in note and len(note) < 100 and len(fit.twins) == 7


@pytest.mark.parametrize("starts", [1, 6])
def test_start_values_decide_the_sign_of_their_own_factor_only(starts):
    data = factor_sample(np.kron(np.eye(2), [[-0.3], [0.7], [0.8]]), [[1, 0.4], [0.4, 1]])
    net = gs.parse_model("F =~ a + b + c; G =~ d + e + f", std_lv=True)
    fit = gs.fit(net, data, start={"F=~b": -1, "d~~d": 0.5}, starts=starts)
    assert_allclose(estimates(fit, "F=~c G=~f F~~G"), [-0.8, 0.8, -0.4], rtol=1e-4)


def test_an_outcome_of_a_factor_is_no_loading():
    data = factor_sample([0.45, 0.45, 0.45, -0.9, -0.9])
    fit = gs.fit(gs.parse_model("F =~ a + b + c; d + e ~ F; d ~~ 0*e", std_lv=True), data)
    assert_allclose(estimates(fit, "F=~a d~F"), [0.45, -0.9], rtol=1e-4)


def test_a_second_order_factor_follows_the_first_order_ones():
    upper = np.array([-0.5, 0.7, 0.8])
    correlation = np.outer(upper, upper) + np.diag(1 - upper**2)
    data = factor_sample(np.kron(np.eye(3), [[-0.4], [0.7], [0.8]]), correlation)
    net = gs.parse_model("F =~ a + b + c; G =~ d + e + f; H =~ g + h + i; T =~ F + G + H", std_lv=True)
    fit = gs.fit(net, data)
    assert_allclose(fit.paths().loc[["T=~F", "T=~G", "T=~H", "F=~c", "G=~f"], "std"], [*upper, 0.8, 0.8], rtol=1e-4)


def test_groups_with_equal_loadings_turn_together_and_others_alone():
    first, second = factor_sample([-0.3, 0.7, 0.8]), factor_sample([0.3, 0.7, 0.8])
    net = gs.parse_model("F =~ a + b + c", std_lv=True)
    table = {name: np.r_[first[name], second[name]] for name in "abc"} | {"g": np.repeat(["x", "y"], 200)}
    for equal in ([], ["loadings"]):
        paths = gs.fit(net, table, group="g", equal=equal).paths()
        assert (paths[(paths.op == "=~") & (paths.rhs == "c")].estimate > 0.5).tolist() == [True, True]


@pytest.mark.parametrize("seed", range(3))
def test_a_constraint_that_is_not_linear_does_not_hide_the_signs(seed):
    """A standardised autoregression. Negating every other wave would negate the stability r."""
    lines = [f"F{t} =~ NA*{x} + {y}" for t, (x, y) in enumerate(["ab", "cd", "ef"])]
    lines += ["F0 ~~ 1*F0; F1 ~ r*F0; F2 ~ r*F1; F1 ~~ v*F1; F2 ~~ v*F2; v == 1 - r*r"]
    correlation = 0.5 ** abs(np.arange(3) - np.arange(3)[:, None])
    data = factor_sample(np.kron(np.diag([1, -1, 1]), [[0.6], [-0.8]]), correlation)
    fit = gs.fit(gs.parse_model("\n".join(lines)), data, starts=3, seed=seed)
    assert_allclose(estimates(fit, "r F0=~b F1=~d F2=~f"), [-0.5, 0.8, 0.8, 0.8], rtol=1e-4)


def test_a_bound_decides_the_sign():
    net = gs.parse_model("F =~ w*a + b + c + d; w > 0", std_lv=True)
    fit = gs.fit(net, factor_sample([-0.7, 0.6, 0.5, 0.4]))
    assert_allclose(estimates(fit, "w F=~b"), [0.7, -0.6], rtol=1e-4)


def test_errors_on_the_boundary_do_not_depend_on_the_sign():
    data = factor_sample(np.kron(np.eye(2), [[-0.3], [0.7], [0.7]]), [[1, 1.1], [1.1, 1]])
    net = gs.parse_model("F =~ a + b + c; G =~ d + e + f; F ~~ 1*F; G ~~ 1*G", std_lv=True)
    turned, kept = gs.fit(net, data), gs.fit(net, data, start={"F=~a": 0.3})
    assert turned.boundary and turned.params["F~~G"] == pytest.approx(-kept.params["F~~G"]) == pytest.approx(1)
    assert_allclose(list(turned.se.values()), list(kept.se.values()), rtol=1e-3)


@pytest.mark.parametrize("is_unrolled", [False, True])
def test_a_dynamic_factor_has_positive_loadings(is_unrolled):
    rng, loadings = np.random.default_rng(0), np.array([-100, 1, 1, 1])
    y = np.outer(lfilter([1], [1, -0.7], rng.normal(size=120)), loadings) + rng.normal(size=(120, 4)) * abs(loadings)
    series = gs.models.dynamic_factor(4)
    fit = gs.fit(series.unroll(120), gs.trajectories({"y": y}), mean="model") if is_unrolled else gs.fit(series, y)
    assert_allclose(fit.params["loadings"].ravel(), loadings, rtol=0.4)


def moving_average(form):
    """y = (1 + a L)(1 + s L^4) e, written in several ways."""
    a, s, step = P("a"), P("s"), gs.Network()
    step.add_node("e", noise=1 if form == "scaled" else C("v"), hidden=True)
    if form == "state vector":
        step, weights = gs.Network(), gs.matrix([[1], [a], [0], [0], [s], [a * s]])
        step.add_node("x", 6, noise=C("v") * (weights @ weights.T), hidden=True)
        step.add_node("y", parents={"x": np.eye(1, 6)}, noise=0)
        return gs.Series(step, {("x", "x", 1): np.eye(6, k=1)}, "stationary")
    if form == "two stages":
        step.add_node("u", parents={"e": 1}, noise=0, hidden=True)
        step.add_node("y", parents={"u": 1}, noise=0)
        return gs.Series(step, {("e", "u", 1): a, ("u", "y", 4): s}, "stationary")
    scale = P("scale") if form == "scaled" else 1
    step.add_node("y", parents={"e": scale}, noise=0)
    lags = {("e", "y", 1): a * scale, ("e", "y", 4): s * scale, ("e", "y", 5): a * s * scale}
    return gs.Series(step, lags, "stationary")


SEASONAL = lfilter(np.convolve([1, -0.8], [1, 0, 0, 0, -0.6]), [1], np.random.default_rng(0).normal(size=200))[20:]


@pytest.fixture
def outside(monkeypatch):
    """The automatic start lies outside the unit circle, as a long step can."""
    first, values = StartValues.first_values, {"a": np.array([[-1.3]]), "s": np.array([[-1.6]])}
    monkeypatch.setattr(StartValues, "first_values", lambda self, given: first(self, values | dict(given)))


@pytest.mark.parametrize("form", ["products", "two stages", "scaled", "state vector"])
def test_a_seasonal_moving_average_is_invertible_from_any_start(form, outside):
    fit = gs.fit(moving_average(form), SEASONAL, starts=3)
    assert_allclose(estimates(fit, "a s"), [-0.8, -0.6], atol=0.15)
    assert all(max(abs(each.params["a"]), abs(each.params["s"])) <= 1 for each in fit.optima)


@pytest.mark.parametrize("form", ["products", "state vector"])
def test_only_start_values_outside_the_circle_keep_a_root_there(form, outside):
    series = moving_average(form)
    usual = gs.fit(series, SEASONAL)
    assert gs.fit(series, SEASONAL, start={"a": -1.3}).params["a"] == pytest.approx(1 / usual.params["a"], rel=1e-3)


def test_a_start_for_the_variance_leaves_a_moving_average_invertible(outside):
    assert_allclose(
        estimates(gs.fit(moving_average("products"), SEASONAL, start={"v": 1}), "a s"), [-0.8, -0.6], atol=0.15
    )


def test_a_moving_average_in_a_plain_network_is_invertible():
    net, b, v = gs.Network(), P("b"), C("v")
    for t in range(5):
        net.add_node(f"e{t}", noise=v, hidden=True)
    for t, name in enumerate("wxyz", 1):
        net.add_node(name, parents={f"e{t}": 1, f"e{t - 1}": b}, noise=0)
    data = exact_sample(1.25 * np.eye(4) + 0.5 * (np.eye(4, k=1) + np.eye(4, k=-1)), "wxyz")
    (optimum,) = gs.fit(net, data, starts=10).optima
    assert_allclose([optimum.params["b"], optimum.params["v"]], [0.5, 1], rtol=1e-4)


def test_a_vector_moving_average_is_invertible():
    M, step = np.array([[0.8, 0.3], [-0.3, 0.7]]), gs.Network()
    step.add_node("e", 2, noise=C("V", 2), hidden=True)
    step.add_node("y", 2, parents={"e": 1}, noise=0)
    series = gs.Series(step, {("e", "y", 1): P("M", (2, 2))}, "stationary")
    e = np.random.default_rng(1).normal(size=(201, 2))
    fit = gs.fit(series, e[1:] + e[:-1] @ M.T, starts=10)
    assert all(abs(np.linalg.eigvals(each.params["M"])).max() <= 1 + 1e-9 for each in fit.optima)
    assert_allclose(fit.params["M"], M, atol=0.15)
