"""The data of a series or a panel, as arrays with one row for each step."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ..model.structure import Coordinate

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class History:
    """The data of one series or of a panel, in time order and one series after another.

    The arrays are complex if the network is.
    """

    columns: list[Coordinate]  # the slice's observed coordinates
    observed: np.ndarray  # (rows, len(columns)), with NaN for a missing cell
    known: dict[str, np.ndarray]  # for each input (rows, dim), and for each varying parameter (rows, *its size)
    lengths: list[int]  # of each series
    index: pd.Index | range | None = None  # a label for each row; in a panel, the series and the time
    notes: list[str] = field(default_factory=list)
    places: np.ndarray | None = None  # the row here of each row of the user's table, where the two differ
    titles: list[str] | None = None  # the user's names for `columns`, where they were taken in order
    blank: np.ndarray | None = None  # for each series, the empty rows at its start whose `known` are only placeholders
    kept: np.ndarray | None = None  # the place of each row in the whole history, if some were trimmed off

    def head(self, rows: int) -> History:
        """The first rows, without their labels."""
        ends = np.minimum(np.cumsum(self.lengths), rows)
        lengths = [length for length in np.diff(ends, prepend=0).tolist() if length]
        return replace(
            self,
            observed=self.observed[:rows],
            known={name: values[:rows] for name, values in self.known.items()},
            lengths=lengths,
            index=None,
            places=None,
            blank=None if self.blank is None else np.minimum(self.blank[: len(lengths)], lengths),
            kept=None,
        )

    @property
    def names(self) -> dict[Coordinate, str]:
        """The table's name for each observed coordinate. It is empty if the columns are unnamed or only numbered."""
        if self.titles is None or all(title.isdigit() for title in self.titles):
            return {}
        return dict(zip(self.columns, self.titles))
