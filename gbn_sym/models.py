"""Ready models: the usual time series, and the state-space models of Wadayama's paper.

The paper is "A Differentiable Covariance Calculus for Linear Gaussian Bayesian Networks".
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from ._core.errors import ModelError, choose, count
from ._core.expressions.expr import ExprLike
from ._core.expressions.param import Covariance, Param
from ._core.series.dynamic import unroll
from ._core.series.recurrence import Initial, Start
from ._front.api.network import Network
from ._front.api.series import Series

__all__ = ["arma", "chain", "dynamic_factor", "skip", "structural", "var"]

_Inputs: TypeAlias = str | Iterable[str] | Mapping[str, int] | None
_Lags: TypeAlias = dict[tuple[str, str, int], ExprLike]


def arma(p: int, q: int = 0, *, mean: bool = False, inputs: _Inputs = None, initial: Initial = "stationary") -> Series:
    """y_t = ar1 y_(t-1) + ... + e_t + ma1 e_(t-1) + ..., where e has the variance `sigma2`.

    Unless it is a plain autoregression, it is built as a hidden autoregression `x`, of which y is the moving average.

    Args:
        p, q: The autoregressive and the moving-average order. Either may be zero.
        mean: Whether y has a free `mean`.
        inputs: Regressors, as names or as a dict of dimensions by name. y is then a regression with ARMA errors.
        initial: The start of the autoregression, as for `gs.Series`.

    Returns:
        A `gs.Series` that observes `y`.

    >>> import gbn_sym as gs
    >>> list(gs.models.arma(2, 1, mean=True).params)
    ['ar1', 'ar2', 'ma1', 'sigma2', 'mean']
    """
    ar = [Param(f"ar{lag}") for lag in range(1, count("p", p, 0) + 1)]
    ma = [Param(f"ma{lag}") for lag in range(1, count("q", q, 0) + 1)]
    return _autoregression(1, ar, ma, Covariance("sigma2"), mean, inputs, initial)


def var(dim: int, p: int = 1, *, mean: bool = False, inputs: _Inputs = None, initial: Initial = "stationary") -> Series:
    """The vector autoregression y_t = A1 y_(t-1) + ... + e_t, where e has the covariance `Sigma`.

    Args:
        dim: The number of variables.
        p: The number of lags.
        mean: Whether y has a free `mean`. With that or with inputs, the autoregression is the hidden deviation `x`.
        inputs: Regressors, as names or as a dict of dimensions by name. y is then a regression with VAR errors.
        initial: The start of the autoregression, as for `gs.Series`.

    Returns:
        A `gs.Series` that observes `y`.

    >>> import gbn_sym as gs
    >>> gs.models.var(3, 2)
    <Series of 1 nodes with parameters A1, A2, Sigma>
    """
    dim = count("dim", dim)
    return _autoregression(dim, _transitions(dim, p), [], Covariance("Sigma", dim), mean, inputs, initial)


def structural(
    trend: bool = True,
    period: int | None = None,
    *,
    mean: bool = False,
    inputs: _Inputs = None,
    initial: Initial = "diffuse",
) -> Series:
    """y_t = level_t + seasonal_t + noise, where the level walks at random. Each part has a free variance.

    Args:
        trend: Whether the level moves by the last `slope`, which walks too. False gives the local level model.
        period: The steps in a season's cycle, over which the `seasonal` effects sum to noise; None for no season.
        mean: Whether y has a free `mean`. A diffuse level is one already, so this adds it only after another start.
        inputs: Regressors, as names or as a dict of dimensions by name.
        initial: The start, as for `gs.Series`. The states that a dict leaves out stay diffuse.

    Returns:
        A `gs.Series` that observes `y`.

    >>> import gbn_sym as gs
    >>> gs.models.structural(period=4).hidden, gs.models.structural(trend=False).hidden
    (['level', 'slope', 'seasonal'], ['level'])
    """
    if isinstance(initial, str) and initial == "stationary":
        raise ModelError('a level that walks at random has no stationary law; start it "diffuse", or from a variance')
    step = Network()
    step.add_node("level", hidden=True)
    lags: _Lags = {("level", "level", 1): 1}
    parts: dict[str, ExprLike] = {"level": 1}
    if _checked_flag("trend", trend):
        step.add_node("slope", hidden=True)
        lags |= {("slope", "level", 1): 1, ("slope", "slope", 1): 1}
    if period is not None:
        step.add_node("seasonal", hidden=True)
        lags |= {("seasonal", "seasonal", lag): -1 for lag in range(1, count("period", period, 2))}
        parts["seasonal"] = 1
    starts = _initial_by_node(step.hidden, initial, "diffuse")
    is_diffuse = isinstance(start := starts.get("level"), str) and start == "diffuse"
    _add_observation(step, 1, parts, None, _checked_flag("mean", mean) and not is_diffuse, inputs)
    return Series(step, lags, starts)


def dynamic_factor(
    dim: int,
    factors: int = 1,
    p: int = 1,
    *,
    mean: bool = False,
    inputs: _Inputs = None,
    initial: Initial = "stationary",
) -> Series:
    """y_t = loadings factor_t + independent errors, where factor_t = A1 factor_(t-1) + ... + noise of covariance I.

    The data leave the factors' signs open, and with several factors their rotation.

    Args:
        dim: The number of observed variables.
        factors: The number of factors.
        p: The number of the factors' lags.
        mean: Whether y has a free `mean`.
        inputs: Regressors of y, as names or as a dict of dimensions by name.
        initial: The start of the factors, as for `gs.Series`.

    Returns:
        A `gs.Series` that observes `y`.

    >>> import gbn_sym as gs
    >>> gs.models.dynamic_factor(4, 1, 2)
    <Series of 2 nodes (1 hidden) with parameters A1, A2, loadings, y~~y>
    """
    dim = count("dim", dim)
    factors = count("factors", factors)
    step = Network()
    step.add_node("factor", factors, noise=1, hidden=True)
    errors = Covariance("y~~y", dim, diagonal=True)
    _add_observation(
        step, dim, {"factor": Param("loadings", (dim, factors))}, errors, _checked_flag("mean", mean), inputs
    )
    return _with_autoregression("factor", step, _transitions(factors, p), {}, initial)


def _transitions(dim: int, p: int) -> list[Param]:
    return [Param(f"A{lag}", (dim, dim)) for lag in range(1, count("p", p, 0) + 1)]


def _autoregression(
    dim: int, ar: list[Param], ma: list[Param], noise: Param, mean: bool, inputs: _Inputs, initial: Initial
) -> Series:
    """Build an ARMA or VAR model, with a hidden autoregression `x` if y is not one itself.

    Lag polynomials commute, so the moving average may be applied second. The state is then max(p, q) values of x.
    """
    step = Network()
    if not (_checked_flag("mean", mean) or ma or inputs is not None):
        step.add_node("y", dim, noise=noise)
        return _with_autoregression("y", step, ar, {}, initial)
    step.add_node("x", dim, noise=noise, hidden=True)
    _add_observation(step, dim, {"x": 1}, 0, mean, inputs)
    return _with_autoregression("x", step, ar, {("x", "y", lag): weight for lag, weight in enumerate(ma, 1)}, initial)


def _with_autoregression(state: str, step: Network, ar: list[Param], others: _Lags, initial: Initial) -> Series:
    """Make a series in which the node `state` has the lag coefficients `ar`. `others` are further lagged edges."""
    if not ar and isinstance(initial, str) and initial == "diffuse":
        raise ModelError("a diffuse start needs an autoregression, but p is 0")
    lags: _Lags = {(state, state, lag): weight for lag, weight in enumerate(ar, 1)}
    return Series(step, lags | others, _initial_by_node([state], initial, "stationary"))


def _add_observation(
    step: Network, dim: int, parts: dict[str, ExprLike], noise: ExprLike | None, mean: bool, inputs: _Inputs
) -> None:
    """Add the inputs and the observed node `y`, whose parents are the inputs and the hidden nodes in `parts`."""
    names = [inputs] if isinstance(inputs, str) else inputs
    if names is None:
        names = []
    if not isinstance(names, Iterable):
        raise ModelError(f"inputs must be names, or a dict of dimensions by name, not {inputs!r}")
    for name in names:
        if name == "y" or name in parts or name in step.hidden:
            raise ModelError(f"the input {name!r} needs another name, since this model has a node of its own so called")
        step.add_input(name, names[name] if isinstance(names, Mapping) else 1)
    offset = Param("mean", () if dim == 1 else dim) if mean else None
    step.add_node("y", dim, {**parts, **dict.fromkeys(step.inputs)}, noise, offset=offset)


def _initial_by_node(states: list[str], initial: Initial, default: Start) -> dict[str, Start | ExprLike | None]:
    """Return the start of each state by name.

    A single word for the whole series would also apply to a y that has lagged parents.
    """
    if initial is None:
        return {}
    if isinstance(initial, Mapping):
        return {**dict.fromkeys(states, default), **initial}
    choose("initial", initial, ("stationary", "diffuse"))
    return dict.fromkeys(states, initial)


def _checked_flag(name: str, value: bool) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def chain(steps: int = 8) -> Network:
    """x_t = S T x_(t-1) + u_t and y_t = x_t + w_t, with hidden states. The free T carries its true value.

    Args:
        steps: The number of time steps.

    Returns:
        The network of `x1`, `y1`, `x2`, ..., each of dimension 2.

    >>> import gbn_sym as gs
    >>> gs.models.chain(3)
    <Network of 6 nodes (3 hidden) with parameters T>
    """
    return _state_space(steps, {})


def skip(steps: int = 8) -> Network:
    """The chain, with a known edge from x_(t-2) to x_t.

    Args:
        steps: The number of time steps.

    Returns:
        The network of `x1`, `y1`, `x2`, ..., each of dimension 2.

    >>> import gbn_sym as gs
    >>> [parent for parent, child in gs.models.skip().edges if child == "x3"]
    ['x2', 'x1']
    """
    return _state_space(steps, {("x", "x", 2): np.array([[0.15, 0], [0.05, 0.1]])})


def _state_space(steps: int, lags: dict[tuple[str, str, int], np.ndarray]) -> Network:
    """Unroll the state-space model of the paper's experiments (section 6), with any further lagged edges."""
    step = Network()
    step.add_node("x", dim=2, noise=0.1, hidden=True)
    step.add_node("y", dim=2, parents={"x": 1}, noise=0.2)
    transition = np.array([[1, 0.5], [0, 1]]) @ Param("T", (2, 2), value=[[0.4, -0.6], [0.2, 0.6]])
    return unroll(step, steps, {("x", "x", 1): transition, **lags}, initial={"x": 1})
