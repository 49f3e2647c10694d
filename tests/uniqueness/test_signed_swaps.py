"""Any signed permutation of the hidden coordinates is a symmetry, and open questions are worded truly."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy.linalg import hadamard
from zoo import network

import gbn_sym as gs
from gbn_sym._core.expressions.expr import elementwise

a, b, c, d = map(gs.Param, "abcd")


def factors(rows):
    net, names = gs.Network(), [f"f{k}" for k in range(len(rows[0]))]
    for name in names:
        net.add_node(name, noise=1, hidden=True)
    for k, row in enumerate(rows):
        net.add_node(f"y{k}", parents=dict(zip(names, row)), noise=1)
    return net


def prove(net):
    return gs.prove_identifiability(net, scope="global")


@pytest.mark.parametrize(
    ("rows", "symmetry", "advice"),
    [
        ([[1, 1], [a, b], [c, -c]], {"a": "b", "b": "a", "c": "-c"}, "exchanging a with b and negating c"),
        ([[1, -1], [a, b]], {"a": "-b", "b": "-a"}, "take a > -b"),
        ([[2, -2], [a, b], [c, c]], {"a": "-b", "b": "-a", "c": "-c"}, "the order of f0, f1"),
        ([[1, 1], [c, -c]], {"c": "-c"}, "take c > 0"),
    ],
)
def test_a_swap_with_signs_is_a_symmetry(rows, symmetry, advice):
    proof = prove(net := factors(rows))
    assert proof.verdict == gs.testing.check_global(net, starts=5) == "identifiable up to symmetry"
    assert [{name: str(x) for name, x in each.items()} for each in proof.symmetries] == [symmetry]
    assert advice in proof.advice[0]


@pytest.mark.parametrize("seed", range(12))
def test_every_signed_permutation_is_found(seed):
    """Against all 48 signed permutations of three factors, applied to the matrix of loadings."""
    rng = np.random.default_rng(seed)
    fixed, tied = rng.choice([1, -1], (2, 3))
    net = factors([fixed.tolist(), [a, b, c], [int(x) * d for x in tied]])
    values, expected = np.array([0.3, 0.7, 1.9]), set()
    for order, signs in product(map(list, permutations(range(3))), product([1, -1], repeat=3)):
        ratios = set(tied[order] * signs * tied)
        if (fixed[order] * signs == fixed).all() and len(ratios) == 1:
            expected.add((*(values[order] * signs), 0.5 * ratios.pop()))
    # Two more rows with the same symmetries make the model locally identifiable whatever the signs.
    for k, power in enumerate((2, 3)):
        loadings = {f"f{j}": int(fixed[j]) * (int(fixed[j]) * x) ** power for j, x in enumerate((a, b, c))}
        net.add_node(f"z{k}", parents=loadings, noise=1)
    proof = gs.prove_identifiability(net, scope="global", timeout=20)
    twins = {tuple(twin[name] for name in "abcd") for twin in proof.twins(dict(zip("abcd", [*values, 0.5])))}
    assert twins | {(*values, 0.5)} == expected


def test_signs_that_rule_out_every_swap_do_not_exhaust_the_search():
    """Without their signs, the loadings allow all 8! orders of the factors."""
    net = factors([*hadamard(8).tolist(), [a] * 8])
    assert prove(net).verdict == "globally identifiable"


@pytest.mark.parametrize(("sign", "reason"), [(1, "it changes exp(a)"), (-1, "it makes exp(a) negative")])
def test_a_second_root_under_exp_has_a_true_reason(sign, reason):
    """The other root of u + s / u is s / u."""
    edge = elementwise("exp", a) + sign * elementwise("exp", -a)
    proof = prove(network(("x", 1, None, 1), ("y", 1, {"x": edge}, 1)))
    assert proof.verdict == "locally identifiable"
    assert "second solution" in proof.reason and reason in proof.reason


def test_an_analysis_does_not_call_open_what_its_symmetries_answer(cli, tmp_path):
    """The fourth degree in a has two more roots, which are never real."""
    network(("x", 1, None, 1), ("y", 1, {"x": a**4 + a**2}, 1)).save(tmp_path / "model.json")
    text = cli("analyze", tmp_path / "model.json")[1]
    assert "Symmetry: negating a" in text and "whether a distant solution exists is open" not in text
    assert "Is it identifiable? Locally, yes. Changing signs or swapping gives other solutions" in text
    assert "the symmetries give twins" in text
