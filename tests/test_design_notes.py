"""A design says when it searched only the real values of a parameter in a complex network."""

import math

import pytest

import gbn_sym as gs


def link(noise=1, channel=((1, 1j),), is_complex=True):
    net = gs.Network(complex=is_complex)
    net.add_node("x", 2, noise=noise)
    net.add_node("y", parents={"x": channel}, noise=1)
    return net


def test_a_real_covariance_is_named_and_a_complex_one_reaches_capacity():
    real, full = (
        gs.maximize_information(link(gs.Covariance("Q", 2, complex=flag)), "x", "y", over="Q", power=1)
        for flag in (False, True)
    )
    assert (real.value, full.value) == pytest.approx((math.log(2), math.log(3)), abs=1e-6)
    assert "Q is real" in str(real) and "complex=True" in real.notes[0]
    assert not full.notes


def test_any_objective_names_a_real_matrix():
    net = link(channel=gs.Param("F", (1, 2)))
    assert "F is real" in gs.optimize(net, lambda law: -law.mse("x", given="y"), over="F", power=1).notes[0]


@pytest.mark.parametrize(
    "net",
    [
        link(gs.Covariance("p", 2), [[1, 1]], is_complex=False),
        link(gs.Covariance("p", 2, diagonal=True)),
        link(gs.Covariance("p", 1) * gs.diag([1, 1])),
        link(channel=gs.phase(gs.Param("p", (1, 2)))),
    ],
)
def test_what_cannot_be_complex_needs_no_note(net):
    assert not gs.maximize_information(net, "x", "y", over="p", power=1, starts=1).notes
