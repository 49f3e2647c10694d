"""The saturated and the baseline model, against which the fit statistics measure a model. Both are as in lavaan.

The saturated model leaves the means and the covariance unrestricted. In the baseline model the variables are
independent, except that the exogenous observed variables covary freely.
"""

from __future__ import annotations

import math
from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.model.structure import Coordinate, Structure
from gbn_sym._core.utilities import progress
from gbn_sym._numeric.likelihood.gaussian import saturated_moments
from gbn_sym._numeric.likelihood.routes import ExperimentLikelihood, Observations

from ..prepared import independent_inputs


class ReferenceFit(NamedTuple):
    """The maximised log-likelihood of a reference model, and its number of parameters."""

    loglik: float
    parameters: float


class SaturatedModel:
    """The saturated model of some data. With missing cells it takes many steps of EM, so the statistics share it."""

    def __init__(self, data: Observations, circular: bool) -> None:
        self.data = data
        self._circular = circular

    @cached_property
    def estimate(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The maximised log-likelihood, which is NaN if there is no maximum, with the mean and the covariance."""
        assert isinstance(self.data, Moments)
        return saturated_moments(self.data, self._circular)


def _saturated_and_baseline(structure: Structure, saturated: SaturatedModel) -> tuple[ReferenceFit, ReferenceFit]:
    """The two reference models for these columns, with no special treatment of inputs."""
    data = saturated.data
    if not isinstance(data, Moments):
        return ReferenceFit(math.nan, math.nan), ReferenceFit(math.nan, math.nan)
    circular = structure.complex
    full = ReferenceFit(saturated.estimate[0], _moments(data, circular))
    exogenous = _covariates(structure)
    joined = np.array([name in exogenous for name, _ in data._columns])
    joined &= joined.sum() > (2 if circular else 1) and not joined.all()
    loglik = float(_univariate_logliks(data, circular)[~joined].sum())
    variances_per_column = 0.5 if circular else 1  # the two parts of a circular variable share one variance
    parameters = (~joined).sum() * (variances_per_column + 1 if data._has_means else variances_per_column)
    if joined.any():
        block = data._subset([column for column, inside in zip(data._columns, joined) if inside])
        loglik += saturated_moments(block, circular)[0]
        parameters += _moments(block, circular)
    return full, ReferenceFit(loglik, parameters)


def _univariate_logliks(data: Moments, circular: bool) -> np.ndarray:
    """The maximised log-likelihood of each column on its own."""
    variance = data._overall[1].diagonal()
    if circular:
        variance = (variance + np.roll(variance, len(variance) // 2)) / 2
    return -data._seen * (np.log(2 * math.pi * np.where(variance > 0, variance, np.nan)) + 1) / 2


def _covariates(structure: Structure) -> set[str]:
    """The largest group of observed roots with children that all correlate with each other, and with nothing else."""
    parents = {parent for node in structure.nodes.values() for parent in node.parents}
    roots = {name for name in parents if not structure.nodes[name].parents and not structure.nodes[name].hidden}
    links = Counter(name for pair in structure.correlations for name in pair)
    groups = [g for g in structure.districts if all(name in roots and links[name] == len(g) - 1 for name in g)]
    return max(map(set[str], groups), key=len, default=set())


def _moments(data: Moments, circular: bool) -> float:
    """The number of means and covariances that the data can estimate."""
    masks = data._masks.astype(float)
    p = len(data._columns)
    together = np.count_nonzero(masks.T @ masks)
    covariances = together / 4 if circular else (together + p) / 2
    return float(covariances + p if data._has_means else covariances)


@progress.stage("fit statistics")
def reference_fits(experiment: ExperimentLikelihood, saturated: SaturatedModel) -> tuple[ReferenceFit, ReferenceFit]:
    """The saturated and the baseline model of one experiment. Both are NaN unless its data are moments.

    With inputs, the saturated model regresses every outcome on every input and the baseline on none, as with lavaan's
    fixed.x.
    """
    structure, data = experiment.structure, saturated.data
    if not structure.inputs or not isinstance(data, Moments):
        return _saturated_and_baseline(structure, saturated)

    def fits_of(columns: list[Coordinate]) -> tuple[ReferenceFit, ReferenceFit]:
        part = data._subset(structure.real_coordinates(columns))
        return _saturated_and_baseline(structure, SaturatedModel(part, structure.complex))

    outcomes = structure.outcomes(experiment.observed)
    full, baseline = fits_of(outcomes)
    if inputs := independent_inputs(structure, data, structure.inputs):
        joint, marginal = fits_of(inputs + outcomes)[0], fits_of(inputs)[0]
        full = ReferenceFit(joint.loglik - marginal.loglik, joint.parameters - marginal.parameters)
    return full, baseline
