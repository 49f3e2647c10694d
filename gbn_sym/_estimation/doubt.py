"""How many further starts the end of the first one calls for."""

from __future__ import annotations

import numpy as np

from .misfit import misfit, serial_misfit
from .outcome import Outcome
from .starts import Starts

MANY = 12
_FEW = 4


def doubt(first: Outcome | None, starts: Starts, is_weak: bool) -> int:
    """`is_weak` says whether the information at the end is singular, or nearly so."""
    model = starts.model
    if first is None or not first.converged:
        return 2 if model.route == "sparse" else MANY
    if model.route == "sparse" or not len(first.state.theta):
        return 0
    if model.route == "filter":
        return _in_a_series(first, starts, is_weak)
    if first.boundary:
        return MANY
    is_regression = all(part.is_regression for part in model.parts)
    if is_regression and len(first.history) == 1 and not is_weak:
        return 0
    poor = min(int(misfit(first.state) / 0.007), MANY)
    if is_weak:
        return max(poor, _FEW)
    return MANY if _errors(first, starts).max() > 0.33 and not is_regression else poor


def _in_a_series(first: Outcome, starts: Starts, is_weak: bool) -> int:
    """A variance at zero is normal here. Most other maxima differ in the dynamics, and a few in the noises."""
    errors = _errors(first, starts)
    in_dynamics = ~starts.noises[0]
    worst = errors[in_dynamics].max(initial=0)
    inflation = first.state.factorisation.split.inverse.diagonal()[in_dynamics].max(initial=0)
    # A moving average has other maxima where it cancels the autoregression, and on the unit circle.
    if is_weak or (starts.has_moving_average and inflation > 3):
        return MANY
    if worst > (0.1 if starts.has_moving_average else 0.15) or serial_misfit(first.state):
        return min(max(int(30 * worst), _FEW), MANY)
    return 2 if first.boundary and errors.max() > 0.2 else 0


def _errors(end: Outcome, starts: Starts) -> np.ndarray:
    """Relative to each coordinate's natural size. Where they are large, the likelihood is far from quadratic."""
    information = end.state.factorisation
    errors = np.sqrt(information.split.inverse.diagonal()) / information.scale / starts.unit
    errors[starts.levels] = 0  # in the means it is quadratic anyway
    return errors
