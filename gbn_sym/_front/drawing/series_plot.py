"""A time series drawn against time, with a panel for each coordinate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from gbn_sym._core.data.history import History
from gbn_sym._core.data.track import Track
from gbn_sym._core.errors import ModelError, listing, suggest
from gbn_sym._core.model.structure import Coordinate, Nodes, listed
from gbn_sym._core.utilities.text_tables import printable

if TYPE_CHECKING:
    import pandas as pd

_DATA = "#333333"
_SMOOTHED = "#0072b2"
_FORECAST = "#d55e00"
_DEFAULT_PANELS = 8
_BAND_POINTS = 4000  # A longer band is thinned to about this many points, which is more than a figure can show.


class SeriesPlot:
    """The data of one series, with its smoothed states and its forecast, sorted by time and ready to draw."""

    def __init__(self, history: History, smoothed: Track, ahead: Track | None, member: object, level: float) -> None:
        self.history = history
        self.level = level
        index = range(len(history.observed)) if history.index is None else history.index
        number, self.title = _member(index, history.lengths, member)
        start = sum(history.lengths[:number])
        self.rows = slice(start, start + history.lengths[number])
        places = np.arange(len(index)) if history.places is None else history.places
        own = np.flatnonzero((places >= self.rows.start) & (places < self.rows.stop))
        own = own[np.argsort(places[own])]
        self.times, self.time_name = time_axis(index[self.rows])
        self.steps = places[own] - start
        self.tracks = [(smoothed, smoothed.interval(level), own, self.times[self.steps])]
        if ahead is not None:
            steps = len(ahead.index) // len(history.lengths)
            rows = slice(number * steps, (number + 1) * steps)
            times, name = time_axis(ahead.index[rows])
            if name != self.time_name:  # a forecast has no times if the data's are uneven, so use their median step
                median_step = np.sort(np.diff(self.times))[(len(self.times) - 1) // 2] if len(self.times) > 1 else 1
                times = self.times[-1] + median_step * np.arange(1, steps + 1)
            self.tracks.append((ahead, ahead.interval(level), np.arange(rows.start, rows.stop), times))
        self.labels = {
            (name, k): name if rows.shape[1] == 1 else f"{name}[{k}]"
            for name, rows in smoothed.mean.items()
            for k in range(rows.shape[1])
        }
        self.states = [c for c in self.labels if c not in history.columns and c[0] not in history.known]
        self.available = [*history.columns, *self.states]

    def coordinates(self, nodes: Nodes | None) -> list[Coordinate]:
        """Return the coordinates that `nodes` names. By default, the first observed ones and then the states."""
        if nodes is None:
            observed = self.history.columns[: max(_DEFAULT_PANELS // 2, _DEFAULT_PANELS - len(self.states))]
            return [*observed, *self.states][:_DEFAULT_PANELS]
        chosen = []
        for item in listed(nodes):
            found = [c for c, label in self.labels.items() if item in (c, c[0], label, self.history.names.get(c))]
            if not found:
                raise ModelError(f"unknown node {item!r}{suggest(item, self.labels.values())}")
            chosen += found
        if not chosen:
            raise ModelError("nodes names nothing to draw")
        return chosen

    def draw(self, axes: Sequence[Axes], shown: list[Coordinate], is_cut: bool) -> None:
        """Draw a panel for each coordinate, with one legend and title. `is_cut` says that some are left out."""
        for ax, coordinate in zip(axes, shown):
            self._draw_panel(ax, coordinate)
        entries = {label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels())}
        labels = [label for label in ("data", "smoothed", "forecast") if label in entries]
        axes[0].legend(
            [entries[label] for label in labels],
            labels,
            ncols=3,
            frameon=False,
            fontsize=8,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            borderaxespad=0,
        )
        parts = [self.title, f"{100 * self.level:g}% bands"]
        if self.history.observed.dtype.kind == "c":
            parts.append("real parts")
        if is_cut:
            parts.append(f"{len(shown)} of {len(self.available)} coordinates")
        axes[0].set_title(printable(", ".join(filter(None, parts))), loc="left", size=10, parse_math=False)
        axes[-1].set_xlabel(printable(self.time_name), parse_math=False)

    def _draw_panel(self, ax: Axes, coordinate: Coordinate) -> None:
        """Draw one coordinate's data, and its smoothed values and forecast with their bands."""
        name, k = coordinate
        title = self.labels[coordinate]
        data = None
        if coordinate in self.history.columns:
            j = self.history.columns.index(coordinate)
            data = self.history.observed[self.rows, j].real
            title = self.history.names.get(coordinate, title)
            is_isolated = ~np.isnan(data) & np.isnan(np.r_[np.nan, data[:-1]]) & np.isnan(np.r_[data[1:], np.nan])
            ax.plot(
                self.times,
                data,
                ".-",
                color=_DATA,
                lw=0.9,
                ms=3,
                markevery=is_isolated.tolist(),
                label="data",
                zorder=3,
            )
        styles = [("smoothed", _SMOOTHED), ("forecast", _FORECAST)]
        for (track, bounds, rows, times), (label, color) in zip(self.tracks, styles):
            low, high = (bound[rows, k].real for bound in bounds[name])
            if label == "smoothed" and data is not None:  # it differs from the data only in their gaps
                near_gap = np.convolve(np.r_[0, np.isnan(data), 0], np.ones(3), "valid") > 0
                if not near_gap.any():
                    continue
                low, high = (np.where(near_gap[self.steps], bound, np.nan) for bound in (low, high))
            mean = np.where(np.isfinite(high), track.mean[name][rows, k].real, np.nan)
            ax.plot(times, mean, "-" if len(times) > 1 else "o", color=color, lw=1.2, ms=3, label=label)
            if len(times) == 1:
                ax.vlines(times, low, high, color=color, alpha=0.4)
            else:
                starts = np.arange(0, len(times), 1 + len(times) // _BAND_POINTS)
                band = np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
                ax.fill_between(times[starts], *band, color=color, alpha=0.2, lw=0)
        ax.set_ylabel(printable(title), parse_math=False)
        format_times(ax, self.times)


def format_times(ax: Axes, times: np.ndarray) -> None:
    """Put the ticks of the horizontal axis at round dates, or at whole steps."""
    if times.dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    elif times.dtype.kind in "iu":
        ax.locator_params("x", integer=True)


def _member(index: pd.Index | range, lengths: list[int], member: object) -> tuple[int, str]:
    """Return the position and the title of the chosen series among several."""
    if isinstance(index, range) or index.nlevels == 1:
        if member is not None:
            raise ModelError("member chooses a series of a panel, but this fit has one series")
        return 0, ""
    names = index.get_level_values(0)[np.cumsum(lengths) - 1].tolist()
    if member is not None and member not in names:
        raise ModelError(f"the panel has no series {member!r}; it has {listing(map(repr, names))}")
    number = 0 if member is None else names.index(member)
    return number, f"{index.names[0]} {names[number]} (one of {len(names):,})"


def time_axis(index: pd.Index | range) -> tuple[np.ndarray, str]:
    """Convert an index to times that matplotlib can plot, and return them with the name of the axis."""
    if isinstance(index, range):
        return np.arange(index.start, index.stop), "step"
    times = index.get_level_values(-1)
    name = "" if times.name is None else str(times.name)
    if hasattr(times, "to_timestamp"):
        times = times.to_timestamp()
    if times.dtype.kind == "M":
        return times.tz_localize(None).to_numpy(), name
    if times.dtype.kind == "m":
        return times.total_seconds().to_numpy(), f"{name} (seconds)".strip()
    return (times.to_numpy(), name) if times.dtype.kind in "iuf" else (np.arange(len(times)), "step")
