"""The parts of a theorem in Coq's terms: a question of identifiability, and the statement with its proof."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from gbn_sym._checker.identifiability import targets as target_ratios
from gbn_sym._checker.model import Model
from gbn_sym._checker.moments import labels_of
from gbn_sym._checker.poly import Poly
from gbn_sym._checker.strict import Json
from gbn_sym._checker.unknowns import variables_of

from .network_text import NetworkText, owner_of, texts_of
from .syntax import boolean, lines, listed, string


class DesignText:
    """Writes a question of identifiability. A *design* is the Coq library's name for a list of experiments."""

    def __init__(self, models: Sequence[Model], claim: Json) -> None:
        self.models, self.nets, self.claim = list(models), texts_of(models), claim
        self.labels = labels_of(models, claim["means"])
        self.every_label = list(dict.fromkeys(label for model in models for label in model.labels))
        self.target = claim.get("target")

    def formula(self, x: Poly) -> str:
        return owner_of(self.nets, x.variables).formula(x)

    def variables(self, labels: Sequence[str]) -> list[str]:
        return [name for label in labels for name in variables_of(self.models, label)]

    def ratios(self) -> list[list[Poly]]:
        """The numerator and denominator of each entry of the target, in the checker's order."""
        known = {*self.labels}.union(*(model.variables for model in self.models))
        return target_ratios(self.models[0], self.target, known)

    def experiments(self) -> str:
        rows = []
        for net, patterns in zip(self.nets, self.claim["observed"]):
            seen = listed(net.items(net.model.select(pattern)) for pattern in patterns)
            rows.append(
                f"{{| model_of := {net.name}; patterns := {seen}; with_means := {boolean(self.claim['means'])} |}}"
            )
        return f"Definition experiments : design :={lines(rows)}."

    def parameters(self, labels: Sequence[str] | None = None) -> str:
        return (
            f"Definition parameters : list string := {listed(map(string, self.labels if labels is None else labels))}."
        )

    def targets(self, labels: Sequence[str] | None = None) -> str:
        """Coq's definition of the targets: the claim's own, or else the variables that stand for `labels`."""
        net = self.nets[0]
        if labels is not None:
            body = listed(self.formula(Poly.of(name)) for name in self.variables(labels)) + "%expr"
        elif "cause" in self.target:
            cause, outcome = (net.items(net.model.select(self.target[side])) for side in ("cause", "outcome"))
            body = f"{'direct' if self.target['direct'] else 'total'}_effect {net.name} {cause} {outcome}"
        else:
            ((top, bottom),) = self.ratios()
            body = f"[{self.ratio(top, bottom)}]%expr"
        return f"Definition targets : list expr := {body}."

    def ratio(self, top: Poly, bottom: Poly) -> str:
        return owner_of(self.nets, top.variables | bottom.variables).ratio(top, bottom)

    def picked(self, rows: Json) -> str:
        """The places of a minor's rows in Coq's list of moments."""
        places: dict[tuple[int, ...], int] = {}
        count = 0
        for k, (net, patterns) in enumerate(zip(self.nets, self.claim["observed"])):
            for seen in map(net.places, patterns):
                moments = [(k, i, j) for i in seen for j in seen] + [(k, i) for i in seen if self.claim["means"]]
                places |= {moment: count + n for n, moment in enumerate(moments)}
                count += len(moments)
        return listed(places[k, *map(self.nets[k].system.read, moment)] for k, *moment in rows) + "%N"


class VerdictText(NamedTuple):
    """What follows the library in an export: the models, the question, the theorem, and the lemma that proves it."""

    nets: Sequence[NetworkText]
    definitions: Sequence[str]  # of the question
    statement: str
    lemma: str  # with its module, which is all of the library that the proof needs
    arguments: Sequence[str]
    notes: Sequence[str] = ()
    definitions_in: str = ""  # the module that the statement needs besides Network and Claims, if there is one

    @property
    def module(self) -> str:
        return self.lemma.partition(".")[0]
