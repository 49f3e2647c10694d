"""Fits and Fisher matrices with `backend=`: the recursion under autograd."""

import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
import zoo
from autograd import grad
from autograd.tracer import getval, isbox
from numpy.testing import assert_allclose
from oracles import TWO_FACTORS, differences, exact_sample, factor_rows
from scipy import stats

import gbn_sym as gs
from gbn_sym._core.recursion import Recursion
from gbn_sym._numeric.likelihood.dense import DenseLikelihood, ImpliedMoments
from gbn_sym._numeric.likelihood.sparse import SparseLikelihood
from gbn_sym._numeric.parametrisation.covariance import ImpliedCovariance

NUMERIC = gs.backends.Numeric()
FACTOR = "f =~ x0 + x1 + x2 + x3"
PAPERS_EIGENVALUES = [4.56387045, 6.65952154, 13.20246541, 17.02129689]


def break_the_fast_route(patch):
    def broken(*args, **kwargs):
        raise AssertionError("the fast route ran")

    for owner in (ImpliedCovariance, DenseLikelihood, ImpliedMoments, SparseLikelihood):
        patch.setattr(owner, "__init__", broken)
    for name in (
        "_numeric.likelihood.dense.score",
        "_numeric.likelihood.hessian.central_differences",
        "_numeric.parametrisation.covariance.substitution",
    ):
        patch.setattr(f"gbn_sym.{name}", broken)


@pytest.mark.parametrize("call", ["fit", "fisher"])
def test_the_recursion_runs_on_autograds_boxes(call, monkeypatch):
    net = gs.models.chain(3)
    argument = net.at().sample(50, seed=0) if call == "fit" else None
    blocks = []

    def covariance(self, j, k, original=Recursion.covariance):
        blocks.append((self.backend, original(self, j, k)))
        return blocks[-1][1]

    monkeypatch.setattr(Recursion, "covariance", covariance)
    getattr(gs, call)(net, argument)
    assert not blocks
    getattr(gs, call)(net, argument, backend=NUMERIC)
    assert all(backend is NUMERIC for backend, _ in blocks) and any(isbox(block) for _, block in blocks)


@pytest.mark.parametrize("information", ["expected", "observed"])
def test_right_answers_with_the_fast_route_broken(information, monkeypatch):
    data, net = factor_rows() + 3, gs.parse_model("x0 ~ x1 + x3")
    break_the_fast_route(monkeypatch)
    for fast in (lambda: gs.fit(net, data), lambda: gs.fisher(gs.models.chain())):
        with pytest.raises(AssertionError, match="the fast route ran"):
            fast()
    assert_allclose(gs.fisher(gs.models.chain(), backend=NUMERIC).eigenvalues, PAPERS_EIGENVALUES, atol=1e-8)
    fit = gs.fit(net, data, backend=NUMERIC, information=information, start={"x0~x1": -2}, max_iterations=100)
    X, names = np.column_stack([np.ones(300), data.x1, data.x3]), ["x0~1", "x0~x1", "x0~x3"]
    beta, (squares,) = np.linalg.lstsq(X, data.x0)[:2]
    assert (fit.converged, fit.method, fit.route) == (True, "scoring", "literal")
    assert_allclose([fit.params[name] for name in names], beta, atol=1e-6)
    errors = np.sqrt(squares / 300 * np.linalg.inv(X.T @ X).diagonal())
    assert_allclose([fit.se[name] for name in names], errors, rtol=1e-6)
    assert fit.effect("x1", "x0").se.item() == pytest.approx(errors[1])
    assert fit.standardized().loc["x0~x1", "standardized"] == pytest.approx(beta[1] * data.x1.std() / data.x0.std())


def with_gaps(data):
    return data.mask(np.random.default_rng(0).random(data.shape) < 0.1)


def sampled(net, values=None, n=200):
    return net, net.at(values).sample(n, seed=0)


def complex_case():
    net = gs.Network(complex=True)
    net.add_node("x", noise=1, hidden=True)
    net.add_node("y", parents={"x": 1}, noise=0.5)
    net.add_node("z", 2, ["x"], gs.Covariance("R", 2, complex=True))
    net.add_node("w", parents={"y": gs.phase(gs.Param("t"))}, noise=1)
    data = {k: x + 2j for k, x in net.at({"z~x": [1j, 1], "R": 1, "t": 1}).sample(200, seed=0).items()}
    data["z"][::5, 1] = np.nan
    return net, data


def experiments():
    bow = zoo.dag("x -> y; x <-> y")
    truth = {"y~x": 2, "x~~y": 0.5, "x~~x": 1, "y~~y": 1}
    return ([gs.Experiment(*sampled(net, truth)) for net in (bow, bow.do({"x": gs.Mechanism(noise=1)}))],)


def curved():
    edge, noise = gs.Function(anp.tanh, gs.Param("t")), gs.Function(anp.exp, gs.Param("s"))
    return zoo.network(("x0",), ("x1", 1, {"x0": edge}, noise)), factor_rows()


def cancelling():
    """The two paths from x to y cancel, but only to rounding, so nothing determines a."""
    a = gs.Param("a", value=0.3)
    net = zoo.network(("x",), ("m", 1, {"x": 0.1 * a}, 0, True), ("y", 1, {"m": 0.7, "x": -0.07 * a}))
    return sampled(net, {"x~~x": 1, "y~~y": 1})


HEYWOOD = [[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]]
CASES = {
    "factors": lambda: (gs.parse_model(TWO_FACTORS), factor_rows()),
    "missing cells": lambda: (gs.parse_model(FACTOR), with_gaps(factor_rows())),
    "covariance input": lambda: (gs.parse_model(FACTOR), factor_rows().cov(), 300),
    "model means": lambda: (gs.parse_model("f =~ x0 + x1 + x2\nf ~ 1 + x3\nx0 ~ 0*1"), factor_rows() + 5),
    "units": lambda: (gs.parse_model(FACTOR), factor_rows() * np.logspace(-6, 6, 6)),
    "far from zero": lambda: (gs.parse_model("x0 ~ a*x1\nx2 ~ b*x0\nab := a*b"), factor_rows() + 1e8),
    "tied": lambda: sampled(gs.models.skip(3)),
    "complex": complex_case,
    "experiments": experiments,
    "boundary": lambda: (gs.parse_model("f =~ a + b + c"), exact_sample(HEYWOOD, "abc")),
    "gauge": lambda: (gs.parse_model("f =~ NA*x0 + x1 + x2"), factor_rows()),
    "cancelling": cancelling,
    "functions": curved,
    "no parameters": lambda: (zoo.network(("x0", 1, None, 1)), factor_rows()[["x0"]].cov(), 300),
}


@pytest.mark.parametrize("information", ["expected", "observed"])
@pytest.mark.parametrize("case", CASES)
def test_the_fit_is_that_of_the_fast_route(case, information, monkeypatch):
    arguments = CASES[case]()
    wanted = gs.fit(*arguments, information=information)
    break_the_fast_route(monkeypatch)
    found = gs.fit(*arguments, information=information, backend=NUMERIC)
    for name in ("converged", "boundary", "notes", "df", "n", "missing_cells", "information", "method"):
        assert getattr(found, name) == getattr(wanted, name)
    for name in ("loglik", "chisq", "cfi", "rmsea", "aic", "bic"):
        assert getattr(found, name) == pytest.approx(getattr(wanted, name), abs=1e-4, nan_ok=True)
    assert found.converged and found.estimates().keys() == wanted.estimates().keys()
    for name, (estimate, se) in wanted.estimates().items():
        assert found.estimates()[name][0] == pytest.approx(estimate, abs=1e-3 * se)
        assert found.estimates()[name][1] == pytest.approx(se, rel=1e-3, abs=0, nan_ok=True)
    assert (case in ("gauge", "cancelling")) == (found.identifiability is not None)
    assert (case == "boundary") == bool(found.boundary)


@pytest.mark.parametrize("information", ["expected", "observed"])
def test_a_nearly_exact_regression_keeps_its_digits(information):
    rng = np.random.default_rng(0)
    x = rng.normal(80_000, 7000, 30).round()
    data = pd.DataFrame({"x": x, "y": np.where(np.arange(30) > 5, 0.7 * x + rng.normal(0, 0.05, 30), np.nan)})
    fit = gs.fit(gs.parse_model("y ~ x"), data, information=information, backend=NUMERIC)
    wanted = stats.linregress(*data.dropna().to_numpy().T)
    assert fit.converged and not fit.notes
    assert fit.params["y~x"] == pytest.approx(wanted.slope, abs=0.01 * wanted.stderr)
    assert fit.se["y~x"] == pytest.approx(wanted.stderr, rel=0.2)


def test_several_starts_on_other_processes():
    net, data = gs.parse_model("f =~ NA*x0 + x1 + x2\nf ~~ 1*f"), factor_rows()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        found = gs.fit(net, data, starts=8, executor=executor, backend=NUMERIC)
    first, second = (optimum.params["f=~x0"] for optimum in found.optima)
    assert second == pytest.approx(-first, rel=1e-4)
    assert pickle.loads(pickle.dumps(found)).summary() == found.summary()


def test_a_fit_that_the_fast_route_would_take_sparsely(monkeypatch):
    monkeypatch.setattr("gbn_sym._numeric.fit.prepared.SPARSE_FROM", 0)
    net, data = sampled(gs.models.chain(8), n=1)
    wanted = gs.fit(net, data, mean="model", information="observed")
    found = gs.fit(net, data, mean="model", information="observed", backend=NUMERIC)
    assert (wanted.route, found.route) == ("sparse", "literal")
    assert_allclose([found.params["T"], found.se["T"]], [wanted.params["T"], wanted.se["T"]], atol=1e-4)


def test_fisher_with_means_weights_wrt_and_complex_values():
    net = gs.Network(complex=True)
    net.add_node("x", noise=2, offset=gs.Param("m", complex=True, value=1 + 1j))
    net.add_node("y", parents={"x": gs.Param("h", complex=True, value=1 - 1j)}, noise=0.5)
    both = [gs.Experiment(net), gs.Experiment(net, observed="x", weight=3)]
    assert_allclose(gs.fisher(net, wrt="h", backend=NUMERIC).matrix, 16 * np.eye(2), atol=1e-12)  # 2 E|x|^2 / noise
    assert_allclose(gs.fisher(both, backend=NUMERIC).matrix, np.diag([16, 16, 4, 4]), atol=1e-12)


def test_fisher_finds_a_gauge_and_names_a_singular_covariance(monkeypatch):
    values = {"a": 1, "b": 2, "s": 1e6}
    break_the_fast_route(monkeypatch)
    assert gs.fisher(zoo.scale_gauge(noise=1), values, backend=NUMERIC).nullity == 1
    with pytest.raises(gs.SingularError, match="Y2 is fixed exactly by Y1"):
        gs.fisher(zoo.scale_gauge(), values, backend=NUMERIC)


@pytest.mark.parametrize("is_complex", [False, True])
def test_fisher_inside_autograd(is_complex, monkeypatch):
    net, point = gs.Network(complex=is_complex), np.array([0.4, -0.7])
    edge = gs.Param("h", complex=is_complex)
    net.add_node("x", noise=1, offset=gs.Param("m", value=0.5), hidden=True)
    net.add_node("y", parents={"x": edge}, noise=gs.Covariance("s"))
    net.add_node("z", parents={"y": edge, "x": 1}, noise=1)

    def criterion(x, backend=None):
        values = {"h": x[0] + 1j * x[1] if is_complex else x[0], "s": 1 + x[1] ** 2}
        information = gs.fisher(net, values, wrt=["h", "m"], backend=backend)
        return anp.trace(information.covariance(10)) + information.eigenvalues[-1]

    wanted = differences(criterion, point)
    break_the_fast_route(monkeypatch)
    assert_allclose(grad(criterion)(point, NUMERIC), wanted, rtol=1e-6)


class Doubling(gs.backends.Numeric):
    def constant(self, value):
        return 2 * value.data


def test_a_subclass_is_honoured():
    net, data = zoo.network(("x0", 1, None, 1), ("x1", 1, ["x0"], 3)), factor_rows()
    information = gs.fisher(net, {"x1~x0": 1}, observed="x1", backend=Doubling())
    assert information.matrix.item() == pytest.approx((4 / 8) ** 2 / 2)  # the variance is 2 b^2 + 6
    assert gs.fit(net, data, backend=Doubling()).se["x1~x0"] == pytest.approx(math.sqrt(6 / 2 / 300))


class Untraced(gs.backends.Numeric):
    def matmul(self, a, b):
        return np.dot(getval(a), b)


class Converting(gs.backends.Numeric):
    def add(self, a, b):
        return np.asarray(a, dtype=float) + b


@pytest.mark.parametrize(
    ("backend", "message"),
    [
        (gs.backends.Rationals(), "cannot differentiate the backend Rationals"),
        (gs.backends.Symbolic(), "cannot differentiate the backend Symbolic"),
        (gs.backends.Numeric, "not the class Numeric"),
        (Untraced(), "wrong derivative from matmul of the backend Untraced"),
        (Converting(), "add of the backend Converting"),
    ],
)
@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
def test_a_backend_that_autograd_cannot_follow_is_refused(backend, message):
    net, data = sampled(gs.models.chain(2))
    with pytest.raises(gs.ModelError, match=message):
        gs.fit(net, data, backend=backend)
    with pytest.raises(gs.ModelError, match=message):
        gs.fisher(net, backend=backend)


def test_what_cannot_go_with_a_backend_is_refused():
    with pytest.raises(gs.ModelError, match='method="em" cannot go with backend='):
        gs.fit(gs.parse_model(FACTOR), factor_rows(), method="em", backend=NUMERIC)
    net, data = sampled(gs.models.chain(301), n=1)
    for call in (lambda: gs.fit(net, data, mean="model", backend=NUMERIC), lambda: gs.fisher(net, backend=NUMERIC)):
        with pytest.raises(gs.LimitError, match="up to 600 nodes, not 602"):
            call()
    opaque = zoo.network(("x", 1, None, gs.Function(lambda s: math.exp(s), gs.Param("s", value=0))))
    with pytest.raises(gs.ModelError, match="autograd cannot differentiate"):
        gs.fisher(opaque, backend=NUMERIC)
