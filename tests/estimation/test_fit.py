import json
import math

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
import zoo
from autograd import grad, hessian
from hypothesis import assume, given
from numpy.testing import assert_allclose
from oracles import TWO_FACTORS, differences, exact_sample, factor_rows, gaussian_loglik
from scipy import optimize, stats

import gbn_sym as gs
from gbn_sym import testing


@pytest.mark.parametrize("information", ["expected", "observed"])
def test_agrees_with_lavaan(shared, cli, information):
    models = sorted((shared / "sem").glob("*.lav"))
    assert len(models) == 5
    for model in models:
        assert_agrees_with_lavaan(model, cli, information)


def assert_agrees_with_lavaan(model, cli, information):
    wanted = json.loads(model.with_suffix(".expected.json").read_text())
    size = ["--n", wanted["n"]] if ".cov." in wanted["data"] else []
    status, output, _ = cli(
        "fit", model, model.with_name(wanted["data"]), "--json", "--information", information, *size
    )
    found = json.loads(output)
    assert (status, found["converged"], found["n"], found["df"]) == (0, True, wanted["n"], wanted["df"])
    for key in ("loglik", "chisq", "aic", "bic", "cfi", "rmsea"):
        assert found[key] == pytest.approx(wanted[key], abs=1e-5)
    rows = {row["name"]: row for row in found["parameters"]}
    for row in wanted["parameters"]:
        assert rows[row["name"]]["estimate"] == pytest.approx(row["estimate"], abs=0.01 * row["se"])
        assert rows[row["name"]]["se"] == pytest.approx(
            row["se" if information == "expected" else "se_observed"], rel=0.002
        )


def test_the_papers_figures_to_six_digits():
    chain, skip, odd = gs.models.chain(), gs.models.skip(), ["y1", "y3", "y5", "y7"]
    assert chain.at().mutual_information("x3", "x5", "x6") == pytest.approx(0.1564814837, abs=1e-10)
    assert skip.at().mutual_information("x2", "x4", "x3") == pytest.approx(0.0230377394, abs=1e-10)
    assert_allclose(gs.fisher(chain).eigenvalues, [4.56387045, 6.65952154, 13.20246541, 17.02129689], atol=1e-8)
    assert_allclose(gs.fisher(skip).eigenvalues, [6.11418845, 8.41432686, 18.17959198, 21.14790893], atol=1e-8)
    for information, errors in [
        (gs.fisher(chain), [0.00872074, 0.00838225, 0.00747687, 0.00704743]),
        (gs.fisher(skip), [0.00751124, 0.00733495, 0.00661488, 0.00619427]),
        (gs.fisher(skip, observed=odd), [0.00998479, 0.00959198, 0.00852595, 0.00785486]),
    ]:
        assert_allclose(information.standard_errors(2000)["T"].ravel(), errors, atol=1e-8)


def test_regression_is_closed_form():
    data = factor_rows() + 3
    fit = gs.fit(gs.parse_model("x0 ~ x1 + x3"), data)
    X = np.column_stack([np.ones(300), data.x1, data.x3])
    beta, (squares,) = np.linalg.lstsq(X, data.x0)[:2]
    names = ["x0~1", "x0~x1", "x0~x3"]
    assert (fit.method, fit.converged, fit.df) == ("regression", True, 0)
    assert_allclose([fit.params[name] for name in names], beta)
    assert_allclose([fit.se[name] for name in names], np.sqrt(squares / 300 * np.linalg.inv(X.T @ X).diagonal()))
    assert_allclose(fit.intervals(0.9)["x0~x1"], stats.norm.interval(0.9, beta[1], fit.se["x0~x1"]))
    assert fit.standardized().loc["x0~x1", "standardized"] == pytest.approx(beta[1] * data.x1.std() / data.x0.std())
    assert fit.to_frame().loc["x0~x3", "z"] == pytest.approx(beta[2] / fit.se["x0~x3"])


@given(testing.cases(complex=None, max_nodes=3, singular=False))
def test_the_score_and_information_equal_plain_autograd(case):
    from gbn_sym._numeric.fit.prepared import compile_model, prepare
    from gbn_sym._numeric.likelihood.likelihood import Likelihood

    net, params, _ = case
    coordinates = net._structure.coordinates
    assume(coordinates.size)
    data = {name: rows.copy() for name, rows in net.at(params).sample(30, seed=0).items()}
    for rows in data.values():
        rows[np.random.default_rng(rows.size).random(rows.shape) < 0.2] = np.nan
    prepared = prepare([gs.Experiment(net, data)], "model", [], None)
    theta = coordinates.pack(net.at(params)._values)
    state = Likelihood(compile_model(prepared, centre=False), [prepared[0].data]).at(theta)

    def loglik(x):
        return net.at(coordinates.matrices(x)).loglik(data) + 0 * anp.sum(x)

    assert state.loglik == pytest.approx(loglik(theta))
    assert_allclose(state.gradient, grad(loglik)(theta), atol=1e-7)
    moments, columns = prepared[0].data, prepared[0].observed
    patterns = [[c for c, present in zip(columns, mask) if present] for mask in moments._masks]
    wanted = sum(n * gs.fisher(net, params, seen).matrix for n, seen in zip(moments._counts, patterns))
    assert_allclose(state.expected.matrix, wanted, atol=1e-7)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_fit_is_at_least_as_likely_as_the_truth(is_complex):
    converged = []

    @given(testing.cases(complex=is_complex, max_nodes=3, singular=False, low_rank=False, hidden=False))
    def run(case):
        assume(case.net.params)
        data = case.net.at(case.params).sample(400, seed=0)
        fit = gs.fit(case.net, data, mean="model")
        assert fit.loglik == pytest.approx(case.net.at(fit.params).loglik(data))
        assert not fit.converged or fit.loglik >= case.net.at(case.params).loglik(data) - 1e-6
        assert fit.converged or "did not converge" in fit.notes[0]
        converged.append(fit.converged)

    run()
    assert np.mean(converged) >= 0.95


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(
    ("units", "shift"), [(np.logspace(-6, 6, 6), 0), (np.logspace(6, -6, 6), 0), (np.ones(6), 1e8)]
)
def test_units_and_origin_do_not_matter(units, shift, missing):
    net, data = gs.parse_model("f =~ x0 + x1 + x2\nf ~ x3 + x4\nx5 ~ f + x3"), factor_rows()
    data = data.mask(np.random.default_rng(0).random(data.shape) < missing)
    plain, moved = gs.fit(net, data), gs.fit(net, data * units + shift)
    assert (moved.converged, moved.fisher.rank, moved.df) == (True, plain.fisher.rank, plain.df)
    assert (moved.chisq, moved.cfi) == pytest.approx((plain.chisq, plain.cfi), abs=1e-4)
    for name, factor in {"f=~x2": units[2] / units[0], "x5~x3": units[5] / units[3], "x1~~x1": units[1] ** 2}.items():
        assert moved.params[name] == pytest.approx(plain.params[name] * factor, rel=1e-5, abs=0)
        assert moved.se[name] == pytest.approx(plain.se[name] * factor, rel=1e-5, abs=0)
    assert np.isfinite(list(moved.se.values())).all()
    assert gs.fisher(net, moved.params).rank == plain.fisher.rank


@pytest.mark.parametrize("gap", [1e-2, 1e-3, 1e-5])
def test_nearly_collinear_predictors(gap):
    data = factor_rows().assign(x2=lambda d: d.x1 + gap * d.x2)
    fit = gs.fit(gs.parse_model("x0 ~ x1 + x2"), data)
    X = np.column_stack([np.ones(300), data.x1, data.x2])
    beta, (squares,) = np.linalg.lstsq(X, data.x0)[:2]
    se = np.sqrt(squares / 300) * np.linalg.norm(np.linalg.pinv(X)[1])
    assert fit.converged
    assert (fit.params["x0~x1"], fit.se["x0~x1"]) == pytest.approx((beta[1], se), rel=1e-3)


def test_declared_intercepts_far_from_zero():
    net, data = gs.parse_model("f =~ x0 + x1 + x2\nf ~ 1 + x3\nx0 ~ 0*1"), factor_rows()
    plain, moved = gs.fit(net, data), gs.fit(net, data + 1e8)
    assert moved.converged
    assert (moved.loglik, moved.se["f~x3"]) == pytest.approx((plain.loglik, plain.se["f~x3"]), rel=1e-6)


@pytest.mark.parametrize("model", ["f =~ a + b + c + d", "f =~ NA*a + b + c + d\nf ~~ 1*f", "f =~ a + b + c"])
def test_one_factor_on_an_identity_covariance(model):
    fit = gs.fit(gs.parse_model(model), pd.DataFrame(np.eye(4), list("abcd"), list("abcd")), n=200)
    assert fit.converged
    assert fit.chisq == pytest.approx(0, abs=1e-6)
    assert "identifiable in general, but not at this estimate" in " ".join(fit.notes)
    assert math.inf in fit.se.values()


def test_variables_never_seen_together():
    data = factor_rows()[["x0", "x1"]].copy()
    data.loc[:149, "x0"] = data.loc[150:, "x1"] = np.nan
    for information in ("expected", "observed"):
        fit = gs.fit(gs.parse_model("x0 ~~ x1"), data, information=information)
        assert (fit.converged, fit.se["x0~~x1"], fit.df) == (True, math.inf, 0)
        assert fit.params["x0~~x0"] == pytest.approx(data.x0.var(ddof=0))
        assert fit.se["x0~~x0"] == pytest.approx(data.x0.var(ddof=0) * math.sqrt(2 / 150), rel=1e-5)
    assert fit.identifiability.repair == ["x0~~x1"]


def test_a_heywood_case_ends_on_the_boundary():
    S = np.array([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]])
    fit = gs.fit(gs.parse_model("f =~ a + b + c"), exact_sample(S, "abc"))
    assert (fit.converged, fit.boundary, fit.params["a~~a"]) == (True, ["a~~a"], 0)
    assert (fit.params["f=~b"], fit.params["b~~b"]) == pytest.approx((0.8, 0.36), abs=1e-6)  # regression on a
    assert "boundary" in fit.summary()


def test_a_covariance_matrix_on_the_boundary():
    net = gs.Network()
    net.add_node("x", 2, noise=gs.Covariance("Q", 2), hidden=True)
    net.add_node("y", 2, {"x": 1}, noise=1)
    fit = gs.fit(net, exact_sample([[2, 1.5], [1.5, 2]], ["y[0]", "y[1]"]))
    assert (fit.converged, fit.boundary) == (True, ["Q"])
    assert_allclose(fit.params["Q"], np.full((2, 2), 1.25), atol=1e-5)  # the eigenvalues 3.5 and 0.5, less 1, clipped


def test_a_large_fixed_covariance_gets_a_valid_start():
    data = factor_rows()
    fit = gs.fit(gs.parse_model("x0 ~~ 100*x1"), data)
    rows = (data - data.mean())[["x0", "x1"]]

    def loss(v):
        return -stats.multivariate_normal(cov=[[v[0], 100], [100, 1e4 / v[0] + v[1] ** 2]]).logpdf(rows).sum()

    assert fit.converged
    assert fit.loglik == pytest.approx(-optimize.minimize(loss, [90, 1], method="Nelder-Mead").fun, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (TWO_FACTORS, lambda d: d.assign(x2=7.1), "'x2' is constant"),
        ("x0 ~ x1 + x2", lambda d: d.assign(x2=d.x1), "'x.' is a linear function of 'x.'"),
        ("x0 ~ x1 + x2", lambda d: d.round(2).assign(x2=2 * d.x1.round(2)), "'x2' is a linear function of 'x1'$"),
        ("x0 ~ x1 + x2 + x3 + x4", lambda d: d[:3], "only 3 rows for the 5 variables"),
        (TWO_FACTORS, lambda d: d.rename(columns={"x2": "xx2"}), "no column 'x2'; did you mean 'xx2'"),
        (TWO_FACTORS, lambda d: d.assign(x2=["low"] * 300), "row 1 of 'x2' holds 'low'"),
        (TWO_FACTORS, lambda d: d.assign(x2=np.inf), "row 1 of 'x2' is infinite"),
        ("x0 ~ x1", lambda d: {"x0": d.x0, "x1": d.x1[::-1]}, "'x.' and 'x.' have different row labels"),
        (TWO_FACTORS, lambda d: d[:0], "no row"),
        (TWO_FACTORS, lambda d: d.cov(), "give its number of observations as n"),
        (TWO_FACTORS, lambda d: d[:1], 'mean="model"'),
    ],
)
def test_degenerate_data_are_named(model, change, message):
    with pytest.raises(gs.DataError, match=message):
        gs.fit(gs.parse_model(model), change(factor_rows()))


def test_degenerate_data_with_a_right_answer():
    data = factor_rows()
    few = gs.fit(zoo.dag("x0 x1 x2 x3 x4 x5"), data[:3])
    assert few.converged and math.isnan(few.chisq)
    assert few.params["x4~~x4"] == pytest.approx(data.x4[:3].var(ddof=0))
    padded = pd.concat([data, data[:2] * np.nan]).assign(x9=np.nan)
    fit = gs.fit(gs.parse_model(TWO_FACTORS + " + x9"), padded)
    assert fit.loglik == pytest.approx(gs.fit(gs.parse_model(TWO_FACTORS), data).loglik)
    assert (fit.n, fit.empty_rows, fit.se["g=~x9"]) == (300, 2, math.inf)
    assert "'x9' has no values" in fit.notes[0]


def test_one_missing_coordinate_drops_only_itself():
    net = gs.models.chain(3)
    data = {name: rows.copy() for name, rows in net.at().sample(100, seed=0).items()}
    data["y2"][::2, 1] = np.nan
    fit, seen = gs.fit(net, data), np.repeat([name in net.observed for name in net.nodes], 2)
    mean, K = testing.closed_form(net, fit.params)
    assert (fit.cells, fit.missing_cells) == (550, 50)
    rows = np.hstack([data[name] for name in net.observed])
    assert fit.loglik == pytest.approx(gaussian_loglik(rows, mean[seen], K[np.ix_(seen, seen)]).sum())


def test_a_gauge_is_named_with_its_repair():
    data = factor_rows()
    identified = gs.fit(gs.parse_model(TWO_FACTORS), data)
    for information in ("expected", "observed"):
        fit = gs.fit(gs.parse_model(TWO_FACTORS.replace("x0", "NA*x0")), data, information=information)
        assert fit.converged and fit.df == identified.df
        assert fit.loglik == pytest.approx(identified.loglik)
        assert set(fit.fisher.unidentified) == {"f=~x0", "f=~x1", "f=~x2", "f~~f", "f~~g"}
        wanted = gs.fit(gs.parse_model(TWO_FACTORS), data, information=information).se["x1~~x1"]
        assert fit.se["x1~~x1"] == pytest.approx(wanted, rel=1e-4)
    assert "to repair it, fix f=~x0" in fit.notes[-1]


def test_a_gauge_proof_that_is_not_sought_is_noted(monkeypatch):
    net = gs.parse_model("f =~ NA*x0 + x1 + x2")
    monkeypatch.setattr("gbn_sym._numeric.fit.results.gauge_proof.GAUGE_COORDINATES", 4)
    assert isinstance(gs.fit(net, factor_rows()).identifiability, gs.IdentifiabilityProof)
    monkeypatch.setattr("gbn_sym._numeric.fit.results.gauge_proof.GAUGE_COORDINATES", 3)
    fit = gs.fit(net, factor_rows())
    assert fit.identifiability is None
    assert "no proof of a gauge was sought, because the model has 4 real variables" in fit.notes[-1]


def test_a_gauge_proof_that_runs_out_of_time_is_noted(monkeypatch):
    monkeypatch.setattr("gbn_sym._front.api.fitting.GAUGE_SECONDS", 1e-9)
    fit = gs.fit(gs.parse_model("f =~ NA*x0 + x1 + x2"), factor_rows())
    assert fit.identifiability.verdict == "unknown" and "has a gauge was not decided" in fit.notes[-1]


@pytest.mark.parametrize(("apart", "residual"), [(1e-3, 1), (1e-4, 1), (1, 3e-4)])
def test_observed_errors_of_a_collinear_regression_are_those_of_least_squares(apart, residual):
    x, other, noise = np.random.default_rng(0).normal(size=(3, 300))
    X = np.column_stack([np.ones(300), x + 3, x + apart * other])
    y = X @ [1, 2, -1] + residual * noise
    fit = gs.fit(gs.parse_model("y ~ b*x + c*z"), {"x": X[:, 1], "z": X[:, 2], "y": y}, information="observed")
    wanted = np.sqrt(np.linalg.lstsq(X, y)[1] / 300 * (np.linalg.pinv(X) ** 2).sum(axis=1))
    assert [fit.se["b"], fit.se["c"]] == pytest.approx(wanted[1:].tolist(), rel=1e-5)


def test_collinearity_leaves_the_observed_errors_of_a_weak_factor_alone():
    rng = np.random.default_rng(3)
    f, x, noise = rng.normal(size=(3, 2000))
    data = {f"w{k}": weight * f + rng.normal(size=2000) for k, weight in enumerate([1, 1, 0.1])}
    text = "f =~ w0 + w1 + w2"
    wanted = gs.fit(gs.parse_model(text), data, information="observed").se
    net = gs.parse_model(text + "; y ~ x; f ~~ 0*x + 0*y")
    found = gs.fit(net, data | {"x": x, "y": x + 1e-4 * noise}, information="observed").se
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, rel=1e-3)


def test_the_summary_is_its_headline_table_and_notes():
    fit = gs.fit(gs.parse_model("x0 ~ a*x1\ntwice := 2*a"), factor_rows())
    assert fit.estimates()["twice"] == pytest.approx((2 * fit.params["a"], 2 * fit.se["a"]))
    assert (fit.route, list(fit.estimates())) == ("dense", list(fit.to_frame().index))
    early = gs.fit(gs.parse_model(TWO_FACTORS), factor_rows(), max_iterations=1)
    assert early.summary().startswith(early.headline() + "\n\nparameter")
    assert early.summary() == early.summary(notes=False) + (
        "\nNote: the fit did not converge: it reached the limit of 1 iterations; the estimates are not a maximum."
    )


def test_a_fit_that_stops_early_says_so():
    fit = gs.fit(gs.parse_model(TWO_FACTORS), factor_rows(), max_iterations=1)
    assert not fit.converged and "NOT CONVERGED" in fit.summary()


def test_a_saddle_is_left():
    data, net = factor_rows(), gs.parse_model("f =~ NA*x0 + x1 + x2\nf ~~ 1*f")
    fit = gs.fit(net, data, start={"f=~x0": 0, "f=~x1": 0, "f=~x2": 0})
    assert fit.chisq == pytest.approx(0, abs=1e-6)


def test_several_starts_report_distinct_optima():
    S = np.eye(6) + np.kron(np.diag([0.6, 0.5]), 1 - np.eye(3)) + np.kron(0.02 * (1 - np.eye(2)), np.ones((3, 3)))
    net = gs.parse_model("f =~ NA*a + b + c + d + e + g\nf ~~ 1*f")
    fit = gs.fit(net, exact_sample(S, "abcdeg"), starts=20)
    assert [abs(o.params["f=~a"]) > abs(o.params["f=~d"]) for o in fit.optima] == [True, True, False, False]
    assert fit.loglik == fit.optima[0].loglik > fit.optima[2].loglik
    assert fit.optima[1].params["f=~a"] == pytest.approx(-fit.params["f=~a"], rel=1e-4)


def test_values_with_one_likelihood_are_all_listed():
    net, odd = gs.models.skip(), ["y1", "y3", "y5", "y7"]
    fit = gs.fit(net, net.at().sample(2000, seed=0), observed=odd, starts=8, seed=1)
    first, second = (o.params["T"] for o in fit.optima if o.loglik > fit.loglik - 1e-3)
    assert_allclose(second, -first, atol=1e-5)
    assert "2 different parameter values have this same likelihood" in fit.summary()


def test_a_gauge_or_a_full_turn_makes_no_second_optimum():
    assert len(gs.fit(gs.parse_model("f =~ NA*x0 + x1 + x2"), factor_rows(), starts=6).optima) == 1
    net = gs.Network(complex=True)
    net.add_node("x", noise=1)
    net.add_node("y", parents={"x": gs.phase(gs.Param("t", value=3.1))}, noise=0.5)
    assert len(gs.fit(net, net.at().sample(200, seed=0), starts=10).optima) == 1


@pytest.mark.parametrize("missing", [False, True])
def test_a_nearly_exact_regression_converges(missing):
    rng = np.random.default_rng(0)
    x = rng.normal(80_000, 7000, 30).round()
    data = pd.DataFrame({"x": x, "y": 0.7 * x + rng.normal(0, 0.05, 30)})
    data.loc[: 5 if missing else -1, "y"] = np.nan
    fit, wanted = gs.fit(gs.parse_model("y ~ x"), data), stats.linregress(*data.dropna().to_numpy().T)
    assert fit.converged
    assert fit.params["y~x"] == pytest.approx(wanted.slope, abs=0.01 * wanted.stderr)


def test_callable_edges_and_noise_by_the_delta_method():
    data, t, s = factor_rows(), gs.Param("t"), gs.Param("s")
    net = gs.Network()
    net.add_node("x0")
    net.add_node("x1", parents={"x0": gs.Function(anp.tanh, t)}, noise=gs.Function(anp.exp, s))
    fit, plain = gs.fit(net, data), gs.fit(zoo.dag("x0 -> x1"), data)
    slope = plain.params["x1~x0"]
    assert (math.tanh(fit.params["t"]), fit.se["t"]) == pytest.approx(
        (slope, plain.se["x1~x0"] / (1 - slope**2)), rel=1e-5
    )
    assert fit.se["s"] == pytest.approx(math.sqrt(2 / 300))


@pytest.mark.parametrize("units", [1, [1e-6, 1, 1e6, 1, 1e-6, 1e6]])
def test_a_low_rank_edge_is_reduced_rank_regression(units):
    net, data = gs.Network(), factor_rows().to_numpy() * units
    net.add_node("x", 3)
    net.add_node("y", 3, {"x": gs.Param("U", (3, 1)) @ gs.Param("V", (3, 1)).T})
    fit = gs.fit(net, {"x": data[:, :3], "y": data[:, 3:]})
    bases = [np.linalg.qr(half - half.mean(axis=0))[0] for half in np.hsplit(data, 2)]
    rho = np.linalg.svd(bases[0].T @ bases[1], compute_uv=False)
    assert (fit.converged, fit.df) == (True, 4)
    assert fit.chisq == pytest.approx(-300 * np.log(1 - rho[1:] ** 2).sum(), abs=1e-6)


def test_complex_regression_and_phases():
    net = gs.Network(complex=True)
    net.add_node("x", noise=2)
    net.add_node("y", parents={"x": gs.Param("h", complex=True, value=1 - 1j)}, noise=0.5)
    net.add_node("z", parents={"x": gs.phase(gs.Param("t", value=2.5))}, noise=0.5)
    assert_allclose(gs.fisher(net).matrix, 8 * np.eye(3), atol=1e-12)  # 2 E|x|^2 / noise
    data = net.at().sample(500, seed=0)
    fit, (x, y, z) = gs.fit(net, data, mean="model", start={"t": 0, "h": 0}), (rows[:, 0] for rows in data.values())
    assert fit.params["h"] == pytest.approx(np.vdot(x, y) / np.vdot(x, x))
    assert np.exp(1j * fit.params["t"]) == pytest.approx(np.vdot(x, z) / abs(np.vdot(x, z)))
    assert (fit.se["h"], fit.df) == (pytest.approx(math.sqrt(2 / 8 / 500)), 9 + 6 - 3)


def test_null_directions_and_sample_size():
    net = zoo.scale_gauge(noise=1)
    information = gs.fisher(net, {"a": 1, "b": 2, "s": 1e6})
    (direction,) = information.null_directions
    assert direction == pytest.approx({"a": 1 / 2e6, "b": 2 / 2e6, "s": -1}) or direction == pytest.approx(
        {"a": -1 / 2e6, "b": -2 / 2e6, "s": 1}
    )
    with pytest.raises(gs.ModelError, match="no sample size is enough"):
        information.sample_size(0.1)
    assert gs.fisher(zoo.dag("x"), {"x~~x": 3}).sample_size(0.07) == math.ceil(18 / 0.07**2)


def test_criteria_of_the_information_differentiate():
    net = gs.models.skip(3)
    for criterion in (
        lambda T: anp.linalg.slogdet(gs.fisher(net, {"T": T}).matrix)[1],
        lambda T: anp.sum(gs.fisher(net, {"T": T}).standard_errors(10)["T"]),
        lambda T: gs.fisher(net, {"T": T}).eigenvalues[0],
    ):
        T = net.params["T"].value
        assert_allclose(grad(criterion)(T), differences(criterion, T), rtol=1e-5, atol=1e-7)


def test_observed_information_equals_the_autograd_hessian():
    net = gs.models.chain(4)
    data = net.at().sample(50, seed=0)
    fit = gs.fit(net, data, mean="model", information="observed")
    wanted = hessian(lambda T: -net.at({"T": T}).loglik(data))(fit.params["T"]).reshape(4, 4)
    assert_allclose(fit.fisher.matrix * 50, wanted, rtol=1e-6)


@pytest.mark.parametrize("case", ["factors", "missing", "tied", "complex"])
def test_em_climbs_to_the_direct_optimum(case):
    net, data = gs.parse_model(TWO_FACTORS), factor_rows()
    if case == "missing":
        data = data.mask(np.random.default_rng(0).random(data.shape) < 0.1)
    elif case == "tied":
        net = gs.models.skip(4)
        data = net.at().sample(200, seed=0)
    elif case == "complex":
        net = gs.Network(complex=True)
        net.add_node("x", noise=1, hidden=True)
        net.add_node("y", parents={"x": 1}, noise=0.5)
        net.add_node("z", 2, ["x"])
        data = net.at({"z~x": [1j, 1], "z~~z": 1}).sample(200, seed=0)
    em, direct = gs.fit(net, data, method="em"), gs.fit(net, data)
    assert em.converged and em.iterations > 3 and np.diff(em.history).min() > -1e-9
    assert em.loglik == pytest.approx(direct.loglik, abs=1e-7)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("f =~ x0 + x1 + x2 + x3\nx0 ~~ x1\nx1 ~~ x2", "patterned"),
        ("f =~ x0\nx1 ~ f", "unlike x0"),
        ("x0 ~ a*x1\nx0 ~~ a*x0", "both"),
    ],
)
def test_em_refuses_steps_that_are_not_closed_form(model, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.fit(gs.parse_model(model), factor_rows(), method="em")


def test_independence_tests_match_the_t_test_and_holm():
    data, net = factor_rows(), zoo.dag("x0 -> x1 -> x2 x3")
    result = gs.test_independences(net, data)
    residuals = [data[name] - np.polyval(np.polyfit(data.x1, data[name], 1), data.x1) for name in ("x0", "x2")]
    r = np.corrcoef(*residuals)[0, 1]
    (test,) = (test for test in result.tests if test.given)
    assert (test.correlation, test.p) == pytest.approx(
        (r, 2 * stats.t.sf(abs(r) * math.sqrt(297 / (1 - r * r)), 297)), rel=1e-8, abs=0
    )
    assert result.tests[0].p_adjusted == 4 * result.tests[0].p
    assert test in result.violations()


@pytest.mark.parametrize("is_complex", [False, True])
def test_p_values_of_vector_nodes_are_uniform(is_complex):
    net = gs.Network(complex=is_complex)
    net.add_node("c", 2, noise=1)
    net.add_node("a", 2, {"c": 1}, noise=1)
    net.add_node("b", 3, {"c": np.ones((3, 2))}, noise=1)
    values = [gs.test_independences(net, net.at().sample(20, seed)).tests[0].p for seed in range(300)]
    assert stats.kstest(values, "uniform").pvalue > 0.01
