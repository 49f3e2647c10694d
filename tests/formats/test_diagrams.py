"""Graphs from dagitty, Graphviz and networkx, and models as they are pasted."""

import json
import subprocess

import networkx as nx
import pytest
import zoo
from numpy.testing import assert_allclose

import gbn_sym as gs

CHAIN = {("x", "m"), ("m", "y")}
DOT = [
    'digraph { graph [bb="0,0,1,1"]; node [shape=box]; edge [color=red]; x -> m -> y }',
    "/* a\n note */ digraph G { subgraph cluster_a { label=<<b>a</b>>; x -> m } // m -> x\n m:e -> y:p:w }",
    "digraph { a, b -> c, d; c -> subgraph { e f } [penwidth=2] }",
    "digraph { a -> b [dir=back]; { edge [dir=back]; c -> d }; d -> e; e -> f [dir=both, arrowtail=none] }",
]


@pytest.mark.parametrize("text", DOT)
def test_the_same_graphs_as_graphviz_reads(text):
    done = subprocess.run(["dot", "-Tdot_json"], input=text, capture_output=True, text=True, check=True)
    drawn = json.loads(done.stdout)
    names = {node["_gvid"]: node["name"] for node in drawn["objects"][drawn["_subgraph_cnt"] :]}
    ends = [(e["head"], e["tail"]) if e.get("dir") == "back" else (e["tail"], e["head"]) for e in drawn["edges"]]
    net = gs.parse_model(text)
    assert (set(net.nodes), set(net.edges)) == (set(names.values()), {(names[a], names[b]) for a, b in ends})


@pytest.mark.parametrize(
    "text",
    [
        "x -> m\ny <- m",
        "x → m → y",
        "{x} -> m; m -> y",
        '"x" -> "m"\n"m" -> "y"',
        'dag { graph [bb="0,0,1,1"] x [exposure] x -> m, m -> y }',
        "dag { “x” -> m -> y }",
        "library(dagitty)\ng <- dagitty('dag {\n x -> m -> y }')\nplot(graphLayout(g))",
        'dagitty::dagitty("dag { \\"x\\" -> m -> y }")',
        "model <- '\n m ~ x # it works\n y ~ m\n'",
        'model = "m ~ x; y ~ m"',
        "model <- 'm ~ \u22122*x # first\\ny ~ m'",
        'model = """\nm ~ x\ny ~ m\n"""',
        "model <- ‘m ~ label(“a”)*x\ny ~ m’",
        "Here:\n```r\nm <- 'm ~ x\ny ~ m'\nf <- sem(m,\n data = d, estimator = 'ML')\nsummary(f)\n```\nEnjoy.",
    ],
)
def test_spellings_of_a_chain(text):
    net = gs.parse_model(text)
    assert (set(net.edges), len(net.nodes)) == (CHAIN, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dag { IL-6 -> CRP }", 'IL-6.*"IL-6"'),
        ("dag {\nx -> self-esteem }", "line 2.*self-esteem"),
        ('dag { x -> "y " y -> z }', "'y ' and 'y' print alike"),
        ('dag { x -> "y\u200b" y -> z }', "print alike"),
        ("dag { x [latnet] }", "node 'x'.*'latnet'.*did you mean 'latent'"),
        ("dag { x [latent, observed=yes] }", "contradict"),
        ("dag { x [latent=maybe] }", "true or false"),
        ("dag { x -> y [lag=1] }", "edge x -> y.*'lag'"),
        ("dag { x -> y [beta=1]\n x -> y [beta=2] }", "line 2.*another beta in line 1"),
        ("dag { x, z -> y }", "in no edge"),
        ("body mass -> y", "in no edge"),
        ("dag { edge [latent] edge -> y }", "sets defaults"),
        ("digraph { x -> y [dir=none] }", "undirected"),
        ("digraph { edge [arrowhead=none] x -> y }", "undirected"),
        ("graph { x -- y }", "undirected"),
        ("digraph { x -> y [style=invis] }", "invisible"),
        ('digraph { x [label="y"] y [label="x"] x -> y }', "label 'y' is the name of another node"),
        (gs.models.chain().to_dot(), r"to_dot.*net\.save"),
        ("m <- 'f =~ a + b'\nfit <- cfa(m, d, std.lv=TRUE)", "line 2.*std.lv=TRUE"),
        ("m <- 'f =~ a + b'\nsummary(cfa(m, d,\n group = 'g'))", "line 2.*group = 'g'"),
        ("m <- 'f =~ a + b'\n\nfit <- growth(m, d)", r"line 3.*growth\(\)"),
        ("d$y <- log(d$y)\nm <- 'y ~ x'", r"line 1.*d\$y <- log"),
        ("m <- 'y ~ x'\nm2 <- 'y ~ z'", "line 2.*m2"),
        ("g <- dagitty('dag { u -> x }')\nlatents(g) <- 'u'", "line 2.*latents"),
        ("# a model\nm <- '\ny ~ x\ny | t1'", "line 4.*thresholds"),
        ("y ~ x\nfit <- sem(m, d)", "line 2.*is R code"),
        ("y ~ x + IL-6", "IL-6 has a hyphen"),
        ("m <- 'y ~ x", "line 1.*not closed"),
        ("```\ny ~ x\n```\nz ~ y", "line 4.*outside"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.parse_model(text)


@pytest.mark.parametrize("declaration", ['U [observed="no"]', "U [latent]", "{ node [hidden=true] U }"])
def test_marks_of_hidden_nodes(declaration):
    net = gs.parse_model(f"digraph {{ {declaration}; U -> x; U -> y; x -> y }}")
    assert (net.hidden, gs.prove_effect(net, "x", "y").verdict) == (["U"], "not identifiable")


@pytest.mark.parametrize(
    ("text", "message", "hidden"),
    [
        ("dag { z [adjusted] z -> x }", "adjusted on 'z'", []),
        ("digraph { f [shape=ellipse] x [shape=box] f -> x }", "'f' is drawn as hidden", []),
        ('digraph { U [label="Unobserved Confounders"] U -> x }', "'U' is taken as hidden", ["U"]),
    ],
)
def test_doubtful_marks_get_a_warning(text, message, hidden):
    with pytest.warns(UserWarning, match=message):
        assert gs.parse_model(text).hidden == hidden


def test_names_that_are_numbers():
    assert set(zoo.dag("1->2<-3").edges) == {("1", "2"), ("3", "2")}


def test_bidirected_edges():
    net = zoo.dag("a [eps=1] b [eps=2] a <-> b [beta=-0.5]")
    assert_allclose(net.at().cov(), [[1.5, -0.5], [-0.5, 2.5]])
    net = gs.parse_model("digraph { a -> b [dir=both] }")
    assert (net.edges, list(net.correlations)) == ({}, [("a", "b")])


def test_networkx_attributes_are_read_or_refused():
    graph = nx.DiGraph([("u", "x"), ("v", "x")])
    graph.nodes["u"]["latent"], graph.nodes["v"]["observed"] = True, "no"
    assert gs.from_networkx(graph).hidden == ["u", "v"]
    graph.edges["u", "x"]["beta"] = 2
    with pytest.raises(gs.ModelError, match=r"edge u -> x.*'beta'.*use weight"):
        gs.from_networkx(graph)
    graph.nodes["u"]["variance"] = 2
    with pytest.raises(gs.ModelError, match=r"node 'u'.*'variance'.*use noise"):
        gs.from_networkx(graph)


SELECTION = "s [selected] a -> s <- b  c -> a  s -> d"


def test_selection_conditions_every_independence():
    net = zoo.dag(SELECTION)
    proof = gs.prove_independence(net, "a", "b")
    assert (proof.verdict, gs.check(proof, net)["given"]) == ("dependent", ["s"])
    assert (gs.prove_rank(net, "a", "b").rank, gs.prove_independence(net, "a", "d").verdict) == (1, "independent")
    implied = {(a + b, "".join(given)) for a, b, given in gs.implied_independences(net)}
    assert implied == {("ad", "s"), ("bc", "sa"), ("bd", "s"), ("cd", "s")}
    with pytest.raises(gs.InvalidCertificate, match="before selection"):
        gs.check(gs.prove_independence(net.population, "a", "b"), net)


@pytest.mark.parametrize(
    "use",
    [
        gs.prove_identifiability,
        gs.fisher,
        lambda net: gs.prove_effect(net, "c", "a"),
        lambda net: gs.prove_independence(net, "s", "a"),
        lambda net: gs.fit(net, dict.fromkeys(net.nodes, (1, 2, 4))),
        lambda net: net.at(),
        lambda net: net.do({"a": 1}),
        lambda net: net.fix({"a~c": 1}),
        lambda net: net.to_networkx(),
        lambda net: net.save("unwritten.json"),
    ],
)
def test_other_uses_of_a_selected_population_are_refused(use):
    with pytest.raises(gs.ModelError, match="'s' is marked selected"):
        use(zoo.dag(SELECTION))


def test_analyze_with_selection(cli, tmp_path):
    (tmp_path / "m").write_text(f"dag {{ {SELECTION} }}")
    result = json.loads(cli("analyze", tmp_path / "m", "--json")[1])
    assert (result["certificates_checked"], result["identifiability"]["verdict"]) == (4, "unknown")


@pytest.mark.parametrize("label", ["Unobserved", "U (latent)", r"U\nunmeasured", "Hidden cause", "not observed"])
def test_a_label_that_says_hidden_gets_a_warning(label):
    graph = nx.DiGraph([("U", "x")])
    graph.nodes["U"]["label"] = label
    for read in (lambda: gs.parse_model(f'digraph {{ U [label="{label}"]; U -> x }}'), lambda: gs.from_networkx(graph)):
        with pytest.warns(UserWarning, match="'U'.* taken as observed.*latent=true"):
            assert not read().hidden


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "attributes",
    ['label="Latent heat"', 'label="Hidden costs"', "label=Unobserved, observed=yes", "label=latent, latent"],
)
def test_other_labels_get_none(attributes):
    assert gs.parse_model(f"digraph {{ U [{attributes}]; U -> x }}").edges
