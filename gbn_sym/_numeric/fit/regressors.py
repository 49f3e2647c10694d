"""The inputs in a sample's moments."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gbn_sym._core.backends.linalg import independent_rows
from gbn_sym._core.data.inputs import is_input
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import DataError
from gbn_sym._core.model.structure import Coordinate, Structure


def with_outcomes(structure: Structure, data: Moments) -> Moments:
    """The moments of the rows that have an outcome. Those made for another network may lack an input."""
    inputs = is_input(structure, data._columns)
    kept = np.flatnonzero(data._masks[:, ~inputs].any(axis=1))
    lacking = (~data._masks[kept] & inputs).any(axis=0)
    if lacking.any():
        name = data._columns[lacking.argmax()][0]
        raise DataError(f"the input {name!r} is missing in some of the rows behind these moments")
    if len(kept) == len(data._counts):
        return data
    return replace(
        data,
        _masks=data._masks[kept],
        _counts=data._counts[kept],
        _means=data._means[kept],
        _scatters={i: data._scatters[g] for i, g in enumerate(kept.tolist()) if g in data._scatters},
        _roots={i: data._roots[g] for i, g in enumerate(kept.tolist()) if g in data._roots},
        _empty_rows=data._empty_rows + data.n - int(data._counts[kept].sum()),
    )


def input_covariance(structure: Structure, data: Moments, inputs: list[Coordinate]) -> np.ndarray:
    """The sample covariance of these coordinates of the inputs; Hermitian if the network is complex."""
    place = {column: j for j, column in enumerate(data._columns)}
    columns = [place[c] for c in structure.real_coordinates(inputs)]
    covariance = data._overall[1][np.ix_(columns, columns)]
    if not structure.complex:
        return covariance
    (xx, xy), (yx, yy) = (np.hsplit(half, 2) for half in np.vsplit(covariance, 2))
    return xx + yy + 1j * (yx - xy)


def independent_inputs(structure: Structure, data: Moments, inputs: list[Coordinate]) -> list[Coordinate]:
    """These coordinates of the inputs, less those that a constant and the earlier ones give exactly."""
    return [inputs[i] for i in independent_rows(input_covariance(structure, data, inputs), 1e-12)] if inputs else []
