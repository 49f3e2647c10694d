"""The compiled filter against the dense recursion on the unrolled network, for random sparse series with long lags."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular

import gbn_sym as gs
from gbn_sym._core.expressions.param import Coordinates
from gbn_sym._io.time.histories import read_history
from gbn_sym._numeric.kalman.series_stages import SeriesStages
from gbn_sym._numeric.likelihood.series import SeriesLikelihood


class SparseSeries:
    """A hidden pair x with ancestors that are declared after it, a sensor pair y, and z, which may feed back."""

    def __init__(self, seed, steps, gaps):
        rng = np.random.default_rng(seed)
        self.steps, self.values = steps, {}

        def free(shape, size):
            name = f"b{len(self.values)}"
            self.values[name] = size * rng.uniform(-1, 1, shape)
            return gs.Param(name, shape)

        def variance(dim):
            name = f"v{len(self.values)}"
            self.values[name] = np.diag(rng.uniform(0.5, 2, dim))
            return gs.Covariance(name, dim, diagonal=bool(rng.random() < 0.5))

        step = gs.Network()
        step.add_node("x", 2, {"h": free((2, 1), 1)}, variance(2), hidden=True)
        step.add_node("y", 2, {"x": free((2, 2), 1)}, variance(2), offset=free((2,), 1))
        step.add_node("z", 1, {"x": [[1, 0.5]]}, variance(1) if rng.random() < 0.5 else 0)
        step.add_node("h", 1, {"g": 0.5}, variance(1), hidden=True)
        step.add_node("g", 1, noise=1, hidden=True)
        dims = {"x": 2, "y": 2, "z": 1, "h": 1}
        lags = {("x", "x", 1): free((2, 2), 0.2)}
        for _ in range(3):
            parent, child = rng.choice(["x", "z", "h"]), rng.choice(list(dims))
            if (key := (str(parent), str(child), int(rng.choice([1, 2, 7])))) not in lags:
                lags[key] = free((dims[child], dims[parent]), 0.15)
        self.series, self.network = gs.Series(step, lags, None), gs.unroll(step, steps, lags, None)
        self.cells = rng.normal(size=(steps, 3))
        self.cells[rng.random((steps, 3)) < gaps] = np.nan
        self.cells[-1, 0] = 1
        self.data = {"y": self.cells[:, :2], "z": self.cells[:, 2]}
        self.seen = np.flatnonzero(~np.isnan(self.cells))
        self.observed = [f"{name}{t + 1}" for t in range(steps) for name in "yz"]

    def unrolled(self, values):
        """A short network lacks the edges of the long lags."""
        return self.network.at({name: values[name] for name in self.network.params})

    def dense_predictions(self, values):
        """The variance and the error of each observation's prediction from the earlier ones."""
        law = self.unrolled(values)
        root = np.linalg.cholesky(law.cov(self.observed)[np.ix_(self.seen, self.seen)])
        gaps = (self.cells.ravel() - law.mean(self.observed))[self.seen]
        return root.diagonal() ** 2, solve_triangular(root, gaps, lower=True) * root.diagonal()

    def dense_covariance(self, node, steps_given):
        K = self.unrolled(self.values).cov([*self.observed, node])
        seen, own = self.seen[self.seen < 3 * steps_given], slice(3 * self.steps, None)
        return K[own, own] - K[own, seen] @ np.linalg.solve(K[np.ix_(seen, seen)], K[seen, own])

    def dense_loglik(self, values):
        F, errors = self.dense_predictions(values)
        return -(np.log(2 * np.pi * F) + errors**2 / F).sum() / 2


def assert_agrees_with_the_recursion(case):
    recurrence = case.series._recurrence
    coordinates = Coordinates(recurrence.params.values())
    likelihood = SeriesLikelihood(SeriesStages(recurrence, read_history(recurrence, case.data)), coordinates)
    theta = coordinates.pack({name: np.reshape(case.values[name], p.size) for name, p in coordinates.params.items()})
    found = likelihood.required(theta)
    assert found.loglik == pytest.approx(case.dense_loglik(case.values), rel=1e-11)

    direction, length = np.random.default_rng(0).normal(size=len(theta)), 1e-6
    ends = [
        {name: np.reshape(x, case.values[name].shape) for name, x in coordinates.unpack(theta + t * direction).items()}
        for t in (length, -length)
    ]
    slope = (case.dense_loglik(ends[0]) - case.dense_loglik(ends[1])) / (2 * length)
    assert found.gradient() @ direction == pytest.approx(slope, rel=1e-6, abs=1e-6)
    F = case.dense_predictions(case.values)[0]
    dF, d_errors = np.subtract(*map(case.dense_predictions, ends)) / (2 * length)
    information = (dF**2 / F**2 / 2 + d_errors**2 / F).sum()
    assert direction @ found.scoring_information().matrix @ direction == pytest.approx(information, rel=1e-6)
    return found


@given(st.integers(0, 2**32), st.integers(1, 12), st.sampled_from([0, 0.3]))
def test_the_likelihood_the_score_and_the_information(seed, steps, gaps):
    assert_agrees_with_the_recursion(SparseSeries(seed, steps, gaps))


@pytest.mark.parametrize("seed", [0, 3, 5])
def test_the_steady_state_changes_none_of_them(seed):
    found = assert_agrees_with_the_recursion(SparseSeries(seed, 200, 0.003))
    assert np.diff(found.results.gains.firsts).max() > 50


@pytest.mark.parametrize("seed", range(6))
def test_the_covariance_matrices_of_every_track(seed):
    case, t = SparseSeries(seed, 10, 0.3), 5
    law = case.series.at(case.values)
    tracks = {10: law.smooth(case.data), t: law.filter(case.data), t - 1: law.innovations(case.data)}
    for steps_given, track in tracks.items():
        for name in track.mean:
            assert_allclose(track.covariance[name][t - 1], case.dense_covariance(f"{name}{t}", steps_given), atol=1e-10)
            assert_allclose(track.covariance[name].diagonal(0, 1, 2), track.variance[name])
    ahead = law.forecast({name: rows[:t] for name, rows in case.data.items()}, 3)
    assert_allclose(ahead.covariance["x"][2], case.dense_covariance(f"x{t + 3}", t))


def test_the_covariances_of_a_complex_state_are_hermitian():
    step = gs.Network(complex=True)
    step.add_node("x", 2, noise=[[1, 0.3j], [-0.3j, 2]], hidden=True)
    step.add_node("y", parents={"x": [[1, 0.5 + 1j]]}, noise=0.5)
    lags = {("x", "x", 1): 0.5 + 0.6j}
    smoothed = gs.Series(step, lags, None).at().smooth(np.exp(1j * np.arange(4)))
    expected = gs.unroll(step, 4, lags, None).at().cov("x2", given=["y1", "y2", "y3", "y4"])
    assert_allclose(smoothed.covariance["x"][1], expected, atol=1e-12)


def test_the_covariances_of_a_diffuse_state_are_those_of_a_regression():
    step, X = gs.Network(), np.column_stack([np.ones(6), np.arange(6.0) ** 2])
    step.add_node("beta", 2, noise=0, hidden=True)
    step.add_node("y", parents={"beta": gs.matrix([[1, gs.Param("u")]])}, noise=3)
    law, data = gs.Series(step, {("beta", "beta", 1): 1}, "diffuse", varying="u").at(), {"y": X[:, 0], "u": X[:, 1]}
    assert_allclose(law.smooth(data).covariance["beta"], np.tile(3 * np.linalg.inv(X.T @ X), (6, 1, 1)))
    filtered = law.filter(data).covariance["beta"]
    assert_allclose(filtered[0], [[3, np.nan], [np.nan, np.inf]])
    assert_allclose(filtered[2], 3 * np.linalg.inv(X[:3].T @ X[:3]))


def test_a_track_made_by_hand_has_diagonal_covariances():
    track = gs.Track({"x": np.zeros((1, 2))}, {"x": np.array([[np.inf, 4]])}, range(1))
    assert track.covariance["x"].tolist() == [[[np.inf, 0], [0, 4]]]


def test_only_the_filter_loads_numba():
    script = """if True:
        import sys, numpy as np, gbn_sym as gs
        rng = np.random.default_rng(0)
        rows = rng.normal(size=(100, 1)) + rng.normal(size=(100, 3))
        print(gs.fit(gs.parse_model("f =~ a + b + c"), dict(zip("abc", rows.T))))
        gs.models.arma(1, 1)
        assert "numba" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize("mean", [False, True])
def test_a_series_without_gaps_is_filtered_as_its_differences(mean):
    series = gs.models.arima((1, 0, 1), (0, 1, 1, 4), mean=mean)
    values = {"ar1": 0.5, "ma1": 0.3, "sma1": -0.6, "sigma2": 2}
    y = np.random.default_rng(0).normal(size=60).cumsum()
    panel = {"y": y, "id": np.arange(60) // 25}
    differences = gs.models.arima((1, 0, 1), (0, 0, 1, 4)).at(values)
    expected = sum(differences.loglik(part[4:] - part[:-4] - 0.4 * mean) for part in np.split(y, [25, 50]))
    found = series.at(values | ({"drift": 0.1} if mean else {})).loglik(panel, by="id")
    assert found == pytest.approx(expected - 3 * 4 * np.log(2 * np.pi) / 2, rel=1e-12)
    stages = gs.fit(series, y)._part.filter.stages
    assert (stages.m, len(stages.diffuse_prior.steps)) == (5, 0)
