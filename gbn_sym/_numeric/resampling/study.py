"""The result of a Monte Carlo study or of a bootstrap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gbn_sym._core.errors import ModelError
from gbn_sym._core.utilities.text_tables import Summarised, number, table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Study(Summarised):
    """What `gs.monte_carlo` and `gs.bootstrap` return. Each vector is in the order of `names`.

    Attributes:
        names: the real coordinates; in a bootstrap, the defined quantities too.
        estimates: a row for each fit that converged, and a column for each name.
        failures: how many fits did not converge.
        n: the rows in each data set.
        centre: the true values, or for a bootstrap the original estimates.
        bound: the Cramér-Rao standard errors at the centre.
        scatter, bias: the standard deviation of the estimates, and their mean less the centre.

    >>> import gbn_sym as gs
    >>> study = gs.monte_carlo(gs.models.chain(), n=2000, trials=10, progress=False)
    >>> study.names[0], study.failures, study.bound.round(3).tolist()
    ('T[0,0]', 0, [0.009, 0.008, 0.007, 0.007])
    """

    names: list[str]
    estimates: np.ndarray
    failures: int
    n: int
    centre: np.ndarray
    bound: np.ndarray

    @property
    def scatter(self) -> np.ndarray:
        """The standard deviation of the estimates."""
        return self.estimates.std(axis=0, ddof=1) if len(self.estimates) > 1 else np.full(len(self.names), np.nan)

    @property
    def bias(self) -> np.ndarray:
        """The mean of the estimates, less the centre."""
        return self.estimates.mean(axis=0) - self.centre if len(self.estimates) else self.scatter

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Percentile intervals.

        Args:
            level: the share of the estimates that each one holds.

        Returns:
            (lower, upper) for each name.
        """
        if not 0 < level < 1 or not len(self.estimates):
            raise ModelError("intervals need a level between 0 and 1 and at least one fit that converged")
        low, high = np.quantile(self.estimates, [(1 - level) / 2, (1 + level) / 2], axis=0).tolist()
        return dict(zip(self.names, zip(low, high)))

    def to_frame(self) -> pd.DataFrame:
        """A DataFrame of centre, bias, scatter and bound, with a row for each name."""
        import pandas as pd

        columns = {"centre": self.centre, "bias": self.bias, "scatter": self.scatter, "bound": self.bound}
        return pd.DataFrame(columns, index=pd.Index(self.names, name="name"))

    def summary(self) -> str:
        """The same table as text."""
        columns = zip(self.names, self.centre, self.bias, self.scatter, self.bound)
        rows = [(name, *(number(x, 5) for x in rest)) for name, *rest in columns]
        head = f"{len(self.estimates)} fits of {self.n:,} rows each; {self.failures} more did not converge"
        return head + "\n" + table(("parameter", "centre", "bias", "scatter", "bound"), rows)
