"""Reducing a nonlinear system to an equation in one variable, by substitution and by Buchberger's algorithm.

A *pivot* is an equation u x + v = 0 that is linear in some variable x. Substituting x = -v / u into the others removes
x. For example, the pivots p q = K_12 and p r = K_13 turn q r = K_23 into K_23 p² = K_12 K_13. Where no safe pivot
exists, we run Buchberger's (1965) algorithm, but only until it yields a linear equation. A whole Gröbner basis is never
needed, because any consequence of the equations will do for a proof.

Buchberger, B. (1965). Ein Algorithmus zum Auffinden der Basiselemente des Restklassenringes nach einem
nulldimensionalen Polynomideal. PhD thesis, University of Innsbruck.
"""

from __future__ import annotations

import heapq
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import networkx as nx

from ..budget import spend
from ..rings.polynomials import Monomial, without
from .derivation import Derivation, Equation


class PivotKind(IntEnum):
    """The kinds of pivot u x + v = 0, safest first. If u and v can both vanish, substitution adds false solutions."""

    LINEAR = 0  # the whole equation is linear
    CONSTANT = 1  # u is known
    MONOMIAL = 2  # u or v has one term
    GENERAL = 3


class Pivot(NamedTuple):
    """An equation that can be solved for x. `cost` estimates how much the substitution lengthens the others."""

    kind: PivotKind
    cost: float
    x: int
    equation: Equation


class Reduction:
    """One attempt at reducing a system, within `work` products of coefficients.

    It substitutes while there is a pivot no worse than `worst_pivot`, and otherwise tries Buchberger's algorithm first.
    An `rng` perturbs the order of the pivots. `pivot_equations` collects the equations that give the eliminated
    variables once the last one is known.
    """

    def __init__(self, derivation: Derivation, worst_pivot: PivotKind, work: int, rng: random.Random | None) -> None:
        self._derivation, self._worst_pivot, self._work, self._rng = derivation, worst_pivot, work, rng
        self._work_end = derivation.work + work
        self.pivot_equations: list[Equation] = []
        self.hit_work_limit = False

    def univariate(self, equations: Sequence[Equation]) -> Iterator[Equation]:
        """Yield the equations in one variable as the reduction finds them."""
        yielded: set[Equation] = set()
        is_reduced = False
        while equations := pruned(equations):
            single = [equation for equation in equations if len(equation.variables) == 1 and equation not in yielded]
            yielded.update(single)
            yield from sorted(single, key=lambda equation: equation.degree)
            if self._derivation.work > self._work_end:
                self.hit_work_limit = True
                return
            pivot = min(self._pivots(equations), default=None, key=lambda pivot: pivot[:3])
            if pivot and (pivot.kind <= self._worst_pivot or is_reduced):
                equations = self.eliminate(equations, pivot.equation, pivot.x)
                is_reduced = False
            elif not is_reduced:
                equations = self._reduced(equations)
                is_reduced = True
            else:
                return

    def eliminate(self, equations: Iterable[Equation], pivot: Equation, x: int) -> list[Equation]:
        """Substitute for x from the pivot into the other equations. Those that would grow too long are left out."""
        self.pivot_equations.append(pivot)
        found = []
        for equation in equations:
            if x not in equation.variables:
                found.append(equation)
            elif equation is not pivot:
                if len(equation.terms) * len(pivot.terms) ** max(m.count(x) for m in equation.terms) < self._work:
                    found.append(self._derivation.substitute(equation, pivot, x))
                else:
                    self.hit_work_limit = True
        return found

    def _pivots(self, equations: Sequence[Equation]) -> Iterator[Pivot]:
        weight: dict[int, int] = defaultdict(int)
        for equation in equations:
            spend(len(equation.terms) * equation.degree)
            for monomial in equation.terms:
                for x in monomial:
                    weight[x] += monomial.count(x)
        kinds = self._derivation.relations.kinds
        for equation in equations:
            if len(equation.variables) < 2:
                continue
            for x in equation.variables:
                containing = [m for m in equation.terms if x in m]
                if any(m.count(x) > 1 for m in containing) or not any(equation.terms[m].residue for m in containing):
                    continue
                if containing == [(x,)]:
                    kind = PivotKind.LINEAR if equation.degree == 1 else PivotKind.CONSTANT
                else:
                    kind = (
                        PivotKind.MONOMIAL
                        if 1 in (len(containing), len(equation.terms) - len(containing))
                        else PivotKind.GENERAL
                    )
                cost = (len(equation.terms) - 1) * (weight[x] - len(containing)) * equation.degree**2.0
                if x not in kinds or kinds[x][0] in ("cos", "sin"):
                    cost *= 0.5  # so that the variable that is left at the end tends to be a plain parameter
                yield Pivot(kind, cost * (self._rng.lognormvariate(0, 0.7) if self._rng else 1), x, equation)

    def _reduced(self, equations: Sequence[Equation]) -> list[Equation]:
        """Run Buchberger's algorithm until an equation is linear, or half of the remaining work is done.

        An entry of the queue is a pair of equations, which stands for their S-polynomial, or one equation twice, which
        stands for itself.
        """
        end = (self._derivation.work + self._work_end) // 2
        waiting = [(equation.degree, equation.serial, 0, equation, equation) for equation in equations]
        heapq.heapify(waiting)
        basis: dict[Monomial, Equation] = {}
        leads: dict[Equation, Monomial] = {}
        without_leading_term = []
        while waiting and self._derivation.work < end:
            *_, a, b = heapq.heappop(waiting)
            if a is not b and not (basis.get(leads[a]) is a and basis.get(leads[b]) is b):
                continue
            equation = self._remainder(a if a is b else self._derivation.cancel(a, b, leads[a], leads[b]), basis)
            if equation.is_trivial:
                continue
            lead = leads[equation] = max(equation.terms, key=_order)
            if not equation.terms[lead].residue:
                if a is b:
                    without_leading_term.append(equation)
                continue
            for other, member in list(basis.items()):
                extra = without(other, lead)
                if len(extra) + len(lead) == len(other):
                    del basis[other]
                    heapq.heappush(waiting, (member.degree, member.serial, 0, member, member))
                elif len(extra) < len(other):
                    heapq.heappush(waiting, (len(lead) + len(extra), equation.serial, member.serial, equation, member))
            basis[lead] = equation
            if equation.degree == 1:
                break
        else:
            self.hit_work_limit |= bool(waiting)
        return [*basis.values(), *without_leading_term, *(a for *_, a, b in waiting if a is b)]

    def _remainder(self, equation: Equation, basis: dict[Monomial, Equation]) -> Equation:
        """The remainder of the equation on division by the basis, which is keyed by leading monomials."""
        while not equation.is_trivial:
            spend(len(equation.terms) * len(basis))
            for monomial in sorted(equation.terms, key=_order, reverse=True):
                if lead := next((m for m in basis if len(m) <= len(monomial) and not without(m, monomial)), None):
                    equation = self._derivation.cancel(equation, basis[lead], monomial, lead)
                    break
            else:
                break
        return equation


def _order(monomial: Monomial) -> tuple[int, Monomial]:
    """The monomial order: by degree, then reverse lexicographic."""
    return len(monomial), monomial


def pruned(equations: Iterable[Equation]) -> list[Equation]:
    """Remove the equations that cannot help to eliminate.

    Those are the trivial ones, the multiples of another, and any that holds several variables of which one occurs
    nowhere else, since it only determines that variable.
    """
    distinct: dict[frozenset[tuple[Monomial, int]], Equation] = {}
    for equation in sorted(
        (equation for equation in equations if not equation.is_trivial),
        key=lambda equation: (len(equation.terms), equation.serial),
    ):
        spend(len(equation.terms))
        scale = equation.terms[min(m for m, c in equation.terms.items() if c.residue)].residue
        distinct.setdefault(
            frozenset((m, int(c.residue / scale)) for m, c in equation.terms.items() if c.residue), equation
        )
    containing: dict[int, set[Equation]] = defaultdict(set)
    for equation in distinct.values():
        for x in equation.variables:
            containing[x].add(equation)
    kept, waiting = dict.fromkeys(distinct.values()), list(containing)
    while waiting:
        x = waiting.pop()
        if len(containing[x]) == 1:
            (equation,) = containing[x]
            if len(equation.variables) > 1:
                del kept[equation]
                waiting += equation.variables
                for y in equation.variables:
                    containing[y].remove(equation)
    return list(kept)


def components(equations: Sequence[Equation]) -> list[list[Equation]]:
    """Split the equations into systems that share no variable, smallest first."""
    joined, found = nx.utils.UnionFind(), defaultdict(list)
    for equation in equations:
        joined.union(*equation.variables)
    for equation in equations:
        found[joined[min(equation.variables)]].append(equation)
    return sorted(found.values(), key=len)
