"""The ready series against their textbook autocovariances, and through a file."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov, toeplitz
from scipy.signal import lfilter
from scipy.stats import multivariate_normal
from zoo import ROOT

import gbn_sym as gs

RNG = np.random.default_rng(0)
STEPS = 20
Y = RNG.normal(size=(STEPS, 3))
U = RNG.normal(size=(STEPS, 2))
RELEASED = ROOT / "tests" / "released" / "series-1.json"


@pytest.mark.parametrize(("p", "q"), [(0, 0), (2, 0), (0, 2), (1, 1), (1, 3), (3, 1)])
def test_arma(p, q):
    ar, ma = np.array([0.4, -0.2, 0.1][:p]), np.array([0.5, 0.3, -0.2][:q])
    weights = lfilter(np.r_[1, ma], np.r_[1, -ar], np.eye(1, 300)[0])
    law = multivariate_normal(cov=1.3 * toeplitz([weights[k:] @ weights[: 300 - k] for k in range(STEPS)]))
    params = {f"ar{k}": x for k, x in enumerate(ar, 1)} | {f"ma{k}": x for k, x in enumerate(ma, 1)} | {"sigma2": 1.3}
    assert_allclose(gs.models.arma(p, q).at(params).loglik(Y[:, 0]), law.logpdf(Y[:, 0]))
    regression = gs.models.arma(p, q, mean=True, inputs={"u": 2}).at(params | {"mean": 2, "y~u": [[1, -3]]})
    assert_allclose(regression.loglik({"y": Y[:, 0], "u": U}), law.logpdf(Y[:, 0] - 2 - U @ [1, -3]))


def var2_covariance(A1, A2, Sigma):
    dim = len(Sigma)
    companion = np.block([[A1, A2], [np.eye(dim), np.zeros((dim, dim))]])
    state = solve_discrete_lyapunov(companion, np.kron(np.diag([1, 0]), Sigma))
    lags = [(np.linalg.matrix_power(companion, k) @ state)[:dim, :dim] for k in range(STEPS)]
    return np.block([[lags[s - t] if s >= t else lags[t - s].T for t in range(STEPS)] for s in range(STEPS)])


def test_var_and_dynamic_factor():
    A1, A2, root = 0.2 * np.random.default_rng(1).normal(size=(3, 3, 3))
    params = {"A1": A1, "A2": A2, "Sigma": np.eye(3) + root @ root.T}
    law = multivariate_normal(cov=var2_covariance(**params))
    assert_allclose(gs.models.var(3, 2).at(params).loglik(Y), law.logpdf(Y.ravel()))
    shifted = gs.models.var(3, 2, mean=True).at(params | {"mean": [1, 2, 3]})
    assert_allclose(shifted.loglik(Y), law.logpdf((Y - [1, 2, 3]).ravel()))
    loadings = np.kron(np.eye(STEPS), root[:, :2])
    cov = loadings @ var2_covariance(A1[:2, :2], A2[:2, :2], np.eye(2)) @ loadings.T + np.diag([1, 2, 3] * STEPS)
    params = {"A1": A1[:2, :2], "A2": A2[:2, :2], "loadings": root[:, :2], "y~~y": [1, 2, 3]}
    found = gs.models.dynamic_factor(3, 2, 2).at(params).loglik(Y)
    assert_allclose(found, multivariate_normal(cov=cov).logpdf(Y.ravel()))


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("period", [None, 2, 4])
def test_structural_has_the_diffuse_likelihood_of_harveys_state_space_form(trend, period):
    first = 1 + trend
    size = first + (period or 1) - 1
    T, Z, Q = np.zeros((size, size)), np.eye(size)[0], np.zeros(size)
    T[:first, :first], Q[:first] = np.triu(np.ones((first, first))), [0.3, 0.1][:first]
    params = {"y~~y": 0.5, "level~~level": 0.3} | ({"slope~~slope": 0.1} if trend else {})
    if period:
        T[first:, first:] = np.eye(period - 1, k=-1)
        T[first, first:], Z[first], Q[first], params["seasonal~~seasonal"] = -1, 1, 0.2, 0.2
    X = np.array([Z @ np.linalg.matrix_power(T, t) for t in range(STEPS)])
    shocks = np.hstack([np.eye(STEPS, k=-t) @ X * np.sqrt(Q) for t in range(1, STEPS)])
    cov = shocks @ shocks.T + 0.5 * np.eye(STEPS)
    information = X.T @ np.linalg.solve(cov, X)
    residual = Y[:, 0] - X @ np.linalg.solve(information, X.T @ np.linalg.solve(cov, Y[:, 0]))
    expected = multivariate_normal(cov=cov).logpdf(residual) - np.linalg.slogdet(information)[1] / 2
    assert_allclose(gs.models.structural(trend, period).at(params).loglik(Y[:, 0]), expected)


def test_another_start():
    level = gs.models.structural(False, mean=True, initial={"level": 9}).at({"level~~level": 1, "y~~y": 2, "mean": 5})
    assert_allclose(level.loglik([1, 2]), multivariate_normal([5, 5], [[11, 9], [9, 12]]).logpdf([1, 2]))
    conditional = gs.models.arma(1, 1, initial=None).at({"ar1": 0.5, "ma1": 0.25, "sigma2": 1})
    assert_allclose(conditional.loglik([1, 2]), multivariate_normal(cov=np.eye(2)).logpdf([1, 2 - 0.75]))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gs.models.arma(-1, 0), "p must be"),
        (lambda: gs.models.arma(0, 1, initial="diffuse"), "p is 0"),
        (lambda: gs.models.var(2, inputs=3), "inputs must be"),
        (lambda: gs.models.structural(4), "trend must be True or False"),
        (lambda: gs.models.structural(period=1), "period must be"),
        (lambda: gs.models.structural(initial="stationary"), "no stationary law"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(gs.ModelError, match=message):
        build()


def with_everything():
    step = gs.Network()
    step.add_input("u")
    step.add_node("level", hidden=True, noise=gs.Param("dt") * gs.Covariance("q", value=0.5))
    step.add_node("cycle", hidden=True, noise=1)
    step.add_node("drift", hidden=True, noise=0.25)
    step.add_node("y", parents={"level": 1, "cycle": 1, "drift": 1, "u": gs.Param("b", value=2)}, noise=0.1, offset=1)
    step.correlate("cycle", "y", 0.1)
    step.define("twice", "2*b")
    lags = {("level", "level", 1): 1, ("cycle", "cycle", 2): 0.5, ("drift", "drift", 1): 1, ("u", "y", 1): -1}
    return gs.Series(step, lags, {"level": "diffuse", "cycle": "stationary", "drift": 4}, varying="dt")


def test_a_saved_series_is_the_same_series(tmp_path):
    data = {"y": Y[:, 0], "u": U[:, 0], "dt": U[:, 1] ** 2}
    with_everything().save(tmp_path / "s.json")
    for read in gs.read_model(tmp_path / "s.json"), gs.parse_model(RELEASED.read_text(), series=True):
        assert read.at().loglik(data) == pytest.approx(with_everything().at().loglik(data), rel=1e-12)
        assert (read.inputs, list(read.params)) == (["u"], list(with_everything().params))
        assert list(read._recurrence.template.derived) == ["twice"]
    with pytest.raises(gs.ModelError, match="not a saved series"):
        gs.parse_model("y ~ x", series=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.update(format="gbn_sym.series/2"), "this version reads 'gbn_sym.series/1'"),
        (lambda s: s.update(steps=3), "unknown field 'steps'"),
        (lambda s: s.pop("initial"), "needs the field 'initial'"),
        (lambda s: s["past"].update({"u(t-1)": ["u", 0]}), "the lag must be"),
        (lambda s: s["past"].update({"u(t-1)": ["u", 2]}), r"'u\(t-1\)' does not agree"),
        (lambda s: s["past"].update({"u(t-1)": ["v", 1]}), "unknown node 'v'"),
        (lambda s: s["initial"].update(level="flat"), "expected"),
        (lambda s: s["initial"].update(level="stationary"), "'dt' varies in time"),
        (lambda s: s["template"]["nodes"][0].update(hidden=False), "does not agree"),
        (lambda s: s.update(varying=["dx"]), "unknown parameter 'dx'"),
        (lambda s: s.update(varying=[["dt"]]), "names of parameters"),
    ],
)
def test_a_damaged_file_is_refused(change, message):
    document = json.loads(RELEASED.read_text())
    change(document)
    with pytest.raises(gs.ModelError, match=message):
        gs.parse_model(json.dumps(document))
