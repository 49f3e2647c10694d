"""The lists of constraints, against elimination by SymPy, published counts, and moments in floating point."""

import itertools
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sympy
import zoo

import gbn_sym as gs

ONE_FACTOR = "f =~ a + b + c + d"
GROWTH = "i =~ 1*a + 1*b + 1*c + 1*d; s =~ 0*a + 1*b + 2*c + 3*d; i + s ~ 1; a + b + c + d ~ 0*1"


def complete(net, **options):
    found = gs.implied_constraints(net, **options)
    assert found.complete and not found.reason and gs.check(found.certificate)["missing"] == 0
    assert [each.degree for each in found] == sorted(each.degree for each in found)
    return found


def some_law(net):
    """The law at values that depend only on each parameter's name, so that groups agree on those that they share."""
    values = {}
    for name, param in net.params.items():
        x = np.random.default_rng(list(name.encode())).uniform(0.1, 0.4, param.shape)
        if isinstance(param, gs.Covariance):
            x = np.eye(len(x)) + x @ x.T if param.shape else 1 + x
        values[name] = x * (1 + 0.5j) if net.complex and not isinstance(param, gs.Covariance) else x
    return net.at(values)


def test_four_nodes_have_the_published_ideals():
    if not (path := zoo.DATA / "equivalence" / "classes4.json").exists():
        pytest.skip("the reference data are absent")
    names = {f"Cov(v{a}, v{b})": f"s{min(a, b)}{max(a, b)}" for a, b in itertools.permutations(range(1, 5), 2)}
    names |= {f"Var(v{a})": f"s{a}{a}" for a in range(1, 5)}
    symbols = sympy.symbols(sorted(set(names.values())))
    for case in json.loads(path.read_text())[2::9]:
        found = complete(zoo.class_graph(case))
        ours = [
            each.polynomial.xreplace({sympy.Symbol(a): sympy.Symbol(b) for a, b in names.items()}) for each in found
        ]
        theirs = [text.replace("^", "**") for text in case["constraints"]]
        assert len(ours) == len(theirs)
        assert sympy.groebner(ours, *symbols, order="grevlex") == sympy.groebner(theirs, *symbols, order="grevlex")


@pytest.mark.parametrize("size", [4, 5, 6, 7])
def test_one_factor_has_two_tetrads_for_any_four_indicators(size):
    found = complete(zoo.factor_model(size, 1))
    assert [each.kind for each in found] == ["tetrad"] * 2 * sympy.binomial(size, 4)


def test_two_factors_on_five_indicators_have_the_pentad():
    (pentad,) = complete(gs.parse_model("f =~ NA*a + b + c + d + e; g =~ NA*a + b + c + d + e"))
    expected = 0
    for order in itertools.permutations(range(5)):  # each cycle of five, with the sign of its permutation
        pairs = (sorted("abcde"[k] for k in pair) for pair in zip(order, order[1:] + order[:1]))
        expected += sympy.LeviCivita(*order) * sympy.prod(sympy.Symbol(f"Cov({a}, {b})") for a, b in pairs)
    assert pentad.kind == "pentad" and abs(sympy.cancel(expected / pentad.polynomial)) == 10


@pytest.mark.parametrize(
    ("text", "kinds"),
    [
        ("dag { a -> b -> c -> d; a -> c; b <-> d }", ["verma"]),
        ("dag { a -> b -> c -> d; a -> c; b <- u -> d; u [latent] }", ["verma"]),
        ("dag { a -> b -> d; a -> c -> d }", ["independence"] * 2),
        ("f =~ 1*a + 1*b + 1*c", ["equality"] * 2),
        ("y ~ x", []),
        ("y ~ 1 + x; x ~ 0*1", ["equality"]),
    ],
)
def test_kinds(text, kinds):
    assert [each.kind for each in complete(gs.parse_model(text))] == kinds


def with_inputs(is_complex):
    net = gs.Network(complex=is_complex)
    net.add_input("u", 2)
    net.add_input("v")
    net.add_node("m", parents=["u", "v"])
    net.add_node("y", parents=["m"])
    return net


def test_inputs_are_not_constrained_among_themselves():
    found = complete(with_inputs(False))
    assert {each.rows[0] for each in found if each.kind == "independence"} == {"u[0]", "u[1]", "v"}
    assert all("y" in each.columns for each in found)
    assert complete(with_inputs(True), means=True)


@pytest.mark.parametrize(
    "net",
    [
        gs.parse_model(GROWTH),
        gs.parse_model("f =~ d + k*b + k*c + a; a ~~ 0.123456789*a; b ~~ 0.123456789*b"),
        gs.models.chain(3),
        zoo.complex_relay(2),
        *(zoo.random_scalar_model(seed, 6) for seed in range(6)),
    ],
)
def test_constraints_vanish_on_the_model_and_nowhere_else(net):
    found, law, rng = complete(net), some_law(net), np.random.default_rng(0)
    cov, mean = law.cov(net.observed), law.mean(net.observed)
    assert np.abs(found.evaluate(cov, mean)).max(initial=0) < 1e-9
    if not net.complex:  # any complex covariance matrix meets the constraints of circularity
        root = rng.normal(size=cov.shape)
        assert np.abs(found.evaluate(root @ root.T, rng.normal(size=len(cov)))).min(initial=1) > 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_without_ties_every_minor_is_proved_by_a_cut(seed):
    found = gs.implied_constraints(zoo.random_scalar_model(seed), degree=3)
    assert [bool(cut) for cut in found.certificate["evidence"]["cuts"]] == [bool(each.rows) for each in found]


def test_invariance_adds_constraints_across_groups():
    net = gs.parse_model(ONE_FACTOR)
    degrees_of_freedom = []
    for equal in ([], ["loadings"], ["loadings", "intercepts"]):
        groups = gs.groups(net, ["old", "young"], equal=equal)
        found, laws = complete(groups, means=True), {name: some_law(groups[name]) for name in ("young", "old")}
        covs, means = ({k: getattr(law, x)(net.observed) for k, law in laws.items()} for x in ("cov", "mean"))
        assert np.abs(found.evaluate(covs, means)).max() < 1e-9
        degrees_of_freedom.append(28 - len(found.certificate["evidence"]["minor"]["rows"]))
    assert degrees_of_freedom == [4, 7, 10]


def test_a_stationary_series_has_equal_variances():
    found = complete(gs.models.arima((1, 0, 0)).unroll(3))
    assert "Var(y1) - Var(y2) = 0" in map(str, found)


def test_a_partial_list_counts_what_is_missing():
    found = gs.implied_constraints(gs.parse_model("dag { a -> b -> d; a -> c -> d }"), degree=2)
    assert (len(found), found.complete, found.missing, gs.check(found.certificate)["missing"]) == (1, False, 1, 1)
    assert "partial, with at most 1 missing" in str(found) and "degree 2" in found.reason


def test_without_time_nothing_is_claimed():
    found = gs.implied_constraints(gs.parse_model(ONE_FACTOR), timeout=1e-9)
    assert (len(found), found.complete, found.missing, found.certificate) == (0, False, None, None)


def test_a_large_conditioning_set_comes_from_the_graph():
    causes = [f"x{k}" for k in range(13)]
    net = gs.parse_model(f"a + b ~ {' + '.join(causes)}; a ~~ 0*b")
    (found,) = complete(net)
    assert (found.kind, found.rows, found.columns) == ("independence", ["a", *causes], ["b", *causes])
    assert r"\begin{matrix}" in gs.latex(found) or r"\begin{array}" in gs.latex(found)


def test_each_constraint_has_its_own_certificate():
    net = gs.parse_model("f =~ a + k*b + k*c + d")
    for each in pickle.loads(pickle.dumps(complete(net))):
        assert len(gs.check(each.proof, net)["constraints"]) == 1


def test_the_symbols_are_those_of_global_formulas():
    net = gs.parse_model("dag { z -> x -> m -> b; x <-> m }")
    formula = gs.prove_identifiability(net, scope="global").formulas["m~x"]
    assert formula.free_symbols & complete(net)[0].polynomial.free_symbols == {sympy.Symbol("Cov(z, m)")}


def test_tables_are_read_by_label_and_arrays_by_order():
    found = complete(gs.parse_model("f =~ a + b + c + d + e"), observed=["d", "a", "c", "b"])
    root = np.random.default_rng(1).normal(size=(5, 5))
    table = pd.DataFrame(root @ root.T, index=list("ebadc"), columns=list("ebadc"))
    values = {sympy.Symbol(f"Cov({a}, {b})"): table[a][b] for a in table for b in table}
    expected = [float(each.polynomial.xreplace(values)) for each in found]
    for cov in (table, table.iloc[::-1], table.to_dict(), table.loc[list("dacb"), list("dacb")].to_numpy()):
        assert found.evaluate(cov) == pytest.approx(expected)


def test_bad_input_is_named():
    found = complete(net := gs.parse_model(GROWTH))
    with pytest.raises(gs.DataError, match="mean="):
        found.evaluate(np.eye(4))
    with pytest.raises(gs.DataError, match="shape"):
        found.evaluate(np.eye(3))
    with pytest.raises(gs.DataError, match="no entry for 'd'"):
        found.evaluate(pd.DataFrame(np.eye(3), columns=list("abc")))
    with pytest.raises(gs.ModelError, match="degree"):
        gs.implied_constraints(net, degree=0)


def test_computed_floats_are_warned_of():
    """The rows of this matrix are meant to be proportional, but as decimals they are not."""
    net = gs.Network()
    net.add_node("x", 2, hidden=True, noise=gs.Covariance("S", 2))
    net.add_node("y", 2, parents={"x": np.outer([1 / 3, 1 / 7], [2 / 9, 5 / 11])}, noise=np.eye(2))
    with pytest.warns(gs.RoundingWarning):
        assert "rounding" in gs.implied_constraints(net).reason


def test_listing_does_not_load_sympy():
    code = f"import sys, gbn_sym as gs; print(gs.implied_constraints(gs.parse_model({GROWTH!r})))"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'sympy' not in sys.modules"], check=True, cwd=zoo.ROOT)
