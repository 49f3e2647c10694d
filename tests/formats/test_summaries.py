"""Summary tables as papers and other programs print them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from mangling import mangled
from numpy.testing import assert_allclose

import gbn_sym as gs

NET = gs.parse_model("stress ~~ mood + sleep\nmood ~~ sleep")
MEANS = {"stress": 10, "mood": 20, "sleep": 7}
COVARIANCES = {"stress~~stress": 4, "mood~~mood": 16, "sleep~~sleep": 0.25}
COVARIANCES |= {"stress~~mood": -3.6, "stress~~sleep": 0.2, "mood~~sleep": 0.6}
FULL = ",stress,mood,sleep\nstress,1,-.45,.2\nmood,-.45,1,.3\nsleep,.2,.3,1\n"
PLAIN = FULL + "M,10,20,7\nSD,2,4,.5\n"
TABLES = [
    PLAIN,
    FULL + "Std. Dev.,2,4,.5\nMean,10,20,7\nN,50,50,50\nSkewness,.1,.2,.3\n",
    FULL + "Variance,4,16,.25\nmeans,10,20,7\n",
    FULL + "**M**,10,20,7\nS.D.,(2),(4),(.5)\n",
    ",stress,mood,sleep\nstress,4,,\nmood,-3.6,16,\nsleep,.2,.6,.25\nMean,10,20,7\n",
    ",stress,mood,sleep\nstress,4,,\nmood,-3.6,16,\nsleep,.2,.6,.25\nMean,10,20,7\nSD,2,4,.5\n",
    "Variable,M,SD,1,2,3\n1. Stress,10,2,—,,\n2. Mood,20,4,\u2212.45**,—,\n3. Sleep,7,.5,.20,.30*,—\n",
    "Variable,M,SD,1,2\n1. Stress,10,2,,\n2. Mood,20,4,-.45***,\n3. Sleep,7,.5,.20†,.30*\n",
    "Variable,1.,2.,3.,Mean,SD\nStress,(.81),-.45,.2,10,2\nMood,,(.90),.3,20,4\nSleep,,,[.7],7,.5\n",
    ",M,SD,2,3\n1. stress,10,2,-.45,.2\n2. mood,20,4,,.3\n3. sleep,7,.5,,\n",
    "No,Variable,M (SD),(1),(2),(3)\n1,Stress,10 (2),-,,\n2,Mood,20 (4),-.45,-,\n3,Sleep,7 ± .5,.2,.3,-\n",
    "v,n,M,SD,sleep,age,stress,mood\nmood,50,20,4,.3,.1,-.45,1\nage,44,30,9,0,1,,\n"
    "sleep,50,7,.5,1,,,\nstress,50,10,2,.2,0,1,\n",
    "ROWTYPE_,VARNAME_,stress,mood,sleep\nMEAN,,10,20,7\nSTDDEV,,2,4,.5\nN,stress,50,50,50\n"
    "CORR,stress,1,-.45,.2\nCORR,mood,-.45,1,.3\nCORR,sleep,.2,.3,1\n",
    "_TYPE_,_NAME_,stress,mood,sleep\nCOV,stress,4,.,.\nCOV,mood,-3.6,16,.\nCOV,sleep,.2,.6,.25\n"
    "MEAN,,10,20,7\nN,,50,50,50\n",
]
TEXTS = [
    "Table 1\nMeans, SDs, and correlations (N = 50)\n\n" + TABLES[6] + "Note. N = 50, * p < .05, ** p < .01\n",
    TABLES[6].replace(",", ";").replace(".4", ",4").replace(".5", ",5").replace(".2", ",2").replace(".3", ",3"),
    "Variable M SD 1 2 3\n1. Stress 10 2 -\n2. Mood 20 4 -.45** -\n3. Sleep 7 .5 .20 .30* -\n",
    "            1      2      3\n1. Stress   1   -.45     .2\n"
    "2. Mood            1     .3\n3. Sleep                  1\n"
    "Mean       10     20      7\nStd. Dev.   2      4     .5\n",
    "stress mood sleep M SD\nstress 10 2\nmood -.45 20 4\nsleep .2 .3 7 .5\n",
    "Mean SD mood sleep\nstress 10 2 -.45 .2\nmood 20 4 .3\nsleep 7 .5\n",
    "M,SD,stress,mood,sleep\n10,2,1\n20,4,-.45,1\n7,.5,.2,.3,1\n",
    "ROWTYPE_ stress mood sleep\nMEAN 10 20 7\nSD 2 4 .5\nCORR 1\nCORR -.45 1\nCORR .2 .3 1\n",
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def assert_right(data):
    found = gs.fit(NET, data, 50).params
    assert_allclose([found[name] for name in COVARIANCES], np.multiply([*COVARIANCES.values()], 49 / 50), atol=1e-6)
    assert_allclose([found[f"{name}~1"] for name in MEANS], [*MEANS.values()])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", TABLES + TEXTS)
def test_files(path, text):
    path.write_text(text, encoding="utf-8")
    assert_right(path)
    assert_right(gs.read_data(path, NET, covariance=True))


@pytest.mark.parametrize("index", [None, 0])
@pytest.mark.parametrize("text", TABLES)
def test_frames_and_workbooks(tmp_path, text, index):
    frame = pd.read_csv(io.StringIO(text), index_col=index)
    assert_right(frame)
    pd.read_csv(io.StringIO(text), header=None).to_excel(tmp_path / "t.xlsx", header=False, index=False)
    assert_right(tmp_path / "t.xlsx")
    for data in (frame, tmp_path / "t.xlsx"):
        with pytest.raises(gs.DataError, match="summary table"):
            gs.fit(NET, data)


@pytest.mark.parametrize("text", [*TABLES, *TEXTS, FULL + FULL.partition("\n")[2]])
def test_without_n_it_is_called_a_summary_table(path, text):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(gs.DataError, match=r"summary table.*--n"):
        gs.fit(NET, path)


def test_a_matrix_file_of_spss_or_parquet(tmp_path):
    frame = pd.read_csv(io.StringIO(TABLES[12])).fillna("")
    pyreadstat.write_sav(frame, tmp_path / "t.sav")
    pd.read_csv(io.StringIO(PLAIN), index_col=0).to_parquet(tmp_path / "t.parquet")
    for path in tmp_path.iterdir():
        assert_right(path)
        with pytest.raises(gs.DataError, match="summary table"):
            gs.fit(NET, path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FULL + "Streuung,2,4,.5\n", "row 5 .'Streuung'. is neither"),
        (FULL + "SE,2,4,.5\n", "row 5 .'SE'"),
        (FULL + ",2,4,.5\n", "row 5 .which has no name"),
        (TABLES[6].replace("SD", "Spread"), "column 3 .'Spread'"),
        (FULL.replace("sleep\n", "sleep,SD\n") + "SD,2,4,.5\n", "'SD' names both a row and a column"),
        ("SD,2,4,.5\n" + FULL, "row 1 .'SD'. is above the header"),
        (FULL + FULL.partition("\n")[2], "two rows are named 'stress'"),
        (FULL + "SD,=A1,=A2,=A3\n", "row 5.*formula with no saved value"),
        (PLAIN + "N,60,60,60\n", "n is 50, but the table gives N = 60"),
        (PLAIN + "N,50,48,50\n", "N = 48, 50"),
        (PLAIN + "Note. N = 1,250.\n", "N = 1250"),
        (PLAIN + "Variance,4,9,.25\n", "deviation of 'mood' does not fit"),
        (PLAIN + "Mean,1,2,3\n", "row 5.* and row 7.* both give a mean"),
        (PLAIN.replace("2,4,.5", "2,,.5"), "row 6, column 'mood': the standard deviation is missing"),
        (PLAIN.replace("2,4,.5", "2,-4,.5"), "row 6.*not positive"),
        (PLAIN.replace("stress,1,", "stress,.81,"), "row 2.*'.81' on the diagonal"),
        (PLAIN.replace("stress,1,", "stress,(2.0),"), "row 2.*not a reliability"),
        (PLAIN.replace("stress,1,-.45", "stress,1,-.35"), "not symmetric in 'stress' and 'mood'"),
        (PLAIN.replace("-.45", "-45"), "a correlation cannot be -45"),
        (TABLES[6].replace(".30*", "ns"), "row 4, column '2': 'ns' is not a number"),
    ],
)
def test_what_could_change_the_meaning_is_refused(path, text, message):
    path.write_text(text, encoding="utf-8")
    with pytest.raises(gs.DataError, match=message):
        gs.fit(NET, path, 50)


def test_read_data_keeps_the_n(path):
    path.write_text(TABLES[1])
    with pytest.raises(gs.DataError, match="N = 50"):
        gs.fit(NET, gs.read_data(path, NET, covariance=True), 51)


def test_correlations_alone_get_a_warning(path):
    path.write_text(FULL)
    for data in (path, pd.read_csv(path, index_col=0), pd.read_csv(path, index_col=0).to_numpy()):
        with pytest.warns(UserWarning, match="no standard deviations"):
            assert "no standard deviations" in gs.fit(NET, data, 50).notes[0]


@pytest.mark.parametrize(
    "text",
    [
        ",M,SD,X,M\nX,1,2,1,\nM,3,4,.5,1\n",
        ",X,M\nX,1,\nM,.5,1\nM,1,3\nSD,2,4\n",
        ",M,SD,1,2\n1. X,1,2,1,\n2. M,3,4,.5,1\n",
        ",1,2\nX,1,\nM,.5,1\nM,1,3\nSD,2,4\n",
    ],
)
def test_a_mediator_named_m_is_not_the_mean(path, text):
    path.write_text(text)
    net = gs.parse_model("M ~ X")
    for data in (path, gs.read_data(path, net, covariance=True), pd.read_csv(path)):
        found = gs.fit(net, data, 50).params
        assert_allclose([found["M~X"], found["M~1"]], [1, 2])


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=1000)
@given(mangled(TABLES + TEXTS))
def test_mangled_tables_give_moments_or_our_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "summary"
    path.write_text(text, encoding="utf-8")
    try:
        assert gs.moments(NET, path, 50).n == 50
    except gs.GbnError as error:
        assert str(error).startswith(str(path))


def with_diagonal(a, b, c):
    return f",stress,mood,sleep\nstress,{a},,\nmood,-.45,{b},\nsleep,.2,.3,{c}\nM,10,20,7\n"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        with_diagonal(2, 4, 0.5) + "Note. Standard deviations are on the diagonal.\n",
        "Correlations (SDs on the diagonal)\n" + with_diagonal("(2)", "(4)", "(.5)"),
        with_diagonal(4, 16, 0.25) + "Variances are on the diagonal; correlations are below the diagonal.\n",
        with_diagonal(".81", "-", ".77") + "SD,2,4,.5\nNote. Cronbach's alphas are on the diagonal.\n",
        with_diagonal(".81", ".9", ".77") + "SD,2,4,.5\nNote. Diagonal: root of the average variance extracted.\n",
        TABLES[4] + "Note. Variances are on the diagonal and covariances below it.\n",
        PLAIN + "Note. SDs are in the last row and ones on the diagonal.\n",
    ],
)
def test_a_note_says_what_the_diagonal_is(path, text):
    path.write_text(text)
    assert_right(path)
    assert_right(gs.read_data(path, NET, covariance=True))


@pytest.mark.parametrize(
    "text",
    [
        "Table 2. Correlations\n" + with_diagonal(1.2, 0.9, 1.1),
        with_diagonal(0.2, 0.3, 0.25),
        with_diagonal(1.2, 0.9, 1.1) + "Note. Alphas or SDs are on the diagonal.\n",
        with_diagonal(1.2, 0.9, 1.1) + "Note. Alphas are on the diagonal.\n",
        with_diagonal(1.2, 0.9, 1.1) + "Note. Covariances with SDs on the diagonal.\n",
        with_diagonal(2, 3, 0.5) + "SD,2,4,.5\nNote. SDs are on the diagonal.\n",
    ],
)
def test_a_diagonal_that_does_not_fit_is_refused(path, text):
    path.write_text(text)
    with pytest.raises(gs.DataError, match="on the diagonal"):
        gs.fit(NET, path, 50)


@pytest.mark.parametrize("diagonal", [(".81", ".90", ".77"), (6.03, 2.98, 68.56), ("0.52", "1.10", "0.95")])
def test_a_doubtful_diagonal_gets_a_warning(path, diagonal):
    path.write_text(with_diagonal(*diagonal))
    with pytest.warns(UserWarning, match="read as covariances"):
        assert "read as covariances" in gs.fit(NET, path, 50).notes[0]
    with pytest.warns(UserWarning, match="read as covariances"):
        gs.read_data(path, NET, covariance=True)
    path.write_text("Covariances\n" + with_diagonal(*diagonal))
    assert gs.fit(NET, path, 50).notes == []


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("diagonal", [(1.36, 1.38, 1.27), (".52", 1.1, ".95"), (".8123", ".9011", ".7754")])
def test_small_covariances_are_no_correlations(path, diagonal):
    path.write_text(with_diagonal(*diagonal))
    assert_allclose(np.diag(gs.read_data(path, NET, covariance=True)), np.array(diagonal, float))


@pytest.mark.parametrize(
    "cov",
    [
        pl.DataFrame({"var": ["y", "x"], "x": [2.0, 1.0], "y": [5.0, 2.0]}),
        pa.table({"x": [2.0, 1.0], "y": [5.0, 2.0], "var": ["y", "x"]}),
        pd.DataFrame({"Items": ["x", "y"], "x": [1, 2], "y": [None, 5]}),
        {"y": {"x": 2, "y": 5}, "x": {"y": 2, "x": 1}},
        {"y": [5, 2], "x": [2, 1]},
    ],
    ids=["polars", "arrow", "triangle", "dict of dicts", "dict of lists"],
)
def test_labelled_covariances(cov):
    fit = gs.fit(gs.parse_model("y ~ x"), cov, n=200, sample_mean={"x": 1, "y": 5})
    assert (fit.params["y~x"], fit.params["y~1"]) == pytest.approx((2, 3))


def test_a_first_title_may_still_be_that_of_the_variances(path):
    path.write_text("var,x,y\nx,1,1,.5\ny,16,.5,1\n")
    assert gs.fit(gs.parse_model("y ~ x"), path, n=200).params["y~x"] == pytest.approx(2)


def test_a_dict_of_rows_is_no_covariance():
    with pytest.raises(gs.DataError, match="leave n out"):
        gs.fit(gs.parse_model("y ~ x"), {"x": np.ones((5, 1)), "y": np.ones((5, 1))}, n=5)
