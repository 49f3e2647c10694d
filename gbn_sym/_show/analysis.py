"""Everything that `gbn-sym analyze` finds out about a model, as text and as JSON values."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from .._api import estimate, prove
from .._api.check import check
from .._api.fit import Fit
from .._api.network import Network
from .._api.selected_network import SelectedNetwork, population
from .._data.experiment import Data
from .._errors import listing
from .._limits import CERTIFIED_INDEPENDENCES, LISTED_ESTIMATES, LISTED_INDEPENDENCES
from .._proving.identifiability_proof import IdentifiabilityProof
from .._proving.independence_proof import IndependenceProof
from .._proving.proof import Proof
from .._statistics.independence_tests import IndependenceTests
from .._text import number, table
from .._types import Json
from ..models import chain
from .values import fit_values, proof_values


@dataclass(frozen=True)
class Analysis:
    title: str
    net: Network
    scope: str  # which independences were looked at
    independences: list[IndependenceProof]
    identifiability: IdentifiabilityProof
    fit: Fit | None = None
    tests: IndependenceTests | None = None
    source: str = ""
    truth: dict[str, float] = field(default_factory=dict)
    warned: Sequence[str] = ()  # what reading the model and the data warned of

    @cached_property
    def checked(self) -> int:
        """How many certificates pass the checker from JSON text, exactly as another reader would get them."""
        return len([check(json.loads(json.dumps(proof.certificate)), self.net) for proof in self.certified])

    @property
    def other_notes(self) -> list[str]:
        """The warnings that the fit's own notes lack."""
        return [note for note in self.warned if self.fit and note not in self.fit.notes]

    @property
    def certified(self) -> list[Proof]:
        return [proof for proof in (*self.independences, self.identifiability) if proof.certificate]

    def sections(self) -> dict[str, str]:
        net = self.net
        size = population(self.net)[0].coordinates.size
        facts = f"{len(net.nodes)} nodes ({len(net.hidden)} hidden), {len(net.edges)} edges, "
        facts += f"{len(net.correlations)} correlations, {size} free parameters"
        verdicts = [_sentence(proof) for proof in self.independences]
        found = {
            "Model": f"{self.title}\n{facts}" + (f"\nhidden: {listing(net.hidden)}" if net.hidden else ""),
            "Independence": "\n".join([self.scope, *verdicts]),
            "Identifiability": self.identifiability.summary(),
            "Certificates": f"{self.checked} re-checked by the independent checker",
        }
        if self.fit:
            body = self._recovery(self.fit) if self.truth else self.fit.summary(LISTED_ESTIMATES)
            found["Fit"] = "\n".join([self.source, body, *(f"Note: {note}." for note in self.other_notes)])
        if self.tests and (self.tests.tests or self.tests.untestable):
            found["Independences against the data"] = self.tests.summary()
        return found

    def text(self) -> str:
        indented = {
            title: "\n".join(f"  {line}".rstrip() for line in body.split("\n"))
            for title, body in self.sections().items()
        }
        return "\n\n".join(f"{title}\n{body}" for title, body in indented.items())

    def values(self) -> dict[str, Json]:
        tests = None if self.tests is None else [test._asdict() for test in self.tests.tests]
        return {
            "model": {"source": self.title, "nodes": self.net.nodes, "hidden": self.net.hidden},
            "independences": [proof_values(proof) for proof in self.independences],
            "identifiability": proof_values(self.identifiability),
            "certificates_checked": self.checked,
            "fit": None if self.fit is None else fit_values(self.fit, self.warned),
            "tests": tests,
        }

    def _recovery(self, fit: Fit) -> str:
        rows = [(name, *map(number, (self.truth[name], *pair))) for name, pair in fit.estimates().items()]
        body = table(("parameter", "true", "estimate", "Cramer-Rao s.e."), rows)
        return "\n".join([fit.headline(), "", body, *(f"Note: {note}." for note in fit.notes)])


def _sentence(proof: IndependenceProof) -> str:
    return f"Proved by {proof.argument}: {proof.claim}." if proof.claim and not proof.caveat else proof.summary()


def demonstrate(seed: int, timeout: float) -> Analysis:
    """The paper's chain: prove, simulate, and recover T from a random start with the states hidden."""
    net = chain()
    n = 2000
    triples = [(f"x{t - 1}", f"x{t + 1}", f"x{t}") for t in range(2, 8)] + [("x3", "x5", "x6")]
    proofs = [prove.prove_independence(net, *triple, timeout=timeout) for triple in triples]
    data = net.at().sample(n, seed)
    rng = np.random.default_rng(seed)
    fit = estimate.fit(net, data, mean="model", start={"T": 0.3 * rng.standard_normal((2, 2))})
    truth = dict(zip(net.params["T"].labels, np.asarray(net.params["T"].value).ravel().tolist()))
    title = "built-in chain: x_t = S T x_(t-1) + u_t, y_t = x_t + w_t, with T free and tied"
    scope = "The Markov property at each step, and one set that does not separate:"
    source = f"{n:,} simulated trajectories (seed {seed}), states hidden, from a random start"
    return Analysis(
        title, net, scope, proofs, prove.prove_identifiability(net, timeout=timeout), fit, None, source, truth
    )


def analyze(
    title: str,
    net: Network,
    data: Data | None,
    n: int | None,
    source: str,
    timeout: float,
    fitter: Callable[[Network, Data], Fit],
) -> Analysis:
    """Prove what the model implies, and if there are data, fit them with `fitter` and test the independences."""
    fit = None if data is None else fitter(net, data)
    end = time.monotonic() + timeout / 4
    statements = []
    listed = prove.implied_independences(net)
    for statement in listed:
        statements.append(statement)
        if len(statements) == LISTED_INDEPENDENCES or time.monotonic() > end:
            break
    extent = "" if next(listed, None) is None else "at least "
    scope = f"The graph implies {extent}{len(statements) or 'no'} testable independences among the observed nodes"
    shown = sorted(statements, key=lambda statement: not statement.given)[:CERTIFIED_INDEPENDENCES]
    if len(shown) < len(statements):
        scope += ", such as"
    if not statements and net.hidden:
        shown = list(islice(prove.implied_independences(net, net.nodes), CERTIFIED_INDEPENDENCES))
        if shown:
            scope += "; among all nodes it implies, for example"
    scope += ":" if shown else "."
    proofs = [prove.prove_independence(net, *statement, timeout=timeout) for statement in shown]
    tests = None
    if data is not None and fit and statements and fit.route != "sparse":
        tests = estimate.test_independences(net, data, n, statements=statements)
    if isinstance(net, SelectedNetwork):
        return Analysis(title, net, scope, proofs, IdentifiabilityProof(None, net.limitation, {}))
    return Analysis(title, net, scope, proofs, prove.prove_identifiability(net, timeout=timeout), fit, tests, source)
