"""Derivatives where a covariance is singular, against closed forms."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd import grad, hessian, jacobian
from numpy.testing import assert_allclose

import gbn_sym as gs

H = np.array([[1, 0.5], [0.2, 1]])
SINGULAR = [np.diag([1.0, 0]), np.ones((2, 2)), np.zeros((2, 2))]
TINY = [np.diag([1, 1e-10]), np.diag([1, 4.5e-16]), 1e-30 * np.eye(2)]


def channel(noise=1):
    net = gs.Network()
    net.add_node("x", 2, noise=gs.Covariance("Q", 2))
    net.add_node("y", 2, {"x": H}, noise)
    return net


@pytest.mark.parametrize("Q", [*SINGULAR, np.ones((2, 2)) + 1e-13 * np.eye(2), *TINY])
@pytest.mark.parametrize("sides", ["xy", "yx"])
def test_information_where_water_filling_ends(Q, sides):
    def information(Q):
        return channel().at({"Q": Q}).mutual_information(*sides)

    G = H.T @ np.linalg.inv(np.eye(2) + H @ Q @ H.T) @ H
    assert_allclose(grad(information)(Q), G / 2, atol=1e-12)
    assert_allclose(np.einsum("iiii->i", hessian(information)(Q)), -(G.diagonal() ** 2) / 2, atol=1e-12)


@pytest.mark.parametrize("Q", SINGULAR + TINY)
def test_what_is_conditioned_on_a_singular_input(Q):
    def law(Q):
        return channel().at({"Q": Q})

    assert_allclose(jacobian(lambda Q: law(Q).cov("y", "x"))(Q), 0, atol=1e-12)
    assert_allclose(grad(lambda Q: law(Q).entropy("y", "x"))(Q), 0, atol=1e-12)
    assert_allclose(jacobian(lambda Q: law(Q).mean("y", {"x": [0, 0]}))(Q), 0, atol=1e-12)
    gain = np.linalg.inv(np.eye(2) + Q @ H.T @ H)
    assert_allclose(grad(lambda Q: anp.trace(law(Q).cov("x", "y")))(Q), gain.T @ gain, atol=1e-12)


def test_one_user_given_a_silent_one():
    net = gs.Network(complex=True)
    net.add_node("a", noise=gs.Covariance("p"))
    net.add_node("b", noise=gs.Covariance("q"))
    net.add_node("y", parents={"a": 2j, "b": 1}, noise=1)
    slopes = grad(lambda values: net.at(values).mutual_information("a", "y", "b"))({"p": 0.0, "q": 0.0})
    assert slopes == pytest.approx({"p": 4, "q": 0})


def test_a_precoder_of_short_rank():
    net, F = gs.Network(), np.array([[1.0, 2], [0.5, 1]])
    net.add_node("s", 2, noise=1)
    net.add_node("x", 2, {"s": gs.Param("F", (2, 2))}, noise=0)
    net.add_node("y", 2, {"x": H}, noise=1)
    wanted = H.T @ np.linalg.inv(np.eye(2) + H @ F @ F.T @ H.T) @ H @ F
    assert_allclose(grad(lambda F: net.at({"F": F}).mutual_information("x", "y"))(F), wanted)
    with pytest.raises(gs.SingularError, match=r"no derivative here: x\[1\]"):  # it jumps to zero
        grad(lambda F: anp.trace(net.at({"F": F}).cov("s", "x")))(F)


@pytest.mark.parametrize("Q", [np.eye(2), *SINGULAR])
def test_information_that_is_infinite_here_or_nearby_has_no_derivative(Q):
    for backend in (None, gs.backends.Numeric()):
        with pytest.raises(gs.SingularError, match="no derivative"):
            grad(lambda Q, backend=backend: channel(0).at({"Q": Q}, backend=backend).mutual_information("x", "y"))(Q)


def test_the_plain_recursion_refuses_what_it_would_get_wrong():
    def information(Q, net):
        return net.at({"Q": Q}, backend=gs.backends.Numeric()).mutual_information(net.nodes[-1], "y")

    net = channel()
    net.add_node("copies", 3, {"x": [[1, 0], [0, 1], [1, 1]]}, noise=0)
    assert_allclose(grad(information)(np.eye(2), net), H.T @ np.linalg.inv(np.eye(2) + H @ H.T) @ H / 2)
    with pytest.raises(gs.SingularError, match="no derivative"):
        grad(information)(SINGULAR[0], net)
