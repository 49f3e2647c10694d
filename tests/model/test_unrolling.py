"""A series unrolled, against `gs.unroll` with a long run-in or a very wide start."""

from fractions import Fraction

import autograd
import numpy as np
import pytest
import sympy

import gbn_sym as gs
from gbn_sym._core.series.unrolling import unrolled

P, C = gs.Param, gs.Covariance


def network_of(series, steps, known=None):
    return gs.Network._from_structure(unrolled(series._recurrence, steps, known))


def tangled(complex=False):
    """Two lags, a vector node, correlated noise, offsets and a lagged edge from an observed node."""
    unit = 1 + 0.5j if complex else 1
    step = gs.Network(complex=complex)
    step.add_node("x", 2, noise=C("Q", 2, value=[[1, 0.3], [0.3, 2]]), hidden=True, offset=[1 * unit, -2])
    step.add_node("y", parents={"x": [[1, 0.5 * unit]]}, noise=C("r", value=0.5), offset=P("c", value=0.7))
    step.add_node("w", noise=1)
    step.correlate("y", "w", 0.25 * unit)
    lags = {("x", "x", 1): unit * P("F", (2, 2), value=[[0.5, 0.1], [-0.2, 0.3]]), ("y", "x", 2): [[0.1], [-0.2]]}
    return step, lags | {("w", "y", 1): P("b", value=0.4)}


def names(nodes, times):
    return [f"{node}{t}" for t in times for node in nodes]


def test_a_dict_start_is_that_of_unroll():
    step, lags = tangled()
    ours, theirs = network_of(gs.Series(step, lags, {"x": 3}), 4), gs.unroll(step, 4, lags, {"x": 3})
    assert ours.nodes == theirs.nodes
    np.testing.assert_allclose(ours.at().cov(), theirs.at().cov(), rtol=1e-13)


@pytest.mark.parametrize("complex", [False, True])
def test_a_stationary_start_is_the_end_of_a_long_run(complex):
    step, lags = tangled(complex)
    ours, long = network_of(gs.Series(step, lags), 3).at(), gs.unroll(step, 123, lags).at()
    first, last = names("xyw", (1, 2, 3)), names("xyw", (121, 122, 123))
    np.testing.assert_allclose(ours.cov(first), long.cov(last), atol=1e-11)
    np.testing.assert_allclose(ours.mean(first), long.mean(last), atol=1e-11)


def ar2():
    step = gs.Network()
    step.add_node("y", noise=C("v"), offset=P("c"))
    return network_of(gs.Series(step, {("y", "y", 1): P("a"), ("y", "y", 2): P("b")}), 2)


def test_the_stationary_law_is_exact_and_has_derivatives():
    a, b, c, v = sympy.symbols("a b c v")
    variance = v * (1 - b) / ((1 + b) * ((1 - b) ** 2 - a**2))
    net, values = ar2(), {"a": 1, "b": Fraction(-1, 2), "c": 2, "v": 3}
    assert sympy.simplify(net.symbolic().cov("y2")[0] - variance) == 0
    assert sympy.simplify(net.symbolic().mean("y1")[0] - c / (1 - a - b)) == 0
    assert net.at(values, backend=gs.backends.Rationals()).cov("y1").item() == Fraction(36, 5)
    for point in (values, values | {"a": 0, "b": 0}):
        second = autograd.grad(autograd.grad(lambda x, at=point: net.at(at | {"a": x}).cov("y1")[0, 0]))(
            float(point["a"])
        )
        assert second == pytest.approx(float(variance.diff(a, 2).subs(point)), rel=1e-12)
    fast, literal = (gs.fisher(net, values, backend=each).matrix for each in (None, gs.backends.Numeric()))
    np.testing.assert_allclose(fast, literal, atol=1e-10)


@pytest.mark.parametrize("backend", [None, gs.backends.Numeric(), gs.backends.Rationals()])
@pytest.mark.parametrize("a, b", [(2, 0), (1, 0), (2, -1), (1, -1)])
def test_values_with_no_stationary_law_are_refused(backend, a, b):
    with pytest.raises(gs.ModelError, match="no stationary law"):
        ar2().at({"a": a, "b": b, "c": 0, "v": 1}, backend=backend).cov("y1")


def test_a_random_walk_has_no_stationary_start():
    step = gs.Network()
    step.add_node("y")
    with pytest.raises(gs.ModelError, match="no stationary law"):
        network_of(gs.Series(step, {("y", "y", 1): 1}), 2)


def test_inputs_before_the_first_step():
    step = gs.Network()
    step.add_input("u")
    step.add_node("x", parents={"u": 1}, noise=1)
    step.add_node("z", noise=1)
    lags = {("x", "x", 1): 0.5, ("u", "x", 1): 2, ("u", "z", 1): 7, ("x", "z", 1): 1}
    law = network_of(gs.Series(step, lags, {"x": "stationary"}), 2).at()
    assert law.effect("u1", ["x1", "z1", "x2", "z2"]).ravel() == pytest.approx([6, 6, 5, 13])


def test_varying_parameters():
    step = gs.Network()
    step.add_node("x", noise=C("dt") * 2)
    series = gs.Series(step, {("x", "x", 1): 1}, {}, varying="dt")
    assert network_of(series, 3, {"dt": [1, 2, 4]}).at().cov().diagonal().tolist() == [2, 6, 14]
    assert list(network_of(series, 2).params) == ["dt@1", "dt@2"]
    for known, problem in [({"dt": [1]}, "3 rows"), ({"dt": [1, -1, 1]}, "step 2"), ({"d": 1}, "not a varying")]:
        with pytest.raises(gs.DataError, match=problem):
            network_of(series, 3, known)


def trend(dim, loading, damping):
    step = gs.Network()
    step.add_node("x", 2, noise=np.eye(2), hidden=True, offset=[1, 2])
    step.add_node("y", dim, parents={"x": loading}, noise=2, offset=3)
    step.correlate("x", "y", np.full((2, dim), 0.25))
    return step, {("x", "x", 1): gs.matrix([[1, 1], [0, damping]]), ("y", "y", 1): 0.5}


@pytest.mark.parametrize(
    "model, taken",
    [
        (trend(1, [[1, 0]], 1), ["y1", "y2"]),
        (trend(1, [[P("h", value=2), 0]], P("d", value=0.5)), ["y1", "y2"]),
        (trend(2, [[1, 0], [P("h", value=2), 0]], 1), ["given(y1)", "given(y2)"]),
    ],
)
def test_a_diffuse_start_is_the_limit_of_a_wide_one(model, taken):
    step, lags = model
    ours = network_of(gs.Series(step, lags, {"x": "diffuse"}), 4)
    assert [name for name, node in ours._structure.nodes.items() if node.known] == taken
    exact = gs.backends.Rationals()
    wide, later = gs.unroll(step, 4, lags, {"x": 10**30}).at(backend=exact), ["x1", "x2", "x4", "y3", "y4"]
    given = {("y1", 0): 5, ("y2", 0): -1}
    law = ours.at(backend=exact)
    np.testing.assert_allclose(
        law.cov(later, given=taken).astype(float), wide.cov(later, given=list(given)).astype(float), atol=1e-12
    )
    np.testing.assert_allclose(
        law.mean(later, given=dict(zip(taken, given.values()))).astype(float),
        wide.mean(later, given=given).astype(float),
    )


def test_a_start_that_the_observations_leave_open_is_refused():
    with pytest.raises(gs.ModelError, match=r"\(x1\) has 2 coordinates.*only 1"):
        network_of(gs.Series(*trend(1, [[1, 0]], 1), {"x": "diffuse"}), 1)
