"""The Slepian-Bangs Fisher information of networks at given parameter values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from autograd.tracer import getval, isbox

from .._backends.numeric import Numeric
from .._data.experiment import Experiment
from .._errors import ModelError, SingularError, suggest
from .._inference.numeric_law import NumericLaw
from .._model.coordinates import Coordinates
from .._model.param import ParamNames, ParamValues, by_name
from .._model.structure import Structure, shared_params
from .compiled import Compiled
from .dense_part import DensePart, Implied
from .factorisation import Factorisation
from .fisher import Fisher
from .information import Information, total
from .literal_part import LiteralPart, require_traceable
from .observed import observed_of, with_density
from .part import Part
from .traced_fisher import TracedFisher, traced_information


def fisher(
    experiments: Sequence[Experiment],
    values: ParamValues | None,
    wrt: ParamNames | None = None,
    backend: Numeric | None = None,
) -> Fisher:
    """G_ab = tr(K^-1 dK_a K^-1 dK_b) / 2 + dm_a^T K^-1 dm_b in real coordinates, weighted over the experiments."""
    for experiment in experiments:
        if not 0 < experiment.weight < np.inf:
            raise ModelError(f"an experiment's weight must be positive, not {experiment.weight!r}")
    weights = [float(experiment.weight) for experiment in experiments]
    laws = _laws_at([experiment.net._structure for experiment in experiments], values)
    structures = [law._structure for law in laws]
    observed = [observed_of(experiment) for experiment in experiments]
    matrices = {name: value for law in laws for name, value in law._values.items()}
    unknown = _unknown(Coordinates(shared_params(structures).values()), wrt)
    for structure, experiment, seen in zip(structures, experiments, observed):
        with_density(structure, experiment.observed, unknown.params)
        if backend is not None:
            require_traceable(structure, seen)
    is_traced = any(map(isbox, matrices.values()))
    if is_traced and backend is None:
        terms = [traced_information(law, seen, unknown, weight) for law, seen, weight in zip(laws, observed, weights)]
        return TracedFisher(unknown, total(terms))
    model = Compiled(structures, observed, centre=wrt is None and not is_traced, backend=backend)
    plain = {name: getval(value) for name, value in matrices.items()}
    theta = model.from_user(model.coordinates.pack(plain))
    traced = matrices if is_traced else None
    terms = []
    for part, weight in zip(model.parts, weights):
        try:
            terms.append(_information(part, theta, traced, unknown, weight))
        except np.linalg.LinAlgError:
            part.law(plain)._require_density(part.observed, [])
            raise SingularError("the covariance of the observed nodes is singular to working precision") from None
    if is_traced:
        return TracedFisher(unknown, total(terms))
    return Fisher(unknown, Factorisation(total(terms)), model.to_user(theta)[1])


def _information(
    part: Part, theta: np.ndarray, traced: Mapping[str, np.ndarray] | None, unknown: Coordinates, weight: float
) -> Information:
    """Of `weight` complete rows. `traced` holds the values at θ as autograd has them, if it is tracing."""
    masks = np.ones((1, len(part.columns)), dtype=bool)
    counts = np.array([weight])
    if isinstance(part, LiteralPart):
        return part.information(traced or part.coordinates.matrices(theta), unknown, masks, counts)
    assert isinstance(part, DensePart)
    matrix, reach = Implied(part, theta).information(masks, counts)
    keep = np.array([part.coordinates.position[label] for label in unknown.labels], dtype=int)
    return Information(matrix[np.ix_(keep, keep)], reach[keep])


def _laws_at(structures: Sequence[Structure], values: ParamValues | None) -> list[NumericLaw]:
    """Each experiment's law, from one set of values. Experiment k's fitted intercepts are named `node~1@k`."""
    if len(structures) == 1 or values is None:
        return [NumericLaw(*structure.bind(values)) for structure in structures]
    named = by_name(values)
    structures = [
        structure.with_intercepts([name for name in structure.nodes if f"{name}~1@{k}" in named], f"@{k}")
        for k, structure in enumerate(structures, 1)
    ]
    known = {name for structure in structures for name in (*structure.params, *structure.derived, *structure.retired)}
    if strangers := [name for name in named if name not in known]:
        raise ModelError(f"unknown parameter {strangers[0]!r}{suggest(strangers[0], known)}")
    return [NumericLaw(structure, named) for structure in structures]


def _unknown(coordinates: Coordinates, wrt: ParamNames | None) -> Coordinates:
    if wrt is None:
        return coordinates
    chosen = {coordinates.labels[a] for a in coordinates.select(wrt)}
    unknown = Coordinates(param for param in coordinates.params.values() if chosen.intersection(param.labels))
    if unknown.size != len(chosen):
        raise ModelError("wrt takes whole parameters; to hold single entries fixed, use net.fix")
    return unknown
