"""Tests of conditional independence on data.

Each statement is tested by Wilks' (1932) lambda, the product of 1 - ρ² over the partial canonical correlations ρ. For
two scalars this is the usual t test of a partial correlation. The p-value uses Rao's (1951) F approximation, and Holm's
(1979) method adjusts it for the number of tests.

References:
    Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of Statistics 6,
        65-70.
    Rao, C. R. (1951). An asymptotic expansion of the distribution of Wilks' criterion. Bulletin of the International
        Statistical Institute 33, 177-180.
    Wilks, S. S. (1932). Certain generalizations in the analysis of variance. Biometrika 24, 471-494.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from gbn_sym._core.backends.linalg import well_conditioned
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import ModelError, listing
from gbn_sym._core.model.structure import Coordinate, Nodes, Structure
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.text_tables import Summarised, table

from ..prepared import COLLINEAR, hermitian_covariance, independent_inputs, with_outcomes

if TYPE_CHECKING:
    import pandas as pd


_MAX_CORRELATION = 1 - 1e-16  # the largest float below 1, which keeps log(1 - ρ²) finite


class IndependenceTest(NamedTuple):
    """One of the `tests` that `gs.test_independences` returns.

    Attributes:
        a, b, given: the statement, that a is independent of b given those nodes. `statement` has it as text.
        n: the rows in which all its variables are present.
        correlation: the partial correlation; for vectors, the largest canonical one.
        p, p_adjusted: the p-value, alone and with Holm's correction over all the tests.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("dag { a -> b -> c }")
    >>> data = net.at(dict.fromkeys(net.params, 1)).sample(200, seed=0)
    >>> (test,) = gs.test_independences(net, data).tests
    >>> test.statement, test.n
    ('a _||_ c | b', 200)
    """

    a: Nodes
    b: Nodes
    given: tuple[str, ...]
    n: int
    correlation: float
    p: float
    p_adjusted: float

    @property
    def statement(self) -> str:
        """As text, such as "a _||_ c | b"."""
        return f"{self.a} _||_ {self.b}" + (f" | {', '.join(self.given)}" if self.given else "")


@dataclass(frozen=True, repr=False)
class IndependenceTests(Summarised):
    """What `gs.test_independences` returns.

    Attributes:
        tests: a `gs.IndependenceTest` for each statement, with the worst violation first.
        untestable: how many were left out, for want of complete rows or of a nonsingular sample covariance, or
            because both sides hold inputs.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("dag { a -> b -> c }")
    >>> data = net.at(dict.fromkeys(net.params, 1)).sample(200, seed=0)
    >>> result = gs.test_independences(net, data)
    >>> len(result.tests), result.violations(0.01)
    (1, [])
    """

    tests: list[IndependenceTest]
    untestable: int

    def violations(self, level: float = 0.05) -> list[IndependenceTest]:
        """The independences that the data reject.

        Args:
            level: the chance of rejecting any, if all of them hold.

        Returns:
            The tests whose adjusted p-value is below it.
        """
        return [test for test in self.tests if test.p_adjusted < level]

    def to_frame(self) -> pd.DataFrame:
        """A DataFrame with a row for each test."""
        import pandas as pd

        return pd.DataFrame(self.tests, columns=IndependenceTest._fields)

    def summary(self, most: int = 5) -> str:
        """The result as text.

        Args:
            most: how many tests to list.

        Returns:
            The number of violations, and a table of the worst tests.
        """
        head = f"{len(self.violations())} of {len(self.tests)} implied independences are rejected at 5% (Holm)"
        if self.untestable:
            head += f"; {self.untestable} could not be tested"
        rows = [(t.statement, f"{t.correlation:.3f}", f"{t.p:.2g}", f"{t.p_adjusted:.2g}") for t in self.tests[:most]]
        return head + ("\n" + table(("worst", "correlation", "p", "adjusted"), rows) if rows else "")


def run_tests(
    structure: Structure, statements: Iterable[tuple[Nodes, Nodes, Sequence[str]]], data: Moments
) -> IndependenceTests:
    """Each test uses the rows in which all its variables are present, and is given the inputs that it does not name."""
    data = with_outcomes(structure, data)
    place = {column: i for i, column in enumerate(data._columns)}
    with progress.stage("testing independences", len(statements) if isinstance(statements, Sized) else None) as stage:
        results = [_run_test(structure, data, place, *statement) for statement in stage.counted(statements)]
    tests = [test for test in results if test is not None]
    tests.sort(key=lambda test: (test.p, -abs(test.correlation)))
    adjusted = holm([test.p for test in tests])
    return IndependenceTests(
        [test._replace(p_adjusted=p) for test, p in zip(tests, adjusted)], len(results) - len(tests)
    )


def _run_test(
    structure: Structure, data: Moments, place: dict[Coordinate, int], a: Nodes, b: Nodes, given: Sequence[str]
) -> IndependenceTest | None:
    """Test one statement, or return None if it is untestable. `place` gives the column of each coordinate."""
    sides = [structure.select(nodes) for nodes in (given, a, b)]
    if unseen := [structure.label(c) for side in sides for c in side if c not in place]:
        raise ModelError(f"a statement names {listing(unseen)}, which is not observed or does not vary")
    if structure.inputs:
        tested = sides[1] + sides[2]
        if structure.outcomes(sides[1]) != sides[1] and structure.outcomes(sides[2]) != sides[2]:
            return None  # the model says nothing of how its inputs go together
        others = [c for c in structure.inputs if c not in tested]
        sides[0] = structure.outcomes(sides[0]) + independent_inputs(structure, data, others)
        given = list(dict.fromkeys([*given, *(name for name, _ in others)]))
    columns = np.array([place[c] for c in structure.real_coordinates([c for side in sides for c in side])])
    n, _, scatter = complete_moments(data, columns)
    if structure.complex:
        scatter = hermitian_covariance(scatter)
    if n <= len(scatter) or not well_conditioned(scatter, COLLINEAR):
        return None
    correlation, pvalue = _test_scatter(scatter, n, len(sides[0]), len(sides[1]), structure.complex)
    return IndependenceTest(a, b, tuple(given), n, correlation, pvalue, math.nan)


def _test_scatter(scatter: np.ndarray, n: int, r: int, p: int, circular: bool) -> tuple[float, float]:
    """The largest partial canonical correlation and the p-value, from the scatter matrix of n rows.

    Its first r variables are given, the next p are one side of the statement, and the rest are the other side.
    """
    q = len(scatter) - r - p
    rho, first = partial_canonical_correlations(scatter, r, p)
    sign = first if p == q == 1 and not circular else 1
    return float(sign * rho[0]), _wilks(-np.log1p(-(rho**2)).sum(), p, q, n - 1 - r, circular)


def partial_canonical_correlations(scatter: np.ndarray, r: int, p: int) -> tuple[np.ndarray, float]:
    """Those of the two sides, largest first, and the sign of the partial correlation of each side's first variable.

    The variables are ordered as for `_test_scatter`.
    """
    root = np.linalg.cholesky(scatter).conj().T[r:, r + p :]
    rho = np.minimum(np.linalg.svd(np.linalg.qr(root)[0][:p], compute_uv=False), _MAX_CORRELATION)
    return rho, np.sign(root[0, 0].real)


def holm(pvalues: list[float]) -> list[float]:
    """Holm's adjustment of p-values that are in increasing order."""
    return np.maximum.accumulate([min(1.0, (len(pvalues) - k) * p) for k, p in enumerate(pvalues)]).tolist()


def complete_moments(data: Moments, columns: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
    """The number of rows that have all these columns, their mean, and their scatter matrix about it."""
    usable = np.asarray(data._masks[:, columns].all(axis=1))
    counts = data._counts[usable]
    means = data._means[usable][:, columns]
    mean = counts @ means / max(counts.sum(), 1)
    between = means - mean
    within = (scatter[np.ix_(columns, columns)] for g, scatter in data._scatters.items() if usable[g])
    return int(counts.sum()), mean, sum(within, (between.T * counts) @ between)


def _wilks(statistic: float, p: int, q: int, residual_df: int, circular: bool) -> float:
    """The p-value of `statistic`, which is -log of Wilks' lambda for sides of the dimensions p and q.

    Rao's F is exact if a side has dimension 1, or dimension 2 for real data. Two complex vectors get the chi-square
    approximation.
    """
    if circular and min(p, q) > 1:
        return float(chdtrc(2 * p * q, (2 * residual_df - p - q) * statistic))
    if circular:
        numerator_df = 2.0 * p * q
        denominator_df = 2.0 * (residual_df - p * q)
        t = 1.0
    else:
        t = math.sqrt((p * p * q * q - 4) / (p * p + q * q - 5)) if p * p + q * q > 5 else 1
        numerator_df = p * q
        denominator_df = (residual_df - (p + q + 1) / 2) * t - (p * q - 2) / 2
    return float(fdtrc(numerator_df, denominator_df, math.expm1(statistic / t) * denominator_df / numerator_df))
