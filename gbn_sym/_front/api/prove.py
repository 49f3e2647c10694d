"""The public proofs. Each call ends within about `timeout` seconds, with the verdict "unknown" if time runs out.

These functions check their arguments and unroll a series. The proofs are in `_symbolic`.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Literal, TypeVar, cast, overload

from gbn_sym._core.data.experiment import Experiment
from gbn_sym._core.errors import ModelError, choose
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.param import Coordinates, ParamNames, ParamValues
from gbn_sym._core.model.structure import Nodes, listed
from gbn_sym._core.series.diffuse_start import with_large_variance
from gbn_sym._core.utilities.parallel import run_all
from gbn_sym._symbolic.independence import independence
from gbn_sym._symbolic.independence.independence_proof import IndependenceProof
from gbn_sym._symbolic.independence.statement import Statement, implied
from gbn_sym._symbolic.local_identifiability import identifiability, sensor_set
from gbn_sym._symbolic.local_identifiability.identifiability_proof import IdentifiabilityProof
from gbn_sym._symbolic.local_identifiability.rank_at_point import prove_at
from gbn_sym._symbolic.local_identifiability.sensor_set import Sensor, SensorSet
from gbn_sym._symbolic.proof.certificate import Effect, Quotient, write_nodes
from gbn_sym._symbolic.proof.observation import ObservationScheme
from gbn_sym._symbolic.proof.proof import Proof
from gbn_sym._symbolic.proof.targets import as_quotient
from gbn_sym._symbolic.series import UnrolledSeries

from .network import Network, experiments_of, network
from .selected_network import conditioned, population
from .series import Series, with_length

if TYPE_CHECKING:
    import sympy

    from gbn_sym._symbolic.global_identifiability.global_proof import GlobalProof

TIMEOUT = 60.0
P = TypeVar("P", bound=Proof)
M = TypeVar("M")
Scope = Literal["local", "global"]
Experiments = Network | Experiment | Sequence[Network | Experiment]


def prove_independence(
    net: Network | Series,
    a: Nodes,
    b: Nodes,
    given: Nodes | None = None,
    *,
    steps: int | None = None,
    timeout: float = TIMEOUT,
) -> IndependenceProof:
    """Decide whether A is independent of B given C.

    Args:
        net: a network, or a `gs.Series` with `steps`.
        a, b, given: nodes, or single coordinates such as "x[0]". Inputs are given, unless they are on a side.
        steps: the length of a series. Its nodes are then `y1`, `y2`, ..., and `y` stands for them all.
        timeout: the seconds after which the verdict is "unknown".

    Returns:
        A proof whose verdict is "independent", "dependent" (for almost all parameter values) or "unknown".

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("dag { a -> c <- b }")
    >>> gs.prove_independence(net, "a", "b").verdict, gs.prove_independence(net, "a", "b", given="c").verdict
    ('independent', 'dependent')
    """
    return _prove_about_nodes("independence", net, (a, b, given), steps, timeout)


def prove_rank(
    net: Network | Series,
    a: Nodes,
    b: Nodes,
    given: Nodes | None = None,
    *,
    steps: int | None = None,
    timeout: float = TIMEOUT,
) -> IndependenceProof:
    """Find the rank that the covariance of A and B given C has for almost all parameter values.

    Args:
        net: a network, or a `gs.Series` with `steps`.
        a, b, given: nodes, or single coordinates such as "x[0]". Inputs are given, unless they are on a side.
        steps: the length of a series. Its nodes are then `y1`, `y2`, ..., and `y` stands for them all.
        timeout: the seconds after which the verdict is "unknown".

    Returns:
        A proof with that `rank`, whose verdict is "proved" or "unknown".

    >>> import gbn_sym as gs
    >>> gs.prove_rank(gs.parse_model("f =~ a + b + c + d"), ["a", "b"], ["c", "d"]).rank
    1
    """
    return _prove_about_nodes("rank", net, (a, b, given), steps, timeout)


@overload
def prove_identifiability(
    net: Experiments | Series,
    observed: Nodes | None = None,
    *,
    function: str | Expr | sympy.Expr | None = None,
    patterns: Iterable[Nodes] | None = None,
    means: bool | None = None,
    scope: Literal["global"],
    steps: int | None = None,
    timeout: float = TIMEOUT,
) -> GlobalProof: ...


@overload
def prove_identifiability(
    net: Experiments | Series,
    observed: Nodes | None = None,
    *,
    function: str | Expr | sympy.Expr | None = None,
    patterns: Iterable[Nodes] | None = None,
    means: bool | None = None,
    at: ParamValues | None = None,
    scope: Scope = "local",
    steps: int | None = None,
    timeout: float = TIMEOUT,
) -> IdentifiabilityProof: ...


def prove_identifiability(
    net: Experiments | Series,
    observed: Nodes | None = None,
    *,
    function: str | Expr | sympy.Expr | None = None,
    patterns: Iterable[Nodes] | None = None,
    means: bool | None = None,
    at: ParamValues | None = None,
    scope: Scope = "local",
    steps: int | None = None,
    timeout: float = TIMEOUT,
) -> IdentifiabilityProof:
    """Decide whether the observed moments determine the parameters, for almost all of their values.

    Args:
        net: a network, a `gs.Series`, or a list of networks or `gs.Experiment` that share parameters by name.
        observed: the nodes that are seen, in place of those that are not hidden.
        function: ask about this rational function of the parameters, such as "a*b", and not about them all.
        patterns: sets of nodes that are seen together, in place of `observed`.
        means: whether the means are seen as well as the covariances; by default, if the model has offsets.
        at: ask for the exact rank of the Jacobian at these values instead.
        scope: "local" asks about nearby values, and "global" about all, with formulas and twins.
        steps: the length of a series. Its nodes are then `y1`, `y2`, ..., and `y` stands for them all.
        timeout: the seconds after which what is still open is "unknown".

    Returns:
        A proof whose verdict is "locally identifiable", "not identifiable" or "unknown", with the directions that
        the data cannot see (`gauges`) and the coordinates to fix (`repair`). With scope="global", a `gs.GlobalProof`.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("f =~ NA*a + b + c")
    >>> proof = gs.prove_identifiability(net)
    >>> proof.verdict, proof.repair
    ('not identifiable', ['f=~a'])
    >>> gs.prove_identifiability(net, function="f=~b / f=~a").verdict
    'locally identifiable'
    >>> gs.prove_identifiability(gs.models.structural(trend=False), steps=3).verdict
    'locally identifiable'
    """
    setting = _setting(_unrolled(net, steps), observed, patterns, means)
    decide = _prover(scope)
    if at is not None and scope == "global":
        raise ModelError('a global verdict is for almost all values; leave out either scope="global" or at')
    if function is None:
        return decide(setting, None, timeout) if at is None else prove_at(setting, at, timeout)
    if at is not None:
        raise ModelError("a function's verdict is for almost all values; leave out either function or at")
    labels = [label for group in setting.members.values() for label in group]
    names = {name: x for structure in setting.structures for name, x in (structure.params | structure.derived).items()}
    return decide(setting, as_quotient(names, function, labels, setting.substitutions), timeout)


@overload
def prove_effect(
    net: Experiments | Series,
    cause: Nodes,
    outcome: Nodes,
    *,
    direct: bool = False,
    observed: Nodes | None = None,
    means: bool | None = None,
    scope: Literal["global"],
    steps: int | None = None,
    timeout: float = TIMEOUT,
) -> GlobalProof: ...


@overload
def prove_effect(
    net: Experiments | Series,
    cause: Nodes,
    outcome: Nodes,
    *,
    direct: bool = False,
    observed: Nodes | None = None,
    means: bool | None = None,
    scope: Scope = "local",
    steps: int | None = None,
    timeout: float = TIMEOUT,
) -> IdentifiabilityProof: ...


def prove_effect(
    net: Experiments | Series,
    cause: Nodes,
    outcome: Nodes,
    *,
    direct: bool = False,
    observed: Nodes | None = None,
    means: bool | None = None,
    scope: Scope = "local",
    steps: int | None = None,
    timeout: float = TIMEOUT,
) -> IdentifiabilityProof:
    """Decide whether a causal effect is identifiable, even if the model is not.

    Args:
        net: a network, a `gs.Series`, or a list of networks or `gs.Experiment`; the effect is that in the first.
        cause, outcome: nodes or single coordinates. The causes are set together.
        direct: hold every other variable fixed too.
        observed: the nodes that are seen, in place of those that are not hidden.
        scope: "local" asks about nearby values, and "global" about all, with formulas and twins.
        means: whether the means are seen as well as the covariances; by default, if the model has offsets.
        steps: the length of a series. Its nodes are then `y1`, `y2`, ..., and `y` stands for them all.
        timeout: the seconds after which what is still open is "unknown".

    Returns:
        A proof whose verdict is "locally identifiable", "not identifiable" or "unknown". With scope="global", a
        `gs.GlobalProof`.

    >>> import gbn_sym as gs
    >>> gs.prove_effect(gs.parse_model("dag { z -> x -> y; x <-> y }"), "x", "y").verdict
    'locally identifiable'
    """
    model: Experiments | UnrolledSeries = _unrolled(net, steps)
    setting = _setting(model, observed, None, means)
    structure = setting.structures[0]
    if isinstance(model, UnrolledSeries):
        cause, outcome = model.select(cause), model.select(outcome)
        model.require_unchanged(cause, structure)
    causes, outcomes = (write_nodes(structure, structure.select(nodes)) for nodes in (cause, outcome))
    if not causes or not outcomes:
        raise ModelError("an effect needs a cause and an outcome")
    return _prover(scope)(setting, Effect(cause=causes, outcome=outcomes, direct=bool(direct)), timeout)


def minimal_sensors(
    net: Network | Series,
    candidates: Sequence[Sensor],
    *,
    targets: ParamNames | None = None,
    means: bool | None = None,
    steps: int | None = None,
    timeout: float = TIMEOUT,
) -> SensorSet:
    """Find a minimal set of nodes from which parameters are proved locally identifiable.

    Args:
        net: a network, or a `gs.Series` with `steps`.
        candidates: the nodes or coordinates that could be observed.
        targets: the parameters that must be identifiable; by default, all.
        means: whether the means are seen as well as the covariances; by default, if the model has offsets.
        steps: the length of a series. Its nodes are then `y1`, `y2`, ..., and `y` stands for them all.
        timeout: the seconds for all the proofs together.

    Returns:
        The `nodes`, their `proof`, and whether they are proved `minimal` and `smallest`.

    >>> import gbn_sym as gs
    >>> net = gs.parse_model("f =~ a + b + c + d + e")
    >>> gs.minimal_sensors(net, net.observed, targets="f=~b").nodes
    ['a', 'b', 'c']
    """
    model, candidates = _unrolled(net, steps), listed(candidates)
    if isinstance(model, UnrolledSeries):
        structure, params, chosen = model.structure, model.recurrence.params, model.select(candidates)
    else:
        structure = network(model)._structure
        params, chosen = structure.params, structure.select(candidates)
    if known := [name for name, _ in chosen if structure.nodes[name].known]:
        raise ModelError(f"{known[0]!r} is an input, which is always known, so it is no candidate")
    setting_of = partial(_setting, model, patterns=None, means=means)
    return sensor_set.minimal_sensors(setting_of, Coordinates(params.values()), candidates, targets, timeout)


def implied_independences(
    net: Network | Series, observed: Nodes | None = None, *, steps: int | None = None
) -> Iterator[Statement]:
    """List the testable independences that the graph implies.

    Args:
        net: a network, or a `gs.Series` with `steps`.
        observed: the nodes that are seen, in place of those that are not hidden.
        steps: the length of a series. Its nodes are then `y1`, `y2`, ..., and `y` stands for them all.

    Returns:
        One (a, b, given) for each pair that observed nodes can separate, found as they are asked for.

    >>> import gbn_sym as gs
    >>> [tuple(statement) for statement in gs.implied_independences(gs.parse_model("dag { x -> m -> y }"))]
    [('x', 'y', ('m',))]
    """
    return implied_within(math.inf, net, observed, steps)


def implied_within(
    most_work: float, net: Network | Series, observed: Nodes | None, steps: int | None
) -> Iterator[Statement]:
    """Like `implied_independences`, but raise `LimitError` once the search has followed `most_work` edges."""
    model = _unrolled(net, steps)
    if isinstance(model, UnrolledSeries):
        structure = with_large_variance(model.structure, model.flat)
        return implied(structure, structure.observed(model.observed(observed)), (), most_work)
    structure, selected = population(model)
    return implied(structure, [c for c in structure.observed(observed) if c[0] not in selected], selected, most_work)


def prove_all(calls: Iterable[Callable[[], P]], *, executor: Executor | None = None) -> list[P]:
    """Run many proofs, here or in parallel.

    Args:
        calls: functions of no argument that each return a proof.
        executor: any `concurrent.futures` executor.

    Returns:
        The proofs, in the order of the calls.

    >>> import functools
    >>> import gbn_sym as gs
    >>> nets = [gs.parse_model("dag { x -> y }"), gs.parse_model("dag { x -> y; x <-> y }")]
    >>> [proof.verdict for proof in gs.prove_all(functools.partial(gs.prove_identifiability, n) for n in nets)]
    ['locally identifiable', 'not identifiable']
    """
    return run_all(operator.call, list(calls), executor, "proof")


def _prover(scope: str) -> Callable[[ObservationScheme, Quotient | Effect | None, float], IdentifiabilityProof]:
    """Return the function that proves identifiability in this scope, "local" or "global"."""
    choose("scope", scope, ("local", "global"))
    if scope == "local":
        return identifiability.prove
    from gbn_sym._symbolic.global_identifiability.search import prove  # which loads SymPy

    return prove


def _unrolled(net: M | Series, steps: int | None) -> M | UnrolledSeries:
    """Return the first `steps` steps of a series, or any other model unchanged."""
    length = with_length(net, steps)
    return cast(M, net) if length is None else UnrolledSeries(*length)


def _prove_about_nodes(
    kind: independence.Kind,
    net: Network | Series,
    sides: tuple[Nodes, Nodes, Nodes | None],
    steps: int | None,
    timeout: float,
) -> IndependenceProof:
    """Prove an independence or a rank. `sides` has the two sets of nodes and the conditioning set."""
    model = _unrolled(net, steps)
    if isinstance(model, UnrolledSeries):
        return model.prove_independence(kind, sides, timeout)
    structure, whole = conditioned(model, *sides)
    return independence.prove(structure, kind, whole, timeout)


def _setting(
    net: Experiments | UnrolledSeries, observed: Nodes | None, patterns: Iterable[Nodes] | None, means: bool | None
) -> ObservationScheme:
    """Describe the models and what is observed of them in the form that the identifiability provers take."""
    if isinstance(net, UnrolledSeries):
        if patterns is not None and observed is not None:
            raise ModelError("patterns take the place of observed")
        return net.scheme([observed] if patterns is None else [*patterns], means)
    experiments = experiments_of(net, observed=observed)
    if patterns is not None and (len(experiments) > 1 or experiments[0].observed is not None):
        raise ModelError("patterns take the place of observed, for one network")
    sets = [[experiment.observed] if patterns is None else [*patterns] for experiment in experiments]
    return ObservationScheme([experiment.net._structure for experiment in experiments], sets, means)
