"""Series against statsmodels, from each tool's default start. Each builds the model, fits it and prints it."""

import math
import shutil
import subprocess
import warnings
from functools import partial

import numpy as np
from measure import best, peak_megabytes, timed
from series_cases import SEASONAL, STANDARD, shipped, state_space

import gbn_sym as gs


def our_fit(build, data, **options):
    fit = gs.fit(build(), data, **options)
    assert fit.summary() and fit.converged
    return fit


def peer_fit(build):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = build().fit(disp=False, maxiter=1000)
        assert str(result.summary())
    return result


def compared(case, ours, theirs, loglik, peers, memory=None):
    assert loglik > peers - 0.01, f"{case}: the log-likelihood is {loglik}, and the peer's {peers}"
    note = f"log-likelihood {loglik - peers:+.1e} above the peer's"
    return {"case": case, "ours": ours, "peer": "statsmodels", "theirs": theirs, "memory": memory, "note": note}


def require_same_answers(case, fit):
    """At our estimate, the peer has the same likelihood, smoothed states and forecasts."""
    assert all(np.isfinite(se) for name, (_, se) in fit.estimates().items() if name not in fit.boundary)
    result = case.peer().smooth(case.peer_params(fit.params))
    assert abs(result.llf - fit.loglik) < 1e-6
    np.testing.assert_allclose(*case.states(fit.smooth().mean, result.smoothed_state), rtol=1e-6, atol=1e-6)
    ours = fit.forecast(12, case.ahead)
    theirs = case.peer_forecast(result) if case.peer_forecast else result.get_forecast(12)
    np.testing.assert_allclose(ours.mean["y"].ravel(), np.ravel(theirs.predicted_mean), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(ours.variance["y"].ravel(), np.ravel(theirs.se_mean) ** 2, rtol=1e-6)


def standard():
    rows = []
    for name, make in STANDARD.items():
        case = make()
        ours, fit = best(partial(our_fit, case.ours, case.data), 1.0)
        theirs, result = best(partial(peer_fit, case.peer), 1.0)
        require_same_answers(case, fit)
        rows.append(compared(name, ours, theirs, fit.loglik, result.llf))
    return with_geometric_mean(rows)


def with_geometric_mean(rows):
    means = {key: math.prod(row[key] for row in rows) ** (1 / len(rows)) for key in ("ours", "theirs")}
    return [*rows, {"case": "their geometric mean", "peer": "statsmodels", **means}]


def seasonal():
    """The peer has its default start, which is quicker than its exact one. Its own likelihood judges both estimates."""
    from statsmodels.tsa.api import SARIMAX

    rows = []
    for name, (load, order, season) in SEASONAL.items():
        y, *inputs = load()
        data = dict(zip("yu", [y, *inputs]))
        build = partial(gs.models.arima, order, season, inputs="u" if inputs else None)
        ours, fit = best(partial(our_fit, build, data), 1.0)
        peer = partial(SARIMAX, y, *inputs, order=order, seasonal_order=season)
        theirs, result = best(partial(peer_fit, peer), 1.0)
        kinds = {"ar": order[0], "ma": order[2], "sar": season[0], "sma": season[2]}
        names = ["y~u"] * len(inputs) + [f"{kind}{k + 1}" for kind, count in kinds.items() for k in range(count)]
        loglik = result.model.loglike([fit.params[name] for name in (*names, "sigma2")])
        rows.append(compared(f"{order}{season}, {name}", ours, theirs, loglik, result.llf))
    return with_geometric_mean(rows)


def weekly():
    """The airline model with a period of 52, on 520 weeks of CO2. R times itself, so its start-up is not counted."""
    y = shipped("co2").co2.to_numpy()[-520:]
    ours, fit = best(partial(our_fit, partial(gs.models.arima, (0, 1, 1), (0, 1, 1, 52)), y))
    row = {"case": "weekly airline model", "ours": ours, "memory": peak_megabytes()}
    if not shutil.which("Rscript"):
        return [row | {"note": "Rscript is not installed"}]
    script = """y <- scan("stdin", quiet = TRUE); season <- list(order = c(0, 1, 1), period = 52)
        t <- system.time(capture.output(f <- print(arima(y, c(0, 1, 1), season))))
        cat(t[["elapsed"]], coef(f))"""
    done = subprocess.run(["Rscript", "-e", script], input=" ".join(map(str, y)), capture_output=True, text=True)
    theirs, *estimates = map(float, done.stdout.split())
    np.testing.assert_allclose([fit.params["ma1"], fit.params["sma1"]], estimates, atol=0.01)
    return [row | {"peer": "R's arima", "theirs": theirs}]


SHEAR = np.array([[1, 0.5], [0, 1]])
TRUTH = {"T": [[0.4, -0.6], [0.2, 0.6]]}


def chain():
    step = gs.Network()
    step.add_node("x", 2, noise=0.1, hidden=True)
    step.add_node("y", 2, {"x": 1}, 0.2)
    return gs.Series(step, {("x", "x", 1): SHEAR @ gs.Param("T", (2, 2))}, {"x": 1})


def peer_chain(y):
    fixed = {"design": np.eye(2), "state_cov": 0.1 * np.eye(2), "obs_cov": 0.2 * np.eye(2)}
    return state_space(y, 2, fixed, lambda T: {"transition": SHEAR @ T.reshape(2, 2)}, [0.3, 0, 0, 0.3], False, 1)


def long_chain():
    y = chain().at(TRUTH).sample(10_000, 0)["y"]
    (ours, fit), memory = best(partial(our_fit, chain, y)), peak_megabytes()
    net, rows = gs.models.chain(len(y)), gs.trajectories({"y": y})

    def unplanned():
        net._structure.cache.clear()  # so that finding its stages is timed too
        return net

    unrolled, same = best(partial(our_fit, unplanned, rows, mean="model"))
    theirs, result = best(partial(peer_fit, partial(peer_chain, y)))
    return [
        compared("chain, 10,000 steps", ours, theirs, fit.loglik, result.llf, memory),
        compared("the same, from the unrolled network", unrolled, theirs, same.loglik, result.llf),
    ]


def many_states():
    """30 states seen through 5 sensors. The unknowns are the decay, the state's noise and each sensor's."""
    rng = np.random.default_rng(0)
    A, H = np.linalg.qr(rng.normal(size=(30, 30)))[0], rng.normal(size=(5, 30))

    def build():
        step = gs.Network()
        step.add_node("x", 30, noise=gs.Covariance("q"), hidden=True)
        step.add_node("y", 5, {"x": H}, gs.Covariance("r", 5, diagonal=True))
        return gs.Series(step, {("x", "x", 1): gs.Param("a") * A}, {"x": 1})

    def update(p):
        return {"transition": p[0] * A, "state_cov": p[1] * np.eye(30), "obs_cov": np.diag(p[2:])}

    y = build().at({"a": 0.9, "q": 0.1, "r": 2}).sample(1000, 0)["y"]
    (ours, fit), memory = best(partial(our_fit, build, y)), peak_megabytes()
    peer = partial(state_space, y, 30, {"design": H}, update, [0.5] + [1] * 6, np.arange(7) > 0, 1)
    theirs, result = best(partial(peer_fit, peer))
    return [compared("30 states, 1,000 steps", ours, theirs, fit.loglik, result.llf, memory)]


def panel():
    """statsmodels has no panels. It is fastest on the series laid end to end, with the state reset between them."""
    rng, law, steps = np.random.default_rng(0), chain().at(TRUTH), 100
    y = np.concatenate([law.sample(steps, rng)["y"] for _ in range(200)])
    y[rng.random(y.shape) < 0.05] = np.nan
    ids = np.arange(len(y)) // steps
    (ours, fit), memory = best(partial(our_fit, chain, {"y": y, "id": ids}, by="id")), peak_megabytes()
    goes_on = np.diff(ids, append=-1) == 0
    fixed = {"design": np.eye(2), "obs_cov": 0.2 * np.eye(2)}
    fixed["state_cov"] = np.eye(2)[:, :, None] * np.where(goes_on, 0.1, 1)

    def update(T):
        return {"transition": (SHEAR @ T.reshape(2, 2))[:, :, None] * goes_on}

    theirs, result = best(partial(peer_fit, partial(state_space, y, 2, fixed, update, [0.3, 0, 0, 0.3], False, 1)))
    return [compared("200 series of 100 steps, 5% gaps", ours, theirs, fit.loglik, result.llf, memory)]


def million(gaps):
    def work(steps):
        y = chain().at(TRUTH).sample(steps, 0)["y"]
        y[np.random.default_rng(0).random(y.shape) < gaps] = np.nan
        seconds, fit = timed(partial(our_fit, chain, y))
        assert (abs(fit.params["T"] - TRUTH["T"]) < 5 * fit.se["T"]).all()
        return seconds + timed(fit.smooth)[0]

    work(1000)
    short, long = work(100_000), work(1_000_000)
    case = f"chain, a million steps{', 5% gaps' * bool(gaps)}: fit and smooth"
    row = {"case": case, "ours": long, "peer": "ours at a tenth", "theirs": short, "memory": peak_megabytes()}
    return [row | {"note": f"{long / short:.1f} times the time"}]


CASES = {
    "series": standard,
    "seasonal": seasonal,
    "weekly": weekly,
    "chain": long_chain,
    "states": many_states,
    "panel": panel,
    "million": partial(million, 0),
    "million-gaps": partial(million, 0.05),
}
