"""Products and ratios of unidentifiable coordinates that are identifiable.

A monomial θ^e is constant along a gauge v exactly if the sum of e_a v_a / θ_a is zero. That is a linear condition on
the exponents e. For example, the gauge (da, db, ds) = (a, b, -2 s) gives e_a + e_b - 2 e_s = 0, whose short whole
solutions include b / a and a b s. Short solutions are found by the lattice reduction of Lenstra et al. (1982).

Reference: Lenstra, Lenstra and Lovász (1982), Factoring polynomials with rational coefficients, Mathematische Annalen
261, 515-534.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping

import flint

from gbn_sym._core.limits import COMBINED_COORDINATES

from ..budget import spend
from ..proof.certificate import Gauge, Quotient

_MOST_TERMS = 2000  # in all the gauges together. The monomials are only an aid, so they must stay cheap to check.
_LARGEST_POWER = 20  # a monomial with a higher power is of no use to a reader
_EQUATION_WEIGHT = 10**12  # so large that a lattice vector which violates an equation is longer than any solution


def invariant_monomials(gauges: list[Gauge], angles: set[str], substitutions: Mapping[str, str]) -> list[Quotient]:
    """A short basis of the monomials that are constant along every gauge, or nothing if it is not sought.

    Where `substitutions` has a variable such as `exp(t)` for a coordinate, the monomials hold that variable.
    """
    moved = sorted({label for gauge in gauges for label in gauge["vector"]})
    size = sum(len(terms) for gauge in gauges for terms in gauge["vector"].values())
    if not moved or len(moved) > COMBINED_COORDINATES or size > _MOST_TERMS or not angles.isdisjoint(moved):
        return []
    variables = [substitutions.get(label, label) for label in moved]
    equations = _exponent_equations(gauges, moved, variables)
    return [_as_quotient(variables, powers) for powers in _short_solutions(equations, len(moved))]


def _exponent_equations(gauges: list[Gauge], moved: list[str], variables: list[str]) -> list[list[int]]:
    """The equations in e: one for each gauge and each Laurent monomial in its sum. Gauges have whole coefficients."""
    equations: dict[Hashable, list[int]] = {}
    for k, gauge in enumerate(gauges):
        for label, terms in gauge["vector"].items():
            column = moved.index(label)
            for coefficient, *names in terms:
                powers = Counter(names)
                powers[variables[column]] -= 1
                monomial = frozenset((name, power) for name, power in powers.items() if power)
                equations.setdefault((k, monomial), [0] * len(moved))[column] += int(coefficient)
    return list(equations.values())


def _short_solutions(equations: list[list[int]], unknowns: int) -> Iterator[list[int]]:
    """Short whole solutions of E e = 0. They are the rows of the reduced lattice [weight E', I] that start with 0."""
    spend(len(equations) * unknowns)
    echelon, _, rank = flint.fmpz_mat(equations).rref()
    lattice = []
    for a, column in enumerate(zip(*echelon.tolist()[:rank])):
        unit_vector = [1 if a == b else 0 for b in range(unknowns)]
        lattice.append([_EQUATION_WEIGHT * x for x in column] + unit_vector)
    for row in flint.fmpz_mat(lattice).lll().tolist():
        powers = [int(x) for x in row[rank:]]
        if not any(row[:rank]) and max(map(abs, powers)) <= _LARGEST_POWER:
            yield powers


def _as_quotient(variables: list[str], powers: list[int]) -> Quotient:
    """The monomial or its reciprocal: the one of positive degree or, at degree 0, with its last variable on top."""
    last_power = next(power for power in reversed(powers) if power)
    if sum(powers) < 0 or (sum(powers) == 0 and last_power < 0):
        powers = [-power for power in powers]
    top = [name for name, power in zip(variables, powers) for _ in range(power)]
    bottom = [name for name, power in zip(variables, powers) for _ in range(-power)]
    return Quotient(numerator=[["1", *top]], denominator=[["1", *bottom]])
