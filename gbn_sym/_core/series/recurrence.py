"""A time slice with its lagged edges and its start: a dynamic network that has no length."""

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
    """`template` holds every expression: the slice, and a hidden root for each key of `past` and value of `first`.

    A root in `past` stands for an earlier value, and carries the lagged edges. A root in `first` carries the noise
    that a node has at step 1. Before step 1, the `stationary` nodes have their stationary law and the others are
    zero. A `diffuse` node has infinite noise for so many steps.
    """

    template: Structure
    past: dict[str, Past]
    first: dict[str, str]
    stationary: frozenset[str]
    diffuse: dict[str, int]
    varying: tuple[str, ...]  # parameters whose values the data give at each step

    @cached_property
    def step(self) -> Structure:
        """The slice alone."""
        extra = {*self.past, *self.first.values()}
        nodes = {
            name: node._replace(parents={p: edge for p, edge in node.parents.items() if p not in extra})
            for name, node in self.template.nodes.items()
            if name not in extra
        }
        return Structure(nodes, self.template.correlations, self.template.complex)

    @cached_property
    def lags(self) -> dict[tuple[str, str, int], Expr]:
        return {
            (self.past[root].node, node.name, self.past[root].lag): edge
            for node in self.template.nodes.values()
            for root, edge in node.parents.items()
            if root in self.past
        }

    @cached_property
    def params(self) -> dict[str, Param]:
        """The unknown ones."""
        return {name: param for name, param in self.template.params.items() if name not in self.varying}

    @cached_property
    def needed_at_start(self) -> frozenset[str]:
        """The varying parameters whose values at step 1 bear on the likelihood.

        The others stand only where a diffuse start or a first noise overrides them, or on edges from a past of zero.
        """
        nodes = self.template.nodes
        used = [block for pair, block in self.step.correlations.items() if self.diffuse.keys().isdisjoint(pair)]
        for name in self.step.nodes.keys() - self.diffuse.keys():
            node = nodes[name]
            used += [nodes[self.first.get(name, name)].noise, *([] if node.offset is None else [node.offset])]
            used += [x for p, x in node.parents.items() if p not in self.past or self.past[p].node in self.stationary]
        return frozenset(param.name for expr in used for param in expr.params if param.name in self.varying)

    @cached_property
    def varying_in_transitions(self) -> frozenset[str]:
        """The varying parameters on the lagged edges, or in the noise, of a node that depends on earlier steps."""
        used = [x for (_, child, _), edge in self.lags.items() for x in (edge, self.template.nodes[child].noise)]
        return frozenset(param.name for expr in used for param in expr.params if param.name in self.varying)

    @cached_property
    def remembers_inputs(self) -> bool:
        """Whether an input's values at steps before the first observation can bear on the likelihood."""
        lagged = {past.node for past in self.past.values()}
        stationary = _with_ancestors(self.template, self.past, lagged & self.stationary)
        return any(self.template.nodes[name].known for name in lagged | stationary)

    def bind(self, values: ParamValues | None) -> tuple[Recurrence, dict[str, object]]:
        """As `Structure.bind`."""
        template, given = self.template.bind(values)
        if varying := [name for name in self.varying if name in given]:
            raise ModelError(f"{varying[0]!r} varies in time, so its values belong with the data")
        return self if template is self.template else replace(self, template=template), given


def recurrence_of(step: Graph, lags: Lags | None, initial: Initial, varying: ParamNames | None) -> Recurrence:
    structure = step._structure.without_bounds("a series")
    graph = Graph(complex=structure.complex)
    past: dict[str, Past] = {}
    edges: dict[str, dict[str, ExprLike]] = {name: {} for name in structure.nodes}
    if lags is not None and not isinstance(lags, Mapping):
        raise ModelError(f"lags must be a dict by (parent, child, lag), not {type(lags).__name__}")
    for key, edge in (lags or {}).items():
        if not isinstance(key, tuple) or len(key) != 3:
            raise ModelError(f"a key of lags must be (parent, child, lag), not {key!r}")
        parent, child = structure.node(key[0]), structure.node(key[1])
        lag = count(f"the lag in {key}", key[2])
        root = f"{parent.name}(t-{lag})"
        if root not in past:
            past[root] = Past(parent.name, lag)
            graph.add_node(root, parent.dim, noise=1, hidden=True)
        free = f"{child.name}~{parent.name}.lag{lag}"
        edges[child.name][root] = graph._free(free, child.dim, parent.dim) if edge is None else edge
    for node in structure.nodes.values():
        graph._add_like(node, {**node.parents, **edges[node.name]})
    for (a, b), block in structure.correlations.items():
        graph.correlate(a, b, block)
    reach = {name: max((past[root].lag for root in roots), default=0) for name, roots in edges.items()}
    starts = _starts(structure, initial, reach)
    first = {name: f"{name}(1)" for name, start in starts.items() if not isinstance(start, str)}
    for name, root in first.items():
        graph.add_node(root, structure.nodes[name].dim, noise=starts[name], hidden=True)
    for name, expr in structure.derived.items():
        graph.define(name, expr)
    kinds = {name: start for name, start in starts.items() if isinstance(start, str)}
    diffuse = {name: max(reach[name], 1) for name, start in kinds.items() if start == "diffuse"}
    known = _varying(graph._structure, varying)
    stationary = _with_ancestors(graph._structure, past, [name for name in kinds if name not in diffuse])
    recurrence = Recurrence(graph._structure, past, first, stationary, diffuse, known)
    _require_stationary_start(recurrence)
    return recurrence


def _starts(structure: Structure, initial: Initial, reach: Mapping[str, int]) -> dict[str, Start | ExprLike | None]:
    """One word for the whole series applies to the nodes whose equations reach before step 1."""
    if isinstance(initial, str):
        choose("initial", initial, ("stationary", "diffuse"))
        return {name: initial for name, lag in reach.items() if lag}
    if initial is not None and not isinstance(initial, Mapping):
        raise ModelError(f'initial must be "stationary", "diffuse" or a dict by node, not {type(initial).__name__}')
    for name, start in (initial or {}).items():
        if structure.node(name).known:
            raise ModelError(f"{name!r} is an input, so the data give its start")
        if isinstance(start, str):
            choose(f"the start of {name!r}", start, ("stationary", "diffuse"))
    return dict(initial or {})


def _varying(template: Structure, varying: ParamNames | None) -> tuple[str, ...]:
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
    if other := sorted(recurrence.stationary & {*recurrence.first, *recurrence.diffuse}):
        raise ModelError(f"a stationary node depends on {listing(map(repr, other))}, which must then be stationary too")
    for name in sorted(recurrence.stationary):
        node = recurrence.template.nodes[name]
        shared = [block for pair, block in recurrence.template.correlations.items() if name in pair]
        for expr in (node.noise, *node.parents.values(), *shared, *([] if node.offset is None else [node.offset])):
            if used := [param.name for param in expr.params if param.name in recurrence.varying]:
                raise ModelError(
                    f"node {name!r} has no stationary law, because {used[0]!r} varies in time; "
                    'give it another start with initial=, such as "diffuse"'
                )
