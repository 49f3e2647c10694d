"""How well a model fits, in lavaan's terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._numeric.likelihood.factorisation import Factorisation
from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.saturated_and_baseline import Reference
from gbn_sym._numeric.likelihood.state import State

from ..prepared import Sample
from .input_references import references_given_inputs
from .sandwich import Sandwich
from .small_sample import inflation

LEVEL = 0.05  # at which a verdict in words rejects a model
_MISLEADING_RATE = (
    2 * LEVEL
)  # of rejecting true models, from which the uncorrected test is no longer left to stand alone


class ChiSquareTest(NamedTuple):
    name: str
    chisq: float
    pvalue: float


class FitStatistics:
    """`rank` counts the identifiable directions. The saturated model is fitted when a statistic first needs it.

    `maximum` is of the likelihood that was climbed. Under the Wishart one, `loglik` counts the row that this lacks.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        state: State,
        rank: int,
        samples: Sequence[Sample],
        has_means: bool,
        sandwich: Sandwich | None,
        information: Factorisation,
    ) -> None:
        self._likelihood, self._sandwich = likelihood, sandwich
        self.rank, self.data, self.sample = rank, likelihood.data, Sample(*map(sum, zip(*samples)))
        self.has_means = has_means and all(not isinstance(data, Moments) or data._has_means for data in self.data)
        self.sizes = [sample.rows for sample in samples]
        self._weights = [data.n if isinstance(data, Moments) else n for data, n in zip(self.data, self.sizes)]
        self.penalty = state.penalty.value if state.penalty else None
        self.maximum = float(state.loglik) + (self.penalty or 0)
        extra = (x.loglik * (n / weight - 1) for x, n, weight in zip(state.evaluations, self.sizes, self._weights))
        self.loglik = self.maximum + float(sum(extra))
        self.is_robust, self.clusters = sandwich is not None, sandwich.clusters if sandwich else 0
        self.estimator = sandwich.estimator if sandwich else "ML"
        self._model_trace = sandwich.model_trace(information.inverse) if sandwich else math.nan

    @property
    def is_wishart(self) -> bool:
        return self._weights != self.sizes

    def has_same_data(self, other: FitStatistics) -> bool:
        """As far as the sizes and the saturated likelihood show."""
        ours, theirs = (each._references[0].loglik for each in (self, other))
        is_alike = sorted(self._weights) == sorted(other._weights) and self.sample.cells == other.sample.cells
        return is_alike and not abs(ours - theirs) > 1e-3 + 1e-9 * abs(ours)

    @cached_property
    def _references(self) -> list[Reference]:
        """The saturated model and the baseline, over all experiments."""
        if self.penalty is not None:
            return [Reference(math.nan, math.nan)] * 2
        each = map(references_given_inputs, self._likelihood.model.parts, self._likelihood.data)
        return [Reference(*map(sum, zip(*same))) for same in zip(*each)]

    @property
    def chisq(self) -> float:
        return float(np.maximum(2 * (self._references[0].loglik - self.maximum), 0))

    @property
    def df(self) -> int | None:
        moments = self._references[0].parameters
        return None if math.isnan(moments) else round(moments) - self.rank

    @property
    def pvalue(self) -> float:
        return self.chance(self.chisq)

    def chance(self, chisq: float) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.df, chisq)) if self.df else math.nan

    @property
    def trace(self) -> float:
        """What the chi-square would average, with these rows' kurtosis and clusters."""
        if self._sandwich is None:
            return math.nan
        return self._sandwich.saturated_trace - self._model_trace if self.df else 0.0

    @property
    def scaling(self) -> float:
        if self._sandwich is None or not self.df:
            return math.nan if self._sandwich is None else 1.0
        return self.trace / self.df if self.trace > 0 else math.nan

    @property
    def test(self) -> ChiSquareTest:
        """The large-sample test, which is scaled in a robust fit."""
        chisq = self.chisq / self.scaling if self.is_robust else self.chisq
        return ChiSquareTest("scaled chi-square" if self.is_robust else "chi-square", chisq, self.chance(chisq))

    @cached_property
    def inflation(self) -> float:
        """The mean of a true model's chi-square over its degrees of freedom, with so few rows."""
        if math.isnan(self.chisq) or not self.df:
            return 1.0
        data = cast(Sequence[Moments], self.data)
        return inflation(self._likelihood.model.parts, data, self.sizes, self.df, self.is_robust)

    @property
    def corrected_test(self) -> ChiSquareTest:
        chisq = self.test.chisq / self.inflation
        return ChiSquareTest(f"{self.test.name}, corrected for the sample size,", chisq, self.chance(chisq))

    @property
    def false_rejections(self) -> float:
        """About how often the large-sample test rejects a true model at `LEVEL`, with so few rows."""
        from scipy.special import chdtri

        return self.chance(chdtri(self.df, LEVEL) / self.inflation) if self.df else math.nan

    @property
    def needs_correction(self) -> bool:
        """Whether the large-sample test rejects, and either the corrected one does not or it often errs here."""
        return self.test.pvalue < LEVEL and (
            self.corrected_test.pvalue >= LEVEL or self.false_rejections > _MISLEADING_RATE
        )

    @property
    def deciding_test(self) -> ChiSquareTest:
        """The test that a verdict in words rests on."""
        return self.corrected_test if self.needs_correction else self.test

    @property
    def _baseline(self) -> tuple[float, float]:
        """Its chi-square and its degrees of freedom."""
        full, baseline = self._references
        return 2 * (full.loglik - baseline.loglik), full.parameters - baseline.parameters

    @property
    def tli(self) -> float:
        chisq, df = self._baseline
        if math.isnan(chisq + self.chisq):
            return math.nan
        return 1 - (self.chisq - self.df) * df / ((chisq - df) * self.df) if self.df and chisq != df else 1.0

    @property
    def cfi(self) -> float:
        misfit, worst = self.chisq - (self.df or 0), self._baseline[0] - self._baseline[1]
        if math.isnan(misfit + worst):
            return math.nan
        return 1.0 if misfit <= 1e-9 else 1 - misfit / max(worst, misfit)

    @property
    def rmsea(self) -> float:
        return self._root_mean_square(self.chisq - (self.df or 0))

    def rmsea_interval(self, level: float) -> tuple[float, float]:
        """From the noncentralities that put the chi-square in either tail."""
        from scipy.optimize import brentq
        from scipy.special import chndtr

        def end(share: float) -> float:
            if math.isnan(self.chisq) or not self.df or chndtr(self.chisq, self.df, 0) <= share:
                return 0 * self.chisq
            return brentq(lambda x: chndtr(self.chisq, self.df, x) - share, 0, 2 * self.chisq + 200)

        return self._root_mean_square(end((1 + level) / 2)), self._root_mean_square(end((1 - level) / 2))

    def _root_mean_square(self, noncentrality: float) -> float:
        if math.isnan(noncentrality) or not self.df:
            return 0 * abs(noncentrality)
        return math.sqrt(max(noncentrality, 0) / self.df / sum(self._weights) * len(self._weights))

    @property
    def _parameters(self) -> float:
        if self.penalty is not None:
            return math.nan
        return self.rank - (0 if self.has_means else self.sample.centring)

    @property
    def aic(self) -> float:
        return 2 * (self._parameters - self.loglik)

    @property
    def bic(self) -> float:
        sample = self.sample
        variables = (sample.cells + sample.missing_cells) / sample.rows
        size = sample.rows if sample.rows >= variables else sample.cells  # one long row is many observations
        return self._parameters * math.log(size) - 2 * self.loglik
