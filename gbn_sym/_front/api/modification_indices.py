"""Modification indices: the score tests of the paths that a fitted model lacks.

A gauge is a direction in which the parameters can move without changing the observed law. A path that would add one has
no index.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from gbn_sym._core.errors import listing
from gbn_sym._core.utilities.text_tables import Summarised, number, table
from gbn_sym._numeric.fit.results.score_tests import ScoreTest

if TYPE_CHECKING:
    import pandas as pd

    from gbn_sym._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof


class ModificationIndices(Summarised):
    """What `fit.modification_indices()` returns. Paths have lavaan's names.

    Attributes:
        indices: by path, from the largest: the drop in chi-square that freeing it is expected to give.
        changes: by path, the expected change in its value.
        ties: the same drop for each path that shares a parameter, if it had its own, as in lavaan's `lavTestScore`.
        unidentifiable: the paths that are left out since they would add a gauge, each with the proof of that.
        uninformed: those left out since the data say nothing of them at this estimate, though no gauge is proved.

    >>> import gbn_sym as gs
    >>> truth = gs.parse_model("m ~ 1*x; y ~ 1*m + 1*x; x ~~ 1*x; m ~~ 1*m; y ~~ 1*y")
    >>> found = gs.fit(gs.parse_model("m ~ x; y ~ m"), truth.at().sample(500, seed=0)).modification_indices()
    >>> found.indices["y~x"] > 100, found.unidentifiable["m~~x"].verdict
    (True, 'not identifiable')
    """

    def __init__(self, tests: Sequence[ScoreTest], prove: Callable[[ScoreTest | None], IdentifiabilityProof]) -> None:
        ranked = sorted((test for test in tests if not math.isnan(test.statistic)), key=lambda test: -test.statistic)
        self.ties: dict[str, float] = {test.name: test.statistic for test in ranked if test.is_tie}
        ranked = [test for test in ranked if not test.is_tie]
        self.indices: dict[str, float] = {test.name: test.statistic for test in ranked}
        self.changes: dict[str, float] = {test.name: test.change for test in ranked}
        self._left_out = [test for test in tests if not test.is_tie and math.isnan(test.statistic)]
        self._prove = prove

    @cached_property
    def unidentifiable(self) -> dict[str, IdentifiabilityProof]:
        """The paths that would add a gauge, each with its proof. The proofs run when this is first read."""
        before = self._prove(None).nullity if self._left_out else None
        if before is None:
            return {}
        proofs = {test.name: self._prove(test) for test in self._left_out}
        return {name: proof for name, proof in proofs.items() if (proof.nullity or 0) > before}

    @property
    def uninformed(self) -> list[str]:
        """The other paths without an index, such as one that is identifiable only where it is not zero."""
        return [test.name for test in self._left_out if test.name not in self.unidentifiable]

    def to_frame(self) -> pd.DataFrame:
        """A DataFrame of `mi`, its `p` on one degree of freedom, and `epc`, from the largest index."""
        import pandas as pd

        pvalues = {name: _pvalue(x) for name, x in self.indices.items()}
        return pd.DataFrame({"mi": self.indices, "p": pvalues, "epc": self.changes}, dtype=float).rename_axis("name")

    def summary(self, most: int | None = 10) -> str:
        """The `most` largest indices, and the paths that are left out."""
        shown = list(self.indices.items())[:most]
        rows = [(name, number(x, 3), f"{_pvalue(x):.3f}", number(self.changes[name])) for name, x in shown]
        lines = [table(("path", "index", "p", "expected change"), rows) if rows else "No path can be added."]
        if len(shown) < len(self.indices):
            lines.append(f"... and {len(self.indices) - len(shown)} more")
        if self.ties:
            largest = listing((f"{name} ({x:.1f})" for name, x in self.ties.items()), 4)
            lines.append(f"For releasing a tie: {largest}.")
        if self.unidentifiable:
            lines.append(
                f"Left out, as each is proved to make the model unidentifiable: {listing(self.unidentifiable)}."
            )
        if self.uninformed:
            lines.append(f"Left out, as the data say nothing of them at this estimate: {listing(self.uninformed)}.")
        return "\n".join(lines)


def _pvalue(index: float) -> float:
    """Return the upper tail probability of a chi-square with one degree of freedom."""
    return math.erfc(math.sqrt(index / 2))
