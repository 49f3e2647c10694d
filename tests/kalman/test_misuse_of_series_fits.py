"""A fitted series refuses, or warns of, uses that would give a number without meaning."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import gbn_sym as gs


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_compare_refuses_series_with_other_differences():
    y = noise(100).cumsum()
    with pytest.raises(gs.ModelError, match="1 diffuse starting values and the other 5"):
        gs.compare(gs.fit(gs.models.arima((0, 1, 1)), y), gs.fit(gs.models.arima((0, 1, 1), (0, 1, 1, 4)), y))


def test_the_law_refuses_the_fitted_columns_in_another_order():
    data = pd.DataFrame(noise(80, 2) * [1, 10], columns=["male", "female"])
    fit = gs.fit(gs.models.var(2), data)
    assert fit.law.loglik(data) == pytest.approx(fit.loglik)
    with pytest.raises(gs.DataError, match="keep the order"):
        fit.law.loglik(data[["female", "male"]])


def test_a_forecast_warns_if_it_needs_a_coefficient_that_the_data_do_not_determine():
    data = pd.DataFrame({"y": noise(80), "law": 0.0})
    fit = gs.fit(gs.models.arima((1, 0, 0), inputs=["law"]), data)
    with pytest.warns(UserWarning, match="arbitrary coefficient"):
        fit.forecast(3, pd.DataFrame({"law": [1.0] * 3}))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.forecast(3, pd.DataFrame({"law": [0.0] * 3}))


@pytest.mark.parametrize("amplitude", [0, 3])
def test_analyze_names_a_missing_season(tmp_path, amplitude):
    pd.DataFrame({"y": noise(200) + amplitude * np.cos(np.pi * np.arange(200) / 2)}).to_csv(
        tmp_path / "y.csv", index=False
    )
    command = [sys.executable, "-m", "gbn_sym", "analyze", "builtin:arma(1)", str(tmp_path / "y.csv")]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert ("are autocorrelated" in text) == bool(amplitude)


def test_a_column_that_is_set_aside_as_the_time_is_named():
    with pytest.raises(gs.DataError, match="not counted: t,"):
        gs.fit(gs.models.var(3), pd.DataFrame(noise(50, 3), columns=["m", "f", "t"]))
