"""What a user should know about how a fit ended, in words."""

from __future__ import annotations

from gbn_sym._core.errors import listing
from gbn_sym._core.utilities.text_tables import number
from gbn_sym._numeric.fisher.fisher import Fisher

from ..optimiser.scoring import LocalFit, Status
from .fit_statistics import LEVEL, FitStatistics

_FEW_CLUSTERS = 20
_REASONS = {
    Status.OUT_OF_ITERATIONS: "it reached the limit of {limit} iterations",
    Status.TOO_SLOW: "the likelihood only creeps upward",
    Status.UNBOUNDED: "some estimates grow without bound",
    Status.STALLED: "no step improves the likelihood",
    Status.GRADIENT_NOT_FINITE: "the gradient is not finite",
    Status.SINGULAR_COVARIANCE: "the covariance became singular",
    Status.SINGULAR_NOISE: "a covariance became singular",
}


def on_failure(end: LocalFit, max_iterations: int) -> list[str]:
    if end.converged:
        return []
    reason = _REASONS[end.status].format(limit=max_iterations)
    return [f"the fit did not converge: {reason}; the estimates are not a maximum"]


def on_the_estimate(end: LocalFit, has_test: bool, is_folded: bool) -> list[str]:
    notes = []
    if end.boundary:
        notes.append(
            f"the estimate is on the boundary: {listing(end.boundary.names)} is zero or singular; the standard errors "
            f"hold it there, and they {'and the chi-square test ' if has_test else ''}are only a guide"
        )
    if is_folded:
        notes.append(
            "the expected information is nearly singular here, as where a moving average has a root on the unit "
            "circle, so the standard errors are only a guide"
        )
    return notes


def on_the_penalty(penalty: float | None) -> list[str]:
    if penalty is None:
        return []
    return [
        f"the estimate maximises the log-likelihood less a penalty, which is {penalty:.6g} here. The errors add its "
        "curvature to the information, as for a prior, and leave out the bias that it causes; there is no chi-square "
        "test, AIC or BIC"
    ]


def on_the_clusters(clusters: int, rank: int) -> list[str]:
    if not clusters or clusters > max(rank, _FEW_CLUSTERS):
        return []
    return [
        f"there are only {clusters} clusters for {rank} parameters, so the errors and the scaled test may be far off"
    ]


def on_the_sample_size(statistics: FitStatistics) -> list[str]:
    if not statistics.needs_correction:
        return []
    _, chisq, p = statistics.corrected_test
    return [
        f"the {statistics.test.name} is inflated in a sample this small for the number of variables, and would reject "
        f"about {statistics.false_rejections:.0%} of true models at the {LEVEL:.0%} level. With a small-sample "
        f"(Bartlett) correction it is {chisq:.3f} (p = {number(p, 3)}), which "
        f"{'still rejects' if p < LEVEL else 'does not reject'} the model"
    ]


def on_the_signs(factors: list[str]) -> list[str]:
    if not factors:
        return []
    return [f"the sign of {listing(factors, 4)} is a convention: the opposite fits equally well (see fit.twins)"]


def on_the_search(ran_out: bool) -> list[str]:
    if not ran_out:
        return []
    return ["the search for other maxima used up its effort, so a higher one may exist; `starts` asks for more"]


def on_the_information(fisher: Fisher, generic_rank: int, stands_in: bool, indefinite: bool) -> list[str]:
    notes = []
    if stands_in:
        notes.append("the observed information stands in for the expected one, which needs the dense covariance")
    if indefinite:
        notes.append("the observed information is not positive definite here")
    loose = listing(fisher.unidentified)
    if generic_rank > fisher.rank:
        general = "identifiable in general" if generic_rank == len(fisher.names) else "better determined in general"
        notes.append(f"the model is {general}, but not at this estimate: the data do not determine {loose}")
    elif fisher.nullity:
        notes.append(f"the data do not determine {loose}, whose standard errors are infinite")
    return notes
