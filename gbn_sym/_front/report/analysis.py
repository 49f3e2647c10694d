"""Everything that `gbn-sym analyze` finds out about a model, as text and as JSON values."""

from __future__ import annotations

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from gbn_sym._core.errors import listing
from gbn_sym._core.limits import LISTED_ESTIMATES
from gbn_sym._core.model.structure import shared_params
from gbn_sym._core.utilities import progress
from gbn_sym._core.utilities.text_tables import number, table
from gbn_sym._core.utilities.type_aliases import Json
from gbn_sym._numeric.fit.results.diagnostics import Diagnostics
from gbn_sym._numeric.fit.results.independence_tests import IndependenceTests
from gbn_sym._symbolic.independence.independence_proof import IndependenceProof
from gbn_sym._symbolic.independence.statement import Statement
from gbn_sym._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof
from gbn_sym._symbolic.proof.proof import Proof

from ..api.check import check
from ..api.fit_result import Fit
from ..api.network import Network
from ..api.selected_network import population
from ..api.series import Series
from ..api.series_fit import SeriesFit
from .answers import answers, autocorrelated, lacks_suggestions
from .forecast import Forecast
from .json_values import fit_values, proof_values
from .marked_effect import MarkedEffect
from .model_constraints import ModelConstraints
from .work_bounds import WorkBounds

if TYPE_CHECKING:
    from gbn_sym._symbolic.global_identifiability.global_proof import GlobalProof


@dataclass(frozen=True)
class Analysis:
    """The proofs, the fit and the tests of one model. `text` and `values` give them as text and as JSON."""

    title: str
    nets: Sequence[Network | Series]  # one, or one for each group
    bounds: WorkBounds
    scope: str  # which independences were looked at
    independences: list[IndependenceProof]
    identifiability: IdentifiabilityProof
    fit: Fit | None = None
    tests: Sequence[IndependenceTests] = ()
    source: str = ""
    truth: dict[str, float] = field(default_factory=dict)
    warned: Sequence[str] = ()  # what reading the model and the data warned of
    steps: int | None = None  # of a series, in the proofs
    forecast: Forecast | None = None
    uniqueness: GlobalProof | None = None  # beside the local proof, which the JSON keeps apart
    effects: Sequence[MarkedEffect] = ()
    uncertified: Sequence[Statement] = ()  # the other implied independences
    is_complete: bool = False  # whether the two lists have them all
    constraints: ModelConstraints | None = None  # None if none were sought
    unoriented: Sequence[tuple[str, str]] = ()  # the arrows that an equivalent network reverses

    @property
    def net(self) -> Network | Series:
        return self.nets[0]

    @property
    def groups(self) -> list[str | None]:
        return [population(net)[0].annotations.group if isinstance(net, Network) else None for net in self.nets]

    @cached_property
    def answers(self) -> list[str]:
        notes = population(self.net)[0].annotations.notes if isinstance(self.net, Network) else ()
        effects = [line for effect in self.effects for line in effect.lines()]
        violated = self.constraints.faults() if self.constraints else []
        if self.diagnostics is not None:
            violated = [*violated, *autocorrelated(self.diagnostics)]
        return effects + answers(self.strongest, self.fit, self.tests, notes, violated)

    @property
    def strongest(self) -> IdentifiabilityProof:
        """The global proof of identifiability if one was tried, and otherwise the local one."""
        return self.identifiability if self.uniqueness is None else self.uniqueness

    @cached_property
    def checked(self) -> int:
        """How many certificates have passed the checker.

        Each passed it when it was made. Unless the model is large, each is checked again here from JSON text, exactly
        as another reader would get it.
        """
        again = [] if self.bounds.is_large else self.certified
        with progress.stage("certificate", len(again)) as stage:
            for proof in stage.counted(again):
                model = self.net if isinstance(proof, IndependenceProof) else self.nets
                # The constraints are about the columns that have values, which may be fewer than the model's.
                is_list = self.constraints and proof is self.constraints.found.proof
                check(json.loads(json.dumps(proof.certificate)), None if is_list else model, steps=self.steps)
        return len(self.certified)

    @cached_property
    def diagnostics(self) -> Diagnostics | None:
        """The tests of the innovations, if a series was fitted."""
        return self.fit.diagnostics() if isinstance(self.fit, SeriesFit) else None

    @property
    def left_out(self) -> list[str]:
        """A sentence for each thing that a bound on the work left out, with the call that computes it."""
        sentences = list(self.bounds.left_out)
        if self.fit and lacks_suggestions(self.fit):
            sentences.append(
                "No paths are suggested for a model of this size; `fit.modification_indices()` ranks them "
                "if its arrays are within the limit on a dense matrix."
            )
        if self.bounds.is_large and self.certified:
            sentences.append(
                "The certificates were not checked a second time; `gbn-sym check` does that for a saved one."
            )
        return sentences

    @property
    def other_notes(self) -> list[str]:
        """The warnings that the fit's own notes lack."""
        return [note for note in self.warned if self.fit and note not in self.fit.notes]

    @property
    def certified(self) -> list[Proof]:
        proofs = [*self.independences, self.strongest, *(effect.proof for effect in self.effects)]
        proofs += [self.constraints.found.proof] if self.constraints else []
        return [proof for proof in proofs if proof.certificate]

    def _model_description(self) -> str:
        """Describe the model's size and its special nodes."""
        net = self.net
        facts = f"{len(net.nodes)} nodes ({len(net.hidden)} hidden), "
        if isinstance(net, Series):
            recurrence = net._recurrence
            size = sum(len(param.labels) for param in net.params.values())
            lines = [f"a series of {facts}{len(recurrence.lags)} lagged edges, {size} free parameters"]
            lists: dict[str, Collection[str]] = {"varying": recurrence.varying, "diffuse start": recurrence.diffuse}
            lists["stationary start"] = [name for name in net.nodes if name in recurrence.stationary]
        else:
            params = shared_params(population(each)[0] for each in self.nets if isinstance(each, Network))
            size = sum(len(param.labels) for param in params.values())
            lines = [f"{facts}{len(net.edges)} edges, {len(net.correlations)} correlations, {size} free parameters"]
            lists = {"groups": list(filter(None, self.groups))}
        lists = {"hidden": net.hidden, "inputs": net.inputs, **lists}
        lines += [f"{title}: {listing(names)}" for title, names in lists.items() if names]
        if self.steps is not None:
            lines.append(f"The proofs are about the first {self.steps} steps; --steps sets another length.")
        return "\n".join(lines)

    def _directions(self) -> str:
        """Name the arrows that the data cannot orient. An empty list proves nothing, so it gets no sentence."""
        arrows = listing(f"{parent} -> {child}" for parent, child in self.unoriented)
        return f"The data cannot orient {arrows}: each is reversed in an equivalent network. " if arrows else ""

    def sections(self) -> dict[str, str]:
        """Return the text of each section by its title, in the order in which they are printed."""
        sections = {
            "Answers": "\n".join(self.answers),
            "Model": f"{self.title}\n{self._model_description()}",
            "Identifiability": self.strongest.summary(),
            "Independence": "\n".join([self._directions() + self.scope, *_by_argument(self.independences)]),
            "Constraints": self.constraints.text() if self.constraints else "",
            "Certificates": f"{self.checked} {'' if self.bounds.is_large else 're-'}checked by the independent checker",
        }
        sections = {title: body for title, body in sections.items() if body}
        if self.fit:
            body = self._estimates_against_truth(self.fit) if self.truth else self.fit.summary(LISTED_ESTIMATES)
            sections["Fit"] = "\n".join([self.source, body, *(f"Note: {note}." for note in self.other_notes)])
        if self.diagnostics is not None:
            sections["Diagnostics"] = self.diagnostics.summary()
        if self.forecast:
            sections["Forecast"] = self.forecast.text()
        if tests := [
            (group, group_tests)
            for group, group_tests in zip(self.groups, self.tests)
            if group_tests.tests or group_tests.untestable
        ]:
            texts = (
                group_tests.summary() if group is None else f"In {group}, {group_tests.summary()}"
                for group, group_tests in tests
            )
            sections["Independences against the data"] = "\n".join(texts)
        if self.constraints and self.constraints.tests:
            sections["Constraints against the data"] = self.constraints.tests.summary()
        if self.left_out:
            sections["Left out"] = "\n".join(self.left_out)
        return sections

    def text(self) -> str:
        indented = {
            title: "\n".join(f"  {line}".rstrip() for line in body.split("\n"))
            for title, body in self.sections().items()
        }
        return "\n\n".join(f"{title}\n{body}" for title, body in indented.items())

    def values(self) -> dict[str, Json]:
        tests = [
            test._asdict() | {"group": group}
            for group, group_tests in zip(self.groups, self.tests)
            for test in group_tests.tests
        ]
        independences = [*map(_independence_values, self.independences), *map(_statement_values, self.uncertified)]
        values: dict[str, Json] = {
            "answers": self.answers,
            "effects": [effect.values() for effect in self.effects],
            "model": {"source": self.title, "nodes": self.net.nodes, "hidden": self.net.hidden},
            "independences": independences,
            "independences_complete": self.is_complete,
            "constraints": self.constraints.values() if self.constraints else None,
            "unoriented": self.unoriented,
            "identifiability": proof_values(self.identifiability),
            "global": None if self.uniqueness is None else proof_values(self.uniqueness),
            "certificates_checked": self.checked,
            "fit": None if self.fit is None else fit_values(self.fit, self.warned),
            "tests": tests if self.tests else None,
            "left_out": self.left_out,
        }
        if self.steps is not None:
            values |= {"steps": self.steps, "forecast": None if self.forecast is None else self.forecast.values()}
            values["diagnostics"] = None if self.diagnostics is None else self.diagnostics.to_dict()
        return values

    def _estimates_against_truth(self, fit: Fit) -> str:
        """Tabulate the estimates beside the true values, for simulated data."""
        rows = [(name, *map(number, (self.truth[name], *pair))) for name, pair in fit.estimates().items()]
        body = table(("parameter", "true", "estimate", "Cramer-Rao s.e."), rows)
        return "\n".join([fit.headline(), "", body, *(f"Note: {note}." for note in fit.notes)])


def _by_argument(proofs: Sequence[IndependenceProof]) -> list[str]:
    """List the independences, with one heading over those that share a method of proof and a scope."""
    by_heading: dict[str, list[str]] = {}
    for proof in proofs:
        if proof.claim is None or proof.caveat:
            by_heading[proof.summary()] = []
        else:
            statement, comma, scope = str(proof.claim).partition(", for ")
            by_heading.setdefault(f"Proved by {proof.argument}{comma}{scope}:", []).append(f"  {statement}")
    return [line for title, statements in by_heading.items() for line in (title, *statements)]


def _statement_values(statement: Statement) -> dict[str, Json]:
    """Return an uncertified independence with the same JSON keys as a proof.

    It follows exactly from graph separation, but no certificate was made for it.
    """
    a, b, given = statement
    words = f"{a} is independent of {b}" + (f" given {', '.join(given)}" if given else "")
    found: dict[str, Json] = {"verdict": "independent", "statement": f"{words}, for all parameter values"}
    found |= {"reason": None, "argument": "graph separation", "all_dimensions": True, "rank": 0}
    return found | {"a": [a], "b": [b], "given": given, "certified": False}


def _independence_values(proof: IndependenceProof) -> dict[str, Json]:
    sides = {side: proof.claim[side] for side in ("a", "b", "given")} if proof.claim else {}
    return proof_values(proof) | sides | {"certified": proof.claim is not None}
