"""The filter against one dense Gaussian."""

import autograd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from series_oracle import RandomSeries

import gbn_sym as gs

STARTS = ["stationary", "diffuse", 2.0, 1e6]
CASES = [(seed, start) for start in STARTS for seed in range(6)]


def joined(arrays):
    return np.concatenate([arrays["x"], arrays["y"]], axis=1)


def assert_same_law(track, steps, mean, variance, tolerance):
    finite = np.isfinite(variance)
    assert_allclose(joined(track.variance)[steps], variance, rtol=tolerance, atol=tolerance)
    assert_allclose(joined(track.mean)[steps][finite], mean[finite], rtol=tolerance, atol=tolerance)


def tolerance_for(start):
    return 1e-6 if start == 1e6 else 1e-8  # the dense inverse is what loses digits to a vast variance


@pytest.mark.parametrize(("seed", "start"), CASES)
def test_likelihood_smoother_and_filter(seed, start):
    case = RandomSeries(seed, start)
    data, law = case.data(seed, 45, 0.15 * (seed % 2)), case.series.at(case.values)
    loglik, mean, variance = case.posterior(case.values, data)
    assert law.loglik(data) == pytest.approx(loglik, rel=tolerance_for(start))
    if start != 1e6:
        assert_same_law(law.smooth(data), slice(None), mean, variance, 1e-7)
        filtered, errors = law.filter(data), law.innovations(data)
        for t in (1, 3, 30):
            _, mean, variance = case.posterior(case.values, data, t + 1)
            assert_same_law(filtered, t, mean[t], variance[t], 1e-7)
            assert_allclose(errors.variance["y"][t + 1], variance[t + 1, case.m :], rtol=1e-7)
            assert_allclose(errors.mean["y"][t + 1], data["y"][t + 1] - mean[t + 1, case.m :], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("seed", "start"), [case for case in CASES if case[1] != 1e6])
def test_the_gradient_in_both_modes(seed, start):
    case = RandomSeries(seed, start)
    data, rng = case.data(seed, 40, 0.1), np.random.default_rng(seed)
    direction = {name: rng.normal(size=np.shape(x)) for name, x in case.values.items()}
    direction |= {name: direction[name] + direction[name].T for name in "QR" if name in direction}

    def moved(t):
        return {name: x + t * direction[name] for name, x in case.values.items()}

    def loglik(t):
        return case.series.at(moved(t)).loglik(data)

    ends = [case.posterior(moved(t), data)[0] for t in (1e-5, -1e-5)]
    slope = (ends[0] - ends[1]) / 2e-5
    assert autograd.grad(loglik)(0.0) == pytest.approx(slope, rel=1e-5)
    assert autograd.make_jvp(loglik)(0.0)(1.0)[1] == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(("seed", "start"), [(seed, start) for start in STARTS[:3] for seed in range(3)])
def test_a_panel_is_its_series_one_by_one(seed, start):
    case = RandomSeries(seed, start)
    each = [case.data(k, steps, gaps) for k, (steps, gaps) in enumerate([(20, 0), (1, 0), (20, 0), (33, 0.2), (3, 0)])]
    panel = {name: np.concatenate([data[name] for data in each]) for name in each[0]}
    panel["id"] = np.arange(len(each)).repeat([len(data["y"]) for data in each])
    logliks, means, variances = zip(*(case.posterior(case.values, data) for data in each))
    law = case.series.at(case.values)
    assert law.loglik(panel, by="id") == pytest.approx(sum(logliks), rel=1e-8)
    assert_same_law(law.smooth(panel, by="id"), slice(None), np.concatenate(means), np.concatenate(variances), 1e-6)

    def together(a):
        return case.series.at(case.values | {"a": a}).loglik(panel, by="id")

    ends = [sum(case.posterior(case.values | {"a": 0.1 + t}, data)[0] for data in each) for t in (1e-5, -1e-5)]
    assert autograd.grad(together)(0.1) == pytest.approx((ends[0] - ends[1]) / 2e-5, rel=1e-4)


@pytest.mark.parametrize(("seed", "start"), [(seed, start) for start in STARTS[:3] for seed in range(3)])
def test_a_forecast_is_the_law_of_steps_with_no_cells(seed, start):
    case = RandomSeries(seed, start)
    data = case.data(seed, 30, 0.1)
    _, mean, variance = case.posterior(case.values, data, 24)
    ahead = {name: values[24:] for name, values in data.items() if name != "y"}
    track = case.series.at(case.values).forecast({name: values[:24] for name, values in data.items()}, 6, ahead)
    assert_same_law(track, slice(None), mean[24:], variance[24:], 1e-7)


def textbook_filter(A, H, Q, R, P, y):
    """One step at a time. Returns the log-likelihood and the last filtered mean."""
    a, loglik = np.zeros(len(A)), 0.0
    for t, cells in enumerate(y):
        if t:
            a, P = A @ a, A @ P @ A.T + Q
        seen = ~np.isnan(cells)
        S, error = (H @ P @ H.T + R)[seen][:, seen], (cells - H @ a)[seen]
        gain = np.linalg.solve(S, H[seen] @ P).T
        loglik -= (np.linalg.slogdet(2 * np.pi * S)[1] + error @ np.linalg.solve(S, error)) / 2
        a, P = a + gain @ error, P - gain @ S @ gain.T
        P = (P + P.T) / 2
    return loglik, a


def state_space(A, H, Q, R, P):
    step = gs.Network()
    step.add_node("x", len(A), noise=Q, hidden=True)
    step.add_node("y", len(H), {"x": H}, gs.Covariance("r") * R)
    return gs.Series(step, {("x", "x", 1): gs.Param("a") * A}, {"x": P})


@pytest.mark.parametrize(("m", "p", "steps"), [(1, 1, 3000), (2, 2, 3000), (5, 1, 1500), (30, 4, 400), (2, 25, 300)])
def test_long_runs_share_their_steady_state(m, p, steps):
    rng = np.random.default_rng(m)
    A, H = 0.95 * np.linalg.qr(rng.normal(size=(m, m)))[0], rng.normal(size=(p, m))
    Q, R, P = np.eye(m), np.eye(p), 1e5 * np.eye(m)
    y = rng.normal(size=(steps, p))
    y[steps // 2, 0] = y[5] = np.nan
    series = state_space(A, H, Q, R, P)
    loglik, last = textbook_filter(A, H, Q, R, P, y)
    found, gradient = autograd.value_and_grad(lambda x: series.at({"a": x[0], "r": x[1]}).loglik(y))(np.ones(2))
    assert found == pytest.approx(loglik, rel=1e-9)
    assert_allclose(series.at({"a": 1, "r": 1}).smooth(y).mean["x"][-1], last, atol=1e-7)
    ends = [textbook_filter(t * A, H, Q, t**2 * R, P, y)[0] for t in (1 + 1e-4, 1 - 1e-4)]
    assert gradient @ [1, 2] == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=1e-5)


def test_a_moving_average_outside_the_unit_circle_has_its_mirrors_likelihood():
    y = np.random.default_rng(0).normal(size=5000)
    inside, outside = ({"ma1": b, "sigma2": 1 / b} for b in (0.4, 2.5))
    assert gs.models.arma(0, 1).at(outside).loglik(y) == pytest.approx(gs.models.arma(0, 1).at(inside).loglik(y))


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_a_trend_with_no_noise_is_a_regression_line(unit):
    steps = 20_000
    X = np.vander(np.arange(steps), 2, increasing=True) * 1.0
    y = (X @ [1000, 0.1] + np.random.default_rng(0).normal(size=steps)) * unit
    line, (squares,), *_ = np.linalg.lstsq(X, y)
    logdet = np.linalg.slogdet(X.T @ X / unit**2)[1]
    expected = -(steps * np.log(2 * np.pi * unit**2) + squares / unit**2 + logdet) / 2
    law = gs.models.structural().at({"level~~level": 0, "slope~~slope": 0, "y~~y": unit**2})
    assert law.loglik(y) == pytest.approx(expected, abs=1e-5)
    assert_allclose(law.smooth(y).mean["level"][:, 0], X @ line, rtol=1e-8)


def test_a_complex_series_equals_its_unrolled_network():
    step = gs.Network(complex=True)
    step.add_input("u")
    step.add_node("x", 2, {"u": [[1j], [2]]}, gs.Covariance("Q", 2, complex=True), hidden=True)
    step.add_node("y", parents={"x": [[1, 1j]]}, noise=0.5)
    lags = {("x", "x", 1): gs.Param("a", complex=True)}
    values = {"a": 0.5 + 0.6j, "Q": [[1, 0.3j], [-0.3j, 2]]}
    law = gs.Series(step, lags, {"x": 3}).at(values)
    data = law.sample(12, 0, {"u": np.exp(1j * np.arange(12))})
    rows = gs.trajectories({"y": data["y"], "u": data["u"]})
    unrolled = gs.unroll(step, 12, lags, {"x": 3}).at(values)
    assert law.loglik(data) == pytest.approx(unrolled.loglik(rows))
    assert_allclose(law.smooth(data).mean["x"][4], unrolled.predict(rows).mean["x5"][0])
    assert_allclose(law.smooth(data).variance["x"][4], unrolled.predict(rows).variance["x5"][0])


@pytest.mark.parametrize("seed", range(3))
def test_samples_have_the_law(seed):
    case = RandomSeries(seed, "stationary")
    data, law, rng = case.data(seed, 3, 0), case.series.at(case.values), np.random.default_rng(0)
    draws = np.array([joined(law.sample(3, rng, {"u": data["u"]})).ravel() for _ in range(300)])
    mean, cov, _ = case.dense(case.values, data)
    strengths, axes = np.linalg.eigh(cov)
    kept = strengths > 1e-9
    white = (draws - mean) @ axes[:, kept] / np.sqrt(strengths[kept])
    assert abs(white.mean(axis=0)).max() < 0.25
    assert abs(np.cov(white.T) - np.eye(kept.sum())).max() < 0.35
    assert_allclose((draws - mean) @ axes[:, ~kept], 0, atol=1e-6)


def test_a_users_function_of_what_varies():
    step = gs.Network()
    step.add_node(
        "y", noise=1, offset=gs.Function(lambda b, t: autograd.numpy.sin(b * t), gs.Param("b"), gs.Param("t"))
    )
    series, t = gs.Series(step, varying="t"), np.arange(5.0)
    slope = autograd.grad(lambda b: series.at({"b": b}).loglik({"y": np.ones(5), "t": t}))(0.3)
    assert slope == pytest.approx((1 - np.sin(0.3 * t)) @ (t * np.cos(0.3 * t)))


def test_values_with_no_law_are_refused_with_their_place():
    with pytest.raises(gs.ModelError, match="'y' has no stationary law"):
        gs.models.arma(1).at({"ar1": 1, "sigma2": 1}).loglik([1.0, 2.0])
    with pytest.raises(gs.SingularError, match="exact function of earlier ones"):
        gs.models.structural(False).at({"level~~level": 0, "y~~y": 0}).loglik([1.0, 2.0, 4.0])
    step = gs.Network()
    step.add_node("y", noise=gs.Covariance("q") * gs.Param("dt"))
    series = gs.Series(step, varying="dt")
    table = pd.DataFrame({"y": [1.0, 2, 3], "dt": [1, -1, 2]}, index=[2001, 2002, 2003])
    for call in (lambda: series.at({"q": 1}).loglik(table), lambda: gs.fit(series, table)):
        with pytest.raises(gs.ModelError, match="the noise of 'y' is not positive semidefinite at 2002"):
            call()
    with pytest.raises(gs.ModelError, match="'dt' varies in time"):
        series.at({"q": 1, "dt": 1})
