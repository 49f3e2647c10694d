"""How often a model is rejected at 5%.

The case `rejections` tests true models by the chi-square, with and without the small-sample correction. The case
`constraint_tests` gives the level and the power of `gs.test_constraints`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import gbn_sym as gs

TRIALS = 400


class Design(NamedTuple):
    """Correlated factors with loadings of 1. `rows` is for each group, and `blank` is the share of missing cells."""

    factors: int
    indicators: int
    rows: int
    groups: int = 1
    blank: float = 0.0
    robust: bool | str = False
    heavy_tails: bool = False


DESIGNS = {
    "60 variables, 200 rows": Design(6, 10, 200),
    "30 variables, 60 rows": Design(3, 10, 60),
    "9 variables, 50 rows": Design(3, 3, 50),
    "20 variables, 2 groups of 60 rows, equal loadings and intercepts": Design(2, 10, 60, groups=2),
    "20 variables, 100 rows, 10% of cells missing": Design(2, 10, 100, blank=0.1),
    "30 variables, 100 rows, MLM": Design(3, 10, 100, robust="mlm"),
    "30 variables, 100 rows, MLR": Design(3, 10, 100, robust=True),
    "30 variables, 100 rows of Student's t on 8 df, MLM": Design(3, 10, 100, robust="mlm", heavy_tails=True),
}


def pvalues(design, trials):
    """For each simulated data set, the p-value without the correction and with it."""
    names = [[f"x{j}_{i}" for i in range(design.indicators)] for j in range(design.factors)]
    net = gs.parse_model("\n".join(f"f{j} =~ {' + '.join(own)}" for j, own in enumerate(names)))
    columns = [name for own in names for name in own]
    covariance = np.kron(0.3 + 0.7 * np.eye(design.factors), np.ones((design.indicators,) * 2)) + np.eye(len(columns))
    options = {"group": "group", "equal": ["loadings", "intercepts"]} if design.groups > 1 else {}
    n, rng = design.rows * design.groups, np.random.default_rng(0)
    for _ in range(trials):
        rows = rng.standard_normal((n, len(columns))) @ np.linalg.cholesky(covariance).T
        if design.heavy_tails:
            rows /= np.sqrt(rng.chisquare(8, (n, 1)) / 8)
        rows[rng.random(rows.shape) < design.blank] = np.nan
        data = pd.DataFrame(rows, columns=columns).assign(group=np.arange(n) % design.groups)
        fit = gs.fit(net, data, robust=design.robust, max_iterations=500, **options)  # a limit turns off restarts
        yield fit.pvalue_scaled if fit.robust else fit.pvalue, fit.pvalue_corrected


def rejections(trials):
    found = []
    for name, design in DESIGNS.items():
        values = np.array(list(pvalues(design, trials)))
        tested = values[~np.isnan(values).any(axis=1)]
        plain, corrected = (tested < 0.05).mean(axis=0)
        found.append({"case": name, "note": f"rejected {plain:.1%}, corrected {corrected:.1%}, of {len(tested)}"})
    return found


class Study(NamedTuple):
    """A model, and the one that makes the data. Its parameters are 1, but for `values` and covariances of 0.4."""

    model: str
    truth: str = ""
    values: tuple[tuple[str, float], ...] = ()
    groups: int = 1
    blank: float = 0.0


TWO_FACTORS = "f =~ a + b + c; g =~ d + e + h"
PENTAD = "f =~ a + b + c + d; g =~ e + b + c + d"
PENTAD_LOADINGS = ("f=~c", -1.0), ("f=~d", 2.0), ("g=~b", 2.0), ("g=~d", -1.0)
VERMA = "b ~ a; c ~ a + b; d ~ c; b ~~ d"
TIED = "f =~ a + k*b + k*c + k*d; a ~~ v*a; b ~~ v*b"
ONE_FACTOR = "f =~ a + b + c"
STUDIES = {
    "two factors": Study(TWO_FACTORS),
    "two factors, 10% of cells missing": Study(TWO_FACTORS, blank=0.1),
    "two factors that correlate by 0.05 (near singular)": Study(TWO_FACTORS, values=(("f~~g", 0.05),)),
    "pentad": Study(PENTAD, values=PENTAD_LOADINGS),
    "Verma graph": Study(VERMA),
    "tied loadings and variances": Study(TIED),
    "two groups, equal loadings and intercepts": Study(ONE_FACTOR, groups=2),
    "power: a cross-loading of 0.4": Study(TWO_FACTORS, TWO_FACTORS + "; f =~ 0.4*h"),
    "power: an error covariance of 0.4": Study(TWO_FACTORS, TWO_FACTORS + "; a ~~ d"),
    "power: Verma graph with a direct effect of 0.4": Study(VERMA, VERMA + "; d ~ 0.4*a"),
}
SIZES = 100, 500, 2000


def in_groups(text, count):
    net = gs.parse_model(text)
    return [net] if count == 1 else list(gs.groups(net, list("AB"), equal=["loadings", "intercepts"]).values())


def constraint_results(study, n, trials):
    """For each simulated data set: whether the overall test rejects, whether Holm's does, and the share flagged."""
    nets, rng = in_groups(study.model, study.groups), np.random.default_rng(0)
    found, laws = gs.implied_constraints(nets), []
    for net in in_groups(study.truth or study.model, study.groups):
        covariances = {f"{a}~~{b}" for pair in net.correlations for a, b in (pair, pair[::-1])}
        laws.append(net.at({name: 0.4 if name in covariances else 1 for name in net.params} | dict(study.values)))
    for _ in range(trials):
        tables = [law.sample(n, rng) for law in laws]
        tables = [{x: np.where(rng.random((n, 1)) < study.blank, np.nan, table[x]) for x in table} for table in tables]
        result = gs.test_constraints(list(map(gs.Experiment, nets, tables)), constraints=found)
        yield result.pvalue < 0.05, bool(result.violations()), np.mean([test.near_singular for test in result.tests])


def constraint_rejections(trials):
    found = []
    for name, study in STUDIES.items():
        shares = {n: np.mean(list(constraint_results(study, n, trials)), axis=0) for n in SIZES}
        notes = [
            f"n = {n}: {x:.1%}, Holm {holm:.1%}, flagged {flagged:.0%}" for n, (x, holm, flagged) in shares.items()
        ]
        found.append({"case": name, "note": "; ".join(notes)})
    return found


CASES = {"rejections": partial(rejections, TRIALS), "constraint_tests": partial(constraint_rejections, TRIALS)}
