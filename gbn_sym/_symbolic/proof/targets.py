"""What a question of identifiability may ask about, as quotients in any ring."""

from __future__ import annotations

from fractions import Fraction

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar
from gbn_sym._core.utilities.type_aliases import Json

from ..rings.scalars import ScalarRing
from .certificate import Terms
from .reading import Reading


def quotients(reading: Reading, ring: ScalarRing, target: Json, zeros: bool = False) -> list[tuple[Scalar, Scalar]]:
    """The numerator and denominator of a rational function, or of each entry of an effect; zero ones if asked."""
    if "cause" not in target:
        return [(_polynomial(ring, target["numerator"]), _polynomial(ring, target["denominator"]))]
    causes, outcomes = reading.select(target["cause"]), reading.select(target["outcome"])
    equations, one = reading.equations(ring, reading.ancestors(causes + outcomes)), ring.scalar(Fraction(1))
    held, wanted = equations.places(causes), equations.places(outcomes)
    if target["direct"]:
        effects = [equations.edges[j].get(i) for i in held for j in wanted if j not in held]
    else:
        responses = [equations.recursion.propagate({i: one}, wanted, held) for i in held]
        effects = [response.get(j) for response in responses for j in wanted]
    return [(effect or ring.scalar(Fraction(0)), one) for effect in effects if effect or zeros]


def _polynomial(ring: ScalarRing, terms: Terms) -> Scalar:
    total = ring.scalar(Fraction(0))
    for coefficient, *names in terms:
        term = ring.scalar(Fraction(coefficient))
        for name in names:
            term = ring.matmul(term, ring.variable(name))
        total = total + term
    return total
