"""Means and variances along a series."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from ..errors import ModelError, listing
from .history import History

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Track:
    """The mean and variance of each node at each step: filtered, smoothed, forecast, or errors of prediction.

    Its rows are those of the data, in their order, also in a panel. A forecast has one series after another.

    Attributes:
        mean, variance: By node, arrays of shape (steps, dim). A variance is infinite while a diffuse start lasts.
        index: The time of each row as a pandas index, with the series first in a panel; a range for plain arrays.
        covariance: By node, the covariance matrix of its coordinates at each step, of shape (steps, dim, dim). Beside
            an infinite variance the covariances are NaN. A track that is made without them has diagonal matrices.
        names: The table's name for each observed coordinate, as in `{("y", 0): "realgdp"}`, if the columns were taken
            in order.

    >>> import gbn_sym as gs
    >>> import numpy as np
    >>> track = gs.Track({"y": np.array([[1.0], [2.0]])}, {"y": np.array([[4.0], [9.0]])}, range(2))
    >>> low, high = track.interval(0.95)["y"]
    >>> high.round(2).tolist()
    [[4.92], [7.88]]
    """

    mean: dict[str, np.ndarray]
    variance: dict[str, np.ndarray]
    index: pd.Index | range
    covariance: dict[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    names: dict[tuple[str, int], str] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        for name, variance in self.variance.items():
            if name not in self.covariance:
                diagonal = np.eye(np.shape(variance)[-1], dtype=bool)
                self.covariance[name] = np.where(diagonal, np.expand_dims(variance, -1), 0)

    def interval(self, level: float = 0.95) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The mean, give or take a normal quantile times the deviation. The parameters count as known.

        Args:
            level: The coverage at each step, between 0 and 1.

        Returns:
            (lower, upper) for each node. For a complex node they bound the real and the imaginary part each.
        """
        if not isinstance(level, Real) or not 0 < level < 1:
            raise ModelError(f"level must be between 0 and 1, not {level!r}")
        quantile = -NormalDist().inv_cdf((1 - level) / 2)
        bounds = {}
        for name, mean in self.mean.items():
            half = quantile * np.sqrt(np.maximum(self.variance[name].real, 0))
            if mean.dtype.kind == "c":  # each part has half of the variance
                half = np.repeat(half / np.sqrt(2), 2, axis=1).view(complex)
            bounds[name] = (mean - half, mean + half)
        return bounds

    def to_frame(self, level: float | None = None, *, named: bool = False) -> pd.DataFrame:
        """The track as a table on its index.

        Args:
            level: The coverage of an interval to include.
            named: Whether the observed coordinates have the table's names, such as `realgdp` for `y[0]`.

        Returns:
            A DataFrame with two levels of columns: "mean", "variance" and, with `level`, "lower" and "upper"; and
            under each the coordinates, such as `y` or `x[0]`.
        """
        import pandas as pd

        parts = {"mean": self.mean, "variance": self.variance}
        if level is not None:
            bounds = self.interval(level)
            parts["lower"] = {name: low for name, (low, _) in bounds.items()}
            parts["upper"] = {name: high for name, (_, high) in bounds.items()}
        labels = self._labels(named)
        columns = {
            (kind, labels[name, k]): column
            for kind, part in parts.items()
            for name, values in part.items()
            for k, column in enumerate(values.T)
        }
        return pd.DataFrame(columns, index=self.index)

    def _labels(self, named: bool) -> dict[tuple[str, int], str]:
        """The label of each coordinate. A column whose name a node has too keeps its own label beside that name."""
        labels = {
            (name, k): name if values.shape[1] == 1 else f"{name}[{k}]"
            for name, values in self.mean.items()
            for k in range(values.shape[1])
        }
        if not named:
            return labels
        taken = {label for coordinate, label in labels.items() if coordinate not in self.names}
        return labels | {c: f"{name} ({labels[c]})" if name in taken else name for c, name in self.names.items()}

    def __repr__(self) -> str:
        columns = f", with the columns {listing(self.names.values())}" if self.names else ""
        return f"<Track of {listing(self.mean)} over {len(self.index):,} steps{columns}>"


def track_of(history: History, mean: Mapping[str, np.ndarray], covariance: Mapping[str, np.ndarray]) -> Track:
    """Build a track from arrays in the order of the history's rows, restoring the order of the user's table."""
    index = range(len(history.observed)) if history.index is None else history.index
    places = history.places
    if places is not None and not isinstance(index, range):
        mean = {name: rows[places] for name, rows in mean.items()}
        covariance = {name: rows[places] for name, rows in covariance.items()}
        index = index[places]
    variance = {name: rows.diagonal(0, 1, 2).real.copy() for name, rows in covariance.items()}
    return Track(dict(mean), variance, index, covariance=dict(covariance), names=history.names)
