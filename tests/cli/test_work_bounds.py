"""The stages of `analyze` on large models: the searches that keep them cheap, and what the report says is left out."""

import itertools
import json
import random

import networkx as nx
import numpy as np
import pytest

import gbn_sym as gs
from gbn_sym._checker import Exhausted
from gbn_sym._front.api.prove import implied_within
from gbn_sym._front.report import answers, run_analysis, work_bounds
from gbn_sym._symbolic.budget import Budget, spend, work_limit
from gbn_sym._symbolic.independence.separator_search import SeparatorSearch

CHAIN = "dag { " + " -> ".join(f"v{k}" for k in range(8)) + " }"


@pytest.fixture
def files(tmp_path):
    def write(text, truth=None, value=lambda name: 1, n=400):
        model, data = tmp_path / "model.txt", tmp_path / "data.csv"
        model.write_text(text)
        net = gs.parse_model(truth or text)
        rows = net.at({name: value(name) for name in net.params}).sample(n, seed=0)
        columns = np.hstack([rows[name] for name in net.observed])
        np.savetxt(data, columns, delimiter=",", header=",".join(net.observed), comments="")
        return model, data

    return write


@pytest.mark.parametrize("seed", range(40))
def test_separators_are_those_of_networkx(seed):
    rng = random.Random(seed)
    graph = nx.empty_graph(10, nx.DiGraph)
    graph.add_edges_from(pair for pair in itertools.combinations(range(10), 2) if rng.random() < 0.15 + seed / 150)
    allowed = {j for j in graph if rng.random() < 0.7}
    included = {j for j in allowed if rng.random() < 0.15}
    search = SeparatorSearch(graph, allowed, included)
    for x, y in itertools.permutations(graph, 2):
        wanted = nx.find_minimal_d_separator(graph, x, y, included=included - {x, y}, restricted=allowed - {x, y})
        assert search.minimal_separator(x, y) == wanted
        assert wanted is None or y not in search.always_connected(x)


def test_the_indicators_of_a_factor_model_need_no_search_pair_by_pair():
    lines = [f"f{k} =~ " + " + ".join(f"v{k}_{i}" for i in range(10)) for k in range(10)]
    net = gs.parse_model("\n".join(lines + [f"f{k} ~ f{k - 1}" for k in range(1, 10)]))
    assert list(implied_within(1, net, None, None)) == []


def test_a_part_of_a_search_leaves_work_for_the_next():
    budget = Budget(600)
    with work_limit(100) as account, budget.share():
        spend(20)
        with pytest.raises(Exhausted), budget.share(0.5):
            spend(40)
            assert not account.has_stopped_work
            spend(1)
        spend(40)
        with pytest.raises(Exhausted):
            spend(1)
    assert account.has_stopped_work


def test_a_small_model_has_nothing_left_out(cli, files):
    result = json.loads(cli("analyze", *files(CHAIN), "--json")[1])
    assert result["left_out"] == [] and len(result["tests"]) == 21


def test_a_list_that_is_cut_says_so(cli, files, monkeypatch):
    monkeypatch.setattr(run_analysis, "LISTING_WORK", 60)
    result = json.loads(cli("analyze", *files(CHAIN), "--json")[1])
    assert 0 < len(result["tests"]) == len(result["independences"]) < 21 and not result["independences_complete"]
    assert "gs.implied_independences(net)" in result["left_out"][0]


def test_a_large_model_keeps_its_local_proof_and_its_twins_of_sign(cli, files, monkeypatch, tmp_path):
    monkeypatch.setattr(work_bounds, "LARGE_ANALYSIS", 5)
    monkeypatch.setattr("gbn_sym._front.api.twins.TwinSearch", None)  # calling it would raise
    paths = files("f =~ NA*a + b + c + d\nf ~~ 1*f")
    result = json.loads(cli("analyze", *paths, "--json", "--report", tmp_path / "page.html")[1])
    assert (result["identifiability"]["verdict"], result["global"]) == ("locally identifiable", None)
    assert "twin" in " ".join(result["fit"]["notes"])
    for call in ("gbn-sym prove MODEL --global", "fit.twins", "gbn-sym check"):
        assert call in " ".join(result["left_out"]) and call in (tmp_path / "page.html").read_text()


def test_a_proof_that_is_cut_short_is_unknown(cli, files, monkeypatch):
    monkeypatch.setattr(work_bounds, "SMALL_ANALYSIS", 5)
    monkeypatch.setattr(run_analysis, "ANALYSIS_LOCAL_WORK", 50)
    paths = files(CHAIN)
    answer, left_out = cli("analyze", *paths)[1].split("\nLeft out\n")
    assert "The proof was cut short. Numerically, the information matrix at the estimate has full rank." in answer
    assert "`gbn-sym prove MODEL`" in left_out
    assert json.loads(cli("analyze", *paths, "--json")[1])["identifiability"]["verdict"] == "unknown"
    assert json.loads(cli("prove", paths[0], "--json")[1])["verdict"] == "locally identifiable"


def test_suggestions_that_would_need_too_much_memory_are_left_out(cli, files, monkeypatch):
    paths = files("dag { a -> b -> c }", "dag { a -> b -> c a -> c }")
    assert "would fall most" in cli("analyze", *paths)[1]
    monkeypatch.setattr(answers, "SUGGESTION_ENTRIES", 10)
    text = cli("analyze", *paths)[1]
    assert "would fall most" not in text and "fit.modification_indices()" in text


def test_an_analysis_searches_for_the_twins_that_a_printed_fit_leaves_out(cli, files):
    star = "dag { a -> b a -> c a -> d a <-> b a <-> c a <-> d }"
    paths = files(star, value=lambda name: 1 if name[0] == name[-1] else 0.35, n=3000)
    assert "twin" not in "".join(cli("fit", *paths)[1:])
    assert "Note: the estimate has a twin" in cli("analyze", *paths)[1]


def test_the_analysis_of_a_series_has_its_diagnostics(cli, tmp_path):
    data = tmp_path / "series.csv"
    cli("sample", "builtin:arma(1)", "--set", "ar1=0.6", "sigma2=1", "--n", 200, "--output", data)
    assert "Ljung" in cli("analyze", "builtin:arma(1)", data)[1].split("\nDiagnostics\n")[1]


@pytest.mark.parametrize("seed", range(20))
def test_the_exact_rank_is_the_numeric_one_where_some_edges_are_zero(seed):
    """Rows of the Jacobian use K only at ancestors, and an edge that is zero at the point still makes an ancestor."""
    rng, net = random.Random(seed), gs.Network()
    for j in range(7):
        net.add_node(f"v{j}", parents=[f"v{i}" for i in range(j) if rng.random() < 0.45], hidden=j in (1, 3))
    values = {name: rng.randint(1, 3) if "~~" in name else rng.choice([0, 1, -1]) for name in net.params}
    assert gs.prove_identifiability(net, at=values).nullity == gs.fisher(net, values).nullity
