"""A forecast of the observed nodes, as a table and as JSON values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from gbn_sym._core.data.history import History
from gbn_sym._core.data.track import Track
from gbn_sym._core.utilities.text_tables import number, table
from gbn_sym._core.utilities.type_aliases import Json

_LEVEL = 0.95


@dataclass(frozen=True)
class Forecast:
    """A forecast from a fitted series, with 95% prediction intervals."""

    track: Track
    future: History  # the steps that it is for

    def _labels(self) -> dict[str, list[int | float | str]]:
        """Return the columns that identify each row: the time and, in a panel, the series."""
        index = self.track.index
        if isinstance(index, range):
            return {"step": list(index)}
        found = {}
        for k, name in enumerate(index.names):
            level = index.get_level_values(k)
            found[str(name or ("step" if level.dtype.kind == "i" else "time"))] = (
                level if level.dtype.kind in "iuf" else level.astype(str)
            ).tolist()
        return found

    def _columns(self) -> Iterator[tuple[str, dict[str, list[float]]]]:
        """Yield each observed variable's title with its means, standard errors and interval limits."""
        bounds = self.track.interval(_LEVEL)
        for j, (name, k) in enumerate(self.future.columns):
            mean = self.track.mean[name]
            label = name if mean.shape[1] == 1 else f"{name}[{k}]"
            parts = zip(("mean", "se", "lower", "upper"), (mean, self.track.variance[name] ** 0.5, *bounds[name]))
            title = label if self.future.titles is None else self.future.titles[j]
            yield title, {key: rows[:, k].tolist() for key, rows in parts}

    def cells(self) -> tuple[list[str], list[list[str]]]:
        """Return the header and the rows of the table, as text."""
        labels = self._labels()
        places = [[f"{x:.10g}" if isinstance(x, float) else str(x) for x in row] for row in zip(*labels.values())]
        rows = [
            [name, *place, *map(number, values)]
            for name, parts in self._columns()
            for place, values in zip(places, zip(*parts.values()))
        ]
        return ["variable", *labels, "forecast", "s.e.", "2.5%", "97.5%"], rows

    def text(self) -> str:
        return table(*self.cells())

    def values(self) -> dict[str, Json]:
        variables = [{"name": name, **parts} for name, parts in self._columns()]
        return {"level": _LEVEL, "index": self._labels(), "variables": variables}
