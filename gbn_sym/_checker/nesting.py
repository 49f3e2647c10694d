"""Whether every equality constraint of an *outer* model holds in an *inner* one, and whether two models have the same.

The values at which all the constraints of a model are zero form its *variety*. It holds the model's moments, and also
those that negative variances, complex parameters and limits would give. "Algebraically nested" means that the inner
variety lies in the outer one. A variety of this kind is *irreducible*: a polynomial that is zero on an open part of it
is zero on all of it, and any smaller variety inside it has fewer dimensions. Every model comes with an interior point,
so that its admissible values alone already determine its variety.

The evidence names one of six routes. Two refute nesting:

- "violated": a constraint of the outer model is not zero at a point of the inner one.
- "larger": the inner model has more dimensions than the outer one.

Four prove it:

- "map": a map from the inner parameters to the outer ones keeps every moment.
- "solved": constraints that hold in both models can be solved, one after another, for all but d of the moments, and the
  outer model has at least d dimensions. Each must be linear in its moment, with a coefficient that is nonzero in both
  models. Their solutions are then a function of the d free moments, and so form an irreducible variety of d dimensions.
  That variety holds both models, and the outer one is too large to be a smaller part of it.
- "converse": the outer model lies in the inner one, and has no fewer dimensions, so the two are the same.
- "through": the inner model lies in a third one, and that in the outer one.

For example, a -> b -> c lies in a <- b -> c by the route "solved". Both have Cov(a, c) Var(b) = Cov(a, b) Cov(b, c),
which gives Cov(a, c) from the other five moments, and the second model has five dimensions.
"""

from __future__ import annotations

from typing import NamedTuple

from . import identifiability
from .constraints import MomentMap, MomentsAtPoint, read_constraint
from .model import read_models, without_solutions
from .poly import ZERO, Poly, numbered
from .strict import InvalidCertificate, Json, Number, fields, require, typed
from .system import Solver, System

NESTING, EQUIVALENCE = KINDS = "nesting", "equivalence"
NESTED, NOT_NESTED = "algebraically nested", "not nested"
EQUIVALENT, NOT_EQUIVALENT = "algebraically equivalent", "not equivalent"


class _Finding(NamedTuple):
    is_nested: bool
    separating: Json = None  # a constraint of the outer model that the inner one violates


def conclude(spec: Json, question: dict[str, Json], evidence: Json) -> dict[str, Json]:
    """`spec` has the `first` and the `second` model. In a claim of nesting, the first is the inner one.

    A negative claim has the `separating` constraint, if the evidence has one, and says which model is `narrower`: the
    one that has this constraint, or else the fewer dimensions.
    """
    first, second = fields(spec, "the models", "first", "second")
    claim = {key: question[key] for key in ("kind", "observed", "means")}
    if question["kind"] == NESTING:
        findings = {"second": _decide(first, second, question, evidence)}
        positive, negative = NESTED, NOT_NESTED
    else:
        forward, backward = fields(evidence, "the evidence", "forward", "backward")
        routes = {"second": (first, second, forward), "first": (second, first, backward)}
        findings = {outer: _decide(a, b, question, x) for outer, (a, b, x) in routes.items() if x is not None}
        is_equivalent = [finding.is_nested for finding in findings.values()] == [True, True]
        is_refuted = [finding.is_nested for finding in findings.values()] == [False]
        require(is_equivalent or is_refuted, "the evidence must prove both directions, or refute just one")
        positive, negative = EQUIVALENT, NOT_EQUIVALENT
    for outer, finding in findings.items():
        if not finding.is_nested:
            return claim | {"verdict": negative, "narrower": outer, "separating": finding.separating}
    return claim | {"verdict": positive, "narrower": None, "separating": None}


def _decide(inner_spec: Json, outer_spec: Json, question: Json, evidence: Json) -> _Finding:
    """What one piece of evidence proves about the first of these models lying in the second."""
    route = typed(evidence, dict, "the evidence").get("route")
    if route == "through":
        _, middle, lower, upper = fields(evidence, "the evidence", "route", "model", "lower", "upper")
        steps = _decide(inner_spec, middle, question, lower), _decide(middle, outer_spec, question, upper)
        require(all(step.is_nested for step in steps), "a step through a third model does not prove nesting")
        return _Finding(True)
    if route == "converse":
        _, converse, dimensions = fields(evidence, "the evidence", "route", "converse", "dimensions")
        require(_decide(outer_spec, inner_spec, question, converse).is_nested, "the converse is not proved")
        require(_excess(outer_spec, inner_spec, question, dimensions) >= 0, "the outer model may be the smaller")
        return _Finding(True)
    if route == "larger":
        _, dimensions = fields(evidence, "the evidence", "route", "dimensions")
        require(_excess(inner_spec, outer_spec, question, dimensions) > 0, "the inner model is not shown to be larger")
        return _Finding(False)

    require(route in ("violated", "solved", "map"), "the evidence names no known route")
    inner, outer = _Side(inner_spec, question, evidence["inner"]), _Side(outer_spec, question, evidence["outer"])
    _require_same_moments(inner.moments, outer.moments)
    own = {key: x for key, x in evidence.items() if key not in ("route", "inner", "outer")}
    if route == "violated":
        written, cut = fields(own, "the route's own evidence", "constraint", "cut")
        constraint = read_constraint(written, outer.moments)
        constraint.require_implied(outer.moments, cut)
        require(constraint.is_nonzero(inner.at), "the constraint is zero at the inner model's point")
        return _Finding(False, written)
    if route == "solved":
        _require_solved(inner, outer, *fields(own, "the route's own evidence", "steps", "minor"))
    else:
        _ParameterMap(inner, outer, own).require_same_moments()
    return _Finding(True)


class _Side:
    """One of the two models, with an interior point and any closed forms of its stationary starts."""

    def __init__(self, spec: Json, question: Json, evidence: Json) -> None:
        models = read_models(spec)
        point = without_solutions(models, evidence)
        self.moments = MomentMap(models, question)
        self.at = MomentsAtPoint(self.moments, point)


def _require_same_moments(a: MomentMap, b: MomentMap) -> None:
    is_alike = [model.complex for model in a.models] == [model.complex for model in b.models]
    require(is_alike and a.moments() == b.moments(), "the two models do not observe the same coordinates")


def _excess(large_spec: Json, small_spec: Json, question: Json, evidence: Json) -> int:
    """At least how many more dimensions the first model has than the second.

    A minor bounds the first from below, and evidence of local identifiability bounds the second from above.
    """
    at, minor, local = fields(evidence, "the dimensions", "at", "minor", "local")
    large = _Side(large_spec, question, at)
    _require_same_moments(large.moments, MomentMap(read_models(small_spec), question))
    asked: dict[str, Json] = {"kind": "identifiability", "target": None, "combinations": []}
    asked |= {key: question[key] for key in ("observed", "means")}
    return large.at.least_dimension(minor) - identifiability.conclude(read_models(small_spec), asked, local)["rank"][1]


def _require_solved(inner: _Side, outer: _Side, steps: Json, minor: Json) -> None:
    """Each step solves a constraint for a `moment` that no earlier constraint holds."""
    used, steps = set[object](), typed(steps, list, "the steps")
    for step in steps:
        written, solved, *cuts = fields(step, "a step", "constraint", "moment", "inner_cut", "outer_cut")
        constraint, moment = read_constraint(written, outer.moments), outer.moments.read(solved)
        require(moment not in used and constraint.is_linear_in(moment), "a constraint cannot be solved for its moment")
        for side, cut in zip((inner, outer), cuts):
            constraint.require_implied(side.moments, cut)
            require(constraint.gradient(side.at).get(moment), "a moment's coefficient is zero at a point")
        used |= constraint.moments
    free = len(outer.moments.moments()) - len(steps)
    require(outer.at.least_dimension(minor) >= free, "the constraints leave more dimensions than the outer model has")


class _ParameterMap:
    """The outer model's variables as functions of the inner one's.

    The polynomials of the `map` may hold `#dk`, the reciprocal of denominator k, and `#sk`, a square root of radicand
    k. A denominator must not be zero at the inner point. A root may be imaginary, since a variety has complex points.
    """

    def __init__(self, inner: _Side, outer: _Side, evidence: Json) -> None:
        images, denominators, radicands = fields(evidence, "a map's evidence", "map", "denominators", "radicands")
        self._inner, self._outer = inner, outer
        source, target = inner.at.point, outer.at.point
        require(target.constants.isdisjoint(source.plain - source.constants), "two coordinates share a name")
        self._denominators = numbered("#d", denominators, source.plain)
        self._squares = numbered("#s", radicands, {*source.plain, *self._denominators})
        variables = {*source.plain, *self._denominators, *self._squares}
        require(
            typed(images, dict, "the map").keys() == target.plain - target.constants, "the map must give each value"
        )
        self._images = {name: Poly.read(x, variables) for name, x in images.items()}
        self._images |= {name: Poly.of(name) for name in target.constants}
        for model in outer.moments.models:
            require(model.solutions.keys() == set(model.stationary), "a map needs every outer start written out")
            self._squares |= {name: x for name, x in model.squares.items() if name in target.constants}
            for name, denominator in model.denominators.items():
                self._denominators[f"{name}'"] = self._applied(denominator)
                self._images[name] = Poly.of(f"{name}'")
        self._require_nonzero_denominators()
        for angle in target.angles:
            cos, sin = self._images[f"cos({angle})"], self._images[f"sin({angle})"]
            require(self._vanishes(cos * cos + sin * sin - 1), "the map takes a phase off the unit circle")

    def _require_nonzero_denominators(self) -> None:
        point = self._inner.at.point
        values: dict[str, Number] = {name: point.residue(Poly.of(name)) for name in point.plain}
        for name, denominator in self._denominators.items():
            require(denominator.variables <= values.keys(), "a denominator holds a root or an unknown function")
            require(value := denominator.at(values, point.modulus), "a denominator of the map is zero at the point")
            values[name] = pow(int(value), -1, point.modulus)

    def _applied(self, x: Poly) -> Poly:
        """A polynomial of the outer model at the image of the map."""
        if not x.variables <= self._images.keys():
            raise InvalidCertificate("a map cannot give the value of an unknown function")
        total = ZERO
        for monomial, coefficient in x.terms.items():
            term = Poly.of(coefficient)
            for name in monomial:
                term *= self._images[name]
            total += term
        return total.reduced(self._squares)

    def _vanishes(self, x: Poly) -> bool:
        x = x.reduced(self._squares)
        for name, denominator in reversed(self._denominators.items()):
            x = x.cleared(name, denominator) if name in x.variables else x
        return self._inner.moments.vanishes(x.reduced(self._squares))

    def require_same_moments(self) -> None:
        for inner, outer in zip(self._inner.moments.observations, self._outer.moments.observations):
            image = Solver(outer.system.map(self._applied), Poly.of(1))
            if self._has_same_equations(inner.system, outer.system, image):
                continue
            for j, rows in outer.columns():
                ours = image.forward(image.offset) if j is None else image.column(j)[1]
                theirs = inner.polynomials(None if j is None else inner.system.index[outer.system.coordinates[j]])
                for i in rows:
                    gap = ours.get(i, ZERO) - theirs.get(inner.system.index[outer.system.coordinates[i]], ZERO)
                    require(self._vanishes(gap), "the map changes a moment")

    def _has_same_equations(self, inner: System, outer: System, image: Solver[Poly]) -> bool:
        """Whether each inner coordinate has the same equation at the image, so that no moment needs to be expanded."""
        if not inner.index.keys() <= outer.index.keys():
            return False
        place = outer.places(inner.coordinates)
        kept = set(place)
        gaps = []
        for j, k in enumerate(place):
            noise = {i: x for i, x in image.noise[k].items() if i in kept}
            for own, other in ((inner.A[j], image.A[k]), (inner.noise[j], noise)):
                moved = {place[i]: x for i, x in own.items()}
                gaps += [moved.get(i, ZERO) - other.get(i, ZERO) for i in moved.keys() | other.keys()]
            gaps.append(inner.offset.get(j, ZERO) - image.offset.get(k, ZERO))
        return all(map(self._vanishes, gaps))
