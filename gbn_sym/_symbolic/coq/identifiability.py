"""The theorem for a local verdict of identifiability."""

from __future__ import annotations

from fractions import Fraction

from gbn_sym._checker.evaluation import exact_value
from gbn_sym._checker.identifiability import NO, YES
from gbn_sym._checker.model import Model, without_solutions
from gbn_sym._checker.moments import ObservedMoments
from gbn_sym._checker.point import Point
from gbn_sym._checker.poly import Poly
from gbn_sym._checker.strict import Json
from gbn_sym._core.errors import ModelError

from .network_text import NetworkText
from .point_text import formulas_at, point_text
from .syntax import assignment, listed, option, string
from .theorem_text import DesignText, VerdictText

_MAX_GAUGE_CHARACTERS = 50_000  # characters, beyond which a count is far sooner checked


def local_verdict(models: list[Model], claim: Json, evidence: Json) -> VerdictText:
    """The theorem for a local claim, proved by a minor, by gauges, or by counting moments."""
    evidence = without_solutions(models, evidence)
    design = DesignText(models, claim)
    point = Point(models, evidence["point"], evidence["modulus"])
    at, verdict = point_text(design.nets, evidence["point"]), claim.get("local", claim["verdict"])
    gauges, question = sorted(evidence["gauges"], key=lambda gauge: len(str(gauge))), [design.experiments()]
    if verdict == YES:
        picked = design.picked(evidence["minor"]["rows"])
        if design.target is None:
            statement, arguments = (
                "locally_identifiable experiments parameters",
                ["experiments", "parameters", at, picked],
            )
            return VerdictText(
                design.nets, [*question, design.parameters()], statement, "Jacobian.by_jacobian", arguments
            )
        question += [design.parameters(), design.targets()]
        arguments = ["experiments", "parameters", "targets", at, picked, _gauges(design, point, gauges)]
        statement = "targets_locally_identifiable experiments parameters targets"
        return VerdictText(design.nets, question, statement, "Gauges.by_gauges", arguments)
    notes = (
        [] if verdict == NO else ["The claim leaves its target open. The theorem is about the parameters as a whole."]
    )
    is_unwieldy = bool(gauges) and design.target is None and len(str(gauges[0])) > _MAX_GAUGE_CHARACTERS
    if not gauges or (is_unwieldy and _has_fewer_moments(design, evidence)):
        return _by_counting(design, evidence, at)._replace(notes=notes)
    if design.target is not None and verdict == NO:
        variables = set[str]().union(*(x.variables for ratio in design.ratios() for x in ratio))
        if bare := sorted(label for label in variables if models[0].functions.get(label) == "exp"):
            raise ModelError(f"the export cannot evaluate a function of both {bare[0]} and exp({bare[0]})")
        question.append(design.targets())
    else:
        question.append(design.targets(design.labels))
        gauges = gauges[:1]
    arguments = ["experiments", "targets", at, _gauges(design, point, gauges)]
    return VerdictText(
        design.nets, question, "not_identifiable experiments targets", "Gauges.by_gauge", arguments, notes
    )


def verdict_at_point(models: list[Model], claim: Json, evidence: Json) -> VerdictText:
    """The theorem that the Jacobian has full rank at the claim's own point."""
    if claim["verdict"] != YES:
        raise ModelError(
            "the Jacobian is singular at the point, which decides nothing, so there is no theorem to export"
        )
    design, changes = DesignText(models, claim), {a: model.functions[a] for model in models for a in model.changes}
    values = claim["at"] | {label: exact_value(f, Fraction(claim["at"][label])) for label, f in changes.items()}
    point = f"Definition point : assignment := {assignment(formulas_at(design.nets, values).items())}."
    at = point_text(design.nets, values, formulas="point")
    return VerdictText(
        design.nets,
        [design.experiments(), design.parameters(), point],
        "locally_identifiable_at experiments parameters (values point)",
        "Jacobian.by_jacobian_at",
        ["experiments", "parameters", at, design.picked(evidence["minor"]["rows"])],
    )


def _by_counting(design: DesignText, evidence: Json, at: str) -> VerdictText:
    """The theorem that the coordinates outside the cover, or else all, outnumber the moments that hold them."""
    if design.claim["rank"][1] == len(design.labels):
        raise ModelError("the verdict is unknown, so there is no theorem to export")
    if evidence["cover"] is None and not _has_fewer_moments(design, evidence):
        raise ModelError("the verdict rests on a count of complex moments, which the export cannot follow")
    question = [design.experiments(), design.parameters(_counted(design, evidence))]
    arguments = ["experiments", "parameters", at]
    return VerdictText(
        design.nets, question, "nowhere_identifiable experiments parameters", "Counting.by_count", arguments
    )


def _observations(design: DesignText) -> list[ObservedMoments]:
    return [ObservedMoments(*pair, design.claim["means"]) for pair in zip(design.models, design.claim["observed"])]


def _counted(design: DesignText, evidence: Json) -> list[str]:
    """The coordinates that are neither in the cover nor inside an unknown function."""
    fixed = set(evidence["cover"] or ()).union(*(observation.opaque for observation in _observations(design)))
    return [label for label in design.labels if label not in fixed]


def _has_fewer_moments(design: DesignText, evidence: Json) -> bool:
    moments = (each.count() if each.model.complex else each.distinct() for each in _observations(design))
    return len(_counted(design, evidence)) > sum(moments)


def _gauges(design: DesignText, point: Point, gauges: list[Json]) -> str:
    written = []
    for gauge in gauges:
        field = [(label, _rate(design, label, Poly.read(x, point.plain))) for label, x in gauge["vector"].items()]
        reasons = gauge["local"] or [None]
        # The library tests a change of basis at every node, and the evidence covers the observed ones' ancestors.
        is_local = None not in reasons and all(map(_is_all_seen, design.nets, design.claim["observed"]))
        changes = (
            listed(_change_of_basis(net, point, each) for net, each in zip(design.nets, reasons)) if is_local else None
        )
        written.append(f"Gauges.Build_gauge {assignment(field)} {option(changes)}")
    return listed(written, "\n    ")


def _rate(design: DesignText, label: str, x: Poly) -> str:
    """The rate of t along a gauge, from the rate x of the variable, such as exp(t), that takes its place."""
    function, t = next((m.functions[label] for m in design.models if label in m.changes), None), f"Var {string(label)}"
    factors = {"exp": f"Call Inv (Call Exp ({t}))", "log": t, "sqrt": f"Num 2 * Call Sqrt ({t})"}
    return f"({design.formula(x)}) * ({factors[function]})" if function else design.formula(x)


def _is_all_seen(net: NetworkText, patterns: Json) -> bool:
    """Whether every node is observed or is an ancestor of an observed node."""
    seen = (name for pattern in patterns for name, _ in net.model.select(pattern))
    return len(net.model.ancestors(seen)) == len(net.model.nodes)


def _change_of_basis(net: NetworkText, point: Point, reason: Json) -> str:
    """A gauge's `local` evidence (X, Yt and z) as a Coq term."""
    system = net.system

    def sparse(rows: dict[int, dict[int, Poly]]) -> str:
        cells = {i: listed(f"({j}, ({net.formula(x)})%expr)" for j, x in row.items()) for i, row in rows.items()}
        return listed(f"({i}, {row})" for i, row in cells.items())

    X, Y = ({system.read(row): point.read_vector(x, system) for row, x in reason[key]} for key in ("X", "Yt"))
    z = {i: {0: x} for i, x in point.read_vector(reason["z"], system).items()}
    return f"Rebasing.Build_change {sparse(X)} {sparse(Y)} {sparse(z)}"
