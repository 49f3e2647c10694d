"""The numbers that a series needs at each step: its observed nodes, its inputs and its varying parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gbn_sym._core.data.codes import suspicious_codes
from gbn_sym._core.data.columns import Columns, NoColumn, match_columns
from gbn_sym._core.data.history import History
from gbn_sym._core.data.table import is_pandas
from gbn_sym._core.errors import DataError, ModelError, listing, suggest
from gbn_sym._core.expressions.param import Param, require_covariance
from gbn_sym._core.model.structure import Coordinate, Nodes
from gbn_sym._core.series.recurrence import Recurrence


class Quantity(NamedTuple):
    """A node or a varying parameter, with the column for each of its entries that is read."""

    name: str
    size: tuple[int, ...]
    entries: Mapping[str, tuple[int, ...]]
    param: Param | None = None


@dataclass(frozen=True)
class Wanted:
    columns: list[Coordinate]
    observed: list[Quantity]
    known: list[Quantity]
    is_complex: bool
    recurrence: Recurrence

    @property
    def labels(self) -> list[str]:
        return [label for quantity in (*self.observed, *self.known) for label in quantity.entries]


class StepValues(NamedTuple):
    observed: np.ndarray
    known: dict[str, np.ndarray]
    doubts: list[str]


def wanted_of(recurrence: Recurrence, observed: Nodes | None) -> Wanted:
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
    return Wanted(columns, [node(name, indices) for name, indices in chosen.items()], known, step.complex, recurrence)


def matched(wanted: Wanted, titles: Sequence[str], is_measured: Callable[[str], bool]) -> tuple[dict[str, str], bool]:
    """The title for each wanted label, and whether the only observed node took the numeric columns in order."""
    labels = wanted.labels
    try:
        return _by_name(labels, titles), False
    except NoColumn as error:
        if len(wanted.observed) != 1:
            raise
        own = labels[: len(wanted.columns)]
        found = _by_name(labels[len(own) :], titles)
        rest = [title for title in titles if title not in found.values() and is_measured(title)]
        if any(title.strip().casefold().partition("[")[0] == wanted.observed[0].name.casefold() for title in titles):
            raise
        if len(rest) != len(own) or len(set(rest)) < len(rest):
            if len(rest) > 1:
                error.args = (f"{error}; rename the columns, or keep just {len(own)} of the numeric ones",)
            raise
        return dict(zip(own, rest)) | found, True


def _by_name(labels: list[str], titles: Sequence[str]) -> dict[str, str]:
    return {label: titles[j] for label, j in zip(labels, match_columns(labels, titles)) if j is not None}


def values_of(wanted: Wanted, data: Mapping[str, object], row: Callable[[int], str]) -> StepValues:
    """From whole arrays by name, or columns by label. Missing known values are left to `completed`."""
    reader = Columns()
    durations = {key: data[key] for key in wanted.recurrence.varying if _is_duration(data.get(key))}
    data = {**data, **{key: np.asarray(value) / np.timedelta64(1, "D") for key, value in durations.items()}}
    blocks = {q.name: _block(q, data, reader) for q in (*wanted.observed, *wanted.known)}
    lengths = {len(block): name for name, block in blocks.items()}
    if len(lengths) > 1:
        raise DataError("the data differ in length: " + listing(f"{key!r} has {n} rows" for n, key in lengths.items()))
    if 0 in lengths:
        raise DataError("the data have no rows")
    doubts = [levels.note() for levels in reader.levels.values()]
    doubts += [f"{key!r} holds durations, which are read in days; give numbers for another unit" for key in durations]
    kind = complex if wanted.is_complex else float
    for quantity in (*wanted.observed, *wanted.known):
        block = blocks[quantity.name]
        labels = list(quantity.entries)
        _refuse(np.isinf(block), labels, row, "is infinite")
        if block.dtype.kind == "c" and not (quantity.param.complex if quantity.param else wanted.is_complex):
            _refuse(np.nan_to_num(block.imag) != 0, labels, row, "is complex, but the model has it real")
            block = block.real
        doubts += suspicious_codes(block, labels)
        blocks[quantity.name] = block.astype(kind, copy=False)
    known = {}
    for quantity in wanted.known:
        block = blocks[quantity.name]
        known[quantity.name] = block.copy() if quantity.param is None else _matrices(quantity, block, row)
    parts = [blocks[quantity.name] for quantity in wanted.observed]
    return StepValues(np.concatenate(parts, axis=1) if parts else np.empty((*lengths, 0), kind), known, doubts)


def _is_duration(value: object) -> bool:
    return getattr(getattr(value, "dtype", None), "kind", None) == "m"


def completed(wanted: Wanted, history: History, row: Callable[[int], str]) -> History:
    """With placeholders for the missing known values that play no part. Any other missing one is refused.

    Those are the ones in the empty rows before a series' first value, and a varying parameter's at a first step
    that does not use it, such as the first of `time.diff()`.
    """
    count = len(history.observed)
    gaps = {name: np.isnan(values.reshape(count, -1)).any(axis=1) for name, values in history.known.items()}
    if not any(gap.any() for gap in gaps.values()):
        return history
    recurrence = wanted.recurrence
    has_values = not np.isnan(history.observed).all()
    optional = set(recurrence.varying) - recurrence.needed_at_start if has_values else set()
    steps, lengths = np.arange(count), np.array(history.lengths)
    starts = lengths.cumsum() - lengths
    numbers = steps - starts.repeat(lengths)
    first_values = np.minimum.reduceat(np.where(np.isnan(history.observed).all(axis=1), count, numbers), starts)
    is_early = (numbers < first_values.repeat(lengths)) & has_values
    # A series begins after its last empty row that lacks a needed value, or at its last that lacks an optional one.
    begins = np.max([(gap & is_early) * (numbers + (name not in optional)) for name, gap in gaps.items()], axis=0)
    for name in optional:
        begins = np.maximum(begins, (gaps[name] & (numbers == first_values.repeat(lengths))) * numbers)
    blank = np.maximum.reduceat(begins, starts)
    known = {}
    for quantity in wanted.known:
        values, gap = history.known[quantity.name], gaps[quantity.name]
        wrong = gap & ((numbers >= blank.repeat(lengths) + (quantity.name in optional)) | gap.all())
        role = "an input" if quantity.param is None else "a varying parameter"
        cells = np.isnan(values[(slice(None), *np.array(list(quantity.entries.values())).T)]) & wrong[:, None]
        in_table = cells if history.places is None else cells[history.places]
        _refuse(in_table, list(quantity.entries), row, f"is missing, but {role} must be known at every step")
        given = np.flatnonzero(~gap)
        known[quantity.name] = values[given[np.searchsorted(given, steps).clip(max=len(given) - 1)]]
    return replace(history, known=known, blank=blank)


def _refuse(wrong: np.ndarray, labels: list[str], row: Callable[[int], str], problem: str) -> None:
    if wrong.any():
        i, j = np.argwhere(wrong)[0]
        raise DataError(f"{row(int(i))} of {labels[j]!r} {problem}")


def _block(quantity: Quantity, data: Mapping[str, object], reader: Columns) -> np.ndarray:
    """A row for each step, and a column for each entry."""
    name, size, entries, param = quantity
    if name not in data:
        if absent := [label for label in entries if label not in data]:
            lacking = [name] if len(absent) == len(entries) else absent
            raise NoColumn(f"the data have no entry for {listing(map(repr, lacking))}{suggest(name, map(str, data))}")
        columns = [_block(Quantity(label, (1,), {label: (0,)}), data, reader) for label in entries]
        if len(set(map(len, columns))) > 1:
            raise DataError(f"the columns of {name!r} differ in length")
        return np.concatenate(columns, axis=1)
    value = data[name]
    if is_pandas(value) and value.ndim == 2 and any(label in value.columns for label in entries):
        return _block(quantity, {label: value[label] for label in entries if label in value.columns}, reader)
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
    return array[(slice(None), *np.array(list(entries.values())).T)]


def _matrices(quantity: Quantity, block: np.ndarray, row: Callable[[int], str]) -> np.ndarray:
    i, j = np.array(list(quantity.entries.values())).T
    matrices = np.zeros((len(block), *quantity.size), dtype=block.dtype)
    is_covariance = quantity.param is not None and quantity.param.kind != "free"
    if is_covariance:
        matrices[:, j, i] = block.conj()
    matrices[:, i, j] = block
    whole = np.flatnonzero(~np.isnan(block).any(axis=1))
    if is_covariance and len(whole):
        deviations = np.sqrt(abs(matrices[whole].diagonal(axis1=1, axis2=2)))
        deviations[deviations == 0] = 1
        least = np.linalg.eigvalsh(matrices[whole] / deviations[:, :, None] / deviations[:, None, :])[:, 0]
        worst = int(whole[least.argmin()])
        try:
            require_covariance(matrices[worst], f"{row(worst)} of {quantity.name!r}")
        except ModelError as error:
            raise DataError(str(error)) from None
    return matrices
