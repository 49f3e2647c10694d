"""Applying symmetries and twin maps to parameter values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import count

import numpy as np
import sympy

from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.limits import LISTED_TWINS
from gbn_sym._core.model.saving import changes_of
from gbn_sym._core.model.structure import Structure
from gbn_sym._numeric.queries.numeric_law import NumericLaw

from ..proof.certificate import Terms, TwinMap
from ..proof.functions import symbol_of

Map = dict[str, sympy.Expr]


def symmetry_map(variables: Mapping[str, Sequence[int | str]], labels: Sequence[str]) -> Map:
    """From a claim's signed permutation of the variables to the coordinates that those stand for."""
    found: Map = {}
    for name, (sign, other) in variables.items():
        if name in labels:
            found[name] = int(sign) * sympy.Symbol(str(other))
        elif (label := name[:-1].partition("(")[2]) in labels:
            t = found.get(label, sympy.Symbol(str(other)[:-1].partition("(")[2]))
            found[label] = t if sign == 1 else sympy.pi - t if name.startswith("cos") else -t
    return {label: found[label] for label in labels if label in found}


def twin_map(twin: TwinMap, labels: Sequence[str]) -> Map:
    extra: Map = {}

    def read(terms: Terms) -> sympy.Expr:
        """What every term has of the denominators and the roots stays outside the sum."""
        outside = [extra[name] for name in terms[0][1:] if name in extra]
        products = (
            [sympy.Rational(c), *(symbol_of(x, labels) for x in names if x not in extra)] for c, *names in terms
        )
        return sympy.Mul(sympy.Add(*(sympy.Mul(*factors) for factors in products)), *outside)

    extra |= {f"#d{k}": 1 / read(terms) for k, terms in enumerate(twin["denominators"], 1)}
    extra |= {f"#s{k}": sympy.sqrt(read(terms)) for k, terms in enumerate(twin["radicands"], 1)}
    return {label: read(terms) for label, terms in twin["map"].items()}


def images(
    structures: Sequence[Structure], coordinates: Coordinates, maps: Sequence[Map], theta: np.ndarray
) -> list[np.ndarray]:
    """The admissible values that the maps lead to from θ, those that take the fewest first."""
    angles = [a for name, op in changes_of(structures).items() if op == "phase" for a in coordinates.select([name])]

    def wrapped(point: np.ndarray) -> np.ndarray:
        """With each angle within half a turn of its own in θ."""
        point[angles] -= 2 * np.pi * np.floor((point[angles] - theta[angles]) / (2 * np.pi) + 0.5001)
        return point

    found = np.array([theta])
    for k in count():
        if k == len(found) or len(found) > LISTED_TWINS:
            break
        for image in (wrapped(_applied(each, coordinates, found[k])) for each in maps):
            if (
                np.isfinite(image).all()
                and not np.isclose(found, image, rtol=1e-7, atol=1e-14 * abs(theta)).all(axis=1).any()
            ):
                found = np.vstack([found, image])
    return [point for point in found[1 : LISTED_TWINS + 1] if _has_law(structures, coordinates, point)]


def _applied(formulas: Map, coordinates: Coordinates, theta: np.ndarray) -> np.ndarray:
    image, position = theta.copy(), coordinates.position
    for label, formula in formulas.items():
        sign, rest = formula.as_coeff_Mul()
        if rest.is_Symbol:
            image[position[label]] = float(sign) * theta[position[rest.name]] + 0.0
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
