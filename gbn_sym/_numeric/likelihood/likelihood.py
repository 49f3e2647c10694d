"""The log-likelihood of one or more experiments as a function of the real coordinates θ.

`CompiledModel` holds all that does not depend on the values in the data, so that a bootstrap can reuse it. `Likelihood`
joins it to the data. The functions below them prepare the arguments of a `CompiledModel`: the observed coordinates of
an experiment, and a network whose inputs have a placeholder distribution.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol, TypeAlias, cast

import numpy as np

from gbn_sym._core.backends.numeric import Numeric
from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import ModelError, SingularError
from gbn_sym._core.expressions.expr import Constant, Expr
from gbn_sym._core.expressions.param import Coordinates, Param, Shaped
from gbn_sym._core.model.structure import Coordinate, Nodes, Structure, shared_params

from ..kalman.series_stages import SeriesStages
from ..kalman.stages import Stages
from ..parametrisation.constraints import AdmissibleSet
from ..parametrisation.layout import layout_of
from .conditional import ConditionalLikelihood
from .dense import DenseLikelihood
from .filter import FilterLikelihood
from .hessian import observed_information
from .literal import LiteralLikelihood
from .routes import (
    DENSE,
    FILTER,
    LITERAL,
    SECONDS_PER_PRODUCT,
    SECONDS_PER_STEP,
    SPARSE,
    ExperimentLikelihood,
    LikelihoodAtPoint,
    Observations,
    PenaltyTerm,
)
from .series import SeriesLikelihood
from .sparse import SparseLikelihood

RouteData: TypeAlias = SeriesStages | Stages | np.ndarray  # stages for the Kalman filter, or rows for the sparse route


class CompiledModel:
    """The likelihood of each experiment, set up once for any data of the same kind.

    The type of each entry of `rows` selects that experiment's route, and None selects the dense one. With a `backend`,
    every experiment takes the literal route. With `centre`, θ holds means in place of the intercepts that allow it. The
    user's coordinates always hold the intercepts, and `to_user` converts to them.
    """

    def __init__(
        self,
        structures: Sequence[Structure],
        observed: Sequence[list[Coordinate]],
        rows: Sequence[RouteData | None] | None = None,
        centre: bool = True,
        backend: Numeric | None = None,
    ) -> None:
        self.coordinates = Coordinates(shared_params(structures).values())
        intercepts = _own_intercepts(structures) if centre else set()
        self.experiments: list[ExperimentLikelihood] = []
        for structure, own_observed, route_data in zip(structures, observed, rows or [None] * len(structures)):
            if backend is not None:
                self.experiments.append(
                    LiteralLikelihood(structure, own_observed, self.coordinates, intercepts, backend)
                )
            elif isinstance(route_data, SeriesStages):
                self.experiments.append(SeriesLikelihood(route_data, self.coordinates))
            elif isinstance(route_data, Stages):
                self.experiments.append(FilterLikelihood(structure, own_observed, self.coordinates, route_data))
            elif route_data is not None:
                self.experiments.append(SparseLikelihood(structure, own_observed, self.coordinates, route_data))
            else:
                dense = ConditionalLikelihood if structure.inputs else DenseLikelihood
                self.experiments.append(dense(structure, own_observed, self.coordinates, intercepts))
        # The model can offer only what its most limited route offers.
        routes = {experiment.route for experiment in self.experiments}
        self.route = next((route for route in (SPARSE, FILTER, LITERAL) if route in routes), DENSE)

    @property
    def is_regression(self) -> bool:
        return all(experiment.is_regression for experiment in self.experiments)

    @cached_property
    def admissible_set(self) -> AdmissibleSet:
        """The values of θ at which every noise covariance is positive semidefinite and the user's bounds hold."""
        return AdmissibleSet(
            self.coordinates,
            [(layout_of(experiment.structure.real), experiment.entry_map) for experiment in self.experiments],
        )

    @cached_property
    def centred(self) -> np.ndarray:
        """The positions in θ that hold means."""
        means = [experiment.mean_of[experiment.centred] for experiment in self.experiments]
        return np.concatenate([np.zeros(0, dtype=int), *means])

    @cached_property
    def _has_shifted_means(self) -> bool:
        """Whether a mean in θ can differ from its intercept. In a factor model it cannot: no parent has an offset."""
        layouts = (experiment.layout for experiment in self.experiments if experiment.centred.any())
        return any(not set(each.offsets.rows.tolist()).isdisjoint(each.edges.columns.tolist()) for each in layouts)

    def to_user(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The user's coordinates at θ, and their Jacobian in θ. None stands for the identity."""
        if not self._has_shifted_means:
            return theta, None
        user_theta = theta.copy()
        jacobian = np.eye(len(theta))
        for experiment in self.experiments:
            experiment.to_intercepts(theta, user_theta, jacobian)
        return user_theta, jacobian

    def from_user(self, user_theta: np.ndarray) -> np.ndarray:
        """The inverse of `to_user`."""
        theta = user_theta.copy()
        for experiment in self.experiments if self._has_shifted_means else ():
            experiment.to_means(user_theta, theta)
        return theta


def _own_intercepts(structures: Sequence[Structure]) -> set[str]:
    """The free parameters that are one node's whole offset, appear nowhere else and have no bounds."""
    if not any(structure.has_offsets for structure in structures):
        return set()
    expressions: list[Expr] = []
    whole = set()
    for structure in structures:
        for node in structure.nodes.values():
            offset = node.offset
            expressions += [node.noise, *node.parents.values(), *([] if offset is None else [offset])]
            if isinstance(offset, Param) and offset.kind == "free" and offset.complex == structure.complex:
                whole.add(offset.name)
        expressions += structure.correlations.values()
    uses = Counter([param.name for expr in expressions for param in expr.params])
    bounded = {name for structure in structures for name in structure.annotations.bounds}
    return {name for name in whole - bounded if uses[name] == 1}


class PenaltyFunction(Protocol):
    """A penalty as a function of θ. `penalty.Penalty` makes one from a user's function."""

    def at(self, theta: np.ndarray) -> PenaltyTerm | None: ...


class Likelihood:
    """The log-likelihood of a model for given data, less a penalty if there is one. A fit maximises this."""

    def __init__(
        self, model: CompiledModel, data: Sequence[Observations], penalty: PenaltyFunction | None = None
    ) -> None:
        self.penalty = penalty
        self.model = model
        self.data = data
        self._input_loglik = sum(experiment.input_loglik(each) for experiment, each in zip(model.experiments, data))
        # Roughly how many independent terms the log-likelihood has, which sets the scale of its derivatives.
        self.n_terms = sum(np.isfinite(d).sum() if isinstance(d, np.ndarray) else d.n for d in data)

    def at(self, theta: np.ndarray) -> LikelihoodAtPoint | None:
        """The log-likelihood at θ, or None if the data have no density there or the penalty is not finite."""
        evaluations = []
        with np.errstate(all="ignore"):
            for experiment, data in zip(self.model.experiments, self.data):
                evaluation = experiment.evaluate(theta, data)
                if evaluation is None:
                    return None
                evaluations.append(evaluation)
            penalty = self.penalty.at(theta) if self.penalty else None
        if self.penalty and not penalty:
            return None
        return LikelihoodAtPoint(theta, evaluations, self.n_terms, self._input_loglik, penalty)

    def observed(self, point: LikelihoodAtPoint) -> np.ndarray:
        """The observed information, which is minus the Hessian."""
        if point.observed is None:
            matrix = observed_information(self.model.route.hessian, self.at, point, self.model.admissible_set.variances)
            point.observed = (matrix + matrix.T) / 2
        return point.observed

    @cached_property
    def cost(self) -> float:
        """Roughly the seconds that one iteration of a fit takes: the value, the score, the information and a step."""
        size = self.model.coordinates.size
        step = SECONDS_PER_STEP + SECONDS_PER_PRODUCT * size**3 / 10  # the step factorises the information
        return step + sum(experiment.cost(data) for experiment, data in zip(self.model.experiments, self.data))


def observed_of(experiment: Experiment) -> list[Coordinate]:
    """The coordinates that an experiment observes, of which at least one must be an outcome."""
    observed = experiment.net._structure.observed(experiment.observed)
    if not experiment.net._structure.outcomes(observed):
        raise ModelError("no node is observed")
    return observed


def with_density(structure: Structure, nodes: Nodes | None, unknown: Container[str] | None = None) -> list[Coordinate]:
    """The observed coordinates among `nodes` that have a density.

    A coordinate without noise is left out. If it would reveal one of the `unknown` parameters exactly, it is refused.
    """
    if not structure.constants:
        return structure.observed(nodes)
    for coordinate in structure.informative(nodes, unknown):
        if coordinate in structure.constants:
            raise SingularError(
                f"{structure.describe_constant(coordinate)}, and observing it gives infinite information on that; "
                "fix the offset, give the node some noise, or leave it out of the observed nodes"
            )
    return structure.observed(nodes)


def with_input_placeholders(structure: Structure, observed: list[Coordinate], data: Observations) -> Structure:
    """The network in which each input has a fixed placeholder distribution, with the mean and variance of its data.

    A model says nothing about the distribution of its inputs. The placeholder lets the start values, EM and the sparse
    route treat an input as an observed root. No result depends on it, and it has the scale of the data only to keep the
    arithmetic accurate.
    """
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
    for names in _inputs_by_edge(structure):
        pooled = np.mean([square[spans[name]] for name in names], axis=0)
        noise = Constant(np.diag(np.where(pooled > 0, pooled, 1)))
        for name in names:
            nodes[name] = nodes[name]._replace(noise=noise, offset=Constant(mean[spans[name]]) if is_centred else None)
    return replace(structure, nodes=nodes)


def _inputs_by_edge(structure: Structure) -> list[list[str]]:
    """The inputs, grouped by their first edge.

    A regressor in an unrolled series is one input at each step. These share a variance, so that the steps stay equal.
    """
    first = {parent: edge.key for node in reversed(structure.order) for parent, edge in node.parents.items()}
    groups: dict[tuple[int, bytes | None], list[str]] = {}
    for name, node in structure.nodes.items():
        if node.known:
            groups.setdefault((node.dim, first.get(name)), []).append(name)
    return list(groups.values())


# Each value has its parameter's shape, so a scalar's is a Python number. Only the user knows which name is which,
# and a union would allow neither `params["T"][0]` nor `params["a"] < 1`, so a type checker is told of arrays.
ValuesByName: TypeAlias = dict[str, np.ndarray]


def as_values_by_name(values: Mapping[str, Shaped]) -> ValuesByName:
    """Declare a mapping of parameter values to be `ValuesByName`. This only informs the type checker."""
    return cast(ValuesByName, values)
