"""Holidays, spacings and other libraries' tables as the data of a series."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gbn_sym as gs

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
DAYS = pd.bdate_range("2024-01-01", periods=60)
HOLIDAYS = DAYS[[11, 34]]
DAILY = pd.Series(RNG.normal(size=60) + 3 * DAYS.day_of_week.to_numpy(), DAYS, name="y")
GAPS = RNG.uniform(0.2, 2, 60)
UNEVEN = pd.DataFrame({"id": np.repeat(["a", "b"], 30), "time": GAPS.cumsum(), "y": RNG.normal(size=60)})


def ones(series):
    return series.at(dict.fromkeys(series.params, 1))


def hidden_state(dim, lags, initial):
    step = gs.Network()
    step.add_node("x", dim, noise=1, hidden=True)
    step.add_node("y", parents={"x": np.eye(1, dim)}, noise=1)
    return gs.Series(step, {("x", "x", lag): edge for lag, edge in lags.items()}, initial).at()


def random_walk(initial="diffuse", name="dt"):
    dt, step = gs.Param(name), gs.Network()
    step.add_node("x", noise=gs.Covariance("q") * dt, hidden=True)
    step.add_node("y", parents={"x": 1}, noise=1)
    return gs.Series(step, {("x", "x", 1): 1}, initial, varying=dt).at({"q": 0.5})


def rotation(period):
    cos, sin = np.cos(2 * np.pi / period), np.sin(2 * np.pi / period)
    return [[cos, sin], [-sin, cos]]


@pytest.mark.parametrize(
    "law",
    [
        ones(gs.models.structural(trend=False, period=5)),
        hidden_state(2, {1: rotation(5)}, "diffuse"),
        hidden_state(1, {1: 0.2, 5: 0.5}, "stationary"),
    ],
)
def test_holidays_are_missing_steps_of_a_weekly_season(law):
    expected = law.loglik(DAILY.mask(DAYS.isin(HOLIDAYS)).to_numpy())
    dropped = DAILY.drop(HOLIDAYS)
    for data in dropped, dropped.asfreq(pd.offsets.CustomBusinessDay(holidays=list(HOLIDAYS))), dropped.to_period("D"):
        with pytest.warns(UserWarning, match="skips 2 working days"):
            assert law.loglik(data) == pytest.approx(expected)
            assert law.smooth(data).index.equals(data.index)


@pytest.mark.parametrize("law", [ones(gs.models.structural()), hidden_state(2, {1: rotation(21)}, "diffuse")])
def test_holidays_are_no_steps_of_other_models(law):
    dropped = DAILY.drop(HOLIDAYS)
    assert law.loglik(dropped) == law.loglik(dropped.to_numpy())


def test_holidays_that_would_need_inputs_get_a_warning():
    law = ones(gs.models.structural(trend=False, period=5, inputs="u"))
    table = DAILY.to_frame().assign(u=GAPS)
    with pytest.warns(UserWarning, match="shifts the model's weekly season"):
        law.loglik(table.drop(HOLIDAYS))
    with pytest.warns(UserWarning, match="no row for 2024-02-16"):
        law.forecast(table[:34].reset_index(), 3, table[35:38][["u"]])


@pytest.mark.parametrize("initial", ["diffuse", {"x": 4.0}])
def test_differences_of_the_time_column_are_the_spacing(initial):
    law = random_walk(initial)
    expected = sum(law.loglik({"y": UNEVEN.y[k : k + 30].to_numpy(), "dt": GAPS[k : k + 30]}) for k in (0, 30))
    table = UNEVEN.assign(dt=UNEVEN.groupby("id").time.diff())
    assert law.loglik(table.sample(frac=1, random_state=0), by="id", time="time") == pytest.approx(expected)
    with pytest.raises(gs.DataError, match="row 5 of 'dt' is missing"):
        law.loglik(table.assign(dt=table.dt.mask(table.index == 4)), by="id")


def test_a_first_spacing_that_is_used_must_be_given():
    table = UNEVEN.assign(dt=UNEVEN.time.diff())
    with pytest.raises(gs.DataError, match="row 1 of 'dt' is missing"):
        random_walk({}).loglik(table)
    with pytest.raises(gs.DataError, match="row 1 of 'dt' is missing"):
        random_walk().sample(60, 0, table[["dt"]])


@pytest.mark.parametrize("by", [None, "id"])
def test_a_spacing_that_contradicts_the_times_gets_a_warning(by):
    law = random_walk(name="h")
    law.loglik(UNEVEN.assign(h=60 * GAPS.round(2)), by=by)
    with pytest.warns(UserWarning, match="time to the next row"):
        law.loglik(UNEVEN.assign(h=np.roll(GAPS, -1)), by=by)
    with pytest.warns(UserWarning, match="out of proportion .* at row 8"):
        law.loglik(UNEVEN.assign(h=GAPS + (np.arange(60) == 7)), by=by)


def test_a_spacing_on_regular_dates():
    months = pd.date_range("2020-01", periods=60, freq="MS")
    table = UNEVEN[["y"]].set_index(months)
    for dt in 1, months.days_in_month, months.diff().days:
        random_walk().loglik(table.assign(dt=dt))
    with pytest.warns(UserWarning, match="out of proportion"):
        random_walk().loglik(table.assign(dt=GAPS))


def test_the_law_of_a_fit_takes_the_table_that_was_fitted(tmp_path):
    table = UNEVEN.assign(time=np.tile(np.arange(30), 2)).rename(columns={"time": "visit"})[::-1]
    fit = gs.fit(gs.models.arma(1), table, by="id", time="visit", mean="free")
    table.to_csv(tmp_path / "long.csv", index=False)
    for data in table, tmp_path / "long.csv", table.to_dict("list"):
        assert pickle.loads(pickle.dumps(fit.law)).loglik(data) == pytest.approx(fit.loglik)
    assert_allclose(fit.law.predict(table).mean["y"][:, 0], table.y)
    wide = pd.DataFrame(UNEVEN.y.to_numpy().reshape(2, 30), columns=[f"y{t}" for t in range(1, 31)])
    assert fit.law.loglik(wide, per_row=True).sum() == pytest.approx(fit.loglik)
    assert isinstance(fit.law, gs.NumericLaw)
    with pytest.raises(gs.ModelError, match="per_row"):
        fit.law.loglik(table, per_row=True)


def test_columns_y1_and_y2_of_a_fitted_table_are_not_steps():
    table = pd.DataFrame({"y1": UNEVEN.y, "y2": GAPS})
    fit = gs.fit(gs.models.var(2), table)
    assert fit.law.loglik(table) == pytest.approx(fit.loglik)


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.Table.from_pandas, lambda frame: xr.Dataset.from_dataframe(frame.set_index("date"))]
)
def test_tables_of_other_libraries(convert):
    dates = pd.date_range("2020-01", periods=60, freq="MS")
    frame = pd.DataFrame({"u": GAPS, "date": dates, "y": UNEVEN.y})
    series = gs.models.arma(1, inputs="u")
    past, ahead = frame[:57], frame[57:].drop(columns="y").reset_index(drop=True)
    expected, fit = gs.fit(series, past), gs.fit(series, convert(past))
    assert fit.loglik == fit.law.loglik(convert(past)) == pytest.approx(expected.loglik)
    track = fit.forecast(3, convert(ahead))
    assert list(track.index) == list(dates[57:])
    assert_allclose(track.mean["y"], expected.forecast(3, ahead).mean["y"])
    law = series.at(fit.params)
    assert list(law.smooth(convert(past)).index) == list(dates[:57])
    assert_allclose(law.sample(3, 0, convert(ahead))["y"], law.sample(3, 0, GAPS[57:])["y"])
    assert gs.fisher(series, fit.params, steps=3, inputs=convert(ahead)).matrix.shape == (3, 3)


def test_a_panel_in_one_labelled_array():
    law = hidden_state(1, {1: 0.5}, "stationary")
    array = xr.DataArray(UNEVEN.y.to_numpy().reshape(2, 30).T, {"time": range(30), "id": ["a", "b"]})
    assert law.loglik(array, by="id") == pytest.approx(law.loglik(UNEVEN[["id", "y"]], by="id"))


def test_differences_of_dates_are_read_in_days():
    days = RNG.integers(1, 9, 60)
    table = UNEVEN[["y"]].assign(date=pd.Timestamp("2024") + pd.to_timedelta(days.cumsum(), "D"))
    with pytest.warns(UserWarning, match="read in days"):
        found = random_walk().loglik(table.assign(dt=table.date.diff()))
    assert found == pytest.approx(random_walk().loglik({"y": table.y.to_numpy(), "dt": days}))


def test_labelled_columns_are_read_by_name():
    law, values = gs.models.var(2).at({"A1": [[0.5, 0.3], [0, 0]], "Sigma": np.eye(2)}), RNG.normal(size=(9, 2))
    swapped = pd.DataFrame(values[:, ::-1], columns=["y[1]", "y[0]"])
    array = xr.DataArray(swapped.to_numpy(), {"column": list(swapped)}, ("row", "column"))
    for data in array, pl.from_pandas(swapped), {"y": swapped}, {"y": array}:
        assert law.loglik(data) == pytest.approx(law.loglik(values))


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M %z", "%d %b %Y %I:%M %p %z"])
def test_offsets_that_change_are_read_without_touching_the_warnings_filters(form, monkeypatch):
    times = pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Berlin")
    parse, seen = pd.to_datetime, []

    def watched(*args, **options):
        seen.append(warnings.filters)
        return parse(*args, **options)

    monkeypatch.setattr(pd, "to_datetime", watched)
    track = hidden_state(1, {1: 0.5}, "stationary").filter(pd.DataFrame({"date": times.strftime(form), "y": GAPS}))
    assert list(track.index) == list(times)
    assert seen and all(filters is warnings.filters for filters in seen)


@pytest.mark.parametrize("form", ["parquet", "csv", "text", "objects"])
@pytest.mark.parametrize("hours", [[24, 72], [0.25, 5, 30, 48]])
def test_durations_are_read_alike_in_every_form(form, hours, tmp_path):
    hours = np.random.default_rng(1).choice(hours, 60)
    table = UNEVEN[["y"]].assign(time=pd.Timestamp("2024") + pd.to_timedelta(hours.cumsum(), "h"))
    table["dt"] = table.time.diff()
    table.to_parquet(tmp_path / "parquet")
    table.to_csv(tmp_path / "csv", index=False)
    in_memory = {
        "text": pd.read_csv(tmp_path / "csv"),
        "objects": {"y": table.y.tolist(), "dt": [None, *(each.to_pytimedelta() for each in table.dt[1:])]},
    }
    with pytest.warns(UserWarning, match="read in days"):
        found = random_walk().loglik(in_memory.get(form, tmp_path / form))
    assert found == pytest.approx(random_walk().loglik({"y": table.y.to_numpy(), "dt": hours / 24}))


def test_durations_that_cannot_be_read_are_refused(tmp_path):
    (tmp_path / "mixed.csv").write_text("y,dt\n0.3,\n1.4,1 days\n0.2,2\n0.9,3 days\n")
    with pytest.raises(gs.DataError, match="row 4 of 'dt' holds '2', not a duration"):
        random_walk().loglik(tmp_path / "mixed.csv")
    pd.DataFrame({"y": pd.to_timedelta([1, 3, 3, 1], "D")}).to_parquet(tmp_path / "observed.parquet")
    with pytest.raises(gs.DataError, match="'y' are of type timedelta"):
        hidden_state(1, {1: 0.5}, "stationary").loglik(tmp_path / "observed.parquet")


@pytest.mark.parametrize("kind", [gs.Param, gs.Covariance])
def test_a_negative_spacing_is_accepted_only_where_it_is_unused(kind):
    dt, step = kind("dt"), gs.Network()
    step.add_node("y", noise=gs.Covariance("q") * dt)
    series = gs.Series(step, {("y", "y", 1): 1}, "diffuse", varying=dt)
    table = pd.DataFrame({"id": np.arange(60) // 6, "time": np.tile([0, 1, 3, 4, 8, 30], 10), "y": UNEVEN.y})
    changes = table.groupby("id").diff()
    fit = gs.fit(series, table.assign(dt=table.time.diff()), by="id")
    assert fit.params["q"] == pytest.approx((changes.y**2 / changes.time).mean(), rel=1e-4)
    for rows in [7], range(7, 60):
        spacing = np.ones(60)
        spacing[rows] = -500
        with pytest.raises(gs.GbnError, match=r"row 8, where 'dt' is -500|row 8 of 'dt'"):
            gs.fit(series, {"y": table.y.to_numpy(), "dt": spacing})


@pytest.mark.parametrize(("zone", "hour"), [("America/New_York", 16), ("Europe/London", 0), ("Australia/Sydney", 10)])
def test_working_days_in_utc_keep_their_season_across_daylight_saving(zone, hour):
    law = ones(gs.models.structural(trend=False, period=5))
    local = (pd.bdate_range("2024-02-05", periods=60) + pd.Timedelta(hours=hour)).tz_localize(zone)
    is_holiday = DAYS.isin(HOLIDAYS)
    expected = law.loglik(DAILY.mask(is_holiday).to_numpy())
    for times in local.tz_convert("UTC"), local.tz_convert(None):
        data = DAILY.set_axis(times)[~is_holiday]
        with pytest.warns(UserWarning, match="skips 2 working days"):
            assert law.loglik(data) == pytest.approx(expected)
            assert law.forecast(data[:-6], 6).index.equals(times[-6:])


def test_a_lag_of_a_week_among_shorter_ones_gets_a_warning():
    law = gs.models.arma(5).at({f"ar{lag}": 0.1 for lag in range(1, 6)} | {"sigma2": 1})
    dropped = DAILY.drop(HOLIDAYS)
    with pytest.warns(UserWarning, match="skips 2 working days.* lag 5 "):
        assert law.loglik(dropped) == law.loglik(dropped.to_numpy())
    law.loglik(DAILY)
