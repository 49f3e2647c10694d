"""`gs.test_constraints` against closed forms and R, and the constraints in an analysis."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gbn_sym as gs
from gbn_sym._front.report import model_constraints, work_bounds

FACTOR = "f =~ a + b + c + d"
VERMA = "b ~ a; c ~ a + b; d ~ c; b ~~ d"
TIED = "a ~~ v*a; b ~~ v*b; a ~~ b"


def sample(text, n=200, seed=0, **values):
    net = gs.parse_model(text)
    covariances = {f"{a}~~{b}" for pair in net.correlations for a, b in (pair, pair[::-1])}
    rows = net.at({name: 0.6 if name in covariances else 1 for name in net.params} | values).sample(n, seed=seed)
    return pd.DataFrame({name: rows[name][:, 0] for name in net.observed})


def run(text, *data, **options):
    return gs.test_constraints(gs.parse_model(text), *data, **options)


def statistics(result):
    return {test.statement: test.z for test in result.tests}


def test_an_independence_gets_the_exact_test():
    data = sample("m ~ x; y ~ m", 20)
    first, second = (data[name] - np.polyval(np.polyfit(data.m, data[name], 1), data.m) for name in "xy")
    r = np.corrcoef(first, second)[0, 1]
    t = r * np.sqrt(17 / (1 - r**2))
    result = run("dag { x -> m -> y }", data)
    assert result.tests[0].z == pytest.approx(t) and result.pvalue == pytest.approx(2 * stats.t.sf(abs(t), 17))


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_a_tetrad_gets_the_smallest_canonical_correlation_of_r(tmp_path):
    data = sample(FACTOR)
    data.to_csv(tmp_path / "data.csv", index=False)
    script = 'x <- read.csv("data.csv"); cat(cancor(x[1:2], x[3:4])$cor[2], sign(det(cov(x[1:2], x[3:4]))))'
    rho, sign = map(float, subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path).split())
    z = statistics(run(FACTOR, tmp_path / "data.csv"))["det Cov([a, b], [c, d]) = 0"]
    assert z == pytest.approx(sign * rho * np.sqrt(197 / (1 - rho**2)), rel=1e-6)


def test_equal_variances_get_the_closed_form():
    data = sample(TIED)
    (aa, ab), (_, bb) = data.cov().to_numpy()
    (test,) = run(TIED, data).tests
    assert abs(test.z) == pytest.approx(abs(aa - bb) / np.sqrt(2 * (aa**2 + bb**2 - 2 * ab**2) / 199))


def test_equal_means_in_groups_get_welchs_statistic():
    data = sample(TIED).assign(g=["north"] * 80 + ["south"] * 120)
    result = run("a ~~ b; a ~ m*1; b ~ 1", data, group="g")
    assert [abs(test.z) for test in result.tests] == pytest.approx(
        [abs(stats.ttest_ind(data.a[:80], data.a[80:], equal_var=False).statistic)]
    )
    assert "@1 = north, @2 = south" in str(result)


def test_the_verma_constraint_against_numerical_derivatives():
    data, found = sample(VERMA), gs.implied_constraints(gs.parse_model(VERMA), list("abcd"))
    S, G = data[list("abcd")].cov().to_numpy(), np.zeros((4, 4))
    for i, j in np.ndindex(4, 4):
        step = np.zeros((4, 4))
        step[i, j] = 1e-6
        G[i, j] = (found.evaluate(S + step + step.T) - found.evaluate(S - step - step.T))[0] / 4e-6
    wanted = found.evaluate(S)[0] / np.sqrt(2 * np.trace(G @ S @ G @ S) / 199)
    assert run(VERMA, data, constraints=found).tests[0].z == pytest.approx(wanted, rel=1e-5)


def test_the_joint_test_of_uncorrelated_statistics_is_a_chi_square():
    columns = np.linalg.qr(np.column_stack([np.ones(50), np.random.default_rng(0).normal(size=(50, 2))]))[0][:, 1:]
    result = run("a ~~ b; a ~ 0*1; b ~ 0*1", {"a": columns[:, 0] + 0.03, "b": columns[:, 1] + 0.02}, means=True)
    assert result.p_joint == pytest.approx(stats.chi2.sf(50 * 49 * (0.03**2 + 0.02**2), 2))


def test_a_repeated_constraint_does_not_change_the_joint_test():
    found = gs.implied_constraints(gs.parse_model(FACTOR))
    result = run(FACTOR, sample(FACTOR), constraints=[found[0]] * 3)
    assert result.p_joint == pytest.approx(result.tests[0].p) and not result.complete
    assert result.tests[0].p_adjusted == pytest.approx(min(1, 3 * result.tests[0].p))


@pytest.mark.parametrize("text", [FACTOR, VERMA])
def test_units_and_the_form_of_the_data_do_not_matter(text):
    data = sample(text)
    wanted = run(text, data)
    for other in run(text, (data + 5) * [1e-90, 3, 1e100, 1e80]), run(text, data.cov(), 200):
        assert statistics(other) == pytest.approx(statistics(wanted))
        assert other.pvalue == pytest.approx(wanted.pvalue)


def test_the_moments_of_a_model_with_fixed_fractions_satisfy_its_constraints():
    net = gs.models.chain(3)
    result = gs.test_constraints(net, net.at().cov(net.observed), 500)
    assert result.complete and max(abs(test.z) for test in result.tests) < 1e-8


def test_each_test_uses_its_own_complete_rows():
    text = FACTOR + " + e"
    data = sample(text)
    data.loc[:49, "e"] = np.nan
    whole, short = statistics(run(text, data.fillna(data.a**2))), statistics(run(text, data[50:]))
    for test in run(text, data).tests:
        has_e = "e" in test.constraint.rows + test.constraint.columns
        assert (test.n, test.z) == (150 if has_e else 200, pytest.approx((short if has_e else whole)[test.statement]))
    assert len(run(text, data.assign(e=np.nan)).tests) == 2


def test_singular_points_are_flagged():
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 5)), columns=list("abcde"))
    for text in FACTOR, "f =~ a + b + c + d; g =~ e + b + c + d":
        assert all(test.near_singular for test in run(text, noise).tests) and "unreliable" in str(run(text, noise))
    for text in FACTOR, VERMA:
        assert not any(test.near_singular for test in run(text, sample(text, 2000)).tests)


def test_what_is_not_tested_is_said():
    assert "partial" in str(run(VERMA, sample(VERMA), degree=2))
    result = run(FACTOR, sample(FACTOR, 4))
    assert (result.untestable, result.complete, np.isnan(result.pvalue)) == (2, False, True)
    with pytest.raises(gs.DataError, match="sample_mean"):
        run(FACTOR, sample(FACTOR).cov(), 200, means=True)
    with pytest.raises(gs.DataError, match="no data"):
        run(FACTOR)


@pytest.fixture
def analyze(cli, tmp_path):
    def run(model, data=None, *flags):
        files = [tmp_path / "model.txt"]
        files[0].write_text(model)
        if data is not None:
            files.append(tmp_path / "data.csv")
            data.to_csv(files[1], index=False)
        status, out, _ = cli("analyze", *files, *flags)
        assert status == 0
        return json.loads(out) if "--json" in flags else out

    return run


def test_an_analysis_names_the_violated_tetrad(analyze, tmp_path):
    data = sample(FACTOR + "; a ~~ b", 500)
    text = analyze(FACTOR, data, "--report", tmp_path / "page.html")
    for report in text, (tmp_path / "page.html").read_text():
        assert "most of all det Cov([a, c], [b, d]) = 0" in report and "Constraints against the data" in report
        assert "2 equality constraints" in report and "given f" not in report
    found = analyze(FACTOR, data, "--json")["constraints"]
    assert found["complete"] and [each["test"]["p_adjusted"] < 0.05 for each in found["list"]] == [False, True]


def test_an_analysis_searches_a_dag_only_if_it_is_restricted(analyze):
    plain = analyze("dag { x -> m -> y }", None, "--json")
    assert plain["constraints"] is None and plain["unoriented"] == [["x", "m"], ["m", "y"]]
    assert "equality" in [x["kind"] for x in analyze("m ~ k*x; y ~ k*m", None, "--json")["constraints"]["list"]]
    assert "cannot orient x -> m:" in analyze("dag { x -> m }")
    assert "cannot orient" not in analyze("dag { x -> m  y -> m }")


def test_an_analysis_follows_the_option_for_the_means(analyze):
    text = "a ~~ b; a ~ m*1; b ~ m*1"
    counts = [len(analyze(text, sample(TIED), "--json", *x)["constraints"]["list"]) for x in ([], ["--mean", "free"])]
    assert counts == [1, 0]


def test_a_bounded_analysis_still_shows_tetrads_and_says_what_it_left_out(analyze, monkeypatch):
    text = "\n".join(f"f{j} =~ " + " + ".join(f"x{j}_{i}" for i in range(5)) for j in range(3))
    monkeypatch.setattr(model_constraints, "ANALYSIS_CONSTRAINT_WORK", 100_000)  # too little to interpolate
    report = analyze(text)
    assert "proved complete" in report and "The search for constraints was cut short" not in report
    monkeypatch.setattr(model_constraints, "ANALYSIS_CONSTRAINT_WORK", 10_000)
    report = analyze(text)
    assert "det Cov(" in report and "The search for constraints was cut short" in report
    monkeypatch.setattr(work_bounds, "LARGE_ANALYSIS", 10)
    assert "No constraints besides independences were sought" in analyze(text)
