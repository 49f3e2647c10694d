"""A time slice with its lagged edges and its start: a dynamic network that has no length.

The slice and the lags are kept in one ordinary network, the *template*, so that their parameters are bound and checked
like those of any other. In the template of x = a x(t-1) + noise, the node x has the parent "x(t-1)" with the edge a.
That parent is a hidden root which only stands for the earlier value.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

from ..errors import ModelError, choose, count, listing, suggest
from ..expressions.expr import Expr, ExprLike
from ..expressions.param import Param, ParamNames, ParamValues
from ..model.graph import Graph
from ..model.structure import Structure

Start: TypeAlias = Literal["stationary", "diffuse"]
Lags: TypeAlias = Mapping[tuple[str, str, int], ExprLike | None]
Initial: TypeAlias = Start | Mapping[str, Start | ExprLike | None] | None


class Past(NamedTuple):
    """A node's value some steps earlier."""

    node: str
    lag: int


@dataclass(frozen=True, eq=False)
class Recurrence:
    """The model of a `gs.Series`.

    Attributes:
        template: The slice, with a hidden root for each key of `past` and for each value of `first`.
        past: For each root that stands for an earlier value, that value. The root's edges are the lagged edges.
        first: For each node that has another noise at step 1, the root that holds that noise.
        stationary: The nodes that have their stationary law before step 1. All others are zero there.
        diffuse: For each node that has a flat prior on its first values, the number of those values.
        varying: The parameters whose values the data give at each step.
    """

    template: Structure
    past: dict[str, Past]
    first: dict[str, str]
    stationary: frozenset[str]
    diffuse: dict[str, int]
    varying: tuple[str, ...]

    @cached_property
    def step(self) -> Structure:
        """The slice alone, without the roots and the lagged edges."""
        extra = {*self.past, *self.first.values()}
        nodes = {
            name: node._replace(parents={p: edge for p, edge in node.parents.items() if p not in extra})
            for name, node in self.template.nodes.items()
            if name not in extra
        }
        return Structure(nodes, self.template.correlations, self.template.complex)

    @cached_property
    def lags(self) -> dict[tuple[str, str, int], Expr]:
        """The lagged edges, by (parent, child, lag)."""
        return {
            (self.past[root].node, node.name, self.past[root].lag): edge
            for node in self.template.nodes.values()
            for root, edge in node.parents.items()
            if root in self.past
        }

    def state_vector(self, names: Iterable[str]) -> list[Past]:
        """The earlier values of these nodes that a state must hold: all from lag 1 to each node's longest lag.

        Inputs are known at every step, so they are no part of the state.
        """
        return [Past(name, lag) for name in names for lag in range(1, self._longest_lags.get(name, 0) + 1)]

    @cached_property
    def _longest_lags(self) -> dict[str, int]:
        longest: dict[str, int] = {}
        for name, lag in self.past.values():
            if not self.template.nodes[name].known:
                longest[name] = max(longest.get(name, 0), lag)
        return longest

    @cached_property
    def params(self) -> dict[str, Param]:
        """The unknown parameters, which are those that do not vary in time."""
        return {name: param for name, param in self.template.params.items() if name not in self.varying}

    @cached_property
    def needed_at_start(self) -> frozenset[str]:
        """The varying parameters whose values at step 1 affect the likelihood.

        The others occur only where a diffuse start or a first noise overrides them, or on edges from a past of zero.
        """
        nodes = self.template.nodes
        used = [block for pair, block in self.step.correlations.items() if self.diffuse.keys().isdisjoint(pair)]
        for name in self.step.nodes.keys() - self.diffuse.keys():
            node = nodes[name]
            used.append(nodes[self.first.get(name, name)].noise)
            if node.offset is not None:
                used.append(node.offset)
            for parent, edge in node.parents.items():
                if parent not in self.past or self.past[parent].node in self.stationary:
                    used.append(edge)
        return frozenset(param.name for expr in used for param in expr.params if param.name in self.varying)

    @cached_property
    def varying_in_transitions(self) -> frozenset[str]:
        """The varying parameters on the lagged edges, or in the noise, of a node that depends on earlier steps."""
        used = [x for (_, child, _), edge in self.lags.items() for x in (edge, self.template.nodes[child].noise)]
        return frozenset(param.name for expr in used for param in expr.params if param.name in self.varying)

    @cached_property
    def remembers_inputs(self) -> bool:
        """Whether an input's values at steps before the first observation can affect the likelihood."""
        lagged = {past.node for past in self.past.values()}
        stationary = _with_ancestors(self.template, self.past, lagged & self.stationary)
        return any(self.template.nodes[name].known for name in lagged | stationary)

    def bind(self, values: ParamValues | None) -> tuple[Recurrence, dict[str, object]]:
        """Apply `Structure.bind` to the template. Returns the series that results, and the values by name."""
        template, given = self.template.bind(values)
        if varying := [name for name in self.varying if name in given]:
            raise ModelError(f"{varying[0]!r} varies in time, so its values belong with the data")
        bound = self if template is self.template else replace(self, template=template)
        return bound, given


def recurrence_of(step: Graph, lags: Lags | None, initial: Initial, varying: ParamNames | None) -> Recurrence:
    """Check the arguments of `gs.Series`, and build its model."""
    structure = step._structure.without_bounds("a series")
    template = Graph(complex=structure.complex)
    past, lagged_edges = _add_lagged_roots(template, structure, lags)
    for node in structure.nodes.values():
        template._add_like(node, {**node.parents, **lagged_edges[node.name]})
    for (a, b), block in structure.correlations.items():
        template.correlate(a, b, block)
    orders = {name: max((past[root].lag for root in roots), default=0) for name, roots in lagged_edges.items()}
    first, diffuse, declared_stationary = {}, {}, []
    for name, start in _starts(structure, initial, orders).items():
        if not isinstance(start, str):
            first[name] = f"{name}(1)"
            template.add_node(first[name], structure.nodes[name].dim, noise=start, hidden=True)
        elif start == "diffuse":
            diffuse[name] = max(orders[name], 1)
        else:
            declared_stationary.append(name)
    for name, expr in structure.derived.items():
        template.define(name, expr)
    varying_names = _varying_names(template._structure, varying)
    stationary = _with_ancestors(template._structure, past, declared_stationary)
    recurrence = Recurrence(template._structure, past, first, stationary, diffuse, varying_names)
    _require_stationary_start(recurrence)
    return recurrence


def _add_lagged_roots(
    template: Graph, structure: Structure, lags: Lags | None
) -> tuple[dict[str, Past], dict[str, dict[str, ExprLike]]]:
    """Add a root for each earlier value in `lags`. Returns what each stands for, and each node's edges from them."""
    if lags is not None and not isinstance(lags, Mapping):
        raise ModelError(f"lags must be a dict by (parent, child, lag), not {type(lags).__name__}")
    past: dict[str, Past] = {}
    edges: dict[str, dict[str, ExprLike]] = {name: {} for name in structure.nodes}
    for key, edge in (lags or {}).items():
        if not isinstance(key, tuple) or len(key) != 3:
            raise ModelError(f"a key of lags must be (parent, child, lag), not {key!r}")
        parent, child = structure.node(key[0]), structure.node(key[1])
        lag = count(f"the lag in {key}", key[2])
        root = f"{parent.name}(t-{lag})"
        if root not in past:
            past[root] = Past(parent.name, lag)
            template.add_node(root, parent.dim, noise=1, hidden=True)
        if edge is None:
            edge = template._free(f"{child.name}~{parent.name}.lag{lag}", child.dim, parent.dim)
        edges[child.name][root] = edge
    return past, edges


def _starts(structure: Structure, initial: Initial, orders: Mapping[str, int]) -> dict[str, Start | ExprLike | None]:
    """The start of each node that is given one. `orders` has the longest lag in each node's equation.

    One word for the whole series applies to the nodes whose equations have lags.
    """
    if isinstance(initial, str):
        choose("initial", initial, ("stationary", "diffuse"))
        return {name: initial for name, lag in orders.items() if lag}
    if initial is not None and not isinstance(initial, Mapping):
        raise ModelError(f'initial must be "stationary", "diffuse" or a dict by node, not {type(initial).__name__}')
    for name, start in (initial or {}).items():
        if structure.node(name).known:
            raise ModelError(f"{name!r} is an input, so the data give its start")
        if isinstance(start, str):
            choose(f"the start of {name!r}", start, ("stationary", "diffuse"))
    return dict(initial or {})


def _varying_names(template: Structure, varying: ParamNames | None) -> tuple[str, ...]:
    """The names of the time-varying parameters, checked."""
    given = [varying] if isinstance(varying, str | Param) else list(varying or ())
    names = tuple(dict.fromkeys(each.name if isinstance(each, Param) else each for each in given))
    for name in names:
        if name not in template.params:
            raise ModelError(f"varying names the unknown parameter {name!r}{suggest(name, template.params)}")
        if name in template.nodes:
            raise ModelError(f"{name!r} names both a node and a varying parameter, which would share a column")
        for defined, expr in template.derived.items():
            if any(param.name == name for param in expr.params):
                raise ModelError(f"the defined quantity {defined!r} depends on {name!r}, which varies in time")
    return names


def _with_ancestors(template: Structure, past: Mapping[str, Past], names: Iterable[str]) -> frozenset[str]:
    """These nodes, and all those that they depend on at any lag."""
    found = set(names)
    stack = list(found)
    while stack:
        for parent in template.nodes[stack.pop()].parents:
            name = past[parent].node if parent in past else parent
            if name not in found:
                found.add(name)
                stack.append(name)
    return frozenset(found)


def _require_stationary_start(recurrence: Recurrence) -> None:
    """Refuse a stationary node that depends on a node with another start, or on a parameter that varies in time."""
    if other := sorted(recurrence.stationary & {*recurrence.first, *recurrence.diffuse}):
        raise ModelError(f"a stationary node depends on {listing(map(repr, other))}, which must then be stationary too")
    for name in sorted(recurrence.stationary):
        node = recurrence.template.nodes[name]
        expressions = [node.noise, *node.parents.values()]
        expressions += [block for pair, block in recurrence.template.correlations.items() if name in pair]
        if node.offset is not None:
            expressions.append(node.offset)
        for expr in expressions:
            if used := [param.name for param in expr.params if param.name in recurrence.varying]:
                raise ModelError(
                    f"node {name!r} has no stationary law, because {used[0]!r} varies in time; "
                    'give it another start with initial=, such as "diffuse"'
                )
