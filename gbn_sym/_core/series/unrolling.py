"""So many steps of a series as one network, whatever its start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import DataError, ModelError, at, count, suggest
from ..expressions.covariance import Covariance
from ..expressions.expr import Constant, Expr, substitute
from ..expressions.param import Param
from ..model.structure import Node, Structure
from .dynamic import _at as name_at
from .recurrence import Past, Recurrence
from .stationary_start import stationary_starts


def unrolled(recurrence: Recurrence, steps: int, known: Mapping[str, object] | None = None) -> Structure:
    """The network with `gs.unroll`'s names. `known` has, for varying parameters, a row of values for each step.

    A stationary start adds hidden nodes `past(...)`. With a diffuse start, the earliest observations that determine it
    become inputs, so the law is that given them. A varying parameter with no values becomes `name@1`, `name@2`, ...
    """
    structure, flat = with_flat_nodes(recurrence, steps, known)
    if not flat:
        return structure
    from .diffuse_start import given_start

    random = [name for name, node in structure.nodes.items() if not node.known]
    observed = [name for name in random if not structure.nodes[name].hidden]
    with at(f"{steps} steps cannot be unrolled"):
        return given_start(structure, flat, structure.select(observed), structure.select(random))


def with_flat_nodes(
    recurrence: Recurrence, steps: int, known: Mapping[str, object] | None
) -> tuple[Structure, list[str]]:
    """The network without the infinite noise of a diffuse start, and the nodes that have that noise."""
    steps, template, step = count("steps", steps), recurrence.template, recurrence.step
    values = varying_values(recurrence, steps, known)
    nodes: dict[str, Node] = {}
    correlations: dict[tuple[str, str], Expr] = {}
    readers: dict[Past, tuple[str, Expr]] = {}
    for start in stationary_starts(recurrence):
        nodes[start.node.name] = start.node._replace(parents={name_at(p, 1): x for p, x in start.node.parents.items()})
        readers |= {past: (start.node.name, reader) for past, reader in start.readers.items()}
    for t in range(1, steps + 1):
        own = {template.params[name].key: each[t - 1] for name, each in values.items()}
        now = substitute(template.expressions.values(), own) if own else template.expressions
        for node in step.order:
            parents: dict[str, Expr] = {}
            for parent, edge in template.nodes[node.name].parents.items():
                source, lag = recurrence.past.get(parent, Past(parent, 0))
                edge = now[edge.key]
                if lag < t:
                    parent = name_at(source, t - lag)
                elif Past(source, lag - t + 1) in readers:
                    parent, reader = readers[Past(source, lag - t + 1)]
                    edge = edge @ reader
                elif step.nodes[source].known and node.name in recurrence.stationary:
                    parent = name_at(source, 1)
                else:
                    continue
                parents[parent] = parents[parent] + edge if parent in parents else edge
            noise = template.nodes[recurrence.first.get(node.name, node.name) if t == 1 else node.name].noise
            offset = None if node.offset is None else now[node.offset.key]
            name = name_at(node.name, t)
            if name in nodes:
                raise ModelError(f"two nodes of the unrolled series would be named {name!r}; rename {node.name!r}")
            nodes[name] = node._replace(name=name, parents=parents, noise=now[noise.key], offset=offset)
        for (a, b), block in step.correlations.items():
            correlations[name_at(a, t), name_at(b, t)] = now[block.key]
    flat = [name_at(name, t) for name, length in recurrence.diffuse.items() for t in range(1, min(length, steps) + 1)]
    structure = Structure(nodes, correlations, template.complex)
    derived = {name: x for name, x in template.derived.items() if all(p.name in structure.params for p in x.params)}
    return replace(structure, derived=derived), flat


def varying_values(recurrence: Recurrence, steps: int, known: Mapping[str, object] | None) -> dict[str, list[Expr]]:
    """Each varying parameter at each step: a constant, or a parameter of its own."""
    if known is not None and not hasattr(known, "keys"):
        raise DataError(f"the values of varying parameters must be a dict by name, not {type(known).__name__}")
    given = {} if known is None else {name: known[name] for name in known.keys()}  # noqa: SIM118
    for name in given:
        if name not in recurrence.varying:
            raise DataError(f"{name!r} is not a varying parameter of the series{suggest(name, recurrence.varying)}")
    values: dict[str, list[Expr]] = {}
    for name in recurrence.varying:
        param = recurrence.template.params[name]
        if name in given:
            values[name] = [*_constants(param, given[name], steps)]
        else:
            values[name] = [_renamed(param, f"{name}@{t}") for t in range(1, steps + 1)]
    return values


def _constants(param: Param, value: object, steps: int) -> list[Constant]:
    try:
        rows = np.asarray(value)
    except ValueError:
        raise DataError(f"the rows of the varying parameter {param.name!r} differ in shape") from None
    if not rows.ndim or len(rows) != steps:
        raise DataError(f"the varying parameter {param.name!r} needs {steps} rows, but has shape {rows.shape}")
    if rows.size == steps * param.rows * param.columns:
        rows = rows.reshape(steps, *param.shape)
    constants = []
    for t, row in enumerate(rows, 1):
        try:
            constants.append(param.constant(row))
        except ModelError as error:
            raise DataError(f"step {t}: {error}") from None
    return constants


def _renamed(param: Param, name: str) -> Param:
    if param.kind == "free":
        return Param(name, param.shape, value=param.carried, complex=param.complex)
    dim = param.rows if param.shape else None
    return Covariance(name, dim, diagonal=param.kind == "diagonal", value=param.carried, complex=param.complex)
