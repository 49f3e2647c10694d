"""The Slepian-Bangs Fisher information of networks at given parameter values."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.tracer import getval, isbox

from .._backends.linalg import solve
from .._data.experiment import Experiment
from .._errors import ModelError, SingularError, suggest
from .._inference.numeric_law import NumericLaw
from .._model.coordinates import Coordinates
from .._model.param import Param
from .._model.structure import Coordinate, Nodes, Structure, shared_params
from .compiled import Compiled
from .dense_part import DensePart, Implied
from .fisher import Fisher
from .information import Information, total


def laws_at(structures: Sequence[Structure], values: Mapping[Any, Any] | None) -> list[NumericLaw]:
    """Each experiment's law, from one set of values. Experiment k's fitted intercepts are named `node~1@k`."""
    if len(structures) == 1 or values is None:
        return [NumericLaw(*structure.bind(values)) for structure in structures]
    named = {key.name if isinstance(key, Param) else key: values[key] for key in values}
    structures = [
        structure.with_intercepts([name for name in structure.nodes if f"{name}~1@{k}" in named], f"@{k}")
        for k, structure in enumerate(structures, 1)
    ]
    known = {name for structure in structures for name in (*structure.params, *structure.derived, *structure.retired)}
    for name in named.keys() - known:
        raise ModelError(f"unknown parameter {name!r}{suggest(name, known)}")
    return [NumericLaw(structure, named) for structure in structures]


def observed_of(experiment: Experiment) -> list[Coordinate]:
    observed = experiment.net._structure.observed(experiment.observed)
    if not observed:
        raise ModelError("no node is observed")
    return observed


def with_density(structure: Structure, nodes: Nodes | None, unknown: Container[str] | None = None) -> list[Coordinate]:
    """The observed coordinates. One that would give an unknown parameter exactly is refused, not left out."""
    for coordinate in structure.informative(nodes, unknown) if structure.constants else ():
        if coordinate in structure.constants:
            raise SingularError(
                f"{structure.unvarying(coordinate)}, and observing it gives infinite information on that; "
                "fix the offset, give the node some noise, or leave it out of the observed nodes"
            )
    return structure.observed(nodes)


def fisher(experiments: Sequence[Experiment], values: Mapping[Any, Any] | None, wrt: Any) -> Fisher:
    for experiment in experiments:
        if not 0 < experiment.weight < np.inf:
            raise ModelError(f"an experiment's weight must be positive, not {experiment.weight!r}")
    laws = laws_at([experiment.net._structure for experiment in experiments], values)
    structures = [law._structure for law in laws]
    observed = [observed_of(experiment) for experiment in experiments]
    matrices = {name: value for law in laws for name, value in law._values.items()}
    unknown = _unknown(Coordinates(shared_params(structures).values()), wrt)
    for structure, experiment in zip(structures, experiments):
        with_density(structure, experiment.observed, unknown.params)
    if any(map(isbox, matrices.values())):
        terms = [e.weight * traced_information(law, seen, unknown) for e, law, seen in zip(experiments, laws, observed)]
        return TracedFisher(unknown, sum(terms))
    model = Compiled(structures, observed, centre=wrt is None)
    theta = model.from_user(model.coordinates.pack(matrices))
    terms = []
    for experiment, part, law in zip(experiments, model.parts, laws):
        assert isinstance(part, DensePart)
        try:
            mask = np.ones((1, len(part.columns)), dtype=bool)
            terms.append(Implied(part, theta).information(mask, np.array([float(experiment.weight)])))
        except np.linalg.LinAlgError:
            law._require_density(part.observed, [])
            raise SingularError("the covariance of the observed nodes is singular to working precision") from None
    matrix, reach = total(terms)
    keep = np.array([model.coordinates.position[label] for label in unknown.labels], dtype=int)
    return Fisher(unknown, Information(matrix[np.ix_(keep, keep)], reach[keep]), model.to_user(theta)[1])


def _unknown(coordinates: Coordinates, wrt: Any) -> Coordinates:
    if wrt is None:
        return coordinates
    chosen = {coordinates.labels[a] for a in coordinates.select(wrt)}
    unknown = Coordinates(param for param in coordinates.params.values() if chosen.intersection(param.labels))
    if unknown.size != len(chosen):
        raise ModelError("wrt takes whole parameters; to hold single entries fixed, use net.fix")
    return unknown


def traced_information(law: NumericLaw, observed: list[Coordinate], unknown: Coordinates) -> Any:
    """The information by differentiating K, one sweep for each coordinate, so that autograd can go on through it."""
    structure: Structure = law._structure
    law._require_density(observed, [])

    def moments(step: Any) -> Any:
        shifts = unknown.matrices(step)
        moved = NumericLaw(structure, {name: value + shifts.get(name, 0) for name, value in law._values.items()})
        both = anp.concatenate([moved._joint(observed), moved._means(observed)], axis=1)
        return anp.stack([anp.real(both), anp.imag(both)]) if structure.complex else both[None]

    pull, value = make_vjp(moments)(np.zeros(unknown.size))
    push, _ = make_vjp(pull)(np.zeros(value.shape))  # the transpose of a transpose: a forward derivative
    slopes = anp.stack([push(unit) for unit in np.eye(unknown.size)])
    slopes = slopes[:, 0] + 1j * slopes[:, 1] if structure.complex else slopes[:, 0]
    q, p = unknown.size, len(observed)
    solved = solve(law._joint(observed), anp.reshape(anp.transpose(slopes, (1, 0, 2)), (p, -1)))
    solved = anp.transpose(anp.reshape(solved, (p, q, p + 1)), (1, 0, 2))
    flat, flipped = (anp.reshape(x, (q, -1)) for x in (solved[:, :, :p], anp.transpose(solved[:, :, :p], (0, 2, 1))))
    matrix = anp.real(anp.dot(flat, flipped.T) / 2 + anp.dot(anp.conj(slopes[:, :, p]), solved[:, :, p].T))
    return (matrix + matrix.T) * (1 if structure.complex else 0.5)


class TracedFisher(Fisher):
    """Inside `autograd.grad`: `matrix`, `eigenvalues`, `covariance` and `standard_errors` carry derivatives."""

    def __init__(self, coordinates: Coordinates, matrix: Any) -> None:
        super().__init__(coordinates, Information(getval(matrix), getval(matrix).diagonal()))
        self.matrix = matrix

    @cached_property
    def eigenvalues(self) -> Any:
        return anp.linalg.eigh(self.matrix)[0]

    def covariance(self, n: float = 1) -> Any:
        if self.nullity:
            raise SingularError(f"the bound is infinite for {', '.join(self.unidentified)}, so it has no derivative")
        return solve(self.matrix, np.eye(len(self.names))) / n

    def standard_errors(self, n: float = 1) -> dict[str, Any]:
        return self._coordinates.unpack_errors(anp.diag(self.covariance(n)) ** 0.5)
