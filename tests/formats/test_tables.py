"""Data files, as people save them."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import zoo
from hypothesis import given, settings
from mangling import mangled
from numpy.testing import assert_allclose, assert_array_equal

import gbn_sym as gs

NET = zoo.dag('"âge.1" -> "body mass"')
CLEAN = [[1.5, -2], [np.nan, 30.25], [4, 0.5]]
PLAIN = "âge.1,body mass\n1.5,-2\nNA,30.25\n4,0.5\n"


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        (tmp_path / "d").write_bytes(content if isinstance(content, bytes) else content.encode())
        return gs.read_data(tmp_path / "d", options.pop("net", NET), **options).to_numpy()

    return run


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(PLAIN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",\n", "\n,\n")),
        *(PLAIN.replace("NA", mark) for mark in ("NaN", ".", "#N/A", "", " ", '""')),
        *(PLAIN.replace(",", gap) for gap in ("\t", ";", " , ", "|", "    ")),
        "âge.1;body mass\n1,5;-2\n;30,25\n4;0,5",
        'âge.1,body mass\n"1,5",-2\n,"30,25"\n4,"0,5"',
        "Study of body mass, 2020\n\nsep=,\n" + PLAIN + "# end\n",
        " ÂGE 1 ,Body.Mass\n1.5,\u22122\nNA,30.25\n4,5e-1\n",
        PLAIN.replace("â", "a\u0302"),
        'note,body mass,âge.1\n"a, b",-2,1.5\n"two\nlines",30.25,NA\n,0.5,4\n',
        '"","âge.1","body mass"\n"1",1.5,-2\n"2",NA,30.25\n"3",4,0.5\n',
        '"âge.1" "body mass"\n"1" 1.5 -2\n"2" NA 30.25\n"5" 4 0.5\n',
        '"âge.1" "body mass"\n"7" 1.5 -2\n"2" NA 30.25\n"2.1" 4 0.5\n',
        "âge.1\tbody mass\n7\t1.5\t-2\n2\tNA\t30.25\n5\t4\t0.5\n",
        gzip.compress(PLAIN.encode("utf-16"), mtime=0),  # or each worker would name the test differently
        *(module.compress(PLAIN.encode("utf-16")) for module in (bz2, lzma)),
    ],
)
@pytest.mark.filterwarnings("ignore:a file is not UTF-8")
def test_variants_give_the_clean_result(read, content):
    assert_array_equal(read(content), CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("30.25", "n.d."), "row 3, column 'body mass': 'n.d.' is not a number"),
        (PLAIN.replace("30.25", "1_000"), "row 3.*'1_000'"),
        (PLAIN.replace("30.25", "1e999"), "row 3.*out of range"),
        (PLAIN.replace("30.25", '"1,234"'), "row 3.*thousands"),
        (PLAIN.replace("30.25", "30,25"), "row 3 has 3 cells"),
        (PLAIN.replace(",30.25", ""), "row 3 has 1 cells"),
        (PLAIN.replace("body mass", "body mas"), "did you mean 'body mas'"),
        ("âge.1\tbody mass\n1,234\t5\n", "row 2, column 'âge.1'.*decimal mark or a thousands separator"),
        ("âge.1;body mass\n1,5;1.234\n", "row 2, column 'body mass'.*decimal comma"),
        ("âge.1,body mass,body mass\n1,2,3\n", "columns 2, 3"),
        ('âge.1,body mass,note\n1,2,"open\n3,4,x\n5,6,y\n', "row 2.*quote"),
        (",âge.1,body mass\nâge.1,1,0\nbody mass,0,1\n", "looks like a covariance"),
        ("id,âge.1,body mass\na,1,2\nb,3,4\nTotal,4,6\n", "row 4 looks like a row of totals"),
        ("âge.1,body mass\n" + "1,2\n" * 6 + "6,12\n", "row 8 looks like a row of totals"),
        ("", "empty"),
        ("1 2\n3 4\n", "no header.*--names"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], "cut short"),
        (b"$FL2" + bytes(300), "not a readable SPSS"),
        (b"<stata_dta>" + bytes(300), "not a readable Stata"),
        ("âge.1,body mass\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r" + bytes(range(256)), "not a text file"),
        (b"PK\x03\x04 not a workbook", "not a readable Excel"),
    ],
)
def test_unclear_files_are_refused_with_the_place(read, content, message):
    with pytest.raises(gs.GbnError, match=message):
        read(content)


def test_options_settle_what_is_unclear(read):
    assert_array_equal(read("âge.1\tbody mass\n1,234\t5\n", decimal=","), [[1.234, 5]])
    assert_array_equal(
        read("вес\n1,5\n2,25\n".encode("cp1251"), net=zoo.dag("вес"), encoding="cp1251"), [[1.5], [2.25]]
    )


@pytest.mark.parametrize(
    "content",
    [
        ",a,c,b\na,4,1,2\nc,1,6,3\nb,2,3,5\n",
        "a,b,c\n4,2,1\n2,5,3\n1,3,6\n",
        "Table 1\n\n  a b c\na 4\nb 2 5\nc 1 3 6\n",
        "c,b,a,,note\n1,2,4,a,x\n3,5,2,b,\n6,3,1,c,\n10,10,7,Total,\n",
        "a b c\n4\n2 5\n1 3 6\n",
        "name;a;b;c\na;4,0;;\nb;2;5;\nc;1;3;6\n",
        ",a,b,c,d\na,4,2,1,0\nb,,5,3,0\nc,,,6,0\nd,,,,1\n",
    ],
)
def test_covariance_files(read, content):
    assert_array_equal(read(content, net=zoo.dag("a b c"), covariance=True), [[4, 2, 1], [2, 5, 3], [1, 3, 6]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,9\n", "not symmetric in 'a' and 'b'"),
        ("a,b\n1\n2,1\n", "not positive"),
        ("a b c\na 4 2 1\nb 5\nc 6\n", "row 3 has 2 cells"),
        ("a,b\n1,2\n3,4\n5,6\n", "3 rows and 2"),
    ],
)
def test_bad_covariance_files(tmp_path, content, message):
    (tmp_path / "d").write_text(content)
    with pytest.raises(gs.DataError, match=message):
        gs.fit(zoo.dag("a b"), tmp_path / "d", n=50)


def test_workbooks_and_parquet(tmp_path):
    frame = pd.DataFrame(CLEAN, columns=NET.nodes)
    frame.to_parquet(tmp_path / "d.parquet")
    with pd.ExcelWriter(tmp_path / "d.xlsx") as writer:
        pd.DataFrame({"about": ["a study"]}).to_excel(writer, sheet_name="notes")
        frame.to_excel(writer, sheet_name="data", startrow=2)
    for name in ("d.parquet", "d.xlsx"):
        assert_array_equal(gs.read_data(tmp_path / name, NET), CLEAN)
    book = openpyxl.load_workbook(tmp_path / "d.xlsx")
    book["data"]["B5"] = "=1+1"
    book.save(tmp_path / "d.xlsx")
    with pytest.raises(gs.DataError, match=r"row 5, column 'âge.1': '=1\+1'"):
        gs.read_data(tmp_path / "d.xlsx", NET)


def test_a_large_file_is_read_in_chunks(tmp_path, monkeypatch):
    net = gs.models.chain(2)
    draws = net.at().sample(500, seed=0)
    pd.DataFrame({f"{name}[{k}]": rows[:, k] for name, rows in draws.items() for k in (0, 1)}).to_csv(tmp_path / "d")
    monkeypatch.setattr("gbn_sym._io.tables.table_file._CHUNK", 100)
    assert_allclose(gs.fit(net, tmp_path / "d").loglik, gs.fit(net, draws).loglik)


@settings(max_examples=600)
@given(mangled([PLAIN, ",âge.1,body mass\nâge.1,1\nbody mass,0.5,2\n", PLAIN.replace(",", ";").replace(".5", ",5")]))
def test_mangled_tables_give_numbers_or_our_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "mangled"
    path.write_text(text)
    for covariance in (False, True):
        try:
            assert gs.read_data(path, NET, covariance=covariance).to_numpy().dtype == float
        except gs.GbnError as error:
            assert str(error).startswith(str(path))


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def test_a_zip_must_hold_one_file(read):
    assert_array_equal(read(zipped({"d.csv": PLAIN, "__MACOSX/._d.csv": "x"})), CLEAN)
    with pytest.raises(gs.DataError, match=r"2 files \(a.csv, b.csv\)"):
        read(zipped({"a.csv": PLAIN, "b.csv": PLAIN}))


def test_a_formula_that_gave_empty_text_is_a_missing_cell(read):
    pd.DataFrame(CLEAN, columns=NET.nodes).fillna(77).to_excel(book := io.BytesIO(), index=False)
    files = {name: zipfile.ZipFile(book).read(name) for name in zipfile.ZipFile(book).namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    files[sheet] = files[sheet].replace(b't="n"><v>77</v>', b't="str"><f>IF(1,"",2)</f><v></v>')
    assert_array_equal(read(zipped(files)), CLEAN)


def test_spss_and_stata_keep_their_missing_codes_and_their_numbers(tmp_path):
    frame, labels = pd.DataFrame({"x": [1.0, 2, 8, 2], "y": [0.5, 1.5, 2, 3]}), {"x": {1: "no", 2: "yes", 8: "refused"}}
    pyreadstat.write_sav(frame, tmp_path / "d.sav", missing_ranges={"x": [8]}, variable_value_labels=labels)
    frame["x"] = [1, 2, "a", 2]
    pyreadstat.write_dta(frame, tmp_path / "d.dta", missing_user_values={"x": ["a"]}, variable_value_labels=labels)
    for name in ("d.sav", "d.dta"):
        with pytest.warns(UserWarning, match="'X' are used as numbers: 1 = no, 2 = yes$"):
            found = gs.read_data(tmp_path / name, zoo.dag("X -> y"), missing=3)
        assert_array_equal(found, [[1, 0.5], [2, 1.5], [np.nan, 2], [2, np.nan]])


def test_names_for_a_file_with_no_header(read):
    rows = "1  1.5  -2\n2  *  30.25\n3  4  0.5\n4  .  -999.00\n"
    assert_array_equal(read(rows, names=["id", *NET.nodes], missing=-999), [*CLEAN, [np.nan, np.nan]])
    with pytest.raises(gs.DataError, match=r"row 1 has 3 cells, but names \(--names\) has 2"):
        read(rows, names=NET.nodes)
    with pytest.raises(gs.DataError, match="row 1 is a header already"):
        read(PLAIN, names=NET.nodes)


def test_an_option_that_does_not_apply_is_refused(read):
    parquet = pd.DataFrame(CLEAN, columns=NET.nodes).to_parquet()
    cases = [(PLAIN, "sheet", "a"), (parquet, "encoding", "utf-8"), (parquet, "names", "a"), (parquet, "decimal", ",")]
    for content, option, value in cases:
        with pytest.raises(gs.DataError, match=rf"{option} \(--{option}\) applies to"):
            read(content, **{option: value})
