"""Fits of series, against closed forms and against a general optimiser on the dense Gaussian."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

import gbn_sym as gs

P, C = gs.Param, gs.Covariance


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


def arma_loglik(y, a, b, variance):
    weights = lfilter([1, b], [1, -a], np.eye(1, 2000)[0])
    covariances = variance * np.correlate(weights, weights, "full")[1999:][: len(y)]
    return multivariate_normal(cov=toeplitz(covariances)).logpdf(y)


def test_an_arma_and_its_errors_in_three_spellings():
    y = lfilter([1, 0.5], [1, -0.7], noise(0, 80))
    best = minimize(lambda x: -arma_loglik(y, *x), [0.5, 0.3, 1], method="Nelder-Mead", options={"xatol": 1e-6})
    shifts = 1e-4 * np.eye(3)
    hessian = [
        [sum(s * t * arma_loglik(y, *best.x + s * u + t * v) for s in (1, -1) for t in (1, -1)) for v in shifts]
        for u in shifts
    ]
    errors = np.sqrt(np.linalg.inv(-np.array(hessian) / 4e-8).diagonal())
    a, b, v = P("ar1"), P("ma1"), C("sigma2")
    step, spread = gs.Network(), gs.matrix([[1], [b]])
    step.add_node("x", 2, noise=v * (spread @ spread.T), hidden=True)
    step.add_node("y", parents={"x": [[1, 0]]}, noise=0)
    lags = {("x", "x", 1): gs.matrix([[a, 1], [0, 0]])}
    first = v * gs.matrix([[(1 + 2 * a * b + b * b) / (1 - a * a), b], [b, b * b]])
    by_hand = gs.fit(gs.unroll(step, len(y), lags, {"x": first}), gs.trajectories({"y": y}), mean="model")
    for fit in (gs.fit(gs.models.arma(1, 1), y), gs.fit(gs.Series(step, lags), y), by_hand):
        assert fit.converged and fit.route == "filter" and fit.loglik == pytest.approx(-best.fun, abs=1e-6)
        found = np.array([fit.estimates()[name] for name in ("ar1", "ma1", "sigma2")])
        assert_allclose(found, np.transpose([best.x, errors]), rtol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_moving_average_is_reported_invertible(seed):
    y = lfilter([1, -1.6, 0.9], [1], noise(seed, 40))
    fit = gs.fit(gs.models.arma(0, 2), y, starts=6)
    for optimum in fit.optima:
        assert abs(np.roots([1, optimum.params["ma1"], optimum.params["ma2"]])).max() < 1 + 1e-9
    assert gs.models.arma(0, 2).at(fit.params).loglik(y) == pytest.approx(fit.loglik)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_diffuse_autoregression_is_least_squares(unit):
    u = noise(1, 120, 2) * [1, 1e4] + [0, 3e4]
    y = lfilter([1], [1, -1.2, 0.2], 3 + u @ [2, 1e-4] + noise(2, 120)) * unit
    step = gs.Network()
    step.add_input("u", 2)
    step.add_node("y", parents={"u": P("b", (1, 2))}, noise=C("v"), offset=P("c"))
    fit = gs.fit(gs.Series(step, {("y", "y", 1): P("a1"), ("y", "y", 2): P("a2")}, "diffuse"), {"y": y, "u": u})
    X = np.column_stack([y[1:-1] / unit, y[:-2] / unit, u[2:], np.ones(118)])
    slopes, (squares,), *_ = np.linalg.lstsq(X, y[2:] / unit)
    errors = np.sqrt(np.linalg.inv(X.T @ X).diagonal() * squares / 118)
    found = np.array([fit.estimates()[name] for name in ("a1", "a2", "b[0,0]", "b[0,1]", "c")])
    assert fit.converged and fit.params["v"] == pytest.approx(squares / 118 * unit**2, rel=1e-4)
    assert_allclose(found.T / [1, 1, unit, unit, unit], [slopes, errors], rtol=1e-3)


@pytest.mark.parametrize("steps", [299, 300])
def test_a_variance_at_zero_leaves_the_other_error_finite(steps):
    changes = lfilter([1, 0.6], [1], noise(3, 202))
    y = np.concatenate([[0], changes.cumsum(), np.full(steps - 203, np.nan)])
    step = gs.Network()
    step.add_node("x", noise=C("q"), hidden=True)
    step.add_node("y", parents={"x": 1}, noise=C("r"))
    unrolled = gs.unroll(step, steps, {("x", "x", 1): 1}, {"x": 1e6})
    by_hand = gs.fit(unrolled, gs.trajectories({"y": y}), mean="model")
    for fit in (by_hand, gs.fit(gs.Series(step, {("x", "x", 1): 1}, "diffuse"), y)):
        assert fit.converged and fit.boundary == ["r"] and fit.params["r"] == 0
        assert fit.params["q"] == pytest.approx(np.mean(changes**2), rel=1e-4)
        assert fit.se["q"] == pytest.approx(np.mean(changes**2) * np.sqrt(2 / 202), rel=1e-3)


def test_an_unrolled_series_gives_the_expected_information_when_asked():
    net = gs.models.chain(40)
    fit = gs.fit(net, net.at().sample(1, seed=0), mean="model", information="expected")
    assert_allclose(fit.se["T"], gs.fisher(net, fit.params).standard_errors(1)["T"], rtol=1e-6)


@pytest.mark.parametrize("method", ["auto", "em"])
def test_wholly_free_noises_have_a_start(method):
    A = np.kron(np.eye(2), np.eye(3) + 0.1 * np.eye(3, k=1) + 0.005 * np.eye(3, k=2))
    step = gs.Network()
    step.add_node("x", 6, noise=C("Q", 6), hidden=True)
    step.add_node("y", 2, {"x": np.eye(6)[[0, 3]]}, C("R", 2))
    net, truth = gs.unroll(step, 25, {("x", "x", 1): A}, {"x": 1}), {"Q": 0.01, "R": 0.1}
    data = net.at(truth).sample(1, seed=0)
    fit = gs.fit(net, data, mean="model", method=method, max_iterations=25)
    assert fit.loglik > net.at(truth).loglik(data)


def test_a_panel_keeps_its_rows_and_times():
    series = gs.models.arma(1, mean=True)
    times = pd.period_range("2000Q1", periods=30, freq="Q")
    table = pd.DataFrame({"id": ["a", "b"] * 30, "time": times.repeat(2), "y": 5 + noise(4, 60)})
    table.loc[7, "y"] = np.nan
    fit = pickle.loads(pickle.dumps(gs.fit(series, table, by="id")))
    assert (fit.n, fit.cells, fit.missing_cells) == (59, 59, 1)
    a, mean, y = fit.params["ar1"], fit.params["mean"], table["y"].to_numpy()
    assert fit.smooth().mean["y"][7, 0] == pytest.approx(mean + a / (1 + a * a) * (y[5] + y[9] - 2 * mean))
    ahead = fit.forecast(1)
    assert_allclose(ahead.mean["y"][:, 0], mean + a * (y[-2:] - mean))
    assert list(ahead.index) == [(name, pd.Period("2007Q3")) for name in "ab"]


def test_free_means_and_fixed_parameters():
    y = 50 + noise(5, 60)
    series = gs.models.arma(1).fix({"ar1": 0})
    fit = gs.fit(series, y, mean="free")
    assert (fit.params["y~1"], fit.params["sigma2"]) == pytest.approx((y.mean(), y.var()), rel=1e-4)
    assert series.at(fit.params).loglik(y) == pytest.approx(fit.loglik)
    assert fit.law.mean("y60").item() == pytest.approx(y.mean())


def test_a_gauge_is_proved():
    step = gs.Network()
    step.add_node("x", noise=C("q"), hidden=True)
    step.add_node("y", parents={"x": P("h")}, noise=C("r"))
    series = gs.Series(step, {("x", "x", 1): P("a")})
    fit = gs.fit(series, series.at({"a": 0.8, "q": 1, "h": 1, "r": 1}).sample(300, seed=0))
    assert fit.converged and fit.identifiability.verdict == "not identifiable"
    assert {name for name, se in fit.se.items() if np.isinf(se)} == {"h", "q"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s, y: gs.fit(s, y, method="em"), "series.unroll"),
        (lambda s, y: gs.fit(s, y, backend=gs.backends.Numeric()), "series.unroll"),
        (lambda s, y: gs.fit(s, y, n=20), "n= is not for"),
        (lambda s, y: gs.fit(s, y * np.nan), "every observed cell is missing"),
        (lambda s, y: gs.fit(s, y, start={"ar": 0.3}), "did you mean 'ar1'"),
        (lambda s, y: gs.fit(s.fix({"ar1": 1}), y), 'needs initial="diffuse"'),
        (lambda s, y: gs.fit(s, y).standardized(), "no standardised"),
        (lambda s, y: gs.fit(gs.models.chain(2), {}, by="id"), "are for a gs.Series"),
        (lambda s, y: gs.Series(gs.models.chain(1), initial="flat"), "initial must be"),
        (lambda s, y: gs.Series(gs.models.chain(2), varying="S"), "unknown parameter 'S'"),
        (lambda s, y: gs.Series(gs.models.chain(2), {("x2", "x2", 1): 0.5}, varying="T"), "'T' varies in time"),
        (lambda s, y: gs.Series(gs.models.chain(1), initial={"x1": 1, "y1": "stationary"}), "depends on 'x1'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gs.GbnError, match=message):
        call(gs.models.arma(1), noise(6, 20))


@pytest.mark.parametrize("series", [gs.models.structural(trend=False), gs.models.arma(1, mean=True)])
def test_a_constant_series_has_no_maximum(series):
    with pytest.raises(gs.DataError, match="'y' is constant"):
        gs.fit(series, np.full(50, 5.0))


def test_a_series_that_only_settles_its_start_is_called_too_short():
    assert any("too short" in note for note in gs.fit(gs.models.structural(period=12), noise(0, 10)).notes)


def test_an_input_may_not_take_the_name_of_a_ready_models_node():
    with pytest.raises(gs.ModelError, match="input 'x' needs another name"):
        gs.models.arma(1, 1, inputs=["x"])


def test_a_unit_root_in_the_moving_average_has_the_hessians_errors():
    y = np.diff(noise(3, 61))
    fit = gs.fit(gs.models.arma(0, 1), y)
    b, variance = fit.params["ma1"], fit.params["sigma2"]
    assert b == pytest.approx(-1, abs=1e-3) and "unit circle" in fit.notes[0]
    steps = np.eye(2) * 1e-4

    def loglik(step):
        return arma_loglik(y, 0, b + step[0], variance + step[1])

    hessian = [[loglik(s + t) - loglik(s - t) - loglik(t - s) + loglik(-s - t) for s in steps] for t in steps]
    errors = np.sqrt(np.linalg.inv(np.array(hessian) / -4e-8).diagonal())
    assert_allclose([fit.se["ma1"], fit.se["sigma2"]], errors, rtol=0.01)


def test_a_trend_that_misses_a_season_reaches_the_higher_of_its_maxima():
    """With a smooth season, the second differences are nearly all the slope's, which is a maximum in closed form."""
    time = np.arange(500)
    y = 0.1 * time + 3 * np.sin(time * np.pi / 6) + 0.8 * np.sin(time * np.pi / 3) + 0.2 * noise(0, 500).cumsum()
    variance = np.mean(np.diff(y, 2) ** 2)
    fit = gs.fit(gs.models.structural(), y)
    assert fit.converged and fit.loglik > -0.5 * (500 * np.log(2 * np.pi) + 498 * (np.log(variance) + 1)) - 1e-6
    start = {"slope~~slope": 1e-6}  # which leads to the lower maximum, unless there are restarts
    assert gs.fit(gs.models.structural(), y, start=start, max_iterations=200).loglik < fit.loglik - 10
    assert gs.fit(gs.models.structural(), y, start=start).loglik == pytest.approx(fit.loglik)


def test_a_very_long_series_starts_from_the_estimate_of_its_first_rows(monkeypatch):
    series = gs.models.dynamic_factor(3)
    y = series.at({"A1": 0.8, "loadings": [1, 2, -1], "y~~y": np.diag([1, 2, 3])}).sample(20_000, seed=0)["y"]
    plain = gs.fit(series, y)
    monkeypatch.setattr("gbn_sym._numeric.fit.fitting._PILOT_FROM", 20_000)
    monkeypatch.setattr("gbn_sym._numeric.fit.fitting._PILOT_ROWS", 2000)
    piloted = gs.fit(series, y)
    assert piloted.converged and piloted.loglik == pytest.approx(plain.loglik, abs=1e-6)
    assert piloted.iterations < plain.iterations
    y[:3000, 1] = np.nan  # the first rows then say nothing of that column
    assert gs.fit(series, y).params["loadings"][1] == pytest.approx(2, abs=0.1)
