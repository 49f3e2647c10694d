"""What the routes to one experiment's likelihood have in common."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.inference.law import Law
from gbn_sym._core.model.structure import Coordinate, Structure

from ..parametrisation.entries import Chart
from ..parametrisation.layout import layout_of
from ..queries.numeric_law import NumericLaw
from .information import Information

Observations: TypeAlias = Moments | np.ndarray  # for the sparse route, real rows with NaN where a cell is missing

# A fit limits its restarts by estimated work and not by the clock, so that its result does not depend on the machine's
# load. The estimates are in seconds on one core of a laptop, and need only be right within a factor of about three.
SECONDS_PER_STEP = 4e-4  # Python's overhead for the few dozen NumPy calls of one step of a computation
SECONDS_PER_PRODUCT = 1e-9  # one multiplication and addition inside a matrix product of moderate size


class Misfit(NamedTuple):
    """A statistic that is chi-square with `df` degrees of freedom if the model is right, from so many `cells`."""

    statistic: float = 0.0
    df: float = 0.0
    cells: int = 0


class Evaluation:
    """One experiment's log-likelihood at one θ. Each route has a subclass."""

    loglik: float
    condition: float  # roughly how much rounding errors in the log-likelihood are magnified

    def gradient(self) -> np.ndarray:
        """The score in θ."""
        raise NotImplementedError

    def metric(self) -> Information:
        """A positive semidefinite curvature for the optimiser, as good as can be had cheaply."""
        raise NotImplementedError

    @property
    def has_better_information(self) -> bool:
        """Whether `expected` may differ from `metric`."""
        return False

    def expected(self) -> Information:
        """The expected information, or the nearest to it that the route has."""
        return self.metric()

    def misfit(self) -> Misfit:
        """A test of fit that needs no further fit, if the route has one."""
        return Misfit()


class Part:
    """One experiment's network, cut down to the ancestors of what it observes, in real coordinates.

    A node whose offset is among `intercepts` is *centred*: θ holds its mean in place of that intercept. The model is
    the same, but the information stays well conditioned however far the data lie from zero.
    """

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
        self.chart = Chart(structure.real, coordinates)
        self.moving = self.chart.moving()
        self.mean_of = np.full(layout.size, -1)  # the position in θ of each coordinate's mean, if it has one
        for node in structure.nodes.values() if intercepts else ():
            param = node.offset
            if isinstance(param, Param) and param.name in intercepts and node.name in layout.start:
                first = coordinates.spans[param.name].start
                for a, (i, _, imaginary) in enumerate(param.slots.tolist()):
                    self.mean_of[layout.start[node.name] + i + imaginary * node.dim] = first + a
        self.centred = self.mean_of >= 0

    @property
    def is_regression(self) -> bool:
        """Whether nothing is hidden and the entries are linear in θ, so that the start may be the optimum."""
        return len(self.columns) == self.layout.size and self.chart.is_affine

    def fixed_entries(self) -> np.ndarray:
        """The vector v of entries, with zero for those that depend on θ."""
        with np.errstate(all="ignore"):
            return np.where(self.moving, 0, self.chart(np.zeros(self.coordinates.size))[0])

    def evaluate(self, theta: np.ndarray, data: Observations) -> Evaluation | None:
        """Returns None where the data have no density."""
        raise NotImplementedError

    def cost(self, data: Observations) -> float:
        """Roughly the seconds that an evaluation takes, with its score and its metric."""
        raise NotImplementedError

    def input_loglik(self, data: Observations) -> float:
        """What `evaluate` counts for the inputs' own density. Most routes condition on them, and count nothing."""
        return 0.0

    def law(self, values: Mapping[str, object]) -> Law:
        """The law at the user's values, on this part's route."""
        return NumericLaw(self.structure, values)

    def to_intercepts(self, theta: np.ndarray, user: np.ndarray, slope: np.ndarray) -> None:
        """Write the centred nodes' intercepts into `user`, and their derivatives in θ into `slope`."""

    def to_means(self, user: np.ndarray, theta: np.ndarray) -> None:
        """Write the centred nodes' means into θ."""
