"""Long tables as the steps of a series: their order, their gaps, and the times that follow."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gbn_sym as gs
from gbn_sym._core.data.track import track_of
from gbn_sym._io.time.histories import read_future, read_history

pytestmark = pytest.mark.filterwarnings("error")

AR = gs.models.arma(1)
VAR = gs.models.var(2)
REGRESSION = gs.models.arma(1, inputs="u")
Y = np.random.default_rng(0).normal(size=40).round(4)
MONTHS = pd.date_range("1998-10", periods=40, freq="MS")


def read(data, series=AR, **options):
    return read_history(series._recurrence, data, **options)


def ahead(history, steps=2, inputs=None, series=AR):
    return read_future(series._recurrence, history, steps, inputs)


def varying(param, noise=None):
    step = gs.Network()
    step.add_node("x", param.columns, hidden=True, noise=noise)
    step.add_node("y", param.rows, {"x": 1 if noise is param else param})
    return gs.Series(step, {("x", "x", 1): 1}, "diffuse", varying=param)


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "d.csv").write_bytes(text.encode())
        return tmp_path / "d.csv"

    return write


@pytest.mark.parametrize(
    "data",
    [Y, list(Y), Y[:, None], {"y": Y}, pd.Series(Y), pd.DataFrame({"Y ": Y, "z": -Y}), pd.DataFrame({"flow": Y})],
)
def test_every_form_gives_the_same_rows(data):
    history = read(data)
    assert_array_equal(history.observed, Y[:, None])
    assert (history.lengths, list(ahead(history).index)) == ([40], [40, 41])


def test_arrays_need_no_pandas():
    script = "import sys, gbn_sym as gs; from gbn_sym._io.time.histories import *; r = gs.models.arma(1)._recurrence\n"
    script += "read_future(r, read_history(r, [1, 2, 4]), 2); assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_numeric_columns_are_taken_in_order_only_where_nothing_else_is_possible(file):
    frame = pd.DataFrame({"year": range(1900, 1940), "gdp": Y, "region": "north", "cons": -Y})
    for data in frame, file(frame.to_csv()):
        history = read(data, VAR)
        assert_array_equal(history.observed, np.c_[Y, -Y])
        assert history.notes == ["y[0] is column 'gdp', y[1] is column 'cons'"] and history.index[0] == 1900
    assert_array_equal(read(pd.DataFrame({"y[1]": Y, "y[0]": -Y}), VAR).observed, np.c_[-Y, Y])
    for wrong in frame.assign(inv=1.0), frame.rename(columns={"gdp": "y[1]"}):
        with pytest.raises(gs.DataError, match=r"no column 'y\[0\]'"):
            read(wrong, VAR)


@pytest.mark.parametrize(
    ("data", "series", "message"),
    [
        (np.ones((2, 40)), VAR, r"shape \(steps, 2\)"),
        (Y, VAR, r"shape \(steps, 2\)"),
        ([Y, Y], AR, "a panel is one long table"),
        (Y, REGRESSION, "needs 'y', 'u'"),
        ({"y": Y, "u": Y[1:]}, REGRESSION, "differ in length"),
        ({"y": Y[:3], "u": [1, None, 2]}, REGRESSION, "row 2 of 'u' is missing"),
        ({"y": pd.Series(Y), "u": pd.Series(Y, MONTHS)}, REGRESSION, "different row labels"),
        ([1, np.inf], AR, "row 2 of 'y' is infinite"),
        ([1, 2j], AR, "row 2 of 'y' is complex"),
        ([np.nan], AR, "every observed cell is missing"),
        ([], AR, "no rows"),
        (None, AR, "not NoneType"),
        (pd.concat([pd.Series(Y), pd.Series(Y)]), AR, "row 1 and row 41 have the same time.*by="),
        (pd.DataFrame({"t": [1, 1, 2, 2], "y": Y[:4]}), AR, "same time, 1 in column 't'.*by="),
        (pd.Series(Y[:4], MONTHS[[0, 2, 1, 3]]), AR, "goes back from 1998-12-01 to 1998-11-01 at row 3"),
        (pd.Series(Y)[::-1], AR, "goes back"),
        (pd.Series(Y[:2], pd.MultiIndex.from_tuples([("a", 1), ("b", 1)])), AR, "by="),
        (pd.DataFrame({"year": [1990, 1991, 1992, 19930], "y": Y[:4]}), AR, "skips 17,937 steps"),
        (pd.DataFrame({"y": Y, "u": Y}, MONTHS).drop(MONTHS[3]), REGRESSION, "skips 1 step,.*add the rows"),
        (pd.DataFrame({"date": ["2020-01-31", "2020-02-30"], "y": Y[:2]}), AR, "row 2 has '2020-02-30'"),
        (pd.DataFrame({"date": ["2020-01-31", None], "y": Y[:2]}), AR, "row 2 has no time"),
        (pd.DataFrame({"date": ["01/02/2020", "01/01/2020"], "y": Y[:2]}), AR, "the day or the month"),
    ],
)
def test_refusals(data, series, message):
    with pytest.raises(gs.DataError, match=message):
        read(data, series)


@pytest.mark.parametrize(
    "frame",
    [pd.DataFrame({"y": [*Y, Y.mean()]}, [*(f"s{k}" for k in range(40)), "Mean"]), pd.DataFrame({"y": [*Y, Y.sum()]})],
)
def test_what_looks_like_a_footer_is_read_from_memory_with_one_warning(frame):
    with pytest.warns(UserWarning, match="row 41 looks like") as caught:
        assert read(frame).lengths == [41]
    assert len(caught) == 1


@pytest.mark.parametrize("frequency", ["D", "W", "MS", "ME", "BME", "QS", "QE", "YS", "YE", "h", "15min", "2D"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_skipped_dates_are_missing_steps_and_the_dates_go_on(frequency, zone):
    dates = pd.date_range("1980-03-20", periods=42, freq=frequency, tz=zone)
    with pytest.warns(UserWarning, match="skips 3 steps"):
        history = read(pd.Series(Y, dates[:40]).drop(dates[[4, 5, 20]]))
    assert_array_equal(history.observed[:, 0], np.where(np.isin(range(40), [4, 5, 20]), np.nan, Y))
    assert list(history.index) == list(dates[:40]) and list(ahead(history).index) == list(dates[40:])
    track = track_of(history, {"y": history.observed}, {"y": history.observed[:, :, None]})
    assert_array_equal(track.mean["y"][:, 0], np.delete(Y, [4, 5, 20]))


@pytest.mark.parametrize(
    ("times", "following"),
    [
        ({"date": MONTHS.strftime(form)}, "2002-02-01")
        for form in ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%b %Y", "%b-%y", "%d %B %Y", "%Y%m%d"]
    ]
    + [({"period": MONTHS.strftime(form)}, "2002-02") for form in ["%Y-%m", "%YM%m", "%Y%m", "%Y.%m", "%m/%Y"]]
    + [
        ({"year": MONTHS.year, "month": MONTHS.month}, "2002-02"),
        ({"Year": MONTHS.year, "Month": MONTHS.month_name()}, "2002-02"),
        ({"year": 1960 + np.arange(40) // 4, "quarter": 1 + np.arange(40) % 4}, "1970Q1"),
        ({"": pd.period_range("1960Q1", periods=40, freq="Q").astype(str)}, "1970Q1"),
        ({"time": (1960 + np.arange(40) / 12).round(3)}, "1963.33"),
        ({"date": pd.date_range("1950", periods=40, freq="YS").strftime("%d.%m.%y")}, "1990-01-01"),
        ({"t": range(40), "born": "1980-01-02", "note": "May 2001 report"}, "40"),
        ({"note": "May 2001 report"}, "40"),
        ({"date": ["2024-03-01"] * 24 + ["2024-03-02"] * 16, "hour": np.arange(40) % 24}, "2024-03-02 16:00"),
        ({"year": 2024, "month": 3, "day": 1 + np.arange(40) // 24, "hour": np.arange(40) % 24}, "2024-03-02 16:00"),
        ({"year": [2020] * 20 + [2021] * 20, "week": [*range(34, 54), *range(1, 21)]}, "74"),
        ({"year": 2024, "day": range(1, 41)}, "2024-02-10"),
        ({"t": range(0, 200, 5)}, "200"),
        ({"date": pd.bdate_range("2024-01-01", periods=41).delete(10).strftime("%F")}, "2024-02-27"),
        ({"date": "2024-03-01", "time": [f"10:{k:02}" for k in range(40)]}, "2024-03-01 10:40"),
    ],
)
def test_times_as_people_write_them(file, times, following):
    frame = pd.DataFrame({**times, "y": Y})
    for data in frame, file(frame.to_csv(index=False)):
        history = read(data)
        assert_array_equal(history.observed[:, 0], Y)
        assert str(ahead(history).index[0]).startswith(following)


def test_newest_first_is_turned_round_and_the_track_keeps_the_order_of_the_table(file):
    frame = pd.DataFrame({"date": MONTHS, "y": Y})[::-1]
    for data in frame, frame.set_index("date"), file(frame.to_csv(index=False)):
        with pytest.warns(UserWarning, match="newest first"):
            history = read(data)
        assert_array_equal(history.observed[:, 0], Y)
        track = track_of(history, {"y": history.observed}, {"y": history.observed[:, :, None]})
        assert list(track.index) == list(frame.date) and list(track.mean["y"][:, 0]) == list(frame.y)
        assert_array_equal(read(data, time=False).observed[:, 0], Y[::-1])


def test_uneven_times_are_noted_unless_a_varying_parameter_follows_them():
    gaps = np.random.default_rng(1).exponential(size=40)
    frame = pd.DataFrame({"t": gaps.cumsum(), "y": Y, "dt": gaps})
    series = varying(gs.Param("dt"))
    history = read(frame, series)
    assert ahead(history, 2, 0.5, series).index.name == "ahead"
    assert list(ahead(history, 2, {"dt": 1, "t": [90.5, 91.5]}, series).index) == [90.5, 91.5]
    with pytest.warns(UserWarning, match="unevenly spaced"):
        assert read(frame.assign(dt=Y), series).lengths == [40]
    hours = pd.date_range("2024-01-01", periods=120, freq="h")
    with pytest.warns(UserWarning, match="unevenly spaced"):
        assert read(pd.Series(Y, hours[(hours.hour >= 9) & (hours.hour < 17)])).lengths == [40]


def test_a_panel_in_any_order(file):
    frame = pd.DataFrame({"id": ["b"] * 25 + ["a"] * 15, "wave": [*range(25), *range(3, 18)], "y": Y, "u": -Y})
    shuffled = frame.sample(frac=1, random_state=3)
    interleaved = frame.sort_values("wave")
    cases = [
        (shuffled, "wave"),
        (shuffled.set_index(["id", "wave"]), "wave"),
        (shuffled.to_dict("list"), "wave"),
        (file(shuffled.to_csv(index=False)), "wave"),
    ]
    for data, time in cases:
        history = read(data, REGRESSION, by="id", time=time)
        steps = frame if shuffled.id.iloc[0] == "b" else frame.sort_values(["id", "wave"])
        assert_array_equal(np.c_[history.observed, history.known["u"]], steps[["y", "u"]])
        track = track_of(history, {"y": history.observed}, {"y": history.observed[:, :, None]})
        assert list(track.to_frame()["mean", "y"].items()) == list(shuffled.set_index(["id", "wave"]).y.items())
    history = read(interleaved, REGRESSION, by="id")
    assert history.lengths == read(interleaved.drop(columns="wave"), REGRESSION, by="id").lengths == [25, 15]
    future = ahead(history, 2, {"id": ["a", "b", "a", "b"], "u": [1, 2, 3, 4]}, REGRESSION)
    assert list(future.index) == [("b", 25), ("b", 26), ("a", 18), ("a", 19)]
    assert future.known["u"].ravel().tolist() == [2, 4, 1, 3] and np.isnan(future.observed).all()
    assert ahead(history, 2, [5, 6], REGRESSION).known["u"].ravel().tolist() == [5, 6, 5, 6]
    with pytest.raises(gs.DataError, match="no rows for the series 'b'"):
        ahead(history, 1, {"id": ["a"], "u": [1]}, REGRESSION)
    with pytest.warns(UserWarning, match="column 'id' has 2 values"):
        read(frame.drop(columns="wave"))
    with pytest.raises(gs.DataError, match="row 2 has no 'id'"):
        read({"id": [1, None], "y": [1, 2]}, by="id")


def test_future_inputs_must_be_those_of_the_steps_ahead():
    history = read(pd.DataFrame({"y": Y, "u": -Y}, MONTHS), REGRESSION)
    dates = pd.date_range("2002-02", periods=3, freq="MS")
    assert list(ahead(history, 2, pd.Series([1, 2], dates[:2]), REGRESSION).index) == list(dates[:2])
    for inputs, message in [
        (None, "needs the values of 'u'"),
        ([1, 2, 3], "needs 2 rows, not 3"),
        ({"v": [1, 2]}, "no entry for 'u'"),
        (pd.Series([1, 2], dates[1:]), "is for 2002-03-01, but the forecast is for 2002-02-01"),
    ]:
        with pytest.raises(gs.DataError, match=message):
            ahead(history, 2, inputs, REGRESSION)
    with pytest.raises(gs.DataError, match="has no inputs"):
        ahead(read(Y), 2, [1, 2])


def test_varying_matrices_by_columns_or_whole(file):
    F = np.random.default_rng(2).normal(size=(40, 2, 2))
    columns = {f"F[{i},{j}]": F[:, i, j] for j in (0, 1) for i in (0, 1)} | {"y[0]": Y, "y[1]": -Y}
    for data in {"y": np.c_[Y, -Y], "F": F}, columns, pd.DataFrame(columns), file(pd.DataFrame(columns).to_csv()):
        assert_array_equal(read(data, varying(gs.Param("F", (2, 2)))).known["F"], F)
    noise = gs.Covariance("F", 2)
    Q = F @ F.swapaxes(1, 2)
    upper = {f"F[{i},{j}]": Q[:, i, j] for i, j in [(0, 0), (0, 1), (1, 1)]}
    assert_allclose(read(columns | upper, varying(noise, noise)).known["F"][1:], Q[1:])  # step 1 is diffuse
    for wrong, message in (F, "row 1 of 'F' is not symmetric"), (Q - 0.1 * np.eye(2), "not positive semidefinite"):
        with pytest.raises(gs.DataError, match=message):
            read({"y": np.c_[Y, -Y], "F": wrong}, varying(noise, noise))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y\n0\n1\n\n3\n\n\n7\n\n", [0, 1, None, 3, None, None, 7]),
        ('y\n""\n1\n""\n3\n""\n', [None, 1, None, 3, None]),
        ("Annual flow\n\nflow\n1\n# checked\n2\n\n4\n", [1, 2, None, 4]),
        ("y\r\r\n1\r\r\n2\r\r\n\r\r\n4\r\r\n", [1, 2, None, 4]),
        ("y,z\n1,2\n,\n3,4\n\n5,6\n", [1, None, 3, 5]),
        ("year;y\n2001;1,5\n;\n2002;2\n2004;3\n2005;NA\n", [1.5, 2, None, 3, None]),
    ],
)
def test_blank_rows_are_steps_where_nothing_else_counts_them(file, text, expected):
    with warnings.catch_warnings(action="ignore"):
        assert_array_equal(read(file(text)).observed[:, 0], np.array(expected, dtype=float))
        assert_array_equal(read(gs.read_data(file(text), AR)).observed[:, 0], np.array(expected, dtype=float))


def test_what_pandas_writes_without_names(file):
    assert_array_equal(read(file(pd.Series(Y).to_csv())).observed[:, 0], Y)
    assert list(read(file(pd.DataFrame(np.c_[Y, -Y], MONTHS).to_csv()), VAR).index) == list(MONTHS)


def test_codes_and_footers_in_a_file(file):
    rows = "".join(f"{1900 + k},{y}\n" for k, y in enumerate(Y))
    with pytest.warns(UserWarning, match="-999 in column 'y' looks like a code"):
        read(file(f"year,y\n{rows}1940,-999\n"))
    assert np.isnan(read(gs.read_data(file(f"year,y\n{rows}1940,-999\n"), AR, missing=-999)).observed[-1, 0])
    for footer in "Mean,0.1", "Source: a survey,":
        with pytest.raises(gs.DataError, match="row 42"):
            read(file(f"year,y\n{rows}{footer}\n"))
    for text in "flow\n#DIV/0!\n1\n2\n", "year,flow\n,m3\n1900,1\n1901,2\n":  # neither is the header
        with pytest.raises(gs.DataError, match="row 2, column 'flow'"):
            read(file(text))
    with pytest.raises(gs.DataError, match="no header"):
        read(file(rows))
    with pytest.raises(gs.DataError, match="missing steps or mere spacing"):
        read(file("y\n1\n\n3\n\n\n7\n"))


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "dta", "csv.gz"])
def test_other_kinds_of_file(tmp_path, kind):
    frame = pd.DataFrame({"firm": np.repeat([7, 3], 20), "date": [*MONTHS[:20]] * 2, "sales": Y})
    path = tmp_path / f"d.{kind}"
    writers = {"xlsx": frame.to_excel, "parquet": frame.to_parquet, "dta": frame.to_stata, "csv.gz": frame.to_csv}
    writers[kind](path)
    history = read(path, by="firm")
    assert_array_equal(history.observed[:, 0], Y)
    assert list(ahead(history, 1).index) == [(7, MONTHS[20]), (3, MONTHS[20])]


def test_a_track_with_an_infinite_variance():
    track = gs.Track({"x": np.array([[0.0, 1], [2, 3]])}, {"x": np.array([[np.inf, 4], [0, 1]])}, range(2))
    frame = track.to_frame(0.9)
    assert frame["upper", "x[0]"].tolist() == [np.inf, 2]
    assert_allclose(frame["lower", "x[1]"], [1 - 2 * 1.6448536, 3 - 1.6448536], rtol=1e-6)
    with pytest.raises(gs.ModelError, match="between 0 and 1"):
        track.interval(95)
