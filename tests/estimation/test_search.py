import numpy as np
import pandas as pd
import pytest
from oracles import TWO_FACTORS, exact_sample, factor_rows, gaussian_loglik
from scipy import optimize, stats

import gbn_sym as gs
from gbn_sym._numeric.fit.optimiser.markers import MarkerSwitching
from gbn_sym._numeric.fit.optimiser.scoring import Status

CLUSTERS = np.eye(6) + np.kron(np.diag([0.6, 0.5]), 1 - np.eye(3)) + np.kron(0.02 * (1 - np.eye(2)), np.ones((3, 3)))


@pytest.fixture
def climbs(monkeypatch):
    """Every climb's outcome."""
    outcomes = []
    resume = MarkerSwitching.resume

    def recorded(self, outcome, *args):
        resume(self, outcome, *args)
        outcomes.append(outcome)

    monkeypatch.setattr(MarkerSwitching, "resume", recorded)
    return outcomes


def least_chisq(S, n, groups, starts=12):
    """Of a factor model, by a general optimiser on a form that has no constraints and no markers."""
    p, rng = len(S), np.random.default_rng(0)

    def chisq(x):
        loadings = np.eye(2)[groups] * x[:p, None]
        K = loadings @ [[1, np.sin(x[-1])], [np.sin(x[-1]), 1]] @ loadings.T + np.diag(x[p:-1] ** 2)
        ratio = np.linalg.solve(K, S)
        return n * (ratio.trace() - np.linalg.slogdet(ratio)[1] - p)

    return min(optimize.minimize(chisq, rng.uniform(-1, 1, 2 * p + 1)).fun for _ in range(starts))


@pytest.mark.parametrize("seed", [5, 11])
def test_a_poor_fit_finds_the_best_of_its_optima(seed, climbs):
    loadings = np.random.default_rng(seed).normal(size=(6, 3))
    S = loadings @ loadings.T + 0.5 * np.eye(6)
    S /= np.sqrt(np.outer(S.diagonal(), S.diagonal()))
    fit = gs.fit(gs.parse_model("f =~ a + b\ng =~ c + d + e + h"), exact_sample(S, "abcdeh"))
    assert fit.converged and fit.loglik > climbs[0].point.loglik + 0.1
    assert fit.chisq == pytest.approx(least_chisq(S, 200, [0, 0, 1, 1, 1, 1]), abs=1e-3)


@pytest.mark.parametrize("missing", [0, 0.15])
def test_a_good_fit_takes_one_start(missing, climbs):
    data = factor_rows()
    assert gs.fit(
        gs.parse_model(TWO_FACTORS), data.mask(np.random.default_rng(0).random(data.shape) < missing)
    ).converged
    assert len(climbs) == 1


def test_one_climb_passes_through_infinite_loadings():
    loadings = np.array([-0.05, 0.8, 0.7, 0.6])
    data = exact_sample(np.outer(loadings, loadings) + np.diag(1 - loadings**2), "abcd")
    fit = gs.fit(gs.parse_model("f =~ a + b + c + d"), data, start={"f=~b": 4, "f=~c": 4, "f=~d": 4}, max_iterations=40)
    assert fit.converged and fit.params["f=~b"] == pytest.approx(-16, rel=1e-4)
    assert np.diff(fit.history).min() > -1e-8


def test_a_higher_end_is_returned_though_it_did_not_converge(monkeypatch):
    net, data = gs.parse_model("f =~ NA*a + b + c + d + e + g\nf ~~ 1*f"), exact_sample(CLUSTERS, "abcdeg")
    best, resume = gs.fit(net, data).loglik, MarkerSwitching.resume

    def spoilt(self, outcome, *args):
        resume(self, outcome, *args)
        if outcome.point.loglik > best - 1:
            outcome.status = Status.STALLED

    monkeypatch.setattr(MarkerSwitching, "resume", spoilt)
    fit = gs.fit(net, data)
    assert (fit.converged, fit.optima, fit.loglik) == (False, [], pytest.approx(best, abs=1e-3))
    assert "converged, but to lower, local maxima" in fit.notes[-1]


def test_no_maximum_is_reported_within_the_effort(climbs):
    """The first factor has no variance of its own, which a disturbance that is fixed at 1 can only approach."""
    S = np.full((4, 4), 0.6) + 0.4 * np.eye(4)
    S[3, :3] = S[:3, 3] = 0.8
    fit = gs.fit(gs.parse_model("f =~ NA*a + b + c\nf ~~ 1*f\nf ~ d"), exact_sample(S, "abcd"))
    assert not fit.converged and "grow without bound" in fit.notes[0]
    assert sum(len(outcome.history) for outcome in climbs) < 3000


def test_a_search_that_runs_out_of_effort_says_so(monkeypatch):
    monkeypatch.setattr("gbn_sym._numeric.fit.optimiser.restart_policy.WORK_BUDGET", 0.03)
    fit = gs.fit(gs.parse_model("f =~ a + b + c + d + e + g"), exact_sample(CLUSTERS, "abcdeg"))
    assert "a higher one may exist" in fit.notes[-1]


def test_a_trending_change_score_model_with_missing_cells(climbs):
    rng, waves = np.random.default_rng(0), 8
    levels, slopes = [rng.normal(200, 3, 120)], rng.normal(10, 1, 120)
    for _ in range(waves - 1):
        levels.append(0.8 * levels[-1] + slopes)
    rows = np.transpose(levels) + rng.normal(0, 0.5, (120, waves))
    rows[rng.random(rows.shape) < 0.15] = np.nan
    lines = [f"l{t} =~ 1*y{t}; y{t} ~~ e*y{t}; y{t} ~ 0*1" for t in range(waves)]
    for t in range(1, waves):
        lines.append(f"l{t} ~ 1*l{t - 1}; d{t} =~ 1*l{t}; d{t} ~ b*l{t - 1}; l{t} ~~ 0*l{t}; d{t} ~~ 0*d{t}")
    lines += ["s =~ " + " + ".join(f"1*d{t}" for t in range(1, waves)), "s + l0 ~ 1"]
    fit = gs.fit(gs.parse_model("\n".join(lines)), pd.DataFrame(rows, columns=[f"y{t}" for t in range(waves)]))
    decay = 0.8 ** np.arange(waves)
    basis = np.column_stack([decay, (1 - decay) / 0.2])
    at_truth = gaussian_loglik(rows, basis @ [200, 10], basis * [9, 1] @ basis.T + 0.25 * np.eye(waves)).sum()
    assert fit.converged and fit.iterations < 20 and fit.history == climbs[0].history
    assert at_truth < fit.loglik < at_truth + 12


@pytest.mark.parametrize("starts", [1, 5])
@pytest.mark.parametrize("noise", [0.02, 0.05])
def test_an_all_but_exact_regression_has_one_optimum(noise, starts):
    rng = np.random.default_rng(1)
    x = rng.normal(80_000, 7000, 30).round()
    y = 0.7 * x + rng.normal(0, noise, 30)
    fit, wanted = gs.fit(gs.parse_model("y ~ x"), {"x": x, "y": y}, starts=starts), stats.linregress(x, y)
    assert (fit.converged, fit.method, len(fit.optima), fit.notes) == (True, "regression", 1, [])
    assert fit.params["y~x"] == pytest.approx(wanted.slope, abs=1e-3 * wanted.stderr)


def test_a_start_without_a_density_is_moved():
    y = np.random.default_rng(0).normal(size=80)
    net = gs.models.arma(1)
    (name,) = (name for name, param in net.params.items() if param.kind == "free")
    wanted = gs.fit(net, {"y": y})
    found = gs.fit(net, {"y": y}, start={name: 1.5}, max_iterations=100)
    assert found.converged and found.loglik == pytest.approx(wanted.loglik)


def test_a_start_is_found_where_the_model_is_finite():
    data, a = factor_rows(), gs.Param("a")
    net = gs.Network()
    net.add_node("x0")
    net.add_node("x1", parents={"x0": (a - 3) ** 0.5})
    assert gs.fit(net, data).params["a"] == pytest.approx(3 + stats.linregress(data.x0, data.x1).slope ** 2, rel=1e-5)


def test_em_starts_on_a_model_whose_states_differ_in_scale():
    A = np.array([[1, 0.1, 0.005, 1 / 6000], [0, 1, 0.1, 0.005], [0, 0, 1, 0.1], [0, 0, 0, 1]])
    step = gs.Network()
    step.add_node("x", 4, noise=gs.Covariance("Q", 4), hidden=True)
    step.add_node("y", parents={"x": np.eye(1, 4)}, noise=gs.Covariance("r"))
    net = gs.unroll(step, 30, {("x", "x", 1): A}, initial={"x": 1})
    data = net.at({"Q": 0.01 * np.eye(4), "r": 0.1}).sample(1, seed=0)
    fit = gs.fit(net, data, mean="model", method="em", max_iterations=5)
    assert fit.iterations == 5 and np.diff(fit.history).min() > 0


def test_one_start_finds_the_loadings_of_a_panel_with_random_intercepts():
    """Each wave's factor has one indicator, most of whose variance is the intercept's."""
    waves, loadings = 5, np.array([0.5, 0.4, 0.4, 0.45, 0.5])
    lags = abs(np.arange(waves) - np.arange(waves)[:, None])
    S = 1 + np.outer(loadings, loadings) * 0.3**lags
    lines = ["i =~ " + " + ".join(f"1*x{t}" for t in range(waves)), "i ~~ i; w0 ~~ 1*w0; v == 1 - b*b"]
    lines += [f"w{t} =~ NA*x{t}" for t in range(waves)]
    lines += [f"w{t} ~ b*w{t - 1}; w{t} ~~ v*w{t}" for t in range(1, waves)]
    net = gs.parse_model("\n".join(lines), defaults="lavaan")
    data = exact_sample(S, [f"x{t}" for t in range(waves)])
    start = gs.fit(net, data, max_iterations=0)
    assert all(0.5 < start.params[f"w{t}=~x{t}"] / loadings[t] < 2 for t in range(waves))
    fit = gs.fit(net, data, max_iterations=50)
    assert fit.converged and fit.params["b"] == pytest.approx(0.3, abs=1e-4)


def short_arima():
    P, step = gs.Param, gs.Network()
    step.add_node("e", noise=gs.Covariance("v"), hidden=True)
    step.add_node("w", parents={"e": 1}, noise=0, hidden=True)
    step.add_node("y", parents={"w": 1}, noise=0)
    lags = {("w", "w", k): P(f"ar{k}") for k in (1, 2)} | {("e", "w", k): P(f"ma{k}") for k in (1, 2)}
    return gs.Series(step, lags | {("y", "y", 1): 2, ("y", "y", 2): -1}, {"w": "stationary", "y": "diffuse"})


@pytest.mark.parametrize("seed", [3, 4])
def test_rescaling_by_a_rounding_error_changes_nothing(seed):
    """Five parameters for nine values make the likelihood nearly flat, so the least change could divert a search."""
    y = 300 + 10 * np.random.default_rng(seed).normal(size=9).cumsum()
    first, second = (gs.fit(short_arima(), y * scale) for scale in (1, 1 + 1e-9))
    assert first.converged and second.converged and first.loglik == pytest.approx(second.loglik, abs=1e-5)
    assert first.forecast(3).mean["y"] == pytest.approx(second.forecast(3).mean["y"], abs=0.01)
