"""Empty rows before a series' first value, which carry no information."""

import autograd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from series_oracle import RandomSeries

import gbn_sym as gs

DIFFUSE_AR = gs.models.arma(1, mean=True, initial="diffuse")
Y = 5 + gs.models.arma(1).at({"ar1": 0.6, "sigma2": 1}).sample(80, 0)["y"][:, 0]


def padded(values, before, after=0):
    widths = [(before, after)] + [(0, 0)] * (np.ndim(values) - 1)
    return np.pad(values, widths, constant_values=np.nan)


def joined(arrays):
    return np.concatenate([arrays["x"], arrays["y"]], axis=1)


@pytest.mark.parametrize(("before", "after"), [(1, 0), (10, 3), (3000, 0)])
def test_a_diffuse_autoregression_is_least_squares_however_many_rows_are_empty(before, after):
    (slope, _), (squares,), *_ = np.linalg.lstsq(np.vander(Y[:-1], 2), Y[1:])
    fit = gs.fit(DIFFUSE_AR, padded(Y, before, after))
    assert fit.converged and not fit.notes
    assert fit.params["ar1"] == pytest.approx(slope, abs=1e-6)
    assert fit.loglik == pytest.approx(-(80 * np.log(2 * np.pi) + 79 * np.log(squares / 79) + 79) / 2)
    assert len(fit.filter().index) == len(fit.innovations().index) == before + 80 + after
    assert list(fit.forecast(1).index) == [before + 80 + after]


@pytest.mark.parametrize("initial", ["diffuse", "stationary"])
def test_the_search_does_not_see_empty_rows(initial):
    series = gs.models.arma(2, 1, initial=initial)
    plain, fit = gs.fit(series, Y - 5), gs.fit(series, padded(Y - 5, 5, 3000))
    assert (fit.history, fit.bic, fit.missing_cells) == (plain.history, plain.bic, 3005)


def test_a_lagged_input_is_read_from_rows_without_a_value():
    step = gs.Network()
    step.add_input("u")
    step.add_node("x", noise=1, hidden=True)
    step.add_node("y", parents={"x": 1}, noise=1)
    lags, u = {("x", "x", 1): 0.5}, Y[:11]
    law = gs.Series(step, lags | {("u", "y", 1): 2}, {"x": "diffuse"}).at()
    expected = gs.Series(step, lags, {"x": "diffuse"}).at().loglik({"y": Y[20:30] - 2 * u[:-1], "u": u[1:]})
    assert law.loglik({"y": padded(Y[20:30], 1), "u": u}) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(6))
def test_a_panel_with_inputs_and_varying_values_is_its_trimmed_series(seed):
    case = RandomSeries(seed, "diffuse")
    each, leads = [case.data(k, 20, 0) for k in range(3)], [4, 0, 9]
    parts = [{name: padded(values, lead) for name, values in data.items()} for data, lead in zip(each, leads)]
    parts.append({name: np.full_like(values[:3], np.nan) for name, values in each[0].items()})
    panel = {name: np.concatenate([part[name] for part in parts]) for name in each[0]}
    panel["id"] = np.arange(4).repeat([len(part["y"]) for part in parts])
    has_values = ~np.isnan(panel["y"][:, 0])
    logliks, means, variances = zip(*(case.posterior(case.values, data) for data in each))
    law = case.series.at(case.values)
    assert law.loglik(panel, by="id") == pytest.approx(sum(logliks), rel=1e-8)
    track = law.smooth(panel, by="id")
    finite = np.isfinite(np.concatenate(variances))
    assert_allclose(joined(track.mean)[has_values][finite], np.concatenate(means)[finite], atol=1e-6)
    assert_allclose(joined(track.variance)[has_values], np.concatenate(variances), rtol=1e-6, atol=1e-6)
    assert np.isnan(track.mean["x"][~has_values]).all()
    slope = autograd.grad(lambda a: case.series.at(case.values | {"a": a}).loglik(panel, by="id"))(0.1)
    ends = [sum(case.posterior(case.values | {"a": 0.1 + t}, data)[0] for data in each) for t in (1e-5, -1e-5)]
    assert slope == pytest.approx((ends[0] - ends[1]) / 2e-5, rel=1e-4)


def test_the_smoother_carries_the_series_back_and_the_filter_knows_nothing():
    a, before = 0.8, 2000
    law = gs.models.arma(1, initial="diffuse").at({"ar1": a, "sigma2": 1})
    smoothed, back = law.smooth(padded(Y, before)), np.arange(40, 0, -1)
    assert_allclose(smoothed.mean["y"][before - 40 : before, 0], Y[0] / a**back)
    assert_allclose(smoothed.variance["y"][before - 40 : before, 0], (a ** (-2.0 * back) - 1) / (1 - a**2))
    assert (smoothed.variance["y"][: before - 40] > 1e8).all()
    assert np.isinf(law.filter(padded(Y, before)).variance["y"][:before]).all()


@pytest.mark.parametrize("other", ["stationary", 3.0])
def test_only_the_diffuse_part_of_a_mixed_start_waits(other):
    step = gs.Network()
    step.add_node("x", noise=0.5, hidden=True)
    step.add_node("z", noise=1, hidden=True)
    step.add_node("y", parents={"x": 1, "z": 1}, noise=0.2)
    law = gs.Series(step, {("x", "x", 1): 0.9, ("z", "z", 1): 0.6}, {"x": "diffuse", "z": other}).at()
    times = np.arange(12)
    x, z = (np.tril(a ** np.subtract.outer(times, times).clip(0)) for a in (0.9, 0.6))
    noises = np.r_[1 / (1 - 0.6**2) if other == "stationary" else other, np.ones(11)]
    cov = (0.5 * x @ x.T + z * noises @ z.T + 0.2 * np.eye(12))[3:, 3:]
    loading, y, precision = 0.9 ** times[:9], Y[:9], np.linalg.inv(cov)
    strength = loading @ precision @ loading
    squares = y @ precision @ y - (loading @ precision @ y) ** 2 / strength
    expected = -(np.linalg.slogdet(2 * np.pi * cov)[1] + np.log(strength) + squares) / 2
    assert law.loglik(padded(y, 3)) == pytest.approx(expected)
    assert_allclose(law.filter(padded(y, 3)).variance["z"][:3, 0], (z * noises @ z.T).diagonal()[:3])


def test_unconnected_columns_start_each_at_its_first_value():
    step = gs.Network()
    step.add_node("a")
    step.add_node("b")
    series = gs.Series(step, {("a", "a", 1): gs.Param("p"), ("b", "b", 1): gs.Param("q")}, "diffuse")
    late = Y[20:] - 5
    fit = gs.fit(series, pd.DataFrame({"a": Y[::-1], "b": padded(late, 20)}))
    assert fit.params["q"] == pytest.approx(late[1:] @ late[:-1] / (late[:-1] @ late[:-1]), abs=1e-6)
    assert not fit.notes


def test_gaps_that_prolong_the_start_get_a_note():
    data = np.column_stack([Y, Y[::-1]]) - 5
    series = gs.models.var(2, initial="diffuse")
    assert not gs.fit(series, padded(data, 4)).notes
    data[:5, 1] = np.nan
    assert any("settle the diffuse start" in note for note in gs.fit(series, data, max_iterations=3).notes)


def test_a_note_when_the_parameters_are_too_many():
    (note,) = [note for note in gs.fit(gs.models.arma(2, mean=True), Y[:9]).notes if "too short" in note]
    assert "4 parameters: it has 9 values" in note
    assert not gs.fit(gs.models.arma(2, mean=True), Y).notes
