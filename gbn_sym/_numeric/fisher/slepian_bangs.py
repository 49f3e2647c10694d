"""The Fisher information of networks at given parameter values, by the Slepian-Bangs formula (the paper's section 5.1).

For observations of mean m and covariance K, in real coordinates, the information in the parameters a and b is

    G_ab = tr(K^-1 dK_a K^-1 dK_b) / 2 + dm_a' K^-1 dm_b.

Each route in `likelihood` computes this for one experiment. This module prepares the experiments and adds them up.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from autograd.tracer import getval, isbox

from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.data.columns import real_rows
from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.data.inputs import input_rows
from gbn_sym._core.data.moments import Moments, from_rows
from gbn_sym._core.errors import ModelError, SingularError, suggest
from gbn_sym._core.expressions.param import Coordinates, ParamNames, ParamValues, by_name
from gbn_sym._core.model.structure import Coordinate, Structure, shared_params
from gbn_sym._core.utilities.labelled import DataTable, as_pandas

from ..likelihood.conditional import ConditionalLikelihood, ImpliedGivenInputs
from ..likelihood.dense import DenseLikelihood, ImpliedMoments
from ..likelihood.information import Factorisation, Information, total
from ..likelihood.likelihood import CompiledModel, observed_of, with_density, with_input_placeholders
from ..likelihood.literal import LiteralLikelihood, require_traceable
from ..likelihood.routes import ExperimentLikelihood
from ..queries.numeric_law import NumericLaw
from .fisher import Fisher
from .traced_fisher import TracedFisher, traced_information


def fisher(
    experiments: Sequence[Experiment],
    values: ParamValues | None,
    wrt: ParamNames | None = None,
    backend: Numeric | None = None,
    inputs: DataTable | Sequence[DataTable | None] | None = None,
) -> Fisher:
    """The weighted sum of the experiments' information, as `gs.fisher` returns it.

    It is the mean over the rows of `inputs`, which is one table, or a list with one for each experiment.
    """
    for experiment in experiments:
        if not 0 < experiment.weight < np.inf:
            raise ModelError(f"an experiment's weight must be positive, not {experiment.weight!r}")
    weights = [float(experiment.weight) for experiment in experiments]
    laws = _laws_at([experiment.net._structure for experiment in experiments], values)
    structures = [law._structure for law in laws]
    observed = [observed_of(experiment) for experiment in experiments]
    matrices = {name: value for law in laws for name, value in law._values.items()}
    unknown = chosen_coordinates(Coordinates(shared_params(structures).values()), wrt)
    for structure, experiment, seen in zip(structures, experiments, observed):
        with_density(structure, experiment.observed, unknown.params)
        if backend is not None:
            require_traceable(structure, seen)
    regressors = _input_rows(structures, inputs)
    is_traced = any(map(isbox, matrices.values()))
    if is_traced and backend is None:
        terms = [
            traced_information(law, seen, unknown, rows, weight)
            for law, seen, rows, weight in zip(laws, observed, regressors, weights)
        ]
        return TracedFisher(unknown, total(terms))
    designs = list(map(complete_rows, structures, observed, regressors, weights))
    structures = list(map(with_input_placeholders, structures, observed, designs))
    model = CompiledModel(structures, observed, centre=wrt is None and not is_traced, backend=backend)
    plain = {name: getval(value) for name, value in matrices.items()}
    theta = model.from_user(model.coordinates.pack(plain))
    traced = matrices if is_traced else None
    terms = []
    for part, design in zip(model.experiments, designs):
        try:
            terms.append(_information(part, theta, traced, unknown, design))
        except np.linalg.LinAlgError:
            part.law(plain)._require_density(part.observed, [])
            raise SingularError("the covariance of the observed nodes is singular to working precision") from None
    if is_traced:
        return TracedFisher(unknown, total(terms))
    return Fisher(unknown, Factorisation(total(terms)), model.to_user(theta)[1])


def _input_rows(
    structures: Sequence[Structure], inputs: DataTable | Sequence[DataTable | None] | None
) -> list[np.ndarray]:
    """The rows of each experiment's inputs. One table serves all the experiments that have inputs."""
    if isinstance(inputs, Sequence) and not isinstance(inputs, str):
        if len(inputs) != len(structures):
            raise ModelError("inputs= takes a dict or a DataFrame, or a list with one for each experiment")
        return list(map(input_rows, structures, inputs))
    inputs = as_pandas(inputs)
    # If no experiment has inputs, the table is passed on, so that it is refused.
    is_used = any(structure.inputs for structure in structures)
    return [input_rows(structure, inputs if structure.inputs or not is_used else None) for structure in structures]


def complete_rows(structure: Structure, observed: list[Coordinate], inputs: np.ndarray, weight: float = 1) -> Moments:
    """The moments of `weight` rows with no missing values, whose inputs have the mean and covariance of `inputs`.

    The outcomes are zero, because the expected information does not depend on them.
    """
    columns = structure.real_coordinates(observed)
    if not structure.inputs:
        size = 1, len(columns)
        return Moments(columns, np.ones(size, dtype=bool), np.array([weight]), np.zeros(size), {})
    rows = np.zeros((len(inputs), len(observed)), dtype=inputs.dtype)
    place = {coordinate: j for j, coordinate in enumerate(observed)}
    rows[:, [place[coordinate] for coordinate in structure.inputs]] = inputs
    whole = from_rows(columns, real_rows(rows))
    scatters = {g: scatter * weight / len(rows) for g, scatter in whole._scatters.items()}
    return replace(whole, _counts=np.array([weight]), _scatters=scatters)


def information_at(part: ExperimentLikelihood, theta: np.ndarray) -> Callable[[Moments], Information]:
    """The dense route's information at θ, as a function of the patterns and the inputs of some rows."""
    if isinstance(part, ConditionalLikelihood):
        return ImpliedGivenInputs(part, theta).information
    assert isinstance(part, DenseLikelihood)
    point = ImpliedMoments(part, theta)
    return lambda data: point.information(data._masks, data._counts)


def _information(
    part: ExperimentLikelihood,
    theta: np.ndarray,
    traced: Mapping[str, np.ndarray] | None,
    unknown: Coordinates,
    design: Moments,
) -> Information:
    """One experiment's information in the unknown coordinates. `traced` has θ's values if autograd is tracing them."""
    if isinstance(part, LiteralLikelihood):
        return part.information(traced or part.coordinates.matrices(theta), unknown, design)
    matrix, diagonal = information_at(part, theta)(design)
    keep = np.array([part.coordinates.position[label] for label in unknown.labels], dtype=int)
    return Information(matrix[np.ix_(keep, keep)], diagonal[keep])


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
    if unknown := [name for name in named if name not in known]:
        raise ModelError(f"unknown parameter {unknown[0]!r}{suggest(unknown[0], known)}")
    return [NumericLaw(structure, named) for structure in structures]


def chosen_coordinates(coordinates: Coordinates, wrt: ParamNames | None) -> Coordinates:
    """The coordinates of the parameters that `wrt` names, or all of them."""
    if wrt is None:
        return coordinates
    chosen = {coordinates.labels[a] for a in coordinates.select(wrt)}
    unknown = Coordinates(param for param in coordinates.params.values() if chosen.intersection(param.labels))
    if unknown.size != len(chosen):
        raise ModelError("wrt takes whole parameters; to hold single entries fixed, use net.fix")
    return unknown
