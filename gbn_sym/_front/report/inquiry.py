"""Running the proofs, the fit and the tests of an analysis."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.limits import CERTIFIED_INDEPENDENCES, LISTED_INDEPENDENCES, LISTING_WORK
from gbn_sym._symbolic.global_identifiability import search
from gbn_sym._symbolic.global_identifiability.global_proof import GlobalProof
from gbn_sym._symbolic.independence.statement import Statement, adjustment_set
from gbn_sym._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof
from gbn_sym._symbolic.proof.verdicts import NO
from gbn_sym.models import chain

from ..api import fitting as estimate
from ..api import prove
from ..api.fit_result import Fit
from ..api.network import Network, network
from ..api.selected_network import SelectedNetwork, population
from ..api.series import Series
from .analysis import Analysis
from .marked_effect import MarkedEffect


def _globally(local: IdentifiabilityProof, timeout: float) -> GlobalProof | None:
    """With a fraction of the time and the effort, since it was not asked for by name."""
    return None if local.claim is None else search.strengthen(local, timeout / 6, search.EFFORTS[:2])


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
    uniqueness = _globally(local, timeout)
    return Analysis(title, [net], scope, proofs, local, fit, source=source, truth=truth, uniqueness=uniqueness)


def analyze(title: str, experiments: Sequence[Experiment], fit: Fit | None, timeout: float) -> Analysis:
    """There is one experiment, or one for each group."""
    nets = [network(experiment.net) for experiment in experiments]
    statements, is_complete = _implied(nets)
    scope = f"The graph implies {'' if is_complete else 'at least '}{len(statements) or 'no'} testable independences"
    scope += " among the observed nodes"
    shown = sorted(statements, key=lambda statement: not statement.given)[:CERTIFIED_INDEPENDENCES]
    if len(shown) < len(statements):
        scope += " (--json lists them), such as"
    if not statements and nets[0].hidden:
        shown = list(islice(prove.implied_independences(nets[0], nets[0].nodes), CERTIFIED_INDEPENDENCES))
        if shown:
            scope += "; among all nodes it implies, for example"
    scope += ":" if shown else "."
    proofs = [prove.prove_independence(nets[0], *statement, timeout=timeout) for statement in shown]
    tested = experiments if fit and statements and fit.route != "sparse" else ()
    tests = [
        estimate.test_independences(net, x.data, x.n, statements=statements)
        for net, x in zip(nets, tested)
        if x.data is not None
    ]
    if isinstance(nets[0], SelectedNetwork):
        local, effects = IdentifiabilityProof(None, nets[0].limitation, {}), []
    else:
        local, effects = prove.prove_identifiability(nets, timeout=timeout), list(_effects(nets, fit, timeout))
    return Analysis(
        title,
        nets,
        scope,
        proofs,
        local,
        fit,
        tests,
        uniqueness=_globally(local, timeout),
        effects=effects,
        uncertified=[statement for statement in statements if statement not in shown],
        is_complete=is_complete,
    )


def _implied(nets: Sequence[Network]) -> tuple[list[Statement], bool]:
    """Those that every group has, and whether they are all. The limit depends on the graph alone."""
    structure = population(nets[0])[0]
    size = sum(1 + len(node.parents) for node in structure.nodes.values()) + len(structure.correlations)
    most = min(LISTED_INDEPENDENCES, max(LISTING_WORK // size, CERTIFIED_INDEPENDENCES))
    graphs = {(frozenset(key for key, x in net.edges.items() if not x.is_zero), *net.correlations): net for net in nets}
    first, *others = (list(islice(prove.implied_independences(net), most + 1)) for net in graphs.values())
    common = set(first).intersection(*others)
    return [statement for statement in first[:most] if statement in common], len(first) <= most


def _effects(nets: Sequence[Network], fit: Fit | None, timeout: float) -> Iterator[MarkedEffect]:
    """Of all the exposures together on each outcome; in the first group."""
    structure = nets[0]._structure
    causes = [name for name in structure.annotations.exposures if name in structure.nodes]
    for outcome in structure.annotations.outcomes if causes else ():
        if outcome in structure.nodes and outcome not in causes:
            local = prove.prove_effect(nets, causes, outcome, timeout=timeout)
            # A node without noise can leave the regression singular.
            is_regular = local.verdict != NO and all(x.known or not x.noise.is_zero for x in structure.nodes.values())
            yield MarkedEffect(
                causes,
                outcome,
                local if (strong := _globally(local, timeout)) is None else strong,
                adjustment_set(structure, causes, outcome) if is_regular else None,
                fit.effect(causes, outcome) if fit else None,
                structure.ancestors([outcome]).isdisjoint(causes),
            )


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
    uniqueness = _globally(identifiability, timeout)
    return Analysis(title, [series], scope, proofs, identifiability, steps=length, uniqueness=uniqueness)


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
