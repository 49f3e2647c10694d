"""Each rule of the optimiser, on a problem where the fit is worse without it. `benchmarks/rules.py` lists the rules."""

import autograd.numpy as anp
import numpy as np
import pytest
import rules
import series_cases
from oracles import exact_sample, factor_rows
from scipy.signal import lfilter
from statsmodels.datasets import elec_equip

import gbn_sym as gs
from gbn_sym._numeric.fit.optimiser.scoring import FisherScoring, LocalFit
from gbn_sym._numeric.fit.optimiser.step import Step
from gbn_sym._numeric.likelihood.likelihood import Likelihood

ONE_START = {"max_iterations": 400}
A, B = gs.Param("a"), gs.Param("b")


def hard(family, seed, **options):
    return lambda: rules.hard.fitted(family, seed, **options)


def regression(**edges):
    net = gs.Network()
    net.add_node("x")
    for name, edge in edges.items():
        net.add_node(name, parents={"x": edge})
    return net


def square_of_a_negative_slope(**options):
    """The maximum is at a = 0, where the information is zero and the Hessian is not."""
    return lambda: gs.fit(regression(y=A * A), exact_sample([[1, -0.3], [-0.3, 1]], "xy"), **options)


def no_factor():
    """The variables are uncorrelated, so the loadings tend to zero, where the data do not determine them."""
    net = gs.parse_model("f =~ NA*a + b + c; f ~~ 1*f")
    return gs.fit(net, exact_sample(np.eye(3), "abc"), start=dict.fromkeys(net.params, 0.5), **ONE_START)


def mixed_units():
    data = exact_sample(0.5 + 0.5 * np.eye(3), "xmy") * [1, 1e6, 1e18]
    return gs.fit(regression(m=A, y=A * B * B), data, **ONE_START)


def nearly_exact():
    rng = np.random.default_rng(1)
    x = rng.normal(80_000, 7000, 30).round()
    return gs.fit(gs.parse_model("y ~ x"), {"x": x, "y": 0.7 * x + rng.normal(0, 0.02, 30)})


def white_noise_as_arma(order, steps, seed):
    return lambda: gs.fit(gs.models.arma(order, order), np.random.default_rng(seed).normal(size=steps))


def seasonal(name, **options):
    data, *orders = series_cases.SEASONAL[name]
    return lambda: gs.fit(gs.models.arima(*orders), data()[0], **options)


def sixty_months():
    """Without reflection, its moving average leaves the invertible form and the fit does not converge."""
    y = elec_equip.load_pandas().data.to_numpy()[96:156, 0]
    return gs.fit(gs.models.arima((2, 1, 2), (2, 1, 2, 12)), y, **ONE_START)


def cycle(column, **options):
    series = gs.models.structural(trend=False, cycle=True)
    return lambda: gs.fit(series, series_cases.shipped("macrodata")[column].to_numpy()[1:], **options)


def explosive_start():
    y = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=80))
    return gs.fit(gs.models.arma(1), y, start={"ar1": 1.5}, max_iterations=0)


def twins_of_a_transition():
    """T and -T give the odd sensors the same law."""
    net = gs.models.skip()
    return gs.fit(net, net.at().sample(2000, seed=0), observed=["y1", "y3", "y5", "y7"], starts=8, seed=1)


def never_seen_together():
    data = factor_rows()[["x0", "x1"]]
    data.iloc[:150, 0] = data.iloc[150:, 1] = np.nan
    return gs.fit(gs.parse_model("x0 ~~ x1"), data)


def collinear():
    data = factor_rows()
    return gs.fit(gs.parse_model("x0 ~ x1 + x2"), data.assign(x2=data.x1))


def lasso():
    """The maximum is at the penalty's kink, where no first-order condition holds. Damping makes any step short."""
    data = exact_sample([[1, 0.01], [0.01, 1]], "xy")
    return gs.fit(regression(y=A), data, penalty=lambda law: 5 * anp.abs(law.params["a"]), **ONE_START)


def standard(name, **options):
    def fit():
        case = series_cases.STANDARD[name]()
        return gs.fit(case.ours(), case.data, **options)

    return fit


def result(problem):
    """The fit or its error, and how often the likelihood was evaluated."""
    with rules.counted() as calls:
        try:
            return problem(), len(calls)
        except gs.GbnError as error:
            return error, len(calls)


HIGHER = {
    "fraction to the boundary": standard("time-varying regression", **ONE_START),
    "marker switching": hard("bifactor", 205, **ONE_START),
    "Hessian after a failed step": square_of_a_negative_slope(**ONE_START),
    "least information": never_seen_together,
    "magnitudes before least squares": mixed_units,
    "restart on large errors": hard("cancelling_arma", 208),
    "restart on misfit": hard("too_few_factors", 306),
    "least marker": hard("latent_basis", 210, **ONE_START),
    "inflated proxies": hard("change_score", 203, max_iterations=20),
    "varied noises": hard("season", 304),
    "random partial autocorrelations": white_noise_as_arma(2, 40, 14),
    "cancelling moving averages": white_noise_as_arma(2, 40, 49),
    "cancelling pairs": hard("arma_of_growth", 307),
    "Hannan-Rissanen": seasonal("unemployment", **ONE_START),
    "reflection during a fit": sixty_months,
    "large errors in a long series": white_noise_as_arma(1, 200, 7),
    "periodogram": cycle("tbilrate", **ONE_START),
    "restart for a cycle": cycle("infl"),
}
QUICKER = {
    "stop if nearly all agree": standard("trend, CO2"),
    "BFGS updates": hard("unit_variances", 200, **ONE_START),
    "BFGS updates only near the maximum": hard("unit_variance_bifactor", 207, **ONE_START),
    "least curvature of a secant": hard("unrolled_trend", 205, **ONE_START),
    "damping after a short step": hard("vector_autoregression", 207, **ONE_START),
    "tolerance when stuck": hard("cancelling_arma", 209, **ONE_START),
    "restart given up near a known maximum": hard("overdifferenced", 211),
    "best means": hard("change_score", 201, **ONE_START),
    "best scale": hard("vector_autoregression", 209, **ONE_START),
    "largest typical size": square_of_a_negative_slope(start={"a": 1}),
    "fewer signs in a long series": standard("trend, GDP"),
    "budget of a series": hard("cancelling_arma", 202),
    "short restarts of a series": white_noise_as_arma(2, 40, 13),
}
# What must hold of the fit or its error, and does not without the rule.
RIGHT = {
    "polishing": (no_factor, lambda fit: fit.fisher.nullity == 3),
    "negligible information": (no_factor, lambda fit: fit.fisher.nullity == 3),
    "tolerance for rounding": (nearly_exact, lambda fit: fit.method == "regression"),
    "weaker edges": (explosive_start, lambda fit: fit.params["ar1"] == pytest.approx(0.6 * 1.5)),
    "random signs": (twins_of_a_transition, lambda fit: len(fit.optima) > 1 and "same likelihood" in fit.summary()),
    "pole at a singular covariance": (collinear, lambda error: isinstance(error, gs.DataError)),
    "convergence judged without secants": (lasso, lambda fit: not fit.converged),
    "unbounded estimates": (
        hard("causes_and_indicators", 234, **ONE_START),
        lambda fit: "without bound" in fit.notes[0],
    ),
}


def with_and_without(rule, problem):
    usual = result(problem)
    with rules.without(rule):
        return usual, result(problem)


@pytest.mark.parametrize("rule", HIGHER)
def test_without_it_the_maximum_is_missed(rule):
    (usual, _), (other, _) = with_and_without(rule, HIGHER[rule])
    assert usual.converged
    assert isinstance(other, gs.GbnError) or not other.converged or other.loglik < usual.loglik - 0.01


@pytest.mark.parametrize("rule", QUICKER)
def test_without_it_the_likelihood_is_evaluated_more_often(rule):
    (usual, evaluations), (_, more) = with_and_without(rule, QUICKER[rule])
    assert usual.converged and more > 1.3 * evaluations


@pytest.mark.parametrize("rule", RIGHT)
def test_without_it_the_report_is_wrong(rule):
    problem, holds = RIGHT[rule]
    (usual, _), (other, _) = with_and_without(rule, problem)
    assert holds(usual) and not holds(other)


def test_a_step_must_gain_a_share_of_what_it_predicts():
    """A step of twice the right length ends as high as it began. Taking it would go to and fro for ever."""
    net = gs.Network()
    net.add_node("x", noise=1, offset=A)
    fit = gs.fit(net, exact_sample([[1]], "x"))
    likelihood = Likelihood(fit._model, fit._statistics.data)
    start = likelihood.at(np.array([-1.0]))
    step = Step(np.array([2.0]), 2 * start.gradient.item())

    def share():
        return FisherScoring(likelihood, np.ones(1))._line_search(LocalFit(start), step, np.ones(1))

    assert share() < 1
    with rules.without("sufficient gain"):
        assert share() == 1


def test_a_fit_on_the_boundary_tries_other_starts():
    """Its errors are small and it fits well, so nothing else would call for them."""
    assert hard("season", 304)().loglik > hard("season", 304, **ONE_START)().loglik + 0.01


def test_every_rule_has_a_test():
    assert {*HIGHER, *QUICKER, *RIGHT, "sufficient gain"} == set(rules.RULES)
