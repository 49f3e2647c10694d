"""Derivatives by autograd, and the refusal of a backend that cannot give them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp

from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.errors import GbnError, ModelError
from gbn_sym._core.expressions.expr import elementwise
from gbn_sym._core.expressions.param import Param

Traceable = Callable[[np.ndarray], np.ndarray]  # from real arrays to real arrays, written with autograd.numpy

# A backend's derivatives are checked against differences. Both numbers are wide enough for single precision.
_CHECK_STEP = 0.01
_CHECK_TOLERANCE = 1e-2


def slopes_at_zero(function: Traceable, size: int) -> tuple[np.ndarray, np.ndarray]:
    """f(0), and df/dx there with the `size` coordinates of x on its first axis. f runs once."""
    backward, value = make_vjp(lambda x: function(x) + 0 * anp.sum(x))(np.zeros(size))
    if not size:
        return value, np.zeros((0, *value.shape))
    forward, _ = make_vjp(backward)(np.zeros(value.shape))  # the transpose of a transpose: a forward derivative
    return value, anp.stack([forward(unit) for unit in np.eye(size)])


def jacobian_at(function: Traceable, x: np.ndarray) -> np.ndarray:
    """df/dx of a vector f, with shape (len(f), len(x)), by one backward pass for each row."""
    backward, value = make_vjp(lambda x: function(x) + 0 * anp.sum(x))(x)
    return np.reshape([backward(unit) for unit in np.eye(len(value))], (len(value), len(x)))


@contextmanager
def differentiating(what: str) -> Iterator[None]:
    """Turn the errors that autograd meets in a user's code into one that says what it was differentiating."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (GbnError, np.linalg.LinAlgError):
        raise
    except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
        raise ModelError(f"autograd cannot differentiate {what} ({error}); write it with autograd.numpy") from error


def differentiable(backend: object, is_complex: bool) -> Numeric:
    """Return the backend if autograd can differentiate through it, and raise a ModelError if not.

    A subclass that converts its arguments to plain arrays would otherwise give wrong derivatives with no warning.
    """
    if isinstance(backend, type):
        raise ModelError(f"backend= takes an instance, such as gs.backends.Numeric(), not the class {backend.__name__}")
    name = type(backend).__name__
    if not isinstance(backend, Numeric):
        raise ModelError(
            f"autograd cannot differentiate the backend {name}; pass gs.backends.Numeric() or a subclass of it"
        )
    if type(backend) is not Numeric:
        for method, operation in _operations(backend, 1 + 0.5j if is_complex else 1).items():
            what = f"{method} of the backend {name}"
            with differentiating(what):
                if not _matches_differences(operation):
                    raise ModelError(f"autograd gets a wrong derivative from {what}; write it with autograd.numpy")
    return backend


def _operations(backend: Numeric, unit: complex) -> dict[str, Traceable]:
    """Each method that the likelihood calls, as a function of one positive definite 2 x 2 matrix."""
    param = Param("x", (2, 2))
    return {
        "parameter": lambda x: backend.parameter(param, x),
        "add": lambda x: backend.add(unit * x, x),
        "multiply": lambda x: backend.multiply(unit * x, x),
        "matmul": lambda x: backend.matmul(unit * x, x),
        "transpose": lambda x: backend.transpose(unit * x),
        "conj": lambda x: backend.conj(unit * x),
        "block": lambda x: backend.block([[unit * x, x]]),
        "take": lambda x: backend.take(unit * x, [1], [0, 1]),
        "apply": lambda x: backend.apply(elementwise("exp", param), [x]),
        "solve": lambda x: backend.solve(x, x * x),
        "logdet": lambda x: backend.logdet(x) * np.ones(1),
        "result": lambda x: backend.result(unit * x),
    }


def _matches_differences(operation: Traceable) -> bool:
    """Whether autograd's derivative agrees with a central difference, at an arbitrary point and direction."""

    def along(t: np.ndarray) -> np.ndarray:
        value = operation(np.array([[2.0, 0.5], [0.5, 1.0]]) + t[0] * np.array([[0.7, 0.2], [0.2, 0.9]]))
        return anp.ravel(anp.real(value) + anp.imag(value + 0j))

    step = np.array([_CHECK_STEP])
    difference = (along(step) - along(-step)) / (2 * step)
    return np.allclose(slopes_at_zero(along, 1)[1][0], difference, rtol=_CHECK_TOLERANCE, atol=_CHECK_TOLERANCE)
