"""Fits of ARIMA models and cycles: where they start, how much work they take, and the form that they report."""

import numpy as np
import pytest
import rules
from scipy.signal import lfilter
from series_cases import SEASONAL, shipped
from statsmodels.datasets import elec_equip
from statsmodels.tsa.api import SARIMAX, UnobservedComponents
from statsmodels.tsa.statespace.initialization import Initialization

import gbn_sym as gs

SUNSPOTS = shipped("sunspots").SUNACTIVITY.to_numpy()
CYCLE = gs.models.structural(trend=False, cycle=True)
# statsmodels warns of its own start values and of its limit on the iterations.
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def airline_by_hand(period):
    ma, seasonal, step = gs.Param("ma1"), gs.Param("sma1"), gs.Network()
    step.add_node("e", noise=gs.Covariance("sigma2"), hidden=True)
    step.add_node("y", parents={"e": 1}, noise=0)
    lags = {("y", "y", 1): 1, ("y", "y", period): 1, ("y", "y", period + 1): -1}
    lags |= {("e", "y", 1): ma, ("e", "y", period): seasonal, ("e", "y", period + 1): ma * seasonal}
    return gs.Series(step, lags, {"y": "diffuse", "e": "stationary"})


def largest_inverse_root(params, prefix):
    sign = -1 if prefix.endswith("ar") else 1
    return abs(np.roots([1, *(sign * params.get(f"{prefix}{k}", 0) for k in (1, 2))])).max()


@pytest.mark.parametrize("series", [airline_by_hand(4), gs.models.arima((0, 1, 1), (0, 1, 1, 4))])
def test_the_start_of_an_airline_model_is_near_the_truth(series):
    truth = {"ma1": -0.4, "sma1": -0.6, "sigma2": 9}
    y = lfilter([1, -0.4, 0, 0, -0.6, 0.24], [1, -1, 0, 0, -1, 1], np.random.default_rng(0).normal(0, 3, 3000))
    assert dict(gs.fit(series, y, max_iterations=0).params) == pytest.approx(truth, rel=0.1)


def test_the_start_of_a_regression_with_gaps_in_a_panel_is_near_the_truth():
    rng = np.random.default_rng(0)
    u = rng.normal(0, 100, (20, 200))
    y = 0.05 * u + lfilter([1, 0.4], [1, -1.5, 0.5], rng.normal(size=u.shape)) + rng.normal(0, 1000, (20, 1))
    y[rng.random(y.shape) < 0.01] = np.nan
    data = {"y": y.ravel(), "u": u.ravel(), "id": np.repeat(np.arange(20), 200)}
    start = gs.fit(gs.models.arima((1, 1, 1), inputs="u"), data, by="id", max_iterations=0).params
    assert dict(start) == pytest.approx({"y~u": 0.05, "ar1": 0.5, "ma1": 0.4, "sigma2": 1}, rel=0.15)


@pytest.mark.parametrize("name", ["CO2 since 1985", "German inflation", "unemployment", "consumption on income"])
def test_an_ordinary_seasonal_model_reaches_statsmodels_in_few_evaluations(name):
    data, order, seasonal = SEASONAL[name]
    y, *u = data()
    with rules.counted() as calls:
        fit = gs.fit(gs.models.arima(order, seasonal, inputs="u" if u else None), dict(zip("yu", [y, *u])))
    peer = SARIMAX(y, *u, order=order, seasonal_order=seasonal, use_exact_diffuse=True).fit(disp=False)
    assert fit.converged and fit.loglik > peer.llf - 1e-4 and len(calls) < 30


@pytest.mark.parametrize("first", [130, 197])
def test_two_of_every_order_on_sixty_months_reach_statsmodels_in_the_usual_form(first):
    y, orders = (
        100 * np.log(elec_equip.load_pandas().data.to_numpy()[first : first + 60, 0]),
        ((2, 1, 2), (2, 1, 2, 12)),
    )
    fit = gs.fit(gs.models.arima(*orders), y)
    assert fit.loglik > SARIMAX(y, None, *orders, use_exact_diffuse=True).fit(disp=False).llf - 1e-3
    assert all(largest_inverse_root(fit.params, prefix) < 1 + 1e-6 for prefix in ("ar", "sar", "ma", "sma"))


def test_the_weekly_airline_model_takes_one_start_to_its_unit_root():
    with rules.counted() as calls:
        fit = gs.fit(airline_by_hand(52), shipped("co2").co2.to_numpy()[-520:])
    assert fit.converged and len(calls) < 30
    assert [fit.params["ma1"], fit.params["sma1"]] == pytest.approx([-0.643, -1], abs=2e-3)  # from R's arima


def test_the_likelihood_of_the_differences_is_higher_by_the_documented_constant():
    y, orders = SEASONAL["CO2 since 1985"][0]()[0], ((0, 1, 1), (0, 1, 1, 12))
    ours = gs.models.arima(*orders).at({"ma1": -0.4, "sma1": -0.8, "sigma2": 0.1}).loglik(y)
    theirs = SARIMAX(y, None, *orders).loglike([-0.4, -0.8, 0.1])
    assert theirs - ours == pytest.approx(13 / 2 * np.log(2 * np.pi), abs=0.01)


def test_the_cycle_of_sunspots_starts_and_ends_at_eleven_years():
    start, fit = gs.fit(CYCLE, SUNSPOTS, max_iterations=0), gs.fit(CYCLE, SUNSPOTS)
    assert [2 * np.pi / each.params["frequency"] for each in (start, fit)] == pytest.approx([11, 11], abs=0.6)
    peer = UnobservedComponents(SUNSPOTS, "llevel", cycle=True, stochastic_cycle=True, damped_cycle=True)
    peer.ssm.initialization = initial = Initialization(3)
    initial.set((0, 1), "diffuse")
    initial.set((1, 3), "stationary")
    peer.loglikelihood_burn = 0
    assert fit.loglik == pytest.approx(peer.fit([10, 30, 100, 0.6, 0.9], disp=False).llf, abs=1e-3)


@pytest.mark.parametrize(("damping", "frequency"), [(0.9, -0.6), (-0.9, np.pi + 0.6), (0.9, 0.6 + 4 * np.pi)])
def test_a_cycle_is_reported_in_its_usual_form(damping, frequency):
    fit = gs.fit(CYCLE, SUNSPOTS, start={"damping": damping, "frequency": frequency}, max_iterations=100)
    usual = gs.fit(CYCLE, SUNSPOTS, max_iterations=100)
    assert dict(fit.params) == pytest.approx(dict(usual.params), rel=1e-3)


def test_a_long_series_is_searched_for_a_cancelling_cycle():
    # The first start ends near -1301.7. statsmodels judges the estimate, so the bound does not rest on our likelihood.
    params = gs.fit(gs.models.arma(4, 2, mean=True), SUNSPOTS).params
    names = ["ar1", "ar2", "ar3", "ar4", "ma1", "ma2", "sigma2"]
    (mean,) = (value for name, value in params.items() if name not in names)
    assert SARIMAX(SUNSPOTS - mean, order=(4, 0, 2)).loglike(np.array([params[name] for name in names])) > -1280
