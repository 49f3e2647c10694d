"""`gs.test_constraints` and its results. The statistics are in `_numeric/fit/results/constraint_statistics.py`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from gbn_sym._core.data.experiment import Data, Experiment, Means, moments_of
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import DataError, ModelError
from gbn_sym._core.model.structure import Nodes
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.parallel import one_blas_thread
from gbn_sym._core.utilities.text_tables import Summarised, table
from gbn_sym._numeric.fit.prepared import with_outcomes
from gbn_sym._numeric.fit.results.constraint_statistics import constraint_statistic, joint_pvalue
from gbn_sym._numeric.fit.results.fit_statistics import LEVEL
from gbn_sym._numeric.fit.results.independence_tests import holm
from gbn_sym._symbolic.constraints.constraint_list import Constraint, Constraints

from .constraints import implied_constraints
from .fitting import Sampling, samples_of
from .grouped_network import Names
from .network import Network, experiments_of
from .prove import TIMEOUT

if TYPE_CHECKING:
    import pandas as pd

STATED_TERMS = 4  # of a polynomial in a test's statement, which then fits on about one line


class ConstraintTest(NamedTuple):
    """One of the `tests` that `gs.test_constraints` returns.

    Attributes:
        constraint: the `gs.Constraint`. `statement` has it as text, which is cut short for a long polynomial.
        n: the rows in which all its variables are present, in all the groups that it is about.
        z: the test statistic, which is about standard normal if the constraint holds. It has the constraint's sign.
        p, p_adjusted: the p-value, alone and with Holm's correction over all the tests.
        near_singular: whether the estimate is near a point where the constraint's gradient is zero. The p-value is
            then unreliable, and usually too large.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("dag { x -> m -> y }")
    >>> (test,) = gs.test_constraints(net, net.at(dict.fromkeys(net.params, 1)).sample(200, seed=0)).tests
    >>> test.constraint.kind, test.n, test.near_singular
    ('independence', 200, False)
    """

    constraint: Constraint
    n: int
    z: float
    p: float
    p_adjusted: float
    near_singular: bool

    @property
    def statement(self) -> str:
        """As text, such as "det Cov([a, b], [c, d]) = 0"."""
        return self.constraint._equation(STATED_TERMS)


@dataclass(frozen=True, repr=False)
class ConstraintTests(Summarised):
    """What `gs.test_constraints` returns.

    Attributes:
        tests: a `gs.ConstraintTest` for each constraint, with the worst violation first.
        untestable: how many were left out, for want of complete rows or of a nonsingular sample covariance.
        constraints: the constraints in their own order, as `gs.implied_constraints` or the caller gave them.
        groups: the names of the groups, in the order in which the constraints number them from 1.
        p_joint: the p-value of the sum of the squared statistics, which finds many small violations. It is NaN if
            there are too many constraints.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("f =~ a + b + c + d")
    >>> result = gs.test_constraints(net, net.at(dict.fromkeys(net.params, 1)).sample(200, seed=0))
    >>> len(result.tests), result.complete, result.pvalue > 0.05
    (2, True, True)
    """

    tests: list[ConstraintTest]
    untestable: int
    constraints: Sequence[Constraint]
    groups: list[str]
    p_joint: float

    @property
    def pvalue(self) -> float:
        """The overall p-value, of the hypothesis that all the constraints hold. It is NaN without tests.

        It is twice the smaller of `p_joint` and the smallest adjusted p-value, since either may reject.
        """
        if len(self.tests) < 2 or math.isnan(self.p_joint):
            return self.tests[0].p_adjusted if self.tests else math.nan
        return min(1.0, 2 * min(self.p_joint, self.tests[0].p_adjusted))

    @property
    def complete(self) -> bool:
        """Whether the list of constraints is proved complete, and each of them was tested."""
        return isinstance(self.constraints, Constraints) and self.constraints.complete and not self.untestable

    def violations(self, level: float = 0.05) -> list[ConstraintTest]:
        """The constraints that the data reject.

        Args:
            level: the chance of rejecting any, if all of them hold.

        Returns:
            The tests whose adjusted p-value is below it.
        """
        return [test for test in self.tests if test.p_adjusted < level]

    def to_frame(self) -> pd.DataFrame:
        """A DataFrame with a row for each test."""
        import pandas as pd

        rows = [(test.statement, test.constraint.kind, *test[1:]) for test in self.tests]
        return pd.DataFrame(rows, columns=["statement", "kind", *ConstraintTest._fields[1:]])

    def summary(self, most: int = 5) -> str:
        """The result as text.

        Args:
            most: how many tests to list.

        Returns:
            The overall verdict, a table of the worst tests, and any cautions.
        """
        if not self.tests:
            return "\n".join(["There is no constraint to test.", *self._notes()])
        rejected, shown = len(self.violations()), self.tests[:most]
        head = f"The data {'reject' if self.pvalue < LEVEL else 'do not reject'} the constraints at {LEVEL:.0%} "
        head += f"(overall p = {self.pvalue:.2g}). Taken singly, {rejected} of {len(self.tests)} are rejected (Holm)."
        rows = [(t.constraint.kind, f"{t.z:.2f}", f"{t.p:.2g}", f"{t.p_adjusted:.2g}") for t in shown]
        # The statements go last, since their lengths differ widely.
        statements = ["constraint", *(t.statement + " (near singular)" * t.near_singular for t in shown)]
        lines = map("  ".join, zip(table(("worst", "z", "p", "adjusted"), rows).split("\n"), statements))
        return "\n".join([head, *(lines if shown else ()), *self._notes()])

    def _notes(self) -> list[str]:
        notes = []
        if self.groups and self.tests:
            notes.append("The groups are " + ", ".join(f"@{k} = {name}" for k, name in enumerate(self.groups, 1)) + ".")
        if count := sum(test.near_singular for test in self.tests):
            notes.append(
                f"In {count} of the tests the estimate is near a singular point of the constraint, "
                "so the p-value is unreliable, and usually too large."
            )
        if self.untestable:
            notes.append(f"{self.untestable} could not be tested, for too few complete rows or collinear columns.")
        if isinstance(self.constraints, Constraints) and not self.constraints.complete:
            notes.append(f"The list is partial, so the model may fail in other ways: {self.constraints.reason}.")
        return notes


def test_constraints(
    net: Network | Experiment | Sequence[Experiment] | Mapping[str, Experiment],
    data: Data | None = None,
    n: int | None = None,
    *,
    observed: Nodes | None = None,
    degree: int | None = None,
    means: bool | None = None,
    timeout: float = TIMEOUT,
    group: str | None = None,
    equal: Names = (),
    partial: Names = (),
    sample_mean: Means | None = None,
    constraints: Iterable[Constraint] | None = None,
) -> ConstraintTests:
    """Test the equality constraints that a model implies against Gaussian data, with Holm's correction.

    Nothing is fitted. Each test uses the rows in which all its variables are present.

    Args:
        net: a network, or a list or dict of `gs.Experiment` that carry their data and share parameters by name.
        data, n, observed, group, equal, partial, sample_mean: as for `gs.fit`.
        degree, timeout: as for `gs.implied_constraints`.
        means: whether constraints on the means count; by default, if the model has offsets and the data have means.
        constraints: those to test, from an earlier `gs.implied_constraints`, in place of a new search.

    Returns:
        A `gs.ConstraintTests`.

    >>> import gbn_sym as gs
    >>> truth = gs.parse_model("f =~ a + b + c + d; a ~~ b")
    >>> data = truth.at(dict.fromkeys(truth.params, 1) | {"a~~b": 0.6}).sample(500, seed=0)
    >>> [test.statement for test in gs.test_constraints(gs.parse_model("f =~ a + b + c + d"), data).violations()]
    ['det Cov([a, c], [b, d]) = 0']
    """
    if constraints is not None and (degree is not None or means is not None):
        raise ModelError("degree= and means= direct the search for constraints, and with constraints= there is none")
    given = list(net.values()) if isinstance(net, Mapping) else net
    experiments = experiments_of(given, data=data, observed=observed, n=n, sample_mean=sample_mean)
    experiments = with_moments(samples_of(experiments, Sampling(group, equal, partial), means is not False).experiments)
    if constraints is None:
        if means and not have_means(experiments):
            raise DataError("means=True needs means, and a covariance matrix has none; give them as sample_mean=")
        means = means if have_means(experiments) else False
        constraints = implied_constraints(experiments, degree=degree, means=means, timeout=timeout)
    result = run_tests(constraints if isinstance(constraints, Constraints) else list(constraints), experiments)
    return replace(result, groups=list(net)) if isinstance(net, Mapping) else result


vars(test_constraints)["__test__"] = False  # so that pytest does not collect it where a user imports it


def with_moments(experiments: Sequence[Experiment]) -> list[Experiment]:
    """The experiments with their data as moments. As in a fit, a column without values counts as hidden."""
    reduced = []
    for each in experiments:
        structure = each.net._structure
        if each.data is None:
            raise DataError("there are no data to test the constraints on")
        data = with_outcomes(structure, moments_of(structure, each.observed, each.data, each.n))
        if not data.n:
            raise DataError("the data have no row with a value in it")
        seen = [c for c, count in zip(structure.observed(each.observed), data._seen) if count]
        reduced.append(Experiment(each.net, data, each.observed if data._seen.all() else seen, each.n))
    return reduced


def have_means(experiments: Sequence[Experiment]) -> bool:
    """Whether none of the experiments that `with_moments` has made comes from a covariance matrix alone."""
    return all(each.data._has_means for each in experiments if isinstance(each.data, Moments))


def run_tests(constraints: Sequence[Constraint], experiments: Sequence[Experiment]) -> ConstraintTests:
    """Test these constraints on experiments that `with_moments` has made."""
    samples = [each.data for each in experiments if isinstance(each.data, Moments)]
    if any(each.net._structure.complex and each.n is not None for each in experiments):
        raise DataError("the constraints of a complex model are about real and imaginary parts, so they need the rows")
    if not all(isinstance(each, Constraint) and len(each._scheme.structures) == len(samples) for each in constraints):
        raise ModelError("constraints= takes items of gs.implied_constraints, for as many groups as the data have")
    with one_blas_thread(), progress.stage("testing constraints", len(constraints)) as stage:
        results = [(each, constraint_statistic(each._written, samples)) for each in stage.counted(constraints)]
    tested = sorted(((each, x) for each, x in results if x is not None), key=lambda pair: (pair[1].p, -abs(pair[1].z)))
    adjusted = holm([x.p for _, x in tested])
    tests = [ConstraintTest(each, x.n, x.z, x.p, p, x.near_singular) for (each, x), p in zip(tested, adjusted)]
    names = [each.net._structure.annotations.group for each in experiments]
    groups, p_joint = [] if None in names else list(map(str, names)), joint_pvalue([x for _, x in tested], samples)
    return ConstraintTests(tests, len(results) - len(tests), constraints, groups, p_joint)
