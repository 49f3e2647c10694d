"""Running the proofs and the tests that make up an analysis, each within the bounds of `work_bounds.py`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from typing import TYPE_CHECKING

import numpy as np

from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.errors import LimitError
from gbn_sym._core.limits import (
    ANALYSIS_GLOBAL_WORK,
    ANALYSIS_LOCAL_WORK,
    CERTIFIED_INDEPENDENCES,
    LISTED_INDEPENDENCES,
    LISTING_WORK,
)
from gbn_sym._core.model.markov_equivalence import unoriented_arrows
from gbn_sym._core.utilities import progress
from gbn_sym._numeric.fit.results.independence_tests import IndependenceTests
from gbn_sym._symbolic.independence.statement import Statement, adjustment_set
from gbn_sym._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof
from gbn_sym._symbolic.proof.verdicts import NO
from gbn_sym.models import chain

from ..api import fitting, prove
from ..api.fit_result import Fit
from ..api.network import Network, network
from ..api.selected_network import SelectedNetwork
from ..api.series import Series
from .analysis import Analysis
from .marked_effect import MarkedEffect
from .model_constraints import model_constraints
from .work_bounds import WorkBounds

if TYPE_CHECKING:
    from gbn_sym._symbolic.global_identifiability.global_proof import GlobalProof

_LOCAL_PROOF = "The proof of identifiability"
_EFFECT_CALL = "`gbn-sym prove MODEL --effect CAUSE OUTCOME --global`"


def _try_global_proof(
    local: IdentifiabilityProof, timeout: float, bounds: WorkBounds, call: str = "`gbn-sym prove MODEL --global`"
) -> GlobalProof | None:
    """Try to strengthen a local proof to a global one.

    The user did not ask for this proof, so it gets a sixth of the time and only the two cheapest levels of effort.
    """
    if local.claim is None:
        return None
    if bounds.is_large:
        bounds.leave_out(f"No global proof was tried for a model of this size; {call} tries one.")
        return None
    from gbn_sym._symbolic.global_identifiability import search  # which loads SymPy

    with bounds.limited(ANALYSIS_GLOBAL_WORK, "The global proof", call):
        return search.strengthen(local, timeout / 6, search.EFFORTS[:2])


def _with_twins(fit: Fit | None, bounds: WorkBounds) -> Fit | None:
    """Return the fit with notes on all the twins that a search finds. A printed fit makes no such search."""
    if fit is None:
        return None
    if bounds.is_large:
        bounds.leave_out(
            "For a model of this size only the twins that come from signs are noted; `fit.twins` seeks others."
        )
        fit = copy(fit)
        fit._twin_search = None
    with bounds.limited(bounds.unless_small(ANALYSIS_GLOBAL_WORK), "The search for twins", "`fit.twins`"):
        return fit._with_searched_twins()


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
    bounds = WorkBounds([net])
    uniqueness, searched = _try_global_proof(local, timeout, bounds), _with_twins(fit, bounds)
    return Analysis(
        title, [net], bounds, scope, proofs, local, searched, source=source, truth=truth, uniqueness=uniqueness
    )


def analyze(
    title: str, experiments: Sequence[Experiment], fit: Fit | None, timeout: float, mean: str | None = None
) -> Analysis:
    """Analyse a network, given as one experiment or as one for each group.

    `fit` is None if there are no data, and `mean` is the option with which it was made.
    """
    nets = [network(experiment.net) for experiment in experiments]
    bounds = WorkBounds(nets)
    statements, is_complete = _common_independences(nets, bounds)
    scope, shown = _examples(statements, is_complete, 1 if bounds.is_large else CERTIFIED_INDEPENDENCES)
    proofs = [prove.prove_independence(nets[0], *statement, timeout=timeout) for statement in shown]
    tests = _tests(experiments, statements, fit, bounds) if fit and statements else []
    if isinstance(nets[0], SelectedNetwork):
        local, effects = IdentifiabilityProof(None, nets[0].limitation, {}), []
        constraints, unoriented = None, []
    else:
        unoriented = unoriented_arrows([net._structure for net in nets])
        constraints = model_constraints(experiments, fit, mean, timeout, bounds)
        with bounds.limited(bounds.unless_small(ANALYSIS_LOCAL_WORK), _LOCAL_PROOF, "`gbn-sym prove MODEL`"):
            local = prove.prove_identifiability(nets, timeout=timeout)
        with bounds.limited(bounds.unless_small(ANALYSIS_LOCAL_WORK), "The proof of an effect", _EFFECT_CALL):
            effects = list(_effects(nets, fit, timeout, bounds))
    return Analysis(
        title,
        nets,
        bounds,
        scope,
        proofs,
        local,
        _with_twins(fit, bounds),
        tests,
        uniqueness=_try_global_proof(local, timeout, bounds),
        effects=effects,
        uncertified=[statement for statement in statements if statement not in shown],
        is_complete=is_complete,
        constraints=constraints,
        unoriented=unoriented,
    )


def _first_independences(net: Network | Series, most: int, steps: int | None = None) -> tuple[list[Statement], bool]:
    """List at most `most` implied independences within the limit of work, and say whether there are no others."""
    found: list[Statement] = []
    entries = 0  # of the covariances of the given nodes, which the tests must factor
    with suppress(LimitError), progress.stage("listing independences") as stage:
        for statement in stage.counted(prove.implied_within(LISTING_WORK, net, None, steps)):
            if len(found) == most or entries > LISTING_WORK:
                return found, False
            found.append(statement)
            entries += len(statement.given) ** 2
        return found, True
    return found, False


def _common_independences(nets: Sequence[Network], bounds: WorkBounds) -> tuple[list[Statement], bool]:
    """List the independences that every group's graph implies, and say whether the list is complete."""
    most = max(LISTED_INDEPENDENCES // len(nets), CERTIFIED_INDEPENDENCES)
    graphs = {(frozenset(key for key, x in net.edges.items() if not x.is_zero), *net.correlations): net for net in nets}
    lists, are_complete = zip(*(_first_independences(net, most) for net in graphs.values()))
    common = set(lists[0]).intersection(*lists[1:])
    if not all(are_complete):
        bounds.leave_out(
            f"The list of independences stops after {len(common):,}; `gs.implied_independences(net)` lists them all, "
            "and `gs.test_independences(net, data)` tests them all."
        )
    return [statement for statement in lists[0] if statement in common], all(are_complete)


def _examples(statements: list[Statement], is_complete: bool, most: int) -> tuple[str, list[Statement]]:
    """Choose the independences to certify, and return them after the sentence that introduces them."""
    if statements or is_complete:
        scope = f"The graph implies {'' if is_complete else 'at least '}{len(statements) or 'no'} testable"
    else:
        scope = "A search that was cut short found no testable"
    scope += " independences among the observed nodes"
    shown = sorted(statements, key=lambda statement: not statement.given)[:most]
    if len(shown) < len(statements):
        scope += " (--json lists them), such as"
    return scope + (":" if shown else "."), shown


def _tests(
    experiments: Sequence[Experiment], statements: list[Statement], fit: Fit, bounds: WorkBounds
) -> list[IndependenceTests]:
    """Test the independences in each group that has data."""
    if fit.route == "sparse":
        bounds.leave_out(
            "The independences were not tested, since that needs the covariance of all the variables; "
            "`gs.test_independences(net, data)` tests them if there are enough rows."
        )
        return []
    return [
        fitting.test_independences(network(each.net), each.data, each.n, statements=statements)
        for each in experiments
        if each.data is not None
    ]


def _effects(nets: Sequence[Network], fit: Fit | None, timeout: float, bounds: WorkBounds) -> Iterator[MarkedEffect]:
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
            global_proof = _try_global_proof(local, timeout, bounds, _EFFECT_CALL)
            yield MarkedEffect(
                causes,
                outcome,
                local if global_proof is None else global_proof,
                adjustment_set(structure, causes, outcome) if is_regular else None,
                fit.effect(causes, outcome) if fit else None,
                structure.ancestors([outcome]).isdisjoint(causes),
            )


def analyze_series(title: str, series: Series, steps: int | None, fit: Fit | None, timeout: float) -> Analysis:
    """Analyse the first `steps` steps of a series, or choose a length if that is None.

    What is identifiable from a few steps is identifiable from more, so a longer stretch is tried only if the short one
    is not identifiable.
    """
    lengths = _proof_lengths(series) if steps is None else [steps]
    for length in lengths:
        bounds = WorkBounds([series], length)
        call = f"gbn-sym prove MODEL --steps {length}"
        with bounds.limited(bounds.unless_small(ANALYSIS_LOCAL_WORK), _LOCAL_PROOF, f"`{call}`"):
            identifiability = prove.prove_identifiability(series, steps=length, timeout=timeout)
        if identifiability.verdict != NO:
            break
    statements: list[Statement] = []
    # With inputs, the list would open with the truism that no step depends on later inputs.
    if not series.inputs:
        most = 1 if bounds.is_large else CERTIFIED_INDEPENDENCES
        statements, is_complete = _first_independences(series, most, steps=length)
        if not statements and not is_complete:
            bounds.leave_out(
                "The search for independences was cut short; "
                f"`gs.implied_independences(series, steps={length})` goes further."
            )
    proofs = [prove.prove_independence(series, *each, steps=length, timeout=timeout) for each in statements]
    scope = "The graph implies, among the observed steps, for example:" if proofs else ""
    uniqueness = _try_global_proof(identifiability, timeout, bounds, f"`{call} --global`")
    fit = _with_twins(fit, bounds)
    return Analysis(title, [series], bounds, scope, proofs, identifiability, fit, steps=length, uniqueness=uniqueness)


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
