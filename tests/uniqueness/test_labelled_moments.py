"""`solve` reads by its labels whatever has them."""

import mpmath
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import gbn_sym as gs

# y = 1 + 2 x + noise, in the order (y, x), which is not the model's.
NAMES, COV, MEAN = ["y", "x"], [[5.0, 2.0], [2.0, 1.0]], [7.0, 3.0]
COLUMNS = dict(zip(NAMES, COV))
COVARIANCES = {
    "pandas": pd.DataFrame(COV, NAMES, NAMES),
    "pandas without an index": pd.DataFrame(COLUMNS),
    "polars": pl.DataFrame(COLUMNS),
    "polars with row names": pl.DataFrame({"name": ["x", "y"], "y": [2.0, 5.0], "x": [1.0, 2.0]}),
    "lazy polars": pl.LazyFrame(COLUMNS),
    "arrow": pa.table(COLUMNS),
    "xarray": xr.DataArray(COV, coords={"row": NAMES, "column": NAMES}),
    "dict": pd.DataFrame(COV, NAMES, NAMES).to_dict(),
}
MEANS = {
    "pandas": pd.Series(MEAN, NAMES),
    "pandas column": pd.DataFrame({"mean": MEAN}, NAMES),
    "polars row": pl.DataFrame({"y": [7.0], "x": [3.0]}),
    "polars with row names": pl.DataFrame({"name": NAMES, "mean": MEAN}),
    "polars column, which has no labels": pl.Series(MEAN[::-1]),
    "arrow": pa.table({"y": [7.0], "x": [3.0]}),
    "xarray": xr.DataArray(MEAN, coords={"name": NAMES}),
    "xarray dataset": xr.Dataset(dict(zip(NAMES, MEAN))),
    "dict": dict(zip(NAMES, MEAN)),
}


@pytest.fixture(scope="module")
def proof():
    net = gs.Network()
    net.add_node("x", offset=gs.Param("m"))
    net.add_node("y", parents=["x"], offset=gs.Param("c"))
    return gs.prove_identifiability(net, scope="global")


@pytest.mark.parametrize(("cov", "mean"), [*((k, "pandas") for k in COVARIANCES), *(("polars", k) for k in MEANS)])
def test_labels_decide(proof, cov, mean):
    found = proof.solve(COVARIANCES[cov], MEANS[mean])
    assert found == pytest.approx({"y~x": 2, "x~~x": 1, "y~~y": 1, "m": 3, "c": 1})


@pytest.mark.parametrize(
    ("cov", "mean", "message"),
    [
        (pl.DataFrame({"y": COV[0], "z": COV[1]}), MEAN, "no row and column for x"),
        (pl.DataFrame({"y": [1.0, 2, 3], "x": [1.0, 2, 3]}), MEAN, "no row and column"),
        (pd.DataFrame(np.eye(3), list("xyx"), list("xyx")), MEAN, "'x' more than once"),
        (COV, pl.DataFrame({"y": [7.0], "z": [3.0]}), "no entry for x"),
        (COV, pl.DataFrame(COLUMNS), "one row or one column"),
    ],
)
def test_other_labels_are_refused(proof, cov, mean, message):
    with pytest.raises(gs.DataError, match=message):
        proof.solve(cov, mean)


def test_one_table_is_not_taken_for_a_list_of_experiments():
    net = gs.parse_model("dag { x -> y }")
    proof = gs.prove_identifiability([net, net], scope="global")
    assert proof.solve([COVARIANCES["polars"], COVARIANCES["xarray"]])["y~x"] == pytest.approx(2)
    with pytest.raises(gs.DataError, match="give a list"):
        proof.solve(COVARIANCES["polars"])


def test_a_point_is_read_by_its_labels():
    net, values = gs.parse_model("dag { x -> y }"), {"y~~y": 3, "y~x": 2, "x~~x": 1}
    for point in (pl.DataFrame([values]), xr.DataArray([*values.values()], coords={"name": [*values]})):
        assert gs.prove_identifiability(net, at=point).claim["at"] == {name: str(x) for name, x in values.items()}


def test_the_formulas_have_a_precision_of_their_own(proof, monkeypatch):
    """That of mpmath is shared by all threads, so it may be neither used nor changed."""
    monkeypatch.setattr(mpmath.mp, "dps", 3)
    monkeypatch.delattr(mpmath, "workdps")
    assert proof.solve([[3, 1], [1, 5]], [0, 0])["y~x"] == 1 / 3
