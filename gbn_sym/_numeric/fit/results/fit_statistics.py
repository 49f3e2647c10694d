"""The chi-square test, the fit indices and the information criteria, with lavaan's definitions.

Every fit index is computed here: CFI, TLI, RMSEA, AIC and BIC by `FitStatistics`, and SRMR, which needs the residuals,
by `srmr`. The package's docstring says how to add one. The indices use the unscaled chi-square, also in a robust fit.

References:
    Bentler, P. M. (1990). Comparative fit indexes in structural models. Psychological Bulletin 107, 238-246.
    Browne, M. W. and Cudeck, R. (1992). Alternative ways of assessing model fit. Sociological Methods & Research 21,
        230-258.
    Hu, L. and Bentler, P. M. (1999). Cutoff criteria for fit indexes in covariance structure analysis: conventional
        criteria versus new alternatives. Structural Equation Modeling 6, 1-55.
    Tucker, L. R. and Lewis, C. (1973). A reliability coefficient for maximum likelihood factor analysis. Psychometrika
        38, 1-10.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._numeric.likelihood.information import Factorisation
from gbn_sym._numeric.likelihood.likelihood import Likelihood
from gbn_sym._numeric.likelihood.routes import LikelihoodAtPoint

from ..prepared import SampleCounts
from .reference_models import ReferenceFit, SaturatedModel, reference_fits
from .sandwich import Sandwich
from .small_sample import inflation

LEVEL = 0.05  # at which a verdict in words rejects a model
# If the uncorrected test rejects true models more often than this, the corrected one is shown with it.
_MISLEADING_RATE = 2 * LEVEL
# The saturated log-likelihoods of the same data may differ by the tolerance of EM, and by rounding.
_SAME_LOGLIK = 1e-3
_SAME_LOGLIK_RELATIVE = 1e-9
_NO_MISFIT = 1e-9  # a chi-square that exceeds its degrees of freedom by less does so only through rounding


class ChiSquareTest(NamedTuple):
    name: str
    chisq: float
    pvalue: float


class FitStatistics:
    """The tests and the fit indices of one fit. A statistic that is not defined for it is NaN.

    `rank` is the number of identifiable parameters. `maximum` is the log-likelihood that was maximised, without any
    penalty. The Wishart likelihood counts n - 1 rows, and `loglik` scales it back to n; otherwise the two are equal.
    The saturated model is fitted when a statistic first needs it.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        point: LikelihoodAtPoint,
        rank: int,
        samples: Sequence[SampleCounts],
        has_means: bool,
        sandwich: Sandwich | None,
        information: Factorisation,
    ) -> None:
        self.likelihood = likelihood
        self._sandwich = sandwich
        self.rank = rank
        self.data = likelihood.data
        pairs = zip(likelihood.model.experiments, self.data)
        self.saturated = [SaturatedModel(data, experiment.structure.complex) for experiment, data in pairs]
        self.sample = SampleCounts.total(samples)
        self.has_means = has_means and all(not isinstance(data, Moments) or data._has_means for data in self.data)
        self.sizes = [sample.rows for sample in samples]
        self._counted_rows = [data.n if isinstance(data, Moments) else n for data, n in zip(self.data, self.sizes)]
        self.penalty = point.penalty.value if point.penalty else None
        self.maximum = float(point.loglik) + (self.penalty or 0)
        experiments = zip(point.evaluations, self.sizes, self._counted_rows)
        uncounted = sum(evaluation.loglik * (n / counted - 1) for evaluation, n, counted in experiments)
        self.loglik = self.maximum + float(uncounted)
        self.is_robust = sandwich is not None
        self.clusters = sandwich.clusters if sandwich else 0
        self.estimator = sandwich.estimator if sandwich else "ML"
        self._model_trace = sandwich.model_trace(information.inverse) if sandwich else math.nan

    @property
    def is_wishart(self) -> bool:
        return self._counted_rows != self.sizes

    def has_same_data(self, other: FitStatistics) -> bool:
        """Whether two fits used the same data, as far as their sizes and saturated log-likelihoods show."""
        ours, theirs = (each._references[0].loglik for each in (self, other))
        is_alike = sorted(self._counted_rows) == sorted(other._counted_rows) and self.sample.cells == other.sample.cells
        return is_alike and not abs(ours - theirs) > _SAME_LOGLIK + _SAME_LOGLIK_RELATIVE * abs(ours)

    @cached_property
    def _references(self) -> list[ReferenceFit]:
        """The saturated model and the baseline, over all experiments."""
        if self.penalty is not None:
            return [ReferenceFit(math.nan, math.nan)] * 2
        each = map(reference_fits, self.likelihood.model.experiments, self.saturated)
        return [ReferenceFit(*map(sum, zip(*same))) for same in zip(*each)]

    # The chi-square tests.

    @cached_property
    def chisq(self) -> float:
        """The likelihood-ratio statistic against the saturated model."""
        return float(np.maximum(2 * (self._references[0].loglik - self.maximum), 0))

    @property
    def df(self) -> int | None:
        """The saturated model's parameters less this model's identifiable ones, or None if there is no test."""
        moments = self._references[0].parameters
        return None if math.isnan(moments) else round(moments) - self.rank

    @property
    def pvalue(self) -> float:
        return self.pvalue_of(self.chisq)

    def pvalue_of(self, chisq: float) -> float:
        """The p-value of a chi-square on this model's degrees of freedom."""
        from scipy.special import chdtrc

        return float(chdtrc(self.df, chisq)) if self.df else math.nan

    @property
    def trace(self) -> float:
        """The estimated mean of a true model's chi-square, given the kurtosis and the clusters of these rows."""
        if self._sandwich is None:
            return math.nan
        return self._sandwich.saturated_trace - self._model_trace if self.df else 0.0

    @property
    def scaling(self) -> float:
        """The factor by which a robust fit divides its chi-square.

        It is that of Yuan and Bentler (2000) for MLR, and of Satorra and Bentler (1994) for MLM. See `sandwich.py`.
        """
        if self._sandwich is None:
            return math.nan
        if not self.df:
            return 1.0
        return self.trace / self.df if self.trace > 0 else math.nan

    @property
    def test(self) -> ChiSquareTest:
        """The large-sample test, which is scaled in a robust fit."""
        chisq = self.chisq / self.scaling if self.is_robust else self.chisq
        return ChiSquareTest("scaled chi-square" if self.is_robust else "chi-square", chisq, self.pvalue_of(chisq))

    @cached_property
    def inflation(self) -> float:
        """The mean of a true model's chi-square at this sample size, divided by its degrees of freedom."""
        if math.isnan(self.chisq) or not self.df:
            return 1.0
        data = cast(Sequence[Moments], self.data)
        return inflation(self.likelihood.model.experiments, data, self.sizes, self.df, self.is_robust)

    @property
    def corrected_test(self) -> ChiSquareTest:
        """The test with the Bartlett correction of `small_sample.py`."""
        chisq = self.test.chisq / self.inflation
        return ChiSquareTest(f"{self.test.name}, corrected for the sample size,", chisq, self.pvalue_of(chisq))

    @property
    def false_rejections(self) -> float:
        """About how often the large-sample test rejects a true model at `LEVEL`, at this sample size."""
        from scipy.special import chdtri

        return self.pvalue_of(chdtri(self.df, LEVEL) / self.inflation) if self.df else math.nan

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

    # The fit indices.

    @property
    def _baseline(self) -> tuple[float, float]:
        """The baseline model's chi-square and degrees of freedom."""
        saturated, baseline = self._references
        return 2 * (saturated.loglik - baseline.loglik), saturated.parameters - baseline.parameters

    @property
    def _noncentrality(self) -> float:
        """The chi-square less its degrees of freedom, which estimates its noncentrality."""
        return self.chisq - (self.df or 0)

    @property
    def cfi(self) -> float:
        """The comparative fit index of Bentler (1990): the share of the baseline's noncentrality that is removed."""
        baseline_chisq, baseline_df = self._baseline
        own, baseline = self._noncentrality, baseline_chisq - baseline_df
        if math.isnan(own + baseline):
            return math.nan
        if own <= _NO_MISFIT:
            return 1.0
        return 1 - own / max(baseline, own)

    @property
    def tli(self) -> float:
        """The index of Tucker and Lewis (1973). It compares noncentralities per degree of freedom, and may exceed 1."""
        baseline_chisq, baseline_df = self._baseline
        if math.isnan(baseline_chisq + self.chisq):
            return math.nan
        if not self.df or baseline_chisq == baseline_df:
            return 1.0
        return 1 - self._noncentrality * baseline_df / ((baseline_chisq - baseline_df) * self.df)

    @property
    def rmsea(self) -> float:
        """The root mean square error of approximation, as in Browne and Cudeck (1992)."""
        return self._rmsea_at(self._noncentrality)

    def rmsea_interval(self, level: float) -> tuple[float, float]:
        """The confidence interval of Browne and Cudeck (1992), which inverts the noncentral chi-square."""
        lower = self._noncentrality_at((1 + level) / 2)
        upper = self._noncentrality_at((1 - level) / 2)
        return self._rmsea_at(lower), self._rmsea_at(upper)

    def _noncentrality_at(self, probability: float) -> float:
        """The noncentrality at which the observed chi-square is this quantile, or zero if there is none."""
        from scipy.special import chndtr, chndtrinc

        chisq, df = self.chisq, self.df
        if math.isnan(chisq):
            return math.nan
        if not df or chndtr(chisq, df, 0) <= probability:
            return 0.0
        return float(chndtrinc(chisq, df, probability))

    def _rmsea_at(self, noncentrality: float) -> float:
        """sqrt(noncentrality / (df n)), times the root of the number of groups as in lavaan."""
        if math.isnan(noncentrality):
            return math.nan
        if not self.df:
            return 0.0
        rows, groups = sum(self._counted_rows), len(self._counted_rows)
        return math.sqrt(max(noncentrality, 0) / self.df / rows * groups)

    # The information criteria.

    @property
    def _parameters(self) -> float:
        """The number of parameters that the criteria charge for. A penalised fit has no such number."""
        if self.penalty is not None:
            return math.nan
        return self.rank if self.has_means else self.rank - self.sample.centring

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * (self._parameters - self.loglik)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        sample = self.sample
        variables = (sample.cells + sample.missing_cells) / sample.rows
        size = sample.rows if sample.rows >= variables else sample.cells  # one long row is many observations
        return self._parameters * math.log(size) - 2 * self.loglik


def srmr(S: np.ndarray, K: np.ndarray, mean_residuals: np.ndarray | None) -> float:
    """The standardised root mean square residual of one group, as in Hu and Bentler (1999).

    S is the sample's covariance and K the model's. Each residual is divided by the sample's standard deviations. The
    residuals of the means count too, if they are given.
    """
    deviation = np.sqrt(S.diagonal())
    residuals = ((S - K) / deviation / deviation[:, None])[np.tri(len(S), dtype=bool)]
    if mean_residuals is not None:
        residuals = np.concatenate([residuals, mean_residuals / deviation])
    return float(np.sqrt(np.mean(residuals**2)))
