"""The invertible form of a moving average. Mirroring a root in the unit circle leaves the law as it is."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._likelihood.likelihood import Likelihood
from .._model.expr import Constant
from .._model.param import Param
from .._model.recurrence import Recurrence
from .outcome import Outcome


def invertible(recurrence: Recurrence, likelihood: Likelihood, end: Outcome) -> Outcome:
    """The end with its roots mirrored, where the likelihood confirms that nothing else depends on them."""
    position = likelihood.model.coordinates.position
    for weights, variance in _moving_averages(recurrence) if end.converged else ():
        theta = end.state.theta.copy()
        places = [position[name] for name in weights]
        roots = np.roots([1, *theta[places]])
        outside = abs(roots) > 1
        if outside.any():
            theta[position[variance]] *= np.prod(abs(roots[outside]) ** 2)
            roots[outside] = 1 / roots[outside].conj()
            theta[places] = np.poly(roots)[1:].real
            state = likelihood.at(theta)
            if state and abs(state.loglik - end.state.loglik) < 1e-7 + end.state.rounding:
                end = replace(end, state=state)
    return end


def _moving_averages(recurrence: Recurrence) -> Iterator[tuple[list[str], str]]:
    """Wherever y = x + b1 x(t-1) + ... for a hidden scalar x: the names of the b, and of the variance of x's noise."""
    step = recurrence.step
    for child in step.nodes.values() if not step.complex else ():
        for name, edge in child.parents.items():
            parent = step.nodes[name]
            lagged = {lag: e for (a, b, lag), e in recurrence.lags.items() if (a, b) == (name, child.name)}
            parts = [parent.noise, *(lagged.get(lag) for lag in range(1, len(lagged) + 1))]
            free = [
                e.labels[0] for e in parts if isinstance(e, Param) and e.size == (1, 1) and e.name in recurrence.params
            ]
            is_unit = isinstance(edge, Constant) and edge.data.tolist() == [[1]]
            if parent.hidden and is_unit and lagged and len(set(free)) == len(parts):
                yield free[1:], free[0]
