"""The tests of a series' innovations, against statsmodels, R and their own nominal sizes."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gbn_sym as gs
from gbn_sym._numeric.fit.results.diagnostics import _autocorrelations, _jarque_bera, _ljung_box, _variance_ratio

ARMA = {"ar1": 0.6, "ma1": 0.3, "sigma2": 2}
LEVEL = {"level~~level": 1, "y~~y": 3}


def draw(series, values, steps, seed=0):
    return series.at(values).sample(steps, seed)["y"]


def assert_agrees(found, peer, lags, column=0):
    assert found.ljung_box.statistic == pytest.approx(
        peer.test_serial_correlation("ljungbox", lags=lags)[column, 0, -1]
    )
    shape = [found.normality.statistic, found.normality.pvalue, found.skewness, found.kurtosis]
    assert shape == pytest.approx(peer.test_normality("jarquebera")[column])
    assert found.constant_variance[::2] == pytest.approx(peer.test_heteroskedasticity("breakvar")[column])


def test_an_arma_agrees_with_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    y = draw(gs.models.arma(1, 1), ARMA, 150)
    fit = gs.fit(gs.models.arma(1, 1), y)
    peer = sm.tsa.SARIMAX(y, order=(1, 0, 1)).smooth([fit.params[name] for name in ARMA])
    found = fit.diagnostics()["y"]
    assert_agrees(found, peer, 10)
    assert found.ljung_box.pvalue == pytest.approx(peer.test_serial_correlation("ljungbox", True)[0, 1, -1])
    assert fit.diagnostics(7, model_df=0)["y"].ljung_box.pvalue == pytest.approx(
        peer.test_serial_correlation("ljungbox", lags=7)[0, 1, -1]
    )


def test_a_diffuse_start_is_left_out_as_in_statsmodels():
    sm = pytest.importorskip("statsmodels.api")
    series = gs.models.structural(period=4)
    y = draw(series, dict.fromkeys(series.params, 1), 90)
    fit = gs.fit(series, y)
    model = sm.tsa.UnobservedComponents(y, "lltrend", seasonal=4, use_exact_diffuse=True)
    peer = model.smooth([fit.params[f"{name}~~{name}"] for name in ("y", "level", "slope", "seasonal")])
    found = fit.diagnostics(8)["y"]
    assert (found.n, found.ljung_box.df) == (85, 5)
    assert_agrees(found, peer, 8)


def test_each_variable_of_a_var_is_divided_by_its_own_deviation():
    sm = pytest.importorskip("statsmodels.api")
    y = draw(gs.models.var(2), {"A1": [[0.5, 0.2], [0, 0.3]], "Sigma": [[1, 0.7], [0.7, 2]]}, 120)
    fit = gs.fit(gs.models.var(2), pd.DataFrame(y, columns=["gdp", "prices"]))
    root = np.linalg.cholesky(fit.params["Sigma"])[np.tril_indices(2)]
    peer = sm.tsa.VARMAX(y, order=(1, 0), trend="n").smooth([*fit.params["A1"].ravel(), *root])
    found = fit.diagnostics()
    assert (list(found), found.model_df, found["y[1]"]) == (["gdp", "prices"], 1, found["prices"])
    assert_agrees(found["gdp"], peer, 10)
    assert found["prices"].standardized == pytest.approx(
        peer.forecasts_error[1] / peer.forecasts_error_cov[1, 1] ** 0.5
    )
    assert found.to_frame().loc[("prices", "normality"), "pvalue"] == found["prices"].normality.pvalue
    assert json.loads(json.dumps(found.to_dict()))["variables"][1]["ljung_box"]["df"] == 9
    assert [ax.get_ylabel() for ax in gs.plots.diagnostics(fit).axes[::3]] == ["gdp", "prices"]
    gs.plots.plt.close("all")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_ljung_box_agrees_with_r():
    y = draw(gs.models.arma(1, 1), ARMA, 100, seed=1)
    fit = gs.fit(gs.models.arma(1, 1), y)
    fixed = f"c({fit.params['ar1']}, {fit.params['ma1']})"
    script = f"""m <- arima(scan("stdin"), c(1, 0, 1), include.mean=FALSE, fixed={fixed}, transform.pars=FALSE)
    cat(format(unlist(Box.test(resid(m), 12, "Ljung-Box", fitdf=2)[1:3]), digits=12))"""
    cells = " ".join(map(str, y[:, 0]))
    run = subprocess.run(["Rscript", "-e", script], input=cells, capture_output=True, check=True, text=True)
    assert fit.diagnostics(12)["y"].ljung_box == pytest.approx(list(map(float, run.stdout.split())))


def test_a_shuffled_panel_with_gaps_pairs_only_values_of_one_series():
    series, rng = gs.models.structural(trend=False), np.random.default_rng(0)
    parts = [
        pd.DataFrame({"id": k, "time": range(n), "y": draw(series, LEVEL, n, k)[:, 0]})
        for k, n in enumerate([9, 30, 21])
    ]
    table = pd.concat(parts, ignore_index=True).drop([4, 15, 16, 50]).sample(frac=1, random_state=rng)
    with pytest.warns(UserWarning, match="skips 4 steps"):
        fit = gs.fit(series, table, by="id", time="time")
    found, errors = fit.diagnostics(3)["y"], fit.innovations()
    z = pd.Series((errors.mean["y"] / errors.variance["y"] ** 0.5)[:, 0], errors.index)
    z = z[errors.variance["y"][:, 0] < np.inf].dropna()
    centred, n, statistic = (z - z.mean()).to_dict(), len(z), 0
    for lag in 1, 2, 3:
        products = [x * centred[k, t - lag] for (k, t), x in centred.items() if (k, t - lag) in centred]
        statistic += n * (n + 2) * (sum(products) / (n * z.var(ddof=0))) ** 2 / len(products)
    assert (found.n, n) == (53, 53)
    assert found.ljung_box == pytest.approx((statistic, 2, stats.chi2.sf(statistic, 2)))
    assert found.normality.statistic == pytest.approx(stats.jarque_bera(z).statistic)
    thirds = {0: (3, 6), 1: (10, 20), 2: (7, 14)}  # of the steps 1 to 8, 1 to 29 and 1 to 20
    early = [x**2 for (k, t), x in z.items() if t <= thirds[k][0]]
    late = [x**2 for (k, t), x in z.items() if t >= thirds[k][1]]
    assert found.constant_variance.statistic == pytest.approx(np.mean(late) / np.mean(early))
    gs.plots.plt.close(gs.plots.diagnostics(fit))


@pytest.mark.parametrize(
    ("lengths", "gaps", "is_complex"), [([400], 0.4, False), ([8] * 50, 0.1, False), ([300], 0, True)]
)
def test_the_p_values_are_uniform_for_white_noise(lengths, gaps, is_complex):
    rng, found = np.random.default_rng(0), []
    for _ in range(600):
        z = rng.normal(size=(sum(lengths), 2)) @ [1, 1j if is_complex else 0]
        z[rng.random(len(z)) < gaps] = np.nan
        tests = _ljung_box(*_autocorrelations(z, lengths, 6), 0), _jarque_bera(z)[0], _variance_ratio(z, lengths)
        found.append([test.pvalue for test in tests])
    assert np.mean(found, axis=0) == pytest.approx(0.5, abs=0.05)
    assert np.mean(np.array(found) < 0.05, axis=0) == pytest.approx(0.05, abs=0.025)


def test_a_rotation_of_complex_innovations_is_found():
    def model(weight):
        step = gs.Network(complex=True)
        step.add_node("y")
        return gs.Series(step, {("y", "y", 1): weight})

    y = draw(model(0.5j), {"y~~y": 1}, 200)
    assert gs.fit(model(gs.Param("a")), y).diagnostics()["y"].ljung_box.pvalue < 1e-6
    right = gs.fit(model(gs.Param("a", complex=True)), y).diagnostics()
    assert right["y"].ljung_box.df == 18
    assert right["y"].ljung_box.pvalue > 0.01
    gs.plots.plt.close(gs.plots.diagnostics(right))


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        (gs.models.arma(2, 1, mean=True, inputs="u"), 3),
        (gs.models.arma(1, 1).fix({"sigma2": 1}), 2),
        (gs.models.structural(trend=False), 1),
        (gs.models.var(2, 2, mean=True), 2),
        (gs.models.var(2).fix({"A1[0,1]": 0}), 1),
    ],
)
def test_the_degrees_of_freedom_lost(series, expected):
    rng = np.random.default_rng(0)
    data = {name: rng.normal(size=(60, series.dims[name])) for name in ["y", *series.inputs]}
    assert gs.fit(series, data).diagnostics().model_df == expected


@pytest.mark.parametrize("steps", [2, 3, 5])
def test_a_short_series_has_notes_and_no_made_up_p_values(steps):
    found = gs.fit(gs.models.structural(trend=False), [1.0, 3, 2, 5, 4][:steps]).diagnostics()
    assert np.isnan(found["y"].constant_variance.pvalue)
    assert np.isnan(found["y"].ljung_box.pvalue) == np.isnan(found["y"].normality.pvalue) == (steps < 5)
    assert "n/a" in str(found).split("Note")[0]
    assert "fewer than 30 innovations of 'y'" in found.notes[0]
    gs.plots.plt.close(gs.plots.diagnostics(found))


def test_bad_arguments_are_refused():
    fit = gs.fit(gs.models.arma(1, 1), draw(gs.models.arma(1, 1), ARMA, 40))
    for options, message in [({"lags": 40}, "at most 39 steps"), ({"lags": 0}, "lags"), ({"model_df": -1}, "model_df")]:
        with pytest.raises(gs.ModelError, match=message):
            fit.diagnostics(**options)
    assert np.isnan(fit.diagnostics(2)["y"].ljung_box.pvalue)
    assert "needs more lags" in fit.diagnostics(2).notes[0]
    with pytest.raises(gs.ModelError, match="no observed variable is called 'x'"):
        gs.plots.diagnostics(fit, "x")
