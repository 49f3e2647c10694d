"""An exact test that a coefficient is zero. It expands only as many shared subexpressions as it needs.

A coefficient whose residue is zero has a factor that is a sum with the residue zero. We treat that sum as a polynomial
in its subexpressions, and look at the one that was made last. For example, take

    s = u c - a c - b c,    where    u = a + b.

As a polynomial in u, s has the coefficients c and -a c - b c. Their residues are not zero, so s can vanish only because
of what u is. We substitute a + b for u, and every term cancels. The subexpressions a, b and c were never expanded,
however long they are.

If instead every coefficient of a power of u has the residue zero, we leave u alone and prove each of them zero.

The residues only guide these choices. The answer "zero" always rests on exact cancellation, and so holds for any values
of the moments. The other answer means only "not proved". The method is our own.
"""

from __future__ import annotations

from collections import defaultdict

from flint import nmod

from ..budget import spend
from .coefficients import Coefficient, CoefficientTable, Ratio

# A polynomial that maps each monomial to its coefficient and the term's residue. A monomial is one integer whose digits
# are the exponents, so multiplying monomials is adding integers, and the latest subexpression is the top digit.
_PackedPolynomial = dict[int, tuple[Ratio, nmod]]


class ZeroTest:
    """Proves coefficients zero, and remembers the outcome for each sum.

    One proof may take `work_limit` products of terms. `failures` counts the proofs that were abandoned at that limit,
    and `work` the products in all.
    """

    def __init__(self, table: CoefficientTable, work_limit: int) -> None:
        self._table, self.work_limit = table, work_limit
        self._tried: dict[int, tuple[bool, int]] = {}
        self.failures = 0
        self.work = 0

    def is_zero(self, coefficient: Coefficient) -> bool:
        """Whether some factor of the coefficient is proved to be zero."""
        for subexpression, _ in coefficient.powers:
            if not self._table.residues[subexpression] and self._table.subexpressions[subexpression].kind == "sum":
                is_zero, work_limit = self._tried.get(subexpression, (False, 0))
                if not is_zero and work_limit < self.work_limit:
                    is_zero = self._cancels(subexpression)
                    self._tried[subexpression] = is_zero, self.work_limit
                if is_zero:
                    return True
        return False

    def _cancels(self, candidate: int) -> bool:
        """Whether the sum with this number cancels when its subexpressions are expanded, latest first."""
        subexpressions, residues = self._table.subexpressions, self._table.residues
        involved, waiting = {candidate}, [candidate]
        for number in waiting:
            fresh = {x for _, powers in subexpressions[number].parts for x, _ in powers} - involved
            involved |= fresh
            waiting += [x for x in fresh if subexpressions[x].kind == "sum"]
        order = sorted(involved, key=lambda x: (subexpressions[x].kind == "sum", x))
        # No exponent can exceed the number of symbols in the sum, so digits of this many bits never overflow.
        width = self._table.length([Coefficient(1, ((candidate, 1),), residues[candidate])]).bit_length()
        shift = {x: width * k for k, x in enumerate(order)}

        def written_out(subexpression: int) -> _PackedPolynomial:
            parts = subexpressions[subexpression].parts
            return {sum(n << shift[x] for x, n in powers): (c, self._table.residue(c, powers)) for c, powers in parts}

        polynomials, work = [written_out(candidate)], len(involved)
        while polynomials:
            polynomial = polynomials.pop()
            latest = order[(max(polynomial).bit_length() - 1) // width]
            if not max(polynomial) or subexpressions[latest].kind != "sum" or not residues[latest]:
                return False  # terms are left, and nothing that may be expanded
            by_power: dict[int, _PackedPolynomial] = defaultdict(dict)
            for exponents, (c, residue) in polynomial.items():
                n, rest = divmod(exponents, 1 << shift[latest])
                by_power[n][rest] = c, residue / residues[latest] ** n if n else residue
            if not any(sum(residue for _, residue in part.values()) for part in by_power.values()):
                # Each power's coefficient seems to be zero by itself, so `latest` need not be expanded.
                polynomials += by_power.values()
                continue
            # Substitute the terms of `latest` by Horner's rule.
            body, total = written_out(latest), by_power[max(by_power)]
            for n in range(max(by_power) - 1, min(by_power) - 1, -1):
                work += len(total) * len(body)
                if work > self.work_limit:
                    self.failures += 1
                    return False
                self.work += len(total) * len(body)
                total = _with_product(by_power[n], total, body)
            if total:
                polynomials.append(total)
        return True


def _with_product(total: _PackedPolynomial, a: _PackedPolynomial, b: _PackedPolynomial) -> _PackedPolynomial:
    """Return total + a b, which is one step of Horner's rule. `total` is overwritten."""
    spend(len(a) * len(b))
    for m, (x, u) in a.items():
        for n, (y, v) in b.items():
            c, residue = total.get(m + n, (0, 0))
            total[m + n] = c + x * y, residue + u * v
    return {exponents: term for exponents, term in total.items() if term[0]}
