"""The effect of a diagram's exposures on its outcome."""

from __future__ import annotations

from dataclasses import dataclass

from gbn_sym._core.errors import listing
from gbn_sym._core.utilities.text_tables import number
from gbn_sym._core.utilities.type_aliases import Json
from gbn_sym._numeric.fit.results.effects import Estimate
from gbn_sym._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof
from gbn_sym._symbolic.proof.verdicts import NO, UNKNOWN

from .json_values import proof_values


@dataclass(frozen=True)
class MarkedEffect:
    """The causal effect that a diagram asks about by marking nodes as exposures and as an outcome.

    `adjustment` is a set of covariates with which a regression estimates the effect, or None if none was found.
    """

    causes: list[str]
    outcome: str
    proof: IdentifiabilityProof
    adjustment: tuple[str, ...] | None
    estimate: Estimate | None
    has_no_path: bool

    def lines(self) -> list[str]:
        """Say in sentences whether the effect is identifiable, by what means, and what its estimate is."""
        subject, verdict = f"The effect of {listing(self.causes)} on {self.outcome}", self.proof.verdict
        if self.has_no_path:
            return [f"{subject} is zero: no directed path leads there."]
        if self.adjustment is not None:
            regression = f"regress {self.outcome} on {', '.join([*self.causes, *self.adjustment])}"
            how = f"adjust for {', '.join(self.adjustment)}" if self.adjustment else "no adjustment is needed"
            lines = [f"{subject} is identifiable: {how} ({regression})."]
        elif verdict in (NO, UNKNOWN):
            return [f"{subject} is {'not identifiable' if verdict == NO else 'of unknown identifiability'}."]
        else:
            from gbn_sym._symbolic.global_identifiability.global_proof import GlobalProof  # which loads SymPy

            formulas = self.proof._formula_lines(4) if isinstance(self.proof, GlobalProof) else []
            lines = [f"{subject} is {verdict}, though by no adjustment set{':' if formulas else '.'}"]
            lines += [f"  {line}" for line in formulas]
        if self.estimate is not None:
            pairs = zip(self.estimate.estimate.ravel().tolist(), self.estimate.se.ravel().tolist())
            lines.append(
                f"  The fit of the whole model gives {listing(f'{number(x)} (s.e. {number(se)})' for x, se in pairs)}."
            )
        return lines

    def values(self) -> dict[str, Json]:
        found: dict[str, Json] = {"cause": self.causes, "outcome": self.outcome, "adjustment": self.adjustment}
        if self.estimate is not None:
            found |= {"estimate": self.estimate.estimate, "se": self.estimate.se}
        return found | proof_values(self.proof)
