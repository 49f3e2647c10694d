"""Derivatives of the queries, against finite differences."""

import autograd.numpy as anp
from autograd import grad, hessian
from hypothesis import assume, given
from numpy.testing import assert_allclose
from oracles import differences

import gbn_sym as gs
from gbn_sym import testing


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


def test_hessian_of_the_likelihood_and_gradient_of_a_dict():
    net = gs.models.chain(3)
    data, T = net.at().sample(20, seed=0), net.params["T"].value
    slope = grad(lambda t: net.at({"T": t}).loglik(data))
    assert_allclose(hessian(lambda t: net.at({"T": t}).loglik(data))(T), differences(slope, T), rtol=1e-6, atol=1e-6)
    assert_allclose(grad(lambda p: net.at(p).loglik(data))({"T": T})["T"], slope(T))
