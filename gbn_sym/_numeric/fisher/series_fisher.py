"""The Fisher information of one series of so many steps."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext
from typing import cast

import numpy as np
from autograd.tracer import isbox

from gbn_sym._core.data.columns import real_rows
from gbn_sym._core.data.inputs import by_input, input_rows
from gbn_sym._core.data.table import DataTable, as_pandas
from gbn_sym._core.errors import DataError, ModelError, SingularError, at, listing
from gbn_sym._core.expressions.coordinates import Coordinates
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.lyapunov import NOT_STATIONARY
from gbn_sym._core.expressions.param import ParamNames, ParamValues, by_name
from gbn_sym._core.expressions.probe import probe
from gbn_sym._core.model.structure import Nodes
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.series.state_form import StateForm
from gbn_sym._core.series.unrolling import varying_values

from ..likelihood.factorisation import Factorisation
from ..parametrisation.entries import linearise
from ..parametrisation.values import entries, read_values, require_admissible
from .fisher import Fisher
from .innovation_information import InnovationInformation
from .slepian_bangs import _unknown


def is_traced(values: ParamValues | None) -> bool:
    def holds_box(value: object) -> bool:
        return isbox(value) or (isinstance(value, list | tuple) and any(map(holds_box, value)))

    return any(map(holds_box, by_name(values).values()))


def known_rows(
    recurrence: Recurrence, steps: int, table: DataTable | None
) -> tuple[dict[str, np.ndarray], dict[str, object]]:
    """From `inputs=`, each input as (steps, dim), and the rows of each varying parameter."""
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
    """With a diffuse start, it is the information in the observations that are left once that start is settled."""
    recurrence, given = recurrence.bind(values)
    template, step = recurrence.template, recurrence.step
    unknown = _unknown(Coordinates(recurrence.params.values()), wrt)
    seen = step.outcomes(step.visible(observed))
    if not seen or not unknown.size:
        raise ModelError("the series has no unknown parameters" if seen else "no node is observed")
    inputs, varying = known_rows(recurrence, steps, table)
    constants = varying_values(recurrence, steps, varying)
    form = StateForm(recurrence, template.real_coordinates(seen))
    drives = _drives(form, {name: real_rows(rows) for name, rows in inputs.items()}, steps)
    for t in range(steps):
        if constants or not t:
            now = {name: probe(each[t]) for name, each in constants.items()}
            with at(f"step {t + 1}") if constants else nullcontext():
                point = _SliceValues(recurrence, given | now, unknown)
        if not t:
            recursion = InnovationInformation(*_start(form, point, inputs))
        shift = point.jet(form.drive) @ drives[t, :, None]
        transition = shift[:, :, :0] if form.transition is None else point.jet(form.transition)
        flat = [point.jet(form.shocks[name]) for name, length in recurrence.diffuse.items() if t < length]
        noise = point.jet(form.noise if t else form.first_noise)
        try:
            with np.errstate(all="ignore"):
                recursion.step(transition, shift, noise, np.concatenate([shift[:, :, :0], *flat], axis=2))
        except np.linalg.LinAlgError:
            raise SingularError(
                f"the covariance of the observed nodes at step {t + 1}, given the past, is singular"
            ) from None
    if names := [label for label, is_unbounded in zip(unknown.labels, recursion.unbounded) if is_unbounded]:
        raise ModelError(
            f"the information on {listing(names)} is infinite, as it changes how the diffuse start is seen; "
            "give the series a stationary or a known start, or leave it out with wrt="
        )
    if not np.isfinite(recursion.total.reach).all():
        raise ModelError(f"the information in {steps} steps overflows at these values")
    return Fisher(unknown, Factorisation(recursion.total))


def _drives(form: StateForm, inputs: Mapping[str, np.ndarray], steps: int) -> np.ndarray:
    """w at each step."""
    columns = [np.ones((steps, 1))]
    for (name, lag), holds_first in form.known:
        before = np.repeat(inputs[name][:1] * holds_first, lag, axis=0)
        columns.append(np.concatenate([before, inputs[name]])[:steps])
    return np.hstack(columns)


def _start(form: StateForm, point: _SliceValues, inputs: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    if not form.size:
        return np.zeros((point.slices, 0, 1)), np.zeros((point.slices, 0, 0))
    mean, covariance = map(point.jet, form.start({name: real_rows(rows[:1])[0] for name, rows in inputs.items()}))
    if not np.isfinite(covariance).all():
        raise ModelError(f"the series {NOT_STATIONARY}")
    return mean, covariance


class _SliceValues:
    """Admissible values of all the slice's parameters."""

    def __init__(self, recurrence: Recurrence, given: Mapping[str, object], unknown: Coordinates) -> None:
        template = recurrence.template
        values = read_values(template, given)
        require_admissible(template, entries(template, values))
        self._coordinates, self._theta = template.coordinates, template.coordinates.pack(values)
        self._slice = np.array([unknown.position.get(label, -1) + 1 for label in template.coordinates.labels])
        self.slices = 1 + unknown.size
        self._jets: dict[bytes, np.ndarray] = {}

    def jet(self, expr: Expr) -> np.ndarray:
        """Its value, and then its derivatives in the unknown coordinates."""
        if expr.key not in self._jets:
            value, slope, columns = linearise(expr, self._coordinates, self._theta)
            jet = self._jets[expr.key] = np.zeros((self.slices, *expr.size))
            jet[self._slice[columns]] = slope.real
            jet[0] = value.real
        return self._jets[expr.key]
