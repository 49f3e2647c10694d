"""A series on the command line and in figures."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import gbn_sym as gs

RNG = np.random.default_rng(0)
Y = lfilter([1], [1, -0.6], RNG.normal(size=60))
U = RNG.normal(size=60)
CONDITIONAL = "builtin:arma(1,initial=none)"  # whose maximum is the least-squares line


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"date": pd.date_range("2000", periods=60, freq="MS"), "flow": Y}).to_csv("long.csv", index=False)
    panel = pd.DataFrame({"firm": ["a", "b"] * 30, "when": np.arange(60) // 2, "y": Y, "u": U})
    panel[::-1].to_csv("panel.csv", index=False)
    (tmp_path / "ahead.csv").write_text("u\n1\n-2\n")
    gs.models.arma(0, inputs="u").save("line.json")
    gs.models.structural(False).save("level.json")


def test_fit_and_forecast(cli):
    status, output, _ = cli("fit", CONDITIONAL, "long.csv", "--forecast", 2, "--json")
    result = json.loads(output)
    slope = Y[1:] @ Y[:-1] / (Y[:-1] @ Y[:-1])
    variance = np.mean((Y - slope * np.r_[0, Y[:-1]]) ** 2)
    assert_allclose([row["estimate"] for row in result["parameters"]], [slope, variance], rtol=1e-4)
    (flow,) = result["forecast"]["variables"]
    assert (status, flow["name"], result["forecast"]["index"]) == (0, "flow", {"date": ["2005-01-01", "2005-02-01"]})
    assert_allclose(flow["mean"], Y[-1] * slope ** np.array([1, 2]), rtol=1e-4)
    assert_allclose(flow["se"], np.sqrt(variance * np.array([1, 1 + slope**2])), rtol=1e-4)
    assert "flow      2005-02-01" in cli("fit", CONDITIONAL, "long.csv", "--forecast", 2)[1]


def test_a_panel_with_inputs(cli):
    options = "--by", "firm", "--time", "when", "--forecast", 2, "--inputs", "ahead.csv", "--json"
    forecast = json.loads(cli("fit", "line.json", "panel.csv", *options)[1])["forecast"]
    assert forecast["index"] == {"firm": ["b", "b", "a", "a"], "when": [30, 31, 30, 31]}
    assert_allclose(forecast["variables"][0]["mean"], U @ Y / (U @ U) * np.array([1, -2, 1, -2]), rtol=1e-4)


def test_analyze_chooses_a_length_and_writes_a_report(cli, tmp_path):
    status, output, _ = cli("analyze", "level.json", "long.csv", "--forecast", 3, "--report", "r.html")
    assert (
        status == 0 and "the first 4 steps" in output and "Proved: the parameters are globally identifiable" in output
    )
    page = (tmp_path / "r.html").read_text()
    assert "The data and the smoothed states" in page and "2005-03-01" in page
    result = json.loads(cli("analyze", "builtin:arma(1,1)", "--steps", 2, "--json")[1])
    assert (result["steps"], result["identifiability"]["verdict"]) == (2, "not identifiable")
    assert "y1 is independent of y3 given y2" in cli("analyze", "builtin:arma(1)")[1]


def test_prove_check_and_query_with_a_length(cli):
    assert cli("prove", "level.json", "--steps", 3, "--save", "c.json")[1].startswith("Proved: the parameters are loc")
    assert cli("check", "c.json", "--model", "level.json", "--steps", 3)[0] == 0
    assert cli("check", "c.json", "--model", "level.json", "--steps", 4)[0] == 1
    options = "--given", "y1=2", "--steps", 3, "--set", "ar1=0.5", "sigma2=1", "--json"
    assert_allclose(json.loads(cli("query", "builtin:arma(1)", "y3", *options)[1])["mean"], [0.5])


def test_samples_carry_their_inputs(cli):
    net = gs.Network()
    net.add_input("u")
    net.add_node("y", parents=["u"], noise=gs.Covariance("sigma2"))
    net.save("net.json")
    for model in "line.json", "net.json":
        drawn = json.loads(cli("sample", model, "--inputs", "ahead.csv", "--set", "y~u=3", "sigma2=1e-12", "--json")[1])
        assert_allclose(pd.DataFrame(drawn["rows"], columns=drawn["names"])[["u", "y"]], [[1, 3], [-2, -6]], atol=1e-4)
        assert "--inputs FILE" in cli("sample", model, "--set", "y~u=3", "sigma2=1")[2]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit builtin:chain long.csv", "gs.Series"),
        ("fit builtin:chain long.csv --by firm", "--by applies to a series"),
        ("prove builtin:chain --steps 3", "--steps applies to a series"),
        ("analyze level.json --forecast 3", "there is no DATA"),
        ("fit level.json long.csv --n 60", "one row for each step"),
        ("fit level.json long.csv --forecast 0", "at least 1"),
        ("fit level.json long.csv --inputs ahead.csv", "goes with --forecast"),
        ("fit line.json panel.csv --by firm --forecast 2", "--inputs"),
        ("fit line.json panel.csv --time when", "--by"),
        ("prove level.json", "--steps N"),
        ("query level.json y1", "--steps N"),
        ("fit builtin:arma long.csv", "missing a required argument: 'p'"),
    ],
)
def test_refusals(cli, command, message):
    status, _, notes = cli(*command.split())
    assert status == 2 and message in notes


def test_the_figure_shows_one_series_in_time_order():
    fit = gs.fit(gs.models.structural(False), "panel.csv", by="firm", time="when", observed="y")
    data, level = gs.plots.series(fit, 2, member="a", level=0.5).axes
    lines = {line.get_label(): line.get_xydata() for line in data.lines}
    assert_allclose(lines["data"], np.c_[range(30), Y[::2]])
    frame = fit.forecast(2).to_frame(0.5).loc["a"]
    assert_allclose(lines["forecast"], np.c_[[30, 31], frame["mean", "y"]])
    assert_allclose(data.collections[-1].get_paths()[0].vertices[:, 1].max(), frame["upper", "y"].max())
    assert_allclose(level.lines[0].get_ydata(), fit.smooth().to_frame().loc["a"].sort_index()["mean", "level"])
    for call, message in [
        (lambda: gs.plots.series(fit, member="c"), "no series 'c'"),
        (lambda: gs.plots.series(fit, nodes="levl"), "did you mean 'level'"),
        (lambda: gs.plots.series(gs.models.arma(1)), "the fit of a gs.Series"),
        (lambda: gs.plots.spectrum(fit), "fit.fisher"),
    ]:
        with pytest.raises(gs.ModelError, match=message):
            call()
    gs.plots.plt.close("all")
