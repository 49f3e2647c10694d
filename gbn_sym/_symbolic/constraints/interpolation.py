"""Polynomials that vanish on the model, found as null vectors of a matrix of monomials at random points.

If rescaling the moments by t^w maps the model to itself, every constraint is a sum of constraints whose monomials all
have the same weight under w. The weights under all such rescalings are a monomial's *multidegree*. So the matrix splits
into one small block for each multidegree.

Reference: Cummings and Hollering (2023), Computing implicitizations of multi-graded polynomial maps, arXiv:2311.07678.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import TypeVar

import flint

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import spend
from .moment_map import MomentMap

Monomial = tuple[int, ...]  # the numbers of its moments, in increasing order
Polynomial = dict[Monomial, Scalar]
K = TypeVar("K")


class Interpolator:
    """The grading and the algebraic dependences of the moments that are not zero.

    Attributes:
        basis: the earliest moments that are algebraically independent, and on which some other moment depends.
        circuits: for each moment outside the basis, itself and the members of the basis on which it depends.
    """

    def __init__(self, moments: MomentMap) -> None:
        self._moments, self._prime = moments, moments.prime
        nonzero = [m for m, x in enumerate(moments.values) if x]
        jacobian = moments.logarithmic_jacobian(nonzero)
        relations = _null_vectors(jacobian.transpose(), nonzero)
        self.circuits = {max(relation): sorted(relation) for relation in relations}
        self.basis = sorted({m for relation in relations for m in relation} - self.circuits.keys())
        self._weights = dict(zip(nonzero, self._random_rescaling(jacobian, nonzero)))

    def _random_rescaling(self, space: flint.nmod_mat, numbers: list[int]) -> list[int]:
        """Random weights w, modulo the prime, of a rescaling that maps the model to itself.

        Those are the vectors that lie in the column space of the logarithmic Jacobian at every point. A random one
        tells all multidegrees apart.
        """
        prime, rank = self._prime, -1
        while rank != (rank := space.rank()):
            other = self._moments.logarithmic_jacobian(numbers)
            spend(2 * len(numbers) * other.ncols())
            both = flint.nmod_mat([a + b for a, b in zip(space.tolist(), other.tolist())], prime)
            kernel, nullity = both.nullspace()
            width = space.ncols()
            space *= flint.nmod_mat(width, nullity, [kernel[i, j] for i in range(width) for j in range(nullity)], prime)
        rng, width = random.Random(0), space.ncols()
        return list(map(int, (space * flint.nmod_mat(width, 1, rng.sample(range(prime), width), prime)).entries()))

    def multidegree(self, monomial: Monomial) -> int:
        return sum(map(self._weights.__getitem__, monomial)) % self._prime

    def blocks(self, monomials: Iterable[Monomial], degree: int) -> list[list[Monomial]]:
        """The monomials by multidegree, without the blocks that cannot hold a new constraint of this degree."""
        found: dict[int, list[Monomial]] = {}
        for monomial in monomials:
            found.setdefault(self.multidegree(monomial), []).append(monomial)
        spend(sum(map(len, found.values())))
        # A model is irreducible, so a constraint that is a multiple of a moment follows from its other factor.
        return [
            sorted(block, key=len)
            for block in found.values()
            if max(map(len, block)) == degree and not set(block[0]).intersection(*block)
        ]

    def vanishing(self, block: Sequence[Monomial]) -> list[Polynomial]:
        """A basis of the combinations of these monomials that vanish, modulo the prime, with the shortest first."""
        spend(len(block) ** 2)
        rows = _evaluated(block, self._moments.samples(len(block)))
        return sorted(_null_vectors(flint.nmod_mat(rows, self._prime), block), key=len)

    def lifted(self, polynomial: Polynomial) -> dict[Monomial, int] | None:
        """The multiple with coprime whole coefficients, or None if the coefficients are not rational.

        It is interpolated again at exact points, so the coefficients may have any size.
        """
        support = sorted(polynomial, key=lambda monomial: (-len(monomial), monomial))
        spend(4 * len(support) ** 2)
        matrix = flint.fmpq_mat(_evaluated(support, self._moments.samples(len(support), exact=True)))
        kernel, nullity = matrix.numer_denom()[0].nullspace()
        if nullity != 1:
            return None
        whole = [int(kernel[i, 0]) for i in range(len(support))]
        divisor = math.gcd(*whole) * (1 if whole[0] > 0 else -1)
        lifted = {monomial: x // divisor for monomial, x in zip(support, whole)}
        # Exact points round an irrational constant, whereas residues respect it.
        return None if value_of(lifted, self._moments.values) else lifted


def _evaluated(monomials: Sequence[Monomial], samples: Sequence[Sequence[Scalar]]) -> list[list[Scalar]]:
    return [[math.prod(map(sample.__getitem__, monomial)) for monomial in monomials] for sample in samples]


def _null_vectors(matrix: flint.nmod_mat, names: Sequence[K]) -> list[dict[K, flint.nmod]]:
    """The null vectors that each express one column by earlier ones. `names` are those of the columns."""
    reduced, rank = matrix.rref()
    pivots, found = list[K](), []
    for j, name in enumerate(names):
        if len(pivots) < rank and reduced[len(pivots), j]:
            pivots.append(name)
        else:
            spend(len(pivots))
            vector = {pivot: -x for i, pivot in enumerate(pivots) if (x := reduced[i, j])}
            found.append(vector | {name: flint.nmod(1, matrix.modulus())})
    return found


def independent(polynomials: Sequence[Polynomial], block: Sequence[Monomial], prime: int) -> list[int]:
    """The places of the polynomials that are no linear combination of earlier ones. Their monomials are in `block`."""
    spend(len(block) * len(polynomials) // 8)
    matrix, row = flint.nmod_mat(len(block), len(polynomials), prime), {each: i for i, each in enumerate(block)}
    for j, polynomial in enumerate(polynomials):
        for monomial, x in polynomial.items():
            matrix[row[monomial], j] = x
    (reduced, rank), places = matrix.rref(), list[int]()
    for j in range(len(polynomials)):
        if len(places) < rank and reduced[len(places), j]:
            places.append(j)
    return places


def value_of(polynomial: Polynomial, values: Sequence[flint.nmod]) -> flint.nmod:
    return sum(x * math.prod(values[m] for m in monomial) for monomial, x in polynomial.items())


def gradient_of(polynomial: Polynomial, values: Sequence[flint.nmod]) -> dict[int, flint.nmod]:
    """The gradient at these values, of which those that the polynomial holds must not be zero."""
    gradient: dict[int, flint.nmod] = {}
    for monomial, x in polynomial.items():
        term = x * math.prod(values[m] for m in monomial)
        for m in monomial:
            gradient[m] = gradient.get(m, 0) + term
    return {m: x / values[m] for m, x in gradient.items()}


def determinant(entries: Sequence[Sequence[Polynomial]]) -> Polynomial:
    """A determinant, multiplied out by Laplace's expansion along one row after another."""

    @cache
    def of_last_rows(columns: tuple[int, ...]) -> Polynomial:
        total: Polynomial = {} if columns else {(): 1}
        for place, column in enumerate(columns):
            rest = of_last_rows(columns[:place] + columns[place + 1 :])
            for factor, x in entries[-len(columns)][column].items():
                spend(len(rest))
                for monomial, y in times(rest, factor).items():
                    total[monomial] = total.get(monomial, 0) + (-1) ** place * x * y
        return {monomial: x for monomial, x in total.items() if x}

    return of_last_rows(tuple(range(len(entries))))


def times(polynomial: Mapping[Monomial, Scalar], factor: Sequence[int]) -> Polynomial:
    return {tuple(sorted((*monomial, *factor))): x for monomial, x in polynomial.items()}
