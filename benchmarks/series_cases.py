"""The field's standard series models, each beside the same model in statsmodels, on the data that it ships."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

import numpy as np

import gbn_sym as gs


class Case(NamedTuple):
    ours: Callable  # builds the gs.Series
    data: object
    peer: Callable  # builds the statsmodels model, with the same initialisation
    peer_params: Callable  # its parameter vector, from our parameters
    states: Callable  # from our smoothed means and its smoothed states, two arrays that should be equal
    ahead: dict | None = None  # our inputs for 12 more steps
    peer_forecast: Callable | None = None  # from its results, where `get_forecast(12)` is not enough


def shipped(name):
    return import_module(f"statsmodels.datasets.{name}").load_pandas().data


def _macro(*columns):
    return shipped("macrodata")[list(columns)].to_numpy()


def _co2():
    return shipped("co2").co2.resample("MS").mean().to_numpy()


def _first(node):
    return lambda mean, state: (mean[node][:, 0], state[0])


def structural(y, trend, period=None):
    from statsmodels.tsa.api import UnobservedComponents

    names = ["y", "level"] + ["slope"] * trend + ["seasonal"] * bool(period)
    return Case(
        lambda: gs.models.structural(trend, period),
        y,
        lambda: UnobservedComponents(y, "lltrend" if trend else "llevel", seasonal=period, use_exact_diffuse=True),
        lambda params: [params[f"{name}~~{name}"] for name in names],
        _first("level"),
    )


def arma(y, p, q):
    from statsmodels.tsa.api import SARIMAX

    y = y - y.mean()
    return Case(
        lambda: gs.models.arma(p, q),
        y,
        lambda: SARIMAX(y, order=(p, 0, q)),
        lambda params: [params[name] for name in sorted(params)],
        _first("y"),
    )


def noisy_autoregression(y):
    from statsmodels.tsa.api import SARIMAX

    y = y - y.mean()

    def ours():
        step = gs.Network()
        step.add_node("x", hidden=True)
        step.add_node("y", parents={"x": 1})
        return gs.Series(step, {("x", "x", 1): gs.Param("a")})

    return Case(
        ours,
        y,
        lambda: SARIMAX(y, order=(1, 0, 0), measurement_error=True),
        lambda params: [params["a"], params["y~~y"], params["x~~x"]],
        _first("x"),
    )


def dynamic_factor():
    from statsmodels.tsa.api import DynamicFactor

    y = np.diff(np.log(_macro("realgdp", "realcons", "realinv", "realdpi")), axis=0)
    y = (y - y.mean(axis=0)) / y.std(axis=0)
    return Case(
        lambda: gs.models.dynamic_factor(4, 1, 2),
        y,
        lambda: DynamicFactor(y, k_factors=1, factor_order=2),
        lambda p: np.concatenate([p["loadings"], p["y~~y"].diagonal(), p["A1"], p["A2"]], axis=None),
        _first("factor"),
    )


def level_with_regressor():
    from statsmodels.tsa.api import UnobservedComponents

    y, u = _macro("infl", "unemp").T
    return Case(
        lambda: gs.models.structural(False, inputs="u"),
        {"y": y, "u": u},
        lambda: UnobservedComponents(y, "llevel", exog=u, use_exact_diffuse=True),
        lambda params: [params["y~~y"], params["level~~level"], params["y~u"]],
        _first("level"),
        {"u": u[:12]},
        lambda result: result.get_forecast(12, exog=u[:12]),
    )


def state_space(y, states, fixed, update, start, positive, initial):
    """statsmodels' general model. It squares the `positive` parameters, as its own models do."""
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    class Model(MLEModel):
        start_params = np.array(start, dtype=float)

        def transform_params(self, free):
            return np.where(positive, free**2, free)

        def untransform_params(self, params):
            return np.where(positive, abs(params) ** 0.5, params)

        def update(self, params, **options):
            for name, matrix in update(super().update(params, **options)).items():
                self[name] = matrix

    model = Model(y, k_states=states)
    for name, matrix in ({"selection": np.eye(states)} | fixed).items():
        model[name] = matrix
    if initial == "diffuse":
        model.ssm.initialize_diffuse()
    else:
        model.ssm.initialize_known(np.zeros(states), initial * np.eye(states))
    return model


def _padded(y, steps=12):
    return np.concatenate([y, np.full((steps, *y.shape[1:]), np.nan)])


def varying_regression():
    y, u = 100 * np.diff(np.log(_macro("realcons", "realdpi")), axis=0).T

    def ours():
        step = gs.Network()
        step.add_node("beta", 2, noise=gs.Covariance("q", 2, diagonal=True), hidden=True)
        step.add_node("y", parents={"beta": gs.matrix([[1, gs.Param("u")]])}, noise=gs.Covariance("r"))
        return gs.Series(step, {("beta", "beta", 1): 1}, "diffuse", varying="u")

    def peer(y=y, u=u):
        fixed = {"design": np.stack([np.ones(len(u)), u])[None], "transition": np.eye(2)}

        def update(p):
            return {"obs_cov": p[:1, None], "state_cov": np.diag(p[1:])}

        return state_space(y, 2, fixed, update, [y.var(), 0.01, 0.01], True, "diffuse")

    return Case(
        ours,
        {"y": y, "u": u},
        peer,
        lambda params: [params["r"], *params["q"].diagonal()],
        lambda mean, state: (mean["beta"], state.T),
        {"u": u[:12]},
        lambda result: peer(_padded(y), np.append(u, u[:12])).filter(result.params).get_prediction(len(y)),
    )


def tracker():
    """Constant velocity in the plane, seen at irregular times, with scattered gaps and one long one. Simulated."""
    rng, steps = np.random.default_rng(0), 100
    dt = rng.uniform(0.1, 2, steps + 13)

    def ours():
        d, step = gs.Param("dt"), gs.Network()
        one = np.eye(2)
        spread = gs.matrix([[d**3 / 3 * one, d**2 / 2 * one], [d**2 / 2 * one, d * one]])
        step.add_node("x", 4, noise=gs.Covariance("q") * spread, hidden=True)
        step.add_node("y", 2, parents={"x": np.eye(2, 4)}, noise=gs.Covariance("r"))
        return gs.Series(step, {("x", "x", 1): np.eye(4) + d * np.eye(4, k=2)}, {"x": 1e6}, varying=d)

    y = ours().at({"q": 0.3, "r": 9}).sample(steps, 0, {"dt": dt[:steps]})["y"]
    y[rng.random(y.shape) < 0.1] = np.nan
    y[50:70] = np.nan

    def peer(y=y):
        d = dt[1 : len(y) + 1]  # its step t leads to t + 1
        spread = np.einsum("ijt,kl->ikjlt", [[d**3 / 3, d**2 / 2], [d**2 / 2, d]], np.eye(2)).reshape(4, 4, -1)
        fixed = {"design": np.eye(2, 4), "transition": np.eye(4)[..., None] + np.eye(4, k=2)[..., None] * d}

        def update(p):
            return {"state_cov": p[0] * spread, "obs_cov": p[1] * np.eye(2)}

        return state_space(y, 4, fixed, update, [1, 1], True, 1e6)

    return Case(
        ours,
        {"y": y, "dt": dt[:steps]},
        peer,
        lambda params: [params["q"], params["r"]],
        lambda mean, state: (mean["x"], state.T),
        {"dt": dt[steps:-1]},
        lambda result: peer(_padded(y)).filter(result.params).get_prediction(len(y)),
    )


def _logged(column):
    return 100 * np.log(_macro(column)[:, 0])


STANDARD = {
    "local level, Nile": lambda: structural(shipped("nile").volume.to_numpy(), False),
    "trend, GDP": lambda: structural(_logged("realgdp"), True),
    "trend, CO2": lambda: structural(_co2(), True),
    "seasonal, investment": lambda: structural(_logged("realinv"), True, 4),
    "seasonal, CO2": lambda: structural(_co2(), True, 12),
    "AR(2), sunspots": lambda: arma(shipped("sunspots").SUNACTIVITY.to_numpy(), 2, 0),
    "ARMA(1,1), inflation": lambda: arma(_macro("infl")[1:, 0], 1, 1),
    "AR plus noise, inflation": lambda: noisy_autoregression(_macro("infl")[1:, 0]),
    "dynamic factor": dynamic_factor,
    "time-varying regression": varying_regression,
    "level with a regressor": level_with_regressor,
    "tracker": tracker,
}


def _equipment():
    return shipped("elec_equip").iloc[:, 0].to_numpy()


def _sea_temperature():
    return shipped("elnino").iloc[:, 1:].to_numpy().ravel()


def _german(column):
    return 100 * shipped("interest_inflation")[column].to_numpy()


# For each: a function that gives the series and any regressor, the order, and the seasonal order.
SEASONAL = {
    "CO2": (lambda: [_co2()], (0, 1, 1), (0, 1, 1, 12)),
    "CO2 since 1985": (lambda: [_co2()[-204:]], (1, 1, 1), (0, 1, 1, 12)),
    "electrical equipment": (lambda: [_equipment()], (0, 1, 1), (0, 1, 1, 12)),
    "its logarithm": (lambda: [100 * np.log(_equipment())], (2, 1, 0), (1, 1, 0, 12)),
    "its last 60 months": (lambda: [_equipment()[-60:]], (2, 1, 2), (2, 1, 2, 12)),
    "sea temperature": (lambda: [_sea_temperature()], (2, 0, 0), (0, 1, 1, 12)),
    "German inflation": (lambda: [_german("Dp")], (0, 0, 1), (0, 1, 1, 4)),
    "unemployment": (lambda: [_macro("unemp")[:, 0]], (1, 1, 0), (1, 0, 1, 4)),
    "investment": (lambda: [_logged("realinv")], (1, 1, 1), (1, 1, 1, 4)),
    "consumption on income": (lambda: [_logged("realcons"), _logged("realdpi")], (1, 1, 0), (0, 1, 1, 4)),
}
