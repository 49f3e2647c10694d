"""Fits against semopy, lavaan and Newton's method through plain autograd. Each builds, fits and prints."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measure import best, peak_megabytes, same_optimum

import gbn_sym as gs


def factor_case(variables, factors, missing=0.0):
    import pandas as pd

    rng, each = np.random.default_rng(0), variables // factors
    text = "\n".join(f"f{k} =~ " + " + ".join(f"x{k * each + i}" for i in range(each)) for k in range(factors))
    scores = rng.multivariate_normal(np.zeros(factors), 0.3 + 0.7 * np.eye(factors), 2000)
    rows = np.repeat(scores, each, axis=1) * rng.uniform(0.6, 1.4, variables)
    rows += rng.standard_normal(rows.shape) * rng.uniform(0.6, 1.0, variables)
    rows[rng.random(rows.shape) < missing] = np.nan
    return text, pd.DataFrame(rows, columns=[f"x{i}" for i in range(variables)])


def our_fit(text, data, std_lv=False):
    fit = gs.fit(gs.parse_model(text, std_lv=std_lv), data)
    assert str(fit) and fit.converged
    return fit


def lavaan(text, data, options, measure="logl"):
    """R times itself, so its start-up is not counted."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "d.csv"), index=False)
        Path(folder, "m.lav").write_text(text + "\n")
        script = f"""suppressMessages(library(lavaan)); d <- read.csv("d.csv"); m <- readLines("m.lav"); t <- c()
            job <- function() {{ f <<- sem(m, data = d, fixed.x = FALSE{options}); capture.output(summary(f)) }}
            while (sum(t) < 2) t <- c(t, system.time(job())[["elapsed"]])
            cat(min(t), format(as.numeric(fitMeasures(f, "{measure}")), digits = 14))"""
        output = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True, check=True)
    return map(float, output.stdout.split())


def factor_model(variables, factors, missing=0.0):
    text, data = factor_case(variables, factors, missing)
    ours, fit = best(partial(our_fit, text, data))
    assert np.isfinite([fit.chisq, *fit.se.values()]).all()
    case = f"{variables} variables, {factors} factors" + f", {missing:.0%} missing" * bool(missing)
    common, rows = {"case": case, "ours": ours, "memory": peak_megabytes()}, []
    if not missing:
        import semopy

        def peer():
            model = semopy.Model(text)
            model.fit(data)
            str(model.inspect())
            return model

        theirs, model = best(peer)
        K, S = model.calc_sigma()[0], data[model.vars["observed"]].cov(ddof=0).to_numpy()
        loglik = -len(data) / 2 * (np.linalg.slogdet(2 * np.pi * K)[1] + np.trace(np.linalg.solve(K, S)))
        rows.append(common | {"peer": "semopy", "theirs": theirs, "note": same_optimum(fit.loglik, loglik)})
        scaled, same = best(partial(our_fit, text, data, std_lv=True))
        note = same_optimum(same.loglik, loglik)
        rows.append(rows[0] | {"case": "the same with std_lv", "ours": scaled, "note": note})
    if variables < 100 and shutil.which("Rscript"):
        theirs, loglik = lavaan(text, data, ', missing = "ml"' * bool(missing))
        rows.append(common | {"peer": "lavaan", "theirs": theirs, "note": same_optimum(fit.loglik, loglik)})
    return rows or [common | {"note": "Rscript is not installed"}]


def robust_groups():
    text, data = factor_case(60, 10)
    data["g"] = np.arange(len(data)) % 2

    def fit_both():
        fit = gs.fit(gs.parse_model(text), data, group="g", equal="loadings", robust=True)
        assert str(fit) and fit.converged and np.isfinite(list(fit.se.values())).all()
        return fit.chisq_scaled

    ours, scaled = best(fit_both)
    row = {"case": "60 variables, 2 groups, robust", "ours": ours, "memory": peak_megabytes()}
    if not shutil.which("Rscript"):
        return [row | {"note": "Rscript is not installed"}]
    options = ', group = "g", group.equal = "loadings", estimator = "MLR"'
    theirs, expected = lavaan(text, data, options, "chisq.scaled")
    assert abs(scaled - expected) < 1e-3 * expected**0.5, (scaled, expected)
    return [row | {"peer": "lavaan", "theirs": theirs, "note": f"scaled chi-square {scaled - expected:+.1e} off"}]


def sweep():
    import autograd.numpy as anp
    from autograd import grad, hessian

    net, sizes = gs.models.chain(), (500, 1000, 2000, 4000, 8000)
    ours, studies = best(lambda: [gs.monte_carlo(net, n=n, progress=False) for n in sizes])
    assert not any(study.failures for study in studies)
    data = net.at().sample(2000, seed=0)
    rows = np.hstack([data[name] for name in net.observed])

    def loss(t):
        K = net.at({"T": t.reshape(2, 2)}, backend=gs.backends.Numeric()).cov(net.observed)
        return anp.linalg.slogdet(K)[1] + anp.trace(anp.linalg.solve(K, rows.T @ rows / len(rows)))

    def newton():
        t = net.params["T"].value.ravel()
        for _ in range(10):
            t = t - np.linalg.solve(hessian(loss)(t), grad(loss)(t))
        return t

    theirs, t = best(newton)
    note = same_optimum(gs.fit(net, data, mean="model").loglik, net.at({"T": t.reshape(2, 2)}).loglik(data))
    row = {"case": "Monte-Carlo sweep, 2,000 fits", "ours": ours, "memory": peak_megabytes(), "note": note}
    return [row | {"peer": "10 Newton steps in autograd, x 2,000", "theirs": 2000 * theirs}]


CASES = {
    "robust_groups": robust_groups,
    "factor9": partial(factor_model, 9, 3),
    "factor60": partial(factor_model, 60, 10),
    "factor200": partial(factor_model, 200, 20),
    "missing": partial(factor_model, 30, 5, 0.1),
    "sweep": sweep,
}
