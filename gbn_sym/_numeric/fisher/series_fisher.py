"""The expected Fisher information of one series of a given length.

It takes the state-space model that a fit would use for complete data, and runs `innovation_information` through it.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from typing import cast

import numpy as np
from autograd.tracer import isbox

from gbn_sym._core.data.history import History
from gbn_sym._core.data.inputs import by_input, input_rows
from gbn_sym._core.errors import DataError, ModelError, SingularError, at, listing
from gbn_sym._core.expressions.floats import probe
from gbn_sym._core.expressions.lyapunov import NOT_STATIONARY
from gbn_sym._core.expressions.param import Coordinates, ParamNames, ParamValues, by_name
from gbn_sym._core.model.structure import Nodes
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.series.stationary_start import stationary_starts
from gbn_sym._core.series.unrolling import varying_values
from gbn_sym._core.utilities.labelled import DataTable, as_pandas

from ..kalman.series_stages import SeriesStages
from ..kalman.stages import Stages
from ..kalman.state_space import StateSpace
from ..likelihood.information import Factorisation
from ..likelihood.series import SeriesLikelihood
from ..parametrisation.covariance import dense
from ..parametrisation.values import entries, read_values, require_admissible
from .fisher import Fisher
from .innovation_information import InnovationInformation
from .slepian_bangs import chosen_coordinates


def is_traced(values: ParamValues | None) -> bool:
    """Whether autograd is tracing any of these values."""

    def holds_box(value: object) -> bool:
        return isbox(value) or (isinstance(value, list | tuple) and any(map(holds_box, value)))

    return any(map(holds_box, by_name(values).values()))


def known_rows(
    recurrence: Recurrence, steps: int, table: DataTable | None
) -> tuple[dict[str, np.ndarray], dict[str, object]]:
    """Read `inputs=`. Returns each input as an array of shape (steps, dim), and each varying parameter's rows."""
    table = as_pandas(table)
    if table is not None and not hasattr(table, "keys"):
        raise DataError(f"inputs= takes a dict or a DataFrame, not {type(table).__name__}")
    named = cast(Mapping[str, object], {} if table is None else table)
    if absent := [name for name in recurrence.varying if name not in named]:
        raise ModelError(f"this depends on the values of the varying {listing(absent)}; pass them as inputs=")
    varying, step = {name: named[name] for name in recurrence.varying}, recurrence.step
    if isinstance(table, Mapping) and varying:
        table = {key: value for key, value in table.items() if key not in varying} or None
    elif varying and not step.inputs:
        table = None
    return {name: rows.T for name, rows in by_input(step, input_rows(step, table, steps)).items()}, varying


def series_fisher(
    recurrence: Recurrence,
    steps: int,
    values: ParamValues | None,
    observed: Nodes | None,
    wrt: ParamNames | None,
    table: DataTable | None,
) -> Fisher:
    """The information in `steps` steps. The observations that determine a diffuse start do not count."""
    recurrence, given = recurrence.bind(values)
    step, coordinates = recurrence.step, Coordinates(recurrence.params.values())
    unknown = chosen_coordinates(coordinates, wrt)
    columns = step.outcomes(step.visible(observed))
    if not columns or not unknown.size:
        raise ModelError("the series has no unknown parameters" if columns else "no node is observed")
    inputs, rows = known_rows(recurrence, steps, table)
    varying = {
        name: np.array([probe(constant) for constant in constants])
        for name, constants in varying_values(recurrence, steps, rows).items()
    }
    theta = coordinates.pack(_admissible_values(recurrence, given, varying, steps))
    # The expected information depends on which values are observed, and not on what they are.
    zeros = np.zeros((steps, len(columns)), dtype=complex if step.complex else float)
    history = History(columns, zeros, inputs | varying, [steps])
    likelihood = SeriesLikelihood(SeriesStages(recurrence, history), coordinates)
    v, jacobian = likelihood.entries(theta)
    dv = dense(jacobian[:, [coordinates.position[label] for label in unknown.labels]]).T
    with np.errstate(all="ignore"):
        recursion = _run(_state_space(recurrence, likelihood.stages, v), dv, steps)
    if names := [label for label, is_unbounded in zip(unknown.labels, recursion.unbounded) if is_unbounded]:
        raise ModelError(
            f"the information on {listing(names)} is infinite, as it changes how the diffuse start is seen; "
            "give the series a stationary or a known start, or leave it out with wrt="
        )
    if not np.isfinite(recursion.total.reference_diagonal).all():
        raise ModelError(f"the information in {steps} steps overflows at these values")
    return Fisher(unknown, Factorisation(recursion.total))


def _admissible_values(
    recurrence: Recurrence, given: Mapping[str, object], varying: Mapping[str, np.ndarray], steps: int
) -> Mapping[str, np.ndarray]:
    """The parameters' values as matrices. It raises an error, which names the step, if they make no model."""
    template = recurrence.template
    for t in range(steps if varying else 1):
        with at(f"step {t + 1}") if varying else nullcontext():
            values = read_values(template, {**given, **{name: rows[t] for name, rows in varying.items()}})
            require_admissible(template, entries(template, values))
    return values


def _state_space(recurrence: Recurrence, stages: Stages, v: np.ndarray) -> StateSpace:
    try:
        return StateSpace(stages, v)
    except np.linalg.LinAlgError:
        pass
    stationary_starts(recurrence)  # which raises a more precise error if no values would give a stationary law
    raise ModelError(f"the series {NOT_STATIONARY}")


def _run(system: StateSpace, dv: np.ndarray, steps: int) -> InnovationInformation:
    """Add up the information over the steps, in the directions that are the rows of `dv`."""
    stages, prior = system.stages, system.stages.diffuse_prior
    p, m, width = stages.p, stages.m, stages.predetermined.shape[2]
    dC, dV = system.tangents(dv)

    def jets(t: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """C, V and the effect of the regressors at step t."""
        regime = stages.regimes[t]
        C = np.concatenate([system.C[None, regime], dC[:, regime]])
        V = np.concatenate([system.V[None, regime], dV[:, regime]])
        return C, V, C[:, :, m:width] @ stages.regressors[t, :, None]

    _, V, shift = jets(0)  # the stage that sets the state before step 1
    recursion = InnovationInformation(shift[:, p:], V[:, p:, p:])
    flat_steps = np.where(np.isinf(prior.variances), prior.steps, -1)  # a finite variance is already in V
    for t in range(1, steps + 1):
        C, V, shift = jets(t)
        try:
            recursion.step(C[:, :, :m], shift, V, C[:, :, width:][:, :, flat_steps == t])
        except np.linalg.LinAlgError:
            raise SingularError(
                f"the covariance of the observed nodes at step {t}, given the past, is singular"
            ) from None
    return recursion
