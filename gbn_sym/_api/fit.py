"""The result of a fit."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from .._errors import ModelError
from .._estimation.estimate import Estimate, estimate_effect
from .._estimation.gauge_proof import patterns_of
from .._estimation.solution import Solution
from .._estimation.tables import estimates_frame, standardized_frame, wald_intervals
from .._estimation.text import estimates_text, statistics_lines, status_line
from .._inference.numeric_law import NumericLaw
from .._likelihood.named import Named
from .._limits import TWIN_COORDINATES
from .._model.structure import Nodes
from .._text import Summarised

if TYPE_CHECKING:
    import pandas as pd

    from .._proving.identifiability_proof import IdentifiabilityProof  # noqa: F401  (named in the base class)
    from .._proving.setting import Setting
    from .ambiguity import Ambiguity


class Fit(Solution["IdentifiabilityProof"], Summarised):
    """What `gs.fit` returns: maximum-likelihood estimates with Cramér-Rao standard errors.

    Attributes:
        params, se: the estimates and their errors by name, each in its declared shape; defined quantities too.
        converged: whether the estimates are a maximum.
        boundary: the variances and covariances that ended at zero or singular.
        loglik, chisq, df, pvalue, cfi, rmsea, aic, bic: the fit statistics; NaN (`df`: None) where undefined.
        n, cells, missing_cells, empty_rows: the rows and cells used, and those that were blank.
        method: "regression" if the start was the answer, else "scoring" or "em".
        route: how the likelihood was computed: "dense", "filter", "sparse", or with `backend=`, "literal".
        information: "expected" or "observed", whichever the errors come from.
        iterations, history: the number of steps, and the log-likelihood at the start and after each.
        optima: the distinct maxima that were found, best first.
        fisher: the information of one row, at the estimate.
        identifiability: a `gs.IdentifiabilityProof` if the model has a gauge and a proof was sought, else None.
        law: the fitted joint Gaussian.

    >>> import gbn_sym as gs
    >>> net = gs.models.chain()
    >>> fit = gs.fit(net, net.at().sample(2000, seed=0))
    >>> fit.converged, fit.params["T"].round(1).tolist()
    (True, [[0.4, -0.6], [0.2, 0.6]])
    """

    @cached_property
    def notes(self) -> list[str]:
        """What to know about the data, the maximum, the errors and any twins, as sentences."""
        is_large = sum(part.layout.size for part in self._model.parts) > TWIN_COORDINATES
        if self.fisher.nullity or not self.converged or is_large or self._ambiguity is None:
            return self._notes
        return self._notes + self._ambiguity.notes(lambda: bool(self.twins))

    @cached_property
    def twins(self) -> list[Named]:
        """The other admissible values that are proved to give the same law as the estimate, each like `params`."""
        found = self._ambiguity.twins(self.params, [*self._model.coordinates.params]) if self._ambiguity else []
        return list(filter(self._is_twin, found))

    def _is_twin(self, values: Named) -> bool:
        return True

    def _setting(self) -> Setting:
        from .._proving.setting import Setting

        parts = self._model.parts
        patterns = list(map(patterns_of, parts, self._statistics.data))
        return Setting([part.structure.with_stand_ins() for part in parts], patterns, None)

    @cached_property
    def _ambiguity(self) -> Ambiguity | None:
        """None for a regression, and where the moments are linear in the parameters."""
        parts = self._model.parts
        is_linear = all(part.chart.is_affine and not part.moving[part.layout.edges.source].any() for part in parts)
        is_plain = all(part.is_regression and not part.structure.correlations for part in parts)
        if is_linear or (is_plain and all(len(each) == 1 for each in map(patterns_of, parts, self._statistics.data))):
            return None
        from .ambiguity import Ambiguity

        try:
            return Ambiguity(self._setting())
        except ModelError:  # a series too short to prove anything about
            return None

    @property
    def chisq(self) -> float:
        """The likelihood-ratio statistic against the saturated model; NaN where that has no maximum."""
        return self._statistics.chisq

    @property
    def df(self) -> int | None:
        """The number of moments less the number of identifiable directions; None on the sparse route."""
        return self._statistics.df

    @property
    def pvalue(self) -> float:
        """The chance of a chi-square this large if the model is right; NaN with no degrees of freedom."""
        return self._statistics.pvalue

    @property
    def cfi(self) -> float:
        """The comparative fit index, against a baseline in which only the observed covariates covary."""
        return self._statistics.cfi

    @property
    def rmsea(self) -> float:
        """The root mean square error of approximation."""
        return self._statistics.rmsea

    @property
    def aic(self) -> float:
        """Akaike's criterion, which counts identifiable directions as the parameters."""
        return self._statistics.aic

    @property
    def bic(self) -> float:
        """The Bayesian criterion. It counts rows as observations, or cells if there are fewer rows than variables."""
        return self._statistics.bic

    @property
    def law(self) -> NumericLaw:
        """The fitted joint Gaussian; of the first experiment, if there are several."""
        return NumericLaw(self._model.parts[0].structure, self.params)

    def estimates(self) -> dict[str, tuple[float, float]]:
        """The estimates as plain numbers.

        Returns:
            (estimate, standard error) for each real coordinate, such as "T[0,1]", and each defined quantity.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("y ~ b*x")
        >>> fit = gs.fit(net, net.at({"b": 2, "x~~x": 1, "y~~y": 1}).sample(10_000, seed=0))
        >>> estimate, se = fit.estimates()["b"]
        >>> round(estimate, 1), round(se, 2)
        (2.0, 0.01)
        """
        return dict(self._estimates)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Wald intervals: the estimate, give or take a normal quantile times its error.

        Args:
            level: the coverage, between 0 and 1.

        Returns:
            (lower, upper) for each real coordinate and defined quantity.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("y ~ b*x")
        >>> fit = gs.fit(net, net.at({"b": 2, "x~~x": 1, "y~~y": 1}).sample(10_000, seed=0))
        >>> low, high = fit.intervals(0.99)["b"]
        >>> low < 2 < high
        True
        """
        return wald_intervals(self._estimates, level)

    def effect(self, cause: Nodes, outcome: Nodes, *, direct: bool = False) -> Estimate:
        """A causal effect at the estimate; in the first experiment, if there are several.

        Args:
            cause, outcome: nodes or coordinates.
            direct: whether all other variables are held fixed too.

        Returns:
            A `gs.Estimate`: the matrix, and delta-method errors that are infinite unless the effect is identified.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("y ~ b*x")
        >>> fit = gs.fit(net, net.at({"b": 2, "x~~x": 1, "y~~y": 1}).sample(10_000, seed=0))
        >>> fit.effect("x", "y").estimate.round(1).tolist()
        [[2.0]]
        """
        return estimate_effect(self._model.parts[0], self._theta, self.fisher, self.n, cause, outcome, direct)

    def standardized(self) -> pd.DataFrame:
        """The estimates with all variables at unit variance (lavaan's std.all).

        Returns:
            A DataFrame of `estimate` and `standardized`, for every edge and innovation entry, fixed ones too.
        """
        return standardized_frame(self._model.parts[0], self.params, self._statistics.data[0])

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates as a table.

        Args:
            level: the coverage of the intervals.

        Returns:
            A DataFrame of estimate, se, z, p, lower and upper, for each real coordinate and defined quantity.
        """
        return estimates_frame(self._estimates, level)

    def headline(self) -> str:
        """The first lines of `summary()`: the status, the size of the data and the fit statistics."""
        status = status_line(self.converged, self.method, self.iterations, self.information)
        return "\n".join([status, *statistics_lines(self._statistics)])

    def summary(self, most: int | None = None, *, notes: bool = True) -> str:
        """The fit as text.

        Args:
            most: how many parameters to list; all, by default.
            notes: whether the notes follow the table.

        Returns:
            The headline, the table of estimates and the notes.
        """
        lines = [self.headline(), "", estimates_text(self._estimates, most)]
        if notes:
            lines += [f"Note: {note}." for note in self.notes]
        return "\n".join(lines)
