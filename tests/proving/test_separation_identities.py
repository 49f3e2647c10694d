"""The identities of a separation, against K = (I - A)^-1 Σ (I - A)^-H and its regressions, computed in SymPy."""

import itertools
import pickle
import random
import subprocess
import sys
import time

import pytest
import sympy
import zoo
from sympy import Matrix, Symbol, diag

import gbn_sym as gs
from gbn_sym._symbolic.rings.sympy_ring import SympyRing

P, C = gs.Param, gs.Covariance
a, b, c, k, r, s, u, v, w = sympy.symbols("a b c k r s u v w")


def covariance(size, edges, noise):
    """`edges` maps the row and the column at which a block of A begins to that block."""
    A = sympy.zeros(size)
    for (i, j), block in edges.items():
        A[i, j] = block
    T = sum((A**n for n in range(size)), sympy.zeros(size))
    return (T * noise * T.H.replace(sympy.conjugate, lambda x: x)).expand()  # every symbol is real


def free(name, rows, columns):
    return Matrix(rows, columns, lambda i, j: Symbol(f"{name}[{i},{j}]"))


def symmetric(name, size):
    return Matrix(size, size, lambda i, j: Symbol(f"{name}[{min(i, j)},{max(i, j)}]"))


def assert_regressions(proof, K, pairs, regressors, d=1):
    """The identities are d K_ti = Σ d β_c K_ci for these pairs (t, i), term by term, where β = K_tC K_CC^-1."""
    symbols, rng = sorted(K.free_symbols, key=str), random.Random(0)
    point = {x: sympy.Rational(rng.randrange(1, 10**6), 10**6 + 3) for x in symbols}
    at, identities = K.xreplace(point), proof.identities
    assert len(identities) == len(pairs)
    for identity, (t, i) in zip(identities, pairs):
        assert sympy.cancel(identity.lhs - d * K[t, i]) == 0
        assert sympy.cancel(identity.lhs - identity.rhs) == 0
        beta = at[[t], regressors] * at[regressors, regressors].inv()
        wanted = [sympy.sympify(d).xreplace(point) * x * at[j, i] for x, j in zip(beta, regressors)]
        terms = identity.rhs.args if sum(x != 0 for x in wanted) > 1 else [identity.rhs]
        assert sorted(filter(None, (x.xreplace(point).doit() for x in terms))) == sorted(filter(None, wanted))


def chain(dim=1, complex=False):
    shape = () if dim == 1 else (dim, dim)
    A, B = (P(name, shape, complex=complex) for name in "ab")
    S, V, W = (C(name) if dim == 1 else C(name, dim) for name in "svw")
    return zoo.network(("x", dim, None, S), ("m", dim, {"x": A}, V), ("y", dim, {"m": B}, W), complex=complex)


@pytest.mark.parametrize("prove", [gs.prove_independence, gs.prove_rank])
@pytest.mark.parametrize("sides", ["xy", "yx"])
def test_a_scalar_chain(prove, sides):
    proof = prove(chain(), *sides, "m")
    assert (proof.argument, proof.rank) == ("graph separation", 0)
    assert_regressions(proof, covariance(3, {(1, 0): a, (2, 1): b}, diag(s, v, w)), [(2, 0), (2, 1)], [1])


def test_vector_nodes():
    edges = {(2, 0): free("a", 2, 2), (4, 2): free("b", 2, 2)}
    K = covariance(6, edges, diag(*(symmetric(name, 2) for name in "svw")))
    pairs = [(4, 0), (5, 0), (4, 1), (5, 1), (4, 2), (4, 3), (5, 2), (5, 3)]
    assert_regressions(gs.prove_independence(chain(2), "x", "y", "m"), K, pairs, [2, 3])


def test_a_complex_network():
    A, B = (Symbol(f"re({name})") + sympy.I * Symbol(f"im({name})") for name in "ab")
    K = covariance(3, {(1, 0): A, (2, 1): B}, diag(s, v, w))
    real, imag = K.subs(sympy.I, 0), K.applyfunc(lambda x: x.coeff(sympy.I))
    parts = Matrix([[real, -imag], [imag, real]]) / 2  # the real parts of x, m and y, and then their imaginary parts
    pairs = [(2, 0), (5, 0), (2, 3), (5, 3), (2, 1), (2, 4), (5, 1), (5, 4)]
    assert_regressions(gs.prove_independence(chain(complex=True), "x", "y", "m"), parts, pairs, [1, 4])


def test_coefficients_that_are_no_causal_effects_have_a_denominator():
    """Both sides have a given child, so neither regression can be read off the edges."""
    net = zoo.network(
        ("m", 1, None, C("s")),
        ("x", 1, {"m": P("a")}, C("v")),
        ("y", 1, {"m": P("b")}, C("w")),
        ("p", 1, {"x": P("c")}, C("u")),
        ("q", 1, {"y": P("k")}, C("r")),
    )
    K = covariance(5, {(1, 0): a, (2, 0): b, (3, 1): c, (4, 2): k}, diag(s, v, w, u, r))
    proof = gs.prove_independence(net, "x", "y", ["m", "p", "q"])
    assert_regressions(proof, K, [(1, 2), (1, 0), (1, 3), (1, 4)], [0, 3, 4], d=c**2 * v + u)


def test_a_singular_conditioning_set():
    """The given nodes are two noiseless copies of the common cause, so one of them is enough as a regressor."""
    copies = ("p", 1, {"h": P("k")}, 0), ("q", 1, {"h": 2}, 0)
    net = zoo.network(("h", 1, None, C("s")), *copies, ("x", 1, {"h": P("a")}, C("v")), ("y", 1, {"h": P("b")}, C("w")))
    K = covariance(5, {(1, 0): k, (2, 0): 2, (3, 0): a, (4, 0): b}, diag(s, 0, 0, v, w))
    assert K[1:3, 1:3].det() == 0
    proof = gs.prove_independence(net, "x", "y", ["p", "q"])
    assert proof.argument == "trek separation"
    assert_regressions(proof, K, [(3, 4), (3, 1), (3, 2)], [1], d=k)


def test_a_rank_above_zero():
    net = zoo.network(("f", 1, None, C("s")), *((f"y{x}", 1, {"f": P(x)}, 1) for x in "abck"))
    K = covariance(5, {(1, 0): a, (2, 0): b, (3, 0): c, (4, 0): k}, diag(s, 1, 1, 1, 1))
    proof = gs.prove_rank(net, ["ya", "yb"], ["yc", "yk"])
    assert (proof.argument, proof.rank) == ("trek separation", 1)
    sides = [(each.lhs.expand(), each.rhs.expand()) for each in proof.identities]
    assert sides == [(a * K[2, i], b * K[1, i]) for i in (3, 4)]


def test_a_stationary_series():
    phi, variance = sympy.symbols("ar1 sigma2")
    K = Matrix(4, 4, lambda i, j: variance * phi ** abs(i - j) / (1 - phi**2))
    proof = gs.prove_independence(gs.models.arma(1), "y1", "y4", "y2", steps=4)
    assert_regressions(proof, K, [(3, 0), (3, 1)], [1])


def test_a_series_with_a_diffuse_start():
    phi, variance, wide = Symbol("ar1"), Symbol("sigma2"), Symbol("diffuse()")
    K = covariance(3, {(1, 0): phi, (2, 1): phi}, diag(wide + variance, variance, variance))
    proof = gs.prove_independence(gs.models.arma(1, initial="diffuse"), "y1", "y3", "y2", steps=3)
    assert_regressions(proof, K, [(2, 0), (2, 1)], [1])


@pytest.mark.parametrize(
    ("net", "question", "count"),
    [
        (zoo.dag("a -> c <- b"), ("a", "b"), 1),
        (zoo.dag("a -> b -> c"), (["a", "b"], "c", "b"), 3),
        (zoo.dag("a <-> p <- m -> q <-> b"), ("a", "b", ["m", "p", "q"]), 4),
        (zoo.ZEROS, ("x[1]", "y[0]"), 1),
        (zoo.SINGULAR, ("a", "b", "x"), 3),
        (zoo.CURVED, ("x", "y", "m"), 2),
        (zoo.network(("x",), ("m", 1, {"x": 1 / P("a")}), ("y", 1, {"m": sympy.sqrt(2)})), ("x", "y", "m"), 2),
        (zoo.network(("x",), ("m", 1, ["x"]), ("y", 1, {"m": gs.phase(P("t"))}), complex=True), ("x", "y", "m"), 8),
        (chain(6), ("x", "y", "m"), 72),
    ],
)
def test_every_kind_of_separation_has_identities_that_hold(net, question, count):
    proof = gs.prove_independence(net, *question)
    assert proof.argument.endswith("separation") and len(proof.identities) == count
    for each in proof.identities[:8]:
        assert sympy.trigsimp(sympy.cancel(each.lhs - each.rhs)) == 0


@pytest.mark.parametrize("seed", range(6))
def test_the_separations_of_random_graphs(seed):
    rng, names = random.Random(seed), "abcde"
    edges = [f"{x} {rng.choice(['->', '->', '<->'])} {y}" for x, y in itertools.combinations(names, 2)]
    net = zoo.dag(" ".join([*names, *rng.sample(edges, 5)]))
    statements = list(gs.implied_independences(net))
    assert statements
    for x, y, given in statements:
        identities = gs.prove_independence(net, x, y, list(given)).identities
        assert [(each.lhs - each.rhs).expand() for each in identities] == [0] * (1 + len(given))


def test_an_identity_that_sympy_does_not_confirm_is_never_shown(monkeypatch):
    proof = gs.prove_independence(chain(), "x", "y", "m")
    monkeypatch.setattr(SympyRing, "matmul", lambda ring, x, y: x * y * 2)
    with pytest.raises(gs.ModelError, match="does not hold in SymPy"):
        _ = proof.identities


def test_the_identities_keep_to_the_time_limit_of_the_proof():
    net = zoo.network(("x0", 4), *((f"x{n}", 4, [f"x{n - 1}"]) for n in range(1, 12)))
    proof = pickle.loads(pickle.dumps(gs.prove_independence(net, "x0", "x11", "x6", timeout=2)))
    start = time.monotonic()
    with pytest.raises(gs.LimitError, match=r"identities of this separation cannot be computed with timeout=2"):
        _ = proof.identities
    assert time.monotonic() - start < 15
    assert proof.verdict == "independent" and gs.check(proof)["verdict"] == "independent"


def test_sympy_is_loaded_only_on_request():
    script = """
import sys
import gbn_sym as gs
proof = gs.prove_independence(gs.parse_model("dag { a -> b -> c }"), "a", "c", "b")
assert str(proof) and "sympy" not in sys.modules
assert proof.identities and "sympy" in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=zoo.ROOT)


@pytest.mark.parametrize("timeout", [True, -1, float("nan"), "1"])
def test_a_timeout_must_be_a_number_of_seconds(timeout):
    with pytest.raises(gs.ModelError, match="timeout must be a number of seconds"):
        gs.prove_independence(chain(), "x", "y", timeout=timeout)
