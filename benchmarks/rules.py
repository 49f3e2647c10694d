"""What each rule of the optimiser is worth: python benchmarks/rules.py [RULE ...] [--seeds FIRST END]

Each rule is switched off in turn, and the problems of `hard.py` are fitted again. A row counts the fits that then end
lower or do not converge, and gives the ratio of all the evaluations of the likelihood.
"""

import argparse
import math
from contextlib import contextmanager
from typing import NamedTuple
from unittest.mock import patch

import hard

_FIT = "gbn_sym._numeric.fit."


def _unchanged(self, first, *rest):
    return first


# By name: what to replace, and by what, so that the rule never applies.
RULES = {
    "BFGS updates": ("optimiser.scoring._NEAR", 0),
    "BFGS updates only near the maximum": ("optimiser.scoring._NEAR", math.inf),
    "least curvature of a secant": ("optimiser.scoring._LEAST_CURVATURE", -math.inf),
    "sufficient gain": ("optimiser.scoring._SUFFICIENT_GAIN", 0),
    "fraction to the boundary": ("optimiser.scoring._FRACTION_TO_BOUNDARY", 1),
    "damping after a short step": ("optimiser.scoring._SHORT_STEP", 1e-9),
    "Hessian after a failed step": ("optimiser.scoring._LEAST_SHARE", 0),
    "convergence judged without secants": ("optimiser.scoring.FisherScoring._plain_step", lambda _, a, b, step: step),
    "tolerance for rounding": ("optimiser.scoring._SCORE_ROUNDING", 0),
    "tolerance when stuck": ("optimiser.scoring._PATIENCE", math.inf),
    "pole at a singular covariance": ("optimiser.scoring._MARGIN_COST", math.inf),
    "unbounded estimates": ("optimiser.scoring._FAR", math.inf),
    "least information": ("optimiser.scoring._LEAST_INFORMATION", 0),
    "polishing": ("optimiser.scoring.FisherScoring.polish", _unchanged),
    "marker switching": ("optimiser.markers._SWITCH_RATIO", math.inf),
    "negligible information": ("optimiser.restart_policy._NEGLIGIBLE_INFORMATION", -1),
    "restart on large errors": ("optimiser.restart_policy._LARGE_ERROR", math.inf),
    "restart on misfit": ("optimiser.restart_policy._LARGE_MISFIT", math.inf),
    "stop if nearly all agree": ("optimiser.restart_policy._NEARLY_ALL", math.inf),
    "restart given up near a known maximum": ("optimiser.multistart._CLOSE", 0),
    "reflection during a fit": ("optimiser.multistart._ITERATIONS_PER_REFLECTION", 10**6),
    "fewer signs in a long series": ("optimiser.restart_policy._LONG_SERIES", math.inf),
    "large errors in a long series": ("optimiser.restart_policy._LARGE_SERIES_ERROR", math.inf),
    "restart for a cycle": ("optimiser.restart_policy.cycles", lambda recurrence: []),
    "budget of a series": ("optimiser.restart_policy._SERIES_EVALUATIONS", math.inf),
    "short restarts of a series": ("optimiser.restart_policy._SERIES_RESTART_ITERATIONS", 100),
    "Hannan-Rissanen": ("starts.from_arma._FEWEST_VALUES", math.inf),
    "cancelling pairs": ("starts.from_arma._CANCELLING_PAIRS", ()),
    "periodogram": ("starts.from_series.cycles", lambda recurrence: []),
    "best means": ("starts.start_values.StartValues._with_best_means", _unchanged),
    "best scale": ("starts.start_values.StartValues._with_best_scale", _unchanged),
    "random signs": ("starts.start_values._NEGATED_SHARE", 0),
    "weaker edges": ("starts.start_values._SHRINKAGES", (1,)),
    "magnitudes before least squares": ("starts.targets._RESCALINGS", 0),
    "largest typical size": ("starts.targets._LARGEST_UNIT", math.inf),
    "inflated proxies": ("starts.from_covariance._INFLATION", 1),
    "least marker": ("starts.from_covariance._LEAST_MARKER", 1e-9),
    "varied noises": ("starts.from_series._NOISE_FACTORS", (1,)),
    "random partial autocorrelations": ("starts.from_arma._RANDOM_LAGS", 1),
    "cancelling moving averages": ("starts.from_arma._CANCELLATION", (0, 0)),
}


def without(rule):
    target, replacement = RULES[rule]
    return patch(_FIT + target, replacement)


class Outcome(NamedTuple):
    loglik: float
    converged: bool
    evaluations: int

    def is_worse_than(self, other):
        return not self.loglik > other.loglik - 0.01 or (other.converged and not self.converged)


@contextmanager
def counted():
    """Yields a list that grows by one for each evaluation of a likelihood."""
    from gbn_sym._numeric.likelihood.likelihood import Likelihood

    calls, at = [], Likelihood.at
    with patch.object(Likelihood, "at", lambda self, theta: calls.append(1) or at(self, theta)):
        yield calls


def outcome(family, seed, **options):
    with counted() as calls:
        fit = hard.fitted(family, seed, **options)
    return Outcome(fit.loglik, fit.converged, len(calls))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", metavar="RULE", help="; ".join(RULES))
    parser.add_argument("--seeds", nargs=2, type=int, default=(hard.SEEDS.start, hard.SEEDS.stop))
    options = parser.parse_args()
    problems = [(family, seed) for family in hard.FAMILIES for seed in range(*options.seeds)]
    usual = [outcome(*problem) for problem in problems]
    for rule in options.rules or RULES:
        with without(rule):
            found = [outcome(*problem) for problem in problems]
        worse, better = (sum(map(Outcome.is_worse_than, *pair)) for pair in ((found, usual), (usual, found)))
        ratio = sum(each.evaluations for each in found) / sum(each.evaluations for each in usual)
        print(f"without {rule:40} {worse:3} worse, {better:3} better, {ratio:.2f} times the evaluations", flush=True)


if __name__ == "__main__":
    main()
