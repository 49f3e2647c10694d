"""A fit as text."""

from __future__ import annotations

import math

from .._text import number, table
from .fit_statistics import FitStatistics
from .tables import Estimates, wald_intervals


def status_line(converged: bool, method: str, iterations: int, information: str) -> str:
    status = "converged" if converged else "NOT CONVERGED"
    steps = "in closed form" if method == "regression" else f"after {iterations} iterations"
    return f"Maximum likelihood: {status} {steps}; errors from the {information} information"


def statistics_lines(statistics: FitStatistics) -> list[str]:
    sample = statistics.sample
    sizes = f"rows {sample.rows:,}, cells {sample.cells:,}, missing cells {sample.missing_cells:,}"
    if sample.empty_rows:
        sizes += f", empty rows left out {sample.empty_rows:,}"
    lines = [sizes, f"log-likelihood {statistics.loglik:.3f}, AIC {statistics.aic:.3f}, BIC {statistics.bic:.3f}"]
    if not math.isnan(statistics.chisq):
        lines.append(
            f"chi-square {statistics.chisq:.3f} on {statistics.df} df (p = {number(statistics.pvalue, 3)}), "
            f"CFI {statistics.cfi:.3f}, RMSEA {statistics.rmsea:.3f}"
        )
    return lines


def estimates_text(estimates: Estimates, most: int | None) -> str:
    intervals = wald_intervals(estimates, 0.95)
    rows = [(name, *map(number, (*pair, *intervals[name]))) for name, pair in estimates.items()]
    text = table(("parameter", "estimate", "s.e.", "2.5%", "97.5%"), rows[:most])
    if most is not None and len(rows) > most:
        text += f"\n... and {len(rows) - most} more"
    return text
