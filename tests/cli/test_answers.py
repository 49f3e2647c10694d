"""What `analyze` says first, the flags of structural equation models, and the path diagram."""

import itertools
import json
import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from zoo import dag

import gbn_sym as gs
from gbn_sym._front.cli.arguments import parser
from gbn_sym._symbolic.independence.statement import adjustment_set

ROLES = "x [exposure] y [outcome]"


@pytest.fixture
def analyze(cli, tmp_path):
    def run(model, data=None, *flags):
        (tmp_path / "model.txt").write_text(model)
        if data is not None:
            data.to_csv(tmp_path / "data.csv", index=False)
        status, out, _ = cli("analyze", tmp_path / "model.txt", *[tmp_path / "data.csv"] * (data is not None), *flags)
        assert status == 0
        return json.loads(out) if "--json" in flags else out

    return run


def sample(text, n=400):
    net = gs.parse_model(text)
    rows = net.at(dict.fromkeys(net.params, 1)).sample(n, seed=0)
    return pd.DataFrame({name: rows[name][:, 0] for name in net.observed})


@pytest.mark.parametrize(
    "edges, answer",
    [
        ("z -> x -> y; z -> y", "is identifiable: adjust for z (regress y on x, z)."),
        ("x -> y; x <-> z; z <-> y", "is identifiable: no adjustment is needed (regress y on x)."),
        ("z -> x -> y; x <-> y", "is globally identifiable, though by no adjustment set:"),
        ("x -> y; x <-> y", "is not identifiable."),
        ("y -> x", "is zero: no directed path leads there."),
    ],
)
def test_the_marked_effect_comes_first(analyze, edges, answer):
    lines = analyze(f"dag {{ {ROLES} {edges} }}").splitlines()
    assert lines[:2] == ["Answers", f"  The effect of x on y {answer}"]
    assert ("Cov(z, y)/Cov(z, x)" in "".join(lines[2:4])) == answer.endswith(":")


def test_an_adjustment_set_is_found_exactly_where_a_regression_gives_the_effect():
    rng, outcomes = random.Random(0), set()
    for _ in range(150):
        names = rng.sample("abcdxy", 6)
        links = [f"{a} {arrow} {b}" for a, b in itertools.combinations(names, 2) for arrow in ("->", "<->")]
        net = dag(" ".join(["a [latent]", *names, *rng.sample(links, 11)]))
        if not nx.has_path(nx.DiGraph([*net.edges, ("x", "x"), ("y", "y")]), "x", "y"):
            continue
        law = net.at({name: rng.uniform(0.3, 0.6) + 2 * (p.kind != "free") for name, p in net.params.items()})

        def works(given, law=law):
            K = law.cov(["x", "y"], list(given))
            return abs(K[0, 1] / K[0, 0] - law.effect("x", "y").item()) < 1e-10

        valid = [set(z) for k in range(4) for z in itertools.combinations("bcd", k) if works(z)]
        found = adjustment_set(net._structure, ["x"], "y")
        assert set(found) in valid if valid else found is None
        outcomes.add(found if found is None else bool(found))
    assert outcomes == {None, True, False}


def test_the_answers_name_what_is_wrong(analyze):
    data = sample("m ~ x; y ~ m + x")
    text = "\n".join(analyze("m ~ x; y ~ m", data, "--json")["answers"])
    assert "identifiable? Yes" in text and "fit? No, the data reject it" in text
    assert "y _||_ x | m" in text and "y~x" in text
    assert "fixing f=~m would mend that" in analyze("f =~ NA*m + x + y")
    assert "What is wrong? Nothing was found." in analyze("m ~ x; y ~ m + x", data)


def test_the_json_lists_every_independence_whatever_the_time(analyze):
    chain = "dag { " + " -> ".join(f"v{k}" for k in range(12)) + " }"
    for seconds in ("60", "0.001"):
        found = analyze(chain, None, "--json", "--timeout", seconds)
        assert len(found["independences"]) == 11 * 10 // 2 and found["independences_complete"]
    assert analyze(chain).count("Proved by graph separation") == 1


def test_groups_and_robust_errors_from_the_command_line(analyze, cli, tmp_path):
    text, flags = "f =~ a + b + c + d", ["--std-lv", "--equal", "loadings,intercepts"]
    data = sample(text).assign(g=["p", "q"] * 200)
    found = analyze(text, data, "--json", "--group", "g", "--robust", *flags, "--report", tmp_path / "r.html")["fit"]
    fit = gs.fit(gs.parse_model(text, std_lv=True), data, group="g", equal=["loadings", "intercepts"], robust=True)
    assert [found[key] for key in ("chisq_scaled", "tli", "srmr")] == pytest.approx(
        [fit.chisq_scaled, fit.tli, fit.srmr]
    )
    (row,) = (row for row in found["parameters"] if row["name"] == "a~~a@q")
    assert [row["std"], row["std_se"]] == pytest.approx(fit.paths().loc["a~~a@q", ["std", "std_se"]].tolist())
    model, proof = tmp_path / "model.txt", tmp_path / "p.json"
    assert "in 2 experiments" in cli("prove", model, "--groups", 2, *flags, "--save", proof)[1]
    assert [cli("check", proof, "--model", model, *more)[0] for more in (["--groups", 2, *flags], [])] == [0, 1]
    for words in (["prove", model, *flags], ["analyze", model, "--robust"], ["prove", "builtin:chain", "--std-lv"]):
        assert cli(*words)[0] == 2


def test_each_command_has_an_example_and_each_flag_a_description():
    (commands,) = (action.choices for action in parser()._actions if action.dest == "command")
    for name, command in commands.items():
        assert all(action.help for action in command._actions), name
        assert f"\n  gbn-sym {name} " in command.format_help()


def places(figure):
    return {text.get_text(): np.array(text.get_position()) for text in figure.axes[0].texts}


def test_the_diagram_has_the_positions_the_marks_and_the_estimates():
    net = dag('x [exposure,pos="0,0"] y [outcome,pos="0,2"] z [pos="-3,1"] x -> y z -> x')
    fit = gs.fit(net, sample("x ~ z; y ~ x"))
    figure = gs.plots.graph(net, fit=fit)
    at = places(figure)
    assert at["z"][0] < at["x"][0] == at["y"][0] and at["y"][1] < at["z"][1] < at["x"][1]
    assert at[f"{fit.params['y~x']:.2f}"][0] == pytest.approx(at["x"][0])
    assert {"exposure", "outcome"} <= {text.get_text() for text in figure.axes[0].get_legend().get_texts()}
    assert f"{fit.paths().loc['y~x', 'std']:.2f}" in places(gs.plots.graph(net, fit=fit, standardized=True))
    with pytest.raises(gs.ModelError, match="another model"):
        gs.plots.graph(dag("x -> w"), fit=fit)


def test_a_long_chain_is_folded_to_fit_a_page():
    figure = gs.plots.graph(dag(" -> ".join(f"v{k}" for k in range(100))))
    points = np.array(list(places(figure).values()))
    assert len(points) == 100 and max(figure.get_size_inches()) < 14
    assert min(np.hypot(*(a - b)) for a, b in itertools.combinations(points, 2)) > 0.6
