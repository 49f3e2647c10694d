"""Equality constraints: polynomials in the observed moments that are zero for all parameter values.

A constraint is written as a minor of a covariance matrix, or term by term. A minor is zero if a *cut* of fewer
coordinates than it has rows meets every trek from its rows to its columns (Sullivant, Talaska and Draisma 2010).
Without a cut, the checker puts in the moments as polynomials in the parameters and multiplies out.

A list is *complete* if it leaves no more dimensions than the model has. Suppose that there are N moments, that the
Jacobian of the moments in the parameters has rank at least d, and that the gradients of the constraints have rank at
least c at a point of the model. The model then has at least d dimensions, and near that point the constraints leave at
most N - c. So at most N - c - d independent constraints are `missing`, and the list is complete if that is zero.

For example, one factor with four indicators has N = 10 and d = 8. Two of its tetrads have c = 2, and are complete.

References:
    Sullivant, S., Talaska, K. and Draisma, J. (2010). Trek separation for Gaussian graphical models. The Annals of
    Statistics 38, 1665-1685.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from .echelon import Echelon, independent
from .identifiability import require_minor
from .independence import cut_size
from .model import Coordinate, Model, without_solutions
from .moments import ObservedMoments, labels_of
from .point import Point
from .poly import ZERO, Poly
from .strict import Json, Number, fields, require, spend, typed, whole
from .system import Solver

KIND, IMPLIED = "constraints", "implied"


class Moment(NamedTuple):
    """A mean, with one coordinate, or a covariance, with two in sorted order. Its meaning is the same in any model."""

    experiment: int
    coordinates: tuple[Coordinate, ...]

    @property
    def name(self) -> str:
        """The variable that stands for it in a polynomial."""
        return json.dumps(self)


class MomentMap:
    """The observed moments of a model's experiments, as functions of its parameters."""

    def __init__(self, models: Sequence[Model], question: Json) -> None:
        self.means = typed(question["means"], bool, "means")
        pairs = zip(models, typed(question["observed"], list, "observed"), strict=True)
        self.models, self.observations = models, [ObservedMoments(*pair, self.means) for pair in pairs]
        # The unit noise that an input is given here would count as a constraint.
        require(not any(model.inputs for model in models), "inputs must be written as nodes with a free covariance")
        require(all(len(each.patterns) == 1 for each in self.observations), "each experiment must have one pattern")
        _require_one_meaning(models)

    def read(self, moment: Json) -> Moment:
        """Read [experiment, coordinate] or [experiment, coordinate, coordinate]. It must be observed."""
        k, *coordinates = typed(moment, list, "a moment")
        observation = self.observations[whole(k, 0, len(self.observations) - 1, "an experiment")]
        places = (place for place in observation.read(coordinates) if place is not None)
        return Moment(k, tuple(sorted(observation.system.coordinates[place] for place in places)))

    def moments(self) -> set[Moment]:
        return {
            Moment(k, tuple(sorted(each.system.coordinates[place] for place in (i, j) if place is not None)))
            for k, each in enumerate(self.observations)
            for j, rows in each.columns()
            for i in rows
        }

    def polynomial(self, moment: Moment) -> Poly:
        observation = self.observations[moment.experiment]
        i, *other = observation.system.places(moment.coordinates)
        return observation.polynomials(other[0] if other else None).get(i, ZERO)

    def vanishes(self, x: Poly) -> bool:
        """Whether a polynomial in the variables of any of the experiments is zero for all parameter values."""
        squares = {name: square for model in self.models for name, square in model.squares.items()}
        x = x.reduced(squares)
        for model in self.models:
            for name, denominator in reversed(model.denominators.items()):
                if name in x.variables:
                    x = x.cleared(name, denominator).reduced(squares)
        return not x


class MomentsAtPoint:
    """The residues of the moments at an interior point, which the evidence gives with its modulus and noise kernels."""

    def __init__(self, moments: MomentMap, evidence: Json) -> None:
        values, modulus, kernels = fields(evidence, "a point's evidence", "point", "modulus", "noise_kernel")
        self._moments, self.point, self.modulus = moments, Point(moments.models, values, modulus), modulus
        for model, kernel in zip(moments.models, typed(kernels, list, "the noise kernels"), strict=True):
            self.point.require_interior(model, kernel)
        self._solvers: dict[int, Solver[Number]] = {}

    def __getitem__(self, moment: Moment) -> Number:
        system = self._moments.observations[moment.experiment].system
        if moment.experiment not in self._solvers:
            self._solvers[moment.experiment] = self.point.solver(system)
        at, (i, *other) = self._solvers[moment.experiment], system.places(moment.coordinates)
        return (at.column(other[0])[1] if other else at.forward(at.offset)).get(i, 0) % self.modulus

    def least_dimension(self, minor: Json) -> int:
        """The size of a minor of the model's Jacobian, which must not be zero here."""
        labels = labels_of(self._moments.models, self._moments.means)
        return len(require_minor(self._moments.observations, labels, self.point, minor))


class PolynomialConstraint:
    """A constraint that is written as `terms`, each a coefficient followed by its moments."""

    def __init__(self, terms: Json, moments: MomentMap) -> None:
        read = [(term[:1], list(map(moments.read, term[1:]))) for term in typed(terms, list, "a constraint's terms")]
        self._named = {moment.name: moment for _, factors in read for moment in factors}
        self._poly = Poly.read([[*c, *(moment.name for moment in factors)] for c, factors in read], self._named)
        require(self._poly, "a constraint has no terms")
        self.moments = set(self._named.values())

    def require_implied(self, moments: MomentMap, cut: Json) -> None:
        require(cut is None, "only a minor has a cut")
        images, total = {name: moments.polynomial(moment) for name, moment in self._named.items()}, ZERO
        for monomial, coefficient in self._poly.terms.items():
            term = Poly.of(coefficient)
            for name in monomial:
                term *= images[name]
            total += term
        _require_zero(total, self.moments, moments)

    def is_nonzero(self, at: MomentsAtPoint) -> bool:
        return bool(self._poly.at({name: at[moment] for name, moment in self._named.items()}, at.modulus))

    def gradient(self, at: MomentsAtPoint) -> dict[Moment, Number]:
        values = {name: at[moment] for name, moment in self._named.items()}
        return {self._named[name]: x.at(values, at.modulus) for name, x in self._poly.partials().items()}

    def is_linear_in(self, moment: Moment) -> bool:
        return all(monomial.count(moment.name) <= 1 for monomial in self._poly.terms)


class MinorConstraint:
    """A constraint that is the determinant of the covariances of `rows` with `columns`, in one experiment."""

    def __init__(self, experiment: Json, rows: Json, columns: Json, moments: MomentMap) -> None:
        rows, columns = typed(rows, list, "a minor's rows"), typed(columns, list, "a minor's columns")
        spend(len(rows) * len(columns))
        self._entries = [[moments.read([experiment, row, column]) for column in columns] for row in rows]
        self._experiment, self._sides = experiment, [{(name, k) for name, k in side} for side in (rows, columns)]
        sizes = {len(rows), len(columns), *map(len, self._sides)}
        require(rows and len(sizes) == 1, "a minor must be square, with no coordinate twice on one side")
        self.moments = {moment for row in self._entries for moment in row}

    def require_implied(self, moments: MomentMap, cut: Json) -> None:
        if cut is None:
            _require_zero(self._expanded(moments), self.moments, moments)
            return
        system = moments.observations[self._experiment].system
        rows, columns = map(system.places, self._sides)
        require(cut_size(system, rows, columns, cut) < len(rows), "a cut is too large to make its minor zero")

    def _expanded(self, moments: MomentMap) -> Poly:
        """The determinant, by Laplace's expansion along one row after another."""

        @cache
        def of_last_rows(columns: tuple[int, ...]) -> Poly:
            total = ZERO if columns else Poly.of(1)
            spend(len(columns))
            for place, column in enumerate(columns):
                if entry := moments.polynomial(self._entries[-len(columns)][column]):
                    total += entry * (-1) ** place * of_last_rows(columns[:place] + columns[place + 1 :])
            return total

        return of_last_rows(tuple(range(len(self._entries))))

    def is_nonzero(self, at: MomentsAtPoint) -> bool:
        return independent([dict(enumerate(at[moment] for moment in row)) for row in self._entries], at.modulus)

    def gradient(self, at: MomentsAtPoint) -> dict[Moment, Number]:
        """The gradient up to a factor that is not zero, at a point where the minor is zero.

        The cofactors of a singular matrix are a multiple of u v', for its null vectors u and v on the two sides. They
        are all zero if there are more null vectors than those.
        """
        matrix = [[at[moment] for moment in row] for row in self._entries]
        left, right = _null_vectors(matrix, at.modulus), _null_vectors(list(zip(*matrix)), at.modulus)
        found: dict[Moment, Number] = {}
        if len(left) == 1:
            for i, u in left[0].items():
                for j, v in right[0].items():
                    found[self._entries[i][j]] = (found.get(self._entries[i][j], 0) + u * v) % at.modulus
        return found

    def is_linear_in(self, moment: Moment) -> bool:
        return sum(row.count(moment) for row in self._entries) <= 1


Constraint = PolynomialConstraint | MinorConstraint


def read_constraint(constraint: Json, moments: MomentMap) -> Constraint:
    if "terms" in typed(constraint, dict, "a constraint"):
        return PolynomialConstraint(fields(constraint, "a constraint", "terms")[0], moments)
    experiment, rows, columns = fields(constraint, "a minor", "experiment", "rows", "columns")
    return MinorConstraint(experiment, rows, columns, moments)


def _require_one_meaning(models: Sequence[Model]) -> None:
    """A name such as sqrt(2) may be a parameter, a function of a parameter or a number, but not two of those."""
    meanings: dict[str, tuple[bool, bool]] = {}
    for model in models:
        labels = set(model.labels)
        calls = {*model.changes.values(), *(f"{f}({angle})" for angle in model.angles for f in ("cos", "sin"))}
        for name in model.variables:
            meaning = name in labels, name in calls
            require(meanings.setdefault(name, meaning) == meaning, f"{name!r} differs between the experiments")


def _require_zero(x: Poly, used: set[Moment], moments: MomentMap) -> None:
    # The variables that stand for an unknown function are numbered within each experiment, and might coincide.
    with_unknown = {moment.experiment for moment in used if _has_unknown_function(moments.models[moment.experiment])}
    require(len(with_unknown) <= 1, "a constraint may not join experiments that have unknown functions")
    require(moments.vanishes(x), "a constraint does not hold identically")


def _has_unknown_function(model: Model) -> bool:
    return any(step["op"] == "opaque" for step in model.steps)


def _null_vectors(matrix: Sequence[Sequence[Number]], modulus: int) -> list[dict[int, Number]]:
    """A basis of the combinations of rows that are zero. Each row is extended by a unit vector that tracks it."""
    size = len(matrix)
    echelon = Echelon[int](modulus, lambda column: column)
    for i, row in enumerate(matrix):
        echelon.add(dict(enumerate(row)) | {size + i: 1})
    return [{k - size: x for k, x in row.items()} for pivot, row in echelon.rows.items() if pivot >= size]


def conclude(models: list[Model], question: dict[str, Json], evidence: Json) -> dict[str, Json]:
    """That the claim's constraints hold; and, if the evidence has a point, at most how many are missing."""
    cuts, at, minor = fields(without_solutions(models, evidence), "the evidence", "cuts", "at", "minor")
    moments = MomentMap(models, question)
    constraints = [read_constraint(each, moments) for each in typed(question["constraints"], list, "the constraints")]
    for constraint, cut in zip(constraints, typed(cuts, list, "the cuts"), strict=True):
        constraint.require_implied(moments, cut)
    claim = {key: question[key] for key in ("kind", "observed", "means", "constraints")} | {"verdict": IMPLIED}
    if at is None:
        require(minor is None, "a minor needs a point")
        return claim | {"missing": None}
    residues = MomentsAtPoint(moments, at)
    most = sum(each.count() for each in moments.observations) - residues.least_dimension(minor)
    gradients = Echelon[Moment](residues.modulus, lambda moment: 0)
    for constraint in constraints:
        if len(gradients.rows) < most:
            gradients.add(constraint.gradient(residues))
    return claim | {"missing": most - len(gradients.rows)}
