import math
import pickle
from fractions import Fraction

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
import sympy
import zoo
from autograd import grad, hessian
from autograd.test_util import check_grads
from hypothesis import assume, given
from numpy.testing import assert_allclose
from oracles import differences, gaussian_loglik

import gbn_sym as gs
from gbn_sym import testing
from gbn_sym._backends import linalg
from gbn_sym._chart import sweeps
from gbn_sym._chart.layout import layout_of


def link(gain, noise, prior=1.0):
    net = gs.Network()
    net.add_node("x", noise=prior)
    net.add_node("y", parents={"x": gain}, noise=noise)
    return net


@given(testing.cases(max_nodes=4))
def test_symbolic_k_at_a_point_equals_the_exact_modular_and_float_k(case):
    net, params, _ = case
    coordinates = net._structure.coordinates
    theta = coordinates.pack(net.at(params)._values)
    point = {sympy.Symbol(label): sympy.Rational(x) for label, x in zip(coordinates.labels, theta)}
    exact, field = net.at(params, backend=gs.backends.Rationals()).cov(), gs.backends.PrimeField()
    assert net.symbolic().cov().xreplace(point) == sympy.Matrix(exact)
    assert net.at(params, backend=field).cov().tolist() == [list(map(field.scalar, row)) for row in exact]
    assert_allclose(exact.astype(float), testing.closed_form(net, params)[1], atol=1e-10)


@given(testing.cases(complex=None, singular=False, max_nodes=4))
def test_gradients_equal_finite_differences(case):
    net, params, (a, b, known) = case
    coordinates = net._structure.coordinates
    assume(coordinates.size)
    data = net.at(params).sample(3, seed=0)

    def queries(theta, backend=None):
        law = net.at(coordinates.matrices(theta), backend=backend)
        mean = law.mean(a, {name: data[name][0] for name in b})
        total = law.mutual_information(a, b, known) + law.entropy(a, known) + anp.sum(anp.real(law.cov(a, b)))
        return (
            total + anp.sum(anp.real(mean) + anp.imag(mean + 0j)) + anp.sum(anp.real(law.effect(b, a))) + anp.sum(theta)
        )

    theta = coordinates.pack(net.at(params)._values)
    for function in (queries, lambda x: net.at(coordinates.matrices(x)).loglik(data) + anp.sum(x)):
        assert_allclose(grad(function)(theta), differences(function, theta), atol=2e-5, rtol=1e-5)
    assert_allclose(grad(queries)(theta), grad(queries)(theta, gs.backends.Numeric()), atol=1e-7)


@pytest.mark.parametrize("unit", [0, 1j])
def test_primitives_to_second_order_in_both_modes(unit):
    rng, layout = np.random.default_rng(0), layout_of(gs.models.skip(3)._structure)

    def draw(*shape):
        return rng.standard_normal(shape) + unit * rng.standard_normal(shape)

    def gram(m):
        return anp.dot(m, anp.conj(m.T)) + np.eye(3)

    pattern = sweeps.Pattern(layout.edges.rows, layout.edges.columns, layout.size)
    edges = draw(len(pattern.rows)), draw(layout.size, 2)
    for function, args in [
        (lambda m: linalg.logdet(gram(m)), (draw(3, 3),)),
        (lambda m, b: linalg.solve(gram(m), b), (draw(3, 3), draw(3, 2))),
        (lambda a, b: sweeps.substitute(a, b, layout, False), edges),
        (lambda a, b: sweeps.substitute(a, b, layout, True), edges),
        (lambda a, b: sweeps.multiply(a, b, pattern), edges),
    ]:
        np.random.seed(0)
        check_grads(lambda both, f=function: f(*both), modes=["fwd", "rev"], order=2)(args)


def test_hessian_of_the_likelihood_and_gradient_of_a_dict():
    net = gs.models.chain(3)
    data, T = net.at().sample(20, seed=0), net.params["T"].value
    slope = grad(lambda t: net.at({"T": t}).loglik(data))
    assert_allclose(hessian(lambda t: net.at({"T": t}).loglik(data))(T), differences(slope, T), rtol=1e-6, atol=1e-6)
    assert_allclose(grad(lambda p: net.at(p).loglik(data))({"T": T})["T"], slope(T))


def test_blocks_come_in_the_order_asked_for():
    law = gs.models.chain().at()
    whole = law.cov(["x1", "y2"])
    assert_allclose(law.cov(["y2[1]", ("x1", 0)]), whole[np.ix_([3, 0], [3, 0])])
    with pytest.raises(gs.ModelError, match="no coordinate 2"):
        law.cov("x1[2]")


def test_a_scalar_channel_by_hand():
    law = link(2, 1).at()
    assert law.mutual_information("x", "y") == pytest.approx(math.log(5) / 2)
    assert law.entropy("y", given="x") == pytest.approx(math.log(2 * math.pi * math.e) / 2)
    assert_allclose(law.mean("x", {"y": 5}), [2])
    assert_allclose(law.independence("x", "y").canonical_correlations, [2 / math.sqrt(5)])


@pytest.mark.parametrize("gain", [1e-3, 1e-7, 1e-12])
def test_tiny_information_keeps_its_digits(gain):
    assert link(gain, 1).at().mutual_information("x", "y") == pytest.approx(math.log1p(gain**2) / 2, rel=1e-9, abs=0)


def test_a_diffuse_prior_does_not_cancel_the_posterior():
    net = link(1, 1e-4, prior=1e14)
    net.add_node("z", parents={"x": 1}, noise=1e-4)
    law = net.at()
    assert law.cov("x", ["y", "z"]).item() == pytest.approx(5e-5, rel=1e-6)
    assert law.mean("x", {"y": 1, "z": 1.01}).item() == pytest.approx(1.005, rel=1e-6)
    assert law.mutual_information("x", "y") == pytest.approx(math.log(1e18) / 2, rel=1e-7)
    assert law.mutual_information("x", "z", "y") == pytest.approx(math.log(2) / 2, rel=1e-6)


def test_noiseless_nodes():
    net = link(0.3, 0)
    net.add_node("z", parents={"y": 1}, noise=1)
    law = net.at()
    assert law.mutual_information("x", "y") == net.symbolic().mutual_information("x", "y") == math.inf
    assert law.mutual_information("y", "z", given="x") == 0
    assert_allclose(law.cov("z", ["x", "y"]), [[1]])
    assert_allclose(law.mean("z", {"x": 1, "y": 0.3}), [0.3])
    draws = law.sample(5, seed=0)
    assert_allclose(draws["y"], 0.3 * draws["x"])
    for query in (law.entropy, lambda: law.loglik(draws), lambda: gs.fisher(net), lambda: gs.fit(net, draws)):
        with pytest.raises(gs.SingularError, match=r"y is fixed exactly by x.*noiseless: y"):
            query()
    with pytest.raises(gs.SingularError, match="impossible: y"):
        law.mean("z", {"x": 1, "y": 1})


def test_a_low_rank_edge_gives_partial_independence():
    net = gs.Network()
    net.add_node("x", 3, noise=1)
    net.add_node("y", 3, {"x": np.outer([1, 2, 3], [1, 0, 1])}, noise=1)
    test = net.at().independence("x", "y")
    assert (test.independent, test.rank) == (False, 1)
    assert test.canonical_correlations[0] == pytest.approx(math.sqrt(28 / 29))


@given(testing.cases(complex=None, max_nodes=4))
def test_samples_have_the_law(case):
    mean, K = testing.closed_form(case.net, case.params)
    rows = np.hstack(list(case.net.at(case.params).sample(20_000, seed=1).values())) - mean
    bound = 0.05 * np.sqrt(np.outer(*[K.diagonal().real] * 2).clip(0)) + 1e-9
    assert (abs(rows.T @ rows.conj() / len(rows) - K) <= bound).all()
    assert (abs(rows.T @ rows / len(rows) - K * (not case.net.complex)) <= 1.5 * bound).all()  # circularity


def test_prediction_and_likelihood_row_by_row():
    net = gs.models.skip(4)
    law, K = net.at(), testing.closed_form(net)[1]
    data = {name: rows.copy() for name, rows in law.sample(6, seed=0).items() if name in net.observed}
    data["y2"][1, 0] = data["y3"][2] = np.nan
    for rows in data.values():
        rows[5] = np.nan
    seen = np.flatnonzero(np.repeat([name in net.observed for name in net.nodes], 2))
    table, many = np.hstack(list(data.values())), law.predict(data)
    each = law.loglik(data, per_row=True)
    assert_allclose(each, gaussian_loglik(table, np.zeros(8), K[np.ix_(seen, seen)]))
    assert law.loglik(data) == pytest.approx(each.sum())
    for i, row in enumerate(table):
        known, one = seen[~np.isnan(row)], law.predict({name: rows[i] for name, rows in data.items()})
        gain = K[:, known] @ np.linalg.inv(K[np.ix_(known, known)])
        for found, k in ((many, i), (one, 0)):
            assert_allclose(np.hstack(list(found.mean.values()))[k], gain @ row[~np.isnan(row)], atol=1e-12)
            assert_allclose(np.hstack(list(found.variance.values()))[k], (K - gain @ K[known]).diagonal(), atol=1e-12)
    frame = pd.DataFrame(table, columns=[f"{name}[{k}]" for name in data for k in (0, 1)])
    assert law.loglik(frame.iloc[1]) == pytest.approx(each[1])


def test_symbolic_queries():
    a, s = sympy.symbols("a s")
    law = link(gs.Param("a"), gs.Covariance("s")).symbolic()
    assert law.cov("x", "y")[0] == s / (a**2 + s)
    assert sympy.simplify(law.mean("x", {"y": 2})[0] - 2 * a / (a**2 + s)) == 0
    assert law.mutual_information("x", "y").subs({a: 1, s: 1}) == sympy.log(2) / 2
    assert zoo.cancellation().symbolic().cov(["x", "y"])[0, 1] == 0
    assert gs.models.chain(3).symbolic().mutual_information("x1", "x3", "x2") == 0


def test_symbolic_phases_cancel():
    net = gs.Network(complex=True)
    net.add_node("x", noise=1)
    net.add_node("y", parents={"x": gs.phase(gs.Param("t"))}, noise=1)
    assert net.symbolic().cov("x", "y")[0] == Fraction(1, 2)


@pytest.mark.parametrize("is_complex", [False, True])
def test_matrix_formulas_hold_in_other_dimensions(is_complex):
    def build(d, m):
        net = gs.Network(complex=is_complex)
        A = gs.Param("A", (d, d), complex=is_complex)
        net.add_node("x", d, noise=gs.Covariance("P", d))
        net.add_node("z", d, {"x": A @ A.H + A}, noise=0.5)
        net.add_node("y", m, {"z": gs.Param("C", (m, d)), "x": gs.Param("B", (m, d))}, gs.Covariance("R", m))
        return net

    rng, formulas = np.random.default_rng(0), build(2, 2).formulas()
    values = {"A": rng.random((3, 3)) * (1 + 1j if is_complex else 1), "P": np.diag([1.0, 2, 3]), "R": np.eye(4) + 0.1}
    values |= {"C": rng.random((4, 3)), "B": rng.random((4, 3))}

    def value(x):
        if isinstance(x, sympy.MatrixSymbol):
            return values[x.name]
        if isinstance(x, sympy.Identity):
            return np.eye({"d_x": 3, "d_y": 4}[x.rows.name])
        if x.is_Number:
            return float(x)
        if isinstance(x, sympy.BlockMatrix):
            return np.block([[value(cell) for cell in row] for row in x.blocks.tolist()])
        first, *rest = map(value, x.args)
        if x.is_Add or isinstance(x, sympy.MatAdd):
            return sum(rest, first)
        for factor in rest if x.is_Mul or isinstance(x, sympy.MatMul) else ():
            first = np.dot(first, factor)
        rules = {
            "Transpose": np.transpose,
            "Adjoint": lambda m: m.conj().T,
            "Determinant": np.linalg.det,
            "log": np.log,
        }
        if isinstance(x, sympy.MatPow):
            return np.linalg.matrix_power(first, int(rest[0]))
        return rules.get(type(x).__name__, lambda m: m)(first)

    law = build(3, 4).at(values)
    assert_allclose(value(formulas.cov("x", ["y", "z"])), law.cov("x", ["y", "z"]), atol=1e-9)
    assert_allclose(value(formulas.mutual_information("x", "y")), law.mutual_information("x", "y"))
    assert_allclose(value(formulas.effect("x", "y")), law.effect("x", "y"))
    assert "P" in sympy.latex(formulas.cov("y"))


def test_formulas_read_like_the_textbook():
    formulas = gs.models.chain(2).formulas()
    assert str(formulas.cov("x2")) in ("(1/10)*I + M_1*T*T.T*M_1.T", "M_1*T*T.T*M_1.T + (1/10)*I")
    assert [str(symbol) for symbol in formulas.legend] == ["M_1"]


@pytest.mark.parametrize("backend", [None, gs.backends.Rationals(), gs.backends.PrimeField(), gs.backends.Symbolic()])
def test_a_law_keeps_its_values_and_crosses_processes(backend):
    net, slope = gs.Network(), np.array([[2.0]])
    net.add_node("x", noise=1)
    net.add_node("y", parents={"x": gs.Param("b", (1, 1))}, noise=1)
    law = net.at({"b": slope}, backend=backend)
    slope += 5
    assert law.counterfactual("y", do={"x": 3}, given={"x": 1, "y": 5}).mean[0] == 9
    assert pickle.loads(pickle.dumps(law)).cov("y")[0, 0] == 5


def test_a_masked_entry_is_never_read_as_its_filler():
    net, masked = gs.models.chain(), np.ma.masked_equal([1.2, -999], -999)
    assert_allclose(net.at().predict({"y1": masked}).mean["x1"], [[1, 0]])
    for use in (
        lambda: net.at().mean("x1", given={"y1": masked}),
        lambda: net.at({"T": np.ma.stack([masked, masked])}),
        lambda: net.do({"x1": masked}),
    ):
        with pytest.raises(gs.ModelError, match="NaN"):
            use()
    with pytest.raises(gs.DataError, match="nan"):
        gs.fit(gs.parse_model("y ~ x"), np.ma.masked_equal([[1, 0], [0, 1]], 0), n=10)


def test_values_may_be_symbols():
    t = sympy.Symbol("t", real=True)
    law = gs.parse_model("y ~ b*x").symbolic({"b": t, "x~~x": sympy.Rational(1, 3), "y~~y": 1})
    assert sympy.expand(law.cov("y")[0, 0]) == t**2 / 3 + 1
