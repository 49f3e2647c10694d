"""Graphs of bnlearn, Tetrad, GML, GraphML and pgmpy, semopy's commas, and survey exports."""

import json

import networkx as nx
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pgmpy.base import ADMG, DAG, MAG, PDAG
from pgmpy.factors.continuous import LinearGaussianCPD
from pgmpy.models import LinearGaussianBayesianNetwork, SEMGraph

import gbn_sym as gs
from gbn_sym._front.cli import main

EDGES = {("u", "a"), ("u", "b"), ("a", "b")}


def tetrad(*edges, nodes="a;b;u"):
    return f"Graph Nodes:\n{nodes}\n\nGraph Edges:\n" + "".join(f"{k}. {edge}\n" for k, edge in enumerate(edges, 1))


def graphml(body, keys="", default="directed"):
    return f'<graphml>{keys}<graph edgedefault="{default}"><node id="a"/><node id="b"/>{body}</graph></graphml>'


def gml(edge, directed=1):
    return f'graph [ directed {directed} node [ id 1 label "a" ] node [ id 2 label "b" ] edge [ {edge} ] ]'


@pytest.mark.parametrize(
    "text",
    [
        "[u][a|u][b|a:u]\n",
        '[1] "[b|a:u][u][a|u]"',
        'library(bnlearn)\ndag <- model2network("[u][a|u]\n  [b|a:u]")',
        "\n  Random/Generated Bayesian network\n\n  model:\n   [u][a|u]\n   [b|a:u] \n  nodes:  3 \n  arcs: 3\n",
        'dag = model2network(paste0("[u][a|u][b|",\n "a:u]"))',
        "model2network(paste('[u][a|u]', '[b|a:u]', sep = ''))",
        '"","from","to"\n"1","u","a"\n"2","u","b"\n"3","a","b"\n',
        '     from to \n[1,] "u"  "a"\n[2,] "u"  "b"\n[3,] "a"  "b"\n',
        "sep=;\nto;from;support\na;u;0,1\nb;u;1\nb;a;1\n",
        tetrad("u --> a dd nl", "b <-- u", "a --> b [a --> b]:0.9;[no edge]:0.1;") + "\nGraph Attributes:\nBIC: -1\n",
        "<graph><variables><variable>a</variable><variable>b</variable><variable>u</variable></variables><edges>"
        "<edge>u --&gt; a</edge><edge>u --&gt; b</edge><edge>a --&gt; b</edge></edges></graph>",
        'Creator "igraph"\nVersion 1\ngraph\n[\ndirected 1\nnode [ id 0 name "u" ] node [ id 1 name "a" ]\n'
        'node [ id 2 name "b" ] edge [ source 0 target 1 ] edge [ source 0 target 2 ] edge [ source 1 target 2 ]\n]',
        '<graphml><key id="v" for="node" attr.name="name"/><graph edgedefault="directed">'
        + "".join(f'<node id="n{k}"><data key="v">{name}</data></node>' for k, name in enumerate("uab"))
        + '<edge source="n0" target="n1"/><edge source="n0" target="n2"/><edge source="n1" target="n2"/>'
        "</graph></graphml>",
        "a, b ~ u\nb ~ a",
    ],
)
def test_one_graph_in_every_format(text):
    net = gs.parse_model(text)
    assert (set(net.edges), net.hidden, list(net.correlations)) == (EDGES, [], [])


def test_tetrad_marks():
    net = gs.parse_model(tetrad("u --> a", "a --> b", "a <-> b", nodes="a;b;(u)"))
    assert (net.hidden, list(net.correlations)) == (["u"], [("a", "b")])
    assert isinstance(gs.parse_model(tetrad("a --> u", nodes="a;[u]")), gs.SelectedNetwork)
    with pytest.warns(UserWarning, match="a --> b as possibly confounded"):
        gs.parse_model(tetrad("a --> b pd pl"))


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml])
@pytest.mark.parametrize("mark", [{"latent": True}, {"observed": False}, {"type": "Latent"}, {"is_observed": False}])
def test_attributes_in_files_of_networkx(write, mark, tmp_path):
    graph = nx.MultiDiGraph()
    graph.add_node("ü", **mark)
    graph.add_edge("ü", "a", color="red")
    graph.add_edge("a", "b", weight=0.5)
    graph.add_edge("a", "b", type="bidirected")
    graph.add_edge("b", "a", bidirected=True)
    write(graph, tmp_path / "graph")
    read = gs.read_model(tmp_path / "graph")
    for net in (read, gs.from_networkx(graph)):
        assert (net.hidden, set(net.edges), list(net.correlations)) == (["ü"], {("ü", "a"), ("a", "b")}, [("a", "b")])
    assert read.params["b~a"].value == 0.5


def test_a_description_hides_no_node():
    graph = nx.DiGraph([("u", "a"), ("q", "a")], outcome="weight at birth")
    graph.add_node("u", role="unobserved confounder")
    graph.add_node("q", category="latent heat")
    assert gs.from_networkx(graph).hidden == ["u"]


def test_graphml_defaults_and_arrowheads():
    keys = '<key id="h" for="node" attr.name="hidden"><default>true</default></key>'
    body = (
        '<node id="c"><data key="h">false</data></node><edge source="a" target="c" directed="true"/>'
        '<edge source="a" target="b"><data key="g"><Arrows source="standard" target="standard"/></data></edge>'
    )
    net = gs.parse_model(graphml(body, keys, "undirected"))
    assert (net.hidden, list(net.edges), list(net.correlations)) == (["a", "b"], [("a", "c")], [("a", "b")])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (tetrad("u --> a", "a --- b"), "line 6.*a --- b is undirected"),
        (tetrad("a o-> b"), "line 5.*a o-> b has a circle"),
        (tetrad("a o-o b"), "a o-o b has a circle"),
        (tetrad("a --> c"), "'c' is not among the nodes"),
        (tetrad("a b"), "line 5: expected an edge"),
        ("from,to\na,b\nb,a", "line 3.*a --- b is undirected"),
        ("from,to\na,b,c", "line 2.*3 cells"),
        ("[a][b|c]", "'c' is not among the nodes"),
        ("[a][b|a", "model string"),
        ("[a][a]", "two nodes"),
        ("Bayesian network learned\n model:\n [partially directed graph]\n nodes: 3", "undirected"),
        (gml("source 1 target 2", directed=0), "a --- b is undirected"),
        (gml('source 1 target 2 type "o->"'), "a o-> b has a circle"),
        (gml("source 1 target 3"), "ids of nodes"),
        (gml('source 1 target 2 weight "high"'), "a -> b.*'high' is not a number"),
        (gml("source 1 target 2")[:-1], "ends before"),
        (graphml('<edge source="a" target="b"/>', default="undirected"), "a --- b is undirected"),
        (graphml('<edge source="a" target="b" directed="false"/>'), "a --- b is undirected"),
        (graphml("<hyperedge/>"), "hyperedge"),
        (graphml("<edge>"), "not valid XML"),
        ('<!DOCTYPE graphml [<!ENTITY name "c">]>' + graphml('<node id="&name;"/>'), "declares entities"),
        ("dag { a -- b }", "a -- b.*undirected"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.parse_model(text)


def test_latent_nodes_of_pgmpy():
    old = nx.DiGraph(list(EDGES))
    old.latents = {"u"}
    for graph in (
        DAG(EDGES, latents={"u"}),
        PDAG(EDGES, latents={"u"}),
        ADMG(EDGES, latents={"u"}),
        LinearGaussianBayesianNetwork(EDGES, latents={"u"}),
        SEMGraph(EDGES, latents=["u"]),
        nx.DiGraph(DAG(EDGES, latents={"u"})),
        nx.DiGraph(list(EDGES), latents=["u"]),
        old,
    ):
        net = gs.from_networkx(graph)
        assert (net.hidden, set(net.edges)) == (["u"], EDGES)
    assert gs.prove_effect(net, "a", "b").verdict == "not identifiable"


def test_other_edges_of_pgmpy():
    net = gs.from_networkx(ADMG([("a", "b")], [("a", "b")]))
    assert (list(net.edges), list(net.correlations)) == ([("a", "b")], [("a", "b")])
    with pytest.warns(UserWarning, match="may hide a confounder"):
        net = gs.from_networkx(MAG([("a", "b", ">", "-"), ("a", "c", ">", ">")]))
    assert (list(net.edges), list(net.correlations)) == ([("b", "a")], [("a", "c")])
    for graph in (PDAG([], [("a", "b")]), MAG([("a", "b", "-", "-")]), nx.Graph([("a", "b")])):
        with pytest.raises(gs.ModelError, match=r"[ab] --- [ab] is undirected"):
            gs.from_networkx(graph)


def test_the_distributions_of_pgmpy_are_carried():
    model = LinearGaussianBayesianNetwork([("a", "b")])
    model.add_cpds(LinearGaussianCPD("a", [1], 2), LinearGaussianCPD("b", [5, 3], 1, ["a"]))
    law = gs.from_networkx(model).at()
    assert_allclose(law.mean("b"), [8])
    assert_allclose(law.cov("b"), [[37]])


NAMES = ["ResponseId", "x", "y"]
QUESTIONS = ["Response ID", "Sleep, in hours", "Mood"]
IDS = [json.dumps({"ImportId": name}) for name in ("_recordId", "QID1", "QID2")]
ANSWERS = [[f"R_{k}", x, y] for k, (x, y) in enumerate([(6, 3), (8, 4), (5, 1), (9, 6), (7, 2)])]


@pytest.mark.parametrize(
    ("suffix", "header"),
    [
        ("csv", [NAMES, QUESTIONS, IDS]),
        ("csv", [NAMES, QUESTIONS]),
        ("csv", [["V1", "x", "y"], ["ResponseID", "1", "2"]]),
        ("tsv", [NAMES, QUESTIONS, IDS]),
        ("xlsx", [NAMES, QUESTIONS]),
    ],
)
def test_survey_exports(suffix, header, tmp_path):
    path, table = tmp_path / f"survey.{suffix}", pd.DataFrame(header + ANSWERS)
    if suffix == "xlsx":
        table.to_excel(path, header=False, index=False)
    else:
        options = {"sep": "\t", "encoding": "utf-16"} if suffix == "tsv" else {}
        table.to_csv(path, header=False, index=False, **options)
    assert gs.read_data(path, gs.parse_model("y ~ x")).to_dict("list") == {"y": [3, 4, 1, 6, 2], "x": [6, 8, 5, 9, 7]}
    assert gs.fit(gs.parse_model("f =~ 1*x + 1*y"), path).n == 5


def test_questions_of_another_program_are_skipped_with_a_warning_but_bad_answers_are_not(tmp_path):
    path, net = tmp_path / "survey.csv", gs.parse_model("y ~ x")
    path.write_text("x,y\nHours of sleep,How do you feel?\n6,3\n8,4\n5,1\n")
    with pytest.warns(UserWarning, match="row 2.*second header"):
        assert len(gs.read_data(path, net)) == 3
    path.write_text("x,y\nno answer,no answer\n6,3\n8,4\n5,1\n")
    with pytest.raises(gs.DataError, match="no answer"):
        gs.read_data(path, net)


def test_the_command_line(tmp_path, capsys):
    (tmp_path / "graph.txt").write_text("[x][y|x]")
    pd.DataFrame([QUESTIONS, IDS, *ANSWERS], columns=NAMES).to_csv(tmp_path / "survey.csv", index=False)
    assert main(["fit", str(tmp_path / "graph.txt"), str(tmp_path / "survey.csv"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["n"] == 5


@pytest.mark.parametrize("title", ["Learned network\n", "Table 2,,\nArcs with p < 0.05\n\n", "Arcs from u to b\n"])
@pytest.mark.parametrize("delimiter", [",", " "])
def test_title_rows_above_a_table_of_arcs_are_skipped(title, delimiter):
    table = "from,to\nu,a\nu,b\na,b\n".replace(",", delimiter)
    assert set(gs.parse_model(title + table).to_networkx().edges) == EDGES
    with pytest.raises(gs.ModelError, match=f"line {len(title.splitlines()) + 5}: it has 1 cells"):
        gs.parse_model(title + table + "c\n")


def test_a_comment_with_from_and_to_is_no_header_of_arcs():
    assert set(gs.parse_model("/*\nfrom to\n*/\ndag { u -> a -> b; u -> b }").to_networkx().edges) == EDGES


def test_a_table_of_strengths_gets_a_warning():
    with pytest.warns(UserWarning, match="every row.*strength"):
        assert len(gs.parse_model("from,to,strength,direction\na,b,0.02,0.5\na,c,1,0.9\n").edges) == 2


@pytest.mark.parametrize("code", ["dag = model2network(text)", 'dag <- model2network(paste0("[a]", more))'])
def test_a_model_string_that_r_would_compute_is_refused(code):
    with pytest.raises(gs.ModelError, match=r"model2network.*R code is not run"):
        gs.parse_model(code)
