"""The information of a series, against finite differences of dense moments and against textbook formulas."""

import autograd
import numpy as np
import pytest
from scipy.linalg import null_space

import gbn_sym as gs

P, C = gs.Param, gs.Covariance


def dense_information(moments, values):
    """Slepian and Bangs' formula, for a function from scalar values to a real mean and covariance."""
    inverse, slopes = np.linalg.inv(moments(values)[1]), []
    for name, x in values.items():
        up, down = moments(values | {name: x + 1e-5}), moments(values | {name: x - 1e-5})
        slopes.append([(a - b) / 2e-5 for a, b in zip(up, down)])
    return np.array([[np.trace(inverse @ A @ inverse @ B) / 2 + a @ inverse @ b for b, B in slopes] for a, A in slopes])


def ordered(fisher, values):
    index = [fisher.names.index(name) for name in values]
    return fisher.matrix[np.ix_(index, index)]


def test_arma_with_a_mean_and_a_regressor():
    u, lag = np.sin(np.arange(12.0)), abs(np.subtract.outer(range(12), range(12)))

    def moments(x):
        a, b = x["ar1"], x["ma1"]
        K = np.where(lag, (1 + a * b) * (a + b) * a ** (lag - 1.0), 1 + 2 * a * b + b * b) * x["sigma2"] / (1 - a * a)
        return x["mean"] + x["y~u"] * u, K

    values, series = (
        {"ar1": 0.6, "ma1": 0.3, "sigma2": 2.0, "mean": 1.0, "y~u": 3.0},
        gs.models.arma(1, 1, mean=True, inputs="u"),
    )
    for backend in (None, gs.backends.Numeric()):
        fisher = gs.fisher(series, values, steps=12, inputs={"u": u}, backend=backend)
        np.testing.assert_allclose(ordered(fisher, values), dense_information(moments, values), atol=1e-6)


def test_a_thousand_steps_of_an_autoregression():
    a, v, n = 0.7, 2.0, 1000
    own = (n - 1) / (1 - a * a) + 2 * a * a / (1 - a * a) ** 2
    expected = [[own, a / (v * (1 - a * a))], [a / (v * (1 - a * a)), n / (2 * v * v)]]
    np.testing.assert_allclose(gs.fisher(gs.models.arma(1), {"ar1": a, "sigma2": v}, steps=n).matrix, expected, 1e-10)
    slope = autograd.grad(lambda x: gs.fisher(gs.models.arma(1), {"ar1": a, "sigma2": x}, steps=5).matrix[1, 1])(v)
    assert slope == pytest.approx(-5 / v**3)


def test_a_diffuse_start_has_the_information_of_the_contrasts():
    """Two sensors of a trend with a season and a stationary cycle, with irregular steps and a lagged input."""
    n, rng = 11, np.random.default_rng(0)
    u, dt = rng.normal(size=n), rng.uniform(1, 2, n)
    step = gs.Network()
    step.add_input("u")
    step.add_node("level", noise=C("q") * C("dt"), hidden=True, offset=P("drift"))
    step.add_node("season", noise=C("s"), hidden=True)
    step.add_node("cycle", noise=1, hidden=True, offset=1)
    step.add_node("y", 2, {"level": [1, 2], "season": [1, 0], "cycle": [P("h"), 1]}, noise=C("r"))
    lags = {("level", "level", 1): 1, ("season", "season", 1): -1, ("season", "season", 2): -1}
    lags |= {("cycle", "cycle", 1): P("a"), ("u", "cycle", 1): P("b"), ("u", "level", 1): P("c")}
    series = gs.Series(step, lags, {"level": "diffuse", "season": "diffuse", "cycle": "stationary"}, varying="dt")
    values = {"q": 0.5, "drift": 0.2, "s": 0.3, "h": 0.8, "r": 1.5, "a": 0.6, "b": 2.0, "c": -1.0}
    walk, seasons = np.tri(n), np.linalg.inv(sum(np.eye(n, k=-k) for k in range(3)))
    W = null_space(np.hstack([np.kron(walk[:, :1], [[1], [2]]), np.kron(seasons[:, :2], [[1], [0]])]).T).T

    def moments(x):
        a, cycle = x["a"], [(1 + x["b"] * u[0]) / (1 - x["a"])]
        for earlier in u[:-1]:
            cycle.append(1 + a * cycle[-1] + x["b"] * earlier)
        level = walk @ (x["drift"] + x["c"] * np.r_[0, u[:-1]])
        parts = [
            ([1, 2], x["q"] * walk * dt @ walk.T),
            ([1, 0], x["s"] * seasons @ seasons.T),
            ([x["h"], 1], a ** abs(np.subtract.outer(range(n), range(n))) / (1 - a * a)),
        ]
        K = x["r"] * np.eye(2 * n) + sum(np.kron(K, np.outer(h, h)) for h, K in parts)
        return W @ (np.kron(level, [1, 2]) + np.kron(cycle, [x["h"], 1])), W @ K @ W.T

    fisher = gs.fisher(series, values, steps=n, inputs={"u": u, "dt": dt})
    np.testing.assert_allclose(ordered(fisher, values), dense_information(moments, values), atol=1e-6)


def random_walk(initial):
    step = gs.Network()
    step.add_node("x", noise=C("q"), offset=P("drift"))
    return gs.Series(step, {("x", "x", 1): 1}, initial)


@pytest.mark.parametrize("first_variance", [2.0, 1e6])
def test_a_large_first_variance_is_not_taken_for_a_diffuse_one(first_variance):
    values = {"q": 0.5, "drift": 1.0}
    fisher = gs.fisher(random_walk({"x": first_variance}), values, steps=5)
    expected = np.diag([4 / (2 * 0.5**2), 4 / 0.5 + 1 / first_variance])
    np.testing.assert_allclose(ordered(fisher, values), expected, rtol=1e-9, atol=1e-9)


def test_gauges_are_null_directions():
    step = gs.Network()
    step.add_node("x", hidden=True)
    step.add_node("y", parents=["x"], offset=P("mean"))
    values = {"x~~x": 0.3, "y~x": 0.7, "y~~y": 1.1, "mean": 5}
    fisher = gs.fisher(gs.Series(step, {("x", "x", 1): 1}, "diffuse"), values, steps=200)
    assert fisher.rank == 2 and set(fisher.unidentified) == {"x~~x", "y~x", "mean"}


def test_a_complex_series_agrees_with_its_network():
    step = gs.Network(complex=True)
    step.add_input("u")
    step.add_node("x", parents=["u"], hidden=True, offset=P("c", complex=True))
    step.add_node("y", parents={"x": 1})
    values = {"x~u": 1 - 1j, "x~~x": 1, "y~~y": 2, "c": 1j, "x~x.lag1": 0.3 + 0.4j}
    series, u = gs.Series(step, {("x", "x", 1): None}), np.array([1j, 2, 1 - 1j])
    ours = gs.fisher(series, values, steps=3, inputs={"u": u})
    theirs = gs.fisher(series, values, steps=3, inputs={"u": u}, backend=gs.backends.Numeric())
    np.testing.assert_allclose(ordered(ours, theirs.names), theirs.matrix, atol=1e-10)


AR = {"ar1": 0.5, "sigma2": 1}


@pytest.mark.parametrize(
    "call, problem",
    [
        (lambda: gs.fisher(gs.models.arma(1), AR), "steps="),
        (lambda: gs.fisher(gs.models.chain(), steps=3), "length of a gs.Series"),
        (lambda: gs.fisher(gs.models.arma(1), AR | {"ar1": 1}, steps=3), "no stationary law"),
        (lambda: gs.fisher(random_walk("stationary"), {"q": 1, "drift": 0}, steps=3), "give it another start"),
        (lambda: gs.fisher(gs.models.arma(1, initial="diffuse"), AR, steps=3), "on ar1 is infinite"),
        (lambda: gs.fisher(gs.models.arma(1, inputs="u"), AR | {"y~u": 1}, steps=3), "inputs="),
        (lambda: gs.fisher(gs.models.arma(1), AR, steps=3, inputs={"u": [1, 2, 3]}), "no inputs"),
        (lambda: gs.fisher(gs.models.arma(1), AR | {"sigma2": 0}, steps=3), "singular"),
    ],
)
def test_refusals(call, problem):
    with pytest.raises(gs.GbnError, match=problem):
        call()
