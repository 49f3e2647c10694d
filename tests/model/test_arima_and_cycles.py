"""Seasonal ARIMA models, trigonometric seasons and cycles, against statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from series_cases import shipped
from statsmodels.tsa.api import SARIMAX, UnobservedComponents

import gbn_sym as gs
from gbn_sym._front.cli.loading import _builtin

MACRO = shipped("macrodata")
GDP, RATE = 100 * np.log(MACRO.realgdp.to_numpy()[:80] / 2700), MACRO.tbilrate.to_numpy()[:80]
VALUES = {"ar1": 0.5, "ar2": -0.2, "ma1": 0.3, "ma2": 0.1, "sar1": 0.4, "sma1": -0.6, "sma2": 0.2, "sigma2": 1.3}
ORDERS = [
    ((1, 1, 1), (0, 0, 0, 0)),
    ((0, 2, 0), (0, 0, 0, 0)),
    ((2, 0, 0), (1, 0, 0, 4)),
    ((0, 1, 1), (0, 1, 1, 12)),
    ((2, 1, 2), (1, 1, 2, 4)),
    ((1, 0, 0), (0, 2, 1, 3)),
]


def with_gaps(y):
    return np.where(np.isin(np.arange(len(y)), [2, 30, 31, 55]), np.nan, y)


@pytest.mark.parametrize("has_input", [False, True])
@pytest.mark.parametrize("y", [GDP, with_gaps(GDP)], ids=["complete", "gaps"])
@pytest.mark.parametrize(("order", "seasonal"), ORDERS)
def test_arima_has_the_likelihood_and_forecasts_of_statsmodels(order, seasonal, y, has_input):
    series = gs.models.arima(order, seasonal, inputs="u" if has_input else None)
    values = {name: VALUES[name] for name in VALUES if name in series.params}
    values = {"y~u": 0.7, **values} if has_input else values
    peer = SARIMAX(y, RATE if has_input else None, order, seasonal, use_exact_diffuse=True).filter([*values.values()])
    law, data = series.at(values), {"y": y, "u": RATE} if has_input else y
    assert law.loglik(data) == pytest.approx(peer.llf, abs=1e-6)
    ahead = law.forecast(data, 5, {"u": RATE[:5]} if has_input else None)
    assert_allclose(ahead.mean["y"][:, 0], peer.forecast(5, exog=RATE[:5] if has_input else None), atol=1e-6)


def test_lags_that_both_factors_have_are_added():
    """statsmodels refuses this model, so the product (1 - 0.5 B + 0.2 B^2) (1 - 0.4 B^2) is written out."""
    law = gs.models.arima((2, 0, 0), (1, 0, 0, 2)).at({"ar1": 0.5, "ar2": -0.2, "sar1": 0.4, "sigma2": 1})
    assert law.loglik(RATE) == pytest.approx(SARIMAX(RATE, order=(4, 0, 0)).loglike([0.5, 0.2, -0.2, 0.08, 1]))


@pytest.mark.parametrize(("order", "seasonal"), [((1, 1, 0), (0, 0, 0, 0)), ((1, 0, 0), (0, 1, 0, 4))])
def test_a_drift_is_the_slope_of_a_regression_on_time(order, seasonal):
    law = gs.models.arima(order, seasonal, mean=True).at({"drift": 0.8, "ar1": 0.5, "sigma2": 1.3})
    peer = SARIMAX(GDP, np.arange(80.0), order, seasonal, use_exact_diffuse=True)
    assert law.loglik(GDP) == pytest.approx(peer.loglike([0.8, 0.5, 1.3]))


@pytest.mark.parametrize(("period", "harmonics"), [(52.18, 3), (12, 2), (5, 2), (4.5, 2)])
def test_harmonics_and_a_diffuse_cycle_have_the_likelihood_of_statsmodels(period, harmonics):
    values = {"y~~y": 0.3, "level~~level": 0.2, "seasonal~~seasonal": 0.05, "cycle~~cycle": 0.4}
    values |= {"frequency": 2, "damping": 0.8}
    series = gs.models.structural(False, period, harmonics=harmonics, cycle=True, initial={"cycle": "diffuse"})
    seasons = [{"period": period, "harmonics": harmonics}]
    cycle = {"cycle": True, "stochastic_cycle": True, "damped_cycle": True}
    peer = UnobservedComponents(RATE, "llevel", freq_seasonal=seasons, **cycle)
    # Its exact diffuse filter loses the slow waves to rounding, so a large variance stands for the diffuse start.
    peer.ssm.initialize_approximate_diffuse(1e8)
    peer.loglikelihood_burn = 0
    expected = peer.loglike([*values.values()]) + peer.k_states / 2 * np.log(1e8)
    assert series.at(values).loglik(RATE) == pytest.approx(expected, abs=1e-3)


def test_all_the_harmonics_of_a_fixed_season_are_its_dummies():
    values = {"y~~y": 0.3, "level~~level": 0.2, "seasonal~~seasonal": 0}
    waves, dummies = (gs.models.structural(False, 4, harmonics=k).at(values).smooth(RATE) for k in (2, None))
    assert waves.mean["harmonics"].shape == (80, 3)
    assert_allclose(waves.mean["seasonal"], dummies.mean["seasonal"], atol=1e-9)
    assert_allclose(waves.variance["seasonal"], dummies.variance["seasonal"], atol=1e-9)


@pytest.mark.parametrize(
    ("text", "series"),
    [
        ("arima((1,1,1),(0,1,1,12))", gs.models.arima((1, 1, 1), (0, 1, 1, 12))),
        ("arima(1,1,1,0,1,1,12)", gs.models.arima((1, 1, 1), (0, 1, 1, 12))),
        ("arima(0,1,1,mean=true)", gs.models.arima((0, 1, 1), mean=True)),
        ("arima(order=[1, 1, 0], inputs=(u, 'v'))", gs.models.arima((1, 1, 0), inputs=["u", "v"])),
        (
            "structural(period=52.18,harmonics=3,cycle=true)",
            gs.models.structural(period=52.18, harmonics=3, cycle=True),
        ),
    ],
)
def test_the_command_line_and_a_saved_file_give_the_same_model(text, series, tmp_path):
    series.save(tmp_path / "model.json")
    values, inputs = dict.fromkeys(series.params, 0.4), dict.fromkeys(series.inputs, RATE)
    data = {"y": GDP, **inputs}
    for other in (_builtin(text), gs.read_model(tmp_path / "model.json")):
        assert other.at(values).loglik(data) == pytest.approx(series.at(values).loglik(data))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arima(1,1)", r"order must be the 3 whole numbers \(p, d, q\)"),
        ("arima((1,1,1),(0,1,1))", r"\(P, D, Q, s\)"),
        ("arima((1,-1,1))", "d must be a whole number"),
        ("arima((1,1,1),(0,1,1,1))", "the period s must be"),
        ("arima((0,1,1),(0,1,1,12),mean=true)", "leave out mean=True"),
        ("arima((0,1,1),inputs=error)", "needs another name"),
        ("structural(period=52.18)", "unless harmonics="),
        ("structural(harmonics=2)", "need a period"),
        ("structural(period=12,harmonics=7)", "at most 6 harmonics"),
        ("structural(cycle=8)", "cycle must be True or False"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(gs.GbnError, match=message):
        _builtin(text)
