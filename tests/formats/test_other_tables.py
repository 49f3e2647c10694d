"""Tables of polars, Arrow, xarray and NumPy are read by their labels, and a table in memory is data."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

import gbn_sym as gs

NET = gs.parse_model("y ~ b*x")  # its nodes are in the order y, x, and every table here has x first
VALUES = {"b": 2.0, "x~~x": 1.0, "y~~y": 4.0}
ROWS = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)) @ [[1, 2], [0, 1]], columns=["x", "y"])
SLOPE = np.polyfit(ROWS.x, ROWS.y, 1)[0]
COV = pd.DataFrame([[1.0, 2.0], [2.0, 5.0]], ["x", "y"], ["x", "y"])


class Unknown:
    def __init__(self, frame):
        self.columns, self._values = list(frame), frame.to_numpy()

    def __array__(self, dtype=None, copy=None):
        return self._values


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


KINDS = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": arrow,
    "batch": lambda frame: arrow(frame).to_batches()[0],
    "stream": lambda frame: arrow(frame).to_reader(),
    "dataset": xr.Dataset.from_dataframe,
    "array": xr.DataArray,
    "records": lambda frame: frame.to_records(index=False),
    "unknown": Unknown,
}
each_kind = pytest.mark.parametrize("convert", KINDS.values(), ids=KINDS)


@each_kind
def test_rows(convert):
    for data in (convert(ROWS), [convert(ROWS[:10]), convert(ROWS[10:])], gs.moments(NET, convert(ROWS))):
        assert gs.fit(NET, data).params["b"] == pytest.approx(SLOPE)
    assert gs.fit([gs.Experiment(NET, convert(ROWS))]).params["b"] == pytest.approx(SLOPE)
    law = NET.at(VALUES)
    density = norm.logpdf(ROWS.x) + norm.logpdf(ROWS.y, 2 * ROWS.x, 2)
    assert_allclose(law.loglik(convert(ROWS), per_row=True), density)
    assert_allclose(law.predict(convert(ROWS[["x"]])).mean["y"].ravel(), 2 * ROWS.x)


@each_kind
def test_a_covariance_and_its_means(convert):
    means = convert(pd.DataFrame({"y": [7.0], "x": [1.0]}))
    fit = gs.fit(gs.parse_model("y ~ b*x + a*1; x ~ 1"), convert(COV), n=200, sample_mean=means)
    assert (fit.params["b"], fit.params["a"]) == pytest.approx((2, 5))


@each_kind
def test_values_by_name(convert):
    law = NET.at(convert(pd.DataFrame([VALUES])))
    assert_allclose(law.cov("y"), [[8]])
    assert_allclose(law.mean("y", given=convert(pd.DataFrame({"x": [3.0]}))), [6])
    facts, setting = convert(pd.DataFrame({"x": [1.0], "y": [5.0]})), convert(pd.DataFrame({"x": [3.0]}))
    assert_allclose(law.counterfactual("y", do=setting, given=facts).mean, [9])
    assert_allclose(NET.do(convert(pd.DataFrame({"x": [3.0]}))).at(VALUES).mean("y"), [6])


@each_kind
def test_inputs(convert):
    net = gs.parse_model("y ~ b*x; y ~~ 0*y", fixed_x=True)
    assert_allclose(net.at({"b": 2}).sample(30, inputs=convert(ROWS))["y"].ravel(), 2 * ROWS.x)


def test_labelled_columns_as_values_and_means():
    for convert in (pd.Series, lambda values: xr.DataArray(pd.Series(values)), xr.Dataset):
        assert_allclose(NET.at(convert(VALUES)).cov("y"), [[8]])
    net = gs.parse_model("y ~ b*x + a*1; x ~ 1")
    means = pd.Series({"y": 7.0, "x": 1.0})
    for given in (
        xr.DataArray(means),
        means.to_frame(),
        means.to_frame().T,
        pl.from_pandas(means.reset_index(name="m")),
    ):
        assert gs.fit(net, COV, n=200, sample_mean=given).params["a"] == pytest.approx(5)


def test_a_covariance_with_a_column_of_names():
    for cov in (pl.from_pandas(COV[::-1].reset_index()), xr.DataArray(COV[::-1]), pa.Table.from_pandas(COV[::-1])):
        assert gs.fit(NET, cov, n=200).params["b"] == pytest.approx(2)


def test_other_dimensions_of_a_dataset_do_not_repeat_its_rows():
    data = xr.Dataset.from_dataframe(ROWS).assign(spectrum=(("index", "band"), np.ones((30, 4))))
    assert gs.fit(NET, data.assign_coords(band=[1, 2, 3, 4])).n == 30
    assert gs.fit(NET, data[["x", "y"]].to_dataarray()).params["b"] == pytest.approx(SLOPE)


def test_vector_nodes():
    net = gs.Network()
    net.add_node("v", 2, noise=np.diag([1.0, 4.0]))
    cells = ROWS.to_numpy()
    for data in (
        pl.DataFrame({"v": cells}),
        pa.table({"v": cells.tolist()}),
        xr.Dataset({"v": (("row", "k"), cells)}),
        {"v": pl.DataFrame({"v[1]": cells[:, 1], "v[0]": cells[:, 0]})},
    ):
        assert net.at().loglik(data) == pytest.approx(norm.logpdf(cells, 0, [1, 2]).sum())


def test_columns_with_different_row_labels_are_not_paired():
    with pytest.raises(gs.DataError, match="different row labels"):
        gs.fit(NET, {"x": xr.DataArray(ROWS.x), "y": xr.DataArray(ROWS.y[::-1])})


def test_an_unknown_table_that_cannot_be_read_is_refused():
    with pytest.raises(gs.DataError, match="columns of a Sheet cannot be read"):
        gs.fit(NET, type("Sheet", (), {"columns": ("x", "y")})())


def test_polars_needs_no_pyarrow():
    code = """
import sys
sys.modules["pyarrow"] = None
import gbn_sym as gs, polars as pl
x = pl.Series(["low", "high", "low", "high", None], dtype=pl.Enum(["low", "high"]))
data = pl.DataFrame({"x": x, "y": [1, 4, 3, 6, None], "id": list("abcde")})
print(round(float(gs.fit(gs.parse_model("y ~ b*x"), data).params["b"]), 6))
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.strip() == "3.0", result.stderr


def test_an_imputed_last_row_is_data_in_memory_and_a_footer_in_a_file(tmp_path):
    table = pd.concat([ROWS, ROWS.mean().to_frame().T], ignore_index=True)
    with pytest.warns(UserWarning, match="row 31 looks like.*every row is used"):
        assert gs.fit(NET, table).n == 31
    table.to_parquet(tmp_path / "table.parquet")
    with pytest.raises(gs.DataError, match="row 31 looks like"):
        gs.fit(NET, tmp_path / "table.parquet")


def test_a_column_that_names_the_variables_makes_no_summary_table():
    with pytest.warns(UserWarning, match="rows are used as observations"):
        assert gs.fit(NET, ROWS[:8].assign(best=["x", "y", *"zzzzzz"])).n == 8
    with pytest.raises(gs.DataError, match="number of observations as n"):
        gs.fit(NET, pl.from_pandas(COV.reset_index()))


def test_a_numbered_square_is_no_covariance():
    with warnings.catch_warnings(action="error"):
        assert gs.moments(gs.parse_model("dag { 0 -> 1 }"), pd.DataFrame(ROWS.x.to_numpy()[:9].reshape(3, 3))).n == 3
