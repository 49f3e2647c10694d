"""The entries of a network and their Jacobian, against autograd on the expressions themselves."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import jacobian

import gbn_sym as gs
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.expr import as_expr, elementwise
from gbn_sym._core.expressions.named_functions import named_call
from gbn_sym._numeric.parametrisation.covariance import dense
from gbn_sym._numeric.parametrisation.entry_map import EntryMap
from gbn_sym._numeric.parametrisation.values import NUMERIC


def entry_map_of(edges, is_complex=False):
    net = gs.Network(complex=is_complex)
    for k, edge in enumerate(edges):
        net.add_node(f"x{k}", edge.columns, noise=1)
        net.add_node(f"y{k}", edge.rows, parents={f"x{k}": edge}, noise=1)
    return EntryMap(net._structure.real, net._structure.coordinates)


def assert_agrees_with_autograd(entry_map, theta):
    def entries(theta):
        values, memo = entry_map.coordinates.matrices(theta), {}
        return anp.concatenate([anp.real(evaluate(e, NUMERIC, values, memo)).ravel() for e in entry_map.nonlinear])

    sources = np.concatenate([entry_map.table.sources(expr).ravel() for expr in entry_map.nonlinear])
    v, slopes = entry_map(theta)
    np.testing.assert_array_equal(entry_map.values(theta), v)
    np.testing.assert_allclose(v[sources], entries(theta), rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(dense(slopes)[sources], jacobian(entries)(theta), rtol=1e-10, atol=1e-12)


def random_edges(rng, is_complex):
    """2 x 2 expressions that share their parts, from every kind of parameter and operation."""
    a, b, angle = gs.Param("a"), gs.Param("b"), gs.Param("angle")
    real = gs.Param("R", (2, 2))
    cos, sin = named_call("cos", [angle]), named_call("sin", [angle])
    pool = [
        gs.Param("A", (2, 2), complex=is_complex),
        gs.Covariance("C", 2, complex=is_complex),
        gs.Covariance("D", 2, diagonal=True),
        as_expr([[a * b, 0], [1 - a, b]]),
        a * as_expr([[cos, sin], [-sin, cos]]),
        as_expr(rng.normal(size=(2, 2)) + 1j * is_complex) * (gs.phase(angle + b) if is_complex else 1),
        *(elementwise(name, real * real + np.ones((2, 2))) for name in ("exp", "log", "sqrt", "reciprocal")),
    ]
    operations = [
        lambda x, y: x + y,
        lambda x, y: x - y.T,
        lambda x, y: x * y,
        lambda x, y: x @ y.H / 2,
        lambda x, y: x[0, 1] * y,
        lambda x, y: as_expr([[x[:, :1], y[:, 1:]]]),
        lambda x, y: x / (2 + y[0, 0] * y[0, 0].conj()),
    ]
    for _ in range(12):
        i, j = rng.integers(len(pool), size=2)
        pool.append(operations[rng.integers(len(operations))](pool[i], pool[j]))
    return [pool[4], *pool[-4:]]


@pytest.mark.parametrize("seed", range(24))
def test_random_expressions(seed):
    rng = np.random.default_rng(seed)
    entry_map = entry_map_of(random_edges(rng, is_complex=seed % 3 == 0), is_complex=seed % 3 == 0)
    theta = rng.uniform(-1, 1, entry_map.coordinates.size)
    assert_agrees_with_autograd(entry_map, theta * (rng.random(len(theta)) > 0.2))


def test_small_expressions_are_written_out_and_others_are_not():
    a, b, large = gs.Param("a"), gs.Param("b"), gs.Param("L", (12, 12))
    small = [a * b, a**b * named_call("plogis", [a * b]), named_call("tanh", [b]), (a + b) ** 40]
    others = [large @ large, gs.Function(anp.tanh, a) * b]
    entry_map = entry_map_of(small + others)
    assert [expr.key for expr in entry_map.unexpanded] == [expr.key for expr in others]
    assert_agrees_with_autograd(entry_map, np.random.default_rng(0).uniform(0.2, 0.6, entry_map.coordinates.size))


def test_repeated_products_do_not_grow_exponentially():
    product = step = gs.Param("T", (3, 3))
    for _ in range(30):
        product = product @ step
    assert_agrees_with_autograd(entry_map_of([product]), np.random.default_rng(0).uniform(0.2, 0.5, 9))


def test_a_power_of_a_small_difference_keeps_its_digits():
    entry_map = entry_map_of([(gs.Param("a") - 1e6) ** 4])
    v, slopes = entry_map(np.array([1e6 + 0.5]))
    assert (v[-1], slopes[-1, 0]) == pytest.approx((0.5**4, 4 * 0.5**3), rel=1e-9)


def test_an_undefined_entry_spoils_no_other():
    a, b = gs.Param("a"), gs.Param("b")
    v, slopes = entry_map_of([elementwise("sqrt", a), b * b])(np.array([-1.0, 3.0]))
    assert np.isnan(v[-2]) and v[-1] == 9 and slopes[-1].tolist() == [0, 6]
