"""Networks that were unrolled by hand, cut into stages and held against the dense route."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal

import gbn_sym as gs
from gbn_sym._core.data.columns import as_rows, real_rows
from gbn_sym._core.data.moments import from_rows
from gbn_sym._numeric.kalman.network_stages import network_stages
from gbn_sym._numeric.likelihood.likelihood import CompiledModel, Likelihood
from gbn_sym._numeric.parametrisation.layout import layout_of

P, C = gs.Param, gs.Covariance
STEPS = 24


def moving_average():
    step = gs.Network()
    step.add_node("e", noise=C("v", value=2), hidden=True)
    step.add_node("y", parents={"e": 1}, noise=0, offset=P("m", value=1))
    return gs.unroll(step, STEPS, {("e", "y", 1): P("b", value=0.5), ("e", "y", 3): P("c", value=-0.2)})


def states_first():
    """All the states are declared before any sensor, and a constant bias reaches every one of those."""
    net, a, r, h = gs.Network(), P("a", value=0.8), C("r", value=0.5), P("h", (2, 1), value=[1, -2])
    net.add_node("bias", 2, noise=C("B", 2, value=1), hidden=True)
    for t in range(STEPS):
        net.add_node(f"x{t}", parents={f"x{t - 1}": a} if t else None, noise=1 if t else 1e5, hidden=True)
    for t in range(0, STEPS, 2):
        net.add_node(f"y{t}", 2, {f"x{t}": h * (1 + t / 10), "bias": 1}, r)
    return net


def feedback():
    """Correlated noises on an edge, and an observed node that drives the state."""
    step = gs.Network()
    step.add_node("x", noise=C("q", value=1), hidden=True)
    step.add_node("y", parents={"x": P("h", value=0.7)}, noise=C("r", value=2))
    step.add_node("z", parents={"y": P("g", value=0.4)}, noise=1)
    step.correlate("x", "y", P("s", value=0.3))
    return gs.unroll(step, STEPS, {("x", "x", 1): 0.5, ("z", "x", 2): P("k", value=-0.3)})


def autoregression():
    step = gs.Network()
    step.add_node("y", 2, noise=C("S", 2, value=[[1, 0.3], [0.3, 2]]))
    return gs.unroll(step, STEPS, {("y", "y", 1): P("A", (2, 2), value=[[0.5, 0.1], [-0.2, 0.3]])})


def circular():
    step = gs.Network(complex=True)
    step.add_node("x", noise=C("q", value=1), hidden=True)
    step.add_node("y", parents={"x": 1j}, noise=0.5)
    return gs.unroll(step, STEPS, {("x", "x", 1): P("a", complex=True, value=0.6 + 0.5j)})


NETWORKS = [lambda: gs.models.skip(STEPS), moving_average, states_first, feedback, autoregression, circular]


def both_routes(net, rows, gaps):
    structure = net._structure
    observed = structure.observed()
    cells = as_rows(structure, net.at().sample(rows, seed=0), observed)
    cells[np.random.default_rng(0).random(cells.shape) < gaps] = np.nan
    cells, columns = real_rows(cells), structure.real_coordinates(observed)
    layout = layout_of(structure.real, columns)
    stages = network_stages(layout, layout.positions(columns), cells)
    assert stages.m <= 6
    theta = structure.coordinates.pack({name: param.carried.data for name, param in structure.params.items()})
    staged = Likelihood(CompiledModel([structure], [observed], [stages]), [cells])
    dense = Likelihood(CompiledModel([structure], [observed], centre=False), [from_rows(columns, cells)])
    return staged.at(theta), dense.at(theta)


@pytest.mark.parametrize("build", NETWORKS)
@pytest.mark.parametrize(("rows", "gaps"), [(1, 0), (3, 0.2)])
def test_the_likelihood_and_its_score(build, rows, gaps):
    staged, dense = both_routes(build(), rows, gaps)
    assert staged.loglik == pytest.approx(dense.loglik, rel=1e-9)
    assert_allclose(staged.gradient, dense.gradient, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("build", [build for build in NETWORKS if build is not states_first])
def test_harveys_information_has_the_expected_one_as_its_mean(build):
    staged, dense = both_routes(build(), 1500, 0)
    scale = np.sqrt(dense.expected.matrix.diagonal())
    assert abs((staged.scoring_information.matrix - dense.expected.matrix) / scale / scale[:, None]).max() < 0.04


def test_a_wide_network_is_left_to_the_sparse_route():
    net, r = gs.Network(), C("r", value=1)
    net.add_node("hub", noise=1, hidden=True)
    for k in range(200):
        net.add_node(f"x{k}", parents={"hub": 1}, noise=1, hidden=True)
    for k in range(500):
        net.add_node(f"y{k}", parents={f"x{k % 200}": 1}, noise=r)
    assert gs.fit(net, net.at().sample(1, seed=0), mean="model").route == "sparse"


@pytest.mark.parametrize(("level", "sensor"), [(1, 1), (1e-12, 1e-12), (0, 0)])
def test_a_long_law_is_accurate_with_faint_noises(level, sensor):
    """With those two noises gone, the second differences are the slope's noise."""
    step, steps = gs.Network(), 700
    step.add_node("x", 2, noise=np.diag([level, 0.1]), hidden=True)
    step.add_node("y", parents={"x": [[1, 0]]}, noise=sensor)
    law = gs.unroll(step, steps, {("x", "x", 1): [[1, 1], [0, 1]]}, {"x": 1e6}).at()
    y = np.random.default_rng(0).normal(size=(2, steps)).cumsum(axis=1).cumsum(axis=1)
    bands = np.zeros(steps - 2)
    bands[:3] = np.array([0.1, 0, 0]) + level * np.array([2, -1, 0]) + sensor * np.array([6, -4, 1])
    expected = multivariate_normal(cov=toeplitz(bands)).logpdf(np.diff(y, 2)) - np.log(2 * np.pi * 1e6)
    data = gs.trajectories({"y": list(y)})
    assert_allclose(law.loglik(data, per_row=True), expected, atol=1e-4)
    if level < 1:
        assert_allclose(law.predict(data).mean["x9"], np.column_stack([y[:, 8], y[:, 9] - y[:, 8]]), atol=1e-6)
        assert law.cov("x9", given=list(data))[1, 1] == pytest.approx(0, abs=1e-6)
