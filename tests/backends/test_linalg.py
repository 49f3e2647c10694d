"""The Cholesky primitives, against finite differences."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.test_util import check_grads

from gbn_sym._core.backends import linalg


@pytest.mark.parametrize("unit", [0, 1j])
def test_solve_and_logdet_to_second_order_in_both_modes(unit):
    rng = np.random.default_rng(0)

    def draw(*shape):
        return rng.standard_normal(shape) + unit * rng.standard_normal(shape)

    def gram(m):
        return anp.dot(m, anp.conj(m.T)) + np.eye(3)

    for function, args in [
        (lambda m: linalg.logdet(gram(m)), (draw(3, 3),)),
        (lambda m, b: linalg.solve(gram(m), b), (draw(3, 3), draw(3, 2))),
    ]:
        np.random.seed(0)
        check_grads(lambda both, f=function: f(*both), modes=["fwd", "rev"], order=2)(args)
