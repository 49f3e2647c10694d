"""The interface of the four routes, which are the ways to compute a likelihood.

A route has a subclass of `ExperimentLikelihood`, whose `evaluate` returns an `ExperimentAtPoint`, and a `Route` that
lists its properties. `LikelihoodAtPoint` adds up the experiments at one θ. The code that fits a model sees nothing else
of a route. When it must treat the routes differently, add a property to `Route` or a method to these classes.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.expressions.param import Coordinates, Param
from gbn_sym._core.inference.law import Law
from gbn_sym._core.model.structure import Coordinate, Structure

from ..parametrisation.entry_map import EntryMap
from ..parametrisation.layout import layout_of
from ..queries.numeric_law import NumericLaw
from .information import Factorisation, Information, total

Observations: TypeAlias = Moments | np.ndarray  # for the sparse route, real rows with NaN where a cell is missing

# A fit limits its restarts by estimated work and not by the clock, so that its result does not depend on the machine's
# load. The estimates are in seconds on one core of a laptop, and need only be right within a factor of about three.
SECONDS_PER_STEP = 4e-4  # Python's overhead for the few dozen NumPy calls of one step of a computation
SECONDS_PER_PRODUCT = 1e-9  # one multiplication and addition inside a matrix product of moderate size

# A bound on the rounding error of a log-likelihood has three parts, each well above the machine's precision.
_ROUNDING_OF_SUM = 1e-13  # relative to the total
_ROUNDING_PER_TERM = 1e-11  # for terms that cancel in the total
_ROUNDING_PER_CONDITION = 1e-15  # for each term, magnified by the condition of K


RouteName: TypeAlias = Literal["dense", "filter", "sparse", "literal"]
HessianMethod: TypeAlias = Literal["central differences", "forward differences", "autograd"]


class Route(NamedTuple):
    """The properties in which the routes differ. The defaults are those of the dense route."""

    name: RouteName
    # Whether K of the observed variables is formed, which the expected information and the chi-square test need.
    has_covariance: bool = True
    # Whether the matrix used for scoring is an information. If it is only an upper bound, it gives no rank or errors.
    has_information: bool = True
    # Whether it runs through time in small steps, as the Kalman filter does.
    is_sequential: bool = False
    # Whether it may fail at start values where the dense route finds a density.
    may_fail_at_start: bool = False
    # The squared distance from the maximum, in standard errors, that the accuracy of the score lets a fit attain.
    tolerance: float = 1e-11
    # How near to singular a covariance may come, as a share of its size, before the score loses that accuracy.
    margin: float = 1e-12
    # How the observed information is computed from the score.
    hessian: HessianMethod = "central differences"


DENSE = Route("dense")
LITERAL = Route("literal", hessian="autograd")
FILTER = Route("filter", has_covariance=False, is_sequential=True, tolerance=1e-8, hessian="forward differences")
SPARSE = Route(
    "sparse", has_covariance=False, has_information=False, may_fail_at_start=True, tolerance=1e-8, margin=1e-6
)


class Misfit(NamedTuple):
    """A quick test of fit from `cells` observed values, which is chi-square on `df` if the model is right.

    With `counts_moments`, `df` is the number of moments, from which the number of parameters is still to be taken.
    """

    statistic: float = 0.0
    df: float = 0.0
    cells: int = 0
    counts_moments: bool = False


class ExperimentAtPoint:
    """One experiment's log-likelihood at one θ. Each route has a subclass."""

    loglik: float
    condition: float  # roughly how much rounding errors in the log-likelihood are magnified

    def gradient(self) -> np.ndarray:
        """The score in θ."""
        raise NotImplementedError

    def scoring_information(self) -> Information:
        """The positive semidefinite matrix for Fisher scoring: the expected information, or a cheaper approximation."""
        raise NotImplementedError

    @property
    def has_better_information(self) -> bool:
        """Whether `expected` may differ from the matrix for Fisher scoring."""
        return False

    def expected(self) -> Information:
        """The expected information, or the nearest to it that the route has."""
        return self.scoring_information()

    def observed(self) -> np.ndarray:
        """Minus the Hessian. Only a route that gets its Hessian from autograd implements this."""
        raise NotImplementedError

    def misfit(self) -> Misfit:
        """A test of fit that needs no further fit, if the route has one."""
        return Misfit()


class ExperimentLikelihood:
    """The log-likelihood of one experiment as a function of θ. Each route has a subclass.

    It keeps only the ancestors of the observed nodes, and works in real coordinates. `columns` are the real coordinates
    that are observed, and `positions` are their places in the layout of the network's matrices.

    A node whose offset is among `intercepts` is *centred*: θ holds its mean in place of that intercept. The model is
    the same, but the information stays well conditioned however far the data lie from zero.
    """

    route: ClassVar[Route]

    def __init__(
        self,
        structure: Structure,
        observed: list[Coordinate],
        coordinates: Coordinates,
        intercepts: Collection[str] = (),
    ) -> None:
        self.structure = structure
        self.observed = observed
        self.coordinates = coordinates
        self.columns = structure.real_coordinates(observed)
        self.layout = layout = layout_of(structure.real, self.columns)
        self.positions = layout.positions(self.columns)
        self.entry_map = EntryMap(structure.real, coordinates)
        self.depends_on_theta = self.entry_map.depends_on_theta()
        self.mean_of = np.full(layout.size, -1)  # the position in θ of each coordinate's mean, or -1
        if intercepts:
            self._locate_means(intercepts)
        self.centred = self.mean_of >= 0

    def _locate_means(self, intercepts: Collection[str]) -> None:
        starts = self.layout.start
        for node in self.structure.nodes.values():
            param = node.offset
            if isinstance(param, Param) and param.name in intercepts and node.name in starts:
                first = self.coordinates.spans[param.name].start
                for k, (row, _, imaginary) in enumerate(param.slots.tolist()):
                    self.mean_of[starts[node.name] + row + imaginary * node.dim] = first + k

    @property
    def is_regression(self) -> bool:
        """Whether nothing is hidden and the entries are linear in θ, so that the start may be the optimum."""
        return len(self.columns) == self.layout.size and self.entry_map.is_affine

    def fixed_entries(self) -> np.ndarray:
        """The vector v of entries, with zero for those that depend on θ."""
        with np.errstate(all="ignore"):
            return np.where(self.depends_on_theta, 0, self.entry_map(np.zeros(self.coordinates.size))[0])

    def evaluate(self, theta: np.ndarray, data: Observations) -> ExperimentAtPoint | None:
        """The log-likelihood at θ, or None if the data have no density there."""
        raise NotImplementedError

    def cost(self, data: Observations) -> float:
        """Roughly the seconds that an evaluation takes, with its score and its information."""
        raise NotImplementedError

    def input_loglik(self, data: Observations) -> float:
        """What `evaluate` counts for the inputs' own density. Most routes condition on them, and count nothing."""
        return 0.0

    def law(self, values: Mapping[str, object]) -> Law:
        """The law of the network at the user's values, computed on this route."""
        return NumericLaw(self.structure, values)

    def to_intercepts(self, theta: np.ndarray, user_theta: np.ndarray, jacobian: np.ndarray) -> None:
        """Write the centred nodes' intercepts into `user_theta`, and their derivatives in θ into `jacobian`."""

    def to_means(self, user_theta: np.ndarray, theta: np.ndarray) -> None:
        """Write the centred nodes' means into θ."""


class PenaltyTerm(Protocol):
    """A penalty at one θ."""

    value: float

    @property
    def gradient(self) -> np.ndarray: ...

    @property
    def curvature(self) -> Information: ...


class LikelihoodAtPoint:
    """The log-likelihood of all the experiments at one θ. Its derivatives are computed when they are first needed.

    `n_terms` is roughly the number of independent terms in the sum. `input_loglik` is what a route counted for the
    inputs' own density, which is taken out again. `rounding` bounds the rounding error of `loglik`.
    """

    def __init__(
        self,
        theta: np.ndarray,
        evaluations: list[ExperimentAtPoint],
        n_terms: float,
        input_loglik: float = 0.0,
        penalty: PenaltyTerm | None = None,
    ) -> None:
        """With a `penalty`, the value and all its derivatives are those of the penalised likelihood."""
        self.penalty = penalty
        self.theta = theta
        self.n_terms = n_terms
        self.evaluations = evaluations
        self.loglik = sum(evaluation.loglik for evaluation in evaluations) - input_loglik
        if penalty:
            self.loglik -= penalty.value
        self.condition = max(evaluation.condition for evaluation in evaluations)
        per_term = _ROUNDING_PER_TERM + _ROUNDING_PER_CONDITION * self.condition
        self.rounding = _ROUNDING_OF_SUM * abs(self.loglik) + n_terms * per_term
        self.observed: np.ndarray | None = None  # kept here by `Likelihood.observed`

    @cached_property
    def gradient(self) -> np.ndarray:
        """The score in θ."""
        first, *rest = [evaluation.gradient() for evaluation in self.evaluations]
        return sum(rest, first - self.penalty.gradient if self.penalty else first)

    @cached_property
    def scoring_information(self) -> Information:
        """The matrix for Fisher scoring: the expected information, or a cheaper approximation."""
        return self._total(evaluation.scoring_information() for evaluation in self.evaluations)

    @cached_property
    def expected(self) -> Information:
        """The expected information. It differs from the matrix for scoring only on the dense route with
        missing cells.
        """
        if not any(evaluation.has_better_information for evaluation in self.evaluations):
            return self.scoring_information
        return self._total(evaluation.expected() for evaluation in self.evaluations)

    def _total(self, summands: Iterable[Information]) -> Information:
        return total([*summands, self.penalty.curvature] if self.penalty else summands)

    @cached_property
    def factorisation(self) -> Factorisation:
        """The rank and the inverse of the expected information."""
        return Factorisation(self.expected)
