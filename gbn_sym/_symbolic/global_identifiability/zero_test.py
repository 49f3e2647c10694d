"""Proving that a ghost is zero for any values of the moments, by writing out as few of its atoms as will do."""

from __future__ import annotations

from collections import defaultdict

from flint import nmod

from ..budget import spend
from .knowns import Known, Knowns, Ratio

_Packed = dict[int, tuple[Ratio, nmod]]  # from exponents, as the digits of an integer, to coefficient and residue


class Ghosts:
    """`allowance` bounds the products of terms that one proof may take."""

    def __init__(self, knowns: Knowns, allowance: int) -> None:
        self._knowns, self.allowance = knowns, allowance
        self._tried: dict[int, tuple[bool, int]] = {}
        self.failures = 0  # for want of allowance
        self.work = 0

    def is_zero(self, known: Known) -> bool:
        for atom, _ in known.powers:
            if not self._knowns.residues[atom] and self._knowns.atoms[atom].kind == "sum":
                is_zero, allowance = self._tried.get(atom, (False, 0))
                if not is_zero and allowance < self.allowance:
                    is_zero, _ = self._tried[atom] = self._cancels(atom), self.allowance
                if is_zero:
                    return True
        return False

    def _cancels(self, ghost: int) -> bool:
        """The latest atom is written out, unless each of its coefficients is a ghost in turn."""
        atoms, residues = self._knowns.atoms, self._knowns.residues
        found, waiting = {ghost}, [ghost]
        for number in waiting:
            fresh = {x for _, powers in atoms[number].parts for x, _ in powers} - found
            found |= fresh
            waiting += [x for x in fresh if atoms[x].kind == "sum"]
        order = sorted(found, key=lambda x: (atoms[x].kind == "sum", x))
        width = self._knowns.length([Known(1, ((ghost, 1),), residues[ghost])]).bit_length()  # which bounds the degree
        shift = {x: width * k for k, x in enumerate(order)}

        def written_out(atom: int) -> _Packed:
            parts = atoms[atom].parts
            return {sum(n << shift[x] for x, n in powers): (c, self._knowns.residue(c, powers)) for c, powers in parts}

        polynomials, work = [written_out(ghost)], len(found)
        while polynomials:
            polynomial = polynomials.pop()
            top = order[(max(polynomial).bit_length() - 1) // width]
            if not max(polynomial) or atoms[top].kind != "sum" or not residues[top]:
                return False
            by_power: dict[int, _Packed] = defaultdict(dict)
            for exponents, (c, residue) in polynomial.items():
                n, rest = divmod(exponents, 1 << shift[top])
                by_power[n][rest] = c, residue / residues[top] ** n if n else residue
            if not any(sum(residue for _, residue in part.values()) for part in by_power.values()):
                polynomials += by_power.values()
                continue
            body, total = written_out(top), by_power[max(by_power)]
            for n in range(max(by_power) - 1, min(by_power) - 1, -1):
                if (work := work + len(total) * len(body)) > self.allowance:
                    self.failures += 1
                    return False
                self.work += len(total) * len(body)
                total = _with_product(by_power[n], total, body)
            polynomials += [total] if total else []
        return True


def _with_product(total: _Packed, a: _Packed, b: _Packed) -> _Packed:
    spend(len(a) * len(b))
    for m, (x, u) in a.items():
        for n, (y, v) in b.items():
            c, residue = total.get(m + n, (0, 0))
            total[m + n] = c + x * y, residue + u * v
    return {exponents: term for exponents, term in total.items() if term[0]}
