"""Checking a twin: a map g of the parameters that keeps every observed moment.

For a moving average with the coefficient b and the noise variance s, g(b, s) = (1 / b, b² s) is a twin. The evidence
gives g as `map`, and a `point` at which both θ and g(θ) are interior and differ. As g is continuous, the same holds
near that point, so an open set of values is not identified.
"""

from __future__ import annotations

from fractions import Fraction
from functools import cache

from .model import Model
from .point import Point
from .poly import ZERO, Poly, numbered
from .strict import Json, Number, require, typed
from .system import Solver, System
from .unknowns import Unknowns, expanded


class Twin:
    """A twin's map, which is checked to keep the moments as it is read.

    Its polynomials may hold `#dk`, the reciprocal of denominator k, and `#sk`, the square root of radicand k.
    """

    def __init__(self, evidence: list[Json], unknowns: Unknowns, labels: list[str], kernels: list[Json]) -> None:
        """`evidence` holds the map, the denominators and the radicands. `unknowns` is at the twin's own point."""
        images, denominators, radicands = evidence
        self._unknowns, self._point = unknowns, unknowns.point
        self._models = [observation.model for observation in unknowns.observations]
        plain = self._point.plain.intersection(labels)
        self._denominators = numbered("#d", denominators, plain)
        self._radicands = numbered("#s", radicands, plain)
        require(typed(images, dict, "a twin's map").keys() <= plain, "a twin moves an unknown coordinate")
        variables = {*plain, *self._denominators, *self._radicands}
        self._images = {label: Poly.read(x, variables) for label, x in images.items()}
        self._values = {name: self._point.value(Poly.of(name)) for name in self._point.exact.variables}
        for name, denominator in self._denominators.items():
            require(value := denominator.at(self._values), "a twin's denominator is zero at its point")
            self._values[name] = 1 / Fraction(value)
        require(all(x.at(self._values) > 0 for x in self._radicands.values()), "a twin is not real at its point")
        for model in self._models:
            require(model.solutions.keys() == set(model.stationary), "a twin needs every start written out")
            for name, denominator in model.denominators.items():
                self._denominators |= {name: denominator, f"{name}'": self._applied(denominator)}
                self._images[name] = Poly.of(f"{name}'")
                self._values[name] = self._point.value(Poly.of(name))
                self._values[f"{name}'"] = 1 / Fraction(self._denominators[f"{name}'"].at(self._values))
        for k in range(len(self._models)):
            self._require_same_moments(k)
        self._kernels = kernels

    def _applied(self, x: Poly, more: dict[str, Poly] | None = None) -> Poly:
        """The polynomial x at g(θ). `more` gives the images of further variables."""
        images, total = self._images | (more or {}), ZERO
        for monomial, c in x.terms.items():
            term = Poly.of(c)
            for name in monomial:
                term *= images.get(name, name)
            total += term
        return total.reduced(self._radicands)

    def _require_same_moments(self, k: int) -> None:
        """Require that each step of the recursion to an observed moment holds at g(θ) with the moments of θ.

        Each step determines its moment from earlier ones. So by induction, the observed moments at g(θ) are those at θ.
        """
        unknowns, observation = self._unknowns, self._unknowns.observations[k]
        moved = Solver(observation.system.map(self._applied), Poly.of(1))

        @cache
        def moment(name: str) -> Poly:
            i, j, *_ = *unknowns.auxiliary[name].places, None
            assert i is not None
            return expanded(observation.system if unknowns.is_observed(name) else moved, i, j)

        for j, rows in observation.columns():
            for i in rows:
                step = unknowns.recursion(k, i, None) if j is None else unknowns.recursion(k, j, i)
                residual = self._applied(
                    step, {name: moment(name) for name in step.variables & unknowns.auxiliary.keys()}
                )
                require(self._vanishes(residual), "a twin changes a moment")

    def _vanishes(self, x: Poly) -> bool:
        """Whether x is identically zero, once denominators are cleared and squares of roots are replaced."""
        for name, denominator in reversed(self._denominators.items()):
            x = x.cleared(name, denominator) if name in x.variables else x
        return not x.reduced(self._radicands | {name: y for model in self._models for name, y in model.squares.items()})

    def image(self) -> tuple[dict[str, Poly], dict[str, Number]]:
        """The moved coordinates at the point, as polynomials in the square roots, and the values of the radicands
        there.
        """
        images = {label: self._at_point(x) for label, x in self._images.items() if not label.startswith("#")}
        return images, {name: x.at(self._values) for name, x in self._radicands.items()}

    def require_admissible(self, values: dict[str, Json]) -> None:
        """Require that the point and its image are interior.

        An irrational coordinate of the image cannot be tested exactly, so admissibility must not depend on it.
        """
        images = self.image()[0]
        irrational = {label for label, x in images.items() if x.variables}
        moved = values | {label: str(x.terms.get((), 0)) for label, x in images.items() if label not in irrational}
        at_image = Point(self._models, moved, self._point.modulus)
        for model, kernel in zip(self._models, self._kernels):
            require(
                not irrational or irrational.isdisjoint(_constrained(model)),
                "a twin is irrational where it is constrained",
            )
            self._point.require_interior(model, kernel)
            at_image.require_interior(model, kernel)

    def keeps(self, top: Poly, bottom: Poly) -> bool:
        """Whether top / bottom, a function of the parameters, is proved to be the same at θ and g(θ) for all θ."""
        is_plain = (top.variables | bottom.variables) <= self._point.modular.variables
        return is_plain and self._vanishes(self._applied(top) * bottom - self._applied(bottom) * top)

    def moves(self, top: Poly, bottom: Poly) -> bool:
        """Whether top / bottom is proved to differ between the point and its image. With roots, the squares are
        compared.
        """
        if not (top.variables | bottom.variables) <= self._values.keys():
            return False
        left, right = (self._at_point(self._applied(a)) * b.at(self._values) for a, b in ((top, bottom), (bottom, top)))
        radicands = {name: Poly.of(x.at(self._values)) for name, x in self._radicands.items()}
        residual = left - right if not (left - right).variables else (left * left - right * right).reduced(radicands)
        return bool(residual) and not residual.variables

    def _at_point(self, x: Poly) -> Poly:
        """Put the point's values into x, which leaves a polynomial in the square roots alone."""
        total = ZERO
        for monomial, c in x.terms.items():
            value: Number = Poly({tuple(name for name in monomial if name not in self._radicands): c}).at(self._values)
            total += Poly({tuple(name for name in monomial if name in self._radicands): value})
        return total


def _constrained(model: Model) -> set[str]:
    """The coordinates on which it depends whether a value is admissible."""
    found = {name for row in System(model, model.nodes, ["noise"]).noise for x in row.values() for name in x.variables}
    found |= {label for parameter in model.parameters.values() if parameter.kind != "free" for label in parameter.slots}
    return found | model.labels_in(
        k for k, s in enumerate(model.steps) if k in model.stationary or s["op"] == "reciprocal"
    )
