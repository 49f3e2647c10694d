"""Running the proofs and the tests that make up an analysis."""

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

from ..api import fitting, prove
from ..api.fit_result import Fit
from ..api.network import Network, network
from ..api.selected_network import SelectedNetwork, population
from ..api.series import Series
from .analysis import Analysis
from .marked_effect import MarkedEffect


def _try_global_proof(local: IdentifiabilityProof, timeout: float) -> GlobalProof | None:
    """Try to strengthen a local proof to a global one.

    The user did not ask for this proof, so it gets a sixth of the time and only the two cheapest levels of effort.
    """
    return None if local.claim is None else search.strengthen(local, timeout / 6, search.EFFORTS[:2])


def demonstrate(seed: int, timeout: float) -> Analysis:
    """Analyse the paper's chain: prove its properties, simulate it, and recover T with the states hidden."""
    net = chain()
    n = 2000
    triples = [(f"x{t - 1}", f"x{t + 1}", f"x{t}") for t in range(2, 8)] + [("x3", "x5", "x6")]
    proofs = [prove.prove_independence(net, *triple, timeout=timeout) for triple in triples]
    data = net.at().sample(n, seed)
    rng = np.random.default_rng(seed)
    fit = fitting.fit(net, data, mean="model", start={"T": 0.3 * rng.standard_normal((2, 2))})
    truth = dict(zip(net.params["T"].labels, np.asarray(net.params["T"].value).ravel().tolist()))
    title = "built-in chain: x_t = S T x_(t-1) + u_t, y_t = x_t + w_t, with T free and tied"
    scope = "The Markov property at each step, and one set that does not separate:"
    source = f"{n:,} simulated trajectories (seed {seed}), states hidden, from a random start"
    local = prove.prove_identifiability(net, timeout=timeout)
    uniqueness = _try_global_proof(local, timeout)
    return Analysis(title, [net], scope, proofs, local, fit, source=source, truth=truth, uniqueness=uniqueness)


def analyze(title: str, experiments: Sequence[Experiment], fit: Fit | None, timeout: float) -> Analysis:
    """Analyse a network, given as one experiment or as one for each group. `fit` is None if there are no data."""
    nets = [network(experiment.net) for experiment in experiments]
    statements, is_complete = _common_independences(nets)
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
    tests = []
    if fit and statements and fit.route != "sparse":
        for net, experiment in zip(nets, experiments):
            if experiment.data is not None:
                tests.append(fitting.test_independences(net, experiment.data, experiment.n, statements=statements))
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
        uniqueness=_try_global_proof(local, timeout),
        effects=effects,
        uncertified=[statement for statement in statements if statement not in shown],
        is_complete=is_complete,
    )


def _common_independences(nets: Sequence[Network]) -> tuple[list[Statement], bool]:
    """List the independences that every group's graph implies, and say whether the list is complete.

    The list is cut at a length that depends on the size of the graph alone, so it is the same on every machine.
    """
    structure = population(nets[0])[0]
    size = sum(1 + len(node.parents) for node in structure.nodes.values()) + len(structure.correlations)
    most = min(LISTED_INDEPENDENCES, max(LISTING_WORK // size, CERTIFIED_INDEPENDENCES))
    graphs = {(frozenset(key for key, x in net.edges.items() if not x.is_zero), *net.correlations): net for net in nets}
    first, *others = (list(islice(prove.implied_independences(net), most + 1)) for net in graphs.values())
    common = set(first).intersection(*others)
    return [statement for statement in first[:most] if statement in common], len(first) <= most


def _effects(nets: Sequence[Network], fit: Fit | None, timeout: float) -> Iterator[MarkedEffect]:
    """Yield the joint effect of the diagram's exposures on each of its outcomes, in the first group."""
    structure = nets[0]._structure
    causes = [name for name in structure.annotations.exposures if name in structure.nodes]
    if not causes:
        return
    for outcome in structure.annotations.outcomes:
        if outcome in structure.nodes and outcome not in causes:
            local = prove.prove_effect(nets, causes, outcome, timeout=timeout)
            # A node without noise can leave the regression singular.
            is_regular = local.verdict != NO and all(x.known or not x.noise.is_zero for x in structure.nodes.values())
            global_proof = _try_global_proof(local, timeout)
            yield MarkedEffect(
                causes,
                outcome,
                local if global_proof is None else global_proof,
                adjustment_set(structure, causes, outcome) if is_regular else None,
                fit.effect(causes, outcome) if fit else None,
                structure.ancestors([outcome]).isdisjoint(causes),
            )


def analyze_series(title: str, series: Series, steps: int | None, timeout: float) -> Analysis:
    """Analyse the first `steps` steps of a series, or choose a length if that is None.

    What is identifiable from a few steps is identifiable from more, so a longer stretch is tried only if the short one
    is not identifiable.
    """
    lengths = _proof_lengths(series) if steps is None else [steps]
    for length in lengths:
        identifiability = prove.prove_identifiability(series, steps=length, timeout=timeout)
        if identifiability.verdict != NO:
            break
    # With inputs, the list would open with the truism that no step depends on later inputs.
    statements = islice(
        prove.implied_independences(series, steps=length), 0 if series.inputs else CERTIFIED_INDEPENDENCES
    )
    proofs = [prove.prove_independence(series, *each, steps=length, timeout=timeout) for each in statements]
    scope = "The graph implies, among the observed steps, for example:" if proofs else ""
    uniqueness = _try_global_proof(identifiability, timeout)
    return Analysis(title, [series], scope, proofs, identifiability, steps=length, uniqueness=uniqueness)


def _proof_lengths(series: Series) -> list[int]:
    """Return the numbers of steps at which to try a proof, shortest first.

    The short length gives at least one moment for each parameter. The long one is twice the dimension of the state,
    beyond which further autocovariances add nothing.
    """
    recurrence = series._recurrence
    dims = series.dims
    longest_lag: dict[str, int] = {}
    for node, lag in recurrence.past.values():
        longest_lag[node] = max(lag, longest_lag.get(node, 0))
    observed_dim = max(sum(dims[name] for name in series.observed), 1)
    parameter_count = sum(len(param.labels) for param in series.params.values())
    diffuse_steps = math.ceil(sum(dims[name] * length for name, length in recurrence.diffuse.items()) / observed_dim)
    short = max(
        diffuse_steps + math.ceil(parameter_count / observed_dim**2) + 1, max(longest_lag.values(), default=0) + 2
    )
    return sorted({short, max(short, 2 * sum(dims[name] * lag for name, lag in longest_lag.items()) + 2)})
