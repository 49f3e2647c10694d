"""Mean structures, listwise deletion, MLM and products on each kind of data. lavaan's own values are tested apart."""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gbn_sym as gs
from gbn_sym._front.cli import main

MODEL = "y ~ x + z + b*x:z; w ~ y"
SOURCES = {
    "frame": lambda data, _: data,
    "dict": lambda data, _: {name: data[name].to_numpy() for name in data},
    "chunks": lambda data, _: iter([data[:1], data[1:70], data[70:]]),
    "dask": lambda data, _: dd.from_pandas(data, 3),
    "polars": lambda data, _: pl.from_pandas(data),
    "arrow chunks": lambda data, _: [pa.table(data[:70]), pa.table(data[70:])],
    "csv": lambda data, folder: data.to_csv(folder / "rows.csv", index=False) or folder / "rows.csv",
    "parquet": lambda data, folder: data.to_parquet(folder / "rows.parquet") or folder / "rows.parquet",
}


def rows(gaps=True):
    rng = np.random.default_rng(0)
    x, z, u, v = rng.standard_normal((4, 160))
    y = x + z + 0.5 * x * z + u
    data = pd.DataFrame({"x": x, "z": z, "y": y, "w": y + v, "site": np.arange(160) % 2, "ward": np.arange(160) // 4})
    if gaps:
        data.loc[::10, "x"] = data.loc[3::20, "w"] = np.nan
    return data


def least_squares(data):
    design = np.column_stack([np.ones(len(data)), data.x, data.z, data.x * data.z])
    return np.linalg.lstsq(design, data.y, rcond=None)[0]


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("options", [{}, {"robust": "mlm"}, {"cluster": "ward"}, {"group": "site"}], ids=str)
def test_listwise_deletion_and_products_on_every_kind_of_data(source, options, tmp_path):
    net, complete = gs.parse_model(MODEL, fixed_x=True), rows().dropna()
    fit = gs.fit(net, SOURCES[source](rows(), tmp_path), missing="listwise", **options)
    by_hand = gs.fit(gs.parse_model(MODEL.replace(":", ""), fixed_x=True), complete.eval("xz = x * z"), **options)
    assert (fit.n, fit.missing_cells) == (136, 0) and "listwise deletion left out 24 of 160 rows" in fit.notes
    assert (fit.aic, fit.chisq, fit.se["b"]) == pytest.approx((by_hand.aic, by_hand.chisq, by_hand.se["b"]), rel=1e-5)
    if "group" not in options:
        assert fit.params["b"] == pytest.approx(least_squares(complete)[3])


def test_listwise_deletion_looks_only_at_the_observed_variables():
    net = gs.parse_model("y ~ x; w ~ y", fixed_x=True)
    assert gs.fit(net, rows(), observed=["y"], missing="listwise").n == 144
    assert (
        gs.fit(gs.parse_model("y ~ x; w ~ y"), gs.moments(gs.parse_model("y ~ x + w"), rows()), missing="listwise").n
        == 136
    )


def test_a_deleted_row_needs_no_cluster():
    data = rows().assign(ward=lambda data: data.ward.where(data.x.notna()))
    assert gs.fit(gs.parse_model(MODEL), data, cluster="ward", missing="listwise").n == 136


@pytest.mark.parametrize("options", [{}, {"robust": True}], ids=str)
def test_data_without_a_complete_row_are_refused(options):
    with pytest.raises(gs.DataError, match="none of the 160 is complete; 'w' has the fewest values, 0"):
        gs.fit(gs.parse_model(MODEL), rows().assign(w=np.nan), missing="listwise", **options)


def test_products_in_any_spelling():
    data = rows(gaps=False)
    net = gs.parse_model("y ~ x + x : z\n  + x:x + x:z:w; w ~ z:x; x:x ~~ x")
    assert sorted(name for name in net.observed if ":" in name) == ["x:x", "x:z", "x:z:w"]
    fit = gs.fit(gs.parse_model("y ~ x + x:x"), data)
    assert [fit.params[name] for name in ("y~x:x", "y~x", "y~1")] == pytest.approx(np.polyfit(data.x, data.y, 2))


def test_a_column_with_the_title_of_the_product_is_used(tmp_path):
    data = rows(gaps=False).assign(**{"x:z": lambda data: 2 * data.x * data.z})
    for source in ("frame", "csv"):
        fit = gs.fit(gs.parse_model(MODEL), SOURCES[source](data, tmp_path))
        assert fit.params["b"] == pytest.approx(least_squares(data)[3] / 2)
    assert gs.fit(gs.parse_model(MODEL), data.cov(), n=160).params["b"] == pytest.approx(least_squares(data)[3] / 2)


def test_a_saved_model_keeps_its_products(tmp_path):
    gs.parse_model(MODEL).save(tmp_path / "model.json")
    fit = gs.fit(gs.read_model(tmp_path / "model.json"), data := rows(gaps=False))
    assert fit.params["b"] == pytest.approx(least_squares(data)[3])


def test_a_product_with_a_latent_variable_is_refused():
    with pytest.raises(gs.ModelError, match=r"line 2.*product f:x, since 'f' is latent"):
        gs.parse_model("f =~ a + b + c\ny ~ f + x + f:x")


def test_a_product_of_an_outcome_gets_a_note():
    for more, notes in (("", 1), ("; y ~~ y:z", 0)):
        fit = gs.fit(gs.parse_model(f"y ~ x; w ~ y + z + y:z{more}"), rows(gaps=False))
        assert sum("y:z is uncorrelated" in note for note in fit.notes) == notes


def test_a_mean_structure_counts_each_intercept():
    plain, counted = (gs.fit(gs.parse_model("y ~ x; w ~ y"), rows(False), meanstructure=x) for x in (None, True))
    assert counted.aic - plain.aic == pytest.approx(2 * 3) and counted.chisq == pytest.approx(plain.chisq)
    assert counted.srmr / plain.srmr == pytest.approx((6 / 9) ** 0.5)


def test_means_that_are_needed_count_with_a_note():
    assert "in spite of meanstructure=False" in gs.fit(gs.parse_model("y ~ x"), rows(), meanstructure=False).notes[0]


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"robust": "mlm"}, 'complete rows.*missing="listwise"'),
        ({"robust": "mlm", "missing": "listwise", "information": "observed"}, "expected information"),
        ({"robust": "wls"}, "robust must be"),
        ({"missing": "pairwise"}, "missing"),
        ({"meanstructure": "yes"}, "meanstructure must be"),
        ({"meanstructure": True, "n": 100}, "needs means"),
        ({"robust": "mlm", "n": 100}, "needs the rows"),
    ],
)
def test_options_that_cannot_be_met_are_refused(options, cause):
    with pytest.raises(gs.GbnError, match=cause):
        gs.fit(gs.parse_model("y ~ x"), rows().cov() if "n" in options else rows(), **options)


@pytest.mark.parametrize("options", [{"meanstructure": True}, {"missing": "listwise"}, {"robust": "mlm"}], ids=str)
def test_a_series_refuses_them(options):
    with pytest.raises(gs.ModelError, match=f"{next(iter(options))}=.* is not for a gs.Series"):
        gs.fit(gs.models.arma(1, 0), rows().y.to_numpy(), **options)


def test_mlm_and_mlr_are_not_compared():
    models = gs.parse_model("y ~ x; w ~ y"), gs.parse_model("y ~ x; w ~ y + x")
    with pytest.raises(gs.ModelError, match="do not compare"):
        gs.compare(*(gs.fit(net, rows(False), robust=robust) for net, robust in zip(models, (True, "mlm"))))


def test_the_flags(tmp_path, capsys):
    (tmp_path / "model.lav").write_text(MODEL)
    files = [str(tmp_path / "model.lav"), str(SOURCES["csv"](rows(), tmp_path))]
    expected = gs.fit(gs.parse_model(MODEL), rows().dropna(), robust="mlm", meanstructure=True)
    for command in ("fit", "analyze"):
        assert main([command, *files, "--mlm", "--listwise", "--meanstructure", "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        found = found.get("fit", found)
        assert (found["n"], found["aic"], found["scaling"]) == pytest.approx((136, expected.aic, expected.scaling))
    for flag in ("--mlm", "--listwise", "--meanstructure"):
        for words in (["analyze", files[0]], ["fit", "builtin:arma(1,0)", files[1]]):
            assert main([*words, flag]) and f"{flag} applies to" in capsys.readouterr().err


def test_an_experiment_keeps_the_rows_of_a_stream():
    experiment = gs.Experiment(gs.parse_model(MODEL), pa.table(rows()).to_reader())
    assert [gs.fit(experiment, missing=missing).n for missing in ("ml", "listwise")] == [160, 136]


def test_start_values_may_be_a_labelled_column():
    fit = gs.fit(gs.parse_model("f =~ x + y + w"), rows(False), start=pd.Series({"f=~w": 0.25}), max_iterations=0)
    assert fit.params["f=~w"] == 0.25


@pytest.mark.parametrize(
    "name, theirs, ours",
    [("robust", "mlr", True), ("robust", "MLR", True), ("robust", "MLM", "mlm"), ("missing", "fiml", "ml")],
)
def test_the_spellings_of_lavaan(name, theirs, ours):
    net, data = gs.parse_model("y ~ x; w ~ y"), rows(gaps=name == "missing")
    assert gs.fit(net, data, **{name: theirs}).summary() == gs.fit(net, data, **{name: ours}).summary()
