"""Global identifiability: the local verdicts, strengthened by a derivation, by symmetries and by twins."""

from __future__ import annotations

from collections.abc import Callable

from . import identifiability
from .echelon import independent
from .identifiability import NO, YES
from .model import Model, without_solutions
from .moments import ObservedMoments
from .point import Point
from .poly import Poly
from .relabelling import Relabelling
from .replay import Replay
from .strict import Json, fields, require, typed
from .twin import Twin
from .unknowns import Unknowns, variables_of

KIND = "global identifiability"
GLOBAL, SYMMETRIC, AMBIGUOUS = "globally identifiable", "identifiable up to symmetry", "not globally identifiable"
_OWN = "steps", "symmetries", "twins"


def conclude(read: Callable[[], list[Model]], question: dict[str, Json], evidence: Json) -> dict[str, Json]:
    """`read` gives the models afresh, since each kind of evidence writes out their starts in its own way."""
    require(typed(evidence, dict, "the evidence").keys() >= set(_OWN), f"the evidence must have {', '.join(_OWN)}")
    local = identifiability.conclude(read(), question, {key: x for key, x in evidence.items() if key not in _OWN})
    labels, kernels = list(local["parameters"]), evidence["noise_kernel"]
    unknowns = unknowns_of(models := read(), question, labels, evidence["point"], evidence["modulus"])
    symmetries = [Relabelling(each, unknowns) for each in typed(evidence["symmetries"], list, "the symmetries")]
    for symmetry in symmetries:
        symmetry.require_admissible(evidence["point"], kernels)
    twins = [twin_of(read(), question, labels, evidence, each) for each in typed(evidence["twins"], list, "the twins")]
    replay = Replay(unknowns, symmetries, twins, labels)
    for step in typed(evidence["steps"], list, "the steps"):
        replay.follow(step)
    _require_free(replay.freed, evidence["gauges"], unknowns.point)
    one = Poly.of(1)

    def verdict(names: list[str], ratios: list[list[Poly]], otherwise: str) -> str:
        """Of what these variables and these ratios both stand for. `otherwise` is its local verdict."""
        if all(x in replay.known and (otherwise == YES or x not in replay.gauged) for x in names):
            changes = (g.applied(top) * bottom - g.applied(bottom) * top for g in symmetries for top, bottom in ratios)
            is_changed = any(unknowns.point.is_nonzero(x, models[0]) for x in changes)
            if replay.branched.isdisjoint(names):
                return SYMMETRIC if is_changed else GLOBAL
            if not is_changed and all(twin.keeps(*ratio) for twin in twins for ratio in ratios):
                return GLOBAL
        is_moved = any(twin.moves(*ratio) for twin in twins for ratio in ratios)
        return AMBIGUOUS if is_moved and otherwise != NO else otherwise

    parameters = {}
    for label, otherwise in local["parameters"].items():
        names = variables_of(models, label)
        parameters[label] = verdict(names, [[Poly.of(name), one] for name in names], otherwise)
    verdicts = list(parameters.values())
    if question["target"] is not None:
        verdicts = []
        for n, ratio in enumerate(unknowns.targets):
            held = ratio[0].variables | ratio[1].variables
            if held.isdisjoint(unknowns.point.changes):
                verdicts.append(verdict([unknowns.name("target", 0, n)], [ratio], local["verdict"]))
            else:  # t beside exp(t) is no variable of a derivation
                verdicts.append(GLOBAL if all(parameters.get(x) == GLOBAL for x in held) else local["verdict"])
    order = NO, AMBIGUOUS, identifiability.UNKNOWN, YES, SYMMETRIC
    overall = NO if local["verdict"] == NO else next((each for each in order if each in verdicts), GLOBAL)
    maps = [{x: list(image) for x, image in g.variables.items() if not x.startswith("#")} for g in symmetries]
    return local | {"verdict": overall, "parameters": parameters, "local": local["verdict"], "symmetries": maps}


def unknowns_of(models: list[Model], question: Json, labels: list[str], values: Json, modulus: Json) -> Unknowns:
    observations = [ObservedMoments(*pair, question["means"]) for pair in zip(models, question["observed"])]
    # A symmetry or a twin would move the arguments of such a function, and leave its value as it was.
    require(not any(each.opaque for each in observations), "a global claim cannot rest on an unknown function")
    point = Point(models, values, modulus)
    variables = {*labels, *point.plain}
    targets = [] if question["target"] is None else identifiability.targets(models[0], question["target"], variables)
    return Unknowns(observations, point, targets)


def _require_free(freed: list[str], gauges: list[Json], point: Point) -> None:
    """Gauges move these coordinates independently, so no polynomial in the moments ties them."""
    vectors = [gauge["vector"] for gauge in gauges]
    rows = [{k: point.residue(Poly.read(v[a], point.plain)) for k, v in enumerate(vectors) if a in v} for a in freed]
    require(independent(rows, point.modulus), "no gauge moves a coordinate that is set freely")


def twin_of(models: list[Model], question: Json, labels: list[str], evidence: Json, twin: Json) -> Twin:
    values, *parts = fields(without_solutions(models, twin), "a twin", "point", "map", "denominators", "radicands")
    found = Twin(
        parts, unknowns_of(models, question, labels, values, evidence["modulus"]), labels, evidence["noise_kernel"]
    )
    found.require_admissible(values)
    require(any(found.moves(Poly.of(label), Poly.of(1)) for label in twin["map"]), "a twin is the point itself")
    return found
