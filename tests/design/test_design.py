import itertools
import math

import numpy as np
import pytest
import sympy
import zoo
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import gbn_sym as gs

YES, NO = "locally identifiable", "not identifiable"
VALUES = {"x~z": 0.8, "m~x": 0.5, "y~m": 2.0, "y~x": -0.3, "x~~y": 0.4} | {f"{n}~~{n}": 1.0 for n in "zxmy"}
MEDIATION = zoo.dag("z -> x -> m -> y x -> y x <-> y")


@pytest.mark.parametrize(
    ("setting", "rule"),
    [
        (2.0, lambda z, e: 2 + 0 * z),
        (gs.Mechanism(offset=1, noise=4), lambda z, e: 1 + 2 * e),
        (gs.Mechanism(parents={"z": -1}, noise=1), lambda z, e: e - z),
    ],
)
def test_interventional_moments_match_simulation_of_the_cut_model(setting, rule):
    z, e, u, w = np.random.default_rng(0).standard_normal((4, 400_000))
    x = rule(z, e)
    m = 0.5 * x + u
    rows, law = np.array([z, x, m, 2 * m - 0.3 * x + w]), MEDIATION.do({"x": setting}).at(VALUES)
    assert_allclose(law.mean(), rows.mean(axis=1), atol=0.015)
    assert_allclose(law.cov(), np.cov(rows), atol=0.04)


def test_effects_and_counterfactuals():
    law, (a, b, c) = MEDIATION.at(VALUES), map(sympy.Symbol, ["m~x", "y~m", "y~x"])
    assert_allclose([law.effect("x", "y"), law.effect("x", "y", direct=True)], [[[0.7]], [[-0.3]]])
    assert_allclose(law.effect(["x", "m"], ["y", "z"]), [[-0.3, 2], [0, 0]])
    assert MEDIATION.symbolic().effect("x", "y")[0] == a * b + c
    mean, cov = law.counterfactual("y", do={"x": 3}, given={"x": 1, "y": 5})
    assert_allclose([mean.item(), cov.item()], [5 + 0.7 * 2, 0], atol=1e-12)
    mean, cov = law.counterfactual("y", do={"x": 3}, given={"x": 1})
    assert_allclose([mean.item(), cov.item()], [2.1 + 0.4 / 1.64, 5 - 0.4**2 / 1.64])


def test_an_effects_error_is_sobels():
    net = zoo.dag("x -> m -> y")
    fit = gs.fit(net, net.at({"m~x": 0.5, "y~m": 2, "x~~x": 1, "m~~m": 1, "y~~y": 1}).sample(200, seed=0))
    (a, b), (sa, sb) = ((values["m~x"], values["y~m"]) for values in (fit.params, fit.se))
    assert_allclose(np.ravel(fit.effect("x", "y")), [a * b, math.hypot(a * sb, b * sa)])
    assert net.do({"m": 1}).at(fit.params).mean("y").item() == pytest.approx(fit.params["y~1"] + b)


@pytest.mark.parametrize(
    ("graph", "verdict"),
    [
        ("z -> x -> y u [latent] u -> {x y}", YES),
        ("x -> m -> y u [latent] u -> {x y}", YES),
        ("x -> h -> y h [latent]", YES),
        ("x -> y x <-> y", NO),
    ],
)
def test_effects_are_decided_in_models_that_are_not_identifiable(graph, verdict):
    net = zoo.dag(graph)
    assert (gs.prove_identifiability(net).verdict, gs.check(gs.prove_effect(net, "x", "y"), net)["verdict"]) == (
        NO,
        verdict,
    )


@pytest.mark.parametrize("setting", [2.0, gs.Mechanism(noise=1)])
def test_one_intervention_removes_the_bows_gauge(setting):
    bow, truth = zoo.dag("x -> y x <-> y"), {"y~x": 1.5, "x~~y": 0.5, "x~~x": 1, "y~~y": 1}
    nets = [bow, bow.do({"x": setting})]
    assert (gs.prove_identifiability(bow).nullity, gs.prove_identifiability(nets).nullity) == (1, 0)
    fit = gs.fit([gs.Experiment(net, net.at(truth).sample(4000, seed=k)) for k, net in enumerate(nets)])
    bound = gs.fisher(nets, truth).standard_errors(4000)
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 4 * fit.se[name]
        assert fit.se[name] == pytest.approx(bound[name], rel=0.1)
    assert gs.fisher(nets, fit.params).nullity == 0
    assert gs.fit(bow, bow.at(truth).sample(100, seed=0)).effect("x", "y").se == math.inf


def test_experiments_that_observe_different_nodes():
    net = gs.parse_model("f =~ a + b + c")
    pairs = [gs.Experiment(net, observed=pair, weight=2) for pair in itertools.combinations("abc", 2)]
    values = dict.fromkeys(net.params, 1.0)
    assert gs.prove_identifiability(pairs).verdict == YES
    assert_allclose(gs.fisher(pairs, values).matrix, sum(2 * gs.fisher(net, values, e.observed).matrix for e in pairs))


@pytest.mark.parametrize("criterion", "DAE")
def test_sensor_selection_against_brute_force(criterion):
    net = gs.models.skip()
    measure = {"D": lambda v: -np.log(v).sum(), "A": lambda v: (1 / v).sum(), "E": lambda v: 1 / v[0]}[criterion]
    scores = {
        s: measure(gs.fisher(net, observed=s).eigenvalues.clip(1e-99)) for s in itertools.combinations(net.observed, 3)
    }
    best, greedy = (gs.select_sensors(net, None, net.observed, 3, criterion, method=m) for m in ("auto", "greedy"))
    assert (tuple(best.nodes), best.method, greedy.method) == (min(scores, key=scores.get), "exhaustive", "greedy")
    assert best.value == pytest.approx(min(scores.values()))
    assert greedy.value == pytest.approx(scores[tuple(greedy.nodes)]) and greedy.value >= best.value - 1e-12


def test_costs_targets_and_gauges_in_selection():
    net = gs.models.skip()
    assert gs.select_sensors(net, None, net.observed, 3, costs={"y1": 9}).nodes[0] != "y1"
    assert gs.select_sensors(net, None, net.observed, 1).value == math.inf
    chosen = gs.select_sensors(net, None, net.observed[1:], 1, "A", targets="T[0,1]", observed="y1")
    assert chosen.value == pytest.approx(
        gs.fisher(net, observed=["y1", *chosen.nodes]).standard_errors(1)["T"][0, 1] ** 2
    )
    long = gs.models.chain(30)
    assert gs.select_sensors(long, None, long.observed, 5).method == "greedy"


def test_a_minimal_certified_sensor_set():
    net = gs.models.skip()
    found = gs.minimal_sensors(net, net.observed)
    assert (len(found.nodes), found.smallest, gs.check(found.proof, net)["verdict"]) == (2, True, YES)  # 3 moments < 4
    factor = gs.parse_model("f =~ a + b + c + d + e")
    assert gs.minimal_sensors(factor, factor.observed, targets="f=~b").nodes == ["a", "b", "c"]
    assert gs.minimal_sensors(factor, ["a", "b"]).nodes is None


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("power", "form"), [(0.3, "precoder"), (5.0, "precoder"), (5.0, "node"), (2.0, "covariance")])
def test_a_precoder_reaches_the_water_filling_capacity(is_complex, power, form):
    rng, net = np.random.default_rng(0), gs.Network(complex=is_complex)
    H = rng.standard_normal((4, 3)) + (1j * rng.standard_normal((4, 3)) if is_complex else 0)
    net.add_node("s", 3, noise=gs.Covariance("F", 3, complex=is_complex) if form == "covariance" else 1)
    net.add_node("x", 3, {"s": 1 if form == "covariance" else gs.Param("F", (3, 3), complex=is_complex)}, noise=0)
    net.add_node("y", 4, {"x": H}, noise=0.5)
    floors = 0.5 / np.linalg.svd(H, compute_uv=False) ** 2
    level = brentq(lambda level: (level - floors).clip(0).sum() - power, 0, 100, xtol=1e-14)
    design = gs.maximize_information(net, "s", "y", over="F", power={"x": power} if form == "node" else power)
    assert design.converged
    assert design.value == pytest.approx(np.log(level / floors).clip(0).sum() / (1 if is_complex else 2), abs=1e-6)


@pytest.mark.parametrize(("criterion", "value"), [("A", 9 / 6), ("E", 5 / 6), ("D", math.log(4 / 9))])
def test_power_is_shared_as_the_criterion_demands(criterion, value):
    """Two gains with variances 1/p1 and 4/p2, and p1 + p2 = 6: solved by a Lagrange multiplier."""
    net = gs.Network()
    net.add_node("x", 2, noise=gs.Covariance("P", 2, diagonal=True))
    net.add_node("y", 2, {"x": gs.diag(gs.Param("g", 2, value=[1, 2]))}, noise=np.diag([1, 4]))
    design = gs.minimize_bound(net, over="P", power=6, criterion=criterion)
    assert design.converged and design.value == pytest.approx(value, abs=1e-5)


def test_a_large_design_ends_within_its_budget():
    rng, net = np.random.default_rng(0), gs.Network(complex=True)
    H = (rng.standard_normal((16, 16)) + 1j * rng.standard_normal((16, 16))) / math.sqrt(2)
    net.add_node("x", 16, noise=1)
    net.add_node("y", 16, {"x": H @ gs.Param("F", (16, 16), complex=True)}, noise=1)
    floors = np.linalg.svd(H, compute_uv=False) ** -2
    level = brentq(lambda level: (level - floors).clip(0).sum() - 10, 0, 100, xtol=1e-14)
    design = gs.maximize_information(net, "x", "y", over="F", power=10, starts=1)
    assert design.converged and design.power["total"] <= 10
    assert design.value == pytest.approx(np.log(level / floors).clip(0).sum(), abs=1e-6)


def test_angles_use_no_power():
    """Four reflections line up with the direct path, for a gain of 1 + 4 / 2."""
    net, turns = gs.Network(complex=True), np.exp(1j * np.array([[1, 2, 3, -2.5]])) / 2
    net.add_node("x", noise=1)
    net.add_node(
        "y",
        parents={"x": (1 + turns @ gs.phase(gs.Param("t", 4, value=np.zeros(4)))) * gs.Param("f", value=1)},
        noise=1,
    )
    for over, gain in ((["t", "f"], 0.01 * 9), ("t", 9)):
        design = gs.maximize_information(net, "x", "y", over=over, power=0.01)
        assert design.converged and design.value == pytest.approx(math.log1p(gain), rel=1e-6)
    with pytest.raises(gs.ModelError, match="an angle"):
        gs.maximize_information(net, "x", "y", over="t", power={"t": 1})
    assert "cannot be met" in gs.maximize_information(net, "x", "y", over="f", power={"y": 0.5}).message
