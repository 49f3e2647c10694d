"""The history in a DataFrame with one row for each step."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from gbn_sym._core.data.columns import folded
from gbn_sym._core.data.history import History
from gbn_sym._core.errors import DataError, at, listing

from ..tables import frames
from .labels import Time, column_named, is_label, level_titles, may_cycle, series_columns, time_columns
from .step_values import StepValues, Wanted, completed, matched, values_of
from .timeline import AS_THEY_STAND, Stamps, Timeline, timeline_of
from .times import RowName, as_times, from_parts, is_date


class LongFrame:
    """A frame whose index levels count as columns, and the names of those that give the series and the time."""

    def __init__(self, frame: pd.DataFrame, by: str | None, time: Time, row: RowName) -> None:
        self.frame = frame
        self.row = row
        self._columns: dict[str, pd.Series | pd.Index] = {}
        self.keys = frame.columns.tolist()
        self.titles = list(map(str, self.keys))
        names = frame.index.names
        self.levels = level_titles(names)
        self.is_numbered = names == [None] and frame.index.dtype.kind in "iu"
        offered = [*self.titles, *(name for name in self.levels if name not in self.titles and names != [None])]
        self.by = None if by is None else column_named("by", by, offered)
        self.time: Time = time if time is None or time is False else column_named("time", time, offered)
        if self.by is not None and self.by == self.time:
            raise DataError(f"by and time both name {self.by!r}")

    @cached_property
    def _kinds(self) -> dict[str, str]:
        if len(self.titles) <= 3:  # pandas takes as long to list the types as to hand out three columns
            return {title: self.column(title).dtype.kind for title in self.titles}
        return {title: dtype.kind for title, dtype in zip(self.titles, self.frame.dtypes.tolist())}

    @property
    def has_text(self) -> bool:
        return any(kind in "OUT" for kind in self._kinds.values())

    def column(self, title: str) -> pd.Series | pd.Index:
        if title not in self._columns:
            self._columns[title] = self._column(title)
        return self._columns[title]

    def _column(self, title: str) -> pd.Series | pd.Index:
        if title not in self.titles:
            return self.frame.index.get_level_values(self.levels.index(title))
        j = self.titles.index(title)
        return self.frame[self.keys[j]] if self.titles.count(title) == 1 else self.frame.iloc[:, j]

    def labels(self, title: str) -> pd.Index:
        return pd.Index(self.column(title), name=title)

    def is_dated(self, title: str) -> bool:
        kind = self._kinds[title]
        return kind == "M" or (kind in "OUT" and is_date(self.column(title).array[0]))

    def is_measured(self, title: str) -> bool:
        return self._kinds[title] in "iufc" and title not in (self.by, self.time) and not is_label(title)

    def stamps(self, taken: list[str], doubts: list[str]) -> Stamps | None:
        """The time that was named, or else an index that is more than row numbers, or else an evident column."""
        if self.time is False:
            return None
        if self.time is not None:
            return self._stamps_in([self.time], is_named=True)
        levels = [name for name in self.levels if name != self.by]
        index = self.frame.index
        if len(levels) > 1:
            if sorted(time_columns(levels, lambda _: False)) != sorted(levels):
                raise DataError(
                    f"the index has the levels {listing(map(repr, levels))}; name that of a panel's series with by=, "
                    f"that of the time with time=, or {AS_THEY_STAND}"
                )
            return self._stamps_in(time_columns(levels, lambda _: False))
        if levels and not self.is_numbered:
            labels = index.get_level_values(self.levels.index(levels[0]))
            with at("the index"):
                own = Stamps(as_times(labels, self.row).rename(labels.name), "the index")
            if own.times.dtype.kind in "mM" or isinstance(own.times, pd.PeriodIndex):
                return own
        spare = [title for title in self.titles if title not in taken and title != self.by]
        if titles := time_columns(spare, self.is_dated):
            found = self._stamps_in(titles)
            kind = found.times.dtype.kind  # fractions under the title T or time may as well be measurements
            is_doubtful = len(titles) == 1 and (kind == "f" or may_cycle(titles[0])) and not self.is_dated(titles[0])
            if not is_doubtful or self._rises(found.times):
                return found
            doubts.append(
                f"{found.source} does not keep rising, and the rows are taken as they stand; if they are not in time "
                "order or hold several series, name the columns with time= (--time) and by= (--by)"
            )
        if not self.is_numbered:
            return own if levels else None
        return Stamps(index, "the index", is_row_number=True) if self.by is None else None

    def _rises(self, times: pd.Index) -> bool:
        if self.by is None:
            return bool(times.is_monotonic_increasing and times.is_unique)
        return not pd.MultiIndex.from_arrays([self.labels(self.by), times]).has_duplicates

    def _stamps_in(self, titles: list[str], is_named: bool = False) -> Stamps:
        first = self.labels(titles[0])
        parts = {folded(title): self.labels(title) for title in titles[1:]}
        if "time" in parts and ":" in str(parts["time"][0]) and not is_date(parts["time"][0]):
            days = [str(day).removesuffix(" 00:00:00") for day in first]
            first = pd.Index([f"{day} {hour}" for day, hour in zip(days, parts["time"])])
        source = f"column {titles[0]!r}"
        with at(source):
            times = as_times(first, self.row)
        if parts and "time" not in parts and (whole := from_parts(times, parts)) is not None:
            return Stamps(whole.rename("time"), f"the time of columns {listing(map(repr, titles))}")
        return Stamps(times.rename(titles[0]), source, is_named)

    def unannounced(self, taken: list[str]) -> list[str]:
        """Without times, nothing but a column's name shows that a table is a panel."""
        for title in series_columns([title for title in self.titles if title not in taken]):
            if 1 < (count := self.labels(title).nunique()) <= len(self.frame) / 2:
                return [f"column {title!r} has {count} values; if they are a panel's series, pass by= (--by)"]
        return []


def from_frame(
    wanted: Wanted, frame: pd.DataFrame, by: str | None, time: Time, row: RowName
) -> tuple[History, list[str]]:
    """The history, and those of its notes that are to be warned of."""
    if not len(frame):
        raise DataError("the data have no rows")
    table = LongFrame(frame, by, time, row)
    known = {label for quantity in wanted.known for label in quantity.entries}
    offered = [*table.titles, *(name for name in table.levels if name in known and name not in table.titles)]
    titles, in_order = matched(wanted, offered, lambda title: title in table.titles and table.is_measured(title))
    taken = list(titles.values())
    if table.by in taken[: len(wanted.columns)]:
        raise DataError(f"by names {table.by!r}, which the model observes")
    if _has_text_index(frame):
        frames.require_observations(frame, taken)
    values = values_of(wanted, {label: _cells(table.column(title)) for label, title in titles.items()}, row)
    return history_of(wanted, values, table, taken, in_order)


def from_labelled(
    wanted: Wanted,
    values: StepValues,
    labels: Mapping[str, object],
    index: pd.Index | None,
    by: str | None,
    time: Time,
    row: RowName,
) -> tuple[History, list[str]]:
    """The same for arrays by name, beside which stand `labels` for the series and the time, or an `index`."""
    count = len(values.observed)
    for name, column in labels.items():
        if (shape := np.asarray(column, dtype=object).shape) != (count,):
            raise DataError(f"{name!r} must have one entry for each of the {count} rows, not shape {shape}")
    frame = pd.DataFrame({name: getattr(column, "array", column) for name, column in labels.items()}, index=index)
    table = LongFrame(frame if labels or index is not None else frame.reindex(range(count)), by, time, row)
    return history_of(wanted, values, table, [], False)


def _has_text_index(frame: pd.DataFrame) -> bool:
    """Such labels may name statistics, so they are checked before they are read as times."""
    return frame.index.dtype.kind not in "iufmM" and not isinstance(frame.index, pd.PeriodIndex | pd.MultiIndex)


def _cells(column: pd.Series | pd.Index) -> object:
    return column.to_numpy(float) if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf" else column


def history_of(
    wanted: Wanted, values: StepValues, table: LongFrame, taken: list[str], in_order: bool, is_file: bool = False
) -> tuple[History, list[str]]:
    observed, known, doubts = values
    stamps = table.stamps(taken, doubts)
    is_untimed = table.time is None and (stamps is None or stamps.is_row_number)
    if is_untimed and taken and not _has_text_index(table.frame) and _may_end_in_footer(table, observed):
        frames.require_observations(table.frame, taken, is_file)
    if is_untimed and table.by is None:
        doubts += table.unannounced(taken)
    if table.by is None and stamps is None:
        line = Timeline([len(observed)], pd.RangeIndex(len(observed)))
    elif table.by is None and stamps is not None and _is_regular(stamps.times, bool(wanted.recurrence.varying)):
        line = Timeline([len(observed)], stamps.times)
    else:
        ids = None if table.by is None else table.labels(table.by)
        line = timeline_of(ids, stamps, table.row, wanted.recurrence, known)
    if line.places is not None:
        spread = _spreading(line.places, len(line.index))
        observed = spread(observed)
        known = {name: spread(each) for name, each in known.items()}
    doubts += line.doubts
    titles = taken[: len(wanted.columns)] if in_order else None
    notes = []
    if titles and titles != wanted.labels[: len(titles)]:
        notes.append(listing(f"{label} is column {title!r}" for label, title in zip(wanted.labels, titles)))
    history = History(wanted.columns, observed, known, line.lengths, line.index, notes + doubts, line.places, titles)
    return completed(wanted, history, table.row), doubts


def _is_regular(times: pd.Index, varies: bool) -> bool:
    """Whether the times need no closer look. Varying values are held against dates, however regular."""
    if isinstance(times, pd.RangeIndex):
        return bool(times.step > 0)
    if varies or not isinstance(times, pd.DatetimeIndex) or times.freq is None:
        return False
    return bool(times.freq.n > 0) and not getattr(times.freq, "holidays", ())  # those may shift a weekly season


def _may_end_in_footer(table: LongFrame, observed: np.ndarray) -> bool:
    """A quick test that spares most frames the full one: a column of text, or a last row near a mean or a sum."""
    if table.has_text:
        return True
    last = observed[-1].real
    above = observed[:-1].real
    total = np.nansum(above, axis=0)
    mean = total / np.maximum((~np.isnan(above)).sum(axis=0), 1)
    return bool((np.minimum(abs(last - mean), abs(last - total)) <= 0.01 * abs(last)).all())


def _spreading(places: np.ndarray, count: int) -> Callable[[np.ndarray], np.ndarray]:
    def spread(rows: np.ndarray) -> np.ndarray:
        steps = np.full((count, *rows.shape[1:]), np.nan, dtype=rows.dtype)
        steps[places] = rows
        return steps

    return spread
