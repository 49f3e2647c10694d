"""The reference that the checks compare with: a network's moments, computed by inverting a dense matrix."""

from __future__ import annotations

import random
from collections.abc import Mapping

import numpy as np

from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.expressions.evaluate import evaluate
from gbn_sym._core.expressions.floats import Floats
from gbn_sym._core.expressions.param import ParamValues, Shaped
from gbn_sym._core.model.structure import Structure
from gbn_sym._front.api.network import Network
from gbn_sym._numeric.parametrisation.constraints import AdmissibleSet
from gbn_sym._numeric.parametrisation.entry_map import EntryMap
from gbn_sym._numeric.parametrisation.layout import layout_of


def closed_form(net: Network, params: ParamValues | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The mean and K = (I - A)^-1 Σ (I - A)^-H by a dense inverse, which shares no code with the recursion.

    Args:
        net: the model.
        params: values by name, over those stored in the model.

    Returns:
        The mean vector and the covariance matrix, in the order of `net.nodes`, given inputs of zero.

    >>> import gbn_sym as gs
    >>> mean, K = gs.testing.closed_form(gs.parse_model("y ~ 2*x; x ~~ 1*x; y ~~ 1*y"))
    >>> sorted(K.diagonal().tolist())
    [1.0, 5.0]
    """
    structure, given = net._structure.bind(params)
    return moments_of(
        structure.given_inputs, {name: Numeric().parameter(p, given.get(name)) for name, p in structure.params.items()}
    )


def moments_of(structure: Structure, values: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and covariance of all the nodes, given the value of each parameter as a matrix."""
    bounds = np.cumsum([0, *(node.dim for node in structure.nodes.values())])
    span = {name: slice(*bounds[k : k + 2]) for k, name in enumerate(structure.nodes)}
    A, noise, offset = np.zeros((3, bounds[-1], bounds[-1]), dtype=complex)
    for name, node in structure.nodes.items():
        noise[span[name], span[name]] = evaluate(node.noise, Floats(), values)
        offset[span[name], :1] = 0 if node.offset is None else evaluate(node.offset, Floats(), values)
        for parent, edge in node.parents.items():
            A[span[name], span[parent]] = evaluate(edge, Floats(), values)
    for (a, b), block in structure.correlations.items():
        noise[span[a], span[b]] = evaluate(block, Floats(), values)
        noise[span[b], span[a]] = noise[span[a], span[b]].conj().T
    T = np.linalg.inv(np.eye(len(A)) - A)
    mean, K = T @ offset[:, 0], T @ noise @ T.conj().T
    return (mean, K) if structure.complex else (mean.real, K.real)


def ordinary_values(net: Network, rng: random.Random, digits: int = 3) -> dict[str, Shaped]:
    """Draw admissible values of moderate size, which are unlikely to be special points of the model."""
    structure, coordinates = net._structure, net._structure.coordinates
    theta = np.array([round(rng.uniform(0.3, 0.9), digits) for _ in coordinates.labels])
    cone = AdmissibleSet(coordinates, [(layout_of(structure.real), EntryMap(structure.real, coordinates))])
    return coordinates.unpack(cone.interior_point(theta, np.ones(len(theta))))
