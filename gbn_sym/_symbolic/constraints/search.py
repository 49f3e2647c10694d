"""The search for constraints, one degree after another, until they leave no more dimensions than the model has.

While a degree has few enough monomials, the search is *exhaustive*. It lists every constraint that is no combination of
multiples of earlier ones, and prefers minors. From then on it is *selective*. It tries minors and some families of
monomials, and keeps a constraint only if its gradient is independent of the earlier gradients. That too shows that the
constraint is not in the ideal of the earlier ones.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from copy import copy
from fractions import Fraction
from functools import cached_property
from itertools import chain, combinations, combinations_with_replacement, tee
from typing import NamedTuple

import flint

from gbn_sym._core import limits
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import Budget
from ..proof.observation import ObservationScheme
from ..rings.echelon import SparseEchelon
from .interpolation import Interpolator, Monomial, Polynomial, determinant, gradient_of, independent, times, value_of
from .minors import CovarianceMinor, Cut, separations, trek_cut, vanishing_minors
from .moment_map import MomentMap

# Larger coefficients, which come from decimals in the model, are scaled down so that a value near zero looks small.
_WHOLE_COEFFICIENT = 1000


class Found(NamedTuple):
    """A constraint as a certificate writes it, and the cut that proves it, if it has one."""

    written: dict[str, Json]
    cut: Cut | None
    kind: str
    degree: int


def find_constraints(scheme: ObservationScheme, degree: int | None, budget: Budget) -> Iterator[Found]:
    """The constraints up to `degree`, simplest first and not yet checked. Raises `Exhausted` past the budget."""
    with budget.share():
        found = ConstraintSearch(MomentMap(scheme)).constraints(degree)
    while True:
        with budget.share():  # which must end before the caller's code runs
            constraint = next(found, None)
        if constraint is None:
            return
        yield constraint


class ConstraintSearch:
    """One search, which must run inside a budget. With `minors_only` it interpolates nothing, and so starts at once."""

    def __init__(self, moments: MomentMap, minors_only: bool = False) -> None:
        self.moments, self._gradients = moments, SparseEchelon[int](lambda m: -m)
        self._is_exhaustive, self._minors_only = True, minors_only
        # A linear constraint gives one moment in terms of others, and that moment is then left out of all monomials.
        self._solved: dict[int, Polynomial] = {}
        self._by_leading_monomial: dict[Monomial, list[Polynomial]] = {}  # the other constraints

    @property
    def missing(self) -> int | None:
        """How many more independent constraints the model has, or None if its dimension is not known."""
        if self.moments.limitation:
            return None
        return len(self.moments.moments) - len(self.moments.minor["rows"]) - len(self._gradients.pivots)

    def constraints(self, highest: int | None) -> Iterator[Found]:
        """The constraints up to the degree `highest`, simplest first."""
        last = max(limits.CONSTRAINT_DEGREE, *(len(each.observed) for each in self.moments.observations))
        for degree in range(1, min(last, highest or last) + 1):
            if self.missing == 0:
                return
            if degree == 1:
                yield from self._zero_moments()
            blocks = self._blocks(self._unsolved(), degree) if self._is_exhaustive and self._interpolator else None
            self._is_exhaustive = blocks is not None
            yield from self._selected(degree) if blocks is None else self._all(blocks, degree)

    def _zero_moments(self) -> Iterator[Found]:
        """The moments that are zero. No monomial of the search holds them."""
        for m, (k, i, j) in enumerate(self.moments.moments):
            if self.moments.values[m]:
                continue
            if j is None:
                self._gradients.add({m: flint.nmod(1, self.moments.prime)})
                yield Found({"terms": [["1", self.moments.written(m)]]}, None, "equality", 1)
            else:
                yield self._accept(CovarianceMinor(k, (i,), (j,)))

    @cached_property
    def _interpolator(self) -> Interpolator | None:
        is_small = len(self.moments.moments) * len(self.moments.labels) <= limits.CONSTRAINT_JACOBIAN
        return Interpolator(self.moments) if is_small and self.moments.is_rational and not self._minors_only else None

    def _unsolved(self) -> list[int]:
        """The moments that a new constraint may hold."""
        assert self._interpolator
        return sorted({*self._interpolator.basis, *self._interpolator.circuits} - self._solved.keys())

    def _blocks(self, numbers: Sequence[int], degree: int, once: Sequence[int] = ()) -> list[list[Monomial]] | None:
        """The monomials in these moments up to this degree, by multidegree, or None if they are too many.

        A monomial may also hold one of the moments `once`.
        """
        assert self._interpolator
        lower = math.comb(len(numbers) + degree - 1, degree - 1)
        if (
            degree > limits.CONSTRAINT_DEGREE
            or math.comb(len(numbers) + degree, degree) + lower * len(once) > limits.CONSTRAINT_MONOMIALS
        ):
            return None
        monomials = [each for size in range(degree + 1) for each in combinations_with_replacement(numbers, size)]
        monomials += [tuple(sorted((*each, m))) for m in once for each in monomials[:lower]]
        blocks = self._interpolator.blocks(monomials, degree)
        return blocks if sum(len(block) ** 2 for block in blocks) <= limits.CONSTRAINT_ENTRIES else None

    def _all(self, blocks: list[list[Monomial]], degree: int) -> Iterator[Found]:
        """Every new constraint of this degree: the independences, the other minors, and then the shortest first."""
        assert self._interpolator
        minors = sorted(self._minors(degree), key=lambda minor: minor.simplicity(self.moments))
        expanded: dict[int, dict[CovarianceMinor, Polynomial]] = {}
        for minor in minors:
            if polynomial := determinant([list(map(self._reduced, row)) for row in minor.entries(self.moments)]):
                expanded.setdefault(self._interpolator.multidegree(min(polynomial)), {})[minor] = polynomial
        new = [
            pair
            for block in blocks
            for pair in self._new_in_block(block, expanded.get(self._interpolator.multidegree(block[0]), {}))
        ]
        for _, polynomial in new:
            self._remember(polynomial)
        kept, others = {minor for minor, _ in new}, [polynomial for minor, polynomial in new if minor is None]
        yield from (self._accept(minor) for minor in minors if minor in kept)
        yield from filter(None, map(self._accept_polynomial, sorted(others, key=len)))

    def _new_in_block(
        self, block: list[Monomial], minors: dict[CovarianceMinor, Polynomial]
    ) -> list[tuple[CovarianceMinor | None, Polynomial]]:
        """A basis of the block's constraints modulo the earlier ones, with as many of these minors as possible."""
        assert self._interpolator
        if not (vanishing := self._interpolator.vanishing(block)):
            return []
        members, earlier = set(block), self._multiples(block)
        candidates = [
            *(pair for pair in minors.items() if members.issuperset(pair[1])),
            *((None, x) for x in vanishing),
        ]
        places = independent([*earlier, *(x for _, x in candidates)], block, self.moments.prime)
        return [candidates[place - len(earlier)] for place in places if place >= len(earlier)]

    def _reduced(self, m: int) -> Polynomial:
        """A moment in terms of the unsolved ones."""
        return self._solved.get(m, {(m,): flint.nmod(1, self.moments.prime)}) if self.moments.values[m] else {}

    def _remember(self, polynomial: Polynomial) -> None:
        leading = max(polynomial, key=lambda monomial: (len(monomial), monomial))
        if len(leading) == 1:
            rest = {monomial: x for monomial, x in polynomial.items() if monomial != leading}
            self._solved[leading[0]] = {monomial: -x / polynomial[leading] for monomial, x in rest.items()}
        else:
            self._by_leading_monomial.setdefault(leading, []).append(polynomial)

    def _multiples(self, block: list[Monomial]) -> list[Polynomial]:
        """The products of an earlier constraint and a monomial that lie in this block."""
        found = []
        for monomial in block:
            for divisor in {each for size in range(2, len(monomial) + 1) for each in combinations(monomial, size)}:
                for polynomial in self._by_leading_monomial.get(divisor, ()):
                    quotient = list(monomial)
                    for m in divisor:
                        quotient.remove(m)
                    found.append(times(polynomial, quotient))
        return found

    def _selected(self, degree: int) -> Iterator[Found]:
        """Constraints of this degree that each remove one more dimension."""
        for minor in self._minors(degree):
            if self._gradients.remainder(minor.gradient(self.moments)):
                yield self._accept(minor)
            if self.missing == 0:
                return
        for block in chain.from_iterable(filter(None, self._families(degree))):
            assert self._interpolator
            for polynomial in self._interpolator.vanishing(block):
                if self._gradients.remainder(gradient_of(polynomial, self.moments.values)):
                    yield from filter(None, [self._accept_polynomial(polynomial)])
            if self.missing == 0:
                return

    def _families(self, degree: int) -> Iterator[list[list[Monomial]] | None]:
        """Families of monomials that are likely to hold a missing constraint."""
        if not self._interpolator:
            return
        basis, circuits, unsolved = self._interpolator.basis, self._interpolator.circuits, self._unsolved()
        # Where the basis identifies the parameters, each other moment is a rational function of it.
        yield self._blocks(basis, degree, once=[m for m in unsolved if m in circuits])
        tried = set()
        for m, circuit in circuits.items():
            if m not in self._gradients.pivots:  # so no constraint gives this moment from earlier ones
                nodes = frozenset().union(*map(self._coordinates, circuit))
                among = [each for each in unsolved if self._coordinates(each) <= nodes]
                if nodes not in tried:
                    blocks = self._blocks(among, degree)
                    tried.update([nodes] if blocks is not None else [])
                    yield blocks or self._blocks(circuit, degree) or self._blocks(circuit[:-1], degree, once=[m])

    def _coordinates(self, m: int) -> set[tuple[int, int]]:
        k, i, j = self.moments.moments[m]
        return {(k, i), (k, i if j is None else j)}

    def _minors(self, size: int) -> Iterator[CovarianceMinor]:
        """The vanishing minors of this size. Where there are too many to try, the graph gives the independences."""
        if size == 1:  # those are the zero moments
            return
        for k, observation in enumerate(self.moments.observations):
            n = len(observation.observed)
            if not self._is_exhaustive:
                yield from (minor for minor in copy(self._separations[k]) if len(minor.rows) == size)
            if size == 2 or math.comb(n, size) * math.comb(n, size - 2) * n <= limits.CONSTRAINT_MINORS:
                minors = vanishing_minors(self.moments, k, size, every=self._is_exhaustive)
                yield from (minor for minor in minors if not self._is_exhaustive or minor.gradient(self.moments))

    @cached_property
    def _separations(self) -> list[Iterator[CovarianceMinor]]:
        """Those of each experiment. A copy of a `tee` replays what was found, so they are sought lazily and once."""
        return [tee(separations(self.moments, k), 1)[0] for k in range(len(self.moments.models))]

    def _accept(self, minor: CovarianceMinor) -> Found:
        k, rows, columns = minor.arranged(self.moments)
        equations = self.moments.equations[k]
        written = {"experiment": k, "rows": equations.written(rows), "columns": equations.written(columns)}
        found = Found(written, trek_cut(equations, rows, columns), minor.kind, len(rows))
        self._gradients.add(minor.gradient(self.moments))
        return found

    def _accept_polynomial(self, polynomial: Polynomial) -> Found | None:
        assert self._interpolator
        if not (lifted := self._interpolator.lifted(polynomial)):
            return None
        largest = max(map(abs, lifted.values()))
        scale = 1 if largest <= _WHOLE_COEFFICIENT else 10 ** (len(str(largest)) - 1)
        terms = [[str(Fraction(x, scale)), *map(self.moments.written, monomial)] for monomial, x in lifted.items()]
        found = Found({"terms": terms}, None, self._kind(lifted), max(map(len, lifted)))
        self._gradients.add(gradient_of(polynomial, self.moments.values))
        return found

    def _kind(self, polynomial: Polynomial) -> str:
        """The name of a constraint that is no minor."""
        if value_of(polynomial, self.moments.untied_values):
            return "equality"
        held = [self._coordinates(m) for monomial in polynomial for m in monomial]
        if any(len(coordinates) == 1 for coordinates in held):
            return "verma"
        # The pentad has twelve terms of degree five in the covariances of five variables.
        return "pentad" if (len(polynomial), len(held), len(set().union(*held))) == (12, 60, 5) else "polynomial"
