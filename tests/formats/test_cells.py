"""Cells that are not plain observations: footers, missing-value codes, and levels."""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gbn_sym as gs

NET = gs.parse_model("y ~ x")
X = np.array([2.5, 4.1, 3.3, 5.9, 1.2, 6.4, 4.8, 2.2, 3.9, 5.1, 4.4, 3.0])
Y = np.array([1.1, 2.6, 1.4, 3.0, 0.9, 3.3, 2.1, 1.8, 1.7, 2.9, 2.0, 1.2])
GROUP = np.array([1, 1, 1, 1, 0, 1, 0, 0, 0, 0, 0, 0])
PEOPLE = ["Ann", "Bo", "Cy", "Di", "Ed", "Flo", "Gus", "Hal", "Ida", "Jo", "Kim", "Lu"]


def slope(x, y=Y):
    return pytest.approx(np.polyfit(x, y, 1)[0], abs=1e-6)


def table(first=range(1, 13), footer=()):
    return pd.DataFrame([*zip(first, X, Y), *footer], columns=["id", "x", "y"])


def line(label, function):
    return label, round(function(X), 2), round(function(Y), 2)


def deviation(values):
    return values.std(ddof=1)


BLANK = (None, None, None)
FOOTERS = {
    "rows 15, 16 .*Mean, SD": table(footer=[BLANK, line("Mean", np.mean), line("SD", deviation)]),
    "row 14 .*[(]N[)]": table(footer=[line("N", len)]),
    "row 14 .*Std. Dev.:": table(PEOPLE, [("Std. Dev.:", 9.5, 0.1)]),
    "rows 14, 15 .*Min, Max": table(PEOPLE, [line("Min", min), line("Max", max)]),
    "row 14 .*[(]M[)]": table(PEOPLE, [line("M", np.mean)]),
    "row 14 .*Median": table(footer=[line("Median", np.median)])[["x", "y", "id"]],
    "row 14 .*Average": table(footer=[(None, "Average", 2.0)]),
    "row 15 .*mean": table(footer=[BLANK, line(None, np.mean)]),
    "rows 14, 15 .*mean, sd": table(footer=[line(None, np.mean), line(None, deviation)])[["x", "y"]],
    "row 14 .*[(]mean": table(footer=[line("Gemiddelde", np.mean)]),
    "row 2 .*Mean": pd.concat([table([], [line("Mean", np.mean)]), table(), table()]),
    "row 8 .*Subtotal": table([*range(6), "Subtotal", *range(5)]),
    "rows 14, 15, 16.*count, mean, std": pd.concat([table(), table()[["x", "y"]].describe().reset_index(names="id")]),
}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("message", FOOTERS)
def test_footers_are_refused_with_their_rows(tmp_path, suffix, message):
    path = tmp_path / f"d.{suffix}"
    getattr(FOOTERS[message], "to_csv" if suffix == "csv" else "to_excel")(path, index=False)
    with pytest.raises(gs.DataError, match=message):
        gs.fit(NET, path)


def test_footers_in_memory_and_after_many_chunks(tmp_path, monkeypatch):
    frame = table(footer=[line("Mean", np.mean), line("SD", deviation)])
    frame.to_csv(tmp_path / "d.csv", index=False)
    for data in (frame, frame.set_index("id")):
        with pytest.warns(UserWarning, match="rows 13, 14 look like"):
            assert gs.fit(NET, data).n == 14
    monkeypatch.setattr("gbn_sym._io.tables.table_file._CHUNK", 6)
    with pytest.raises(gs.DataError, match="rows 14, 15 look like"):
        gs.fit(NET, tmp_path / "d.csv")


@pytest.mark.parametrize(
    "first",
    [
        [*PEOPLE[:-1], "Max"],
        [*PEOPLE[:-2], "Min", "Max"],
        [*"FFFFFFFFFFF", "M"],
        [*"YNYNYNYNYNNN"],
        ["CA", "NY", "TX", "ND"] * 2 + ["OH", "WA", "SE", "SD"],
        ["good", "poor"] * 5 + ["good", "average"],
        ["part", "total"] * 6,
        ["x", "y"] * 6,
    ],
)
def test_ordinary_labels_are_no_footers(tmp_path, first):
    table(first).to_csv(tmp_path / "d.csv", index=False)
    for data in (tmp_path / "d.csv", table(first)):
        assert gs.fit(NET, data).params["y~x"] == slope(X)


@pytest.mark.parametrize("code", [-999, -99, -9, 99, 999, 9999, -998, -9999])
def test_a_suspicious_code_is_named(code):
    columns = {"x": X, "y": np.where(X > 6, code, Y)}
    for data in (columns, pd.DataFrame(columns), dd.from_pandas(pd.DataFrame(columns), 2)):
        with pytest.warns(UserWarning, match=f"^{code} in column 'y'"):
            assert f"--missing {code} " in gs.fit(NET, data).notes[0]


def test_a_code_among_its_like_is_a_number():
    assert gs.fit(NET, {"x": np.linspace(44, 99, 12), "y": np.round(Y * 6) - 14}).notes == []


def test_missing_codes_on_the_command_line(cli, tmp_path):
    (tmp_path / "m").write_text("y ~ x")
    table(footer=[(13, 3.0, "-999.0"), (14, 4.0, -98)]).to_csv(tmp_path / "d", header=False, index=False)
    command = ["fit", tmp_path / "m", tmp_path / "d", "--json", "--names", "id,x,y"]
    _, output, notes = cli(*command)
    assert [note.split()[0] for note in json.loads(output)["notes"]] == ["-999", "-98"]
    assert notes.count("-999 in column") == 1
    with open(tmp_path / "d", "a") as file:
        file.write("15,1.0,n.d.\n")
    result = json.loads(cli(*command, "--missing", "-999,-98", "--missing", "N.D.")[1])
    assert (result["parameters"][0]["estimate"], result["missing_cells"], result["notes"]) == (slope(X), 3, [])
    status, _, notes = cli("analyze", tmp_path / "m", "--missing", "-9")
    assert status == 2 and "--missing applies to DATA" in notes


@pytest.mark.filterwarnings("ignore:column 'x' is coded")
@pytest.mark.parametrize(("zero", "one"), [(False, True), ("FALSE", "TRUE"), ("F", "T"), ("female", "Male")])
def test_two_levels_are_coded_alike_on_every_route(tmp_path, monkeypatch, zero, one):
    frame = pd.DataFrame({"x": [(zero, one)[k] for k in GROUP], "y": Y})
    frame.to_csv(tmp_path / "d.csv")
    frame.to_excel(tmp_path / "d.xlsx")
    frame.to_parquet(tmp_path / "d.parquet")
    monkeypatch.setattr("gbn_sym._io.tables.table_file._CHUNK", 6)
    files = list(tmp_path.iterdir())
    parts = [frame[:3], frame[3:6], frame[6:]]
    for data in (*files, frame, frame.to_dict("list"), dd.from_pandas(frame, 4), parts, parts[::-1]):
        fit = gs.fit(NET, data)
        assert (fit.params["y~x"], fit.params["x~1"]) == (slope(GROUP), pytest.approx(5 / 12))
        assert f"1 for '{one}'".lower() in fit.notes[0].lower()
    for path in files:
        assert_array_equal(gs.read_data(path, NET)["x"], GROUP)


@pytest.mark.filterwarnings("ignore:column 'x' is coded")
def test_categories_keep_their_order(tmp_path):
    frame = pd.DataFrame({"x": pd.Categorical.from_codes(GROUP, ["low", "high"]), "y": Y})
    frame.to_parquet(tmp_path / "d")
    for data in (frame, tmp_path / "d", [frame[:5], frame[5:].astype({"x": str})]):
        assert gs.fit(NET, data).params["y~x"] == slope(GROUP)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1"] * 11 + ["l"], "row 1[23].*'l'.* not a number"),
        (["a"] * 8 + ["1"] * 4, "row [12]\\b.*'a'.* not a number"),
        (["a"] * 12, "row [12]\\b.*'a'.* not a number"),
        (["a"] * 4 + ["b"] * 4 + ["c"] * 4, "'x' has the levels 'a', 'b', 'c'"),
        (["yes", "Yes"] * 6, "look like one level"),
        (["5%", "7%"] * 6, "'5%'.* not a number"),
    ],
)
def test_other_text_is_refused(tmp_path, monkeypatch, cells, message):
    frame = pd.DataFrame({"x": cells, "y": Y})
    frame.to_csv(tmp_path / "d", index=False)
    monkeypatch.setattr("gbn_sym._io.tables.table_file._CHUNK", 8)
    for data in (frame, dd.from_pandas(frame, 3), tmp_path / "d"):
        with pytest.raises(gs.DataError, match=message):
            gs.fit(NET, data)


@pytest.mark.parametrize("cell", [np.inf, "3..5"])
def test_dask_errors_give_the_row_of_the_whole_table(cell):
    frame = pd.DataFrame({"x": [*X[:9], cell, *X[10:]], "y": Y})
    with pytest.raises(gs.DataError, match=r"^row 10 of 'x'"):
        gs.fit(NET, dd.from_pandas(frame, 4))


def test_levels_with_missing_cells():
    frame = pd.DataFrame({"x": pd.array([*(GROUP[:-1] == 1), None], dtype="boolean"), "y": Y})
    with pytest.warns(UserWarning, match="1 for 'TRUE'"):
        found = gs.fit(NET, frame)
    assert_allclose(found.loglik, gs.fit(NET, {"x": [*GROUP[:-1], np.nan], "y": Y}).loglik)


def assert_footer(tmp_path, frame, message):
    frame.to_csv(tmp_path / "d.csv", index=False)
    frame.to_excel(tmp_path / "d.xlsx", index=False)
    for data in (tmp_path / "d.csv", tmp_path / "d.xlsx"):
        with pytest.raises(gs.DataError, match=message):
            gs.fit(NET, data)
    for data in (frame, frame.set_index("id")):
        with pytest.warns(UserWarning, match=message):
            assert gs.fit(NET, data).n == len(frame.dropna())


@pytest.mark.parametrize("name", ["All", "Overall", "All cars", "Whole sample"])
def test_margins_are_known_by_their_label(tmp_path, name):
    """They are means of the rows that were grouped, not of those in the table."""
    rows = table([*PEOPLE[:8], *["Zed"] * 4])
    margins = rows.pivot_table(index="id", margins=True, margins_name=name).round(2)
    assert_footer(tmp_path, margins.reset_index(), f"row 1[01] looks like .*{name}")


@pytest.mark.parametrize("ids", [range(1, 13), [f"S{k:02}" for k in range(12)], [f"2020-{k:02}" for k in range(1, 13)]])
def test_words_below_ids_are_footers(tmp_path, ids):
    assert_footer(tmp_path, table(ids, [("Missing", 0, 0)]), "row 1[34] looks like .*Missing")
    footer = [("Valid", 11, 12), ("Missing", 1, 0), ("Source: 2020 survey", None, None)]
    assert_footer(tmp_path, table(ids, footer), "rows 1[34], 1[45] look like .*Valid, Missing")


@pytest.mark.parametrize("function", [np.mean, np.sum, np.median, deviation])
def test_a_statistic_is_known_by_its_values(tmp_path, function):
    x, y = np.random.default_rng(0).normal(50, 9, (2, 12)).round(2)
    rows = [*zip(PEOPLE, x, y), ("Kaikki", round(function(x), 2), round(function(y), 2))]
    assert_footer(tmp_path, pd.DataFrame(rows, columns=["id", "x", "y"]), "row 1[34] looks like")


@pytest.mark.parametrize("function", [np.mean, np.sum])
def test_a_rounded_statistic_of_rounded_rows_after_many_chunks(tmp_path, monkeypatch, function):
    rows = np.random.default_rng(0).normal(5, 2, (300, 2))
    pd.DataFrame([*rows, function(rows, axis=0)], columns=["x", "y"]).round(2).to_csv(tmp_path / "d", index=False)
    monkeypatch.setattr("gbn_sym._io.tables.table_file._CHUNK", 100)
    with pytest.raises(gs.DataError, match="row 302 looks like"):
        gs.fit(NET, tmp_path / "d")


@pytest.mark.parametrize(
    "first",
    [
        [*PEOPLE[:-1], "All About Eve"],
        ["Some", "Few"] * 5 + ["Some", "All"],
        [*range(11), "11b"],
        [*range(10), "P", "Q"],
        [*range(11), "n/a"],
        [*range(6), *["control"] * 6],
    ],
)
def test_an_unusual_last_label_may_be_data(tmp_path, first):
    table(first).to_csv(tmp_path / "d.csv", index=False)
    for data in (tmp_path / "d.csv", table(first)):
        assert gs.fit(NET, data).n == 12


def test_a_declared_code_in_the_last_row_is_no_label(tmp_path):
    (tmp_path / "d").write_text("x,y\n1,2\n2,1\n3,5\n4,4\nrefused,3\n")
    assert len(gs.read_data(tmp_path / "d", NET, missing="refused")) == 5


@pytest.mark.parametrize("columns", [2, 12])
def test_a_typical_last_row_is_data(tmp_path, columns):
    rng, names = np.random.default_rng(0), [f"v{k}" for k in range(columns)]
    net = gs.parse_model("dag { " + "; ".join(names) + " }")
    ratings = rng.integers(1, 6, (41, columns))
    spending = np.round(rng.exponential(90, (41, columns)), 2) * (rng.random((41, columns)) < 0.4)
    for rows in (ratings, spending):
        pd.DataFrame([*rows, np.median(rows, axis=0)], columns=names).to_csv(tmp_path / "d", index=False)
        assert len(gs.read_data(tmp_path / "d", net)) == 42


@pytest.mark.parametrize(
    ("zero", "one"), [("<5", "5+"), ("≤ 2.5", "> 2.5"), ("5-9", "10-14"), ("(5,10]", "(10,20]"), ("<50%", ">=50%")]
)
def test_two_bands_of_numbers_are_levels(tmp_path, zero, one):
    frame = pd.DataFrame({"x": [(zero, one)[k] for k in GROUP], "y": Y})
    frame.to_csv(tmp_path / "d", index=False)
    for data in (frame, tmp_path / "d"):
        with pytest.warns(UserWarning, match="is coded"):
            assert gs.fit(NET, data).params["y~x"] == slope(GROUP)


@pytest.mark.parametrize("cells", [["4", "5+"] * 6, ["<5", *"56789567895"], ["1..5", "2..5"] * 6, ["1", "1-2"] * 6])
def test_a_band_or_a_typo_among_numbers_is_refused(tmp_path, cells):
    frame = pd.DataFrame({"x": cells, "y": Y})
    frame.to_csv(tmp_path / "d", index=False)
    for data in (frame, tmp_path / "d"):
        with pytest.raises(gs.DataError, match="not a number"):
            gs.fit(NET, data)


def test_a_middling_last_row_of_columns_that_move_together_is_data():
    x = np.random.default_rng(1).normal(200, 6, 16).round(1)
    x = np.append(x, np.median(x).round(1))
    assert gs.fit(NET, pd.DataFrame({"x": x, "y": (x / 2 + np.resize([0.02, -0.02], 17)).round(2)})).n == 17


def test_a_male_of_average_size_is_no_mean():
    assert gs.fit(NET, table([*"FMFMFMFMFMFF"], [("M", 3.9, 2.0)])).n == 13
