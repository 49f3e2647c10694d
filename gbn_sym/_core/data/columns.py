"""Reading a table into one array, with a column for each observed coordinate and NaN for a missing cell.

`Columns` does the reading. It matches titles to nodes, codes two-level text as 0 and 1, computes products such as
`a:b`, and notes values such as -999 that probably stand for a missing cell.
"""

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
from .levels import LOGICAL, Levels, level_of, ordered_levels

if TYPE_CHECKING:
    import pandas as pd

# The texts that stand for a missing cell, in lower case.
MISSING = frozenset({"", "na", "nan", ".", "#n/a", "n/a", "<na>", "null"})


class NoColumn(DataError):
    """The data lack a column that is wanted."""


def match_columns(wanted: Sequence[str], headers: Sequence[object], optional: bool = False) -> list[int | None]:
    """Find the position of each wanted name among the headers.

    An exact match is preferred, then one that ignores outer spaces, then one by `normalised_title`. With `optional`, an
    absent name gets None, unless all are absent.
    """
    names = [str(header) for header in headers]
    reserved = set(wanted)
    position = {name: i for i, name in enumerate(names)}
    if len(position) == len(names) and reserved <= position.keys():
        return [position[name] for name in wanted]
    found: list[list[int]] = [[] for _ in wanted]
    for normalise in (str, _trimmed, normalised_title):
        claimed = {i for places in found for i in places}
        table: dict[str, list[int]] = {}
        for i, name in enumerate(names):
            if i not in claimed and (normalise is str or name not in reserved):
                table.setdefault(normalise(name), []).append(i)
        found = [places or table.get(normalise(name), []) for name, places in zip(wanted, found)]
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
    """Return the factors of a product such as `a:b`, or an empty list if the name is not that of a product."""
    if ":" not in name:
        return []
    factors = name.split(":")
    return factors if all(factors) else []


def source_columns(wanted: Sequence[str], headers: Iterable[object]) -> list[str]:
    """Return the names to read. A product without a column of its own is replaced by its factors, if all have one."""
    titles = {normalised_title(str(header)) for header in headers}

    def sources(name: str) -> list[str]:
        factors = factors_of(name)
        return (
            factors
            if factors and normalised_title(name) not in titles and titles >= set(map(normalised_title, factors))
            else [name]
        )

    return list(dict.fromkeys(source for name in wanted for source in sources(name)))


def _trimmed(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip()


def normalised_title(name: str) -> str:
    """Normalise a title for loose matching: ignore case, and treat spaces, dots and underscores alike."""
    return re.sub(r"[\s._]+", ".", _trimmed(name).lstrip("'").casefold())


def as_rows(
    structure: Structure,
    data: object,
    coordinates: list[Coordinate],
    optional: bool = False,
    notes: list[str] | None = None,
) -> np.ndarray:
    """Read {node: (n, dim) array} or a DataFrame into an array. With `optional`, absent columns count as missing.

    Notes on how the data were read are issued as warnings, and added to `notes`.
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
    """Reads one table, or the part of one that follows `skipped` rows, and records how it was read.

    With `may_share`, the rows may be a view of the user's table, so the caller must neither change nor keep them.
    """

    def __init__(self, skipped: int = 0, may_share: bool = False) -> None:
        self._may_share = may_share
        self.first = skipped + 1
        self.levels: dict[str, Levels] = {}
        self.notes: list[str] = []

    def rows(self, structure: Structure, data: object, wanted: list[Coordinate], optional: bool = False) -> np.ndarray:
        """Read the wanted coordinates into an array. With `optional`, absent columns count as missing."""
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
        """Compute the products such as a:b that the table lacks. A product is missing where a factor is."""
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
        found = match_columns(labels, frame.columns.tolist(), optional)
        if None not in found:
            if found == list(range(frame.shape[1])):
                part = frame.to_numpy(copy=not self._may_share)
            else:
                part = frame.to_numpy()[:, found] if len(set(frame.dtypes)) == 1 else frame.iloc[:, found].to_numpy()
            if part.dtype.kind in "iufc":
                return part.astype(np.result_type(part, float), copy=False)
        columns = [
            np.full(len(frame), np.nan) if j is None else self.numbers(frame.iloc[:, j], label)
            for j, label in zip(found, labels)
        ]
        return np.stack(columns, axis=1)

    def numbers(self, value: object, label: str) -> np.ndarray:
        """Convert the cells of one variable to floats, or to complex numbers if any has an imaginary part."""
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
        """Code a column of two levels as 0 and 1, or return None if it holds anything but levels."""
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
        order = ordered_levels(label, names.values(), list(declared))
        code = {cell: order.index(name) for cell, name in names.items()}
        codes = np.array([code.get(cell, np.nan) for cell in cells], dtype=float)
        self.levels[label] = Levels(label, order, self.first + int(np.isnan(codes).argmin()))
        return codes

    def _parsed(self, array: np.ndarray, label: str) -> np.ndarray:
        """Convert cells one at a time, so that an error can name the row."""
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
    """Read a dict whose keys are nodes, such as `x`, or single coordinates, such as `x[0]`."""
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
            value = data[key]
            has_no_labels = dim == 1 or type(value) is np.ndarray
            array = reader.numbers(value if has_no_labels else in_order(key, value), key)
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
    """Write complex rows as their real parts followed by their imaginary parts. A missing cell lacks both."""
    if rows.dtype.kind != "c":
        return rows
    return np.where(np.tile(np.isnan(rows), 2), np.nan, np.concatenate([rows.real, rows.imag], axis=1))


def patterns_of(rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each pattern of missingness, as a mask of the present cells, with the indices of its rows."""
    present = ~np.isnan(rows)
    if present.all():
        if len(rows):
            yield present[0], np.arange(len(rows))
        return
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    _, inverse, counts = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True)
    for members in np.split(np.argsort(inverse, kind="stable"), np.cumsum(counts)[:-1]):
        yield present[members[0]], members


# Surveys and loggers commonly write 77, 888, 9999, 98, 997, 99.9 and the like for a missing value.
_REPEATED = [int(digit * length) for digit in "789" for length in range(2, 9)]
_NINES = [10**length - less for length in range(2, 9) for less in (2, 3, 4)]
_POSITIVE_CODES = [*_REPEATED, *_NINES, 9, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99]
_MISSING_CODES = frozenset([*_POSITIVE_CODES, *(-size for size in _POSITIVE_CODES), -7, -8, -66, -666, -32768])
# A code is an outlier if it lies beyond the other values by this many of their standard deviations, and by at least
# this distance, so that the end of a short rating scale is not mistaken for one.
_OUTLIER_DEVIATIONS = 2.5
_OUTLIER_DISTANCE = 3


def suspicious_codes(rows: np.ndarray, labels: Sequence[str]) -> list[str]:
    """Return a note for each common missing-value code, such as -999, that is an outlier in its column."""
    if len(rows) < 4:
        return []
    rows = rows.real
    columns: dict[float, list[str]] = {}
    ends = zip(np.fmin.reduce(rows).tolist(), np.fmax.reduce(rows).tolist())
    for j, (low, high) in enumerate(ends):
        if low in _MISSING_CODES or high in _MISSING_CODES:
            for code in _outlying_codes(rows[:, j]):
                columns.setdefault(code, []).append(labels[j])
    return [
        f"{code:.10g} in column {listing(map(repr, names))} looks like a code for a missing value, but is used as a "
        f"number; if it is one, pass --missing {code:.10g} (missing= in gs.read_data) or replace it with NaN"
        for code, names in columns.items()
    ]


def _outlying_codes(column: np.ndarray) -> list[float]:
    """Return the common missing-value codes that lie far from the other values of this column."""
    coded = np.isin(column, list(_MISSING_CODES))
    others = column[~coded & ~np.isnan(column)]
    if len(others) < 3:
        return []
    with np.errstate(over="ignore", invalid="ignore"):
        low = others.min()
        high = others.max()
        gap = max(_OUTLIER_DEVIATIONS * others.std(), _OUTLIER_DISTANCE)
    # Among many values that are never negative, a negative code needs no gap to stand out.
    floor = 0 if low >= 0 and len(others) >= 10 else low - gap
    return [code for code in np.unique(column[coded]).tolist() if code < floor or code > high + gap]
