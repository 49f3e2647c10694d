"""How well a model fits, in lavaan's terms."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._likelihood.likelihood import Likelihood
from .comparison import Reference
from .input_references import references_given_inputs
from .prepared import Sample


class FitStatistics:
    """`rank` counts the identifiable directions. The saturated model is fitted when a statistic first needs it."""

    def __init__(self, likelihood: Likelihood, loglik: float, rank: int, sample: Sample) -> None:
        self._likelihood = likelihood
        self._rank = rank
        self.data = likelihood.data
        self.loglik = loglik
        self.sample = sample

    @cached_property
    def _references(self) -> list[Reference]:
        """The saturated model and the baseline, over all experiments."""
        each = map(references_given_inputs, self._likelihood.model.parts, self._likelihood.data)
        return [Reference(*map(sum, zip(*same))) for same in zip(*each)]

    @property
    def chisq(self) -> float:
        return float(np.maximum(2 * (self._references[0].loglik - self.loglik), 0))

    @property
    def df(self) -> int | None:
        moments = self._references[0].parameters
        return None if math.isnan(moments) else round(moments) - self._rank

    @property
    def pvalue(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.df, self.chisq)) if self.df else math.nan

    @property
    def cfi(self) -> float:
        full, baseline = self._references
        misfit = self.chisq - (self.df or 0)
        worst = 2 * (full.loglik - baseline.loglik) - (full.parameters - baseline.parameters)
        if math.isnan(misfit + worst):
            return math.nan
        return 1.0 if misfit <= 1e-9 else 1 - misfit / max(worst, misfit)

    @property
    def rmsea(self) -> float:
        if math.isnan(self.chisq):
            return math.nan
        if not self.df:
            return 0.0
        return math.sqrt(max(self.chisq / self.df - 1, 0) / self.sample.rows * len(self._likelihood.model.parts))

    @property
    def aic(self) -> float:
        return 2 * (self._rank - self.sample.centring - self.loglik)

    @property
    def bic(self) -> float:
        sample = self.sample
        variables = (sample.cells + sample.missing_cells) / sample.rows
        size = sample.rows if sample.rows >= variables else sample.cells  # one long row is many observations
        return (self._rank - sample.centring) * math.log(size) - 2 * self.loglik
