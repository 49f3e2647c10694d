"""The result of a proof: the checked theorem, and the public class that presents it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

from gbn_sym._checker import Claim, Exhausted
from gbn_sym._core.errors import LimitError, ModelError, listing
from gbn_sym._core.expressions.expr import postorder
from gbn_sym._core.model.saving import to_json
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.utilities.atomic_write import PathLike, write_text
from gbn_sym._core.utilities.text_tables import Summarised

from ..budget import Budget, Undecided
from .certificate import Certificate, Question
from .scalar_model import scalar_models

if TYPE_CHECKING:
    import sympy

_IDENTITY_SECONDS = 600.0  # generous, since these identities have already been derived once within the proof's time
_DENOMINATOR_SECONDS = 5.0  # short, since a user is waiting for a summary to print
_DENOMINATOR_TERMS = 12  # a longer denominator is described and not written out


@dataclass(frozen=True)
class Theorem:
    """A claim that both the prover and the checker derived, with its certificate and the networks that it is about."""

    claim: Claim
    certificate: Certificate
    structures: Sequence[Structure]
    caveat: str

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle fresh copies of the structures, so that their caches are left out."""
        return Theorem, (self.claim, self.certificate, list(map(replace, self.structures)), self.caveat)


class Proof(Summarised):
    """A verdict with its certificate. The prover derived it, and the checker derived it again.

    Attributes:
        verdict: the conclusion, or "unknown".
        claim: the checked claim, a dict that prints as a sentence; None if there is no certificate.
        certificate: the JSON object that `save` writes and `gs.check` verifies, or None.
        caveat: a warning if the verdict turns on the rounding of floats, else empty.
        reason: why something is unknown, and any caveat; else empty.

    >>> import gbn_sym as gs
    >>> proof = gs.prove_independence(gs.parse_model("dag { a -> b -> c }"), "a", "c", given="b")
    >>> print(proof.claim)
    a is independent of c given b, for all parameter values and all dimensions
    """

    def __init__(self, theorem: Theorem | None, unknown: str = "") -> None:
        self._theorem, self._unknown = theorem, unknown
        self.claim: Claim | None = None if theorem is None else theorem.claim
        self.certificate: Certificate | None = None if theorem is None else theorem.certificate
        self.caveat: str = "" if theorem is None else theorem.caveat
        self.reason: str = "; ".join(filter(None, (unknown, self.caveat)))
        self.verdict: str = "unknown" if self.claim is None else self.claim.get("verdict", "proved")

    def __bool__(self) -> bool:
        raise TypeError("a proof has three outcomes, so it is neither true nor false; compare its verdict")

    @cached_property
    def identities(self) -> list[sympy.Eq]:
        """The polynomial identities that the verdict rests on, as SymPy equations in the user's names.

        The two sides are sums of products that agree when multiplied out, given cos² + sin² = 1 for any
        angle, and cleared of any denominators. The list is empty where a nonzero minor decides.

        For a separation they show that the conditional cross-covariance is zero, or has the proved rank. Those are
        computed only now, within the `timeout` that the proof was given. Past it, `gs.LimitError` is raised.

        >>> import gbn_sym as gs
        >>> net = gs.parse_model("dag { x -> y; x <-> y }")
        >>> [(each.lhs - each.rhs).expand() for each in gs.prove_identifiability(net).identities]
        [0, 0]
        """
        if self._theorem is None:
            return []
        try:
            with Budget(_IDENTITY_SECONDS).share():
                return self._identities(self._theorem)
        except Exhausted as error:
            raise LimitError(f"the identities cannot be shown: {error}") from None

    def _identities(self, theorem: Theorem) -> list[sympy.Eq]:
        from .identities import Identities

        question = cast(Question, theorem.claim)
        return Identities(scalar_models(theorem.structures), question, theorem.certificate["evidence"]).shown()

    def save(self, path: PathLike) -> None:
        """Write the certificate to the file `path` as JSON, for `gs.check` or `gbn-sym check`."""
        write_text(path, to_json(dict(self._proved().certificate)))

    def to_coq(self) -> str:
        """The text of a Coq file that states the verdict as `Theorem verdict`, and proves it.

        The file holds its own library, so `coqc FILE.v` checks it. The manual says what each theorem means.

        >>> import gbn_sym as gs
        >>> text = gs.prove_independence(gs.parse_model("dag { a -> c <- b }"), "a", "b", given="c").to_coq()
        >>> [line for line in text.splitlines() if line.startswith("Theorem")]
        ['Theorem verdict : dependent model question.']
        """
        from ..coq.export import export

        theorem = self._proved()
        return export(theorem.certificate, str(theorem.claim)).text

    def summary(self) -> str:
        """The claim in words, and what is unknown or in doubt."""
        nonzero = _describe_denominators(self._theorem.structures) if self._theorem else ""
        # A claim at a point proves a rank, even if that leaves its verdict unknown.
        is_undecided = self.verdict == "unknown" and self.claim and "at" not in self.claim
        heading = "Undecided" if is_undecided else "Proved"
        parts = {heading: self.claim, "Where nonzero": nonzero, "Unknown": self._unknown, "Caution": self.caveat}
        return "\n".join(f"{title}: {text}." for title, text in parts.items() if text)

    def _proved(self) -> Theorem:
        """The theorem, or an error if the verdict is unknown."""
        if self._theorem is None:
            raise ModelError(f"there is no certificate, since the verdict is unknown: {self.reason}")
        return self._theorem


def _describe_denominators(structures: Sequence[Structure]) -> str:
    """What the model divides by, which a claim takes to be nonzero. It is empty if nothing of that could be zero."""
    if not any(step.op == "reciprocal" for each in structures for step in postorder(each.expressions.values())):
        return ""
    from ..rings.sympy_ring import SympyRing  # which loads SymPy

    try:
        with Budget(_DENOMINATOR_SECONDS).share():
            models = scalar_models(structures)
            variables: set[str] = set()
            for model in models:
                variables |= model.variables(step for step in model.steps if step.op == "reciprocal")
            ring = SympyRing(variables, models, {})
            denominators = dict.fromkeys(x for model in models for x in model.denominators(ring))
    except (Exhausted, Undecided):
        return "every denominator in the model"
    shown = []
    for x in denominators:
        if len(x) > _DENOMINATOR_TERMS:
            shown.append(f"a denominator of {len(x)} terms")
        elif (expression := ring.expression(x)).is_zero is not False:
            shown.append(expression)
    return listing(shown, 12)
