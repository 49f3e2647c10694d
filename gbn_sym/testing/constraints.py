"""Numerical checks of the implied constraints and of a proof of nesting, against the closed form of K."""

from __future__ import annotations

import random
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gbn_sym._core.errors import GbnError
from gbn_sym._core.expressions.param import ParamValues
from gbn_sym._core.model.structure import Coordinate, Structure
from gbn_sym._front.api.check import check
from gbn_sym._front.api.constraints import implied_constraints
from gbn_sym._front.api.fitting import fit
from gbn_sym._front.api.nesting import prove_nesting
from gbn_sym._front.api.network import Network
from gbn_sym._numeric.parametrisation.values import NUMERIC
from gbn_sym._symbolic.constraints.constraint_list import Constraint

from .expectations import agree, expect, without_rounding_warnings
from .reference import moments_of, ordinary_values

if TYPE_CHECKING:
    import sympy

# A constraint counts as zero if moving the moments by this share of their sizes changes it by more than its value.
_PERTURBATION = 1e-7
_PERTURBATIONS = 4  # one may happen to change it very little
_ROWS = 1000  # that the inner model's covariance is said to come from
_EXACT_FIT = 1e-4  # the largest chi-square of a fit that reproduces the moments


@without_rounding_warnings
def check_constraints(net: Network, params: ParamValues | None = None, *, seed: int = 0, timeout: float = 10.0) -> int:
    """Check that each implied constraint is zero at the moments that the closed form of K gives.

    Args:
        net: the model.
        params: values by name. By default they are random, whatever the model carries.
        seed: for the random values.
        timeout: the seconds allowed for the search.

    Returns:
        The number of constraints.

    >>> import gbn_sym as gs
    >>> gs.testing.check_constraints(gs.parse_model("f =~ a + b + c + d"))
    2
    """
    structure = net._structure
    if not structure.outcomes(structure.observed()):
        return 0
    found = implied_constraints(net, timeout=timeout)
    if found.certificate is not None:
        expect(check(found.proof, net)["missing"] == found.missing, "the checker's count of what is missing is another")
    values = {**ordinary_values(net, random.Random(seed)), **structure.bind(params)[1]}
    cov, mean = _moments(structure, values, structure.observed())
    for constraint in found:
        expect(_is_zero(constraint, cov, mean), f"the constraint {constraint} does not hold")
    return len(found)


@without_rounding_warnings
def check_nesting(inner: Network, outer: Network, *, seed: int = 0, timeout: float = 10.0) -> str:
    """Check a verdict on nesting at random values of the parameters.

    A separating constraint must be zero in the outer model alone. After a positive verdict, each constraint of the
    outer model must be zero in the inner one. If the proof has a map, and that leads to admissible values, the outer
    model must have the inner one's covariance there, and a fit of it from there must be exact.

    Args:
        inner, outer: the two models.
        seed: for the random values.
        timeout: the seconds allowed for each proof.

    Returns:
        The verdict.

    >>> import gbn_sym as gs
    >>> gs.testing.check_nesting(gs.parse_model("dag { a -> b -> c }"), gs.parse_model("dag { c -> b -> a }"))
    'algebraically nested'
    """
    proof, rng = prove_nesting(inner, outer, means=False, timeout=timeout), random.Random(seed)
    if proof.certificate is None:
        return proof.verdict
    expect(check(proof, [inner, outer])["verdict"] == proof.verdict, "the checker's verdict is another")
    columns, values = inner._structure.observed(), ordinary_values(inner, rng, 12)
    cov = _moments(inner._structure, values, columns)[0]
    if proof.separating is not None:
        of_outer = _moments(outer._structure, ordinary_values(outer, rng, 12), columns)[0]
        expect(_is_zero(proof.separating, of_outer, None), "the separating constraint does not hold in the outer model")
        expect(not _is_zero(proof.separating, cov, None), "the separating constraint holds in the inner model")
    if proof.verdict == "not nested":
        return proof.verdict
    for constraint in implied_constraints(outer, columns, means=False, timeout=timeout):
        expect(_is_zero(constraint, cov, None), f"the inner model violates {constraint}")
    image = _image(inner._structure, values, proof.parameter_map or {}, outer)
    if image is not None:
        agree(_moments(outer._structure, image, columns)[0], cov, "the covariance at the image of the map", 1e-7)
        if np.linalg.cond(cov) < 1 / _PERTURBATION and not outer._structure.has_offsets:
            exact = fit(outer, cov, n=_ROWS, observed=columns, start=image, likelihood="wishart")
            expect(exact.chisq < _EXACT_FIT, f"the outer model fits with the chi-square {exact.chisq:.3g}")
    return proof.verdict


def _moments(
    structure: Structure, values: Mapping[str, object], columns: list[Coordinate]
) -> tuple[np.ndarray, np.ndarray | None]:
    """The closed form's covariance of these coordinates, and their mean if the model has offsets."""
    matrices = {name: NUMERIC.parameter(param, values[name]) for name, param in structure.params.items()}
    mean, K = moments_of(structure, matrices)
    K = (K + K.conj().T) / 2  # some constraints say only that K is Hermitian, which rounding must not undo
    every = structure.select(list(structure.nodes))
    places = list(map(every.index, columns))
    return K[np.ix_(places, places)], mean[places] if structure.has_offsets else None


def _is_zero(constraint: Constraint, cov: np.ndarray, mean: np.ndarray | None) -> bool:
    rng, value = np.random.default_rng(0), constraint.evaluate(cov, mean)
    deviations = np.sqrt(abs(cov.diagonal()))
    deviations = np.where(deviations > 0, deviations, 1)
    for _ in range(_PERTURBATIONS):
        noise = rng.normal(size=cov.shape) + (1j * rng.normal(size=cov.shape) if np.iscomplexobj(cov) else 0)
        noise *= _PERTURBATION * deviations[:, None]
        moved_mean = None if mean is None else mean + noise[:, 0] * (1 + abs(mean) / deviations)
        root = noise * deviations
        if abs(value) <= abs(constraint.evaluate(cov + root + root.conj().T, moved_mean) - value):
            return True
    return False


def _image(
    inner: Structure, values: Mapping[str, object], images: Mapping[str, sympy.Expr], outer: Network
) -> Mapping[str, object] | None:
    """The outer model's values under a map, or None if the map does not give admissible real ones."""
    labels, target = inner.coordinates.labels, outer._structure.coordinates
    theta = inner.coordinates.pack({name: NUMERIC.parameter(p, values[name]) for name, p in inner.params.items()})
    at = dict(zip(labels, theta.tolist()))
    if not images or not images.keys() >= set(target.labels):
        return None
    if any(str(symbol) not in at for label in target.labels for symbol in images[label].free_symbols):
        return None  # the map holds the moments of inputs
    point = np.array([complex(images[a].subs({s: at[str(s)] for s in images[a].free_symbols})) for a in target.labels])
    if point.imag.any() or not np.isfinite(point).all():
        return None
    try:
        outer.at(target.unpack(point.real))
    except GbnError:
        return None
    return target.unpack(point.real)
