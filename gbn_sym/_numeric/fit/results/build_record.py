"""From the local maxima that a search found to the `FitRecord` that reports them.

`build_record` is the entry point. The functions after it pick out the distinct optima, and word the notes that tell the
user how the fit ended.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from gbn_sym._core.data.cases import Cases
from gbn_sym._core.errors import listing
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.text_tables import number
from gbn_sym._numeric.fisher.fisher import Fisher
from gbn_sym._numeric.likelihood.likelihood import CompiledModel, as_values_by_name
from gbn_sym._numeric.parametrisation.entry_map import linearise

from ..optimiser.multistart import Multistart
from ..optimiser.scoring import LocalFit, Status, grouped_by_loglik
from ..prepared import SampleCounts
from .fit_record import FitRecord, Optimum
from .fit_statistics import LEVEL, FitStatistics
from .gauge_proof import ProofT, Prover, prove_gauge
from .sandwich import Sandwich
from .satorra_bentler import SatorraBentler
from .standard_errors import delta_errors, expected_information, generic_rank, information_at, is_at_unit_root

_APART = 0.2  # standard errors by which two optima differ; a converged fit is within a few hundredths of its own

_FEW_CLUSTERS = 20  # a rule of thumb: with so few, clustered errors tend to be too small
_REASONS = {
    Status.OUT_OF_ITERATIONS: "it reached the limit of {limit} iterations",
    Status.TOO_SLOW: "the likelihood only creeps upward",
    Status.UNBOUNDED: "some estimates grow without bound",
    Status.STALLED: "no step improves the likelihood",
    Status.GRADIENT_NOT_FINITE: "the gradient is not finite",
    Status.SINGULAR_COVARIANCE: "the covariance became singular",
    Status.SINGULAR_NOISE: "a covariance became singular",
}


@progress.stage("standard errors")
def build_record(
    search: Multistart,
    fits: list[LocalFit],
    samples: Sequence[SampleCounts],
    requested_kind: str,
    data_notes: list[str],
    prover: Prover[ProofT],
    cases: Sequence[Cases] | None = None,
    is_mlm: bool = False,
) -> FitRecord[ProofT]:
    """Compute the errors, the statistics and the notes of a finished search.

    `fits` are its local fits, with the best first. `requested_kind` is the information that the user asked for,
    "expected" or "observed". If each experiment's `cases` are given, the errors are robust: MLM if `is_mlm`, and
    otherwise MLR.
    """
    likelihood = search.likelihood
    model = likelihood.model
    coordinates = model.coordinates
    best = fits[0]
    sample = SampleCounts.total(samples)
    n = sample.rows
    kind = requested_kind if model.route.has_covariance else "observed"

    theta, jacobian = model.to_user(best.point.theta)
    at_unit_root = is_at_unit_root(search, best)
    information = information_at(search, best, kind, at_unit_root)
    fisher = Fisher(coordinates, information, jacobian, n)
    rank = _identifiable_directions(search, best, fisher)
    # As in lavaan, means that merely centre the rows are no part of the model, unless there are clusters.
    has_means = not sample.centring or bool(cases and cases[0].clusters is not None)
    sandwich: Sandwich | None = None
    if cases and is_mlm:
        sandwich = SatorraBentler(likelihood, best.point, cases)
    elif cases:
        sandwich = Sandwich(likelihood, best.point, cases, has_means)
    errors_from = (
        Fisher(coordinates, information.sandwiched(sandwich.score_products), jacobian, n) if sandwich else fisher
    )
    statistics = FitStatistics(likelihood, best.point, rank, samples, has_means, sandwich, information)
    loglik = statistics.loglik
    errors = np.sqrt(errors_from._variances / n)
    defined = _defined_quantities(model, theta, errors_from, n)
    params = as_values_by_name(coordinates.unpack(theta) | {name: value for name, (value, _) in defined.items()})
    se = as_values_by_name({**errors_from.standard_errors(n), **{name: error for name, (_, error) in defined.items()}})

    def errors_at(fit: LocalFit) -> np.ndarray:
        if fit is best:
            return errors
        own_information = information_at(search, fit, kind, is_at_unit_root(search, fit))
        there = Fisher(coordinates, own_information, model.to_user(fit.point.theta)[1], n)
        return np.sqrt(there._variances / n)

    others, optima_notes = _other_optima(model, fits, errors_at)
    proof, proof_notes = prove_gauge(likelihood, prover) if rank < coordinates.size else (None, [])
    return FitRecord(
        params=params,
        se=se,
        loglik=loglik,
        converged=best.converged,
        boundary=best.boundary.names if best.boundary else [],
        _notes=[
            *_notes_on_failure(best, search.max_iterations),
            *data_notes,
            *_notes_on_the_penalty(statistics.penalty),
            *_notes_on_the_estimate(best, model.route.has_covariance, at_unit_root and not fisher.nullity),
            *_notes_on_the_information(fisher, rank, kind != requested_kind, information.decomposition.indefinite),
            *_notes_on_the_clusters(statistics.clusters, rank),
            *optima_notes,
            *_notes_on_the_search(search.ran_out and best.converged),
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
        _error_source=errors_from,
    )


def _identifiable_directions(search: Multistart, best: LocalFit, fisher: Fisher) -> int:
    """The number of parameters that the model identifies at a generic point, which the degrees of freedom count."""
    model = search.likelihood.model
    rank = fisher.rank
    if best.boundary and model.route.has_information:
        # Holding the estimate to the boundary can hide a gauge, which this count must not miss.
        rank = min(rank, expected_information(best.point, search.starts.unit).rank)
    if rank < model.coordinates.size:
        rank = generic_rank(search, rank)
    return rank


def _defined_quantities(
    model: CompiledModel, theta: np.ndarray, fisher: Fisher, n: int
) -> dict[str, tuple[float, float]]:
    """The value and the standard error of each quantity that the model defines."""
    found = {}
    derived = {name: expr for experiment in model.experiments for name, expr in experiment.structure.derived.items()}
    for name, expr in derived.items():
        value, slopes, columns = linearise(expr, model.coordinates, theta)
        gradient = np.zeros((1, len(theta)))
        gradient[0, columns] = slopes.ravel()
        found[name] = value.item(), delta_errors(fisher, gradient, n).item()
    return found


def _method(search: Multistart, best: LocalFit) -> str:
    """The name of the method, for `fit.method`. A regression whose start was already the maximum has a closed form."""
    if search.method == "em":
        return "em"
    took_no_step = best.converged and len(best.history) == 1
    if took_no_step and search.likelihood.model.is_regression:
        return "regression"
    return "scoring"


def _other_optima(
    model: CompiledModel, fits: list[LocalFit], errors_at: Callable[[LocalFit], np.ndarray]
) -> tuple[list[Optimum], list[str]]:
    """The optima other than the best one, and the notes on them.

    Local fits with the same likelihood count as one optimum, unless they differ in a coordinate that the data
    determine.
    """
    optima, notes = [], []
    groups = grouped_by_loglik(fit for fit in fits if fit.converged)
    if not fits[0].converged:
        lower = listing(f"{group[0].point.loglik:.4f}" for group in groups)
        return [], [f"other starts converged, but to lower, local maxima, at {lower}"] if groups else []
    for group in groups:
        kept, differing = _distinct_fits(model, group, errors_at)
        others = kept[1:] if group is groups[0] else kept
        for fit in others:
            params = model.coordinates.unpack(model.to_user(fit.point.theta)[0])
            optima.append(Optimum(float(fit.point.loglik), as_values_by_name(params)))
        if group is groups[0] and len(kept) > 1:
            notes.append(
                f"{len(kept)} different parameter values have this same likelihood, so the data cannot tell them "
                f"apart; they differ in {listing(differing)}, and `optima` lists them"
            )
    if len(groups) > 1:
        notes.append("distinct optima were found, at " + listing(f"{g[0].point.loglik:.4f}" for g in groups))
    return optima, notes


def _distinct_fits(
    model: CompiledModel, group: list[LocalFit], errors_at: Callable[[LocalFit], np.ndarray]
) -> tuple[list[LocalFit], list[str]]:
    """Among fits with the same likelihood, those that differ from all the earlier ones.

    It also returns the labels of the coordinates in which they differ from the first.
    """
    if len(group) == 1:
        return group, []
    periodic, differing = np.zeros((2, model.coordinates.size), dtype=bool)
    periodic[model.coordinates.select(_whole_angles([experiment.structure for experiment in model.experiments]))] = True
    least_gap = _APART * errors_at(group[0])
    kept = [group[0]]
    points = [model.to_user(group[0].point.theta)[0]]
    for fit in group[1:]:
        theta = model.to_user(fit.point.theta)[0]
        gaps = theta - np.array(points)
        differs = abs(np.where(periodic, (gaps + math.pi) % (2 * math.pi) - math.pi, gaps)) > least_gap
        if differs.any(axis=1).all():
            kept.append(fit)
            points.append(theta)
            differing |= differs[0]
    return kept, [label for label, has_moved in zip(model.coordinates.labels, differing) if has_moved]


def _whole_angles(structures: list[Structure]) -> list[str]:
    """The parameters that are angles wherever they appear, so that a full turn changes nothing."""
    other = {name for structure in structures for name in structure.params if name not in structure.angles}
    return [name for structure in structures for name in structure.angles if name not in other]


def _notes_on_failure(fit: LocalFit, max_iterations: int) -> list[str]:
    if fit.converged:
        return []
    reason = _REASONS[fit.status].format(limit=max_iterations)
    return [f"the fit did not converge: {reason}; the estimates are not a maximum"]


def _notes_on_the_estimate(fit: LocalFit, has_test: bool, is_at_unit_root: bool) -> list[str]:
    notes = []
    if fit.boundary:
        notes.append(
            f"the estimate is on the boundary: {listing(fit.boundary.names)} is zero or singular; the standard errors "
            f"hold it there, and they {'and the chi-square test ' if has_test else ''}are only a guide"
        )
    if is_at_unit_root:
        notes.append(
            "the expected information is nearly singular here, as where a moving average has a root on the unit "
            "circle, so the standard errors are only a guide"
        )
    return notes


def _notes_on_the_penalty(penalty: float | None) -> list[str]:
    if penalty is None:
        return []
    return [
        f"the estimate maximises the log-likelihood less a penalty, which is {penalty:.6g} here. The errors add its "
        "curvature to the information, as for a prior, and leave out the bias that it causes; there is no chi-square "
        "test, AIC or BIC"
    ]


def _notes_on_the_clusters(clusters: int, rank: int) -> list[str]:
    if not clusters or clusters > max(rank, _FEW_CLUSTERS):
        return []
    return [
        f"there are only {clusters} clusters for {rank} parameters, so the errors and the scaled test may be far off"
    ]


def on_the_sample_size(statistics: FitStatistics) -> list[str]:
    """The note for a chi-square test that needs its small-sample correction."""
    if not statistics.needs_correction:
        return []
    _, chisq, p = statistics.corrected_test
    return [
        f"the {statistics.test.name} is inflated in a sample this small for the number of variables, and would reject "
        f"about {statistics.false_rejections:.0%} of true models at the {LEVEL:.0%} level. With a small-sample "
        f"(Bartlett) correction it is {chisq:.3f} (p = {number(p, 3)}), which "
        f"{'still rejects' if p < LEVEL else 'does not reject'} the model"
    ]


def _notes_on_the_search(ran_out: bool) -> list[str]:
    if not ran_out:
        return []
    return ["the search for other maxima used up its effort, so a higher one may exist; `starts` asks for more"]


def _notes_on_the_information(fisher: Fisher, rank: int, replaces_expected: bool, indefinite: bool) -> list[str]:
    """The notes on a singular or an unusual information. `rank` is its rank at a generic point."""
    notes = []
    if replaces_expected:
        notes.append("the observed information stands in for the expected one, which needs the dense covariance")
    if indefinite:
        notes.append("the observed information is not positive definite here")
    loose = listing(fisher.unidentified)
    if rank > fisher.rank:
        general = "identifiable in general" if rank == len(fisher.names) else "better determined in general"
        notes.append(f"the model is {general}, but not at this estimate: the data do not determine {loose}")
    elif fisher.nullity:
        notes.append(f"the data do not determine {loose}, whose standard errors are infinite")
    return notes
