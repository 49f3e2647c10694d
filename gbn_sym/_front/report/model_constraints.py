"""The part of an analysis that lists a model's equality constraints, and tests them if there are data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.errors import DataError
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.limits import ANALYSIS_CONSTRAINT_WORK, SHOWN_CONSTRAINTS
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.utilities.type_aliases import Json
from gbn_sym._symbolic.budget import PAST_WORK_LIMIT, Budget, work_limit
from gbn_sym._symbolic.constraints.constraint_list import Constraint, Constraints
from gbn_sym._symbolic.constraints.implied import proved_constraints
from gbn_sym._symbolic.constraints.moment_map import ConstraintScheme, constraint_scheme

from ..api.constraint_tests import STATED_TERMS, ConstraintTests, have_means, run_tests, with_moments
from ..api.fit_result import Fit
from .work_bounds import WorkBounds

_CALLS = "`gs.implied_constraints(net)` lists them, and `gs.test_constraints(net, data)` tests them"


@dataclass(frozen=True)
class ModelConstraints:
    """The constraints that an analysis found, and their tests if it made any."""

    found: Constraints
    tests: ConstraintTests | None

    def text(self) -> str:
        """How many there are of each kind, and the first of those that the section on independence does not cover."""
        if not self.found and not self.found.complete:
            return f"No equality constraint was found, but there may be some: {self.found.reason}."
        heading = self.found.summary().partition("\n")[0]
        if kinds := Counter(each.kind for each in self.found):
            heading += f" By kind: {', '.join(f'{kind} {n}' for kind, n in kinds.items())}."
        shown = [each._equation(STATED_TERMS) for each in _beyond_independence(self.found)[:SHOWN_CONSTRAINTS]]
        if shown and "independence" in kinds:  # the report has several examples of those already, and must stay short
            return f"{heading} --json lists them all, such as {shown[0]}."
        if 0 < len(shown) < len(self.found):
            heading += " --json lists them all, such as:"
        return "\n  ".join([heading, *shown])

    def faults(self) -> list[str]:
        """A sentence on the constraints that the data reject, if there are any."""
        if not (violations := self.tests.violations() if self.tests else []):
            return []
        worst = violations[0].statement
        return [f"the data contradict {len(violations)} of the implied constraints, most of all {worst}"]

    def values(self) -> dict[str, Json]:
        found, tests = self.found, {test.constraint: test for test in (self.tests.tests if self.tests else ())}
        items: list[Json] = []
        for each in found:
            test = {k: x for k, x in tests[each]._asdict().items() if k != "constraint"} if each in tests else None
            items.append({"kind": each.kind, "degree": each.degree, "equation": each.summary(), "test": test})
        values: dict[str, Json] = {"complete": found.complete, "missing": found.missing, "reason": found.reason or None}
        return values | {"pvalue": self.tests.pvalue if self.tests else None, "list": items}


def model_constraints(
    experiments: Sequence[Experiment], fit: Fit | None, mean: str | None, timeout: float, bounds: WorkBounds
) -> ModelConstraints | None:
    """List and test the constraints, unless the independences say all or the model is large. `mean` is as for a fit."""
    structures = [each.net._structure for each in experiments]
    counts_offsets = any(structure.has_offsets for structure in structures) if mean is None else mean == "model"
    if _are_unrestricted_dags(structures, counts_offsets):
        return None
    if bounds.is_large:
        bounds.leave_out(f"No constraints besides independences were sought in a model of this size; {_CALLS}.")
        return None
    experiments = with_moments(experiments) if fit else experiments
    means = have_means(experiments) and counts_offsets
    found = _bounded_search(constraint_scheme(structures, [x.observed for x in experiments], means), timeout, bounds)
    if not fit or not _beyond_independence(found):
        return ModelConstraints(found, None)
    try:
        return ModelConstraints(found, run_tests(found, experiments))
    except DataError as error:
        bounds.leave_out(f"The constraints were not tested: {error}.")
        return ModelConstraints(found, None)


def _bounded_search(scheme: ConstraintScheme, timeout: float, bounds: WorkBounds) -> Constraints:
    """Search in a sixth of the time. If the work runs out, seek minors alone, which need no costly preparation."""
    budget, lists = Budget(timeout / 6), []
    for minors_only in (False, True):
        with work_limit(ANALYSIS_CONSTRAINT_WORK):
            lists.append(Constraints(scheme, *proved_constraints(scheme, None, budget, minors_only), timeout))
        if PAST_WORK_LIMIT not in lists[0].reason or len(_beyond_independence(lists[0])) >= SHOWN_CONSTRAINTS:
            break
    found = max(lists, key=lambda each: (each.complete, len(each)))
    if PAST_WORK_LIMIT in lists[0].reason and not found.complete:
        bounds.leave_out("The search for constraints was cut short; `gs.implied_constraints(net)` goes further.")
    return found


def _beyond_independence(found: Constraints) -> list[Constraint]:
    return [each for each in found if each.kind != "independence"]


def _are_unrestricted_dags(structures: Sequence[Structure], counts_offsets: bool) -> bool:
    """Whether no node is hidden, no noises are correlated, and each edge, noise and offset is a parameter of its own.

    The independences of such a model are all of its constraints.
    """
    nodes = [node for structure in structures for node in structure.nodes.values() if not node.known]
    if any(structure.correlations for structure in structures) or any(node.hidden for node in nodes):
        return False
    edges, noises = [x for node in nodes for x in node.parents.values()], [node.noise for node in nodes]
    entries = [*edges, *noises, *(node.offset for node in nodes if counts_offsets)]
    names = {x.name for x in entries if isinstance(x, Param) and (x.kind != "diagonal" or x.rows == 1)}
    return len(names) == len(entries)
