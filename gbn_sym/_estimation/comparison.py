"""The saturated and baseline models that the fit statistics refer to, defined as in lavaan."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from .._data.moments import Moments
from .._likelihood.gaussian import independent, saturated
from .._likelihood.part import Part
from .._model.structure import Structure


class Reference(NamedTuple):
    loglik: float
    parameters: float


def references(part: Part, data: Any) -> tuple[Reference, Reference]:
    """The saturated model; and the baseline, in which only the exogenous observed variables covary."""
    if not isinstance(data, Moments):
        return Reference(math.nan, math.nan), Reference(math.nan, math.nan)
    structure, circular = part.structure, part.structure.complex
    full = Reference(saturated(data, circular), _moments(data, circular))
    exogenous = _covariates(structure)
    joined = np.array([name in exogenous for name, _ in data._columns])
    joined &= joined.sum() > 1 + circular and not joined.all()
    loglik = float(independent(data, circular)[~joined].sum())
    parameters = (~joined).sum() * (data._has_means + (0.5 if circular else 1))
    if joined.any():
        block = data._subset([column for column, inside in zip(data._columns, joined) if inside])
        loglik, parameters = loglik + saturated(block, circular), parameters + _moments(block, circular)
    return full, Reference(loglik, parameters)


def _covariates(structure: Structure) -> set[str]:
    """The largest group of observed roots with children that all correlate with each other, and with nothing else."""
    parents = {parent for node in structure.nodes.values() for parent in node.parents}
    roots = {name for name in parents if not structure.nodes[name].parents and not structure.nodes[name].hidden}
    links = Counter(name for pair in structure.correlations for name in pair)
    groups = [g for g in structure.districts if all(name in roots and links[name] == len(g) - 1 for name in g)]
    return max(map(set[str], groups), key=len, default=set())


def _moments(data: Moments, circular: bool) -> float:
    """How many means and covariances the data speak of."""
    masks, p = data._masks.astype(float), len(data._columns)
    together = np.count_nonzero(masks.T @ masks)
    return (together / 4 if circular else (together + p) / 2) + p * data._has_means
