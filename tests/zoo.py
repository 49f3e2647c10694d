"""Models that several tests and the benchmarks share, and the reference data beside the project."""

import graphlib
import json
import os
import random
from pathlib import Path

import autograd.numpy as anp
import sympy

import gbn_sym as gs

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("GBN_SYM_DATA", ROOT.parent / "shared" / "data"))


def factor_model(variables, factors):
    net = gs.Network()
    net.add_node("f", factors, noise=1, hidden=True)
    noise = gs.Covariance("Psi", variables, diagonal=True)
    net.add_node("y", variables, {"f": gs.Param("L", (variables, factors))}, noise)
    return net


def state_space(steps, states, outputs):
    step = gs.Network()
    step.add_node("x", states, noise=gs.Covariance("Q", states), hidden=True)
    step.add_node("y", outputs, {"x": gs.Param("C", (outputs, states))}, gs.Covariance("R", outputs))
    lags = {("x", "x", 1): gs.Param("A", (states, states))}
    return gs.unroll(step, steps, lags, initial={"x": gs.Covariance("P0", states)})


def complex_relay(size, hidden=False, noise=None, gain=False, direct=False):
    """x -> r -> y with free complex channels and r hidden. `noise` is "full" or "diagonal" to free the noises."""

    def channel(name):
        return gs.Param(name, (size, size), complex=True)

    def own(name):
        return gs.Covariance(name, size, diagonal=noise == "diagonal", complex=noise == "full") if noise else 1

    onward = {"r": channel("G") @ channel("F") if gain else channel("G")} | ({"x": channel("D")} if direct else {})
    nodes = (
        ("x", size, None, 1, hidden),
        ("r", size, {"x": channel("H")}, own("R"), True),
        ("y", size, onward, own("N")),
    )
    return network(*nodes, complex=True)


def unscaled_sem(factors, indicators, paths=True):
    """The first factor has no scale. Each later one depends on two before it, or else all are correlated."""
    lines = [
        f"f{i} =~ " + "NA*" * (i == 0) + " + ".join(f"y{i}_{j}" for j in range(indicators)) for i in range(factors)
    ]
    lines += [f"f{i} ~ f{i // 2} + f{i // 2 - 1}" for i in range(2, factors) if paths]
    return gs.parse_model("\n".join(lines))


def link(gain, noise, prior=1.0):
    net = gs.Network()
    net.add_node("x", noise=prior)
    net.add_node("y", parents={"x": gain}, noise=noise)
    return net


def two_nodes():
    net = gs.Network()
    net.add_node("x", 2, noise=1)
    net.add_node("w", parents={"x": gs.Param("a", (1, 2))})
    return net


def scale_gauge(noise=0):
    net = gs.Network()
    net.add_node("H", noise=gs.Covariance("s"), hidden=True)
    net.add_node("Y1", parents={"H": gs.Param("a")}, noise=noise)
    net.add_node("Y2", parents={"H": gs.Param("b")}, noise=noise)
    return net


def cancellation():
    """x reaches y along two paths whose tied weights cancel."""
    net, a, b = gs.Network(), gs.Param("a"), gs.Param("b")
    net.add_node("x")
    net.add_node("m", parents={"x": a})
    net.add_node("y", parents={"m": b, "x": -a * b})
    return net


def dag(text):
    return gs.parse_model("dag {" + text + "}")


def mixed_graphs(folder=DATA):
    found = []
    for graph in json.loads((folder / "identifiability" / "mixed4.json").read_text()):
        edges = [f"{a} -> {b}" for a, b in graph["directed"]] + [f"{a} <-> {b}" for a, b in graph["bidirected"]]
        found.append((dag("1 2 3 4 " + " ".join(edges)), graph["nullity"]))
    return found


def published(name, graph):
    """A graph of the sets `mixed4`, `mixed10`, `latent6` or `factors7`, with nodes y1, y2, ..."""
    net = gs.Network()
    size = int(name.lstrip("abcdefghijklmnopqrstuvwxyz"))
    parents = {j: [f"y{a}" for a, b in graph.get("directed", ()) if b == j] for j in range(1, size + 1)}
    loadings = graph.get("loadings", [(1, j) for j in parents] if name == "latent6" else [])
    for factor in sorted({factor for factor, _ in loadings}):
        net.add_node(f"f{factor}", noise=1, hidden=True)
    for j in graphlib.TopologicalSorter({j: [int(p[1:]) for p in own] for j, own in parents.items()}).static_order():
        net.add_node(f"y{j}", parents=parents[j] + [f"f{factor}" for factor, child in loadings if child == j])
    for a, b in graph.get("bidirected", ()):
        net.correlate(f"y{a}", f"y{b}")
    return net


def random_scalar_model(seed, size=8):
    """One to three hidden nodes, edges with probability 0.25, 0.35 or 0.5, and correlations with 0.12."""
    rng, net = random.Random(seed), gs.Network()
    hidden, density = rng.sample(range(size), rng.randint(1, 3)), rng.choice([0.25, 0.35, 0.5])
    for j in range(size):
        net.add_node(f"v{j}", parents=[f"v{i}" for i in range(j) if rng.random() < density], hidden=j in hidden)
    for j in range(size):
        for i in range(j):
            if rng.random() < 0.12:
                net.correlate(f"v{i}", f"v{j}")
    return net


def network(*nodes, complex=False):
    net = gs.Network(complex=complex)
    for node in nodes:
        net.add_node(*node)
    return net


def relay():
    edge = gs.Param("u", (3, 1)) @ gs.Param("v", (3, 1)).T
    return network(("x", 3), ("y", 3, {"x": edge}))


def phases():
    """Two paths whose phases agree, so that they cancel only because cos^2 + sin^2 = 1."""
    turn = gs.phase(gs.Param("t"))
    return network(("x",), ("m", 1, {"x": turn}), ("y", 1, {"m": turn.conj(), "x": -1}), complex=True)


def conjugates(sign):
    h = gs.Param("h", complex=True)
    return network(("x",), ("m", 1, {"x": h}), ("y", 1, {"m": 1, "x": -h if sign else -h.conj()}), complex=True)


ZEROS = network(("x", 2, None, gs.Covariance("D", 2, diagonal=True)), ("y", 2, {"x": [[gs.Param("a"), 0], [1, 1]]}))
COPY = network(("h",), ("c", 1, {"h": gs.Param("k")}, 0), ("d", 1, {"h": 2}, 0), ("a", 1, ["h"]), ("b", 1, ["h"]))
COLUMN = gs.Param("l", (2, 1))
SINGULAR = network(("x", 2, None, COLUMN @ COLUMN.T), ("a", 1, ["x"]), ("b", 1, ["x"]))
CURVED = network(("x",), ("m", 1, {"x": gs.Function(anp.sin, gs.Param("w"))}), ("y", 1, ["m"]))
SURDS = network(("x",), ("m", 1, {"x": sympy.sqrt(2)}), ("y", 1, {"m": sympy.sqrt(6), "x": -sympy.sqrt(12)}))


def class_graph(case):
    """The mixed graph that stands for a class of `equivalence/classes4.json`."""
    links = [f"v{a} {op} v{b}" for key, op in (("directed", "->"), ("bidirected", "<->")) for a, b in case[key]]
    return gs.parse_model(f"dag {{ v1; v2; v3; v4; {'; '.join(links)} }}")
