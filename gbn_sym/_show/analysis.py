"""Everything that `gbn-sym analyze` finds out about a model, as text and as JSON values."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from .._api import estimate, prove
from .._api.check import check
from .._api.fit import Fit
from .._api.network import Network
from .._api.selected_network import SelectedNetwork, population
from .._api.series import Series
from .._data.experiment import Data
from .._errors import listing
from .._global import search
from .._global.global_proof import GlobalProof
from .._limits import CERTIFIED_INDEPENDENCES, LISTED_ESTIMATES, LISTED_INDEPENDENCES
from .._proving.identifiability_proof import IdentifiabilityProof
from .._proving.independence_proof import IndependenceProof
from .._proving.proof import Proof
from .._proving.verdicts import NO
from .._statistics.independence_tests import IndependenceTests
from .._text import number, table
from .._types import Json
from ..models import chain
from .forecast import Forecast
from .values import fit_values, proof_values


@dataclass(frozen=True)
class Analysis:
    title: str
    net: Network | Series
    scope: str  # which independences were looked at
    independences: list[IndependenceProof]
    identifiability: IdentifiabilityProof
    fit: Fit | None = None
    tests: IndependenceTests | None = None
    source: str = ""
    truth: dict[str, float] = field(default_factory=dict)
    warned: Sequence[str] = ()  # what reading the model and the data warned of
    steps: int | None = None  # of a series, in the proofs
    forecast: Forecast | None = None
    uniqueness: GlobalProof | None = None  # beside the local proof, which the JSON keeps apart

    @property
    def strongest(self) -> IdentifiabilityProof:
        return self.identifiability if self.uniqueness is None else self.uniqueness

    @cached_property
    def checked(self) -> int:
        """How many certificates pass the checker from JSON text, exactly as another reader would get them."""
        documents = [json.loads(json.dumps(proof.certificate)) for proof in self.certified]
        return len([check(document, self.net, steps=self.steps) for document in documents])

    @property
    def other_notes(self) -> list[str]:
        """The warnings that the fit's own notes lack."""
        return [note for note in self.warned if self.fit and note not in self.fit.notes]

    @property
    def certified(self) -> list[Proof]:
        return [proof for proof in (*self.independences, self.strongest) if proof.certificate]

    def _facts(self) -> str:
        net = self.net
        facts = f"{len(net.nodes)} nodes ({len(net.hidden)} hidden), "
        if isinstance(net, Series):
            recurrence = net._recurrence
            size = sum(len(param.labels) for param in net.params.values())
            lines = [f"a series of {facts}{len(recurrence.lags)} lagged edges, {size} free parameters"]
            lists: dict[str, Collection[str]] = {"varying": recurrence.varying, "diffuse start": recurrence.diffuse}
            lists["stationary start"] = [name for name in net.nodes if name in recurrence.stationary]
        else:
            size = population(net)[0].coordinates.size
            lines = [f"{facts}{len(net.edges)} edges, {len(net.correlations)} correlations, {size} free parameters"]
            lists = {}
        lists = {"hidden": net.hidden, "inputs": net.inputs, **lists}
        lines += [f"{title}: {listing(names)}" for title, names in lists.items() if names]
        if self.steps is not None:
            lines.append(f"The proofs are about the first {self.steps} steps; --steps sets another length.")
        return "\n".join(lines)

    def sections(self) -> dict[str, str]:
        verdicts = [_sentence(proof) for proof in self.independences]
        found = {
            "Model": f"{self.title}\n{self._facts()}",
            "Identifiability": self.strongest.summary(),
            "Independence": "\n".join([self.scope, *verdicts]),
            "Certificates": f"{self.checked} re-checked by the independent checker",
        }
        if not self.scope:
            del found["Independence"]
        if self.fit:
            body = self._recovery(self.fit) if self.truth else self.fit.summary(LISTED_ESTIMATES)
            found["Fit"] = "\n".join([self.source, body, *(f"Note: {note}." for note in self.other_notes)])
        if self.forecast:
            found["Forecast"] = self.forecast.text()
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
        found: dict[str, Json] = {
            "model": {"source": self.title, "nodes": self.net.nodes, "hidden": self.net.hidden},
            "independences": [proof_values(proof) for proof in self.independences],
            "identifiability": proof_values(self.identifiability),
            "global": None if self.uniqueness is None else proof_values(self.uniqueness),
            "certificates_checked": self.checked,
            "fit": None if self.fit is None else fit_values(self.fit, self.warned),
            "tests": tests,
        }
        if self.steps is not None:
            found |= {"steps": self.steps, "forecast": None if self.forecast is None else self.forecast.values()}
        return found

    def _recovery(self, fit: Fit) -> str:
        rows = [(name, *map(number, (self.truth[name], *pair))) for name, pair in fit.estimates().items()]
        body = table(("parameter", "true", "estimate", "Cramer-Rao s.e."), rows)
        return "\n".join([fit.headline(), "", body, *(f"Note: {note}." for note in fit.notes)])


def _globally(local: IdentifiabilityProof, timeout: float) -> GlobalProof | None:
    """With a fraction of the time and the effort, since it was not asked for by name."""
    return None if local.claim is None else search.strengthen(local, timeout / 6, search.EFFORTS[:2])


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
    local = prove.prove_identifiability(net, timeout=timeout)
    return Analysis(title, net, scope, proofs, local, fit, None, source, truth, uniqueness=_globally(local, timeout))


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
    local = prove.prove_identifiability(net, timeout=timeout)
    return Analysis(title, net, scope, proofs, local, fit, tests, source, uniqueness=_globally(local, timeout))


def analyze_series(title: str, series: Series, steps: int | None, timeout: float) -> Analysis:
    """What is identifiable from a few steps is so from more, so a longer stretch is tried only after a refusal."""
    for length in _lengths(series) if steps is None else [steps]:
        identifiability = prove.prove_identifiability(series, steps=length, timeout=timeout)
        if identifiability.verdict != NO:
            break
    # With inputs, the list would open with the truism that no step depends on later inputs.
    statements = islice(
        prove.implied_independences(series, steps=length), 0 if series.inputs else CERTIFIED_INDEPENDENCES
    )
    proofs = [prove.prove_independence(series, *each, steps=length, timeout=timeout) for each in statements]
    scope = "The graph implies, among the observed steps, for example:" if proofs else ""
    return Analysis(
        title, series, scope, proofs, identifiability, steps=length, uniqueness=_globally(identifiability, timeout)
    )


def _lengths(series: Series) -> list[int]:
    """Enough for a moment for each parameter; and twice the state, beyond which autocovariances add nothing."""
    recurrence = series._recurrence
    dims = series.dims
    reach: dict[str, int] = {}
    for node, lag in recurrence.past.values():
        reach[node] = max(lag, reach.get(node, 0))
    width = max(sum(dims[name] for name in series.observed), 1)
    unknown = sum(len(param.labels) for param in series.params.values())
    diffuse = math.ceil(sum(dims[name] * length for name, length in recurrence.diffuse.items()) / width)
    short = max(diffuse + math.ceil(unknown / width**2) + 1, max(reach.values(), default=0) + 2)
    return sorted({short, max(short, 2 * sum(dims[name] * lag for name, lag in reach.items()) + 2)})
