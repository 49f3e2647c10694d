"""The derivatives of the triangular solves and of the sparse product, against finite differences."""

import numpy as np
import pytest
from autograd.test_util import check_grads

import gbn_sym as gs
from gbn_sym._numeric.parametrisation import covariance
from gbn_sym._numeric.parametrisation.layout import layout_of


@pytest.mark.parametrize("unit", [0, 1j])
def test_derivatives_to_second_order_in_both_modes(unit):
    rng, layout = np.random.default_rng(0), layout_of(gs.models.skip(3)._structure)

    def draw(*shape):
        return rng.standard_normal(shape) + unit * rng.standard_normal(shape)

    pattern = covariance.SparsityPattern(layout.edges.rows, layout.edges.columns, layout.size)
    edges = draw(len(pattern.rows)), draw(layout.size, 2)
    for function in [
        lambda a, b: covariance.substitute(a, b, layout, False),
        lambda a, b: covariance.substitute(a, b, layout, True),
        lambda a, b: covariance.multiply(a, b, pattern),
    ]:
        np.random.seed(0)
        check_grads(lambda both, f=function: f(*both), modes=["fwd", "rev"], order=2)(edges)
