"""Fits, bounds and studies of networks with inputs, against least squares, dense algebra and lavaan."""

import shutil
import subprocess

import autograd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import gbn_sym as gs
import gbn_sym.testing

N = 60
ROUTES = [{}, {"method": "em"}, {"backend": gs.backends.Numeric()}, {"information": "observed"}]


def regression(*inputs):
    net = gs.Network()
    for name in inputs:
        net.add_input(name)
    net.add_node("y", parents=inputs)
    return net


def table(scale=1.0):
    u, e = np.random.default_rng(0).standard_normal((2, N))
    d = (u + np.random.default_rng(1).standard_normal(N) > 0.5) * 1.0
    return pd.DataFrame({"one": 1.0, "u": scale * (u + 3), "d": d, "y": 500 + 2 * u - d + e})


def least_squares(frame, columns):
    """Slopes, their errors, the variance and the log-likelihood."""
    X, y = frame[columns].to_numpy(), frame.y.to_numpy()
    inverse = np.linalg.pinv(X / abs(X).max(axis=0)) / abs(X).max(axis=0)[:, None]
    variance = np.mean((y - X @ inverse @ y) ** 2)
    errors = np.sqrt(variance * (inverse**2).sum(axis=1))
    return inverse @ y, errors, variance, -len(y) * (np.log(2 * np.pi * variance) + 1) / 2


def assert_least_squares(fit, frame, intercept="y~1"):
    slopes, errors, variance, loglik = least_squares(frame, ["one", "u", "d"])
    assert (fit.converged, fit.notes, fit.df, fit.n, fit.cells) == (True, [], 0, len(frame), len(frame))
    assert_allclose([fit.params[name] for name in (intercept, "y~u", "y~d", "y~~y")], [*slopes, variance], rtol=1e-5)
    assert_allclose([fit.se[name] for name in (intercept, "y~u", "y~d")], errors, rtol=1e-5)
    assert_allclose([fit.loglik, fit.history[-1], fit.law.loglik(frame), fit.chisq], [*[loglik] * 3, 0], atol=1e-6)


@pytest.mark.parametrize("options", ROUTES)
@pytest.mark.parametrize("scale", [1, 1e6])
def test_a_regression_is_least_squares(options, scale):
    frame = table(scale)
    assert_least_squares(gs.fit(regression("u", "d"), frame, **options), frame)
    assert_least_squares(gs.fit(regression("one", "u", "d"), frame, mean="model", **options), frame, "y~one")


def test_inputs_that_explain_nearly_everything():
    frame = table(1e6).assign(y=lambda rows: rows.y + 2 * rows.u)
    slopes, errors, variance, loglik = least_squares(table(1e6), ["one", "u", "d"])
    fit = gs.fit(regression("u", "d"), frame)
    assert fit.converged
    found = [fit.params["y~d"], fit.se["y~d"], fit.params["y~~y"], fit.loglik]
    assert_allclose(found, [slopes[2], errors[2], variance, loglik], rtol=1e-6)


@pytest.mark.parametrize("options", ROUTES[::2])
def test_an_outcome_that_the_inputs_give_exactly_has_no_maximum(options):
    for frame in (table().assign(y=lambda rows: 2 * rows.u), table()[:3]):
        with pytest.raises(gs.DataError, match="no maximum"):
            gs.fit(regression("u", "d"), frame, **options)


def test_every_kind_of_data(tmp_path):
    net, frame = regression("u", "d"), table()
    frame.to_csv(tmp_path / "rows.csv", index=False)
    halves = [frame[:25], frame[25:]]
    for data in (tmp_path / "rows.csv", iter(halves), sum(gs.moments(net, half) for half in halves)):
        assert_least_squares(gs.fit(net, data), frame)
    assert_least_squares(gs.fit(net, frame, observed="y"), frame)
    slopes, errors, _, loglik = least_squares(frame, ["one", "u", "d"])
    fit = gs.fit(net, frame.cov(), N)
    assert_allclose([fit.params["y~u"], fit.se["y~u"], fit.loglik, fit.df], [slopes[1], errors[1], loglik, 0])
    net = regression("one", "u", "d")
    fit = gs.fit([gs.Experiment(net, half) for half in halves], mean="model")
    assert_allclose([fit.params["y~u"], fit.se["y~u"], fit.loglik, fit.df], [slopes[1], errors[1], loglik, 4], 1e-6)


def test_missing_cells():
    net, frame = regression("u", "d"), table()
    frame.loc[frame.u > 4, "y"] = np.nan
    fit = gs.fit(net, frame)
    assert_least_squares(fit, frame.dropna())
    assert fit.empty_rows == frame.y.isna().sum() > 0
    assert_least_squares(gs.fit(net, gs.moments(gs.parse_model("y ~ u + d"), frame)), frame.dropna())
    frame.loc[7, ["d", "y"]] = np.nan, 1
    with pytest.raises(gs.DataError, match="row 8 of the input 'd' is missing"):
        gs.fit(net, frame)
    with pytest.raises(gs.DataError, match="the input 'd' is missing"):
        gs.fit(net, gs.moments(gs.parse_model("y ~ u + d"), frame))


@pytest.mark.parametrize("options", ROUTES)
def test_collinear_inputs_leave_their_slopes_undetermined(options):
    frame = table().assign(twice=lambda rows: 2 * rows.u + 1)
    _, errors, _, loglik = least_squares(frame, ["one", "u", "d"])
    fit = gs.fit(regression("u", "twice", "d", "one"), frame, **options)
    assert fit.converged and fit.df == 0
    assert [fit.se[name] for name in ("y~u", "y~twice", "y~one")] == [np.inf] * 3
    assert_allclose([fit.se["y~d"], fit.loglik], [errors[2], loglik], rtol=1e-5)


def mimic():
    net = gs.Network()
    for name in ("u", "d"):
        net.add_input(name)
    net.add_node("f", parents=["u", "d"], hidden=True)
    net.add_node("a", parents={"f": 1})
    net.add_node("b", parents=["f"])
    net.add_node("c", parents=["f", "d"])
    return net


LAVAAN = """
suppressMessages(library(lavaan))
rows <- read.csv(commandArgs(TRUE)[1])
fit <- sem("f =~ a + b + c; f ~ u + d; c ~ d", rows, fixed.x = TRUE, missing = if (anyNA(rows)) "ml" else "listwise")
table <- parameterEstimates(fit, standardized = TRUE)
slope <- table[table$lhs == "f" & table$rhs == "u", c("est", "se", "std.all")]
cat(sprintf("%.12g", c(unlist(slope), fitMeasures(fit, c("logl", "df", "chisq", "cfi", "rmsea", "aic", "bic")))))
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize("gaps", [False, True])
def test_a_factor_with_causes_is_lavaans_with_fixed_x(gaps, tmp_path):
    u, d, f, a, b, c = np.random.default_rng(0).standard_normal((6, 200))
    d = (d + u > 0) * 1.0
    f = f + u - d
    frame = pd.DataFrame({"u": u + 5, "d": d, "a": f + a, "b": 0.7 * f + 0.4 * u + b, "c": 2 + f + d + c})
    if gaps:
        frame.loc[u > 0.8, "a"] = frame.loc[::5, "c"] = np.nan
    frame.to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "fit.R").write_text(LAVAAN)
    run = subprocess.run(["Rscript", tmp_path / "fit.R", tmp_path / "rows.csv"], capture_output=True, check=True)
    for options in ROUTES[::2]:
        fit = gs.fit(mimic(), frame, information="observed" if gaps else "expected", **options)
        slope = fit.params["f~u"], fit.se["f~u"], fit.standardized().standardized["f~u"]
        found = [*slope, fit.loglik, fit.df, fit.chisq, fit.cfi, fit.rmsea, fit.aic, fit.bic]
        assert_allclose(found, np.array(run.stdout.split(), dtype=float), rtol=2e-5)


def test_the_expected_information_takes_each_patterns_own_inputs():
    net, frame = regression("one", "u", "d"), table().assign(z=np.random.default_rng(2).standard_normal(N))
    net.add_node("z", parents=["u"])
    frame.loc[frame.u > 3, "y"] = np.nan
    errors = least_squares(frame.dropna(), ["one", "u", "d"])[1]
    for options in ROUTES[:3]:
        fit = gs.fit(net, frame, mean="model", **options)
        assert_allclose([fit.se[f"y~{name}"] for name in ("one", "u", "d")], errors, rtol=1e-5)


@pytest.mark.parametrize("steps, method", [(40, "em"), (6, "auto"), (400, "auto")])
@pytest.mark.parametrize("scale", [1, 1e6])
def test_one_long_row(steps, method, scale):
    step = regression("one", "u", "d")
    net = gs.unroll(step, steps, {("u", "y", 1): gs.Param("late")})
    u, d, e = np.random.default_rng(0).standard_normal((3, steps))
    before = np.append(0, u[:-1])
    frame = pd.DataFrame({"one": 1.0, "u": scale * u, "d": (d > 0) * 1.0, "y": 5 + 2 * u - before + (d > 0) + e})
    data = gs.trajectories({name: column.to_numpy() for name, column in frame.items()})
    fit = gs.fit(net, data, mean="model", method=method)
    slopes, errors, _, loglik = least_squares(frame.assign(before=scale * before), ["one", "u", "d", "before"])
    names = ["y~one", "y~u", "y~d", "late"]
    assert fit.converged and fit.cells == steps
    assert_allclose([fit.params[name] for name in names], slopes, rtol=1e-5)
    assert_allclose([fit.se[name] for name in names], errors, rtol=1e-4)
    assert_allclose(fit.loglik, loglik, atol=1e-6)


def test_the_units_of_an_input_do_not_matter_to_a_hidden_state():
    step = gs.Network()
    step.add_input("u")
    step.add_input("one")
    step.add_node("x", parents=["u"], hidden=True)
    step.add_node("y", parents={"x": 1, "one": gs.Param("level")})
    net = gs.unroll(step, 100, {("x", "x", 1): gs.Param("a")})
    u, e, noise = np.random.default_rng(0).standard_normal((3, 100))
    y = 50 + lfilter([1], [1, -0.8], u + e) + noise
    plain, large = (
        gs.fit(net, gs.trajectories({"u": scale * u, "one": np.ones(100), "y": y}), mean="model") for scale in (1, 1e6)
    )
    assert plain.converged and large.converged
    found = [large.loglik, large.se["level"], 1e6 * large.se["x~u"]]
    assert_allclose(found, [plain.loglik, plain.se["level"], plain.se["x~u"]], rtol=1e-4)


@pytest.mark.parametrize("options", ROUTES[::2])
def test_a_complex_regression(options):
    net = gs.Network(complex=True)
    net.add_input("u", 2)
    net.add_node("y", parents=["u"])
    U = np.random.default_rng(0).standard_normal((N, 3, 2)) @ [1, 1j] + 1
    U, y = U[:, :2], U @ [1 + 2j, -1j, 1]
    slopes, (residual,) = np.linalg.lstsq(U, y)[:2]
    fit = gs.fit(net, {"u": U, "y": y}, mean="model", **options)
    assert_allclose(fit.params["y~u"].ravel(), slopes, rtol=1e-6)
    assert_allclose([fit.loglik, fit.df], [-N * (np.log(np.pi * residual / N) + 1), 2])
    variances = np.linalg.inv(U.conj().T @ U).diagonal().real * residual / N / 2
    assert_allclose([fit.estimates()[f"re(y~u[0,{k}])"][1] for k in (0, 1)], np.sqrt(variances), rtol=1e-6)


@pytest.mark.parametrize("backend", [None, gs.backends.Numeric()])
def test_fisher_information_for_each_row_of_inputs(backend):
    net, frame = regression("u", "d"), table()
    X = frame[["u", "d"]].to_numpy()

    def matrix(variance):
        values = {"y~u": 1.0, "y~d": 1.0, "y~~y": variance}
        return gs.fisher(net, values, wrt=["y~u", "y~d"], backend=backend, inputs=frame).matrix

    assert_allclose(matrix(2.0), X.T @ X / N / 2)
    assert_allclose(autograd.jacobian(matrix)(2.0), -X.T @ X / N / 4)
    with pytest.raises(gs.ModelError, match="inputs="):
        gs.fisher(net, dict.fromkeys(net.params, 1))


def test_studies():
    net, frame = regression("u", "d"), table()
    X = frame[["u", "d"]].to_numpy()
    study = gs.monte_carlo(net, {"y~u": 1, "y~d": -1, "y~~y": 4}, n=N, trials=150, inputs=frame, progress=False)
    assert_allclose(study.bound[:2], 2 * np.sqrt(np.linalg.inv(X.T @ X).diagonal()))
    assert_allclose(study.scatter, study.bound, rtol=0.2)
    assert_allclose(study.estimates.mean(axis=0), [1, -1, 4], atol=0.25)
    study = gs.bootstrap(net, frame, trials=100, progress=False)
    assert_allclose(study.scatter[:2], least_squares(frame, ["u", "d", "one"])[1][:2], rtol=0.3)


def test_independences_are_tested_given_all_the_inputs():
    net, frame = regression("u"), table()
    net.add_input("d")
    net.add_input("one")
    (test,) = gs.test_independences(net, frame).tests
    slopes, errors, _, _ = least_squares(frame, ["d", "u", "one"])
    assert {test.a, test.b} == {"y", "d"}
    assert_allclose(test.p, 2 * stats.t.sf(abs(slopes[0] / errors[0]) * np.sqrt((N - 3) / N), N - 3))


def test_designs():
    net = gs.Network()
    net.add_input("u")
    net.add_input("w")
    net.add_node("near", parents={"u": (b := gs.Param("b", value=1))}, noise=1)
    net.add_node("far", parents={"w": b * gs.Param("gain", value=1)}, noise=1)
    fixed = net.fix({"gain": 1})
    for inputs, best in (({"u": [1, -3], "w": 2}, "near"), ({"u": [1, -1], "w": 2}, "far")):
        assert gs.select_sensors(fixed, None, net.observed, 1, inputs=inputs).nodes == [best]
    design = gs.minimize_bound(net, over="gain", power=4, inputs={"u": [1, -3], "w": 2})
    assert_allclose(design.value, 1 / (5 + 4 * 4), rtol=1e-6)
    with pytest.raises(gs.ModelError, match="the candidate 'u' is an input"):
        gs.select_sensors(fixed, None, ["u"], 1, inputs={"u": 1, "w": 1})
    with pytest.raises(gs.ModelError, match="depends on the input 'w'"):
        gs.maximize_information(net, "near", "far", over="gain", power={"far": 1})


def test_cross_check():
    net = mimic()
    values = dict.fromkeys(net.params, 0.7)
    assert gs.testing.check_likelihood(net, values) == [
        f"{route}{part}" for route in ("dense", "filter", "sparse") for part in ("", " information")
    ]
    assert gs.testing.cross_check(net, queries=[("a", "b", "f"), ("a", "b", "u")]) == {
        "independent": 1,
        "dependent": 1,
        "locally identifiable": 1,
    }
    query = gs.testing.Query(["f"], ["c"], [])
    assert set(gs.testing.check_derivatives(net, values, query)) == {"right"}
    gs.testing.check_symbolic(net, values, query)
