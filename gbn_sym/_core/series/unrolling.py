"""A given number of steps of a series as one ordinary network, whatever its start."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import DataError, ModelError, at, count, suggest
from ..expressions.expr import Constant, Expr, substitute
from ..expressions.param import Covariance, Param
from ..model.structure import Node, Structure
from .dynamic import name_at
from .recurrence import Past, Recurrence
from .stationary_start import stationary_starts


def unrolled(recurrence: Recurrence, steps: int, known: Mapping[str, object] | None = None) -> Structure:
    """The network of so many steps, with the names that `gs.unroll` gives.

    A stationary start adds hidden nodes `past(...)`. With a diffuse start, the earliest observations that determine it
    become inputs, so the network has the law given those. `known` has a row for each step for varying parameters. One
    that it leaves out becomes the parameters `name@1`, `name@2`, ...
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
    """The network without the infinite noise of a diffuse start, and the names of the nodes that have a flat prior."""
    steps, template, step = count("steps", steps), recurrence.template, recurrence.step
    values = varying_values(recurrence, steps, known)
    nodes: dict[str, Node] = {}
    correlations: dict[tuple[str, str], Expr] = {}
    presample: dict[Past, tuple[str, Expr]] = {}  # for each stationary value before step 1, its node and its selector
    for start in stationary_starts(recurrence):
        nodes[start.node.name] = start.node._replace(parents={name_at(p, 1): x for p, x in start.node.parents.items()})
        presample |= {past: (start.node.name, selector) for past, selector in start.selectors.items()}
    for t in range(1, steps + 1):
        replacements = {template.params[name].key: by_step[t - 1] for name, by_step in values.items()}
        at_step = substitute(template.expressions.values(), replacements) if replacements else template.expressions
        for node in step.order:
            name = name_at(node.name, t)
            if name in nodes:
                raise ModelError(f"two nodes of the unrolled series would be named {name!r}; rename {node.name!r}")
            parents = _parents_at(recurrence, node.name, t, at_step, presample)
            noise = template.nodes[recurrence.first.get(node.name, node.name) if t == 1 else node.name].noise
            offset = None if node.offset is None else at_step[node.offset.key]
            nodes[name] = node._replace(name=name, parents=parents, noise=at_step[noise.key], offset=offset)
        for (a, b), block in step.correlations.items():
            correlations[name_at(a, t), name_at(b, t)] = at_step[block.key]
    flat = [name_at(name, t) for name, length in recurrence.diffuse.items() for t in range(1, min(length, steps) + 1)]
    structure = Structure(nodes, correlations, template.complex)
    derived = {name: x for name, x in template.derived.items() if all(p.name in structure.params for p in x.params)}
    return replace(structure, derived=derived), flat


def _parents_at(
    recurrence: Recurrence,
    child: str,
    t: int,
    at_step: Mapping[bytes, Expr],
    presample: Mapping[Past, tuple[str, Expr]],
) -> dict[str, Expr]:
    """The edges into a node at step t. `at_step` has each of the template's expressions at that step."""
    parents: dict[str, Expr] = {}
    for name, edge in recurrence.template.nodes[child].parents.items():
        source, lag = recurrence.past.get(name, Past(name, 0))
        edge = at_step[edge.key]
        if lag < t:
            parent = name_at(source, t - lag)
        elif Past(source, lag - t + 1) in presample:
            parent, selector = presample[Past(source, lag - t + 1)]
            edge = edge @ selector
        elif recurrence.step.nodes[source].known and child in recurrence.stationary:
            parent = name_at(source, 1)  # a stationary start holds each input at its first value
        else:
            continue  # any other value before step 1 is zero
        parents[parent] = parents[parent] + edge if parent in parents else edge
    return parents


def varying_values(recurrence: Recurrence, steps: int, known: Mapping[str, object] | None) -> dict[str, list[Expr]]:
    """Each varying parameter at each step: a constant if `known` gives it, and otherwise a parameter of its own."""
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
    """The user's rows for a varying parameter, checked and turned into one constant for each step."""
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
    """A parameter of the same kind and shape, with another name."""
    if param.kind == "free":
        return Param(name, param.shape, value=param.carried, complex=param.complex)
    dim = param.rows if param.shape else None
    return Covariance(name, dim, diagonal=param.kind == "diagonal", value=param.carried, complex=param.complex)
