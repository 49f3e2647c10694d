"""The three questions that open an analysis: is the model identifiable, does it fit, and what is wrong?"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import GbnError, listing
from gbn_sym._core.limits import SUGGESTION_ENTRIES, SUGGESTION_WORK
from gbn_sym._core.utilities import progress
from gbn_sym._numeric.fit.results.diagnostics import Diagnostics
from gbn_sym._numeric.fit.results.fit_statistics import LEVEL
from gbn_sym._numeric.fit.results.independence_tests import IndependenceTests
from gbn_sym._symbolic.budget import PAST_WORK_LIMIT
from gbn_sym._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof
from gbn_sym._symbolic.proof.verdicts import AMBIGUOUS, GLOBAL, NO, SYMMETRIC, YES

from ..api.fit_result import Fit

_ZERO_CHISQ = 1e-3  # A smaller chi-square is zero to the accuracy at which a fit stops.
_SIGNIFICANT_INDEX = 3.84  # This is the 5% critical value of a chi-square with one degree of freedom.
_SUGGESTIONS = 3  # The answer names only the largest modification indices, to stay on one line.
_VERDICTS = {
    GLOBAL: "Yes, globally.",
    SYMMETRIC: "Yes, up to signs or swaps.",
    YES: "Yes, locally; whether a distant solution exists is open.",
    AMBIGUOUS: "Only locally: a second solution gives the same law.",
    NO: "No.",
}


def answers(
    proof: IdentifiabilityProof,
    fit: Fit | None,
    tests: Sequence[IndependenceTests],
    notes: Sequence[str],
    violated: Sequence[str],
) -> list[str]:
    """Return the lines that answer the three questions.

    `notes` are remarks on how the model was read, and `violated` on what the data reject.
    """
    lines = [f"Is it identifiable? {_identifiability(proof, fit)}"]
    lines.append(f"Does it fit? {_adequacy(fit) if fit else 'There are no data.'}")
    faults = [*notes, *_ambiguities(proof), *(_misfits(fit, tests) if fit else ()), *violated]
    if not faults:
        return [*lines, "What is wrong? Nothing was found."]
    return [*lines, "What is wrong?", *(f"  - {fault}" for fault in faults)]


def _identifiability(proof: IdentifiabilityProof, fit: Fit | None) -> str:
    """Answer "Is it identifiable?" in a way that agrees with any twins that the rest of the report shows."""
    answer = _VERDICTS.get(proof.verdict, "That is unknown.")
    if proof.verdict in (SYMMETRIC, AMBIGUOUS, NO):
        return answer
    if getattr(proof, "symmetries", None) and proof.verdict != GLOBAL:
        local = "Locally, yes." if proof.verdict == YES else "Locally, that is unknown."
        return f"{local} Changing signs or swapping gives other solutions; no further one was found or ruled out."
    # The fit runs its own proof, with other time limits and about the cells that are present, so it may know more.
    if fit and fit._reports_twins:
        prefixes = {GLOBAL: "Yes, from complete data, but not from these", YES: "Only locally"}
        return f"{prefixes.get(proof.verdict, 'Not globally')}: other values fit exactly as well as the estimate."
    if fit and proof.claim is None and proof.reason == PAST_WORK_LIMIT:
        rank = "is singular" if fit.fisher.nullity else "has full rank"
        return f"The proof was cut short. Numerically, the information matrix at the estimate {rank}."
    return answer


def _adequacy(fit: Fit) -> str:
    """Answer "Does it fit?" from the overall chi-square test."""
    name, chisq, p = fit._statistics.deciding_test
    if not fit.converged:
        return "That is unknown, as the fit did not converge."
    if fit.df == 0 and not chisq > _ZERO_CHISQ:
        return "It cannot fail to: it has no degrees of freedom."
    if math.isnan(p):
        return "There is no overall test for this model and these data."
    test = f"{name} {chisq:.2f} on {fit.df} df"
    test += f", p {'< 0.001' if p < 0.001 else f'= {p:.3f}'}; CFI {fit.cfi:.3f}, RMSEA {fit.rmsea:.3f}"
    return f"{'No, the data reject it' if p < LEVEL else 'The data do not reject it'} at {LEVEL:.0%} ({test})."


def _ambiguities(proof: IdentifiabilityProof) -> Iterator[str]:
    """Yield a sentence on the unidentifiable parameters, and one on those that are only locally identifiable."""
    if unidentifiable := [label for label, verdict in proof.parameters.items() if verdict == NO]:
        repair = f"; fixing {listing(proof.repair)} would mend that" if proof.repair else ""
        yield f"no data can determine {listing(unidentifiable)}{repair}"
    if ambiguous := [label for label, verdict in proof.parameters.items() if verdict == AMBIGUOUS]:
        yield f"two sets of values fit alike for {listing(ambiguous)}"


def _misfits(fit: Fit, tests: Sequence[IndependenceTests]) -> Iterator[str]:
    """Yield a sentence for each way in which the fit failed or the data contradict the model."""
    if not fit.converged:
        yield "the estimates are not a maximum"
        return
    if fit.boundary:
        yield f"the estimate is on the boundary, where {listing(fit.boundary)} is zero or singular"
    if violations := sorted((test for each in tests for test in each.violations()), key=lambda test: test.p):
        worst = violations[0]
        yield f"the data contradict {len(violations)} of the implied independences, most of all {worst.statement}"
    if fit._statistics.deciding_test.pvalue < LEVEL:
        yield _suggestion(fit) or "the model does not reproduce the data's moments"


def autocorrelated(diagnostics: Diagnostics) -> Iterator[str]:
    """Yield a sentence if the Ljung-Box test rejects, with Bonferroni's correction for the number of variables."""
    if names := [name for name, each in diagnostics.items() if each.ljung_box.pvalue < LEVEL / len(diagnostics)]:
        yield f"the innovations of {listing(names)} are autocorrelated (Ljung-Box), so a lag or a season is missing"


def lacks_suggestions(fit: Fit) -> bool:
    """Return whether the data reject the model, but its modification indices would take too much time or memory."""
    if not (fit.converged and fit._statistics.deciding_test.pvalue < LEVEL):
        return False
    sizes = [part.layout.size for part in fit._model.experiments]
    patterns = (len(data._masks) if isinstance(data, Moments) else math.inf for data in fit._statistics.data)
    work = sum(n * size**3 for n, size in zip(patterns, sizes))
    return work > SUGGESTION_WORK or max(sizes) ** 2 * len(fit._theta) > SUGGESTION_ENTRIES


@progress.stage("modification indices")
def _suggestion(fit: Fit) -> str | None:
    """Name the changes with the largest modification indices, unless these would take too long to compute."""
    if lacks_suggestions(fit):
        return None
    with suppress(GbnError):  # such as for vector nodes
        found = fit.modification_indices()
        changes = [(x, f"freeing {name}") for name, x in found.indices.items()]
        # The two ends of an equality constraint have the same index, so keying by the index keeps one of them.
        untyings = {round(x, 4): f"untying {name}" for name, x in found.ties.items()}
        changes += untyings.items()
        changes.sort(reverse=True)
        largest = [f"{change} ({x:.1f})" for x, change in changes[:_SUGGESTIONS] if x > _SIGNIFICANT_INDEX]
        return f"the chi-square would fall most by {' or '.join(largest)}" if largest else None
    return None
