"""A claim's scope, verdict or kind cannot be raised beyond what is true, whatever evidence is offered for it."""

import json
from functools import cache

import numpy as np
import pytest
import zoo
from alterations import raised
from zoo import network

import gbn_sym as gs
from gbn_sym._core.expressions.expr import elementwise

P = cache(gs.Param)  # the same name gives the same parameter


def accepted(proof):
    """The raised claims that the checker lets through."""
    found, forgeries = [], list(raised(json.loads(json.dumps(proof.certificate))))
    assert forgeries
    for forgery in forgeries:
        try:
            found.append(gs.check(forgery))
        except gs.InvalidCertificate:
            continue
    return found


def two_paths(n, first, second):
    """x and y are independent exactly if the two matrices are equal."""
    return network(("x", n, None, 1), ("m", n, {"x": first}, 1), ("y", n, {"m": 1, "x": -second}, 1))


def skew_square(n):
    A = P("A", (n, n))
    return (A - A.T) @ (A - A.T)


def quadratic_forms(n):
    """At size 2, the square of a skew matrix is a multiple of the identity."""
    u, w, M, S = P("u", n), P("w", n), P("M", (n, n)), skew_square(n)
    return (u @ S @ u) * (w @ w) * M, (w @ S @ w) * (u @ u) * M


def entries(n):
    return skew_square(n)[0, 0] * P("M", (n, n)), skew_square(n)[1, 1] * P("M", (n, n))


def transposed(matrix):
    return lambda n: (x := matrix(n), x.T)


def inner_size(n):
    """The nodes keep their size, and only the rank between the factors grows."""
    U, R = P("U", (3, n)), P("R", (n, n))
    return U @ R @ U.T, U @ R.T @ U.T


def inner_product(n):
    U, W = P("U", (3, n)), P("W", (3, n))
    return U @ (U.T @ W) @ U.T, U @ (U.T @ W).T @ U.T


@pytest.mark.parametrize(
    ("pair", "size"),
    [
        (quadratic_forms, 2),
        (entries, 2),
        (transposed(lambda n: P("A", (n, n))), 1),
        (transposed(lambda n: P("a") * P("A", (n, n))), 1),
        (transposed(lambda n: elementwise("exp", P("A", (n, n)))), 1),
        (transposed(lambda n: P("u", n) @ P("w", n).T), 1),
        (inner_size, 1),
        (inner_product, 1),
        (lambda n: (P("A", (n, n)) @ P("B", (n, n)), P("B", (n, n)) @ P("A", (n, n))), 1),
    ],
)
def test_an_identity_of_one_size_is_not_accepted_for_all(pair, size):
    small, large = (two_paths(pair(n)[0].rows, *pair(n)) for n in (size, size + 1))
    rng = np.random.default_rng(0)
    assert (
        abs(large.at({name: rng.normal(size=p.shape) for name, p in large.params.items()}).cov("x", "y")).max() > 1e-3
    )
    proof = gs.prove_independence(small, "x", "y")
    assert (proof.verdict, proof.all_dimensions) == ("independent", False)
    assert "all dimensions" not in [claim["scope"] for claim in accepted(proof)]


def test_the_value_of_a_function_may_hide_a_transpose_too():
    F = gs.Function(lambda a: a * np.tri(1), P("a", value=1.0))
    proof = gs.prove_independence(two_paths(1, F, F.T), "x", "y")
    assert proof.verdict == "independent"
    assert "all dimensions" not in [claim["scope"] for claim in accepted(proof)]


@pytest.mark.parametrize(
    "factor",
    [P("a"), P("a") / P("b"), elementwise("exp", P("a")) + P("a"), P("C", (2, 2))[0, 1]],
    ids=["parameter", "ratio", "unknown function", "entry"],
)
def test_a_scalar_factor_still_cancels_in_all_dimensions(factor):
    A = P("A", (2, 2))
    assert gs.prove_independence(two_paths(2, factor * A, factor * A), "x", "y").all_dimensions


def test_a_conjugate_counts_in_a_model_that_is_called_real():
    A = P("A", (2, 2), complex=True)
    nodes = ("x", 2, None, 1), ("y", 2, {"x": 1j * (A - A.conj())}, 1)
    model = gs.prove_independence(network(*nodes, complex=True), "x", "y").certificate["model"]
    true = gs.prove_independence(two_paths(2, P("B", (2, 2)), P("B", (2, 2))), "x", "y").certificate
    with pytest.raises(gs.InvalidCertificate, match="do not cancel"):
        gs.check(true | {"model": model | {"complex": False}, "evidence": {"cancelling": []}})


@pytest.mark.parametrize(
    "prove",
    [
        lambda: gs.prove_independence(zoo.dag("a -> c <- b"), "a", "b", "c"),
        lambda: gs.prove_independence(zoo.ZEROS, "x[1]", "y[0]"),
        lambda: gs.prove_independence(zoo.COPY, "a", "b", ["c", "d"]),
        lambda: gs.prove_rank(zoo.relay(), "x", "y"),
    ],
    ids=["dependence", "zero entries", "singular conditioning set", "rank"],
)
def test_a_scope_cannot_be_widened(prove):
    assert accepted(prove()) == []


def weight(x):
    return network(("x", 1, None, 1), ("y", 1, {"x": x}, 1))


a, b = P("a"), P("b")
FACTOR = gs.parse_model("f =~ NA*a + b + c; f ~~ 1*f")


@pytest.mark.parametrize(
    ("prove", "false"),
    [
        (lambda: gs.prove_identifiability(FACTOR), {"globally identifiable"}),
        (lambda: gs.prove_identifiability(FACTOR, scope="global"), {"globally identifiable"}),
        (lambda: gs.prove_identifiability(weight(a * a + a)), {"globally identifiable", "identifiable up to symmetry"}),
        (
            lambda: gs.prove_identifiability(weight(a * a + a), scope="global"),
            {"globally identifiable", "identifiable up to symmetry"},
        ),
        (lambda: gs.prove_identifiability(weight(a * b)), None),
        (lambda: gs.prove_identifiability(weight(a * b), function="a*b", scope="global"), None),
        (lambda: gs.prove_identifiability(weight(a * b), at={"a": 1, "b": 2}), None),
    ],
    ids=["sign, local", "sign", "twin, local", "twin", "gauge", "function", "point"],
)
def test_a_verdict_on_the_parameters_cannot_be_raised(prove, false):
    """With None, the parameters are not even locally identifiable."""
    for claim in accepted(prove()):
        for verdict in claim["parameters"].values():
            assert false is not None and verdict not in false


def test_a_global_claim_cannot_rest_on_an_unknown_function():
    certificate = gs.prove_identifiability(weight(gs.Function(np.tanh, P("a", value=1.0)) * b)).certificate
    claim = certificate["claim"] | {"kind": "global identifiability", "local": "unknown", "symmetries": []}
    evidence = certificate["evidence"] | {"steps": [], "symmetries": [], "twins": []}
    with pytest.raises(gs.InvalidCertificate, match="unknown function"):
        gs.check(certificate | {"format": "gbn_sym.certificate/2", "claim": claim, "evidence": evidence})


def test_an_undecided_claim_is_not_printed_as_proved():
    proof = gs.prove_identifiability(weight(gs.Function(np.tanh, P("a", value=1.0))))
    assert proof.verdict == "unknown" and "Proved" not in proof.summary()
    assert str(gs.check(proof)).startswith("the evidence does not decide whether the parameters are identifiable")
