"""The names and sections in the output of a series' fit."""

import re

import numpy as np
import pandas as pd
import pytest

import gbn_sym as gs


def listed(fit):
    """The names in the summary's table, by section."""
    found = {}
    for line in fit.summary(notes=False).split("\n\n")[1].split("\n")[1:]:
        if line.startswith(" "):
            found[next(reversed(found))].append(re.split(r"  +", line.strip())[0])
        else:
            found[line] = []
    return found


@pytest.fixture(scope="module")
def table():
    draws = gs.models.var(2).at({"A1": [[0.2, 0.7], [0, 0.3]], "Sigma": 1}).sample(300, seed=0)
    return pd.DataFrame(draws["y"], columns=["gdp", "prices"])


@pytest.mark.parametrize(
    "series", [gs.models.var(2), gs.models.var(2, mean=True), gs.models.var(2).fix({"A1[1,0]": 0})]
)
def test_a_var_has_the_names_of_the_columns(series, table):
    fit = gs.fit(series, table)
    assert listed(fit)["Autoregression"][:2] == ["A1[0,0] (gdp ~ gdp(t-1))", "A1[0,1] (gdp ~ prices(t-1))"]
    assert listed(fit)["Covariances"] == ["Sigma[0,1] (gdp ~~ prices)"]
    frame = fit.to_frame()
    assert list(frame.index) == list(fit.estimates())
    assert frame.set_index("term").estimate["gdp ~ prices(t-1)"] == pytest.approx(0.7, abs=0.1)


def test_tracks_and_plots_have_the_names_from_a_file(table, tmp_path):
    table.to_csv(tmp_path / "data.csv", index=False)
    fit = gs.fit(gs.models.var(2), tmp_path / "data.csv")
    for track in fit.smooth(), fit.innovations(), fit.forecast(2):
        assert list(track.to_frame()["mean"]) == ["y[0]", "y[1]"]
        assert track.to_frame(0.9, named=True)["upper", "prices"].equals(track.to_frame(0.9)["upper", "y[1]"])
    assert gs.plots.series(fit, nodes="prices").axes[0].get_ylabel() == "prices"
    assert gs.plots.estimates(fit).axes[0].get_yticklabels()[1].get_text() == "gdp ~ prices(t-1)"
    gs.plots.plt.close("all")


def test_a_column_with_the_name_of_a_hidden_node_does_not_replace_it(table):
    fit = gs.fit(gs.models.dynamic_factor(2), table.rename(columns={"gdp": "factor"}))
    assert list(fit.smooth().to_frame(named=True)["mean"]) == ["factor", "factor (y[0])", "prices"]
    assert listed(fit)["Loadings"][1] == "loadings[1,0] (factor =~ prices)"


def test_unnamed_columns_add_nothing_to_the_table(table):
    fit = gs.fit(gs.models.var(2), pd.DataFrame(table.to_numpy()))
    assert "term" not in fit.to_frame()
    assert listed(fit)["Autoregression"][1] == "A1[0,1] (y[0] ~ y[1](t-1))"


def test_an_arma_has_the_sections_of_its_field(table):
    fit = gs.fit(gs.models.arma(1, 2, mean=True, inputs="prices"), table)
    assert listed(fit) == {
        "Autoregression": ["ar1"],
        "Moving average": ["ma1", "ma2"],
        "Regressions": ["y~prices"],
        "Variances": ["sigma2"],
        "Intercepts": ["mean"],
    }


def test_a_product_of_coefficients_is_not_listed():
    a, b, step = gs.Param("a"), gs.Param("b"), gs.Network()
    step.add_node("e", hidden=True)
    step.add_node("y", parents={"e": 1}, noise=0)
    lags = {("e", "y", 5): a * b, ("e", "y", 1): a, ("e", "y", 4): b, ("y", "y", 1): 1}
    series = gs.Series(step, lags, {"y": "diffuse", "e": "stationary"})
    fit = gs.fit(series, np.random.default_rng(0).normal(size=60).cumsum())
    assert listed(fit) == {"Moving average": ["a (y ~ e(t-1))", "b (y ~ e(t-4))"], "Variances": ["e~~e"]}


def test_a_seasonal_arima_lists_each_coefficient_once():
    series = gs.models.arima((2, 1, 1), (1, 0, 1, 2), mean=True)
    fit = gs.fit(series, np.random.default_rng(0).normal(size=80).cumsum(), starts=1)
    assert {section: sorted(names) for section, names in listed(fit).items()} == {
        "Autoregression": ["ar1", "ar2", "sar1"],
        "Moving average": ["ma1", "sma1"],
        "Variances": ["sigma2"],
        "Intercepts": ["drift"],
    }
    assert fit.diagnostics().model_df == 5


def test_the_parameters_of_a_cycle_are_no_autoregression(table):
    fit = gs.fit(gs.models.structural(False, 4, harmonics=1, cycle=True), table["gdp"][:60], starts=1)
    assert listed(fit) == {
        "Transitions": ["damping (in cycle ~ cycle(t-1))", "frequency (in cycle ~ cycle(t-1))"],
        "Variances": ["level~~level", "seasonal~~seasonal", "cycle~~cycle", "y~~y"],
    }
