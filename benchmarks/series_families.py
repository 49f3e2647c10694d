"""Hard series: short, misspecified, near a unit root, or with several maxima. Each is drawn from a generator.

A family returns the model, the data, and a function that builds the same model in statsmodels.
"""

import warnings
from functools import cache

import numpy as np
from scipy.signal import lfilter
from series_cases import shipped, state_space

import gbn_sym as gs


@cache
def _economy():
    table = shipped("macrodata")
    logged = ["realgdp", "realcons", "realinv", "realgovt", "realdpi", "cpi", "m1"]
    return np.column_stack([100 * np.log(table[logged]), table[["tbilrate", "unemp", "infl"]]])


def _window(rng, shortest, columns=1):
    """A stretch of some quarterly series of the United States."""
    table = _economy()
    steps = rng.integers(shortest, 160)
    first = rng.integers(len(table) - steps)
    return table[first : first + steps, rng.choice(table.shape[1], columns, replace=False)].squeeze()


def _growth(rng, shortest, columns=1):
    changes = np.diff(_window(rng, shortest, columns), axis=0)
    return changes - changes.mean(axis=0)


def _simulated(rng, ar, ma, steps):
    return lfilter([1, *ma], [1, *-np.array(ar)], rng.normal(size=steps + 200))[200:] * 10 ** rng.uniform(-2, 2)


def _with_gaps(rng, y, share):
    return np.where(rng.random(y.shape) < share, np.nan, y)


def _arma(y, p, q, mean=False):
    from statsmodels.tsa.api import ARIMA

    return gs.models.arma(p, q, mean=mean), y, lambda: ARIMA(y, order=(p, 0, q), trend="c" if mean else "n")


def _structural(y, trend, period=None):
    from statsmodels.tsa.api import UnobservedComponents

    level = "lltrend" if trend else "llevel"
    series = gs.models.structural(trend, period)
    return series, y, lambda: UnobservedComponents(y, level, seasonal=period, use_exact_diffuse=True)


def cancelling_arma(rng):
    a = rng.uniform(-0.9, 0.9)
    return _arma(_simulated(rng, [a], [-a + rng.uniform(-0.25, 0.25)], rng.integers(40, 150)), 1, 1)


def overdifferenced(rng):
    return _arma(np.diff(_simulated(rng, [rng.uniform(-0.3, 0.5)], [], rng.integers(30, 120))), 0, rng.integers(1, 3))


def arma_of_growth(rng):
    return _arma(_growth(rng, 50), *[(1, 1), (2, 1), (1, 2)][rng.integers(3)])


def persistent_arma(rng):
    return _arma(_with_gaps(rng, _window(rng, 50), 0.05), rng.integers(1, 3), rng.integers(2), mean=True)


def short_level(rng):
    steps = rng.integers(15, 60)
    y = 100 + rng.normal(size=steps).cumsum() * 10 ** rng.uniform(-2, 0.5) + rng.normal(size=steps)
    return _structural(_with_gaps(rng, y, 0.1), False)


def trend(rng):
    return _structural(_window(rng, 25), True)


def season(rng):
    y = _window(rng, 30)
    pattern = np.resize(rng.normal(size=4), len(y)) * (1 + 0.1 * rng.normal(size=len(y)).cumsum())
    return _structural(y + pattern * np.diff(y).std() * rng.uniform(0, 3), True, rng.choice([4, 4, 5]))


def noisy_autoregression(rng):
    from statsmodels.tsa.api import SARIMAX

    y = _growth(rng, 40)
    step = gs.Network()
    step.add_node("x", hidden=True)
    step.add_node("y", parents={"x": 1})
    return gs.Series(step, {("x", "x", 1): None}), y, lambda: SARIMAX(y, order=(1, 0, 0), measurement_error=True)


def level_and_cycle(rng):
    from statsmodels.tsa.api import UnobservedComponents

    y = _growth(rng, 60)
    step = gs.Network()
    step.add_node("level", hidden=True)
    step.add_node("cycle", hidden=True)
    step.add_node("y", parents={"level": 1, "cycle": 1}, noise=0)
    series = gs.Series(
        step, {("level", "level", 1): 1, ("cycle", "cycle", 1): None}, {"level": "diffuse", "cycle": "stationary"}
    )
    return series, y, lambda: UnobservedComponents(y, "rwalk", autoregressive=1, use_exact_diffuse=True)


def dynamic_factor(rng):
    from statsmodels.tsa.api import DynamicFactor

    y, order = _with_gaps(rng, _growth(rng, 40, rng.integers(3, 6)), rng.choice([0, 0.1])), rng.integers(1, 3)
    return gs.models.dynamic_factor(y.shape[1], 1, order), y, lambda: DynamicFactor(y, k_factors=1, factor_order=order)


def vector_autoregression(rng):
    from statsmodels.tsa.api import VARMAX

    y, order = _window(rng, 40, 2), rng.integers(1, 3)
    y = _with_gaps(rng, y - y.mean(axis=0), 0.05)
    return gs.models.var(2, order), y, lambda: VARMAX(y, order=(order, 0), trend="n")


def drifting_regression(rng):
    y, u = _growth(rng, 40, 2).T
    step = gs.Network()
    step.add_node("beta", 2, noise=gs.Covariance("q", 2, diagonal=True), hidden=True)
    step.add_node("y", parents={"beta": gs.matrix([[1, gs.Param("u")]])})
    fixed = {"design": np.stack([np.ones(len(u)), u])[None], "transition": np.eye(2)}

    def update(p):
        return {"obs_cov": p[:1, None], "state_cov": np.diag(p[1:])}

    series = gs.Series(step, {("beta", "beta", 1): 1}, "diffuse", varying="u")
    return series, {"y": y, "u": u}, lambda: state_space(y, 2, fixed, update, [y.var(), 0.01, 0.01], True, "diffuse")


def unrolled_trend(rng):
    """By hand, with a vast first variance and far from zero."""
    y, A = _with_gaps(rng, _window(rng, 40), 0.1), np.array([[1, 1], [0, 1]])
    step = gs.Network()
    step.add_node("x", 2, noise=gs.Covariance("q", 2, diagonal=True), hidden=True)
    step.add_node("y", parents={"x": np.eye(1, 2)})

    def update(p):
        return {"obs_cov": p[:1, None], "state_cov": np.diag(p[1:])}

    def peer():
        return state_space(y, 2, {"design": np.eye(1, 2), "transition": A}, update, [1, 1, 0.1], True, 1e6)

    return gs.unroll(step, len(y), {("x", "x", 1): A}, {"x": 1e6}), gs.trajectories({"y": y}), peer


def problem(family, rng):
    """The model, the data, the options of gs.fit, and the peer's model."""
    model, data, peer = family(rng)
    return model, data, {} if isinstance(model, gs.Series) else {"mean": "model"}, peer


def statsmodels(problems):
    """Its log-likelihood for each, from its own start. NaN where it fails."""
    found = []
    for *_, build in problems:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = build()
            limit = {"maxiter": 1000, "disp": False}
            try:
                found.append(model.fit(**({"method_kwargs": limit} if type(model).__name__ == "ARIMA" else limit)).llf)
            except (np.linalg.LinAlgError, ValueError):
                found.append(np.nan)
    return found


FAMILIES = [
    cancelling_arma,
    overdifferenced,
    arma_of_growth,
    persistent_arma,
    short_level,
    trend,
    season,
    noisy_autoregression,
    level_and_cycle,
    dynamic_factor,
    vector_autoregression,
    drifting_regression,
    unrolled_trend,
]
