"""Laws given their inputs, against dense algebra; and derivatives of the likelihood on both routes."""

import math

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import gbn_sym as gs

VALUES = {"b": 2, "c": -1, "q": 3}


def mediated():
    """x = b u + N(0, q), and y = 1 + x + c w + N(0, 1)."""
    net = gs.Network()
    net.add_input("u")
    net.add_input("w")
    net.add_node("x", parents={"u": gs.Param("b")}, noise=gs.Covariance("q"), hidden=True)
    net.add_node("y", parents={"x": 1, "w": gs.Param("c")}, noise=1, offset=1)
    return net


def controlled(steps, sensor=1):
    step = gs.Network()
    step.add_input("u")
    step.add_node("x", parents={"u": gs.Param("b")}, noise=1, hidden=True)
    step.add_node("y", parents={"x": 1}, noise=sensor)
    return gs.unroll(step, steps, {("x", "x", 1): gs.Param("a")})


def transfer(steps, a):
    lag = np.subtract.outer(np.arange(steps), np.arange(steps))
    return a ** np.maximum(lag, 0) * (lag >= 0)


def numbers(result):
    return np.array(result, dtype=float).ravel()


@pytest.mark.parametrize("backend", [None, gs.backends.Numeric(), gs.backends.Rationals(), gs.backends.Symbolic()])
def test_every_backend_conditions_on_the_inputs(backend):
    law = mediated().at(VALUES, backend=backend)
    assert_allclose(numbers(law.cov(["u", "x", "y"])), [0, 0, 0, 0, 3, 3, 0, 3, 4])
    assert_allclose(numbers(law.cov("x", given=["y", "u"])), [0.75])
    assert_allclose(float(law.mutual_information("x", "y")), math.log(4) / 2)
    assert_allclose(float(law.entropy()), math.log(2 * math.pi * math.e) + math.log(3) / 2)
    assert_allclose(numbers(law.mean(["u", "x"], given={"u": 5})), [5, 10])
    assert_allclose(numbers(law.mean("x", given={"u": 5, "w": 2, "y": 13})), [13])
    assert_allclose(numbers(law.effect(["u", "w"], "y")), [2, -1])
    assert_allclose(numbers(law.counterfactual("y", {"u": 6}, {"u": 5, "w": 2, "y": 13}).mean), [15])
    imagined = law.counterfactual("y", {"x": 7}, {"w": 2})
    assert_allclose([*numbers(imagined.mean), *numbers(imagined.cov)], [6, 1])
    with pytest.raises(gs.ModelError, match="depends on the input w"):
        law.mean("x", given={"u": 5, "y": 13})
    with pytest.raises(gs.ModelError, match="depends on the input u"):
        law.counterfactual("y", {"u": 6}, {"w": 2, "y": 13})
    for query in (lambda: law.entropy("u"), lambda: law.mutual_information("y", "u")):
        with pytest.raises(gs.ModelError, match="'u' is an input"):
            query()


def test_formulas():
    net = gs.Network()
    net.add_input("u", 3)
    net.add_node("y", 2, parents={"u": gs.Param("B", (2, 3))}, noise=gs.Covariance("R", 2))
    law = net.formulas()
    found = law.cov("y"), law.mean("y", given={"u": "u"}), law.effect("u", "y")
    assert list(map(gs.latex, found)) == ["R", "B u", "B"]
    t = sympy.Symbol("t", real=True)
    by_coordinate = net.symbolic({"B": [[1, 2, 3], [0, 0, 1]]}).mean("y", given={"u[2]": t, "u[0]": 1, "u[1]": 0})
    assert list(by_coordinate) == [3 * t + 1, t]
    with pytest.raises(gs.ModelError, match="given twice"):
        net.symbolic().mean("y", given={"u": [1, 2, 3], "u[0]": 1})


def test_a_noiseless_function_of_a_large_input_is_possible_evidence():
    net = gs.Network()
    net.add_input("u")
    net.add_node("x", parents={"u": 0.1}, noise=0)
    net.add_node("y", parents={"x": 1}, noise=1)
    assert_allclose(net.at().mean("y", given={"u": 3e6 + 3, "x": 300000.3}), [300000.3])
    with pytest.raises(gs.SingularError, match="impossible"):
        net.at().mean("y", given={"u": 3e6, "x": 1})


def test_rows_of_data():
    law = mediated().at(VALUES)
    data = {"u": [5, 0, 1], "w": [2, 1, 1], "y": [13, 0, np.nan]}
    assert_allclose(law.loglik(data, per_row=True), np.array([-2, 0, 0]) - np.log(8 * np.pi) / 2 * np.array([1, 1, 0]))
    assert_allclose(autograd.grad(lambda b: mediated().at(VALUES | {"b": b}).loglik(data))(2.0), 4 * 5 / 4)
    found = law.predict(data)
    assert_allclose(found.mean["x"].ravel(), [13, 0, 2], atol=1e-12)
    assert_allclose(np.hstack([found.variance["x"], found.variance["u"]]), [[0.75, 0], [0.75, 0], [3, 0]])
    assert_allclose(law.predict({"u": [5], "w": [2]}).mean["y"], [[9]])
    for query in (law.loglik, law.predict):
        with pytest.raises(gs.DataError, match="row 2 of the input 'w' is missing"):
            query(data | {"w": [2, np.nan, 1]})


def test_derivatives_of_a_mean_in_the_inputs_and_the_parameters():
    def mean(b, u):
        return mediated().at(VALUES | {"b": b}).mean("x", given={"u": u, "w": 2, "y": 13})[0]

    assert_allclose(autograd.grad(mean, (0, 1))(2.0, 5.0), [5 / 4, 2 / 4])


def test_sampling():
    law = mediated().at(VALUES)
    u = np.arange(20_000.0)
    draws = law.sample(len(u), 0, inputs={"u": u, "w": 2})
    assert (draws["u"].ravel() == u).all() and (draws["w"] == 2).all()
    residual = draws["y"].ravel() - (2 * u - 1)
    assert_allclose([residual.mean(), residual.var()], [0, 4], atol=0.12)
    with pytest.raises(gs.ModelError, match="pass them as inputs="):
        law.sample(3)
    with pytest.raises(gs.DataError, match="2 rows, but need 3"):
        law.sample(3, inputs={"u": [1, 2], "w": 0})
    with pytest.raises(gs.ModelError, match="has no inputs"):
        gs.models.chain().at().sample(3, inputs={"u": 1})


@pytest.mark.parametrize("steps, sensor", [(20, 1), (600, 1), (600, 0)])
def test_a_long_row_with_large_inputs(steps, sensor):
    rng = np.random.default_rng(0)
    u, y = 1e6 * rng.standard_normal(steps), rng.standard_normal(steps)
    T = transfer(steps, 0.5)
    mean, K = T @ u * 1e-6, T @ T.T + sensor * np.eye(steps)
    data = gs.trajectories({"u": u, "y": y})
    law = controlled(steps, sensor).at({"a": 0.5, "b": 1e-6})
    assert_allclose(law.loglik(data), multivariate_normal(mean, K).logpdf(y), rtol=1e-11)
    gain = np.linalg.solve(K, T @ T.T)[:, 3]
    wanted = mean[3] + gain @ (y - mean), (T @ T.T)[3, 3] - gain @ (T @ T.T)[3]
    found = law.predict(data)
    assert_allclose([found.mean["x4"].item(), found.variance["x4"].item()], wanted, atol=1e-9)
    assert_allclose([law.mean("x4", given=data).item(), law.cov("x4", given=list(data)).item()], wanted, atol=1e-9)


@pytest.mark.parametrize("steps", [599, 600])
def test_derivatives_do_not_depend_on_the_route(steps):
    rng = np.random.default_rng(0)
    u, y = rng.standard_normal((2, 2, steps))
    net, data = controlled(steps), gs.trajectories({"u": list(u), "y": list(y)})

    def rows(a):
        return net.at({"a": a, "b": 2.0}).loglik(data, per_row=True)

    def dense(a):
        T = transfer(steps, a)
        K, gap = T @ T.T + np.eye(steps), y.T - 2 * T @ u.T
        return -((gap * np.linalg.solve(K, gap)).sum(axis=0) + np.linalg.slogdet(2 * np.pi * K)[1]) / 2

    stencil = np.array([dense(0.5 + 1e-3 * k) for k in range(-2, 3)])
    slopes, bends = [1, -8, 0, 8, -1] @ stencil / 12e-3, [-1, 16, -30, 16, -1] @ stencil / 12e-6
    assert_allclose(autograd.make_jvp(rows)(0.5)(1.0)[1], slopes, rtol=1e-6)
    pull = autograd.make_vjp(rows)(0.5)[0]
    assert_allclose(autograd.grad(pull)(np.zeros(2)), slopes, rtol=1e-6)
    slope = autograd.grad(lambda a: anp.sum(rows(a)))
    assert_allclose([autograd.grad(slope)(0.5), autograd.make_jvp(slope)(0.5)(1.0)[1]], bends.sum(), rtol=1e-5)


def test_second_derivatives_that_would_not_fit_are_refused():
    net, data = controlled(2000), gs.trajectories({"u": np.ones(2000), "y": np.ones(2000)})
    slope = autograd.grad(lambda a: net.at({"a": a, "b": 1.0}).loglik(data))
    with pytest.raises(gs.LimitError, match="second derivatives"):
        autograd.grad(slope)(0.5)


@pytest.mark.parametrize("steps", [3, 600])
def test_complex_inputs(steps):
    step = gs.Network(complex=True)
    step.add_input("u")
    step.add_node("y", parents={"u": 1 + 2j}, noise=2)
    u, y = np.random.default_rng(0).standard_normal((2, steps, 2)) @ [1, 1j]
    wanted = -(abs(y - (1 + 2j) * u) ** 2 / 2 + np.log(2 * np.pi)).sum()
    assert_allclose(gs.unroll(step, steps).at().loglik(gs.trajectories({"u": u, "y": y})), wanted, rtol=1e-11)
