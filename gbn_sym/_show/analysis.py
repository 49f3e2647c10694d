"""Everything that `gbn-sym analyze` finds out about a model, as text and as JSON values."""

from __future__ import annotations

import json
import time
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from .._api import estimate, prove
from .._api.check import check
from .._api.network import Network
from .._api.selected_network import SelectedNetwork, population
from .._errors import listing
from .._estimation.fit import Fit
from .._proving.identifiability_proof import IdentifiabilityProof
from .._proving.proof import Proof
from .._statistics.independence_tests import IndependenceTests
from .._text import number, table
from ..models import chain
from .values import fit_values, proof_values

_CERTIFIED = 5  # independences that get a certificate each
_LISTED = 5000
_ROWS = 40


@dataclass
class Analysis:
    title: str
    net: Network
    scope: str  # which independences were looked at
    independences: list[Proof]
    identifiability: IdentifiabilityProof
    fit: Fit | None = None
    tests: IndependenceTests | None = None
    source: str = ""
    truth: dict[str, float] = field(default_factory=dict)
    checked: int = 0

    def __post_init__(self) -> None:
        # From JSON text, exactly as another reader would get them.
        self.checked = len([check(json.loads(json.dumps(p.certificate)), self.net) for p in self.certified])

    @property
    def certified(self) -> list[Proof]:
        return [proof for proof in (*self.independences, self.identifiability) if proof.certificate]

    def sections(self) -> dict[str, str]:
        net, size = self.net, population(self.net)[0].coordinates.size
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
            found["Fit"] = f"{self.source}\n{self._recovery() if self.truth else self.fit.summary(_ROWS)}"
        if self.tests and (self.tests.tests or self.tests.untestable):
            found["Independences against the data"] = self.tests.summary()
        return found

    def text(self) -> str:
        indented = {
            title: "\n".join(f"  {line}".rstrip() for line in body.split("\n"))
            for title, body in self.sections().items()
        }
        return "\n\n".join(f"{title}\n{body}" for title, body in indented.items())

    def values(self) -> dict[str, Any]:
        tests = self.tests and [test._asdict() for test in self.tests.tests]
        return {
            "model": {"source": self.title, "nodes": self.net.nodes, "hidden": self.net.hidden},
            "independences": [proof_values(proof) for proof in self.independences],
            "identifiability": proof_values(self.identifiability),
            "certificates_checked": self.checked,
            "fit": self.fit and fit_values(self.fit),
            "tests": tests,
        }

    def _recovery(self) -> str:
        assert self.fit
        rows = [(name, *map(number, (self.truth[name], *pair))) for name, pair in self.fit._rows.items()]
        body = table(("parameter", "true", "estimate", "Cramer-Rao s.e."), rows)
        return "\n".join([*self.fit._headline(), "", body, *(f"Note: {note}." for note in self.fit.notes)])


def _sentence(proof: Any) -> str:
    return f"Proved by {proof.argument}: {proof.claim}." if proof.claim and not proof.caveat else proof.summary()


def demonstrate(seed: int, timeout: float) -> Analysis:
    """The paper's chain: prove, simulate, and recover T from a random start with the states hidden."""
    net, n = chain(), 2000
    triples = [(f"x{t - 1}", f"x{t + 1}", f"x{t}") for t in range(2, 8)] + [("x3", "x5", "x6")]
    proofs: list[Proof] = [prove.prove_independence(net, *triple, timeout=timeout) for triple in triples]
    data, rng = net.at().sample(n, seed), np.random.default_rng(seed)
    fit = estimate.fit(net, data, mean="model", start={"T": 0.3 * rng.standard_normal((2, 2))})
    truth = dict(zip(net.params["T"].labels, net.params["T"].value.ravel().tolist()))
    title = "built-in chain: x_t = S T x_(t-1) + u_t, y_t = x_t + w_t, with T free and tied"
    scope = "The Markov property at each step, and one set that does not separate:"
    source = f"{n:,} simulated trajectories (seed {seed}), states hidden, from a random start"
    return Analysis(
        title, net, scope, proofs, prove.prove_identifiability(net, timeout=timeout), fit, None, source, truth
    )


def analyze(
    title: str, net: Network, data: Any, n: int | None, source: str, timeout: float, **options: Any
) -> Analysis:
    fit = None if data is None else estimate.fit(net, data, n, **options)
    statements, end = [], time.monotonic() + timeout / 4
    listed = prove.implied_independences(net)
    for statement in listed:
        statements.append(statement)
        if len(statements) == _LISTED or time.monotonic() > end:
            break
    extent = "at least " * (next(listed, None) is not None)
    scope = f"The graph implies {extent}{len(statements) or 'no'} testable independences among the observed nodes"
    shown = sorted(statements, key=lambda statement: not statement.given)[:_CERTIFIED]
    if not statements and net.hidden:
        shown = list(islice(prove.implied_independences(net, net.nodes), _CERTIFIED))
        scope += "; among all nodes it implies, for example" * bool(shown)
    scope += (", such as" * (0 < len(shown) < len(statements))) + (":" if shown else ".")
    proofs: list[Proof] = [prove.prove_independence(net, *statement, timeout=timeout) for statement in shown]
    tests = None
    if fit and statements and fit._model.is_dense:
        tests = estimate.test_independences(net, data, n, statements=statements)
    if isinstance(net, SelectedNetwork):
        return Analysis(title, net, scope, proofs, IdentifiabilityProof(None, net.limitation, {}))
    return Analysis(title, net, scope, proofs, prove.prove_identifiability(net, timeout=timeout), fit, tests, source)
