"""Proofs. Each call ends within about `timeout` seconds, with the verdict "unknown" if it must."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from .._data.experiment import Experiment
from .._errors import ModelError
from .._model.structure import Nodes
from .._parallel import run_all
from .._proving import identifiability, independence, sensor_set
from .._proving.certificate import Effect, write_nodes
from .._proving.functions import as_quotient
from .._proving.identifiability_proof import IdentifiabilityProof
from .._proving.independence_proof import IndependenceProof
from .._proving.proof import Proof
from .._proving.rank_at_point import prove_at
from .._proving.setting import Setting
from .._proving.statement import Statement, implied
from .network import Network, experiments_of, network
from .selected_network import conditioned, population

TIMEOUT = 60.0


def prove_independence(
    net: Network, a: Nodes, b: Nodes, given: Nodes | None = None, *, timeout: float = TIMEOUT
) -> IndependenceProof:
    """Decide whether A is independent of B given C: "independent", "dependent" or "unknown"."""
    structure, sides = conditioned(net, a, b, given)
    return independence.prove(structure, "independence", sides, timeout)


def prove_rank(
    net: Network, a: Nodes, b: Nodes, given: Nodes | None = None, *, timeout: float = TIMEOUT
) -> IndependenceProof:
    """Find the generic `rank` of the covariance of A and B given C. The verdict is "proved" or "unknown"."""
    structure, sides = conditioned(net, a, b, given)
    return independence.prove(structure, "rank", sides, timeout)


def prove_identifiability(
    net: Network | Sequence[Experiment],
    observed: Nodes | None = None,
    *,
    function: Any = None,
    patterns: Iterable[Nodes] | None = None,
    means: bool | None = None,
    at: Mapping[Any, Any] | None = None,
    timeout: float = TIMEOUT,
) -> IdentifiabilityProof:
    """Decide "locally identifiable", "not identifiable" or "unknown", for almost all parameter values.

    The verdict is about all parameters, or about a rational `function` of them such as "a*b". `patterns` lists
    sets of nodes that are observed together. `means` counts the means as observed too, and is the default if the
    model has offsets. `at` asks for the exact rank at those values instead.
    """
    experiments, setting = _setting(net, observed, patterns, means)
    if at is not None:
        if function is not None:
            raise ModelError("a function's verdict is for almost all values; leave out either function or at")
        return prove_at(setting, at, timeout)
    labels = [label for group in setting.members.values() for label in group]
    names = {name: x for e in experiments for name, x in (e.net._structure.params | e.net._structure.derived).items()}
    return identifiability.prove(setting, None if function is None else as_quotient(names, function, labels), timeout)


def prove_effect(
    net: Network | Sequence[Experiment],
    cause: Nodes,
    outcome: Nodes,
    *,
    direct: bool = False,
    observed: Nodes | None = None,
    means: bool | None = None,
    timeout: float = TIMEOUT,
) -> IdentifiabilityProof:
    """Decide whether a total or direct effect is locally identifiable, even if the model is not.

    With several experiments, the effect is that in the first.
    """
    _, setting = _setting(net, observed, None, means)
    structure = setting.structures[0]
    causes, outcomes = (write_nodes(structure, structure.select(nodes)) for nodes in (cause, outcome))
    if not causes or not outcomes:
        raise ModelError("an effect needs a cause and an outcome")
    return identifiability.prove(setting, Effect(cause=causes, outcome=outcomes, direct=bool(direct)), timeout)


def minimal_sensors(
    net: Network, candidates: Sequence[Any], *, targets: Any = None, means: bool | None = None, timeout: float = TIMEOUT
) -> sensor_set.SensorSet:
    """A minimal set of candidates from which `targets` (all parameters, by default) are proved locally identifiable."""
    return sensor_set.minimal_sensors(network(net), candidates, targets, means, timeout)


def implied_independences(net: Network, observed: Sequence[str] | None = None) -> Iterator[Statement]:
    """The testable (a, b, given) among the observed nodes, one for each separable pair, as they are asked for."""
    structure, selected = population(net)
    return implied(structure, [c for c in structure.observed(observed) if c[0] not in selected], selected)


def prove_all(calls: Iterable[Callable[[], Proof]], *, executor: Executor | None = None) -> list[Proof]:
    """Run proof calls such as `functools.partial(gs.prove_identifiability, net)`, here or on an executor, in order."""
    return run_all(operator.call, list(calls), executor)


def _setting(net: Any, observed: Nodes | None, patterns: Any, means: bool | None) -> tuple[list[Experiment], Setting]:
    experiments = experiments_of(net, observed=observed)
    if patterns is not None and (len(experiments) > 1 or experiments[0].observed is not None):
        raise ModelError("patterns take the place of observed, for one network")
    sets = [[experiment.observed] if patterns is None else list(patterns) for experiment in experiments]
    return experiments, Setting([experiment.net._structure for experiment in experiments], sets, means)
