"""Rough values for a network's entries, and the θ that comes nearest to them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.param import params_of
from gbn_sym._numeric.likelihood.likelihood import CompiledModel
from gbn_sym._numeric.parametrisation.covariance import FloatMatrix, dense, nonzero_entries

_RIDGE = 1e-9  # on the normal equations, which are singular where the model has a gauge
GENERIC = 0.2, 0.8  # first values lie between these: positive, below 1, and unequal, so at no symmetric point
_DRAWS = 200  # of first values, before a model that is finite at none of them is refused
_DRAWS_PER_DECADE = 40  # after each so many, their magnitudes range over one more power of ten on each side
_RESCALINGS, _LARGEST_RESCALING = 20, 10  # enough steps of this size in the logarithm to cross any change of units
_SAME_MAGNITUDE = 0.5  # in the logarithm; least squares can take over from there
_WEAK_DIRECTION = 1e-3  # a relative singular value below which the magnitudes say nothing about a rescaling
_EVALUATIONS = 100  # for nonlinear least squares; a start needs no accuracy
_LARGEST_UNIT = 100  # times a coordinate's value; a slope that is nearly zero would make its typical size infinite


class Targets(NamedTuple):
    """Rough values for some entries of v."""

    source: np.ndarray  # their positions in v
    value: np.ndarray
    unit: np.ndarray  # a typical size for each

    def pooled(self, is_free: np.ndarray) -> Targets:
        """One target for each entry that `is_free`: the weighted mean of those for all the places that share it."""
        source, value, unit = (x[is_free[self.source]] for x in self)
        weight = unit**-2.0
        total, number = np.bincount(source, weight), np.bincount(source)
        used = np.flatnonzero(number)
        return Targets(
            used, np.bincount(source, weight * value)[used] / total[used], np.sqrt(number[used] / total[used])
        )


class Variation(NamedTuple):
    """Asks for other proxies than the usual ones. On turn k = 0, 1, ..., they are the k-th of a fixed list."""

    rng: np.random.Generator
    turn: int


class Match(NamedTuple):
    theta: np.ndarray
    unit: np.ndarray  # a typical size for each coordinate: the change that moves its entries by about their own size


def match(model: CompiledModel, targets: list[Targets], rng: np.random.Generator) -> Match:
    """The θ that fits each experiment's targets best, by least squares."""
    if all(experiment.entry_map.is_affine for experiment in model.experiments):
        return _match_affine(model, targets)
    return _match_nonlinear(model, targets, rng)


def _residuals(model: CompiledModel, targets: list[Targets], theta: np.ndarray) -> tuple[np.ndarray, FloatMatrix]:
    """The entries less their targets, in units of their sizes, and the Jacobian of that."""
    residuals, jacobians = [], []
    for experiment, (source, value, unit) in zip(model.experiments, targets):
        v, jacobian = experiment.entry_map(theta)
        residuals.append((v[source] - value) / unit)
        jacobians.append(jacobian[source] / unit[:, None])
    stack = np.concatenate if all(isinstance(jacobian, np.ndarray) for jacobian in jacobians) else sparse.vstack
    return np.concatenate(residuals), jacobians[0] if len(jacobians) == 1 else stack(jacobians)


def _units(squares: np.ndarray, number: np.ndarray) -> np.ndarray:
    """From the sum of the squares of each coordinate's slopes, and their number."""
    return np.sqrt(np.where(squares > 0, number, 1) / np.where(squares > 0, squares, 1))


def _match_affine(model: CompiledModel, targets: list[Targets]) -> Match:
    zero = np.zeros(model.coordinates.size)
    squares, products, number = np.zeros((3, len(zero)))
    is_diagonal = True  # whether no entry has two coordinates, so that the normal equations need no solving
    for experiment, (source, value, size) in zip(model.experiments, targets):
        v, jacobian = experiment.entry_map(zero)
        rows, columns, slopes = nonzero_entries(jacobian, source)
        slopes = slopes / size[rows]
        squares += np.bincount(columns, slopes**2, len(zero))
        products += np.bincount(columns, slopes * ((value - v[source]) / size)[rows], len(zero))
        number += np.bincount(columns, minlength=len(zero))
        is_diagonal &= bool((np.diff(rows) > 0).all())
    unit = _units(squares, number)
    if is_diagonal:
        return Match(products / np.where(squares > 0, squares, 1), unit)
    jacobian = _residuals(model, targets, zero)[1]
    normal = cho_factor(dense(jacobian.T @ jacobian) * np.outer(unit, unit) + _RIDGE * np.eye(len(zero)))
    theta = unit * cho_solve(normal, unit * products)
    # One more step removes the ridge's bias, which matters where the start is already the estimate.
    return Match(theta - unit * cho_solve(normal, unit * (jacobian.T @ _residuals(model, targets, theta)[0])), unit)


def _match_nonlinear(model: CompiledModel, targets: list[Targets], rng: np.random.Generator) -> Match:
    from scipy.optimize import least_squares

    is_polynomial = np.ones(model.coordinates.size, dtype=bool)  # in no exp, root or other function
    for expr in (
        expr for experiment in model.experiments for expr in experiment.entry_map.table.others if expr.degree == np.inf
    ):
        is_polynomial[model.coordinates.select(params_of(expr))] = False
    theta = _finite_point(model, targets, is_polynomial, rng)
    theta = _with_magnitudes(model, targets, theta, is_polynomial)
    scale = np.where(is_polynomial, abs(theta), np.maximum(abs(theta), 1))
    with np.errstate(all="ignore"):
        found = least_squares(
            lambda x: _residuals(model, targets, x * scale)[0],
            theta / scale,
            lambda x: dense(_residuals(model, targets, x * scale)[1]) * scale,
            max_nfev=_EVALUATIONS,
        )
    theta = found.x * scale
    jacobian = _residuals(model, targets, theta)[1]
    unit = _units((jacobian * jacobian).sum(axis=0), (jacobian != 0).sum(axis=0))
    return Match(theta, np.minimum(unit, _LARGEST_UNIT * np.maximum(scale, abs(theta))))


def _finite_point(
    model: CompiledModel, targets: list[Targets], is_polynomial: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The values that the parameters carry, or generic ones. A root or a logarithm may need its argument elsewhere."""
    coordinates = model.coordinates
    theta = generic = rng.uniform(*GENERIC, coordinates.size)
    for name, param in coordinates.params.items():
        if param.carried is not None:
            carried = param.to_coordinates(param.carried.data)
            span = coordinates.spans[name]
            theta[span] = np.where(is_polynomial[span] & (carried == 0), generic[span], carried)  # 0 cannot be rescaled
    for draw in range(_DRAWS):
        if np.isfinite(_residuals(model, targets, theta)[0]).all():
            return theta
        signs = rng.choice([-1, 1], len(theta)) if draw % 2 else 1
        decades = rng.uniform(-1, 1, len(theta)) * (1 + draw / _DRAWS_PER_DECADE)
        theta = np.where(is_polynomial, theta, signs * 10**decades)
    raise ModelError("the model is NaN or infinite at the start values; declare its parameters with value=")


def _with_magnitudes(
    model: CompiledModel, targets: list[Targets], theta: np.ndarray, is_polynomial: np.ndarray
) -> np.ndarray:
    """θ rescaled until each entry has about its typical size. This works in logarithms, where products are linear."""
    wanted = np.concatenate([each.value / each.unit for each in targets])
    for _ in range(_RESCALINGS):
        residuals, jacobian = _residuals(model, targets, theta)
        terms = abs(dense(jacobian) * theta * is_polynomial)
        size = np.maximum(abs(residuals + wanted), terms.max(axis=1, initial=0))
        used = terms.any(axis=1)
        step = np.linalg.lstsq(terms[used] / size[used, None], -np.log(size[used]), rcond=_WEAK_DIRECTION)[0]
        theta = theta * np.exp(step.clip(-_LARGEST_RESCALING, _LARGEST_RESCALING))
        if abs(step).max() < _SAME_MAGNITUDE:
            break
    return theta
