"""The result of a proof about independence or rank."""

from __future__ import annotations

from ..proof.proof import Proof


class IndependenceProof(Proof):
    """What `gs.prove_independence` and `gs.prove_rank` return: a `gs.Proof` that also names its argument.

    >>> import gbn_sym as gs
    >>> proof = gs.prove_independence(gs.parse_model("dag { a -> c <- b }"), "a", "b")
    >>> proof.verdict, proof.argument, proof.all_dimensions, proof.rank
    ('independent', 'graph separation', True, 0)
    """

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

    def summary(self) -> str:
        """The claim in words, and its argument."""
        how = " in matrices that do not commute" if self.claim and "forms" in self.claim else ""
        return super().summary() + (f"\nArgument: {self.argument}{how}." if self.argument else "")
