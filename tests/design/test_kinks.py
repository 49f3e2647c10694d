"""Objectives with a kink at the optimum, against closed forms and epigraph forms solved by SciPy."""

import autograd.numpy as anp
import numpy as np
import pytest
from scipy import optimize

import gbn_sym as gs
from gbn_sym._numeric.design import kinks
from gbn_sym._numeric.design.stationarity import Point, is_stationary


def parallel_links(gains):
    net = gs.Network()
    for k, gain in enumerate(gains):
        net.add_node(f"x{k}", noise=gs.Covariance(f"p{k}"))
        net.add_node(f"y{k}", parents={f"x{k}": gain}, noise=1)
    return net


def fair_shares(gains, power, unit=1, **options):
    def least_rate(law):
        return unit * min(law.mutual_information(f"x{k}", f"y{k}") for k in range(len(gains)))

    return gs.optimize(parallel_links(gains), least_rate, [f"p{k}" for k in range(len(gains))], power, **options)


def broadcast(channels):
    dim, is_complex = channels[0].shape[1], np.iscomplexobj(channels[0])
    net = gs.Network(complex=is_complex)
    net.add_node("x", dim, noise=gs.Covariance("P", dim, complex=is_complex))
    for k, channel in enumerate(channels):
        net.add_node(f"y{k}", len(channel), {"x": channel}, 1)
    return net


@pytest.mark.parametrize(
    "gains, power, unit", [([1, 2], 5, 1), ([1, 2], 1e-3, 1), ([1, 30], 500, 1e9), ([1, 2, 0.5, 3], 2, 1e-9)]
)
def test_fair_shares_of_power_give_equal_rates(gains, power, unit):
    best = fair_shares(gains, power, unit, starts=1)
    ratio = power / (1 / np.square(gains)).sum()  # of signal to noise, on every link
    assert best.converged and best.power["total"] <= power
    assert best.value / unit == pytest.approx(np.log1p(ratio) / 2, rel=1e-6)
    assert list(best.params.values()) == pytest.approx(ratio / np.square(gains), rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_fair_shares_among_very_unequal_links(seed):
    """A step often ends almost exactly on one kink, long before the optimum."""
    rng = np.random.default_rng(seed)
    gains, power = np.exp(1.2 * rng.normal(size=5)), 10 ** rng.uniform(-2, 3)
    names = [f"p{k}" for k in range(5)]

    def least_rate(law):
        return anp.min(anp.log1p(anp.array([law.params[name] for name in names]) * gains**2))

    best = gs.optimize(parallel_links(gains), least_rate, names, power, starts=1, seed=seed)
    assert best.converged and best.value == pytest.approx(np.log1p(power / (1 / gains**2).sum()), rel=1e-6)


def test_a_kink_takes_few_evaluations():
    laws = []

    def lower_rate(law):
        laws.append(law)
        return anp.minimum(law.mutual_information("x0", "y0"), law.mutual_information("x1", "y1"))

    assert gs.optimize(parallel_links([1, 2]), lower_rate, ["p0", "p1"], 5).converged and len(laws) < 130


@pytest.mark.parametrize("seed, limit", [(0, None), (1, None), (2, 3.0)])
def test_the_multicast_rate_is_that_of_the_epigraph_form(seed, limit):
    """`limit` bounds the power that reaches one more receiver."""
    rng = np.random.default_rng(seed)
    *users, bystander = rng.normal(size=(5, 2, 2)) + 1j * rng.normal(size=(5, 2, 2))

    def margins(z):
        root = (z[:4] + 1j * z[4:8]).reshape(2, 2)
        rates = [np.linalg.slogdet(np.eye(2) + H @ root @ (H @ root).conj().T)[1] for H in users]
        spare = [] if limit is None else [limit - 2 - np.sum(abs(bystander @ root) ** 2)]
        return [*(np.array(rates) - z[8]), 3 - z[:8] @ z[:8], *spare]

    start, constraints = np.append(0.1 * rng.normal(size=8), 0), {"type": "ineq", "fun": margins}
    expected = optimize.minimize(lambda z: -z[8], start, method="SLSQP", constraints=constraints, tol=1e-12)

    def least_rate(law):
        return anp.min(anp.array([law.mutual_information("x", f"y{k}") for k in range(4)]))

    power = 3 if limit is None else {"P": 3, "y4": limit}
    best = gs.optimize(broadcast([*users, bystander]), least_rate, "P", power, starts=1)
    assert best.converged and best.value == pytest.approx(-expected.fun, rel=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_least_eigenvalue_is_greatest_when_all_are_equal(dim):
    H = np.eye(dim) + 0.4 * np.random.default_rng(dim).normal(size=(dim, dim))
    best = gs.optimize(broadcast([H]), lambda law: anp.linalg.eigh(law.cov("y0"))[0][0], "P", 4, starts=1)
    assert best.converged and best.value == pytest.approx(1 + 4 / np.trace(np.linalg.inv(H.T @ H)), rel=1e-6)


def test_eigenvalues_that_autograd_cannot_differentiate_are_refused():
    with pytest.raises(gs.ModelError, match=r"use eigh\(matrix\)"):
        gs.optimize(broadcast([np.eye(2)]), lambda law: anp.linalg.eigvalsh(law.cov("y0"))[0], "P", 4)


def test_absolute_values_give_the_soft_threshold():
    net, target = gs.Network(), np.array([2, 0.3, -1.5, -0.1])
    net.add_node("y", 4, noise=1, offset=gs.Param("m", 4))
    best = gs.optimize(
        net, lambda law: -anp.sum((law.mean("y") - target) ** 2 / 2 + 0.5 * anp.abs(law.params["m"])), "m", starts=1
    )
    assert best.converged and best.params["m"] == pytest.approx([1.5, 0, -1, 0], abs=1e-3)


def test_a_search_that_is_cut_short_on_a_kink_has_not_converged(monkeypatch):
    monkeypatch.setattr(kinks, "_RUNS", 0)
    assert not fair_shares([1, 2, 0.5, 3], 2, starts=1).converged


def test_an_objective_that_rises_for_ever_along_a_kink_has_not_converged():
    def objective(law):
        return anp.minimum(law.params["p0"], 2 * law.params["p1"]) ** 0.5

    assert not gs.optimize(parallel_links([1, 2]), objective, ["p0", "p1"], starts=1).converged


@pytest.mark.parametrize(
    "tilt, offset, slack, expected",
    [(0, 1e-9, 1, True), (0.01, 1e-9, 1, False), (0.01, 1e-9, 0, True), (-0.01, 1e-9, 0, False), (0, 1e-5, 1, False)],
)
def test_the_conditions_at_a_kink(tilt, offset, slack, expected):
    """The loss is |a| - tilt * b, and the constraint is an upper bound on b."""

    def point(a):
        return Point(np.array([a, 1.0]), abs(a) - tilt, np.array([np.sign(a), -tilt]))

    assert is_stationary(point(offset), [point(-offset)], np.array([slack]), np.array([[0, -1.0]])) == expected
