"""The question that is proved is the question that was asked."""

import copy
import functools
import json
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
import zoo
from numpy.testing import assert_allclose

import gbn_sym as gs

YES, NO = "locally identifiable", "not identifiable"


def bow_on_one_coordinate():
    a, b, c, r = map(gs.Param, "abcr")
    net = gs.Network()
    net.add_node("x", noise=1)
    net.add_node("m", 2, {"x": gs.matrix([[gs.Param("d")], [a]])}, gs.Covariance("s", 2, diagonal=True))
    net.add_node("y", 1, {"m": gs.matrix([[b, c]])}, 1)
    net.correlate("x", "m", gs.matrix([[0, r]]))
    return net, {"a": 2, "b": 3, "c": 5, "d": 7, "r": 0.5, "s": [1, 4]}


def test_a_coordinate_as_a_cause_leaves_the_others_free():
    net, values = bow_on_one_coordinate()
    assert_allclose(net.at(values).effect(["x", "m[0]"], ["y", "m"]), [[10, 3], [0, 1], [2, 0]])
    assert_allclose(net.at(values).effect(["x", "m[0]"], ["y", "m"], direct=True), [[0, 3], [0, 1], [2, 0]])
    assert [gs.prove_effect(net, ["x", m], "y").verdict for m in ("m[0]", "m[1]", "m")] == [NO, YES, YES]
    assert gs.prove_effect(net, ["x", "m[0]"], "m[1]", direct=True).verdict == NO
    with pytest.raises(gs.ModelError, match="whole nodes"):
        net.formulas().effect("m[0]", "y")


def test_a_saved_claim_that_held_the_whole_node_fixed_is_refused():
    certificate = gs.prove_effect(bow_on_one_coordinate()[0], ["x", "m"], "y").certificate
    certificate["claim"]["target"]["cause"] = ["x", ["m", 0]]
    with pytest.raises(gs.InvalidCertificate, match="verdict"):
        gs.check(certificate)


def test_an_intervention_on_a_coordinate():
    net, values = bow_on_one_coordinate()
    cut = net.do({"m[0]": 2})
    assert "d" not in cut.params
    assert_allclose(cut.at(values).mean(["m", "y"]), [2, 0, 6])
    assert_allclose(cut.at(values).cov("m"), np.diag([0, 4 + 4 + 2 * 2 * 0.5]))
    assert_allclose(cut.at(values | {"m~1": [9, 1]}).mean("m"), [2, 1])  # a fitted intercept does not undo it
    driven = net.do({("m", 1): gs.Mechanism(parents={"x": -1}, noise=3)}).at(values)
    assert_allclose(driven.cov("m"), [[50, -7], [-7, 4]])
    assert_allclose(net.do({"y": gs.Mechanism(parents={"m[1]": 2})}).at(values).effect("m", "y"), [[0, 2]])
    imagined = net.at(values).counterfactual(["m", "y"], {"m[0]": 1}, {"m": [4, 6], "y": 40})
    assert_allclose(imagined.mean, [1, 6, 40 - 3 * 3])
    with pytest.raises(gs.ModelError, match="twice"):
        net.do({"m": [1, 2], "m[0]": 3})


def test_a_node_observed_in_part_has_implied_independences():
    net = gs.Network()
    for node in [("a",), ("b", 1, ["a"]), ("v", 2, ["b"])]:
        net.add_node(*node)
    assert list(gs.implied_independences(net, ["a", "b", "v[1]"])) == [("a", "v[1]", ("b",))]


def test_parameters_that_only_the_means_show_get_no_verdict():
    net = gs.Network()
    net.add_node("x", noise=1, offset=gs.Param("m") + gs.Param("n"))
    net.add_node("y", noise=gs.Covariance("s"))
    for proof, verdicts in [
        (gs.prove_identifiability(net.fix({"s": 1}), means=False), {}),
        (gs.prove_identifiability(net, means=False, at={"s": 1, "m": 0, "n": 0}), {"s": YES}),
    ]:
        assert proof.parameters == verdicts and proof.parameters["m"] == "unknown"
        assert "the parameters other than (m, n) are" in str(gs.check(proof)) == str(proof.claim)
    assert "needs means=True" in gs.prove_identifiability(net, function="m", means=False).reason


def test_functions_that_print_alike_stay_apart():
    def response(table, a, k):
        return k * a * table.sum()

    net, a, k = gs.Network(), gs.Param("a"), gs.Param("k")
    net.add_node("x", noise=1)
    for name, height in (("m", 1), ("n", 5)):
        table = np.where(np.arange(2000) == 1000, height, 0)
        net.add_node(name, parents={"x": gs.Function(functools.partial(response, table), a, k)}, noise=1)
    net.add_node("y", parents={"m": 1, "n": -1}, noise=1)
    fixed = net.fix({"k": 1})
    assert fixed.at({"a": 1}).cov(["x", "y"])[0, 1] == -4
    assert gs.prove_independence(fixed, "x", "y").verdict == "unknown"


def test_a_copied_function_is_not_taken_for_a_new_one_at_its_old_address():
    a = gs.Param("a")
    copies = [pickle.loads(pickle.dumps(gs.Function(functools.partial(np.multiply, k), a))) for k in range(50)]
    assert len({each.key for each in copies}) == 50


def test_fixing_is_exact_and_ignores_nothing():
    net = gs.Network()
    net.add_node("x", 2, offset=gs.Param("v", 2, value=[Fraction(1, 3), 1]), noise=1)
    assert net.fix({"v[1]": 0}).at(backend=gs.backends.Rationals()).mean("x")[0] == Fraction(1, 3)
    with pytest.raises(gs.ModelError, match="fixed whole"):
        net.fix({"v": [1, 2], "v[0]": 5})


def dosed(dose):
    net = gs.Network()
    net.add_node("x", noise=0, offset=dose)
    net.add_node("y", parents={"x": gs.Param("b")}, noise=1)
    return net


def test_an_observed_constant_tells_its_offset():
    net, values = dosed(gs.Param("mu")), {"mu": 2, "b": 1}
    assert [gs.prove_identifiability(net, observed).verdict for observed in (None, ["x", "y"], "y")] == [YES, YES, NO]
    assert gs.minimal_sensors(net, ["x", "y"]).nodes == ["x", "y"]
    assert gs.fisher(net, values, wrt="b").matrix.item() == pytest.approx(4)
    for ask in (lambda: gs.fisher(net, values), lambda: gs.select_sensors(net, values, ["x", "y"], 2)):
        with pytest.raises(gs.SingularError, match="'x' has no noise and no parents"):
            ask()


@pytest.mark.parametrize("form", ["dict", "frame", "chunks", "csv", "parquet", "covariance", "covariance file"])
def test_data_for_a_constant_are_refused_unless_they_agree(form, tmp_path):
    def fit(net, frame):
        frame.to_csv(tmp_path / "csv", index=False)
        frame.to_parquet(tmp_path / "parquet")
        frame.cov().to_csv(tmp_path / "covariance file")
        forms = {"dict": dict(frame), "frame": frame, "chunks": [frame[:9], frame[9:]], "covariance": frame.cov()}
        return gs.fit(net, forms.get(form, tmp_path / form), 50 if "covariance" in form else None)

    frame = pd.DataFrame({"x": 2.0, "y": np.random.default_rng(0).normal(6, 1, 50)})
    with pytest.raises(gs.DataError, match="'x' has no noise and no parents"):
        fit(dosed(2), frame.assign(x=frame.y**2))
    assert fit(dosed(2), frame).loglik == pytest.approx(fit(dosed(2), frame[["y"]]).loglik)
    if "covariance" not in form:
        assert fit(dosed(2), frame).params["b"] == pytest.approx(frame.y.mean() / 2)
        with pytest.raises(gs.DataError, match="which is free"):
            fit(dosed(gs.Param("mu")), frame)


@pytest.mark.parametrize("steps", [10, 400])
def test_a_known_input_is_not_replaced_by_its_offset(steps):
    net, data = gs.unroll(dosed(None), steps), gs.trajectories(dict.fromkeys("xy", np.arange(steps)))
    law = net.at({"b": 1})
    for use in (law.loglik, law.predict, functools.partial(gs.fit, net, mean="model")):
        with pytest.raises(gs.DataError, match=r"'x2' has no noise .* 0, but row 1 of the data has 1"):
            use(data)
    assert law.loglik(data, [name for name in net.nodes if name[0] == "y"]) < 0


def test_a_certificate_may_not_observe_what_the_model_hides(tmp_path, cli):
    names = [f"y{k}" for k in range(14)]
    net = gs.parse_model("f =~ NA*" + " + ".join(names))
    proof = gs.prove_identifiability(net, [*names, "f"])
    assert "y13, f)" in str(gs.check(proof)) and str(gs.check(proof)).endswith("if the hidden f is observed")
    assert gs.check(proof, gs.Experiment(net, observed=["f", *names]))["verdict"] == YES
    for model, message in [
        (net, "observes f, which the model hides"),
        (gs.Experiment(net, observed=names), "observes f"),
    ]:
        with pytest.raises(gs.InvalidCertificate, match=message):
            gs.check(proof, model)
    with pytest.raises(gs.InvalidCertificate, match="leaves out y13"):
        gs.check(gs.prove_identifiability(net, names[:13]), gs.Experiment(net, observed=names))
    net.save(tmp_path / "m.json")
    proof.save(tmp_path / "c.json")
    command = "check", tmp_path / "c.json", "--model", tmp_path / "m.json"
    assert (cli(*command)[0], cli(*command, "--observed", ",".join([*names, "f"]))[0]) == (1, 0)


def test_a_claim_is_cut_short_only_where_it_observes_just_what_the_model_does():
    net = gs.models.chain(15)
    assert "all 15 observed nodes (y1, " in str(gs.prove_identifiability(net).claim)
    assert "y13, y15)" in str(gs.prove_identifiability(net, [*net.observed[:13], "y15"]).claim)
    assert "y15, x8)" in str(gs.prove_independence(net, "x1", "x15", [*net.observed, "x8"]).claim)


@pytest.mark.parametrize(("name", "value"), [("x~~y", 100), ("x~~y", 1 + Fraction(1, 10**30)), ("x~~x", -1)])
def test_a_point_with_no_law_is_refused(name, value):
    net, values = zoo.dag("x <-> y"), {"x~~x": 1, "y~~y": 1, "x~~y": 1}
    certificate = copy.deepcopy(gs.prove_identifiability(net, at=values).certificate)
    assert gs.check(certificate)["verdict"] == YES  # on the boundary there still is a law
    with pytest.raises(gs.ModelError, match="not positive semidefinite"):
        gs.prove_identifiability(net, at=values | {name: value})
    certificate["claim"]["at"][name] = str(value)
    with pytest.raises(gs.InvalidCertificate, match="not positive semidefinite"):
        gs.check(json.loads(json.dumps(certificate)))


@pytest.mark.parametrize("backend", [gs.backends.Rationals(), gs.backends.Symbolic(), gs.backends.Numeric()])
def test_no_arithmetic_gives_a_law_where_there_is_none(backend):
    with pytest.raises(gs.ModelError, match="joint noise of x, y is not positive semidefinite"):
        zoo.dag("x <-> y").at({"x~~x": 1, "y~~y": 1, "x~~y": 100}, backend=backend)
    assert zoo.dag("x <-> y").symbolic({"y~~y": 1, "x~~y": 100}).cov("x")[0] == sympy.Symbol("x~~x")


def test_an_intercept_that_the_model_lacks_is_not_ignored_at_a_point():
    with pytest.raises(gs.ModelError, match="no intercept y~1"):
        gs.prove_identifiability(dosed(1), at={"b": 1, "y~1": 3})
