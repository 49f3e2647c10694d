"""All that a fit found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic

import numpy as np

from gbn_sym._numeric.fisher.fisher import Fisher
from gbn_sym._numeric.likelihood.compiled import Compiled
from gbn_sym._numeric.likelihood.named import Named
from gbn_sym._numeric.likelihood.routes import RouteName

from .fit_statistics import FitStatistics
from .gauge_proof import ProofT
from .optimum import Optimum
from .tables import Estimates


@dataclass(repr=False, eq=False, kw_only=True)
class Solution(Generic[ProofT]):
    """The fields of `gs.Fit`, which documents them. The proof's type is whatever the prover returns."""

    params: Named
    se: Named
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
    _model: Compiled
    _theta: np.ndarray  # the estimate in the user's coordinates
    _estimates: Estimates
    _statistics: FitStatistics
    _spread: Fisher  # what the errors come from: `fisher`, or its sandwich
