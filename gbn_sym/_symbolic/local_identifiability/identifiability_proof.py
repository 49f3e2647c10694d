"""The result of a proof about identifiability."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

from gbn_sym._core.errors import listing
from gbn_sym._core.model.saving import sole_functions_of
from gbn_sym._core.utilities.type_aliases import Json

from ..proof.certificate import Evidence, Terms
from ..proof.proof import Proof, Theorem
from ..proof.verdicts import UNKNOWN, YES, Verdicts
from ..rings.variables import symbol_of, to_sympy

if TYPE_CHECKING:
    import sympy

_MOST_TERMS_SHOWN = 4  # in a component of a gauge; a summary only counts the terms of a longer one


class IdentifiabilityProof(Proof):
    """What `gs.prove_identifiability` and `gs.prove_effect` return: a `gs.Proof` with the Jacobian's rank and gauges.

    Attributes:
        parameters: a verdict for each coordinate.
        rank_bounds: on the rank of the Jacobian of the observed moments.
        rank, nullity: None unless those bounds meet.
        repair: the fewest coordinates whose fixing at generic values removes every gauge; None unless the bounds meet.

    >>> import gbn_sym as gs
    >>> proof = gs.prove_identifiability(gs.parse_model("f =~ NA*a + b + c"))
    >>> proof.verdict, proof.rank, proof.nullity, proof.repair
    ('not identifiable', 6, 1, ['f=~a'])
    """

    def __init__(self, theorem: Theorem | None, unknown: str, members: Mapping[str, list[str]]) -> None:
        super().__init__(theorem, unknown)
        self._members = members
        claim: Mapping[str, Json] = self.claim or {}
        labels = [label for group in members.values() for label in group]
        if self.claim is None:
            verdicts = dict.fromkeys(labels, UNKNOWN)
        elif "at" in claim:
            verdicts = dict.fromkeys(self.claim.labels, self.verdict)
        else:
            verdicts = claim["parameters"]
        self.parameters = Verdicts({label: verdicts[label] for label in labels if label in verdicts}, members)
        low, high = claim.get("rank", (0, len(self.parameters)))
        self.rank_bounds: tuple[int, int] = low, high
        self.rank: int | None = low if claim and low == high else None
        self.nullity: int | None = None if self.rank is None else len(self.parameters) - self.rank
        self.repair: list[str] | None = claim.get("repair")

    if not TYPE_CHECKING:  # or a type checker would take any name for an attribute

        def __getattr__(self, name: str) -> object:
            if name in ("formulas", "conditions", "solve", "symmetries", "twins", "advice"):
                raise AttributeError(f'a local proof has no {name}; prove it with scope="global"')
            return object.__getattribute__(self, name)

    @property
    def _evidence(self) -> Evidence:
        return self.certificate["evidence"] if self.certificate else Evidence()

    @cached_property
    def gauges(self) -> list[dict[str, sympy.Expr]]:
        """Independent directions in which no observed moment changes, each as {coordinate: SymPy expression}."""
        vectors = [gauge["vector"] for gauge in self._evidence.get("gauges", [])]
        vectors += [{label: [[x]] for label, x in vector.items()} for vector in self._evidence.get("kernel", [])]
        return [{label: self._component(label, x) for label, x in vector.items()} for vector in vectors]

    @cached_property
    def _functions(self) -> dict[str, str]:
        """The function (exp, log or sqrt) of each coordinate whose value the proof used as its variable."""
        functions = sole_functions_of(self._theorem.structures) if self._theorem else {}
        return {label: op for name, op in functions.items() if op != "phase" for label in self._members[name]}

    def _component(self, label: str, terms: Terms) -> sympy.Expr:
        """A gauge's component in the coordinate t. If the evidence has it in exp(t), log(t) or sqrt(t), it is
        converted.
        """
        component = to_sympy(terms, self.parameters)
        if label not in self._functions:
            return component
        t = symbol_of(label, [label])
        factor = 1 / symbol_of(f"{self._functions[label]}({label})", []).diff(t)
        if self.claim and "at" in self.claim:
            factor = factor.subs(t, Fraction(self.claim["at"][label]))
        return (component * factor).expand()

    @cached_property
    def combinations(self) -> list[sympy.Expr]:
        """Products and ratios of unidentifiable coordinates that are locally identifiable."""
        ratios = self.claim.get("combinations", []) if self.claim else []
        return [to_sympy(r["numerator"], self.parameters) / to_sympy(r["denominator"], self.parameters) for r in ratios]

    def summary(self, most: int = 4) -> str:
        """The claim in words, at most `most` gauges, what is still identifiable, and a repair."""
        lines, gauges = [super().summary()], self._evidence.get("gauges", [])
        for k, gauge in enumerate(gauges[:most], 1):
            changes = (
                f"d({label}) = {self._brief_component(label, terms)}" for label, terms in gauge["vector"].items()
            )
            lines.append(f"Gauge {k}: {listing(changes, 6)}")
        if len(gauges) > most:
            lines.append(f"... and {len(gauges) - most} more gauges")
        identifiable = [label for label, verdict in self.parameters.items() if verdict == YES]
        if gauges and identifiable:
            lines.append(f"Still locally identifiable: {listing(identifiable)}")
        if self.combinations:
            lines.append(f"Locally identifiable combinations: {listing(self.combinations)}")
        if self.repair:
            lines.append(f"Repair: fix {listing(self.repair, 12)} at generic values")
        return "\n".join(lines)

    def _brief_component(self, label: str, terms: Terms) -> str:
        if len(terms) > _MOST_TERMS_SHOWN:
            return f"({len(terms)} terms)"
        return str(self._component(label, terms))
