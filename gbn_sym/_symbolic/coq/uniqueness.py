"""The theorem for a global verdict."""

from __future__ import annotations

from collections.abc import Callable

from gbn_sym._checker.model import Model
from gbn_sym._checker.poly import Poly
from gbn_sym._checker.strict import Json
from gbn_sym._checker.symmetry import Symmetry
from gbn_sym._checker.twin import Twin
from gbn_sym._checker.uniqueness import AMBIGUOUS, GLOBAL, SYMMETRIC, twin_of, unknowns_of
from gbn_sym._checker.unknowns import Unknowns
from gbn_sym._core.errors import ModelError

from .identifiability import local_verdict
from .network_text import map_formulas
from .point_text import point_text
from .specialising import remove_choices
from .syntax import assignment, lines, listed, number, string
from .theorem_text import DesignText, VerdictText
from .translation import DerivationTranslator

_HALF_TURN = "Num 2 * Call Angle (Num 1)"


def global_verdict(read: Callable[[], list[Model]], claim: Json, evidence: Json) -> VerdictText:
    """The theorem for a global claim. If the global question is open, it is that of the local claim.

    `read` gives the models afresh, as each kind of evidence writes out their stationary starts in its own way.
    """
    if claim["verdict"] not in (GLOBAL, SYMMETRIC, AMBIGUOUS) or not (claim["parameters"] or claim["target"]):
        return local_verdict(read(), claim, evidence)
    design = DesignText(read(), claim)
    unknowns = unknowns_of(design.models, claim, design.labels, evidence["point"], evidence["modulus"])
    twins = [twin_of(read(), claim, design.labels, evidence, each) for each in evidence["twins"]]
    if claim["verdict"] == AMBIGUOUS:
        return _by_twins(design, unknowns, twins, evidence)
    symmetries = [Symmetry(each, unknowns) for each in evidence["symmetries"]]
    translator = DerivationTranslator(design, unknowns, symmetries, twins)
    for step in evidence["steps"]:
        translator.follow(step)
    targets, names, notes = _targets(design, unknowns)
    derivation, answers = translator.derivation, list(map(translator.number, names))
    for answer in answers:
        remove_choices(derivation, answer)
    deductions = derivation.deductions_for(answers)
    used = sorted({k for deduction in deductions.values() for word in deduction.words for k in word})
    used = used if claim["verdict"] == GLOBAL else list(range(len(symmetries)))
    positive = [name for name in translator.positive if translator.number(name) in deductions]
    if moved := sorted(name for name in positive for k in used if name in symmetries[k].variables):
        raise ModelError(f"a symmetry moves {moved[0]}, which its sign determines, and the export cannot follow that")
    condition, steps = derivation.written(answers, used)
    maps = [_symmetry_map(design, symmetries[k]) for k in used]
    question = [design.experiments(), targets, f"Definition condition : polynomial := {condition}."]
    arguments = [
        "experiments",
        "targets",
        listed(maps),
        "condition",
        point_text(design.nets, evidence["point"]),
        steps,
    ]
    if claim["verdict"] == GLOBAL:
        statement = "globally_identifiable experiments targets condition"
        return VerdictText(design.nets, question, statement, "Uniqueness.by_derivation", arguments, notes)
    question.insert(2, f"Definition symmetries : list assignment :={lines(maps)}.")
    statement, arguments[2] = "identifiable_up_to experiments targets symmetries condition", "symmetries"
    return VerdictText(design.nets, question, statement, "Uniqueness.by_derivation_up_to", arguments, notes)


def _targets(design: DesignText, unknowns: Unknowns) -> tuple[str, list[str], list[str]]:
    """Coq's definition of the targets, their variables in Coq's order, and any note on them."""
    target, net = design.target, design.nets[0]
    if target is None:
        return design.targets(design.labels), design.variables(design.labels), []
    variables = set[str]().union(*(x.variables for ratio in unknowns.targets for x in ratio))
    if not variables.isdisjoint(unknowns.point.changes):
        labels = [label for label in design.labels if label in variables]
        note = "The theorem is about the parameters that the claim's function holds."
        return design.targets(labels), design.variables(labels), [note]
    order = [0]
    if "cause" in target:
        causes, outcomes = (net.system.places(net.model.select(target[side])) for side in ("cause", "outcome"))
        pairs = [(i, j) for i in causes for j in outcomes if not (target["direct"] and j in causes)]
        order = sorted(range(len(pairs)), key=pairs.__getitem__)
    return design.targets(), [unknowns.name("target", 0, n) for n in order], []


def _symmetry_map(design: DesignText, symmetry: Symmetry) -> str:
    """A symmetry as a Coq assignment, which gives the new value of each parameter that it moves."""
    owner = {name: label for label in design.every_label for name in design.variables([label])}
    images = []
    for label in design.every_label:
        if not symmetry.variables.keys().isdisjoint(names := design.variables([label])):
            (sign, other), *sine = map(symmetry.image, names)
            image = f"Var {string(owner[other])}"
            if sign * (sine[0][0] if sine else 1) < 0:
                image = f"{number(-1)} * {image}"
            images.append((label, f"{_HALF_TURN} + {image}" if sine and sign < 0 else image))
    return assignment(images)


def _by_twins(design: DesignText, unknowns: Unknowns, twins: list[Twin], evidence: Json) -> VerdictText:
    """The theorem that the targets are not globally identifiable, from the first twin that changes one."""
    labels = design.labels if design.target is None else None
    ratios = unknowns.targets or [[Poly.of(name), Poly.of(1)] for name in design.variables(design.labels)]
    twin, own = next(pair for pair in zip(twins, evidence["twins"]) if any(pair[0].moves(*ratio) for ratio in ratios))
    # Admissibility does not depend on a coordinate whose image is irrational, so that one keeps its value here.
    image = own["point"] | {label: x.terms.get((), 0) for label, x in twin.image()[0].items() if not x.variables}
    images = assignment(map_formulas(design.nets, own).items())
    arguments = ["experiments", "targets", point_text(design.nets, own["point"], image), images]
    question = [design.experiments(), design.targets(labels)]
    statement = "not_globally_identifiable experiments targets"
    return VerdictText(design.nets, question, statement, "Twins.by_twins", arguments)
