"""Read the numbers that a series needs at each step: its observed nodes, its inputs and its varying parameters.

The last two are called known values, because the model conditions on them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gbn_sym._core.data.columns import Columns, NoColumn, match_columns, suspicious_codes
from gbn_sym._core.data.durations import as_days
from gbn_sym._core.data.history import History
from gbn_sym._core.errors import DataError, ModelError, listing, suggest
from gbn_sym._core.expressions.param import Param, require_covariance
from gbn_sym._core.model.structure import Coordinate, Nodes
from gbn_sym._core.series.recurrence import Recurrence
from gbn_sym._core.utilities.labelled import is_pandas


class Quantity(NamedTuple):
    """A node or a varying parameter. `entries` maps the label of each column, such as "F[0,1]", to its indices."""

    name: str
    size: tuple[int, ...]
    entries: Mapping[str, tuple[int, ...]]
    param: Param | None = None


@dataclass(frozen=True)
class RequiredColumns:
    """The columns that a series needs from the data. `columns` lists the observed coordinates in order."""

    columns: list[Coordinate]
    observed: list[Quantity]
    known: list[Quantity]
    is_complex: bool
    recurrence: Recurrence

    @property
    def labels(self) -> list[str]:
        return [label for quantity in (*self.observed, *self.known) for label in quantity.entries]

    @property
    def varying_labels(self) -> list[str]:
        return [label for quantity in self.known if quantity.param is not None for label in quantity.entries]


class StepValues(NamedTuple):
    """The values in the table's order of rows, and the warnings about them."""

    observed: np.ndarray
    known: dict[str, np.ndarray]
    warnings: list[str]


def required_columns(recurrence: Recurrence, observed: Nodes | None) -> RequiredColumns:
    """List what the data must hold if the nodes `observed` are observed. None means all that are not hidden."""
    step = recurrence.step

    def node(name: str, indices: Sequence[int]) -> Quantity:
        return Quantity(name, (step.nodes[name].dim,), {step.label((name, k)): (k,) for k in indices})

    chosen: dict[str, list[int]] = {}
    for name, k in step.visible(observed):
        if not step.nodes[name].known:
            chosen.setdefault(name, []).append(k)
    if not chosen:
        raise ModelError("no node is observed")
    known = [node(name, range(each.dim)) for name, each in step.nodes.items() if each.known]
    for name in recurrence.varying:
        param = recurrence.template.params[name]
        entries = {name + ("", f"[{i}]", f"[{i},{j}]")[len(param.shape)]: (i, j) for i, j, _ in param.slots.tolist()}
        known.append(Quantity(name, param.size, entries, param))
    columns = [(name, k) for name, indices in chosen.items() for k in indices]
    return RequiredColumns(
        columns, [node(name, indices) for name, indices in chosen.items()], known, step.complex, recurrence
    )


def match_titles(
    required: RequiredColumns, titles: Sequence[str], is_measured: Callable[[str], bool]
) -> tuple[dict[str, str], bool]:
    """Return the title for each required label, and whether the columns were taken in order.

    They are taken in order if only one node is observed, no title has its name, and the table has exactly as many
    measured columns as the node has coordinates.
    """
    labels = required.labels
    try:
        return _by_name(labels, titles), False
    except NoColumn as error:
        if len(required.observed) != 1:
            raise
        own = labels[: len(required.columns)]
        found = _by_name(labels[len(own) :], titles)
        rest = [title for title in titles if title not in found.values() and is_measured(title)]
        if any(title.strip().casefold().partition("[")[0] == required.observed[0].name.casefold() for title in titles):
            raise
        if len(rest) != len(own) or len(set(rest)) < len(rest):
            if len(rest) > 1:
                error.args = (f"{error}; rename the columns, or keep just {len(own)} of the numeric ones",)
            if len(rest) < len(own) and (keys := [title for title in titles if not is_measured(title)]):
                error.args = (
                    f"{error} (not counted: {', '.join(keys)}, as the name of a time or key, or not numeric)",
                )
            raise
        return dict(zip(own, rest)) | found, True


def _by_name(labels: list[str], titles: Sequence[str]) -> dict[str, str]:
    return {label: titles[j] for label, j in zip(labels, match_columns(labels, titles)) if j is not None}


def read_step_values(required: RequiredColumns, data: Mapping[str, object], row: Callable[[int], str]) -> StepValues:
    """Read and check the values, which `data` holds as whole arrays by name or as columns by label.

    The checks of known values that depend on their step are left to `fill_unused_known`.
    `row` names a row for error messages.
    """
    reader = Columns()
    varying = dict.fromkeys([*required.recurrence.varying, *required.varying_labels])
    durations = {key: days for key in varying if (days := as_days(data.get(key), key, row)) is not None}
    data = {**data, **durations}
    blocks = {q.name: _read_quantity(q, data, reader) for q in (*required.observed, *required.known)}
    lengths = {len(block): name for name, block in blocks.items()}
    if len(lengths) > 1:
        raise DataError("the data differ in length: " + listing(f"{key!r} has {n} rows" for n, key in lengths.items()))
    if 0 in lengths:
        raise DataError("the data have no rows")
    warnings = [levels.note() for levels in reader.levels.values()]
    warnings += [f"{key!r} holds durations, which are read in days; give numbers for another unit" for key in durations]
    kind = complex if required.is_complex else float
    for quantity in (*required.observed, *required.known):
        block = blocks[quantity.name]
        labels = list(quantity.entries)
        _refuse_cells(np.isinf(block), labels, row, "is infinite")
        if block.dtype.kind == "c" and not (quantity.param.complex if quantity.param else required.is_complex):
            _refuse_cells(np.nan_to_num(block.imag) != 0, labels, row, "is complex, but the model has it real")
            block = block.real
        warnings += suspicious_codes(block, labels)
        blocks[quantity.name] = block.astype(kind, copy=False)
    known = {}
    for quantity in required.known:
        block = blocks[quantity.name]
        known[quantity.name] = block.copy() if quantity.param is None else _parameter_matrices(quantity, block)
    parts = [blocks[quantity.name] for quantity in required.observed]
    return StepValues(np.concatenate(parts, axis=1) if parts else np.empty((*lengths, 0), kind), known, warnings)


def fill_unused_known(required: RequiredColumns, history: History, row: Callable[[int], str]) -> History:
    """Fill in the missing known values that play no part in the model, and refuse any other missing one.

    They are harmless in the unobserved rows before a series' first observation, since the series can begin after those
    rows. A varying parameter may also be missing at the first step if that step does not use it, as happens with
    `time.diff()`. Each gap is filled with the next given value. The history records how many rows of each series come
    before its beginning. A varying covariance is checked here too, once its unused values are known.
    """
    count = len(history.observed)
    recurrence = required.recurrence
    has_values = not np.isnan(history.observed).all()
    optional = set(recurrence.varying) - recurrence.needed_at_start if has_values else set()
    history = _without_first_values(history, optional)
    for quantity in required.known:
        if quantity.param is not None and quantity.param.kind != "free":
            matrices = history.known[quantity.name]
            _require_covariances(quantity.name, matrices if history.places is None else matrices[history.places], row)
    is_missing = {name: np.isnan(values.reshape(count, -1)).any(axis=1) for name, values in history.known.items()}
    if not any(missing.any() for missing in is_missing.values()):
        return history
    steps, lengths = np.arange(count), np.array(history.lengths)
    starts = lengths.cumsum() - lengths
    step_in_series = steps - starts.repeat(lengths)
    observed_steps = np.where(np.isnan(history.observed).all(axis=1), count, step_in_series)
    first_observed = np.minimum.reduceat(observed_steps, starts).repeat(lengths)
    is_early = (step_in_series < first_observed) & has_values
    # A series begins after its last early row that lacks a needed value, or at its last that lacks an optional one.
    earliest_start = np.zeros(count, dtype=int)
    for name, missing in is_missing.items():
        if name in optional:
            start = np.where(missing & (step_in_series <= first_observed), step_in_series, 0)
        else:
            start = np.where(missing & is_early, step_in_series + 1, 0)
        earliest_start = np.maximum(earliest_start, start)
    n_blank = np.maximum.reduceat(earliest_start, starts)
    known = {}
    for quantity in required.known:
        values, missing = history.known[quantity.name], is_missing[quantity.name]
        first_needed = n_blank + 1 if quantity.name in optional else n_blank
        wrong = missing & ((step_in_series >= first_needed.repeat(lengths)) | missing.all())
        role = "an input" if quantity.param is None else "a varying parameter"
        cells = np.isnan(_select_entries(values, quantity)) & wrong[:, None]
        in_table = cells if history.places is None else cells[history.places]
        _refuse_cells(in_table, list(quantity.entries), row, f"is missing, but {role} must be known at every step")
        given = np.flatnonzero(~missing)
        known[quantity.name] = values[given[np.searchsorted(given, steps).clip(max=len(given) - 1)]]
    return replace(history, known=known, blank=n_blank)


def _without_first_values(history: History, names: set[str]) -> History:
    """Mark these varying parameters as missing at the first step of each series, which does not use them.

    Whatever stands there must not reach the checks or the start values. In a panel, a plain `time.diff()` puts a
    negative number there. A parameter that is given at no other step keeps its values, so that some are left.
    """
    if not names:
        return history
    first_steps = np.cumsum(history.lengths) - history.lengths
    known = dict(history.known)
    for name in names:
        values = known[name].copy()
        values[first_steps] = np.nan
        if not np.isnan(values).any(axis=(1, 2)).all():
            known[name] = values
    return replace(history, known=known)


def _select_entries(values: np.ndarray, quantity: Quantity) -> np.ndarray:
    """Take the quantity's entries from its vector or matrix at each step, as one column for each."""
    indices = np.array(list(quantity.entries.values())).T
    return values[(slice(None), *indices)]


def _refuse_cells(wrong: np.ndarray, labels: list[str], row: Callable[[int], str], problem: str) -> None:
    if wrong.any():
        i, j = np.argwhere(wrong)[0]
        raise DataError(f"{row(int(i))} of {labels[j]!r} {problem}")


def _read_quantity(quantity: Quantity, data: Mapping[str, object], reader: Columns) -> np.ndarray:
    """Return the values of one quantity, with a row for each step and a column for each entry."""
    name, size, entries, param = quantity
    if name not in data:
        if absent := [label for label in entries if label not in data]:
            lacking = [name] if len(absent) == len(entries) else absent
            raise NoColumn(f"the data have no entry for {listing(map(repr, lacking))}{suggest(name, map(str, data))}")
        columns = [_read_quantity(Quantity(label, (1,), {label: (0,)}), data, reader) for label in entries]
        if len(set(map(len, columns))) > 1:
            raise DataError(f"the columns of {name!r} differ in length")
        return np.concatenate(columns, axis=1)
    value = data[name]
    if is_pandas(value) and value.ndim == 2 and any(label in value.columns for label in entries):
        return _read_quantity(quantity, {label: value[label] for label in entries if label in value.columns}, reader)
    array = reader.numbers(value, name)
    sides = [side for side in size if side > 1]
    if param is not None and param.kind == "diagonal" and array.shape[1:] == size[:1]:
        return array
    if not array.ndim or array.ndim > 1 + len(size) or [side for side in array.shape[1:] if side != 1] != sides:
        shape = ", ".join(map(str, ["steps", *(size if param is None else param.shape or (1,))]))
        panel = "; a panel is one long table, with by= naming its series" if param is None and array.ndim > 1 else ""
        raise DataError(f"the data of {name!r} must have shape ({shape}), not {array.shape}{panel}")
    array = array.reshape(len(array), *size)
    if param is not None and param.kind != "free":
        mirror = array.conj().swapaxes(1, 2) * (np.eye(size[0]) if param.kind == "diagonal" else 1)
        wrong = abs(array - mirror).max(axis=(1, 2)) > 1e-9 * abs(array).max(axis=(1, 2))
        if wrong.any():
            kind = "diagonal" if param.kind == "diagonal" else "symmetric"
            raise DataError(f"row {wrong.argmax() + 1} of {name!r} is not {kind}")
    return _select_entries(array, quantity)


def _parameter_matrices(quantity: Quantity, block: np.ndarray) -> np.ndarray:
    """Assemble a varying parameter's matrix at each step."""
    i, j = np.array(list(quantity.entries.values())).T
    matrices = np.zeros((len(block), *quantity.size), dtype=block.dtype)
    if quantity.param is not None and quantity.param.kind != "free":
        matrices[:, j, i] = block.conj()
    matrices[:, i, j] = block
    return matrices


def _require_covariances(name: str, matrices: np.ndarray, row: Callable[[int], str]) -> None:
    """Refuse a varying covariance that is not positive semidefinite in every row that gives it."""
    whole = np.flatnonzero(~np.isnan(matrices).any(axis=(1, 2)))
    if len(whole):
        # Only the worst step is given to the slower check that words the error. Scaling makes the steps comparable.
        deviations = np.sqrt(abs(matrices[whole].diagonal(axis1=1, axis2=2)))
        deviations[deviations == 0] = 1
        least = np.linalg.eigvalsh(matrices[whole] / deviations[:, :, None] / deviations[:, None, :])[:, 0]
        worst = int(whole[least.argmin()])
        try:
            require_covariance(matrices[worst], f"{row(worst)} of {name!r}")
        except ModelError as error:
            raise DataError(str(error)) from None
