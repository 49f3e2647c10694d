"""No change to a certificate may make the checker accept a false claim."""

import json
import math
import subprocess
import sys
from fractions import Fraction

import flint
import numpy as np
import pytest
import zoo
from alterations import mutants, rebuild
from zoo import COPY, SINGULAR, SURDS, ZEROS, conjugates, phases, relay

import gbn_sym as gs
from gbn_sym import testing
from gbn_sym._checker import conclude
from gbn_sym._checker.stationary import is_stable
from gbn_sym._checker.strict import metered
from gbn_sym._core.expressions.expr import elementwise
from gbn_sym._core.expressions.param import Coordinates
from gbn_sym._symbolic.budget import Budget
from gbn_sym._symbolic.proof import stability

BOW, FACTOR = zoo.dag("x -> y x <-> y"), gs.parse_model("f =~ a + b + c")


def hidden_ar(loading, offset=None):
    step = gs.Network()
    step.add_node("x", hidden=True, offset=offset)
    step.add_node("y", parents={"x": loading}, noise=0 if offset else 1, offset=offset and gs.Param("d"))
    return gs.Series(step, {("x", "x", 1): gs.Param("a")})


def divided():
    net, a, b = gs.Network(), gs.Param("a"), gs.Param("b")
    net.add_input("u")
    net.add_node("m", parents={"u": a / b}, noise=1)
    net.add_node("y", parents={"m": b, "u": -a}, noise=1)
    return net


def changed(*functions):
    """One moment, which holds the product of these functions of a, b, ..."""
    return zoo.link(math.prod(elementwise(f, gs.Param(name)) for f, name in zip(functions, "abc")), 1)


def turned(*angles):
    first, second, direct = (gs.phase(gs.matrix(x)) for x in angles)
    nodes = ("x", 1, None, 1), ("m", 1, {"x": first}, 1), ("y", 1, {"m": second, "x": -direct}, 1)
    return zoo.network(*nodes, complex=True)


PROOFS = {
    "exp and log": lambda: gs.prove_identifiability(changed("exp", "log"), function="a + b"),
    "sqrt": lambda: gs.prove_identifiability(changed("exp", "sqrt"), function="b*exp(2*a)"),
    "changes at a point": lambda: gs.prove_identifiability(changed("exp", "sqrt"), at={"a": 0, "b": 4}),
    "fixed exponential": lambda: gs.prove_identifiability(changed("exp", "exp").fix({"a": 0.3})),
    "fixed phases": lambda: gs.prove_independence(turned(1, 1, 2), "x", "y"),
    "fixed phases in a minor": lambda: gs.prove_independence(turned(2, 0.01, 1), "x", "y"),
    "Hermitian count": lambda: gs.prove_identifiability(zoo.complex_relay(1, hidden=True)),
    "partition": lambda: gs.prove_independence(zoo.dag("a -> c -> b d <-> a"), "a", "b", "c"),
    "coordinates": lambda: gs.prove_independence(ZEROS, "x[1]", "y[0]"),
    "witness": lambda: gs.prove_independence(zoo.dag("a -> c <- b"), "a", "b", "c"),
    "cut": lambda: gs.prove_independence(COPY, "a", "b", ["c", "d"]),
    "identity": lambda: gs.prove_independence(zoo.cancellation(), "x", "y"),
    "singular noise": lambda: gs.prove_independence(SINGULAR, "a", "b", "x[0]"),
    "complex": lambda: gs.prove_independence(conjugates(True), "x", "y"),
    "phase": lambda: gs.prove_independence(phases(), "x", "y"),
    "square roots": lambda: gs.prove_independence(SURDS, "x", "y"),
    "square roots in a minor": lambda: gs.prove_independence(SURDS, "x", "y", "m"),
    "rank": lambda: gs.prove_rank(relay(), "x", "y"),
    "minor": lambda: gs.prove_identifiability(FACTOR),
    "local gauge": lambda: gs.prove_identifiability(zoo.scale_gauge(1)),
    "mean gauge": lambda: gs.prove_identifiability(gs.parse_model("f =~ a + 1*b\nf ~ 1")),
    "direct gauge": lambda: gs.prove_identifiability(BOW),
    "function": lambda: gs.prove_identifiability(zoo.scale_gauge(1), function="b/a"),
    "effect": lambda: gs.prove_effect(zoo.dag("z -> x -> y x <-> y y -> w y <-> w"), "x", "y"),
    "experiments": lambda: gs.prove_identifiability([BOW, BOW.do({"x": gs.Mechanism(noise=1)})]),
    "point": lambda: gs.prove_identifiability(FACTOR, at=dict.fromkeys(FACTOR.params, 1) | {"f=~c": 0}),
    "reciprocal": lambda: gs.prove_independence(divided(), "u", "y"),
    "reciprocal gauge": lambda: gs.prove_effect(divided(), "u", "m", observed="m"),
    "stationary minor": lambda: gs.prove_identifiability(gs.models.arma(1), steps=2),
    "stationary rates": lambda: gs.prove_identifiability(hidden_ar(None), steps=3),
    "stationary mean": lambda: gs.prove_identifiability(hidden_ar(1, gs.Param("c")), steps=2),
    "stationary solution": lambda: gs.prove_identifiability(gs.models.arma(1), steps=1),
    "stationary point": lambda: gs.prove_identifiability(hidden_ar(1), steps=2, at={"a": 0, "x~~x": 1}),
}


def is_true(certificate):
    """Judge a claim in floating point, at a random point or at its own."""
    claim, specs = certificate["claim"], certificate["model"]
    nets = [rebuild(spec) for spec in (specs if isinstance(specs, list) else [specs])]
    coordinates = Coordinates({n: p for net in nets for n, p in net.params.items()}.values())
    rng = np.random.default_rng(0)
    theta = np.array(
        [
            rng.uniform(0.2, 0.4) + (p.kind != "free" and i == j)
            for p in coordinates.params.values()
            for i, j, _ in p.slots
        ]
    )
    theta = np.array([float(Fraction(claim["at"][a])) for a in coordinates.labels]) if "at" in claim else theta

    def nodes(net, items):
        return net._structure.select([item if isinstance(item, str) else tuple(item) for item in items])

    def moments(net, x):
        mean, K = testing.reference.moments_of(net._structure, coordinates.matrices(x))
        every = net._structure.select(net.nodes)
        return mean, K, lambda items: np.array([every.index(c) for c in nodes(net, items)], dtype=int)

    def rank(matrix):
        return np.linalg.matrix_rank(matrix, tol=1e-8) if matrix.size else 0

    if "a" in claim:
        _, K, index = moments(nets[0], theta)
        a, b, c = (index(claim[side]) for side in ("a", "b", "given"))
        found = rank(K[np.ix_([*a, *c], [*b, *c])]) - rank(K[np.ix_(c, c)])
        return found == claim["rank"] if "rank" in claim else (found == 0) == (claim["verdict"] == "independent")

    def observed(x):
        parts = []
        for net, patterns in zip(nets, claim["observed"]):
            mean, K, index = moments(net, x)
            for seen in map(index, patterns):
                parts += [K[np.ix_(seen, seen)].ravel(), mean[seen] * claim["means"]]
        return np.concatenate([np.concatenate(parts).real, np.concatenate(parts).imag])

    def slopes(function):
        return np.array(
            [np.ravel(function(theta + e) - function(theta - e)) / 2e-6 for e in 1e-6 * np.eye(len(theta))]
        ).T

    def ratio(target):
        def value(name, x):
            if name in coordinates.position:
                return x[coordinates.position[name]]
            function, _, argument = name[:-1].partition("(")
            return getattr(math, function)(value(argument, x))

        def part(terms, x):
            return sum(Fraction(c) * np.prod([value(a, x) for a in names]) for c, *names in terms)

        return lambda x: part(target["numerator"], x) / part(target["denominator"], x)

    def verdict(rows):
        return "locally identifiable" if rank(np.vstack([J, rows])) == rank(J) else "not identifiable"

    J, unit, target = slopes(observed), np.eye(len(theta)), claim.get("target")
    stated = {a: unit[coordinates.position[a]] for a in claim.get("parameters", coordinates.labels)}
    if target and "cause" in target:
        ends = nodes(nets[0], target["cause"]), nodes(nets[0], target["outcome"])
        subject = slopes(lambda x: nets[0].at(coordinates.matrices(x)).effect(*ends, direct=target["direct"]))
    else:
        subject = slopes(ratio(target)) if target else np.array(list(stated.values()))
    return (
        claim["rank"][0] <= rank(J) <= claim["rank"][1]
        and claim["verdict"] in ("unknown", verdict(subject))
        and all(v in ("unknown", verdict(stated[a])) for a, v in claim.get("parameters", {}).items())
        and all(verdict(slopes(ratio(c))) == "locally identifiable" for c in claim.get("combinations", []))
        and (not claim.get("repair") or rank(np.vstack([J, *(stated[a] for a in claim["repair"])])) == len(stated))
    )


@pytest.mark.parametrize("kind", PROOFS)
def test_no_change_gets_a_false_claim_accepted(kind):
    certificate, refused = json.loads(json.dumps(PROOFS[kind]().certificate)), set()
    assert gs.check(certificate) == certificate["claim"] and is_true(certificate)
    for path, mutant in mutants(certificate):
        try:
            gs.check(mutant)
        except gs.InvalidCertificate:
            refused.add(path[0])
            try:  # a forger would also state whatever the changed evidence seems to show
                with metered(10):
                    mutant["claim"] = dict(conclude(mutant["model"], mutant["claim"], mutant["evidence"]))
                gs.check(mutant)
            except (ValueError, TypeError, LookupError, AttributeError):
                continue
        try:
            assert is_true(mutant), path
        except gs.ModelError:  # the ordinary reader refuses the model, as for a negative variance
            assert path[0] == "model"
    assert refused == {"format", "model", "claim", "evidence"}


def test_a_witness_outside_the_admissible_set_is_refused():
    certificate = gs.prove_independence(zoo.dag("a <-> b"), "a", "b").certificate
    certificate["evidence"]["point"]["a~~b"] = "5"
    with pytest.raises(gs.InvalidCertificate, match="not positive semidefinite"):
        gs.check(certificate)


@pytest.mark.parametrize("a", ["1", "-1", "3/2"])
def test_a_witness_with_no_stationary_law_is_refused(a):
    certificate = PROOFS["stationary minor"]().certificate
    certificate["evidence"]["point"]["ar1"] = a
    with pytest.raises(gs.InvalidCertificate, match="no stationary law"):
        gs.check(certificate)


def test_both_tests_of_stability_agree_with_the_eigenvalues():
    rng, found = np.random.default_rng(0), set()
    on_the_circle = [[[0, -10], [10, 0]], [[6, -8], [8, 6]], [[20, -10], [10, 0]], [[-10]]]
    for tenths in [*on_the_circle, *(rng.integers(-8, 9, (n, n)).tolist() for n in rng.integers(1, 6, 300))]:
        expected = bool(abs(np.linalg.eigvals(tenths)).max() < 10 - 1e-6)
        with metered(10), Budget(10).share():
            assert is_stable([[Fraction(x, 10) for x in row] for row in tenths]) == expected
            assert stability.is_stable(flint.fmpq_mat(tenths) / 10) == expected
        found.add(expected)
    assert found == {True, False}


def test_a_witness_where_a_denominator_vanishes_is_refused():
    certificate = gs.prove_independence(divided(), "m", "y").certificate
    certificate["evidence"]["point"]["b"] = "0"
    with pytest.raises(gs.InvalidCertificate, match="denominator is zero"):
        gs.check(certificate)


def test_the_noise_behind_a_start_must_be_a_covariance():
    certificate = PROOFS["stationary minor"]().certificate
    steps = certificate["model"]["expressions"]
    (start,) = (step for step in steps if step["op"] == "stationary_covariance")
    steps[start["args"][2]] = {"op": "const", "real": [["-1"]]}
    with pytest.raises(gs.InvalidCertificate, match="not positive semidefinite"):
        gs.check(certificate)


def test_a_false_solution_of_a_start_is_refused():
    certificate = PROOFS["stationary solution"]().certificate
    certificate["evidence"]["solutions"] = [[{"numerators": [[0, 0, [["1"]]]], "denominator": [["1"]]}]]
    with pytest.raises(gs.InvalidCertificate, match="does not solve its start"):
        gs.check(certificate)


def test_a_claim_may_not_lean_on_a_law_for_an_input():
    certificate = gs.prove_identifiability(divided()).certificate
    certificate["claim"]["observed"] = [[["m", "y"]]]
    with pytest.raises(gs.InvalidCertificate, match="every input must be observed"):
        gs.check(certificate)
    certificate = gs.prove_independence(divided(), "m", "y").certificate
    certificate["claim"]["given"] = []
    with pytest.raises(gs.InvalidCertificate, match="each input must be given"):
        gs.check(certificate)


def test_a_point_where_the_conditioning_set_degenerates_proves_nothing():
    net = gs.Network()
    for node in [("h",), ("c", 1, {"h": gs.Param("k")}, 0), ("a", 1, ["h"]), ("b", 1, ["h"])]:
        net.add_node(*node)
    certificate = gs.prove_independence(net, "a", "b", "c").certificate
    evidence, nothing = certificate["evidence"], {"rows": [], "columns": []}
    evidence["point"]["k"] = "0"
    evidence["given"]["minor"] = nothing
    evidence["joint"] = {"minor": {"rows": [["a", 0]], "columns": [["b", 0]]}, "cut": None, "kernel": None}
    certificate["claim"]["verdict"] = "dependent"
    with pytest.raises(gs.InvalidCertificate, match="decides neither"):
        gs.check(certificate)


def test_a_cover_bounds_the_rank_only_if_it_is_one():
    certificate = gs.prove_identifiability(zoo.dag("x -> y x <-> y z")).certificate
    certificate["evidence"]["gauges"] = []
    for cover, high in (([], 4), (["x~~x"], 4), (list(certificate["claim"]["parameters"]), 5)):
        with metered(10):
            claim = conclude(
                certificate["model"],
                certificate["claim"] | {"combinations": []},
                certificate["evidence"] | {"cover": cover},
            )
        assert claim["rank"] == [4, high]


def test_a_relation_between_fixed_phases_is_not_taken_for_dependence():
    certificate = gs.prove_independence(turned(2, 0.01, 1), "x", "y").certificate
    (step,) = (step for step in certificate["model"]["expressions"] if step.get("real") == [["2"]])
    step["real"] = [["99/100"]]
    with pytest.raises(gs.InvalidCertificate, match="minor is zero"):
        gs.check(certificate)


def bomb(steps, op="mul", first=None):
    certificate = gs.prove_independence(zoo.dag("a -> b"), "a", "b").certificate
    table = certificate["model"]["expressions"]
    table.append(first or {"op": "add", "args": [0, 1]})
    table += [
        {"op": op, "args": [k, k]} | {"lengths": [2]} if op == "block" else {"op": op, "args": [k, k]}
        for k in range(len(table) - 1, len(table) + steps)
    ]
    certificate["model"]["nodes"][1]["parents"]["a"] = len(table) - 1
    return json.dumps(certificate)


@pytest.mark.parametrize(
    "content",
    [
        lambda: "",
        lambda: "[]",
        lambda: '{"format": 1}',
        lambda: "[" * 100_000,
        lambda: "9" * 100_000,
        lambda: " " * (65 * 2**20),
        lambda: json.dumps(PROOFS["witness"]().certificate)[:-1] + ', "claim": {}}',
        lambda: json.dumps(PROOFS["witness"]().certificate).replace('"dim": 1', '"dim": 1000000000'),
        lambda: json.dumps(PROOFS["witness"]().certificate).replace('"shape": []', '"shape": [4096, 4096]'),
        lambda: bomb(100),
        lambda: bomb(100, "block"),
        lambda: bomb(100, first={"op": "const", "real": [["3"]]}),
        lambda: bomb(100, first={"op": "param", "name": "b~a"}),
    ],
)
def test_malformed_and_oversized_files_are_refused(content, tmp_path, cli):
    (tmp_path / "c.json").write_text(content())
    status, output, _ = cli("check", tmp_path / "c.json")
    assert status == 1 and "INVALID" in output and "time budget" not in output


def test_checking_loads_only_the_standard_library(tmp_path):
    PROOFS["local gauge"]().save(tmp_path / "c.json")
    script = """if True:
        import sys
        before = set(sys.modules)
        from gbn_sym._front.cli import main
        assert main(["check", sys.argv[1]]) == 0
        loaded = {name.split(".")[0] for name in set(sys.modules) - before}
        assert loaded - sys.stdlib_module_names == {"gbn_sym"}, loaded"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "c.json"], check=True)


def test_the_model_must_be_the_one_given():
    proof = gs.prove_independence(zoo.dag("a -> c -> b"), "a", "b", "c")
    assert str(gs.check(proof, zoo.dag("b <- c <- a"))).startswith("a is independent of b given c")
    with pytest.raises(gs.InvalidCertificate, match="another model"):
        gs.check(proof, zoo.dag("a -> c -> b <- a"))
