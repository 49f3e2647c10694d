"""K_AC K_CC^-1 K_CB as a short formula: one node at a time, by Woodbury's identity, or with a block inverse."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

from .nesting import compact, length
from .polynomial import Polynomial

Blocks = Callable[[str, str], Polynomial]
Grid = dict[tuple[str, str], Polynomial]
_FEW = 3  # nodes that are always taken one at a time


class Remainder(NamedTuple):
    blocks: Grid
    inverted: list[str]  # the nodes whose joint covariance must be nonsingular

    @property
    def length(self) -> float:
        return sum(map(length, self.blocks.values()))


def remainder(K: Blocks, rows: Sequence[str], columns: Sequence[str], given: Sequence[str]) -> Remainder:
    """K_AB - K_AC K_CC^-1 K_CB. One node at a time, its length can grow fourfold with each."""
    whole = _at_once(K, rows, columns, given) if len(given) > _FEW else None
    found = Remainder({(i, j): K(i, j) for i in (*rows, *given) for j in (*columns, *given)}, [])
    for c in given:
        found = _without(found, c)
        if whole and max(map(length, found.blocks.values())) > 2 * whole.length:
            return whole
    return Remainder({(i, j): found.blocks[i, j] for i in rows for j in columns}, found.inverted)


def _without(before: Remainder, c: str) -> Remainder:
    K, pivot, inverted = before.blocks, before.blocks[c, c], before.inverted
    rest = {(i, j): x for (i, j), x in K.items() if c not in (i, j)}
    if not pivot:
        return Remainder(rest, inverted)
    for i in dict.fromkeys(i for i, _ in rest if K[i, c]):
        gain = K[i, c].over(pivot)
        if gain is None:
            inverted = list(dict.fromkeys([*inverted, c]))
        for j in [j for row, j in rest if row == i and K[c, j]]:
            rest[i, j] -= compact(K[i, c]) @ pivot.inverse() @ compact(K[c, j]) if gain is None else gain @ K[c, j]
    return Remainder(rest, inverted)


def _at_once(K: Blocks, rows: Sequence[str], columns: Sequence[str], given: Sequence[str]) -> Remainder:
    def block(down: Sequence[str], across: Sequence[str]) -> Polynomial:
        return Polynomial.block([[K(i, j) for j in across] for i in down])

    inverse = block(given, given).inverse()
    left, right = {i: block([i], given).bracketed() for i in rows}, {j: block(given, [j]).bracketed() for j in columns}
    return Remainder({(i, j): K(i, j) - left[i] @ inverse @ right[j] for i in rows for j in columns}, list(given))


class Sensors(NamedTuple):
    """Nodes y_c = H_c x + z_c with independent z_c of covariance R_c, for x of covariance `prior`."""

    prior: Polynomial
    weights: dict[str, Polynomial]  # H_c' R_c^-1
    precision: Polynomial  # the sum of H_c' R_c^-1 H_c

    @property
    def growth(self) -> Polynomial:
        """I + P J, whose determinant is that of the prior over that of the posterior (Sylvester)."""
        return Polynomial.of([], self.prior.shape[0]) + compact(self.prior) @ compact(self.precision)

    def posterior(self, is_regular: bool) -> Polynomial:
        """Woodbury's form; with no inverse of the prior unless that `is_regular` in every dimension."""
        if is_regular:
            return (self.prior.inverse() + self.precision).inverse()
        return self.growth.inverse() @ compact(self.prior)


def sensors_of(K: Blocks, x: str, given: Sequence[str]) -> Sensors | None:
    """None unless there are several, and they have that form. Each must have noise of its own."""
    prior = K(x, x)
    if len(given) < 2 or not prior:
        return None
    gains = {c: gain for c in given if (gain := K(c, x).over(prior)) is not None}
    if len(gains) < len(given) or any(K(c, d) - gains[c] @ K(x, d) for c, d in combinations(given, 2)):
        return None
    weights = {c: compact(gains[c]).H @ (K(c, c) - gains[c] @ K(x, c)).inverse() for c in given}
    return Sensors(prior, weights, sum((weights[c] @ compact(gains[c]) for c in given), Polynomial([], prior.shape)))
