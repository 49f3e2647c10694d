"""What a search's work costs. It is counted and never timed, so that a fit does not depend on the machine's load.

The unit is roughly a second on one core of a laptop.
"""

from __future__ import annotations

from typing import NamedTuple

from .._data.moments import Moments
from .._likelihood.likelihood import Likelihood
from .._likelihood.series_part import SeriesPart

CLIMB = 2.0  # after which one climb takes no more Hessians, and ends if it only creeps
SEARCH = 4.0  # after which no more starts are tried
_SECOND = 6e5  # in the units of the counts below


class Effort(NamedTuple):
    evaluation: float  # of the likelihood and its gradient
    metric: float  # and a step with it
    block: float  # what a step along a singular block adds


def effort_of(likelihood: Likelihood) -> Effort:
    model = likelihood.model
    q = model.coordinates.size
    evaluation = 0.0
    metric = 200 + q**2 / 50 + q**3 / 3e4
    for part, data in zip(model.parts, likelihood.data):
        size = part.layout.size
        if isinstance(data, Moments):
            patterns, p = data._masks.shape
            cost = 150 + size**2 * p / 2e3 + (patterns > 1) * (400 + patterns * (8 + p**2 / 200))
            cost *= 30 if model.route == "literal" else 1
            metric += cost if patterns > 1 or model.route == "literal" else 0
        else:
            if isinstance(part, SeriesPart):
                cost = 2000 + len(data) * (1 + (part.stages.m + part.stages.p) ** 2 / 12)
            else:
                cost = 1500 + len(data) * 3 * size
            metric += cost * (0.5 if model.route == "sparse" else max(2, q / 3))
        evaluation += cost + 150 * len(part.chart.curved)
    return Effort(evaluation / _SECOND, metric / _SECOND, (700 + q**2 / 25 + q**3 / 2e4) / _SECOND)
