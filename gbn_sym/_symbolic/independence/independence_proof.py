"""The result of a proof about independence or rank."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from gbn_sym._checker import Exhausted
from gbn_sym._core.errors import LimitError, ModelError

from ..budget import Budget, Undecided
from ..proof.certificate import Question
from ..proof.proof import Proof, Theorem
from ..proof.scalar_model import ScalarModel

if TYPE_CHECKING:
    import sympy

_SEPARATIONS = "graph separation", "coordinate separation", "trek separation"


class IndependenceProof(Proof):
    """What `gs.prove_independence` and `gs.prove_rank` return: a `gs.Proof` that also names its argument.

    >>> import gbn_sym as gs
    >>> proof = gs.prove_independence(gs.parse_model("dag { a -> c <- b }"), "a", "b")
    >>> proof.verdict, proof.argument, proof.all_dimensions, proof.rank
    ('independent', 'graph separation', True, 0)
    """

    def __init__(self, theorem: Theorem | None, unknown: str = "", timeout: float = 0.0) -> None:
        super().__init__(theorem, unknown)
        self._timeout = timeout  # of the call that made the proof, which also limits the identities of a separation

    @property
    def argument(self) -> str | None:
        """The kind of evidence, in words; None if the verdict is unknown."""
        if self.certificate is None:
            return None
        evidence = self.certificate["evidence"]
        if "cancelling" in evidence:
            return "polynomial identity"
        if "partition" in evidence:
            return "graph separation" if evidence["level"] == "nodes" else "coordinate separation"
        if self.verdict == "dependent":
            return "witness"
        if evidence["joint"]["kernel"]:
            return "polynomial identity"
        return "trek separation" if evidence["joint"]["cut"] else "minor"

    @property
    def all_dimensions(self) -> bool:
        """Whether the claim holds whatever the nodes' dimensions; for a separation, whatever the edges too."""
        return self.claim is not None and self.claim["scope"] == "all dimensions"

    @property
    def rank(self) -> int | None:
        """The generic rank of K_AB given C where it is proved, else None."""
        if self.claim is None:
            return None
        return 0 if self.verdict == "independent" else self.claim.get("rank")

    def _identities(self, theorem: Theorem) -> list[sympy.Eq]:
        """For a separation, those of the conditional cross-covariance come before any that the evidence asserts."""
        if self.argument not in _SEPARATIONS:
            return super()._identities(theorem)
        from .separation_identities import separation_identities  # which loads SymPy

        try:
            with Budget(self._timeout).share():
                model = ScalarModel(theorem.structures[0])
                found = separation_identities(model, cast(Question, theorem.claim), self.rank or 0)
        except Exhausted as error:
            raise LimitError(
                f"the identities of this separation cannot be computed with timeout={self._timeout:g}: {error}. "
                "The verdict does not need them; prove it with a larger timeout=, or for fewer or smaller nodes"
            ) from None
        except Undecided as error:
            raise ModelError(f"the identities of this separation cannot be shown: {error}") from None
        evidence = theorem.certificate["evidence"]
        return found if "partition" in evidence else found + super()._identities(theorem)

    def summary(self) -> str:
        """The claim in words, and its argument."""
        how = " in matrices that do not commute" if self.claim and "forms" in self.claim else ""
        return super().summary() + (f"\nArgument: {self.argument}{how}." if self.argument else "")
