"""Model files."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import zoo
from hypothesis import given, settings
from mangling import mangled, with_a_wrong_field
from numpy.testing import assert_allclose
from oracles import factor_rows

import gbn_sym as gs
from gbn_sym._core.model.saving import to_json, to_spec

LAVAAN = [
    "f =~ x0 + x1 + x2; g =~ x3 + x4 + x5  # two factors\n x4 ~~ x0",
    "f =~ x0 +\n  x1\n  + x2 ! continued\nx3 + x4 ~ f + x5",
    "f =~ NA*x0 + a*x1 + a*x2\nf ~~ 1*f\nx0 ~ 0*1\nf ~ 1",
    "f =~ a*x0 + a*x1 + x2",
    "f =~ start(0.8)*x0 + 0.5?x1 + x2 + (-0.1)*x3 + 1e-1*x4",
    "f =~ x0\nx1 ~ f + x2 + x3",
    "f =~ x0 + x1 + x2\nk =~ f\nx3 ~ k + x4",
    "x0 ~ x1 + x2 + x3\nx1 ~~ x1",
    "x0 ~ x1 + x2\nx3 ~ x0\nx4 ~ x0\nx3 ~~ 0*x4\nx0 ~~ v*x0\nx3 ~~ v*x3",
    'f =~ x0 + label("p")*x1 + NA*x2 + p*x2 + x3',
]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_same_models_as_lavaan_reads(tmp_path):
    data = factor_rows()
    data.to_csv(tmp_path / "d.csv", index=False)
    line = 'f <- sem({}, read.csv("d.csv"), fixed.x = FALSE); '
    line += 'cat(format(fitMeasures(f, c("logl", "df")), digits = 12), names(coef(f)), "\\n")'
    script = "if (!require(lavaan)) quit(status = 77)\n" + "\n".join(line.format(json.dumps(model)) for model in LAVAAN)
    done = subprocess.run(["Rscript", "-"], input=script, cwd=tmp_path, capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip("lavaan is not installed")
    for model, (loglik, df, *names) in zip(LAVAAN, map(str.split, done.stdout.splitlines()), strict=True):
        fit = gs.fit(net := gs.parse_model(model), data)
        assert (fit.loglik, fit.df, set(net.params)) == (
            pytest.approx(float(loglik), abs=1e-3),
            float(df),
            set(names),
        ), model


def test_defined_quantities_and_equal():
    net = gs.parse_model('x1 ~ a*x0\nx2 ~ b*x1\nx3 ~ x2\nx4 ~ equal("x3~x2")*x3\nab := a*b\nodd := -ab^2 + sqrt(a)/2')
    fit = gs.fit(net, factor_rows())
    a, b = fit.params["a"], fit.params["b"]
    assert "x4~x3" not in net.params
    assert fit.params["odd"] == pytest.approx(-((a * b) ** 2) + a**0.5 / 2)
    assert fit.se["ab"] == pytest.approx(np.hypot(a * fit.se["b"], b * fit.se["a"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ c(1, 2, 3)*x\nf =~ c(1, 2)*a + b", "3 items in line 1, but 2 items in line 2"),
        ("group: 1\ny ~ x", "line 1.*each group"),
        ("y ~ x\n\ny | t1", "line 3.*thresholds"),
        ("y ~ a*x + b*z\na > b", "line 2.*inequality"),
        ("y ~ a*x + b*z\na^2 == b^2", "line 2.*cannot be solved"),
        ("y ~ x\nx ~ y", "line 2.*feedback"),
        ("y ~ x:", "line 1.*not a variable name"),
        ("y ~ prior(0)*x", r"line 1.*prior\(0\)"),
        ("y ~ x\nz w", r"line 1.*is a \+ missing"),
        ("y ~ x +", "line 1.*ends too soon"),
        ("y ~ 1*x\ny ~ 2*x", "line 2.*line 1"),
        ("y ~ beta*x\nd := 2*betta", "line 2.*did you mean 'beta'"),
        ("y ~ a*x\nd := __import__(a)", "line 2.*not supported"),
        ("y ~~ -1*y", "line 1.*not positive"),
        ("# nothing", "empty"),
        ("dag { a -> b\n b -- c }", "line 2.*undirected"),
        ("dag { a -> b -> a }", "line 1.*cycle"),
        ("pdag { a -> b }", "not supported"),
        ("dag { a -> ", "line 1.*expected a name"),
        ("dag { a } b", "end of the file"),
        ('{"nodes": ["a"], "arcs": [["a", "A"]], "cpds": {}}', "did you mean 'a'"),
        ('{"format": "gbn_sym.model/4"}', "this version reads"),
        ('{"format": 1, "format": 2}', "twice"),
    ],
)
def test_refusals_give_the_line(text, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.parse_model(text)


def test_dagitty_syntax():
    net = gs.parse_model(
        'dag G {\nbb="0,0,1,1"\n"U 1" [latent,pos="1,-2"]; {a b} <- "U 1"\na->{c d.1}->e [beta=-.5]\nc<->b {f->g}->h}'
    )
    assert (net.hidden, list(net.correlations), net.params["e~c"].value) == (["U 1"], [("c", "b")], -0.5)
    edges = "U 1>a,U 1>b,a>c,a>d.1,c>e,d.1>e,f>g,f>h,g>h"
    assert set(net.edges) == {tuple(edge.split(">")) for edge in edges.split(",")}


def test_pgmpy_networks_keep_their_values(shared):
    for path in (shared / "networks").glob("*.json"):
        law = gs.read_model(path).at()
        for name, cpd in json.loads(path.read_text())["cpds"].items():
            assert_allclose(law.cov(name, cpd["parents"]).item(), cpd["variance"][0])
            wanted = sum(value for (value,) in cpd["coefficients"].values())
            assert_allclose(law.mean(name, dict.fromkeys(cpd["parents"], 1)), wanted, atol=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.filterwarnings("ignore:a file is not UTF-8")
def test_encodings_and_line_ends(encoding, ending, tmp_path):
    for text in ("# größe\ngröße ~ âge\n", "dag {\nâge -> größe\n}\n"):
        (tmp_path / "m").write_bytes(text.replace("\n", ending).encode(encoding))
        assert list(gs.read_model(tmp_path / "m").edges) == [("âge", "größe")]


PGMPY = {"nodes": ["a", "b"], "arcs": [["a", "b"]], "cpds": {}}
for name, parents in (("a", []), ("b", ["a"])):
    PGMPY["cpds"][name] = {
        "coefficients": {key: [0.5] for key in ["(Intercept)", *parents]},
        "variance": [1],
        "parents": parents,
    }
SAVED = to_json(to_spec(zoo.factor_model(3, 2).fix({"L[0,1]": 0})._structure))
SEEDS = [
    *LAVAAN,
    "y ~ a*x\nd := (a + 1)^2/exp(a)",
    'dag { a [latent] {a "b c"} -> d [beta=2] d <-> e }',
    "digraph { node [shape=box] subgraph s { a:n -> b, c [dir=both, label=<<b>x</b>>] } /* d */ b [selected] }",
    "```r\nm <- 'y ~ x'\nfit <- sem(m, data = d)\n```",
    "a -> b; c <- b",
    json.dumps(PGMPY),
    SAVED,
]


@settings(max_examples=1500)
@given(mangled(SEEDS))
def test_mangled_models_give_a_model_or_our_error(text):
    try:
        assert gs.parse_model(text).nodes
    except gs.GbnError as error:
        assert str(error)


@pytest.mark.parametrize("seed", [SAVED, json.dumps(PGMPY)])
def test_every_json_field_may_be_wrong(seed):
    refused = 0
    for mutant in with_a_wrong_field(json.loads(seed)):
        try:
            gs.parse_model(json.dumps(mutant))
        except gs.GbnError:
            refused += 1
    assert refused > 50


NAMES = [f"v{k}" for k in range(3000)]
OVERSIZED = {
    "nested braces": "dag " + "{" * 10**5,
    "nested JSON": "[" * 10**6,
    "nested brackets": "y ~ a*x\nd := " + "(" * 10**5,
    "all pairs": f"dag {{ {{{' '.join(NAMES)}}} -> {{{' w'.join(NAMES)}}} }}",
    "default covariances": "y ~ " + " + ".join(NAMES),
    "power": "y ~ a*x\nd := ((a^64)^64)^64",
    "tower": "y ~ a*x\nd := 9^9^9^9^9*a^100",
    "digits": "y ~ 1e999999999*x",
    "dimension": SAVED.replace('"dim": 2', '"dim": 1000000000'),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize("case", [*OVERSIZED, "file size"])
def test_limits_refuse_under_a_cap_on_memory_and_time(case, tmp_path):
    with open(tmp_path / "m", "w") as file:
        file.write(OVERSIZED[case]) if case in OVERSIZED else file.truncate(2**31)
    command = f"ulimit -v 1500000 -t 20; OPENBLAS_NUM_THREADS=1 {sys.executable} -m gbn_sym sample m"
    done = subprocess.run(["bash", "-c", command], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and (
        "limit" in done.stderr or "more than" in done.stderr or "too deep" in done.stderr
    ), done.stderr
