"""The search for evidence on whether an inner model lies in an outer one, with the cheapest routes first.

1. The inner model may be the outer one with parameters fixed or tied.
2. Otherwise the outer model's constraints of low degree are tried at a point of the inner one. One that is not zero
   refutes nesting. If all are zero, and they can be solved for the moments that the outer model determines, they prove
   it.
3. An inner model with more dimensions is not nested, whether or not a violated constraint is found.
4. The constraints cannot be solved where the inner model lies among the outer model's singular points, as one factor
   does among two. Then the inner model may lie in a submodel where it is not singular, the outer model's formulas may
   give a map, or a model of equal dimension may map into the inner one.

`_checker.nesting` explains why each of these routes is a proof. An *experiment* is one group or condition of a model.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeAlias

import flint

from gbn_sym._checker import Exhausted
from gbn_sym._core.expressions.expr import Constant, substitute
from gbn_sym._core.expressions.param import Param
from gbn_sym._core.model.structure import Structure
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import Budget, Undecided
from ..constraints.search import ConstraintSearch, Found
from ..local_identifiability import identifiability
from ..rings.echelon import SparseEchelon
from .compared_model import ComparedModel, MomentKey, linear_moments, occurrences
from .maps import MapSearch

Route: TypeAlias = dict[str, Json]  # the evidence, with the name of its route

_LOW_DEGREE = 3  # which is enough for the usual factor and path models, and takes a fraction of a second
_SHARE, _LARGE_SHARE = 0.2, 0.5  # of the remaining time: for most attempts, and for the constraints of any degree
_MAP_SECONDS = 3.0  # for a map that is wanted only to be shown, as the verdict is already proved


def is_positive(route: Route) -> bool:
    return route["route"] not in ("violated", "larger")


class NestingSearch:
    """One direction of a comparison. After `run`, `separating` is the violated constraint if one was found."""

    def __init__(self, inner: ComparedModel, outer: ComparedModel, budget: Budget) -> None:
        self._inner, self._outer, self._budget = inner, outer, budget
        self.separating: Found | None = None
        self.obstacle = "no route was found"
        self._has_all_constraints = False

    def run(self, wants_map: bool) -> Route | None:
        """The evidence for or against nesting, or None. With `wants_map`, a map is preferred to other evidence."""
        route = self._first(self._substitution, partial(self._constraints, _LOW_DEGREE))
        if route is None and self._is_larger():
            return self._first(self._remaining_constraints, part=_SHARE / 2) or self._first(self._larger)
        route = route or self._first(self._without_extra_factors, part=_LARGE_SHARE)
        route = route or self._first(self._formulas, self._converse)
        route = route or self._first(self._remaining_constraints, part=_LARGE_SHARE)
        if route is None:
            return self._through_submodel()
        if wants_map and route["route"] == "solved":
            part = min(_SHARE, _MAP_SECONDS / max(self._budget.left, _MAP_SECONDS))
            return self._first(partial(self._formulas, part), part=part) or route
        return route

    def _first(self, *attempts: Callable[[], Route | None], part: float = _SHARE) -> Route | None:
        """The result of the first attempt that has one. Each gets this part of the remaining time."""
        for attempt in attempts:
            try:
                with self._budget.share(part):
                    if route := attempt():
                        return route
            except (Exhausted, Undecided) as error:
                self.obstacle = str(error)
        return None

    def _substitution(self) -> Route | None:
        return MapSearch(self._inner, self._outer).by_substitution()

    def _formulas(self, part: float = _SHARE) -> Route | None:
        return MapSearch(self._inner, self._outer).by_formulas(max(part * self._budget.left, 0))

    def _constraints(self, degree: int | None) -> Route | None:
        inner, outer = self._inner, self._outer
        search, constraints = ConstraintSearch(outer.moments), []
        for found in search.constraints(degree):
            if inner.violates(found.written):
                self.separating = found
                return self._route("violated", constraint=found.written, cut=found.cut)
            constraints.append(found)
        if search.missing:
            self.obstacle = f"the inner model meets the constraints that were found, but {search.missing} are missing"
            return None
        self._has_all_constraints = True
        self.obstacle = "the inner model meets the outer model's constraints, but they could not be solved in it"
        steps = _triangular(constraints, inner, outer)
        return None if steps is None else self._route("solved", steps=steps, minor=outer.moments.minor)

    def _remaining_constraints(self) -> Route | None:
        return None if self._has_all_constraints else self._constraints(None)

    def _route(self, name: str, **fields: Json) -> Route:
        return {"route": name, "inner": self._inner.evidence, "outer": self._outer.evidence, **fields}

    def _is_larger(self) -> bool:
        """Whether the inner model has more dimensions. It is False if there is no time to find them."""
        with suppress(Exhausted, Undecided), self._budget.share(_SHARE):
            return self._inner.dimension > self._outer.dimension
        return False

    def _larger(self) -> Route | None:
        dimensions = self._dimensions(self._inner, self._outer, 1)
        return dimensions and {"route": "larger", "dimensions": dimensions}

    def _converse(self) -> Route | None:
        """Models of equal dimension are the same if the outer one maps into the inner one."""
        if self._inner.dimension != self._outer.dimension:
            return None
        backwards = NestingSearch(self._outer, self._inner, self._budget)
        converse = self._first(backwards._substitution, backwards._formulas)
        dimensions = converse and self._dimensions(self._outer, self._inner, 0)
        return dimensions and {"route": "converse", "converse": converse, "dimensions": dimensions}

    def _dimensions(self, large: ComparedModel, small: ComparedModel, excess: int) -> Route | None:
        """Evidence that the first model has at least so many more dimensions than the second."""
        local = identifiability.prove(small.scheme, None, max(_LARGE_SHARE * self._budget.left, 0))
        if local.certificate is None or local.certificate["claim"]["rank"][1] > large.dimension - excess:
            self.obstacle = "the dimension of a model could not be bounded from above"
            return None
        return {"at": large.evidence, "minor": large.moments.minor, "local": local.certificate["evidence"]}

    def _through_submodel(self) -> Route | None:
        """Set one outer parameter to zero, such that the inner model still meets the constraints, and start again."""
        if not self._has_all_constraints:
            return None
        for key, param in _params(self._outer.scheme.structures).items():
            if param.kind == "free" and not param.shape:  # an edge, an offset or a covariance, but no variance
                with suppress(Exhausted, Undecided), self._budget.share():
                    if route := self._through([key]):
                        return route
        return None

    def _without_extra_factors(self) -> Route | None:
        """Remove the factors that only the outer model has, such as method factors or random intercepts."""
        pairs = zip(self._outer.scheme.structures, self._inner.scheme.structures)
        keys = [param.key for outer, inner in pairs for param in _variances_of_extra_factors(outer, inner)]
        # In a model with no more dimensions, the factors are the inner model's under other names.
        return self._through(keys) if keys and self._inner.dimension < self._outer.dimension else None

    def _through(self, zeros: Sequence[bytes]) -> Route | None:
        """Prove that the inner model lies in the outer one with these parameters set to zero."""
        structures = [
            each.with_expressions(substitute(each.expressions.values(), dict.fromkeys(zeros, Constant(0))))
            for each in self._outer.scheme.structures
        ]
        middle = self._outer.with_structures(structures)
        if middle.dimension < self._inner.dimension:
            return None
        lower = NestingSearch(self._inner, middle, self._budget).run(wants_map=False)
        if lower and is_positive(lower) and (upper := MapSearch(middle, self._outer).by_substitution()):
            return {"route": "through", "model": middle.spec, "lower": lower, "upper": upper}
        return None


def _params(structures: Sequence[Structure]) -> dict[bytes, Param]:
    return {param.key: param for each in structures for param in each.params.values()}


def _variances_of_extra_factors(outer: Structure, inner: Structure) -> list[Param]:
    """The scalar variances and covariances of the hidden common causes of observed nodes that the inner model lacks."""
    causes = Counter(parent for node in outer.nodes.values() if not node.hidden for parent in node.parents)
    extra = {name for name, n in causes.items() if n > 1 and outer.nodes[name].hidden and name not in inner.nodes}
    blocks = [outer.nodes[name].noise for name in sorted(extra)]
    blocks += [block for pair, block in outer.correlations.items() if not extra.isdisjoint(pair)]
    return [block for block in blocks if isinstance(block, Param) and not block.shape]


def _triangular(constraints: Sequence[Found], inner: ComparedModel, outer: ComparedModel) -> list[Json] | None:
    """Steps that solve one constraint after another for a new moment, as many as the outer model lacks dimensions.

    The last step is chosen first. Its moment may occur in no earlier step, so the constraints that do not hold it must
    still have enough independent gradients. The latest moments are tried first, which nearly always succeeds at once.
    """
    gradients = [inner.gradient(each.written) for each in constraints]
    held = [{key for group in occurrences(each.written) for key in group} for each in constraints]
    solvable = [
        linear_moments(each.written) & gradient.keys() & outer.gradient(each.written).keys()
        for each, gradient in zip(constraints, gradients)
    ]
    available, steps = list(range(len(constraints))), list[Json]()
    for still_needed in reversed(range(len(outer.values) - outer.dimension)):
        for key in reversed(outer.values):
            chosen = next((c for c in available if key in solvable[c]), None)
            rest = [c for c in available if key not in held[c]]
            if chosen is not None and _has_rank([gradients[c] for c in rest], still_needed):
                break
        else:
            return None
        written, outer_cut = constraints[chosen].written, constraints[chosen].cut
        moment = [key[0], *map(list, key[1])]
        steps.append({"constraint": written, "moment": moment, "inner_cut": inner.cut(written), "outer_cut": outer_cut})
        available = rest
    return steps[::-1]


def _has_rank(rows: Sequence[dict[MomentKey, flint.nmod]], rank: int) -> bool:
    echelon = SparseEchelon[MomentKey]()
    for row in rows:
        if len(echelon.pivots) >= rank:
            break
        echelon.add(row)
    return len(echelon.pivots) >= rank
