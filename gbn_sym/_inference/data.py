"""Data as one array with a column for each observed coordinate, and NaN for a missing cell."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import DataError, listing, suggest
from .._model.expr import unmasked
from .._model.structure import Coordinate, Structure

MISSING = frozenset({"", "na", "nan", ".", "#n/a", "n/a", "<na>", "null"})


def match_columns(wanted: Sequence[str], headers: Sequence[Any], optional: bool = False) -> list[int | None]:
    """The header for each wanted name: the same text, or else the same but for spaces and letter case."""
    names = [str(header) for header in headers]
    reserved = set(wanted)
    found: list[list[int]] = [[] for _ in wanted]
    for fold in (str, _trimmed, folded):
        claimed = {i for places in found for i in places}
        table: dict[str, list[int]] = {}
        for i, name in enumerate(names):
            if i not in claimed and (fold is str or name not in reserved):
                table.setdefault(fold(name), []).append(i)
        found = [places or table.get(fold(name), []) for name, places in zip(wanted, found)]
        if all(found):
            break
    owner: dict[int, str] = {}
    for name, places in zip(wanted, found):
        if len(places) > 1:
            raise DataError(f"columns {listing(i + 1 for i in places)} are all named like {name!r}; keep one of them")
        if places and owner.setdefault(places[0], name) != name:
            raise DataError(f"column {names[places[0]]!r} could be {owner[places[0]]!r} or {name!r}; rename it")
    absent = [name for name, places in zip(wanted, found) if not places]
    if absent and (not optional or len(absent) == len(wanted)):
        hint = suggest(absent[0], (name for i, name in enumerate(names) if i not in owner))
        raise DataError(
            f"the data have no column {listing(map(repr, absent))}{hint or '; they have ' + listing(names)}"
        )
    return [places[0] if places else None for places in found]


def _trimmed(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip()


def folded(name: str) -> str:
    return re.sub(r"[\s._]+", ".", _trimmed(name).lstrip("'").casefold())


def as_rows(structure: Structure, data: Any, coordinates: list[Coordinate], optional: bool = False) -> np.ndarray:
    """From {node: (n, dim) array} or a DataFrame. With `optional`, absent columns count as missing."""
    labels = [structure.label(coordinate) for coordinate in coordinates]
    if isinstance(data, Mapping):
        rows = _from_mapping(structure, data, coordinates, optional)
    elif hasattr(data, "iloc") and hasattr(data, "columns"):
        rows = _from_frame(data, labels, optional)
    elif hasattr(data, "iloc"):
        rows = _from_frame(data.to_frame().T, labels, optional)
    else:
        raise DataError(f"data must be a dict of arrays by node or a DataFrame, not {type(data).__name__}")
    if np.isinf(rows).any():
        i, j = np.argwhere(np.isinf(rows))[0]
        raise DataError(f"row {i + 1} of {labels[j]!r} is infinite")
    if rows.dtype.kind == "c" and not structure.complex:
        for i, j in np.argwhere(np.nan_to_num(rows.imag))[:1]:
            raise DataError(f"row {i + 1} of {labels[j]!r} is complex, but the network is real")
        return rows.real
    return rows.astype(complex) if structure.complex else rows


def _from_frame(frame: Any, labels: list[str], optional: bool) -> np.ndarray:
    found = match_columns(labels, list(frame.columns), optional)
    if None not in found:
        part = frame.to_numpy()[:, found] if len(set(frame.dtypes)) == 1 else frame.iloc[:, found].to_numpy()
        if part.dtype.kind in "biufc":
            return part.astype(np.result_type(part, float), copy=False)
    columns = [
        np.full(len(frame), np.nan) if j is None else _numbers(frame.iloc[:, j].to_numpy(object, na_value=None), label)
        for j, label in zip(found, labels)
    ]
    return np.stack(columns, axis=1)


def _from_mapping(
    structure: Structure, data: Mapping[Any, Any], wanted: list[Coordinate], optional: bool
) -> np.ndarray:
    arrays: dict[str, np.ndarray] = {}
    places: list[int] = []
    first: dict[str, int] = {}
    width, absent = 0, []
    for name, k in wanted:
        key = name if name in data else f"{name}[{k}]"
        if key not in data:
            absent.append(name)
            places.append(-1)
            continue
        if key not in first:
            dim = structure.nodes[name].dim if key == name else 1
            array = _numbers(data[key], key)
            if array.ndim < 2:
                array = array.reshape((-1, 1) if dim == 1 else (1, -1))
            if array.shape[1:] != (dim,):
                raise DataError(f"the data of {key!r} must have shape (n, {dim}), not {np.shape(data[key])}")
            arrays[key], first[key], width = array, width, width + dim
        places.append(first[key] + (k if key == name else 0))
    if absent and (not optional or not arrays):
        hint = suggest(absent[0], (str(key) for key in data if key not in structure.nodes))
        raise DataError(f"the data have no entry for {listing(map(repr, dict.fromkeys(absent)))}{hint}")
    lengths = {len(array): key for key, array in arrays.items()}
    if len(lengths) > 1:
        raise DataError("the data differ in length: " + listing(f"{key!r} has {n} rows" for n, key in lengths.items()))
    labelled = [key for key in arrays if hasattr(data[key], "iloc")]
    for key in labelled[1:]:
        if not data[key].index.equals(data[labelled[0]].index):
            raise DataError(
                f"the data of {labelled[0]!r} and {key!r} have different row labels; "
                "pass one DataFrame to pair rows by label, or arrays to pair them by position"
            )
    return np.concatenate([*arrays.values(), np.full((next(iter(lengths)), 1), np.nan)], axis=1)[:, places]


def _numbers(value: Any, label: str) -> np.ndarray:
    if type(value) is np.ndarray and value.dtype.kind in "fc":
        return value
    try:
        array = np.asarray(unmasked(value))
    except ValueError:
        raise DataError(f"the data of {label!r} are ragged") from None
    if array.dtype.kind not in "biufcOUT":
        raise DataError(f"the data of {label!r} are of type {array.dtype}, not numbers")
    result = np.empty(array.shape, dtype=complex)
    if array.dtype.kind in "biufc":
        result[...] = array
    else:
        for index, cell in np.ndenumerate(array):
            try:
                missing = cell is None or str(cell).strip().casefold() in MISSING
                result[index] = (
                    np.nan if missing else complex(cell.replace("_", "?") if isinstance(cell, str) else cell)
                )
            except (TypeError, ValueError):
                raise DataError(f"row {(*index, 0)[0] + 1} of {label!r} holds {cell!r:.40}, not a number") from None
    return result if np.nan_to_num(result.imag).any() else result.real


def real_rows(rows: np.ndarray) -> np.ndarray:
    """Complex rows as real parts, then imaginary parts. A cell is missing whole."""
    if rows.dtype.kind != "c":
        return rows
    return np.where(np.tile(np.isnan(rows), 2), np.nan, np.concatenate([rows.real, rows.imag], axis=1))


def patterns_of(rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each pattern of present cells, as a mask, with the numbers of its rows."""
    present = ~np.isnan(rows)
    if present.all():
        yield from [(present[0], np.arange(len(rows)))] if len(rows) else []
        return
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    _, inverse, counts = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True)
    for members in np.split(np.argsort(inverse, kind="stable"), np.cumsum(counts)[:-1]):
        yield present[members[0]], members
