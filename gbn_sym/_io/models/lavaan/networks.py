"""From lavaan syntax to networks: one for all groups, or one for each if the model has c(...)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from gbn_sym._core.data.products import factors_of
from gbn_sym._core.errors import ModelError, at
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.model.annotations import Annotations
from gbn_sym._core.model.graph import Graph
from gbn_sym._core.model.paths import Path

from .defaults import Variables, completed, notes_on, variables_in
from .modifiers import Modified
from .options import SyntaxOptions
from .parameters import values_of
from .statements import read_syntax

G = TypeVar("G", bound=Graph)


def parse(cls: type[G], text: str, options: SyntaxOptions) -> list[G]:
    syntax = read_syntax(text)
    sizes = {size: row.line for row in syntax.rows.values() for size in row.groups}
    if len(sizes) > 1:
        raise ModelError("c(...) has " + ", but ".join(f"{size} items in line {line}" for size, line in sizes.items()))
    stated = [{key: row.of(group) for key, row in syntax.rows.items()} for group in range(max(sizes, default=1))]
    variables = variables_in(stated[0])
    lines = {key: row.line for key, row in syntax.rows.items()}
    _refuse_latent_products(lines, variables)
    lines |= {Path(b, op, a): line for (a, op, b), line in lines.items() if op == "~~"}
    values = values_of([completed(rows, variables, options) for rows in stated], lines, syntax.equations)
    nets = [_network(cls, rows, lines, variables, options.fixed_x) for rows in values.rows]
    annotations = _annotations(stated[0], variables, options)
    known = {name for net in nets for name in net._params}
    for name, expr in values.derived.items():
        if absent := [param.name for param in expr.params if param.name not in known]:
            raise ModelError(f"{name!r} is defined by {absent[0]!r}, which is no free parameter of the model")
    for net, bounds in zip(nets, values.bounds):
        net._derived = dict(values.derived)
        net._annotations = replace(annotations, labels=frozenset(values.labels), bounds=bounds)
    return nets


def _refuse_latent_products(lines: Mapping[Path, int], variables: Variables) -> None:
    latent = set(variables.latent)
    for path, line in lines.items():
        for name in filter(factors_of, (path.lhs, path.rhs)):
            if hidden := [x for x in (*factors_of(name), name) if x in latent]:
                raise ModelError(
                    f"line {line}: not supported: the product {name}, since {hidden[0]!r} is latent; "
                    "only observed variables can be multiplied"
                )


def _annotations(stated: dict[Path, Modified], variables: Variables, options: SyntaxOptions) -> Annotations:
    edges = {(lhs, rhs) if op == "=~" else (rhs, lhs): op for lhs, op, rhs in stated if op in ("=~", "<~") and rhs}
    held = set(variables.observed).difference(variables.covariates) if options.defaults == "lavaan" else ()
    units = [name for name in variables.latent if options.std_lv and Path(name, "~~", name) not in stated]
    return Annotations(
        operators=edges,
        covariates=frozenset(variables.covariates),
        held=frozenset(held),
        unit_variances=frozenset(units),
        notes=tuple(notes_on(stated, variables, options)),
    )


def _network(cls: type[G], rows: dict[Path, Expr], lines: Mapping[Path, int], variables: Variables, fixed_x: bool) -> G:
    inputs, hidden = set(variables.covariates if fixed_x else ()), set(variables.latent)
    parents, own_lines = _parents(rows, lines)
    net = cls()
    for name in (*variables.observed, *variables.latent):
        if name in inputs:
            net.add_input(name)
            continue
        try:
            noise, offset = rows[Path(name, "~~", name)], rows.get(Path(name, "~1", ""))
            net.add_node(name, 1, parents[name], noise, name in hidden, offset)
        except ModelError as error:
            place = ", ".join(map(str, sorted({*own_lines[name], lines.get(Path(name, "~~", name), 0)} - {0})[:5]))
            hint = "; feedback loops are not supported" if _is_ancestor(name, name, parents) else ""
            raise ModelError(f"line {place}: {error}{hint}") from None
    for key, value in rows.items():
        if key.op == "~~" and key.lhs != key.rhs and not value.is_zero and key.lhs not in inputs:
            with at(f"line {lines[key]}" if key in lines else "a default covariance"):
                net.correlate(key.lhs, key.rhs, value)
    return net


def _parents(
    rows: dict[Path, Expr], lines: Mapping[Path, int]
) -> tuple[dict[str, dict[str, Expr]], dict[str, set[int]]]:
    """By child, its edges and their lines. A path that is fixed at zero is left out if it would close a loop."""
    parents: dict[str, dict[str, Expr]] = defaultdict(dict)
    own_lines: dict[str, set[int]] = defaultdict(set)
    for key, value in rows.items():
        if key.op in ("=~", "~", "<~"):
            child, parent = (key.rhs, key.lhs) if key.op == "=~" else (key.lhs, key.rhs)
            own_lines[child].add(lines[key])
            if parent in parents[child]:
                raise ModelError(f"line {lines[key]}: the edge {parent} -> {child} is given twice, by two operators")
            parents[child][parent] = value
    sources = {parent for edges in parents.values() for parent in edges}
    for child, edges in parents.items():
        for parent in [parent for parent, value in edges.items() if value.is_zero and child in sources]:
            if _is_ancestor(child, parent, parents):
                del edges[parent]
    return parents, own_lines


def _is_ancestor(name: str, of: str, parents: Mapping[str, Mapping[str, Expr]]) -> bool:
    found: set[str] = set()
    front = {of}
    while front:
        front = {parent for child in front for parent in parents.get(child, ())} - found
        found |= front
    return name in found
