"""The fixed law that a fit lends each input, so that starts, EM and the sparse route can treat it as an observed root.

No result depends on it. It is on the scale of the data only to keep the arithmetic accurate.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.expressions.expr import Constant
from gbn_sym._core.model.structure import Coordinate, Structure

from .part import Observations


def scaled_to(structure: Structure, observed: list[Coordinate], data: Observations) -> Structure:
    """The network with its inputs' stand-ins taken from these data."""
    if not structure.inputs:
        return structure
    place = {coordinate: j for j, coordinate in enumerate(observed)}
    spans = {name: [place[c] for c in structure.select(name)] for name, k in structure.inputs if not k}
    is_centred = isinstance(data, Moments) and structure.has_offsets
    if isinstance(data, Moments):
        mean, covariance = data._overall
        square = covariance.diagonal() + (0 if is_centred else mean**2)
    else:
        mean, square = np.zeros(data.shape[1]), np.nanmean(data**2, axis=0)
    if structure.complex:
        mean = mean[: len(observed)] + 1j * mean[len(observed) :]
        square = square[: len(observed)] + square[len(observed) :]
    nodes = dict(structure.nodes)
    for names in _alike(structure):
        pooled = np.mean([square[spans[name]] for name in names], axis=0)
        noise = Constant(np.diag(np.where(pooled > 0, pooled, 1)))
        for name in names:
            nodes[name] = nodes[name]._replace(noise=noise, offset=Constant(mean[spans[name]]) if is_centred else None)
    return replace(structure, nodes=nodes)


def _alike(structure: Structure) -> list[list[str]]:
    """The inputs, grouped by their first edge. One regressor's steps share a noise, so that its equations repeat."""
    first = {parent: edge.key for node in reversed(structure.order) for parent, edge in node.parents.items()}
    groups: dict[tuple[int, bytes | None], list[str]] = {}
    for name, node in structure.nodes.items():
        if node.known:
            groups.setdefault((node.dim, first.get(name)), []).append(name)
    return list(groups.values())
