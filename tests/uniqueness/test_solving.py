"""What a global proof shows and evaluates, and what fits and the command line make of it."""

import json
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from zoo import dag

import gbn_sym as gs

INSTRUMENT = dag("z -> x -> y x <-> y")
VALUES = {"x~z": 2, "y~x": -0.5, "z~~z": 1, "x~~x": 2, "y~~y": 3, "x~~y": 1}


@pytest.fixture(scope="module")
def instrument():
    return gs.prove_identifiability(INSTRUMENT, scope="global")


def test_an_instrument_gives_a_ratio_and_its_condition(instrument):
    assert str(instrument.formulas["y~x"]) == "Cov(z, y)/Cov(z, x)"
    assert str(instrument.conditions["y~x"]) == "Ne(Cov(z, x), 0)"
    ratio = r"\frac{\operatorname{Cov}(z, y)}{\operatorname{Cov}(z, x)}"
    assert gs.latex(instrument.formulas["y~x"]) == ratio
    assert rf"{ratio} && \text{{if }} \operatorname{{Cov}}(z, x) \neq 0" in gs.latex(instrument)


@pytest.mark.parametrize(
    ("net", "observed"),
    [
        (INSTRUMENT, None),
        (dag("a -> d b -> d c -> d a <-> b b <-> c a <-> c"), None),
        (gs.parse_model("f =~ a + b + c; f ~ x"), None),
        (gs.models.chain(), ["y1", "y3", "y5", "y7"]),
    ],
)
def test_the_formulas_as_shown_give_the_parameters_exactly(net, observed):
    proof, structure = gs.prove_identifiability(net, observed, scope="global"), net._structure
    labels = structure.coordinates.labels
    theta = [
        sympy.Rational(k + 2, 7) + 5 * (len(set(a.split("~~"))) < len(a.split("~~"))) for k, a in enumerate(labels)
    ]
    values = {
        name: p.from_coordinates(np.array(theta)[structure.coordinates.spans[name]]) for name, p in net.params.items()
    }
    K = net.symbolic({name: sympy.Matrix(x) if x.size > 1 else x.item() for name, x in values.items()}).cov(
        net.observed
    )
    names = [structure.label(c) for c in structure.visible()]
    known = {
        sympy.Symbol(f"Var({a})" if a == b else f"Cov({a}, {b})"): K[i, j]
        for i, a in enumerate(names)
        for j, b in enumerate(names)
    }
    for name, formula in proof.formulas.items():
        assert proof.conditions[name].xreplace(known).doit()
        known[sympy.Symbol(name)] = formula.xreplace(known).doit()
    assert [known[sympy.Symbol(label)] for label in labels] == theta


def test_the_identities_multiply_out(instrument):
    mirror = gs.prove_identifiability(gs.models.arma(0, 1), steps=2, scope="global")
    for proof in (instrument, mirror):
        assert proof.identities and {(each.lhs - each.rhs).cancel() for each in proof.identities} == {0}


def test_solve_takes_arrays_frames_and_fractions(instrument):
    K = INSTRUMENT.at(VALUES).cov(INSTRUMENT.observed)
    frame = pd.DataFrame(K, INSTRUMENT.observed, INSTRUMENT.observed).iloc[::-1, [1, 2, 0]]
    for cov in (K, K.tolist(), frame, [[Fraction(x) for x in row] for row in K]):
        assert instrument.solve(cov) == pytest.approx(VALUES)


@pytest.mark.parametrize("weak", [0, 1e-17])
def test_solve_refuses_an_instrument_that_is_none(instrument, weak):
    K = INSTRUMENT.at(VALUES | {"x~z": weak}).cov(INSTRUMENT.observed)
    with pytest.raises(gs.SingularError, match="y~x"):
        instrument.solve(K)


@pytest.mark.parametrize(
    ("cov", "mean", "message"),
    [
        (np.eye(2), None, r"shape \(3, 3\), for z, x, y"),
        (np.triu(np.ones((3, 3))), None, "not symmetric"),
        (2 - np.eye(3), None, "not positive semidefinite"),
        (np.full((3, 3), np.nan), None, "is needed"),
        ([["a"] * 3] * 3, None, "not a number"),
        (np.eye(3), np.ones(3), "leave out mean"),
        (pd.DataFrame(np.eye(3)), None, "no row and column for z"),
    ],
)
def test_solve_refuses_other_moments(instrument, cov, mean, message):
    with pytest.raises(gs.DataError, match=message):
        instrument.solve(cov, mean)


def test_solve_refuses_moments_that_no_real_values_give():
    proof = gs.prove_identifiability(gs.parse_model("f =~ NA*a + b + c; f ~~ 1*f"), scope="global")
    with pytest.raises(gs.DataError, match="not real"):
        proof.solve([[3, 1, 1], [1, 3, -1], [1, -1, 3]])


def test_solve_takes_correlated_inputs_as_they_come():
    net = gs.Network()
    net.add_input("u")
    net.add_input("v")
    net.add_node("y", parents=["u", "v"], offset=gs.Param("c"))
    rows = np.random.default_rng(0).normal(size=(50, 3)) @ np.tri(3) + [1, 2, 3]
    slopes, squares, *_ = np.linalg.lstsq(np.column_stack([rows[:, 1:], np.ones(50)]), rows[:, 0])
    joint = rows[:, [1, 2, 0]]
    found = gs.prove_identifiability(net, scope="global").solve(np.cov(joint.T, bias=True), joint.mean(axis=0))
    assert_allclose([found[name] for name in ("y~u", "y~v", "c", "y~~y")], [*slopes, squares[0] / 50])


def test_the_formulas_start_a_fit():
    net = gs.parse_model("f =~ a + b + c + d")
    data = pd.DataFrame({k: x[:, 0] for k, x in net.at(dict.fromkeys(net.params, 1)).sample(40, 1).items()})[
        net.observed
    ]
    start = gs.prove_identifiability(net, scope="global").solve(data.cov())
    assert gs.fit(net, data, start=start).loglik == pytest.approx(gs.fit(net, data).loglik)


def test_a_fit_names_the_twin_of_the_odd_sensors():
    net, odd = gs.models.chain(), ["y1", "y3", "y5", "y7"]
    data = net.at().sample(300, seed=0)
    fit = gs.fit(net, data, observed=odd)
    (twin,) = fit.twins
    assert twin.keys() == fit.params.keys()
    assert_allclose(twin["T"], -fit.params["T"])
    assert gs.fit(net, data, observed=odd, start=twin, max_iterations=0).loglik == pytest.approx(fit.loglik)
    assert "negating T[0,0]" in fit.notes[-1] and "observe y2" in fit._with_searched_twins().summary()
    whole = gs.fit(net, data)
    assert whole.twins == whole.notes == []


def test_a_fit_of_a_series_names_the_mirror():
    fit = gs.fit(gs.models.arma(0, 1), lfilter([1, 0.5], [1], np.random.default_rng(0).normal(size=200)))
    b, variance = fit.params["ma1"], fit.params["sigma2"]
    assert fit.twins == [pytest.approx({"ma1": 1 / b, "sigma2": variance * b * b})]
    assert "exactly the same law" in fit.notes[-1]


def test_a_large_fit_still_names_its_signs():
    text = "\n".join(
        f"f{k} =~ NA*" + " + ".join(f"x{k}_{i}" for i in range(26)) + f"\nf{k} ~~ 1*f{k}" for k in range(4)
    )
    net = gs.parse_model(text)
    fit = gs.fit(
        net, net.at({name: 0.2 if name[:4] in ("f0~~", "f1~~", "f2~~") else 1 for name in net.params}).sample(400, 0)
    )
    assert len(fit.twins) == 15 and any("fit.twins" in note for note in fit.notes)


def test_the_command_line(cli, tmp_path):
    model, saved = tmp_path / "model.lav", tmp_path / "proof.json"
    model.write_text("f =~ NA*a + b + c\nf ~~ 1*f\n")
    status, text, _ = cli("prove", model, "--global", "--save", saved)
    assert not status and "identifiable up to symmetry" in text and "take f=~a > 0" in text
    assert "identifiable up to symmetry" in cli("check", saved, "--model", model)[1]
    found = json.loads(cli("prove", model, "--global", "--function", "f=~a * f=~b", "--json")[1])
    assert found["verdict"] == "globally identifiable" and found["symmetries"][0]["f=~a"] == "-f=~a"
    text = cli("analyze", model)[1]
    assert text.index("Proved") == text.index("Proved: the parameters are identifiable up to symmetry")
    found = json.loads(cli("analyze", model, "--json")[1])
    assert found["identifiability"]["verdict"] == "locally identifiable"
    assert found["global"]["verdict"] == "identifiable up to symmetry"
    assert cli("prove", model, "--global", "--independent", "a", "b")[0] == 2


STAR = dag("a -> b a -> c a -> d a <-> b a <-> c a <-> d")


def test_a_fit_leaves_a_saddle_at_its_start_and_names_its_twin():
    """The regressions are a stationary point of this saturated model, but no maximum."""
    values = {name: 1 if name[0] == name[-1] else 0.35 for name in STAR.params}
    fit = gs.fit(STAR, STAR.at(values).sample(3000, seed=0))
    assert fit.converged and fit.chisq < 1e-6
    assert "twin" in fit._with_searched_twins().notes[-1] and "twin" not in fit.summary()
    assert_allclose(STAR.at(fit.twins[0]).cov(), fit.law.cov())


def test_a_diffuse_series_takes_its_steps_in_order():
    proof, time = gs.prove_identifiability(gs.models.structural(trend=False), steps=4, scope="global"), np.arange(1, 5)
    found = proof.solve(1e8 + np.minimum.outer(time, time) + 4 * np.eye(4))
    assert found == pytest.approx({"level~~level": 1, "y~~y": 4}, abs=1e-5)


def test_a_gain_and_a_phase_have_one_twin():
    net = gs.Network(complex=True)
    net.add_node("s", noise=1)
    net.add_node("y", parents={"s": gs.Param("g") * gs.phase(gs.Param("t"))}, noise=1)
    proof = gs.prove_identifiability(net, scope="global")
    assert proof.twins({"g": 2, "t": 0.5}) == [pytest.approx({"g": -2, "t": 0.5 - np.pi})]
    assert "negating g, cos(t), sin(t)" in proof.advice[0]
    assert proof.solve(net.at({"g": 2, "t": 0}).cov()) == {"g": 2, "t": 0}


def test_two_sources_can_swap_their_angles():
    a, b = gs.phase(gs.Param("a")), gs.phase(gs.Param("b"))
    net = gs.Network(complex=True)
    net.add_node("s", 2, noise=1, hidden=True)
    net.add_node("y", 2, {"s": gs.matrix([[1, 1], [a, b]])}, noise=1)
    assert gs.prove_identifiability(net, scope="global", timeout=5).twins({"a": 1, "b": 2}) == [{"a": 2, "b": 1}]


def test_the_proximal_formula_has_only_its_own_pole():
    net = gs.parse_model("dag { u [latent]; u -> {z w x y}; z -> x -> y; w -> y }")
    proof = gs.prove_effect(net, "x", "y", scope="global")
    K = net.at(dict.fromkeys(net.params, 1) | {"w~u": 2, "x~z": 0.5, "y~x": 0.5}).cov(net.observed)
    assert proof.solve(K)["x->y"] == pytest.approx(0.5)
    assert len(str(proof.formulas["y~x"])) < 100 and f"y~x = {proof.formulas['y~x']}" in proof.summary()


def test_a_target_is_solved_where_another_formula_is_not_real():
    """Falconer's heritability is twice the difference of the twins' correlations."""
    a, c, e = map(gs.Param, "ace")
    groups = [gs.Network(), gs.Network()]
    for net, share in zip(groups, (1, 0.5)):
        net.add_node(
            "y", 2, noise=a * a * np.array([[1, share], [share, 1]]) + c * c * np.ones((2, 2)) + e * e * np.eye(2)
        )
    proof = gs.prove_identifiability(groups, function="a^2", scope="global")
    found = proof.solve([[[1, r], [r, 1]] for r in (0.8, 0.35)])
    assert found["function"] == pytest.approx(0.9) and "c" not in found


def test_a_local_proof_says_where_the_formulas_are():
    with pytest.raises(AttributeError, match='scope="global"'):
        gs.prove_identifiability(INSTRUMENT).solve(np.eye(3))
