"""Nesting and equivalence, against the published classes, textbook cases and floating-point moments."""

import itertools
import json
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sympy
import zoo

import gbn_sym as gs

NESTED, EQUIVALENT = "algebraically nested", "algebraically equivalent"
THREE = "v =~ x1 + x2 + x3; t =~ x4 + x5 + x6; s =~ x7 + x8 + x9"
ONE, TWO = "f =~ a + b + c + d", "f =~ a + b; g =~ c + d"


@pytest.mark.parametrize(
    ("inner", "outer", "verdict"),
    [
        (ONE, TWO, NESTED),
        (TWO, ONE, "not nested"),
        ("f =~ a + l*b + l*c + d", ONE, NESTED),
        (ONE, "f =~ a + l*b + l*c + d", "not nested"),
        ("dag { a -> b -> c }", "dag { a -> b <- c }", "not nested"),
        ("dag { a -> b -> c }", "dag { c -> b -> a; c -> a }", NESTED),
    ],
)
def test_textbook_cases(inner, outer, verdict):
    assert gs.testing.check_nesting(gs.parse_model(inner), gs.parse_model(outer)) == verdict


@pytest.mark.parametrize("std_lv", [False, True])
def test_three_factors_are_equivalent_to_a_second_order_one(std_lv):
    models = [gs.parse_model(THREE), gs.parse_model(THREE + "; g =~ v + t + s", std_lv=std_lv)]
    assert gs.check(gs.prove_equivalence(*models), models)["verdict"] == EQUIVALENT


def test_levels_of_invariance_are_nested_in_turn():
    levels = [gs.groups(gs.parse_model(THREE), 2, equal=x) for x in (["loadings", "intercepts"], ["loadings"], [])]
    for inner, outer in itertools.pairwise(levels):
        assert gs.prove_nesting(inner, outer).verdict == NESTED
        assert gs.prove_nesting(outer, inner).verdict == "not nested"


def test_the_map_of_a_reversed_regression_is_the_textbook_one():
    slope = gs.prove_nesting(*map(gs.parse_model, ("dag { x -> y }", "dag { y -> x }"))).parameter_map["x~y"]
    b, vx, vy = (sympy.Symbol(name) for name in ("y~x", "x~~x", "y~~y"))
    plain = slope.xreplace({s: sympy.Symbol(str(s)) for s in slope.free_symbols})
    assert sympy.simplify(plain - b * vx / (b**2 * vx + vy)) == 0


def test_published_classes_on_four_nodes():
    if not (path := zoo.DATA / "equivalence" / "classes4.json").exists():
        pytest.skip("the reference data are absent")
    classes, rng = json.loads(path.read_text()), random.Random(0)
    by_id = {case["id"]: case for case in classes}
    inclusions = [(case, by_id[other]) for case in classes for other in case["inside"]]
    for inner, outer in rng.sample(inclusions, 20) + [rng.sample(classes, 2) for _ in range(20)]:
        expected = NESTED if outer["id"] in inner["inside"] else "not nested"
        assert gs.prove_nesting(zoo.class_graph(inner), zoo.class_graph(outer)).verdict == expected


def test_models_of_other_variables_are_refused():
    with pytest.raises(gs.ModelError, match="only the first model observes d"):
        gs.prove_nesting(gs.parse_model(ONE), gs.parse_model("f =~ a + b + c"))


def test_a_certificate_is_refused_for_the_models_in_the_other_order():
    one, two = gs.parse_model(ONE), gs.parse_model(TWO)
    with pytest.raises(gs.InvalidCertificate, match="the other order"):
        gs.check(gs.prove_nesting(one, two), [two, one])


@pytest.mark.parametrize(
    ("graph", "count"),
    [("a -> b -> c -> d", 4), ("a -> b <- c; b -> d", 1), ("a -> b -> c -> d; a -> c; a -> d; b -> d", 24)],
)
def test_sizes_of_markov_equivalence_classes(graph, count):
    found = [frozenset(net.edges) for net in gs.equivalent_dags(gs.parse_model(f"dag {{ {graph} }}"))]
    assert len(found) == len(set(found)) == count


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.normal(size=(300, 1)) + rng.normal(size=(300, 4)), columns=list("abcd"))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("a -> b -> c -> d", "d -> c -> b -> a", "algebraically equivalent"),
        ("a -> b -> c -> d", "a -> b <- c; a -> d; b -> d", "not nested"),
    ],
)
def test_compare_refuses_a_test_without_meaning(rows, first, second, message):
    fits = [gs.fit(gs.parse_model(f"dag {{ {graph} }}"), rows) for graph in (first, second)]
    with pytest.raises(gs.ModelError, match=message):
        gs.compare(*fits)


def test_the_command_line_compares_saves_and_checks(tmp_path, rows):
    def run(*words):
        done = subprocess.run([sys.executable, "-m", "gbn_sym", *words], capture_output=True, text=True, check=False)
        return done.returncode, done.stdout + done.stderr

    one, two, data, saved = (str(tmp_path / name) for name in ("one.lav", "two.lav", "d.csv", "proof.json"))
    (tmp_path / "one.lav").write_text(ONE)
    (tmp_path / "two.lav").write_text(TWO)
    rows.to_csv(data, index=False)
    status, text = run("compare", one, two, "--save", saved)
    assert status == 0 and "nested" in text, text
    assert run("check", saved, "--model", one, "--model", two)[0] == 0
    assert run("check", saved, "--model", two, "--model", one)[0] == 1
    status, text = run("compare", one, two, data)
    assert status == 0 and "nested" in text, text


def test_a_model_of_traits_is_nested_in_one_with_method_factors():
    traits = "A =~ x1 + x4 + x7; B =~ x2 + x5 + x8; C =~ x3 + x6 + x9"
    both = f"{traits}; {THREE}; A + B + C ~~ 0*v + 0*t + 0*s"
    proof = gs.prove_nesting(gs.parse_model(traits), gs.parse_model(both))
    assert proof.verdict == NESTED and proof.certificate["evidence"]["route"] == "through"
