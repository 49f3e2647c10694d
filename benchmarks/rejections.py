"""How often a true model is rejected at 5%, with and without the small-sample correction."""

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


CASES = {"rejections": partial(rejections, TRIALS)}
