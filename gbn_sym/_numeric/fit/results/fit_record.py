"""The record of all that a fit found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np

from gbn_sym._numeric.fisher.fisher import Fisher
from gbn_sym._numeric.likelihood.likelihood import CompiledModel, ValuesByName
from gbn_sym._numeric.likelihood.routes import RouteName

from .fit_statistics import FitStatistics
from .gauge_proof import ProofT
from .tables import Estimates


class Optimum(NamedTuple):
    """One entry of `fit.optima`.

    Attributes:
        loglik: the log-likelihood there.
        params: the values, by name.

    >>> import gbn_sym as gs
    >>> net = gs.models.chain()
    >>> fit = gs.fit(net, net.at().sample(200, seed=0))
    >>> fit.optima[0].loglik == fit.loglik, fit.optima[0].params["T"].shape
    (True, (2, 2))
    """

    loglik: float
    params: ValuesByName


@dataclass(repr=False, eq=False, kw_only=True)
class FitRecord(Generic[ProofT]):
    """The fields of `gs.Fit`, which documents them. The proof's type is whatever the prover returns."""

    params: ValuesByName
    se: ValuesByName
    loglik: float
    converged: bool
    boundary: list[str]
    n: int
    cells: int
    missing_cells: int
    empty_rows: int
    method: str
    route: RouteName
    information: str
    iterations: int
    history: list[float]
    optima: list[Optimum]
    fisher: Fisher
    identifiability: ProofT | None
    _notes: list[str]
    _model: CompiledModel
    _theta: np.ndarray  # the estimate in the user's coordinates
    _estimates: Estimates
    _statistics: FitStatistics
    _error_source: Fisher  # the source of the standard errors: `fisher` itself, or its sandwich in a robust fit
