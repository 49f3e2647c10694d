"""Three ways to write the Schur complement K_AB - K_AC K_CC^-1 K_CB as a formula.

The given nodes can be eliminated one at a time, which lets terms cancel. They can be inverted together as one block
matrix. Or, if they are independent noisy measurements of the target, the identity of Woodbury (1950) gives the
information form. For y_1 = H_1 x + z_1 and y_2 = H_2 x + z_2, where x has covariance P and z_c has R_c, that is

    (P^-1 + H_1' R_1^-1 H_1 + H_2' R_2^-1 H_2)^-1.

References:
    Woodbury, M. A. (1950). Inverting modified matrices. Memorandum Report 42, Statistical Research Group,
        Princeton University.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

from .factoring import as_one_term, length
from .polynomial import Polynomial

BlockFunction = Callable[[str, str], Polynomial]
Grid = dict[tuple[str, str], Polynomial]
_MAX_ONE_AT_A_TIME = 3  # up to this many given nodes, a block inverse is not considered


class SchurComplement(NamedTuple):
    """The blocks of a conditional covariance, by the names of their row and column nodes."""

    blocks: Grid
    inverted: list[str]  # the nodes whose joint covariance must be nonsingular

    @property
    def length(self) -> float:
        return sum(map(length, self.blocks.values()))


def schur_complement(
    K: BlockFunction, rows: Sequence[str], columns: Sequence[str], given: Sequence[str]
) -> SchurComplement:
    """Return K_AB - K_AC K_CC^-1 K_CB, where A is `rows`, B is `columns` and C is `given`.

    Each node that is eliminated can make the formula four times as long. So the block inverse is used instead as soon
    as one block is more than twice as long as all of that.
    """
    by_inverse = _by_block_inverse(K, rows, columns, given) if len(given) > _MAX_ONE_AT_A_TIME else None
    partial = SchurComplement({(i, j): K(i, j) for i in (*rows, *given) for j in (*columns, *given)}, [])
    for c in given:
        partial = _eliminate(partial, c)
        if by_inverse and max(map(length, partial.blocks.values())) > 2 * by_inverse.length:
            return by_inverse
    return SchurComplement({(i, j): partial.blocks[i, j] for i in rows for j in columns}, partial.inverted)


def _eliminate(before: SchurComplement, c: str) -> SchurComplement:
    """Condition on the node c. No inverse is written where K_ic is visibly a multiple of K_cc."""
    K, pivot, inverted = before.blocks, before.blocks[c, c], before.inverted
    rest = {(i, j): x for (i, j), x in K.items() if c not in (i, j)}
    if not pivot:
        return SchurComplement(rest, inverted)
    for i in dict.fromkeys(i for i, _ in rest if K[i, c]):
        gain = K[i, c].right_quotient(pivot)
        if gain is None:
            inverted = list(dict.fromkeys([*inverted, c]))
        for j in [j for row, j in rest if row == i and K[c, j]]:
            if gain is None:
                rest[i, j] -= as_one_term(K[i, c]) @ pivot.inverse() @ as_one_term(K[c, j])
            else:
                rest[i, j] -= gain @ K[c, j]
    return SchurComplement(rest, inverted)


def _by_block_inverse(
    K: BlockFunction, rows: Sequence[str], columns: Sequence[str], given: Sequence[str]
) -> SchurComplement:
    """Write the Schur complement with the inverse of the given nodes' joint covariance."""

    def block(down: Sequence[str], across: Sequence[str]) -> Polynomial:
        return Polynomial.block([[K(i, j) for j in across] for i in down])

    inverse = block(given, given).inverse()
    left = {i: block([i], given).bracketed() for i in rows}
    right = {j: block(given, [j]).bracketed() for j in columns}
    return SchurComplement({(i, j): K(i, j) - left[i] @ inverse @ right[j] for i in rows for j in columns}, list(given))


class InformationForm(NamedTuple):
    """Measurements y_c = H_c x + z_c of a node x of covariance `prior`, with independent z_c of covariance R_c."""

    prior: Polynomial
    weights: dict[str, Polynomial]  # H_c' R_c^-1
    precision: Polynomial  # the sum of H_c' R_c^-1 H_c

    @property
    def determinant_ratio(self) -> Polynomial:
        """I + P J, for the prior P and the precision J. Its determinant is the prior's divided by the posterior's."""
        return Polynomial.of([], self.prior.shape[0]) + as_one_term(self.prior) @ as_one_term(self.precision)

    def posterior(self, has_invertible_prior: bool) -> Polynomial:
        """Return (P^-1 + J)^-1, or (I + P J)^-1 P if the prior may be singular at some sizes."""
        if has_invertible_prior:
            return (self.prior.inverse() + self.precision).inverse()
        return self.determinant_ratio.inverse() @ as_one_term(self.prior)


def information_form(K: BlockFunction, x: str, given: Sequence[str]) -> InformationForm | None:
    """Recognise two or more given nodes as independent measurements of x, or return None.

    The caller must know that each of them has noise of its own.
    """
    prior = K(x, x)
    if len(given) < 2 or not prior:
        return None
    gains = {c: gain for c in given if (gain := K(c, x).right_quotient(prior)) is not None}
    if len(gains) < len(given) or any(K(c, d) - gains[c] @ K(x, d) for c, d in combinations(given, 2)):
        return None
    weights = {c: as_one_term(gains[c]).H @ (K(c, c) - gains[c] @ K(x, c)).inverse() for c in given}
    return InformationForm(
        prior, weights, sum((weights[c] @ as_one_term(gains[c]) for c in given), Polynomial([], prior.shape))
    )
