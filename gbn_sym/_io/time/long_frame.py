"""Read a history from a DataFrame with one row for each step."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from gbn_sym._core.data.columns import normalised_title
from gbn_sym._core.data.history import History
from gbn_sym._core.errors import DataError, at, listing

from ..tables import frames
from .key_columns import Time, column_named, is_key_title, level_titles, may_cycle, series_columns, time_columns
from .parsing import RowName, as_times, from_parts, is_date
from .step_values import RequiredColumns, StepValues, fill_unused_known, match_titles, read_step_values
from .timeline import NO_TIME_ADVICE, RowTimes, Timeline, build_timeline

# A mean or a sum that is printed to three significant digits is within this share of the exact one.
_NEAR_STATISTIC = 0.01


class LongFrame:
    """A frame whose index levels count as columns, with the titles of the columns for the series and the time."""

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
        """Return a column or an index level by its title. It is cached, because pandas is slow to hand one out."""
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

    def holds_dates(self, title: str) -> bool:
        kind = self._kinds[title]
        return kind == "M" or (kind in "OUT" and is_date(self.column(title).array[0]))

    def is_measured(self, title: str) -> bool:
        """Return whether a column is numeric and is not a key column."""
        return self._kinds[title] in "iufc" and title not in (self.by, self.time) and not is_key_title(title)

    def row_times(self, value_titles: list[str], warnings: list[str]) -> RowTimes | None:
        """Find the time of each row, or return None if the rows have none.

        The choices are, in order: the column that the user named, an index of dates or durations, a column that is
        evidently the time, and any other index. The columns `value_titles` hold the model's values and are left out.
        """
        if self.time is False:
            return None
        if self.time is not None:
            return self._times_in([self.time], is_named=True)
        levels = [name for name in self.levels if name != self.by]
        index = self.frame.index
        if len(levels) > 1:
            if sorted(time_columns(levels, lambda _: False)) != sorted(levels):
                raise DataError(
                    f"the index has the levels {listing(map(repr, levels))}; name that of a panel's series with by=, "
                    f"that of the time with time=, or {NO_TIME_ADVICE}"
                )
            return self._times_in(time_columns(levels, lambda _: False))
        if levels and not self.is_numbered:
            labels = index.get_level_values(self.levels.index(levels[0]))
            with at("the index"):
                own = RowTimes(as_times(labels, self.row).rename(labels.name), "the index")
            if own.times.dtype.kind in "mM" or isinstance(own.times, pd.PeriodIndex):
                return own
        other_titles = [title for title in self.titles if title not in value_titles and title != self.by]
        if titles := time_columns(other_titles, self.holds_dates):
            found = self._times_in(titles)
            kind = found.times.dtype.kind  # fractions under the title T or time may as well be measurements
            may_not_be_time = (
                len(titles) == 1 and (kind == "f" or may_cycle(titles[0])) and not self.holds_dates(titles[0])
            )
            if not may_not_be_time or self._rises(found.times):
                return found
            warnings.append(
                f"{found.source} does not keep rising, and the rows are taken as they stand; if they are not in time "
                "order or hold several series, name the columns with time= (--time) and by= (--by)"
            )
        if not self.is_numbered:
            return own if levels else None
        return RowTimes(index, "the index", is_row_number=True) if self.by is None else None

    def _rises(self, times: pd.Index) -> bool:
        """Return whether the times keep rising. In a panel it is enough that none repeats within a series."""
        if self.by is None:
            return bool(times.is_monotonic_increasing and times.is_unique)
        return not pd.MultiIndex.from_arrays([self.labels(self.by), times]).has_duplicates

    def _times_in(self, titles: list[str], is_named: bool = False) -> RowTimes:
        """Read the times from one column, or from several such as a year and a month, or a date and a time of day."""
        first = self.labels(titles[0])
        parts = {normalised_title(title): self.labels(title) for title in titles[1:]}
        if "time" in parts and ":" in str(parts["time"][0]) and not is_date(parts["time"][0]):
            days = [str(day).removesuffix(" 00:00:00") for day in first]
            first = pd.Index([f"{day} {hour}" for day, hour in zip(days, parts["time"])])
        source = f"column {titles[0]!r}"
        with at(source):
            times = as_times(first, self.row)
        if parts and "time" not in parts and (whole := from_parts(times, parts)) is not None:
            return RowTimes(whole.rename("time"), f"the time of columns {listing(map(repr, titles))}")
        return RowTimes(times.rename(titles[0]), source, is_named)

    def panel_warnings(self, value_titles: list[str]) -> list[str]:
        """Warn if a column such as "id" suggests a panel although `by` was not given.

        Without times, nothing else would reveal it. The ids must have two rows each on average, or they only number the
        rows.
        """
        for title in series_columns([title for title in self.titles if title not in value_titles]):
            if 1 < (count := self.labels(title).nunique()) <= len(self.frame) / 2:
                return [f"column {title!r} has {count} values; if they are a panel's series, pass by= (--by)"]
        return []


def from_frame(
    required: RequiredColumns, frame: pd.DataFrame, by: str | None, time: Time, row: RowName
) -> tuple[History, list[str]]:
    """Return the history, and the warnings to issue about it."""
    if not len(frame):
        raise DataError("the data have no rows")
    table = LongFrame(frame, by, time, row)
    known = {label for quantity in required.known for label in quantity.entries}
    offered = [*table.titles, *(name for name in table.levels if name in known and name not in table.titles)]
    titles, in_order = match_titles(required, offered, lambda title: title in table.titles and table.is_measured(title))
    value_titles = list(titles.values())
    if table.by in value_titles[: len(required.columns)]:
        raise DataError(f"by names {table.by!r}, which the model observes")
    if _has_text_index(frame):
        frames.require_observations(frame, value_titles)
    values = read_step_values(required, {label: _cells(table.column(title)) for label, title in titles.items()}, row)
    return build_history(required, values, table, value_titles, in_order)


def from_labelled_arrays(
    required: RequiredColumns,
    values: StepValues,
    labels: Mapping[str, object],
    index: pd.Index | None,
    by: str | None,
    time: Time,
    row: RowName,
) -> tuple[History, list[str]]:
    """Do as `from_frame` for arrays that are read already, whose series and times are in `labels` or in `index`."""
    count = len(values.observed)
    for name, column in labels.items():
        if (shape := np.asarray(column, dtype=object).shape) != (count,):
            raise DataError(f"{name!r} must have one entry for each of the {count} rows, not shape {shape}")
    frame = pd.DataFrame({name: getattr(column, "array", column) for name, column in labels.items()}, index=index)
    table = LongFrame(frame if labels or index is not None else frame.reindex(range(count)), by, time, row)
    return build_history(required, values, table, [], False)


def _has_text_index(frame: pd.DataFrame) -> bool:
    """Return whether the index is text. It may then name statistics, and is checked before it is read as times."""
    return frame.index.dtype.kind not in "iufmM" and not isinstance(frame.index, pd.PeriodIndex | pd.MultiIndex)


def _cells(column: pd.Series | pd.Index) -> object:
    return column.to_numpy(float) if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf" else column


def build_history(
    required: RequiredColumns,
    values: StepValues,
    table: LongFrame,
    value_titles: list[str],
    in_order: bool,
    is_file: bool = False,
) -> tuple[History, list[str]]:
    """Put the values of the rows in the order of their steps. Return the history and the warnings about it.

    `in_order` says that the columns `value_titles` were taken by position, which the history then notes.
    """
    observed, known, warnings = values
    row_times = table.row_times(value_titles, warnings)
    is_untimed = table.time is None and (row_times is None or row_times.is_row_number)
    if is_untimed and value_titles and not _has_text_index(table.frame) and _may_end_in_footer(table, observed):
        frames.require_observations(table.frame, value_titles, is_file)
    if is_untimed and table.by is None:
        warnings += table.panel_warnings(value_titles)
    if table.by is None and row_times is None:
        timeline = Timeline([len(observed)], pd.RangeIndex(len(observed)))
    elif table.by is None and row_times is not None and _is_regular(row_times.times, bool(required.recurrence.varying)):
        timeline = Timeline([len(observed)], row_times.times)
    else:
        ids = None if table.by is None else table.labels(table.by)
        timeline = build_timeline(ids, row_times, table.row, required.recurrence, known)
    if timeline.places is not None:
        observed = _place_rows(observed, timeline.places, len(timeline.index))
        known = {name: _place_rows(rows, timeline.places, len(timeline.index)) for name, rows in known.items()}
    warnings += timeline.warnings
    titles = value_titles[: len(required.columns)] if in_order else None
    notes = []
    if titles and titles != required.labels[: len(titles)]:
        notes.append(listing(f"{label} is column {title!r}" for label, title in zip(required.labels, titles)))
    history = History(
        required.columns, observed, known, timeline.lengths, timeline.index, notes + warnings, timeline.places, titles
    )
    return fill_unused_known(required, history, table.row), warnings


def _is_regular(times: pd.Index, varies: bool) -> bool:
    """Return whether the index itself guarantees rising, even times, so that they need no further check.

    Dates are always checked if the model has varying parameters, which might contradict their spacing.
    """
    if isinstance(times, pd.RangeIndex):
        return bool(times.step > 0)
    if varies or not isinstance(times, pd.DatetimeIndex) or times.freq is None:
        return False
    return bool(times.freq.n > 0) and not getattr(times.freq, "holidays", ())  # those may shift a weekly season


def _may_end_in_footer(table: LongFrame, observed: np.ndarray) -> bool:
    """Return whether to run the full test for footers: there is text, or the last row is near a mean or a sum."""
    if table.has_text:
        return True
    last = observed[-1].real
    above = observed[:-1].real
    total = np.nansum(above, axis=0)
    mean = total / np.maximum((~np.isnan(above)).sum(axis=0), 1)
    return bool((np.minimum(abs(last - mean), abs(last - total)) <= _NEAR_STATISTIC * abs(last)).all())


def _place_rows(rows: np.ndarray, places: np.ndarray, n_steps: int) -> np.ndarray:
    """Put row k at step `places[k]`. The steps that get no row are missing."""
    steps = np.full((n_steps, *rows.shape[1:]), np.nan, dtype=rows.dtype)
    steps[places] = rows
    return steps
