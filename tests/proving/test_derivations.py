"""Every theorem is derived twice: by the prover with the recursion, and by the checker with its own code."""

import sys
from fractions import Fraction

import pytest
import sympy
import zoo
from sympy.polys.rings import PolyElement

import gbn_sym as gs
from gbn_sym._checker import identifiability, independence, model, poly, system
from gbn_sym._core import recursion as _recursion
from gbn_sym._symbolic.proof import certify, scalar_model
from gbn_sym._symbolic.rings import sympy_ring

YES, NO = "locally identifiable", "not identifiable"


def backends_of(call):
    """The backends on which the recursion ran, each with the types of the values that it gave."""
    seen = set()

    def watch(frame, event, result):
        if event == "return" and frame.f_code.co_filename == _recursion.__file__ and "self" in frame.f_locals:
            values = result.values() if type(result) is dict else [result]  # a polynomial is a kind of dict
            seen.update((type(getattr(frame.f_locals["self"], "backend", None)), type(x)) for x in values)

    sys.setprofile(watch)
    try:
        call()
    finally:
        sys.setprofile(None)
    return seen


@pytest.mark.parametrize(
    ("prove", "has_identities"),
    [
        (lambda: gs.prove_identifiability(zoo.scale_gauge()), True),
        (lambda: gs.prove_identifiability(zoo.state_space(10, 2, 2)), True),
        (lambda: gs.prove_independence(zoo.cancellation(), "x", "y"), True),
        (lambda: gs.prove_identifiability(gs.models.chain()), False),
        (lambda: gs.prove_identifiability(gs.models.skip()), False),
    ],
)
def test_proofs_run_the_recursion_modulo_a_prime_and_in_sympy(prove, has_identities):
    seen = backends_of(prove)
    assert any(issubclass(backend, gs.backends.PrimeField) for backend, _ in seen)
    assert any(issubclass(value, PolyElement) for _, value in seen) == has_identities


def test_the_identity_of_a_cancellation_reads_as_the_paths_do():
    a, b, s = sympy.symbols("a b x~~x")
    (identity,) = gs.prove_independence(zoo.cancellation(), "x", "y").identities
    assert identity.lhs != identity.rhs and identity.lhs.expand() == identity.rhs.expand() == a * b * s


def test_the_identities_of_a_gauge_are_the_derivatives_of_k():
    a, b, s = sympy.symbols("a b s")
    proof = gs.prove_identifiability(zoo.scale_gauge())
    (gauge,), terms = proof.gauges, sympy.Add.make_args
    found = [[t.expand() for t in terms(e.lhs)] + [-t.expand() for t in terms(e.rhs)] for e in proof.identities]
    for K in (a**2 * s, a * b * s, b**2 * s):
        wanted = [K.diff(x) * gauge[x.name] for x in (a, b, s) if K.has(x)]
        assert sorted(wanted, key=str) in [sorted(terms, key=str) for terms in found]


@pytest.mark.parametrize(
    "prove",
    [
        lambda: gs.prove_identifiability(zoo.state_space(10, 2, 1)),
        lambda: gs.prove_identifiability(gs.parse_model("f =~ NA*a + b + c + d + e + g\nf ~ 1")),
        lambda: gs.prove_independence(zoo.phases(), "x", "y"),
        lambda: gs.prove_independence(zoo.SURDS, "x", "y"),
        lambda: gs.prove_independence(zoo.SINGULAR, "a", "b", "x[0]"),
        lambda: gs.prove_rank(zoo.relay(), "x", "y"),
    ],
)
def test_identities_are_sums_that_cancel(prove):
    identities = prove().identities
    assert identities and all(isinstance(identity, sympy.Eq) and identity.lhs != 0 for identity in identities)
    assert {sympy.trigsimp((identity.lhs - identity.rhs).expand()) for identity in identities} == {0}


def test_a_minor_needs_no_identity():
    assert gs.prove_independence(zoo.dag("a -> b -> c"), "a", "c").identities == []
    assert gs.prove_identifiability(gs.models.chain()).identities == []
    assert gs.prove_independence(zoo.CURVED, "x", "y").identities == []


def doubled_path():
    net, a, b = gs.Network(), gs.Param("a"), gs.Param("b")
    for node in [("x",), ("m", 1, {"x": a}), ("y", 1, {"m": b, "x": a * b})]:
        net.add_node(*node)
    return net


QUESTIONS = [
    (lambda: gs.prove_independence(zoo.cancellation(), "x", "y"), "independent"),
    (lambda: gs.prove_independence(doubled_path(), "x", "y"), "dependent"),
    (lambda: gs.prove_independence(zoo.conjugates(False), "x", "y"), "dependent"),
    (lambda: gs.prove_independence(zoo.dag("a <-> b"), "a", "b"), "dependent"),
    (lambda: gs.prove_identifiability(zoo.dag("x -> y x <-> y")), NO),
    (lambda: gs.prove_identifiability(zoo.state_space(6, 2, 2)), NO),
    (lambda: gs.prove_identifiability(gs.models.chain(3)), YES),
    (lambda: gs.prove_effect(zoo.dag("x -> m -> y x <-> m"), "x", "y"), NO),
    (lambda: gs.prove_identifiability(zoo.scale_gauge(1), function="a*b"), NO),
]


def wrap(owner, name, change):
    def plant(patch):
        original = getattr(owner, name)
        patch.setattr(owner, name, lambda *args, **options: change(original, *args, **options))

    return plant


def without_correlations(original, self, structure, *_):
    original(self, type(structure)(structure.nodes, {}, structure.complex))


FAULTS = {
    "the recursion drops a parent": wrap(
        _recursion.Recursion,
        "parent_sum",
        lambda f, self, j, x: f(self, j, {i: x[i] for i in x if i != min(self.edges[j], default=0)}),
    ),
    "the prover loses signs": wrap(
        scalar_model._Evaluator, "constant", lambda f, self, c: f(self, type(c)(abs(c.data)))
    ),
    "the prover loses conjugates": wrap(scalar_model._Evaluator, "conj", lambda f, self, a: a),
    "the prover loses correlations": wrap(scalar_model.ScalarModel, "__init__", without_correlations),
    "SymPy's ring misreads": wrap(sympy_ring.SympyRing, "scalar", lambda f, self, x: f(self, x + Fraction(x < 0))),
    "the written model loses correlations": wrap(
        certify, "certificate_model", lambda f, s, **o: f(s, **o) | {"correlations": []}
    ),
    "the checker loses signs": wrap(model, "rational", lambda f, text: abs(f(text))),
    "the checker loses correlations": wrap(model.Model, "_read_graph", lambda f, self, nodes, _: f(self, nodes, [])),
    "the checker multiplies wrongly": wrap(poly.Poly, "__mul__", lambda f, a, b: f(a, b) + f(a, b)),
    "the checker follows no path": wrap(system.Solver, "forward", lambda f, self, source, cut=(): dict(source)),
    "the checker sees no function move": wrap(identifiability, "along", lambda f, *args: poly.ZERO),
    "the checker always finds rank 0": wrap(independence, "_ranks", lambda f, *args: (0, 0, "all parameters")),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_on_either_side_ends_in_unknown(fault, monkeypatch):
    assert [prove().verdict for prove, _ in QUESTIONS] == [truth for _, truth in QUESTIONS]
    FAULTS[fault](monkeypatch)
    verdicts = [prove().verdict for prove, _ in QUESTIONS]
    assert all(verdict in (truth, "unknown") for verdict, (_, truth) in zip(verdicts, QUESTIONS))
    assert "unknown" in verdicts
