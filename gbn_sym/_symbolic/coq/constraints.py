"""The theorems that a model implies some constraints, and that one model is nested in another or is not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations, permutations

from gbn_sym._checker.constraints import MomentMap
from gbn_sym._checker.model import read_models
from gbn_sym._checker.nesting import NESTING
from gbn_sym._checker.poly import numbered
from gbn_sym._checker.strict import Json
from gbn_sym._core.errors import LimitError, ModelError
from gbn_sym._core.limits import COQ_TERMS

from .independence import cut_text
from .network_text import map_formulas, texts_of
from .point_text import Values, admissible_values, point_text, values_at
from .syntax import assignment, boolean, fraction, lines, listed, option, string
from .theorem_text import VerdictText

# The module of the library that defines these theorems.
_DEFINITIONS = "Constraints"
_UNCHECKED_ROUTES = {
    "larger": "counts the dimensions of the two models",
    "solved": "solves the outer model's constraints and counts its dimensions",
    "converse": "shows the opposite inclusion and counts dimensions",
    "through": "passes through a third model",
}
_EXPANDED = "A minor that no cut makes zero is written out term by term."
_MAY_BE_INADMISSIBLE = "The image of a map need not be admissible: a variance there may be negative."


class _ModelText:
    """Writes one model, as a list with a network for each experiment. The list is called `name`."""

    def __init__(self, spec: Json, role: str = "") -> None:
        self.spec, self.nets = spec, texts_of(read_models(spec), f"_{role}" if role else "")
        self.name = f"{role}_networks" if role else "networks"
        self.definition = f"Definition {self.name} : list network := {listed(net.name for net in self.nets)}."

    def observation(self, claim: Json) -> str:
        seen = (_coordinates(net.model.select(pattern)) for net, (pattern,) in zip(self.nets, claim["observed"]))
        fields = f"seen := {listed(seen)}; means_count := {boolean(claim['means'])}"
        return f"Definition observed : observation := {{| {fields} |}}."

    def cut(self, constraint: Json, cut: Json) -> str:
        if cut is None:
            return option(None)
        system = self.nets[constraint["experiment"]].system
        sides = constraint["rows"], constraint["columns"], cut["left"], cut["right"]
        return option(cut_text(system, *(sorted(set(map(system.read, side))) for side in sides)))


def constraints_verdict(spec: Json, claim: Json, evidence: Json) -> VerdictText:
    """The theorem that the listed constraints hold. It leaves out whether the list is complete."""
    model, pairs = _ModelText(spec), list(zip(claim["constraints"], evidence["cuts"]))
    if not pairs:
        raise ModelError("no constraint is listed, and Coq does not check that a list is complete")
    question = [
        model.definition,
        model.observation(claim),
        f"Definition constraints : list constraint :={lines(_constraint(*pair) for pair in pairs)}.",
    ]
    values = evidence["at"]["point"] if evidence["at"] else admissible_values(*model.nets)
    names = [model.name, "observed", "constraints"]
    arguments = [*names, point_text(model.nets, values), listed(model.cut(*pair) for pair in pairs)]
    notes = [_EXPANDED] if any(_is_expanded(*pair) for pair in pairs) else []
    if claim["missing"] is not None:
        notes.append("The theorem says that each constraint holds. It does not say how many more there are.")
    statement = f"implies {' '.join(names)}"
    return VerdictText(model.nets, question, statement, "Vanishing.by_vanishing", arguments, notes, _DEFINITIONS)


def comparison_verdict(spec: Json, claim: Json, evidence: Json) -> VerdictText:
    """The theorem for a claim of nesting or equivalence, if it rests on a violated constraint or on maps."""
    directions = [evidence] if claim["kind"] == NESTING else [evidence["forward"], evidence["backward"]]
    for own in directions:
        if own and own["route"] in _UNCHECKED_ROUTES:
            raise ModelError(
                "Coq checks nesting only by a map between the parameters, and refutes it only by a violated "
                f"constraint; this proof {_UNCHECKED_ROUTES[own['route']]}"
            )
    roles = ("inner", "outer") if claim["kind"] == NESTING else ("first", "second")
    first, second = _ModelText(spec["first"], roles[0]), _ModelText(spec["second"], roles[1])
    steps = [(*pair, own) for pair, own in zip([(first, second), (second, first)], directions) if own]
    verdict = _by_violation(*steps[0]) if claim["narrower"] else _by_maps(steps, claim)
    question = [first.definition, second.definition, first.observation(claim), *verdict.definitions]
    return verdict._replace(nets=first.nets + second.nets, definitions=question, definitions_in=_DEFINITIONS)


def _by_violation(inner: _ModelText, outer: _ModelText, evidence: Json) -> VerdictText:
    pair = evidence["constraint"], evidence["cut"]
    question = [f"Definition separating : constraint := {_constraint(*pair)}."]
    names = [inner.name, outer.name, "observed", "separating"]
    points = [point_text(inner.nets, evidence["inner"]["point"]), point_text(outer.nets, evidence["outer"]["point"])]
    arguments, notes = [*names, *points, outer.cut(*pair)], [_EXPANDED] if _is_expanded(*pair) else []
    return VerdictText([], question, f"not_nested {' '.join(names)}", "Vanishing.by_violation", arguments, notes)


def _by_maps(steps: Sequence[tuple[_ModelText, _ModelText, Json]], claim: Json) -> VerdictText:
    """The theorem of nesting from one map, or of equivalence from one in each direction."""
    maps = ["parameter_map"] if len(steps) == 1 else ["forward", "backward"]
    _require_short_moments(steps[0][0], claim)
    question = [f"Definition {name} : assignment := {_parameter_map(*step)}." for name, step in zip(maps, steps)]
    names = [steps[0][0].name, steps[0][1].name, "observed", *maps]
    points = [point_text(inner.nets, _with_real_roots(inner, evidence)) for inner, _, evidence in steps]
    theorem, lemma = ("nested_by", "Maps.by_map") if len(steps) == 1 else ("equivalent_by", "Maps.by_two_maps")
    return VerdictText([], question, f"{theorem} {' '.join(names)}", lemma, names + points, [_MAY_BE_INADMISSIBLE])


def _require_short_moments(model: _ModelText, claim: Json) -> None:
    """Coq expands every moment to check a map, which the checker can avoid when the equations agree."""
    for observation in MomentMap(read_models(model.spec), claim).observations:
        for j, _ in observation.columns():
            if any(len(x.terms) > COQ_TERMS for x in observation.polynomials(j).values()):
                raise LimitError(f"Coq expands each moment to check a map, and one has more than {COQ_TERMS:,} terms")


def _with_real_roots(inner: _ModelText, evidence: Json) -> Values:
    """The certificate's inner point, or else that point without its signs, if the map's roots are real there."""
    point = evidence["inner"]["point"]
    if not evidence["radicands"]:
        return point
    variables = set[str]().union(*(net.model.variables for net in inner.nets))
    denominators = numbered("#d", evidence["denominators"], variables)
    radicands = numbered("#s", evidence["radicands"], {*variables, *denominators})
    for values in (point, {label: abs(Fraction(x)) for label, x in point.items()}):
        known = values_at(inner.nets, values)
        if known and all(x.at(known, 0) for x in denominators.values()):
            known |= {name: 1 / Fraction(x.at(known, 0)) for name, x in denominators.items()}
            if all(x.at(known, 0) > 0 for x in radicands.values()):
                return values
    raise ModelError("the map takes a square root that is imaginary at the proof's point, and Coq's numbers are real")


def _parameter_map(inner: _ModelText, outer: _ModelText, evidence: Json) -> str:
    """The map as an assignment. Where the evidence gives the value of exp(t) or the like, Coq needs that of t."""
    formulas = map_formulas(inner.nets, evidence)
    images = {}
    for model in (net.model for net in outer.nets):
        for label in model.labels:
            function = model.functions.get(label)
            images[label] = _argument(inner, function, label, evidence["map"]) if function else formulas[label]
    return assignment(images.items())


def _argument(inner: _ModelText, function: str, label: str, images: Json) -> str:
    """The value of an outer parameter that stands under a function, if the inner model makes the same call."""
    calls = ("cos", "sin") if function == "phase" else (function,)
    for model in (net.model for net in inner.nets):
        arguments = {t: f"Var {string(t)}" for t, own in model.functions.items() if own == function}
        arguments |= {str(x): f"Num {fraction(x)}" for x in model.fixed.get(function, ())}
        for t, formula in arguments.items():
            if all(images[f"{f}({label})"] == [["1", f"{f}({t})"]] for f in calls):
                return formula
    raise ModelError(f"the map gives {calls[0]}({label}) a value that is no {calls[0]} of an inner parameter")


def _is_expanded(constraint: Json, cut: Json) -> bool:
    return "rows" in constraint and cut is None


def _constraint(constraint: Json, cut: Json) -> str:
    if cut is not None:
        return (
            f"Minor {constraint['experiment']} {_coordinates(constraint['rows'])} {_coordinates(constraint['columns'])}"
        )
    terms = _determinant(**constraint) if _is_expanded(constraint, cut) else constraint["terms"]
    return "Terms " + lines((f"({fraction(c)}%Q, {listed(map(_moment, moments))})" for c, *moments in terms), 4)


def _determinant(experiment: int, rows: Json, columns: Json) -> list[Json]:
    """A minor's terms by Leibniz's formula, as a certificate would write them."""
    if math.factorial(len(rows)) > COQ_TERMS:
        raise LimitError(f"a minor of {len(rows)} rows has no cut, and more than {COQ_TERMS:,} terms for Coq to expand")
    return [
        [(-1) ** sum(i > j for i, j in combinations(order, 2))]
        + [[experiment, row, columns[j]] for row, j in zip(rows, order)]
        for order in permutations(range(len(rows)))
    ]


def _moment(moment: Json) -> str:
    experiment, *coordinates = moment
    return f"{'Cov' if len(coordinates) == 2 else 'Expected'} {experiment} {' '.join(map(_coordinate, coordinates))}"


def _coordinates(coordinates: Json) -> str:
    return listed(map(_coordinate, coordinates))


def _coordinate(coordinate: Json) -> str:
    return f"({string(coordinate[0])}, {coordinate[1]})"
