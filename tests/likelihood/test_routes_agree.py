"""`check_likelihood` on random and awkward models, and `cross_check` on faults planted where fits run."""

from collections import Counter
from functools import partial

import numpy as np
import pytest
import zoo
from hypothesis import given

import gbn_sym as gs
from gbn_sym import testing
from gbn_sym._core.recursion import Recursion
from gbn_sym._numeric.kalman.filter import FilterResults
from gbn_sym._numeric.kalman.network_stages import network_stages
from gbn_sym._numeric.likelihood import dense, hessian
from gbn_sym._numeric.likelihood.dense import DenseAtPoint, ImpliedMoments
from gbn_sym._numeric.parametrisation.covariance import ImpliedCovariance
from gbn_sym._numeric.sparse.precision import PrecisionPosterior
from gbn_sym._numeric.sparse.saddle import SaddlePosterior

BUT_SPARSE = ["dense", "dense information", "filter", "filter information"]
EVERYTHING = [*BUT_SPARSE, "sparse", "sparse information"]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("singular", [False, True])
def test_the_routes_agree_on_random_models(is_complex, singular):
    compared = Counter()

    @given(testing.cases(complex=is_complex, max_nodes=3, singular=singular, boundary=singular))
    def run(case):
        compared.update(["cases", *testing.check_likelihood(case.net, case.params)])

    run()
    if singular:
        shares = {"dense": 0.4, "dense information": 0.3, "filter": 0.2, "sparse": 0.2, "saddle": 0.03}
    else:
        shares = {"dense": 0.95, "dense information": 0.7, "sparse": 0.95, "sparse information": 0.7}
        shares |= {"filter": 0.8, "filter information": 0.6}
    assert all(compared[name] >= share * compared["cases"] for name, share in shares.items()), compared


def relay(noise):
    """y is a copy of the hidden h, up to this noise."""
    edge = gs.Param("a", value=0.5)
    return zoo.network(
        ("x", 1, None, 1), ("h", 1, {"x": edge}, 1, True), ("y", 1, {"h": gs.Param("b", value=2)}, noise)
    )


def test_what_is_compared_and_what_is_passed_over():
    assert testing.check_likelihood(relay(1)) == EVERYTHING
    assert testing.check_likelihood(relay(0)) == [*BUT_SPARSE, "saddle", "saddle information"]
    assert testing.check_likelihood(relay(1e-13)) == ["dense", "dense information"]
    for noise in (0, 1e-12):
        assert testing.check_likelihood(zoo.scale_gauge(noise), {"a": 1, "b": 2, "s": 1}) == []
    assert testing.check_likelihood(zoo.network(("h", 1, None, 1, True))) == []


def test_a_variance_that_is_only_rounding_is_no_density():
    net = zoo.network(
        ("x", 1, None, 1, True), ("m", 1, {"x": 0.1}, 0, True), ("y", 1, {"m": 0.7, "x": gs.Param("a")}, 0)
    )
    for value in (-0.07, -0.07 + 1e-9):
        assert testing.check_likelihood(net, {"a": value}) == []


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_and_origin_raise_no_alarm(unit):
    net = gs.parse_model("f =~ a + b + c\nc ~ a\nf ~ 1\na ~ 0*1")
    values = dict.fromkeys(net.params, 1) | {"f=~b": unit, "b~~b": unit**2, "c~1": 1e4}
    assert "dense information" in testing.check_likelihood(net, values)


@pytest.mark.parametrize("net", [gs.models.chain(3000), zoo.factor_model(60, 5)], ids=["long", "wide"])
def test_a_large_model_is_cut_down(net, monkeypatch):
    steps = []
    monkeypatch.setattr(Recursion, "_step", lambda *args, step=Recursion._step: steps.append(1) or step(*args))
    values = {"L": np.random.default_rng(0).normal(size=(60, 5)), "Psi": 1} if "L" in net.params else None
    assert testing.check_likelihood(net, values) == EVERYTHING
    assert len(steps) < 20_000


def alter(patch, owner, name, change):
    original = getattr(owner, name)
    patch.setattr(owner, name, lambda *args: change(original(*args)))


def shift_loglik(patch, posterior):
    def build(self, *args, original=posterior.__init__):
        original(self, *args)
        self.loglik = self.loglik + 0.01

    patch.setattr(posterior, "__init__", build)


def ignore_patterns(patch):
    original = ImpliedMoments.information
    patch.setattr(ImpliedMoments, "information", lambda self, masks, *rest: original(self, masks | True, *rest))


def off(x):
    return 1.001 * x


FAULTS = {
    "K assembly": (
        lambda p: alter(p, ImpliedCovariance, "__call__", lambda x: x._replace(K=off(x.K))),
        "K|dense log-likelihood",
    ),
    "K with the hidden nodes": (
        lambda p: alter(p, ImpliedCovariance, "__call__", lambda x: x._replace(cross=off(x.cross))),
        "dense score",
    ),
    "dense log-likelihood": (
        lambda p: alter(p, dense, "score", lambda x: x._replace(loglik=off(x.loglik))),
        "dense log-likelihood",
    ),
    "dense score": (lambda p: alter(p, DenseAtPoint, "gradient", off), "dense score"),
    "dense score of free means": (
        lambda p: alter(p, dense, "score", lambda x: x._replace(mean=off(x.mean))),
        "dense score",
    ),
    "dense information": (
        lambda p: alter(p, ImpliedMoments, "information", lambda x: x._replace(matrix=off(x.matrix))),
        "dense Fisher matrix",
    ),
    "dense information with missing cells": (ignore_patterns, "dense Fisher matrix"),
    "sparse log-likelihood": (lambda p: shift_loglik(p, PrecisionPosterior), "sparse log-likelihood"),
    "sparse gradient": (lambda p: alter(p, PrecisionPosterior, "gradient", off), "sparse score"),
    "sparse information": (lambda p: alter(p, hessian, "central_differences", off), "sparse observed information"),
    "filter log-likelihood": (lambda p: shift_loglik(p, FilterResults), "filter log-likelihood"),
    "filter gradient": (lambda p: alter(p, FilterResults, "gradient", off), "filter score"),
    "saddle log-likelihood": (lambda p: shift_loglik(p, SaddlePosterior), "saddle log-likelihood"),
    "saddle gradient": (lambda p: alter(p, SaddlePosterior, "gradient", off), "saddle score"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_cross_check_catches_a_fault_that_changes_fits(fault, monkeypatch):
    plant, what = FAULTS[fault]
    net = relay(0 if "saddle" in fault else 1)
    data = {name: rows.copy() for name, rows in net.at().sample(40, seed=0).items()}
    data["x"][::3] = np.nan
    if fault.startswith(("sparse", "saddle", "filter")):
        monkeypatch.setattr("gbn_sym._numeric.fit.fitting.keeps_rows", lambda *_, **__: True)
        monkeypatch.setattr("gbn_sym._numeric.fit.prepared.DENSE_FIT_VARIABLES", 0)
        staged = partial(network_stages, fewest=1 if "filter" in fault else 100)
        monkeypatch.setattr("gbn_sym._numeric.fit.prepared.network_stages", staged)

    def first_step():
        fit = gs.fit(net, data, max_iterations=1)
        return np.append(list(fit.estimates().values()), fit.loglik)

    sound = first_step()
    assert testing.cross_check(net, queries=[]) == {"locally identifiable": 1}
    plant(monkeypatch)
    assert abs(first_step() - sound).max() > 1e-7
    with pytest.raises(AssertionError, match=f"({what}) is off by"):
        testing.cross_check(net, queries=[])
    with pytest.raises(AssertionError, match="is off by"):
        testing.check_likelihood(net)
