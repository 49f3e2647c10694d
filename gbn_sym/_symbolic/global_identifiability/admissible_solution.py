"""Choosing, among the values that the formulas give at some moments, one for which the model has a law."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gbn_sym._core.errors import DataError, ModelError
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.model.structure import Structure
from gbn_sym._numeric.parametrisation.values import (
    NUMERIC,
    entries,
    read_values,
    require_admissible,
    require_admissible_part,
)

from .formula_sheet import FormulaSheet, Lookup
from .twin_values import Map, images

_AT_BOUND = 1e-9  # the relative distance past one of the user's bounds that is put down to rounding


def admissible_solution(
    sheet: FormulaSheet,
    moment: Lookup,
    structures: Sequence[Structure],
    coordinates: Coordinates,
    symmetries: Sequence[Map],
) -> dict[str, float]:
    """By name, the determined coordinates and the targets. Raises DataError if no root is admissible."""

    def vector(found: Mapping[str, float]) -> np.ndarray:
        return np.array([found.get(label, np.nan) for label in coordinates.labels])

    def with_twins(found: dict[str, float]) -> Iterator[dict[str, float]]:
        """Twins have the same law, but only some of them may be within the user's bounds."""
        yield found
        theta = vector(found)
        if not sheet.targets and np.isfinite(theta).all() and any(s.annotations.bounds for s in structures):
            for twin in images(structures, coordinates, symmetries, theta):
                yield dict(zip(coordinates.labels, twin.tolist()))

    solutions, problems = sheet.solutions(moment), []
    for found in (twin for solution in solutions for twin in with_twins(solution)):
        try:
            _require_admissible(structures, coordinates, vector(found))
        except ModelError as error:
            problems.append(str(error))
        else:
            return found
    message = f"the formulas give no admissible solution at these moments: {problems[0]}"
    targets = {name: solutions[0][name] for name in sheet.targets}
    if not targets or not all(np.isclose(each[name], x) for each in solutions for name, x in targets.items()):
        raise DataError(f"{message}; gs.fit finds the admissible values that fit best")
    # The formula for an effect is still a consistent estimator where that for some variance is negative.
    warnings.warn(f"{message}; only the effect or function that was asked about is returned", stacklevel=3)
    return targets


def _require_admissible(structures: Sequence[Structure], coordinates: Coordinates, theta: np.ndarray) -> None:
    """Test whatever the determined coordinates settle. The others are NaN."""
    values, whole = coordinates.unpack(theta), {}
    for name, param in coordinates.params.items():
        if np.isfinite(values[name]).all():
            NUMERIC.parameter(param, values[name])
            whole[name] = values[name]
        elif param.kind != "free" and (np.atleast_2d(values[name]).diagonal().real < 0).any():
            raise ModelError(f"parameter {name!r} has a negative variance")
    for structure in structures:
        if whole.keys() >= structure.params.keys():
            require_admissible(structure, entries(structure, read_values(structure, whole)))
        else:
            require_admissible_part(structure, whole)
        for name, (low, high) in structure.annotations.bounds.items():
            x = np.asarray(whole.get(name, np.nan)).real
            if np.any(x < low - _AT_BOUND * abs(low)) or np.any(x > high + _AT_BOUND * abs(high)):
                raise ModelError(f"parameter {name!r} is outside its bounds, {low:g} and {high:g}")
