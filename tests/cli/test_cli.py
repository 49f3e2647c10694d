import json
import os
import re
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import zoo
from numpy.testing import assert_allclose
from oracles import TWO_FACTORS, factor_rows

import gbn_sym as gs

HOSTILE = ['<script>alert("x")</script>', '$\\bad{"; x -> y', "=1+1"]


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    factor_rows().to_csv("d.csv", index=False)
    (tmp_path / "m.lav").write_text(TWO_FACTORS)
    (tmp_path / "gauge.lav").write_text("f =~ NA*x0 + x1 + x2")
    (tmp_path / "chain.txt").write_text("dag { x0 -> x1 -> x2 }")
    net = gs.Network(complex=True)
    for k, name in enumerate(HOSTILE):
        net.add_node(name, parents={parent: gs.Param(name, value=0.5) for parent in HOSTILE[k - 1 : k]}, noise=1)
    net.save("hostile.json")
    return tmp_path


def test_the_demonstration(cli):
    status, output, _ = cli("analyze", "--json")
    result = strict(output)
    assert [proof["verdict"] for proof in result["independences"]] == ["independent"] * 6 + ["dependent"]
    assert (status, result["identifiability"]["verdict"], result["certificates_checked"]) == (
        0,
        "locally identifiable",
        8,
    )
    for row, truth in zip(result["fit"]["parameters"], [0.4, -0.6, 0.2, 0.6], strict=True):
        assert abs(row["estimate"] - truth) < 4 * row["se"] < 0.04


def test_every_reference_model_gets_a_short_analysis(cli, shared):
    paths = [*(shared / "networks").iterdir(), *(shared / "dagitty").iterdir(), *(shared / "sem").glob("*.lav")]
    assert len(paths) >= 7
    for path in paths:
        status, output, _ = cli("analyze", path)
        assert status == 0 and "Unknown" not in output and len(output.splitlines()) < 45


def test_analyze_shows_the_worst_violation(cli, files):
    assert "x0 _||_ x2 | x1" in cli("analyze", "chain.txt", "d.csv")[1]


def test_an_infinite_error_in_json(cli, files):
    status, output, notes = cli("fit", "gauge.lav", "d.csv", "--json")
    assert (status, strict(output)["parameters"][0]["se"]) == (0, "inf") and "fix f=~x0" in notes


def test_prove_then_check(cli, files):
    assert (
        "independent of x2 given x1"
        in cli("prove", "chain.txt", "--independent", "x0", "x2", "--given", "x1", "--save", "a.json")[1]
    )
    status, output, _ = cli("prove", "gauge.lav", "--json", "--save", "b.json", "--coq", "b.v")
    assert (status, strict(output)["verdict"], (files / "b.v").exists()) == (0, "not identifiable", True)
    assert strict(cli("prove", "m.lav", "--rank", "x0,x1", "x3,x4", "--json")[1])["rank"] == 1
    assert "is locally identifiable" in cli("prove", "gauge.lav", "--function", "f=~x1/f=~x0")[1]
    assert "effect of x0 on x2 is locally" in cli("prove", "chain.txt", "--effect", "x0", "x2")[1]
    assert cli("check", "a.json", "b.json")[0] == cli("check", "a.json", "--model", "chain.txt")[0] == 0
    status, output, _ = cli("check", "a.json", "b.json", "--model", "chain.txt", "--json")
    assert (status, [each["valid"] for each in strict(output)["certificates"]]) == (1, [True, False])


def test_query_and_sample(cli, files):
    information = strict(cli("query", "builtin:chain", "x3", "--information", "x5", "--given", "x6", "--json")[1])
    assert information["mutual_information"] == pytest.approx(0.1564814837)
    result = strict(cli("query", "builtin:chain", "x1", "--given", "y1=1.2,-2.4", "--set", "T=1,0,0,1", "--json")[1])
    assert_allclose(np.column_stack([result["mean"], result["cov"]]), [[1, 1 / 6, 0], [-2, 0, 1 / 6]], atol=1e-12)
    for model in ("builtin:skip", "hostile.json"):
        assert cli("sample", model, "--n", 3000, "--output", "s.csv")[0] == 0
        fit = strict(cli("fit", model, "s.csv", "--json")[1])
        assert (fit["n"], fit["parameters"][0]["estimate"]) == (3000, pytest.approx(0.45, abs=0.1))
    assert ",'=1+1\n" in (files / "s.csv").read_text()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit absent.lav d.csv", "absent.lav: cannot be read"),
        ("fit m.lav .", "cannot be read"),
        ("fit d.csv m.lav", "d.csv: line 1"),
        ("fit m.lav d.csv --n 50", "300 rows and 6 columns"),
        ("analyze m.lav d.csv --report d.csv", "will not be overwritten"),
        ("analyze --report absent/r.html", "cannot write"),
        ("prove m.lav --independent x0 X1", "did you mean 'x1'"),
        ("prove m.lav --given x0", "--given goes with"),
        ("query m.lav x0", "has no value"),
        ("query builtin:chain x1 --given y1=1", "dimension 2"),
        ("sample builtin:chains", "'arma', 'chain'"),
        ("check absent.json", "cannot be read"),
    ],
)
def test_mistakes_exit_2_with_a_message(cli, files, command, message):
    status, _, notes = cli(*command.split())
    assert status == 2 and message in notes


def test_a_fit_that_fails_exits_1(cli, files, monkeypatch):
    monkeypatch.setattr("gbn_sym._numeric.fit.optimiser.scoring.FisherScoring._line_search", lambda *_: 0.0)
    status, output, _ = cli("fit", "m.lav", "d.csv")
    assert status == 1 and "NOT CONVERGED" in output


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("interrupt", [False, True])
def test_a_closed_pipe_or_an_interrupt_leaves_no_traceback(interrupt):
    command = [sys.executable, "-m", "gbn_sym", "sample", "builtin:chain", "--n", "10000000"]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), **options
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT) if interrupt else process.stdout.close()
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == (130 if interrupt else 141)


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_names_stay_text_in_dot(files):
    text = gs.read_model("hostile.json").to_dot()
    drawn = json.loads(subprocess.run(["dot", "-Tjson"], input=text, capture_output=True, text=True, check=True).stdout)
    assert [node["_ldraw_"][-1]["text"] for node in drawn["objects"]] == HOSTILE
    assert len(drawn["edges"]) == 2


def test_names_stay_text_in_latex_and_notebooks(files):
    net = gs.Network()
    net.add_node("x", noise=gs.Covariance(r"\input{a}_b$%"))
    for result in (net.formulas().cov("x"), net.symbolic().cov("x")):
        assert r"\input" not in gs.latex(result) and r"\$\%" in gs.latex(result)
    assert gs.latex(gs.models.chain(2).formulas().cov("x2")).count("M_{1}") == 2
    assert "<script>" not in gs.prove_identifiability(gs.read_model("hostile.json"))._repr_html_()


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
@pytest.mark.parametrize("model", [None, "hostile.json", "large.txt"])
def test_the_report_in_a_browser(cli, files, model):
    edges = (f"variable_{k // step} -> variable_{k} [beta=0.4]" for k in range(1, 64) for step in (2, 3))
    (files / "large.txt").write_text("\n".join(["node [eps=1]", *edges]))
    arguments = [model] if model else []
    assert cli("analyze", *arguments, "--report", "r.html")[0] == 0
    page = (files / "r.html").read_text()
    assert "<script" not in page and not re.search(r'(src|href)="(?!data:)', page)
    probe = "[...document.images].map(i => +(i.naturalWidth > 0)).join('') + (document.body.scrollWidth <= innerWidth)"
    (files / "r.html").write_text(page + f"<script>onload = () => document.title = 'probe:' + {probe}</script>")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync"
    command = ["chromium", *flags.split(), f"--user-data-dir={files}/profile", *["--no-sandbox"] * (os.geteuid() == 0)]
    dom = subprocess.run(
        [*command, "--dump-dom", (files / "r.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert f"<title>probe:{'11' if model else '1111'}true</title>" in dom
    assert dom.count("<details>") >= 2


def test_figures_mark_gauges_and_draw_the_right_ellipse():
    net = zoo.scale_gauge(1)
    legend = gs.plots.graph(net, gs.prove_identifiability(net)).axes[0].get_legend()
    assert "free, moved by a gauge" in [text.get_text() for text in legend.get_texts()]
    information = gs.fisher(gs.models.chain())
    curve = gs.plots.ellipse(information, 100, ["T[0,0]", "T[1,0]"], [0, 0]).axes[0].lines[0].get_xydata()
    bound = np.linalg.inv(100 * information.matrix)[::2, ::2]
    assert_allclose(np.einsum("ni,ij,nj->n", curve, np.linalg.inv(bound), curve), 5.991465, rtol=1e-6)


def test_latex_does_not_take_a_series_for_sympys():
    assert "Series" in gs.latex(gs.models.arma(1, 1))
