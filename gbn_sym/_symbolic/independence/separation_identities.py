"""The conditional cross-covariance of a separation, evaluated by the K-recursion in SymPy and shown to be zero.

A separation needs no algebra for its proof, so this is computed only when `Proof.identities` asks for it.

K_CC may be singular, and its inverse is much larger than the answer, so it is never inverted. Instead, each coordinate
t of one side is regressed on C. Write the coefficients as w_c / d, with polynomials w_c and d != 0. They are correct
exactly if they satisfy the normal equations

    d K_ti = sum_c w_c K_ci      for each i in C.

For i on the other side, the left side minus the right side of the same equation is d Cov(t, i | C). So independence
says that the equation holds for those i too.

For example, take x -> m -> y with the edges a and b, the innovation variances s and v of x and m, and C = {m}. The
regression of y on m has d = 1 and w_m = b. The recursion gives K_mx = a s and K_yx = a b s, so the equation for i = x
is a b s = b (a s). The normal equation is a² b s + b v = b (a² s + v).

If the conditional cross-covariance has the rank r > 0, then r coordinates of t's own side join C as regressors. The
equations then say that they explain all of the covariance of the remaining coordinates with the other side.

FLINT proposes d and w, because SymPy is slow at solving for them. Often, as above, they are just the causal effects of
C on t and nothing has to be solved. Every entry of K in the result comes from the recursion on SymPy's polynomials, and
SymPy multiplies out every equation before it is returned.
"""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import sympy
from flint import nmod
from sympy.polys.rings import PolyElement

from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import Undecided, spend
from ..proof.certificate import Question
from ..proof.equations import Equations, Vector
from ..proof.identities import Identity, start_identities, unevaluated_product, verify
from ..proof.points import ExactPoint, random_point
from ..proof.scalar_model import ScalarModel
from ..rings.echelon import null_vectors
from ..rings.flint_ring import FlintRing
from ..rings.sympy_ring import SympyRing
from ..rings.variables import Terms

_TERMS_AT_ONCE = 200  # that are turned into a SymPy expression between two looks at the clock


class _Regressions(NamedTuple):
    """How the coordinates of one side are regressed, as seen at a random point. A regressor is in neither group."""

    by_effects: set[int]  # the coordinates whose coefficients are the causal effects of C on them
    regressors: dict[int, list[int]]  # of each coordinate whose coefficients have to be solved for
    rows: list[int]  # the coordinates i for which the equations hold: the other side and C
    residues: list[dict[int, nmod]]  # K in those rows, at the point

    @property
    def cost(self) -> int:
        """The number of coefficients to solve for."""
        return sum(map(len, self.regressors.values()))


def separation_identities(model: ScalarModel, question: Question, rank: int) -> list[sympy.Eq]:
    """The equations which show that the covariance of A and B given C has at most this rank.

    With rank 0 there is first one equation for each real coordinate of A with each of B. The normal equations follow.
    """
    sides = [model.select(side) for side in (question["a"], question["b"], question["given"])]
    nodes = model.ancestors(coordinate for side in sides for coordinate in side)
    variables = model.variables(model.expressions(nodes, means=False))
    search_ring = FlintRing(variables, [model], solves=True)  # first, as it refuses a model with too many variables

    point = random_point([model])
    at_point = model.equations(point.residues, nodes)
    a, b, given = map(at_point.places, sides)
    of_a, of_b = _plan(at_point, point, a, b, given), _plan(at_point, point, b, a, given)
    if of_a.cost <= of_b.cost:
        plan, side = of_a, a
        pairs = [(t, i) for t in a for i in b]
    else:
        plan, side = of_b, b
        pairs = [(t, i) for i in a for t in b]
    if len(side) - len(plan.by_effects) - len(plan.regressors) > rank * model.copies:
        raise Undecided("the rank is greater where the noises are not positive semidefinite")
    pairs += [(t, i) for t in side for i in given]

    coefficients = _coefficients(search_ring, model.equations(search_ring, nodes), plan, given)
    ring = SympyRing(variables, [model], search_ring.solutions)
    equations = model.equations(ring, nodes)
    verify(ring, start_identities(ring, equations))
    writer = _EquationWriter(ring, equations, coefficients)
    return [writer.verified_equation(t, i) for t, i in pairs if t in coefficients]


def _plan(at_point: Equations, point: ExactPoint, side: list[int], other: list[int], given: list[int]) -> _Regressions:
    """Find the regressors of each coordinate of `side` from the null vectors of K at the point.

    The columns of C come first, so that they are the preferred pivots. One that depends on the earlier ones is never a
    regressor, which is how a singular K_CC is handled.
    """
    rows, columns = list(dict.fromkeys(other + given)), list(dict.fromkeys(given + side))
    one = point.residues.scalar(Fraction(1))
    residues: list[dict[int, nmod]] = [{} for _ in rows]
    for j in columns:
        spend(at_point.size + len(rows))
        column = at_point.recursion.times({j: one})
        for i, row in zip(rows, residues):
            if i in column:
                row[j] = column[i]

    effects = _effects(at_point, one, given, side)
    by_effects = set()
    for t in side:
        spend(len(rows) * (1 + len(effects[t])))
        if all(row.get(t, 0) == sum(w * row.get(c, 0) for c, w in effects[t].items()) for row in residues):
            by_effects.add(t)
    remaining = set(side) - by_effects
    regressors = {}
    if remaining:
        for *pivots, t in null_vectors(residues, columns, point.prime):  # the free column is a vector's last key
            if t in remaining:
                regressors[t] = pivots
    return _Regressions(by_effects, regressors, rows, residues)


def _effects(equations: Equations, one: Scalar, causes: list[int], outcomes: list[int]) -> dict[int, Vector]:
    """For each outcome, its nonzero total effect from each cause when all the causes are set."""
    effects: dict[int, Vector] = {t: {} for t in outcomes}
    for c in causes:
        spend(equations.size)
        response = equations.recursion.propagate({c: one}, outcomes, cut=causes)
        for t in outcomes:
            if response.get(t):
                effects[t][c] = response[t]
    return effects


class _Coefficients(NamedTuple):
    """The regression coefficients w_c / d of one coordinate."""

    denominator: Terms
    numerators: dict[int, Terms]


def _coefficients(
    ring: FlintRing, equations: Equations, plan: _Regressions, given: list[int]
) -> dict[int, _Coefficients]:
    """The coefficients of each regression as polynomials. Where they are solved for, (d, -w) is a null vector of K."""
    one, found = ring.scalar(Fraction(1)), {}
    for t, effects in _effects(equations, one, given, sorted(plan.by_effects)).items():
        found[t] = _Coefficients(ring.write(one), {c: ring.write(x) for c, x in effects.items()})
    for t, regressors in plan.regressors.items():
        support = [t, *regressors]
        matrix = [{j: x for j in support if (x := equations.moment(i, j))} for i in plan.rows]
        vector = ring.solve(matrix, plan.residues, support)
        if t not in vector:
            raise Undecided("the random point was not generic")
        found[t] = _Coefficients(ring.write(vector.pop(t)), {c: ring.write(-x) for c, x in vector.items()})
    return found


class _EquationWriter:
    """Evaluates the equations d K_ti = sum_c w_c K_ci in SymPy's ring, and writes them as SymPy equations."""

    def __init__(self, ring: SympyRing, equations: Equations, coefficients: Mapping[int, _Coefficients]) -> None:
        self._ring, self._equations = ring, equations
        self._denominators = {t: ring.read(each.denominator) for t, each in coefficients.items()}
        self._numerators = {
            t: {c: ring.read(terms) for c, terms in each.numerators.items()} for t, each in coefficients.items()
        }
        # Keyed by id. Every polynomial is held by the recursion or by the coefficients above, so no id is reused.
        self._expressions: dict[int, sympy.Expr] = {}

    def verified_equation(self, t: int, i: int) -> sympy.Eq:
        """The equation for t and i, with its products not multiplied out, once SymPy has shown that it holds."""
        spend(1 + len(self._numerators[t]))
        d, K_ti = self._denominators[t], self._covariance(t, i)
        explained = [(w, self._covariance(c, i)) for c, w in self._numerators[t].items()]
        verify(self._ring, [Identity("a conditional covariance", [(-d, K_ti), *explained])])
        right = sympy.Add(*(self._product(w, K_ci) for w, K_ci in explained if K_ci), evaluate=False)
        return sympy.Eq(self._product(d, K_ti), right, evaluate=False)

    def _covariance(self, j: int, k: int) -> PolyElement:
        return self._equations.moment(j, k) or self._ring.zero

    def _product(self, x: PolyElement, y: PolyElement) -> sympy.Expr:
        return unevaluated_product(self._expression(x), self._expression(y))

    def _expression(self, x: PolyElement) -> sympy.Expr:
        """x as a SymPy expression. That is the slowest step for a long polynomial, so it is done in pieces."""
        if id(x) not in self._expressions:
            terms, pieces = list(x.items()), []
            for first in range(0, len(terms), _TERMS_AT_ONCE):
                spend(_TERMS_AT_ONCE)
                pieces.append(self._ring.expression(x.new(dict(terms[first : first + _TERMS_AT_ONCE]))))
            self._expressions[id(x)] = sympy.Add(*pieces)
        return self._expressions[id(x)]
