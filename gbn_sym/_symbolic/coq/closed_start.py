"""A stationary start as a ratio of polynomials, which Coq then shows to solve its equation."""

from __future__ import annotations

from gbn_sym._checker.poly import ZERO, Poly
from gbn_sym._checker.start import Start

from .polynomial_ring import PolynomialRing, primitive

_WHAT = "the closed form of a stationary start"


def closed_form(start: Start) -> tuple[dict[str, Poly], Poly]:
    """A numerator for each of its variables, and their denominator. That is not zero where the start is stable."""
    names, relations = start.definition()
    ring = PolynomialRing(set[str]().union(*(x.variables for x in relations)).difference(names))
    rows = []
    for relation in relations:
        slopes = relation.partials(names)
        rest = Poly({monomial: -c for monomial, c in relation.terms.items() if set(monomial).isdisjoint(names)})
        rows.append([ring.element(x) for x in [*(slopes.get(name, ZERO) for name in names), rest]])
    size = len(names)
    for k in range(size):
        best = min((j for j in range(k, size) if rows[j][k]), key=lambda j: sum(map(len, rows[j])))
        rows[k], rows[best] = rows[best], rows[k]
        for j, row in enumerate(rows):
            if j != k and row[k]:
                rows[j] = primitive([x * rows[k][k] - y * row[k] for x, y in zip(row, rows[k])], _WHAT)
    denominator = ring.element(Poly.of(1))
    for k, row in enumerate(rows):
        denominator *= row[k] / row[k].gcd(denominator)
    *tops, bottom = primitive([*(row[-1] * denominator / row[k] for k, row in enumerate(rows)), denominator], _WHAT)
    return dict(zip(names, map(ring.poly, tops))), ring.poly(bottom)
