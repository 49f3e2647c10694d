"""Testing conditional independences on data."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from gbn_sym._core.backends.linalg import well_conditioned
from gbn_sym._core.data.moments import Moments
from gbn_sym._core.errors import ModelError, listing
from gbn_sym._core.model.structure import Nodes, Structure
from gbn_sym._core.utilities.text_tables import Summarised, table

from ..regressors import independent_inputs, with_outcomes

if TYPE_CHECKING:
    import pandas as pd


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
    tests = []
    untestable = 0
    for a, b, given in statements:
        sides = [structure.select(nodes) for nodes in (given, a, b)]
        if unseen := [structure.label(c) for side in sides for c in side if c not in place]:
            raise ModelError(f"a statement names {listing(unseen)}, which is not observed or does not vary")
        if structure.inputs:
            tested = sides[1] + sides[2]
            if structure.outcomes(sides[1]) != sides[1] and structure.outcomes(sides[2]) != sides[2]:
                untestable += 1  # the model says nothing of how its inputs go together
                continue
            others = [c for c in structure.inputs if c not in tested]
            sides[0] = structure.outcomes(sides[0]) + independent_inputs(structure, data, others)
            given = list(dict.fromkeys([*given, *(name for name, _ in others)]))
        columns = np.array([place[c] for c in structure.real_coordinates([c for side in sides for c in side])])
        n, scatter = _complete(data, columns)
        if structure.complex:
            (xx, xy), (yx, yy) = (np.hsplit(half, 2) for half in np.vsplit(scatter, 2))
            scatter = xx + yy + 1j * (yx - xy)
        if n <= len(scatter) or not well_conditioned(scatter, 1e-12):
            untestable += 1
            continue
        r, p, q = map(len, sides)
        root = np.linalg.cholesky(scatter).conj().T[r:, r + p :]
        rho = np.minimum(np.linalg.svd(np.linalg.qr(root)[0][:p], compute_uv=False), 1 - 1e-16)
        sign = np.sign(root[0, 0].real) if p == q == 1 and not structure.complex else 1
        pvalue = _wilks(-np.log1p(-(rho**2)).sum(), p, q, n - 1 - r, structure.complex)
        tests.append(IndependenceTest(a, b, tuple(given), n, float(sign * rho[0]), pvalue, math.nan))
    tests.sort(key=lambda test: (test.p, -abs(test.correlation)))
    holm = np.maximum.accumulate([min(1.0, (len(tests) - k) * test.p) for k, test in enumerate(tests)]).tolist()
    return IndependenceTests([test._replace(p_adjusted=p) for test, p in zip(tests, holm)], untestable)


def _complete(data: Moments, columns: np.ndarray) -> tuple[int, np.ndarray]:
    usable = np.asarray(data._masks[:, columns].all(axis=1))
    counts = data._counts[usable]
    means = data._means[usable][:, columns]
    between = means - counts @ means / max(counts.sum(), 1)
    within = (scatter[np.ix_(columns, columns)] for g, scatter in data._scatters.items() if usable[g])
    return int(counts.sum()), sum(within, (between.T * counts) @ between)


def _wilks(statistic: float, p: int, q: int, freedom: int, circular: bool) -> float:
    """The p-value of -log of Wilks' lambda: Rao's F, exact if a side has dimension 1 or, when real, 2."""
    if circular and min(p, q) > 1:
        return float(chdtrc(2 * p * q, (2 * freedom - p - q) * statistic))
    if circular:
        top = 2.0 * p * q
        bottom = 2.0 * (freedom - p * q)
        t = 1.0
    else:
        t = math.sqrt((p * p * q * q - 4) / (p * p + q * q - 5)) if p * p + q * q > 5 else 1
        top = p * q
        bottom = (freedom - (p + q + 1) / 2) * t - (p * q - 2) / 2
    return float(fdtrc(top, bottom, math.expm1(statistic / t) * bottom / top))
