"""The sparse route and the filter against the dense one, and data and work that are split up."""

import functools
import multiprocessing
import operator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import zoo
from autograd import grad
from hypothesis import assume, given
from numpy.testing import assert_allclose
from oracles import TWO_FACTORS, factor_rows

import gbn_sym as gs
from gbn_sym import testing
from gbn_sym._core.backends.linalg import well_conditioned
from gbn_sym._numeric.kalman.network_stages import network_stages
from gbn_sym._numeric.sparse.smoother import SparseSmoother


def route(patch, size, fewest_stages=10**9):
    """The dense route below `size`. From there the sparse one, or with enough stages the filter."""
    for module in ("_numeric.queries.sparse_queries", "_numeric.fit.prepared"):
        patch.setattr(f"gbn_sym.{module}.SPARSE_FROM", size)
    for module in ("_numeric.queries.sparse_queries", "_numeric.fit.prepared"):
        patch.setattr(f"gbn_sym.{module}.network_stages", functools.partial(network_stages, fewest=fewest_stages))


def with_gaps(draws, names, share=0.2):
    rng = np.random.default_rng(0)
    return {name: np.where(rng.random(draws[name].shape) < share, np.nan, draws[name]) for name in names}


def answers(net, params, data):
    law, coordinates = net.at(params), net._structure.coordinates
    prediction, theta = law.predict(data), coordinates.pack(law._values)
    slope = grad(lambda x: net.at(coordinates.matrices(x)).loglik(data) + 0 * x.sum())(theta)
    first, evidence = net.nodes[0], {name: np.nan_to_num(rows[0]) for name, rows in data.items()}
    queries = law.cov(first, list(evidence)), law.mean(first, evidence)
    return [law.loglik(data), slope, *queries, *prediction.mean.values(), *prediction.variance.values()]


def assert_routes_agree(net, params, may_decline=False):
    """Returns whether the sparse route gave an answer. Where it declines, the dense one only meets itself."""
    data, results, taken = with_gaps(net.at(params).sample(1, seed=0), net.observed), [], []

    def run(*args, original=SparseSmoother.run):
        taken.append(original(*args))
        return taken[-1]

    for choice in ((0,), (0, 1), (10**9,)):
        with pytest.MonkeyPatch.context() as patch:
            route(patch, *choice)
            if choice == (0,):
                patch.setattr(SparseSmoother, "run", run)
            results.append(answers(net, params, data))
    for sparse, staged, dense in zip(*results, strict=True):
        assert_allclose(sparse, dense, atol=1e-8)
        assert_allclose(staged, dense, atol=1e-8)
    assert may_decline or any(taken)
    return any(taken)


@given(testing.cases(complex=None, singular=False, max_nodes=7, max_dim=3))
def test_the_sparse_route_on_random_networks(case):
    assert_routes_agree(case.net, case.params)


def arma(steps, sensor_noise):
    """ARMA(2, 1) in state-space form: the state's noise has rank one."""
    step, loading = gs.Network(), gs.matrix([[1], [gs.Param("m", value=0.4)]])
    step.add_node("x", 2, noise=gs.Covariance("q", value=1) * (loading @ loading.T), hidden=True)
    step.add_node("y", parents={"x": [[1, 0]]}, noise=sensor_noise)
    transition = gs.matrix([[gs.Param("a", value=0.5), 1], [gs.Param("b", value=0.2), 0]])
    return gs.unroll(step, steps, {("x", "x", 1): transition}, initial={"x": 1})


def test_the_sparse_route_with_singular_noise():
    taken = []

    @given(testing.cases(complex=None, max_nodes=6))
    def run(case):
        assume(well_conditioned(case.net.at(case.params).cov(case.net.observed), 1e-4))
        taken.append(assert_routes_agree(case.net, case.params, may_decline=True))

    run()
    assert np.mean(taken) > 0.9


@pytest.mark.parametrize("sensor_noise", [0, 0.3])
def test_a_long_chain_with_noiseless_directions(sensor_noise, monkeypatch):
    assert_routes_agree(arma(250, sensor_noise), None)
    net = arma(60, sensor_noise).fix({"b": 0.2})
    data = net.at().sample(10, seed=0)
    route(monkeypatch, 0)
    sparse = gs.fit(net, data, mean="model", start={"a": 0.1, "m": 0.1})
    route(monkeypatch, 10**9)
    dense = gs.fit(net, data, mean="model", information="observed")
    assert sparse.converged and "stands in" in sparse.notes[0]
    assert sparse.params == pytest.approx(dense.params, abs=1e-4)
    assert sparse.se == pytest.approx(dense.se, rel=1e-3)


@pytest.mark.parametrize("shape", ["skip", "tree", "hub", "grid", "untied"])
def test_the_sparse_route_on_larger_shapes(shape):
    net, a, rng = gs.Network(), gs.Param("a", value=0.4), np.random.default_rng(0)
    rules = {"tree": lambda k: [(k - 1) // 3], "hub": lambda k: [0, k - 1], "grid": lambda k: [k - 1, k - 15]}
    for k in rng.permutation(220):
        parents = {
            f"h{i}": a * (rng.random() if shape == "untied" else 1)
            for i in rules.get(shape, rules["hub"])(k)
            if 0 <= i < k
        }
        net.add_node(f"h{k}", parents=parents, noise=1, hidden=True, offset=a)
        net.add_node(f"y{k}", parents={f"h{k}": 1}, noise=0.5)
    assert_routes_agree(gs.models.skip(210) if shape == "skip" else net, None)


@pytest.mark.parametrize("shape", ["wide", "deep"])
def test_large_joint_covariances(shape):
    net, rng = gs.Network(complex=True), np.random.default_rng(0)
    for j in range(400):
        parents = rng.choice(j, min(j, 2), replace=False) if shape == "wide" else range(max(j - 1, 0), j)
        net.add_node(f"v{j}", parents={f"v{i}": 0.6j * rng.random() for i in parents}, noise=1)
    assert_allclose(net.at().cov(), testing.closed_form(net)[1], atol=1e-12)


def local_level(steps):
    step = gs.Network()
    step.add_node("x", noise=gs.Covariance("q"), hidden=True, offset=gs.Param("c"))
    step.add_node("y", parents={"x": 1}, noise=gs.Covariance("r"))
    return gs.unroll(step, steps, {("x", "x", 1): gs.Param("a")}, initial={"x": 1})


def test_a_sparse_fit_equals_the_dense_one(monkeypatch):
    net = local_level(150)
    draws = net.at({"a": 0.8, "c": 0.5, "q": 0.5, "r": 0.4}).sample(3, seed=0)
    series = np.stack([draws[name] for name in net.observed], axis=1)
    data = gs.trajectories({"y": [series[0], series[1][:90], series[2][:20]]})
    route(monkeypatch, 10**9)
    dense = gs.fit(net, data, information="observed")
    route(monkeypatch, 0)
    sparse = gs.fit(net, data)
    assert sparse.converged and sparse.information == "observed" and "stands in" in sparse.notes[0]
    assert sparse.params == pytest.approx(dense.params, rel=1e-5)
    assert sparse.se == pytest.approx(dense.se, rel=1e-4)
    assert [dense.bic, sparse.bic] == pytest.approx([4 * np.log(150 + 90 + 20) - 2 * dense.loglik] * 2)


def test_a_long_trajectory_on_the_boundary():
    net, rng = local_level(1000), np.random.default_rng(1)
    series = np.convolve(rng.standard_normal(1001), [1, 0.8], "valid")  # smoother than any noisy autoregression
    fit = gs.fit(net, gs.trajectories({"y": series}))
    assert (fit.converged, fit.boundary) == (True, ["r"])
    assert fit.params["a"] == pytest.approx(np.polyfit(series[:-1], series[1:], 1)[0], abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_long_trajectory_with_a_gauge(seed):
    step = gs.Network()
    step.add_node("x", noise=gs.Covariance("q"), hidden=True)
    step.add_node("y", parents={"x": gs.Param("c")}, noise=gs.Covariance("r"))
    net = gs.unroll(step, 400, {("x", "x", 1): gs.Param("a")})
    data = net.at({"a": 0.8, "c": 1, "q": 1, "r": 0.5}).sample(1, seed)
    fit, repaired = (gs.fit(each, data, mean="model") for each in (net, net.fix({"c": 1})))
    assert fit.converged and fit.se["c"] == fit.se["q"] == np.inf
    assert (fit.se["a"], fit.se["r"]) == pytest.approx((repaired.se["a"], repaired.se["r"]), rel=1e-3)
    assert "to repair it, fix c" in fit.notes[-1]


def test_the_dense_route_takes_over_where_the_sparse_one_has_no_pivot(monkeypatch):
    net = gs.Network()
    net.add_node("u", noise=gs.Covariance("s"), hidden=True)
    net.add_node("v", parents={"u": 1}, noise=0, hidden=True)
    net.add_node("w", parents={"v": 1}, noise=0, hidden=True)
    net.add_node("y", parents={"w": 1}, noise=0)
    for k in range(8):
        net.add_node(f"z{k}", parents={"u": 1}, noise=1)
    route(monkeypatch, 0)
    fit = gs.fit(net, dict.fromkeys(net.observed, 3.0), mean="model")
    assert (fit.information, fit.params["s"]) == ("expected", pytest.approx(9))


def test_deep_graphs_and_dense_refusals():
    net = gs.models.chain(20_000)
    law, near = net.at(), gs.models.chain(100).at()
    assert_allclose(law.cov("x20000"), near.cov("x100"))
    assert_allclose(net.at(backend=gs.backends.Numeric()).cov("x3000"), near.cov("x100"))
    assert gs.prove_independence(net, "x1", "x20000", "x9000").verdict == "independent"
    with pytest.raises(gs.LimitError, match='mean="model"'):
        gs.fit(gs.models.chain(2000), gs.models.chain(2000).at().sample(2, seed=0))
    for request in (law.cov, lambda: gs.fisher(net)):
        with pytest.raises(gs.LimitError, match=r"dense [0-9,]+ x [0-9,]+ matrix of [0-9.]+ GiB.*sparse"):
            request()


def test_chunks_merge_stably():
    net, data = gs.parse_model(TWO_FACTORS), factor_rows()
    data = data.mask(np.random.default_rng(0).random(data.shape) < 0.05)
    whole, chunks = gs.fit(net, data), [(data + 1e8)[k : k + 7] for k in range(0, 300, 7)]
    for merged in (iter(chunks), sum(gs.moments(net, chunk) for chunk in chunks)):
        fit = gs.fit(net, merged)
        assert (fit.n, fit.cells, fit.loglik) == (whole.n, whole.cells, pytest.approx(whole.loglik, abs=1e-4))


def jobs(executor):
    net, data, quiet = gs.parse_model(TWO_FACTORS), factor_rows(), {"progress": False, "executor": executor}
    calls = [functools.partial(gs.prove_identifiability, zoo.random_scalar_model(seed)) for seed in range(3)]
    results = [
        gs.monte_carlo(gs.models.chain(3), n=200, trials=60, **quiet).estimates.tolist(),
        gs.bootstrap(net, data, trials=30, **quiet).estimates.tolist(),
        [o.loglik for o in gs.fit(net, data, starts=4, executor=executor).optima],
        list(map(operator.attrgetter("certificate"), gs.prove_all(calls, executor=executor))),
    ]
    assert list(map(len, results)) == [60, 30, 1, 3] and all(results[-1])
    return results


@pytest.mark.parametrize(
    "pool",
    [ThreadPoolExecutor, functools.partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn"))],
)
def test_executors_give_the_serial_results(pool):
    with pool(2) as executor:
        assert jobs(executor) == jobs(None)


def test_a_dask_cluster():
    distributed, frames = pytest.importorskip("distributed"), pytest.importorskip("dask.dataframe")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_port": 0,
    }
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        assert jobs(client.get_executor()) == jobs(None)
        net, data = gs.parse_model(TWO_FACTORS), factor_rows()
        assert gs.fit(net, frames.from_pandas(data, npartitions=7)).loglik == pytest.approx(gs.fit(net, data).loglik)


def test_scatter_meets_the_bound_and_the_bootstrap_agrees():
    study = gs.monte_carlo(gs.models.chain(), n=2000, trials=400, progress=False)
    assert study.failures == 0
    assert_allclose(study.scatter, [0.00872074, 0.00838225, 0.00747687, 0.00704743], rtol=3 / np.sqrt(800))
    data = pd.DataFrame({"x": np.random.default_rng(0).exponential(size=400)})
    resampled = gs.bootstrap(gs.parse_model("x ~ m*1\ntwice := 2*m"), data, trials=400, progress=False).to_frame()
    assert resampled.scatter["twice"] == pytest.approx(2 * data.x.std() / 20, rel=3 / np.sqrt(800))
