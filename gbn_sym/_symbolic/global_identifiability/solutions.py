"""The parameter values that have given moments: applying symmetries and twins, and choosing an admissible value.

A value is *admissible* if the model has a Gaussian law there: covariances are positive semidefinite, and any stationary
start exists. A solution must also respect the user's bounds.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, islice

import numpy as np
import sympy

from gbn_sym._core.errors import DataError, ModelError, listing
from gbn_sym._core.expressions.param import Coordinates
from gbn_sym._core.limits import LISTED_TWINS
from gbn_sym._core.model.saving import sole_functions_of
from gbn_sym._core.model.structure import Structure
from gbn_sym._numeric.parametrisation.values import (
    NUMERIC,
    entries,
    read_values,
    require_admissible,
    require_admissible_part,
)
from gbn_sym._numeric.queries.numeric_law import NumericLaw

from ..proof.certificate import Terms, TwinMap
from ..rings.variables import symbol_of
from .formulas import SAMPLE_ADVICE, FormulaSet, MomentLookup

# Two values this close are one twin that was reached by two routes. The absolute part is relative to θ.
_SAME_RELATIVE, _SAME_ABSOLUTE = 1e-7, 1e-14
# Slightly more than half a turn, so that an exact half turn is wrapped the same way whatever the rounding.
_HALF_TURN = 0.5001

ParameterMap = dict[str, sympy.Expr]  # the new value of each coordinate that a symmetry or a twin changes


def symmetry_map(variables: Mapping[str, Sequence[int | str]], labels: Sequence[str]) -> ParameterMap:
    """Convert a claim's signed permutation of variables, such as cos(t), to a map of the coordinates, such as t."""
    found: ParameterMap = {}
    for name, (sign, other) in variables.items():
        if name in labels:
            found[name] = int(sign) * sympy.Symbol(str(other))
        elif (label := name[:-1].partition("(")[2]) in labels:
            t = found.get(label, sympy.Symbol(str(other)[:-1].partition("(")[2]))
            if sign == 1:
                found[label] = t
            elif name.startswith("cos"):  # negating the cosine alone reflects the angle about a quarter turn
                found[label] = sympy.pi - t
            else:
                found[label] = -t
    return {label: found[label] for label in labels if label in found}


def twin_map(twin: TwinMap, labels: Sequence[str]) -> ParameterMap:
    """Convert a certificate's twin to a map of the coordinates."""
    extra: ParameterMap = {}

    def read(terms: Terms) -> sympy.Expr:
        """A polynomial in SymPy. The reciprocals and roots, which all its terms share, are factored out."""
        outside = [extra[name] for name in terms[0][1:] if name in extra]
        products = (
            [sympy.Rational(c), *(symbol_of(x, labels) for x in names if x not in extra)] for c, *names in terms
        )
        return sympy.Mul(sympy.Add(*(sympy.Mul(*factors) for factors in products)), *outside)

    extra |= {f"#d{k}": 1 / read(terms) for k, terms in enumerate(twin["denominators"], 1)}
    extra |= {f"#s{k}": sympy.sqrt(read(terms)) for k, terms in enumerate(twin["radicands"], 1)}
    return {label: read(terms) for label, terms in twin["map"].items()}


def images(
    structures: Sequence[Structure], coordinates: Coordinates, maps: Sequence[ParameterMap], theta: np.ndarray
) -> list[np.ndarray]:
    """The admissible values that the maps lead to from θ. Those that take the fewest applications come first."""
    angles = [
        a for name, op in sole_functions_of(structures).items() if op == "phase" for a in coordinates.select([name])
    ]

    def wrapped(point: np.ndarray) -> np.ndarray:
        """Move each angle by whole turns to within half a turn of its value in θ."""
        point[angles] -= 2 * np.pi * np.floor((point[angles] - theta[angles]) / (2 * np.pi) + _HALF_TURN)
        return point

    found = np.array([theta])
    for k in count():
        if k == len(found) or len(found) > LISTED_TWINS:
            break
        for image in (wrapped(_applied(each, coordinates, found[k])) for each in maps):
            if not np.isfinite(image).all():
                continue
            is_same = np.isclose(found, image, rtol=_SAME_RELATIVE, atol=_SAME_ABSOLUTE * abs(theta)).all(axis=1)
            if not is_same.any():
                found = np.vstack([found, image])
    return [point for point in found[1 : LISTED_TWINS + 1] if _has_law(structures, coordinates, point)]


def _applied(formulas: ParameterMap, coordinates: Coordinates, theta: np.ndarray) -> np.ndarray:
    """The image of θ under one map, with NaN for a coordinate that is not real."""
    image, position = theta.copy(), coordinates.position
    for label, formula in formulas.items():
        sign, rest = formula.as_coeff_Mul()
        if rest.is_Symbol:
            image[position[label]] = float(sign) * theta[position[rest.name]] + 0.0  # turns -0.0 into 0.0
            continue
        value = formula.xreplace({x: sympy.Float(theta[position[x.name]], 50) for x in formula.free_symbols}).evalf()
        image[position[label]] = value if value.is_real else np.nan
    return image


def _has_law(structures: Sequence[Structure], coordinates: Coordinates, theta: np.ndarray) -> bool:
    values = coordinates.unpack(theta)
    try:
        for structure in structures:
            NumericLaw(structure, {name: values[name] for name in structure.params})
    except ModelError:
        return False
    return True


_AT_BOUND = 1e-9  # the relative distance past one of the user's bounds that is put down to rounding


def admissible_solution(
    formula_set: FormulaSet,
    moment: MomentLookup,
    structures: Sequence[Structure],
    coordinates: Coordinates,
    symmetries: Sequence[ParameterMap],
    twins: Sequence[ParameterMap],
) -> dict[str, float]:
    """The first admissible solution of the formulas: the determined coordinates and targets, by name.

    `symmetries` are the signs and swaps, and `twins` are the other maps that keep the law. There is a warning if
    another admissible solution differs by more than signs and swaps. If none is admissible but all agree on the
    targets, those alone are returned with a warning. Otherwise this raises DataError.
    """
    problems: list[str] = []

    def vector(found: Mapping[str, float]) -> np.ndarray:
        return np.array([found.get(label, np.nan) for label in coordinates.labels])

    def is_admissible(found: Mapping[str, float]) -> bool:
        try:
            _require_admissible(structures, coordinates, vector(found))
        except ModelError as error:
            problems.append(str(error))
            return False
        return True

    def images_of(found: Mapping[str, float], maps: Sequence[ParameterMap]) -> list[dict[str, float]]:
        theta = vector(found)
        points = images(structures, coordinates, maps, theta) if np.isfinite(theta).all() else []
        return [dict(zip(coordinates.labels, point.tolist())) for point in points]

    def with_twins(versions: Sequence[dict[str, float]]) -> Iterator[dict[str, float]]:
        """Twins have the same law, but only some of them may be within the user's bounds."""
        for found in versions:
            yield found
            if not formula_set.targets and any(s.annotations.bounds for s in structures):
                yield from images_of(found, [*symmetries, *twins])

    roots = formula_set.solutions(moment)
    admissible = [found for versions in roots for found in islice(filter(is_admissible, with_twins(versions)), 1)]
    if admissible:
        found, *others = admissible
        if twins:
            others += filter(is_admissible, images_of(found, [*symmetries, *twins]))
        if others:
            _warn_of_other_solution(found, images_of(found, symmetries), others)
        return found
    message = f"the formulas give no admissible solution at these moments: {problems[0]}"
    solutions = [versions[0] for versions in roots]
    targets = {name: solutions[0][name] for name in formula_set.targets}
    if not targets or not all(np.isclose(each[name], x) for each in solutions for name, x in targets.items()):
        raise DataError(f"{message}; {SAMPLE_ADVICE}")
    # The formula for an effect is still a consistent estimator where that for some variance is negative.
    warnings.warn(f"{message}; only the effect or function that was asked about is returned", stacklevel=3)
    return targets


def _warn_of_other_solution(
    found: Mapping[str, float], symmetric: Sequence[Mapping[str, float]], others: Sequence[Mapping[str, float]]
) -> None:
    """Warn if one of `others` is neither `found` nor among `symmetric`, which are its images under signs and swaps."""

    def differences(a: Mapping[str, float], b: Mapping[str, float]) -> list[str]:
        zero = _SAME_ABSOLUTE * max(map(abs, a.values()))
        return [x for x in a if x in b and not math.isclose(a[x], b[x], rel_tol=_SAME_RELATIVE, abs_tol=zero)]

    for other in others:
        if all(differences(known, other) for known in (found, *symmetric)):
            changes = listing(
                (f"{x} = {other[x]:.6g} in place of {found[x]:.6g}" for x in differences(found, other)), 4
            )
            warnings.warn(
                f"the formulas have more than one admissible solution at these moments: another has {changes}; "
                "proof.twins(params) lists the values that are proved to give the same law",
                stacklevel=4,
            )
            return


def _require_admissible(structures: Sequence[Structure], coordinates: Coordinates, theta: np.ndarray) -> None:
    """Test every condition that the determined coordinates decide. The other entries of `theta` are NaN."""
    values, determined = coordinates.unpack(theta), {}
    for name, param in coordinates.params.items():
        if np.isfinite(values[name]).all():
            NUMERIC.parameter(param, values[name])
            determined[name] = values[name]
        elif param.kind != "free" and (np.atleast_2d(values[name]).diagonal().real < 0).any():
            raise ModelError(f"parameter {name!r} has a negative variance")
    for structure in structures:
        if determined.keys() >= structure.params.keys():
            require_admissible(structure, entries(structure, read_values(structure, determined)))
        else:
            require_admissible_part(structure, determined)
        for name, (low, high) in structure.annotations.bounds.items():
            x = np.asarray(determined.get(name, np.nan)).real
            if np.any(x < low - _AT_BOUND * abs(low)) or np.any(x > high + _AT_BOUND * abs(high)):
                raise ModelError(f"parameter {name!r} is outside its bounds, {low:g} and {high:g}")
