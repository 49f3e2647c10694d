"""Families of structural equation models that are hard to fit, each drawn from a random generator."""

import shutil
import subprocess
import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

_LAVAAN = """
suppressMessages(library(lavaan))
for (k in seq_len(as.integer(commandArgs(TRUE)[1]))) {
  d <- read.csv(paste0(k, ".csv"))
  value <- tryCatch(suppressWarnings({
    capture.output(f <- sem(readLines(paste0(k, ".lav")), data = d, fixed.x = FALSE, se = "none", baseline = FALSE,
                            missing = if (anyNA(d)) "ml" else "listwise", control = list(iter.max = 500)))
    m <- lavInspect(f, "est")
    inside <- function(x) min(eigen(x, symmetric = TRUE, only.values = TRUE)$values) >= -1e-10 * max(abs(x))
    admissible <- all(diag(m$psi) >= 0, diag(m$theta) >= 0) && inside(m$psi) && inside(m$theta)
    if (lavInspect(f, "converged") && admissible) as.numeric(logLik(f)) else NaN
  }), error = function(e) NaN)
  cat(format(value, digits = 15), "\\n")
}"""


def lavaan(problems):
    """lavaan's log-likelihood for each problem, or NaN where it found no admissible maximum."""
    if not shutil.which("Rscript"):
        raise SystemExit("this benchmark needs Rscript and lavaan")
    with tempfile.TemporaryDirectory() as folder:
        for k, (text, data, _) in enumerate(problems, 1):
            data.to_csv(Path(folder, f"{k}.csv"), index=False)
            Path(folder, f"{k}.lav").write_text(text + "\n")
        Path(folder, "all.R").write_text(_LAVAAN)
        command = ["Rscript", "all.R", str(len(problems))]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return [float(word) for word in output.stdout.split()]


def _problem(lines, rows, names=None):
    names = names or [f"x{i}" for i in range(rows.shape[1])]
    return "\n".join(lines), pd.DataFrame(rows, columns=names), {}


def _factor(name, indicators, free=False):
    return f"{name} =~ " + "NA*" * free + " + ".join(f"x{i}" for i in indicators)


def _simple(factors, each):
    return [_factor(f"f{k}", range(k * each, (k + 1) * each)) for k in range(factors)]


def _loadings(rng, factors, each, low, high):
    return np.kron(np.eye(factors), np.ones((each, 1))) * rng.uniform(low, high, (factors * each, 1))


def _exchangeable(size, correlation):
    return correlation + (1 - correlation) * np.eye(size)


def _draw(rng, n, loadings, correlation=None):
    """Rows of a factor model, with unit variances where the loadings leave room for that."""
    common = loadings @ (np.eye(loadings.shape[1]) if correlation is None else correlation) @ loadings.T
    K = common + np.diag(np.maximum(1 - common.diagonal(), 0.1))
    return rng.standard_normal((n, len(K))) @ np.linalg.cholesky(K).T


def _with_gaps(rng, rows, share):
    gaps = rng.random(rows.shape) < share
    gaps[gaps.all(axis=1)] = False
    return np.where(gaps, np.nan, rows)


def small_sample(rng):
    rows = _draw(rng, rng.integers(20, 50), _loadings(rng, 3, 3, 0.4, 0.8), _exchangeable(3, 0.3))
    return _problem(_simple(3, 3), rows)


def weak_factors(rng):
    rows = _draw(rng, rng.integers(80, 200), _loadings(rng, 2, 4, 0.15, 0.45), _exchangeable(2, 0.3))
    return _problem(_simple(2, 4), rows)


def weak_marker(rng):
    loadings = _loadings(rng, 3, 4, 0.5, 0.8) * rng.choice([-1, 1], (12, 1))
    loadings[::4] *= 0.1
    rows = _draw(rng, 120, loadings, _exchangeable(3, 0.4))
    return _problem([*_simple(3, 4), "f2 ~ f0 + f1"], rows)


def too_few_factors(rng):
    rows = _draw(rng, 200, _loadings(rng, 3, 3, 0.6, 0.9), _exchangeable(3, rng.uniform(0, 0.2)))
    return _problem([_factor("f", range(9))], rows[:, rng.permutation(9)])


def too_many_factors(rng):
    return _problem(_simple(3, 3), _draw(rng, rng.integers(60, 300), _loadings(rng, 1, 9, 0.4, 0.8)))


def wrong_indicators(rng):
    rows = _draw(rng, 200, _loadings(rng, 3, 4, 0.55, 0.9), _exchangeable(3, rng.uniform(0, 0.3)))
    return _problem(_simple(3, 4), rows[:, rng.permutation(12)])


def unrelated_matrix(rng):
    size = rng.integers(5, 8)
    rows = _draw(rng, 150, rng.normal(0, 0.55, (size, 3))) * rng.choice([1, 2, 4], size)
    return _problem([_factor("f", range(2)), _factor("g", range(2, size))], rows)


def bifactor(rng):
    loadings = np.hstack([rng.uniform(0.4, 0.7, (12, 1)), _loadings(rng, 3, 4, 0.05, 0.5)])
    apart = [f"{a} ~~ 0*{b}" for a, b in combinations(["g", "f0", "f1", "f2"], 2)]
    return _problem([_factor("g", range(12)), *_simple(3, 4), *apart], _draw(rng, rng.integers(100, 300), loadings))


def multitrait(rng):
    methods = np.tile(np.eye(3), (3, 1)) * rng.uniform(0.2, 0.5, (9, 1))
    correlation = np.kron(np.eye(2), _exchangeable(3, 0.3))
    rows = _draw(rng, 250, np.hstack([_loadings(rng, 3, 3, 0.5, 0.75), methods]), correlation)
    lines = [*_simple(3, 3), *(_factor(f"m{k}", range(k, 9, 3)) for k in range(3))]
    return _problem(lines + [f"f{j} ~~ 0*m{k}" for j in range(3) for k in range(3)], rows)


def second_order(rng):
    upper = rng.uniform(0.2, 0.98, 4)
    correlation = np.outer(upper, upper) + np.diag(1 - upper**2)
    rows = _draw(rng, rng.integers(50, 120), _loadings(rng, 4, 3, 0.4, 0.8), correlation)
    return _problem([*_simple(4, 3), "g =~ f0 + f1 + f2 + f3"], rows)


def growth(rng):
    """A quadratic curve for trending data whose slopes hardly vary."""
    n, t = rng.integers(30, 100), np.arange(5)
    terms = rng.normal([50, 8, -0.5], [3, rng.uniform(0, 0.6), rng.uniform(0, 0.05)], (n, 3))
    rows = terms @ t ** np.arange(3)[:, None] + rng.normal(0, rng.uniform(0.7, 2, 5), (n, 5))
    lines = [f"{name} =~ " + " + ".join(f"{k**power}*x{k}" for k in t) for power, name in enumerate("isq")]
    return _problem([*lines, "i + s + q ~ 1", *(f"x{k} ~ 0*1" for k in t)], rows)


def latent_basis(rng):
    """A curve of free shape, with people dropping out."""
    n, shape = 80, np.array([0, *np.sort(rng.uniform(0, 1.3, 4)), 1])
    rows = rng.normal(100, 10, (n, 1)) + rng.normal(rng.uniform(-20, 20), 3, (n, 1)) * shape + rng.normal(0, 4, (n, 6))
    rows[np.arange(6) >= rng.integers(3, 12, (n, 1))] = np.nan
    lines = ["i =~ " + " + ".join(f"1*x{k}" for k in range(6)), "s =~ 0*x0 + x1 + x2 + x3 + x4 + 1*x5", "i + s ~ 1"]
    return _problem(lines + [f"x{k} ~ 0*1" for k in range(6)], rows)


def change_score(rng):
    """Two coupled dual change score models, with or without missing cells."""
    n, waves = 150, rng.integers(5, 8)
    coupling = np.diag(rng.uniform(-0.4, 0.1, 2)) + rng.uniform(-0.25, 0.25, (2, 2)) * (1 - np.eye(2))
    levels, slopes = [rng.normal([20, 6], [2, 1.5], (n, 2))], rng.normal(rng.uniform(-2, 4, 2), 0.6, (n, 2))
    for _ in range(waves - 1):
        levels.append(levels[-1] + slopes + levels[-1] @ coupling.T)
    rows = np.stack(levels, axis=2).reshape(n, -1) + rng.normal(0, rng.uniform(0.3, 1), (n, 2 * waves))
    lines = []
    for v, other in ("ab", "ba"):
        for t in range(waves):
            lines += [f"l{v}{t} =~ 1*{v}{t}", f"{v}{t} ~~ e{v}*{v}{t}", f"{v}{t} ~ 0*1"]
        for t in range(1, waves):
            lines += [f"l{v}{t} ~ 1*l{v}{t - 1}", f"d{v}{t} =~ 1*l{v}{t}", f"l{v}{t} ~~ 0*l{v}{t}"]
            lines += [f"d{v}{t} ~ own{v}*l{v}{t - 1} + cross{v}*l{other}{t - 1}", f"d{v}{t} ~~ 0*d{v}{t}"]
        lines += [f"s{v} =~ " + " + ".join(f"1*d{v}{t}" for t in range(1, waves)), f"s{v} + l{v}0 ~ 1"]
    return _problem(
        lines, _with_gaps(rng, rows, rng.choice([0, 0.15])), [f"{v}{t}" for v in "ab" for t in range(waves)]
    )


def cross_lagged(rng):
    """Random intercepts and cross-lagged paths, where the intercepts hardly vary."""
    n, waves = rng.integers(60, 200), rng.integers(3, 5)
    paths = np.diag(rng.uniform(0.2, 0.8, 2)) + rng.uniform(-0.2, 0.2, (2, 2)) * (1 - np.eye(2))
    within = [rng.standard_normal((n, 2))]
    for _ in range(waves - 1):
        within.append(within[-1] @ paths.T + 0.7 * rng.standard_normal((n, 2)))
    rows = (np.stack(within, axis=2) + rng.normal(0, rng.uniform(0, 0.7, (2, 1)), (n, 2, 1))).reshape(n, -1)
    lines = [f"i{v} ~~ 0*wa0 + 0*wb0" for v in "ab"] + [f"wa{t} ~~ wb{t}" for t in range(waves)]
    for v in "ab":
        lines.append(f"i{v} =~ " + " + ".join(f"1*{v}{t}" for t in range(waves)))
        lines += [f"w{v}{t} =~ 1*{v}{t}\n{v}{t} ~~ 0*{v}{t}" for t in range(waves)]
        lines += [f"w{v}{t} ~ wa{t - 1} + wb{t - 1}" for t in range(1, waves)]
    return _problem(lines, rows, [f"{v}{t}" for v in "ab" for t in range(waves)])


def trait_and_state(rng):
    """A stable trait, an autoregressive part and noise, in one variable."""
    n, waves, persistence = rng.integers(80, 250), 6, rng.uniform(0.3, 0.9)
    lags = abs(np.arange(waves) - np.arange(waves)[:, None])
    K = rng.uniform(0, 0.5) + rng.uniform(0.1, 0.6) * persistence**lags + rng.uniform(0.05, 0.5) * np.eye(waves)
    lines = ["t =~ " + " + ".join(f"1*x{k}" for k in range(waves)), "t ~~ 0*a0"]
    lines += [f"a{k} =~ 1*x{k}\nx{k} ~~ e*x{k}" for k in range(waves)]
    lines += [f"a{k} ~ b*a{k - 1}\na{k} ~~ u*a{k}" for k in range(1, waves)]
    return _problem(lines, rng.standard_normal((n, waves)) @ np.linalg.cholesky(K).T)


def missing_cells(rng):
    rows = _draw(rng, rng.integers(60, 120), _loadings(rng, 3, 3, 0.35, 0.8), _exchangeable(3, 0.4))
    return _problem(_simple(3, 3), _with_gaps(rng, rows, rng.uniform(0.15, 0.35)))


def badly_scaled(rng):
    rows = _draw(rng, 60, _loadings(rng, 3, 3, 0.35, 0.85), _exchangeable(3, 0.5))
    return _problem([*_simple(3, 3), "f1 ~ f0", "f2 ~ f1"], (rows + rng.normal(0, 30, 9)) * 10 ** rng.uniform(-3, 3, 9))


def causes_and_indicators(rng):
    """Covariates of a factor, which has correlated residuals, for data that follow another model."""
    rows = _draw(rng, 100, rng.normal(0.25, 0.4, (9, 3)))
    return _problem([_factor("f", range(6), True), "f ~~ 1*f", "f ~ x6 + x7 + x8", "x0 ~~ x1", "x2 ~~ x3"], rows)


def _with_unit_variances(factors, each):
    lines = [_factor(f"f{k}", range(k * each, (k + 1) * each), free=True) for k in range(factors)]
    return lines + [f"f{k} ~~ 1*f{k}" for k in range(factors)]


def unit_variances(rng):
    """Factors that are scaled by their variances, with weak loadings of either sign."""
    loadings = _loadings(rng, 3, 4, 0.2, 0.7) * rng.choice([-1, 1], (12, 1))
    return _problem(_with_unit_variances(3, 4), _draw(rng, rng.integers(50, 150), loadings, _exchangeable(3, 0.4)))


def unit_variance_bifactor(rng):
    loadings = np.hstack([rng.uniform(0.4, 0.7, (12, 1)), _loadings(rng, 3, 4, 0.1, 0.5)])
    apart = [f"{a} ~~ 0*{b}" for a, b in combinations(["g", "f0", "f1", "f2"], 2)]
    lines = [_factor("g", range(12), free=True), "g ~~ 1*g", *_with_unit_variances(3, 4), *apart]
    return _problem(lines, _draw(rng, rng.integers(150, 400), loadings))


def effects_coding(rng):
    """Linear constraints: each factor's loadings average 1, and one is bounded below."""
    rows = _draw(rng, rng.integers(40, 120), _loadings(rng, 2, 4, 0.25, 0.8), _exchangeable(2, 0.4))
    lines = []
    for k in range(2):
        first, *rest = range(4 * k, 4 * k + 4)
        lines.append(f"f{k} =~ NA*x{first} + " + " + ".join(f"w{i}*x{i}" for i in (first, *rest)))
        lines += [f"w{first} == 4 - " + " - ".join(f"w{i}" for i in rest), f"w{rest[0]} > 0.8"]
    return _problem(lines, rows)


def standardised_panel(rng):
    """Nonlinear constraints: random intercepts, and cross-lagged paths between parts whose variances are all 1."""
    _, table, _ = cross_lagged(rng)
    waves = len(table.columns) // 2
    lines = [f"i{v} ~~ 0*wa0 + 0*wb0" for v in "ab"] + ["wa0 ~~ 1*wa0 + r0*wb0", "wb0 ~~ 1*wb0"]
    for v in "ab":
        lines.append(f"i{v} =~ " + " + ".join(f"1*{v}{t}" for t in range(waves)))
        lines += [f"w{v}{t} =~ NA*{v}{t}\n{v}{t} ~~ 0*{v}{t}" for t in range(waves)]
    for t in range(1, waves):
        r = f"r{t - 1}"
        lines += [f"wa{t} ~ p*wa{t - 1} + q*wb{t - 1}", f"wb{t} ~ u*wa{t - 1} + w*wb{t - 1}"]
        lines += [f"wa{t} ~~ va{t}*wa{t} + k{t}*wb{t}", f"wb{t} ~~ vb{t}*wb{t}"]
        lines += [f"va{t} == 1 - (p^2 + q^2 + 2*p*q*{r})", f"vb{t} == 1 - (u^2 + w^2 + 2*u*w*{r})"]
        lines.append(f"r{t} := p*u + q*w + (p*w + q*u)*{r} + k{t}")
    return _problem(lines, table.to_numpy() * rng.uniform(0.1, 3), list(table.columns))


FAMILIES = [
    small_sample,
    weak_factors,
    weak_marker,
    too_few_factors,
    too_many_factors,
    wrong_indicators,
    unrelated_matrix,
    bifactor,
    multitrait,
    second_order,
    growth,
    latent_basis,
    change_score,
    cross_lagged,
    trait_and_state,
    missing_cells,
    badly_scaled,
    causes_and_indicators,
    unit_variances,
    unit_variance_bifactor,
    effects_coding,
    standardised_panel,
]
