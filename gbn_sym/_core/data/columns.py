"""Data as one array with a column for each observed coordinate, and NaN for a missing cell."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..errors import DataError, listing, suggest
from ..expressions.expr import unmasked
from ..model.structure import Coordinate, Structure
from ..utilities.labelled import as_pandas, in_order, is_pandas
from .levels import LOGICAL, Levels, level_of, ordered

if TYPE_CHECKING:
    import pandas as pd

MISSING = frozenset({"", "na", "nan", ".", "#n/a", "n/a", "<na>", "null"})


class NoColumn(DataError):
    """The data lack a column that is wanted."""


def match_columns(wanted: Sequence[str], headers: Sequence[object], optional: bool = False) -> list[int | None]:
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
        raise NoColumn(f"the data have no column {listing(map(repr, absent))}{hint or '; they have ' + listing(names)}")
    return [places[0] if places else None for places in found]


def factors_of(name: str) -> list[str]:
    """The names that are multiplied; none if this is not the name of a product."""
    factors = name.split(":")
    return factors if len(factors) > 1 and all(factors) else []


def source_columns(wanted: Sequence[str], headers: Iterable[object]) -> list[str]:
    """The names to read. A product that has no column of its own gives way to its factors, if they all have one."""
    titles = {folded(str(header)) for header in headers}

    def sources(name: str) -> list[str]:
        factors = factors_of(name)
        return factors if factors and folded(name) not in titles and titles >= set(map(folded, factors)) else [name]

    return list(dict.fromkeys(source for name in wanted for source in sources(name)))


def _trimmed(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip()


def folded(name: str) -> str:
    return re.sub(r"[\s._]+", ".", _trimmed(name).lstrip("'").casefold())


def as_rows(
    structure: Structure,
    data: object,
    coordinates: list[Coordinate],
    optional: bool = False,
    notes: list[str] | None = None,
) -> np.ndarray:
    """From {node: (n, dim) array} or a DataFrame. With `optional`, absent columns count as missing.

    What the user should know of the reading is given as warnings, and added to `notes`.
    """
    reader = Columns()
    rows = reader.rows(structure, data, coordinates, optional)
    found = [*(levels.note() for levels in reader.levels.values()), *reader.notes]
    warn(found)
    if notes is not None:
        notes.extend(found)
    return rows


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, stacklevel=3)


class Columns:
    """Reads one table, or the part of one that follows `skipped` rows, and records how it was read."""

    def __init__(self, skipped: int = 0) -> None:
        self.first = skipped + 1
        self.levels: dict[str, Levels] = {}
        self.notes: list[str] = []

    def rows(self, structure: Structure, data: object, wanted: list[Coordinate], optional: bool = False) -> np.ndarray:
        labels = [structure.label(coordinate) for coordinate in wanted]
        data = as_pandas(data)
        if isinstance(data, Mapping):
            rows = _from_mapping(self, structure, {**data, **self.products(data, labels)}, wanted, optional)
        elif is_pandas(data):
            frame = data if hasattr(data, "columns") else data.to_frame().T
            products = self.products(frame, labels)
            rows = self._from_frame(frame.assign(**products) if products else frame, labels, optional)
        else:
            raise DataError(f"data must be a dict of arrays by node or a DataFrame, not {type(data).__name__}")
        if np.isinf(rows).any():
            i, j = np.argwhere(np.isinf(rows))[0]
            raise DataError(f"row {i + self.first} of {labels[j]!r} is infinite")
        if rows.dtype.kind == "c" and not structure.complex:
            if np.nan_to_num(rows.imag).any():
                i, j = np.argwhere(np.nan_to_num(rows.imag))[0]
                raise DataError(f"row {i + self.first} of {labels[j]!r} is complex, but the network is real")
            rows = rows.real
        self.notes += suspicious_codes(rows, labels)
        return rows.astype(complex) if structure.complex else rows

    def products(self, table: Mapping[str, object] | pd.DataFrame, labels: Sequence[str]) -> dict[str, np.ndarray]:
        """The variables named like a:b that the table lacks, from their factors. A missing factor leaves a gap."""
        found = {}
        for label in filter(factors_of, labels):
            titles, factors = list(table), factors_of(label)
            if source_columns([label], titles) == [label]:
                continue
            places = [match_columns([factor], titles)[0] or 0 for factor in factors]
            columns = [self.numbers(table[titles[j]], factor).ravel() for j, factor in zip(places, factors)]
            if len(set(map(len, columns))) > 1:
                raise DataError(f"the factors of the product {label!r} differ in length")
            for factor in factors:
                if factor in self.levels and len(self.levels[factor].names) < 2:  # a later chunk may change its code
                    raise DataError(
                        f"the product {label!r} needs both levels of {factor!r}, but these rows have only "
                        f"{self.levels[factor].names[0]!r}; code the column as 0 and 1"
                    )
            found[label] = np.prod(columns, axis=0)
        return found

    def _from_frame(self, frame: pd.DataFrame, labels: list[str], optional: bool) -> np.ndarray:
        found = match_columns(labels, list(frame.columns), optional)
        if None not in found:
            part = frame.to_numpy()[:, found] if len(set(frame.dtypes)) == 1 else frame.iloc[:, found].to_numpy()
            if part.dtype.kind in "iufc":
                return part.astype(np.result_type(part, float), copy=False)
        columns = [
            np.full(len(frame), np.nan) if j is None else self.numbers(frame.iloc[:, j], label)
            for j, label in zip(found, labels)
        ]
        return np.stack(columns, axis=1)

    def numbers(self, value: object, label: str) -> np.ndarray:
        if type(value) is np.ndarray and value.dtype.kind in "fc":
            return value
        categories = getattr(getattr(value, "dtype", None), "categories", ())
        try:
            array = np.asarray(unmasked(value))
        except ValueError:
            raise DataError(f"the data of {label!r} are ragged") from None
        if array.dtype.kind not in "biufcOUT":
            raise DataError(f"the data of {label!r} are of type {array.dtype}, not numbers")
        is_column = array.shape[1:] in ((), (1,))
        if array.dtype.kind == "b" and is_column:
            self.levels[label] = Levels(label, LOGICAL, self.first)
        if array.dtype.kind in "biufc":
            result = array.astype(complex)
        elif is_column and (codes := self._coded(array.ravel().tolist(), label, categories)) is not None:
            return codes.reshape(array.shape)
        else:
            result = self._parsed(array, label)
        return result if np.nan_to_num(result.imag).any() else result.real

    def _coded(self, cells: list[object], label: str, categories: Iterable[object]) -> np.ndarray | None:
        """The codes of a column that holds nothing but levels."""
        names: dict[object, str] = {}
        for cell in cells:
            if not isinstance(cell, str | bool | np.bool_):
                if not _is_missing(cell):
                    return None
            elif cell not in names and not _is_missing(cell):
                if (name := level_of(str(cell))) is None:
                    return None
                names[cell] = name
        if not names:
            return None
        declared = dict.fromkeys(level_of(str(each)) or str(each) for each in categories if not _is_missing(each))
        order = ordered(label, names.values(), list(declared))
        code = {cell: order.index(name) for cell, name in names.items()}
        codes = np.array([code.get(cell, np.nan) for cell in cells], dtype=float)
        self.levels[label] = Levels(label, order, self.first + int(np.isnan(codes).argmin()))
        return codes

    def _parsed(self, array: np.ndarray, label: str) -> np.ndarray:
        result = np.full(array.shape, np.nan, dtype=complex)
        for index, cell in np.ndenumerate(array):
            try:
                if not _is_missing(cell):
                    result[index] = complex(cell.replace("_", "?") if isinstance(cell, str) else cell)
            except (TypeError, ValueError):
                row = (*index, 0)[0] + self.first
                shown = str(cell) if isinstance(cell, str) else cell
                raise DataError(f"row {row} of {label!r} holds {shown!r:.40}, not a number") from None
        return result


def _is_missing(cell: object) -> bool:
    return cell is None or str(cell).strip().casefold() in MISSING


def _from_mapping(
    reader: Columns, structure: Structure, data: Mapping[str, object], wanted: list[Coordinate], optional: bool
) -> np.ndarray:
    arrays: dict[str, np.ndarray] = {}
    places: list[int] = []
    first: dict[str, int] = {}
    width = 0
    absent = []
    for name, k in wanted:
        key = name if name in data else f"{name}[{k}]"
        if key not in data:
            absent.append(name)
            places.append(-1)
            continue
        if key not in first:
            dim = structure.nodes[name].dim if key == name else 1
            array = reader.numbers(data[key] if dim == 1 else in_order(key, data[key]), key)
            shape = array.shape
            if array.ndim < 2:
                array = array.reshape((-1, 1) if dim == 1 else (1, -1))
            if array.shape[1:] != (dim,):
                raise DataError(f"the data of {key!r} must have shape (n, {dim}), not {shape}")
            arrays[key] = array
            first[key] = width
            width = width + dim
        places.append(first[key] + (k if key == name else 0))
    if absent and (not optional or not arrays):
        hint = suggest(absent[0], (str(key) for key in data if key not in structure.nodes))
        raise NoColumn(f"the data have no entry for {listing(map(repr, dict.fromkeys(absent)))}{hint}")
    lengths = {len(array): key for key, array in arrays.items()}
    if len(lengths) > 1:
        raise DataError("the data differ in length: " + listing(f"{key!r} has {n} rows" for n, key in lengths.items()))
    labelled = [(key, column.index) for key in arrays if is_pandas(column := data[key])]
    for key, index in labelled[1:]:
        if not index.equals(labelled[0][1]):
            raise DataError(
                f"the data of {labelled[0][0]!r} and {key!r} have different row labels; "
                "pass one DataFrame to pair rows by label, or arrays to pair them by position"
            )
    return np.concatenate([*arrays.values(), np.full((next(iter(lengths)), 1), np.nan)], axis=1)[:, places]


def real_rows(rows: np.ndarray) -> np.ndarray:
    """Complex rows as real parts, then imaginary parts. A cell is missing whole."""
    if rows.dtype.kind != "c":
        return rows
    return np.where(np.tile(np.isnan(rows), 2), np.nan, np.concatenate([rows.real, rows.imag], axis=1))


def patterns_of(rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each pattern of present cells, as a mask, with the numbers of its rows."""
    present = ~np.isnan(rows)
    if present.all():
        if len(rows):
            yield present[0], np.arange(len(rows))
        return
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    _, inverse, counts = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True)
    for members in np.split(np.argsort(inverse, kind="stable"), np.cumsum(counts)[:-1]):
        yield present[members[0]], members


_REPEATED = [int(digit * length) for digit in "789" for length in range(2, 9)]
_NINES = [10**length - less for length in range(2, 9) for less in (2, 3, 4)]
_SIZES = [*_REPEATED, *_NINES, 9, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
_CODES = frozenset([*_SIZES, *(-size for size in _SIZES), -7, -8, -66, -666, -32768])


def suspicious_codes(rows: np.ndarray, labels: Sequence[str]) -> list[str]:
    """A note for each usual code that stands apart from the other values of its column."""
    if len(rows) < 4:
        return []
    rows = rows.real
    columns: dict[float, list[str]] = {}
    ends = zip(np.fmin.reduce(rows).tolist(), np.fmax.reduce(rows).tolist())
    for j, (low, high) in enumerate(ends):
        if low in _CODES or high in _CODES:
            for code in _apart(rows[:, j]):
                columns.setdefault(code, []).append(labels[j])
    return [
        f"{code:.10g} in column {listing(map(repr, names))} looks like a code for a missing value, but is used as a "
        f"number; if it is one, pass --missing {code:.10g} (missing= in gs.read_data) or replace it with NaN"
        for code, names in columns.items()
    ]


def _apart(column: np.ndarray) -> list[float]:
    coded = np.isin(column, list(_CODES))
    others = column[~coded & ~np.isnan(column)]
    if len(others) < 3:
        return []
    with np.errstate(over="ignore", invalid="ignore"):
        low = others.min()
        high = others.max()
        gap = max(2.5 * others.std(), 3)
    # Among many values that are never negative, a negative code needs no gap to stand out.
    floor = 0 if low >= 0 and len(others) >= 10 else low - gap
    return [code for code in np.unique(column[coded]).tolist() if code < floor or code > high + gap]
