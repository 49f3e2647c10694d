"""From the ends of a search to a finished `Solution`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gbn_sym._core.data.cases import Cases
from gbn_sym._numeric.fisher.fisher import Fisher
from gbn_sym._numeric.likelihood.compiled import Compiled
from gbn_sym._numeric.likelihood.named import named
from gbn_sym._numeric.parametrisation.entries import linearise

from ..optimiser.multistart import Multistart
from ..optimiser.scoring import LocalFit
from ..prepared import Sample
from . import notes
from .fit_statistics import FitStatistics
from .gauge_proof import ProofT, Prover, prove_gauge
from .optimum import Optimum, other_optima
from .sandwich import Sandwich
from .satorra_bentler import SatorraBentler
from .solution import Solution
from .uncertainty import delta_errors, generic_rank, information_at, informative, is_folded


def conclude(
    search: Multistart,
    ends: list[LocalFit],
    samples: Sequence[Sample],
    asked: str,
    data_notes: list[str],
    prover: Prover[ProofT],
    cases: Sequence[Cases] | None = None,
    is_mlm: bool = False,
) -> Solution[ProofT]:
    """`ends` has the best first, and `asked` is the kind of information that the user asked for.

    With each experiment's `cases`, the errors are the sandwich's: Satorra and Bentler's if `is_mlm`.
    """
    likelihood = search.likelihood
    model = likelihood.model
    coordinates = model.coordinates
    best = ends[0]
    sample = Sample(*map(sum, zip(*samples)))
    n = sample.rows
    kind = asked if model.route.has_covariance else "observed"

    theta, slope = model.to_user(best.state.theta)
    information = information_at(search, best, kind)
    fisher = Fisher(coordinates, information, slope, n)
    # Holding the estimate to the boundary can hide a gauge, which the count of parameters must not miss.
    rank = (
        min(fisher.rank, informative(best.state, search.starts.unit).rank)
        if best.boundary and model.route.has_information
        else fisher.rank
    )
    if rank < coordinates.size:
        rank = generic_rank(search, rank)
    # As in lavaan, means that merely centre the rows are no part of the model, unless there are clusters.
    has_means = not sample.centring or bool(cases and cases[0].clusters is not None)
    sandwich: Sandwich | None = None
    if cases and is_mlm:
        sandwich = SatorraBentler(likelihood, best.state, cases)
    elif cases:
        sandwich = Sandwich(likelihood, best.state, cases, has_means)
    spread = Fisher(coordinates, information.around(sandwich.meat), slope, n) if sandwich else fisher
    statistics = FitStatistics(likelihood, best.state, rank, samples, has_means, sandwich, information)
    loglik = statistics.loglik
    errors = np.sqrt(spread._variances / n)
    defined = _defined(model, theta, spread, n)
    params = named(coordinates.unpack(theta) | {name: value for name, (value, _) in defined.items()})
    se = named({**spread.standard_errors(n), **{name: error for name, (_, error) in defined.items()}})

    def errors_at(end: LocalFit) -> np.ndarray:
        if end is best:
            return errors
        there = Fisher(coordinates, information_at(search, end, kind), model.to_user(end.state.theta)[1], n)
        return np.sqrt(there._variances / n)

    others, optima_notes = other_optima(model, ends, errors_at)
    proof, proof_notes = prove_gauge(likelihood, prover) if rank < coordinates.size else (None, [])
    return Solution(
        params=params,
        se=se,
        loglik=loglik,
        converged=best.converged,
        boundary=best.boundary.names if best.boundary else [],
        _notes=[
            *notes.on_failure(best, search.max_iterations),
            *data_notes,
            *notes.on_the_penalty(statistics.penalty),
            *notes.on_the_estimate(best, model.route.has_covariance, not fisher.nullity and is_folded(search, best)),
            *notes.on_the_information(fisher, rank, kind != asked, information.split.indefinite),
            *notes.on_the_clusters(statistics.clusters, rank),
            *optima_notes,
            *notes.on_the_search(search.ran_out and best.converged),
            *proof_notes,
        ],
        n=n,
        cells=sample.cells,
        missing_cells=sample.missing_cells,
        empty_rows=sample.empty_rows,
        method=_method(search, best),
        route=model.route.name,
        information=kind,
        iterations=len(best.history) - 1,
        history=best.history,
        optima=[Optimum(loglik - (statistics.penalty or 0), params), *others] if best.converged else [],
        fisher=fisher,
        identifiability=proof,
        _model=model,
        _theta=theta,
        _estimates=dict(zip(coordinates.labels, zip(theta.tolist(), errors.tolist()))) | defined,
        _statistics=statistics,
        _spread=spread,
    )


def _defined(model: Compiled, theta: np.ndarray, fisher: Fisher, n: int) -> dict[str, tuple[float, float]]:
    """The value and the standard error of each quantity that the model defines."""
    found = {}
    for name, expr in {k: e for part in model.parts for k, e in part.structure.derived.items()}.items():
        value, slopes, columns = linearise(expr, model.coordinates, theta)
        gradient = np.zeros((1, len(theta)))
        gradient[0, columns] = slopes.ravel()
        found[name] = value.item(), delta_errors(fisher, gradient, n).item()
    return found


def _method(search: Multistart, best: LocalFit) -> str:
    if search.method == "em":
        return "em"
    took_no_step = best.converged and len(best.history) == 1
    if took_no_step and search.likelihood.model.is_regression:
        return "regression"
    return "scoring"
