"""No change to a global certificate, and no fault in the prover, may lead to a false claim."""

import copy
import json
import subprocess
import sys

import pytest
import zoo
from alterations import mutants, rebuild
from zoo import dag, network

import gbn_sym as gs
from gbn_sym._checker import certify
from gbn_sym._symbolic.global_identifiability import coefficients, derivation, relations, symmetry, zero_test

P, C = gs.Param, gs.Covariance
GLOBAL, SYMMETRIC, AMBIGUOUS = "globally identifiable", "identifiable up to symmetry", "not globally identifiable"


def prove(net, **options):
    return gs.prove_identifiability(net, scope="global", **options)


def squared(edge):
    net = gs.Network()
    net.add_node("f", noise=1, hidden=True)
    net.add_node("y", parents={"f": edge}, noise=1)
    return net


def mirrored():
    """An edge a and its reciprocal give the same moments."""
    a = P("a")
    return network(("x", 1, None, 1), ("y", 1, {"x": a + 1 / a}, 1))


def swapped():
    a, b = P("a"), P("b")
    return network(("x", 1, None, 1), ("y", 1, {"x": a + b}, 1), ("z", 1, {"x": a * b}, 1))


PROOFS = {
    "linear": lambda: prove(dag("x -> y")),
    "sign": lambda: prove(squared(P("a"))),
    "positive": lambda: prove(squared(C("a"))),
    "swap": lambda: prove(swapped()),
    "twin": lambda: prove(mirrored()),
    "gauge": lambda: gs.prove_effect(gs.parse_model("dag { m [latent]; x -> m -> y }"), "x", "y", scope="global"),
}
LIMITS = {"not identifiable": 0, AMBIGUOUS: 1, SYMMETRIC: 2, GLOBAL: 3}


@pytest.mark.parametrize("name", PROOFS)
def test_every_field_altered(name):
    """What is still accepted about another model must be what a proof that numbers confirm says of that."""
    certificate = PROOFS[name]().certificate
    assert certificate["claim"]["verdict"] in LIMITS
    refused = 0
    for path, mutant in mutants(certificate):
        try:
            claim = gs.check(mutant)
        except gs.InvalidCertificate:
            refused += 1
            continue
        if path[0] == "evidence":
            assert claim == certificate["claim"]
        elif claim["target"] is None:
            for node in mutant["model"]["nodes"]:
                node["hidden"] = not any(node["name"] in pattern for pattern in claim["observed"][0])
                node["offset"] = node["offset"] if claim["means"] else None
            assert gs.testing.check_global(rebuild(mutant["model"]), starts=5) == claim["verdict"], path
    assert refused > 100


def concluded(certificate, **changes):
    """What the checker makes of the evidence with these fields replaced."""
    return certify(certificate["model"], certificate["claim"], certificate["evidence"] | changes, 10)[0]


def with_last_step(certificate, rule, change):
    steps = copy.deepcopy(certificate["evidence"]["steps"])
    k = max(k for k, step in enumerate(steps) if step[0] == rule)
    return [*steps[:k], change(steps[k])]


@pytest.mark.parametrize(
    ("name", "rule", "change", "message"),
    [
        ("sign", "root", lambda s: [*s[:3], []], "do not give every root"),
        ("sign", "root", lambda s: ["positive", *s[1:3]], "may be negative"),
        ("sign", "root", lambda s: ["solve", [s[1]], [s[2]]], "not linear"),
        ("sign", "root", lambda s: ["free", "a"], "no gauge moves"),
        ("sign", "root", lambda s: ["drop", s[1], [["a", "a"]]], "is not zero"),
        ("sign", "root", lambda s: ["substitute", s[1], s[1], "a"], "not linear"),
        ("twin", "branch", lambda s: ["root", *s[1:4]], "do not give every root"),
        ("linear", "solve", lambda s: ["solve", s[1] * 2, [*s[2], "x~~x" if s[2] != ["x~~x"] else "y~x"]], "singular"),
    ],
)
def test_each_rule_needs_its_reason(name, rule, change, message):
    certificate = PROOFS[name]().certificate
    with pytest.raises(gs.InvalidCertificate, match=message):
        concluded(certificate, steps=with_last_step(certificate, rule, change))


def test_less_evidence_proves_less():
    assert concluded(PROOFS["linear"]().certificate, steps=[])["verdict"] == "locally identifiable"
    assert concluded(PROOFS["sign"]().certificate, steps=[])["verdict"] == "locally identifiable"
    assert concluded(PROOFS["twin"]().certificate, steps=[], twins=[])["verdict"] == "locally identifiable"


def test_what_is_solved_after_fixing_a_gauge_is_not_identified_by_that():
    certificate = prove(gs.parse_model("f =~ NA*a + b + c")).certificate
    assert ["free", "f=~a"] in certificate["evidence"]["steps"]
    assert certificate["claim"]["parameters"]["f=~a"] == "not identifiable"


def test_a_false_symmetry_or_twin_is_refused():
    flip = {"variables": {"a": [-1, "a"]}, "coordinates": [[[["f", 0], -1, ["f", 0]]]]}
    with pytest.raises(gs.InvalidCertificate, match="cannot change the sign"):
        concluded(PROOFS["positive"]().certificate, symmetries=[flip])
    seen = {"variables": {"y~x": [-1, "y~x"]}, "coordinates": [[[["y", 0], -1, ["y", 0]]]]}
    with pytest.raises(gs.InvalidCertificate, match="moves an observed"):
        concluded(PROOFS["linear"]().certificate, symmetries=[seen])
    with pytest.raises(gs.InvalidCertificate, match="changes an equation"):
        concluded(PROOFS["linear"]().certificate, symmetries=[seen | {"coordinates": [[]]}])
    twin = {"point": {"a": "2"}, "map": {"a": [["-1", "a"]]}, "denominators": [], "radicands": []}
    for name, changes, message in [
        ("positive", {}, "not positive definite"),
        ("twin", {}, "changes a moment"),
        ("sign", {"map": {"a": [["1", "a"]]}}, "the point itself"),
        ("sign", {"map": {"a": [["1", "#s1"]]}, "radicands": [[["1", "a", "a"]]]}, "the point itself"),
    ]:
        with pytest.raises(gs.InvalidCertificate, match=message):
            concluded(PROOFS[name]().certificate, twins=[twin | changes])


def test_a_twin_that_is_not_admissible_is_not_listed():
    """With t = a + 2 / a and the variance a - 1, the other root 2 / a is admissible only below a = 2."""
    a = P("a")
    net = network(("x", 1, None, 1), ("y", 1, {"x": a + 2 / a}, 1))
    net.add_node("unseen", noise=a - 1, hidden=True)
    proof = prove(net)
    assert proof.twins({"a": 4}) == [] and proof.twins({"a": 1.6}) == [{"a": 1.25}]


FAULTS = {
    "any coefficient with a zero residue is zero": (zero_test.ZeroTest, "is_zero", lambda self, known: True),
    "a quotient is a product": (coefficients.Coefficient, "over", coefficients.Coefficient.times),
    "every moment is seen": (relations.Relations, "is_given", lambda self, x: not isinstance(self.variables[x], str)),
    "no parent is reached": (relations.Relations, "parents_with_trek", lambda self, k, i, j: []),
    "every orbit is long": (symmetry.Symmetries, "orbit", lambda self, x, generators: [(k, x) for k in range(1, 9)]),
    "nothing is inserted": (derivation.Derivation, "written", lambda self, lines: []),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_the_prover_gives_no_false_verdict(fault, monkeypatch):
    monkeypatch.setattr(*FAULTS[fault])
    cycle = dag("1 -> 2 -> 3 -> 4 1 <-> 2 1 <-> 3 1 <-> 4")
    for net, truth in [(cycle, AMBIGUOUS), (mirrored(), AMBIGUOUS), (zoo.factor_model(3, 1), SYMMETRIC)]:
        assert prove(net, timeout=3).verdict in (truth, "locally identifiable")


def test_checking_loads_neither_numpy_nor_sympy(tmp_path):
    (path := tmp_path / "proof.json").write_text(json.dumps(PROOFS["twin"]().certificate))
    code = (
        f"import sys, gbn_sym as gs; print(gs.check({str(path)!r})['verdict'], {{'numpy', 'sympy'}} & {{*sys.modules}})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == f"{AMBIGUOUS} set()\n"
