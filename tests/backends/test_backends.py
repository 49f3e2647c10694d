"""The exact, modular and symbolic backends."""

from fractions import Fraction

import sympy
import zoo
from hypothesis import given
from numpy.testing import assert_allclose

import gbn_sym as gs
from gbn_sym import testing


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


def test_symbolic_queries():
    a, s = sympy.symbols("a s")
    law = zoo.link(gs.Param("a"), gs.Covariance("s")).symbolic()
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


def test_values_may_be_symbols():
    t = sympy.Symbol("t", real=True)
    law = gs.parse_model("y ~ b*x").symbolic({"b": t, "x~~x": sympy.Rational(1, 3), "y~~y": 1})
    assert sympy.expand(law.cov("y")[0, 0]) == t**2 / 3 + 1
